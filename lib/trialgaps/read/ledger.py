"""The account of the subjects: everyone in the files is analysed, or is counted with a reason."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.errors import InputError, count, listing
from trialgaps.files.cells import MISSING, fold
from trialgaps.read import arms, names, rows, subjects
from trialgaps.read.reading import Removal
from trialgaps.read.table import Table
from trialgaps.read.trial import Trial


class Standing(NamedTuple):
    """Who a paper analyses. It lists a row of the table, or several, for each subject in each arm."""

    arms: Sequence[str]
    fates: Sequence[str]  # how much was seen of a subject, from the least to the most
    row: Integers
    arm: Integers
    fate: Integers  # a subject has the highest among their rows


def subjects_of(table: Table, cells: pd.DataFrame) -> pd.Series:
    """Each row's subject, for rows from any stage of the reading. With none, each row stands for itself."""
    if (column := table.roles.get("subject")) in cells:
        return cells[column]
    with suppress(KeyError):
        return (table.plan.naming or subjects.row_numbers)(cells)
    return pd.Series("", cells.index)


def keys(labels: pd.Series) -> pd.Series:
    """Labels as they are compared."""
    return labels.map({label: fold(label) for label in labels.unique()})


def arm_column(table: Table, cells: pd.DataFrame) -> str | None:
    """A joined list of subjects may hold the arms under another name."""
    if (column := table.roles.get("group")) in cells:
        return column
    wanted = set(table[column].entries) if column else set()
    holding = [c for c in cells if len(wanted) > 1 and wanted <= set(cells[c])]
    return next(iter(holding + names.likely("group", list(cells))), None)


def warn_of_losses(trial: Trial) -> None:
    """Warn of the losses that came before the subjects were known: by the join, or by a filter on rows."""
    table, removed = trial.table, trial.table.reading.removed
    if not trial.has("subject"):
        return
    removed[:0] = _only_joined(trial)
    later = set(keys(trial.text("subject")))
    for removal in reversed(removed):
        labels = subjects_of(table, removal.cells)[removal.rows].drop_duplicates()
        own = keys(labels)
        lost = labels[~own.isin(later | MISSING)]
        takes_rows = removal.filter and own.isin(later).any()  # so it is no filter on subjects
        if len(lost) and (takes_rows or removal.unlisted):
            cause = (
                f"The filter on {removal.filter} leaves"
                if takes_rows
                else f"The joined file lists more subjects than the data. {table.name} has"
            )
            trial.warn(
                f"{cause} no row for {count(len(lost), 'subject')}: {listing(lost, 6)}. The analysis leaves"
                " them out. To count their results as missing, give each a row and leave its outcome empty."
                " If they are no part of this analysis, filter them out by name or by a population flag."
            )
        later.update(own)


def _only_joined(trial: Trial) -> list[Removal]:
    """The joined file's unmatched rows: those that a filter or their arm rules out, and last the rest."""
    table, found = trial.table, []
    if not (unmatched := table.reading.unmatched) or table.plan.naming is subjects.row_numbers:
        return []
    other, left = table.with_cells(unmatched.cells), unmatched.rows
    if not table.plan.naming and trial.roles["subject"] not in other.cells:
        return []  # it lists analytes, or the like
    arm = arm_column(table, other.cells)
    for (column, sign), values in rows.filters(trial).items():
        with suppress(InputError, KeyError):  # the joined file cannot say
            kept = rows.passes(
                other, str(arm) if column == trial.roles.get("group") else column, sign, values
            )
            found.append(Removal(other.cells, left & ~kept, rows.reason(column, sign, values)))
            left = left & kept
    if arm:
        unassigned = other.cells[arm].str.fullmatch(f"{arms.NO_ARM}|", case=False).to_numpy()
        found.append(Removal(other.cells, left & unassigned, arms.UNASSIGNED))
        left = left & ~unassigned
    return [*found, unmatched._replace(rows=left)]
