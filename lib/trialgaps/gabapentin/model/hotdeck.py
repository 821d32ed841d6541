"""The nearest-neighbour hot deck of McGee and Bergasa, and a bootstrap hot deck."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers, observed_mean
from trialgaps.brief import frozen
from trialgaps.gabapentin.design import Periods
from trialgaps.stats.numerics import positive_or_nan


@frozen
class HotDeck:
    completed: Floats  # (sets, subjects, 2, times); NaN where nobody in the arm has that time
    donors: Integers  # (sets, subjects, 2): each recipient's donor, or -1 if nobody can be one
    distance: Floats  # to that donor; infinite if the two share no time
    noise_variance: float
    clipped: int  # imputed values that were negative and were set to zero
    partial: bool  # whether some arm had too few complete series in a period, so that incomplete ones donated


def middle_variance(values: Floats) -> float:
    """The variance of the middle 80% of the observed values."""
    ordered = np.sort(values[~np.isnan(values)])
    return float(ordered[len(ordered) // 10 : len(ordered) - len(ordered) // 10].var(ddof=1))


def distances(series: Floats, recipients: Integers, candidates: Integers) -> Floats:
    """The mean absolute difference over the times that each pair shares; NaN if they share none."""
    own, others = series[recipients].T.copy(), series[candidates].T.copy()
    total, batch = np.empty((len(recipients), len(candidates))), max(50_000 // others.size, 1)
    for start in range(0, len(recipients), batch):
        gap = np.abs(own[:, start : start + batch, None] - others[:, None])
        total[start : start + batch] = np.fmax(gap, 0, out=gap).sum(axis=0)
    shared = 1.0 * ~np.isnan(own).T @ ~np.isnan(others)
    return total / positive_or_nan(shared)


def _pools(trial: Periods) -> list[tuple[int, Integers, Integers, bool]]:
    """For each period and arm with gaps: recipients, candidate donors, and whether those are complete.

    Three sets need three donors, so with fewer complete series the half-complete ones join them.
    """
    return _pools_of(tuple(trial.arm.tolist()), (~trial.gaps).tobytes())


@lru_cache(maxsize=2)  # a simulation meets the same gaps in trial after trial
def _pools_of(arms: tuple[int, ...], flags: bytes) -> list[tuple[int, Integers, Integers, bool]]:
    seen, pools = np.frombuffer(flags, bool).reshape(len(arms), 2, -1), []
    shares = seen.mean(axis=2)
    for period, arm in np.ndindex(2, max(arms) + 1):
        own, share = np.equal(arms, arm), shares[:, period]
        whole = share == 1
        if whole[own].all():
            continue
        complete = bool((own & whole).sum() >= 3)
        least = 1 if complete else 0.5 if (own & (share >= 0.5)).sum() >= 2 else 1e-9
        if (seen[own, period].any(axis=0) & ~seen[own & (share >= least), period].any(axis=0)).any():
            least = 1e-9  # only the less complete series have some of the times
        candidates = np.flatnonzero(own & (share >= least))
        if len(candidates):
            pools.append((period, np.flatnonzero(own & ~whole), candidates, complete))
    return pools


def _donate(series: Floats, means: Floats, recipients: Integers, order: Integers, levels: Floats) -> Floats:
    """Equation 1: fill each gap from the first donor in `order` who has that time, shifted to the recipient.

    `order` is (..., recipients, choices). A recipient with nothing in this period is shifted by `levels`
    instead of `means`.
    """
    filled, own, level = series[recipients], means[recipients], levels[recipients]
    hopeless = np.isnan(series[np.bincount(order.ravel()).nonzero()]).all(axis=0)
    gaps, empty = np.isnan(filled), np.isnan(own)
    for choice in range(order.shape[-1]):
        donor = order[..., choice]
        shift = own - means[donor]
        if empty.any():
            shift = np.where(empty, np.nan_to_num(level - levels[donor]), shift)
        filled = np.where(gaps, series[donor] + shift[..., None], filled)
        if not ((gaps := np.isnan(filled)) & ~hopeless).any():
            break
    return filled


def _least(trial: Periods) -> float:
    """If nothing observed is negative, nothing imputed may be."""
    return -np.inf if (trial.value < 0).any() else 0.0


def _choose(ranking: Integers, had: Integers, served: Flags, sets: int) -> Integers:
    """Donors, as (sets, recipients): the one least often `had`, then least used in the set, then nearest."""
    recipients, candidates = ranking.shape
    cost = had * ranking.size + ranking.argsort(axis=1)  # the three criteria, as digits of one number
    chosen, wear = np.empty((sets, recipients), dtype=int), (served * candidates).tolist()
    for picks in chosen:
        used = np.zeros(candidates, dtype=int)
        for r, own in enumerate(cost):
            picks[r] = pick = (own + used).argmin()
            used[pick] += wear[r]
        cost[np.arange(recipients), picks] += ranking.size
    return chosen


def nearest_neighbour(trial: Periods, sets: int, rng: np.random.Generator, noise: bool = True) -> HotDeck:
    """Each set gives each recipient its nearest same-arm donor that it has not had, and that is least used.

    Distance is on the auxiliary series in that period; failing that over both periods; and failing that on
    the outcome. Ties go to the first in label order.
    """
    value = trial.value
    completed = np.tile(value, (sets, 1, 1, 1))
    donors, distance = np.full(completed.shape[:3], -1), np.full(completed.shape[:3], np.nan)
    pools, means, levels = _pools(trial), observed_mean(value), observed_mean(value, (1, 2))
    sources = [source for source in (trial.auxiliary, value) if source is not None]
    for period, recipients, candidates, _ in pools:
        apart = np.full((len(recipients), len(candidates)), np.nan)
        for series in (s for source in sources for s in (source[:, period], source.reshape(len(value), -1))):
            if not (lost := np.isnan(apart).all(axis=1)).any():
                break
            apart[lost] = distances(series, recipients[lost], candidates)
        apart[np.isnan(apart)] = np.inf
        ranking = apart.argsort(axis=1, kind="stable")
        # Nobody donates who has none of a recipient's missing times, so no recipient is their own donor.
        lacking = np.isnan(value[:, period])
        useless = 1.0 * lacking[recipients] @ ~lacking[candidates].T == 0
        served = ~useless.all(axis=1)
        chosen = _choose(ranking, useless * sets, served, sets)
        donate = partial(_donate, value[:, period], means[:, period], recipients, levels=levels)
        filled = donate(candidates[chosen, None])
        if (left := np.isnan(filled)).any():
            filled = np.where(left, donate(candidates[ranking]), filled)
        completed[:, recipients, period] = filled
        donors[:, recipients, period] = np.where(served, candidates[chosen], -1)
        distance[:, recipients, period] = np.where(served, apart[np.arange(len(apart)), chosen], np.nan)
    variance, gaps = middle_variance(value) * noise, np.isnan(value)
    completed[:, gaps] += rng.normal(0, np.sqrt(variance), (sets, gaps.sum()))
    least, incomplete = _least(trial), not all(pool[3] for pool in pools)
    clipped = int((completed < least).sum())
    return HotDeck(np.maximum(completed, least), donors, distance, variance, clipped, incomplete)


def bootstrap_means(trial: Periods, sets: int, rng: np.random.Generator) -> Floats:
    """Period means, as (sets, subjects, 2, 1), after an approximate Bayesian bootstrap of same-arm donors.

    Each set resamples the candidates and then draws donors from that resample. A whole missing period is
    shifted by the other period's means, so that it inherits the donor's change.
    """
    observed = observed_mean(trial.value)
    means, least = np.tile(observed, (sets, 1, 1)), _least(trial)
    for period, recipients, candidates, complete in _pools(trial):
        resample = candidates[rng.integers(len(candidates), size=(sets, len(candidates)))]
        picks = rng.integers(len(candidates), size=(sets, len(recipients) * (1 if complete else 30)))
        order = resample[np.arange(sets)[:, None], picks].reshape(sets, len(recipients), -1)
        donate = partial(_donate, trial.value[:, period], observed[:, period], recipients)
        batch = max(20_000 // len(recipients), 1)
        for start in range(0, sets, batch):
            filled = donate(order[start : start + batch], observed[:, 1 - period])
            means[start : start + batch, recipients, period] = observed_mean(np.maximum(filled, least))
    return means[..., None]


def without(trial: Periods, values: Flags) -> Periods:
    return replace(trial, value=np.where(values, np.nan, trial.value))
