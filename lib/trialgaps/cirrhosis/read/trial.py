"""A trial with repeated visits as it is being read."""

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.read.trial import Trial


@frozen
class CirrhosisTrial(Trial):
    """A trial that also knows the baseline value of each row's subject."""

    written_baseline: Floats | None = None  # in its column
    by_flag: Floats | None = None  # on the flagged row
    baseline: Floats | None = None  # the one to use; NaN if there is none
