"""The size of a difference in words, such as `62% lower`, and whether other methods agree with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import unlog
from trialgaps.errors import agree, joined
from trialgaps.files.cells import is_number, with_noun
from trialgaps.page.text import decimals, number, p_value, percent, spaced


def in_group(label: str, noun: str) -> str:
    """`the Placebo arm`, or `arm 2` if the label is a bare number."""
    return f"{noun} {label}" if is_number(label) else f"the {label} {noun}"


def versus(arms: Sequence[str], arm: int, noun: str) -> str:
    """An arm against the reference: `Drug vs Placebo`, or `arm 2 vs arm 1`."""
    return f"{with_noun(arms[arm], noun)} vs {with_noun(arms[0], noun)}"


def p_is(p: float) -> str:
    return f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"


def _amount(value: float, log: bool, places: int | None = None, times_from: float = 2) -> tuple[str, str]:
    """A difference, or the log of a ratio, as an amount and the words that follow it."""
    direction = "lower" if value < 0 else "higher"
    if not log:
        return number(abs(value), places), direction
    ratio = unlog(value)
    if ratio >= times_from:
        return number(ratio), "times as high"
    if ratio < 0.001:
        return number(unlog(-value)), "times lower"
    change = 100 * abs(ratio - 1)
    return f"{number(change, 1 if ratio < 0.05 else min(decimals(change, 2), 2))}%", direction


def size(value: float, log: bool, places: int | None = None) -> str:
    """`62% lower`, `2.50 times as high`, or without logs `1.20 lower`."""
    return " ".join(_amount(value, log, places))


def movement(value: float, log: bool, places: int | None = None) -> str:
    """A change over time: `fell by 62%`, `rose 2.50-fold`."""
    amount, words = _amount(value, log, places)
    verb = "fell" if value < 0 else "rose"
    return f"{verb} {amount}-fold" if words.startswith("times") else f"{verb} by {amount}"


def size_range(
    lower: float, upper: float, log: bool, times_from: float = 2, places: int | None = None
) -> str:
    """`34% to 82% lower`, or `11% lower to 76% higher`. Ratios from `times_from` up are multiples."""
    ends = (upper, lower) if upper < 0 else (lower, upper)
    (first, words), (last, last_words) = (_amount(end, log, places, times_from) for end in ends)
    return f"{first} to {last} {words}" if words == last_words else f"{first} {words} to {last} {last_words}"


def places_for(row: Any) -> int:
    """The decimal places for a difference and for the numbers quoted beside it."""
    half = (row.upper - row.lower) / 2
    return decimals(max(abs(row.estimate), half if np.isfinite(half) else 0))


def sized(row: Any, log: bool, level: float, ours: str, theirs: str) -> str:
    """`62% lower on A than on B (95% interval 34% to 82% lower; p = 0.002)`. `ours` may be empty."""
    places = places_for(row)
    amount, words = _amount(row.estimate, log, places)
    multiple = words == "times as high"  # the interval takes the estimate's form, as far as it can
    ends = size_range(row.lower, row.upper, log, 1 if multiple else 10, places)
    text = spaced(amount, words, ours, "as" if multiple else "than", theirs)
    return f"{text} ({percent(level)} interval {ends}; {p_is(row.p_value)})"


def clear_side(rows: Any) -> Any:
    """1 where an interval lies wholly above no difference, -1 where wholly below, and otherwise 0."""
    return 1 * (rows.lower > 0) - 1 * (rows.upper < 0)


def clear_means(level: float) -> str:
    return f"A difference is called clear if its {percent(level)} interval does not include “no difference”."


def agreement(main: Any, others: pd.DataFrame, log: bool) -> str:
    """How the estimates and conclusions of `others`, which are indexed by name, stand to the `main` row's."""
    least, most, places = others.estimate.min(), others.estimate.max(), places_for(main)
    if len(others) == 1:
        estimates = f"the other method at {size(least, log, places)}"
    elif size(least, log, places) == size(most, log, places):
        estimates = f"the others all at {size(least, log, places)}"
    else:
        estimates = f"the others at {size_range(least, most, log, 2, places)}"
    text = f"The main analysis puts it at {size(main.estimate, log, places)}, and {estimates}."
    ours, theirs = clear_side(main), clear_side(others)
    if (theirs == ours).all():
        shared = "Every method finds a clear difference in that direction"
        return f"{text} {shared if ours else 'No method finds a clear difference'}."
    text += " Not every method reaches the same conclusion."
    for side in sorted(set(theirs) - {ours}):
        names = [f"“{name}”" for name in theirs.index[theirs == side]]
        found = "a clear difference" if side else "no clear difference"
        if side and ours:
            found += " the other way"
        text += f" {joined(names)} {agree(len(names), 'finds', 'find')} {found}."
    if (theirs == ours).any():
        rest = "other one finds" if (theirs == ours).sum() == 1 else "rest find"
        text += f" Like the main analysis, the {rest} {'a' if ours else 'no'} clear difference."
    return text
