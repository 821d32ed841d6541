"""The sentences that answer an analysis of concentration curves."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, unlog
from trialgaps.errors import agree, count, joined
from trialgaps.page.sizes import size, size_range
from trialgaps.page.text import (
    decimals,
    estimate_with_interval,
    lower_first,
    number,
    percent,
    span,
    upper_first,
)
from trialgaps.theophylline.analysis import CurvesAnalysis
from trialgaps.theophylline.model.exposure import RATIO_CONFIDENCE
from trialgaps.theophylline.report.units import IN_WORDS, units

MOST_CONTRASTS = 4  # in the headline
EQUIVALENT = (0.8, 1.25)
AUC = "The area under the concentration–time curve (AUC)"
_LIMITS = f"{span(*EQUIVALENT, 2)}, the usual limits for bioequivalence"
_ENDS = ["estimate", "lower", "upper"]
_ALONE = "from the measured samples alone"
_HALVED, _RAISED = "with the filled-in values halved", "with the filled-in values raised by half"
_COMPARTMENT = (
    "describes the rise and fall after a single oral dose by a rate of absorption and a rate of elimination"
)
# Each method that can fill the gaps: its name in a sentence, and what it does.
FILLERS = {
    "mean_curve": (
        "the mean-curve model",
        "learns the average curve from the data, and adjusts it to each subject's measured samples",
    ),
    "one_compartment": ("the one-compartment model", _COMPARTMENT),
    "one_compartment_growing_error": (
        "the one-compartment model",
        f"{_COMPARTMENT}, here with a measurement error that grows with the concentration",
    ),
    "log_linear": ("log-linear interpolation", "joins the samples on either side of a gap"),
}
_SHAPES = {
    "mean_curve": "each subject's curve differs from the average curve in a smooth way",
    "log_linear": "each curve runs smoothly from one measured sample to the next",
}


class CurvesAnswer(CurvesAnalysis):
    @property
    def names(self) -> list[str]:
        """The groups as they stand in a sentence, the reference first."""
        labels = self.study.curves.groups.labels
        return [self.study.table.in_words("group", label) for label in labels]

    @property
    def grouped(self) -> bool:
        return len(self.study.curves.groups.labels) > 1

    @property
    def filler(self) -> str:
        return FILLERS[self.completed.method][0]

    @cached_property
    def units(self) -> dict[str, str]:
        return units(self.study)

    @cached_property
    def filled(self) -> Flags:
        """The gaps that get a value. One before a first dose is simply zero."""
        curves = self.study.curves
        if curves.observed.all():
            return ~curves.observed
        return ~curves.observed & (curves.dosed | self.completed.values.any(axis=0))

    def headline(self) -> str:
        return f"{self._contrasts() if self.grouped else self._mean()} {self._gaps()}"

    def paragraphs(self) -> list[str]:
        """What follows the headline: its terms, the method, the assumptions, and how much they matter."""
        method = f"{self.gaps_filled()} {self.choice()}".strip()
        return [self.terms(), method, self.assumption(), self.robustness(), *self.verdicts()]

    def _mean(self) -> str:
        middle, lower, upper = _ends(self.main_rows(self.exposure).iloc[0])
        interval = _interval(span(lower, upper, decimals(middle)), lower, self.confidence)
        return f"{AUC} had a geometric mean of {self._area(middle)} ({interval}).{self._unstated_unit()}"

    def _contrasts(self) -> str:
        reference, *others = self.names
        rows = list(self.main_rows(self.exposure)[len(self.names) :].itertuples())
        sentences, subject = [], AUC
        for name, row in zip(others[:MOST_CONTRASTS], rows, strict=False):
            if np.isnan(row.estimate):
                sentences.append(
                    f"{subject} is known for too few subjects to compare {name} with {reference}."
                )
            else:
                sentences.append(f"{subject} was {difference(row, name, reference)}.")
            subject = "It"
        if len(rows) == 1 and _as_percentage(_ends(rows[0])):
            sentences.append(f"As a ratio, that is {ratio(rows[0])}.")
        if len(rows) > MOST_CONTRASTS:
            sentences.append(f"The tables compare {count(len(rows) - MOST_CONTRASTS, 'more group')}.")
        return " ".join(sentences)

    def _gaps(self) -> str:
        curves, filled = self.study.curves, self.filled
        if curves.observed.all():
            return f"None of the {len(curves.value):,} samples is missing."
        zeros = (~curves.observed & ~filled).sum()
        before = f"{count(zeros, 'gap')} before the dose {agree(zeros, 'is', 'are')} taken as zero."
        if "bolus" in curves.routes:
            before += " After a bolus, the area starts from a level extrapolated back to time 0."
        if not filled.any():
            return f"No sample after the dose is missing. The {before}"
        text = (
            f"Of {len(curves.value):,} planned samples, {filled.sum():,}"
            f" {agree(filled.sum(), 'was', 'were')} filled in by {self.filler}"
        )
        return f"{text}, and {before}" if zeros else f"{text}."

    def gaps_filled(self) -> str:
        """What kinds of gap there were, unless they were simply missing samples."""
        curves, sentences = self.study.curves, []
        if deleted := curves.deleted.sum():
            sentences.append(
                f"To test the methods, {count(deleted, 'measured value')} had been deleted on purpose."
            )
        if below := (self.filled & curves.censored).sum():
            gaps = f"{count(below, 'result')} below the limit of quantification (too low to measure)"
            if missing := (self.filled & ~curves.censored).sum():
                gaps = f"{count(missing, 'missing sample')} and {gaps}"
            sentences.append(f"Values were filled in for {gaps}.")
        return " ".join(sentences)

    def _area(self, area: float) -> str:
        return f"{number(area)} {self.units['auc']}".strip()

    def _unstated_unit(self) -> str:
        if self.units["auc"]:
            return ""
        level = self.units["cmax"] or "the file's unit of concentration"
        time = f"{IN_WORDS[self.units['tmax']]}s" if self.units["tmax"] else "the file's unit of time"
        return f" The AUC is in {level} multiplied by {time}."

    def terms(self) -> str:
        """What the headline's terms mean and, with groups, the means that were compared."""
        text = (
            "The AUC measures a subject's total exposure to the drug. It is averaged over subjects as a"
            " geometric mean, which is an average taken on the log scale."
        )
        if not self.grouped:
            return text
        logs = self.main_rows(self.exposure).estimate.to_numpy()
        means = joined(
            f"{'unknown' if np.isnan(mean) else self._area(mean)} for {name}"
            for name, mean in zip(self.names, unlog(logs), strict=False)
        )
        text += f" That mean was {means}.{self._unstated_unit()}"
        n = len(self.names)
        if all(self.study.curves.groups.paired(k) for k in range(1, n)):
            text += " Subjects who had more than one treatment are compared with themselves."
        if (np.abs(logs[1:n] - logs[0] - logs[n:]) > 0.002).any():
            text += (
                " Dividing one mean by another does not give quite the ratio reported, because the ratio"
                " uses only the subjects who had both treatments"
            )
            text += " and allows for the period." if self.study.curves.groups.period.any() else "."
        text += (
            f" A ratio is given with a {percent(RATIO_CONFIDENCE)} interval, as is usual for drug exposure."
        )
        return " ".join([text, *self.equivalence()])

    def equivalence(self) -> list[str]:
        """For each comparison whose AUC meets the limits of bioequivalence, whether the peak does too."""
        n, sentences = len(self.names), []
        areas, peaks = (self.main_rows(self.exposure, measure=m)[n:].itertuples() for m in ("auc", "cmax"))
        for name, area, peak in zip(self.names[1 : MOST_CONTRASTS + 1], areas, peaks, strict=False):
            if _equivalent(*_ends(area)[1:]):
                whose = "The AUC's interval" if n == 2 else f"For {name}, the AUC's interval"
                also = "So does that of the peak concentration (Cmax)"
                if not _equivalent(*_ends(peak)[1:]):
                    also = "That of the peak concentration (Cmax) does not"
                sentences.append(f"{whose} lies within {_LIMITS}. {also}: its ratio is {ratio(peak)}.")
        return sentences

    def choice(self) -> str:
        """Which method fills the gaps, why it was chosen, and how well it predicts."""
        if not self.filled.any():
            return ""
        table, method = self.ranking.table, self.completed.method
        name, does = FILLERS[method]
        sentences = [f"{upper_first(name)} {does}."]
        # The default needs no reason, and interpolation is warned of.
        if method.startswith("one_compartment"):
            sentences.append(self.completed.why)
        if method in table.index:
            sentences.append(
                f"As a test, each measured sample was hidden in turn, and {name} typically missed it by"
                f" {_share(table.loo_relative[method])}."
            )
        if method != "log_linear" and "log_linear" in table.index:
            sentences.append(
                "Log-linear interpolation, which simply joins the neighbouring samples, missed by"
                f" {_share(table.loo_relative['log_linear'])}."
            )
        return " ".join(sentences)

    def assumption(self) -> str:
        curves = self.study.curves
        if not self.filled.any():
            return (
                "Nothing had to be filled in, so the result does not depend on a model of the curves. The"
                " report still shows how well a lost sample could have been predicted."
            )
        shape = _SHAPES.get(self.completed.method, "the curves really have the one-compartment shape")
        text = f"The filled-in (imputed) values assume that {shape}."
        if (self.filled & ~curves.censored).any():
            text += (
                " The method also assumes that samples are missing at random. This means that a lost sample"
                " was no higher or lower, on average, than the measured ones would lead us to expect."
            )
        if (self.filled & curves.censored).any():
            text += " A result below the limit is given a value under that limit, which counts in the AUC."
            if not curves.steady.all():
                text += " The tables also give AUClast, which stops at the last measurable result."
        return text

    @cached_property
    def _cases(self) -> list[pd.DataFrame]:
        """The mean AUC, or each ratio, with its interval under each assumption. The main one is first."""
        cases = {"as filled": self.exposure}
        for method, own in self.by_imputer.items():
            if method != self.completed.method:
                cases[f"with {FILLERS[method][0]}"] = own
        cases |= {_HALVED: self.scaled(0.5), _RAISED: self.scaled(1.5)}
        tables = {case: self.main_rows(own) for case, own in cases.items()}
        tables[_ALONE] = self.main_rows(self.exposure, "observed")
        first = len(self.names) if self.grouped else 0
        ends = unlog(np.array([rows[_ENDS][first:] for rows in tables.values()], dtype=float))
        return [pd.DataFrame(own, list(tables), _ENDS) for own in ends.swapaxes(0, 1)]

    def robustness(self) -> str:
        """How far other assumptions move the headline's estimate, or the ratio that they move most."""
        if not self.filled.any():
            return ""
        moves = [np.log(own.estimate / own.estimate.iloc[0]).abs().max() for own in self._cases]
        if np.isnan(moves).all():
            return ""
        most = int(np.nanargmax(moves))
        main, tried = self._cases[most].estimate.iloc[0], self._cases[most].estimate.iloc[1:].dropna()
        places = _places(main) if self.grouped else decimals(main)
        said = {case: number(own, places) for case, own in tried.items()}
        what, values = "the geometric mean AUC", "every filled-in value"
        if self.grouped:
            what = f"the AUC ratio of {self.names[1 + most]} to {self.names[0]}"
            values += f" for {self.names[1 + most]}"
        if len(moves) > 1:
            what += ", which changes most,"
        between = f"{span(tried.min(), tried.max(), places)} {'' if self.grouped else self.units['auc']}"
        sentences = [
            f"Under other assumptions, {what} ranges from {between.strip()}, against"
            f" {number(main, places)} in the main analysis."
        ]
        if alone := said.pop(_ALONE, ""):
            curves = self.study.curves
            short = self.filled[pd.Series(curves.time).groupby(curves.subject).idxmax()].sum()
            cut = f", which cuts {count(short, 'curve')} short" if short else ""
            sentences.append(f"It is {alone} {_ALONE}{cut}.")
        halved, raised = said.pop(_HALVED), said.pop(_RAISED)
        if said:
            refilled = joined(f"{own} {case}" for case, own in said.items())
            sentences.append(f"If the gaps are filled another way, it is {refilled}.")
        sentences.append(f"It is {halved} if {values} is halved, and {raised} if each is raised by half.")
        return " ".join(sentences)

    def verdicts(self) -> list[str]:
        """For each comparison in the headline, whether its conclusion survives the other assumptions."""
        if not (self.grouped and self.filled.any()):
            return []
        texts = [conclusions(ends) for ends in self._cases[:MOST_CONTRASTS]]
        if len(texts) == 1:
            return texts
        pairs = zip(self.names[1:], texts, strict=False)
        return [f"For {name} against {self.names[0]}, {lower_first(t)}" for name, t in pairs if t]

    def warnings(self) -> list[str]:
        curves, warnings = self.study.curves, list[str]()
        if curves.observed.all():
            return []
        frame = pd.DataFrame({"group": curves.groups.group[curves.subject], "time": curves.nominal})
        known = (
            frame.assign(known=curves.observed | curves.censored)[curves.dosed]
            .groupby(["group", "time"])
            .known
        )
        for group, times in known.any()[~known.any() & (known.size() > 2)].groupby("group"):
            where = f" in {self.names[group]}" if self.grouped else ""
            which = joined((f"{time:g}" for time in times.index.get_level_values("time")), 12)
            warnings.append(
                f"Nobody{where} has a result at {agree(len(times), 'time', 'times')} {which}. The values"
                " filled in there rest only on the assumed shape of the curve. If no sample was planned"
                " then, leave those rows out."
            )
        return [*self.completed.warnings, *warnings]

    primary_warnings = warnings


