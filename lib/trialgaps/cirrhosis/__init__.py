"""Dropout, after the selection model of Nath and others.

This file is all that shared code knows of the paper. It loads no more until that is asked for.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from trialgaps.bundle import AUTO, Dataset
from trialgaps.cirrhosis.settings import COVARIANCES, INFERENCES, MOST_DRAWS, code_for
from trialgaps.errors import listing
from trialgaps.notebook import RESULT_RULES as RESULT_RULES
from trialgaps.notebook import TRANSFORM, Notebook, Rule, one_of
from trialgaps.notebook import positive as positive

DATASETS = {
    "meld": Dataset(
        "meld_synthetic.csv",
        "Synthetic MELD scores of 114 patients (MELD measures the severity of liver disease), made to match"
        " the dropout counts in Table 1 of Nath and others",
        True,
        {"meld": "MELD score"},
        {"outcome": "meld"},
    ),
    "pbcseq": Dataset(
        "pbcseq.csv",
        "Real bilirubin levels of 312 patients in the Mayo Clinic's trial in primary biliary cirrhosis (the R"
        " data set pbcseq)",
        False,
        {"bilirubin": "bilirubin"},
        {"outcome": "bilirubin", "transform": "log"},
        (
            (
                "Many of the patients who count as dropouts died or had a liver transplant. Every estimate is"
                " therefore hypothetical: it is the effect that would have been seen if all patients had"
                " lived on with their own liver."
            ),
        ),
    ),
    "btheb": Dataset(
        "btheb.csv",
        "Real depression scores of 100 patients in the Beat the Blues trial (the R data set BtheB)",
        False,
        {"bdi": "Beck Depression Inventory"},
        {"outcome": "bdi", "reference": "Usual care"},
    ),
    "planned": Dataset(
        "planned_synthetic.csv",
        "A synthetic three-arm trial of 180 patients at six sites, some of whom have an intercurrent event,"
        " such as stopping treatment",
        True,
        {"score": "symptom score"},
        {"outcome": "score"},
    ),
}
_RULES: dict[str, Rule] = {
    "transform": TRANSFORM,
    "outcome_is": one_of(AUTO, "value", "change"),
    "dropout_intercepts": one_of("visit", "common", "arm", "arm_visit"),
    "covariance": (
        lambda v: set(map(code_for, v)) <= COVARIANCES.keys() or v == [AUTO],
        f"a list from {listing(COVARIANCES)}",
    ),
    "inference": (lambda v: code_for(v) in (AUTO, *INFERENCES), " or ".join([AUTO, *INFERENCES])),
    "draws": (lambda v: v is None or 50 <= v <= MOST_DRAWS, f"from 50 to {MOST_DRAWS}"),
}


def _reader() -> Callable[..., Any]:
    from trialgaps.cirrhosis.read.study import load

    return load


def _details() -> Callable[..., Any]:
    from trialgaps.cirrhosis.report.details import CirrhosisDetails

    return CirrhosisDetails


def _figures() -> ModuleType:
    from trialgaps.cirrhosis.report import figures

    return figures


def _lesson() -> ModuleType:
    from trialgaps.cirrhosis import lesson

    return lesson


NOTEBOOK = Notebook(
    "cirrhosis_selection",
    "Patients drop out",
    "What is the treatment effect in a trial with dropout, and how far could the dropout move it?",
    DATASETS,
    _RULES,
    _reader,
    _details,
    _figures,
    _lesson,
)
