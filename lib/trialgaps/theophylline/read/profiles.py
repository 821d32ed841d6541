"""Tests of concentration curves against their reading: where they start, and their shape."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.errors import count, named_rows, option
from trialgaps.read import names, scale
from trialgaps.read.hidden_limits import Results
from trialgaps.read.problems import settled
from trialgaps.read.trial import Trial
from trialgaps.theophylline.read.occasions import by_curve, curve, rises_again, samples
from trialgaps.theophylline.read.trial import TheophyllineTrial


def refuse_excreta(trial: TheophyllineTrial) -> None:
    table = trial.table
    said = {trial.roles["outcome"]: trial.roles["outcome"]}
    for column in names.called(
        table.columns, "[a-z]{0,2}spec|specimen|matrix|sampletype|fluid|param|parcat1"
    ):
        if table[column].kinds == 1:
            said[column] = table.cells[column].iloc[0]
    for column, text in said.items():
        if found := re.search(r"\b(?:urine|urinary|fa?eces|fa?ecal|stool)\b", names.words(text)):
            raise trial.problem(
                f"column {column!r} says {found[0]}. Urine and faeces are collected over intervals, and this"
                " notebook takes only concentrations at points in time, as in plasma."
            )


def refuse_logs(trial: TheophyllineTrial) -> TheophyllineTrial:
    if logged := scale.logged_columns(trial):
        raise trial.problem(
            f"column {logged[0]!r} seems to hold logarithms, but areas need the concentrations themselves."
            " Name their column with ",
            option("outcome", "COLUMN"),
            ".",
        )
    return trial


def blanks_look_low(trial: Trial, own: Results, blank: Flags) -> bool:
    """A curve is lowest at its ends, and the results must reach down to the limit."""
    time = settled(trial.time)
    rank = pd.Series(time).groupby(trial.level("subject")).rank(pct=True).to_numpy()
    at_ends = ((rank > 0.75) | (time <= 0))[blank].mean() > 0.7
    return bool(at_ends and ((own.low > 0) & (own.low < 3 * own.lloq)).any())


def refuse_troughs(trial: TheophyllineTrial) -> None:
    """Samples far apart, then a close run of them on a rise: troughs, and then the curve of a later dose."""
    frame = samples(trial)
    time, y = frame.groupby("who").time, frame.groupby("who").y
    later = frame.y[::-1].groupby(frame.who[::-1]).cummax()[::-1]
    closes = (time.diff() > 2 * (time.shift(-3) - frame.time)) & (time.diff() > 0.1 * time.transform("max"))
    starts = frame[
        closes & (frame.time > 0.4 * time.transform("max")) & (frame.y > 0) & (later > 1.5 * frame.y)
    ]
    if starts.who.nunique() > 0.6 * y.ngroups:
        column = trial.roles.get("planned_time", trial.roles["time"])
        last = starts.groupby("who").time.idxmax()
        written = pd.Series(trial.table[column].as_numbers[last])
        start = written[written > written.median() - 0.05 * frame.time.max()].min()
        raise trial.problem(
            f"the samples are far apart until time {starts.time.median():g}, and then close together on a"
            " rise. The early ones look like troughs (samples taken just before a dose) that lead up to the"
            " curve of a later dose. An area drawn through troughs would miss every peak between them. To"
            " analyse that last curve, add ",
            option("where", f"{column}>={start:g}"),
            ".",
        )


def from_the_start(trial: TheophyllineTrial) -> TheophyllineTrial:
    """Sampling that starts long after time zero follows a later dose. No area before it was measured."""
    who, time = curve(trial), settled(trial.time)
    frame = pd.DataFrame({"who": who, "time": time}).sort_values(["who", "time"])
    own = frame.groupby("who").time
    start, span = own.min().to_numpy(), (own.max() - own.min()).median()
    late = (start > 6 * own.diff().groupby(frame.who).first().median()) & (start > 0.2 * span)
    late = (
        np.ones_like(late) if late.mean() > 0.75 and start.min() > 0.2 * span else late & (start > 0.9 * span)
    )
    if late.mean() < 0.2:
        return replace(trial, origin=np.zeros(len(frame)))
    # A curve that starts a little after most others has lost its first samples.
    near = np.where(np.abs(start[:, None] - start[late]) <= 0.25 * span, start[late], np.inf)
    origin = np.where(late, near.min(axis=1), 0)[who]
    trial.warn(
        f"Sampling starts at time {start[late].min():g}, long after 0, in {count(late.sum(), 'curve')}. The"
        " dose is taken to be at that first sample, and the area covers only the sampled interval. If another"
        " column counts from the dose, name it with ",
        option("time", "COLUMN"),
        ".",
    )
    return replace(trial, time=(time - origin).round(9), origin=origin)


def planned(trial: TheophyllineTrial) -> Floats:
    """Each row's planned time since its own dose, or else its actual time."""
    time = settled(trial.time)
    if trial.planned is None:
        return time
    plan = trial.planned.copy()
    who, times = curve(trial), by_curve(trial, time)
    ahead, span = by_curve(trial, plan - time).median(), (times.max() - times.min()).median()
    ahead = ahead[ahead > 0.2 * span]  # these count from an earlier dose
    while len(ahead):  # curves that follow one planned dose share its time, whenever each was really dosed
        alike = ahead[ahead <= ahead.min() + 0.2 * span]
        rows, dose = np.isin(who, alike.index), 24 * np.round(alike.median() / 24)
        if abs(dose - alike.median()) > 0.01 * span:
            doses = np.append(plan[rows], dose)
            dose = doses[np.nanargmin(np.abs(doses - alike.median()))]
        plan[rows] -= dose
        ahead = ahead.drop(alike.index)
    return np.where(np.isnan(plan), time, plan).round(9)


