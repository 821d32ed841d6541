"""What the cytokine walkthrough's simulations found, as tables and sentences."""

import numpy as np
import pandas as pd

from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.studies import NAMES, Simulations
from trialgaps.page.text import number, with_se


def scores(*simulated: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Each method's bias, coverage and width under a heading for each scenario, and a caption."""
    runs = pd.concat(simulated)
    designs = {
        "parallel": "{} an arm",
        "crossover": "{1} subjects",
        "unequal": "{} an arm, SDs of 1 and 1.5",
        "equal": "{} an arm, equal SDs",
    }
    headings = [
        f"{designs[run.design].format(run.per_arm, 2 * run.per_arm)}, true effect {run.effect:g},"
        f" {run.share:.0%} censored"
        for run in runs.itertuples()
    ]
    table = {
        paper.CRITERIA[name]: [
            with_se(value, se, paper.PLACES[name]) for value, se in runs[[name, f"{name}_se"]].to_numpy()
        ]
        for name in ("bias", "coverage_pct", "ci_width")
    }
    table["Trials left out"] = [f"{share:.1%}" for share in runs.left_out]
    index = pd.MultiIndex.from_arrays([headings, runs.index.map(NAMES)], names=[None, "Method"])
    kind = "crossover" if runs.design.iloc[0] == "crossover" else "parallel"
    caption = (
        f"{runs.trials.iloc[0]:,} simulated {kind} trials in each block. Monte Carlo SEs are in brackets."
    )
    return pd.DataFrame(table, index), caption


def extent(values: pd.Series, places: int = 0, unit: str = "%") -> str:
    """The least value to the greatest, or one number if they round alike."""
    low, high = (number(value, places) + unit for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def coverage(runs: pd.DataFrame, method: str) -> str:
    """A method's coverage over the scenarios, such as `71% to 78%`."""
    return extent(runs.coverage_pct[[method]])


def _width(runs: pd.DataFrame, method: str) -> str:
    return extent(runs.ci_width[[method]], 1, "")


def directions(runs: pd.DataFrame, method: str) -> set[int]:
    """For each scenario: -1 or 1 if coverage is over two Monte Carlo SEs under or over 95%, and else 0."""
    own = runs.loc[[method]]
    gap, se = own.coverage_pct - 95, np.sqrt(95 * 5 / (own.trials * (1 - own.left_out)))
    return set(np.where(gap.abs() > 2 * se, np.sign(gap), 0).astype(int).tolist())


def _judged(runs: pd.DataFrame, method: str) -> str:
    """The coverage, and how it stands against 95% if every scenario says the same."""
    words = {
        -1: ", which is too seldom",
        0: ", which is within simulation error of the promised 95%",
        1: ", which is more often than promised",
    }
    found = directions(runs, method)
    judgement = words[found.pop()] if len(found) == 1 else ""
    return f"{coverage(runs, method)} of the time{judgement}"


def bias(runs: pd.DataFrame, method: str) -> str:
    """The bias in each crossover, such as `0.13 with 32 subjects and 0.48 with 16 subjects`."""
    rows = runs.loc[[method]].itertuples()
    return " and ".join(f"{number(row.bias, 2)} with {2 * row.per_arm} subjects" for row in rows)


def say_parallel(settings: Simulations) -> list[str]:
    """What to notice in the parallel trials."""
    runs, sweep = settings.parallel(), settings.sweep()
    light = sweep[sweep.share == sweep.share.min()]
    return [
        f"With {settings.heavy:.0%} censored, the plug-in interval contains the truth"
        f" {_judged(runs, 'proposed')}. Its mean width is {_width(runs, 'proposed')},"
        f" against {_width(light, 'proposed')} with {light.share.iloc[0]:.0%} censored."
        " An honest interval has to widen as information is lost.",
        f"With drawn parameters the width is {_width(runs, 'proper')}, and the interval"
        f" contains the truth {_judged(runs, 'proper')}.",
        f"Tobit regression covers {_judged(runs, 'tobit')}. Its interval is meant for large trials.",
        f"The censored regression covers {_judged(runs, 'censored_regression')}. Its width is"
        f" {_width(runs, 'censored_regression')}.",
        f"Of the paper's two other methods, half the limit covers {coverage(runs, 'conventional')} of the"
        f" time, and per-arm imputation {coverage(runs, 'existing')}.",
    ]


def say_crossover(settings: Simulations) -> list[str]:
    """What to notice in the crossovers."""
    runs, light = settings.crossover(), settings.crossover(light=True)
    ratio = light.ci_width["proposed"] / light.ci_width["censored_regression"]
    ours, theirs = (runs.loc[[method]].reset_index() for method in ("proper", "proposed"))
    gap = (ours.bias.abs() - theirs.bias.abs()) / np.hypot(ours.bias_se, theirs.bias_se)
    worse = gap.max() > 2 and gap.min() > 0
    return [
        f"With {settings.heavy:.0%} censored, the plug-in interval contains the truth"
        f" {_judged(runs, 'proposed')}. On a true effect of {runs.effect.iloc[0]:g}, its bias is"
        f" {bias(runs, 'proposed')}.",
        f"Our own imputation with drawn parameters has a bias of {bias(runs, 'proper')}, and covers"
        f" {_judged(runs, 'proper')}."
        + (" On bias, the paper's method does better than this one of ours." if worse else ""),
        f"The censored regression has a bias of {bias(runs, 'censored_regression')}, and covers"
        f" {_judged(runs, 'censored_regression')}.",
        f"With {light.share.iloc[0]:.0%} censored, the plug-in interval is {ratio:.1f} times as wide as the"
        " censored regression's."
        + (" That is the price of imputing without regard to the patient." if ratio > 1.1 else ""),
    ]


def say_spread(settings: Simulations) -> list[str]:
    """What to notice where the arms' SDs may differ."""
    runs = settings.spread()
    unequal, equal = (runs[runs.design == design] for design in ("unequal", "equal"))
    false = 100 - unequal.coverage_pct
    ratio = equal.ci_width["censored_regression"] / equal.ci_width["proper"]
    return [
        "There is no true effect, so an interval that misses the truth has found a false one. That should"
        " happen in 5% of trials.",
        f"When the SDs differ, it happens in {false['proposed']:.0f}% with plug-in imputation, and in"
        f" {false['proper']:.0f}% with drawn parameters. Both assume one SD.",
        f"It happens in {false['existing']:.0f}% with per-arm imputation, and in"
        f" {false['censored_regression']:.0f}% with the censored regression. Both allow two SDs.",
        f"When the SDs are in fact equal, the censored regression's interval is {ratio:.2f} times as wide as"
        " the one from drawn parameters.",
    ]
