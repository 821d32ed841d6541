"""Each row's time as a number, from durations, labels, dates and clock times."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.files.cells import readings, tidy
from trialgaps.read import names, times
from trialgaps.read.facts import determines
from trialgaps.read.roles import Role
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial


class Time(Role):
    def suits(self, trial: Trial, column: str) -> bool:
        series = trial.level("subject", "period")
        return not trial.has("subject") or not determines(series, trial.table.level(column))


def read(trial: AnyTrial) -> AnyTrial:
    """Times in one unit: hours, if another column gives some in minutes and some in hours or days."""
    table, time = trial.table, numbers_in(trial.table, trial.column("time"))
    if np.isnan(time).all():
        raise table.ask("time", f"column {trial.roles['time']!r} is empty, so it gives no times.")
    if not (column := mixed_units(trial)):
        return replace(trial, time=time)
    days = np.where(table.cells[column].str.casefold() == "m", 1 / 1440, _in_days(table, column))
    table.refuse(np.isnan(days) & (time != 0) & ~np.isnan(time), column, "which is not a unit of time.")
    why = "It holds more than one unit, so all times were converted to hours."
    return replace(trial.use(column, "Unit of time", why), time=(time * 24 * np.nan_to_num(days)).round(9))


def mixed_units(trial: Trial) -> str | None:
    """The free column that gives the times' units, if they differ from row to row."""
    own = re.escape(names.stem(trial.column("time")))
    found = names.called(trial.table.free, f"(?:{own}|time|t)?(?:units?|u)")
    return next((c for c in found if pd.Series(_in_days(trial.table, c)).nunique() > 1), None)


def _in_days(table: Table, column: str) -> Floats:
    return table[column].each(lambda cell: times.DAYS.get(cell.casefold().rstrip("."), np.nan), float)


def numbers_in(table: Table, column: str) -> Floats:
    cells = table.cells[column]
    labels = table[column].entries
    if labels and all(times.hours(label) is not None or readings(label)[0] is not None for label in labels):
        hours = {label: times.hours(label) for label in labels}
        if any(value is not None for value in hours.values()):
            return cells.map({k: readings(k)[0] if v is None else v for k, v in hours.items()}).to_numpy(
                float
            )
    if labels and all(readings(tidy(label)) == (None, None) for label in labels):
        if (days := times.days_of(labels)) is not None:
            found: Floats | None = (days - np.floor(days.min())) * (24 if (days % 1).any() else 1)
        else:
            found = times.times_of(labels)
        if found is not None:
            return cells.map(dict(zip(labels, found.round(9), strict=True))).to_numpy(float)
    return table.numbers(column)
