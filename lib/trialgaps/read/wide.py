"""A file with a column for each visit or time becomes one with a row for each."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.brief import frozen
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, joined, listing, option, unused
from trialgaps.files.cells import bare
from trialgaps.read import names, times
from trialgaps.read.headings import shared_name, split_time, times_in_words
from trialgaps.read.problems import settled
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

_DERIVED = (
    rf"{names.CHANGE}|\b(?:mean|avg|average|sum|min|max|sd|auc|slope|date|flag|fl|locf|n|count|resp\w*|pct)\b"
)


@frozen
class Stacking:
    """The plan for a wide file's shape."""

    series: Mapping[str, Sequence[str]]  # each measure's columns
    axes: Mapping[str, Sequence[str]]  # for the visit, period or time: its label for each of those columns


def stack(trial: AnyTrial, axis: str) -> AnyTrial:
    """Stack a series of columns, one for each visit or time, if that is the file's shape."""
    found = decide(trial, axis, ["outcome"]) if may_be_wide(trial, axis) else None
    return apply(trial, found) if found else trial


def decide(trial: Trial, axis: str, measures: Sequence[str]) -> Stacking | None:
    """A measure's parameter may be a stem that its columns share, or the columns themselves with commas."""
    free = candidates(trial)
    families = _families(trial, free)
    chosen = _chosen(trial, families, measures)
    if not (first := chosen.get("outcome")):
        return None
    if any(len(columns) != len(first) for columns in chosen.values()):
        raise unequal(trial, chosen)
    if "," not in trial.settings["outcome"]:
        parallel = [own for own in families.values() if _same_times(own, first)]  # other measures
        taken = {c for own in [*chosen.values(), *parallel] for c in own}
        _look_for_one_more(trial, first, [c for c in free if c not in taken])
    for measure, columns in chosen.items():  # pair the series by time, whatever the order of their columns
        own, theirs = times.times_of(columns), times.times_of(first)
        if own is not None and theirs is not None:
            chosen[measure] = [columns[i] for i in np.argsort(own)[np.argsort(np.argsort(theirs))]]
    return Stacking(chosen, {axis: first})


def unequal(trial: Trial, measures: Iterable[str]) -> InputError:
    return trial.problem(f"{joined(measures)} must have a column for each of the same times.")


def _families(trial: Trial, columns: list[str]) -> dict[str, list[str]]:
    """The columns of results whose names differ only in a time, by the rest of their names."""
    found: dict[str, list[str]] = {}
    for column, name in zip(columns, times.undotted(columns), strict=True):
        if (parts := split_time(name)) and trial.table[column].share_of_results != 0:
            found.setdefault(parts[0], []).append(column)
    return {stem: own for stem, own in found.items() if len(own) > 1}


def _chosen(trial: Trial, families: dict[str, list[str]], measures: Sequence[str]) -> dict[str, list[str]]:
    """Each measure's columns: those that are named, or for the outcome the only family that is left."""
    chosen, families = {}, dict(families)
    for measure in measures:
        asked = trial.settings[measure]
        if "," in asked:
            chosen[measure] = [trial.table.find(measure, name.strip()) for name in asked.split(",")]
        elif asked and bare(asked) in families:
            chosen[measure] = families.pop(bare(asked))
    if trial.settings["outcome"] != AUTO or not families:
        return chosen
    if len(families) > 1:
        raise trial.problem(
            "there are several series of columns, such as"
            f" {joined((own[0] for own in families.values()), 6)}. Choose one series by the part that its"
            " names share, as in ",
            option("outcome", next(filter(None, families))),
            ", or list its columns, as in ",
            option("outcome", "FIRST,SECOND"),
            ".",
        )
    return chosen | {"outcome": next(iter(families.values()))}


def _same_times(one: list[str], other: list[str]) -> bool:
    """Whether two series share a time, and so cannot be parts of one."""
    own, theirs = ({(m.early, m.counters, m.spans) for m in times.moments(series)} for series in (one, other))
    return len(own & theirs) >= 2


def present(trial: Trial, role: str, tiers: int | None = 2) -> bool:
    """Whether a column is named for this role, or has a name that suits it and a value that varies."""
    table, asked = trial.table, trial.settings[role]
    if asked not in (AUTO, ""):
        return bool(table.matching(asked))
    found = names.likely(role, table.free, tiers)
    return asked == AUTO and any(table[column].kinds > 1 for column in found)


def may_be_wide(trial: Trial, axis: str) -> bool:
    table, asked = trial.table, trial.settings["outcome"]
    if trial.settings[axis] not in (AUTO, "") or (asked != AUTO and table.matching(asked)):
        return False
    if asked != AUTO:
        return True
    subject = table.matching(trial.settings["subject"]) or names.likely("subject", table.free)
    rows = np.median(np.bincount(table.level(subject[0]))) if subject else None
    if rows == 1 and not present(trial, "outcome", 3):
        return True
    return not (present(trial, "outcome", 3) or present(trial, axis) or (rows or 0) > 2)


