"""A model of concentration curves that assumes no compartments.

A log concentration is its group's mean curve, plus a smooth departure for the subject, plus noise. It is
a censored regression, so a result below a limit counts as such in the fit.
"""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from trialgaps.arrays import Flags, Floats, Integers, by_subject, padded
from trialgaps.brief import frozen
from trialgaps.stats.censored_regression import Regression, RegressionFit, fit_regression
from trialgaps.stats.numerics import matvec
from trialgaps.stats.spreads import Components
from trialgaps.stats.tobit import truncated_normal
from trialgaps.theophylline.design import Curves

FEWEST_CURVES, MOST_KNOTS, SWEEPS, PARAMETER_DRAWS = 4, 24, 30, 200
PRIOR_SD = {  # of each component's half-normal prior, on the log scale
    "level": 1.0,
    "slope": 1.0,
    "drift": 1.0,
    "absorption": 1.0,
    "early drift": 1.0,
    "noise": 1.0,
    "early noise": 0.1,
    "low noise": 0.1,
}


@frozen
class MeanCurveFit:
    curves: Curves
    problem: str = ""  # why the model cannot be used; empty if it can
    _fit: RegressionFit | None = None
    _rows: Integers | None = None  # the entry at each curve's positions, or -1
    _offset: Floats | None = None  # what each entry's log lost to centring and to its dose

    @property
    def fit(self) -> RegressionFit:
        assert self._fit is not None
        return self._fit

    @property
    def sd(self) -> pd.Series:
        return pd.Series(np.exp(self.fit.point[0, -len(PRIOR_SD) :]), list(PRIOR_SD))

    def _entries(self, logs: Floats) -> Floats:
        """Concentrations from logs laid out by curve. A sample from before a first dose gets zero."""
        assert self._rows is not None and self._offset is not None
        values, real = np.full((*logs.shape[:-2], len(self._offset)), -np.inf), self._rows >= 0
        values[..., self._rows[real]] = logs[..., real]
        return np.exp(np.minimum(values + self._offset, 300))

    def predict(self) -> Floats:
        """Each subject's own curve, without the noise."""
        fit, spread = self.fit, self.fit.model.spread
        assert isinstance(spread, Components)
        noisy = self.sd.index.str.endswith("noise")
        noise = np.einsum("k,kgjj->gj", self.sd.to_numpy() ** 2 * noisy, spread.parts) + spread.floor
        return self._entries(fit.expected[0] - noise[fit.model.group[0]] * fit.weighted[0])

    def left_out(self) -> Floats:
        """Each measured value's prediction from all the others, with the SDs held."""
        logs = self.fit.left_out[0]
        predicted = np.where(np.isnan(self._entries(logs)), self.predict(), self._entries(logs))
        return np.where(self.curves.observed, predicted, np.nan)

    def draw(self, rng: np.random.Generator, draws: int) -> Floats:
        """(draws, entries): parameters from their normal approximation, then each curve's gaps given them."""
        fit, model, sets = self.fit, self.fit.model, min(draws, PARAMETER_DRAWS)
        assert isinstance(model.spread, Components)
        point = fit.point + rng.standard_normal((sets, fit.point.shape[1])) @ fit.root[0].T
        coefficients, theta = np.split(point, [model.x.shape[3]], axis=1)
        low, high, turn = model.low[0], model.high[0], np.arange(draws) % sets
        logs, gaps = np.tile(low, (draws, 1, 1)), (low != high) & (np.asarray(self._rows) >= 0)
        for group in np.unique(model.group[0, gaps.any(axis=1)]):
            precision = np.linalg.inv(model.spread.covariance(theta, group))
            for who in np.flatnonzero(gaps.any(axis=1) & (model.group[0] == group)):
                gap, seen, mean = gaps[who], low[who] == high[who], coefficients @ model.x[0, who].T
                doubt = np.linalg.inv(precision[:, gap][:, :, gap])
                pull = precision[:, gap][:, :, seen] @ (low[who, seen] - mean[:, seen])[..., None]
                centre = mean[:, gap] - (doubt @ pull)[..., 0]
                logs[:, who, gap] = _below(centre, doubt, high[who, gap], turn, rng)
        return self._entries(logs)


