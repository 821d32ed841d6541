"""Simulations of the questions that Purandare (2020) leaves open."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats

from trialgaps.arrays import Flags, Floats, observed_mean
from trialgaps.stats.pool import Inference, pool, t_inference
from trialgaps.stats.simulation import Rows, simulate, trial_by_trial
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson.paper import LINES, simulate_curves, study
from trialgaps.theophylline.lesson.settings import Settings
from trialgaps.theophylline.model.compartment import (
    CompartmentFit,
    fit_compartment,
    refit,
    with_growing_error,
)
from trialgaps.theophylline.model.completion import draw_from_model, interval
from trialgaps.theophylline.model.exposure import auc_and_cmax
from trialgaps.theophylline.model.lines import MODELS, fit_lines, subset_rows
from trialgaps.theophylline.model.ranking import RULES, line_predictions
from trialgaps.theophylline.read.deletions import delete_case

SCORES = {"ssi": "SSI", "penalised": "Penalised R²", "press": "PRESS"}
_CHI2, _SLOPE, _SUBJECTS = (
    "Chi-square test of fit, σ known",
    "F test that the slope is zero",
    "F test that subjects share a line",
)
TESTS = {
    "chi2_population_thesis": (_CHI2, "Population line, the thesis's df"),
    "chi2_population": (_CHI2, "Population line, residual df"),
    "chi2_subject_thesis": (_CHI2, "Subject lines, the thesis's df"),
    "chi2_subject": (_CHI2, "Subject lines, residual df"),
    "f_slope": (_SLOPE, "Measured samples only"),
    "f_slope_imputed": (_SLOPE, "Imputed values counted as data"),
    "f_subjects": (_SUBJECTS, "Measured samples only"),
    "f_subjects_imputed": (_SUBJECTS, "Imputed values counted as data"),
    "f_ratio": (_SUBJECTS, "Plain ratio of the two SSI / df"),
}


def delete_at_random(curves: Curves, points: int, rng: np.random.Generator) -> Curves:
    return curves.without(rng.choice(len(curves.value), points, replace=False))


def deletion_study(curves: Curves, points: int, trials: int, seed: int) -> pd.DataFrame:
    """Delete points at random. Per trial: each method's mean squared error on them, and whether each score
    chose, among the thesis's three pairs of lines, one with the least such error."""
    start = fit_compartment(curves)

    def trial(rng: np.random.Generator) -> Rows:
        gappy = delete_at_random(curves, points, rng)
        yield _judge(gappy, refit(gappy, start, tolerance=1e-3))

    return trial_by_trial(trial, trials, seed)


@lru_cache
def bundled_study(name: str, share: float, trials: int, seed: int) -> pd.DataFrame:
    """`deletion_study`, on the thesis's curves or the real ones."""
    curves = study(name, 0)
    return deletion_study(curves, max(round(share * len(curves.time)), 1), trials, seed)


def _simulated(judge: Callable[[Curves], object], settings: Settings, usual_trials: int) -> pd.DataFrame:
    """The row that `judge` gives for each trial's new curves, with points deleted at random."""
    model = settings.model

    def trial(rng: np.random.Generator) -> Rows:
        yield judge(delete_at_random(simulate_curves(model, rng, settings.subjects), settings.points, rng))

    return trial_by_trial(trial, settings.trials or usual_trials, settings.seed)


@lru_cache
def simulator_study(settings: Settings) -> pd.DataFrame:
    """`deletion_study`, with new curves in every trial."""
    return _simulated(lambda gappy: _judge(gappy, fit_compartment(gappy)), settings, 200)