def candidates(trial: Trial) -> list[str]:
    """The columns that no parameter names, and that are not plainly the subject, arm or baseline."""
    table, settings = trial.table, trial.settings
    roles = [role for role in trial.needs.roles if role != "outcome"]
    asked = [settings[role] for role in roles] + [
        *settings.get("covariates", ()),
        *settings.get("factors", ()),
        *settings.get("profile", ()),
    ]
    taken = {column for name in asked if isinstance(name, str) for column in table.matching(name)}
    for role in {"subject", "group", "baseline"} & set(roles):
        if settings[role] == AUTO:
            taken.update(names.likely(role, table.free, 2)[:1])
    return [column for column in table.free if column not in taken]


def _look_for_one_more(trial: Trial, series: list[str], others: list[str]) -> None:
    """A column with the series' stem or beside it, and with similar values, may be one more visit."""
    table = trial.table
    values = np.array([table[column].as_numbers for column in series])
    if not np.isfinite(values).any():
        return
    low, high = np.nanquantile(values, [0.01, 0.99])
    for column, related, akin in _neighbours(table, series, others):
        own = pd.Series(table[column].as_numbers)
        if own.nunique() < 3 or not low <= own.median() <= high or own.count() < 5:
            continue
        text = Message(
            f"{column!r} holds values like those of {listing(series, 4)}, but is not read with them. If it"
            " belongs to that series, list every column, as in ",
            option("outcome", "FIRST,SECOND"),
            ". If not, add ",
            option("ignore", column),
            ".",
        )
        if trial.settings.get("baseline") == AUTO:
            text += Message(" If it is the baseline, add ", option("baseline", column), ".")
        if related:
            trial.problems.add(trial.problem("column ", text))
            continue
        # It must be like the very columns that it goes with, and not only like some other.
        together = pd.DataFrame(values.T).assign(own=own).corr(min_periods=10).own[:-1] > (
            0.2 if akin else 0.6
        )
        like = pd.Series(values[together].ravel())
        if like.quantile(0.05) <= own.median() <= like.quantile(0.95):
            trial.warn("Column ", text)


def _neighbours(table: Table, series: list[str], others: list[str]) -> Iterator[tuple[str, bool, bool]]:
    """Each column that might belong: whether it has the series' stem, and whether it has its last word."""
    stem = (split_time(times.undotted(series)[0]) or ("", ""))[0]
    places = [table.columns.index(column) for column in series]
    words = [word for word in times.tokens(series[0]) if word not in times.DAYS]
    shared = [word for word in words if all(word in times.tokens(c) for c in series)]
    for column in others:
        related = len(stem) > 1 and stem in bare(column)
        beside = min(places) - 1 <= table.columns.index(column) <= max(places) + 1
        akin = any(len(word) > 3 and word in bare(column) for word in shared[-1:])
        if (related or beside or akin) and not re.search(_DERIVED, names.words(column)):
            yield column, related, akin


def apply(trial: AnyTrial, stacking: Stacking) -> AnyTrial:
    long = lengthened(trial.table, [c for own in stacking.series.values() for c in own], stacking.axes)
    for measure, columns in stacking.series.items():
        asked = trial.settings[measure]
        name = unused(asked if asked != AUTO and "," not in asked else measure, long.cells.columns)
        long = with_origins(with_series(long, name, columns), name, columns).with_role(measure, name)
        if name == measure and (title := shared_name(columns)):
            long = replace(long, titles={**long.titles, name: title, **times_in_words(columns)})
    trial, why = trial.on(long), f"It is one of a series of columns, one for each {joined(stacking.axes)}."
    for measure, columns in stacking.series.items():
        trial = trial.use(columns, "Outcome" if measure == "outcome" else "Auxiliary series", why)
        trial = trial.state(**{measure: ",".join(columns)})
    return trial


def lengthened(table: Table, stacked: list[str], axes: Mapping[str, Sequence[str]]) -> Table:
    """The table's other columns, with a row for each label of the axes."""
    rest = table.cells.drop(columns=stacked)
    copies = len(next(iter(axes.values())))
    long = replace(table.with_cells(pd.concat([rest] * copies)), wide=table.cells)
    for axis, labels in axes.items():
        long = long.make(axis, np.repeat(labels, len(rest)))
    return long


def with_series(long: Table, name: str, columns: Sequence[str]) -> Table:
    """Add these wide columns, end to end. An empty name stands for a column that the file lacks."""
    wide = settled(long.wide)
    cells = [wide[column] if column else [""] * len(wide) for column in columns]
    codes = {label: code for column in columns for label, code in long.profile.codes.get(column, {}).items()}
    return long.put(name, np.concatenate(cells), codes)


def with_origins(long: Table, name: str, columns: Sequence[str]) -> Table:
    """Remember which wide column each of a series' cells came from."""
    origin = unused(f"{name} column", long.cells.columns)
    long = long.put(origin, np.repeat(columns, len(long.cells) // len(columns)))
    return replace(long, origins={**long.origins, name: origin}, made=long.made | {name, origin})
