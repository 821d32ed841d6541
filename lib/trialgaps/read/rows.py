"""The rows and columns that the user asks for: `join`, `ignore` and `where`."""

import operator
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.errors import InputError, Message, count, joined, listing, option, unused
from trialgaps.files.cells import bare, fold, readings
from trialgaps.read import cdisc, names
from trialgaps.read.source import Source
from trialgaps.read.table import Table, table_of
from trialgaps.read.trial import Trial
from trialgaps.theophylline.read import nonmem

_COMPARISONS = {">": operator.ge, "<": operator.le}


def join(trial: Trial, source: Source) -> Trial:
    """Add the columns of a second file, which has one row for each subject, sample or analyte."""
    table, other = trial.table, table_of(source, trial.table.decimal, trial.table.missing)
    for topic, note in other.reading.decisions[1:]:
        trial.reading.note(topic, f"In {other.name}: {note}")
    trial.reading.doubts += other.reading.doubts
    other = replace(other, cells=other.cells.drop_duplicates())
    keys = _identifier(trial, other)
    ours, theirs = _key(table, list(keys)), _key(other, list(keys.values()))
    if not ours.isin(theirs).all():  # one file may have lost the zeros of 007
        plain = [key.str.replace(r"(?<![^|])0+(?=\d)", "", regex=True) for key in (ours, theirs)]
        if plain[1].is_unique and plain[0].nunique() == ours.nunique():
            ours, theirs = plain
    found = pd.Index(theirs).get_indexer(ours)
    on = joined(keys)
    if (found < 0).all():
        raise trial.problem(
            f"no {on} is in both this file ({listing(ours.unique(), 3)}) and {other.name}"
            f" ({listing(theirs, 3)}), so they cannot be joined."
        )
    added, events = {}, _events(trial, other)
    for column in other.cells.columns.drop(list(keys.values())):
        text = np.where(found < 0, "", other.cells[column].to_numpy()[found])
        if (own := table.matching(column)) and column in events:
            # As in rbmi's table of events, where it shares the name of the column of visits.
            added[column] = unused("event_visit", table.cells.columns)
            table = table.put(added[column], text)
            trial = replace(trial, settings={**trial.settings, "event_visit": added[column]})
        elif own:
            mine = table.cells[own[0]].to_numpy()
            names_the_file = len(set(mine)) == 1 and len(set(text) - {""}) == 1  # as SDTM's DOMAIN does
            if ((mine != "") & (text != "") & (mine != text)).any() and not names_the_file:
                doubt = f"Both files have {own[0]}, and they differ. The values in {table.name} are used."
                if other.matching(trial.settings.get("strategy", "")) and not events:
                    doubt += Message(
                        f" If the one in {other.name} gives the visit of each event, add ",
                        option("event_visit", column),
                        ".",
                    )
                trial.reading.warn(doubt)
            table = table.put(own[0], np.where(mine == "", text, mine))
        else:
            added[column] = unused(column, table.cells.columns)
            table = table.put(added[column], text)
    codes = {added[column]: own for column, own in other.codes.items() if column in added}
    table = replace(table, codes={**table.codes, **codes}, text=table.text | (other.text & set(added)))
    trial.reading.note("File", f"Joined {other.name} on {on}, which adds {listing(added) or 'no column'}.")
    if absent := list(
        other.cells[next(iter(keys.values()))].iloc[np.setdiff1d(np.arange(len(theirs)), found)]
    ):
        unmatched = f"In {other.name}, {count(len(absent), 'row')} matched nothing in {table.name}"
        if events or other.matching(trial.settings.get("strategy", "")):
            trial.reading.warn(
                f"{unmatched}: {listing(absent, 6)}. Their events are not used. Check those labels."
            )
        else:
            trial.reading.note("Rows", f"{unmatched}.")
    if (found < 0).any() and not events:  # a table of events lists only those who had one
        lost = table.cells[next(iter(keys))][found < 0].unique()
        trial.reading.warn(
            f"{other.name} has no row for {count(len(lost), 'value')} of {on}: {listing(lost, 6)}. The"
            " columns that it adds are left empty there."
        )
    return trial.on(table)


def _key(table: Table, columns: list[str]) -> pd.Series:
    parts = [table.each(column, fold, object) for column in columns]
    return pd.Series(["|".join(row) for row in zip(*parts, strict=True)], dtype=str)


def _identifier(trial: Trial, other: Table) -> dict[str, str]:
    """The columns to join on, ours and theirs: the likeliest that tell the second file's rows apart."""
    table = trial.table
    shared = {c: other.matching(c)[0] for c in table.cells.columns if other.matching(c)}
    shared = {ours: theirs for ours, theirs in shared.items() if theirs not in _events(trial, other)}
    likely = table.matching(trial.settings["subject"])
    for role in ("subject", "analyte"):
        likely += names.likely(role, list(shared))
    likely = [column for column in likely if column in shared] or list(shared)
    options = [{column: shared[column]} for column in likely] + ([shared] if shared else [])
    for ours in [*table.matching(trial.settings["subject"]), *names.likely("subject", table.columns)][:1]:
        # It may be called ID in one file, and Subject in the other.
        options += [{ours: theirs} for theirs in names.likely("subject", other.columns)[:1]]
    if not options:
        raise trial.problem(
            f"join needs an identifier that both files have, but {other.name} has {listing(other.columns)}."
            " Give that column the same name in both."
        )
    for keys in options:
        if _key(other, list(keys.values())).is_unique:
            return keys
    theirs = next(iter(options[0].values()))
    raise other.fault(
        int(_key(other, [theirs]).duplicated().argmax()),
        f"this {theirs} has an earlier row too. A file given as join needs just one row for each {theirs}.",
    )


