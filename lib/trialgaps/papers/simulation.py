"""The one simulation loop."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed


def simulate(
    run: Callable[[np.random.Generator, int], pd.DataFrame], trials: int, seed: int, chunk: int = 250
) -> pd.DataFrame:
    """Stack `run(rng, n)` over chunks of `n` trials.

    Each chunk has its own seed, so `joblib.parallel_config` can spread them without changing a number.
    """
    sizes = [min(chunk, trials - done) for done in range(0, trials, chunk)]
    generators = np.random.default_rng(seed).spawn(len(sizes))
    return pd.concat(Parallel()(map(delayed(run), generators, sizes)), ignore_index=True)
