"""How each curve's dose was given: by which route, and whether earlier doses led up to it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, agree, count, listing, option
from trialgaps.read import names
from trialgaps.read.problems import settled
from trialgaps.theophylline.read.occasions import by_curve, curve, samples
from trialgaps.theophylline.read.profiles import planned
from trialgaps.theophylline.read.trial import TheophyllineTrial

ROUTES = {  # and the words for each. "Intravenous" alone does not say which of the last two it is.
    "oral": "oral|po$|extravascular|ev$|subcut|sc$|intramusc|im$|inhal|nasal|rectal|transderm|subling",
    "bolus": "(?:.* )?(?:bolus|push)",
    "infusion": "(?:.* )?(?:infus|drip)",
}
_IN_WORDS = {
    "oral": "oral (or otherwise not into a vein)",
    "bolus": "an intravenous bolus",
    "infusion": "an infusion",
}


def _ends(trial: TheophyllineTrial, group: Integers) -> pd.DataFrame:
    """Each curve's group, its value before the dose, and its first, highest and last after it."""
    frame = samples(trial)
    after = (planned(trial)[frame.index] > 0) & (frame.time > 0)
    ends = frame[after].groupby("who").y.agg(["first", "max", "last", "size"])
    own = by_curve(trial, group).first()
    ends["level"] = _level_at_first(frame[after], own)
    ends["before"] = frame[~after].groupby("who").y.last()
    known = np.isfinite(settled(trial.high)[0]) & (planned(trial) <= 0)  # if only as below a limit
    ends["known"] = by_curve(trial, known).any()
    return ends.assign(group=own)


def _level_at_first(frame: pd.DataFrame, group: pd.Series) -> pd.Series:
    """For each curve, its group's mean first value as a share of its group's highest mean."""
    start = frame.groupby("who").time.transform("min")  # a curve first sampled late says nothing of the rise
    frame = frame[start <= 2 * start.groupby(frame.who.map(group)).transform("quantile", 0.1)]
    shares = frame.y / frame.groupby("who").y.transform("mean")
    course = shares.groupby([frame.who.map(group), frame.groupby("who").cumcount()]).mean().groupby(level=0)
    return group.map(course.first() / course.max())


def routes(trial: TheophyllineTrial, group: Integers) -> tuple[TheophyllineTrial, Any]:
    """Each row's route. A curve that only falls may follow a bolus or a fast tablet, so the user is asked."""
    table, asked, ends = trial.table, trial.settings["route"], _ends(trial, group)
    ends = ends[ends["size"] > 2]
    falling = (ends["first"] == ends["max"]).groupby(ends.group).mean().reindex(group).to_numpy()
    level = ends.level.groupby(ends.group).first().reindex(group).to_numpy() >= 0.9  # falling, but for noise
    from_top = (ends.before >= 0.8 * ends["max"]).groupby(ends.group).mean().reindex(group).to_numpy()
    started = ends.known.groupby(ends.group).mean().reindex(group).to_numpy()
    column = table.standard("(?:EX|A|PC)?ROUTE") if asked == AUTO else next(iter(table.matching(asked)), None)
    if route := _route(asked):
        found, why = np.full(len(group), route, dtype=object), "as set by the parameter route"
    elif asked != AUTO and not column:
        raise trial.problem(f"route is {asked!r}, which is neither a column nor one of {listing(ROUTES)}.")
    else:
        found, why = np.full(len(group), "", dtype=object), "judging by the shape of the curves"
        if trial.among(trial.infused).any():
            why = "judging by the dose records and the shape of the curves"
        if column:
            trial = trial.use(column, "Route", "It says how the drug was given.")
            said = table[column].filled.groupby(curve(trial)).transform("first")
            found = said.fillna("").map(_route).to_numpy(object, copy=True)
            why = f"judging by the column {column}"
            found[
                said.str.match(r"(?i)i\.?v|intraven", na=False).to_numpy() & (found == "") & (falling < 0.5)
            ] = "infusion"
        found[(found == "") & trial.among(trial.infused)] = "infusion"
        found[(found == "") & (from_top >= 0.75)] = "bolus"
        doubtful = (found == "") & (falling >= 0.75)
        rich = ends["size"].median() >= 5  # a few samples of an oral curve often start past its peak
        if (unknown := doubtful & (started < 0.5) & rich).any():
            some = "" if unknown.all() else " If the groups' routes differ, set route to a column of routes."
            if column:
                labels = table[column].text
                some = (
                    " That applies to every curve. If the routes differ, rewrite"
                    f" {listing(labels[unknown].unique())} in {column} as bolus, infusion or oral. Its other"
                    f" labels are {listing(labels[~unknown].unique()) or 'none'}."
                )
            raise trial.problem(
                f"most curves{'' if unknown.all() else ' of one group'} are highest at their first sample"
                " after the dose, so the area before that sample depends on the route. After an intravenous"
                " bolus, add ",
                option("route", "bolus"),
                ". Otherwise add ",
                option("route", "oral"),
                " or ",
                option("route", "infusion"),
                f".{some}",
            )
        if (doubtful | ((found == "") & level & (started < 0.5))).any():
            trial.warn(
                "Most curves are at or near their peak by the first sample after the dose. They are taken to"
                " rise to it from time 0, as after a quick oral dose. If the dose was an intravenous bolus,"
                " that makes every area under the curve too small, so add ",
                option("route", "bolus"),
                ". Otherwise confirm with ",
                option("route", "oral"),
                ".",
            )
        found[found == ""] = "oral"
    kinds = sorted(set(found))
    said_as = " or ".join(_IN_WORDS[kind] for kind in kinds)
    remedy = " If that is wrong, set the parameter route to oral, bolus or infusion." if asked == AUTO else ""
    stated = kinds[0] if len(kinds) == 1 else column or AUTO
    trial = trial.decide("Doses", f"The route is taken to be {said_as}, {why}.{remedy}", route=stated)
    if ((found == "bolus") & (falling < 0.5) & ~level & ~(from_top >= 0.5)).any():
        trial.warn(
            "The route is taken to be a bolus, but most curves rise after their first sample, which does not"
            " happen after a bolus. Should it be ",
            option("route", "infusion"),
            " or ",
            option("route", "oral"),
            "?",
        )
    return trial, found


