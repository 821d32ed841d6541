"""Inference from an estimate and its standard error, and Rubin's rules. Both work on whole arrays."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.stats.numerics import positive_or_nan


@frozen
class Inference:
    estimate: Floats
    se: Floats
    df: Floats
    lower: Floats
    upper: Floats
    p_value: Floats
    share: Floats | float = np.nan  # of the variance that is due to the missing values: lambda
    fmi: Floats | float = np.nan  # fraction of missing information: lambda adjusted for df, as in mice
    monte_carlo_error: Floats | float = np.nan  # of the estimate

    def frame(self, index: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each estimate, in NumPy's order."""
        shape = np.shape(self.estimate)
        columns = {f.name: np.broadcast_to(getattr(self, f.name), shape).ravel() for f in fields(self)}
        return pd.DataFrame(columns, index=index, dtype=float)


def t_inference(
    estimate: ArrayLike, se: ArrayLike, df: ArrayLike, confidence: float, **more: Floats
) -> Inference:
    """An interval and a two-sided p-value from the t distribution; infinite df give the normal."""
    centre, spread, freedom = (np.asarray(values, dtype=float) for values in (estimate, se, df))
    margin = stdtrit(freedom, (1 + confidence) / 2) * spread
    p_value = 2 * stdtr(freedom, -np.abs(centre) / positive_or_nan(spread))
    return Inference(centre, spread, freedom, centre - margin, centre + margin, p_value, **more)


def pool(
    estimates: Floats,
    variances: Floats,
    df_complete: ArrayLike,
    confidence: float = 0.95,
    least_df: float = 0,
) -> Inference:
    """Pool over imputations, the first axis, with the degrees of freedom of Barnard and Rubin (1999)."""
    m, between = len(estimates), estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / np.where(total > 0, total, np.inf)
    floored = np.clip(share, 1e-4, 1 - 1e-12)  # the floor is mice 3.15's, so that the two agree
    complete = np.minimum(df_complete, 1e100)
    df = 1 / (floored**2 / (m - 1) + (complete + 3) / (complete + 1) / complete / (1 - floored))
    df = np.maximum(df, least_df)
    more = {
        "share": share,
        "fmi": share + (1 - share) * 2 / (df + 3),
        "monte_carlo_error": np.sqrt(between / m),
    }
    return t_inference(estimates.mean(axis=0), np.sqrt(total), df, confidence, **more)


def combine(
    estimates: Floats, variances: Floats, df_complete: ArrayLike, confidence: float, least_df: float = 0
) -> Inference:
    """`pool`, or the ordinary inference if there is only one data set."""
    if len(estimates) == 1:
        return t_inference(estimates[0], np.sqrt(variances[0]), df_complete, confidence)
    return pool(estimates, variances, df_complete, confidence, least_df)


def contrast_names(arms: Sequence[str]) -> list[str]:
    """Each arm against the reference, which is the first."""
    return [f"{arm} vs {arms[0]}" for arm in arms[1:]]


def with_adjusted_p(rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` with Holm's and Benjamini and Hochberg's adjustments, over every row that has a p-value."""
    # statsmodels' multipletests runs the garbage collector, which costs more than most of our fits.
    p, rank = rows.p_value.to_numpy(float), np.arange(1, rows.p_value.count() + 1)
    order = np.argsort(p)[: len(rank)]  # NaN sorts last
    holm, bh = np.full((2, len(p)), np.nan)
    holm[order] = np.maximum.accumulate(p[order] * rank[::-1]).clip(max=1)
    bh[order[::-1]] = np.minimum.accumulate((p[order] * len(rank) / rank)[::-1])
    return rows.assign(holm=holm, bh=bh)
