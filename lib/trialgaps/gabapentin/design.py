"""A checked trial of two periods: each subject's series in both, with its gaps."""

from trialgaps.arrays import Floats, Integers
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
