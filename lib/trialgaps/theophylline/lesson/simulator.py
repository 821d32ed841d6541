"""The theophylline walkthrough's simulations, run with the notebook's settings."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.errors import InputError, joined
from trialgaps.page.finding import Finding
from trialgaps.page.text import number, percent, rate, with_se
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson import studies
from trialgaps.theophylline.lesson.audit import LINES, study
from trialgaps.theophylline.lesson.figures import plot_errors
from trialgaps.theophylline.lesson.paper import DOSE, TIMES, simulate_curves
from trialgaps.theophylline.model.compartment import CompartmentFit, concentration, fit_compartment
from trialgaps.theophylline.model.lines import subset_rows
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.figures import chi_square, side_by_side

SUBJECTS, SHARE_MISSING = 10, 0.1  # the thesis's design, and its case 3
THESIS, REAL, LIKE_THESIS, CHANGED = "Thesis's data", "Real study", "Simulator", "Simulator, changed"


@lru_cache
def fitted(name: str) -> CompartmentFit:
    return fit_compartment(study(name, 0))


@frozen
class Simulator:
    """The thesis's simulator. An SD that is None is the one fitted to the thesis's printed data."""

    subjects: int = SUBJECTS
    share_missing: float = SHARE_MISSING
    noise_sd: float | None = None
    subject_sd: float | None = None
    trials: int | None = None
    seed: int = 1

    def __post_init__(self) -> None:
        if not 4 <= self.subjects <= 200:
            raise InputError(f"subjects must be from 4 to 200 in these simulations, not {self.subjects}.")
        if self.points < 1 or self.share_missing > 0.5:
            raise InputError(
                "share_missing must delete at least one sample, and at most half of them (0.5), so that there"
                f" are gaps to fill and lines to fill them from. It is {self.share_missing:g}."
            )
        if self.noise_sd is not None and not 0.05 <= self.noise_sd <= 5:
            raise InputError(f"noise_sd must be from 0.05 to 5 mg/L, not {self.noise_sd:g}.")
        if self.subject_sd is not None and not 0 <= self.subject_sd <= 1:
            raise InputError(
                f"subject_sd is on the log scale, and must be from 0 to 1, not {self.subject_sd:g}."
            )

    @property
    def points(self) -> int:
        return round(self.share_missing * self.subjects * len(TIMES))

    @property
    def model(self) -> CompartmentFit:
        thesis = fitted("thesis")
        sd = thesis.sd if self.subject_sd is None else np.full(2, self.subject_sd)
        return replace(thesis, sd=sd, sigma=thesis.sigma if self.noise_sd is None else self.noise_sd)

    @property
    def usual(self) -> "Simulator":
        return Simulator(trials=self.trials, seed=self.seed)

    @property
    def changes(self) -> str:
        """How the settings differ from the thesis's, in words. Empty if they do not."""
        words = []
        if self.subjects != SUBJECTS:
            words.append(f"{self.subjects} subjects")
        if self.share_missing != SHARE_MISSING:
            words.append(f"{percent(self.share_missing)} of the samples deleted")
        if self.noise_sd is not None:
            words.append(f"a noise SD of {self.noise_sd:g} mg/L")
        if self.subject_sd is not None:
            words.append(f"an SD between subjects of {self.subject_sd:g} on the log scale")
        return joined(words)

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
        trials = self.trials or 200
        runs = {
            THESIS: _deleted("thesis", self.share_missing, trials, self.seed),
            REAL: _deleted("theoph", self.share_missing, trials, self.seed),
            LIKE_THESIS: _simulated(self.usual),
        }
        if self.changes:
            runs[CHANGED] = _simulated(self)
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
            caption += f" Simulator has the thesis's settings; the changed one has {self.changes}."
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
        runs, names = self.deletions(), METHODS
        order = runs[REAL].filter(list(METHODS)).mean().sort_values().index
        table = pd.DataFrame({name: _with_se(*_rmse(run[order])) for name, run in runs.items()})
        failed = sum(run.fell_back.sum() for run in runs.values())
        real = runs[REAL][order].mean() ** 0.5
        text = (
            f"In the real study, the best method is “{names[order[0]]}”. Log-linear interpolation, which"
            f" needs no model, misses by {real['log_linear']:.2f} mg/L there. The best of the thesis's lines"
            f" misses by {real[list(LINES)].min():.2f}."
        )
        if failed:
            text += (
                f" The one-compartment fit failed in {failed} of the {sum(map(len, runs.values()))} trials,"
                " and interpolation took its place."
            )
        return Finding(
            table.rename(index=names), "RMSE on the deleted samples, in mg/L (Monte Carlo SE).", text
        )

    def late_phase(self) -> Finding:
        """The three lines on subset 2, as subjects differ more and as more is deleted."""
        spread, share = "SD between subjects", "Share of samples deleted"
        runs = {
            spread: {sd: _late(replace(self, subject_sd=sd)) for sd in (0, 0.1, 0.2, 0.3, 0.5)},
            share: {lost: _late(replace(self, share_missing=lost)) for lost in (0.05, 0.1, 0.2, 0.3)},
        }
        sweeps = {}
        rows: dict[tuple[str, str], pd.Series] = {}
        for setting, by_value in runs.items():
            both = {value: _rmse(run) for value, run in by_value.items()}
            rmse, se = (pd.DataFrame({value: pair[i] for value, pair in both.items()}).T for i in (0, 1))
            sweeps[setting] = rmse, se
            rows |= {(setting, f"{value:g}"): _with_se(*pair) for value, pair in both.items()}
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
        table = pd.DataFrame({"Mean slope": _with_se(slopes.mean(), slopes.sem(), 4)})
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


@lru_cache
def _deleted(name: str, share: float, trials: int, seed: int) -> pd.DataFrame:
    curves = study(name, 0)
    return studies.deletion_study(curves, max(round(share * len(curves.time)), 1), trials, seed)


@lru_cache
def _simulated(own: Simulator) -> pd.DataFrame:
    return studies.simulator_study(own.model, own.subjects, own.points, own.trials or 200, own.seed)


@lru_cache
def _late(own: Simulator) -> pd.DataFrame:
    run = studies.late_phase_study(own.model, own.subjects, own.points, own.trials or 150, own.seed)
    return run.reindex(columns=list(LINES)).rename(columns=LINES)


def _rmse(squares: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each column's root mean, and its Monte Carlo standard error by the delta method."""
    root = np.sqrt(squares.mean())
    return root, squares.sem() / 2 / root


def _with_se(values: pd.Series, se: pd.Series | Floats, places: int = 2) -> pd.Series:
    return pd.Series([with_se(*pair, places) for pair in zip(values, se, strict=True)], values.index)
