"""The roles of a file with two periods, and the steps by which it is understood, in their order."""

from contextlib import suppress

import numpy as np

from trialgaps.errors import InputError, Message, listing, option
from trialgaps.gabapentin.read import wide
from trialgaps.read import (
    arms,
    cdisc,
    clock,
    codes,
    event_rows,
    exports,
    forms,
    names,
    order,
    records,
    results,
    scale,
    schedule,
    times,
    treatments,
)
from trialgaps.read.arms import ARM
from trialgaps.read.describe import Reader
from trialgaps.read.facts import distinct
from trialgaps.read.plan import Schedule
from trialgaps.read.problems import settled
from trialgaps.read.results import OUTCOME
from trialgaps.read.roles import Role
from trialgaps.read.subjects import SUBJECT
from trialgaps.read.trial import Trial


class _TimeInPeriod(clock.Time):
    def suits(self, trial: Trial, column: str) -> bool:
        level = trial.table.level(column)
        may_be_heart_rate = names.stem(column) == "hr" and trial.has("subject")
        if may_be_heart_rate and distinct(trial.level("subject", "period"), level) < 0.9 * len(level):
            return False
        return super().suits(trial, column)


def _times(trial: Trial) -> Trial:
    return clock.read(trial) if trial.has("time") else trial


def _two_periods(trial: Trial) -> Trial:
    """The schedule, with the baseline period first."""
    column, labels = trial.occasion, trial.visit_labels
    if len(labels) != 2:
        both = ",".join(f"{column}={label}" for label in (labels[0], labels[-1]))
        choose = Message("\nChoose them, as in ", option("where", both), ".") if len(labels) > 2 else ""
        if column in trial.table.made:
            raise trial.problem(
                f"the columns {listing(labels)} would each be a period, but two are needed. Name them with ",
                option("outcome", "FIRST,SECOND"),
                ".",
            )
        raise trial.problem(
            f"column {column!r} holds {listing(map(repr, labels))}, but two periods are needed.", choose
        )
    first, why = schedule.named(trial, "baseline_period"), "as set by the parameter baseline_period"
    early = [x for x in labels if any(times.is_early(word) for word in [x, *times.tokens(x)])]
    if not first and len(early) == 1:
        first, why = early[0], "as its label shows"
    if not first and trial.flagged is not None:
        first, why = (trial.text("period")[trial.flagged].mode().iloc[0], "as the baseline flag shows")
    with suppress(InputError):  # which is asked below, in this notebook's terms
        if not first and (found := order.settle(trial, None)):
            first, why = found.labels[0], f"as shown by {found.evidence}"
            trial = order.with_evidence(trial, found)
    if not first:
        raise trial.problem(
            f"which of {listing(map(repr, labels))} comes first? Add ",
            option("baseline_period", "LABEL"),
            ".",
        )
    trial = trial.decide("Baseline", f"The baseline period is {first}, {why}.", baseline_period=first)
    ordered = (first, *(label for label in labels if label != first))
    return trial.with_plan(schedule=Schedule(ordered, np.arange(2.0), 1))


def _logs(trial: Trial) -> Trial:
    """Only the period means are logged, so a zero may stay."""
    trial = scale.logs(trial)
    if trial.plan.log and trial.outcomes:
        remedy = Message("Add ", option("transform", "none"), ".")
        trial.table.refuse(
            settled(trial.high)[0] < 0, trial.outcomes[0], "but means are analysed as logs. ", remedy
        )
    return trial


READER = Reader(
    Trial,
    (OUTCOME, SUBJECT, ARM, schedule.PERIOD, _TimeInPeriod("time"), Role("auxiliary", "Auxiliary series")),
    required=("subject", "group", "period", "outcome"),
    occasion="period",
    shape=[treatments.settle, exports.redcap_events, wide.stack],
    before_guessing=[cdisc.find_baseline_flag],
    meaning=[
        records.labels,
        event_rows.mark_results,
        _times,
        event_rows.without_events,
        arms.fill,
        records.refuse_mixes,
        cdisc.derived_rows,
        forms.written_results,
        results.read,
        records.unplanned,
        records.one_each,
        _two_periods,
        arms.order,
        codes.refuse,
        _logs,
    ],
    doubts=[cdisc.warn_of_flags, exports.warn_of_quality],
)
