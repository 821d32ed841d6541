"""Which column is the subject, the arm, the visit and so on. Names suggest, and the values decide."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.cytokine.read import analytes
from trialgaps.errors import Message, listing, option
from trialgaps.limits import LIMITS
from trialgaps.read import arms, cdisc, covariates, names, results, status, subjects, times
from trialgaps.read.trial import Trial, determines, distinct
from trialgaps.theophylline.read import nonmem

TITLES = {
    "group": "Arm",
    "period": "Visit or period",
    "lloq": "Lower limit",
    "uloq": "Upper limit",
    "auxiliary": "Auxiliary series",
    "event_visit": "Visit of the event",
    "planned_time": "Planned time",
    "status": "Mark of a result beyond a limit",
    "strategy": "Strategy for missing values",
}
_ORDER = "outcome analyte subject group visit period time baseline dose auxiliary lloq uloq status"
_ORDER += " strategy event_visit planned_time"


def assign(trial: Trial) -> Trial:
    """Give each role its column. Named ones go first, so that a guess cannot take them."""
    wanted = [role for role in _ORDER.split() if trial.needs.has(role) and role not in trial.roles]
    if trial.outcomes:  # a wide panel's, which have been stacked
        wanted = [role for role in wanted if role != "outcome"]
    asked = {role: _asked(trial, role) for role in wanted}
    for role in wanted:
        if asked[role] not in (AUTO, ""):
            with trial.reading.collecting():
                trial = _named(trial, role, asked[role])
    trial = _covariates(trial)
    trial = cdisc.find_baseline_flag(trial)
    for role in wanted:
        if asked[role] == AUTO:
            with trial.reading.collecting():
                trial = _by_name(trial, role)
    for role in ("group", trial.needs.occasion, "subject", "time"):
        if asked.get(role) == AUTO:
            with trial.reading.collecting():
                trial = _by_values(trial, role)
    # The baseline is always adjusted for, whether or not it is listed.
    trial = replace(trial, covariates=tuple(c for c in trial.covariates if c != trial.roles.get("baseline")))
    if "outcome" in trial.roles:
        trial = replace(trial, outcomes=(trial.roles["outcome"],))
    elif trial.needs.panel and not trial.outcomes:
        with trial.reading.collecting():
            trial = analytes.choose(trial)
            if len(trial.outcomes) == 1:  # which an analyte or status column may yet describe
                trial = trial.on(trial.table.with_role("outcome", trial.outcomes[0]))
                for role in ("analyte", "status"):
                    trial = _by_name(trial, role) if asked[role] == AUTO else trial
    if trial.needs.panel and "group" not in trial.roles:
        trial = _single_group(trial, asked["group"])
    for role in trial.needs.required:
        unexplained = not trial.reading.asks_for(role)
        if role not in trial.roles and not (role == "outcome" and trial.outcomes) and unexplained:
            trial.reading.object(trial.table.ask(role, _lack(trial, role)).message)
    return trial


def _asked(trial: Trial, role: str) -> str:
    """The column that a parameter names, "auto", or "" if it names none."""
    value = trial.settings[role]
    if isinstance(value, list):  # the outcomes of a panel
        whole = ",".join(value or [AUTO])
        return whole if len(value) < 2 or trial.table.matching(whole) else ""
    if not isinstance(value, str) or trial.table.matching(value):
        return value if isinstance(value, str) else ""
    if value.lower() == "none" and (role == "baseline" or (role == "group" and trial.needs.panel)):
        return ""
    return "" if role in ("lloq", "uloq") and "=" in value else value


def _take(trial: Trial, role: str, column: str, why: str) -> Trial:
    if other := [key for key, taken in trial.roles.items() if taken == column]:
        first, second = sorted([other[0], role], key=lambda role: role == "outcome")
        raise trial.problem(f"column {column!r} cannot be both {first} and {second}.")
    trial.reading.columns[column] = (TITLES.get(role, role.capitalize()), why)
    trial.reading.guesses[role] = column
    return trial.on(trial.table.with_role(role, column))


def _named(trial: Trial, role: str, name: str) -> Trial:
    table = trial.table
    if role == "subject" and "," in name and not table.matching(name):  # numbers that restart at each site
        parts = [table.find(role, part.strip()) for part in name.split(",")]
        return trial.on(table.make(role, table.cells[parts].agg("-".join, axis=1)))
    if role == "strategy" and not table.matching(name):
        raise table.ask(
            role, f"strategy is {name!r}, which is neither a column nor one of {listing(STRATEGIES)}."
        )
    return _take(trial, role, table.find(role, name), f"The parameter {role} names it.")


def _covariates(trial: Trial) -> Trial:
    columns: list[str] = []
    asked = {"covariates": trial.settings.get("covariates", ()), "factors": covariates.named_factors(trial)}
    asked["main_effects"] = [
        name for name in trial.settings.get("main_effects", ()) if name.lower() != "baseline"
    ]
    for parameter, given in asked.items():
        for name in given:
            with trial.reading.collecting():
                _refuse_what_the_model_has(trial, parameter, name)
                if name == AUTO or (column := trial.table.find(parameter, name)) in columns:
                    continue
                if clash := [r for r in ("outcome", "group", "subject") if trial.roles.get(r) == column]:
                    raise trial.problem(f"column {column!r} cannot be both {clash[0]} and a covariate.")
                columns.append(column)
    return replace(trial, covariates=tuple(columns))


def _refuse_what_the_model_has(trial: Trial, parameter: str, name: str) -> None:
    """An analysis plan lists the arm, the visit and their interaction among the fixed effects."""
    table = trial.table
    if not trial.needs.has("visit"):
        return
    if not table.matching(name) and re.search(r"[*:]| by ", name):
        raise trial.problem(
            f"{parameter} holds the interaction {name!r}. Arm by visit is always in the model. For a column"
            " by visit, name the column in covariates; no other interaction is offered."
        )
    for role, title in (("group", "arm"), ("visit", "visit")):
        likely = set(names.likely(role, table.columns))
        own = {trial.roles[role]} if role in trial.roles else likely
        if len(own) == 1 and own == set(table.matching(name)):
            raise trial.problem(f"the {title} is always in the model, so take {name!r} out of {parameter}.")


def _by_name(trial: Trial, role: str) -> Trial:
    table = trial.table
    # A baseline or a visit may be listed among the covariates too; a loosely named column may not.
    loose = trial.spare
    sure = names.suggested(role, table.free if role in ("baseline", "period") else loose, 2)
    tiers = sure + [
        tier for tier in names.suggested(role, loose, curves=trial.needs.has("dose")) if tier not in sure
    ]
    if role == "baseline" and "outcome" in trial.roles:
        own = re.escape(
            re.sub("p?chg|change(?:frombaseline)?|cfb|delta", "", names.stem(trial.roles["outcome"]))
        )
        named_after = names.called(
            table.free, f"{own}(?:at)?(?:{names.BASELINE}|0)|(?:{names.BASELINE}){own}"
        )
        if trial.settings["baseline_visit"].lower() != "none":
            tiers.append(named_after)
        elif not tiers and (unused := [column for column in named_after if column in loose]):
            trial.reading.warn(
                "The model has no baseline, because baseline_visit is set to none, but the column"
                f" {unused[0]} looks like one. To adjust for it, add ",
                option("baseline", unused[0]),
                ". To confirm that there is none, add ",
                option("baseline", "none"),
                ".",
            )
    if role == "lloq" and (scaled := re.fullmatch("(.+)npx", names.stem(trial.roles.get("outcome", "")))):
        tiers = [names.called(loose, f"{scaled[1]}lod")]  # a normalised NPX has a limit of its own, or none
    if role == "outcome" and trial.needs.panel:
        tiers = _one_result_column(trial, tiers)
    passing = [kept for tier in tiers if (kept := [c for c in tier if _confirmed(trial, role, c)])]
    if role == "group":
        passing = arms.likeliest(trial, passing)
    # Where the values confirm no column, a plainly named one is still taken, and judged by what follows.
    plain = role in trial.needs.required or role == "subject"
    best = next(iter(passing or (tiers if plain else [])), None)
    if not best:
        return trial
    if len(best) > 1 and (role == "outcome" or not _alike(trial, best)):
        raise table.ask(role, f"{listing(map(repr, best))} could each be the {role} column.")
    why = "It has the standard name for this" if names.is_standard(role, best[0]) else "Its name suggests it"
    return _take(trial, role, best[0], f"{why}{_evidence(trial, role, best[0])}.")


def _one_result_column(trial: Trial, tiers: list[list[str]]) -> list[list[str]]:
    """In a file with a column for each analyte, one called score or titre is only one of them."""
    if len(trial.settings["outcome"]) > 1:
        return []
    is_long = names.suggested("analyte", trial.table.free) or trial.settings["analyte"] not in (AUTO, "")
    return tiers if is_long else names.suggested("outcome", trial.table.free, 3)


def _alike(trial: Trial, columns: list[str]) -> bool:
    """Whether the columns divide the rows in the same way."""
    levels = [trial.table.level(column) for column in columns]
    return all(distinct(own) == distinct(*levels) for own in levels)


def _confirmed(trial: Trial, role: str, column: str) -> bool:
    table = trial.table
    if table.is_missing(column).all():
        return False
    level = table.level(column)
    kinds = distinct(level)
    if role == "subject":
        return not re.fullmatch(subjects.VAGUE, names.stem(column)) or subjects.repeats(trial, column)
    if role == "group":
        return 2 <= kinds <= LIMITS["arms"][0] + 1
    if role in ("visit", "period"):
        plain = role == "period" and names.stem(column) in (
            "aperiod",
            "avisit",
            "visit",
            "visitnum",
            "period",
        )
        if "subject" in trial.roles and subjects.repeats(trial, trial.roles["subject"]):
            return not determines(trial.level("subject"), level) and (plain or kinds <= LIMITS["visits"][0])
        return (
            plain
            or names.stem(column) == "phase"
            or (1 < kinds <= LIMITS["visits"][0] and _timed(trial, column, counted=True))
        )
    if role == "time" and "subject" in trial.roles:
        series = trial.level("subject", "period")
        if names.stem(column) == "hr" and trial.needs.occasion and distinct(series, level) < 0.9 * len(level):
            return False  # a heart rate
        return not determines(series, level)
    if role == "analyte":
        return len(trial.settings["outcome"]) < 2 and "outcome" in trial.roles
    if role == "status":
        return "outcome" in trial.roles and status.is_status(trial, column)
    if role in ("lloq", "uloq"):
        return not (table.is_flag(column) and kinds > 1)
    return True


def _timed(trial: Trial, column: str, counted: bool = False) -> bool:
    """Whether a column's labels read as visits: Baseline, Week 4 or, if `counted` ones will do, V1.

    Bare numbers do only if one is zero, as a column called day may say when the assay was run.
    """
    found = times.moments([label for label in trial.table.cells[column].unique() if label], column)
    if not np.isnan(trial.table.glance(column)).all():
        return bool((trial.table.glance(column) == 0).any())
    if trial.table.cells[column].str.contains(r"\d:\d\d").any() or times.are_dates(trial.table.cells[column]):
        return False
    return any(own.early is not None for own in found) or all(
        own.spans or (counted and own.counters) for own in found
    )


def _evidence(trial: Trial, role: str, column: str) -> str:
    labels = [label for label in trial.table.cells[column].unique() if label]
    if role in ("subject", "group", "visit", "period", "analyte") and len(labels) > 1:
        return f", and it holds {len(labels):,} different labels"
    return ""


def _by_values(trial: Trial, role: str) -> Trial:
    """With no column of a likely name, look for one whose values leave no doubt."""
    table, free = trial.table, trial.spare
    if role == "subject":
        return _subject_by_values(trial, free)
    if role == "time":
        return _time_by_values(trial)
    if role in trial.roles or trial.reading.asks_for(role):
        return trial
    most = LIMITS["visits"][0]
    few = [c for c in free if table.variety[c] <= most and 1 < table.cells[c].nunique() <= most]
    worded = [column for column in few if np.isnan(table.glance(column)).all()]
    if role == "group":
        found = [column for column in worded if arms.names_a_control(table, column)]
        why = "One of its labels names a control arm."
    else:
        found = [c for c in worded if _timed(trial, c) and _confirmed(trial, role, c)]
        why = "Its labels look like the names of visits."
    if found and _alike(trial, found):
        return _take(trial, role, found[0], why)
    if role == "visit" and {"baseline", "outcome"} <= trial.roles.keys():  # before and after, in one row each
        people = (
            [trial.roles["subject"]]
            if "subject" in trial.roles
            else [c for c in free if subjects.could_be(trial, c)]
        )
        if not any(subjects.repeats(trial, column) for column in people):
            trial.reading.note(
                "Visits",
                "Each subject has one row, so the outcome is taken to come from a single visit after"
                " baseline.",
            )
            return trial.on(table.make("visit", np.full(len(table.cells), "follow-up")))
    return trial


def _subject_by_values(trial: Trial, free: list[str]) -> Trial:
    table, current = trial.table, trial.roles.get("subject")
    if trial.reading.asks_for("subject"):
        return trial
    if current is None and (
        table.wide is not None or ("visit" in trial.roles and not trial.level("visit").any())
    ):
        trial.reading.note(
            "Subjects", "No column names the subjects, so each row is taken to be a different subject."
        )
        return trial.on(table.make("subject", table.cells.index.astype(str)))
    if not (current and _confirmed(trial, "subject", current)) and (
        column := subjects.in_a_column(trial, free)
    ):
        if current:
            trial.reading.columns[current] = (
                "Not used",
                f"It labels the rows. {column} labels the subjects.",
            )
        return _take(
            trial, "subject", column, "Its labels repeat over the rows in the way that subjects' labels do."
        )
    return subjects.in_the_labels(trial) if current and not subjects.repeats(trial, current) else trial


def _time_by_values(trial: Trial) -> Trial:
    """A column that only numbers a curve's samples, or counts from an earlier dose, yields to another."""
    table, current = trial.table, trial.roles.get("time")
    if not current or "subject" not in trial.roles or trial.needs.occasion:
        return trial
    time, who = pd.Series(table.glance(current)), trial.level("subject")
    counts = times.counts_up(time.to_numpy()) and time.nunique() > 3
    for column in table.free:
        if since_dose := re.fullmatch("tad|tsld|time(?:after|since)(?:last)?dose", names.stem(column)):
            offset = (time - table.glance(column)).round(2).groupby(who)
            if (offset.nunique() == 1).all() and offset.first().any() and not nonmem.dose_rows(table).any():
                trial.reading.columns[current] = (
                    "Not used",
                    f"{column} is used instead, because it counts time from the dose.",
                )
                return _take(trial, "time", column, "Its name says that it counts time from the dose.")
        if not counts:
            continue
        own = (
            pd.DataFrame({"who": who, "time": time, "own": table.glance(column)})
            .dropna()
            .sort_values(["who", "time"])
        )
        steps = own.groupby("who").diff().dropna()
        uneven = (steps.own / steps.time.clip(1e-9)).round(6).nunique() > 2 and (
            own.own - own.time
        ).abs().max() > 1
        if len(own) > 0.7 * len(time) and (steps.own > 0).mean() > 0.95 and uneven:
            if not (since_dose or re.search(r"time|hour|hr|min|elapsed|\bh\b", names.words(column))):
                raise table.ask(
                    "time",
                    f"{current!r} seems only to number the samples, and {column!r} may hold their real"
                    " times.",
                )
            trial.reading.columns[current] = ("Not used", "It only numbers the samples.")
            return _take(
                trial,
                "time",
                column,
                f"It seems to hold the real times, while {current} only numbers the samples.",
            )
    return trial


