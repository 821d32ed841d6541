"""The tables of kernels: ours from kernels.py, and the peers from peers.R."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rscript import find_r
from timing import duration, header, measure, row
from trialgaps.arrays import Floats
from trialgaps.stats.chains import summarise


class Race(NamedTuple):
    label: str
    kernel: str  # its name in kernels.py and in peers.R
    peer: str  # {} stands for the first package's version
    packages: Sequence[str]
    sizes: Sequence[int] = (1, 10)  # at which the peer runs


class Timed(NamedTuple):
    seconds: float
    peak: float
    numbers: Floats


MMRM = "mmrm {}", ["mmrm"]
MODELS = ["nlme", "lmerTest", "survival"]  # what tests/reference/models.R loads
RACES = [
    Race("MMRM with Satterthwaite df, pbcseq", "mmrm", *MMRM),
    Race("MMRM with Kenward-Roger df, pbcseq", "mmrm_kenward_roger", *MMRM),
    Race("MMRM with a heterogeneous Toeplitz covariance, pbcseq", "mmrm_toeplitz", *MMRM),
    Race("Jackknife of four strategies, BtheB", "jackknife", "rbmi {}", ["rbmi", "mmrm"], [1]),
    Race(
        "Simulation scenario, 1,000 trials × 15 imputations",
        "scenario",
        "survival {}: `survreg.fit` with `.lm.fit`",
        ["survival"],
        [1],
    ),
    Race(
        "Censored regression, 100 analytes × 200 samples in two arms",
        "censored_arms",
        "survival {}: `survreg.fit`",
        ["survival"],
    ),
    Race(
        "Censored regression, 100 analytes × 50 subjects in a crossover",
        "censored_crossover",
        "R {}: quadrature with `nlminb`",
        ["stats"],
        [1],
    ),
    Race("Means adjusted for the hour, 15 subjects", "adjusted", "R {}: `glm.fit`", ["stats"]),
    Race("Two periods with Kenward-Roger df, 15 subjects", "two_periods", *MMRM),
    Race("One-compartment fit, Theoph", "compartment", "nlme {}", MODELS),
]


def _timed(*command: object) -> Timed:
    done = measure(*command)
    seconds, *numbers = done.printed.strip().splitlines()[-1].split(maxsplit=1)
    return Timed(float(seconds), done.peak, np.array(json.loads("".join(numbers) or "[]")))


def _ours(kernel: str, size: int, file: Path) -> Timed:
    return _timed(sys.executable, "benchmarks/kernels.py", kernel, size, file)


def _difference(ours: Floats, theirs: Floats) -> str:
    """The median relative gap, for the kind of number (a row) in which that is largest."""
    gaps = np.abs(ours - theirs.reshape(ours.shape)) / np.maximum(np.abs(ours), 1e-300)
    share = np.median(gaps, axis=1).max()
    return "under 0.01%" if share < 1e-4 else f"{100 * share:.2g}%"


def _cost(timed: Timed) -> tuple[str, str]:
    return duration(timed.seconds), f"{timed.peak:.0f}"


def _against(ours: Timed, theirs: Timed) -> tuple[str, ...]:
    return *_cost(theirs), f"{theirs.seconds / ours.seconds:,.1f}"


def _absent(packages: Sequence[str]) -> tuple[str, ...]:
    return f"not run: no R has {', '.join(packages)}", "", "", ""


def beside_peers(file: Path) -> Iterator[str]:
    yield header("Kernel", "Size", "Ours", "MB", "Peer", "Its time", "MB", "Ratio", "Gap")
    for race in RACES:
        r = find_r(*race.packages)
        for size in (1, 10):
            ours, other = _ours(race.kernel, size, file), [""] * 5
            if size in race.sizes and r:
                theirs = _timed(r[0], "benchmarks/peers.R", race.kernel, file)
                gap = _difference(ours.numbers, theirs.numbers)
                other = [race.peer.format(r[1]), *_against(ours, theirs), gap]
            elif size in race.sizes:
                other = [*_absent(race.packages), ""]
            yield row(race.label * (size == 1), f"× {size}", *_cost(ours), *other)


def beside_jags(file: Path) -> Iterator[str]:
    yield header("One effective draw", "Ours", "MB", "Peer", "Its time", "MB", "Ratio")
    r = find_r(*(packages := ["rjags", *MODELS]))
    for label, data in (("BtheB", "btheb"), ("Synthetic cirrhosis trial", "meld")):
        ours, other = _ours(f"posterior_{data}", 1, file), _absent(packages)
        ours = ours._replace(seconds=ours.seconds / ours.numbers.item())
        if r:
            theirs = _timed(r[0], "benchmarks/peers.R", "jags", file)
            draws = pd.read_csv(file).to_numpy().T
            effective = summarise(draws.reshape(len(draws), 4, -1), 0.95).ess.min()
            theirs = theirs._replace(seconds=theirs.seconds / effective)
            other = (f"rjags {r[1]}", *_against(ours, theirs))
        yield row(label, *_cost(ours), *other)


def alone(file: Path) -> Iterator[str]:
    yield header("Analysis", "CPU time", "MB")
    for kernel, size, label in (
        ("mean_curve", 1, "The mean-curve model, Theoph"),
        ("mean_curve", 10, "The same, 120 synthetic curves"),
        ("panel", 10, "1,000 analytes × 200 samples, read and analysed by every method"),
        ("panel_over_visits", 1, "The same, 92 analytes × 50 subjects × 3 visits"),
        ("hot_deck", 10, "2,000 subjects × 2 periods × 48 hours, by every method"),
    ):
        yield row(label, *_cost(_ours(kernel, size, file)))
