"""Adding the columns of a second file, which has one row for each subject, sample or analyte."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.brief import frozen
from trialgaps.errors import count, joined, listing
from trialgaps.files.cells import fold
from trialgaps.read import names, subjects
from trialgaps.read.reading import Removal
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial


@frozen
class Match:
    """How the rows of two files go together."""

    other: Table
    keys: Mapping[str, str]  # the columns to join on: ours, and theirs
    rows: Integers  # for each of our rows, its position in `other`, or -1

    def unmatched(self, trial: Trial) -> tuple[str, list[str]]:
        """The start of a sentence on the rows of `other` that match none of ours, and their labels."""
        labels = self.other.cells[next(iter(self.keys.values()))]
        absent = labels.iloc[np.setdiff1d(np.arange(len(labels)), self.rows)].tolist()
        return (
            f"In {self.other.name}, {count(len(absent), 'row')} matched nothing in {trial.table.name}",
            absent,
        )


def join(trial: AnyTrial, other: Table) -> AnyTrial:
    found = match(trial, other)
    trial = add_columns(trial, found)
    count_unmatched(trial, found)
    warn_of_gaps(trial, found)
    return trial


def count_unmatched(trial: Trial, found: Match) -> None:
    """Log the rows that match none of ours. They may be subjects, which only the roles can show."""
    text, absent = found.unmatched(trial)
    if absent:
        trial.note("Rows", f"{text}.")
        ours = {theirs: own for own, theirs in found.keys.items()}
        cells = found.other.cells.rename(columns=ours).reset_index(drop=True)
        rows = ~np.isin(cells.index, found.rows)
        trial.table.reading.unmatched = Removal(cells, rows, f"No row in {trial.table.name}", unlisted=True)


def match(trial: Trial, other: Table, never: Sequence[str] = ()) -> Match:
    """Match on the likeliest identifier, which is `never` one of these columns of `other`."""
    other = other.with_cells(other.cells.drop_duplicates())
    keys = _identifier(trial, other, never)
    ours, theirs = _key(trial.table, list(keys)), _key(other, list(keys.values()))
    if not ours.isin(theirs).all():  # one file may have lost the zeros of 007
        plain = [key.str.replace(r"(?<![^|])0+(?=\d)", "", regex=True) for key in (ours, theirs)]
        if plain[1].is_unique and plain[0].nunique() == ours.nunique():
            ours, theirs = plain
    rows = pd.Index(theirs).get_indexer(ours)
    if (rows < 0).all():
        raise trial.problem(
            f"no {joined(keys)} is in both this file ({listing(ours.unique(), 3)}) and {other.name}"
            f" ({listing(theirs, 3)}), so they cannot be joined."
        )
    return Match(other, keys, rows)


def add_columns(
    trial: AnyTrial,
    found: Match,
    renamed: Mapping[str, str] | None = None,
    advice: Callable[[str], str] | None = None,
) -> AnyTrial:
    """A column that both files have only fills our empty cells, unless it is `renamed`.

    `advice` says what else to do about one in which they differ.
    """
    table, other, renamed = trial.table, found.other, renamed or {}
    for topic, note in other.reading.notes[1:]:
        trial.note(topic, f"In {other.name}: {note}")
    table.warnings.extend(other.warnings)
    brought = []
    for column in other.cells.columns.drop(list(found.keys.values())):
        text = np.where(found.rows < 0, "", other.cells[column].to_numpy()[found.rows])
        if column in renamed or not (own := table.matching(column)):
            table = table.put(renamed.get(column, column), text, other[column].codes)
            brought.append(column)
            continue
        mine = table.cells[own[0]].to_numpy()
        names_the_file = len(set(mine)) == 1 and len(set(text) - {""}) == 1  # as SDTM's DOMAIN does
        if ((mine != "") & (text != "") & (mine != text)).any() and not names_the_file:
            trial.warn(
                f"Both files have {own[0]}, and they differ. The values in {table.name} are used.",
                advice(column) if advice else "",
            )
        table = table.put(own[0], np.where(mine == "", text, mine))
    trial.note(
        "File", f"Joined {other.name} on {joined(found.keys)}, which adds {listing(brought) or 'no column'}."
    )
    return trial.on(replace(table, text=table.text | other.text.intersection(brought)))


def warn_of_gaps(trial: Trial, found: Match) -> None:
    if len(lost := trial.table.cells[next(iter(found.keys))][found.rows < 0].unique()):
        trial.warn(
            f"{found.other.name} has no row for {count(len(lost), 'value')} of {joined(found.keys)}:"
            f" {listing(lost, 6)}. The columns that it adds are left empty there."
        )


def _key(table: Table, columns: list[str]) -> pd.Series:
    parts = [table[column].each(fold, object) for column in columns]
    return pd.Series(["|".join(row) for row in zip(*parts, strict=True)], dtype=str)


def _identifier(trial: Trial, other: Table, never: Sequence[str]) -> dict[str, str]:
    """The columns to join on, ours and theirs: the likeliest that tell the second file's rows apart."""
    table = trial.table
    shared = {c: other.matching(c)[0] for c in table.cells.columns if other.matching(c)}
    shared = {ours: theirs for ours, theirs in shared.items() if theirs not in never}
    likely = table.matching(trial.settings["subject"])
    for role in ("subject", "analyte"):
        likely += names.likely(role, list(shared))
    likely = [column for column in likely if column in shared] or list(shared)
    options = [{column: shared[column]} for column in likely] + ([shared] if shared else [])
    for ours in subjects.likely(trial)[:1]:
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
