"""The workloads that bench.py times. Each takes a size factor, and gives a function to time and its data.

Run as `kernels.py NAME SIZE FILE`, it writes the data to FILE and prints the function's CPU seconds.
All data are synthetic, or bundled data repeated.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps import analyse
from trialgaps.designs import STRATEGIES, Periods, Visits
from trialgaps.impute.periods import analyse_periods
from trialgaps.impute.reference import Imputer, conditional_means
from trialgaps.models.chains import summarise
from trialgaps.models.compartment import fit_compartment
from trialgaps.models.mmrm import fit_mmrm
from trialgaps.models.selection_fit import fit_posterior
from trialgaps.models.splitplot import Scale, fit_periods, interactions
from trialgaps.papers import cytokine, gabapentin, theophylline
from trialgaps.parameters import load_study

Workload = tuple[Callable[[], object], pd.DataFrame]
RNG = np.random.default_rng(1)


def visits(name: str, size: int) -> tuple[Visits, pd.DataFrame]:
    one = load_study("cirrhosis", data=name).trial
    rows = np.tile(np.arange(len(one.arm)), size)
    parts = {field: getattr(one, field)[rows] for field in ("arm", "baseline", "change", "covariates")}
    trial = replace(one, subjects=tuple(map(str, range(len(rows)))), **parts)
    return trial, long(trial)


def long(trial: Visits) -> pd.DataFrame:
    who, visit = np.indices(trial.change.shape).reshape(2, -1)
    design = {"id": who, "arm": trial.arm[who], "visit": visit + 1, "baseline": trial.baseline[who]}
    return pd.DataFrame(design | {"change": trial.change.ravel()})


def scenario(size: int) -> Workload:
    panel = cytokine.parallel_trials(RNG, 1000 * size, 2.5, 0.29)
    frame = pd.DataFrame(panel.x[..., 1:].reshape(-1, 3), columns=["treated", "x", "binary"])
    frame = frame.assign(trial=frame.index // 30, low=panel.low.ravel(), high=panel.high.ravel())
    return (
        partial(cytokine.scenario, cytokine.parallel_trials, 2.5, 0.29, ["proposed"], 1000 * size, 1),
        frame,
    )


def mmrm(size: int) -> Workload:
    trial, frame = visits("pbcseq", size)
    return lambda: fit_mmrm(trial).estimates(contrasts=True), frame


def jackknife(size: int) -> Workload:
    trial, frame = visits("btheb", size)
    plans = {name: np.full(len(trial.arm), i) for i, name in enumerate(STRATEGIES)}
    return lambda: conditional_means(trial, Imputer(trial, fit_mmrm(trial), plans), 0.95), frame


def posterior(name: str, size: int) -> Workload:
    trial, frame = visits(name, size)
    summarise(RNG.random((1, 2, 100)), 0.9)  # import arviz-stats outside the timing
    return lambda: float(fit_posterior(trial, "visit", 1000, 0.95, 1).summary.ess.min()), frame


def period_means(size: int) -> pd.DataFrame:
    trials = [gabapentin.synthetic_trial(RNG, 0.7) for _ in range(size)]
    y = np.concatenate([Scale.of(trial)(trial.value) for trial in trials])
    who, period = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame(
        {"subject": who, "arm": np.tile(trials[0].arm, size)[who], "period": period, "y": y.ravel()}
    )


def kenward_roger(size: int) -> Workload:
    frame = period_means(size)
    arm, y = frame.arm.to_numpy()[::2], frame.y.to_numpy().reshape(-1, 2)
    return lambda: interactions(fit_periods(arm, y)), frame


def statsmodels_mixed(size: int) -> Workload:
    from statsmodels.formula.api import mixedlm

    frame = period_means(size).dropna()
    return lambda: mixedlm("y ~ arm * period", frame, groups="subject").fit(), frame


def compartment(size: int) -> Workload:
    curves = theophylline.bundled_curves("theoph")
    if size > 1:
        curves = theophylline.simulate_curves(fit_compartment(curves), RNG, 12 * size)
    frame = pd.DataFrame(
        {"subject": curves.subject, "time": curves.time, "dose": curves.dose, "conc": curves.value}
    )
    return partial(fit_compartment, curves), frame


def _every_method(frame: pd.DataFrame) -> pd.DataFrame:
    """From the frame to results.csv's rows, reading included."""
    return analyse("cytokine", frame, lloq=0.67, covariates="age").results


def panel(size: int) -> Workload:
    """100 analytes x 200 samples, a third censored."""
    arm = np.arange(200) % 2
    y = RNG.normal(0.3 * arm[:, None] * (np.arange(100 * size) % 10 == 0))
    frame = pd.DataFrame(np.exp(y).round(3)).add_prefix("A").assign(arm=arm, age=RNG.integers(20, 80, 200))
    return partial(_every_method, frame), frame


def panel_over_visits(size: int) -> Workload:
    """92 analytes x 50 subjects x a baseline and two visits, from none to two thirds censored."""
    who, visit = np.divmod(np.arange(150), 3)
    level = np.linspace(-0.85, 2.5, 92 * size)
    y = level + RNG.normal(0, 0.75, (50, len(level)))[who] + RNG.normal(0, 0.65, (150, len(level)))
    design = {"subject": who, "arm": who % 2, "week": 4 * visit, "age": RNG.integers(20, 80, 50)[who]}
    frame = pd.DataFrame(np.exp(y).round(3)).add_prefix("A").assign(**design)
    return partial(_every_method, frame), frame


def hot_deck(size: int) -> Workload:
    """200 subjects x 2 periods x 48 hours, half of the series stopping early, with outliers deleted."""
    shape = (200 * size, 2, 48)
    stop = np.where(RNG.random(shape[:2]) < 0.5, 48, RNG.integers(48, size=shape[:2]))
    value = np.where(np.arange(48) < stop[..., None], RNG.gamma(8, size=shape), np.nan)
    auxiliary, arm = np.where(RNG.random(shape) < 0.3, np.nan, RNG.random(shape)), np.arange(shape[0]) % 2
    trial = Periods(
        tuple(map(str, range(shape[0]))), ("A", "B"), ("0", "1"), np.arange(48.0), arm, value, auxiliary
    )
    who, period, hour = np.indices(shape).reshape(3, -1)
    design = {"id": who, "arm": arm[who], "period": period, "hour": hour}
    frame = pd.DataFrame(design | {"value": value.ravel().round(3), "aux": auxiliary.ravel().round(3)})
    return partial(analyse_periods, trial, 3, 4.0, 0.95, RNG), frame


KERNELS: dict[str, Callable[[int], Workload]] = {
    f.__name__: f
    for f in (
        scenario,
        mmrm,
        jackknife,
        kenward_roger,
        statsmodels_mixed,
        compartment,
        panel,
        panel_over_visits,
        hot_deck,
    )
}
KERNELS |= {f"posterior_{name}": partial(posterior, name) for name in ("btheb", "meld")}

if __name__ == "__main__":
    run, data = KERNELS[sys.argv[1]](int(sys.argv[2]))
    data.to_csv(Path(sys.argv[3]), index=False)
    seconds: list[float] = []
    while len(seconds) < 6 and sum(seconds[:1]) < 2:  # a quick kernel is timed warm, five times
        start = time.process_time()
        result = run()
        seconds.append(time.process_time() - start)
    print(np.median(seconds[1:] or seconds) / (result if isinstance(result, float) else 1))
