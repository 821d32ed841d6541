"""What the cirrhosis walkthrough uses beside its own code."""

from trialgaps.cirrhosis.lesson.audit import (
    draw_table3,
    draw_treatment_rows,
    empty_visit,
    findings,
    meld_examples,
    our_table4,
    printed_table,
    stand_in,
    verdict,
)
from trialgaps.cirrhosis.lesson.checks import chain_summary, expected, rubin, two_visits
from trialgaps.cirrhosis.lesson.figures import draw_integral, draw_mechanisms, draw_patients, draw_profile
from trialgaps.cirrhosis.lesson.studies import mnar_tests, month_24_study, real_mnar_test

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
