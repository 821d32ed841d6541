"""One grid of times for series that were measured on different days, or at different minutes."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.errors import agree, count, option
from trialgaps.read.problems import settled
from trialgaps.read.trial import Trial

_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720]) / 60  # each divides a day


def within_period(found: Trial, subject: Integers, period: Integers) -> tuple[Floats, bool]:
    """Each row's time within its period, and whether that is other than the file's."""
    if not found.has("time"):
        found.note(
            "Times",
            "There is no time column, so each value is taken to be the subject's mean for that period.",
        )
        return np.zeros(len(subject)), False
    time, column, series = pd.Series(settled(found.time)), found.roles["time"], 2 * subject + period
    found.table.refuse(time.isna(), column, "but every row needs a time.")
    longest = np.bincount(series).max()
    if _shared(time, period) and time.nunique() <= 2 * longest:
        return time.to_numpy(), False
    step = time.sort_values().groupby(series[time.sort_values().index]).diff().median()
    if found.text("time").str.contains(r"\d:\d\d").any() and (time % 24).any():
        if step > 18:  # a reading a day
            time, step = time // 24, 1
        elif (hours := _by_the_clock(found, time, series, step)) is not None:
            return hours, True
    return _by_counting(found, time, series, step)


def _shared(time: pd.Series, period: Integers) -> bool:
    sizes = time.groupby(period).nunique()
    return bool(sizes.sum() - time.nunique() >= sizes.min() / 2)


def _by_the_clock(found: Trial, time: pd.Series, series: Integers, step: float) -> Floats | None:
    """Hours of the day, unless the series are short and start at all hours, as after a dose."""
    first = time.groupby(series).transform("min")
    span = (time.groupby(series).transform("max") - first).median()
    starts = first.groupby(series).first() % 24
    if span < 12 and not ((starts - starts.median()).abs() <= step).mean() > 0.5:
        return None
    step = _STEPS[np.abs(np.log(_STEPS / np.nan_to_num(step, nan=1))).argmin()]
    hours = _snapped(time - first // 24 * 24, step)
    days = span > 36
    by = "the hours since midnight on each series' first day" if days else "the hour of the day"
    found.note(
        "Times",
        f"Readings were matched across subjects and periods by {by}, in steps of"
        f" {count(round(60 * step), 'minute')}.",
    )
    return (hours if days else hours % 24).round(4)


def _snapped(time: pd.Series, step: float) -> Floats:
    """The nearest step of a grid that the times cluster about; or, if they do not, the step before."""
    phase = np.exp(2j * np.pi * time.to_numpy() / step).mean()
    if abs(phase) < 0.5:
        return (time.to_numpy() / step + 1e-6) // 1 * step
    shift = np.angle(phase) / 2 / np.pi
    return (np.round(time.to_numpy() / step - shift) + np.floor(shift + 0.25)) * step


def _by_counting(found: Trial, time: pd.Series, series: Integers, step: float) -> tuple[Floats, bool]:
    """A diary counts study days or dates, so that its periods, or even its subjects, share no time."""
    column, period, longest = found.roles["time"], series % 2, np.bincount(series).max()
    own = time.groupby(series)
    by_series = (time - own.transform("min")).round(6)
    apart = own.min().std() > (own.max() - own.min()).median() / 2
    if (rounded := by_series.nunique() > 2 * longest) and step > 0:  # actual times, a little off their plan
        step = float(f"{step:.1g}") if abs(float(f"{step:.1g}") / step - 1) < 0.15 else float(f"{step:.2g}")
        by_series, time = (pd.Series(_snapped(own, step).round(6)) for own in (by_series, time))
        found.note(
            "Times",
            f"Rounded {column} to steps of {step:g}, so that readings can be matched across subjects and"
            " periods.",
        )
    if by_series.nunique() < 0.6 * time.groupby(period).nunique().max() and (apart or not rounded):
        found.note(
            "Times",
            f"Subjects share few values of {column}, so time is counted from each subject's own first row in"
            " each period.",
        )
        ends = by_series.groupby(series).max()
        usual = ends.groupby(ends.index % 2).transform("median")
        if short := int((ends < usual - step / 2).sum()):
            found.warn(
                "Time is counted from the first row of each series (one subject's readings in one period),"
                f" and {short:,} series {agree(short, 'is', 'are')} shorter than usual. If the first readings"
                " were the ones lost, the rest are matched to the wrong times. Give those readings rows with"
                " no value, or name a column of planned times with ",
                option("time", "COLUMN"),
                ".",
            )
        return by_series.to_numpy() + 1, True
    if not _shared(time, period):
        found.note(
            "Times",
            f"The two periods share few values of {column}, so they were matched in order: the first time in"
            " one period with the first in the other, and so on.",
        )
        return time.groupby(period).rank(method="dense").to_numpy(), True
    return time.to_numpy(), rounded
