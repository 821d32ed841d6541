"""The library's answers to what the cytokine walkthrough works by hand, and to its exercises.

A trial is a table with the columns treated, severity, result (NaN unless measured) and below.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from trialgaps.arrays import Floats
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.model import censored
from trialgaps.cytokine.model.tobit_gibbs import sample_tobit
from trialgaps.errors import InputError
from trialgaps.stats.chains import summarise
from trialgaps.stats.pool import Inference, pool
from trialgaps.stats.tobit import TobitFit, fit_tobit, truncated_normal

TERMS = ["intercept", "treated", "severity", "log sigma"]


def _panel(trial: pd.DataFrame, limit: float) -> Panel:
    logs = np.log(trial.result.to_numpy(float))
    low = np.where(np.isnan(logs), -np.inf, logs)
    high = np.select([trial.below, np.isnan(logs)], [np.log(limit), np.inf], logs)
    x = np.column_stack([np.ones(len(trial)), trial.treated, trial.severity])
    arm = trial.treated.to_numpy(int)
    return Panel(("",), ("Placebo", "Drug"), low[None], high[None], x[None], arm[None], log=True)


def _fit(x: Floats, low: Floats, high: Floats) -> TobitFit:
    fit = fit_tobit(x, low, high)
    if not fit.converged.all():
        raise InputError("The Tobit fit did not converge: the trial has too few measured results.")
    return fit


def tobit(trial: pd.DataFrame, limit: float) -> pd.DataFrame:
    """The Tobit regression of the log results: each parameter's estimate and standard error."""
    panel = _panel(trial, limit)
    fit = _fit(panel.x, panel.low, panel.high)
    return pd.DataFrame({"estimate": np.r_[fit.coefficients[0], fit.log_sigma], "se": fit.se[0]}, TERMS)


def draws_below(mean: float, sd: float, limit: float, size: int, seed: int) -> Floats:
    """Draws from a normal distribution that is cut off at `limit`."""
    high = np.full(size, float(limit))
    means, sds = np.full(size, mean), np.full(size, sd)
    return truncated_normal(means, sds, high - np.inf, high, np.random.default_rng([seed, 1]))


def _pooled(runs: pd.DataFrame) -> Inference:
    return pool(runs.estimate.to_numpy(), runs.variance.to_numpy(), np.inf)


def rubin(runs: pd.DataFrame) -> Floats:
    """The pooled estimate and standard error of `runs`, whose columns are estimate and variance."""
    pooled = _pooled(runs)
    return np.array([pooled.estimate, pooled.se])


def _complete(panel: Panel, drawn: bool, sets: int, rng: np.random.Generator) -> Floats:
    if drawn:
        return censored.penalised_draw(panel, sets, rng)
    return censored.proposed(panel, _fit(panel.x, panel.low, panel.high), sets, rng)


def imputation(trial: pd.DataFrame, limit: float, sets: int, seed: int, drawn: bool = False) -> Floats:
    """The pooled effect and standard error, by plug-in imputation or with `drawn` parameters."""
    panel = _panel(trial, limit)
    completed = _complete(panel, drawn, sets, np.random.default_rng([seed, 2]))
    pooled = censored.regress(panel, completed, 0.95)[0]
    return np.array([pooled.estimate.item(), pooled.se.item()])


def chance_margin(runs: pd.DataFrame) -> float:
    """Four Monte Carlo SEs of the gap between two loops as long as `runs`, in the estimate or in its SE."""
    variance = runs.variance + (runs.estimate - runs.estimate.mean()) ** 2
    spread = max(runs.estimate.std(), variance.std() / (2 * np.sqrt(variance.mean())))
    return float(4 * spread * np.sqrt(2 / len(runs)))


def far_tail(seed: int, size: int = 4000) -> pd.DataFrame:
    """The mean of standard normal draws below ever lower limits, by each sampler."""
    rng = np.random.default_rng(seed)
    rows = {
        str(limit).replace("-", "−"): {
            "Exact": stats.truncnorm.mean(-np.inf, limit),
            "Damien and Walker": paper.damien_walker(limit, size, rng).mean(),
            "Inverse CDF, in logs": draws_below(0, 1, limit, size, seed).mean(),
        }
        for limit in (1, -1, -5, -40)
    }
    return pd.DataFrame(rows).T.rename_axis("Limit, in SDs from the mean")


def _heavy_trial(seed: int) -> Panel:
    trials = paper.parallel_trials(np.random.default_rng(seed), 100, effect=2.5, share=0.6)
    return trials.take(np.flatnonzero(trials.per_arm(trials.measured).min(axis=1) >= 4)[:1])


def heavy_runs(seed: int, drawn: bool, sets: int = 200) -> pd.DataFrame:
    """The effect and its variance in each completed copy of a synthetic trial with about 60% censored."""
    panel = _heavy_trial(seed)
    completed = _complete(panel, drawn, sets, np.random.default_rng([seed, 3]))
    fits = [censored.regress(panel, one[None], 0.95)[0] for one in completed]
    return pd.DataFrame([{"estimate": fit.estimate.item(), "variance": fit.se.item() ** 2} for fit in fits])


def heavy_posterior(seed: int) -> pd.Series:
    """The effect in the same trial by a fully Bayesian Tobit model: estimate, se and converged."""
    chains = sample_tobit(_heavy_trial(seed), np.random.default_rng([seed, 4]), draws=2000)
    return summarise(chains.coefficients[..., 1], 0.95).iloc[0][["estimate", "se", "converged"]]


def _mean(values: ArrayLike, limit: float) -> float:
    y = np.asarray(values, float)[None]
    fit = _fit(np.ones((*y.shape, 1)), np.where(y > limit, y, -np.inf), np.maximum(y, limit))
    return float(fit.coefficients[0, 0])


def expected(exercise: int, seed: int = 1) -> Floats:
    """What an exercise's answer should be."""
    if exercise == 1:
        return np.array(_mean([2.3, 2.9, 3.1, 3.8, 4.4, 5.6, 2, 2, 2, 2], 2))
    if exercise == 2:
        return np.array(stats.truncnorm.mean((6 - 5) / 1.5, np.inf, 5, 1.5))
    if exercise == 3:
        return np.array([_pooled(heavy_runs(seed, drawn)).share for drawn in (False, True)])
    if exercise == 4:
        placebo, drug = np.random.default_rng(seed).normal(5, [[1], [2]], (2, 2000))
        return np.array(_mean(drug, 5) - _mean(placebo, 5))
    raise InputError(f"The exercises are numbered 1 to 4, not {exercise!r}.")
