"""A visit that only repeats earlier ones, and so hides the dropout."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.errors import Message, option
from trialgaps.read import order, times
from trialgaps.read.trial import AnyTrial, Trial


def by_visit(trial: Trial, labels: Sequence[str]) -> Floats:
    """The measured results as (subjects and analytes, labels)."""
    visit, who = (trial.visits.positions(labels), trial.level("subject", "analyte"))
    grid = np.full((who.max() + 1, len(labels)), np.nan)
    grid[who[visit >= 0], visit[visit >= 0]] = trial.measured[0, visit >= 0]
    return grid


def without_copied_visit(trial: AnyTrial, first: str | None, primary: str | None) -> AnyTrial:
    """A visit such as Endpoint may only repeat each subject's last value, which hides the dropout."""
    column = trial.occasion
    labels = trial.visit_labels
    if not trial.has("subject") or not 2 < len(labels) <= 30:
        return trial
    found = times.moments(labels, column)
    loose = [
        x
        for x, own in zip(labels, found, strict=True)
        if own.early is None and (not own.numbered or own.rest)
    ]
    for label in dict.fromkeys([*loose, *(order.times_order(labels, column) or [])[-1:]]):
        others = [other for other in labels if other != label]
        others = order.times_order(others, column) or order.in_rows(trial, others) or others
        grid = by_visit(trial, [*others, label])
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
            rows = trial.visits.text == label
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
