"""Tests of concentration curves against their reading: where they start, their route and their shape."""

import re

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import count, listing, option
from trialgaps.read import names
from trialgaps.read.occasions import curve, rises_again, samples
from trialgaps.read.trial import Trial

ROUTES = {  # and the words for each. "Intravenous" alone does not say which of the last two it is.
    "oral": "oral|po$|extravascular|ev$|subcut|sc$|intramusc|im$|inhal|nasal|rectal|transderm|subling",
    "bolus": "(?:.* )?(?:bolus|push)",
    "infusion": "(?:.* )?(?:infus|drip)",
}


def refuse_excreta(trial: Trial) -> None:
    table = trial.table
    said = {trial.roles["outcome"]: trial.roles["outcome"]}
    for column in names.called(
        table.columns, "[a-z]{0,2}spec|specimen|matrix|sampletype|fluid|param|parcat1"
    ):
        if table.cells[column].nunique() == 1:
            said[column] = table.cells[column].iloc[0]
    for column, text in said.items():
        if found := re.search(r"\b(?:urine|urinary|fa?eces|fa?ecal|stool)\b", names.words(text)):
            raise trial.problem(
                f"column {column!r} says {found[0]}. Urine and faeces are collected over intervals, and this"
                " notebook takes only concentrations at points in time, as in plasma."
            )


def from_the_start(trial: Trial) -> Trial:
    """Sampling that starts long after time zero follows a later dose. No area before it was measured."""
    who, time = curve(trial), trial.value("time")
    frame = pd.DataFrame({"who": who, "time": time}).sort_values(["who", "time"])
    own = frame.groupby("who").time
    start, span = own.min().to_numpy(), (own.max() - own.min()).median()
    late = (start > 6 * own.diff().groupby(frame.who).first().median()) & (start > 0.2 * span)
    late = (
        np.ones_like(late) if late.mean() > 0.75 and start.min() > 0.2 * span else late & (start > 0.9 * span)
    )
    if late.mean() < 0.2:
        return trial.with_values(origin=np.zeros(len(frame)))
    # A curve that starts a little after most others has lost its first samples.
    near = np.where(np.abs(start[:, None] - start[late]) < 0.25 * span, start[late], np.inf)
    origin = np.where(late, near.min(axis=1), 0)[who]
    trial.reading.warn(
        f"Sampling starts at time {start[late].min():g}, long after 0, in {count(late.sum(), 'curve')}. The"
        " dose is taken to be at that first sample, and the area covers only the sampled interval. If"
        " another column counts from the dose, name it with -p time=COLUMN."
    )
    return trial.with_values(time=(time - origin).round(9), origin=origin)


def planned(trial: Trial) -> Floats:
    """Each row's planned time since its own dose, or else its actual time."""
    time = trial.value("time")
    if "planned" not in trial.values:
        return time
    plan = trial.value("planned").copy()
    for rows in pd.Series(plan).groupby(curve(trial)).indices.values():
        known = rows[~np.isnan(plan[rows])]
        if len(known) and (ahead := np.median(plan[known] - time[known])) > 0.2 * np.ptp(time[rows]):
            doses = np.append(plan[known], 24 * np.round(ahead / 24))  # it counts from an earlier dose
            plan[rows] -= doses[np.abs(doses - ahead).argmin()]
    return np.where(np.isnan(plan), time, plan).round(9)


def without_false_zeros(trial: Trial) -> Trial:
    """No drug vanishes between two high values and comes back."""
    stated, low, high = trial.value("stated")[0], trial.value("low").copy(), trial.value("high").copy()
    frame = pd.DataFrame({"who": curve(trial), "time": trial.value("time"), "y": trial.measured[0]})
    frame = frame.sort_values(["who", "time"])
    own = frame.y.where(frame.y > 0.002 * frame.groupby("who").y.transform("max").clip(0)).groupby(frame.who)
    around = np.minimum(own.ffill(), own.bfill())
    between = ((around > 0.1 * own.transform("max")) & (frame.time > 0)).sort_index().to_numpy()
    zero = between & (stated >= 0) & (stated <= 0.002 * around.sort_index().to_numpy())
    marked = between & ~zero & np.isinf(low[0]) & (high[0] < 0.25 * around.sort_index().to_numpy())
    rows = trial.table.cells.index
    if zero.any():
        low[0, zero], high[0, zero] = -np.inf, np.inf
        trial.reading.warn(
            "A zero, or next to zero, between two high values is no measurement, so"
            f" {count(zero.sum(), 'such zero')} counted as missing (row {listing(rows[zero], 6)}). To"
            " confirm that, empty those cells."
        )
    if marked.any():
        trial.reading.warn(
            f"Between two high values, {count(marked.sum(), 'result')} counted as below the limit (row"
            f" {listing(rows[marked], 6)}), which cuts a notch in the area. If no sample was measured there,"
            " empty those cells."
        )
    return trial.with_values(low=low, high=high)


def warn_of_second_doses(trial: Trial) -> None:
    if rises_again(samples(trial)):
        trial.reading.warn(
            "Most curves fall and then rise again, as after a second dose, but each is analysed as following"
            " one. Its area covers all its samples. If a column tells the doses apart, name it with -p"
            " profile=COLUMN."
        )


