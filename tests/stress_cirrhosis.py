"""Synthetic dropout trials with no true effect, each of a kind that breaks a careless analysis."""

import numpy as np
import pandas as pd
from scipy.special import expit


def frame(baseline, change):
    who, visit = np.indices(change.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "subject": who + 1,
            "arm": np.where(who % 2, "Active", "Placebo"),
            "visit": [f"Week {2 * j + 2}" for j in visit],
            "baseline": baseline[who],
            "value": baseline[who] + change.ravel(),
        }
    )


def own_slopes(rng, n, visits):
    """Each subject has a level and a slope, so the spread grows from visit to visit."""
    lines = rng.normal(size=(n, 1)) + rng.normal(size=(n, 1)) * np.arange(1, visits + 1)
    return lines + rng.normal(size=(n, visits))


def few_finish(rng):
    """10 an arm, 6 visits, subjects' own slopes; 8 finish."""
    stayed = np.append([6] * 8, rng.integers(1, 6, 12))
    return frame(
        rng.normal(20, 3, 20), np.where(np.arange(6) < stayed[:, None], own_slopes(rng, 20, 6), np.nan)
    )


def random_walk(rng):
    """12 an arm, 10 visits, a random walk; 7% leave at each."""
    here = (rng.random((24, 10)) > 0.07).cumprod(axis=1) == 1
    return frame(rng.normal(20, 3, 24), np.where(here, rng.normal(size=(24, 10)).cumsum(axis=1), np.nan))


def never_both(rng):
    """50 an arm, 6 visits, subjects' own slopes; two visits are never both seen."""
    change = own_slopes(rng, 100, 6)
    change[np.arange(100), 1 + np.arange(100) // 2 % 2] = np.nan
    here = (rng.random((100, 6)) > 0.04).cumprod(axis=1) == 1
    return frame(rng.normal(20, 3, 100), np.where(here, change, np.nan))


def worst_leave(rng):
    """10 an arm, 6 visits, subjects' own slopes; the worse the last value, the likelier to leave."""
    change = own_slopes(rng, 20, 6)
    leaves = rng.random((20, 5)) < expit(-1.8 + change[:, :-1] / np.sqrt(2 + np.arange(1, 6) ** 2))
    change[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    return frame(rng.normal(20, 3, 20), change)


def opposite_dropout(rng, n=300):
    """150 an arm, 4 visits; the sicker leave the drug, and the healthier leave placebo."""
    change = rng.normal(size=(n, 4)) @ np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(*[range(4)] * 2))).T
    leaves = rng.random((n, 4)) < expit(-2.3 + np.where(np.arange(n)[:, None] % 2, 1, -1) * change)
    return frame(rng.normal(20, 3, n), np.where(leaves.cumsum(axis=1) == 0, change, np.nan))


def heavy_tails(rng):
    """30 an arm, 4 visits; errors from a multivariate t on 3 df; the worse, the likelier to leave."""
    change = (rng.normal(size=(60, 1)) + rng.normal(size=(60, 4))) / np.sqrt(rng.chisquare(3, (60, 1)) / 3)
    leaves = rng.random((60, 3)) < expit(-2 + 0.4 * change[:, :-1])
    change[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    return frame(rng.normal(20, 3, 60), change)


def serial(rng):
    """30 an arm, 6 visits; a serial correlation of 0.8; 7% leave at each visit."""
    root = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(*[range(6)] * 2)))
    here = (rng.random((60, 6)) > 0.07).cumprod(axis=1) == 1
    return frame(rng.normal(20, 3, 60), np.where(here, rng.normal(size=(60, 6)) @ root.T, np.nan))


THIN = (few_finish, random_walk, never_both)
