"""A pharmacokinetic study as it is being read."""

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen
from trialgaps.read.trial import Trial


@frozen
class TheophyllineTrial(Trial):
    """A trial that also knows when and how each row's dose was given."""

    profile: tuple[str, ...] = ()  # the columns that tell a subject's curves apart
    planned_in: tuple[str, ...] = ()  # the columns that give planned times
    in_hours: bool = False  # the file mixes units of time, so all were converted
    planned: Floats | None = None
    origin: Floats | None = None  # the time in the file from which the curve's times are counted
    # From dose records:
    dosed_at: Floats | None = None
    infused: Flags | None = None
    repeated: Flags | None = None  # earlier doses led up to this one
    interval: Floats | None = None  # where the area ends