def _events(trial: Trial, other: Table) -> list[str]:
    """The column of events' visits, if the second file has it."""
    return other.matching(trial.settings.get("event_visit", ""))


def ignore(trial: Trial) -> Trial:
    columns = frozenset(trial.table.find("ignore", name) for name in trial.settings["ignore"])
    for column in columns:
        trial.reading.take(column, "Not used", "The parameter ignore names it.")
    return trial.on(replace(trial.table, ignored=columns))


def without_blank(trial: Trial) -> Trial:
    blank = np.ones(len(trial.table.cells), dtype=bool)
    for column in trial.table.cells.columns:
        blank = blank & trial.table.is_missing(column) if blank.any() else blank
    return trial.leave_out(blank, "with nothing but dashes or other marks of an empty cell")


def filters(trial: Trial) -> dict[tuple[str, str], list[str]]:
    """`where`, as the values given for each column and comparison: "" for =, or the sign before it."""
    wanted: dict[tuple[str, str], list[str]] = {}
    for condition in trial.settings["where"]:
        name, _, value = (part.strip() for part in condition.partition("="))
        sign = name[-1] if name[-1:] in ("!", "<", ">") and name not in trial.table.cells else ""
        column = replace(trial.table, ignored=frozenset()).find("where", name.removesuffix(sign))
        wanted.setdefault((column, sign), []).append(value)
    return wanted


def where(trial: Trial) -> Trial:
    """Keep the rows that pass every filter. Values given for one column with = are alternatives."""
    whole, keep = trial.table, np.ones(len(trial.table.cells), dtype=bool)
    wanted = filters(trial)
    for (column, sign), values in wanted.items():
        passes = _passes(_by_record(whole, column), column, sign, values)
        if column.upper() in ("DVID", "CMT"):  # a dose goes into another compartment than is sampled
            passes |= nonmem.dose_rows(whole)
        if re.fullmatch(cdisc.ANALYSIS_FLAG, names.stem(column)):  # the baseline is often left unflagged
            passes |= cdisc.baseline_rows(whole)
        trial.reading.note(
            "Rows",
            f"Kept the {count((keep & passes).sum(), 'row')} where {column} {sign}="
            f" {' or '.join(value or 'empty' for value in values)} and left out {(keep & ~passes).sum():,}.",
        )
        _warn_of_lost_subjects(trial, column, keep, passes)
        keep &= passes
    if not keep.any():
        raise trial.problem(f"no row passes all of {listing(trial.settings['where'])}.")
    return trial if keep.all() else trial.keep(keep)


def _warn_of_lost_subjects(trial: Trial, column: str, keep: Flags, passes: Flags) -> None:
    """A filter on visits also removes a subject who has no visit left, and whom a strategy would impute."""
    table, settings = trial.table, trial.settings
    subject = [*table.matching(settings["subject"]), *names.likely("subject", table.columns)]
    if not subject or not (settings.get("event_visit") or settings.get("strategy", "mar") != "mar"):
        return
    share = pd.Series(passes[keep]).groupby(table.cells[subject[0]].to_numpy()[keep]).mean()
    if share.between(0, 1, inclusive="neither").any() and len(lost := share.index[share == 0]):
        trial.reading.warn(
            f"The filter on {column} leaves no row for {count(len(lost), 'subject')}: {listing(lost, 6)}. No"
            " strategy is applied to them. To have their values imputed (filled in), keep their rows and"
            " leave the outcome empty."
        )


def _passes(table: Table, column: str, sign: str, values: list[str]) -> Flags:
    if sign in _COMPARISONS:
        bounds = np.array([readings(value)[0] for value in values], dtype=float)
        if np.isnan(bounds).any():
            raise InputError(f"where compares {column} with {listing(values)}, which must be a number.")
        return np.all([_COMPARISONS[sign](table.numbers(column), bound) for bound in bounds], axis=0)
    matches = [table.holds(column, value) for value in values]
    if absent := [value for value, rows in zip(values, matches, strict=True) if not rows.any()]:
        present = listing(table.cells[column].unique())
        raise table.problem(f"no row has {column} = {absent[0]!r}. Values present: {present}.")
    return ~np.any(matches, axis=0) if sign else np.any(matches, axis=0)


def _by_record(table: Table, column: str) -> Table:
    """REDCap writes a fact about a subject at one event only. A filter on it means the whole record."""
    if not any(bare(name) in ("redcapeventname", "eventname") for name in table.columns):
        return table
    own = table.cells[column].mask(table.cells[column] == "").groupby(table.level(table.cells.columns[0]))
    return table.put(column, own.transform("first").fillna("")) if own.count().max() == 1 else table
