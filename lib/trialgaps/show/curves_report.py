"""The tables and sentences of an analysis of concentration curves."""

from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import unlog
from trialgaps.errors import count, listing
from trialgaps.impute.exposure import RATIO_CONFIDENCE, Exposure
from trialgaps.impute.ranking import METHODS
from trialgaps.models.lines import DEGREES, MODELS
from trialgaps.show.curves_answer import CurvesAnswer, ratio
from trialgaps.show.text import decimals, estimate_with_interval, number, percent, span

MEASURES = {
    "auc": "AUC",
    "cmax": "Cmax",
    "auc_last": "AUClast",
    "auc_inf": "AUC to infinity",
    "half_life": "Half-life",
    "tmax": "Tmax",
}
WAYS = {"imputed": "With imputation", "observed": "Measured only"}


class CurvesReport(CurvesAnswer):
    def ranking_table(self) -> pd.DataFrame:
        table = self.ranking.table.rename(index=METHODS).rename_axis("Method")
        table = table.assign(loo_relative=100 * table.loo_relative)
        columns = {
            "press_rank": ("Left-out samples", "Rank"),
            "press": ("Left-out samples", "PRESS"),
            "loo_rmse": ("Left-out samples", "RMSE"),
            "loo_relative_rank": ("Relative to their size", "Rank"),
            "loo_relative": ("Relative to their size", "Error, %"),
            "ssi_rank": ("Fitted samples", "Rank"),
            "ssi": ("Fitted samples", "SSI"),
        }
        if self.study.curves.deleted.any():
            columns["deleted_rmse"] = ("In the gaps", "True RMSE")
        if not self.study.curves.observed.all():
            columns["negative"] = ("In the gaps", "Below zero")
        return table[list(columns)].set_axis(pd.MultiIndex.from_tuples(columns.values()), axis="columns")

    def subset_table(self) -> pd.DataFrame:
        curves = self.study.curves
        windows = {1: f"≤ {curves.split:g}", 2: f"> {curves.split:g}", 3: f"≤ {curves.quadratic_until:g}"}
        table = self.subset_scores
        groups = [
            f"Subset {s}: time {windows[s]}, {('line', 'quadratic')[DEGREES[s] - 1]}" for s in table.subset
        ]
        names = {"m": "Gaps", "ssi": "SSI", "sst": "SST", "df_total": "N* − 1", "df_residual": "N* − p"}
        names |= {"r2": "Imputed R²", "press": "PRESS"}
        return table.set_index([pd.Index(groups), table.model.map(MODELS).rename("Model")])[
            list(names)
        ].rename(columns=names)

    def subset_notes(self) -> list[str]:
        table, notes = self.subset_scores.set_index(["subset", "model"]), []
        for subset in DEGREES:
            if unfitted := [
                name.lower() for model, name in MODELS.items() if (subset, model) not in table.index
            ]:
                notes.append(f"Subset {subset} has too few samples or times for: {'; '.join(unfitted)}.")
            if borrowed := table.borrowed.get((subset, "subject_time"), 0):
                notes.append(
                    f"In subset {subset}, the population fit stands in for {count(borrowed, 'subject')} with "
                    "too few samples."
                )
        return notes

    def parameter_table(self) -> pd.DataFrame:
        columns = {}
        for fit in self.fits.values():
            typical = unlog(self.typical(fit)[["estimate", "lower", "upper"]].to_numpy())
            cells = [estimate_with_interval(*three) for three in typical]
            cells += [number(sd, 3) for sd in fit.sd]
            cells += [
                number(fit.sigma),
                number(fit.knee) if fit is self.growing else "–",
                number(fit.loglik, 2),
            ]
            columns["Growing error" if fit is self.growing else "Constant error"] = cells
        rows = ["Elimination rate, ke", "Absorption rate, ka", "Clearance, CL", "Subject SD of log ka"]
        rows += ["Subject SD of log CL", "Residual SD, σ", "Error constant, c", "Log-likelihood"]
        return pd.DataFrame(columns, rows).drop([] if self.growing else ["Error constant, c"])

    def chosen(self) -> str:
        verb = "A gap would be" if self.study.curves.observed.all() else "Gaps are"
        return f"{verb} filled by {self.filler}. {self.completed.why}"

    def convergence(self) -> str:
        fit = self.constant
        if fit.problem:
            return f"The one-compartment model could not be fitted: {fit.problem}."
        other = (
            "the other start did not converge"
            if np.isnan(fit.other_loglik)
            else f"the other start reached a log-likelihood of about {number(fit.other_loglik, 0)}"
        )
        error = (
            "Error that grows with the concentration fits clearly better than constant error."
            if self.growing
            else "Letting the error grow with the concentration did not clearly improve the fit."
        )
        text = f"The one-compartment fit converged; {other}. {error}"
        if not self.study.curves.single_oral_dose:
            text += " This model is for a single oral dose, so here it is shown only for comparison."
        return text

    def gap_table(self) -> pd.DataFrame:
        curves = self.study.curves
        gaps = ~curves.observed & (curves.dosed | ~curves.censored)
        lower, middle, upper = self.completed.interval(gaps, self.confidence)
        places = decimals(np.nanmedian(np.abs(curves.value)))
        flags = {"below the limit": curves.censored[gaps], "extrapolated": curves.extrapolated[gaps]}
        flags["reaches zero"] = lower == 0
        table = {
            "Time": [f"{time:g}" for time in curves.time[gaps]],
            "Imputed": [number(value, places) for value in middle],
            f"{percent(self.confidence)} interval": [
                span(*ends, places) for ends in zip(lower, upper, strict=True)
            ],
        }
        if curves.deleted.any():
            table["Deleted value"] = [number(value, places) for value in curves.truth[gaps]]
        table["Flags"] = [", ".join(flag for flag in flags if flags[flag][i]) for i in range(gaps.sum())]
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
                        _geometric, self.main_rows(self.exposure, way, measure)[: len(names)].itertuples()
                    )
            columns[title] = cells
        table = pd.DataFrame(columns, pd.MultiIndex.from_product([[MEASURES[m] for m in self.shown], names]))
        return table if names[1:] else table.droplevel(1)

    def ratio_table(self) -> pd.DataFrame:
        ratios, groups, rows = self.exposure.ratios, self.study.curves.groups.labels, {}
        for label, name in zip(groups[1:], self.names[1:], strict=True):
            for measure in self.shown:
                if measure != "tmax":
                    own = {title: ratios.loc[measure, way, label] for way, title in self.ways.items()}
                    cells = {title: ratio(row, 1) for title, row in own.items()}
                    rows[f"{name} / {self.names[0]}", MEASURES[measure]] = cells | {
                        "Subjects": int(next(iter(own.values())).n)
                    }
        return pd.DataFrame.from_dict(rows, orient="index")

    def ratio_caption(self) -> str:
        groups = self.study.curves.groups
        paired = [groups.paired(k) for k in range(1, len(groups.labels))]
        text = (
            f"Ratios of geometric means, with {percent(RATIO_CONFIDENCE)} intervals, not adjusted for dose."
        )
        if any(paired):
            terms = "subject and period" if groups.period.any() else "subject"
            text += (
                " Where subjects had both, the ratio comes from a regression of the logs with a term for"
                f" each {terms}."
            )
        if not all(paired):
            text += " Separate groups are compared by Welch's method."
        return text

    def terminal_notes(self) -> list[str]:
        """Where the half-life or the AUC to infinity is absent or weak, and where drug was carried over."""
        subjects, notes = self.exposure.subjects.imputed, []
        if len(absent := subjects["half_life"].index[subjects["half_life"].isna()]):
            notes.append(
                f"There is no half-life for {count(len(absent), 'curve')} ({_curves(absent)}): it needs three"
                " falling values after the peak. The means of the half-life and the AUC to infinity leave"
                " those out."
            )
        beyond = 1 - subjects["auc_last"] / subjects["auc_inf"]
        if len(weak := beyond.index[beyond > 0.2]):
            notes.append(
                f"Over 20% of the AUC to infinity lies past the last sample in {count(len(weak), 'curve')}"
                f" ({_curves(weak)}), so there it rests heavily on the half-life."
            )
        curves = self.study.curves
        before = pd.Series(curves.value).where(~curves.dosed).groupby(curves.subject).max().to_numpy()
        carried = (before > 0.05 * subjects["cmax"]) & ~curves.steady & (np.array(curves.routes) != "bolus")
        if carried.any() and len(set(curves.groups.person)) < len(curves.labels):
            notes.append(
                f"The value before the dose is over 5% of Cmax in {count(carried.sum(), 'curve')}"
                f" ({_curves(carried.index[carried])}), which may be left from an earlier period. Such curves"
                " are kept here, though a bioequivalence analysis usually leaves them out."
            )
        return notes

    def subject_table(self, measures: tuple[str, ...] = ("auc", "cmax")) -> pd.DataFrame:
        subjects = self.exposure.subjects
        table = {("", "Gaps"): subjects.loc["auc"].gaps}
        for measure in (name for name in measures if name in self.shown):
            own, name = subjects.loc[measure], MEASURES[measure]
            places = decimals(own.imputed.median())
            table[name, "Measured only"] = own.observed.map(
                lambda value, places=places: number(value, places)
            )
            if own.gaps.any():
                cells = [
                    (
                        f"{number(s.imputed, places)} ({span(s.lower, s.upper, places)})"
                        if number(s.lower, places) != number(s.upper, places)
                        else number(s.imputed, places)
                    )
                    for s in own.itertuples()
                ]
                table[name, "Imputed"] = pd.Series(cells, own.index)
        return pd.DataFrame(table).rename_axis("Subject")

    def mean_table(self) -> pd.DataFrame:
        """The estimates for AUC and Cmax, with how much of their variance is due to the gaps."""
        rows, titles = {}, self._titles()
        for measure in ("auc", "cmax"):
            for way in reversed(self.ways):
                for title, mean in zip(
                    titles, self.main_rows(self.exposure, way, measure).itertuples(), strict=True
                ):
                    what = "measured only" if way == "observed" else way
                    rows[", ".join(filter(None, [MEASURES[measure], title, what]))] = {
                        "Subjects": int(mean.n),
                        "Estimate": _geometric(mean),
                        "df": number(mean.df, 1),
                        "λ": number(mean.share, 3),
                        "FMI": number(mean.fmi, 3),
                        "Monte Carlo error, %": number(100 * mean.monte_carlo_error, 2),
                    }
        return pd.DataFrame.from_dict(rows, orient="index")

    def _titles(self) -> list[str]:
        return [*self.names, *(f"{name} / {self.names[0]}" for name in self.names[1:])]

    def _answers(self, found: dict[str, Exposure], heading: str) -> pd.DataFrame:
        """The geometric means of AUC and Cmax, or with groups their ratios, under each analysis."""
        titles, rows = self._titles(), {}
        skipped = len(self.names) if len(self.names) > 1 else 0
        for name, own in found.items():
            by_measure = {
                m: list(map(_geometric, self.main_rows(own, measure=m).itertuples())) for m in ("auc", "cmax")
            }
            for i in range(skipped, len(titles)):
                rows[titles[i], name] = {MEASURES[m]: cells[i] for m, cells in by_measure.items()}
        table = (
            pd.DataFrame.from_dict(rows, orient="index").loc[titles[skipped:]].rename_axis([None, heading])
        )
        return table if skipped else table.droplevel(0)

    def imputer_table(self) -> pd.DataFrame:
        return self._answers(
            {METHODS[method]: own for method, own in self.by_imputer.items()}, "Gaps filled by"
        )

    def sensitivity_table(self) -> pd.DataFrame:
        return self._answers(
            {f"× {k:g}": self.scaled(k) for k in (0.5, 0.75, 1, 1.25, 1.5)}, "Imputed values"
        )


def _geometric(row: Any) -> str:
    middle, lower, upper = unlog(np.array([row.estimate, row.lower, row.upper]))
    return number(middle) if np.isnan(lower) else estimate_with_interval(middle, lower, upper)


def _curves(labels: pd.Index) -> str:
    return "subject " + listing((label.replace(", ", " in ", 1) for label in labels), 6)
