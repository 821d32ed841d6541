"""Assay results beyond a limit, after the imputation of Zhang and Guo.

This file is all that shared code knows of the paper. It loads no more until that is asked for.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from trialgaps.bundle import AUTO as AUTO
from trialgaps.bundle import Dataset
from trialgaps.errors import listing as listing
from trialgaps.notebook import RESULT_RULES, TRANSFORM, Notebook, Rule, one_of
from trialgaps.notebook import positive as positive

DATASETS = {
    "markers": Dataset(
        "markers_synthetic.csv",
        "A synthetic crossover trial of 16 subjects and seven markers, made to match the counts in Table 3 of"
        " Zhang and Guo",
        True,
    ),
    "parallel": Dataset(
        "parallel_synthetic.csv",
        "A synthetic three-arm trial of 60 subjects and six analytes, with results below and above the"
        " assay's limits",
        True,
        settings={"covariates": ["age", "site"]},
    ),
    "longitudinal": Dataset(
        "longitudinal_synthetic.csv",
        "A synthetic trial of 80 subjects and five markers, with a baseline and three visits",
        True,
    ),
    "copper": Dataset(
        "copper.csv",
        "Real copper concentrations in the groundwater of two zones, with several detection limits (Millard"
        " and Deverel)",
        False,
        settings={"outcome": ["copper"], "group": "zone", "reference": "Alluvial fan"},
        caveats=("This is a survey, not a trial: it can show that the zones differ, but not why.",),
    ),
    "opt": Dataset(
        "opt.csv",
        "Real serum markers of 823 women at visit 5 of the Obstetrics and Periodontal Therapy trial",
        False,
        settings={
            "outcome": ["IL-1β", "IL-6", "IL-8", "TNF-α", "PGE2", "CRP", "MMP-9"],
            "covariates": ["clinic"],
        },
        caveats=(
            (
                "The source gives no limits of quantification. For each cytokine, hundreds of women share one"
                " of two values, so those two values were taken to be its limits."
            ),
        ),
    ),
}
_RULES: dict[str, Rule] = {"transform": TRANSFORM, "at_limit": one_of("measured", "censored"), **RESULT_RULES}


def _reader() -> Callable[..., Any]:
    from trialgaps.cytokine.read.study import load

    return load


def _details() -> Callable[..., Any]:
    from trialgaps.cytokine.report.details import CytokineDetails

    return CytokineDetails


def _figures() -> ModuleType:
    from trialgaps.cytokine.report import figures

    return figures


def _lesson() -> ModuleType:
    from trialgaps.cytokine import lesson

    return lesson


NOTEBOOK = Notebook(
    "cytokine_lloq",
    "Values fall below a limit",
    "What is the effect when some assay results lie beyond the limits of quantification?",
    DATASETS,
    _RULES,
    _reader,
    _details,
    _figures,
    _lesson,
)