def _judge(gappy: Curves, fit: CompartmentFit) -> dict[str, float]:
    lines = line_predictions(gappy, quadratics=False)
    predicted = {model: lines[model][0] for model in MODELS}
    predicted |= {rule: RULES[rule](gappy) for rule in ("mean", "min_max", "locf", "log_linear")}
    predicted["one_compartment"] = predicted["log_linear"] if fit.problem else fit.predict(gappy)
    errors = {method: _missed(gappy, values) for method, values in predicted.items()}
    # A model that could not be fitted to both subsets is not on offer.
    usable = [model for model in MODELS if np.isfinite(predicted[model]).all()]
    scores = {model: _scores(gappy.value, *lines[model]) for model in usable}
    least = min((errors[model] for model in usable), default=np.nan)
    for score in SCORES:
        totals = {model: scores[model][score] for model in usable}
        chosen = errors[min(totals, key=totals.__getitem__)] if usable else np.nan
        errors[f"{score}_right"] = bool(np.isclose(chosen, least))
    return errors | {"fell_back": bool(fit.problem)}


def _missed(gappy: Curves, predicted: Floats) -> float:
    """The mean squared error on the deleted points that have a prediction."""
    return float(observed_mean((gappy.truth - predicted) ** 2))


def _scores(value: Floats, fitted: Floats, left_out: Floats) -> dict[str, float]:
    """Lower is better. The penalised score is SSI / df, which ranks models as the adjusted R² does.

    Its df are the sum of 1 - leverage: N* - p for least squares, and defined for a random intercept too.
    """
    errors, hidden = value - fitted, value - left_out
    ssi, df = np.nansum(errors**2), np.nansum(errors / hidden)
    return {"ssi": ssi, "penalised": ssi / df if df > 1e-6 else np.inf, "press": np.nansum(hidden**2)}


@lru_cache
def late_phase_study(settings: Settings) -> pd.DataFrame:
    """Simulate and delete. Per trial: each line's mean squared error on the gaps of subset 2."""

    def errors(gappy: Curves) -> dict[str, float]:
        return {name: _missed(gappy, fit.predicted) for name, fit in fit_lines(gappy, 2).items()}

    return _simulated(errors, settings, 150).reindex(columns=list(LINES)).rename(columns=LINES)


def _least_squares(y: Floats, x: Floats, rows: Flags) -> tuple[Floats, Floats, Floats]:
    """Fit `rows` along the last axis of y: the coefficients, a prediction for every row, and the SSI."""
    coefficients = y[..., rows] @ np.linalg.pinv(x[rows]).T
    predicted = coefficients @ x.T
    return coefficients, predicted, ((y - predicted)[..., rows] ** 2).sum(axis=-1)


def advice_study(time: Floats, gaps: Flags, slope: float, trials: int, seed: int) -> pd.DataFrame:
    """Should the imputation model be the analysis model? The truth is a line with unit normal errors.

    Per trial and way of filling `gaps`: the slope fitted afterwards, and whether its 95% interval is right.
    """
    x, seen, imputations = np.vander(time, 2), ~gaps, 20

    def analyse(y: Floats, rows: Flags = seen | gaps) -> Inference:
        coefficients, _, ssi = _least_squares(y, x, rows)
        slopes, left = coefficients[..., 0], rows.sum() - 2
        variance = ssi / left * np.linalg.inv(x[rows].T @ x[rows])[0, 0]
        return (
            pool(slopes, variance, left)
            if y.ndim == 3
            else t_inference(slopes, np.sqrt(variance), left, 0.95)
        )

    def run(rng: np.random.Generator, size: int) -> pd.DataFrame:
        y = slope * time + rng.standard_normal((size, len(time)))
        coefficients, predicted, ssi = _least_squares(y, x, seen)
        sigma = np.sqrt(ssi / rng.chisquare(seen.sum() - 2, (imputations, size)))[..., None]
        root = np.linalg.cholesky(np.linalg.inv(x[seen].T @ x[seen]))
        drawn = coefficients + sigma * rng.standard_normal((imputations, size, 2)) @ root.T
        noise = sigma * rng.standard_normal((imputations, *y.shape))
        ways = {
            "measured": analyse(y, seen),
            "predicted": analyse(np.where(gaps, predicted, y)),
            "smaller": analyse(np.where(gaps, y[:, seen].mean(axis=1, keepdims=True), y)),
            "drawn": analyse(np.where(gaps, drawn @ x.T + noise, y)),
        }
        slopes = {f"{way}_slope": found.estimate for way, found in ways.items()}
        covers = {f"{way}_covers": (fit.lower <= slope) & (slope <= fit.upper) for way, fit in ways.items()}
        return pd.DataFrame(slopes | covers)

    return simulate(run, trials, seed, 500)


