"""The workloads that are timed. Each takes a size factor, and gives a function to time and its data.

Run as `kernels.py NAME SIZE FILE`, it writes the data to FILE and prints the function's CPU seconds. If the
function returns an array, with a row for each kind of number, that follows, to be held against the peer's.
All data are synthetic, or bundled data repeated.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps import analyse
from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.reference import Imputer, conditional_means
from trialgaps.cirrhosis.model.selection_posterior import fit_posterior
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.lesson import paper as cytokine
from trialgaps.cytokine.model.panel import fit_panel
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.lesson import paper as gabapentin
from trialgaps.gabapentin.model.methods import analyse_periods
from trialgaps.gabapentin.model.rhythm import adjusted_means
from trialgaps.gabapentin.model.splitplot import Scale, fit_periods, interactions
from trialgaps.stats.chains import summarise
from trialgaps.study import load_study
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson import paper as theophylline
from trialgaps.theophylline.model.compartment import fit_compartment
from trialgaps.theophylline.model.mean_curve import fit_mean_curve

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
    """The mean estimate and width. Ours simulates the trials too, and the peer is given the first 1,000."""
    panel = cytokine.parallel_trials(np.random.default_rng(1).spawn(1)[0], 1000, 2.5, 0.29)
    frame = pd.DataFrame(panel.x[..., 1:].reshape(-1, 3), columns=["treated", "x", "binary"])
    frame = frame.assign(trial=frame.index // 30, low=panel.low.ravel(), high=panel.high.ravel())

    def run() -> Floats:
        found = cytokine.scenario(cytokine.parallel_trials, 2.5, 0.29, ["proposed"], 1000 * size, 1)
        return np.array([found.bias + 2.5, found.ci_width])

    return run, frame


def mmrm(size: int, covariance: str = "us", inference: str = "satterthwaite") -> Workload:
    trial, frame = visits("pbcseq", size)

    def run() -> Floats:
        fit = fit_mmrm(trial, covariance=[covariance], inference=inference)
        return np.array(fit.estimates(contrasts=True))[..., 0]

    return run, frame


def jackknife(size: int) -> Workload:
    trial, frame = visits("btheb", size)
    plans = {name: np.full(len(trial.arm), i) for i, name in enumerate(STRATEGIES)}

    def run() -> Floats:
        found = conditional_means(trial, Imputer(trial, fit_mmrm(trial), plans), 0.95).values()
        return np.hstack([[own.estimate.ravel(), own.se.ravel()] for own in found])

    return run, frame


def posterior(name: str, size: int) -> Workload:
    """The least effective sample size."""
    trial, frame = visits(name, size)
    summarise(RNG.random((1, 2, 100)), 0.9)  # import arviz-stats outside the timing
    return lambda: np.array([[fit_posterior(trial, "visit", 1000, 0.95, 1).summary.ess.min()]]), frame


def censored(size: int, crossover: bool) -> Workload:
    """100 analytes, a third censored: 200 subjects with a covariate, or 50 who have both arms in turn."""
    if crossover:
        subject, covariate = np.divmod(np.arange(100 * size), 2)
        arm = (subject + covariate) % 2
    else:
        subject = np.arange(200 * size)
        arm, covariate = subject % 2, RNG.integers(20, 80, len(subject))
    y = 0.3 * arm + RNG.normal(0, 0.75, (100, subject.max() + 1))[:, subject]
    y += RNG.normal(0, 0.65, y.shape)
    low, high = np.where(y < -0.3, -np.inf, y), np.maximum(y, -0.3)
    x = np.tile(np.column_stack([np.ones(len(arm)), arm, covariate]), (100, 1, 1))
    arms, subjects = (np.tile(own, (100, 1)) for own in (arm, subject))
    data = Panel(("",) * 100, ("A", "B"), low, high, x, arms, subjects if crossover else None)
    columns = {"analyte": np.indices(y.shape)[0], "subject": subjects, "arm": arms, "covariate": x[..., 2]}

    def run() -> Floats:
        found = fit_panel(data)
        return (found.fit.contrasts(found.rows(np.array([[[-1.0], [1.0]]])))[:2] * found.scale)[..., 0]

    return run, pd.DataFrame({k: v.ravel() for k, v in (columns | {"low": low, "high": high}).items()})


def _series(size: int) -> tuple[Periods, pd.DataFrame]:
    """15 subjects x 2 periods x 24 hours, with the gabapentin paper's gaps."""
    trials = [gabapentin.synthetic_trial(RNG, 0.7) for _ in range(size)]
    arm, value = np.tile(trials[0].arm, size), np.concatenate([one.value for one in trials])
    trial = replace(
        trials[0], subjects=tuple(map(str, range(len(arm)))), arm=arm, value=value, auxiliary=value
    )
    who, period, hour = np.indices(trial.value.shape).reshape(3, -1)
    design = {"id": who, "arm": trial.arm[who], "period": period, "hour": hour}
    return trial, pd.DataFrame(design | {"value": trial.value.ravel()})


