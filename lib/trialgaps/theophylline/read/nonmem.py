"""The conventions of NONMEM's data files, which nlmixr2 and Monolix share."""

import re

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.bundle import AUTO
from trialgaps.errors import agree, count, listing, option
from trialgaps.files.cells import is_number
from trialgaps.read import names
from trialgaps.read.table import Table
from trialgaps.read.trial import Trial


def applies(table: Table) -> bool:
    has = {column.upper() for column in table.columns}
    return bool(
        has & {"EVID", "MDV"} or (has & {"AMT", "CENS"} and {"ID", "TIME"} <= has) or {"ID", "DV"} <= has
    )


def _item(table: Table, name: str) -> Floats:
    column = table.standard(name)
    return np.nan_to_num(table.numbers(column)) if column else np.zeros(len(table.cells))


def dose_rows(table: Table) -> Flags:
    """EVID 1 or 4. nlmixr2 also writes a dose as 101 and up, and an infusion's end as a row of its own."""
    if not applies(table):
        return np.zeros(len(table.cells), dtype=bool)
    amount = _item(table, "AMT")
    if table.standard("EVID"):
        event = _item(table, "EVID")
        ends = (amount < 0) | np.isin(event // 10_000, (6, 7))
        return (np.isin(event, (1, 4)) | (event > 100)) & ~ends
    return (amount > 0) & ~(amount > 0).all()  # an amount on every row is the subject's dose, not an event


def comments(trial: Trial) -> Trial:
    """A record that starts with C, or with any letter where the others start with a number, is a comment."""
    table = trial.table
    if not applies(table):
        return trial
    first = table.cells.columns[0]
    worded = table.each(
        first, lambda cell: bool(re.match("[A-Za-z#@]", cell)) and not table.means_missing(cell)
    )
    plain = table.each(first, lambda cell: is_number(cell) or cell in ("", "."))
    if first.upper() == "C":
        trial.reading.take(first, "Comment mark", "In NONMEM files it marks the rows to skip.")
    elif plain.mean() < 0.5:
        worded = (table.cells[first] == "C").to_numpy() & (first.upper() == "ID")
    return trial.leave_out(
        worded, "commented out by a C or other text in the first column, as is usual in NONMEM files"
    )


def samples(trial: Trial) -> Trial:
    """Apply MDV and CENS to the result, whatever its column is called, and tell reused IDs apart."""
    table = trial.table
    if not applies(table) or not trial.outcomes:
        return trial
    for name, what in (
        ("EVID", "Kind of row (dose or sample)"),
        ("MDV", "Mark of a missing result"),
        ("CENS", "Mark of a result beyond a limit"),
    ):
        if column := table.standard(name):
            trial.reading.take(column, what, "That is its meaning in NONMEM files.")
    outcome = trial.outcomes[0]
    result, marks = table.cells[outcome], np.full(len(table.cells), "")
    if table.standard("CENS") and trial.roles.get("status", "").upper() != "CENS":
        marks = np.select([_item(table, "CENS") > 0, _item(table, "CENS") < 0], ["<", ">"], "")
    written = result.str.match("[<>]")
    result = result.where((marks == "") | written, marks + result.mask(table.is_missing(outcome), ""))
    is_number_ = ~np.isnan(table.glance(outcome)) | table.is_missing(outcome)
    unobserved = (_item(table, "MDV") != 0) & (marks == "") & is_number_
    trial = trial.on(table.put(outcome, result.mask(unobserved, "missing")))
    return _reused(trial) if trial.needs.has("dose") else trial


def _reused(trial: Trial) -> Trial:
    """NONMEM starts a new subject whenever the ID changes, even to one that it has seen before."""
    table, column = trial.table, trial.column("subject")
    labels = table.cells[column]
    periods = names.called(table.columns, names.PERIOD)
    if trial.settings["profile"] not in ([AUTO], []) or any(table.cells[c].nunique() > 1 for c in periods):
        return trial  # the rows may be sorted by period
    block = (labels != labels.shift()).cumsum().to_numpy()
    turn = pd.Series(block).groupby(labels.to_numpy()).rank(method="dense").to_numpy().astype(int)
    doses = np.bincount(block, dose_rows(table))[1:]
    if turn.max() == 1 or np.bincount(block)[1:].min() < 3 or (doses.any() and not doses.all()):
        return trial  # the rows are merely not sorted by subject
    again = labels[turn > 1].unique()
    trial.reading.warn(
        f"In {column}, {count(len(again), 'label')} ({listing(again, 6)})"
        f" {agree(len(again), 'appears', 'appear')} again further down the file. As in NONMEM, each block of"
        " rows is taken to be a separate subject. If they are the same people in another period, name the"
        " column of periods with ",
        option("profile", "COLUMN"),
        ".",
    )
    return trial.on(
        table.put(column, [own if n == 1 else f"{own} ({n})" for own, n in zip(labels, turn, strict=True)])
    )


def doses(trial: Trial) -> Trial:
    """A dose row gives its subject's dose and time zero, and is no sample."""
    table = trial.table
    if not applies(table):
        return trial
    dosed = dose_rows(table)
    if (
        not table.standard("EVID|MDV")
        and trial.outcomes
        and (table.glance(trial.outcomes[0])[dosed] > 0).sum() > dosed.sum() / 2
    ):
        return trial  # rows with a result are samples, and their amount is only what was given meanwhile
    if dosed.any() and trial.needs.has("dose"):
        with trial.reading.collecting():  # whatever is wrong with the doses, they are no samples
            trial = _from_the_dose(trial, dosed)
    return trial.leave_out(
        dosed | (_item(table, "EVID") > 0), "recording a dose or another event, not a sample"
    )


def _from_the_dose(trial: Trial, dosed: Flags) -> Trial:
    """A curve follows its last dose. Earlier ones may lead up to it, if no curve was sampled among them."""
    table, who, time = trial.table, trial.level("subject", "profile"), trial.value("time")

    def last(values: Floats | Flags) -> Floats:
        return pd.Series(values, dtype=float).where(dosed).groupby(who).transform("max").fillna(0).to_numpy()

    extra, interval = _item(table, "ADDL"), _item(table, "II")
    table.refuse(
        dosed & (extra != 0) & (interval <= 0), table.standard("ADDL") or "", "but II gives no interval."
    )
    start = last(time + extra * interval)
    again = dosed & ((extra != 0) | pd.Series(np.where(dosed, who, -1)).duplicated().to_numpy())
    early = ~dosed & (_item(table, "EVID") == 0) & (time < start) & (time > -last(-time))
    restarted = dosed & pd.DataFrame({"who": np.where(dosed, who, -1), "time": time}).duplicated().to_numpy()
    table.refuse(
        again & ((np.bincount(who, early)[who] > 1) | restarted),
        table.standard("ADDL") or trial.column("subject"),
        "and samples follow both this subject's first dose and a second dose. Multiple doses need a curve"
        " each: name the column that tells them apart with ",
        option("profile", "COLUMN"),
        ", or keep the rows of one.",
    )
    steady, infused = np.isin(_item(table, "SS"), (1, 2, 3)), np.zeros(len(who), dtype=bool)
    for name, least in (("RATE", 0), ("DUR", 0), ("TINF", 0), ("EVID", 10_000)):
        if (own := last(np.abs(_item(table, name)) > least) > 0).any():
            trial.reading.take(
                str(table.standard(name)), "Sign of an infusion", "That is its meaning in NONMEM files."
            )
            infused |= own
    values = {"dosed_at": start, "infused": infused, "repeated": last(steady | again) > 0}
    if (until := last(interval * (steady | (extra != 0)))).any():
        trial.reading.take(
            str(table.standard("II")),
            "Dosing interval",
            "It gives the time between doses, which is where each area under the curve ends.",
        )
        values["interval"] = np.where(until > 0, 1.05 * until, np.inf)  # the last sample may be a little late
    if start.any():
        time = (time - start).round(9)
        table = table.put(trial.column("time"), [f"{t:.12g}" for t in time])
        trial.reading.note("Times", "Counted time from each curve's dose.")
    for amount in filter(None, {table.standard("AMT"), trial.roles.get("dose")}):
        own = table.cells[amount].where(dosed).groupby(who).transform("last")
        table = table.put(amount, own.fillna(""))
    return trial.on(table).with_values(time=time, **values)
