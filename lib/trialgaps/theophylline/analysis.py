"""Concentration curves: the methods ranked, the gaps filled, and exposure with and without them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.analysis import Analysis
from trialgaps.arrays import Floats
from trialgaps.export import RESULT_COLUMNS, long_layout, on_rows, result_rows
from trialgaps.stats.pool import t_inference
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.areas import MEASURES
from trialgaps.theophylline.model.compartment import (
    TERMS,
    CompartmentFit,
    concentration,
    fit_compartment,
    relative_sd,
    with_growing_error,
)
from trialgaps.theophylline.model.completion import Completed, complete, draw, imputers, interval
from trialgaps.theophylline.model.exposure import Exposure, exposure
from trialgaps.theophylline.model.lines import DEGREES, fit_lines, ssi_table, subset_rows
from trialgaps.theophylline.model.mean_curve import usual_times
from trialgaps.theophylline.model.ranking import METHODS, Ranking, rank_methods, relative_errors
from trialgaps.theophylline.read.study import CurveStudy


class CurvesAnalysis(Analysis[CurveStudy]):
    @property
    def imputations(self) -> int:
        return self.settings["imputations"]

    @cached_property
    def constant(self) -> CompartmentFit:
        return fit_compartment(self.study.curves)

    @cached_property
    def growing(self) -> CompartmentFit | None:
        return with_growing_error(self.study.curves, self.constant)

    @cached_property
    def ranking(self) -> Ranking:
        return rank_methods(self.study.curves, self.constant, self.growing)

    @cached_property
    def completed(self) -> Completed:
        return complete(self.study.curves, self.growing or self.constant, self.ranking, self.settings["seed"])

    @cached_property
    def exposure(self) -> Exposure:
        curves = self.study.curves
        whole = curves.observed.all()  # then there is nothing to fill, and no model to wait for
        completed = Completed("", np.tile(curves.value, (2, 1)), 0.0) if whole else self.completed
        return exposure(curves, completed, self.imputations, self.confidence)

    @cached_property
    def subset_scores(self) -> pd.DataFrame:
        return ssi_table(self.study.curves)

    @property
    def fits(self) -> dict[str, CompartmentFit]:
        """The one-compartment fits that can be used, by method."""
        both = {"one_compartment": self.constant, "one_compartment_growing_error": self.growing}
        return {method: fit for method, fit in both.items() if fit and not fit.problem}

    def typical(self, fit: CompartmentFit) -> pd.DataFrame:
        """The population's log parameters, with their intervals."""
        return t_inference(fit.fixed, fit.se, np.inf, self.confidence).frame(list(TERMS))

    def main_rows(
        self, found: Exposure, way: str = "imputed", measure: str = "auc", pooled: bool = False
    ) -> pd.DataFrame:
        """A measure's mean log, or each group's and their contrasts, by its term in results.csv."""
        labels = self.study.curves.groups.labels
        if pooled or len(labels) == 1:
            return found.means.loc[[(measure, way)]].set_axis([f"mean log {measure}"]).assign(p_value=np.nan)
        means = found.groups.loc[[(measure, way, label) for label in labels]].assign(p_value=np.nan)
        ratios = found.ratios.loc[[(measure, way, label) for label in labels[1:]]]
        prefix = "" if measure == "auc" else f"{measure} "
        terms = [f"mean log {measure} {label}" for label in labels]
        return pd.concat([means, ratios]).set_axis(
            [*terms, *(f"{prefix}{label} vs {labels[0]}" for label in labels[1:])]
        )

    @cached_property
    def by_imputer(self) -> dict[str, Exposure]:
        """AUC and Cmax under each method that can draw the gaps."""
        curves, fit, found = self.study.curves, self.growing or self.constant, {}
        for method in imputers(curves, fit, self.ranking) if not curves.observed.all() else ():
            if method == self.completed.method:
                found[method] = self.exposure
            else:
                drawn = draw(
                    method, curves, fit, self.ranking, self.settings.get("seed", 1), self.imputations
                )
                found[method] = exposure(curves, drawn, self.imputations, self.confidence, terminal=False)
        return found

    def scaled(self, factor: float) -> Exposure:
        """AUC and Cmax if every imputed value is multiplied by `factor`, within any limit.

        Where there are groups, the reference's values stay as they are.
        """
        curves, values = self.study.curves, self.completed.values[: self.imputations]
        kept = (curves.groups.group[curves.subject] == 0) & (len(curves.groups.labels) > 1)
        scaled = np.where(curves.observed | kept, values, np.minimum(factor * values, curves.limit))
        completed = replace(self.completed, values=scaled)
        return exposure(curves, completed, self.imputations, self.confidence, terminal=False)

    @property
    def measures(self) -> list[str]:
        """The measures that some curve has."""
        return [name for name in MEASURES if self.exposure.subjects.loc[name].imputed.notna().any()]

    def tmax(self, way: str) -> pd.DataFrame:
        """Each group's median, lowest and highest time of the peak."""
        groups = self.study.curves.groups
        times = self.exposure.subjects.loc["tmax"][way].groupby(groups.group)
        return times.agg(["median", "min", "max"]).set_axis(list(groups.labels))

    def primary(self) -> pd.DataFrame:
        rows = self.main_rows(self.exposure)
        return result_rows(rows, self.study.table.roles["outcome"], "primary", rows.index)

    def source_of_primary(self) -> dict[str, str | None]:
        model = "Nothing imputed" if self.study.curves.observed.all() else METHODS[self.completed.method]
        return {"method": "imputed", "model": model, "visit": None}

    def method_rows(self) -> pd.DataFrame:
        rows: list[dict[str, object]] = []

        def add(method: str, term: str, estimate: float, **more: float) -> None:
            outcome = self.study.table.roles["outcome"]
            rows.append({"outcome": outcome, "method": method, "term": term, "estimate": estimate} | more)

        for fit in self.subset_scores.itertuples():
            for term, df in {
                "ssi": fit.df_residual,
                "sst": fit.df_total,
                "r2": np.nan,
                "press": np.nan,
            }.items():
                add(fit.model, f"{term} subset {fit.subset}", getattr(fit, term), df=df)
        for method, fit in self.fits.items():
            for term, row in self.typical(fit).iterrows():
                add(method, term, **row[["estimate", "se", "lower", "upper"]])
            others = {
                "sd_log_ka": fit.sd[0],
                "sd_log_cl": fit.sd[1],
                "sigma": fit.sigma,
                "loglik": fit.loglik,
            }
            for term, value in (others | ({"knee": fit.knee} if fit is self.growing else {})).items():
                add(method, term, value)
        if not self.ranking.mean_curve.problem:
            for term, value in self.ranking.mean_curve.sd.items():
                add("mean_curve", f"sd {term}", value)
        scores = self.ranking.table[["loo_rmse", "loo_relative", "press", "ssi", "deleted_rmse"]]
        for method, own in scores.iterrows():
            for term, value in own.dropna().items():
                add(method, term, value)
        for method, found in self.by_imputer.items():
            for term, row in self.main_rows(found).iterrows():
                add(method, term, **row)
        return pd.concat(
            [pd.DataFrame(rows, columns=RESULT_COLUMNS), self._exposure_rows()], ignore_index=True
        )

    def _exposure_rows(self) -> pd.DataFrame:
        found, parts = self.exposure, []
        for way in ("observed", "imputed"):
            tables = []
            for measure in self.measures:
                if measure == "tmax":
                    medians = self.tmax(way)[["median"]].set_axis(["estimate"], axis=1)
                    tables.append(medians.rename(lambda label: f"median tmax {label}".strip()))
                else:
                    if len(found.groups):  # the mean over all subjects, whatever their group
                        tables.append(self.main_rows(found, way, measure, pooled=True))
                    tables.append(self.main_rows(found, way, measure))
                own = found.subjects.loc[measure].rename(columns={way: "estimate"})
                columns = ["estimate", "lower", "upper"] if way == "imputed" else ["estimate"]
                tables.append(own[columns].add_prefix(f"{measure} subject ", axis=0))
            table = pd.concat(tables)
            parts.append(result_rows(table, self.study.table.roles["outcome"], way, table.index))
        return pd.concat(parts)

    def imputed(self) -> pd.DataFrame:
        """The input's rows in their order, then any absent ones."""
        table, curves, rows = self.study.table, self.study.curves, self.study.rows
        values = on_rows(table, rows, curves.value, self.completed.values[: self.imputations])
        limits = np.where(curves.censored, curves.limit, np.nan)[np.argsort(rows)]
        return long_layout(
            table,
            {table.roles["outcome"]: values},
            {"below_limit": limits} if curves.censored.any() else None,
        )


