"""What the cirrhosis walkthrough's simulations found, as tables and sentences."""

from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from trialgaps.brief import frozen
from trialgaps.cirrhosis.lesson.paper import bundled_trial
from trialgaps.cirrhosis.lesson.settings import FEWEST, MECHANISMS, Design
from trialgaps.cirrhosis.lesson.studies import FORMS, MMRM, STAYERS, mnar_test_study, month_24_runs
from trialgaps.cirrhosis.model.selection_maxima import fit_likelihoods
from trialgaps.errors import InputError
from trialgaps.page.figures import GREY, OBSERVED, literal, panels
from trialgaps.page.lessons import mean_with_se
from trialgaps.page.tables import from_rows
from trialgaps.page.text import number, p_value, rate

TESTS = {  # the dropout intercepts that are fitted, and whether the outcome is skewed
    "The model is right": ("visit", False),
    "One dropout intercept for all visits": ("common", False),
    "The scores are skewed": ("visit", True),
}


@frozen
class Month24:
    """How well each method finds the effect at month 24, in synthetic trials."""

    design: Design
    runs: pd.DataFrame

    @property
    def trials(self) -> int:
        return len(self.of("MAR", MMRM))

    def of(self, mechanism: str, method: str) -> pd.DataFrame:
        return self.runs[(self.runs.mechanism == mechanism) & (self.runs.method == method)]

    @property
    def setting(self) -> str:
        start, end = self.design.counts[[0, -1]]
        return (
            f"We simulated {self.trials} trials of {start[0]} controls and {start[1]} treated patients. In"
            f" each, {end[0]} controls and {end[1]} treated patients reach month 24, and the true effect"
            f" there is {number(self.design.effect, 2)} points (a fall in the score is a benefit)."
        )

    def table(self) -> pd.DataFrame:
        rows = {}
        for (mechanism, method), own in self.runs.groupby(["mechanism", "method"], sort=False):
            good = own.dropna()
            rows[f"Dropout is {mechanism}", method] = {
                "Bias": mean_with_se(good.error, 1),
                "SD": number(good.estimate.std(), 1),
                "Median miss": number(good.error.abs().median(), 1),
                "Covers, %": rate(good.covers, 0) if len(good) > 1 else "–",
                "Failed": len(own) - len(good),
            }
        return from_rows(rows)

    def figure(self) -> tuple[Figure, str]:
        figure, both = panels(1, 2, 2.9, sharex=True, sharey=True)
        methods = [STAYERS, MMRM, *FORMS]
        for axes, mechanism in zip(both, MECHANISMS, strict=True):
            for row, method in enumerate(methods):
                estimates = self.of(mechanism, method).estimate
                heights = row + np.linspace(-0.25, 0.25, len(estimates))
                axes.plot(estimates, heights, "o", color=OBSERVED, ms=3, alpha=0.6, mew=0)
            axes.axvline(self.design.effect, color="k", lw=1)
            axes.axvline(0, color=GREY, lw=0.7, ls=":")
            axes.set(title=mechanism, xlabel="Estimate at month 24")
        both[0].set_yticks(range(len(methods)), [literal(method, 22) for method in methods])
        both[0].invert_yaxis()
        return figure, f"Each trial's estimate, by method and kind of dropout. {self.of_the_mmrm()}"

    def as_in_the_paper(self) -> "Month24":
        """The quick methods alone, in as many trials with the paper's attendance and effect."""
        return Month24(self.design.usual, month_24_runs(self.design.usual, selection=False))

    @property
    def significant(self) -> int:
        """The number of trials under MAR in which the MMRM's interval excludes zero."""
        return self.of("MAR", MMRM).rejects.sum()

    def spread(self, method: str) -> str:
        """The SD of a method's estimates under MAR."""
        return number(self.of("MAR", method).estimate.std(), 1)

    def of_the_mmrm(self) -> str:
        return (
            "When dropout depended only on scores already seen, the standard analysis (a mixed model) gave"
            f" a significant result in {self.significant} of the {self.trials} trials. Its estimate varied"
            f" between trials with a standard deviation of {self.spread(MMRM)} points."
        )

    def of_the_selection_model(self) -> str:
        written, fuller = map(self.spread, FORMS)
        return (
            "In the trials where dropout depended only on scores already seen, the selection model's estimate"
            f" had a standard deviation of {written} points in the form that the paper describes, and"
            f" {fuller} when the model gave each visit its own rate of dropout."
        )


def month_24_study(
    subjects: int | None, effect: float, share_missing: float | None, trials: int | None, seed: int
) -> Month24:
    """Simulate trials shaped like the paper's. `subjects` is for each arm."""
    design = Design(subjects, effect, share_missing, trials, seed)
    return Month24(design, month_24_runs(design))


@frozen
class MnarTests:
    """How often a test finds MNAR in synthetic trials that are MAR."""

    subjects: int  # in each arm
    runs: dict[str, pd.DataFrame]

    @property
    def trials(self) -> int:
        return len(next(iter(self.runs.values())))

    @property
    def alarms(self) -> list[int]:
        """The number of false findings in each of TESTS."""
        return [int((run.p < 0.05).sum()) for run in self.runs.values()]

    def table(self) -> pd.DataFrame:
        rows = {
            name: {
                "Finds MNAR, %": rate(run.p < 0.05, 0),
                "Error, MAR fit": number(np.sqrt((run.mar**2).mean()), 2),
                "Error, MNAR fit": number(np.sqrt((run.mnar**2).mean()), 2),
                "Not converged": int((~run.converged).sum()),
            }
            for name, run in self.runs.items()
        }
        return from_rows(rows)


@lru_cache
def mnar_tests(subjects: int | None, trials: int | None, seed: int) -> MnarTests:
    """Run the likelihood-ratio test of MNAR on trials with `subjects` in each arm, or else 100."""
    subjects = 100 if subjects is None else subjects
    if subjects < 4 * FEWEST:
        raise InputError(f"subjects must be at least {4 * FEWEST}, to fit four visits after dropout.")
    runs = {
        name: mnar_test_study(form, skewed, trials or 60, seed, 2 * subjects)
        for name, (form, skewed) in TESTS.items()
    }
    return MnarTests(subjects, runs)


def real_mnar_test(form: str) -> str:
    """The same test's p-value in the Beat the Blues trial, with this form of dropout intercepts."""
    fits = fit_likelihoods(bundled_trial("btheb"), form).fits
    return p_value(stats.chi2.sf(2 * (fits["mnar"].loglik - fits["mar"].loglik), 1))
