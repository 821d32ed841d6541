"""A study's results in the one form that the checks take, whatever its design."""

from collections.abc import Mapping
from typing import NamedTuple

from trialgaps.arrays import Flags, Floats, Integers


class Series(NamedTuple):
    """One outcome. Each array has an entry for each result, but for `arm` and `summary`."""

    row: Integers  # its position in the table
    who: Integers
    cell: Integers  # results that should be alike, such as one arm's at one visit, share a number
    value: Floats  # as it was read; a censored result stands at its limit
    y: Floats  # the same on the analysis scale
    side: Integers  # -1 below a limit, 1 above, and 0 if measured
    arm: Integers  # of each subject. In a crossover it is 0 for all.
    summary: Floats  # of each subject: the one number whose mean the answer compares, or NaN


class Evidence(NamedTuple):
    """The series by the names of their outcomes, and what only some designs can be checked for."""

    series: Mapping[str, Series]
    log: bool  # the answer is in logs
    logs_guessed: bool = False  # and these may be the logs of logs
    # If the model has one spread for all arms: the settings that would allow for several, if any would.
    for_spread: Mapping[str, str] | None = None
    curve: Integers | None = None  # each result's curve, its dose, and whether it comes before a single dose
    dose: Floats | None = None
    predose: Flags | None = None
