"""The cytokine walkthrough's simulations, under the reader's settings. Each is run once and remembered."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

from trialgaps.brief import frozen
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.report.answer import METHODS
from trialgaps.errors import InputError

NAMES = METHODS | {"censored_regression": "Censored regression"}
HEAVY, LEAST_SUBJECTS, MOST_UNSEEN, LARGEST_EFFECT = 0.6, 8, 0.85, 10


@frozen
class Simulations:
    """The settings of the simulations. One that is None keeps each simulation's usual value.

    `subjects` counts an arm of a parallel trial, or a sequence of a crossover.
    """

    trials: int | None = None
    subjects: int | None = None
    effect: float | None = None
    share_censored: float | None = None
    share_missing: float | None = paper.MISSING_SHARE
    seed: int = 1

    def __post_init__(self) -> None:
        if self.subjects is not None and self.subjects < LEAST_SUBJECTS:
            raise InputError(
                f"subjects must be at least {LEAST_SUBJECTS}, not {self.subjects}: a smaller trial leaves too"
                " few measured results to fit."
            )
        if self.effect is not None and not abs(self.effect) <= LARGEST_EFFECT:
            raise InputError(
                f"effect must be between -{LARGEST_EFFECT} and {LARGEST_EFFECT}, not {self.effect:g}: a"
                " larger one leaves an arm wholly below the limit."
            )
        if not self.heavy >= 0.01:
            raise InputError(f"share_censored must be at least 0.01, not {self.heavy:g}.")
        if self.heavy + self.missing > MOST_UNSEEN + 1e-9:
            raise InputError(
                f"share_censored ({self.heavy:g}) and share_missing ({self.missing:g}) must add up to at most"
                f" {MOST_UNSEEN}, or too few measured results are left to fit."
            )

    @property
    def heavy(self) -> float:
        """The share censored at which the methods are put under strain."""
        return HEAVY if self.share_censored is None else self.share_censored

    @property
    def missing(self) -> float:
        return paper.MISSING_SHARE if self.share_missing is None else self.share_missing

    @property
    def changes(self) -> list[str]:
        """In words, each setting that departs from the design that was fitted to the paper's tables."""
        changes = []
        if self.subjects is not None:
            changes.append(f"{self.subjects} subjects an arm")
        if self.effect is not None:
            changes.append(f"a true effect of {self.effect:g}".replace("-", "−"))
        if self.share_censored is not None:
            changes.append(f"{100 * self.share_censored:g}% censored")
        if self.missing != paper.MISSING_SHARE:
            changes.append(f"{100 * self.missing:g}% missing")
        return changes

    def usual(self) -> "Simulations":
        """The same number of trials and seed, with nothing else changed."""
        return Simulations(self.trials, seed=self.seed)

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
        run = _scenario(design, size, self.missing, effect, share, methods, trials, self.seed)
        return run.assign(design=design, per_arm=size, effect=effect, share=share, trials=trials)


def _design(name: str, size: int, missing: float) -> paper.Design:
    if name == "parallel":
        return partial(paper.parallel_trials, size=size, missing=missing)
    if name == "crossover":
        return partial(paper.crossover_trials, subjects=2 * size, missing=missing)
    return partial(paper.spread_trials, size=size, ratio=1.5 if name == "unequal" else 1, missing=missing)


@lru_cache
def _scenario(
    design: str,
    size: int,
    missing: float,
    effect: float,
    share: float,
    methods: tuple[str, ...],
    trials: int,
    seed: int,
) -> pd.DataFrame:
    return paper.scenario(_design(design, size, missing), effect, share, methods, trials, seed)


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
