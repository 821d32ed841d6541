"""The gabapentin walkthrough's simulations, under the reader's settings. Each is run once."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, observed_mean
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.lesson import paper
from trialgaps.gabapentin.lesson.paper import PAPERS_TRIALS
from trialgaps.gabapentin.lesson.settings import DESIGN, Settings
from trialgaps.gabapentin.model.hotdeck import bootstrap_means, nearest_neighbour, without
from trialgaps.gabapentin.model.methods import LEAST_BOOTSTRAP_SETS, fit_adjusted_means, fit_observed_means
from trialgaps.gabapentin.model.splitplot import Scale, change_scores, interactions, outliers
from trialgaps.stats.pool import Inference, pool, t_inference
from trialgaps.stats.simulation import Rows, published, scored, simulate, trial_by_trial

Analysis = Callable[[Periods, int, np.random.Generator], dict[str, Inference]]


def _once(trial: Periods, means: Floats) -> Inference:
    """The effect, from one set of period means that is taken as complete."""
    estimate, variance, df = change_scores(trial.arm, means)
    return t_inference(estimate, np.sqrt(variance), df, 0.95)


def hot_decks(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    """The three hot deck analyses of `analyse_periods`, without its slower models."""
    scale, completed = Scale.of(trial), nearest_neighbour(trial, sets, rng).completed

    def pooled(values: Floats) -> Inference:
        estimates, variances, df = change_scores(trial.arm, scale(values))
        return pool(estimates, variances, df[0])

    return {
        "hot_deck_average": _once(trial, scale(completed.mean(axis=0))),
        "hot_deck_pooled": pooled(completed),
        "bootstrap_hot_deck": pooled(bootstrap_means(trial, max(sets, LEAST_BOOTSTRAP_SETS), rng)),
    }


def models(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    """The analyses that impute nothing."""
    scale, mixed = fit_observed_means(trial)
    return {
        "complete_case": _once(trial, scale(trial.value)),
        "mixed": t_inference(*interactions(mixed), 0.95),
        "adjusted_means": t_inference(*fit_adjusted_means(trial).effects, 0.95),
    }


def _everything(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    return models(trial, sets, rng) | hot_decks(trial, sets, rng)


def _trimming(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    versions = {"kept": trial, "deleted": without(trial, outliers(trial, 3))}
    return {name: hot_decks(own, sets, rng)["hot_deck_average"] for name, own in versions.items()}


def method_rows(estimates: dict[str, Inference]) -> Rows:
    """A row for each method's analysis of one trial."""
    for method, found in estimates.items():
        ends = {"estimate": found.estimate[0], "lower": found.lower[0], "upper": found.upper[0]}
        yield {"method": method, **ends, "share": np.ravel(found.share)[0]}


@lru_cache(maxsize=32)
def _run(
    analysis: Analysis, rhythm: bool, ratio: float, usual_trials: int, settings: Settings
) -> pd.DataFrame:
    """A row for each trial and method. The trials have their own seeds, so every analysis meets the same."""
    truth = np.log(ratio)

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        for_data, for_methods = rng.spawn(2)
        rows: list[object] = []
        for _ in range(n):
            if rhythm:
                trial = paper.rhythm_trial(for_data, truth, settings.subjects or 30)
            else:
                trial = paper.synthetic_trial(
                    for_data, truth, settings.hours, True, settings.subjects, settings.correlation
                )
            rows += method_rows(analysis(trial, settings.imputations, for_methods))
        return pd.DataFrame(rows)

    runs = simulate(run, settings.trials or usual_trials, settings.seed, 100)
    return scored(runs, truth).set_index("method")


def like_the_paper(settings: Settings, ratio: float, analysis: Analysis = hot_decks) -> pd.DataFrame:
    """Trials with Table 1's gaps and no rhythm. The models are slow, so they usually get fewer."""
    usual_trials: dict[Analysis, int] = {hot_decks: 1500, models: 300, _trimming: 150}
    return _run(analysis, False, ratio, usual_trials[analysis], settings.only(*DESIGN))


def with_rhythm(settings: Settings) -> pd.DataFrame:
    """Trials with no effect, in which one arm tends to lose the busiest hours."""
    return _run(_everything, True, 1.0, 200, settings.only("subjects", "imputations"))


def with_trimming(settings: Settings) -> pd.DataFrame:
    """The paper's hot deck, averaged, with outliers `kept` and `deleted`."""
    return like_the_paper(settings, settings.effect, _trimming)


def moved_by_trimming(settings: Settings) -> pd.Series:
    """In each trial, what deleting outliers adds to the log ratio from the paper's hot deck."""
    return paired(with_trimming(settings).estimate, "deleted", "kept")


def paired(values: pd.Series, one: str | int, other: str | int) -> pd.Series:
    """In each trial, the value under one label minus the value under the other."""
    return pd.Series(values[one].to_numpy() - values[other].to_numpy())


