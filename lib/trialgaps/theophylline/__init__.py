"""Concentration curves with gaps, after the subset imputation of Purandare.

This file is all that shared code knows of the paper. It loads no more until that is asked for.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from trialgaps.bundle import AUTO, Dataset
from trialgaps.errors import listing as listing
from trialgaps.notebook import RESULT_RULES, Notebook, Rule, one_of, positive
from trialgaps.notebook import TRANSFORM as TRANSFORM

_PK_LABELS = {"time": "Time (h)", "conc": "Concentration (mg/L)"}
DATASETS = {
    "thesis": Dataset(
        "thesis_synthetic.csv",
        "Synthetic theophylline curves of 10 subjects, simulated and printed by Purandare (2020)",
        True,
        _PK_LABELS,
        {"case": 1},
    ),
    "theoph": Dataset(
        "theoph.csv",
        "Real theophylline curves of 12 subjects, from Robert Upton's study (the R data set Theoph)",
        False,
        _PK_LABELS,
    ),
    "crossover": Dataset(
        "crossover_synthetic.csv",
        "A synthetic crossover study of two formulations in 18 subjects, with lost samples and results below"
        " the assay's limit",
        True,
        {"time": "Time (h)", "conc": "Concentration (ng/mL)"},
    ),
}
_RULES: dict[str, Rule] = {
    **RESULT_RULES,
    "case": (lambda v: v in (AUTO, None, 0, 1, 2, 3), "1, 2 or 3, or 0 to delete nothing"),
    "lloq": (lambda v: v is None or isinstance(v, str) or v > 0, "a positive number or a column"),
    "auc_method": one_of("linear", "linear_up_log_down"),
    "steady_state": one_of(AUTO, "yes", "no"),
    "split": (lambda v: v is None or positive(v), "a positive time"),
    "quadratic_until": (lambda v: v is None or positive(v), "a positive time"),
}


def _reader() -> Callable[..., Any]:
    from trialgaps.theophylline.read.study import load

    return load


def _details() -> Callable[..., Any]:
    from trialgaps.theophylline.report.details import TheophyllineDetails

    return TheophyllineDetails


def _figures() -> ModuleType:
    from trialgaps.theophylline.report import figures

    return figures


def _lesson() -> ModuleType:
    from trialgaps.theophylline import lesson

    return lesson


NOTEBOOK = Notebook(
    "theophylline_ssi",
    "Pharmacokinetic samples are missing",
    "How large was the exposure to the drug, once the gaps in its concentration–time curves are filled?",
    DATASETS,
    _RULES,
    _reader,
    _details,
    _figures,
    _lesson,
)