def _below(
    mean: Floats, covariance: Floats, high: Floats, turn: Integers, rng: np.random.Generator
) -> Floats:
    """Normal draws under `high`, each from the mean and covariance whose `turn` it is.

    The values with a limit are drawn by Gibbs sweeps, and then the others exactly, given those.
    """
    limited = np.isfinite(high)
    noise = rng.standard_normal((len(turn), len(high), 1))
    free = mean[turn] + (np.linalg.cholesky(covariance)[turn] @ noise)[..., 0]
    if not limited.any():
        return free
    precision = np.linalg.inv(covariance[:, limited][:, :, limited])
    gain, precision = (covariance[:, :, limited] @ precision)[turn], precision[turn]
    centre, y = mean[:, limited][turn], np.minimum(free[:, limited], high[limited])
    for _ in range(SWEEPS if limited.sum() > 1 else 1):
        for j, limit in enumerate(high[limited]):
            row = precision[:, j]
            given = y[:, j] - (row * (y - centre)).sum(axis=1) / row[:, j]
            y[:, j] = truncated_normal(given, row[:, j] ** -0.5, np.array(-np.inf), limit, rng)
    return np.minimum(free + matvec(gain, y - free[:, limited]), high)


def fit_mean_curve(curves: Curves) -> MeanCurveFit:
    positive = curves.value > 0
    enough = int((curves.per_curve(curves.positive) >= 3).sum())
    if enough < FEWEST_CURVES:
        return MeanCurveFit(
            curves, f"it needs {FEWEST_CURVES} curves with 3 measured values each, and there are {enough}"
        )
    inside = np.flatnonzero(_modelled(curves))
    rows = by_subject(curves.subject[inside], len(curves.labels))
    rows = np.where(rows >= 0, inside[rows], -1)
    real = rows >= 0

    # A zero has no log. In the fit it says only that the value was under the smallest one measured.
    logs = np.log(np.where(positive, curves.value, np.nan))
    high = np.where(curves.observed, np.fmax(logs, np.nanmin(logs)), np.log(curves.limit))
    group, offset = curves.group, np.log(curves.dose)
    centres = pd.Series(logs - offset).groupby(group).transform("mean")
    offset = offset + centres.fillna(np.nanmean(logs - offset)).to_numpy()
    low, high = np.where(positive, logs - offset, -np.inf), high - offset

    knots, slot = usual_times(curves)
    clock = _Clock(knots)
    x, precision = _means(curves, clock, group)
    pilot = _pilot(x[inside], np.where(np.isfinite(high), high, np.nan)[inside], precision)
    time = np.where(curves.dosed, np.where(slot >= 0, knots[slot], curves.time), 0)
    typical = np.where(curves.dosed[:, None], _basis(curves, clock, group, time), x) @ pilot
    keys = np.column_stack([np.where(real, time[rows], -1), curves.groups.group])
    _, first, kind, sizes = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    parts = _parts(
        time[rows][first], typical[rows][first], real[first], clock, np.array(curves.routes)[first] == "bolus"
    )
    measured = inside[positive[inside]]
    means = len(set(zip(group[measured], clock.nearest(time)[measured], strict=True)))
    spread = Components(
        parts, means * sizes / real.sum(), np.array(list(PRIOR_SD.values())), np.where(real[first], 1e-6, 1)
    )
    low, high = np.where(real, low[rows], -np.inf), np.where(real, high[rows], np.inf)
    fit = fit_regression(
        Regression(low[None], high[None], padded(x, rows)[None], kind[None], spread, precision[None])
    )
    return MeanCurveFit(curves, "" if fit.converged[0] else "it did not converge", fit, rows, offset)


def _modelled(curves: Curves) -> Flags:
    """The samples after the dose, and those at time 0 or before in a group that mostly has drug by then."""
    known = ~curves.dosed & curves.known
    share = pd.Series(np.where(known, curves.value > 0, np.nan))
    return curves.dosed | (share.groupby(curves.group).transform("mean") > 0.75).to_numpy()


def usual_times(curves: Curves) -> tuple[Floats, Integers]:
    """The usual sampling times, and the one that each sample stands for, or -1 if none is near."""
    time = pd.Series(curves.nominal[curves.dosed])
    own = time.groupby(curves.subject[curves.dosed])
    knots, usual = np.unique(time), own.size().mode().max()
    if len(knots) > 2 * usual:  # actual times alone: take the median of everyone's first, second and so on
        full = own.transform("size") == usual
        knots = np.unique(time[full].groupby(own.cumcount()[full]).median())
    for end in (time.min(), time.max()):
        if np.abs(np.log(end / knots)).min() > 0.25:
            knots = np.union1d(knots, [end])
    apart = np.abs(np.log(np.maximum(curves.nominal, 1e-9)[:, None] / knots))
    return knots, np.where(apart.min(axis=1) < 0.25, apart.argmin(axis=1), -1)


