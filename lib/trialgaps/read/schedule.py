"""The visits or periods: their order, which is the baseline, and which the answer is about."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, listing, suggestion
from trialgaps.files.cells import fold
from trialgaps.limits import LIMITS
from trialgaps.read import copies, names, subjects, times
from trialgaps.read.order import Order, with_evidence
from trialgaps.read.plan import Schedule
from trialgaps.read.problems import settled
from trialgaps.read.roles import Role, Tiers, alike, worded
from trialgaps.read.trial import AnyTrial, Trial


class Start(NamedTuple):
    """How many of the visits come before treatment, and a sentence on why. The last is the baseline."""

    before: int
    why: str = ""


class Occasion(Role):
    """The visit or period."""

    has_labels = True

    def __init__(self, name: str, title: str = "", plain: tuple[str, ...] = ()) -> None:
        """A column with a `plain` name is taken however many labels it has."""
        super().__init__(name, title)
        self.plain = plain

    def suggested(self, trial: Trial) -> Tiers:
        """Where subjects have several rows, a time that differs only between them is one of survival."""
        tiers = super().suggested(trial)
        if not (trial.has("subject") and subjects.repeats(trial, trial.roles["subject"])):
            return tiers
        kept = (
            [c for c in tier if trial.table[c].kinds < 3 or not trial.is_per_subject(c)] for tier in tiers
        )
        return list(filter(None, kept))

    def suits(self, trial: Trial, column: str) -> bool:
        facts, stem = trial.table[column], names.stem(column)
        plain, few = stem in self.plain, facts.kinds <= LIMITS["visits"][0]
        if trial.has("subject") and subjects.repeats(trial, trial.roles["subject"]):
            return not trial.is_per_subject(column) and (plain or few)
        return plain or stem == "phase" or (few and facts.kinds > 1 and _timed(trial, column, counted=True))

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        candidates = worded(trial) if self.is_open(trial) else []
        found = [c for c in candidates if _timed(trial, c) and self.confirms(trial, c)]
        if found and alike(trial, found):
            return self.take(trial, found[0], "Its labels look like the names of visits.")
        return trial


class Period(Occasion):
    def within_reach(self, trial: Trial) -> list[str]:
        return trial.table.free  # it may be listed among the covariates too


PERIOD = Period("period", "Visit or period", ("aperiod", "avisit", "visit", "visitnum", "period"))


def _timed(trial: Trial, column: str, counted: bool = False) -> bool:
    """Whether a column's labels read as visits: Baseline, Week 4 or, if `counted` ones will do, V1.

    Bare numbers do only if one is zero, as a column called day may say when the assay was run.
    """
    facts = trial.table[column]
    if not facts.is_text:
        return bool((facts.as_numbers == 0).any())
    if facts.text.str.contains(r"\d:\d\d").any() or facts.are_dates:
        return False
    found = times.moments(list(filter(None, facts.distinct)), column)
    return any(own.early is not None for own in found) or all(
        own.spans or (counted and own.counters) for own in found
    )


def without_copied_visit(trial: AnyTrial) -> AnyTrial:
    return copies.without_copied_visit(trial, named(trial, "baseline_visit"), named(trial, "primary_visit"))


def decide(trial: AnyTrial, visits: Order, start: Start) -> AnyTrial:
    """Put the visits' order, their baseline and the user's primary visit in the plan."""
    ordered, before, primary = visits.labels, start.before, named(trial, "primary_visit") or ""
    if before == len(ordered):
        raise trial.problem(f"there is no visit after the baseline. Visits: {listing(ordered)}.")
    if primary in ordered[:before]:
        raise trial.problem(f"primary_visit is {primary!r}, but that comes before treatment.")
    if start.why:
        trial = trial.decide("Baseline", start.why)
    if visits.evidence and len(ordered) > 1:
        why = f"The order of the visits was taken from {visits.evidence}: {listing(ordered, 26)}."
        trial = trial.decide("Visits", why)
    if trial.flagged is None:
        trial = trial.state(baseline_visit=ordered[before - 1] if before else "none")
    schedule = Schedule(tuple(ordered), _times(ordered, trial.occasion), before)
    return with_evidence(trial, visits).with_plan(schedule=schedule, primary=primary)


def early_rows(trial: Trial) -> Flags:
    """The rows at the visits that the plan puts before treatment."""
    schedule = settled(trial.plan.schedule)
    return trial.visits.positions(schedule.labels) < schedule.before


def _times(ordered: Sequence[str], column: str) -> Floats:
    """The labels' own times if those run in this order, and otherwise 0, 1, 2 ..."""
    placed = times.times_of(ordered, column)
    return (
        placed if placed is not None and (np.diff(placed) > 0).all() else np.arange(len(ordered), dtype=float)
    )


def label_for(trial: Trial, text: str) -> str | None:
    """The visit or period that a user's text names, if any."""
    column = trial.occasion
    if (rows := trial.table[column].holds(text)).any():
        return str(trial.table.cells[column][rows].iloc[0])
    labels, wanted = trial.visit_labels, times.tokens(text)
    near = [x for x in labels if times.tokens(x) == wanted]  # WEEK12 for Week 12
    if not near:  # Week 12 for the column score_week12, or the event week_12_arm_1
        longer = [x for x in labels if column in trial.table.made or "_arm_" in x]
        near = [
            x for x in longer if any(times.tokens(x)[i : i + len(wanted)] == wanted for i in range(len(x)))
        ]
    return near[0] if len(near) == 1 and wanted else None


def named(trial: Trial, parameter: str) -> str | None:
    asked = trial.settings[parameter]
    if fold(asked) in (AUTO, ""):
        return None
    if (label := label_for(trial, asked)) or (fold(asked) == "none" and parameter == "baseline_visit"):
        return label
    labels = trial.visit_labels
    raise InputError(
        f"{parameter} is {asked!r}, but the labels are"
        f" {listing(map(repr, labels))}.{suggestion(asked, labels)}"
    )


def without_empty_events(trial: AnyTrial, needed: Flags | None = None) -> AnyTrial:
    """An event with no time and no result, such as a consent form, is no visit, unless a row is `needed`."""
    text, kept = trial.visits.text, trial.has_result | trial.among(needed)
    empty = [label for label in set(text) - set(text[kept]) if not times.moments([label])[0].numbered]
    if not empty or not trial.has_result.any():
        return trial
    return trial.leave_out(text.isin(empty), f"at {listing(sorted(empty))}, where nobody has a result")
