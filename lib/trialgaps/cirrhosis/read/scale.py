"""The scale of the outcome: values or changes, and logs or not."""

import re

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.bundle import AUTO
from trialgaps.cirrhosis.read.trial import CirrhosisTrial
from trialgaps.errors import Message, option
from trialgaps.read import names, scale
from trialgaps.read.problems import settled
from trialgaps.read.trial import Trial


def _name(trial: Trial) -> str:
    column, origins = trial.column("outcome"), trial.table.origins
    return trial.table.cells[origins[column]].iloc[-1] if column in origins else column


def holds_changes(trial: Trial) -> bool:
    asked = trial.settings["outcome_is"]
    return asked == "change" or (asked == AUTO and is_named_a_change(trial))


def is_named_a_change(trial: Trial) -> bool:
    """Part of a word, as in painchg or gas_exchange, counts only if some value is negative."""
    words = names.words(_name(trial))
    in_part = re.search("^change|change$|chg$", words) and (trial.measured < 0).any()
    return bool(re.search(names.CHANGE, words) or in_part)


def change(trial: CirrhosisTrial) -> CirrhosisTrial:
    """Whether the outcome is a value, or already a change from baseline."""
    asked = trial.settings["outcome_is"]
    name = _name(trial)
    later = trial.measured[0, ~settled(trial.early)]
    start, named = settled(trial.baseline), is_named_a_change(trial)
    if asked == AUTO:
        _test_against_the_baseline(trial, name, named, later[~np.isnan(later)], start[~np.isnan(start)])
    is_change = holds_changes(trial)
    if is_change and trial.settings["transform"] == "log":
        raise trial.problem(
            f"column {name!r} holds changes, which have no logarithm. Name the values with ",
            option("outcome", "COLUMN"),
            ".",
        )
    if is_change:
        why = f"{name} is already a change from baseline, so the baseline is not subtracted again."
        trial = trial.decide("Scale", why)
    return trial.state(outcome_is="change" if is_change else "value").with_plan(change=is_change)


def _test_against_the_baseline(trial: Trial, name: str, named: bool, later: Floats, start: Floats) -> None:
    """Where the baseline is clear of zero, a change would stand out, whatever it is `named`."""
    choose = Message(
        "Say which with ", option("outcome_is", "change"), " or ", option("outcome_is", "value"), "."
    )
    level = np.median(start) if len(start) else 0
    if (
        named
        and len(later)
        and later.min() > 0
        and np.median(later) >= 1.4 * level
        and name not in ("CHG", "PCHG")
    ):
        trial.warn(
            f"By its name, {name} is taken to hold changes from baseline, but every value is positive. ",
            choose,
        )
    if not (len(start) and len(later) and np.mean(start > 0) > 0.95):
        return
    negative = len(set(later[later < 0])) > 1 and np.mean(later < 0) > 0.1
    beside = f"(its median is {np.median(later):g}, and the baseline's is {level:g})"
    if named and later.min() > 0 and 0.7 < np.median(later) / level < 1.4:
        raise trial.problem(
            f"column {name!r} is named as a change, but its values look like the baseline's {beside}. ",
            choose,
        )
    if not named and negative and np.median(later) < 0.5 * level:
        raise trial.problem(
            f"column {name!r} looks like a change from baseline, and not a value {beside}. ", choose
        )
    if not named and np.quantile(later, 0.75) < min(0.25 * level, np.quantile(start, 0.1)):
        trial.warn(
            f"{name} is taken to hold the measured values, but it could hold changes from baseline"
            f" {beside}. ",
            choose,
        )


def logs(trial: CirrhosisTrial) -> CirrhosisTrial:
    trial = scale.refuse_what_has_no_log(scale.logs(trial, by_default=False))
    if trial.plan.log and (column := trial.roles.get("baseline")):
        trial.table.refuse(settled(trial.baseline) <= 0, column, scale.NO_LOG, ".")
    return trial