def difference(row: Any, name: str, reference: str) -> str:
    """A log ratio in words: `12.0% lower for A than for B (90% interval 3.0% to 20.0% lower)`."""
    middle, lower, upper = ends = _ends(row)
    if not _as_percentage(ends):
        interval = _interval(f"{span(lower, upper, _places(middle))} times", lower, RATIO_CONFIDENCE)
        return f"{number(middle, _places(middle))} times as large for {name} as for {reference} ({interval})"
    between = "" if np.isnan(lower) else size_range(row.lower, row.upper, True, times_from=10)
    interval = _interval(between, lower, RATIO_CONFIDENCE)
    return f"{size(row.estimate, True)} for {name} than for {reference} ({interval})"


def conclusions(ends: pd.DataFrame) -> str:
    """Whether a ratio's interval says the same in each case, a row, as in the main analysis, the first."""
    if ends.iloc[0].isna().any():
        return ""
    lower, upper = ends.dropna().lower, ends.dropna().upper
    side = (lower > 1).astype(int) - (upper < 1)
    main = {-1: "lies below 1", 0: "includes 1", 1: "lies above 1"}[side.iloc[0]]
    if changed := list(side.index[side != side.iloc[0]]):
        text = (
            f"Whether the AUCs clearly differ depends on how the gaps are treated. The ratio's interval"
            f" {main} in the main analysis, but not when it is computed {', or '.join(changed)}."
        )
    elif side.iloc[0]:
        text = f"In every case the ratio's interval {main}, so the difference remains."
    else:
        text = f"In every case the ratio's interval {main}, so none shows a clear difference."
    inside = _equivalent(lower, upper)
    if inside.all():
        return f"{text} Under every assumption tried, it stays within the limits for bioequivalence."
    if inside.iloc[0]:
        return f"{text} Under another assumption, it no longer lies within the limits for bioequivalence."
    if inside.any():
        return f"{text} The main interval does not lie within {_LIMITS}, but it does in another case."
    return text


