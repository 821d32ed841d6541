"""The settings of the gabapentin walkthrough's simulations, and the values that are refused."""

from typing import ClassVar

from trialgaps.brief import frozen
from trialgaps.errors import InputError
from trialgaps.gabapentin.lesson import paper
from trialgaps.page.lessons import SimulationSettings, Words

DESIGN = "subjects", "hours", "correlation", "imputations"  # what shapes a trial with Table 1's gaps


@frozen
class Settings(SimulationSettings):
    """The size and design of the simulated trials. The defaults follow the paper's trial."""

    trials: int | None = None
    subjects: int | None = None  # in each arm
    effect: float = 2.0  # a ratio
    share_missing: float = 0.5
    hours: int = 24
    correlation: float = 0.5
    imputations: int = 3
    seed: int = 1

    WORDS: ClassVar[Words] = {
        "subjects": "{:g} subjects an arm".format,
        "effect": "a true ratio of {:g}".format,
        "share_missing": "{:.0%} of final hours deleted".format,
        "hours": "{:g} hours a period".format,
        "correlation": "a correlation of {:g} between neighbouring hours".format,
        "imputations": "{:g} sets".format,
    }

    def __post_init__(self) -> None:
        if self.subjects is not None and self.subjects < 4:
            raise InputError(f"subjects must be 4 or more in each arm, to leave donors, not {self.subjects}.")
        if not 0.01 <= self.effect <= 100 or self.effect == 1:
            raise InputError(
                f"effect must be a ratio from 0.01 to 100, other than 1, not {self.effect:g}. Trials with no"
                " effect are always run too."
            )
        if not 4 <= self.hours <= 48:
            raise InputError(f"hours must be from 4 to the 48 of the paper's Table 1, not {self.hours}.")
        _, arm, gaps = paper.table1_gaps(self.subjects)
        if any(gaps[0, arm == k, :, : self.hours].all(axis=0).any() for k in range(2)):
            raise InputError(
                f"subjects = {self.subjects} leaves no donor for some of the {self.hours} hours. Choose more"
                " subjects or fewer hours."
            )
        if not 1 <= self.lost < self.hours:
            raise InputError(
                f"share_missing = {self.share_missing:g} deletes {self.lost} of {self.hours} hours. It must"
                " delete at least one, and leave at least one."
            )

    @property
    def lost(self) -> int:
        return round(self.share_missing * self.hours)
