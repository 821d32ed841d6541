"""The one simulation loop, and the printed tables that its results are held against."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from trialgaps.bundle import ROOT


def simulate(
    run: Callable[[np.random.Generator, int], pd.DataFrame], trials: int, seed: int, chunk: int = 250
) -> pd.DataFrame:
    """Stack `run(rng, n)` over chunks of `n` trials.

    Each chunk has its own seed, so `joblib.parallel_config` can spread them without changing a number.
    """
    sizes = [min(chunk, trials - done) for done in range(0, trials, chunk)]
    generators = np.random.default_rng(seed).spawn(len(sizes))
    return pd.concat(Parallel()(map(delayed(run), generators, sizes)), ignore_index=True)


def published(paper: str, table: str, text: bool = False) -> pd.DataFrame:
    """A paper's printed table; as `text`, it keeps the printed digits."""
    return pd.read_csv(ROOT / "data/published" / paper / f"{table}.csv", dtype=str if text else None)
