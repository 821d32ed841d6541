"""Synthetic two-period trials with no true effect, each of a kind that breaks a careless analysis."""

import numpy as np
import pandas as pd
from scipy.special import expit

from trialgaps.gabapentin.lesson.paper import autoregressive, rhythm_trial

HOURS = np.arange(24)
RHYTHM = 0.6 * np.cos(2 * np.pi * (HOURS - 3.5) / 24)  # the busiest hours are those that get lost


def frame(logs, lost):
    who, period, time = np.indices(logs.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "subject": who + 1,
            "arm": np.where(who % 2, "Active", "Placebo"),
            "period": np.array(["Baseline", "Final"])[period],
            "time": time,
            "value": np.where(lost, np.nan, np.exp(2 + logs)).ravel(),
        }
    )


def levels(rng, n):
    return rng.normal(0, 0.3, (n, 1, 1)) + rng.normal(0, 0.15, (n, 2, 1))


def lost_nights(rng, n, most=0.6):
    chance = np.full((n, 2, 1), 0.1)
    chance[1::2, 1] = most
    return (rng.random(chance.shape) < chance) & (HOURS < 8)


def rhythm(rng):
    """30 an arm; a daily rhythm; hours 0 to 7 are lost in 60% of one arm's final series, 10% of others."""
    value = rhythm_trial(rng, 0).value
    return frame(np.log(value) - 2, np.isnan(value))


def two_variances(rng):
    """100 an arm; an SD of 0.50 and then 0.78; one arm's final period is lost according to its baseline."""
    first = rng.normal(0, 0.5, 200)
    means = np.column_stack([first, 1.3 * first + rng.normal(0, np.sqrt(0.78**2 - 0.65**2), 200)])
    lost = np.zeros((200, 2, 6), dtype=bool)
    lost[1::2, 1] = (rng.random(100) < expit(6 * first[1::2]))[:, None]
    return frame(means[..., None] + rng.normal(0, 0.1, lost.shape), lost)


def thin_nights(rng):
    """8 an arm; the same rhythm; hours 0 to 7 are lost in 90% of one arm's final series."""
    return frame(levels(rng, 16) + RHYTHM + rng.normal(0, 0.6, (16, 2, 24)), lost_nights(rng, 16, 0.9))


def changed_rhythm(rng):
    """30 an arm; the same gaps; the drug flattens the rhythm and leaves the daily mean alone."""
    shape = np.tile(RHYTHM - np.log(np.exp(RHYTHM).mean()), (60, 2, 1))
    shape[1::2, 1] = 0
    return frame(levels(rng, 60) + shape + rng.normal(0, 0.4, shape.shape), lost_nights(rng, 60))


def serial(rng):
    """30 an arm; the same rhythm and gaps; a correlation of 0.8 between neighbouring hours."""
    return frame(levels(rng, 60) + RHYTHM + 0.6 * autoregressive(rng, (60, 2, 24), 0.8), lost_nights(rng, 60))


def heavy_tails(rng):
    """30 an arm; the same rhythm and gaps; levels and hourly noise from a t distribution on 4 df."""
    own = 0.3 * rng.standard_t(4, (60, 1, 1)) + 0.15 * rng.standard_t(4, (60, 2, 1))
    return frame(own + RHYTHM + 0.3 * rng.standard_t(4, (60, 2, 24)), lost_nights(rng, 60))


def busy_hours_lost(rng):
    """30 an arm; the rhythm; the higher an hour's own value, the likelier one arm is to lose it (MNAR)."""
    noise, lost = rng.normal(0, 0.4, (60, 2, 24)), np.zeros((60, 2, 24), dtype=bool)
    lost[1::2, 1] = rng.random((30, 24)) < expit(-1.5 + 2.5 * noise[1::2, 1])
    return frame(levels(rng, 60) + RHYTHM + noise, lost)


KINDS = (rhythm, two_variances, thin_nights, changed_rhythm, serial, heavy_tails, busy_hours_lost)
