"""McGee and Bergasa: synthetic trials with its gaps, both its simulations, and an audit of Table 4."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from trialgaps.arrays import Flags, Floats, Integers, observed_mean
from trialgaps.gabapentin.design import Periods
from trialgaps.stats.simulation import numbered, published, simulate

PAPERS_TRIALS = 250
PERIODS = "Baseline", "Final"


@cache
def table1_gaps(per_arm: int | None = None) -> tuple[tuple[str, ...], Integers, Flags]:
    """Subjects, arms, and gaps as (HSA or VAS, subjects, 2, 48 hours), with exactly Table 1's counts.

    Scratching is recorded first and then stops. The itch score is also missing in sleep, hours 15 to 22.
    With `per_arm`, each arm's rows of the table are taken in turn until it has that many subjects.
    """
    percent = published("gabapentin", "table1").pivot(
        index=["subject", "group"], columns=["variable", "period"], values="pct_missing"
    )
    lost = np.round(percent.to_numpy().reshape(-1, 2, 2).swapaxes(0, 1) * 0.48)[..., None]
    hours = np.arange(48)
    asleep = (hours % 24 >= 14) & (hours % 24 < 22)
    turn = np.array([hours[::-1], np.lexsort([-hours, ~asleep]).argsort()])  # the order in which hours go
    subjects, groups = zip(*percent.index, strict=True)
    arm, gaps = (np.array(groups) == "gabapentin").astype(int), turn[:, None, None] < lost
    if per_arm is None:
        return tuple(map(str, subjects)), arm, gaps
    rows = np.concatenate([np.resize(np.flatnonzero(arm == k), per_arm) for k in range(2)])
    return numbered(len(rows)), arm[rows], gaps[:, rows]


def autoregressive(rng: np.random.Generator, shape: tuple[int, ...], phi: float) -> Floats:
    """Stationary AR(1) series of variance one, along the last axis."""
    series = rng.standard_normal(shape)
    for t in range(1, shape[-1]):
        series[..., t] = phi * series[..., t - 1] + np.sqrt(1 - phi**2) * series[..., t]
    return series


def synthetic_trial(
    rng: np.random.Generator,
    effect: float,
    hours: int = 24,
    gaps: bool = True,
    per_arm: int | None = None,
    phi: float = 0.5,
) -> Periods:
    """Skewed counts, about 27% zeros, AR(1) `phi`. Treatment multiplies the final period by exp(effect)."""
    subjects, arm, missing = table1_gaps(per_arm)
    shape = (len(subjects), 2, hours)
    level = rng.normal(0, 0.4, (shape[0], 1, 1)) + rng.normal(0, 0.35, (*shape[:2], 1))
    urge = autoregressive(rng, shape, phi)
    value = (
        6
        * np.exp(level + effect * arm[:, None, None] * [[0], [1]])
        * np.maximum(np.exp(0.8 * urge) - 0.61, 0)
    )
    itch = np.clip(4 + 2.5 * level + 0.9 * urge + rng.normal(0, 1.2, shape), 0, 10)
    if gaps:
        value, itch = np.where(missing[..., :hours], np.nan, [value, itch])
    return Periods(subjects, ("Placebo", "Gabapentin"), PERIODS, np.arange(1.0, hours + 1), arm, value, itch)


def rhythm_trial(rng: np.random.Generator, effect: float, per_arm: int = 30, gaps: bool = True) -> Periods:
    """Not the paper's: a trial with a rhythm of amplitude 0.6 in logs that peaks in hours 0 to 7.

    Those hours are lost in 60% of the treated arm's final series, and in 10% of the rest.
    """
    n = 2 * per_arm
    hours, arm = np.arange(24.0), np.arange(n) % 2
    treated = arm[:, None, None] * np.array([[0], [1]])
    level = 2 + rng.normal(0, 0.3, (n, 1, 1)) + rng.normal(0, 0.15, (n, 2, 1)) + effect * treated
    value = np.exp(level + 0.6 * np.cos(2 * np.pi * (hours - 3.5) / 24) + rng.normal(0, 0.4, (n, 2, 24)))
    lost = (rng.random(treated.shape) < 0.1 + 0.5 * treated) & (hours < 8) & gaps
    return Periods(numbered(n), ("Placebo", "Active"), PERIODS, hours, arm, np.where(lost, np.nan, value))


def yule_walker(series: Floats) -> tuple[Integers, Floats, Floats]:
    """R's ar() along the last axis: the order by AIC, its first coefficient, and the lag-one correlation."""
    n = series.shape[-1]
    most = min(n - 1, int(10 * np.log10(n)))
    x = series - series.mean(axis=-1, keepdims=True)
    r = np.stack([(x[..., lag:] * x[..., : n - lag]).sum(axis=-1) for lag in range(most + 1)], axis=-1)
    r /= r[..., :1]
    phi, variance = np.zeros((*r.shape[:-1], 0)), np.ones(r.shape[:-1])
    aic, first = [0 * variance], [0 * variance]
    for k in range(1, most + 1):  # Durbin and Levinson's recursion
        last = (r[..., k] - (phi * r[..., k - 1 : 0 : -1]).sum(axis=-1)) / variance
        phi = np.concatenate([phi - last[..., None] * phi[..., ::-1], last[..., None]], axis=-1)
        variance = variance * (1 - last**2)
        aic.append(n * np.log(variance) + 2 * k)
        first.append(phi[..., 0])
    order = np.argmin(aic, axis=0)
    return order, np.take_along_axis(np.array(first), order[None], axis=0)[0], r[..., 1]


