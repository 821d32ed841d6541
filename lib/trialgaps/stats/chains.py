"""Summaries of Markov chains, with diagnostics from arviz-stats."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from trialgaps.arrays import Floats

MOST_RHAT, LEAST_ESS = 1.01, 400


def summarise(draws: Floats, confidence: float) -> pd.DataFrame:
    """A row for each quantity of `draws`, which is (quantities, chains, draws).

    p_value is twice the smaller tail at zero, from a normal approximation if under 10 draws lie there.
    """
    from arviz_stats.base import array_stats  # a second to import, which only a Bayesian fit should pay

    flat = draws.reshape(len(draws), -1)
    mean, sd, ess = flat.mean(axis=1), flat.std(axis=1, ddof=1), array_stats.ess(draws)
    tail = np.minimum((flat > 0).mean(axis=1), (flat < 0).mean(axis=1))
    least = 10 / flat.shape[1]
    levels = {
        "lower": (1 - confidence) / 2,
        "q25": 0.25,
        "q50": 0.5,
        "q75": 0.75,
        "upper": (1 + confidence) / 2,
    }
    table = {"estimate": mean, "se": sd} | dict(
        zip(levels, np.quantile(flat, list(levels.values()), axis=1), strict=True)
    )
    table["hpd_lower"], table["hpd_upper"] = array_stats.hdi(flat, confidence).T
    table["p_value"] = 2 * np.where(tail < least, np.minimum(ndtr(-np.abs(mean) / sd), least), tail)
    table |= {"rhat": array_stats.rhat(draws), "ess": ess, "monte_carlo_error": sd / np.sqrt(ess)}
    return pd.DataFrame(table | {"converged": (table["rhat"] <= MOST_RHAT) & (ess >= LEAST_ESS)})
