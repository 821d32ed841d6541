"""Simulations for the cirrhosis walkthrough. The paper has none, so every trial here is of our making."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.lesson.settings import MECHANISMS, Design
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.selection import BY_ARM, Selection
from trialgaps.cirrhosis.model.selection_maxima import maxima, maximise
from trialgaps.errors import InputError
from trialgaps.stats.pool import t_inference
from trialgaps.stats.simulation import Rows, scored, trial_by_trial

STAYERS, MMRM = "Those who stayed", "The MMRM"
FORMS = {"Selection model, intercepts by arm": "arm", "Selection model, by arm and visit": BY_ARM}


def _analyses(trial: Visits, forms: dict[str, str]) -> dict[str, tuple[float, float, float]]:
    """Each method's estimate at month 24, its SE and its df. NaN for a fit that failed."""
    control, treated = (trial.change[trial.seen[:, -1] & (trial.arm == k), -1] for k in (0, 1))
    test, difference = stats.ttest_ind(treated, control), treated.mean() - control.mean()
    found = dict.fromkeys([STAYERS, MMRM, *forms], (np.nan, np.nan, np.nan))
    found[STAYERS] = difference, difference / test.statistic, test.df
    with suppress(InputError):  # the table counts it as a fit that failed
        estimate, se, df = fit_mmrm(trial, inference="kenward_roger").estimates(contrasts=True)
        found[MMRM] = estimate[-1, 0], se[-1, 0], df[-1, 0]
    for name, form in forms.items():
        model = Selection(trial, form, nodes=20)
        if (top := maxima(model, (0.0, -2.0, 2.0))[0]).converged:
            estimate, se = top.effects(model)
            found[name] = estimate[-1, 0], se[-1, 0], np.inf
    return found


@lru_cache
def month_24_runs(design: Design, selection: bool = True) -> pd.DataFrame:
    """A row for each trial, mechanism and method, with its estimate and 95% interval."""

    def trial(rng: np.random.Generator) -> Rows:
        for mechanism in MECHANISMS:
            for method, found in _analyses(design.draw(rng, mechanism), FORMS if selection else {}).items():
                yield mechanism, method, *found

    runs = trial_by_trial(trial, design.trials or 40, design.seed, 10)
    runs.columns = ["mechanism", "method", "estimate", "se", "df"]
    interval = t_inference(runs.estimate, runs.se, runs.df, 0.95)
    return scored(runs.assign(lower=interval.lower, upper=interval.upper), design.effect)


def mnar_test_study(form: str, skewed: bool, trials: int, seed: int, subjects: int = 200) -> pd.DataFrame:
    """The likelihood-ratio test of MNAR against MAR in trials that are MAR, and each fit's error."""

    def trial(rng: np.random.Generator) -> Rows:
        model = Selection(paper.simulate_trial(rng, subjects, skewed=skewed), form)
        mar, mnar = (
            maximise(model, model.initial(), 1, errors=False),
            maxima(model, (-2.0, 0.0, 2.0), errors=False)[0],
        )
        errors = model.effects(np.array([mar.theta, mnar.theta]))[:, -1, 0] + 1
        yield {
            "p": stats.chi2.sf(2 * (mnar.loglik - mar.loglik), 1),
            "mar": errors[0],
            "mnar": errors[1],
            "converged": mnar.converged,
        }

    return trial_by_trial(trial, trials, seed)
