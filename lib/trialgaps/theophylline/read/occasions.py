"""A subject's several curves, as in a crossover: which columns tell them apart."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, listing, option
from trialgaps.read import names
from trialgaps.read.event_rows import dose_rows
from trialgaps.read.problems import settled
from trialgaps.theophylline.read.names import PERIOD, TREATMENT
from trialgaps.theophylline.read.trial import TheophyllineTrial

# The names of columns that may hold curves, the surest first.
_CURVES = (PERIOD, f"profile|[a-z]*tptref|dose(?:no|number)|{TREATMENT}", "dose[a-z]{0,4}", "a?visit")


def curve(trial: TheophyllineTrial) -> Integers:
    """A number for each row's curve."""
    trial.column("subject")
    return trial.level("subject", "profile")


def by_curve(trial: TheophyllineTrial, values: Any) -> Any:
    """A value for each row, grouped by curve."""
    return pd.Series(values).groupby(curve(trial))


def samples(trial: TheophyllineTrial) -> pd.DataFrame:
    """The measured samples, by curve and time. Before the results are read, the cells that hold numbers."""
    y = trial.measured[0]
    if trial.low is None:
        y = np.where(dose_rows(trial.table), np.nan, trial["outcome"].as_numbers)
    frame = pd.DataFrame({"who": curve(trial), "time": settled(trial.time), "y": y})
    return frame.dropna().sort_values(["who", "time"])


def named(trial: TheophyllineTrial) -> TheophyllineTrial:
    asked = trial.settings["profile"]
    if asked in ([AUTO], []):
        return trial
    return _take(
        trial, [trial.table.find("profile", name) for name in asked], "The parameter profile names it."
    )


def _take(trial: TheophyllineTrial, columns: list[str], why: str) -> TheophyllineTrial:
    table = trial.table
    for column in columns:
        if clash := [role for role in ("subject", "time", "outcome") if trial.roles.get(role) == column]:
            raise trial.problem(f"column {column!r} cannot be both profile and {clash[0]}.")
        table = table.merged(column)
        table.refuse(
            table.cells[column] == "", column, "but every row needs a label there, to name its curve."
        )
    trial = replace(trial.on(table).use(columns, "Curve label", why), profile=tuple(columns)).state(
        profile=columns
    )
    parts = [[f"{c} {cell}" if cell[0].isdigit() else cell for cell in table.cells[c]] for c in columns]
    return trial.make("profile", [", ".join(own) for own in zip(*parts, strict=True)])


def guess(trial: TheophyllineTrial) -> TheophyllineTrial:
    """Take the columns that split a subject's samples into curves, if their names leave no doubt."""
    if trial.settings["profile"] != [AUTO]:
        return trial
    table, frame, chosen = trial.table, samples(trial), []
    free = _candidates(trial)
    group = table.matching(trial.settings["group"])
    tiers = [names.called(free, pattern) for pattern in _CURVES]
    for column in dict.fromkeys([*tiers[0], *group, *(column for tier in tiers[1:] for column in tier)]):
        level = table.level(column)[frame.index]
        whole = (frame.groupby(["who", level]).size() >= 3).mean() > 0.75
        if whole and (table.cells[column] != "").all() and _splits(frame, level, True):
            chosen.append(column)
            frame = frame.assign(who=table.level(trial.column("subject"), *chosen)[frame.index])
            frame = frame.sort_values(["who", "time"])
    return (
        _take(
            trial, chosen, "It splits a subject's samples into separate curves, such as one for each period."
        )
        if chosen
        else trial
    )


def _candidates(trial: TheophyllineTrial) -> list[str]:
    columns = filter(None, (*trial.table.free, trial.roles.get("dose")))
    columns = filter(lambda column: column not in ("SS", "II", "ADDL"), columns)  # NONMEM's, of a dose row
    return [column for column in columns if 1 < trial.table[column].kinds <= 12]