def coverage_study(
    model: CompartmentFit,
    trials: int,
    seed: int,
    confidence: float = 0.95,
    subjects: int = 10,
    points: int | None = None,
) -> pd.DataFrame:
    """Simulate from `model`, delete case 3 or else `points` at random, and impute. Per trial: the share of
    intervals that hold the truth.

    "plug_in" is the interval of a fit taken as exact and of constant error: its prediction ± z sigma.
    """
    z = stats.norm.ppf((1 + confidence) / 2)

    def trial(rng: np.random.Generator) -> Rows:
        whole = simulate_curves(model, rng, subjects)
        curves = delete_case(whole, 3) if points is None else delete_at_random(whole, points, rng)
        constant = fit_compartment(curves)
        if constant.problem:
            return [{"failed": True}]
        drawn = draw_from_model(curves, with_growing_error(curves, constant) or constant, rng, 300).values
        truth, gaps = np.where(curves.deleted, whole.value.clip(0), whole.value), curves.deleted
        lower, _, upper = interval(drawn, confidence)
        low, _, high = interval(auc_and_cmax(curves, drawn)["auc"], confidence)
        auc, gappy = auc_and_cmax(curves, truth)["auc"], np.unique(curves.subject[gaps])
        row = {
            "failed": False,
            "plug_in": (np.abs(whole.value - constant.predict(curves)) <= z * constant.sigma)[gaps].mean(),
            "values": ((lower <= truth) & (truth <= upper))[gaps].mean(),
            "auc": ((low <= auc) & (auc <= high))[gappy].mean(),
        }
        return [row]

    return trial_by_trial(trial, trials, seed)


def conjecture_study(curves: Curves, subset: int, mean: Floats, trials: int, seed: int) -> pd.DataFrame:
    """Add unit normal errors to `mean`, keep the gaps of `curves`, and fit the straight-line models.

    Per trial: SSI of the population and subject models, and the p-value of each candidate test.
    """
    inside = subset_rows(curves, subset)
    time, who, seen = curves.time[inside], curves.subject[inside], curves.observed[inside]
    flat, line = np.ones((len(time), 1)), np.vander(time, 2)
    own = (np.eye(len(curves.labels))[who][:, :, None] * line[:, None]).reshape(len(time), -1)
    n, everything = seen.sum(), np.ones(len(time), dtype=bool)

    def ssi(y: Floats, x: Floats, rows: Flags = seen) -> Floats:
        return _least_squares(y, x, rows)[2]

    def nested(y: Floats, small: Floats, large: Floats, rows: Flags = seen) -> Floats:
        size = np.linalg.matrix_rank(large[rows])
        extra, left = size - small.shape[1], rows.sum() - size
        return stats.f.sf((ssi(y, small, rows) / ssi(y, large, rows) - 1) * left / extra, extra, left)

    def run(rng: np.random.Generator, size: int) -> pd.DataFrame:
        y = mean[inside] + rng.standard_normal((size, len(time)))
        population, subject, left = ssi(y, line), ssi(y, own), n - np.linalg.matrix_rank(own[seen])
        by_line, by_own = (np.where(seen, y, _least_squares(y, x, seen)[1]) for x in (line, own))
        return pd.DataFrame(
            {
                "ssi_population": population,
                "ssi_subject": subject,
                "chi2_population_thesis": stats.chi2.sf(population, n - 1),
                "chi2_population": stats.chi2.sf(population, n - 2),
                "chi2_subject_thesis": stats.chi2.sf(subject, n - len(np.unique(who[seen]))),
                "chi2_subject": stats.chi2.sf(subject, left),
                "f_ratio": stats.f.sf(population / (n - 2) / (subject / left), n - 2, left),
                "f_slope": nested(y, flat, line),
                "f_slope_imputed": nested(by_line, flat, line, everything),
                "f_subjects": nested(y, line, own),
                "f_subjects_imputed": nested(by_own, line, own, everything),
            }
        )

    return simulate(run, trials, seed, 2000)
