"""Doses and subjects in NONMEM's data files, whose conventions nlmixr2 and Monolix share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.bundle import AUTO
from trialgaps.errors import agree, count, listing, option
from trialgaps.read import names
from trialgaps.read.event_rows import applies, dose_rows, item, mark_results, without_events
from trialgaps.read.problems import settled
from trialgaps.theophylline.read.names import PERIOD
from trialgaps.theophylline.read.trial import TheophyllineTrial


def samples(trial: TheophyllineTrial) -> TheophyllineTrial:
    """Apply the marks on the results, and tell reused IDs apart."""
    return _reused(mark_results(trial)) if applies(trial.table) and trial.outcomes else trial


def doses(trial: TheophyllineTrial) -> TheophyllineTrial:
    """A dose row gives its subject's dose and time zero, and is no sample."""
    return without_events(trial, _from_the_dose)


def _reused(trial: TheophyllineTrial) -> TheophyllineTrial:
    """NONMEM starts a new subject whenever the ID changes, even to one that it has seen before."""
    table, column = trial.table, trial.column("subject")
    labels = table.cells[column]
    periods = names.called(table.columns, PERIOD)
    if trial.settings["profile"] not in ([AUTO], []) or any(table[c].kinds > 1 for c in periods):
        return trial  # the rows may be sorted by period
    block = (labels != labels.shift()).cumsum().to_numpy()
    turn = pd.Series(block).groupby(labels.to_numpy()).rank(method="dense").to_numpy().astype(int)
    doses = np.bincount(block, dose_rows(table))[1:]
    if turn.max() == 1 or np.bincount(block)[1:].min() < 3 or (doses.any() and not doses.all()):
        return trial  # the rows are merely not sorted by subject
    again = labels[turn > 1].unique()
    trial.warn(
        f"In {column}, {count(len(again), 'label')} ({listing(again, 6)})"
        f" {agree(len(again), 'appears', 'appear')} again further down the file. As in NONMEM, each block of"
        " rows is taken to be a separate subject. If they are the same people in another period, name the"
        " column of periods with ",
        option("profile", "COLUMN"),
        ".",
    )
    return trial.put(column, [own if n == 1 else f"{own} ({n})" for own, n in zip(labels, turn, strict=True)])


def _from_the_dose(trial: TheophyllineTrial, dosed: Flags) -> TheophyllineTrial:
    """A curve follows its last dose. Earlier ones may lead up to it, if no curve was sampled among them."""
    table, who, time = trial.table, trial.level("subject", "profile"), settled(trial.time)

    def last(values: Floats | Flags) -> Floats:
        return pd.Series(values, dtype=float).where(dosed).groupby(who).transform("max").fillna(0).to_numpy()

    extra, interval = item(table, "ADDL"), item(table, "II")
    table.refuse(
        dosed & (extra != 0) & (interval <= 0), table.standard("ADDL") or "", "but II gives no interval."
    )
    # A dose at or after a curve's last sample is no part of it.
    end = pd.Series(time).where(~dosed & (item(table, "EVID") == 0)).groupby(who).transform("max").to_numpy()
    dosed = dosed & ~((time >= end) & (time > -last(-time)))
    extra = np.where(
        extra > 0, np.fmin(extra, np.ceil((end - time) / np.maximum(interval, 1e-9)) - 1).clip(0), extra
    )
    start = last(time + extra * interval)
    again = dosed & ((extra != 0) | pd.Series(np.where(dosed, who, -1)).duplicated().to_numpy())
    early = ~dosed & (item(table, "EVID") == 0) & (time < start) & (time > -last(-time))
    restarted = dosed & pd.DataFrame({"who": np.where(dosed, who, -1), "time": time}).duplicated().to_numpy()
    table.refuse(
        again & ((np.bincount(who, early)[who] > 1) | restarted),
        table.standard("ADDL") or trial.column("subject"),
        "and samples follow both this subject's first dose and a second dose. Multiple doses need a curve"
        " each: name the column that tells them apart with ",
        option("profile", "COLUMN"),
        ". Or keep the rows of one dose, as in ",
        option("where", f"{trial.column('time')}<=END"),
        ", where END is a time just before the second dose.",
    )
    steady, infused = np.isin(item(table, "SS"), (1, 2, 3)), np.zeros(len(who), dtype=bool)
    for name, least in (("RATE", 0), ("DUR", 0), ("TINF", 0), ("EVID", 10_000)):
        if (own := last(np.abs(item(table, name)) > least) > 0).any():
            trial = trial.use(
                str(table.standard(name)), "Sign of an infusion", "That is its meaning in NONMEM files."
            )
            infused |= own
    trial = replace(trial, dosed_at=start, infused=infused, repeated=last(steady | again) > 0)
    if (until := last(interval * (steady | (extra != 0)))).any():
        trial = trial.use(
            str(table.standard("II")),
            "Dosing interval",
            "It gives the time between doses, which is where each area under the curve ends.",
        )
        trial = replace(trial, interval=np.where(until > 0, 1.05 * until, np.inf))  # a sample may be late
        if (late := ((until > 0) & (time - start > 1.05 * until))[~dosed]).mean() > 0.5:
            trial.warn(
                f"II ends each area under the curve at time {np.median(until[until > 0]):g} after the dose,"
                f" so {late.mean():.0%} of the samples count for nothing. If II is not the dosing interval in"
                " the unit of the times, correct it, or add ",
                option("ignore", table.standard("II")),
                ".",
            )
    if start.any():
        time = (time - start).round(9)
        trial = replace(trial.put(trial.column("time"), [f"{t:.12g}" for t in time]), time=time)
        trial.note("Times", "Counted time from each curve's dose.")
    for amount in filter(None, {table.standard("AMT"), trial.roles.get("dose")}):
        trial = trial.put(amount, table.cells[amount].where(dosed).groupby(who).transform("last").fillna(""))
    return trial
