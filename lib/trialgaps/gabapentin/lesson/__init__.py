"""What the gabapentin walkthrough uses beside its own code."""

from trialgaps.gabapentin.lesson.checks import (
    adjusted_means,
    analyse,
    expected,
    hot_deck,
    itch_trial,
    rhythm_trial,
)
from trialgaps.gabapentin.lesson.figures import draw_filling, draw_hours, draw_rhythm
from trialgaps.gabapentin.lesson.results import (
    averaging_study,
    double_imputation_study,
    model_study,
    outlier_study,
    pattern_study,
    rhythm_study,
)
from trialgaps.gabapentin.lesson.settings import Settings
from trialgaps.gabapentin.lesson.tables import table1, table2, table3, table4
from trialgaps.gabapentin.lesson.verdict import findings, verdict
from trialgaps.page.lessons import Finding

__all__ = [
    "Finding",
    "Settings",
    "adjusted_means",
    "analyse",
    "averaging_study",
    "double_imputation_study",
    "draw_filling",
    "draw_hours",
    "draw_rhythm",
    "expected",
    "findings",
    "hot_deck",
    "itch_trial",
    "model_study",
    "outlier_study",
    "pattern_study",
    "rhythm_study",
    "rhythm_trial",
    "table1",
    "table2",
    "table3",
    "table4",
    "verdict",
]
