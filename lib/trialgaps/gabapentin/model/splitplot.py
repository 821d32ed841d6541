"""Two periods and several arms: the mixed model on period means, and the split-plot analysis of variance."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from trialgaps.arrays import Flags, Floats, Integers, observed_mean
from trialgaps.brief import frozen
from trialgaps.gabapentin.design import Periods
from trialgaps.stats.covariance import independent_effects
from trialgaps.stats.mixed import MixedFit, fit_mixed
from trialgaps.stats.numerics import indicators, positive_or_nan


@frozen
class Scale:
    """Period means on the analysis scale. Under the log, `offset` is added if an observed mean is zero."""

    log: bool
    offset: float
    floor: float  # the least that a completed mean may be: half the smallest positive observed one

    @classmethod
    def of(cls, trial: Periods) -> "Scale":
        means = observed_mean(trial.value)
        floor = float(np.min(means, where=means > 0, initial=np.inf)) / 2
        return cls(trial.log, floor if trial.log and (means == 0).any() else 0.0, floor)

    def __call__(self, values: Floats) -> Floats:
        means = observed_mean(values)
        return np.log(np.maximum(means + self.offset, self.floor)) if self.log else means


def period_terms(arm: Integers, period: Integers) -> Floats:
    """An intercept, the arms but the reference, the period, and their interactions."""
    arms = np.eye(arm.max() + 1)[arm, 1:]
    return np.column_stack([np.ones(len(arm)), arms, period, arms * period[:, None]])


def fit_periods(arm: Integers, y: Floats) -> MixedFit:
    """Fit arm, period, their interaction and a subject intercept to y, which is (subjects, 2, ...)."""
    seen = ~np.isnan(y)
    subject, period = np.nonzero(seen)[:2]
    x = period_terms(arm[subject], period)
    return fit_mixed(y[seen], x, subject, independent_effects(x[:, :1]))


def interactions(fit: MixedFit) -> tuple[Floats, Floats, Floats]:
    """Each arm's change less the reference's, with Kenward-Roger SE and df."""
    size = len(fit.fixed)
    return fit.contrasts(np.eye(size)[size // 2 + 1 :], kenward_roger=True)


def change_scores(arm: Integers, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The split-plot interaction, from subjects with both periods: its estimate, variance and df.

    y is (..., subjects, 2). An arm with no such subject gives NaN.
    """
    change = y[..., 1] - y[..., 0]
    member = indicators(arm) * ~np.isnan(change)[..., None]
    n = member.sum(axis=-2)
    n = positive_or_nan(n)
    means = (member * np.nan_to_num(change)[..., None]).sum(axis=-2) / n
    df = np.nansum(n - 1, axis=-1, keepdims=True)
    df = positive_or_nan(df)
    variance = np.nansum((change - means[..., arm]) ** 2, axis=-1, keepdims=True) / df
    return means[..., 1:] - means[..., :1], variance * (1 / n[..., 1:] + 1 / n[..., :1]), df


def split_plot(arm: Integers, y: Floats) -> pd.DataFrame:
    """Sequential sums of squares for subjects with both periods. Group is tested both ways."""
    both = ~np.isnan(y).any(axis=1)
    frame = pd.DataFrame({"level": y[both].mean(axis=1), "change": y[both, 1] - y[both, 0]})
    fitted = frame.groupby(arm[both]).transform("mean")
    n, arms = both.sum(), len(np.unique(arm[both]))
    between, within = ((fitted - frame.mean()) ** 2).sum(), ((frame - fitted) ** 2).sum()
    table = pd.DataFrame(
        {
            "df": [arms - 1, n - arms, 1, arms - 1, n - arms],
            "ss": [
                2 * between.level,
                2 * within.level,
                n * frame.change.mean() ** 2 / 2,
                between.change / 2,
                within.change / 2,
            ],
        },
        ["Group", "Subject (Group)", "Period", "Group × Period", "Residual"],
    )
    table["ms"] = table.ss / table.df
    table["f"] = (table.ms / table.ms["Residual"]).drop("Residual")
    table["p"] = fdtrc(table.df, n - arms, table.f)
    table.loc["Group", "f_subject"] = table.ms["Group"] / table.ms["Subject (Group)"]
    return table.assign(p_subject=fdtrc(table.df, n - arms, table.f_subject))


def outliers(trial: Periods, threshold: float) -> Flags:
    """Values whose studentised residual, from the mixed model on the single values, is beyond `threshold`."""
    flagged = np.zeros(trial.value.shape, dtype=bool)
    flagged[~trial.gaps] = np.abs(fit_periods(trial.arm, trial.value).studentised) > threshold
    return flagged
