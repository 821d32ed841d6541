"""The straight-line mixed model on four versions of a trial with dropout."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.mmrm import fit_trends
from trialgaps.stats.pool import combine, contrast_names

SETS = 20


def four_ways(
    full: Visits, trial: Visits, under_mar: Floats, confidence: float, seed: int
) -> tuple[dict[str, pd.DataFrame], dict[str, Floats]]:
    """Each term's estimates for every version that can support the model, and one set of each's changes.

    `trial` is `full` less the visits that cannot be imputed. Under MCAR a gap gets a value drawn from a
    bootstrap sample of its arm at that visit.
    """
    rng, under_mcar = np.random.default_rng(seed), np.tile(trial.change, (SETS, 1, 1))
    for arm, visit in np.ndindex(len(trial.arms), len(trial.visits)):
        seen, gaps = (
            np.flatnonzero((trial.arm == arm) & rows[:, visit]) for rows in (trial.seen, ~trial.seen)
        )
        pools = rng.choice(trial.change[seen, visit], (SETS, len(seen)))
        under_mcar[:, gaps, visit] = np.take_along_axis(
            pools, rng.integers(len(seen), size=(SETS, len(gaps))), 1
        )
    completers = np.where(full.seen.all(axis=1, keepdims=True), full.change, np.nan)
    versions = {
        "all_rows": full.change[None],
        "completers": completers[None],
        "imputed_mcar": under_mcar,
        "imputed_mar": under_mar[:SETS],
    }
    arms = trial.arms
    terms = [
        "Intercept",
        *contrast_names(arms),
        *(["Baseline"] if np.ptp(trial.baseline) else []),
        *(f"Slope, {arm}" for arm in arms),
    ]
    tables = {}
    for name, sets in versions.items():
        fits = [fit_trends(full if len(sets) == 1 else trial, change) for change in sets]
        if None not in fits:
            estimate, se, df = np.array(fits).swapaxes(0, 1)
            tables[name] = combine(estimate, se**2, df.mean(axis=0), confidence).frame(terms)
    shown = {name: np.full(full.change.shape, np.nan) for name in versions}
    for name, sets in versions.items():
        shown[name][:, np.isin(full.visits, trial.visits) | (len(sets) == 1)] = sets[0]
    return tables, shown
