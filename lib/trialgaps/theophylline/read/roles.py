"""The roles of a file of concentration curves."""

import re

import pandas as pd

from trialgaps.read import names, times
from trialgaps.read.clock import Time
from trialgaps.read.event_rows import dose_rows
from trialgaps.read.results import LLOQ, Outcome
from trialgaps.read.roles import Role
from trialgaps.read.status import STATUS
from trialgaps.read.subjects import SUBJECT
from trialgaps.read.trial import AnyTrial, Trial
from trialgaps.theophylline.read.names import spelt_out


class TimeSinceDose(Time):
    def by_values(self, trial: AnyTrial) -> AnyTrial:
        """A column that only numbers a curve's samples, or counts from an earlier dose, yields to another."""
        table, current = trial.table, trial.roles.get("time")
        if not current or not trial.has("subject"):
            return trial
        time = table[current].as_numbers
        counts = times.counts_up(time) and pd.Series(time).nunique() > 3
        for column in table.free:
            since_dose = re.fullmatch("tad|tsld|time(?:after|since)(?:last)?dose", names.stem(column))
            if since_dose and _is_shifted(trial, column):
                why = f"{column} is used instead, because it counts time from the dose."
                trial = trial.use(current, "Not used", why, instead=True)
                return self.take(trial, column, "Its name says that it counts time from the dose.")
            if counts and _rises_unevenly(trial, column):
                if not (since_dose or re.search(r"time|hour|hr|min|elapsed|\bh\b", names.words(column))):
                    raise table.ask(
                        "time",
                        f"{current!r} seems only to number the samples, and {column!r} may hold their real"
                        " times.",
                    )
                trial = trial.use(current, "Not used", "It only numbers the samples.", instead=True)
                why = f"It seems to hold the real times, while {current} only numbers the samples."
                return self.take(trial, column, why)
        return trial


def _is_shifted(trial: Trial, column: str) -> bool:
    """Whether a column is the time less a constant for each subject, with no dose row to say so."""
    offset = pd.Series(trial["time"].as_numbers - trial.table[column].as_numbers).round(2)
    own = offset.groupby(trial.level("subject"))
    return bool((own.nunique() == 1).all() and own.first().any() and not dose_rows(trial.table).any())


def _rises_unevenly(trial: Trial, column: str) -> bool:
    """Whether a column rises with the time in each subject, but in steps of its own."""
    frame = pd.DataFrame(
        {
            "who": trial.level("subject"),
            "time": trial["time"].as_numbers,
            "own": trial.table[column].as_numbers,
        }
    )
    known = frame.dropna().sort_values(["who", "time"])
    steps = known.groupby("who").diff().dropna()
    uneven = (steps.own / steps.time.clip(1e-9)).round(6).nunique() > 2 and (
        known.own - known.time
    ).abs().max() > 1
    return bool(len(known) > 0.7 * len(frame) and (steps.own > 0).mean() > 0.95 and uneven)


ROLES = (
    Outcome("outcome", spelt_out=spelt_out),
    SUBJECT,
    TimeSinceDose("time", spelt_out=spelt_out),
    Role("dose"),
    LLOQ,
    STATUS,
    Role("planned_time", "Planned time"),
)
