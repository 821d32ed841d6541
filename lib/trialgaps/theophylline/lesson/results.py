"""What the theophylline walkthrough's simulations found, as tables and sentences."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from trialgaps.brief import frozen
from trialgaps.errors import joined
from trialgaps.page.lessons import Finding, mean_with_se
from trialgaps.page.text import number, percent, rate, with_se
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson import studies
from trialgaps.theophylline.lesson.figures import plot_errors
from trialgaps.theophylline.lesson.paper import DOSE, LINES, fitted, simulate_curves, study
from trialgaps.theophylline.lesson.settings import Settings
from trialgaps.theophylline.model.compartment import concentration
from trialgaps.theophylline.model.lines import subset_rows
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.figures import chi_square, side_by_side

THESIS, REAL, LIKE_THESIS, CHANGED = "Thesis's data", "Real study", "Simulator", "Simulator, changed"


@frozen
class Simulator(Settings):
    """The thesis's simulator. An SD that is None is the one fitted to the thesis's printed data."""

    def example(self) -> Finding:
        """One simulated study, beside the real one and the thesis's."""
        ours = simulate_curves(self.model, np.random.default_rng(self.seed), self.subjects)
        thesis = study("thesis", 0)
        sets = {REAL: study("theoph", 0), f"{THESIS} (synthetic)": thesis, "Simulator (synthetic)": ours}
        terms = ["ke, per hour", "ka, per hour", "CL, L/h/kg", "SD of log ka", "SD of log CL", "σ, mg/L"]
        models = zip(sets, (fitted("theoph"), fitted("thesis"), self.model), strict=True)
        table = pd.DataFrame({name: [*np.exp(fit.fixed), *fit.sd, fit.sigma] for name, fit in models}, terms)
        at_zero = thesis.value[thesis.time == 0]
        text = (
            f"The SD of log ka between subjects is {fitted('thesis').sd[0]:.2f} in the thesis's data, against"
            f" {fitted('theoph').sd[0]:.2f} in the real study. Also, {(at_zero > 0).sum()} of the thesis's"
            f" {len(at_zero)} values at time 0 are positive, where its model would make about half negative."
        )
        caption = "The one-compartment model fitted to each data set, and the values that the simulator uses."
        return Finding(table, caption, text, side_by_side(sets))

    def deletions(self) -> dict[str, pd.DataFrame]:
        """The trials behind `choices` and `errors`."""
        deleted = self.share_missing, self.trials or 200, self.seed
        runs = {
            THESIS: studies.bundled_study("thesis", *deleted),
            REAL: studies.bundled_study("theoph", *deleted),
            LIKE_THESIS: studies.simulator_study(self.usual),
        }
        if self.changes:
            runs[CHANGED] = studies.simulator_study(self)
        return runs

    def choices(self) -> Finding:
        """How often each score chooses the lines that fill the gaps best."""
        runs = self.deletions()
        scores = studies.SCORES.items()
        table = pd.DataFrame(
            {
                name: {label: rate(run[f"{key}_right"], 0) for key, label in scores}
                for name, run in runs.items()
            }
        )
        caption = (
            f"How often each score chose the best of the three models: % of {len(runs[REAL])} trials (Monte"
            f" Carlo SE). {percent(self.share_missing)} of the samples were deleted."
        )
        if self.changes:
            caption += f" Simulator has the thesis's settings; the changed one has {joined(self.changes)}."
        text = " ".join(
            f"{where}, SSI chose the best model in {own.ssi_right:.0%} of trials, the penalised R² in"
            f" {own.penalised_right:.0%}, and PRESS in {own.press_right:.0%}."
            for where, own in (
                ("On the thesis's data", runs[THESIS].mean()),
                ("In the real study", runs[REAL].mean()),
            )
        )
        return Finding(table, caption, text)

    def errors(self) -> Finding:
        """Each method's error on the deleted samples."""
        runs = self.deletions()
        order = runs[REAL].filter(list(METHODS)).mean().sort_values().index
        table = pd.DataFrame({name: _rmse_with_se(run[order]) for name, run in runs.items()})
        failed = sum(run.fell_back.sum() for run in runs.values())
        real = runs[REAL][order].mean() ** 0.5
        text = (
            f"In the real study, the best method is “{METHODS[order[0]]}”. Log-linear interpolation, which"
            f" needs no model, misses by {real['log_linear']:.2f} mg/L there. The best of the thesis's lines"
            f" misses by {real[list(LINES)].min():.2f}."
        )
        if failed:
            text += (
                f" The one-compartment fit failed in {failed} of the {sum(map(len, runs.values()))} trials,"
                " and interpolation took its place."
            )
        return Finding(
            table.rename(index=METHODS), "RMSE on the deleted samples, in mg/L (Monte Carlo SE).", text
        )

    def late_phase(self) -> Finding:
        """The three lines on subset 2, as subjects differ more and as more is deleted."""
        spread, share = "SD between subjects", "Share of samples deleted"
        runs = {
            spread: {
                sd: studies.late_phase_study(replace(self, subject_sd=sd)) for sd in (0, 0.1, 0.2, 0.3, 0.5)
            },
            share: {
                lost: studies.late_phase_study(replace(self, share_missing=lost))
                for lost in (0.05, 0.1, 0.2, 0.3)
            },
        }
        sweeps = {setting: _rmse(pd.concat(own).groupby(level=0)) for setting, own in runs.items()}
        rows = {
            (setting, f"{value:g}"): _rmse_with_se(run)
            for setting, own in runs.items()
            for value, run in own.items()
        }
        text = " ".join(
            f"At an SD of {sd:g}, the population line misses by {row.iloc[0]:.2f} mg/L, and the subject lines"
            f" by {row.iloc[2]:.2f}."
            for sd, row in sweeps[spread][0].iloc[[0, -1]].iterrows()
        )
        least, most = (sweeps[share][0].iloc[i] for i in (0, -1))
        text += (
            f" As the share deleted grows from {least.name:.0%} to {most.name:.0%}, the error goes from"
            f" {least.iloc[0]:.2f} to {most.iloc[0]:.2f} for the population line, and from"
            f" {least.iloc[2]:.2f} to {most.iloc[2]:.2f} for the subject lines."
        )
        trials = len(runs[spread][0])
        caption = f"The numbers in the figure: RMSE in mg/L (Monte Carlo SE), from {trials} trials each."
        return Finding(pd.DataFrame(rows).T, caption, text, plot_errors(sweeps))

    def conjecture(self) -> Finding:
        """Whether SSI is chi-square, and which tests built on it keep their level."""
        curves, trials = self._gappy(), self.trials or 10_000
        means = {
            "A flat line is true": np.zeros(len(curves.time)),
            "The curve is true": concentration(curves.time, DOSE, self.model.fixed) / self.model.sigma,
        }
        runs = {
            name: studies.conjecture_study(curves, 1, mean, trials, self.seed) for name, mean in means.items()
        }
        sizes = np.bincount(curves.subject[subset_rows(curves, 1) & curves.observed])
        dfs = int((sizes - 1).clip(0).sum()), int((sizes - 2).clip(0).sum())
        figure = chi_square({name: (run.ssi_subject.to_numpy(), *dfs) for name, run in runs.items()})
        rejected = {name: run[list(studies.TESTS)] < 0.05 for name, run in runs.items()}
        table = pd.DataFrame({name: run.apply(rate) for name, run in rejected.items()})
        table.index = pd.MultiIndex.from_tuples(studies.TESTS.values())
        size = rejected["A flat line is true"].mean()
        text = (
            f"When the flat line is true, the F test that the slope is zero rejects in {size.f_slope:.1%} of"
            f" trials, and the F test that subjects share a line in {size.f_subjects:.1%}. If imputed values"
            f" are counted as data, those rates are {size.f_slope_imputed:.1%} and"
            f" {size.f_subjects_imputed:.1%}."
        )
        caption = f"Every test's rejections at the 5% level: % of {trials:,} trials (Monte Carlo SE)."
        return Finding(table, caption, text, figure)

    def advice(self) -> Finding:
        """The slope of the late phase, after imputing from the analysis model or from a smaller one."""
        curves, sigma, thesis = self._gappy(), self.model.sigma, study("thesis", 0)
        late, own = subset_rows(curves, 2), subset_rows(thesis, 2)
        slope, gaps = np.polyfit(thesis.time[own], thesis.value[own], 1)[0], ~curves.observed[late]
        run = studies.advice_study(curves.time[late], gaps, slope / sigma, self.trials or 10_000, self.seed)
        ways = {
            "measured": "No imputation",
            "predicted": "Predictions from the same line",
            "smaller": "Predictions from a model without time",
            "drawn": "Multiple imputation from the same line",
        }
        slopes = sigma * run[[f"{way}_slope" for way in ways]].set_axis(list(ways), axis=1)
        table = pd.DataFrame({"Mean slope": slopes.apply(mean_with_se, places=4)})
        table["Coverage, %"] = [rate(run[f"{way}_covers"]) for way in ways]
        caption = (
            f"The late slope, whose true value is {number(slope, 4)} mg/L per hour, with {gaps.sum()} of"
            f" {len(gaps)} samples deleted: {len(run):,} trials (Monte Carlo SE)."
        )
        text = (
            "With predictions from the same line, 95% intervals hold the true slope in"
            f" {run.predicted_covers.mean():.0%} of trials. With the smaller model they do so in"
            f" {run.smaller_covers.mean():.0%}, and the mean slope is {slopes.smaller.mean() / slope:.0%} of"
            " the truth. With multiple imputation from the same line, they do so in"
            f" {run.drawn_covers.mean():.0%}."
        )
        return Finding(table.rename(index=ways), caption, text)

    def coverage(self, confidence: float = 0.95) -> Finding:
        """How often the library's intervals hold the deleted truth."""
        trials, growing = self.trials or 80, replace(fitted("theoph"), sigma=0.15, knee=1.0)
        rows = {
            "plug_in": "Plug-in: a deleted value",
            "values": "Multiple imputation: a deleted value",
            "auc": "Multiple imputation: a subject's AUC",
        }
        columns, failed, short = {}, 0, []
        for name, model in (
            (CHANGED if self.changes else LIKE_THESIS, self.model),
            ("Growing noise", growing),
        ):
            run = studies.coverage_study(model, trials, self.seed, confidence, self.subjects, self.points)
            failed += run.failed.sum()
            columns[name] = dict.fromkeys(rows.values(), "–")
            if (~run.failed).sum() > 1:
                columns[name] = {label: rate(run[key]) for key, label in rows.items()}
                short += [
                    f"“{label}” under “{name}”"
                    for key, label in rows.items()
                    if run[key].mean() + 2 * run[key].sem() < confidence
                ]
        caption = (
            f"Coverage of {percent(confidence)} intervals: % over {trials} trials each (Monte Carlo SE)."
        )
        text = f"No coverage here is more than two SEs below {percent(confidence)}."
        if short:
            text = f"Coverage is more than two SEs below {percent(confidence)} for {joined(short)}."
        if failed:
            text += f" The fit failed in {failed} of the {2 * trials} trials, which are left out."
        return Finding(pd.DataFrame(columns), caption, text)

    def _gappy(self) -> Curves:
        """One pattern of gaps, shared evenly between the two subsets as in the thesis's cases."""
        rng = np.random.default_rng(self.seed)
        curves = simulate_curves(self.model, rng, self.subjects)
        for subset in (1, 2):
            rows = np.flatnonzero(subset_rows(curves, subset))
            curves = curves.without(rng.choice(rows, max(self.points // 2, 1), replace=False))
        return curves


def _rmse(squares: pd.DataFrame | DataFrameGroupBy) -> tuple[Any, Any]:
    """The root mean of each column, in a table or its groups, and its Monte Carlo SE by the delta method."""
    root = np.sqrt(squares.mean())
    return root, squares.sem() / 2 / root


def _rmse_with_se(squares: pd.DataFrame) -> pd.Series:
    root, se = _rmse(squares)
    return root.combine(se, with_se)
