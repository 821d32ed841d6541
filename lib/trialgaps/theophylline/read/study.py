"""The description of a pharmacokinetic study becomes checked `Curves`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, first_rows, floored_log, mean_by
from trialgaps.brief import frozen
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, count, joined, listing, option
from trialgaps.evidence import Evidence, Series
from trialgaps.files.cells import is_number
from trialgaps.limits import check_imputations, check_size
from trialgaps.read.describe import account_for_the_rest
from trialgaps.read.ledger import Standing
from trialgaps.read.problems import settled
from trialgaps.read.source import Source
from trialgaps.read.summary import adjusted_for, arms_compared, how_many
from trialgaps.read.table import Table
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.read import dosing, profiles, routes, sampling
from trialgaps.theophylline.read.deletions import delete_case
from trialgaps.theophylline.read.occasions import curve
from trialgaps.theophylline.read.steps import READER
from trialgaps.theophylline.read.trial import TheophyllineTrial


@frozen
class TheophyllineStudy:
    """A file of drug concentrations after reading: its table, and its samples arranged as curves."""

    table: Table
    curves: Curves
    rows: Integers  # each entry's position in the table
    planned_in: tuple[str, ...]  # the columns that give planned times
    in_hours: bool  # the file mixes units of time, so all were converted

    def comparison(self, alone: bool = True) -> str:
        curves, groups = self.curves, self.curves.groups
        routes = {"oral": "the dose", "bolus": "an intravenous bolus", "infusion": "the start of an infusion"}
        start = " or ".join(words for route, words in routes.items() if route in curves.routes)
        end = "the last planned sample" if curves.until is None else "the end of the dosing interval"
        area = "the area under the curve (AUC)" if alone else "the AUC"
        area += f" of {self.table.label('outcome')}, from {start} to {end}"
        if curves.steady.all():
            area += ", at steady state"
        elif curves.steady.any():
            area += ", with some curves at steady state"
        sizes = np.array([len(set(groups.person[groups.group == k])) for k in range(len(groups.labels))])
        if len(sizes) == 1:
            return (
                f"One group of {count(sizes[0], 'subject')} was summarised by {area}. No groups were"
                " compared."
            )
        names = tuple(self.table.in_words("group", label) for label in groups.labels)
        terms = ["subject"] if any(groups.paired(k) for k in range(1, len(sizes))) else []
        terms += ["period"] if groups.period.any() else []
        arms = arms_compared(names, sizes, "subject")
        apart = [name for k, name in enumerate(names) if k and terms and not groups.paired(k)]
        but = ""
        if apart:
            but = (
                f" There is no such adjustment for {joined(apart)}, because too few of those subjects also"
                f" had {names[0]}."
            )
        return (
            f"{arms[0].upper() if is_number(groups.labels[1]) else arms[0]}{arms[1:]} on {area},"
            f" {adjusted_for(terms)}.{but}"
        )

    def gaps_in_words(self) -> str:
        curves = self.curves
        kinds = {
            "below the assay's lower limit": curves.censored,
            "missing": ~curves.observed & ~curves.censored,
        }
        return how_many(
            count(len(curves.value), "planned sample"), kinds, "missing or below a limit of the assay"
        )

    def standing(self) -> Standing:
        curves, groups = self.curves, self.curves.groups
        fates = ("With no result", "With a sample missing", "With a result for every sample")
        known = mean_by(groups.person[curves.subject], curves.known, curves.subject >= 0)
        fate = (1 * (known > 0) + (known == 1))[groups.person[curves.subject]]
        arms = [self.table.in_words("group", label) for label in groups.labels]
        return Standing(arms, fates, self.rows, curves.group, fate)

    def evidence(self) -> Evidence:
        curves, groups, known = self.curves, self.curves.groups, self.curves.known
        curve, value = curves.subject[known], np.where(curves.observed, curves.value, curves.limit)[known]
        within = np.diff(curve) == 0
        trapezoids = within * np.diff(curves.time[known]) * (value[1:] + value[:-1]) / 2
        area = floored_log(np.bincount(curve[1:], trapezoids, len(curves.labels)))
        arm = np.zeros(groups.person.max() + 1, dtype=int)
        if any(groups.paired(k) for k in range(1, len(groups.labels))):
            summary = mean_by(groups.person, area, groups.group > 0) - mean_by(
                groups.person, area, groups.group == 0
            )
        else:
            arm[groups.person], summary = groups.group, mean_by(groups.person, area, groups.group >= 0)
        place = pd.Series(curves.subject).groupby(curves.subject).cumcount().to_numpy()
        cell = (place * len(groups.labels) + curves.group)[known]
        side = -1 * curves.censored[known]
        series = Series(
            self.rows[known], groups.person[curve], cell, value, floored_log(value), side, arm, summary
        )
        single = (~curves.steady & (np.array(curves.routes) == "oral"))[curve]
        predose = single & ~curves.dosed[known]
        return Evidence(
            {self.table.label("outcome"): series}, True, curve=curve, dose=curves.dose[known], predose=predose
        )


def load(sources: Mapping[str, Source], settings: Mapping[str, Any]) -> TheophyllineStudy:
    found = READER.describe(sources, settings)
    profiles.refuse_excreta(found)
    found = dosing.without_placebo(_timed_samples(found))
    profiles.refuse_troughs(found)
    found = profiles.from_the_start(found)
    found = _with_results(profiles.without_false_zeros(sampling.planned_only(found)))
    name, time, ((low,), (high,)) = found.table.name, settled(found.time), found.bounds
    check_size(name, "concentration samples", len(time))
    check_imputations(name, len(time), settings["imputations"])
    labels, subject = _labels(found)
    check_size(name, "times for one subject", np.bincount(subject).max())
    sampling.refuse_sparse(found)
    first, dose = first_rows(subject), dosing.doses(found)
    found, groups = dosing.groups(found, dose, first)
    group = groups.group[subject]
    found, given = routes.routes(found, group)
    found, repeated = routes.repeated(found, group)
    profiles.warn_of_second_doses(found)
    like, absent = sampling.absent(found, group, groups.labels)
    found = account_for_the_rest(found)

    again, lost = np.append(np.arange(len(time)), like), np.full(len(like), np.inf)
    plan, time = np.append(profiles.planned(found), absent), np.append(time, absent)
    low, high = np.append(low, -lost), np.append(high, lost)
    rows = np.lexsort([time, subject[again]])
    who, interval = subject[again][rows], found.interval
    curves = Curves(
        labels,
        who,
        time[rows],
        np.where(low == high, low, np.nan)[rows],
        dose[again][rows],
        np.where(low == high, np.inf, high)[rows],
        np.full(len(rows), np.nan),
        _cut(who, time[rows], "split", settings["split"], 7 / 14),
        _cut(who, time[rows], "quadratic_until", settings["quadratic_until"], 9 / 14),
        planned=plan[rows] if found.planned is not None else None,
        grouping=groups,
        given=tuple(given[first]),
        log_down=settings["auc_method"] != "linear",
        repeated=repeated[first],
        until=None if interval is None else interval[first],
    )
    table = _with_absent(found, like, absent)
    check_enough(table, curves)
    _warn_of_values(found, curves)
    if (case := settings["case"]) not in (AUTO, None, 0):
        curves = delete_case(curves, case)
        deleted = count(curves.deleted.sum(), "known value")
        found.note("Results", f"Deleted {deleted} on purpose (case {case}).")
        check_enough(table, curves)
    return TheophyllineStudy(table, curves, rows, found.planned_in, found.in_hours)


def _labels(found: TheophyllineTrial) -> tuple[tuple[str, ...], Integers]:
    """The curves' names, by subject and then profile, and each row's position among them."""
    people, person = found.table.labels(found.roles["subject"])
    if not found.has("profile"):
        return people, person
    profiles_, profile = found.table.labels(found.roles["profile"])
    pairs, position = np.unique(np.column_stack([person, profile]), axis=0, return_inverse=True)
    return tuple(f"{people[i]}, {profiles_[j]}" for i, j in pairs), position


def _with_absent(found: TheophyllineTrial, like: Integers, absent: Floats) -> Table:
    """The table with a row for each absent sample, whose time is written as the file writes it."""
    origin, plan, cells = settled(found.origin), profiles.planned(found), found.table.cells
    column = found.roles.get("planned_time", found.roles["time"])
    spelling = dict(zip(zip(origin, plan, strict=True), cells[column], strict=True))
    written = [
        spelling.get((origin[i], t)) or f"{origin[i] + t:.12g}" for i, t in zip(like, absent, strict=True)
    ]
    values = {column: written}
    if found.has("profile"):
        values[found.roles["profile"]] = found.text("profile").iloc[like].tolist()
    return found.table.with_rows(like, values, found.outcomes)


def _warn_of_values(found: TheophyllineTrial, curves: Curves) -> None:
    def which(entries: Flags) -> list[str]:
        return [curves.labels[i] for i in np.setdiff1d(curves.subject, curves.subject[entries])]

    if negative := (curves.value < 0).sum():
        found.warn(
            f"The data hold {count(negative, 'negative concentration')}, analysed as measured (the lowest is"
            f" {np.nanmin(curves.value):g}). If a negative value means 'below the limit', add ",
            option("lloq", "NUMBER"),
            ". If it is a code for a sample that was not taken, add ",
            option("missing", "CODE"),
            ". If the column holds logarithms, turn them back into concentrations.",
        )
    if unseen := which(curves.dosed & (curves.observed | curves.censored)):
        found.warn(
            f"Nothing was measured for {count(len(unseen), 'subject')} ({listing(unseen, 6)}), so every value"
            " after the dose is imputed (filled in) for them."
        )
    if silent := [label for label in which(curves.dosed & (curves.value > 0)) if label not in unseen]:
        leave = option("where", f"{found.roles['subject']}!={silent[0].split(', ')[0]}")
        fate = (
            Message(
                "Those results are imputed (filled in) below their limit. That gives a very small and"
                " uncertain area under the curve, which pulls the geometric mean down. To see the answer"
                " without such a subject, add ",
                leave,
                ".",
            )
            if set(silent) - set(which(curves.dosed & curves.censored))
            else (
                Message(
                    "Such a curve has an area of zero, which has no logarithm. It is therefore left out of"
                    " the geometric means, which makes them too high. If a zero means 'below the limit',"
                    " add ",
                    option("lloq", "NUMBER"),
                    ".",
                )
            )
        )
        found.warn(
            f"No drug was quantified in {count(len(silent), 'curve')} after a dose (subject"
            f" {'; '.join(silent[:6])}). ",
            fate,
        )


def _timed_samples(found: TheophyllineTrial) -> TheophyllineTrial:
    table, outcome, untimed = found.table, found.outcomes[0], np.isnan(settled(found.time))
    (low,), (high,) = found.bounds
    refusals = (
        (untimed & found.has_result, found.roles["time"], "but the row has a result."),
        (np.isfinite(low) & np.isinf(high), outcome, "but results above a limit are not supported here."),
        (
            np.isinf(low) & (high <= 0),
            outcome,
            Message("but its limit must be positive. Add ", option("lloq", "NUMBER"), "."),
        ),
    )
    for refusal in refusals:
        with found.problems.collecting():
            table.refuse(*refusal)
    found.problems.stop_if_any()
    advice = "If a sample was planned there, write in its planned time, and it will be imputed (filled in)."
    return found.leave_out(untimed, "with neither a time nor a result", advice)


def _with_results(found: TheophyllineTrial) -> TheophyllineTrial:
    """A period that a subject never took is not made up."""
    if not found.has("profile"):
        return found
    who = curve(found)
    empty = ~np.isin(who, who[found.has_result & (profiles.planned(found) > 0)])
    which = "; ".join((found.text("subject") + ", " + found.text("profile"))[empty].unique()[:6])
    return found.leave_out(
        empty, f"of curves with no result after the dose: subject {which}", "Those curves are not imputed."
    )


def _cut(subject: Integers, time: Floats, parameter: str, asked: float | None, share: float) -> float:
    """The end of a subset: as asked, or else after the given share of a typical subject's samples."""
    if asked is not None:
        if asked <= time.min() or (parameter == "split" and asked >= time.max()):
            raise InputError(
                f"{parameter} is {asked:g}, but the times run from {time.min():g} to {time.max():g}. "
                "Choose a time between them, or leave it empty."
            )
        return asked
    times = pd.Series(time)
    inside = int(np.floor(share * np.median(np.bincount(subject)) + 0.5))
    between = times.groupby(times.groupby(subject).cumcount()).median().loc[inside - 1 : inside].mean()
    return float(time[time <= between].max())


def check_enough(table: Table, curves: Curves) -> None:
    seen = curves.observed & (curves.time > 0)
    subjects = (np.bincount(curves.subject[seen], minlength=1) >= 3).sum()
    if subjects < 2:
        raise InputError(
            f"{table.name}: too little data. At least 2 subjects need 3 measured values each after time 0, "
            f"and {subjects} of {len(curves.labels)} do."
        )
    if np.ptp(curves.value[seen]) == 0 or curves.value[seen].max() <= 0:
        raise InputError(f"{table.name}: the concentrations after time 0 are all equal, or none is positive.")
