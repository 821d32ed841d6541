"""A longitudinal trial's description becomes checked `Visits`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, first_rows
from trialgaps.brief import frozen
from trialgaps.bundle import AUTO
from trialgaps.cirrhosis.design import Visits, estimable
from trialgaps.cirrhosis.read import events, means
from trialgaps.cirrhosis.read.steps import READER
from trialgaps.cirrhosis.read.subjects import has_no_baseline
from trialgaps.cirrhosis.read.trial import CirrhosisTrial
from trialgaps.cirrhosis.read.visits import how_to_drop
from trialgaps.errors import Message, count, listing, option
from trialgaps.evidence import Evidence, Series
from trialgaps.files.cells import fold
from trialgaps.limits import check_imputations, check_size
from trialgaps.read import arms, covariates
from trialgaps.read.describe import account_for_the_rest
from trialgaps.read.ledger import Standing
from trialgaps.read.problems import settled
from trialgaps.read.source import Source
from trialgaps.read.summary import adjusted_for, arms_compared, how_many
from trialgaps.read.table import Table
from trialgaps.read.trial import Trial


@frozen
class CirrhosisStudy:
    """A file from a trial with repeated visits after reading: its table, and each subject's outcome at each
    visit.
    """

    table: Table
    trial: Visits
    rows: Integers  # (subjects, visits): positions in the table
    values: Floats  # the outcome column as it was read
    described: pd.DataFrame  # each subject's baseline and covariate terms, before any logarithm
    strategy: Integers  # each subject's position in STRATEGIES, for imputed.csv
    terms: list[str]  # the columns that the model adjusts for, besides the baseline
    baseline: Floats  # of each of the table's rows, as it was read; NaN if the trial has none
    is_change: bool  # the outcome column holds changes from baseline
    main: list[str]  # in words, those of the baseline and the columns that are main effects

    def comparison(self, alone: bool = True) -> str:
        trial, outcome = self.trial, self.table.label("outcome")
        compared = arms_compared(trial.arms, np.bincount(trial.arm), "subject")
        usable = trial.at(trial.supported)
        if usable.from_baseline and not self.is_change:
            outcome = f"the {'fold change' if trial.log else 'change'} from baseline in {outcome}"
        elif self.is_change:
            outcome = f"{outcome}, a change from baseline,"
        terms = ["the baseline value", *self.terms] if np.ptp(usable.baseline) else self.terms
        visit = self.table.in_words("visit", usable.visits[usable.focus])
        return f"{compared} on {outcome} at {visit}, {adjusted_for(terms)}."

    def gaps_in_words(self) -> str:
        trial = self.trial
        planned = count(trial.change.size, "planned value")
        kinds = {
            "missing because the subject dropped out": trial.dropped,
            "missing because the subject skipped a visit but came back": trial.skipped,
        }
        return how_many(f"{planned} after baseline" if trial.from_baseline else planned, kinds, "missing")

    @property
    def _focus(self) -> int:
        """The primary visit's position among all the visits."""
        return int(np.flatnonzero(self.trial.supported)[self.trial.at(self.trial.supported).focus])

    def standing(self) -> Standing:
        trial, visit = self.trial, self.table.in_words("visit", self.trial.visits[self._focus])
        unseen = "With no result after baseline" if trial.from_baseline else "With no result"
        fates = (unseen, f"With results, but none at {visit}", f"With a result at {visit}")
        fate = 1 * trial.seen.any(axis=1) + trial.seen[:, self._focus]
        return Standing(trial.arms, fates, self.rows[:, 0], trial.arm, fate)

    def evidence(self) -> Evidence:
        trial = self.trial
        who, visit = np.nonzero(trial.seen)
        rows, cell = self.rows[who, visit], visit * len(trial.arms) + trial.arm[who]
        changes = trial.change[who, visit]
        series = Series(
            rows, who, cell, self.values[rows], changes, 0 * who, trial.arm, trial.change[:, self._focus]
        )
        return Evidence(
            {self.table.label("outcome"): series}, trial.log, for_spread={"inference": "sandwich"}
        )