def _single_group(trial: Trial, asked: str) -> Trial:
    """A panel has no arms if the user says so, or if subjects have visits and no column could hold arms."""
    followed = {"subject", "period"} <= trial.roles.keys()
    if asked == AUTO and followed and not _could_be_arms(trial) and not trial.reading.problems:
        trial.reading.warn(
            "No column holds arms, so all subjects are taken to be one group. Confirm with ",
            option("group", "none"),
            ". If the arms are in another file, add ",
            option("join", "FILE"),
            ".",
        )
    elif asked:
        return trial
    trial.reading.guesses["group"] = "none"
    return trial.on(trial.table.make("group", np.full(len(trial.table.cells), "All subjects")))


def _could_be_arms(trial: Trial) -> list[str]:
    table = trial.table
    who = trial.level("subject") if "subject" in trial.roles else np.arange(len(table.cells))
    few = [c for c in table.free if 1 < table.cells[c].nunique() <= 6]
    # In a panel's crossover, the arm changes within subjects.
    crossing = [
        c
        for c in few
        if trial.needs.panel and not determines(trial.level("period", "analyte"), table.level(c))
    ]
    crossing = [c for c in crossing if determines(trial.level("subject", "period"), table.level(c))]
    return [c for c in few if determines(who, table.level(c)) or (c in crossing and "period" in trial.roles)]


def _lack(trial: Trial, role: str) -> str:
    """Say that a role has no column, and which of the others could fill it."""
    table, text = trial.table, f"no column is recognised as the {role}."
    if role == "group" and isinstance(join := trial.settings["join"], str) and not join:
        elsewhere = Message("If the arms are in another file, add ", option("join", "FILE"), ".")
        if trial.needs.panel:
            elsewhere += Message(" If there is only one group, add ", option("group", "none"), ".")
        return Message(f"no column is recognised as the arm.{_could_be(_could_be_arms(trial))} ", elsewhere)
    if "subject" not in trial.roles or role not in ("outcome", "visit", "period", "time"):
        return text
    varying = [c for c in table.free if not determines(trial.level("subject"), table.level(c))]
    if role == "outcome":
        varying = [column for column in varying if results.share_of_results(table, column) > 0.5]
    return text + _could_be(varying)


def _could_be(columns: list[str]) -> str:
    return f" It could be {' or '.join(columns[:6])}." if columns else ""
