"""A checked trial with dropout: who was seen at which visit, and their changes from baseline."""

from dataclasses import replace

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen

STRATEGIES = {  # what happens after dropout
    "mar": "Missing at random",
    "j2r": "Jump to reference",
    "cr": "Copy reference",
    "cir": "Copy increments in reference",
}


@frozen
class Visits:
    """A trial's changes from baseline, with a row for each subject, a column for each visit, and NaN where
    the subject was not seen.
    """

    subjects: tuple[str, ...]
    arms: tuple[str, ...]  # the reference first
    visits: tuple[str, ...]  # after baseline, in time order
    times: Floats
    arm: Integers
    baseline: Floats  # on the analysis scale
    change: Floats
    covariates: Floats  # (subjects, terms)
    log: bool = False
    primary: str = ""  # the visit that the answer is for, if it is not the last
    from_baseline: bool = True  # false if there is no baseline, so that `change` holds the values themselves
    main: tuple[int, ...] = ()  # the main effects: 0 is the baseline, and the covariates' terms follow
    # The first visit that each subject's intercurrent event affects, or the number of visits if none does.
    events: Integers | None = None

    @property
    def focus(self) -> int:
        """The position of the visit that the answer is for."""
        return self.visits.index(self.primary) if self.primary in self.visits else len(self.visits) - 1

    @property
    def active(self) -> range:
        """The positions of the arms that are compared with the reference."""
        return range(1, len(self.arms))

    @property
    def supported(self) -> Flags:
        """The visits at which every arm's mean and every slope can be estimated, with a residual to spare."""
        return estimable(self.x[:, ~self.shared], self.seen)

    @property
    def too_thin(self) -> Flags:
        """The visits whose values a regression on the terms and all earlier visits would fit exactly.

        The likelihood of an unstructured covariance then has no maximum.
        """
        return self.seen.sum(axis=0) <= (~self.shared).sum() + np.arange(len(self.visits))

    @property
    def seen(self) -> Flags:
        return ~np.isnan(self.change)

    @property
    def stayed(self) -> Integers:
        """How many visits each subject stayed for: up to and including the last one seen."""
        return (self.seen * np.arange(1, len(self.visits) + 1)).max(axis=1)

    @property
    def dropped(self) -> Flags:
        """The visits after each subject's last."""
        return np.arange(len(self.visits)) >= self.stayed[:, None]

    @property
    def skipped(self) -> Flags:
        """The visits that were missed by someone who came back."""
        return ~self.seen & ~self.dropped

    @property
    def rarely_attended(self) -> Flags:
        """The visits that were skipped by over three quarters of those still in the trial."""
        return self.skipped.sum(axis=0) > 0.75 * (~self.dropped).sum(axis=0)

    @property
    def after_event(self) -> Flags:
        """The visits that a strategy applies to. With no events given, those are the ones after dropout."""
        return self.dropped if self.events is None else np.arange(len(self.visits)) >= self.events[:, None]

    @property
    def lost(self) -> Flags:
        """The values not seen after dropout or after an event, which a tipping point shifts."""
        return self.dropped | (self.after_event & ~self.seen)

    @property
    def spread(self) -> float:
        """The SD of the changes seen at the primary visit."""
        return float(np.nanstd(self.change[:, self.focus], ddof=1))

    @property
    def terms(self) -> Floats:
        """The baseline and the covariates."""
        return np.column_stack([self.baseline, self.covariates])

    @property
    def varying(self) -> Flags:
        """The terms that differ between subjects."""
        return np.ptp(self.terms, axis=0) > 0

    @property
    def x(self) -> Floats:
        """Each visit's predictors: one column per arm, then the terms that vary, centred and scaled."""
        terms = self.terms[:, self.varying]
        return np.column_stack(
            [np.eye(len(self.arms))[self.arm], (terms - terms.mean(axis=0)) / terms.std(axis=0, ddof=1)]
        )

    @property
    def shared(self) -> Flags:
        """The columns of `x` that have one coefficient for all visits."""
        return np.append(
            np.zeros(len(self.arms), dtype=bool), np.isin(np.flatnonzero(self.varying), self.main)
        )

    def at(self, visits: Flags) -> "Visits":
        labels = tuple(label for label, kept in zip(self.visits, visits, strict=True) if kept)
        events = None if self.events is None else (~self.after_event[:, visits]).sum(axis=1)
        return replace(
            self, visits=labels, times=self.times[visits], change=self.change[:, visits], events=events
        )

    def of(self, who: Integers) -> "Visits":
        """The trial of just these subjects."""
        names = ("arm", "baseline", "change", "covariates", "events")
        parts = {name: own[who] for name in names if (own := getattr(self, name)) is not None}
        return replace(self, subjects=tuple(self.subjects[i] for i in who), **parts)

    def before_events(self, strategy: Integers) -> "Visits":
        """The trial without what was seen after an event, in those whose strategy is not MAR."""
        return replace(self, change=np.where(self.after_event & (strategy > 0)[:, None], np.nan, self.change))


def estimable(x: Floats, seen: Flags) -> Flags:
    """The visits whose subjects can estimate a coefficient for each column of `x`, with one to spare."""
    return np.array([s.sum() > x.shape[1] and np.linalg.matrix_rank(x[s]) == x.shape[1] for s in seen.T])
