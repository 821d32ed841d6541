"""Checked concentration curves: who was sampled, when, and what was seen."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen


@frozen
class Groups:
    """The subject, the treatment group and the study period that each concentration curve belongs to.

    Each array has one entry for each curve.
    """

    labels: tuple[str, ...]  # the reference first; one empty label if the curves are not grouped
    group: Integers
    person: Integers
    period: Integers  # all zero if no period is allowed for

    def paired(self, group: int) -> bool:
        """Whether this group is compared with the reference within subjects: most of the smaller had both."""
        own, reference = (set(self.person[self.group == k]) for k in (group, 0))
        return len(own & reference) > min(len(own), len(reference)) / 2


@frozen
class Curves:
    """Drug concentrations over time after a dose, with one entry for each planned sample.

    The dose is at time 0, and the entries are sorted by curve and then time. A `subject` here is one curve.
    Where a person has several, `grouping` says which are theirs.
    """

    labels: tuple[str, ...]
    subject: Integers  # positions in labels
    time: Floats
    value: Floats  # NaN in a gap
    dose: Floats
    limit: Floats  # for a gap known to lie below a limit of quantification, that limit; otherwise infinity
    truth: Floats  # for a gap made by deleting a value, that value; otherwise NaN
    split: float  # subset 1 ends and subset 2 starts here
    quadratic_until: float  # subset 3 ends here
    planned: Floats | None = None  # each entry's planned time, if the file gives it
    grouping: Groups | None = None
    given: tuple[str, ...] = ()  # each curve's route: oral, bolus or infusion
    log_down: bool = False  # whether the area under a fall is by logarithmic trapezoids
    repeated: Flags | None = None  # the curves that follow earlier doses, and so do not start from zero
    until: Floats | None = None  # each curve's dosing interval, if known: its area ends there

    @property
    def groups(self) -> Groups:
        none = np.zeros(len(self.labels), dtype=int)
        return self.grouping or Groups(("",), none, np.arange(len(none)), none)

    @property
    def group(self) -> Integers:
        """Each entry's group."""
        return self.groups.group[self.subject]

    @property
    def routes(self) -> tuple[str, ...]:
        return self.given or ("oral",) * len(self.labels)

    @property
    def single_oral_dose(self) -> bool:
        return set(self.routes) == {"oral"} and not self.steady.any()

    @property
    def steady(self) -> Flags:
        return np.zeros(len(self.labels), dtype=bool) if self.repeated is None else self.repeated

    @property
    def nominal(self) -> Floats:
        return self.time if self.planned is None else self.planned

    @property
    def dosed(self) -> Flags:
        """The samples after the dose. One planned for time 0 is from before it, whatever the clock said."""
        return (self.nominal > 0) & (self.time > 0)

    @cached_property
    def observed(self) -> Flags:
        return ~np.isnan(self.value)

    @property
    def whole(self) -> bool:
        """Whether there is no gap."""
        return bool(self.observed.all())

    @property
    def censored(self) -> Flags:
        return np.isfinite(self.limit)

    @property
    def known(self) -> Flags:
        """The samples with a result, measured or below a limit."""
        return self.observed | self.censored

    @property
    def positive(self) -> Flags:
        """The measured samples after the dose that are above zero."""
        return self.dosed & (self.value > 0)

    @property
    def deleted(self) -> Flags:
        return ~np.isnan(self.truth)

    @property
    def series(self) -> list[slice]:
        """Each subject's entries."""
        ends = np.searchsorted(self.subject, np.arange(len(self.labels) + 1))
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def extrapolated(self) -> Flags:
        """The gaps before a subject's first measured sample or after its last."""
        outside = np.zeros(len(self.value), dtype=bool)
        for own in self.series:
            seen = self.observed[own]
            outside[own] = (seen.cumsum() == 0) | (seen[::-1].cumsum()[::-1] == 0)
        return outside

    def per_curve(self, entries: Flags | Integers) -> Integers:
        """How many of these entries each curve has."""
        return np.bincount(self.subject[entries], minlength=len(self.labels))

    def without(self, entries: Flags | Integers) -> "Curves":
        """These curves with some values deleted, and remembered in `truth`."""
        value, truth = self.value.copy(), self.truth.copy()
        truth[entries] = np.where(self.observed, value, truth)[entries]
        value[entries] = np.nan
        return replace(self, value=value, truth=truth)
