"""The steps by which every notebook understands a file, in their order."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from trialgaps.cytokine.read import wide_panel
from trialgaps.limits import LIMITS, check_panel, check_size, may_be_too_many
from trialgaps.read import (
    arms,
    baseline,
    cdisc,
    copies,
    covariates,
    exports,
    plausible,
    records,
    results,
    roles,
    rows,
    scale,
    schedule,
    status,
    times,
    wide,
)
from trialgaps.read.source import Source
from trialgaps.read.table import table_of
from trialgaps.read.trial import Needs, Trial, determines, distinct
from trialgaps.theophylline.read import clock, nonmem, occasions

Step = Callable[[Trial], Trial]
# These decide which rows and columns there are, so nothing can be read past a problem in one of them.
SHAPE: tuple[Step, ...] = (exports.controls, exports.redcap_events, wide.stack, wide_panel.stack)


def _facts_of_subjects(trial: Trial) -> Trial:
    """In a mix of analytes, each has a baseline of its own. The mix is then the problem to report."""
    return covariates.by_subject(records.refuse_mixes(trial))


def _records(trial: Trial) -> Trial:
    """A mix of analytes or doses also shows as repeated rows, so only the first such problem is reported."""
    return records.choose(occasions.refuse_several(clock.refuse_several_doses(records.refuse_mixes(trial))))


MEANING: tuple[Step, ...] = (
    exports.olink_assays,
    records.labels,
    nonmem.samples,
    occasions.named,
    clock.read,
    occasions.guess,
    nonmem.doses,
    arms.fill,
    _facts_of_subjects,
    cdisc.derived_rows,
    cdisc.written_results,
    results.read,
    baseline.by_flag,
    records.unplanned,
    _records,
    schedule.settle,
    baseline.values,
    covariates.spread,
    covariates.complete,
    covariates.kinds,
    arms.order,
    plausible.codes,
    scale.change,
    scale.logs,
)
DOUBTS: tuple[Step, ...] = (
    plausible.limits,
    cdisc.warn_of_flags,
    exports.warn_of_quality,
    status.warn_of_unused,
    copies.warn,
)


def describe(sources: Mapping[str, Source], needs: Needs, settings: Mapping[str, Any]) -> Trial:
    """The trial in `sources`, which holds "data" and perhaps "join". Raises with every problem found."""
    trial = Trial(table_of(sources["data"], settings["decimal"], settings["missing"]), needs, settings)
    reading = trial.reading
    if "join" in sources:
        trial = rows.join(trial, sources["join"])
    trial = _attempt(trial, [rows.ignore, rows.without_blank, nonmem.comments, rows.where])
    filtered = not reading.problems
    with reading.collecting():
        for step in SHAPE:
            trial = step(trial)
        trial = roles.assign(trial)
        if filtered:  # rows that a faulty filter was meant to drop would raise problems of their own
            _refuse_too_large(trial)
            trial = _attempt(trial, MEANING)
    reading.stop_if_problems()
    for step in DOUBTS:
        trial = step(trial)
    return trial


def _refuse_too_large(trial: Trial) -> None:
    """Refuse what is already sure to pass a limit, before the slow work of reading every result."""
    name = trial.table.name
    if {"subject", "visit"} <= trial.roles.keys():
        check_size(name, "patient visits", _later_visits(trial))
    if not (trial.needs.panel and trial.outcomes):
        return
    analyte = trial.level("analyte")
    analytes = len(trial.outcomes) * distinct(analyte)
    check_size(name, "analytes", analytes)
    imputations = trial.settings["imputations"]
    if analytes > 1 and may_be_too_many(len(trial.outcomes) * len(analyte), imputations):
        # Only samples under treatment count. Reading one analyte shows which those are.
        one = replace(trial.keep(analyte == 0), outcomes=trial.outcomes[:1])
        one = _attempt(one.on(replace(one.table, reading=deepcopy(trial.reading))), MEANING)
        if not one.reading.problems:
            treated = ~one.before_treatment
            repeated = "subject" in one.roles and not one.text("subject")[treated].is_unique
            check_panel(name, analytes * int(treated.sum()), imputations, repeated)


def _later_visits(trial: Trial) -> int:
    """At least how many patient visits come after the baseline."""
    seen = trial.level("subject", "visit")
    if distinct(seen) <= LIMITS["patient visits"][0]:
        return 0  # too few to be worth counting
    labels = trial.text("visit").unique().tolist()
    later = [
        label
        for label, own in zip(labels, times.moments(labels), strict=True)
        if own.early is None and own.days + sum(own.counters) > 0
    ]
    first_may_be_baseline = len(later) == len(labels) and "baseline" not in trial.roles
    counted = distinct(seen[trial.text("visit").isin(later).to_numpy()])
    return counted - first_may_be_baseline * distinct(trial.level("subject"))


def _attempt(trial: Trial, steps: Sequence[Step]) -> Trial:
    """Take each step that can be taken. One that meets a problem records it, and changes nothing."""
    for step in steps:
        with trial.reading.collecting():
            trial = step(trial)
    return trial


def account_for_the_rest(trial: Trial) -> None:
    """Record why each column that is left plays no part."""
    table = trial.table
    filtered = {column for column, _ in rows.filters(trial)} if trial.settings["where"] else set()
    parts = [
        column for name in trial.settings["subject"].split(",") for column in table.matching(name.strip())
    ]
    for column in table.free:
        level = table.level(column)
        if column in parts:
            trial.reading.take(column, "Part of the subject's label", "The parameter subject names it.")
        elif column in filtered:
            trial.reading.take(column, "Filter", "The parameter where names it.")
        elif not level.any():
            trial.reading.take(column, "Not used", "It is the same in every row.")
        elif "subject" in trial.roles and determines(trial.level("subject"), level):
            trial.reading.take(
                column, "Not used", "It has one value for each subject, and no parameter names it."
            )
        else:
            trial.reading.take(column, "Not used", "No parameter names it, and no use for it was recognised.")
