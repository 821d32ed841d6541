"""Rules for filling a curve without a model of it. Each returns its prediction for every entry."""

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.areas import back_extrapolated
from trialgaps.theophylline.model.lines import subset_rows


def mean_substitution(curves: Curves) -> Floats:
    return np.full(len(curves.value), np.nanmean(curves.value))


def min_max(curves: Curves) -> Floats:
    """The smallest value seen where the average curve is in its lower half, and the largest elsewhere."""
    average = _average_curve(curves)
    low = average < (average.min() + average.max()) / 2
    return np.where(low, np.nanmin(curves.value), np.nanmax(curves.value))


def locf(curves: Curves) -> Floats:
    """Last observation carried forward; zero, the level before the dose, when there is none to carry."""
    last = np.maximum.accumulate(np.where(curves.observed, np.arange(len(curves.value)), -1))
    return np.where((last >= 0) & (curves.subject[last] == curves.subject), curves.value[last], 0.0)


def log_linear(curves: Curves) -> Floats:
    """Interpolate within each subject: linearly while rising, and on the log scale while falling."""
    filled = curves.value.copy()
    for who in np.unique(curves.subject[~curves.observed]):
        own = curves.subject == who
        seen, gaps = own & curves.observed, own & ~curves.observed
        if curves.routes[who] == "bolus" and (seen & curves.dosed).any():
            seen &= curves.dosed | (curves.value >= curves.value[seen & curves.dosed][0])
        if not seen.any():
            filled[gaps] = _average_curve(curves)[gaps]
            continue
        time, value, at = curves.time[seen], curves.value[seen], curves.time[gaps]
        trough = value[-1] if curves.steady[who] else 0.0
        filled[gaps] = _interpolate(time, value, at, trough)
        if curves.routes[who] == "bolus":
            early = np.where(
                curves.dosed[gaps], back_extrapolated(time, value, np.minimum(at, time[0])), trough
            )
            filled[gaps] = np.where(at < time[0], early, filled[gaps])
    return filled


def _interpolate(time: Floats, value: Floats, at: Floats, start: float) -> Floats:
    if time[0] > 0:
        time, value = np.append(0, time), np.append(start, value)
    after = np.searchsorted(time, at).clip(0, len(time) - 1)
    before = (after - 1).clip(0)
    falling = (value[before] > value[after]) & (value[after] > 0)
    on_logs = np.exp(np.interp(at, time, np.log(np.maximum(value, 1e-300))))
    inside = np.where(falling, on_logs, np.interp(at, time, value))
    # Past the last sample, decay at the rate of the last three from the peak on; never rise.
    tail = np.flatnonzero((np.arange(len(time)) >= value.argmax()) & (value > 0))[-3:]
    centred = time[tail] - time[tail].mean() if len(tail) > 1 else None
    rate = 0 if centred is None else min(centred @ np.log(value[tail]) / (centred @ centred), 0)
    return np.where(at > time[-1], value[-1] * np.exp(rate * np.maximum(at - time[-1], 0)), inside)


def complete_case(curves: Curves) -> Floats:
    """A line for each phase, fitted to the subjects with no gap. NaN if they are too few."""
    complete = ~np.isin(curves.subject, curves.subject[~curves.observed])
    return _phase_lines(curves, np.where(complete, curves.value, np.nan), np.zeros(len(complete)))


def missing_indicator(curves: Curves) -> Floats:
    """A line for each phase, fitted with the mean in every gap and a dummy variable that marks the gaps."""
    filled = np.where(curves.observed, curves.value, mean_substitution(curves))
    return _phase_lines(curves, filled, (~curves.observed).astype(float))


def _phase_lines(curves: Curves, y: Floats, dummy: Floats) -> Floats:
    x = np.column_stack([np.ones(len(y)), curves.time, dummy])
    predicted = np.full(len(y), np.nan)
    for subset in (1, 2):
        inside = subset_rows(curves, subset)
        rows = inside & ~np.isnan(y)
        if rows.any() and np.ptp(curves.time[rows]) > 0:
            predicted[inside] = x[inside] @ np.linalg.lstsq(x[rows], y[rows])[0]
    return predicted


def _average_curve(curves: Curves) -> Floats:
    times, which = np.unique(curves.time[curves.observed], return_inverse=True)
    means = np.bincount(which, curves.value[curves.observed]) / np.bincount(which)
    return np.interp(curves.time, times, means)