def load(sources: Mapping[str, Source], settings: Mapping[str, Any]) -> CirrhosisStudy:
    for_everyone = events.strategy_named(settings["strategy"]) is not None  # and so no column's name
    found = READER.describe(sources, {**settings, "strategy": ""} if for_everyone else settings)
    found = replace(found, settings=settings)
    table, schedule = found.table, settled(found.plan.schedule)
    subjects, subject = table.labels(found.roles["subject"])
    check_size(table.name, "patient visits", len(subjects) * len(schedule.after))
    own_row = first_rows(subject)
    arm = table[found.roles["group"]].positions(found.plan.arms)[own_row]
    owners, terms = {}, {}
    for column in found.plan.covariates:
        for name, values in covariates.terms(found, column, column in found.plan.factors).items():
            owners[name], terms[name] = column, values[own_row]
    baseline = settled(found.baseline)[own_row]
    described = _described(found, baseline, terms, own_row)
    found, start = _start(found, baseline)
    rows = np.full((len(subjects), len(schedule.labels)), -1)
    rows[subject, table[found.roles["visit"]].positions(schedule.labels)] = np.arange(len(subject))
    rows = rows[:, schedule.before :]
    who, which = np.nonzero(rows < 0)
    rows[who, which] = len(subject) + np.arange(len(who))
    values = np.append(found.measured[0], np.full(len(who), np.nan))
    scaled = np.log(values[rows]) if found.plan.log else values[rows]
    followed = ~np.isnan(scaled).all(axis=1)
    arms.refuse_small(found, np.bincount(arm, followed).astype(int), "subjects seen after baseline")
    terms = _independent(found, arm, start, terms, followed)
    design = Visits(
        subjects,
        found.plan.arms,
        schedule.after,
        schedule.times[schedule.before :],
        arm,
        start,
        scaled if found.plan.change else scaled - start[:, None],
        np.array(list(terms.values())).reshape(-1, len(subjects)).T,
        found.plan.log,
        found.plan.primary,
        found.plan.change or not np.isnan(baseline).all(),
    )
    strategies, first_affected = events.read(found, design, subject)
    term_owners = [means.BASELINE, *(owners[name] for name in terms)]
    found, design = means.with_main_effects(found, replace(design, events=first_affected), term_owners)
    found = means.settle_primary(found, design)
    held = design.seen.sum(axis=0) > 0
    design = design.at(held)
    _check_enough(found, design, strategies)
    table = account_for_the_rest(found).table.with_rows(
        own_row[who], {found.roles["visit"]: np.array(schedule.after)[which]}, found.outcomes
    )
    check_imputations(table.name, len(table.cells), settings["imputations"] or 400)
    adjusted = covariates.adjusted(list(found.plan.covariates), terms)
    main = list(dict.fromkeys(term_owners[i] for i in design.main))
    by_row = baseline[np.append(subject, who)]
    return CirrhosisStudy(
        table, design, rows[:, held], values, described, strategies, adjusted, by_row, found.plan.change, main
    )


def _described(found: Trial, baseline: Floats, terms: dict[str, Floats], own_row: Integers) -> pd.DataFrame:
    """The terms, with the first level too of any factor that has more than two."""
    columns = {"Baseline value": baseline}
    for column in found.plan.covariates:
        levels = found.table.labels(column)[0] if column in found.plan.factors else ()
        if len(levels) > 2:
            columns[f"{column} = {levels[0]}"] = 1.0 * (
                found.table.cells[column].to_numpy()[own_row] == levels[0]
            )
        columns |= {name: own for name, own in terms.items() if covariates.adjusted([column], {name: own})}
    return pd.DataFrame(columns).dropna(axis="columns")


def _independent(
    found: Trial, arm: Integers, start: Floats, terms: dict[str, Floats], followed: Flags
) -> dict[str, Floats]:
    """The covariates' terms that can be estimated from those seen after baseline."""
    candidates = {means.BASELINE: start, **terms} if start.any() else terms
    kept = covariates.independent(
        found, arm[followed], {name: own[followed] for name, own in candidates.items()}
    )
    if means.BASELINE not in kept and np.ptp(start) > 0:
        raise found.problem("the baseline is the same for everyone within each arm. Is its column right?")
    return {name: values for name, values in terms.items() if name in kept}


def _start(found: CirrhosisTrial, baseline: Floats) -> tuple[CirrhosisTrial, Floats]:
    """The baseline on the analysis scale. With none, it is zero for all, and drops out of the model."""
    if not np.isnan(baseline).all():
        return found, np.log(baseline) if found.plan.log else baseline
    if not (
        found.plan.change or has_no_baseline(found) or fold(found.settings["baseline_visit"]) in ("none", "")
    ):
        raise found.problem(
            "no subject has a baseline value. Name its column with ",
            option("baseline", "COLUMN"),
            " or, if the trial has none, add ",
            option("baseline_visit", "none"),
            ".",
        )
    why = "There are no baseline values, so the model does not adjust for them."
    return found.decide("Baseline", why), np.zeros(len(baseline))


def _check_enough(found: Trial, design: Visits, strategy: Integers) -> None:
    if (people := (design.stayed > 0).sum()) <= design.x.shape[1]:
        raise found.problem(
            f"only {people} subjects were seen after baseline, which is too few for {design.x.shape[1]} arms"
            " and model terms. Use fewer covariates."
        )
    flat = np.nanmax(design.change, axis=0) == np.nanmin(design.change, axis=0)
    if flat[design.seen.sum(axis=0) > 3].any():
        visits = design.at(flat).visits
        advice = Message("Leave that out with ", how_to_drop(found.table, visits), ".")
        if found.settings["baseline_visit"] == AUTO:
            advice = Message("If that is the baseline visit, add ", option("baseline_visit", visits[0]), ".")
        raise found.problem(f"everyone has the same change from baseline at {listing(visits)}. ", advice)
    arm = np.eye(len(design.arms))[design.arm]
    if (thin := design.supported & ~estimable(arm, design.before_events(strategy).seen)).any():
        without = how_to_drop(found.table, design.at(thin).visits[:1])
        raise found.problem(
            f"at {listing(design.at(thin).visits)}, too few values come before an event to fit the imputation"
            " model. That model does not use values measured after an intercurrent event. Check the events,"
            " or leave out that visit with ",
            without,
            ".",
        )