def adjusted(size: int) -> Workload:
    """With no pull towards the wider rhythm, so that it is the peer's Poisson regression."""
    trial, frame = _series(size)

    def run() -> Floats:
        means = adjusted_means(trial, np.ones((1, len(trial.arm))), pull=0)[0][0]
        in_order = means[np.argsort(trial.arm, kind="stable")].T
        return in_order[~np.isnan(in_order)][None]

    return run, frame


def two_periods(size: int) -> Workload:
    trial = _series(size)[0]
    y = Scale.of(trial)(trial.value)
    who, period = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({"subject": who, "arm": trial.arm[who], "period": period, "y": y.ravel()})
    return lambda: np.array(interactions(fit_periods(trial.arm, y))), frame


def _curves(size: int) -> tuple[Curves, pd.DataFrame]:
    curves = theophylline.bundled_curves("theoph")
    if size > 1:
        curves = theophylline.simulate_curves(fit_compartment(curves), RNG, 12 * size)
    frame = pd.DataFrame(
        {"subject": curves.subject, "time": curves.time, "dose": curves.dose, "conc": curves.value}
    )
    return curves, frame


def compartment(size: int) -> Workload:
    """Ours fits from two starts, and the peer from one."""
    curves, frame = _curves(size)
    return lambda: fit_compartment(curves).fixed[None], frame


def mean_curve(size: int) -> Workload:
    curves, frame = _curves(size)
    return partial(fit_mean_curve, curves), frame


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
    "mmrm": mmrm,
    "mmrm_kenward_roger": partial(mmrm, inference="kenward_roger"),
    "mmrm_toeplitz": partial(mmrm, covariance="toeph"),
    "jackknife": jackknife,
    "posterior_btheb": partial(posterior, "btheb"),
    "posterior_meld": partial(posterior, "meld"),
    "scenario": scenario,
    "censored_arms": partial(censored, crossover=False),
    "censored_crossover": partial(censored, crossover=True),
    "panel": panel,
    "panel_over_visits": panel_over_visits,
    "adjusted": adjusted,
    "two_periods": two_periods,
    "hot_deck": hot_deck,
    "compartment": compartment,
    "mean_curve": mean_curve,
}

if __name__ == "__main__":
    run, data = KERNELS[sys.argv[1]](int(sys.argv[2]))
    data.to_csv(Path(sys.argv[3]), index=False)
    seconds: list[float] = []
    # The first run only warms up, unless it is slow.
    while len(seconds) < 6 and sum(seconds[:1]) < 5 and sum(seconds[1:]) < 3:
        start = time.process_time()
        result = run()
        seconds.append(time.process_time() - start)
    numbers = result.tolist() if isinstance(result, np.ndarray) else []
    print(np.median(seconds[1:] or seconds), json.dumps(numbers))
