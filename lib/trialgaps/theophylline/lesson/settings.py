"""The settings of the theophylline walkthrough's simulations, and the values that are refused."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from trialgaps.brief import frozen
from trialgaps.errors import InputError
from trialgaps.page.lessons import SimulationSettings, Words
from trialgaps.page.text import percent
from trialgaps.theophylline.lesson.paper import TIMES, fitted
from trialgaps.theophylline.model.compartment import CompartmentFit


@frozen
class Settings(SimulationSettings):
    """The defaults are the thesis's design and its case 3. An SD that is None is fitted to its data."""

    subjects: int = 10
    share_missing: float = 0.1
    noise_sd: float | None = None
    subject_sd: float | None = None
    trials: int | None = None
    seed: int = 1

    WORDS: ClassVar[Words] = {
        "subjects": "{} subjects".format,
        "share_missing": lambda share: f"{percent(share)} of the samples deleted",
        "noise_sd": "a noise SD of {:g} mg/L".format,
        "subject_sd": "an SD between subjects of {:g} on the log scale".format,
    }

    def __post_init__(self) -> None:
        if not 4 <= self.subjects <= 200:
            raise InputError(f"subjects must be from 4 to 200 in these simulations, not {self.subjects}.")
        if self.points < 1 or self.share_missing > 0.5:
            raise InputError(
                "share_missing must delete at least one sample, and at most half of them (0.5), so that there"
                f" are gaps to fill and lines to fill them from. It is {self.share_missing:g}."
            )
        if self.noise_sd is not None and not 0.05 <= self.noise_sd <= 5:
            raise InputError(f"noise_sd must be from 0.05 to 5 mg/L, not {self.noise_sd:g}.")
        if self.subject_sd is not None and not 0 <= self.subject_sd <= 1:
            raise InputError(
                f"subject_sd is on the log scale, and must be from 0 to 1, not {self.subject_sd:g}."
            )

    @property
    def points(self) -> int:
        """How many samples a simulated study loses."""
        return round(self.share_missing * self.subjects * len(TIMES))

    @property
    def model(self) -> CompartmentFit:
        thesis = fitted("thesis")
        sd = thesis.sd if self.subject_sd is None else np.full(2, self.subject_sd)
        return replace(thesis, sd=sd, sigma=thesis.sigma if self.noise_sd is None else self.noise_sd)
