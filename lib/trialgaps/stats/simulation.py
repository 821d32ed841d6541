"""The one simulation loop, the scoring of its trials, and the printed tables that they are held against."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

from trialgaps.bundle import ROOT
from trialgaps.errors import InputError
from trialgaps.stats.counting import counted

Rows = Iterable[object]  # each a mapping from column to value, or a tuple


def simulate(
    run: Callable[[np.random.Generator, int], pd.DataFrame], trials: int, seed: int, chunk: int = 250
) -> pd.DataFrame:
    """Stack `run(rng, n)` over chunks of `n` trials. Each has its own seed, so workers change no number.

    Chunks run on the Dask scheduler at TRIALGAPS_SCHEDULER if that is set, or else in TRIALGAPS_JOBS local
    processes, or else as `joblib.parallel_config` says.
    """
    sizes = [min(chunk, trials - done) for done in range(0, trials, chunk)]
    streams = zip(counted(sizes), np.random.default_rng(seed).spawn(len(sizes)), strict=True)
    tasks = (delayed(run)(rng, size) for size, rng in streams)
    with ExitStack() as stack:
        if address := os.environ.get("TRIALGAPS_SCHEDULER"):
            try:
                from distributed import Client
            except ImportError:
                raise InputError("TRIALGAPS_SCHEDULER needs Dask: pip install '.[dask]'") from None
            stack.enter_context(Client(address))
            stack.enter_context(parallel_config("dask", n_jobs=-1))
        elif jobs := os.environ.get("TRIALGAPS_JOBS"):
            if not jobs.isdecimal() or not int(jobs):
                raise InputError(f"TRIALGAPS_JOBS must be 1 or more, not {jobs!r}.")
            stack.enter_context(parallel_config(n_jobs=int(jobs)))
        return pd.concat(Parallel()(tasks), ignore_index=True)


def trial_by_trial(
    trial: Callable[[np.random.Generator], Rows], trials: int, seed: int, chunk: int = 50
) -> pd.DataFrame:
    """The same for a function that runs one trial, and gives its rows."""
    return simulate(
        lambda rng, n: pd.DataFrame(row for _ in range(n) for row in trial(rng)), trials, seed, chunk
    )


def scored(runs: pd.DataFrame, truth: float) -> pd.DataFrame:
    """`runs` with each estimate's error, and whether its interval rejects zero and covers the truth."""
    return runs.assign(
        error=runs.estimate - truth,
        rejects=(runs.lower > 0) | (runs.upper < 0),
        covers=(runs.lower <= truth) & (truth <= runs.upper),
    )


def numbered(subjects: int) -> tuple[str, ...]:
    """Labels for the subjects of a synthetic trial, from 1."""
    return tuple(str(i + 1) for i in range(subjects))


def published(paper: str, table: str, text: bool = False) -> pd.DataFrame:
    """A paper's printed table; as `text`, it keeps the printed digits."""
    return pd.read_csv(ROOT / "data/published" / paper / f"{table}.csv", dtype=str if text else None)
