"""A checked panel of assay results: which were measured, and which lie beyond a limit."""

from dataclasses import replace

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen


@frozen
class Panel:
    """Assay results, some known only to lie beyond a limit, with a row for each substance measured (analyte)
    and a column for each sample.

    They are on the analysis scale. A batch of simulated trials is a panel too.
    A result lies between `low` and `high`: they are equal if it was measured, one is infinite if it is
    censored, and both are if it is missing.
    """

    analytes: tuple[str, ...]
    arms: tuple[str, ...]  # the reference first
    low: Floats
    high: Floats
    x: Floats  # (analytes, samples, terms): an intercept, each arm but the reference, then covariates
    arm: Integers  # -1 where an analyte has fewer samples than the longest, or a sample is set aside
    subject: Integers | None = None  # None unless subjects were sampled more than once
    log: bool = False
    visit: Integers | None = None  # positions in `visits`; None if there is only one
    visits: tuple[str, ...] = ("",)  # a crossover's periods are not visits, but terms of `x`
    before: int = 0  # how many of the visits come before treatment

    @property
    def when(self) -> Integers:
        return np.zeros_like(self.arm) if self.visit is None else self.visit

    @property
    def crossover(self) -> bool:
        """Whether some subject was sampled in several arms."""
        if self.subject is None:
            return False
        used = self.present & (self.when >= self.before)
        who = (self.subject + self.subject.size * np.arange(len(used))[:, None])[used]
        return len(np.unique(who * len(self.arms) + self.arm[used])) > len(np.unique(who))

    @property
    def present(self) -> Flags:
        """The samples that are neither padding nor set aside."""
        return self.arm >= 0

    @property
    def measured(self) -> Flags:
        return self.low == self.high

    @property
    def below(self) -> Flags:
        return np.isinf(self.low) & np.isfinite(self.high)

    @property
    def above(self) -> Flags:
        return np.isfinite(self.low) & np.isinf(self.high)

    @property
    def missing(self) -> Flags:
        return np.isinf(self.low) & np.isinf(self.high) & self.present

    @property
    def censored(self) -> Flags:
        return self.below | self.above

    @property
    def obtained(self) -> Flags:
        """The samples that have a result, measured or censored."""
        return self.present & ~self.missing

    def at(self, visit: int) -> "Panel":
        """The panel with the samples of all other visits set aside."""
        return self.only(self.present & (self.when == visit))

    def copies(self, sets: int) -> Floats:
        """The measured results, with NaN for the rest, once for each set that is to be completed."""
        return np.tile(np.where(self.measured, self.low, np.nan), (sets, 1, 1))

    def per_arm(self, flags: Flags) -> Integers:
        """Counts, as (analytes, arms)."""
        return np.stack([(flags & (self.arm == k)).sum(axis=1) for k in range(len(self.arms))], axis=1)

    def per_cell(self, flags: Flags) -> Integers:
        """Counts, as (analytes, arms, visits)."""
        return np.stack([self.per_arm(flags & (self.when == j)) for j in range(len(self.visits))], axis=2)

    def take(self, analytes: Integers) -> "Panel":
        names = ("low", "high", "x", "arm", "subject", "visit")
        parts = {name: own[analytes] for name in names if (own := getattr(self, name)) is not None}
        return replace(self, analytes=tuple(self.analytes[i] for i in analytes), **parts)

    def only(self, samples: Flags) -> "Panel":
        """The panel with all other samples set aside."""
        low, high = np.where(samples, self.low, -np.inf), np.where(samples, self.high, np.inf)
        return replace(self, low=low, high=high, arm=np.where(samples, self.arm, -1))