def outlier_study(
    phi: float, k: float, outliers: int, trials: int, seed: int, hours: int = 24
) -> pd.DataFrame:
    """Table 2, read plainly: series of mean 1 and unit innovations; outliers are k times the mean."""

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        series = 1 + autoregressive(rng, (n, hours), phi) / np.sqrt(1 - phi**2)
        places = rng.random((n, hours)).argsort(axis=1)[:, :outliers]
        np.put_along_axis(series, places, k * series.mean(axis=1, keepdims=True), axis=1)
        order, first, _ = yule_walker(series)
        return pd.DataFrame(
            {"pct_correct_order": 100.0 * (order == 1), "estimated_phi": first, "mse": (first - phi) ** 2}
        )

    return simulate(run, trials, seed, 5000)


def effect_study(
    effect: float,
    rho: float,
    reading: str,
    trials: int,
    seed: int,
    subjects: int = 15,
    hours: int = 24,
    lost: int | None = None,
) -> pd.DataFrame:
    """Table 3: each trial's mean imputed change over its subjects, and their mean squared error.

    "fitted": 8 of 24 values are lost, and each of three donor series is itself correlated with the
    recipient's. "literal": 12 are lost, and donors are the other subjects nearest on a correlated
    auxiliary series. "noisy" is "literal" with the paper's N(0, 29) noise. `lost` overrides the 8 or 12.
    """
    if lost is None:
        lost = 8 if reading == "fitted" else 12

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        before, after = rng.standard_normal((2, n, subjects, hours))
        gaps = rng.random(after.shape).argsort(axis=2) < lost
        related = rho * after + np.sqrt(1 - rho**2) * rng.standard_normal((3, *after.shape))
        donated = related
        if reading != "fitted":
            apart = np.array([squareform(pdist(series, "cityblock")) for series in related[0]])
            donated = after[np.arange(n)[:, None], np.moveaxis(apart.argsort(axis=2)[..., 1:4], 2, 0)]
        shift = observed_mean(np.where(gaps, np.nan, after)) - donated.mean(axis=3)
        noise = rng.normal(0, np.sqrt(29) * (reading == "noisy"), donated.shape)
        filled = np.where(gaps, donated + shift[..., None] + noise, after)
        error = filled.mean(axis=(0, 3)) - before.mean(axis=2)
        return pd.DataFrame({"imputed_effect": effect + error.mean(axis=1), "mse": (error**2).mean(axis=1)})

    return simulate(run, trials, seed, max(250 * 15**2 // subjects**2, 1))  # memory goes as the pairs


def agrees(run: pd.Series, printed: float) -> bool:
    """Whether our mean is within 3 SEs of a printed one, counting the chance in the paper's own trials."""
    return abs(run.mean() - printed) <= 3 * run.std() * np.sqrt(1 / PAPERS_TRIALS + 1 / len(run))


def audit_table4() -> pd.Series:
    """The residual mean square that the printed F values imply, and Group tested against subjects."""
    table = published("gabapentin", "table4").set_index("effect")
    f = table.mean_square["Group"] / table.mean_square["Subject (Group)"]
    df = table.df["Subject (Group)"]
    return pd.Series(
        {"residual": (table.mean_square / table.f_value).mean(), "f": f, "p": stats.f.sf(f, 1, df), "df": df}
    )