def _equivalent(lower: Any, upper: Any) -> Any:
    return (lower >= EQUIVALENT[0]) & (upper <= EQUIVALENT[1])


def ratio(row: Any, more: int = 0) -> str:
    """A ratio with its interval, in enough digits to hold against the limits of 0.80 and 1.25."""
    middle, lower, upper = _ends(row)
    if np.isnan(middle):
        return "–"
    places = _places(middle) + more
    if np.isnan(lower):
        return number(middle, places)
    return f"{number(middle, places)} ({span(lower, upper, places)})"


def geometric(row: Any) -> str:
    """A mean log as a geometric mean, with its interval if it has one."""
    middle, lower, upper = _ends(row)
    return number(middle) if np.isnan(lower) else estimate_with_interval(middle, lower, upper)


def _ends(row: Any) -> Floats:
    return unlog(np.array([row.estimate, row.lower, row.upper], dtype=float))


def _as_percentage(ends: Floats) -> bool:
    """Whether a ratio and its limits are near enough to 1 to be read as percentages."""
    middle, lower, upper = ends
    return bool(0.1 < middle < 2 and not (lower < 0.01 or upper > 5))


def _interval(between: str, lower: float, level: float) -> str:
    return "too few subjects for an interval" if np.isnan(lower) else f"{percent(level)} interval {between}"


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"


def _places(times: float) -> int:
    return 3 if 0.5 < times < 2 else decimals(times)