class _Clock:
    """Two scales of time: as a share of the whole, and as a log, which opens out the early samples."""

    def __init__(self, times: Floats) -> None:
        self.first, self.last = times[0], times[-1]
        self.knots = times[np.unique(np.linspace(0, len(times) - 1, MOST_KNOTS).round().astype(int))]

    def share(self, time: Floats) -> Floats:
        return time / self.last

    def log(self, time: Floats) -> Floats:
        return np.log((time + self.first / 4) / self.last)

    def nearest(self, time: Floats) -> Integers:
        return np.abs(time[:, None] - np.append(0, self.knots)).argmin(axis=1)


def _basis(curves: Curves, clock: _Clock, group: Integers, time: Floats) -> Floats:
    """Each group's terms: a value before the dose, and a natural spline through its means at the knots."""
    at, ends = clock.log(np.maximum(time, 0)), clock.log(clock.knots)
    spline = CubicSpline(ends, np.eye(len(ends)), bc_type="natural")
    within = at.clip(ends[0], ends[-1])
    terms = (spline(within) + spline(within, 1) * (at - within)[:, None]) * curves.dosed[:, None]
    terms = np.column_stack([~curves.dosed, terms])
    return (np.eye(len(curves.groups.labels))[group][..., None] * terms[:, None]).reshape(len(time), -1)


def _means(curves: Curves, clock: _Clock, group: Integers) -> tuple[Floats, Floats]:
    """The terms of the mean curves, and the precision of a weak prior that they are smooth and alike.

    The prior matters only at a time when a group has little or nothing quantified.
    """
    s, u = clock.share(clock.knots), clock.log(clock.knots)
    early = np.maximum(np.median(u) - u, 0)
    least, most = np.minimum.outer(s, s), np.maximum.outer(s, s)
    bends = least**2 * (3 * most - least) / 6  # a slope that wanders
    shape = 4 + 4 * np.outer(s, s) + np.outer(early, early) + 9 * bends + np.minimum.outer(early, early) / 2
    shape = np.pad(shape + 0.04 * np.eye(len(s)), (1, 0))
    shape[0, 0] = 9
    groups = len(curves.groups.labels)
    covariance = np.kron(8 + np.eye(groups), shape)
    return _basis(curves, clock, group, curves.time), np.linalg.inv(covariance)


def _pilot(x: Floats, y: Floats, precision: Floats) -> Floats:
    """Rough mean curves, with each censored result at its limit."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    return np.linalg.solve(x.T @ x + 0.1 * precision, x.T @ y)


def _parts(time: Floats, typical: Floats, real: Flags, clock: _Clock, bolus: Flags) -> Floats:
    """The matrices of PRIOR_SD, as (components, schedules, positions, positions)."""
    depth = np.where(real, typical, -np.inf).max(axis=1, keepdims=True) - typical
    peak = np.take_along_axis(time, np.where(real, depth, np.inf).argmin(axis=1)[:, None], axis=1)
    before = (time == 0) & ~bolus[:, None]
    time = np.where(before, clock.last, time)  # a trough before the dose goes with the one after it
    s, u = clock.share(time), clock.log(np.maximum(time, 0))
    early = np.maximum(clock.log(np.maximum(2 * peak, 4 * clock.first)) - u, 0)
    low = np.exp(np.minimum(depth, 4)) / 20

    def both(values: Floats | Flags, combine: np.ufunc = np.multiply) -> Floats:
        return combine(values[:, :, None], values[:, None, :])

    same = np.eye(time.shape[1])
    parts = {
        "level": both(np.ones_like(s)),
        "slope": both(s),
        "drift": both(s, np.minimum),
        "absorption": both(early),
        "early drift": both(early, np.minimum),
        "noise": same * both(np.ones_like(s)),
        "early noise": same * both(early + before),
        "low noise": same * both(low),
    }
    return np.array([np.where(both(real), parts[name], 0) for name in PRIOR_SD])
