"""Visits and values that only repeat earlier ones, and so hide the dropout."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.errors import Message, count, option
from trialgaps.files.cells import fold
from trialgaps.read import order, times
from trialgaps.read.trial import Trial


def _grid(trial: Trial, labels: Sequence[str]) -> Floats:
    """The measured results as (subjects and analytes, labels)."""
    visit, who = (
        trial.table.positions(trial.column(trial.needs.occasion), labels),
        trial.level("subject", "analyte"),
    )
    grid = np.full((who.max() + 1, len(labels)), np.nan)
    grid[who[visit >= 0], visit[visit >= 0]] = trial.measured[0, visit >= 0]
    return grid


def without_copied_visit(trial: Trial, first: str | None, primary: str | None) -> Trial:
    """A visit such as Endpoint may only repeat each subject's last value, which hides the dropout."""
    column = trial.column(trial.needs.occasion)
    labels = trial.table.labels(column)[0]
    if "subject" not in trial.roles or not 2 < len(labels) <= 30:
        return trial
    found = times.moments(labels, column)
    loose = [
        x
        for x, own in zip(labels, found, strict=True)
        if own.early is None and (not own.numbered or own.rest)
    ]
    placed = times.times_of(labels, column)
    for label in dict.fromkeys([*loose, *([] if placed is None else [labels[placed.argmax()]])]):
        others = [other for other in labels if other != label]
        own = times.times_of(others, column)
        others = (
            [others[i] for i in np.argsort(own)]
            if own is not None
            else order.in_rows(trial, others) or others
        )
        grid = _grid(trial, [*others, label])
        carried = pd.DataFrame(grid[:, :-1]).ffill(axis=1).to_numpy()
        # A follow-up visit may come after the end of treatment, so try each stopping point.
        copies = [agreement(grid[:, -1], carried[:, k]) for k in range(len(others))]
        by_chance = agreement(grid[:, 1:-1], grid[:, :-2])
        is_last = int(np.argmax(copies)) == len(others) - 1 or not found[labels.index(label)].numbered
        if (
            label not in (first, primary)
            and max(copies[1:], default=0) >= 0.9
            and by_chance < 0.6
            and is_last
        ):
            rows = trial.text(trial.needs.occasion) == label
            advice = Message("To analyse it all the same, add ", option("primary_visit", label), ".")
            trial = trial.leave_out(
                rows, f"at {label}, a visit that only repeats each subject's last value", advice
            )
            return without_copied_visit(trial, first, primary)
    return trial


def agreement(one: Floats, other: Floats) -> float:
    """How often two measured values are equal. Zero if there are too few to tell."""
    both = ~np.isnan(one + other)
    return float((one == other)[both].mean()) if both.sum() >= 5 else 0.0


def warn(trial: Trial) -> Trial:
    """A closing visit may fall at any time, and a gap may have been filled with the last value."""
    if not trial.needs.has("baseline") or trial.schedule is None:
        return trial
    visits = trial.schedule.after
    grid = _grid(trial, visits)
    for k, label in enumerate(visits):
        returned = (np.isnan(grid[:, k - 1]) & ~np.isnan(grid[:, k])).sum() if k else 0
        closing = re.search(r"end of|endpoint|last|early|termination", fold(label)) or (
            re.search(r"final|exit|eo[st]\b", fold(label)) and returned >= max(3, 0.1 * len(grid))
        )
        if closing and label != trial.primary:
            column = trial.roles["visit"]
            remedy = (
                option("ignore", label)
                if trial.table.wide is not None
                else option("where", f"{column}!={label}")
            )
            trial.reading.warn(
                f"{label} is analysed as a visit. If its timing differs from subject to subject, leave it out"
                " with ",
                remedy,
                ".",
            )
    seen = ~np.isnan(grid)
    if (
        len(visits) > 2
        and not trial.primary
        and 0 < seen[:, -1].sum() < seen[:, -2].sum()
        and seen[seen[:, -1], -2].mean() < 0.5
    ):
        trial.reading.warn(
            f"{visits[-1]} is the last visit, but only {count(seen[:, -1].sum(), 'subject')} had it, and most"
            f" of them had no {visits[-2]}. If it is {visits[-2]} under another label, relabel it. Otherwise"
            " choose the visit with ",
            option("primary_visit", "LABEL"),
            ".",
        )
    if len(visits) > 2:
        flat = (grid[:, 1:] == grid[:, :-1]) & (grid[:, 1:] > np.nanmin(grid, initial=np.inf))
        to_the_end = np.logical_and.accumulate(flat[:, ::-1], axis=1)[:, ::-1]
        stuck, passing = to_the_end[:, -1].sum(), (flat & ~to_the_end).sum() / (len(visits) - 2)
        if stuck >= max(5, 0.1 * len(grid), 4 * passing + 6 * np.sqrt(passing)):
            trial.reading.warn(
                f"For {stuck:,} subjects, the values at the last visits repeat exactly, as if they were"
                " carried forward after dropout. They are analysed as measured. If they were filled in, empty"
                " those cells."
            )
    return trial
