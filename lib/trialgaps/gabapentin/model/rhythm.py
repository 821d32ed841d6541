"""Period means that allow for which times were seen, and the model of their change with a variance each."""

from dataclasses import replace

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.model.splitplot import Scale, fit_periods, period_terms
from trialgaps.stats.mixed import MixedFit
from trialgaps.stats.structures import UnfitError, fit_structure

PULL = 1.0  # towards the wider rhythm, in complete series
MOST_GROUPS, MAX_ITERATIONS = 50, 2000


@frozen
class RhythmFit:
    rhythm: Floats  # (arms, 2, times): a ratio to the period's mean under the log, and otherwise a difference
    means: Floats  # (subjects, 2), on the analysis scale, NaN for a period with nothing seen
    scale: Scale
    fit: MixedFit
    covariance: Floats  # between the two periods' means
    shared_variance: str  # why the periods had to share one variance, if they did
    effects: tuple[Floats, Floats, Floats]  # each arm's change less the reference's: estimate, SE and df
    settled: bool  # whether the search for the rhythm converged


def _rhythm(values: Floats, kept: Floats, wider: Floats, log: bool, pull: float) -> tuple[Floats, bool]:
    """What (series, times) have in common, when each series has a level of its own.

    This is a two-way Poisson fit under the log, and otherwise least squares. There is one for each row of
    `kept`, which weighs the series. Each leans on its row of `wider` where few series have a time.
    """
    seen, y = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    totals, by_time, counts, rhythm = y.sum(axis=1), kept @ y, kept @ seen, wider
    weight = pull * (totals.sum() / max(seen.sum(), 1) if log else 1) + 1e-12
    leaning, total = by_time + weight * wider, wider.sum(axis=1, keepdims=True)
    kept_totals, shares = kept * totals, kept / np.maximum(seen.sum(axis=1), 1)
    for _ in range(MAX_ITERATIONS):
        expected, last = rhythm @ seen.T, rhythm
        if log:
            rhythm = leaning / (kept_totals / np.maximum(expected, 1e-300) @ seen + weight)
            rhythm *= total / rhythm.sum(axis=1, keepdims=True)
        else:
            rhythm = (leaning - (shares * (totals - expected)) @ seen) / (counts + weight)
            rhythm -= (rhythm - wider).mean(axis=1, keepdims=True)
        if np.abs(rhythm - last).max() <= 1e-9 * np.abs(rhythm).max():
            return rhythm, True
    return rhythm, False


def _levels(values: Floats, rhythm: Floats, log: bool) -> Floats:
    """Each series' level under each row of `rhythm`, as (rows, series). NaN if nothing of it was seen."""
    seen = 1.0 * ~np.isnan(values)
    totals, expected = np.nansum(values, axis=1), rhythm @ seen.T
    sizes = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
    return totals / np.maximum(expected, 1e-300 + 0 * sizes) if log else (totals - expected) / sizes


def adjusted_means(trial: Periods, kept: Floats, pull: float = PULL) -> tuple[Floats, Floats, bool]:
    """Each series' mean over all its period's times, by the rhythm of its own arm and period.

    That rhythm leans on the period's, and the period's on the whole trial's. Each row of `kept` weighs the
    subjects that the rhythms are taken from. Returns the means, the rhythms, and whether they converged.
    """
    value, log = trial.value, trial.log
    means = np.full((len(kept), *value.shape[:2]), np.nan)
    rhythms = np.full((len(kept), len(trial.arms), *value.shape[1:]), np.nan)
    flat = np.full((len(kept), value.shape[2]), float(log))
    whole, settled = _rhythm(value.reshape(-1, value.shape[2]), kept.repeat(2, axis=1), flat, log, pull)
    for period, times in enumerate(recorded_times(trial)):
        series = value[:, period, times]
        wider, done = _rhythm(series, kept, whole[:, times], log, pull)
        for arm in range(len(trial.arms)):
            own = trial.arm == arm
            rhythm, also = _rhythm(series[own], kept[:, own], wider, log, pull)
            centre = rhythm.mean(axis=1, keepdims=True)
            rhythm = rhythm / np.where(centre > 0, centre, 1) if log else rhythm - centre
            means[:, own, period], rhythms[:, arm, period, times] = _levels(series[own], rhythm, log), rhythm
            settled = settled and done and also
    return means, rhythms, settled


def recorded_times(trial: Periods) -> Flags:
    """The times at which anybody has a value, as (2, times)."""
    return (~trial.gaps).sum(axis=0) > 0


def fit_rhythm(trial: Periods) -> RhythmFit:
    """Fit the adjusted means by REML, with the observed information's SE and Kenward and Roger's df.

    The rhythms are estimates too, and their error is shared by everyone with the same gaps. So a jackknife of
    them, over subjects, adds to the variance. Raises `LinAlgError` if the means do not vary within arms.
    """
    n = len(trial.subjects)
    groups = min(n, MOST_GROUPS)
    turn = np.argsort(np.argsort(trial.arm, kind="stable")) % groups
    kept = 1.0 * (turn != np.arange(-1, groups)[:, None])
    means, rhythms, settled = adjusted_means(trial, kept)
    scale = Scale.of(replace(trial, value=means[0, ..., None]))
    y = scale(means[..., None])
    seen = ~np.isnan(y[0])
    subject, period = np.nonzero(seen)
    x, why = period_terms(trial.arm[subject], period), ""
    try:
        if seen.all(axis=1).sum() <= len(trial.arms) + 1:
            raise UnfitError(f"only {seen.all(axis=1).sum()} subjects have both periods")
        if not (variances := np.nanvar(y[0], axis=0)).all():
            raise UnfitError("the means of one period do not vary")
        fit, structure = fit_structure("us", y[0, seen], x, subject, np.eye(2)[period], variances, True)
        covariance = structure.between(fit.theta)
    except UnfitError as error:
        fit, why = fit_periods(trial.arm, y[0]), str(error)
        covariance = fit.theta[0] + fit.theta[1] * np.eye(2)
    rows = np.eye(x.shape[1])[x.shape[1] // 2 + 1 :]
    estimate, se, df = fit.contrasts(rows, kenward_roger=True)
    if not why:
        se = np.sqrt(fit.joint_variance(rows))

    moves = y[1:, seen] @ fit.weights @ rows.T
    squares = (moves - moves.mean(axis=0)) ** 2 * (groups - 1) / groups
    variance = se**2 + squares.sum(axis=0)
    df = variance**2 / (se**4 / df + (squares**2).sum(axis=0))
    return RhythmFit(
        rhythms[0], y[0], scale, fit, covariance, why, (estimate, np.sqrt(variance), df), settled
    )
