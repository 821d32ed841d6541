"""Synthetic concentration curves that the one-compartment model does not describe.

Each function returns a frame of 12 subjects with gaps, and the population's mean log AUC with none.
"""

import numpy as np
import pandas as pd

from trialgaps.papers.gabapentin import autoregressive

HOURS = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])


def _study(rng, draw, lost):
    truth = np.log(np.trapezoid(draw(np.random.default_rng(0), 100_000), HOURS)).mean()
    who, slot = np.indices(lost.shape).reshape(2, -1)
    conc = np.where(lost, np.nan, draw(rng, 12)).ravel()
    return pd.DataFrame({"subject": who + 1, "time": HOURS[slot], "conc": conc}), truth


def _oral(rng, n, slow=0.0):
    size, ka = rng.lognormal(2.2, 0.2, (n, 1)), rng.lognormal(0.3, 0.3, (n, 1))
    fall = slow * np.exp(-0.03 * HOURS) + (1 - slow) * np.exp(-(0.45 if slow else 0.1) * HOURS)
    return size * np.abs(fall - np.exp(-ka * HOURS))


def _scattered(rng):
    return (rng.random((12, len(HOURS))) < 0.1) & (HOURS > 0)


def two_compartments(rng):
    """12 subjects; two compartments; half of them lose the samples at 12 and 24 h."""
    lost = (np.arange(12)[:, None] < 6) & (HOURS >= 12)
    return _study(rng, lambda r, n: _oral(r, n, 0.15) * r.lognormal(0, 0.1, (n, len(HOURS))), lost)


def heavy_tails(rng):
    """12 subjects; log errors from a t distribution on 4 df; a tenth lost at random."""
    return _study(
        rng, lambda r, n: _oral(r, n) * np.exp(0.1 * r.standard_t(4, (n, len(HOURS)))), _scattered(rng)
    )


def serial(rng):
    """12 subjects; log errors with a serial correlation of 0.8; a tenth lost at random."""
    return _study(
        rng, lambda r, n: _oral(r, n) * np.exp(0.2 * autoregressive(r, (n, len(HOURS)), 0.8)), _scattered(rng)
    )


KINDS = (two_compartments, heavy_tails, serial)
