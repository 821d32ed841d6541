"""What is read off each curve: its areas, its peak and its half-life, by the rules of WinNonlin."""

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.theophylline.design import Curves

MEASURES = ("auc", "cmax", "auc_last", "auc_inf", "half_life", "tmax")


def measures(curves: Curves, values: Floats, terminal: bool = True) -> dict[str, Floats]:
    """Each of MEASURES for each curve, along the last axis of `values`, passing over its NaN entries.

    `auc` runs from the dose to the last value. `auc_last`, `auc_inf` and `half_life`, which are `terminal`,
    count only what could have been quantified.
    """
    rows = values.reshape(-1, values.shape[-1])
    found = {name: np.full((len(rows), len(curves.labels)), np.nan) for name in MEASURES}
    present, dosed, censored, steady = (
        np.asarray(~np.isnan(rows).any(axis=0)),
        curves.dosed,
        curves.censored,
        curves.steady,
    )
    floor = np.where(curves.observed | ~censored.any(), 0, curves.limit.min())
    for who, own in enumerate(curves.series):
        entries = np.arange(own.start, own.stop)
        y = rows[:, own] if (rows[:, own] != rows[0, own])[:, present[own]].any() else rows[:1, own]
        inside = present[own] & (curves.until is None or curves.nominal[own] <= curves.until[who])
        if not (inside & dosed[own]).any():
            continue
        time, after, bolus = curves.time[own], dosed[own], curves.routes[who] == "bolus"
        found["auc"][:, who] = _areas(curves, time[inside], y[:, inside], after[inside], bolus, steady[who])[
            :, -1
        ]
        peaks = y[:, inside & (time >= 0)]
        found["cmax"][:, who] = peaks.max(axis=1)
        top = time[inside & (time >= 0)][peaks.argmax(axis=1)]
        found["tmax"][:, who] = np.where(peaks.max(axis=1) > 0, top, np.nan)
        if not terminal:
            continue
        # Below the limit is zero before the first quantified result, and is passed over after it.
        leading = censored[own] & ((curves.value[own] > 0).cumsum() == 0)
        kept = leading | (present[own] & ~censored[own])
        time, y, after = time[kept], np.where(leading, 0, y)[:, kept], after[kept]
        quantified = (y > 0) & (y >= floor[entries[kept]]) & after
        if not quantified.any():
            continue
        last = (np.arange(len(y)), y.shape[1] - 1 - quantified[:, ::-1].argmax(axis=1))
        rate = terminal_rate(time, y, quantified, with_peak=bolus)
        found["half_life"][:, who] = np.log(2) / rate
        if not steady[who]:
            area = np.where(
                quantified.any(axis=1), _areas(curves, time, y, after, bolus, False)[last], np.nan
            )
            found["auc_last"][:, who], found["auc_inf"][:, who] = area, area + y[last] / rate
    return {name: own.reshape(*values.shape[:-1], -1) for name, own in found.items()}


def _areas(curves: Curves, time: Floats, y: Floats, dosed: Flags, bolus: bool, steady: bool) -> Floats:
    """The area from the dose up to each sample."""
    first = int(dosed.argmax())
    if bolus:
        start = back_extrapolated(time[first:], y[:, first:])
        if (at_zero := time[:first] >= 0).any():  # a value that high was taken after the dose
            given = y[:, :first][:, at_zero][:, -1]
            start = np.where(given >= y[:, first] * (1 if steady else 0.5), given, start)
        skipped = first
    else:
        skipped = int((time < 0).sum())
        start = np.zeros(len(y))
        if steady:  # from the sample before the dose, or else from the trough
            start = y[:, first - 1] if first else y.min(axis=1)
    y = np.column_stack([start, y[:, skipped:]])
    left, right = y[:, :-1], y[:, 1:]
    heights = (left + right) / 2
    if curves.log_down:
        falling = (left > right) & (right > 0)
        ratios = np.divide(left, right, out=np.full(left.shape, 2.0), where=falling)
        heights = np.where(falling, (left - right) / np.log(ratios), heights)
    areas = (heights * np.diff(time[skipped:], prepend=0)).cumsum(axis=1)
    return np.pad(areas, ((0, 0), (skipped, 0)))


def back_extrapolated(time: Floats, y: Floats, at: Floats | float = 0) -> Floats:
    """After a bolus, the log-linear line through the first two samples; or the first, if they do not fall."""
    if len(time) < 2:
        return y[..., 0] + 0 * at
    falling = (y[..., 0] > y[..., 1]) & (y[..., 1] > 0)
    ratio = np.where(falling, y[..., 0] / np.where(falling, y[..., 1], 1), 1)
    return y[..., 0] * ratio ** ((time[0] - at) / (time[1] - time[0]))


@np.errstate(invalid="ignore", divide="ignore")
def terminal_rate(time: Floats, y: Floats, usable: Flags, with_peak: bool) -> Floats:
    """The rate of each row's final decay, from the last three or more values after the peak.

    It takes the most values whose adjusted R² is within 0.0001 of the best. NaN if no such line falls.
    """
    peak = np.where(usable, y, 0).argmax(axis=1)[:, None]
    usable = usable & (np.arange(len(time)) >= peak + (not with_peak))
    logs, t = np.log(np.where(usable, y, 1)), time - time[-1]

    def tail(values: Floats | float) -> Floats:
        return (values * usable)[:, ::-1].cumsum(axis=1)[:, ::-1]

    n = tail(1.0)
    tt, ty, yy = (tail(a * b) - tail(a) * tail(b) / n for a, b in ((t, t), (t, logs), (logs, logs)))
    adjusted = 1 - (1 - ty**2 / tt / yy) * (n - 1) / (n - 2)
    allowed = usable & (n >= 3) & (ty < 0) & (yy > 1e-12)
    adjusted = np.where(allowed, adjusted, -np.inf)
    chosen = (allowed & (adjusted > adjusted.max(axis=1, keepdims=True) - 1e-4)).argmax(axis=1)
    return np.where(allowed.any(axis=1), -(ty / tt)[np.arange(len(y)), chosen], np.nan)
