"""McGee and Bergasa: a synthetic trial with its gaps, both its simulations, and its open questions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from trialgaps.arrays import Flags, Floats, Integers, observed_mean
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.model.hotdeck import nearest_neighbour, without
from trialgaps.gabapentin.model.methods import analyse_periods
from trialgaps.stats.simulation import each_trial, published, simulate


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
    return tuple(str(i + 1) for i in range(len(rows))), arm[rows], gaps[:, rows]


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
    return Periods(
        subjects,
        ("Placebo", "Gabapentin"),
        ("Baseline", "Final"),
        np.arange(1.0, hours + 1),
        arm,
        value,
        itch,
    )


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
    subjects = tuple(str(i + 1) for i in range(n))
    return Periods(
        subjects, ("Placebo", "Active"), ("Baseline", "Final"), hours, arm, np.where(lost, np.nan, value)
    )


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


def beside(
    printed: pd.DataFrame, runs: list[pd.DataFrame], places: dict[str, int]
) -> tuple[pd.DataFrame, int]:
    """Cells as printed / ours (SE), and how many are within 3 SEs, counting the paper's 250 trials too."""
    rows, agreeing = [], 0
    for (_, theirs), run in zip(printed.iterrows(), runs, strict=True):
        row = {}
        for name, digits in places.items():
            ours, agrees = run[name].mean(), False
            if not np.isnan(theirs[name]):
                agrees = abs(ours - theirs[name]) <= 3 * run[name].std() * np.sqrt(1 / 250 + 1 / len(run))
            text = "none" if np.isnan(theirs[name]) else f"{theirs[name]:g}"
            star = "*" * (not agrees and text != "none")
            row[name] = f"{text} / {ours:z.{digits}f} ({run[name].sem():.{digits}f}){star}".replace("-", "−")
            agreeing += bool(agrees)
        rows.append(row)
    return pd.DataFrame(rows), agreeing


def audit_table4() -> pd.Series:
    """The residual mean square that the printed F values imply, and Group tested against subjects."""
    table = published("gabapentin", "table4").set_index("effect")
    f = table.mean_square["Group"] / table.mean_square["Subject (Group)"]
    df = table.df["Subject (Group)"]
    return pd.Series(
        {"residual": (table.mean_square / table.f_value).mean(), "f": f, "p": stats.f.sf(f, 1, df), "df": df}
    )


def validity_study(
    effect: float,
    trials: int,
    seed: int,
    threshold: float | None = None,
    make: Callable[[np.random.Generator, float], Periods] = synthetic_trial,
) -> pd.DataFrame:
    """Each method's estimate and 95% interval in synthetic trials, by default with Table 1's gaps."""

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        rows = [
            (method, found.estimate[0], found.lower[0], found.upper[0])
            for _ in range(n)
            for method, found in analyse_periods(make(rng, effect), 3, threshold, 0.95, rng).estimates.items()
        ]
        return pd.DataFrame(rows, columns=["method", "estimate", "lower", "upper"])

    frame = simulate(run, trials, seed)
    return frame.assign(
        rejects=(frame.lower > 0) | (frame.upper < 0),
        covers=(frame.lower <= effect) & (effect <= frame.upper),
    )


def pattern_study(
    in_runs: bool,
    noise: bool,
    trials: int,
    seed: int,
    hours: int = 24,
    lost: int = 8,
    per_arm: int | None = None,
    phi: float = 0.5,
) -> pd.DataFrame:
    """Half the subjects lose `lost` of their final hours, scattered or in one run.

    Per trial, over those subjects: the lag-one correlation before and after the hot deck, and the squared
    error of the log mean from the hot deck and from the observed hours alone.
    """

    def trial(rng: np.random.Generator) -> dict[str, float]:
        whole = synthetic_trial(rng, 0, hours, False, per_arm, phi)
        who = np.arange(len(whole.arm)) % 4 < 2
        start = rng.integers(hours - lost + 1, size=(who.sum(), 1))
        turn = np.arange(hours) - start if in_runs else rng.random((who.sum(), hours)).argsort(axis=1)
        gaps = np.zeros(whole.value.shape, dtype=bool)
        gaps[who, 1] = (turn >= 0) & (turn < lost)
        gappy = without(whole, gaps)
        truth, filled = whole.value[who, 1], nearest_neighbour(gappy, 3, rng, noise).completed[:, who, 1]
        errors = np.log1p([filled.mean(axis=(0, 2)), observed_mean(gappy.value[who, 1])]) - np.log1p(
            truth.mean(axis=1)
        )
        lag = [
            yule_walker(series + 1e-9 * np.arange(hours))[2].mean() for series in (truth, filled)
        ]  # none is constant
        return dict(
            zip(("before", "after", "hot_deck", "observed"), [*lag, *(errors**2).mean(axis=1)], strict=True)
        )

    return each_trial(trial, trials, seed, 250)


def double_imputation_study(
    rounds: int, trials: int, seed: int, hours: int = 24, per_arm: int | None = None, phi: float = 0.5
) -> pd.DataFrame:
    """Fill the auxiliary series from the completed outcome, choose donors again, and repeat.

    Per trial and round, the mean squared error of the imputed hours and of their period means.
    """

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        whole = synthetic_trial(rng, 0, hours, False, per_arm, phi)
        missing = table1_gaps(per_arm)[2][..., :hours]
        assert whole.auxiliary is not None
        value, itch = np.where(missing, np.nan, [whole.value, whole.auxiliary])
        current, rows = replace(whole, value=value, auxiliary=itch), []
        for done in range(rounds + 1):
            filled = nearest_neighbour(current, 3, rng, noise=False).completed.mean(axis=0)
            error = np.log1p(filled.mean(axis=2)) - np.log1p(whole.value.mean(axis=2))
            rows.append(
                {
                    "round": done,
                    "hours": ((filled - whole.value)[missing[0]] ** 2).mean(),
                    "means": (error[missing[0].any(axis=2)] ** 2).mean(),
                }
            )
            reverse = nearest_neighbour(replace(whole, value=itch, auxiliary=filled), 3, rng, noise=False)
            current = replace(current, auxiliary=reverse.completed.mean(axis=0))
        return rows

    return simulate(lambda rng, n: pd.DataFrame(row for _ in range(n) for row in trial(rng)), trials, seed)
