"""The validation page's rows on filling curves. See validation.py."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import stress_theophylline
from conftest import ROOT
from trialgaps import analyse
from trialgaps.page.text import rate
from trialgaps.stats.simulation import simulate

FOLDER = os.environ.get("PK_FILES")
COLUMNS = [
    "Trials",
    "Mean-curve model chosen, %",
    "Value covered, %",
    "AUC covered, %",
    "AUC interval, ± %",
    "AUC error, %",
    "Interpolation's, %",
]
WINNONLIN = {
    "Cmax": "cmax",
    "Tmax": "tmax",
    "HL_Lambda_z": "half_life",
    "AUClast": "auc_last",
    "AUCINF_obs": "auc_inf",
}


def cells(make, trials, **parameters):
    def trial(rng):
        frame, lost = make(rng)
        return (
            stress_theophylline.judge(frame, lost, seed=int(rng.integers(2**31)), **parameters)
            if lost.any()
            else {}
        )

    run = simulate(lambda rng, n: pd.DataFrame([trial(rng) for _ in range(n)]), trials, 1, 25).dropna()
    errors = (
        f"{100 * run[c].mean() ** 0.5:.2f} ({50 * run[c].sem() / run[c].mean() ** 0.5:.2f})"
        for c in ("error", "interpolation")
    )
    chosen = f"{100 * (run.method == 'mean_curve').mean():.0f}"
    return len(run), chosen, rate(run.value), rate(run.auc), f"{50 * run.width.mean():.1f}", *errors


def synthetic():
    for make in stress_theophylline.KINDS:
        yield make.__doc__.removesuffix("."), *cells(make, 100)


def too_few():
    for make in stress_theophylline.KINDS[:5]:
        for n in (2, 3, 4):
            yield make.__doc__.removesuffix("."), n, *cells(partial(make, n=n), 100)


def studies():
    folder = Path(FOLDER)
    theoph = pd.read_csv(ROOT / "data/theoph.csv")
    return {
        "Theoph": (theoph[[*theoph.columns.drop("conc"), "conc"]], {}),
        "Indometh": (pd.read_csv(folder / "indometh.csv"), {"route": "bolus"}),
        "crossover_pk.csv": (pd.read_csv(folder / "crossover_pk.csv"), {}),
    }


def real():
    for name, (frame, parameters) in studies().items():
        after = frame.filter(regex="(?i)^n?time$").min(axis=1).to_numpy() > 0

        def make(rng, frame=frame, after=after):
            lost = rng.choice(np.flatnonzero(after), round(after.sum() / 10), replace=False)
            return frame, np.isin(np.arange(len(frame)), lost)

        yield name, *cells(make, 30 if len(frame) > 500 else 100, **parameters)


def winnonlin():
    published, files = pd.read_csv(Path(FOLDER) / "winnonlin_results.csv"), studies()
    for (name, method), theirs in published.groupby(["study", "auc_method"]):
        frame, parameters = files[name]
        subjects = analyse("theophylline", frame, auc_method=method, **parameters).details.exposure.subjects
        ours = subjects.observed.unstack(0).loc[theirs.Subject.astype(str), list(WINNONLIN.values())]
        apart = np.abs(ours.to_numpy() - theirs[list(WINNONLIN)].to_numpy())
        yield name, f"`{method}`", apart.size, f"{apart.max():.1e}"
