"""The sentences that answer an analysis of concentration curves."""

from typing import Any

import numpy as np
import pandas as pd

from trialgaps.analyses.curves import CurvesAnalysis
from trialgaps.arrays import unlog
from trialgaps.errors import count, joined, listing
from trialgaps.impute.exposure import RATIO_CONFIDENCE
from trialgaps.impute.ranking import METHODS
from trialgaps.models.lines import MODELS
from trialgaps.show.reading import visit_name
from trialgaps.show.text import decimals, estimate_with_interval, number, percent, span

_SHAPES = {
    "mean_curve": "each curve departs smoothly from the mean curve of its group, whatever shape that has",
    "log_linear": "each curve runs smoothly between its neighbouring samples",
}


class CurvesAnswer(CurvesAnalysis):
    @property
    def names(self) -> list[str]:
        """The groups as they stand in a sentence, the reference first."""
        labels = self.study.curves.groups.labels
        return [visit_name(self.study.table, "group", label) for label in labels]

    @property
    def filler(self) -> str:
        name = _lower(METHODS[self.completed.method])
        return (
            name
            if self.completed.method == "log_linear"
            else f"the {name}".replace(", growing", " with growing")
        )

    def headline(self) -> str:
        curves, names = self.study.curves, self.names
        imputed, observed = (self.main_rows(self.exposure, way) for way in ("imputed", "observed"))
        if len(names) == 1:
            middle, lower, upper = unlog(imputed.iloc[0][["estimate", "lower", "upper"]].to_numpy())
            finding = (
                f"The geometric mean AUC is {estimate_with_interval(middle, lower, upper, self.confidence)}."
            )
            alone = f"it is {number(unlog(observed.estimate.iloc[0]))}"
        else:
            finding, ratios = self._contrasts(imputed), unlog(observed.estimate[len(names) :][:4])
            alone = (
                f"the {'ratio is' if len(names) == 2 else 'ratios are'}"
                f" {joined(number(own, _places(own)) for own in ratios)}"
            )
        if curves.observed.all():
            return f"{finding} None of the {len(curves.value):,} samples is missing."
        filled = ~curves.observed & (curves.dosed | self.completed.values.any(axis=0))
        before = "Gaps before the dose are taken as zero."
        if "bolus" in curves.routes:
            before += " After a bolus, the area starts from a level extrapolated back to time 0."
        if not filled.any():
            return f"{finding} No sample after the dose is missing. {before}"
        below, missing = (filled & curves.censored).sum(), (filled & ~curves.censored).sum()
        gaps = [count(missing, "missing sample")] if missing else []
        gaps += [f"{count(below, 'result')} below the limit"] if below else []
        text = f"{finding} This rests on {joined(gaps)} being filled in by {self.filler}."
        if (~curves.observed & ~filled).any():
            text += f" {before}"
        return text if observed.estimate.isna().any() else f"{text} From the measured samples alone, {alone}."

    def _contrasts(self, rows: pd.DataFrame) -> str:
        names = self.names
        first, *rest = rows[len(names) :][:4].itertuples()
        text = f"The AUC ratio of {names[1]} to {names[0]} is {ratio(first, level=RATIO_CONFIDENCE)}."
        if np.isnan(first.estimate):
            text = f"Too few subjects have an AUC to compare {names[1]} with {names[0]}."
        text += "".join(
            f" For {name} it is {ratio(row)}." for name, row in zip(names[2:], rest, strict=False)
        )
        means = joined(
            f"{number(mean)} for {name}" for name, mean in zip(names, unlog(rows.estimate), strict=False)
        )
        return f"{text} The geometric mean AUC is {means}."

    def choice(self) -> str:
        """How well the method in use predicts, and why it was chosen."""
        table, method = self.ranking.table, self.completed.method
        if self.study.curves.observed.all() or method not in table.index:
            return ""
        text = (
            f"When a measured sample is hidden, {self.filler} misses it by about"
            f" {table.loo_relative[method]:.0%}"
        )
        if method == "log_linear" or "log_linear" not in table.index:
            return f"{text}."
        return f"{text}, and log-linear interpolation by {table.loo_relative['log_linear']:.0%}."

    def comparison(self) -> str:
        """What SSI would choose among the straight-line models, beside what predicts best."""
        table, outcome = self.ranking.table, self.study.table.label("outcome")
        text = (
            f"Of {len(table)} methods, the best misses a left-out value of {outcome} by"
            f" {number(table.loo_rmse.iloc[0])} (root mean square) and the worst by"
            f" {number(table.loo_rmse.iloc[-1])}."
        )
        lines = table[table.index.isin(MODELS)]
        if len(lines) > 1:
            chosen = lines.loc[lines.ssi_rank.idxmin()]
            text += (
                " Among the straight-line models, the sum of squares of imputation (SSI) favours "
                f"“{_lower(METHODS[chosen.name])}”, which ranks {chosen.press_rank:.0f} of {len(table)} "
                "at predicting."
            )
        return text

    def why_ratios_differ(self) -> str:
        """Why a ratio is not the quotient of the two means, where it is not."""
        logs, n = self.main_rows(self.exposure).estimate.to_numpy(), len(self.names)
        if not (np.abs(logs[1:n] - logs[0] - logs[n:]) > 0.002).any():
            return ""
        return (
            "The ratio is not quite the quotient of the two means. It uses only the subjects who had both"
            f" treatments{', and allows for the period' if self.study.curves.groups.period.any() else ''}."
        )

    def assumption(self) -> str:
        curves = self.study.curves
        if curves.observed.all():
            return "Nothing was imputed. The ranking shows how each method would fare if a sample were lost."
        shape = _SHAPES.get(
            self.completed.method, "the curves follow a one-compartment model after a single dose at time 0"
        )
        text = (
            f"The imputations assume that {shape}, and that a sample is missing at random: given what was "
            "measured, being missing says nothing more about its value."
        )
        if curves.censored.any():
            text += (
                " Results below the limit of quantification are imputed below it, and count in the AUC."
                + (
                    ""
                    if curves.steady.all()
                    else " The tables also give AUClast, which stops at the last quantified result."
                )
            )
        return text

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
            where = f" in {self.names[group]}" if len(self.names) > 1 else ""
            which = listing(f"{time:g}" for time in times.index.get_level_values("time"))
            warnings.append(
                f"Nobody{where} has a result at time {which}, so those imputations rest on the assumed"
                " shape of the curve alone. If no sample was planned then, leave those rows out."
            )
        return [*self.completed.warnings, *warnings]

    primary_warnings = warnings


def ratio(row: Any, more: int = 0, level: float | None = None) -> str:
    """A ratio with its interval, in enough digits to hold against the limits of 0.80 and 1.25."""
    middle, lower, upper = unlog(np.array([row.estimate, row.lower, row.upper], dtype=float))
    if np.isnan(middle):
        return "–"
    places, name = _places(middle) + more, f"{percent(level)} interval " if level else ""
    return f"{number(middle, places)} ({name}{span(lower, upper, places)})"


def _places(size: float) -> int:
    return 3 if 0.5 < size < 2 else decimals(size)


def _lower(name: str) -> str:
    return name[0].lower() + name[1:]
