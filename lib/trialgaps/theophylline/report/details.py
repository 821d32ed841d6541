"""The tables of exposure and of the filled gaps, with their captions and notes."""

import numpy as np
import pandas as pd

from trialgaps.errors import agree, count, listing
from trialgaps.page.text import decimals, estimate_with_interval, number, percent, span
from trialgaps.theophylline.model.exposure import RATIO_CONFIDENCE, Exposure
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.answer import geometric, ratio
from trialgaps.theophylline.report.figures import spans_decades, which_subjects
from trialgaps.theophylline.report.methods import CurvesMethods, with_unit

MEASURES = {
    "auc": "AUC",
    "cmax": "Cmax",
    "auc_last": "AUClast",
    "auc_inf": "AUC to infinity",
    "half_life": "Half-life",
    "tmax": "Tmax",
}
_DEFINITIONS = {
    "cmax": "Cmax is the highest concentration.",
    "auc_last": "AUClast is the area up to the last result that was high enough to measure.",
    "auc_inf": "The AUC to infinity continues the curve's final decline past the last measurable result.",
    "half_life": (
        "The half-life is the time that the concentration takes to halve in its final decline. It comes from"
        " a straight line through the logs of the last three or more measurable results, so it is sensitive"
        " to the loss of a final sample."
    ),
    "tmax": "Tmax is the time of the highest concentration.",
}
WAYS = {"imputed": "With gaps filled", "observed": "Measured only"}


