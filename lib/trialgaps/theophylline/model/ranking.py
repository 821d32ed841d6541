"""Every way to fill a curve, judged on the same rows by SSI and by leave-one-out error."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.errors import count, listing
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model import simple
from trialgaps.theophylline.model.compartment import CompartmentFit, refit, usable
from trialgaps.theophylline.model.lines import MODELS, fit_lines, subset_rows
from trialgaps.theophylline.model.mean_curve import MeanCurveFit, fit_mean_curve

MAX_REFITS = 150
RULES: dict[str, Callable[[Curves], Floats]] = {
    "log_linear": simple.log_linear,
    "locf": simple.locf,
    "mean": simple.mean_substitution,
    "min_max": simple.min_max,
    "complete_case": simple.complete_case,
    "missing_indicator": simple.missing_indicator,
}
METHODS = {
    "mean_curve": "Mean-curve model",
    "one_compartment": "One-compartment model",
    "one_compartment_growing_error": "One-compartment model, growing error",
    "log_linear": "Log-linear interpolation",
    "locf": "Last observation carried forward",
    "mean": "Mean substitution",
    "min_max": "Min-max substitution",
    "complete_case": "Complete-case lines",
    "missing_indicator": "Missing-indicator lines",
    "population_time": "Population line",
    "population_time_subject": "Random-intercept line",
    "subject_time": "Subject lines",
    "population_time_quadratic": "Population quadratic",
    "population_time_subject_quadratic": "Random-intercept quadratic",
    "subject_time_quadratic": "Subject quadratics",
}


@frozen
class Ranking:
    table: pd.DataFrame  # a row for each method, best first
    predicted: dict[str, Floats]
    left_out: dict[str, Floats]
    rows: int  # how many samples every method was judged on
    notes: tuple[str, ...]
    mean_curve: MeanCurveFit


def leave_one_out(predict: Callable[[Curves], Floats], curves: Curves) -> Floats:
    """Hide each observed value in turn, and predict it from the rest.

    Past MAX_REFITS values, one refit hides several, but never two of the same subject.
    """
    seen = np.flatnonzero(curves.observed)
    refits = min(len(seen), max(MAX_REFITS, curves.per_curve(seen).max()))
    left_out = np.full(len(curves.value), np.nan)
    for first in range(refits):
        hidden = seen[first::refits]
        left_out[hidden] = predict(curves.without(hidden))[hidden]
    return left_out


def line_predictions(curves: Curves, quadratics: bool = True) -> dict[str, tuple[Floats, Floats]]:
    """Whole curves from the subset models, fitted and left out: two lines, or a quadratic and then a line."""
    first, second, third = (
        fit_lines(curves, 1),
        fit_lines(curves, 2),
        fit_lines(curves, 3) if quadratics else {},
    )
    early, bend = subset_rows(curves, 1), subset_rows(curves, 3)
    joined = {}
    for model in MODELS:
        a, b, c = (
            (
                np.array([fits[model].predicted, fits[model].left_out])
                if model in fits
                else np.full((2, len(early)), np.nan)
            )
            for fits in (first, second, third)
        )
        joined[model] = np.where(early, a, b)
        if quadratics:
            joined[f"{model}_quadratic"] = np.where(bend, c, joined[model])
    return {method: (both[0], both[1]) for method, both in joined.items()}


def rank_methods(curves: Curves, constant: CompartmentFit, growing: CompartmentFit | None = None) -> Ranking:
    """Rank by leave-one-out error: as it stands (PRESS), and relative to the concentration."""
    both, mean_curve = line_predictions(curves), fit_mean_curve(curves)
    if not mean_curve.problem:
        both["mean_curve"] = mean_curve.predict(), mean_curve.left_out()
    both |= {method: (rule(curves), leave_one_out(rule, curves)) for method, rule in RULES.items()}
    for method, fit in usable(constant, growing).items():
        both[method] = fit.predict(curves), leave_one_out(partial(_refitted, fit), curves)

    notes = []
    seen = int(curves.observed.sum())
    unable = [method for method in both if np.isfinite(both[method][1]).sum() < 0.9 * seen]
    if unable:
        names = listing(METHODS[method] for method in unable)
        notes.append(
            "A method is ranked only if it can predict at least 90% of the hidden samples. That leaves"
            f" out: {names}."
        )
    ranked = [method for method in METHODS if method in both and method not in unable]
    rows = np.all([np.isfinite(both[method][1]) for method in ranked], axis=0)
    if rows.sum() < seen:
        notes.append(
            f"The scores leave out {count(seen - rows.sum(), 'sample')} that at least one method could not"
            " predict, so that every method is judged on the same samples."
        )
    if seen > MAX_REFITS:
        notes.append(
            f"There are over {MAX_REFITS} samples. To save time, a method that has to be refitted has"
            " several of them hidden at once, but never two from the same curve."
        )

    def scores(predicted: Floats, left_out: Floats) -> dict[str, float]:
        press = ((curves.value - left_out)[rows] ** 2).sum()
        errors = (curves.truth - predicted)[curves.deleted]
        after = rows & curves.positive
        return {
            "loo_relative": np.sqrt((relative_errors(curves.value[after], left_out[after]) ** 2).mean()),
            "loo_rmse": np.sqrt(press / rows.sum()),
            "press": press,
            "ssi": ((curves.value - predicted)[rows] ** 2).sum(),
            "deleted_rmse": np.sqrt((errors**2).mean()) if len(errors) else np.nan,
            "negative": (predicted[~curves.observed] < 0).sum(),
        }

    table = pd.DataFrame.from_dict({method: scores(*both[method]) for method in ranked}, orient="index")
    for score in ("press", "ssi", "loo_relative"):  # scores equal but for rounding share a rank
        table[f"{score}_rank"] = (table[score] / table[score].max()).round(10).rank(method="min").astype(int)
    return Ranking(
        table.sort_values("press_rank", kind="stable"),
        {method: both[method][0] for method in both},
        {method: both[method][1] for method in both},
        int(rows.sum()),
        tuple(notes),
        mean_curve,
    )


def relative_errors(value: Floats, predicted: Floats) -> Floats:
    """Each miss as a share of the mean size of the two, so that it lies between -2 and 2."""
    return 2 * (value - predicted) / np.maximum(np.abs(value) + np.abs(predicted), 1e-300)


def _refitted(start: CompartmentFit, curves: Curves) -> Floats:
    fit = refit(curves, start, tolerance=1e-3)
    return np.full(len(curves.value), np.nan) if fit.problem else fit.predict(curves)
