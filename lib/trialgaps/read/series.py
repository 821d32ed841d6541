"""A table of measurements in two periods becomes checked `Periods`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.catalogue import AUTO
from trialgaps.designs import Periods
from trialgaps.errors import InputError, listing
from trialgaps.limits import check_size
from trialgaps.read import trial
from trialgaps.read.cells import bare
from trialgaps.read.standards import refuse_mixes
from trialgaps.read.table import Table
from trialgaps.read.times import BEFORE, elapsed, make_long, times_of


@dataclass(frozen=True)
class PeriodStudy:
    table: Table
    recorded: Periods  # every time in the file
    trial: Periods  # up to max_time
    rows: Integers  # (subjects, 2, times of the trial): positions in the table
    values: Floats  # the outcome column as it was read
    threshold: float | None  # for outliers, in studentised residuals


def load(table: Table, settings: Mapping[str, Any]) -> PeriodStudy:
    table.assign(settings, "subject group", "period")
    make_long(table, settings, "time" if "period" in table.roles else "period", ("outcome", "auxiliary"))
    table.assign(settings, "period outcome", "time auxiliary")
    refuse_mixes(table)
    roles = table.roles
    subjects, subject = table.labels(roles["subject"])
    arms, arm = trial.read_arms(table, settings["reference"])
    arm = trial.per_subject(table, subject, arm, roles["group"])
    periods, period = _periods(table, settings["baseline_period"])
    time = elapsed(table) if "time" in roles else np.zeros(len(subject))
    if "time" in roles:
        table.refuse(np.isnan(time), roles["time"], "but every row needs a time.")
    else:
        table.note("With no time column, each value is taken to be a period's mean.")
    trial.refuse_duplicates(
        table, [r for r in ("subject", "period", "time") if r in roles], (subject, period, time)
    )
    times, first, slot = np.unique(time, return_index=True, return_inverse=True)
    check_size(table.name, "times for one subject", len(times))
    shape = (len(subjects), 2, len(times))
    check_size(table.name, "rows", int(np.prod(shape)))
    check_size(table.name, "imputations × values", int(np.prod(shape)) * settings["imputations"])

    rows = np.full(shape, -1)
    rows[subject, period, slot] = np.arange(len(subject))
    who, which, when = np.nonzero(rows < 0)
    rows[who, which, when] = len(subject) + np.arange(len(who))
    keys = {roles["period"]: np.array(periods)[which]}
    if "time" in roles:
        keys[roles["time"]] = table.cells[roles["time"]].to_numpy()[first][when]
    measures = [roles[role] for role in ("outcome", "auxiliary") if role in roles]
    table.add_rows(np.unique(subject, return_index=True)[1][who], keys, measures)
    values = table.numbers(roles["outcome"])
    auxiliary = table.numbers(roles["auxiliary"])[rows] if "auxiliary" in roles else None
    log = settings["transform"] != "none"
    if log:
        table.refuse(values < 0, roles["outcome"], "but means are analysed as logs. Add -p transform=none.")
    recorded = Periods(subjects, arms, periods, times, arm, values[rows], auxiliary, log)

    kept = times <= (np.inf if settings["max_time"] in (AUTO, None) else settings["max_time"])
    if not kept.any():
        raise InputError(f"max_time is {settings['max_time']:g}, but the first time is {times[0]:g}.")
    if not kept.all():
        table.note(
            f"Cut the series at time {times[kept][-1]:g}, which leaves out"
            f" {(~np.isnan(recorded.value[..., ~kept])).sum():,} measured values."
        )
    design = Periods(
        subjects,
        arms,
        periods,
        times[kept],
        arm,
        recorded.value[..., kept],
        None if auxiliary is None else auxiliary[..., kept],
        log,
    )
    _check_enough(table, design)
    asked = settings["outliers"]
    threshold = 3.0 if asked is True else None if isinstance(asked, str) or not asked else float(asked)
    return PeriodStudy(table, recorded, design, rows[..., kept], values, threshold)


def _periods(table: Table, baseline: str) -> tuple[tuple[str, ...], Integers]:
    column = table.roles["period"]
    labels, period = table.labels(column)
    if len(labels) != 2:
        raise InputError(
            f"{table.name}: column {column!r} holds {listing(map(repr, labels))}, but two periods are"
            f" needed.\nChoose them with -p where={column}=FIRST,{column}=SECOND."
        )
    named = [
        i
        for i, label in enumerate(labels)
        if any(word in BEFORE for word in map(bare, [label, *label.replace("_", " ").split()]))
    ]
    if baseline not in (AUTO, "") and (rows := table.holds(column, baseline)).any():
        first = period[rows][0]
    elif baseline in (AUTO, "") and len(named) == 1:
        first = named[0]
    elif baseline in (AUTO, "") and (times := times_of(labels)) is not None:
        first = times.argmin()
    else:
        raise InputError(
            f"{table.name}: which of {listing(map(repr, labels))} comes first? Add -p baseline_period=LABEL."
        )
    table.note(f"The baseline period is {labels[first]}.")
    return (labels[first], labels[1 - first]), (period != first).astype(int)


def _check_enough(table: Table, design: Periods) -> None:
    seen = (~np.isnan(design.value)).sum(axis=2) > 0
    for i, period in enumerate(design.periods):
        trial.refuse_small_arms(
            table,
            design.arms,
            np.bincount(design.arm, seen[:, i]).astype(int),
            f"subjects with a value in {period}",
        )
    means = np.nansum(design.value, axis=2)[seen] / (~np.isnan(design.value)).sum(axis=2)[seen]
    if np.ptp(means) == 0:
        raise InputError(f"{table.name}: every period has the same mean, so there is nothing to compare.")
