"""Each sample's time since its dose, and its planned time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, listing, option
from trialgaps.files.cells import readings
from trialgaps.read import clock, event_rows, names, times
from trialgaps.read.problems import settled
from trialgaps.read.table import Table
from trialgaps.theophylline.read.names import spelt_out
from trialgaps.theophylline.read.trial import TheophyllineTrial

# NONMEM's date items, and the order of their fields.
_FIELDS = {"DATE": "mdy", "DAT1": "dmy", "DAT2": "ymd", "DAT3": "ydm"}


def read(trial: TheophyllineTrial) -> TheophyllineTrial:
    named = trial.roles.get("planned_time")
    trial = replace(trial, in_hours=bool(clock.mixed_units(trial)), planned_in=(named,) if named else ())
    trial = _with_dates(clock.read(trial))
    if names.is_called(trial.column("time"), "[a-z]{2}tptnum|atptn"):
        trial = _only_sorts(trial)
    return _with_planned(trial)


def _with_dates(trial: TheophyllineTrial) -> TheophyllineTrial:
    """Beside a date, a time of day becomes hours from the subject's first date."""
    table, column, time = trial.table, trial.column("time"), settled(trial.time)
    is_clock = bool(table.cells[column].str.fullmatch(r"\d\d?:\d\d(?::\d\d)?").any())
    dated = table.standard("(?:DATE|DAT[123])(?:=DROP|=SKIP)?")
    if not dated and (is_clock or np.nansum(time[event_rows.dose_rows(table)]) > 0):
        dated = next(iter(names.called(table.free, ".*date|day")), None)
    frame = pd.DataFrame({"who": trial.level("subject", "profile"), "time": time})
    if not dated or not (is_clock or event_rows.applies(table)) or (time > 24).any():
        if is_clock and (frame.groupby("who").time.diff() < 0).any() and (time < 24).all():
            raise trial.problem(
                f"column {column!r} holds times of day that pass midnight, and no column gives their dates."
                " Name a column of times since the dose with ",
                option("time", "COLUMN"),
                ".",
            )
        return trial
    frame["day"] = _days(table, dated)
    frame["day"] -= frame.groupby("who").day.transform("min")
    # Times that already run on from one date to the next are no times of day.
    steps = frame.sort_values(["who", "day", "time"]).groupby("who").diff()
    restarts = (steps.time <= 0) & (steps.day > 0)
    if not (is_clock or restarts.any() or ((time < 24).all() and frame.groupby("who").time.min().min() > 0)):
        return trial
    trial = trial.use(dated, "Date", f"{column} is the time of day on that date.")
    return replace(trial, time=(24 * frame.day + frame.time).to_numpy())


def _days(table: Table, column: str) -> Floats:
    labels = table[column].entries
    order = _FIELDS.get(column.upper()[:4], "") if event_rows.applies(table) else ""  # else only ISO is plain

    def day(label: str) -> float:
        fields = re.findall(r"\d+", label)
        if len(fields[0]) == 4:
            own = "ydm" if order == "ydm" else "ymd"
        else:
            own = order if len(fields) == 3 or not order else "md"
        parts = {"y": 2001} | dict(zip(own, map(int, fields), strict=True))
        year = parts["y"] if parts["y"] > 99 else parts["y"] + (1900 if parts["y"] > 50 else 2000)
        return pd.Timestamp(year, parts["m"], parts["d"]).toordinal()

    if all(readings(label)[0] is not None for label in labels):
        return table.numbers(column)
    try:
        days = [day(label) for label in labels]
    except (ValueError, KeyError, IndexError):
        days = times.days_of(labels)  # type: ignore[assignment]
    if days is None:
        table.refuse(
            ~table[column].missing, column, "and its dates cannot be read. Write them as 2024-01-31."
        )
    return table.cells[column].map(dict(zip(labels, days, strict=True))).to_numpy(float)


