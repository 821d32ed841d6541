"""The schedule of a trial with dropout, whose visits must have a known order."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trialgaps.arrays import Flags
from trialgaps.cirrhosis.read.scale import holds_changes
from trialgaps.cirrhosis.read.subjects import has_no_baseline
from trialgaps.errors import count, listing, option
from trialgaps.files.cells import fold
from trialgaps.limits import LIMITS, check_size
from trialgaps.read import baseline, copies, order, records, schedule, times
from trialgaps.read.facts import distinct
from trialgaps.read.order import Order
from trialgaps.read.problems import settled
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial


def settle(trial: AnyTrial) -> AnyTrial:
    trial = schedule.without_empty_events(trial, _only_at_baseline(trial))
    check_size(trial.table.name, "visits", trial["visit"].kinds)
    trial = schedule.without_copied_visit(trial)
    if not (visits := order.settle(trial, schedule.named(trial, "baseline_visit"))):
        labels = trial.visit_labels
        raise order.unclear(trial, order.in_rows(trial, labels), f"They are {listing(labels, 26)}.")
    trial = schedule.decide(trial, visits, baseline.decide(trial, visits, _without_a_sign))
    return replace(trial.state(visit_order=visits.labels), early=schedule.early_rows(trial))


def _only_at_baseline(trial: Trial) -> Flags:
    """The baseline rows of subjects who have no others. A change is empty there."""
    early = trial.among(trial.flagged) | trial.visits.each(times.is_early)
    who = trial["subject"].level
    return early & (trial.has("baseline") or holds_changes(trial)) & ~np.isin(who, who[~early])


def keep_baseline_only(trial: AnyTrial) -> AnyTrial:
    """A flagged baseline may belong to no scheduled visit. It keeps a subject who has no other row."""
    who, stray = trial["subject"].level, records.is_unplanned(trial)
    rows = trial.among(trial.flagged) & ~np.isin(who, who[~stray])
    if not rows.any():
        return trial
    label = next(iter(trial.visits.text[trial.among(trial.flagged) & ~stray].mode()), "Baseline")
    return trial.put(trial.occasion, trial.visits.text.mask(rows, label))


def _without_a_sign(trial: Trial, visits: Order) -> int:
    """The first visit is the baseline, unless the model needs none."""
    if holds_changes(trial) or has_no_baseline(trial):
        return 0
    first = visits.labels[0]
    trial.warn(
        f"No column or visit is labelled as the baseline, so the first visit ({first}) is taken as the"
        " baseline. Confirm with ",
        option("baseline_visit", first),
        ". If a column holds the baseline, add ",
        option("baseline", "COLUMN"),
        ". If the trial has none, add ",
        option("baseline_visit", "none"),
        ". If the outcome is a change from baseline already, add ",
        option("outcome_is", "change"),
        ".",
    )
    return 1


def how_to_drop(table: Table, labels: Sequence[str]) -> str:
    """The parameter that leaves out these visits, whether the file has rows or columns for them."""
    if (column := table.roles["visit"]) in table.made:
        return option("ignore", ",".join(labels))
    return option("where", ",".join(f"{column}!={label}" for label in labels))


def warn(trial: AnyTrial) -> AnyTrial:
    """A closing visit may fall at any time, and a gap may have been filled with the last value."""
    visits = settled(trial.plan.schedule).after
    grid = copies.by_visit(trial, visits)
    for k, label in enumerate(visits):
        returned = (np.isnan(grid[:, k - 1]) & ~np.isnan(grid[:, k])).sum() if k else 0
        closing = re.search(r"end of|endpoint|last|early|termination", fold(label)) or (
            re.search(r"final|exit|eo[st]\b", fold(label)) and returned >= max(3, 0.1 * len(grid))
        )
        if closing and label != trial.plan.primary:
            trial.warn(
                f"{label} is analysed as a visit. If its timing differs from subject to subject, leave it out"
                " with ",
                how_to_drop(trial.table, [label]),
                ".",
            )
    seen = ~np.isnan(grid)
    if (
        len(visits) > 2
        and not trial.plan.primary
        and 0 < seen[:, -1].sum() < seen[:, -2].sum()
        and seen[seen[:, -1], -2].mean() < 0.5
    ):
        trial.warn(
            f"{visits[-1]} is the last visit, but only {count(seen[:, -1].sum(), 'subject')} had it, and most"
            f" of them had no {visits[-2]}. If it is {visits[-2]} under another label, relabel it. Otherwise"
            " choose the visit with ",
            option("primary_visit", "LABEL"),
            ".",
        )
    if len(visits) > 2:
        flat = (grid[:, 1:] == grid[:, :-1]) & (grid[:, 1:] > np.nanmin(grid, initial=np.inf))
        flat &= grid[:, 1:] < np.nanmax(grid, initial=-np.inf)  # a score may stay at either end of its scale
        to_the_end = np.logical_and.accumulate(flat[:, ::-1], axis=1)[:, ::-1]
        stuck, passing = to_the_end[:, -1].sum(), (flat & ~to_the_end).sum() / (len(visits) - 2)
        if stuck >= max(5, 0.1 * len(grid), 4 * passing + 6 * np.sqrt(passing)):
            trial.warn(
                f"For {stuck:,} subjects, the values at the last visits repeat exactly, as if they were"
                " carried forward after dropout. They are analysed as measured. If they were filled in, empty"
                " those cells."
            )
    return trial


def refuse_too_many(trial: AnyTrial) -> AnyTrial:
    """Count the patient visits that are sure to come after the baseline."""
    seen = trial.level("subject", "visit")
    if trial.has("subject", "visit") and distinct(seen) > LIMITS["patient visits"][0]:
        labels = trial["visit"].distinct
        later = [
            label
            for label, own in zip(labels, times.moments(labels), strict=True)
            if own.early is None and own.days + sum(own.counters) > 0
        ]
        first_may_be_baseline = len(later) == len(labels) and not trial.has("baseline")
        counted = distinct(seen[trial.text("visit").isin(later).to_numpy()])
        check_size(
            trial.table.name, "patient visits", counted - first_may_be_baseline * trial["subject"].kinds
        )
    return trial
