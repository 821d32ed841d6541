"""The rows and columns that the user asks for: `ignore` and `where`."""

import operator

import numpy as np

from trialgaps.arrays import Flags
from trialgaps.bundle import CHECKS
from trialgaps.errors import InputError, count, listing
from trialgaps.files.cells import bare, readings
from trialgaps.read import cdisc, event_rows, names, subjects
from trialgaps.read.reading import Removal
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

_COMPARISONS = {">": operator.ge, "<": operator.le}


def ignore(trial: AnyTrial) -> AnyTrial:
    """Its names are those of columns, or of checks that concern no column."""
    named = [name for name in trial.settings["ignore"] if name not in CHECKS or trial.table.matching(name)]
    columns = frozenset(trial.table.find("ignore", name) for name in named)
    return trial.use(columns, "Not used", "The parameter ignore names it.").with_plan(ignored=columns)


def without_blank(trial: AnyTrial) -> AnyTrial:
    blank = np.ones(trial.size, dtype=bool)
    for column in trial.table.cells.columns:
        blank = blank & trial.table[column].missing if blank.any() else blank
    return trial.leave_out(blank, "with nothing but dashes or other marks of an empty cell")


def filters(trial: Trial) -> dict[tuple[str, str], list[str]]:
    """`where`, as the values given for each column and comparison: "" for =, or the sign before it."""
    wanted: dict[tuple[str, str], list[str]] = {}
    for condition in trial.settings["where"]:
        name, _, value = (part.strip() for part in condition.partition("="))
        sign = name[-1] if name[-1:] in ("!", "<", ">") and name not in trial.table.cells else ""
        column = trial.table.with_plan(ignored=frozenset()).find("where", name.removesuffix(sign))
        wanted.setdefault((column, sign), []).append(value)
    return wanted


def where(trial: AnyTrial) -> AnyTrial:
    """Keep the rows that pass every filter. Values given for one column with = are alternatives."""
    whole, keep = trial.table, np.ones(trial.size, dtype=bool)
    for (column, sign), values in filters(trial).items():
        kept = passes(_by_record(whole, column), column, sign, values)
        if not sign.strip("!"):
            kept |= _doses_of(trial, column, kept)
        if names.is_called(column, cdisc.ANALYSIS_FLAG):  # the baseline is often left unflagged
            kept |= cdisc.baseline_rows(whole)
        trial.note(
            "Rows",
            f"Kept the {count((keep & kept).sum(), 'row')} where {_in_words(column, sign, values)} and left"
            f" out {(keep & ~kept).sum():,}.",
        )
        whole.reading.removed.append(Removal(whole.cells, keep & ~kept, reason(column, sign, values), column))
        keep &= kept
    if not keep.any():
        raise trial.problem(f"no row passes all of {listing(trial.settings['where'])}.")
    return trial if keep.all() else trial.keep(keep)


def reason(column: str, sign: str, values: list[str]) -> str:
    """Why a subject is left out, if none of their rows passes this filter."""
    return f"No row passes the filter {_in_words(column, sign, values)}"


def _in_words(column: str, sign: str, values: list[str]) -> str:
    return f"{column} {sign}= {' or '.join(value or 'empty' for value in values)}"


def _doses_of(trial: Trial, column: str, kept: Flags) -> Flags:
    """The dose rows that a filter on the response spares: it keeps a subject's samples, and none of these."""
    dosed, name = event_rows.dose_rows(trial.table), column.upper()
    if (
        not dosed.any() or name in event_rows.RESPONSES
    ):  # a dose goes into another compartment than is sampled
        return dosed
    who = trial.table.level(*subjects.likely(trial)[:1])
    orphaned = np.isin(who, who[kept]) & ~np.isin(who, who[kept & dosed])
    return dosed & orphaned & (name not in ("EVID", "MDV", "AMT"))  # a filter on these means the doses


def passes(table: Table, column: str, sign: str, values: list[str]) -> Flags:
    if sign in _COMPARISONS:
        bounds = np.array([readings(value)[0] for value in values], dtype=float)
        if np.isnan(bounds).any():
            raise InputError(f"where compares {column} with {listing(values)}, which must be a number.")
        return np.all([_COMPARISONS[sign](table.numbers(column), bound) for bound in bounds], axis=0)
    matches = [table[column].holds(value) for value in values]
    if absent := [value for value, rows in zip(values, matches, strict=True) if not rows.any()]:
        present = listing(table[column].distinct)
        raise table.problem(f"no row has {column} = {absent[0]!r}. Values present: {present}.")
    return ~np.any(matches, axis=0) if sign else np.any(matches, axis=0)


def _by_record(table: Table, column: str) -> Table:
    """REDCap writes a fact about a subject at one event only. A filter on it means the whole record."""
    if not any(bare(name) in ("redcapeventname", "eventname") for name in table.columns):
        return table
    own = table.cells[column].mask(table.cells[column] == "").groupby(table.level(table.cells.columns[0]))
    return table.put(column, own.transform("first").fillna("")) if own.count().max() == 1 else table
