"""The cytokine walkthrough's simulations, under the reader's settings. Each is run once and remembered."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

from trialgaps.brief import frozen
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.settings import Settings
from trialgaps.cytokine.report.answer import METHODS

NAMES = METHODS | {"censored_regression": "Censored regression"}


@frozen
class Simulations(Settings):
    """The settings of the simulations. One that is None keeps each simulation's usual value."""

    def parallel(self, shares: tuple[float, ...] = ()) -> pd.DataFrame:
        """Every method in Table 1's design, under heavy censoring or else at each of `shares`."""
        effects = (0, 5) if self.effect is None else (self.effect,)
        size = self.subjects or 15
        return pd.concat(
            self._run("parallel", size, effect, share, tuple(NAMES), 1000)
            for effect in effects
            for share in shares or (self.heavy,)
        )

    def sweep(self) -> pd.DataFrame:
        """The parallel design at four shares censored, the last of them the heavy one."""
        return self.parallel(tuple(self.heavy * step / 4 for step in (1, 2, 3, 4)))

    def crossover(self, light: bool = False) -> pd.DataFrame:
        """Table 2's design under heavy censoring, at both readings of its size; or under light censoring."""
        sizes = (16, 8) if self.subjects is None else (self.subjects,)
        effect = 2 if self.effect is None else self.effect
        methods = ("proposed", "proper", "censored_regression")
        if light:
            return self._run("crossover", sizes[0], effect, self.heavy / 6, methods, 400)
        return pd.concat(self._run("crossover", size, effect, self.heavy, methods, 400) for size in sizes)

    def spread(self) -> pd.DataFrame:
        """No true effect: a large trial whose arms differ in SD, then a small one whose arms do not."""
        share = 0.5 if self.share_censored is None else self.share_censored
        methods = ("existing", "proposed", "proper", "censored_regression")
        return pd.concat(
            self._run(design, self.subjects or size, 0, share, methods, 1000)
            for design, size in (("unequal", 100), ("equal", 15))
        )

    def table(self, number: int) -> pd.DataFrame:
        """The paper's Table 1 or 2, a row for each cell. Under changed settings, none has a printed value."""
        return _table(self, number).copy()

    def _run(
        self, design: str, size: int, effect: float, share: float, methods: tuple[str, ...], usual: int
    ) -> pd.DataFrame:
        trials = self.trials or usual
        run = _scenario(_design(design, size, self.missing), effect, share, methods, trials, self.seed)
        return run.assign(design=design, per_arm=size, effect=effect, share=share, trials=trials)


_scenario = lru_cache(paper.scenario)


@lru_cache
def _design(name: str, size: int, missing: float) -> paper.Design:
    """The same function each time, so that `_scenario` knows it again."""
    if name == "parallel":
        return partial(paper.parallel_trials, size=size, missing=missing)
    if name == "crossover":
        return partial(paper.crossover_trials, subjects=2 * size, missing=missing)
    return partial(paper.spread_trials, size=size, ratio=1.5 if name == "unequal" else 1, missing=missing)


@lru_cache
def _table(settings: Simulations, number: int) -> pd.DataFrame:
    name, size = ("parallel", 15) if number == 1 else ("crossover", 16)
    rows = paper.printed_table(number)
    if settings.effect is not None:  # one effect, at the shares that were printed for the middle one
        rows = rows[rows.beta_trt == np.median(rows.beta_trt.unique())].assign(beta_trt=settings.effect)
    if settings.share_censored is not None:
        rows = rows.assign(censor_pct=100 * settings.share_censored)
    if settings.changes:
        rows = rows.drop_duplicates(["beta_trt", "censor_pct", "method"])
        rows = rows.assign(**dict.fromkeys(paper.CRITERIA, np.nan))
    design = _design(name, settings.subjects or size, settings.missing)
    trials = settings.trials or 1000
    return paper.rerun(number, trials, settings.seed, design=design, scenarios=rows).assign(trials=trials)
