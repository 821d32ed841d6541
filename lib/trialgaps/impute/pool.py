"""Rubin's rules."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from trialgaps.arrays import Floats


@dataclass(frozen=True)
class Pooled:
    estimate: float
    se: float
    df: float
    lower: float
    upper: float
    p_value: float
    share: float  # of the variance that is due to the missing values: lambda
    fmi: float  # fraction of missing information: lambda with a small-sample adjustment, as in mice
    monte_carlo_error: float  # of the estimate


def pool(estimates: Floats, variances: Floats, df_complete: float, confidence: float = 0.95) -> Pooled:
    """Pool one estimate over imputations, with the degrees of freedom of Barnard and Rubin (1999)."""
    m, estimate, between = len(estimates), estimates.mean(), estimates.var(ddof=1)
    total = variances.mean() + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total if total > 0 else 0.0
    floored = max(share, 1e-4)  # as mice 3.15 does, so that the two agree
    df = (m - 1) / floored**2
    if np.isfinite(df_complete):
        df_observed = (df_complete + 1) / (df_complete + 3) * df_complete * (1 - floored)
        df = df * df_observed / (df + df_observed)
    se = np.sqrt(total)
    margin = stdtrit(df, (1 + confidence) / 2) * se
    p_value = 2 * stdtr(df, -abs(estimate) / se) if se > 0 else np.nan
    fmi = share + (1 - share) * 2 / (df + 3)
    error = np.sqrt(between / m)
    return Pooled(estimate, se, df, estimate - margin, estimate + margin, p_value, share, fmi, error)
