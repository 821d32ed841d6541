"""The description of a trial with two periods becomes checked `Periods`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers, first_rows, floored_log, observed_mean
from trialgaps.brief import frozen
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, count
from trialgaps.evidence import Evidence, Series
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.read import grid
from trialgaps.gabapentin.read.steps import READER
from trialgaps.limits import check_imputations, check_size
from trialgaps.read import arms
from trialgaps.read.describe import account_for_the_rest
from trialgaps.read.ledger import Standing
from trialgaps.read.problems import settled
from trialgaps.read.source import Source
from trialgaps.read.summary import adjusted_for, arms_compared, how_many
from trialgaps.read.table import Table
from trialgaps.read.trial import Trial


@frozen
class GabapentinStudy:
    """A file from a trial with two periods after reading: its table, and each subject's series in each
    period.
    """

    table: Table
    recorded: Periods  # every time in the file
    trial: Periods  # up to max_time
    rows: Integers  # (subjects, 2, times analysed): positions in the table, -1 past a shorter period's end
    values: Floats  # the outcome column as it was read
    threshold: float | None  # for outliers, in studentised residuals

    def comparison(self, alone: bool = True) -> str:
        table, trial = self.table, self.trial
        compared = arms_compared(trial.arms, np.bincount(trial.arm), "subject")
        first, last = (table.in_words("period", label) for label in trial.periods)
        outcome = table.label("outcome")
        change = "fold change" if trial.log else "change"
        return f"{compared} on the {change} in mean {outcome} from {first} to {last}, {adjusted_for([])}."

    def gaps_in_words(self) -> str:
        lost = np.isnan(self.trial.value)[self.rows >= 0]
        return how_many(count(len(lost), "planned value"), {"missing": lost}, "missing")

    def standing(self) -> Standing:
        trial = self.trial
        fates = ("With no value", "With values in one period only", "With values in both periods")
        return Standing(trial.arms, fates, self.rows.max(axis=(1, 2)), trial.arm, (~trial.absent).sum(axis=1))

    def evidence(self) -> Evidence:
        trial = self.trial
        who, period, time = seen = np.nonzero(~trial.gaps)
        scale, value = floored_log if trial.log else np.asarray, trial.value[seen]
        cell = (2 * time + period) * len(trial.arms) + trial.arm[who]
        change = np.diff(scale(observed_mean(trial.value)))[:, 0]
        series = Series(self.rows[seen], who, cell, value, scale(value), 0 * who, trial.arm, change)
        # A rating from 0 to 10 is as small as a log, but is given to one decimal place at most.
        may_be_logs = (
            trial.log and 0 < value.min() <= value.max() <= 12 and (value != value.round(1)).mean() > 0.5
        )
        return Evidence({self.table.label("outcome"): series}, trial.log, bool(may_be_logs), for_spread={})


def load(sources: Mapping[str, Source], settings: Mapping[str, Any]) -> GabapentinStudy:
    found = READER.describe(sources, settings)
    table, roles = found.table, found.roles
    subjects, subject = table.labels(roles["subject"])
    own_row = first_rows(subject)
    periods = settled(found.plan.schedule).labels
    period = table[roles["period"]].positions(periods)
    time, aligned = grid.within_period(found, subject, period)
    times, slot = np.unique(time, return_inverse=True)
    check_size(table.name, "times for one subject", len(times))
    shape = (len(subjects), 2, len(times))
    check_size(table.name, "rows", int(np.prod(shape)))
    check_imputations(table.name, int(np.prod(shape)), settings["imputations"])

    rows = np.full(shape, -1)
    order = np.lexsort([settled(found.time) if "time" in roles else time, found.has_result])
    rows[subject[order], period[order], slot[order]] = order  # of several in a slot, the last with a value
    planned = (rows >= 0).any(axis=0) if aligned else True
    who, which, when = np.nonzero((rows < 0) & planned)
    rows[who, which, when] = len(subject) + np.arange(len(who))
    keys = {roles["period"]: np.array(periods)[which]}
    if "time" in roles:
        spelling = found.text("time").groupby([period, slot] if aligned else slot)
        spelling = spelling.first().where(spelling.nunique() == 1, "") if aligned else spelling.first()
        keys[roles["time"]] = spelling.loc[
            list(zip(which, when, strict=True)) if aligned else when
        ].to_numpy()
    measures = {"outcome": found.measured[0]}
    if "auxiliary" in roles:
        measures["auxiliary"] = table.numbers(roles["auxiliary"])
    table = account_for_the_rest(found).table.with_rows(
        own_row[who], keys, [roles[role] for role in measures]
    )
    # The last entry, which position -1 reaches, is a gap too.
    padding, cell = np.full(len(who) + 1, np.nan), rows[subject, period, slot]
    values, *other = (
        np.append(pd.Series(own).groupby(cell).transform("mean"), padding) for own in measures.values()
    )
    if crowded := (np.bincount(cell, found.has_result) > 1).sum():
        found.note(
            "Times",
            "Where several of a subject's readings fell in the same time step, their mean was used. That"
            f" happened in {count(crowded, 'case')}.",
        )
    arm = found.table[roles["group"]].positions(found.plan.arms)[own_row]
    auxiliary = other[0][rows] if other else None
    recorded = Periods(
        subjects, found.plan.arms, periods, times, arm, values[rows], auxiliary, found.plan.log
    )

    kept = times <= (np.inf if settings["max_time"] in (AUTO, None) else settings["max_time"])
    if not kept.any():
        raise InputError(f"max_time is {settings['max_time']:g}, but the first time is {times[0]:g}.")
    if not kept.all():
        lost = (~np.isnan(recorded.value[..., ~kept])).sum()
        found.note(
            "Times",
            f"Only times up to {times[kept][-1]:g} are analysed, as set by the parameter max_time. That"
            f" leaves out {count(lost, 'measured value')}.",
        )
    auxiliary = None if auxiliary is None else auxiliary[..., kept]
    design = replace(recorded, times=times[kept], value=recorded.value[..., kept], auxiliary=auxiliary)
    _check_enough(found, design)
    asked = settings["outliers"]
    threshold = 3.0 if asked is True else None if isinstance(asked, str) or not asked else float(asked)
    return GabapentinStudy(
        table, recorded, design, rows[..., kept], np.append(measures["outcome"], padding[1:]), threshold
    )


def _check_enough(found: Trial, design: Periods) -> None:
    seen = (~np.isnan(design.value)).sum(axis=2) > 0
    for i, period in enumerate(design.periods):
        arms.refuse_small(
            found, np.bincount(design.arm, seen[:, i]).astype(int), f"subjects with a value in {period}"
        )
    means = np.nansum(design.value, axis=2)[seen] / (~np.isnan(design.value)).sum(axis=2)[seen]
    if np.ptp(means) == 0:
        raise found.problem("every period has the same mean, so there is nothing to compare.")