def refuse_several(trial: TheophyllineTrial) -> TheophyllineTrial:
    """Any other column that splits a curve may hold periods, or analytes, or something else."""
    table, frame, likely = trial.table, samples(trial), "|".join(_CURVES)
    found = [
        c
        for c in _candidates(trial)
        if _splits(frame, table.level(c)[frame.index], names.is_called(c, likely))
    ]
    is_replicate = [bool(re.match("rep|dup|well|aliquot|inj", names.stem(column))) for column in found]
    if found and not any(is_replicate):
        found.sort(key=lambda column: not re.match("treat|trt|form|drug|prod|arm", names.stem(column)))
        values = table[found[0]].entries
        profile = ",".join([*trial.profile, found[0]])
        analytes = names.called(found[:1], "param|analyte|metab.*|compound|.*test|.*spec|matrix")
        choose = (
            "Choose"
            if analytes
            else Message(
                "If they are periods or doses, add ", option("profile", profile), ". Otherwise choose"
            )
        )
        raise trial.problem(
            f"a subject has several curves, which {' or '.join(map(repr, found[:3]))} tells apart. {found[0]}"
            f" holds {listing(values, 6)}.\n",
            choose,
            " one, as in ",
            option("where", f"{found[0]}={values[0]}"),
            ".",
        )
    if not found:
        _refuse_restarts(trial, frame)
    return trial


def advice(trial: TheophyllineTrial, column: str) -> str:
    """What else to make of a column that tells repeated rows apart."""
    profile = option("profile", ",".join([*trial.profile, column]))
    return Message(" If it holds periods or doses, add ", profile, ".")


def _splits(frame: pd.DataFrame, level: Integers, named: bool) -> bool:
    frame = frame.assign(part=level)
    split = (frame.groupby(["who", "part"]).size() >= 3).groupby("who").sum() > 1
    if not split.any() or (split.mean() < 0.25 and not named):
        return False
    frame = frame[frame.who.isin(split.index[split])]
    parts = frame.groupby(["who", "part"], sort=False).y.agg(["size", "max", "last"])
    step, crosses = frame.groupby("who").time.diff(), frame.groupby("who").part.diff().fillna(0) != 0
    if crosses.sum() == len(parts) - split.sum():
        # One part follows another. It is a curve of its own if it rises again after the one before has
        # fallen.
        before = parts.groupby("who").shift()
        anew = (
            (parts["size"] >= 3)
            & (before["last"] < 0.5 * before["max"])
            & (parts["max"] > 2 * before["last"])
        )
        return bool(anew.groupby("who").any().mean() > 0.6)
    # Over the same times, a sample's nearest neighbour belongs to the other curve.
    paired = (step < 0.4 * np.fmin(step.shift(), step.shift(-1))) & crosses
    return bool(paired.mean() > 0.3 or (named and (crosses.mean() > 0.3 or rises_again(frame))))


def _refuse_restarts(trial: TheophyllineTrial, frame: pd.DataFrame) -> None:
    """A sample of day 2 cannot come between two of day 1, unless time starts again each day."""
    table = trial.table
    for column in names.called(table.free, f"(?:study|visit)?day|{'|'.join(_CURVES)}"):
        own = frame.assign(part=table.level(column)[frame.index]).groupby("who").part
        mixed = (own.diff().fillna(0) != 0).groupby(frame.who).sum() >= own.nunique().clip(2)
        if mixed.mean() > 0.6:
            raise trial.problem(
                f"{trial.roles['time']} seems to start again for each {column}. Name a column of times since"
                " one dose with ",
                option("time", "COLUMN"),
                f". Only if each {column} has a dose of its own, add ",
                option("profile", column),
                ".",
            )


def rises_again(frame: pd.DataFrame) -> bool:
    """Whether most curves fall and then climb back: most of the way, or fivefold for two samples running."""
    frame = frame[frame.y > 0]
    own = frame.y.groupby(frame.who)
    before, peak = own.cummax(), own.transform("max")
    trough = pd.Series(False, frame.index)
    for later, depth, height in (
        (frame.y, 0.4, 0.5),
        (np.minimum(frame.y, own.shift(-1)).fillna(0), 0.2, 0.1),
    ):
        rim = np.minimum(before, later[::-1].groupby(frame.who[::-1]).cummax()[::-1])
        trough |= (frame.y < depth * rim) & (rim > height * peak)
    return bool(trough.groupby(frame.who).any().mean() > 0.6)
