"""The description of assay results, wide or long, becomes a checked `Panel`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, by_subject, mean_by, padded, unlog
from trialgaps.brief import frozen
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.read.absent import with_absent
from trialgaps.cytokine.read.analytes import choice_in_words
from trialgaps.cytokine.read.steps import READER
from trialgaps.errors import count, joined, option
from trialgaps.evidence import Evidence, Series
from trialgaps.limits import check_panel, check_size
from trialgaps.read import arms, covariates
from trialgaps.read.describe import account_for_the_rest
from trialgaps.read.ledger import Standing
from trialgaps.read.source import Source
from trialgaps.read.summary import adjusted_for, arms_compared, how_many
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial


@frozen
class CytokineStudy:
    """A file of assay results after reading: its table, and its samples arranged for analysis."""

    table: Table
    samples: Panel  # every sample, at its visit
    rows: Integers  # each one's position in the table, as (analytes, samples); -1 in the padding
    reported: Floats  # the measured ones as they were read, before any logarithm
    compared: Panel  # the samples that effects rest on: those under treatment, and each subject's baseline
    panel: Panel  # the samples under treatment, with the visit as a covariate, for one effect over all visits
    columns: list[str]  # of results: one for each analyte, or one for all
    terms: list[str]  # the columns that the effects are adjusted for
    visits: tuple[str, ...]  # under treatment; in a crossover, the periods
    primary: str  # the visit that the answer is for, or nothing if there are no visits
    crossover: bool
    guessed: str = ""  # which columns were taken for analytes and which were not, if nothing named them

    def comparison(self, alone: bool = True) -> str:
        return f"{self._compared()} {self.guessed * (not alone)}".strip()

    def _compared(self) -> str:
        table, panel = self.table, self.panel
        unit, sizes = "sample", panel.per_arm(panel.arm >= 0).max(axis=0)
        if column := table.roles.get("subject"):
            unit, sizes = (
                "subject",
                table.cells.groupby(table.roles["group"])[column].nunique()[list(panel.arms)].to_numpy(),
            )
        what = (
            joined(panel.analytes) if len(panel.analytes) < 5 else f"each of {len(panel.analytes):,} analytes"
        )
        if panel.log:
            what += " (analysed as logs)"
        at = f" at {table.in_words('period', self.primary)}" if self.primary else ""
        from_baseline = bool(self.compared.before or (len(panel.arms) == 1 and self.samples.before))
        if len(panel.arms) == 1:
            measure = f"the change from baseline in {what}" if from_baseline else f"the mean of {what}"
            group = f"One group of {count(sizes[0], unit)}"
            return f"{group} was summarised by {measure}{at}, {adjusted_for(self.terms)}."
        terms = ["the baseline value", *self.terms] if from_baseline else self.terms
        if not self.crossover:
            return f"{arms_compared(panel.arms, sizes, unit, 'group')} on {what}{at}, {adjusted_for(terms)}."
        everyone = table[table.roles["subject"]].kinds
        arms = arms_compared(panel.arms, None if (sizes == everyone).all() else sizes, unit, "treatment")
        return (
            f"{arms} on {what}, {adjusted_for(terms)}. This is a crossover of {count(everyone, 'subject')},"
            " so treatments are compared within subjects."
        )

    def gaps_in_words(self) -> str:
        panel = self.samples
        kinds = {
            "below the assay's lower limit": panel.below,
            "above the assay's upper limit": panel.above,
            "missing": panel.missing,
        }
        return how_many(
            count((panel.arm >= 0).sum(), "result"), kinds, "missing or beyond a limit of the assay"
        )

    @property
    def _counted(self) -> Flags:
        """The samples that the answer is about: those of the primary visit, or all under treatment."""
        panel = self.samples
        return panel.when == panel.visits.index(self.primary) if self.primary else panel.when >= panel.before

    def standing(self) -> Standing:
        panel = self.samples
        at = (
            f" at {self.table.in_words('period', self.primary)}"
            if self.primary
            else " under treatment" * panel.before
        )
        fates = ("With no result", f"With results, but none{at}", f"With a result{at}")
        fate = np.zeros(len(self.table.cells), dtype=int)
        fate[self.rows[panel.obtained]] = 1
        fate[self.rows[panel.obtained & self._counted]] = 2
        rows, first = np.unique(self.rows[panel.present], return_index=True)
        return Standing(panel.arms, fates, rows, panel.arm[panel.present][first], fate[rows])

    def evidence(self) -> Evidence:
        panel, found = self.samples, {}
        arrays = (
            self.rows,
            panel.arm,
            panel.when,
            np.where(panel.below, panel.high, panel.low),
            self._counted,
        )
        sides, subject = 1 * panel.above - panel.below, self.table.roles.get("subject")
        for i, (name, obtained) in enumerate(zip(panel.analytes, panel.obtained, strict=True)):
            if not obtained.any():
                continue
            rows, arms, when, y, counted = (array[i, obtained] for array in arrays)
            who = self.table[subject].level[rows] if subject else np.arange(len(rows))
            arm = np.zeros(who.max() + 1, dtype=int)
            if self.crossover:
                summary = mean_by(who, y, counted & (arms > 0)) - mean_by(who, y, counted & (arms == 0))
            else:
                arm[who], summary = arms, mean_by(who, y, counted)
                summary -= (
                    mean_by(who, y, when == panel.before - 1)
                    if panel.before and panel.subject is not None
                    else 0
                )
            cell, value = when * len(panel.arms) + arms, unlog(y, panel.log)
            found[name] = Series(rows, who, cell, value, y, sides[i, obtained], arm, summary)
        return Evidence(found, panel.log, logs_guessed=panel.log)


def load(sources: Mapping[str, Source], settings: Mapping[str, Any]) -> CytokineStudy:
    found = with_absent(_with_known_arms(account_for_the_rest(READER.describe(sources, settings))))
    table, early, crossover = found.table, found.before_treatment, found.crosses
    treated, period = found.keep(~early), found.roles.get("period", "")
    if crossover and found.plan.primary:
        raise found.problem(
            "primary_visit is set, but a crossover compares the arms over all its periods. To analyse one"
            " period alone, add ",
            option("where", f"{period}={found.plan.primary}"),
            ".",
        )
    present = set(treated.table.cells[period]) if period else set()
    visits = (
        tuple(label for label in found.plan.schedule.labels if label in present)
        if found.plan.schedule
        else ()
    )
    adjusting = [*found.plan.covariates, period] if len(visits) > 1 else list(found.plan.covariates)
    terms = covariates.independent(treated, _arms(treated), _terms(treated, adjusting))
    panel = _panel(treated, list(terms.values()))[0]
    check_panel(table.name, panel.low.size, settings["imputations"], panel.subject is not None)
    arms.refuse_small(found, panel.per_arm(~panel.missing).max(axis=0), "results")

    adjusted = [c for c in covariates.adjusted(adjusting, terms) if crossover or c != period]
    values = _terms_of_all_samples(found, treated, adjusted, terms)
    labels, visit, before = _visits(found, () if crossover else visits)
    samples, rows = _panel(found, values, visit)
    samples = replace(samples, visits=labels, before=before)
    reported = found.measured[np.arange(len(found.outcomes))[:, None], rows]
    compared = _compared(found, samples, rows)
    found, primary = _primary(found, samples, () if crossover else visits)
    if guessed := choice_in_words(found):
        found = found.decide("Results", guessed)
    return CytokineStudy(
        found.table,
        samples,
        rows,
        reported,
        compared,
        panel,
        list(found.outcomes),
        adjusted,
        visits,
        primary,
        crossover,
        guessed,
    )


def _terms(found: Trial, columns: list[str]) -> dict[str, Floats]:
    factors = (*found.plan.factors, found.roles.get("period"))
    return {name: own for c in columns for name, own in covariates.terms(found, c, c in factors).items()}


def _terms_of_all_samples(
    found: Trial, treated: Trial, adjusted: list[str], terms: dict[str, Floats]
) -> list[Floats]:
    """The `terms` of the samples under treatment, extended to those from before it."""
    early, period = found.before_treatment, found.roles.get("period")
    # A term that was left out stays out. One that only the baseline samples have is added.
    lost = _terms(treated, adjusted).keys() - terms.keys()
    values = [
        own for name, own in _terms(found, [c for c in adjusted if c != period]).items() if name not in lost
    ]
    if found.crosses:
        for name, own in _terms(treated, [c for c in adjusted if c == period]).items():
            if name in terms:
                values.append(np.full(len(early), own.mean()))
                values[-1][~early] = own
    return values


def _arms(found: Trial) -> Integers:
    """Each row's arm. One from before treatment has its subject's, whatever it is labelled; -1 if unknown."""
    arm = pd.Series(pd.Index(found.plan.arms).get_indexer(found.text("group")))
    if found.has("subject"):
        later = arm.mask(found.before_treatment).groupby(found.level("subject")).transform("first")
        arm = arm.mask(found.before_treatment & later.notna(), later)
    return arm.to_numpy(int)


def _with_known_arms(found: AnyTrial) -> AnyTrial:
    return found.leave_out(_arms(found) < 0, "from before treatment, whose arm is not known")


def _panel(found: Trial, terms: list[Floats], visit: Integers | None = None) -> tuple[Panel, Integers]:
    """The rows as a panel, and each sample's row."""
    table, arm, (low, high) = found.table, _arms(found), found.bounds
    if found.plan.log:
        low, high = (np.log(bound, out=bound.copy(), where=np.isfinite(bound)) for bound in (low, high))
    x = np.column_stack([np.ones(len(arm)), np.eye(len(found.plan.arms))[arm, 1:], *terms])
    subject = table.labels(found.roles["subject"])[1] if found.has("subject") else np.zeros(len(arm), int)

    # Each analyte's samples go in an order of their own, so that the file's order cannot move a seeded draw.
    keys = [*x.T, *([] if visit is None else [visit]), subject]
    orders = [np.lexsort([low[i], high[i], *keys]) for i in range(len(low))]
    if found.has("analyte"):
        analytes, analyte = table.labels(found.roles["analyte"])
        slots = by_subject(analyte[orders[0]], len(analytes))
        rows = np.where(slots >= 0, orders[0][slots], -1)
    else:
        analytes, rows = found.outcomes, np.array(orders)
    check_size(table.name, "analytes", len(analytes))
    repeated = found.has("subject") and np.bincount(subject[rows[0][rows[0] >= 0]]).max() > 1
    source = np.arange(len(low))[:, None]
    panel = Panel(
        analytes,
        found.plan.arms,
        low[source, rows],
        high[source, rows],
        padded(x, rows),
        arm[rows],
        subject[rows] if repeated else None,
        found.plan.log,
        None if visit is None else visit[rows],
    )
    return panel.only(rows >= 0), rows


