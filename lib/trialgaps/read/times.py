"""Visits and hours: putting their labels in time order, and making one column per time into one row each."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.catalogue import AUTO
from trialgaps.errors import InputError, listing, unused
from trialgaps.read.cells import bare, fold, readings, tidy
from trialgaps.read.table import Table

_UNITS = {"min minute": 1 / 1440, "h hr hour": 1 / 24, "d day": 1, "w wk week": 7, "m mo mth month": 30.4375}
DAYS = {
    f"{word}{s}": days
    for words, days in (_UNITS | {"y yr year": 365.25}).items()
    for word in words.split()
    for s in ("", "s")
}
BEFORE = {
    "screening": -1,
    "baseline": 0,
    "base": 0,
    "bl": 0,
    "pre": 0,
    "before": 0,
    "predose": 0,
    "pretreatment": 0,
}
_TIMED = re.compile(r"(.*?)((?:(?<![^\s(])-)?[0-9]+(?:[.,][0-9]+)?)([^0-9]*)")


def parse_time(label: str) -> tuple[str, float, float | None] | None:
    """`bdi_week 2` is ("bdi", 2, 7): what is left of the label, its number, and its unit in days."""
    words = re.findall(r"[^\W\d_]+", fold(label))
    # "Baseline (day 1)" is before treatment, but "Week 2 pre" and "Post-baseline" are not.
    telling = ("baseline", "screening") if any(c.isdigit() for c in label) else BEFORE
    if "post" not in words and (before := [word for word in [bare(label), *words] if word in telling]):
        stem = "" if before[0] == bare(label) else " ".join(word for word in words if word not in BEFORE)
        return stem, BEFORE[before[0]], 0
    if (number := readings(tidy(label))[0]) is not None:
        return "", number, None
    if not (found := _TIMED.fullmatch(tidy(label))):
        return None
    words = re.findall(r"[^\W_]+", fold(f"{found[1]} {found[3]}"))
    # A lone letter is a unit beside another word or after its number; y1 and y2 are a series called y.
    unit = next((w for w in reversed(words) if w in DAYS and (w != "y" or found[3])), None)
    stem = " ".join(word for word in words if word != unit)
    return stem, float(found[2].replace(",", ".")), DAYS[unit] if unit else None


def times_of(labels: Sequence[str]) -> Floats | None:
    """The labels as distinct times, in the largest unit among them; None if they cannot all be placed."""
    parsed = [found for label in labels if (found := parse_time(label))]
    units = {unit for _, _, unit in parsed if unit != 0}
    if len(parsed) < len(labels) or (None in units and len(units) > 1):
        return None
    largest = max((unit or 1 for unit in units), default=1)
    times = np.array([number * (unit / largest if unit else 1) for _, number, unit in parsed])
    early = np.array([unit == 0 for _, _, unit in parsed])
    if early.any() and not early.all() and times[~early].min() <= 0:
        return None
    return times if len(set(times)) == len(times) else None


def in_time_order(
    table: Table, role: str, order: Sequence[str] = ()
) -> tuple[tuple[str, ...], Integers, Floats]:
    """A column's labels in time order, each row's position among them, and their times."""
    column = table.roles[role]
    labels, positions = table.labels(column)
    rank = times = times_of(labels)
    numbered = table.matching(f"{column}N") or table.matching(f"{column}NUM")
    if order:
        asked = [fold(label) for label in order]
        if unlisted := [label for label in labels if fold(label) not in asked]:
            raise InputError(
                f"{role}_order lacks {listing(map(repr, unlisted))}. List each {role} or filter it out."
            )
        rank = np.array([asked.index(fold(label)) for label in labels], dtype=float)
    elif numbered and not np.isnan(numbers := table.numbers(numbered[0])).any():
        rank = pd.Series(numbers).groupby(positions).median().to_numpy()
    elif times is None and column in table.codes:
        rank = np.array([table.codes[column][label] for label in labels])
    if rank is None:
        raise InputError(
            f"{table.name}: the order of {listing(map(repr, labels))} in column {column!r} is not clear.\n"
            f"List them in time order with -p {role}_order=FIRST,SECOND,..."
        )
    sequence = np.argsort(rank, kind="stable")
    if times is None or (np.diff(times[sequence]) <= 0).any():
        times = np.argsort(sequence).astype(float)
    return tuple(labels[i] for i in sequence), np.argsort(sequence)[positions], times[sequence]


def make_long(
    table: Table, settings: Mapping[str, Any], axis: str, measures: Sequence[str] = ("outcome",)
) -> None:
    """If there is a column per time and none for `axis`, stack them. Sets the roles that this settles.

    A measure's parameter may be a stem that its columns share, or the columns themselves with commas.
    """
    asked = settings["outcome"]
    single = table.recognise("outcome") if asked == AUTO else table.matching(asked)
    if single or (settings[axis] not in (AUTO, "")) or (asked == AUTO and table.recognise(axis)):
        return
    named = {
        c for value in settings.values() for name in np.ravel([value]) for c in table.matching(str(name))
    }
    families: dict[str, list[str]] = {}
    for column in table.cells.columns:
        if column not in {*named, *table.roles.values()} and (found := parse_time(column)):
            families.setdefault(bare(found[0]), []).append(column)
    families = {stem: columns for stem, columns in families.items() if len(columns) > 1}
    chosen = {}
    for measure in measures:
        value = settings[measure]
        if "," in value:
            chosen[measure] = [table.find(measure, name.strip()) for name in value.split(",")]
        elif value and bare(value) in families:
            chosen[measure] = families.pop(bare(value))
    if asked == AUTO and len(families) > 1:
        raise InputError(
            f"{table.name} has several series of columns: {listing(families)}. Add -p outcome=STEM."
        )
    if asked == AUTO and families:
        chosen["outcome"] = next(iter(families.values()))
    if "outcome" not in chosen:
        return
    first = chosen["outcome"]
    if any(len(columns) != len(first) for columns in chosen.values()):
        raise InputError(
            f"{table.name}: {' and '.join(chosen)} must have a column for each of the same times."
        )
    table.wide = table.cells
    rest = table.cells.drop(columns=[column for columns in chosen.values() for column in columns])
    long = pd.concat([rest] * len(first))
    table.roles[axis] = unused(axis, rest.columns)
    long[table.roles[axis]] = np.repeat(first, len(rest))
    for measure, columns in chosen.items():
        if measure != "outcome":  # pair the series by time, whatever the order of their columns
            own, theirs = times_of(columns), times_of(first)
            if own is not None and theirs is not None:
                columns = [columns[i] for i in np.argsort(own)[np.argsort(np.argsort(theirs))]]
        stem = settings[measure] if settings[measure] != AUTO and "," not in settings[measure] else measure
        name = table.roles[measure] = unused(stem, long.columns)
        long[name] = table.wide[columns].to_numpy().T.ravel()
        table.origins[name] = unused(f"{name} column", long.columns)
        long[table.origins[name]] = np.repeat(columns, len(rest))
        table.note(f"Read one {measure} column for each {axis}: {listing(columns)}.")
    table.cells = long


def elapsed(table: Table) -> Floats:
    """The time column as numbers. It may hold labels such as `2 h`, as the names of wide columns do."""
    column = table.roles["time"]
    cells = table.cells[column]
    labels = cells[~table.is_missing(column)].unique()
    worded = [label for label in labels if readings(tidy(label)) == (None, None)]
    if worded and len(worded) == len(labels) and (times := times_of(labels)) is not None:
        return cells.map(dict(zip(labels, times, strict=True))).to_numpy(dtype=float)
    return table.numbers(column)