def _cells(printed: pd.DataFrame, runs: list[pd.DataFrame]) -> pd.DataFrame:
    """A row for each cell of a printed table, under the name of its column."""
    cells = [
        row.drop(run.columns).to_dict()
        | {
            "column": column,
            "printed": row[column],
            "ours": values.mean(),
            "se": values.sem(),
            "agrees": paper.agrees(values, row[column]),
        }
        for (_, row), run in zip(printed.iterrows(), runs, strict=True)
        for column, values in run.items()
    ]
    return pd.DataFrame(cells).set_index("column")


@lru_cache(maxsize=8)
def table2_cells(settings: Settings) -> pd.DataFrame:
    """Table 2, with a control row that has no outlier for each coefficient."""
    controls = pd.DataFrame({"true_phi": [0.25, 0.5], "k": 0, "n_outliers": 0})
    printed = pd.concat([controls, published("gabapentin", "table2")])
    printed = printed.sort_values(["true_phi", "n_outliers", "k"])
    series = 15 * (settings.trials or PAPERS_TRIALS)
    runs = [
        paper.outlier_study(row.true_phi, row.k, row.n_outliers, series, settings.seed, settings.hours)
        for row in printed.itertuples()
    ]
    return _cells(printed, runs)


@lru_cache(maxsize=16)
def table3_cells(settings: Settings, reading: str) -> pd.DataFrame:
    """Table 3 under one of `effect_study`'s readings. The fitted one always deletes 8 hours."""
    printed, trials = published("gabapentin", "table3"), settings.trials or PAPERS_TRIALS
    subjects = 2 * settings.subjects if settings.subjects else 15
    design = subjects, settings.hours, None if reading == "fitted" else settings.lost
    runs = [
        paper.effect_study(
            row.true_effect, row.correlation, reading, trials, 10 * settings.seed + row.Index, *design
        )
        for row in printed.itertuples()
    ]
    return _cells(printed, runs)


@lru_cache(maxsize=16)
def pattern_study(
    in_runs: bool,
    noise: bool,
    trials: int,
    seed: int,
    hours: int = 24,
    lost: int = 8,
    per_arm: int | None = None,
    phi: float = 0.5,
) -> pd.DataFrame:
    """Half the subjects lose `lost` of their final hours, scattered or in one run.

    Per trial, over those subjects: the lag-one correlation before and after the hot deck, and the squared
    error of the log mean from the hot deck and from the observed hours alone.
    """

    def trial(rng: np.random.Generator) -> Rows:
        whole = paper.synthetic_trial(rng, 0, hours, False, per_arm, phi)
        who = np.arange(len(whole.arm)) % 4 < 2
        start = rng.integers(hours - lost + 1, size=(who.sum(), 1))
        turn = np.arange(hours) - start if in_runs else rng.random((who.sum(), hours)).argsort(axis=1)
        gaps = np.zeros(whole.value.shape, dtype=bool)
        gaps[who, 1] = (turn >= 0) & (turn < lost)
        gappy = without(whole, gaps)
        truth, filled = whole.value[who, 1], nearest_neighbour(gappy, 3, rng, noise).completed[:, who, 1]
        means = np.log1p([filled.mean(axis=(0, 2)), observed_mean(gappy.value[who, 1])])
        hot_deck, observed = ((means - np.log1p(truth.mean(axis=1))) ** 2).mean(axis=1)
        tilt = 1e-9 * np.arange(hours)  # so that no series is constant
        before, after = (paper.yule_walker(series + tilt)[2].mean() for series in (truth, filled))
        yield {"before": before, "after": after, "hot_deck": hot_deck, "observed": observed}

    return trial_by_trial(trial, trials, seed, 250)


@lru_cache(maxsize=4)
def double_imputation_study(
    rounds: int, trials: int, seed: int, hours: int = 24, per_arm: int | None = None, phi: float = 0.5
) -> pd.DataFrame:
    """Fill the auxiliary series from the completed outcome, choose donors again, and repeat.

    Per trial and round, the mean squared error of the imputed hours and of their period means.
    """

    def trial(rng: np.random.Generator) -> Rows:
        gappy = paper.synthetic_trial(deepcopy(rng), 0, hours, True, per_arm, phi)
        whole = paper.synthetic_trial(rng, 0, hours, False, per_arm, phi)  # the same, without its gaps
        missing, itch = np.isnan(gappy.value), gappy.auxiliary
        assert itch is not None
        for done in range(rounds + 1):
            filled = nearest_neighbour(gappy, 3, rng, noise=False).completed.mean(axis=0)
            error = np.log1p(filled.mean(axis=2)) - np.log1p(whole.value.mean(axis=2))
            yield {
                "round": done,
                "hours": ((filled - whole.value)[missing] ** 2).mean(),
                "means": (error[missing.any(axis=2)] ** 2).mean(),
            }
            reverse = nearest_neighbour(replace(whole, value=itch, auxiliary=filled), 3, rng, noise=False)
            gappy = replace(gappy, auxiliary=reverse.completed.mean(axis=0))

    return trial_by_trial(trial, trials, seed, 250)
