"""A longitudinal trial's table becomes checked `Visits`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.designs import STRATEGIES, Visits
from trialgaps.errors import InputError, count, listing
from trialgaps.limits import check_size
from trialgaps.models.mmrm import supported_visits
from trialgaps.read import trial
from trialgaps.read.cells import fold
from trialgaps.read.standards import refuse_mixes
from trialgaps.read.table import Table
from trialgaps.read.times import in_time_order, make_long, parse_time


@dataclass(frozen=True)
class VisitStudy:
    table: Table
    trial: Visits
    rows: Integers  # (subjects, visits): positions in the table
    values: Floats  # the outcome column as it was read
    described: pd.DataFrame  # each subject's baseline and covariate terms, before any logarithm
    strategy: Integers  # each subject's position in STRATEGIES, for imputed.csv


def load(table: Table, settings: Mapping[str, Any]) -> VisitStudy:
    table.assign(settings, "subject group", "baseline")
    make_long(table, settings, "visit")
    strategy = fold(settings["strategy"])
    table.assign(
        {**settings, "strategy": "" if strategy in STRATEGIES else settings["strategy"]},
        "visit outcome",
        "strategy",
    )
    refuse_mixes(table)
    covariates = trial.covariate_columns(table, settings["covariates"])
    outcome, when = table.roles["outcome"], table.roles["visit"]
    unscheduled = table.cells[when].map(fold).str.startswith("unscheduled")
    if when.upper() == "AVISIT":  # ADaM leaves it empty on rows that are not for analysis by visit
        unscheduled |= table.cells[when] == ""
    table.leave_out(unscheduled, "that belong to no scheduled visit")
    check_size(table.name, "visits", table.cells[when].map(fold).nunique())
    check_size(table.name, "patient visits", len(table.cells))
    subject = table.labels(table.roles["subject"])[1]
    visits, visit, times = in_time_order(table, "visit", settings["visit_order"])
    trial.refuse_duplicates(table, ("subject", "visit"), (subject, visit))
    first = _first_follow_up(table, visits, visit)
    baseline = _baseline(table, subject, visit == first - 1)[subject]

    lacking = {"baseline value": np.isnan(baseline)}
    for column in covariates:  # written once for a subject is enough
        cells = table.cells[column].mask(table.is_missing(column))
        own = trial.per_subject(table, subject, cells.map(fold, na_action="ignore"), column)
        table.cells[column] = cells.groupby(subject).transform("first").fillna("")
        lacking[column] = pd.isna(own)[subject]
    for what, rows in lacking.items():
        if len(who := table.cells[table.roles["subject"]][rows].unique()):
            table.warnings.append(f"Left out {count(len(who), 'subject')} with no {what}: {listing(who, 6)}.")
    kept = ~np.any(list(lacking.values()), axis=0)
    if not kept.any():
        raise InputError(f"{table.name}: no subject is left. {' '.join(table.warnings)}")
    table.cells, visit, baseline = table.cells[kept], visit[kept], baseline[kept]

    subjects, subject = table.labels(table.roles["subject"])
    check_size(table.name, "patient visits", len(subjects) * (len(visits) - first))
    arms, arm = trial.read_arms(table, settings["reference"])
    arm = trial.per_subject(table, subject, arm, table.roles["group"])
    own_row = np.unique(subject, return_index=True)[1]
    terms = {
        name: values[own_row] for column in covariates for name, values in trial.encode(table, column).items()
    }
    strategies = _strategies(table, subject, strategy)
    values, log = table.numbers(outcome), settings["transform"] == "log"
    scaled, baseline = values, baseline[own_row]
    if log:
        scaled = trial.logarithm(table, outcome, values)
        if "baseline" in table.roles:
            trial.logarithm(table, table.roles["baseline"], baseline[subject])
        table.note("The outcome and its baseline are analysed as natural logs.")
    described = pd.DataFrame({"Baseline value": baseline} | terms)
    start = np.log(baseline) if log else baseline
    terms = trial.independent_terms(table, arm, {"baseline": start} | terms)
    if "baseline" not in terms and np.ptp(start) > 0:
        raise InputError(
            f"{table.name}: the baseline is the same for everyone within each arm. Is its column right?"
        )

    rows = np.full((len(subjects), len(visits)), -1)
    rows[subject, visit] = np.arange(len(subject))
    rows = rows[:, first:]
    who, which = np.nonzero(rows < 0)
    rows[who, which] = len(subject) + np.arange(len(who))
    table.add_rows(own_row[who], {when: np.array(visits[first:])[which]}, [outcome])
    values, scaled = (np.append(v, np.full(len(who), np.nan)) for v in (values, scaled))
    covariate_terms = (
        np.array([v for name, v in terms.items() if name != "baseline"]).reshape(-1, len(subjects)).T
    )
    design = Visits(
        subjects,
        arms,
        visits[first:],
        times[first:],
        arm,
        start,
        scaled[rows] - start[:, None],
        covariate_terms,
        log,
    )
    held = design.seen.sum(axis=0) > 0
    if not held.all():
        table.warnings.append(
            f"Nobody was seen at {listing(design.at(~held).visits)}, which the analysis leaves out."
        )
    design = design.at(held)
    _check_enough(table, design, settings["imputations"])
    return VisitStudy(table, design, rows[:, held], values, described, strategies)


def _first_follow_up(table: Table, visits: tuple[str, ...], visit: Integers) -> int:
    """How many of the visits come before treatment. The last of those is the baseline."""
    parsed = [parse_time(label) for label in visits]
    before = [i for i, found in enumerate(parsed) if found and found[1] <= 0]
    if flag := table.matching("ABLFL"):
        flagged = np.bincount(visit, table.cells[flag[0]].str.upper() == "Y") > np.bincount(visit) / 2
        before += np.flatnonzero(flagged).tolist()
    first = max(before, default=-1) + 1
    if not first and "baseline" not in table.roles:
        first = 1
        table.warnings.append(
            f"With no baseline column, the first visit ({visits[0]}) is taken as the baseline. If it is not,"
            " add -p baseline=COLUMN."
        )
    if first == len(visits):
        raise InputError(f"{table.name}: there is no visit after the baseline. Visits: {listing(visits)}.")
    if loose := [
        label for label in visits if re.search(r"end of|endpoint|last|early|termination", fold(label))
    ]:
        table.warnings.append(
            f"{listing(loose)} is analysed as a visit. If it only repeats each subject's last value, or falls"
            " at different times, keep just the planned visits with -p where."
        )
    before_treatment = f" Before treatment: {listing(visits[:first])}." * bool(first)
    table.note(f"Follow-up visits, in order: {listing(visits[first:], 24)}.{before_treatment}")
    return first


def _baseline(table: Table, subject: Integers, is_baseline: np.ndarray) -> Floats:
    """Each subject's baseline: from its column, or else from the baseline visit."""
    at_visit = (
        pd.Series(np.where(is_baseline, table.numbers(table.roles["outcome"]), np.nan))
        .groupby(subject)
        .first()
    )
    if not (column := table.roles.get("baseline")):
        return at_visit.to_numpy()
    written = trial.per_subject(table, subject, table.numbers(column), column)
    if differ := (np.abs(written - at_visit) > 1e-6 * np.abs(written)).sum():
        table.warnings.append(
            f"For {count(differ, 'subject')}, {column} differs from the value at the baseline visit. {column}"
            " is used."
        )
    return np.where(np.isnan(written), at_visit, written)