def _only_sorts(trial: TheophyllineTrial) -> TheophyllineTrial:
    """CDISC's time point number is there for sorting. Its label says whether it is also the time."""
    table, column, numbers = trial.table, trial.column("time"), settled(trial.time)
    if trial.settings["time"] != AUTO:
        return trial
    if label := table.standard(re.sub("(?:NUM|N)$", "", column.upper())):
        texts = [text for text in table[label].distinct if text]
        found = times.moments(texts)
        if all(own.spans or own.early is not None for own in found):
            hours = table.cells[label].map({t: 24 * own.days for t, own in zip(texts, found, strict=True)})
            hours = hours.to_numpy(float).round(6)
            trial = trial.use(label, "Planned time", f"Its labels say what the numbers in {column} mean.")
            trial = replace(trial, planned_in=(*trial.planned_in, label))
            if np.allclose(hours[hours > 0], numbers[hours > 0], atol=0.02):
                return trial
            trial.note(
                "Times",
                f"The numbers in {column} only put the samples in order, so the times in hours were read from"
                f" the labels in {label}.",
            )
            return replace(trial.state(time=None), time=hours)
    advice = Message(
        "Name a column of times with ",
        option("time", "COLUMN"),
        ", or confirm with ",
        option("time", column),
        ".",
    )
    if times.counts_up(numbers[numbers > 0]) or (numbers[~np.isnan(numbers)] % 1 == 0).all():
        raise trial.problem(
            f"column {column!r} only numbers the samples, and no column gives their times. ", advice
        )
    trial.warn(
        f"{column} is taken as the time since the dose, but in CDISC files that column may only put the"
        " samples in order. ",
        advice,
    )
    return trial


def _with_planned(trial: TheophyllineTrial) -> TheophyllineTrial:
    """The planned times say which samples are missing, and stand in where there is no actual time."""
    table, column, who = trial.table, trial.column("time"), trial.level("subject", "profile")
    named, time = trial.roles.get("planned_time"), settled(trial.time)
    likely = names.called(table.free, f"{spelt_out(names.PLANNED_TIME)}|[a-z]{{2}}(?:tptnum|eltm)|atptn")
    likely.sort(key=lambda other: other[1:3].upper() != column[1:3].upper())
    for other in [named] if named else likely if trial.settings["planned_time"] == AUTO else ():
        is_text = table[other].is_text and (named or other.upper().endswith("ELTM"))
        plan = clock.numbers_in(table, other) if named or is_text else table[other].as_numbers
        rows = ~np.isnan(plan + time) & ~event_rows.dose_rows(table)
        apart = pd.Series(np.where(rows, time - plan, np.nan))
        start = apart.groupby(who).transform("median").fillna(0).to_numpy()
        span = float(np.ptp(plan[rows])) if rows.any() else 0
        start = np.where(np.abs(start) > 0.2 * span, start, 0)  # one counts from an earlier moment
        if (
            span
            and min(np.quantile(np.abs(own)[rows], 0.7) for own in (apart - start, _wrapped(apart, span)))
            < (0.1 if named else 0.02) * span
        ):
            trial = trial.use(
                other, "Planned time", f"Its name suggests it, and its times are close to those in {column}."
            )
            if (lacking := np.isnan(time) & ~np.isnan(plan)).any():
                trial.note(
                    "Times", f"Used the planned time for {count(lacking.sum(), 'row')} with no {column}."
                )
            trial = trial.state(planned_time=other).with_role("planned_time", other)
            return replace(
                trial,
                time=np.where(lacking, plan + start, time),
                planned=plan,
                planned_in=(*trial.planned_in, other),
            )
    if named:
        raise trial.problem(
            f"the planned times in {named!r} are not close to the times in {column!r}. Check that both are in"
            " the same unit."
        )
    return trial


def _wrapped(apart: pd.Series, span: float) -> pd.Series:
    """Differences less whole days, which come of one column counting from the dose of an earlier period."""
    return apart.where(apart.abs() < span, (apart + 12) % 24 - 12)


def refuse_several_doses(trial: TheophyllineTrial) -> TheophyllineTrial:
    """AFRLT counts from the first dose and ARRLT from the latest, so their difference names the dose."""
    table = trial.table
    first, latest = table.standard("AFRLT"), table.standard("ARRLT")
    if first and latest and trial.roles.get("time") == latest:
        trial = trial.use(
            first,
            "Not used",
            f"It counts time from the first dose. {latest}, which counts from the latest dose, is used"
            " instead.",
        )
        offset = pd.Series(table[first].as_numbers - table[latest].as_numbers).groupby(
            trial.level("subject", "profile")
        )
        if (offset.max() - offset.min() > 0.5).any():
            which = table.standard("ATPTREF") or table.standard("APERIOD") or table.standard("AVISIT")
            labels = table[which].distinct if which else ["value"]
            held = f" {which} holds {listing(labels, 6)}." if which else ""
            one = f"{which or 'COLUMN'}={labels[0]}"
            raise trial.problem(
                f"{first} and {latest} show that a subject's samples follow several doses.{held} Name the"
                " column that gives each dose a curve of its own, as in ",
                option("profile", which or "COLUMN"),
                ". Or keep one dose, as in ",
                option("where", one),
                ".",
            )
    return trial
