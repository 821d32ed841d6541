"""Rows that record a dose or a comment and no result, as in NONMEM's layout.

A response in any design may come in that layout, where a dose row's 0 must never pass for a result. What the
doses mean for a concentration curve is left to the paper that analyses curves.
"""

import re
from collections.abc import Callable

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.errors import option
from trialgaps.files.cells import is_number
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial

RESPONSES = ("DVID", "YTYPE", "OBSID", "CMT")  # each says what a row measures. Monolix has the middle two.


def applies(table: Table) -> bool:
    has = {column.upper() for column in table.columns}
    return bool(
        has & {"EVID", "MDV"} or (has & {"AMT", "CENS"} and {"ID", "TIME"} <= has) or {"ID", "DV"} <= has
    )


def item(table: Table, name: str) -> Floats:
    column = table.standard(name)
    return np.nan_to_num(table.numbers(column)) if column else np.zeros(len(table.cells))


def dose_rows(table: Table) -> Flags:
    """EVID 1 or 4. nlmixr2 also writes a dose as 101 and up, and an infusion's end as a row of its own."""
    if not applies(table):
        return np.zeros(len(table.cells), dtype=bool)
    amount = item(table, "AMT")
    if table.standard("EVID"):
        event = item(table, "EVID")
        ends = (amount < 0) | np.isin(event // 10_000, (6, 7))
        return (np.isin(event, (1, 4)) | (event > 100)) & ~ends
    return (amount > 0) & ~(amount > 0).all()  # an amount on every row is the subject's dose, not an event


def without_comments(trial: AnyTrial) -> AnyTrial:
    """A record that starts with C, or with any letter where the others start with a number, is a comment."""
    table = trial.table
    if not applies(table):
        return trial
    first = table.cells.columns[0]
    worded = table[first].each(
        lambda cell: bool(re.match("[A-Za-z#@]", cell)) and not table.profile.means_missing(cell)
    )
    plain = table[first].each(lambda cell: is_number(cell) or cell in ("", "."))
    if first.upper() == "C":
        trial = trial.use(first, "Comment mark", "In NONMEM files it marks the rows to skip.")
    elif plain.mean() < 0.5:
        worded = (table.cells[first] == "C").to_numpy() & (first.upper() == "ID")
    return trial.leave_out(
        worded,
        "commented out by a C or other text in the first column, as is usual in NONMEM files",
        reason="Commented out",
    )


def mark_results(trial: AnyTrial) -> AnyTrial:
    """Apply MDV and CENS to the result, whatever its column is called."""
    table = trial.table
    if table.standard("CENS") and (limit := table.standard("LIMIT")) and table[limit].entries:
        trial.warn(
            f"Monolix takes {limit} as the far end of a censored result's range, but it is not used here."
            " Such a result is only taken to lie beyond the number in its own row. To confirm that, add ",
            option("ignore", limit),
            ".",
        )
    if not applies(table) or not trial.outcomes:
        return trial
    for name, what in (
        ("EVID", "Kind of row (dose or sample)"),
        ("MDV", "Mark of a missing result"),
        ("CENS", "Mark of a result beyond a limit"),
    ):
        if column := table.standard(name):
            trial = trial.use(column, what, "That is its meaning in NONMEM files.")
    outcome = trial.outcomes[0]
    result, marks = table.cells[outcome], np.full(len(table.cells), "")
    if table.standard("CENS") and trial.roles.get("status", "").upper() != "CENS":
        marks = np.select([item(table, "CENS") > 0, item(table, "CENS") < 0], ["<", ">"], "")
    written = result.str.match("[<>]")
    result = result.where((marks == "") | written, marks + result.mask(table[outcome].missing, ""))
    is_number_ = ~np.isnan(table[outcome].as_numbers) | table[outcome].missing
    unobserved = (item(table, "MDV") != 0) & (marks == "") & is_number_
    return trial.put(outcome, result.mask(unobserved, "missing"))


def without_events(trial: AnyTrial, learn: Callable[[AnyTrial, Flags], AnyTrial] | None = None) -> AnyTrial:
    """A dose or another event is no sample. A paper may `learn` from the dose rows before they go."""
    table = trial.table
    if not applies(table):
        return trial
    dosed = dose_rows(table)
    if (
        not table.standard("EVID|MDV")
        and trial.outcomes
        and (table[trial.outcomes[0]].as_numbers[dosed] > 0).sum() > dosed.sum() / 2
    ):
        return trial  # rows with a result are samples, and their amount is only what was given meanwhile
    if dosed.any() and learn:
        with trial.problems.collecting():  # whatever is wrong with the doses, they are no samples
            trial = learn(trial, dosed)
    return trial.leave_out(
        dosed | (item(table, "EVID") > 0), "recording a dose or another event, not a sample"
    )
