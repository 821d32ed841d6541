"""The schedule of a panel, whose model takes the visits in any order, or does without them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, joined, option
from trialgaps.files.cells import fold
from trialgaps.read import baseline, names, order, schedule, times
from trialgaps.read.facts import distinct
from trialgaps.read.order import Order
from trialgaps.read.trial import AnyTrial, Trial


def settle(trial: AnyTrial) -> AnyTrial:
    if not trial.has("period"):
        for name in ("baseline_visit", "primary_visit"):
            if fold(trial.settings[name]) not in (AUTO, "", "none"):
                raise trial.problem(
                    f"{name} is set, but no column holds visits. Name it with ",
                    option("period", "COLUMN"),
                    ".",
                )
        return replace(trial, early=trial.flagged)
    trial = schedule.without_copied_visit(schedule.without_empty_events(trial))
    first = schedule.named(trial, "baseline_visit")
    visits = _order(trial, first)
    start = baseline.decide(trial, visits, _without_a_sign)
    if start.before == len(visits.labels) and not first:  # a panel of baseline samples can still be compared
        start = start._replace(before=0)
    if not (visits.evidence or schedule.named(trial, "primary_visit") or trial.crosses):
        visits = _with_last_guessed(trial, visits.labels, start.before)
    trial = schedule.decide(trial, visits, start)
    flagged = trial.among(trial.flagged if start.before or trial.crosses else None)
    return replace(trial, early=schedule.early_rows(trial) | flagged)


def refuse_unnamed(trial: AnyTrial) -> AnyTrial:
    """With no column of visits, rows that a day or a date tells apart must not pass for replicates."""
    table, key = trial.table, trial.level("subject", "analyte", *["group"] * trial.crosses)
    if trial.has("period") or trial.settings["period"] != AUTO or not trial.has("subject"):
        return trial
    repeats = trial.size - distinct(key)
    named = names.likely("period", table.free) + names.likely("time", table.free)
    for column in table.free if repeats > 0.25 * trial.size else ():
        if (column in named or table[column].are_dates) and trial.size - distinct(
            key, table[column].level
        ) <= 0.1 * repeats:
            advice = (
                Message(" If it holds the visits, add ", option("period", column), ".")
                if table[column].kinds <= 2 * np.bincount(key).max()
                else " It seems to hold actual times. Add a column with the planned visit of each."
            )
            raise trial.problem(
                f"subjects have several rows, and column {column!r} shows that they come from different"
                " times.",
                advice,
                " If it only says when one sample was measured again, add ",
                option("ignore", column),
                ".",
            )
    return trial


def _order(trial: Trial, first: str | None) -> Order:
    """The visits' order or, if that is not clear, only which of them come first."""
    labels = trial.visit_labels
    with suppress(InputError):
        if found := order.settle(trial, first):
            return found
    return Order(sorted(labels, key=lambda label: label != first and not times.is_early(label)), "")


def _with_last_guessed(trial: Trial, labels: list[str], before: int) -> Order:
    later = labels[before:]
    if len(later) > 1:
        later = order.in_rows(trial, later) or later
        trial.warn(
            f"The labels do not show the order of the visits {joined(later)}. The answer is for"
            f" {later[-1]}. Confirm with ",
            option("primary_visit", later[-1]),
            ", or name another visit.",
        )
    return Order(labels[:before] + later, "")


def _without_a_sign(trial: Trial, visits: Order) -> int:
    """A baseline taken for a treated visit dilutes the effect. At a baseline the arms are alike."""
    ordered, known = visits.labels, visits.evidence
    opening = times.moments(ordered, trial.column("period"))[0]
    if known and opening.spans and (opening.days > 1 or opening.spans[0][1] < 1):  # or an hour after the dose
        return 0
    remedy = Message("If no visit comes before treatment, add ", option("baseline_visit", "none"), ".")
    for label in ordered[:1] if known else ordered:
        if trial.level("group").any() and _arms_part_after(trial, label):
            raise trial.problem(
                f"the arms are alike at {label!r} and differ at the other visits, so it may be the baseline,"
                " though its label does not say so. If it is, add ",
                option("baseline_visit", label),
                ". ",
                remedy,
            )
    first = ordered[0] if known else (order.in_rows(trial, ordered) or ordered)[0]
    trial.warn(
        f"No visit is labelled as a baseline, so {joined(ordered)} all count as under treatment. If one is"
        " the baseline, name it, as in ",
        option("baseline_visit", first),
        ". ",
        remedy,
    )
    return 0


def _arms_part_after(trial: Trial, label: str) -> bool:
    """Whether, in some analyte, the arms differ far more at the other visits than at this one. By ranks."""
    low, high = trial.bounds
    value = np.select([np.isfinite(low), np.isfinite(high)], [low, -1e300], np.nan)
    ranks = pd.DataFrame(value.T).groupby(trial.level("analyte")).rank(pct=True)
    here = (trial.text("period") == label).to_numpy()
    who = trial.level("subject") if trial.has("subject") else np.arange(len(here))
    keys = [trial.level("analyte"), trial["group"].level, who]

    def separation(values: pd.DataFrame) -> pd.DataFrame:
        """The largest difference between two arms, in standard errors."""
        arms = values.groupby(level=[0, 1])
        means = arms.mean().groupby(level=0)
        return (means.max() - means.min()) / np.sqrt(2 * (arms.sem() ** 2).groupby(level=0).mean())

    first, rest = (ranks[rows].groupby([key[rows] for key in keys]).mean() for rows in (here, ~here))
    later = separation(rest)
    parting = separation(rest - first) if trial.has("subject") else (later - separation(first)) / np.sqrt(2)
    enough = 2.5 + np.sqrt(np.log(max(later.size, 1)))  # a large panel needs stronger evidence
    alike = separation(first).reindex_like(later)
    return bool(((parting.reindex_like(later) > enough) & (later > alike) & (alike < 3)).any(axis=None))
