"""The settings of the gabapentin walkthrough's simulations, and the runs, each made once."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.errors import InputError
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.lesson import paper
from trialgaps.gabapentin.model.hotdeck import bootstrap_means, nearest_neighbour, without
from trialgaps.gabapentin.model.methods import LEAST_BOOTSTRAP_SETS, fit_adjusted_means, fit_observed_means
from trialgaps.gabapentin.model.splitplot import Scale, change_scores, interactions, outliers
from trialgaps.stats.pool import Inference, pool, t_inference
from trialgaps.stats.simulation import published, simulate

Analysis = Callable[[Periods, int, np.random.Generator], dict[str, Inference]]
PAPERS_TRIALS = 250
DESIGN = "subjects", "hours", "correlation", "imputations"  # what shapes a trial with Table 1's gaps


@frozen
class Settings:
    """The size and design of the simulated trials. The defaults follow the paper's trial."""

    trials: int | None = None
    subjects: int | None = None  # in each arm
    effect: float = 2.0  # a ratio
    share_missing: float = 0.5
    hours: int = 24
    correlation: float = 0.5
    imputations: int = 3
    seed: int = 1

    def __post_init__(self) -> None:
        if self.subjects is not None and self.subjects < 4:
            raise InputError(f"subjects must be 4 or more in each arm, to leave donors, not {self.subjects}.")
        if not 0.01 <= self.effect <= 100 or self.effect == 1:
            raise InputError(
                f"effect must be a ratio from 0.01 to 100, other than 1, not {self.effect:g}. Trials with no"
                " effect are always run too."
            )
        if not 4 <= self.hours <= 48:
            raise InputError(f"hours must be from 4 to the 48 of the paper's Table 1, not {self.hours}.")
        _, arm, gaps = paper.table1_gaps(self.subjects)
        if any(gaps[0, arm == k, :, : self.hours].all(axis=0).any() for k in range(2)):
            raise InputError(
                f"subjects = {self.subjects} leaves no donor for some of the {self.hours} hours. Choose more"
                " subjects or fewer hours."
            )
        if not 1 <= self.lost < self.hours:
            raise InputError(
                f"share_missing = {self.share_missing:g} deletes {self.lost} of {self.hours} hours. It must"
                " delete at least one, and leave at least one."
            )

    @property
    def lost(self) -> int:
        return round(self.share_missing * self.hours)

    @property
    def usual(self) -> "Settings":
        """The paper's design, with the same number of trials and the same seed."""
        return Settings(self.trials, seed=self.seed)

    def changed(self) -> dict[str, float]:
        """The settings that differ from the paper's design."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value != getattr(self.usual, name)}

    def only(self, *names: str) -> "Settings":
        """These of the changes, and no others."""
        return replace(self.usual, **{name: getattr(self, name) for name in names})


def hot_decks(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    """The three hot deck analyses of `analyse_periods`, without its slower models."""
    scale, completed = Scale.of(trial), nearest_neighbour(trial, sets, rng).completed

    def pooled(values: Floats) -> Inference:
        estimates, variances, df = change_scores(trial.arm, scale(values))
        return pool(estimates, variances, df[0])

    estimate, variance, df = change_scores(trial.arm, scale(completed.mean(axis=0)))
    return {
        "hot_deck_average": t_inference(estimate, np.sqrt(variance), df, 0.95),
        "hot_deck_pooled": pooled(completed),
        "bootstrap_hot_deck": pooled(bootstrap_means(trial, max(sets, LEAST_BOOTSTRAP_SETS), rng)),
    }


def models(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    """The analyses that impute nothing."""
    estimate, variance, df = change_scores(trial.arm, Scale.of(trial)(trial.value))
    return {
        "complete_case": t_inference(estimate, np.sqrt(variance), df, 0.95),
        "mixed": t_inference(*interactions(fit_observed_means(trial)[1]), 0.95),
        "adjusted_means": t_inference(*fit_adjusted_means(trial).effects, 0.95),
    }


def _everything(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    return models(trial, sets, rng) | hot_decks(trial, sets, rng)


def _trimming(trial: Periods, sets: int, rng: np.random.Generator) -> dict[str, Inference]:
    versions = {"kept": trial, "deleted": without(trial, outliers(trial, 3))}
    return {name: hot_decks(own, sets, rng)["hot_deck_average"] for name, own in versions.items()}


@lru_cache(maxsize=32)
def _run(
    analysis: Analysis, rhythm: bool, ratio: float, usual_trials: int, settings: Settings
) -> pd.DataFrame:
    """A row for each trial and method. The trials have their own seeds, so every analysis meets the same."""
    truth = np.log(ratio)

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        for_data, for_methods = rng.spawn(2)
        rows = []
        for _ in range(n):
            if rhythm:
                trial = paper.rhythm_trial(for_data, truth, settings.subjects or 30)
            else:
                trial = paper.synthetic_trial(
                    for_data, truth, settings.hours, True, settings.subjects, settings.correlation
                )
            for method, found in analysis(trial, settings.imputations, for_methods).items():
                ends = found.estimate[0], found.lower[0], found.upper[0], np.ravel(found.share)[0]
                rows.append((method, *ends))
        return pd.DataFrame(rows, columns=["method", "estimate", "lower", "upper", "share"])

    frame = simulate(run, settings.trials or usual_trials, settings.seed, 100).set_index("method")
    return frame.assign(
        error=frame.estimate - truth,
        rejects=(frame.lower > 0) | (frame.upper < 0),
        covers=(frame.lower <= truth) & (truth <= frame.upper),
    )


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
    estimates = with_trimming(settings).estimate
    return pd.Series(estimates["deleted"].to_numpy() - estimates["kept"].to_numpy())


def _cells(printed: pd.DataFrame, runs: list[pd.DataFrame]) -> pd.DataFrame:
    """A row for each cell. It agrees if within 3 SEs, counting the chance in the paper's own trials."""
    cells = []
    for (_, row), run in zip(printed.iterrows(), runs, strict=True):
        for column, values in run.items():
            allowed = 3 * values.std() * np.sqrt(1 / PAPERS_TRIALS + 1 / len(values))
            cell = {"column": column, "printed": row[column], "ours": values.mean(), "se": values.sem()}
            cell["agrees"] = abs(values.mean() - row[column]) <= allowed
            cells.append(row.drop(run.columns).to_dict() | cell)
    return pd.DataFrame(cells)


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
def gap_patterns(settings: Settings, in_runs: bool, noise: bool) -> pd.DataFrame:
    design = settings.hours, settings.lost, settings.subjects, settings.correlation
    return paper.pattern_study(in_runs, noise, settings.trials or 150, settings.seed, *design)


@lru_cache(maxsize=4)
def double_imputations(settings: Settings) -> pd.DataFrame:
    design = settings.hours, settings.subjects, settings.correlation
    return paper.double_imputation_study(3, settings.trials or 80, settings.seed, *design)
