"""Two periods with gaps, after the hot deck of McGee and Bergasa.

This file is all that shared code knows of the paper. It loads no more until that is asked for.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from trialgaps.bundle import AUTO, Dataset
from trialgaps.errors import listing as listing
from trialgaps.notebook import RESULT_RULES as RESULT_RULES
from trialgaps.notebook import TRANSFORM, Notebook, Rule, positive
from trialgaps.notebook import one_of as one_of

DATASETS = {
    "itch": Dataset(
        "itch_synthetic.csv",
        "Synthetic hourly scratching activity of 15 subjects, made to match the missing hours in Table 1 of"
        " McGee and Bergasa",
        True,
        {"hsa": "scratching activity", "vas": "itch score", "hour": "Hour"},
        {"outcome": "hsa", "auxiliary": "vas", "max_time": 24, "outliers": True},
    ),
    "pbcseq_periods": Dataset(
        "pbcseq_periods.csv",
        "Real levels of bilirubin and the liver enzyme AST in 312 patients with primary biliary cirrhosis"
        " (the R data set pbcseq), arranged in two periods",
        False,
        {"ast": "AST", "turn": "Visit within the period"},
        {"outcome": "bilirubin", "auxiliary": "ast", "time": "turn", "baseline_period": "Years 0-1"},
        (
            (
                "The trial itself had no periods. We made two for this example: three visits in years 0 to 1,"
                " and three in years 2 to 4. Some values are missing because the patient died or had a liver"
                " transplant, so the estimate is what would have been seen without those events."
            ),
        ),
    ),
}
_RULES: dict[str, Rule] = {
    "transform": TRANSFORM,
    "replicates": RESULT_RULES["replicates"],
    "max_time": (lambda v: v in (AUTO, None) or not isinstance(v, str), "a number or empty"),
    "outliers": (
        lambda v: v in (AUTO, "none", None, False) or positive(v),
        "true, false or a positive threshold",
    ),
}


def _reader() -> Callable[..., Any]:
    from trialgaps.gabapentin.read.study import load

    return load


def _details() -> Callable[..., Any]:
    from trialgaps.gabapentin.report.details import GabapentinDetails

    return GabapentinDetails


def _figures() -> ModuleType:
    from trialgaps.gabapentin.report import figures

    return figures


def _lesson() -> ModuleType:
    from trialgaps.gabapentin import lesson

    return lesson


NOTEBOOK = Notebook(
    "gabapentin_hot_deck",
    "A series has gaps",
    "Did the arms change differently between two periods, when each period's series has gaps?",
    DATASETS,
    _RULES,
    _reader,
    _details,
    _figures,
    _lesson,
)
