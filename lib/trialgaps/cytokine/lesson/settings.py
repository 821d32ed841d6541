"""The settings of the cytokine walkthrough's simulations, and the values that are refused."""

from typing import ClassVar

from trialgaps.brief import frozen
from trialgaps.cytokine.lesson import paper
from trialgaps.errors import InputError
from trialgaps.page.lessons import SimulationSettings, Words
from trialgaps.page.text import percent

HEAVY, LEAST_SUBJECTS, MOST_UNSEEN, LARGEST_EFFECT = 0.6, 8, 0.85, 10


@frozen
class Settings(SimulationSettings):
    """The size and design of the simulated trials. What is None keeps each simulation's usual value."""

    trials: int | None = None
    subjects: int | None = None  # in an arm of a parallel trial, or a sequence of a crossover
    effect: float | None = None
    share_censored: float | None = None
    share_missing: float | None = paper.MISSING_SHARE
    seed: int = 1

    WORDS: ClassVar[Words] = {
        "subjects": "{} subjects an arm".format,
        "effect": lambda size: f"a true effect of {size:g}".replace("-", "−"),
        "share_censored": lambda share: f"{percent(share)} censored",
        "share_missing": lambda share: f"{percent(share)} missing",
    }

    def __post_init__(self) -> None:
        if self.subjects is not None and self.subjects < LEAST_SUBJECTS:
            raise InputError(
                f"subjects must be at least {LEAST_SUBJECTS}, not {self.subjects}: a smaller trial leaves too"
                " few measured results to fit."
            )
        if self.effect is not None and not abs(self.effect) <= LARGEST_EFFECT:
            raise InputError(
                f"effect must be between -{LARGEST_EFFECT} and {LARGEST_EFFECT}, not {self.effect:g}: a"
                " larger one leaves an arm wholly below the limit."
            )
        if not self.heavy >= 0.01:
            raise InputError(f"share_censored must be at least 0.01, not {self.heavy:g}.")
        if self.heavy + self.missing > MOST_UNSEEN + 1e-9:
            raise InputError(
                f"share_censored ({self.heavy:g}) and share_missing ({self.missing:g}) must add up to at most"
                f" {MOST_UNSEEN}, or too few measured results are left to fit."
            )

    @property
    def heavy(self) -> float:
        """The share censored at which the methods are put under strain."""
        return HEAVY if self.share_censored is None else self.share_censored

    @property
    def missing(self) -> float:
        return paper.MISSING_SHARE if self.share_missing is None else self.share_missing
