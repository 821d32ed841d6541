"""The settings of the cirrhosis walkthrough's simulations, and the values that are refused."""

from typing import ClassVar

import numpy as np
from scipy import optimize
from scipy.linalg import toeplitz

from trialgaps.arrays import Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.lesson.paper import attendance, patients_at, two_arms
from trialgaps.errors import InputError
from trialgaps.page.lessons import SimulationSettings, Words
from trialgaps.page.text import number, percent

MONTHS = np.array([3, 6, 9, 12, 24])
PRINTED_SIZE = -3.33  # the size of the paper's month-24 effect, taken as a fall in the score
FEWEST = 5  # of an arm who stay to month 24, and who do not
SLOPE = 0.25  # on the log odds of leaving, for each MELD point
# The slopes on the previous value and on the current one, each for the controls and the treated.
MECHANISMS = {"MAR": ((SLOPE, SLOPE), (0.0, 0.0)), "MNAR among the treated": ((SLOPE, 0.0), (0.0, SLOPE))}


@frozen
class Design(SimulationSettings):
    """A synthetic trial to month 24. What is left empty is as in the paper's Table 1."""

    subjects: int | None = None  # in each arm
    effect: float = PRINTED_SIZE  # at month 24
    share_missing: float | None = None  # at month 24
    trials: int | None = None
    seed: int = 1

    WORDS: ClassVar[Words] = {
        "subjects": lambda n: "{} patients in each arm (not {} and {})".format(n, *attendance().loc[0]),
        "share_missing": lambda share: (
            f"{percent(share)} dropout by month 24 (not {1 - patients_at(24) / patients_at(0):.0%})"
        ),
        "effect": lambda size: f"a true effect of {number(size, 2)} points (not {number(PRINTED_SIZE, 2)})",
    }

    def __post_init__(self) -> None:
        if self.effect is None or not np.isfinite(self.effect):
            raise InputError(f"effect must be a number of MELD points, such as {PRINTED_SIZE}.")
        if self.share_missing is not None and not 0 < self.share_missing < 1:
            raise InputError("share_missing must be above 0 and below 1, so that some leave and some stay.")
        start, end = self.counts[[0, -1]]
        if end.min() < FEWEST:
            raise InputError(
                f"These settings leave {end.min()} in one arm at month 24, and the models need {FEWEST}."
                " Raise subjects, or lower share_missing."
            )
        if (start - end).min() < FEWEST:
            raise InputError(
                f"With these settings {(start - end).min()} would leave one arm, and a model of dropout needs"
                f" {FEWEST}. Raise subjects or share_missing."
            )

    @property
    def counts(self) -> Integers:
        """Patients seen at baseline and each visit, by arm. `share_missing` scales every log retention."""
        printed = attendance().loc[[0, *MONTHS]].to_numpy()
        start = printed[0] if self.subjects is None else np.full(2, self.subjects)
        kept = printed / printed[0]
        if self.share_missing is not None:
            target = (1 - self.share_missing) * start.sum()
            kept **= optimize.brentq(lambda power: start @ kept[-1] ** power - target, 0, 100)
        return np.round(start * kept).astype(int)

    def draw(self, rng: np.random.Generator, mechanism: str) -> Visits:
        """Changes spread as in the bundled stand-in. Those with the highest logistic risk leave."""
        counts, lag = self.counts, toeplitz(range(len(MONTHS)))
        arm = np.repeat([0, 1], counts[0])
        covariance = (0.3 + 0.7 * 0.7**lag) * np.outer(*[np.linspace(2.5, 4.1, len(MONTHS))] * 2)
        baseline = 1.0 * rng.integers(12, 25, len(arm))
        change = rng.multivariate_normal(np.zeros(len(MONTHS)), covariance, len(arm), method="cholesky")
        change += (3 + self.effect * arm[:, None]) * MONTHS / 24 - 0.2 * (baseline[:, None] - 18)
        previous, current = np.array(MECHANISMS[mechanism])[:, arm]
        last = np.zeros(len(arm))
        for j, staying in enumerate(counts[1:]):
            risk = previous * last + current * change[:, j] + rng.logistic(size=len(arm))
            for k in (0, 1):
                own = np.flatnonzero(arm == k)
                change[own[np.argsort(risk[own])[staying[k] :]], j:] = np.nan  # NaN, once gone, sorts last
            last = change[:, j]
        return two_arms({f"Month {m}": m for m in MONTHS}, arm, baseline, change)