def _visits(found: Trial, treated: tuple[str, ...]) -> tuple[tuple[str, ...], Integers, int]:
    """The visits' labels, each row's position among them, and how many come before treatment."""
    early = found.before_treatment
    if not treated or found.plan.schedule is None:  # a crossover, or no more than a flag on the baseline
        return (
            ("Baseline", "") if early.any() else ("",),
            (early.any() & ~early).astype(int),
            int(early.any()),
        )
    text = found.text("period")
    first = [label for label in found.plan.schedule.labels if label in set(text[early]) - set(treated)]
    # A flagged row at a visit under treatment is a late baseline.
    text = text.mask(early & ~text.isin(first), first[-1] if first else "")
    labels = (*(first or [""] * int(early.any())), *treated)
    return labels, pd.Index(labels).get_indexer(text), len(labels) - len(treated)


def _compared(found: Trial, samples: Panel, rows: Integers) -> Panel:
    """Keep one baseline for each subject: the flagged sample, or else that of the baseline visit."""
    before, when = samples.before, samples.when
    chosen = np.zeros(when.shape, dtype=bool)
    if before and samples.subject is not None and not found.crosses:
        flagged = found.among(found.flagged)[rows]
        rank = np.where((when < before) & (rows >= 0), (when == before - 1) + 2 * flagged, 0)
        who = (samples.subject + samples.subject.size * np.arange(len(rows))[:, None]).ravel()
        best = pd.Series(rank.ravel()).groupby(who).idxmax().to_numpy()
        chosen.ravel()[best] = rank.ravel()[best] > 0
    kept = int(chosen.any())
    return replace(
        samples.only((samples.arm >= 0) & (chosen | (when >= before))),
        visit=(when - before + kept).clip(0),
        visits=samples.visits[before - kept :],
        before=kept,
    )


def _primary(found: AnyTrial, samples: Panel, visits: tuple[str, ...]) -> tuple[AnyTrial, str]:
    """The visit that was named, or else the last at which every arm has two results."""
    if not visits:
        return found, ""
    sizes = samples.per_cell(samples.obtained).max(axis=0)
    usable = [label for label in visits if sizes[:, samples.visits.index(label)].min() >= 2]
    if found.plan.primary and found.plan.primary not in usable:
        raise found.problem(
            f"primary_visit is {found.plan.primary!r}, but an arm has fewer than 2 results there. Choose"
            " another visit."
        )
    primary = found.plan.primary or (usable or visits)[-1]
    if not found.plan.primary and primary != visits[-1]:
        found.warn(
            f"At {visits[-1]}, the last visit, an arm has fewer than 2 results. So the answer is for"
            f" {primary} instead."
        )
    if len(visits) > 1:
        why = (
            "as set by the parameter primary_visit"
            if found.plan.primary
            else "the last visit with results in every arm"
        )
        why = f"The answer is for {found.table.in_words('period', primary)}, {why}."
        found = found.decide("Visits", why, primary_visit=primary)
    return found, primary