def _ends(trial: Trial, group: Integers) -> pd.DataFrame:
    """Each curve's group, its value before the dose, and its first, highest and last after it."""
    frame = samples(trial)
    after = (planned(trial)[frame.index] > 0) & (frame.time > 0)
    ends = frame[after].groupby("who").y.agg(["first", "max", "last", "size"])
    ends["before"] = frame[~after].groupby("who").y.last()
    known = np.isfinite(trial.value("high")[0]) & (planned(trial) <= 0)  # if only as below a limit
    ends["known"] = pd.Series(known).groupby(curve(trial)).any()
    return ends.assign(group=pd.Series(group).groupby(curve(trial)).first())


def routes(trial: Trial, group: Integers) -> pd.Series:
    """Each row's route. A curve that only falls may follow a bolus or a fast tablet, so the user is asked."""
    table, asked, ends = trial.table, trial.settings["route"], _ends(trial, group)
    ends = ends[ends["size"] > 2]
    falling = (ends["first"] == ends["max"]).groupby(ends.group).mean().reindex(group).to_numpy()
    from_top = (ends.before >= 0.8 * ends["max"]).groupby(ends.group).mean().reindex(group).to_numpy()
    started = ends.known.groupby(ends.group).mean().reindex(group).to_numpy()
    column = table.standard("(?:EX|A|PC)?ROUTE") if asked == AUTO else next(iter(table.matching(asked)), None)
    if route := _route(asked):
        found, why = np.full(len(group), route, dtype=object), "as named"
    elif asked != AUTO and not column:
        raise trial.problem(f"route is {asked!r}, which is neither a column nor one of {listing(ROUTES)}.")
    else:
        found, why = np.full(len(group), "", dtype=object), "by the shape of the curves"
        if column:
            trial.reading.take(column, "Route", "It says how the drug was given.")
            said = table.cells[column].mask(table.is_missing(column)).groupby(curve(trial)).transform("first")
            found, why = said.fillna("").map(_route).to_numpy(object, copy=True), f"by {column}"
            found[
                said.str.match(r"(?i)i\.?v|intraven", na=False).to_numpy() & (found == "") & (falling < 0.5)
            ] = "infusion"
        found[(found == "") & trial.values.get("infused", np.False_)] = "infusion"
        found[(found == "") & (from_top >= 0.75)] = "bolus"
        doubtful = (found == "") & (falling >= 0.75)
        if (doubtful & (started >= 0.5)).any():
            trial.reading.warn(
                "Most curves are highest at their first sample after the dose. They are taken to rise to it"
                " from their value at time 0, as after a quick oral dose. After an intravenous bolus that"
                " would make every AUC too small: add -p route=bolus. Otherwise confirm with -p route=oral."
            )
        if (doubtful := doubtful & (started < 0.5)).any():
            some = "" if doubtful.all() else " If the groups' routes differ, name a column of those words."
            raise trial.problem(
                f"most curves{'' if doubtful.all() else ' of one group'} are highest at their first sample"
                " after the dose, so the area before that sample depends on the route. After an intravenous"
                f" bolus, add -p route=bolus. Otherwise add -p route=oral or -p route=infusion.{some}"
            )
        found[found == ""] = "oral"
    kinds = sorted(set(found))
    trial.reading.note("Doses", f"The route is taken to be {' or '.join(kinds)}, {why}.")
    trial.reading.guesses["route"] = kinds[0] if len(kinds) == 1 else column or AUTO
    if ((found == "bolus") & (falling < 0.5) & ~(from_top >= 0.5)).any():
        trial.reading.warn(
            "The route is taken to be a bolus, but most curves rise after their first sample, which a bolus"
            f" does not do. Should it be {option('route', 'infusion')} or {option('route', 'oral')}?"
        )
    return pd.Series(found)


def _route(text: str) -> str:
    return next((name for name, sign in ROUTES.items() if re.match(sign, names.words(text))), "")


def repeated(trial: Trial, group: Integers) -> Flags:
    """The rows of curves that follow earlier doses: by the dose rows, or by the drug present at the dose."""
    ends = _ends(trial, group)
    trough = (ends.before > 0.6 * ends["last"]) & (ends.before > 0) & (ends.before < ends["max"])
    steady = (
        (trough[ends.known].groupby(ends.group).mean() >= 0.75).reindex(group, fill_value=False).to_numpy()
    )
    steady = steady | trial.values.get("repeated", np.False_)
    if steady.any():
        trial.reading.note(
            "Doses",
            f"{count(len(set(curve(trial)[steady])), 'curve')} had drug present at the dose, as at steady"
            " state. Those areas start from that level, and are not extended to infinity.",
        )
    own = ends[ends.group.isin(group[steady])]
    if (
        "interval" not in trial.values
        and ((own["last"] / own.before).groupby(own.group).median() < 0.5).any()
    ):
        trial.reading.warn(
            "The curves end well below where they started, so sampling may run past the dosing interval. The"
            " areas run to the last sample. To cover one interval, leave out the later samples, as in"
            f" {option('where', trial.roles.get('planned_time', trial.roles['time']) + '<=24')}."
        )
    return steady
