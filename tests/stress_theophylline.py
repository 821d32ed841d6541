"""Synthetic concentration curves that the one-compartment model does not describe, and a way to judge them.

Each kind returns a frame with every concentration, and flags for the rows to lose.
"""

import numpy as np
import pandas as pd

from trialgaps import analyse
from trialgaps.gabapentin.lesson.paper import autoregressive
from trialgaps.theophylline.model.exposure import auc_and_cmax

HOURS = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])


def _frame(conc, lost):
    who, slot = np.indices(conc.shape).reshape(2, -1)
    frame = pd.DataFrame({"subject": who + 1, "time": HOURS[slot], "conc": conc.ravel()})
    return frame, np.broadcast_to(lost, conc.shape).ravel()


def _noise(rng, n):
    return rng.lognormal(0, 0.1, (n, len(HOURS)))


def _one(rng, n, lag=0.0):
    """Clearance and volume vary independently, so subjects differ in their rate of elimination."""
    ka, clearance, volume = (rng.lognormal(np.log(m), 0.3, (n, 1)) for m in (1.4, 3, 30))
    ke, time = clearance / volume, np.maximum(HOURS - lag, 0)
    return 300 * ka / (volume * (ka - ke)) * (np.exp(-ke * time) - np.exp(-ka * time))


def _two(rng, n):
    size, ka, fast, slow, share = (rng.lognormal(np.log(m), 0.2, (n, 1)) for m in (9, 2, 0.45, 0.03, 0.15))
    fall = share * np.exp(-slow * HOURS) + (1 - share) * np.exp(-fast * HOURS)
    return size * np.abs(fall - np.exp(-ka * HOURS)) * (HOURS > 0)


def _half(n):
    return np.arange(n)[:, None] < n // 2


def _scattered(rng, n):
    return (rng.random((n, len(HOURS))) < 0.1) & (HOURS > 0)


def slow_tail(rng, n=12):
    """Two compartments; half lose 24 h."""
    return _frame(_two(rng, n) * _noise(rng, n), _half(n) & (HOURS == 24))


def two_lost(rng, n=12):
    """Two compartments; half lose 12 and 24 h."""
    return _frame(_two(rng, n) * _noise(rng, n), _half(n) & (HOURS >= 12))


def own_elimination(rng, n=12):
    """One compartment, clearance and volume independent; half lose 24 h."""
    return _frame(_one(rng, n) * _noise(rng, n), _half(n) & (HOURS == 24))


def lag(rng, n=12):
    """A lag of 0.1 to 0.45 h; half lose 0.5 and 1 h."""
    conc = _one(rng, n, rng.uniform(0.1, 0.45, (n, 1))) * _noise(rng, n)
    return _frame(conc, _half(n) & np.isin(HOURS, (0.5, 1)))


def heavy_tails(rng, n=12):
    """Log errors from a t distribution on 4 df; a tenth lost."""
    return _frame(_one(rng, n) * np.exp(0.1 * rng.standard_t(4, (n, len(HOURS)))), _scattered(rng, n))


def serial(rng, n=12):
    """Log errors with a serial correlation of 0.8; a tenth lost."""
    return _frame(_one(rng, n) * np.exp(0.2 * autoregressive(rng, (n, len(HOURS)), 0.8)), _scattered(rng, n))


def lowest_lost(rng, n=12):
    """Not missing at random: the half with the lowest values at 24 h lose them."""
    conc = _one(rng, n) * _noise(rng, n)
    return _frame(conc, (conc[:, -1:] < np.median(conc[:, -1])) & (HOURS == 24))


KINDS = (slow_tail, two_lost, own_elimination, lag, heavy_tails, serial, lowest_lost)


def judge(frame, lost, **parameters):
    """Analyse the frame without the lost values, and hold what is imputed against the whole frame's.

    Errors are mean squares of log ratios, over the curves that lost a value.
    """
    outcome = frame.columns[-1]
    whole = analyse("theophylline", frame, **parameters).details
    found = analyse(
        "theophylline", frame.assign(**{outcome: frame[outcome].mask(lost)}), **parameters
    ).details
    curves, truth = found.study.curves, whole.study.curves.value
    gaps = ~curves.observed & ~np.isnan(truth)
    gapped = np.unique(curves.subject[gaps])
    true_auc = whole.exposure.subjects.loc["auc"].observed.to_numpy()[gapped]
    ours = found.exposure.subjects.loc["auc"].iloc[gapped]
    lines = np.where(curves.observed, curves.value, found.ranking.predicted["log_linear"])
    lower, _, upper = found.completed.interval(gaps, 0.95)
    return {
        "method": found.completed.method,
        "value": ((lower <= truth[gaps]) & (truth[gaps] <= upper)).mean(),
        "auc": ((ours.lower <= true_auc) & (true_auc <= ours.upper)).mean(),
        "width": np.log(ours.upper / ours.lower).mean(),
        "error": (np.log(ours.imputed / true_auc) ** 2).mean(),
        "interpolation": (np.log(auc_and_cmax(curves, lines)["auc"][gapped] / true_auc) ** 2).mean(),
    }
