"""Concentration curves: the methods ranked, the gaps filled, and exposure with and without them."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.analysis import Analysis
from trialgaps.arrays import Flags, Floats
from trialgaps.export import long_layout, on_rows
from trialgaps.stats.pool import contrast_names, t_inference
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.areas import MEASURES
from trialgaps.theophylline.model.compartment import (
    TERMS,
    CompartmentFit,
    concentration,
    fit_compartment,
    relative_sd,
    usable,
    with_growing_error,
)
from trialgaps.theophylline.model.completion import Completed, complete, draw, imputers, interval
from trialgaps.theophylline.model.exposure import Exposure, exposure
from trialgaps.theophylline.model.lines import DEGREES, fit_lines, ssi_table, subset_rows
from trialgaps.theophylline.model.mean_curve import usual_times
from trialgaps.theophylline.model.ranking import METHODS, Ranking, rank_methods, relative_errors
from trialgaps.theophylline.read.study import TheophyllineStudy
from trialgaps.theophylline.read.units import units


class TheophyllineAnalysis(Analysis[TheophyllineStudy]):
    @property
    def curves(self) -> Curves:
        return self.study.curves

    @property
    def names(self) -> list[str]:
        """The groups as they stand in a sentence, the reference first."""
        return [self.study.table.in_words("group", label) for label in self.curves.groups.labels]

    @property
    def grouped(self) -> bool:
        return len(self.curves.groups.labels) > 1

    @cached_property
    def units(self) -> dict[str, str]:
        return units(self.study)

    @cached_property
    def filled(self) -> Flags:
        """The gaps that get a value. One before a first dose is simply zero."""
        curves = self.curves
        if curves.whole:
            return ~curves.observed
        return ~curves.observed & (curves.dosed | self.completed.values.any(axis=0))

    @cached_property
    def constant(self) -> CompartmentFit:
        return fit_compartment(self.curves)

    @cached_property
    def growing(self) -> CompartmentFit | None:
        return with_growing_error(self.curves, self.constant)

    @cached_property
    def ranking(self) -> Ranking:
        return rank_methods(self.curves, self.constant, self.growing)

    @cached_property
    def completed(self) -> Completed:
        return complete(self.curves, self.growing or self.constant, self.ranking, self.seed)

    @cached_property
    def exposure(self) -> Exposure:
        curves = self.curves
        # With nothing to fill, there is no model to wait for.
        completed = Completed("", np.tile(curves.value, (2, 1)), 0.0) if curves.whole else self.completed
        return exposure(curves, completed, self.imputations, self.confidence)

    @cached_property
    def subset_scores(self) -> pd.DataFrame:
        return ssi_table(self.curves)

    @property
    def fits(self) -> dict[str, CompartmentFit]:
        """The one-compartment fits that can be used, by method."""
        return usable(self.constant, self.growing)

    def typical(self, fit: CompartmentFit) -> pd.DataFrame:
        """The population's log parameters, with their intervals."""
        return t_inference(fit.fixed, fit.se, np.inf, self.confidence).frame(list(TERMS))

    def main_rows(
        self, way: str = "imputed", measure: str = "auc", pooled: bool = False, of: Exposure | None = None
    ) -> pd.DataFrame:
        """A measure's mean log, or each group's and their contrasts, by its term in results.csv.

        They are those of the main analysis, unless they are `of` another.
        """
        found, labels = of or self.exposure, self.curves.groups.labels
        if pooled or not self.grouped:
            return found.means.loc[[(measure, way)]].set_axis([f"mean log {measure}"]).assign(p_value=np.nan)
        means = found.groups.loc[[(measure, way, label) for label in labels]].assign(p_value=np.nan)
        ratios = found.ratios.loc[[(measure, way, label) for label in labels[1:]]]
        prefix = "" if measure == "auc" else f"{measure} "
        terms = [f"mean log {measure} {label}" for label in labels]
        return pd.concat([means, ratios]).set_axis(
            [*terms, *(prefix + name for name in contrast_names(labels))]
        )

    @cached_property
    def by_imputer(self) -> dict[str, Exposure]:
        """AUC and Cmax under each method that can draw the gaps."""
        curves, fit, found = self.curves, self.growing or self.constant, {}
        for method in imputers(curves, fit, self.ranking) if not curves.whole else ():
            if method == self.completed.method:
                found[method] = self.exposure
            else:
                drawn = draw(method, curves, fit, self.ranking, self.seed, self.imputations)
                found[method] = exposure(curves, drawn, self.imputations, self.confidence, terminal=False)
        return found

    def scaled(self, factor: float) -> Exposure:
        """AUC and Cmax if every imputed value is multiplied by `factor`, within any limit.

        Where there are groups, the reference's values stay as they are.
        """
        curves, values = self.curves, self.completed.values[: self.imputations]
        kept = (curves.group == 0) & self.grouped
        scaled = np.where(curves.observed | kept, values, np.minimum(factor * values, curves.limit))
        completed = replace(self.completed, values=scaled)
        return exposure(curves, completed, self.imputations, self.confidence, terminal=False)

    @property
    def measures(self) -> list[str]:
        """The measures that some curve has."""
        return [name for name in MEASURES if self.exposure.subjects.loc[name].imputed.notna().any()]

    def tmax(self, way: str) -> pd.DataFrame:
        """Each group's median, lowest and highest time of the peak."""
        groups = self.curves.groups
        times = self.exposure.subjects.loc["tmax"][way].groupby(groups.group)
        return times.agg(["median", "min", "max"]).set_axis(list(groups.labels))

    def primary(self) -> pd.DataFrame:
        return self.as_results({"primary": self.main_rows()})

    def source_of_primary(self) -> dict[str, str | None]:
        model = "Nothing imputed" if self.curves.whole else METHODS[self.completed.method]
        return {"method": "imputed", "model": model, "visit": None}

    def method_rows(self) -> pd.DataFrame:
        curve = self.ranking.mean_curve
        scores = self.ranking.table[["loo_rmse", "loo_relative", "press", "ssi", "deleted_rmse"]]
        return self.as_results(
            *({fit.model: _score_rows(fit)} for fit in self.subset_scores.itertuples()),
            {method: self._parameter_rows(fit) for method, fit in self.fits.items()},
            {} if curve.problem else {"mean_curve": curve.sd.add_prefix("sd ").to_frame("estimate")},
            scores.stack().dropna().to_frame("estimate"),
            {method: self.main_rows(of=found) for method, found in self.by_imputer.items()},
            {way: self._exposure_rows(way) for way in ("observed", "imputed")},
        )

    def _parameter_rows(self, fit: CompartmentFit) -> pd.DataFrame:
        others = {"sd_log_ka": fit.sd[0], "sd_log_cl": fit.sd[1], "sigma": fit.sigma, "loglik": fit.loglik}
        if fit is self.growing:
            others["knee"] = fit.knee
        return pd.concat(
            [self.typical(fit).drop(columns=["df", "p_value"]), pd.Series(others).to_frame("estimate")]
        )

    def _exposure_rows(self, way: str) -> pd.DataFrame:
        tables = []
        for measure in self.measures:
            if measure == "tmax":
                medians = self.tmax(way)["median"].to_frame("estimate")
                tables.append(medians.rename(lambda label: f"median tmax {label}".strip()))
            else:
                if self.grouped:  # the mean over all subjects, whatever their group
                    tables.append(self.main_rows(way, measure, pooled=True))
                tables.append(self.main_rows(way, measure))
            own = self.exposure.subjects.loc[measure].rename(columns={way: "estimate"})
            columns = ["estimate", "lower", "upper"] if way == "imputed" else ["estimate"]
            tables.append(own[columns].add_prefix(f"{measure} subject ", axis=0))
        return pd.concat(tables)

    def imputed(self) -> pd.DataFrame:
        """The input's rows in their order, then any absent ones."""
        table, curves, rows = self.study.table, self.curves, self.study.rows
        values = on_rows(table, rows, curves.value, self.completed.values[: self.imputations])
        limits = np.where(curves.censored, curves.limit, np.nan)[np.argsort(rows)]
        return long_layout(
            table,
            {table.roles["outcome"]: values},
            {"below_limit": limits} if curves.censored.any() else None,
        )


def _score_rows(fit: Any) -> pd.DataFrame:
    """The scores of one row of `ssi_table`, by their terms in results.csv."""
    scores = {
        "estimate": [fit.ssi, fit.sst, fit.r2, fit.press],
        "df": [fit.df_residual, fit.df_total, np.nan, np.nan],
    }
    return pd.DataFrame(scores, [f"{name} subset {fit.subset}" for name in ("ssi", "sst", "r2", "press")])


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
    values, group = pd.Series(np.median(completed.values, axis=0)), curves.group
    return [values[group == k].groupby(time[group == k]).median() for k in range(len(curves.groups.labels))]
