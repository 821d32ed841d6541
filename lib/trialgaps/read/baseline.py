"""Which visit is the baseline."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from trialgaps.bundle import AUTO
from trialgaps.errors import option
from trialgaps.read import schedule, times
from trialgaps.read.copies import agreement
from trialgaps.read.order import Order
from trialgaps.read.schedule import Start
from trialgaps.read.trial import Trial


def decide(trial: Trial, visits: Order, without_a_sign: Callable[[Trial, Order], int]) -> Start:
    """`without_a_sign` is the paper's own answer where nothing points to a baseline."""
    ordered, by_parameter = visits.labels, "as set by the parameter baseline_visit."
    if first := schedule.named(trial, "baseline_visit"):
        early = [label for label in ordered if label == first or times.is_early(label)]
        before = ordered.index(first) + 1 if visits.evidence else len(early)
        return Start(before, f"The baseline visit is {first}, {by_parameter}")
    if trial.settings["baseline_visit"] != AUTO:
        return Start(0, f"No visit is taken as the baseline, {by_parameter}")
    found = times.moments(ordered, trial.occasion)
    signs = _signs(trial, ordered, found)
    before = max(signs, default=-1) + 1
    sure = trial.has("baseline") or trial.flagged is not None or trial.crosses or len(ordered) - before < 2
    if not before:
        return Start(0 if sure else without_a_sign(trial, visits))
    if not sure and found[before].spans and found[before].days <= 1 and found[before - 1].early in (0, 1, 2):
        # Screening, and then Day 1
        trial.warn(
            f"{ordered[before - 1]} is taken as the baseline, and {ordered[before]} as a visit under"
            f" treatment. If {ordered[before]} comes before the first dose, add ",
            option("baseline_visit", ordered[before]),
            ". Otherwise confirm with ",
            option("baseline_visit", ordered[before - 1]),
            ".",
        )
    return Start(before, f"The baseline visit is {ordered[before - 1]}, because {signs[before - 1]}.")


def _signs(trial: Trial, ordered: Sequence[str], found: Sequence[times.Moment]) -> dict[int, str]:
    """The position of each visit that shows a sign of coming before treatment, and its surest sign."""
    visit, crosses = trial.visits.positions(ordered), trial.crosses
    says = [_says_before(own, crosses) for own in found]
    labelled = [i for i, own in enumerate(found) if own.early is not None or all(says[: i + 1])]
    signs = dict.fromkeys(labelled, "its label places it before treatment")
    if column := trial.roles.get("baseline"):
        result, written = trial.measured[0], trial.table[column].as_numbers
        same = [agreement(result[visit == i], written[visit == i]) for i in range(len(ordered))]
        matching = [i for i in range(min(3, len(same) - 1)) if same[i] >= 0.95 > max(same[i + 1 :])]
        signs |= dict.fromkeys(matching, f"its results match the baseline column, {column}")
    if trial.flagged is not None and not crosses:
        flagged = np.bincount(visit, trial.flagged) > np.bincount(visit, trial.has_result) / 2
        signs |= dict.fromkeys(np.flatnonzero(flagged).tolist(), "its rows are flagged as the baseline")
    return signs


def _says_before(own: times.Moment, crossover: bool) -> bool:
    if own.early is not None:
        return True
    if own.spans:
        first_day = 0.999 < own.days < 1  # Day 1, before the dose
        return (own.days <= 0 or first_day) and not re.search(r"\b(?:post|after|follow)", own.rest)
    return len(own.counters) == 1 and own.counters[0] <= 0 and not crossover  # periods may be numbered from 0
