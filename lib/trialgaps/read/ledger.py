"""The account of the subjects: everyone in the files is analysed, or is counted with a reason."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.errors import InputError, count, listing, option, unused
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


def _subjects(table: Table, cells: pd.DataFrame) -> pd.Series:
    """Each row's subject, for rows from any stage of the reading. With none, each row stands for itself."""
    if (column := table.roles.get("subject")) in cells:
        return cells[column]
    with suppress(KeyError):
        return (table.plan.naming or subjects.row_numbers)(cells)
    return pd.Series("", cells.index)


def _keys(labels: pd.Series) -> pd.Series:
    """Labels as they are compared."""
    return labels.map({label: fold(label) for label in labels.unique()})


def _arm_column(table: Table, cells: pd.DataFrame) -> str | None:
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
    joined = _only_joined(trial)
    removed[:0] = joined
    later = set(_keys(trial.text("subject")))
    for removal in reversed(removed):
        labels = _subjects(table, removal.cells)[removal.rows].drop_duplicates()
        keys = _keys(labels)
        lost = labels[~keys.isin(later | MISSING)]
        who = f"{count(len(lost), 'subject')}: {listing(lost, 6)}"
        if len(lost) and removal.filter and keys.isin(later).any():  # so it is no filter on subjects
            trial.warn(
                f"The filter on {removal.filter} leaves no row for {who}. The analysis leaves them out. To"
                " count their results as missing, keep a row for each and leave its outcome empty."
            )
        elif len(lost) and joined and removal is joined[-1]:
            trial.warn(
                f"The joined file lists subjects that the data lack. {table.name} has no row for {who}. The"
                " analysis leaves them out."
                " To"
                " count their results as missing, give each a row and leave its outcome empty. If they are no"
                " part of this analysis, filter them out with ",
                option("where"),
                ".",
            )
        later.update(keys)


def _only_joined(trial: Trial) -> list[Removal]:
    """The joined file's unmatched rows: those that a filter or their arm rules out, and last the rest."""
    table, found = trial.table, []
    if not (unmatched := table.reading.unmatched) or table.plan.naming is subjects.row_numbers:
        return []
    other, left = table.with_cells(unmatched.cells), unmatched.rows
    if not table.plan.naming and trial.roles["subject"] not in other.cells:
        return []  # it lists analytes, or the like
    arm = _arm_column(table, other.cells)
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


def flow(table: Table, standing: Standing) -> pd.DataFrame:
    """The number of subjects at each step, by arm. In a crossover a subject counts in each of their arms."""
    removed, cells = table.reading.removed, table.cells.iloc[standing.row]
    steps = [("Left out", own.reason) for own in removed] + [("Analysed", fate) for fate in standing.fates]
    parts = [
        pd.DataFrame(
            {"who": _keys(_subjects(table, cells)), "arm": standing.arm, "step": len(removed) + standing.fate}
        )
    ]
    crossover = parts[0].groupby("who").arm.nunique().max() > 1
    spelt = _keys(cells[table.roles["group"]]) if "group" in table.roles else []
    arm_of = dict(zip(spelt, standing.arm, strict=False)) | {
        fold(arm): k for k, arm in enumerate(standing.arms)
    }
    for step, own in enumerate(removed):
        who, column = _keys(_subjects(table, own.cells)[own.rows]), _arm_column(table, own.cells)
        arm = _keys(own.cells[column][own.rows]).map(arm_of) if column else np.nan
        parts.append(pd.DataFrame({"who": who, "arm": arm, "step": step})[~who.isin(MISSING)])
    # A subject's last step is the one that counts, and their last arm.
    frame = pd.concat(parts).sort_values("step", kind="stable")
    each = frame.groupby("who").last()
    by_arm = frame.groupby(["who", "arm"], as_index=False).last() if crossover else each
    columns = {
        name: by_arm.step[by_arm.arm == k] for k, name in enumerate(standing.arms) if len(standing.arms) > 1
    }
    if columns and each.arm.isna().any():
        columns[unused("Another arm, or none", columns)] = each.step[each.arm.isna()]
    columns[unused("All", columns)] = each.step
    counts = pd.DataFrame(
        {name: np.bincount(own, minlength=len(steps)) for name, own in columns.items()},
        pd.MultiIndex.from_tuples(steps),
    )
    everyone = f"All {'subjects' if 'subject' in table.roles else 'rows of results'}"
    left, analysed = counts[: len(removed)], counts[len(removed) :][::-1]
    totals = [
        part.sum().to_frame((stage, everyone)).T
        for stage, part in (("In the files", counts), ("Analysed", analysed))
    ]
    found = pd.concat([totals[0], left, totals[1], analysed]).groupby(level=[0, 1], sort=False).sum()
    return found[found.any(axis=1)].rename_axis(["stage", "reason"])
