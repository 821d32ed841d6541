"""What the cirrhosis walkthrough uses beside its own code."""

from trialgaps.cirrhosis.lesson.checks import chain_summary, expected, rubin, two_visits
from trialgaps.cirrhosis.lesson.figures import (
    draw_integral,
    draw_mechanisms,
    draw_patients,
    draw_profile,
    draw_table3,
    draw_treatment_rows,
)
from trialgaps.cirrhosis.lesson.paper import stand_in
from trialgaps.cirrhosis.lesson.results import mnar_tests, month_24_study, real_mnar_test
from trialgaps.cirrhosis.lesson.tables import empty_visit, meld_examples, our_table4, printed_table
from trialgaps.cirrhosis.lesson.verdict import findings, verdict

__all__ = [
    "chain_summary",
    "draw_integral",
    "draw_mechanisms",
    "draw_patients",
    "draw_profile",
    "draw_table3",
    "draw_treatment_rows",
    "empty_visit",
    "expected",
    "findings",
    "meld_examples",
    "mnar_tests",
    "month_24_study",
    "our_table4",
    "printed_table",
    "real_mnar_test",
    "rubin",
    "stand_in",
    "two_visits",
    "verdict",
]