def _strategies(table: Table, subject: Integers, asked: str) -> Integers:
    if not (column := table.roles.get("strategy")):
        return np.full(subject.max() + 1, list(STRATEGIES).index(asked or "mar"))
    names = {fold(name): i for i, pair in enumerate(STRATEGIES.items()) for name in pair} | {"jr": 1}
    strategy = table.cells[column].map(fold).map(names)
    table.refuse(
        strategy.isna() & ~table.is_missing(column), column, f"which is not one of {listing(STRATEGIES)}."
    )
    table.note(f"Subjects with no {column} are taken as missing at random.")
    return np.nan_to_num(trial.per_subject(table, subject, strategy, column)).astype(int)


def _check_enough(table: Table, design: Visits, imputations: int | None) -> None:
    trial.refuse_small_arms(
        table,
        design.arms,
        np.bincount(design.arm, design.seen.any(axis=1)).astype(int),
        "subjects seen after baseline",
    )
    check_size(table.name, "imputations × values", len(table.cells) * (imputations or 400))
    if not supported_visits(design).any():
        raise InputError(
            f"{table.name}: no visit has enough subjects in every arm for the model. Use fewer covariates or"
            " arms."
        )
    if (flat := np.nanmax(design.change, axis=0) == np.nanmin(design.change, axis=0))[
        design.seen.sum(axis=0) > 3
    ].any():
        raise InputError(
            f"{table.name}: everyone has the same change from baseline at {listing(design.at(flat).visits)}. "
            "If that is the baseline visit, leave it out with -p where, or label it Baseline."
        )