def _route(text: str) -> str:
    return next((name for name, sign in ROUTES.items() if re.match(sign, names.words(text))), "")


def repeated(trial: TheophyllineTrial, group: Integers) -> tuple[TheophyllineTrial, Flags]:
    """The rows of curves that follow earlier doses: by the dose rows, or by the drug present at the dose."""
    ends, asked = _ends(trial, group), trial.settings["steady_state"]
    ends = ends[ends.known].assign(start=lambda own: (own.before / own["last"]).fillna(0))
    at_peak = (ends.before >= ends["max"]) | ((ends.before > 0.7 * ends["max"]) & (ends.start > 2))
    present = ((ends.before > 0) & ~at_peak).groupby(ends.group).mean() >= 0.75
    level = ends.start.groupby(ends.group)
    clear = present & (level.quantile(0.25) > 0.6)
    if clear.any() or settled(trial.origin).all():  # then less will do for the study's other groups
        clear = present & (level.median() > 0.3)
    steady = clear.reindex(group, fill_value=False).to_numpy() | trial.among(trial.repeated)
    if asked != AUTO:
        steady = np.full(len(group), asked == "yes")
    if steady.any():
        n = len(set(curve(trial)[steady]))
        text = (
            f"{count(n, 'curve')} {agree(n, 'is', 'are')} taken to follow earlier doses, as at steady state."
            " The area under such a curve starts from the concentration at the time of the dose, and is not"
            " extended to infinity."
        )
        if asked == AUTO:
            text += Message(" If there were no earlier doses, add ", option("steady_state", "no"), ".")
        trial = trial.decide("Doses", text)
    late = (0 if trial.dosed_at is None else trial.dosed_at.min()) > 2 * settled(trial.time).max()
    if late and asked == AUTO and not steady.any() and not len(ends):
        trial.warn(
            "Each dose comes long after time 0, with no sample just before it. It is taken as a first dose,"
            " so each curve starts from zero. If earlier doses led up to it, add ",
            option("steady_state", "yes"),
            ". Otherwise confirm with ",
            option("steady_state", "no"),
            ".",
        )
    if trial.interval is None and ends.start[ends.group.isin(group[steady])].median() > 2:
        column = trial.roles.get("planned_time", trial.roles["time"])
        trial.warn(
            "The curves end well below where they started, so sampling may run past the dosing interval. The"
            " areas run to the last sample. To cover one interval, add ",
            option("where", f"{column}<=END"),
            ", where END is the time in your file at which the interval ends.",
        )
    return trial, steady
