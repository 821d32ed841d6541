"""Simulations for the cirrhosis walkthrough. The paper has none, so every trial here is of our making."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize, stats

from trialgaps.arrays import Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.selection import BY_ARM, Selection
from trialgaps.cirrhosis.model.selection_maxima import fit_likelihoods, maxima
from trialgaps.errors import InputError
from trialgaps.page.figures import GREY, OBSERVED, literal, panels
from trialgaps.page.text import number, p_value, rate
from trialgaps.stats.pool import t_inference
from trialgaps.stats.simulation import published, simulate
from trialgaps.study import load_study

MONTHS = np.array([3, 6, 9, 12, 24])
PRINTED_SIZE = -3.33  # the size of the paper's month-24 effect, taken as a fall in the score
FEWEST = 5  # of an arm who stay to month 24, and who do not
SLOPE = 0.25  # on the log odds of leaving, for each MELD point
# The slopes on the previous value and on the current one, each for the controls and the treated.
MECHANISMS = {"MAR": ((SLOPE, SLOPE), (0.0, 0.0)), "MNAR among the treated": ((SLOPE, 0.0), (0.0, SLOPE))}
STAYERS, MMRM = "Those who stayed", "The MMRM"
FORMS = {"Selection model, intercepts by arm": "arm", "Selection model, by arm and visit": BY_ARM}
MONTH_24_TRIALS, TEST_TRIALS = 40, 60
TESTS = {  # the dropout intercepts that are fitted, and whether the outcome is skewed
    "The model is right": ("visit", False),
    "One dropout intercept for all visits": ("common", False),
    "The scores are skewed": ("visit", True),
}


def attendance() -> pd.DataFrame:
    """The paper's Table 1: patients seen, with a row for each month and the controls' column first."""
    seen = published("cirrhosis", "table1").query("status == 'available'")
    return seen.pivot(index="month", columns="arm", values="n")[["conventional", "new"]]


@frozen
class Design:
    """A synthetic trial to month 24. What is left empty is as in the paper's Table 1."""

    subjects: int | None = None  # in each arm
    effect: float = PRINTED_SIZE  # at month 24
    share_missing: float | None = None  # at month 24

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
        counts, lag = self.counts, np.abs(np.subtract.outer(*[np.arange(len(MONTHS))] * 2))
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
        labels = tuple(map(str, range(len(arm)))), ("Control", "Treated"), tuple(f"Month {m}" for m in MONTHS)
        return Visits(*labels, 1.0 * MONTHS, arm, baseline, change, np.empty((len(arm), 0)))


def _analyses(trial: Visits, forms: dict[str, str]) -> dict[str, tuple[float, float, float]]:
    """Each method's estimate at month 24, its SE and its df. NaN for a fit that failed."""
    control, treated = (trial.change[trial.seen[:, -1] & (trial.arm == k), -1] for k in (0, 1))
    test, difference = stats.ttest_ind(treated, control), treated.mean() - control.mean()
    found = dict.fromkeys([STAYERS, MMRM, *forms], (np.nan, np.nan, np.nan))
    found[STAYERS] = difference, difference / test.statistic, test.df
    with suppress(InputError):  # the table counts it as a fit that failed
        estimate, se, df = fit_mmrm(trial, inference="kenward_roger").estimates(contrasts=True)
        found[MMRM] = estimate[-1, 0], se[-1, 0], df[-1, 0]
    for name, form in forms.items():
        model = Selection(trial, form, nodes=20)
        if (top := maxima(model, (0.0, -2.0, 2.0))[0]).converged:
            estimate, se = top.effects(model)
            found[name] = estimate[-1, 0], se[-1, 0], np.inf
    return found


@lru_cache
def _month_24_runs(design: Design, trials: int, seed: int, selection: bool = True) -> pd.DataFrame:
    """A row for each trial, mechanism and method, with its estimate and 95% interval."""
    forms = FORMS if selection else {}

    def run(rng: np.random.Generator, n: int) -> pd.DataFrame:
        rows = [
            (mechanism, method, *found)
            for _ in range(n)
            for mechanism in MECHANISMS
            for method, found in _analyses(design.draw(rng, mechanism), forms).items()
        ]
        table = pd.DataFrame(rows, columns=["mechanism", "method", "estimate", "se", "df"])
        interval = t_inference(table.estimate, table.se, table.df, 0.95)
        return table.assign(lower=interval.lower, upper=interval.upper)

    return simulate(run, trials, seed, 10)


@frozen
class Month24:
    """How well each method finds the effect at month 24, in synthetic trials."""

    design: Design
    runs: pd.DataFrame
    seed: int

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
        rows, truth = {}, self.design.effect
        for (mechanism, method), own in self.runs.groupby(["mechanism", "method"], sort=False):
            good = own.dropna()
            rows[f"Dropout is {mechanism}", method] = {
                "Bias": f"{number(good.estimate.mean() - truth, 1)} ({number(good.estimate.sem(), 1)})",
                "SD": number(good.estimate.std(), 1),
                "Median miss": number((good.estimate - truth).abs().median(), 1),
                "Covers, %": rate((good.lower <= truth) & (truth <= good.upper), 0) if len(good) > 1 else "–",
                "Failed": len(own) - len(good),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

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

    @property
    def changes(self) -> list[str]:
        """In words, each way in which these trials differ from the paper's."""
        design, (start, end) = self.design, Design().counts[[0, -1]]
        found = []
        if design.subjects is not None:
            found.append(f"{design.subjects} patients in each arm (not {start[0]} and {start[1]})")
        if design.share_missing is not None:
            usual = 1 - end.sum() / start.sum()
            found.append(f"{100 * design.share_missing:g}% dropout by month 24 (not {usual:.0%})")
        if design.effect != PRINTED_SIZE:
            found.append(
                f"a true effect of {number(design.effect, 2)} points (not {number(PRINTED_SIZE, 2)})"
            )
        return found

    def as_in_the_paper(self) -> "Month24":
        """The quick methods alone, in as many trials with the paper's attendance and effect."""
        return Month24(Design(), _month_24_runs(Design(), self.trials, self.seed, False), self.seed)

    @property
    def significant(self) -> int:
        """The number of trials under MAR in which the MMRM's interval excludes zero."""
        mmrm = self.of("MAR", MMRM)
        return int(((mmrm.upper < 0) | (mmrm.lower > 0)).sum())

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
    design = Design(subjects, effect, share_missing)
    return Month24(design, _month_24_runs(design, trials or MONTH_24_TRIALS, seed), seed)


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
        return pd.DataFrame.from_dict(rows, orient="index")


@lru_cache
def mnar_tests(subjects: int | None, trials: int | None, seed: int) -> MnarTests:
    """Run the likelihood-ratio test of MNAR on trials with `subjects` in each arm, or else 100."""
    subjects = 100 if subjects is None else subjects
    if subjects < 4 * FEWEST:
        raise InputError(f"subjects must be at least {4 * FEWEST}, to fit four visits after dropout.")
    runs = {
        name: paper.mnar_test_study(form, skewed, trials or TEST_TRIALS, seed, 2 * subjects)
        for name, (form, skewed) in TESTS.items()
    }
    return MnarTests(subjects, runs)


def real_mnar_test(form: str) -> str:
    """The same test's p-value in the Beat the Blues trial, with this form of dropout intercepts."""
    fits = fit_likelihoods(load_study("cirrhosis", data="btheb").trial, form).fits
    return p_value(stats.chi2.sf(2 * (fits["mnar"].loglik - fits["mar"].loglik), 1))