class CurvesReport(CurvesMethods):
    def definitions(self) -> list[str]:
        """What each measure in the tables is."""
        curves = self.study.curves
        end = "the last planned sample" if curves.until is None else "the end of the dosing interval"
        auc = f"The AUC is the area under the curve, from the dose to {end}."
        if not curves.observed.all():
            auc += " If gaps are not filled it stops at the last measured sample, which can cut it short."
        return [auc, *(_DEFINITIONS[measure] for measure in self.shown if measure != "auc")]

    def completed_caption(self) -> str:
        curves = self.study.curves
        text = "The curves as measured." if curves.observed.all() else "The curves with their gaps filled."
        if spans_decades(curves):
            text += " Concentration is on a log scale."
        if not curves.observed.all():
            text += f" A vertical bar is the {percent(self.confidence)} interval for a filled-in value."
        if self.completed.parameters is not None:
            text += (
                f" The grey band is the {percent(self.confidence)} interval for the subject's underlying"
                " curve, without measurement error."
            )
        return text + which_subjects(curves)

    def gap_caption(self) -> str:
        return (
            f"The value filled into each gap: the median of {len(self.completed.values):,} plausible values,"
            f" and the interval that holds {percent(self.confidence)} of them. An extrapolated gap lies"
            " before the curve's first measured sample or after its last."
        )

    def negative_draws(self) -> str:
        if not (share := self.completed.below_zero):
            return ""
        size = f"{share:.0%}" if share >= 0.01 else "under 1%"
        return (
            f"A concentration cannot be negative. Of the values drawn for the gaps, {size} were, and those"
            " were set to zero."
        )

    def gap_table(self) -> pd.DataFrame:
        curves = self.study.curves
        gaps = ~curves.observed & (curves.dosed | ~curves.censored)
        lower, middle, upper = self.completed.interval(gaps, self.confidence)
        places = decimals(np.nanmedian(np.abs(curves.value)))
        flags = {"below the limit": curves.censored[gaps], "extrapolated": curves.extrapolated[gaps]}
        flags["interval reaches zero"] = lower == 0
        flags = {flag: rows & self.filled[gaps] for flag, rows in flags.items()}
        flags["before the dose, taken as zero"] = ~self.filled[gaps]
        table = {
            with_unit("Time", self.units["tmax"]): [f"{time:g}" for time in curves.time[gaps]],
            with_unit("Value", self.units["cmax"]): [number(value, places) for value in middle],
            f"{percent(self.confidence)} interval": [
                span(*ends, places) for ends in zip(lower, upper, strict=True)
            ],
        }
        if curves.deleted.any():
            table["Deleted value"] = [number(value, places) for value in curves.truth[gaps]]
        table["Note"] = [", ".join(flag for flag in flags if flags[flag][i]) for i in range(gaps.sum())]
        return pd.DataFrame(table, pd.Index(np.array(curves.labels)[curves.subject[gaps]], name="Subject"))

    @property
    def shown(self) -> list[str]:
        """The measures for tables. AUClast is the AUC again unless some result was not quantified."""
        curves = self.study.curves
        differs = (curves.dosed & (curves.censored | (curves.value <= 0))).any()
        return [name for name in self.measures if differs or name != "auc_last"]

    @property
    def ways(self) -> dict[str, str]:
        return {"observed": WAYS["observed"]} if self.study.curves.observed.all() else WAYS

    def summary_table(self) -> pd.DataFrame:
        """Each measure's geometric mean in each group, with imputation and without."""
        columns, names = {}, self.names
        for way, title in self.ways.items():
            cells = []
            for measure in self.shown:
                if measure == "tmax":
                    cells += [estimate_with_interval(*three) for three in self.tmax(way).to_numpy()]
                else:
                    cells += map(
                        geometric, self.main_rows(self.exposure, way, measure)[: len(names)].itertuples()
                    )
            columns[title] = cells
        titles = [self._heading(m) + (": median (range)" if m == "tmax" else "") for m in self.shown]
        table = pd.DataFrame(columns, pd.MultiIndex.from_product([titles, names]))
        return table if self.grouped else table.droplevel(1)

    def summary_caption(self) -> str:
        rule = "straight lines between samples (linear trapezoids)"
        if self.study.curves.log_down:
            rule = "straight lines where the curve rises, and exponential decay where it falls"
        return (
            f"Geometric means over subjects, with {percent(self.confidence)} intervals. They are not adjusted"
            f" for dose. Areas are computed with {rule}.{self._unstated_unit()}"
        )

    def _heading(self, measure: str) -> str:
        return with_unit(MEASURES[measure], self.units[measure])

    def ratio_table(self) -> pd.DataFrame:
        ratios, groups, rows = self.exposure.ratios, self.study.curves.groups.labels, {}
        for label, name in zip(groups[1:], self.names[1:], strict=True):
            for measure in self.shown:
                if measure != "tmax":
                    own = {title: ratios.loc[measure, way, label] for way, title in self.ways.items()}
                    cells = {title: ratio(row, 1) for title, row in own.items()}
                    rows[f"Ratio of {name} to {self.names[0]}", MEASURES[measure]] = cells | {
                        "Subjects": int(next(iter(own.values())).n)
                    }
        return pd.DataFrame.from_dict(rows, orient="index")

    def ratio_caption(self) -> str:
        groups = self.study.curves.groups
        paired = [groups.paired(k) for k in range(1, len(groups.labels))]
        text = (
            f"Ratios of geometric means, with {percent(RATIO_CONFIDENCE)} intervals. A ratio of 1 means no"
            " difference. The ratios are not adjusted for dose."
        )
        if any(paired):
            terms = "subject and period" if groups.period.any() else "subject"
            text += (
                " Subjects who had both treatments are compared with themselves, by a regression of the logs"
                f" with a term for each {terms}."
            )
        if not all(paired):
            text += " Groups of different subjects are compared by Welch's t method, on the logs."
        return text

    def terminal_notes(self) -> list[str]:
        """Where the half-life or the AUC to infinity is absent or weak, and where drug was carried over."""
        subjects, notes = self.exposure.subjects.imputed, []
        if len(absent := subjects["half_life"].index[subjects["half_life"].isna()]):
            notes.append(
                f"There is no half-life for {count(len(absent), 'curve')} ({_curves(absent)}), because a"
                " half-life needs three falling values after the peak. Such curves are left out of the mean"
                " half-life, and of any mean AUC to infinity."
            )
        beyond = 1 - subjects["auc_last"] / subjects["auc_inf"]
        if len(weak := beyond.index[beyond > 0.2]):
            notes.append(
                f"In {count(len(weak), 'curve')} ({_curves(weak)}), over 20% of the AUC to infinity lies past"
                " the last measurable result. That part is extrapolated from the half-life, so it is less"
                " certain."
            )
        curves = self.study.curves
        before = pd.Series(curves.value).where(~curves.dosed).groupby(curves.subject).max().to_numpy()
        carried = (before > 0.05 * subjects["cmax"]) & ~curves.steady & (np.array(curves.routes) != "bolus")
        if carried.any() and len(set(curves.groups.person)) < len(curves.labels):
            notes.append(
                f"The value before the dose is over 5% of Cmax in {count(carried.sum(), 'curve')}"
                f" ({_curves(carried.index[carried])}). Drug may be left over from an earlier period. Such"
                " curves are kept here, though a bioequivalence analysis usually leaves them out."
            )
        return notes

    def subject_table(self, measures: tuple[str, ...] = ("auc", "cmax")) -> pd.DataFrame:
        subjects, curves = self.exposure.subjects, self.study.curves
        table, labels = {}, subjects.loc["auc"].index
        if self.grouped:
            table["", "Group"] = pd.Series(np.array(curves.groups.labels)[curves.groups.group], labels)
        if self.filled.any():
            table["", "Gaps"] = pd.Series(
                np.bincount(curves.subject[self.filled], minlength=len(labels)), labels
            )
        for measure in (name for name in measures if name in self.shown):
            own, name = subjects.loc[measure], self._heading(measure)
            places = decimals(own.imputed.median())
            if own.gaps.any():
                cells = [
                    (
                        f"{number(s.imputed, places)} ({span(s.lower, s.upper, places)})"
                        if number(s.lower, places) != number(s.upper, places)
                        else number(s.imputed, places)
                    )
                    for s in own.itertuples()
                ]
                table[name, WAYS["imputed"]] = pd.Series(cells, own.index)
            table[name, WAYS["observed"]] = own.observed.map(
                lambda value, places=places: number(value, places)
            )
        return pd.DataFrame(table).rename_axis("Subject")

    def subject_caption(self, what: str) -> str:
        if self.study.curves.observed.all():
            return f"{what}: every value is as measured."
        text = (
            f"{what}: where a gap makes a value uncertain, its {percent(self.confidence)} interval is in"
            " brackets."
        )
        if self.filled.any() and (~self.study.curves.observed & ~self.filled).any():
            text += " Gaps before the dose that are taken as zero are not counted."
        return text

    def mean_caption(self) -> str:
        ratios = f" for means, and {percent(RATIO_CONFIDENCE)} intervals for ratios" if self.grouped else ""
        return (
            f"How much the gaps add to the uncertainty: the gaps were filled {self.imputations:,} times, and"
            " the results were combined by Rubin's rules. These add the variation between the fillings to the"
            f" usual sampling variance. Brackets hold {percent(self.confidence)} intervals{ratios}. The"
            " share due to gaps is their part of the variance. The fraction of missing information (FMI) adds"
            " to it an allowance for limited degrees of freedom (df), so in a small study it is well above"
            " zero even if the gaps hardly matter. The simulation error is the standard error that comes from"
            " using a limited number of fillings."
        )

    def mean_table(self) -> pd.DataFrame:
        """The estimates for AUC and Cmax, with how much of their variance is due to the gaps."""
        rows, titles = {}, self._titles()
        for measure in ("auc", "cmax"):
            for way in reversed(self.ways):
                for title, mean in zip(
                    titles, self.main_rows(self.exposure, way, measure).itertuples(), strict=True
                ):
                    what = WAYS[way].lower()
                    rows[f"{MEASURES[measure]}, {what}", title or "All subjects"] = {
                        "Subjects": int(mean.n),
                        "Estimate": geometric(mean),
                        "df": number(mean.df, 1),
                        "Share due to gaps": number(mean.share, 3),
                        "FMI": number(mean.fmi, 3),
                        "Simulation error, %": number(100 * mean.monte_carlo_error, 2),
                    }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _titles(self) -> list[str]:
        return [*self.names, *(f"Ratio of {name} to {self.names[0]}" for name in self.names[1:])]

    def _answers(self, found: dict[str, Exposure], heading: str) -> pd.DataFrame:
        """The geometric means of AUC and Cmax, or with groups their ratios, under each analysis."""
        titles, rows = self._titles(), {}
        skipped = len(self.names) if self.grouped else 0
        show = ratio if self.grouped else geometric
        headings = {m: MEASURES[m] if self.grouped else self._heading(m) for m in ("auc", "cmax")}
        for name, own in found.items():
            by_measure = {m: list(map(show, self.main_rows(own, measure=m).itertuples())) for m in headings}
            for i in range(skipped, len(titles)):
                rows[titles[i], name] = {headings[m]: cells[i] for m, cells in by_measure.items()}
        table = (
            pd.DataFrame.from_dict(rows, orient="index").loc[titles[skipped:]].rename_axis([None, heading])
        )
        return table if skipped else table.droplevel(0)

    def imputer_table(self) -> pd.DataFrame:
        return self._answers(
            {METHODS[method]: own for method, own in self.by_imputer.items()}, "Gaps filled by"
        )

    def sensitivity_table(self) -> pd.DataFrame:
        factors = {"50% lower": 0.5, "25% lower": 0.75, "As filled": 1, "25% higher": 1.25, "50% higher": 1.5}
        return self._answers({name: self.scaled(k) for name, k in factors.items()}, "Filled-in values")

    def imputer_caption(self) -> str:
        text = f"The result under each method that can fill these gaps. {self._cells_hold()}"
        if "one_compartment_growing_error" in self.by_imputer:
            text += (
                " “Growing error” means that measurements are taken to be noisier at higher concentrations."
            )
        return text

    def sensitivity_caption(self) -> str:
        text = f"The result if the missing values were lower or higher than {self.filler} predicts."
        if self.grouped:
            text += (
                f" The values of the {self.names[0]} group stay as filled, because the same change in every"
                " group would partly cancel in a ratio."
            )
        if self.study.curves.censored.any():
            text += " A result below the limit is never raised above it."
        return f"{text} {self._cells_hold()}"

    def _cells_hold(self) -> str:
        if self.grouped:
            return f"Each cell is a ratio with its {percent(RATIO_CONFIDENCE)} interval."
        return f"Each cell is a geometric mean with its {percent(self.confidence)} interval."


def _curves(labels: pd.Index) -> str:
    which = listing((label.replace(", ", " in ", 1) for label in labels), 6)
    return f"{agree(len(labels), 'subject', 'subjects')} {which}"
