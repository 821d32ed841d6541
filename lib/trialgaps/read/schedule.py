"""The visits or periods: their order, which is the baseline, and which the answer is about."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, joined, listing, option, suggestion
from trialgaps.files.cells import fold
from trialgaps.limits import check_size
from trialgaps.read import baseline, copies, order, times
from trialgaps.read.trial import Schedule, Trial


def settle(trial: Trial) -> Trial:
    role = trial.needs.occasion
    if not role or (role not in trial.roles and role in trial.needs.optional):
        for name in ("baseline_visit", "primary_visit"):
            if fold(trial.settings.get(name, "")) not in (AUTO, "", "none"):
                raise trial.problem(
                    f"{name} is set, but no column holds visits. Name it with ", option(role, "COLUMN"), "."
                )
        return trial.with_values(
            early=trial.values.get("flagged", np.zeros(len(trial.table.cells), dtype=bool))
        )
    if trial.needs.has("time"):
        return _two_periods(trial)
    trial = _without_empty_events(trial)
    column = trial.column(role)
    if not trial.needs.panel:
        check_size(trial.table.name, "visits", trial.text(role).nunique())
    first, primary = _named(trial, "baseline_visit"), _named(trial, "primary_visit")
    trial = copies.without_copied_visit(trial, first, primary)
    labels = trial.table.labels(column)[0]
    try:
        found = order.settle(trial, labels, first)
    except InputError:
        if not trial.needs.panel:
            raise
        found = None  # a panel's model takes the visits in any order
    if found is None and not trial.needs.panel:
        raise order.unclear(trial, order.in_rows(trial, labels), f"They are {listing(labels, 26)}.")
    ordered = (
        found[0] if found else sorted(labels, key=lambda label: label != first and not times.is_early(label))
    )
    before = baseline.visits_before(trial, ordered, first, found is not None)
    if before == len(ordered):
        if not trial.needs.panel or first:
            raise trial.problem(f"there is no visit after the baseline. Visits: {listing(ordered)}.")
        before = 0  # a panel of baseline samples can still be compared
    if primary and primary in ordered[:before]:
        raise trial.problem(f"primary_visit is {primary!r}, but that comes before treatment.")
    if not (found or primary or trial.crosses) and len(ordered) - before > 1:
        ordered[before:] = order.in_rows(trial, ordered[before:]) or ordered[before:]
        trial.reading.warn(
            f"The labels do not show the order of the visits {joined(ordered[before:])}. The answer is for"
            f" {ordered[-1]}. Confirm with ",
            option("primary_visit", ordered[-1]),
            ", or name another visit.",
        )
    if found and len(ordered) > 1:
        trial.reading.note(
            "Visits", f"The order of the visits was taken from {found[1]}: {listing(ordered, 26)}."
        )
    if "visit_order" in trial.settings:
        trial.reading.guesses["visit_order"] = ordered
    if "flagged" not in trial.values:
        trial.reading.guesses["baseline_visit"] = ordered[before - 1] if before else "none"
    early = trial.text(role).isin(ordered[:before]).to_numpy()
    if trial.needs.panel and (before or trial.crosses):
        early = early | trial.values.get("flagged", False)
    schedule = Schedule(tuple(ordered), _times(ordered, column), before)
    return replace(trial, schedule=schedule, primary=primary or "").with_values(early=early)


def _times(ordered: Sequence[str], column: str) -> Floats:
    """The labels' own times if those run in this order, and otherwise 0, 1, 2 ..."""
    placed = times.times_of(ordered, column)
    return (
        placed if placed is not None and (np.diff(placed) > 0).all() else np.arange(len(ordered), dtype=float)
    )


def label_for(trial: Trial, text: str) -> str | None:
    """The visit or period that a user's text names, if any."""
    column = trial.column(trial.needs.occasion)
    if (rows := trial.table.holds(column, text)).any():
        return str(trial.table.cells[column][rows].iloc[0])
    labels, wanted = trial.table.labels(column)[0], times.tokens(text)
    near = [x for x in labels if times.tokens(x) == wanted]  # WEEK12 for Week 12
    if not near:  # Week 12 for the column score_week12, or the event week_12_arm_1
        longer = [x for x in labels if column in trial.table.made or "_arm_" in x]
        near = [
            x for x in longer if any(times.tokens(x)[i : i + len(wanted)] == wanted for i in range(len(x)))
        ]
    return near[0] if len(near) == 1 and wanted else None


def _named(trial: Trial, parameter: str) -> str | None:
    asked, column = trial.settings[parameter], trial.column(trial.needs.occasion)
    if fold(asked) in (AUTO, ""):
        return None
    if (label := label_for(trial, asked)) or (fold(asked) == "none" and parameter == "baseline_visit"):
        return label
    labels = trial.table.labels(column)[0]
    raise InputError(
        f"{parameter} is {asked!r}, but the labels are"
        f" {listing(map(repr, labels))}.{suggestion(asked, labels)}"
    )


def _without_empty_events(trial: Trial) -> Trial:
    """An event with no time and no result, such as a consent form, is no visit."""
    text = trial.text(trial.needs.occasion)
    empty = [
        label for label in set(text) - set(text[trial.has_result]) if not times.moments([label])[0].numbered
    ]
    if not empty or not trial.has_result.any():
        return trial
    return trial.leave_out(text.isin(empty), f"at {listing(sorted(empty))}, where nobody has a result")


def _two_periods(trial: Trial) -> Trial:
    column = trial.column("period")
    labels = trial.table.labels(column)[0]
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
    first, why = _named(trial, "baseline_period"), "as set by the parameter baseline_period"
    early = [x for x in labels if any(times.is_early(word) for word in [x, *times.tokens(x)])]
    if not first and len(early) == 1:
        first, why = early[0], "as its label shows"
    if not first and "flagged" in trial.values:
        first, why = (
            trial.text("period")[trial.values["flagged"]].mode().iloc[0],
            "as the baseline flag shows",
        )
    with suppress(InputError):  # which is asked below, in this notebook's terms
        if not first and (found := order.settle(trial, labels, None)):
            first, why = found[0][0], f"as shown by {found[1]}"
    if not first:
        raise trial.problem(
            f"which of {listing(map(repr, labels))} comes first? Add ",
            option("baseline_period", "LABEL"),
            ".",
        )
    trial.reading.note("Baseline", f"The baseline period is {first}, {why}.")
    trial.reading.guesses["baseline_period"] = first
    ordered = (first, *(label for label in labels if label != first))
    return replace(trial, schedule=Schedule(ordered, np.arange(2.0), 1))