def without_false_zeros(trial: TheophyllineTrial) -> TheophyllineTrial:
    """No drug vanishes between two high values and comes back."""
    stated, low, high = settled(trial.stated)[0], settled(trial.low).copy(), settled(trial.high).copy()
    frame = pd.DataFrame({"who": curve(trial), "time": settled(trial.time), "y": trial.measured[0]})
    frame = frame.sort_values(["who", "time"])
    own = frame.y.where(frame.y > 0.002 * frame.groupby("who").y.transform("max").clip(0)).groupby(frame.who)
    around = np.minimum(own.ffill(), own.bfill())
    between = ((around > 0.1 * own.transform("max")) & (frame.time > 0)).sort_index().to_numpy()
    zero = between & (stated >= 0) & (stated <= 0.002 * around.sort_index().to_numpy())
    marked = between & ~zero & np.isinf(low[0]) & (high[0] < 0.25 * around.sort_index().to_numpy())
    rows = trial.table.cells.index
    if zero.any():
        low[0, zero], high[0, zero] = -np.inf, np.inf
        trial.warn(
            f"The file has {count(zero.sum(), 'concentration')} of zero, or nearly zero, between two high"
            f" values ({named_rows(rows[zero])}). A drug does not vanish and come back, so such a zero is"
            " counted as missing. To confirm that, leave its cell empty."
        )
    if marked.any():
        trial.warn(
            f"The file has {count(marked.sum(), 'result')} below the limit between two high values"
            f" ({named_rows(rows[marked])}). Such a result is kept, so the curve dips there and its area is"
            " smaller. If no sample was measured, leave the cell empty."
        )
    return replace(trial, low=low, high=high)


def warn_of_second_doses(trial: TheophyllineTrial) -> None:
    if rises_again(samples(trial)):
        trial.warn(
            "Most curves fall and then rise again, as after a second dose, but each is analysed as following"
            " a single dose, with one area over all its samples. If a column tells the doses apart, name it"
            " with ",
            option("profile", "COLUMN"),
            ".",
        )
