"""A multivariate normal, given that some values are measured, some censored and some missing.

The method is expectation propagation (Minka 2001; Cunningham, Hennig and Lacoste-Julien 2011). It is exact
for a subject with at most one censored value. With more, each limit is replaced in turn by the normal-shaped
factor, or site, that has the same effect on the mean and variance.

Subjects are on the last axis: values are (visits, subjects), with bounds as in `Panel`.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr

from trialgaps.arrays import Floats
from trialgaps.brief import frozen

MOST_SWEEPS = 60


@frozen
class Conditioned:
    loglik: Floats  # of each subject's results; NaN if the sweeps did not settle
    mean: Floats
    covariance: Floats  # (visits, visits, subjects)
    sites: Floats  # (2, visits, subjects): each limit's precision and pull, from which to start next time


def condition(
    mean: Floats, covariance: Floats, low: Floats, high: Floats, sites: Floats, tolerance: float = 1e-8
) -> Conditioned:
    mean, covariance, sites = mean.copy(), covariance.copy(), sites.copy()
    loglik, measured = np.zeros(mean.shape[1]), low == high
    for j, seen in enumerate(measured):
        column = covariance[j].copy()
        gap = np.where(seen, low[j], mean[j]) - mean[j]
        loglik -= seen * (np.log(2 * np.pi * column[j]) + gap**2 / column[j]) / 2
        mean += column * (gap / column[j])
        covariance -= column[:, None] * (column * (seen / column[j]))

    side = 1.0 * np.isfinite(low) - np.isfinite(high)  # 1 above a limit and -1 below one
    counts = (side != 0).sum(axis=0)
    for several in (False, True):
        if len(who := np.flatnonzero(counts > 1 if several else counts == 1)):
            limit = np.where(side > 0, low, np.where(side < 0, high, 0)).take(who, axis=1)
            own = _Subjects(mean.take(who, axis=1) - limit, covariance.take(who, axis=2))
            sites[..., who] = own.settle(
                side.take(who, axis=1), sites.take(who, axis=2) * several, tolerance if several else np.inf
            )
            loglik[who] += own.loglik
            mean[:, who], covariance[..., who] = own.mean + limit, own.covariance
    return Conditioned(loglik, mean, covariance, sites)


class _Subjects:
    """The normal approximation for subjects with censored values, each value measured from its limit."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean, self.covariance, self.loglik = mean, covariance, np.zeros(mean.shape[1])

    def absorb(self, j: int, site: Floats) -> None:
        column, (precision, pull) = self.covariance[j].copy(), site
        self.loglik += _log_mass(self.mean[j], column[j], precision, pull)
        gain = column / (1 + precision * column[j])
        self.mean += gain * (pull - precision * self.mean[j])
        self.covariance -= column[:, None] * (gain * precision)

    def settle(self, side: Floats, sites: Floats, tolerance: float) -> Floats:
        """Revise each site until no mean moves by `tolerance`, and return the sites."""
        places = [(j, np.flatnonzero(own)) for j, own in enumerate(side) if own.any()]
        if sites.any():
            for j, _ in places:
                self.absorb(j, sites[:, j])
        cavities = {}  # each value's mean and variance with its site taken out
        for _ in range(MOST_SWEEPS):
            before = self.mean.copy()
            for j, who in places:
                precision, pull = sites[0, j][who], sites[1, j][who]
                own = 1 / self.covariance[j, j][who]
                variance = 1 / (own - precision)
                cavities[j] = variance * (self.mean[j][who] * own - pull), variance
                change = -sites[:, j]
                sites[0, j][who], sites[1, j][who] = _site(*cavities[j], side[j][who])
                self.absorb(j, change + sites[:, j])
            moved = np.abs(self.mean - before).max(axis=0)
            if not (moved > tolerance).any():
                break
        for j, who in places:  # each site's height makes its mass that of the cut
            mean, variance = cavities[j]
            cut = log_ndtr(side[j][who] * mean / np.sqrt(variance))
            self.loglik[who] += cut - _log_mass(mean, variance, sites[0, j][who], sites[1, j][who])
        self.loglik[moved > max(tolerance, 1e-5)] = np.nan
        return sites


def _site(mean: Floats, variance: Floats, side: Floats) -> tuple[Floats, Floats]:
    """The precision and pull of the factor that moves a normal as cutting it at zero would."""
    scale = side / np.sqrt(variance)
    z = mean * scale
    mills = np.sqrt(2 / np.pi) / erfcx(z / -np.sqrt(2))
    lost = np.minimum(mills * (mills + z), 1 - 1e-8)  # the share of the variance that the cut removes
    kept = 1 - lost
    precision = lost / kept / variance
    return precision, precision * mean + mills * scale / kept


def _log_mass(mean: Floats, variance: Floats, precision: Floats, pull: Floats) -> Floats:
    """The log of the mean of exp(pull * y - precision * y² / 2), for a normal y."""
    spread = 1 + precision * variance
    return ((pull**2 * variance + mean * (2 * pull - precision * mean)) / spread - np.log(spread)) / 2
