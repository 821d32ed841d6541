"""The gabapentin walkthrough's data, and the library's answers to check its calculations against."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.errors import InputError
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.lesson import paper
from trialgaps.gabapentin.lesson.paper import PERIODS
from trialgaps.gabapentin.lesson.results import NAMES
from trialgaps.gabapentin.model import rhythm
from trialgaps.gabapentin.model.hotdeck import nearest_neighbour
from trialgaps.gabapentin.model.methods import analyse_periods
from trialgaps.stats.pool import pool
from trialgaps.stats.simulation import numbered
from trialgaps.study import load_study


def _rows(trial: Periods, **series: Floats | None) -> pd.DataFrame:
    who, period, hour = np.indices(trial.value.shape).reshape(3, -1)
    design = {"subject": np.array(trial.subjects, int)[who], "arm": np.array(trial.arms)[trial.arm[who]]}
    design |= {"period": np.array(trial.periods)[period], "hour": hour + 1}
    return pd.DataFrame(design | {name: np.asarray(values).ravel() for name, values in series.items()})


def _trial(hourly: pd.DataFrame) -> Periods:
    wide = hourly.drop(columns="arm").pivot(index="subject", columns=["period", "hour"]).sort_index(axis=1)
    shape = len(wide), 2, hourly.hour.nunique()
    return Periods(
        tuple(map(str, wide.index)),
        ("Placebo", "Treated"),
        PERIODS,
        np.unique(hourly.hour).astype(float),
        (hourly.groupby("subject").arm.first() != "Placebo").to_numpy(int),
        wide["scratching"].to_numpy().reshape(shape),
        wide["itch"].to_numpy().reshape(shape) if "itch" in hourly else None,
    )


def itch_trial() -> pd.DataFrame:
    """Synthetic scratching and itch scores with the gaps of the paper's Table 1: a row for each hour."""
    trial = load_study("gabapentin", data="itch").recorded
    return _rows(trial, scratching=trial.value, itch=trial.auxiliary)


def rhythm_trial(seed: int) -> pd.DataFrame:
    """A synthetic trial of 100 an arm with a daily rhythm and no effect. `truth` has no gaps."""
    gappy, whole = (paper.rhythm_trial(np.random.default_rng(seed), 0, 100, gaps) for gaps in (True, False))
    return _rows(gappy, scratching=gappy.value, truth=whole.value)


def hot_deck(hourly: pd.DataFrame, sets: int, seed: int, noise: bool = True) -> list[pd.DataFrame]:
    """The library's completed sets, each with a row for a subject and a column for a period and hour."""
    trial = _trial(hourly)
    completed = nearest_neighbour(trial, sets, np.random.default_rng(seed), noise).completed
    subjects = pd.Index(np.unique(hourly.subject), name="subject")
    columns = pd.MultiIndex.from_product([trial.periods, np.unique(hourly.hour)], names=["period", "hour"])
    return [pd.DataFrame(one.reshape(len(subjects), -1), subjects, columns) for one in completed]


def analyse(hourly: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The library's log ratio by each method, with three sets, 95% intervals and no outliers deleted."""
    found = analyse_periods(_trial(hourly), 3, None, 0.95, np.random.default_rng(seed)).estimates
    rows = pd.concat([found[method].frame([name]) for method, name in NAMES.items()])
    return rows[["estimate", "se", "df", "lower", "upper", "p_value"]]


def adjusted_means(hourly: pd.DataFrame) -> pd.DataFrame:
    """The library's adjusted means, with each arm and period's rhythm taken from its own series alone."""
    trial = _trial(hourly)
    means, _, settled = rhythm.adjusted_means(trial, np.ones((1, len(trial.arm))), pull=0)
    if not settled:
        raise InputError("The rhythm did not converge: too few series share their hours.")
    return pd.DataFrame(means[0], pd.Index(np.unique(hourly.subject), name="subject"), trial.periods)


def _one_arm(value: list[list[float]], itch: list[list[float]] | None = None) -> Periods:
    """A few series as a trial, with the same values in both periods."""
    values, arm = np.stack([value, value], axis=1), np.zeros(len(value), int)
    hours = np.arange(1.0, values.shape[2] + 1)
    auxiliary = None if itch is None else np.stack([itch, itch], axis=1)
    return Periods(numbered(len(value)), ("Placebo",), PERIODS, hours, arm, values, auxiliary)


def expected(exercise: int, seed: int) -> float:
    """The library's answer to an exercise."""
    if exercise == 1:
        value: list[list[float]] = [[4, 6, 5, np.nan], [4, 6, 6, 4], [9, 12, 10, 17], [1, 0, 2, 1]]
        trial = _one_arm(value, [[3, 5, 4, 6], [6, 2, 7, 3], [3, 6, 4, 7], [8, 1, 7, 2]])
        return float(nearest_neighbour(trial, 1, np.random.default_rng(seed), False).completed[0, 0, 0, 3])
    if exercise == 2:
        return float(pool(np.array([0.42, 0.71, 0.55]), np.array([0.28, 0.30, 0.29]) ** 2, 13).se)
    if exercise == 3:
        trial = _trial(itch_trial().query("hour <= 24"))
        decks = (nearest_neighbour(trial, 30, np.random.default_rng(seed), noise) for noise in (True, False))
        noisy, quiet = (deck.completed[:, np.isnan(trial.value)].mean() for deck in decks)
        return float(noisy - quiet)
    if exercise == 4:
        trial = _one_arm([[np.nan, np.nan, 7, 5, 5, 7], [13, 11, 4, 2, 2, 4]])
        return float(rhythm.adjusted_means(replace(trial, log=False), np.ones((1, 2)), pull=0)[0][0, 0, 0])
    raise InputError(f"There are exercises 1 to 4, but no {exercise}.")
