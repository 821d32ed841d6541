"""A table of concentrations becomes checked `Curves`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.catalogue import AUTO
from trialgaps.designs import Curves
from trialgaps.errors import InputError, count, listing
from trialgaps.limits import check_size
from trialgaps.papers.deletions import delete_case
from trialgaps.read.censoring import read_bounds
from trialgaps.read.standards import hours, refuse_mixes
from trialgaps.read.table import Table
from trialgaps.read.times import elapsed, make_long
from trialgaps.read.trial import refuse_duplicates


@dataclass(frozen=True)
class CurveStudy:
    table: Table
    curves: Curves
    rows: Integers  # each entry's position in the table


def load(table: Table, settings: Mapping[str, Any]) -> CurveStudy:
    make_long(table, settings, "time")
    table.assign(settings, "subject time outcome", "dose lloq status")
    refuse_mixes(table)
    check_size(table.name, "concentration samples", len(table.cells))
    check_size(table.name, "imputations × values", len(table.cells) * settings["imputations"])
    outcome, when = table.roles["outcome"], table.roles["time"]
    if when.upper() == "PCELTM":
        table.cells[when] = table.cells[when].map(hours)
    if when.upper() == "PCTPTNUM":
        table.note(
            f"{when} is taken to be the time since the dose. If it only numbers the samples, name another"
            " column."
        )
    untimed = np.isnan(elapsed(table))
    table.refuse(untimed & ~table.is_missing(outcome), when, "but the row has a result.")
    table.leave_out(untimed, "with neither a time nor a result; give a planned time to have one imputed")
    (low,), (high,) = read_bounds(table, [outcome], settings)
    table.refuse(
        np.isfinite(low) & np.isinf(high), outcome, "but results above a limit are not supported here."
    )
    table.refuse(np.isinf(low) & (high <= 0), outcome, "but its limit must be positive. Add -p lloq=NUMBER.")
    subject = table.labels(table.roles["subject"])[1]
    dosed = np.isin(subject, subject[low > 0]) | ~np.isin(
        subject, subject[np.isfinite(high) & (elapsed(table) > 0)]
    )
    who = table.cells[table.roles["subject"]][~dosed].unique()
    table.leave_out(
        ~dosed, f"of subjects with no drug in any sample, as on placebo: {listing(who, 6)}", warn=True
    )
    low, high = low[dosed], high[dosed]
    labels, subject = table.labels(table.roles["subject"])
    time = elapsed(table)
    refuse_duplicates(table, ("subject", "time"), (subject, time))
    check_size(table.name, "times for one subject", np.bincount(subject).max())
    like, absent = _absent(table, subject, time)
    spelling = dict(zip(time, table.cells[when], strict=True))
    table.add_rows(like, {when: [spelling[t] for t in absent]}, [outcome])
    subject, time = np.append(subject, subject[like]), np.append(time, absent)

    low, high = np.append(low, [-np.inf] * len(like)), np.append(high, [np.inf] * len(like))
    rows = np.lexsort([time, subject])
    curves = Curves(
        labels,
        subject[rows],
        time[rows],
        np.where(low == high, low, np.nan)[rows],
        _doses(table, subject)[rows],
        np.where(low == high, np.inf, high)[rows],
        np.full(len(rows), np.nan),
        _cut(subject[rows], time[rows], "split", settings["split"], 7 / 14),
        _cut(subject[rows], time[rows], "quadratic_until", settings["quadratic_until"], 9 / 14),
    )
    if settings["case"] not in (AUTO, None, 0):
        curves = delete_case(curves, settings["case"])
        table.note(
            f"Deleted {count(curves.deleted.sum(), 'known value')} on purpose (case {settings['case']})."
        )
    _check_enough(table, curves)
    if negative := (curves.value < 0).sum():
        table.warnings.append(
            f"The data hold {count(negative, 'negative concentration')}, analysed as measured (the lowest is "
            f"{np.nanmin(curves.value):g}). If that is a code for a missing value, add -p missing=CODE."
        )
    if unseen := [labels[i] for i, own in enumerate(curves.series) if not curves.observed[own].any()]:
        table.warnings.append(
            f"Nothing was measured for {count(len(unseen), 'subject')} ({listing(unseen, 6)}), whose curves"
            " are wholly imputed."
        )
    return CurveStudy(table, curves, rows)


def _doses(table: Table, subject: Integers) -> Floats:
    """Each row's dose. It need only be written once for a subject."""
    if not (column := table.roles.get("dose")):
        table.note("With no dose column, all subjects are taken to have had the same dose, of one unit.")
        return np.ones(len(subject))
    dose = pd.Series(table.numbers(column))
    table.refuse(dose < 0, column, "but a dose cannot be negative.")
    own = dose.where(dose > 0).groupby(subject).transform("first")
    table.refuse(own.isna(), column, "and no other row gives this subject a positive dose.")
    table.refuse(
        (dose > 0) & (dose != own),
        column,
        "but an earlier row gives this subject another dose. Multiple doses are not supported: choose one "
        "period with -p where=COLUMN=value.",
    )
    return own.to_numpy()


def _absent(table: Table, subject: Integers, time: Floats) -> tuple[Integers, Floats]:
    """Planned samples with no row: a row of their subject, and their time. This needs a shared schedule."""
    times, which, uses = np.unique(time, return_inverse=True, return_counts=True)
    subjects = subject.max() + 1
    schedule, absent = times[uses >= max(subjects / 4, 2)], []
    if (uses[which] > subjects / 2).mean() < 0.75:
        table.note("Sampling times differ between subjects, so only rows with no result count as gaps.")
    elif len(schedule):
        for own in pd.Series(time).groupby(subject).indices.values():
            taken = np.abs(time[own, None] - schedule).argmin(axis=1)
            absent += [(own[0], planned) for planned in np.delete(schedule, taken)]
    return np.array([row for row, _ in absent], dtype=int), np.array([planned for _, planned in absent])


def _cut(subject: Integers, time: Floats, parameter: str, asked: float | None, share: float) -> float:
    """The end of a subset: as asked, or else after the given share of a typical subject's samples."""
    if asked is not None:
        if asked <= time.min() or (parameter == "split" and asked >= time.max()):
            raise InputError(
                f"{parameter} is {asked:g}, but the times run from {time.min():g} to {time.max():g}. "
                "Choose a time between them, or leave it empty."
            )
        return asked
    times = pd.Series(time)
    inside = int(np.floor(share * np.median(np.bincount(subject)) + 0.5))
    between = times.groupby(times.groupby(subject).cumcount()).median().loc[inside - 1 : inside].mean()
    return float(time[time <= between].max())


def _check_enough(table: Table, curves: Curves) -> None:
    seen = curves.observed & (curves.time > 0)
    subjects = (np.bincount(curves.subject[seen], minlength=1) >= 3).sum()
    if subjects < 2:
        raise InputError(
            f"{table.name}: too little data. At least 2 subjects need 3 measured values each after time 0, "
            f"and {subjects} of {len(curves.labels)} do."
        )
    if np.ptp(curves.value[seen]) == 0 or curves.value[seen].max() <= 0:
        raise InputError(f"{table.name}: the concentrations after time 0 are all equal, or none is positive.")
