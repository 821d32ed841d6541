"""The sentences that answer an analysis of assay results."""

from typing import Any

import numpy as np
import pandas as pd

from trialgaps.analyses.assay import AssayAnalysis
from trialgaps.errors import count, joined, listing
from trialgaps.impute.bounds import UNCONVERGED
from trialgaps.show.reading import visit_name
from trialgaps.show.text import effect, number, p_value, percent


def _p(p: float) -> str:
    return f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"


class AssayAnswer(AssayAnalysis):
    @property
    def measure(self) -> str:
        log = self.study.panel.log
        if not self.single:
            return "ratio of geometric means" if log else "difference in means"
        if self.study.samples.before:
            return "fold change" if log else "mean change"
        return "geometric mean" if log else "mean"

    @property
    def ranked(self) -> pd.DataFrame:
        return self.effects.sort_values(["p_value", "upper"], kind="stable")

    def visit(self, label: str) -> str:
        return visit_name(self.study.table, "period", label) if label else ""

    def _sides(self, arm: int) -> tuple[str, str]:
        """The two things that a row compares, as they stand in a sentence."""
        if self.single:
            return f"at {self.visit(self.study.primary) or 'follow-up'}", "at baseline"
        arms = self.study.panel.arms
        if self.study.crossover:
            return f"under {arms[arm]}", f"under {arms[0]}"
        return f"in the {arms[arm]} group", f"in the {arms[0]} group"

    def _opening(self, row: Any) -> str:
        name = self.study.panel.analytes[row.Index[0]]
        if self.single or not self.study.primary:
            return name
        return f"At {self.visit(self.study.primary)}, {name}"

    def _finding(self, row: Any) -> str:
        """One comparison, as a sentence."""
        if row.exact:
            return self._counted(row)
        log, (ours, theirs) = self.study.panel.log, self._sides(row.Index[1])
        size = f"{number(abs(row.estimate))} {'higher' if row.estimate > 0 else 'lower'}"
        if log:
            ratio = np.exp(min(row.estimate, 700))
            size = f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
            if not 0.05 < ratio < 2:
                size = f"{number(max(ratio, 1 / ratio))} times {'as high' if ratio > 1 else 'lower'}"
        than = "as" if size.endswith("as high") else "than"
        result = f"The {self.measure} is {effect(row, log, self.confidence)}, with {_p(row.p_value)}."
        if row.lower <= 0 <= row.upper:
            return f"{self._opening(row)} was not clearly different {ours} and {theirs}. {result}"
        return f"{self._opening(row)} was {size} {ours} {than} {theirs}. {result}"

    def _counted(self, row: Any) -> str:
        (side, *counts), places = row.exact, self._sides(row.Index[1])
        ours, theirs = (f"{n} of {of} results {place}" for (n, of), place in zip(counts, places, strict=True))
        text = (
            f"{self._opening(row)} was {side} the limit in {ours}, against {theirs} (exact"
            f" {_p(row.p_value)})."
        )
        if np.isnan(row.lower):
            return text
        bound = effect(row, self.study.panel.log).replace("≥", "at least").replace("≤", "at most")
        return f"{text} The {self.measure} is {bound}."

    def headline(self) -> str:
        rows, alpha = self.ranked, 1 - self.confidence
        if self.single and not self.study.samples.before and rows.estimate.notna().any():
            return self._levels()
        tested = rows.dropna(subset="p_value")
        if tested.empty:
            first = next(rows.itertuples())
            name = self.study.panel.analytes[first.Index[0]]
            return f"No effect can be estimated. For {name}, {self.term(first.Index[1])}, {first.remark}."
        best, *rest = tested.itertuples()
        if len(rows) == 1:
            return self._finding(best)
        # One group wholly beyond a limit and the other wholly inside it is never left out for its p.
        apart = [row for row in rest if row.exact and (row.holm < alpha or _separated(row))]
        findings = " ".join(map(self._finding, [best, *apart[:2]]))
        if apart[2:]:
            others = dict.fromkeys(self.study.panel.analytes[row.Index[0]] for row in apart[2:])
            findings += f" Results beyond a limit also set apart {listing(others, 6)}."
        n, among = int((tested.holm < alpha).sum()), count(len(tested), "comparison")
        if len(tested) == 1:
            return findings
        if not n:
            return (
                f"Of {among}, none is significant after allowing for their number. The smallest p is for"
                f" {self.study.panel.analytes[best.Index[0]]}. {findings}"
            )
        if n == 1 and not apart:
            return f"{findings} Of {among}, only this one stays significant after allowing for their number."
        found = tested[tested.holm < alpha].index.unique("analyte")
        return (
            f"{findings} Of {among}, {n:,} {'stays' if n == 1 else 'stay'} significant after allowing for"
            f" their number, in {joined((self.study.panel.analytes[i] for i in found), 6)}."
        )

    def _levels(self) -> str:
        panel, rows = self.study.panel, self.effects.dropna(subset="estimate")
        first, *rest = rows[:3].itertuples()
        at = f" at {self.visit(self.study.primary)}" if self.study.primary else ""
        others = "".join(
            f" For {panel.analytes[row.Index[0]]} it is {effect(row, panel.log)}." for row in rest
        )
        return (
            f"The {self.measure} of {panel.analytes[first.Index[0]]}{at} is"
            f" {effect(first, panel.log, self.confidence)}.{others}"
        )

    def summary(self) -> str:
        panel, rows = self.study.samples, self.effects
        total, beyond = (panel.arm >= 0).sum(), (panel.below | panel.above).sum()
        sentences = [
            f"Of {total:,} results, {beyond:,} ({beyond / total:.0%}) lie beyond a limit and"
            f" {panel.missing.sum():,} are missing."
        ]
        repeated = self.comparing.panel.subject is not None
        if panel.subject is not None and self.study.primary:
            at = (panel.arm >= 0) & ~panel.missing & (panel.when == panel.visits.index(self.study.primary))
            there, subjects = at.sum(axis=1).max(), len(np.unique(panel.subject[panel.arm >= 0]))
            if there < subjects:
                sentences.append(
                    f"Of {subjects:,} subjects, {there:,} have a result at {self.visit(self.study.primary)}."
                )
        if rows.plain.all():
            model = "mixed model" if repeated else "regression"
            sentences.append(f"No censored result enters the answer, so it is that of the ordinary {model}.")
        elif rows.estimate.notna().any():
            sentences.append(
                "The answer comes from a censored regression, which uses each censored result as what it is:"
                " a value somewhere beyond its limit. It assumes that the"
                f" {'logs of the ' if panel.log else ''}results are normal, beyond the limits too."
            )
            if not (self.single or self.study.crossover):
                sentences.append("The groups may differ in spread.")
        if panel.missing.any() or (repeated and np.ptp(panel.per_cell(panel.arm >= 0).sum(axis=1))):
            sentences.append(
                "Missing results are assumed to be like those of similar subjects who have them."
            )
        if rows.exact.notna().any():
            sentences.append(
                "Where too little was quantified for an estimate, an exact test compares how many results lie"
                " beyond the limit, with no adjustment."
            )
        if rows.p_value.count() > 1:
            sentences.append(
                f"Significance is judged at {percent(1 - self.confidence)}, after Holm's adjustment. The"
                " intervals and p-values above are not adjusted."
            )
        return " ".join(sentences)

    def _names(self, analytes: Any) -> str:
        return listing((self.study.panel.analytes[i] for i in np.unique(analytes)), 6)

    def primary_warnings(self) -> list[str]:
        rows, panel, warnings = self.effects, self.comparing.panel, []
        analyte = rows.index.get_level_values("analyte")
        if (stuck := rows.remark == UNCONVERGED).any():
            warnings.append(
                f"The censored regression did not converge for {self._names(analyte[stuck])}, so it gives no"
                " estimate there. If a visit has few quantified results, try leaving it out with"
                " -p where=COLUMN!=value."
            )
        if (lost := rows.estimate.isna() & rows.exact.isna() & ~stuck).any():
            warnings.append(
                f"There is no estimate for {count(lost.sum(), 'comparison')}, in"
                f" {self._names(analyte[lost])}: too little was quantified."
            )
        used = (panel.arm >= 0) & ~panel.missing & (panel.when == self.focus)
        share = ((panel.below | panel.above) & used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        if (heavy := rows.estimate.notna() & (share > 0.6)[analyte]).any():
            warnings.append(
                f"Over 60% of results are censored in {self._names(analyte[heavy])}. Those estimates rest"
                " mainly on the assumed normal shape of what was not seen, and in a small trial they tend to"
                " overstate an effect."
            )
        steps = np.array(
            [len(np.unique(low[seen])) for low, seen in zip(panel.low, panel.measured & used, strict=True)]
        )
        coarse = (steps <= 3) & ((panel.measured & used).sum(axis=1) >= 3 * steps) & (share > 0)
        if (coarse := rows.estimate.notna() & coarse[analyte]).any():
            warnings.append(
                f"The quantified results of {self._names(analyte[coarse])} take at most three different"
                " values. The model takes each as exact, though a titre stands for a range, so the size of"
                " that effect is not reliable."
            )
        if panel.before and not self.single:
            unadjusted = rows.estimate.notna() & ~self.comparing.live[analyte, 0, 0]
            if unadjusted.any():
                warnings.append(
                    f"The baseline of {self._names(analyte[unadjusted])} adds nothing, as too little of it"
                    " was quantified or a covariate repeats it. It is left out of the model there."
                )
        return warnings + self._imbalance()

    def warnings(self) -> list[str]:
        warnings = self.primary_warnings()
        others = self.by_visit[self.by_visit.remark == UNCONVERGED].index.get_level_values("analyte")
        failed = self.means.estimate.isna() & self.describing.live.ravel()
        if len(unsaid := np.setdiff1d(self.means.index.get_level_values("analyte")[failed], others)):
            warnings.append(
                f"The model of each group's means did not converge for {self._names(unsaid)}, so those means"
                " and imputations are left empty."
            )
        if not self.single and "converged" in (older := self.analysis.sound) and (older.converged == 0).any():
            which = self._names(older.index.get_level_values("analyte")[older.converged == 0])
            warnings.append(
                f"The Gibbs sampler, which gives the method called proper, has not converged for {which}. The"
                " answer does not rest on it."
            )
        return warnings

    def _imbalance(self) -> list[str]:
        """Adjusting for a baseline takes the groups to have been alike then, as randomisation makes them."""
        if self.single or not self.comparing.panel.before:
            return []
        cell, first = self.describing.cell, self.study.samples.before - 1
        rows = self.describing.combine(cell[1:, first] - cell[0, first], False)
        if not (apart := rows.p_value < 0.001 / len(rows)).any():
            return []
        return [
            f"The groups already differ at baseline in {self._names(rows.index.get_level_values(0)[apart])},"
            " by more than randomisation would explain. If they were not randomised, the adjusted difference"
            " need not be an effect, and it can change much with how the baseline is allowed for. Compare"
            " each group's own change."
        ]


def _separated(row: Any) -> bool:
    (ours, of), (theirs, their_of) = row.exact[1:]
    return abs(ours / of - theirs / their_of) == 1 and min(of, their_of) >= 3
