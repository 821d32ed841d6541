"""The sentences that answer an analysis of assay results."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.cytokine.analysis import AssayAnalysis
from trialgaps.cytokine.model.bounds import UNCONVERGED
from trialgaps.errors import Message, agree, count, joined, option
from trialgaps.files.cells import with_noun
from trialgaps.page.sizes import agreement, clear_means, clear_side, in_group, p_is, size, sized
from trialgaps.page.text import effect, percent, share_of, upper_first

MOST_ARMS = 4  # whose findings the headline spells out
METHODS = {
    "conventional": "Half the limit",
    "existing": "Per-arm imputation",
    "proposed": "Plug-in imputation",
    "tobit": "Tobit regression",
    "proper": "Imputation with drawn parameters",
}
MOST_COMPARED = 4  # comparisons for which every method is shown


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
        return self.study.table.in_words("period", label) if label else ""

    @property
    def at(self) -> str:
        """The primary visit, to follow a noun."""
        return f" at {self.visit(self.study.primary)}" if self.study.primary else ""

    def _name(self, row: Any) -> str:
        return self.study.panel.analytes[row.Index[0]]

    def _sides(self, arm: int) -> tuple[str, str]:
        """The two things that a row compares, as they stand in a sentence."""
        if self.single:
            return self.at.strip() or "at follow-up", "at baseline"

        def place(label: str) -> str:
            if self.study.crossover:
                return f"on {with_noun(label, 'treatment')}"
            return f"in {in_group(label, 'group')}"

        return place(self.study.panel.arms[arm]), place(self.study.panel.arms[0])

    def _opening(self, name: str) -> str:
        """The start of a sentence about an analyte, whose name keeps its case."""
        if self.study.primary and not self.single:
            return f"At {self.visit(self.study.primary)}, {name}"
        return f"In these data, {name}" if name[:1].islower() else name

    def _sized(self, row: Any) -> str:
        return sized(row, self.study.panel.log, self.confidence, *self._sides(row.Index[1]))

    def _finding(self, row: Any) -> str:
        """One comparison, in a sentence or two."""
        if row.exact:
            return self._counted(row)
        if clear_side(row):
            return f"{self._opening(self._name(row))} was {self._sized(row)}."
        start = f"At {self.visit(self.study.primary)}, the" if self.at and not self.single else "The"
        return (
            f"{start} data show no clear {'change' if self.single else 'difference'} in {self._name(row)}."
            f" It was an estimated {self._sized(row)}."
        )

    def _counted(self, row: Any) -> str:
        """A comparison that has counts of results beyond a limit in place of an estimate."""
        (side, *counts), places = row.exact, self._sides(row.Index[1])
        ours, theirs = (f"{n} of {of} results {place}" for (n, of), place in zip(counts, places, strict=True))
        text = (
            f"{self._opening(self._name(row))} was {side} the limit in {ours}, against {theirs}"
            f" ({p_is(row.p_value)}, by an exact test)."
        )
        if np.isnan(row.lower):
            return text
        end, beyond = (row.lower, row.lower >= 0) if np.isinf(row.upper) else (row.upper, row.upper < 0)
        bound = f"{'at least' if beyond else 'at most'} {size(end, self.study.panel.log)} {places[0]}"
        if beyond and row.p_value >= 1 - self.confidence:
            return (
                f"{text} The counts alone show no clear difference. If a normal distribution is assumed, it"
                f" was {bound}, with {percent(self.confidence)} confidence."
            )
        return f"{text} With {percent(self.confidence)} confidence it was {bound}."

    def headline(self) -> str:
        rows, alpha = self.ranked, 1 - self.confidence
        if self.single and not self.study.samples.before and rows.estimate.notna().any():
            return self._levels()
        tested = rows.dropna(subset="p_value")
        if tested.empty:
            first = next(rows.itertuples())
            return f"No effect can be estimated. For {self._label(first)}, {first.remark}."
        best, *rest = tested.itertuples()
        if not rest:
            return self._finding(best)
        # One group wholly beyond a limit and the other wholly inside it is never left out for its p.
        apart = [row for row in rest if row.exact and (row.holm < alpha or _separated(row))]
        more = "".join(f" {self._counted(row)}" for row in apart[:2])
        if apart[2:]:
            others = joined(dict.fromkeys(map(self._name, apart[2:])), 6)
            more += f" The share of results beyond a limit also differs for {others}."
        n, among = int((tested.holm < alpha).sum()), count(len(tested), "comparison")
        if not n:
            name = self._name(best)
            if best.exact:
                closest = f"The smallest p-value is for {name}. {self._counted(best)}"
            else:
                closest = f"{self._opening(name)} came closest. It was an estimated {self._sized(best)}."
            return f"Of {among}, none is significant after allowing for their number. {closest}{more}"
        findings = self._finding(best) + more
        if n == 1 and not apart:
            return f"{findings} Of {among}, only this one stays significant after allowing for their number."
        text = f"{findings} Of {among}, {n:,} {agree(n, 'stays', 'stay')} significant after allowing for"
        if len(self.study.panel.analytes) == 1:
            return f"{text} their number."
        return f"{text} their number. {self._directions(tested[tested.holm < alpha])}"

    def _directions(self, rows: pd.DataFrame) -> str:
        """Which of these comparisons find an analyte lower, and which higher."""
        arms: dict[int, dict[str, list[str]]] = {}
        for row in rows.itertuples():
            way = "lower" if _is_lower(row) else "higher"
            arms.setdefault(row.Index[1], {}).setdefault(way, []).append(self._name(row))
        sentences = []
        for arm, ways in list(arms.items())[:MOST_ARMS]:
            parts = [
                f"{joined(names)} {way}"
                if len(names) <= 6
                else f"{len(names):,} analytes {way} (such as {joined(names[:3])})"
                for way, names in ways.items()
            ]
            what = parts[0] if len(parts) == 1 else f"{parts[0]}, and {parts[1]},"
            ours, theirs = self._sides(arm)
            finds = f"{agree(len(rows), 'it finds', 'they find')} {what} than {theirs}."
            sentences.append(upper_first(f"{ours}, {finds}" if len(self.study.panel.arms) > 2 else finds))
        if rest := len(arms) - len(sentences):
            sentences.append(f"The report's tables give the findings for {count(rest, 'more group')}.")
        return " ".join(sentences)

    def _label(self, row: Any) -> str:
        """A comparison's name: `IL6 (Drug vs Placebo)`."""
        if self.single:
            return self._name(row)
        arms, noun = self.study.panel.arms, "treatment" if self.study.crossover else "group"
        return f"{self._name(row)} ({with_noun(arms[row.Index[1]], noun)} vs {with_noun(arms[0], noun)})"

    def _levels(self) -> str:
        panel, rows = self.study.panel, self.effects.dropna(subset="estimate")
        first, *rest = rows[:3].itertuples()
        others = "".join(
            f" For {panel.analytes[row.Index[0]]} it is {effect(row, panel.log)}." for row in rest
        )
        return (
            f"The {self.measure} of {panel.analytes[first.Index[0]]}{self.at} is"
            f" {effect(first, panel.log, self.confidence)}.{others}"
        )

    def paragraphs(self) -> list[str]:
        """What follows the headline: the gaps, the assumptions, the tests, and the other methods."""
        parts = [self._gaps(), self._assumptions(), self._exact(), self._tests(), self._survival()]
        return [part for part in parts if part]

    def summary(self) -> str:
        return " ".join(self.paragraphs())

    @property
    def side(self) -> str:
        """Where the censored results lie: `below`, `above`, or `beyond` if not all on one side."""
        below, above = self.study.samples.below.any(), self.study.samples.above.any()
        return "beyond" if below == above else "below" if below else "above"

    @property
    def has_gaps(self) -> bool:
        """Whether any result is censored or missing."""
        return bool((~self.study.samples.measured & (self.study.samples.arm >= 0)).any())

    def _gaps(self) -> str:
        panel = self.study.samples
        total, beyond, lost = (panel.arm >= 0).sum(), panel.censored.sum(), panel.missing.sum()
        text = f"None of the {total:,} results is beyond a limit of quantification."
        if beyond:
            share = share_of(beyond / total)
            text = (
                f"Of {total:,} results, {beyond:,} ({share}) {agree(beyond, 'is', 'are')} {self.side} a"
                " limit of quantification. Such a result is called censored: all that is known is which side"
                " of the limit it lies on."
            )
        if lost:
            start = "Another" if beyond else "However,"
            text += f" {start} {lost:,} {agree(lost, 'is', 'are')} missing."
        else:
            text += " No result is missing."
        if panel.subject is not None and self.study.primary:
            at = panel.obtained & (panel.when == panel.visits.index(self.study.primary))
            there, subjects = at.sum(axis=1).max(), len(np.unique(panel.subject[panel.arm >= 0]))
            if there < subjects:
                text += f" Of {subjects:,} subjects, {there:,} have a result{self.at}."
        elif panel.subject is None and len(panel.analytes) > 1 and panel.missing.any(axis=1).all():
            there = panel.obtained.sum(axis=1).max()
            text += f" No analyte has results for more than {count(there, 'sample')}."
        return text

    @property
    def _parallel(self) -> bool:
        return not (self.single or self.study.crossover)

    def _assumptions(self) -> str:
        panel, rows = self.study.samples, self.effects
        repeated = self.comparing.panel.subject is not None
        values = "the logs of the results" if panel.log else "the results"
        sentences = []
        if rows.plain.all():
            model = "model for repeated measures" if repeated else "regression"
            sentences.append(
                f"Only measured results enter the answer, so it comes from an ordinary {model}. That assumes"
                f" that {values} follow a normal distribution"
                + ("." if self.single else ", with the same spread in each group.")
            )
        elif rows.estimate.notna().any() and not self.comparing.panel.censored.any() and self._parallel:
            where = "Where the groups may differ in spread" if rows.plain.any() else "In it"
            sentences.append(
                f"Only measured results enter the answer. The model assumes that {values} follow a normal"
                f" distribution. {where}, each group has its own standard deviation."
            )
        elif rows.estimate.notna().any():
            sentences.append(
                "The estimates come from censored regression, which counts each censored result as lying"
                f" somewhere beyond its limit. It assumes that {values} follow a normal distribution, even"
                " beyond the limits, where that cannot be checked."
            )
            if self._parallel:
                sentences.append("It lets the groups differ in spread.")
            if self._parallel and rows.plain.any():
                sentences.append(
                    "An analyte with nothing censored and a like spread in each group gets an ordinary model."
                )
        elif rows.lower.notna().any() and self.study.panel.measured.any():
            sentences.append(f"A bound on a difference assumes that {values} follow a normal distribution.")
        if panel.missing.any() or (repeated and np.ptp(panel.per_cell(panel.arm >= 0).sum(axis=1))):
            sentences.append(
                "Missing results are assumed to be like those of similar subjects who have them."
            )
        if panel.log and rows.estimate.notna().any():
            sentences.append("The averages are geometric means, which are means taken on the log scale.")
        return " ".join(sentences)

    @cached_property
    def other_methods(self) -> dict[tuple[int, int], pd.DataFrame]:
        return self._other_methods(MOST_COMPARED)

    def _other_methods(self, most: int) -> dict[tuple[int, int], pd.DataFrame]:
        """By analyte and arm, a named row for each other method, for the estimates with the smallest p."""
        chosen = self.ranked.dropna(subset="estimate").index[:most]
        if self.single or chosen.empty:
            return {}
        others = self.others_at_primary(chosen.unique("analyte").to_numpy())
        own = {key: others[others.index.droplevel(0).isin([key])].droplevel([1, 2]) for key in chosen}
        return {key: rows.rename(index=self._method_names(rows)) for key, rows in own.items()}

    def _method_names(self, rows: pd.DataFrame) -> dict[str, str]:
        if "converged" in rows and (rows.converged == 0).any():
            return METHODS | {"proper": f"Not converged: {METHODS['proper'].lower()}"}
        return METHODS

    def _survival(self) -> str:
        """Whether the estimate with the smallest p holds under the other methods."""
        if not self.other_methods:
            return ""
        if not self.has_gaps:
            return "The appendix's other methods have no gaps to fill here, so they are no real check."
        key, others = next(iter(self.other_methods.items()))
        if "converged" in others:
            others = others[others.converged != 0]
        if others.empty:
            return "None of the other methods in the appendix gave an estimate to check this one against."
        row = next(self.effects.loc[[key]].itertuples())
        text = f"As a check, {self._label(row)} was analysed by {count(len(others), 'other method')}."
        if self.effects.estimate.isna().any():
            text += " Of the comparisons that have an estimate, it has the smallest p-value."
        elif len(self.effects) > 1:
            text += " It is the comparison with the smallest p-value."
        text += f" {agreement(row, others, self.study.panel.log)}"
        if self.comparing.panel.before and not self.study.crossover:
            text += " The other methods make no use of the baseline."
        if not row.plain and self.study.samples.censored[key[0]].any():
            text += " No method can test what is assumed about values beyond a limit."
        return f"{text} The appendix describes each method."

    def _tests(self) -> str:
        rows, sentences = self.effects, []
        if (rows.p_value.notna() & rows.estimate.notna()).any():
            sentences.append(clear_means(self.confidence))
        if rows.p_value.count() > 1:
            sentences.append(
                "The intervals and p-values quoted here are for each comparison taken alone. Among many"
                " comparisons some look clear by chance, so one is called significant only if it passes"
                f" Holm's correction. That keeps the chance of any false finding within"
                f" {percent(1 - self.confidence)}."
            )
        return " ".join(sentences)

    def _exact(self) -> str:
        if self.effects.exact.isna().all():
            return ""
        unused = (
            "covariates or the baseline" if self.comparing.panel.before and not self.single else "covariates"
        )
        return (
            "Where too few results were quantified for an estimate, an exact test compares how many lie"
            f" beyond the limit. That test makes no use of {unused}."
        )

    def _names(self, analytes: Any) -> str:
        return joined((self.study.panel.analytes[i] for i in np.unique(analytes)), 6)

    def primary_warnings(self) -> list[str]:
        rows, panel = self.effects, self.comparing.panel
        warnings: list[str] = []
        analyte = rows.index.get_level_values("analyte")
        if (stuck := rows.remark == UNCONVERGED).any():
            warnings.append(
                Message(
                    f"The censored regression did not converge for {self._names(analyte[stuck])}: its search"
                    " for the best fit did not settle, so it gives no estimate there. If a visit has few"
                    " quantified results, try leaving it out with ",
                    option("where", "COLUMN!=value"),
                    ".",
                )
            )
        if (lost := rows.estimate.isna() & rows.exact.isna() & ~stuck).any():
            warnings.append(
                f"Too few results of {self._names(analyte[lost])} were quantified, which leaves"
                f" {count(lost.sum(), 'mean' if self.measure.endswith('mean') else 'comparison')} without an"
                " estimate."
            )
        used = panel.obtained & (panel.when == self.focus)
        share = (panel.censored & used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        if (heavy := rows.estimate.notna() & (share > 0.6)[analyte]).any():
            shares = np.minimum(np.round(100 * share[analyte[heavy]]), 99)  # some result was quantified
            amount = " to ".join(f"{end:.0f}%" for end in np.unique([shares.min(), shares.max()]))
            warnings.append(
                f"For {self._names(analyte[heavy])}, {amount} of the results obtained{self.at} are"
                f" {self.side} a limit. The estimates there rest mainly on an assumption about values that"
                " nobody saw: that they continue the same bell-shaped distribution. Such estimates can"
                " overstate an effect, above all in a small trial."
            )
        steps = np.array(
            [len(np.unique(low[seen])) for low, seen in zip(panel.low, panel.measured & used, strict=True)]
        )
        coarse = (steps <= 3) & ((panel.measured & used).sum(axis=1) >= 3 * steps) & (share > 0)
        if (coarse := rows.estimate.notna() & coarse[analyte]).any():
            warnings.append(
                f"The quantified results of {self._names(analyte[coarse])} take at most three different"
                " values, as titres may. The model takes each value as exact, but a titre stands for a"
                " range. So the size of that effect is not reliable."
            )
        if panel.before and not self.single:
            unadjusted = rows.estimate.notna() & ~self.comparing.live[analyte, 0, 0]
            if unadjusted.any():
                warnings.append(
                    f"The baseline of {self._names(analyte[unadjusted])} adds nothing, so the model leaves it"
                    " out. Either too few baseline results were quantified, or a covariate already holds the"
                    " same values."
                )
        return warnings + self._imbalance()

    def warnings(self) -> list[str]:
        warnings = self.primary_warnings()
        others = self.by_visit[self.by_visit.remark == UNCONVERGED].index.get_level_values("analyte")
        failed = self.means.estimate.isna() & self.describing.live.ravel()
        if len(unsaid := np.setdiff1d(self.means.index.get_level_values("analyte")[failed], others)):
            warnings.append(
                f"The model that gives each group's mean did not converge for {self._names(unsaid)}. Those"
                " means are left empty, and so are the values that it would have filled in."
            )
        if not self.single and "converged" in (older := self.analysis.sound) and (older.converged == 0).any():
            which = self._names(older.index.get_level_values("analyte")[older.converged == 0])
            warnings.append(
                f"Imputation with drawn parameters, one of the other methods, has not converged for {which}."
                " Do not rely on its rows in results.csv, where it is called proper. The answer does not"
                " rest on it."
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
            " by more than chance would explain in a randomised trial. If they were not randomised, a later"
            " difference need not be an effect of treatment. Its size can also depend heavily on how the"
            " baseline is allowed for. Look at each group's own change from baseline as well."
        ]


def _is_lower(row: Any) -> bool:
    if not row.exact:
        return bool(row.estimate < 0)
    side, (ours, of), (theirs, their_of) = row.exact
    return bool((ours / of > theirs / their_of) == (side == "below"))


def _separated(row: Any) -> bool:
    (ours, of), (theirs, their_of) = row.exact[1:]
    return abs(ours / of - theirs / their_of) == 1 and min(of, their_of) >= 3
