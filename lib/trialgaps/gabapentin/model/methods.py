"""A two-period trial analysed six ways."""

from contextlib import suppress

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen
from trialgaps.errors import InputError, option
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.model.hotdeck import HotDeck, bootstrap_means, nearest_neighbour, without
from trialgaps.gabapentin.model.rhythm import RhythmFit, fit_rhythm
from trialgaps.gabapentin.model.splitplot import Scale, change_scores, fit_periods, interactions, outliers
from trialgaps.stats.mixed import MixedFit
from trialgaps.stats.pool import Inference, pool, t_inference

LEAST_BOOTSTRAP_SETS = 20
_NO_ERROR = (
    "The period means do not vary within arms. With no variation between subjects to measure chance by,"
    " there can be no interval or test. Check that the outcome is the right column."
)


@frozen
class PeriodAnalysis:
    estimates: dict[str, Inference]  # by method, for each arm but the reference
    mixed: MixedFit
    scale: Scale
    outliers: Flags
    deck: HotDeck
    sets: Floats  # the hot deck's period means on the analysis scale, as (sets, subjects, 2)
    averaged: Floats  # the same for the average of its sets
    adjusted: RhythmFit


def fit_adjusted_means(trial: Periods) -> RhythmFit:
    try:
        return fit_rhythm(trial)
    except np.linalg.LinAlgError:
        raise InputError(_NO_ERROR) from None


def fit_observed_means(trial: Periods) -> tuple[Scale, MixedFit]:
    scale = Scale.of(trial)
    try:
        return scale, fit_periods(trial.arm, scale(trial.value))
    except np.linalg.LinAlgError:
        raise InputError(_NO_ERROR) from None


def analyse_periods(
    trial: Periods, sets: int, threshold: float | None, confidence: float, rng: np.random.Generator
) -> PeriodAnalysis:
    """Outliers, if there is a `threshold`, are deleted before both hot decks. Both models keep them."""
    scale, mixed = fit_observed_means(trial)
    flagged = outliers(trial, threshold) if threshold else np.zeros(trial.value.shape, dtype=bool)
    cleaned = without(trial, flagged)
    if not (np.eye(len(trial.arms))[trial.arm].T @ ~cleaned.absent).all():
        raise InputError(
            f"Deleting outliers beyond {threshold:g} empties a period of one arm: none of its values is left."
            " Raise the threshold, or keep every value with ",
            option("outliers", "false"),
            ".",
        )
    deck = nearest_neighbour(cleaned, sets, rng)
    completed, averaged = scale(deck.completed), scale(deck.completed.mean(axis=0))

    def single(y: Floats) -> Inference:
        estimate, variance, df = change_scores(trial.arm, y)
        return t_inference(estimate, np.sqrt(variance), df, confidence)

    def pooled(y: Floats) -> Inference:
        estimate, variance, df = change_scores(trial.arm, y)
        return pool(estimate, variance, df[0], confidence)

    adjusted = fit_adjusted_means(trial)
    estimates = {
        "adjusted_means": t_inference(*adjusted.effects, confidence),
        "mixed": t_inference(*interactions(mixed), confidence),
        "complete_case": single(scale(trial.value)),
        "hot_deck_average": single(averaged),
        "hot_deck_pooled": pooled(completed),
        "bootstrap_hot_deck": pooled(scale(bootstrap_means(cleaned, max(sets, LEAST_BOOTSTRAP_SETS), rng))),
    }
    if flagged.any():
        with suppress(np.linalg.LinAlgError):  # with no variation left there is no such analysis to show
            trimmed = fit_periods(trial.arm, scale(cleaned.value))
            estimates["mixed_without_outliers"] = t_inference(*interactions(trimmed), confidence)
    return PeriodAnalysis(estimates, mixed, scale, flagged, deck, completed, averaged, adjusted)
