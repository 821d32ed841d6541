"""What the theophylline walkthrough uses beside its own code."""

from trialgaps.theophylline.lesson.checks import (
    expected,
    library_areas,
    library_curve,
    library_draws,
    library_population,
    library_scores,
    low_value_draws,
    samples,
)
from trialgaps.theophylline.lesson.figures import plot_candidates, plot_fills, plot_gaps, plot_lines
from trialgaps.theophylline.lesson.results import Simulator
from trialgaps.theophylline.lesson.tables import finding
from trialgaps.theophylline.lesson.verdict import conclusions, verdict

__all__ = [
    "Simulator",
    "conclusions",
    "expected",
    "finding",
    "library_areas",
    "library_curve",
    "library_draws",
    "library_population",
    "library_scores",
    "low_value_draws",
    "plot_candidates",
    "plot_fills",
    "plot_gaps",
    "plot_lines",
    "samples",
    "verdict",
]
