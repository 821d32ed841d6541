"""Checked designs: who was measured, when, and what was seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Curves:
    """Concentrations after a single dose: one entry per planned sample, sorted by subject then time."""

    labels: tuple[str, ...]
    subject: Integers  # positions in labels
    time: Floats
    value: Floats  # NaN in a gap
    dose: Floats
    limit: Floats  # for a gap known to lie below a limit of quantification, that limit; otherwise infinity
    truth: Floats  # for a gap made by deleting a value, that value; otherwise NaN
    split: float  # subset 1 ends and subset 2 starts here
    quadratic_until: float  # subset 3 ends here

    @cached_property
    def observed(self) -> Flags:
        return ~np.isnan(self.value)

    @property
    def censored(self) -> Flags:
        return np.isfinite(self.limit)

    @property
    def deleted(self) -> Flags:
        return ~np.isnan(self.truth)

    @property
    def series(self) -> list[slice]:
        """Each subject's entries."""
        ends = np.searchsorted(self.subject, np.arange(len(self.labels) + 1))
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def without(self, entries: Flags | Integers) -> "Curves":
        """These curves with some values deleted, and remembered in `truth`."""
        value, truth = self.value.copy(), self.truth.copy()
        truth[entries] = np.where(self.observed, value, truth)[entries]
        value[entries] = np.nan
        return replace(self, value=value, truth=truth)
