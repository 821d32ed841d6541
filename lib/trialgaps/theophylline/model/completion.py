"""Multiple imputation of concentration curves."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.compartment import CompartmentFit, concentration, relative_sd
from trialgaps.theophylline.model.compartment_draws import draw_parameters
from trialgaps.theophylline.model.ranking import Ranking, relative_errors

DRAWS, DONORS = 1000, 6
CLEARLY_WORSE = 1.25  # a model with this many times interpolation's leave-one-out errors is not used


@frozen
class Completed:
    """Plausible complete data sets. Intervals use all of them; the first few are the exported imputations."""

    method: str
    values: Floats  # (draws, entries)
    below_zero: float  # the share of drawn values that were negative and were set to zero
    parameters: Floats | None = None  # (draws, subjects, 3), when the model made the draws
    warnings: tuple[str, ...] = ()
    why: str = ""  # this method was chosen

    def interval(self, entries: Flags | slice, confidence: float) -> Floats:
        return interval(self.values[:, entries], confidence)


def interval(draws: Floats, confidence: float) -> Floats:
    """The lower limit, median and upper limit along the first axis."""
    return np.quantile(draws, [(1 - confidence) / 2, 0.5, (1 + confidence) / 2], axis=0)


def draw_from_model(
    curves: Curves, fit: CompartmentFit, rng: np.random.Generator, draws: int = DRAWS
) -> Completed:
    """Draw parameters, then a residual for each gap, keeping results below a limit under it."""
    parameters, sigma = draw_parameters(curves, fit, draws, rng)
    gaps = ~curves.observed
    level = concentration(curves.time[gaps], curves.dose[gaps], parameters[:, curves.subject[gaps]])
    spread = sigma[:, None] * relative_sd(level, fit.knee)
    log_share = log_ndtr((curves.limit[gaps] - level) / spread) - rng.exponential(size=level.shape)
    return Completed(fit.method, *_fill(curves, level + spread * ndtri_exp(log_share)), parameters)


def draw(
    method: str, curves: Curves, fit: CompartmentFit, ranking: Ranking, seed: int, draws: int = DRAWS
) -> Completed:
    """Impute by one of `imputers`."""
    rng = np.random.default_rng(seed)
    if method == "mean_curve":
        return Completed(method, *_fill(curves, ranking.mean_curve.draw(rng, draws)[:, ~curves.observed]))
    if method == "log_linear":
        return Completed(method, *_fill(curves, _resample(curves, ranking, rng, draws)))
    return draw_from_model(curves, fit, rng, draws)


def imputers(curves: Curves, fit: CompartmentFit, ranking: Ranking) -> list[str]:
    """The methods that can draw these gaps, the one that assumes least first and interpolation last."""
    methods = ["mean_curve"]
    if not fit.problem and curves.single_oral_dose:
        methods.append(fit.method)
    return [*(method for method in methods if method in ranking.table.index), "log_linear"]


def choose(curves: Curves, fit: CompartmentFit, ranking: Ranking) -> tuple[str, str]:
    """The method that fills the gaps, and why.

    The mean-curve model yields only to a rival that beats it on both leave-one-out errors. The
    one-compartment fit passes over results below a limit, so it is no rival where there are any.
    """
    errors, methods = ranking.table[["loo_rmse", "loo_relative"]], imputers(curves, fit, ranking)
    if methods[0] != "mean_curve":
        problem = ranking.mean_curve.problem or "it could not predict enough of the measured samples"
        return "log_linear", f"The mean-curve model cannot be used, because {problem}."
    best, usual = "mean_curve", "It is the default here, because it assumes no particular shape of curve."
    if not curves.single_oral_dose:
        why = f"{usual} The alternative, the one-compartment model, suits only a single oral dose."
    elif len(methods) == 2:
        why = f"{usual} The alternative, the one-compartment model, could not be fitted reliably."
    elif (curves.censored & curves.dosed).any():
        why = (
            f"{usual} The alternative, the one-compartment model, is not used when results after the dose"
            " are below the limit, because its fit leaves them out."
        )
    elif (errors.loc[methods[1]] < errors.loc[best]).all():
        best = methods[1]
        why = (
            "It was chosen because, in both absolute and relative terms, it predicts the measured samples"
            " better than the mean-curve model, which assumes no particular shape of curve."
        )
    else:
        why = (
            f"{usual} The one-compartment model would replace it if it predicted the measured samples better"
            " in both absolute and relative terms, and here it does not."
        )
    times = (errors.loc[best] / errors.loc["log_linear"].clip(1e-300)).min()
    if times > CLEARLY_WORSE:
        return (
            "log_linear",
            "No model suits these curves. In predicting the measured samples, the preferred model misses by"
            f" {times:.1f} times as much as simple interpolation does, or more.",
        )
    return best, why


def complete(curves: Curves, fit: CompartmentFit, ranking: Ranking, seed: int) -> Completed:
    """Impute by the method that the ranking chooses."""
    method, why = choose(curves, fit, ranking)
    warnings = []
    if method == "log_linear":
        warnings.append(
            f"{why} Gaps are filled by log-linear interpolation instead. Its uncertainty is judged only from"
            " how far it misses the measured samples, so the intervals are rough."
        )
    elif method != "mean_curve" and fit.fixed[1] < fit.fixed[0]:
        warnings.append(
            "In the one-compartment model, the absorption rate (ka) came out lower than the elimination rate"
            " (ke). Swapping the two rates gives the same curve, so this may only mean that subjects differ"
            " more in the slow rate than in the fast one. The filled-in values are unaffected, but do not"
            " read ka as absorption and ke as elimination without other evidence."
        )
    return replace(draw(method, curves, fit, ranking, seed), warnings=tuple(warnings), why=why)


def _resample(curves: Curves, ranking: Ranking, rng: np.random.Generator, draws: int) -> Floats:
    """Interpolate, with a relative error like the leave-one-out errors at the nearest times.

    A run of gaps shares one error, which grows with the length of the run. Past a curve's last sample it
    also grows with the distance, at the rate at which the curves' last samples are missed.
    """
    gaps = np.flatnonzero(~curves.observed)
    level, left_out = ranking.predicted["log_linear"][gaps], ranking.left_out["log_linear"]
    donors = np.flatnonzero(curves.positive & np.isfinite(left_out))
    errors = relative_errors(curves.value[donors], left_out[donors])
    when = np.log(np.maximum(curves.time, curves.time[curves.dosed].min()))
    apart = np.abs(when[gaps, None] - when[donors])
    nearest = apart.argsort(axis=1, kind="stable")[:, : max(DONORS, len(donors) // 10)]
    run = np.unique(curves.observed.cumsum()[gaps] + curves.subject[gaps], return_inverse=True)[1]
    spread = np.sqrt((errors[nearest] ** 2).mean(axis=1)) * np.bincount(run)[run]
    last, end = np.zeros(len(curves.labels), dtype=int), np.full(len(curves.labels), np.inf)
    last[curves.subject[donors]], end[curves.subject[donors]] = np.arange(len(donors)), curves.time[donors]
    last = last[curves.per_curve(donors) > 1]
    rate = np.sqrt(((errors[last] / (curves.time[donors[last]] - curves.time[donors[last - 1]])) ** 2).mean())
    beyond = np.maximum(curves.time[gaps] - end[curves.subject[gaps]], 0)
    spread = np.hypot(spread, rate * beyond)
    df = np.where(np.bincount(run, beyond, len(gaps)) > 0, len(last), nearest.shape[1])
    noise = rng.standard_t(df, (draws, len(gaps)))[:, run]
    return level * np.exp((spread * noise).clip(-3, 3))


def _fill(curves: Curves, drawn: Floats) -> tuple[Floats, float]:
    values = np.tile(curves.value, (len(drawn), 1))
    values[:, ~curves.observed] = drawn.clip(0, curves.limit[~curves.observed])
    return values, float((drawn < 0).mean()) if drawn.size else 0.0