def subset_lines(curves: Curves, subset: int) -> list[tuple[int | None, Floats, Floats]]:
    """A subset's fitted lines as times and values: each subject's, and last the population's, under None."""
    inside, fits, degree = subset_rows(curves, subset), fit_lines(curves, subset), DEGREES[subset]
    lines: list[tuple[int | None, Any, Any]] = []
    for who in (*range(len(curves.labels)), None):
        model, rows = (
            ("population_time", inside) if who is None else ("subject_time", inside & (curves.subject == who))
        )
        if model in fits and len(np.unique(curves.time[rows])) > degree:
            smooth = np.polynomial.Polynomial.fit(curves.time[rows], fits[model].predicted[rows], degree)
            lines.append((who, *smooth.linspace()))
    return lines


def curve_band(curves: Curves, parameters: Floats, who: int, confidence: float) -> tuple[Floats, Floats]:
    """Times, and the interval and median of one subject's curve at each, without measurement noise."""
    own = curves.series[who]
    grid = curves.time[own].max() * np.linspace(0, 1, 60) ** 2
    return grid, interval(concentration(grid, curves.dose[own][0], parameters[:, who, None]), confidence)


def scaled_errors(value: Floats, predicted: Floats, fit: CompartmentFit | None) -> Any:
    """Over the one-compartment model's residual SD or, with no such `fit`, as percentages."""
    if fit is None:
        return 100 * relative_errors(value, predicted)
    return (value - predicted) / fit.sigma / relative_sd(predicted, fit.knee)


def group_courses(curves: Curves, completed: Completed) -> list[pd.Series]:
    """Each group's median completed value at each of its usual times."""
    knots, slot = usual_times(curves)
    time = np.where(curves.dosed, np.where(slot >= 0, knots[slot], np.nan), 0)
    values, group = pd.Series(np.median(completed.values, axis=0)), curves.groups.group[curves.subject]
    return [values[group == k].groupby(time[group == k]).median() for k in range(len(curves.groups.labels))]
