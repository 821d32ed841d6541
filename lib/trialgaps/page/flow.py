"""The account of the subjects as a table, as a trial's flow diagram would give it."""

import numpy as np
import pandas as pd

from trialgaps.errors import unused
from trialgaps.files.cells import MISSING, fold
from trialgaps.read.ledger import Standing, arm_column, keys, subjects_of
from trialgaps.read.table import Table


def flow(table: Table, standing: Standing) -> pd.DataFrame:
    """The number of subjects at each step, by arm. In a crossover a subject counts in each of their arms."""
    removed, cells = table.reading.removed, table.cells.iloc[standing.row]
    steps = [("Left out", own.reason) for own in removed] + [("Analysed", fate) for fate in standing.fates]
    parts = [
        pd.DataFrame(
            {
                "who": keys(subjects_of(table, cells)),
                "arm": standing.arm,
                "step": len(removed) + standing.fate,
            }
        )
    ]
    crossover = parts[0].groupby("who").arm.nunique().max() > 1
    spelt = keys(cells[table.roles["group"]]) if "group" in table.roles else []
    arm_of = dict(zip(spelt, standing.arm, strict=False)) | {
        fold(arm): k for k, arm in enumerate(standing.arms)
    }
    for step, own in enumerate(removed):
        who, column = keys(subjects_of(table, own.cells)[own.rows]), arm_column(table, own.cells)
        arm = keys(own.cells[column][own.rows]).map(arm_of) if column else np.nan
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
    rows = "All results" if "analyte" in table.roles else "All samples"
    everyone = "All subjects" if "subject" in table.roles else rows
    left, analysed = counts[: len(removed)], counts[len(removed) :][::-1]
    totals = [
        part.sum().to_frame((stage, everyone)).T
        for stage, part in (("In the files", counts), ("Analysed", analysed))
    ]
    found = pd.concat([totals[0], left, totals[1], analysed]).groupby(level=[0, 1], sort=False).sum()
    return found[found.any(axis=1)].rename_axis(["stage", "reason"])


def flow_caption(flow: pd.DataFrame) -> str:
    text = (
        "From the files to the analysis: how many were left out and why, and how much was seen of the rest."
    )
    in_several = bool(flow.iloc[0, :-1].sum() > flow.iloc[0, -1])
    return (
        text + " A subject who had several treatments counts under each, but only once in all." * in_several
    )
