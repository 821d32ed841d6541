"""A checked trial of two periods: each subject's series in both, with its gaps."""

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen


@frozen
class Periods:
    """Each subject's series of measurements in a baseline period and a later one, with NaN for a missing
    measurement.

    `value` is arranged as (subjects, 2, times).
    """

    subjects: tuple[str, ...]
    arms: tuple[str, ...]  # the reference first
    periods: tuple[str, ...]  # baseline first
    times: Floats
    arm: Integers
    value: Floats
    auxiliary: Floats | None = None
    log: bool = True  # whether period means are analysed as logs

    @property
    def gaps(self) -> Flags:
        return np.isnan(self.value)

    @property
    def absent(self) -> Flags:
        """The series with no value at all, as (subjects, 2)."""
        return np.asarray(self.gaps.all(axis=2))
