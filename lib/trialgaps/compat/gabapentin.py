"""What only release 0.1's gabapentin notebook takes from the lesson."""

import numpy as np
import pandas as pd

from trialgaps.gabapentin.lesson.paper import agrees, synthetic_trial
from trialgaps.gabapentin.lesson.studies import method_rows
from trialgaps.gabapentin.model.methods import analyse_periods
from trialgaps.stats.simulation import Rows, scored, trial_by_trial


def beside(
    printed: pd.DataFrame, runs: list[pd.DataFrame], places: dict[str, int]
) -> tuple[pd.DataFrame, int]:
    """Cells as printed / ours (SE), starred where they disagree, and how many agree."""
    rows, agreeing = [], 0
    for (_, theirs), run in zip(printed.iterrows(), runs, strict=True):
        row = {}
        for name, digits in places.items():
            same = agrees(run[name], theirs[name])
            ours = f"{run[name].mean():z.{digits}f} ({run[name].sem():.{digits}f})"
            text = f"{theirs[name]:g} / {ours}{'' if same else '*'}"
            row[name] = (f"none / {ours}" if np.isnan(theirs[name]) else text).replace("-", "−")
            agreeing += bool(same)
        rows.append(row)
    return pd.DataFrame(rows), agreeing


def validity_study(effect: float, trials: int, seed: int, threshold: float | None = None) -> pd.DataFrame:
    """Each method's estimate and 95% interval in synthetic trials with Table 1's gaps."""

    def trial(rng: np.random.Generator) -> Rows:
        return method_rows(analyse_periods(synthetic_trial(rng, effect), 3, threshold, 0.95, rng).estimates)

    return scored(trial_by_trial(trial, trials, seed, 250), effect)
