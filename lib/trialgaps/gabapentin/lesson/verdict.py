"""Whether McGee and Bergasa's paper holds up."""

import numpy as np

from trialgaps.errors import joined
from trialgaps.gabapentin.lesson import studies
from trialgaps.gabapentin.lesson.results import (
    AVERAGED,
    POOLED,
    clearly,
    hot_deck_gains,
    rejections,
    too_often,
)
from trialgaps.gabapentin.lesson.settings import DESIGN, Settings
from trialgaps.gabapentin.lesson.tables import agreeing, fewer_df, group_test, largest_miss, outliers_weaken


def _false_rates(settings: Settings) -> str:
    false = rejections(studies.like_the_paper(settings, 1))
    return (
        f"{false[AVERAGED]:.1%} of trials when its sets are averaged, and in"
        f" {false[POOLED]:.1%} when they are pooled by Rubin's rules"
    )


def findings(settings: Settings) -> dict[str, list[str]]:
    """What holds, and the three kinds of fault. All are judged at the paper's own settings."""
    usual = settings.usual
    null, rhythmic = studies.like_the_paper(usual, 1), studies.with_rhythm(usual)
    second, third = studies.table2_cells(usual), studies.table3_cells(usual, "literal")
    false, moved = rejections(rhythmic), studies.moved_by_trimming(usual)
    holds = [
        "The hot deck recovers the effect in Table 3's design. Without noise, our mean estimate is within"
        f" {largest_miss(third)} of the truth in every row.",
        "The authors measured how much their sets disagreed, and drew no conclusion where they disagreed"
        " most. They claimed no benefit for the drug.",
    ]
    if hot_deck_gains(rhythmic):
        holds.append(
            f"Under a daily rhythm, the paper's hot deck gives a false finding in {false[AVERAGED]:.0%} of"
            f" our trials, where plain means give one in {false['mixed']:.0%}."
        )
    if outliers_weaken(second):
        holds.append("Outliers do weaken the estimated autocorrelation, as Table 2 says.")
    limits = [
        "Table 4 analyses the average of the sets. In our simulations, the hot deck gives a false finding"
        f" in {_false_rates(usual)}. A median of {null.share[POOLED].median():.1%} of our variance lies"
        " between the sets, and the paper reports under 1%, so this does not measure the cost to Table 4.",
        fewer_df(),
        "The paper does not say what to do when subjects share different numbers of itch scores, a whole"
        " period is lost, donors run out, or an imputed value is negative. Our results rest on our own"
        " choices.",
    ]
    if clearly(moved) < 0:
        limits.append(
            f"Deleting outliers lowers our estimated ratio by {-np.expm1(moved.mean()):.0%}, because our"
            " large values are real. The authors had reason to distrust theirs, and say that such gaps are"
            " missing not at random."
        )
    return {
        "holds": holds,
        "errors": [
            f"Table 4 tests the arms against the residual, not against subjects. The right test has"
            f" {group_test()}. No conclusion changes."
        ],
        "limitations": limits,
        "not reproduced": [
            f"Table 2: {agreeing(second)} cells agree with ours. The paper does not give the series' mean or"
            " the estimator, so the fault may lie in our reading.",
            f"Table 3's MSEs: {agreeing(third.loc['mse'])} agree with the text as we read it."
            " The paper does not give the variance of its simulated values, or say whether the error is one"
            " subject's or a whole trial's.",
            "Table 4 cannot be re-run, because we do not have the trial's data.",
        ],
    }


def _variation(settings: Settings) -> list[str]:
    """What the changed settings found, in the simulations that they reach."""
    found = []
    if settings.only(*DESIGN, "effect").changes:
        real, usual = (
            studies.like_the_paper(own, own.effect).loc[POOLED] for own in (settings, settings.usual)
        )
        found.append(
            f"The paper's hot deck then gives a false finding in {_false_rates(settings)}. Pooled, it finds"
            f" a true ratio of {settings.effect:g} in {real.rejects.mean():.0%} of trials, and its 95%"
            f" interval covers that ratio in {real.covers.mean():.0%}. In the paper's design with a ratio of"
            f" {settings.usual.effect:g}, those figures are {usual.rejects.mean():.0%} and"
            f" {usual.covers.mean():.0%}."
        )
    if settings.share_missing != Settings.share_missing:
        designs = settings.only("subjects", "hours", "share_missing"), settings.usual
        mse = [studies.table3_cells(own, "literal").ours["mse"].mean() for own in designs]
        found.append(
            f"With {settings.lost} of {settings.hours} hours lost, the mean squared error in our run of"
            f" Table 3 is {mse[0]:.3f}, against {mse[1]:.3f} at the paper's settings."
        )
    return [f"This run simulates trials with {joined(settings.changes)}.", *found]


def verdict(settings: Settings) -> tuple[str, ...]:
    """A headline, and the sentences that follow it."""
    usual = settings.usual
    null, second = studies.like_the_paper(usual, 1), studies.table2_cells(usual)
    holds = (
        "The paper's hot deck fills gaps with values borrowed from similar subjects, and it recovers the"
        " effect in our re-run of the paper's simulation."
    )
    if hot_deck_gains(studies.with_rhythm(usual)):
        holds += " When the busiest hours of the day are lost, it also beats averaging the hours that remain."
    false = rejections(null)
    averaging = (
        "The paper fills the gaps three times and averages the copies, which finds an effect that is not"
        f" there in {false[AVERAGED]:.1%} of our simulated trials, where 5% is the aim."
    )
    if too_often(null.rejects[AVERAGED]):
        averaging += (
            " That does not measure the cost to the paper's result, since the authors checked that their"
            " own copies barely disagreed."
        )
    else:
        averaging += " In this run, that is not clearly too often."
    rest = (
        "Analysing each copy and then combining the results, by Rubin's rules, finds such an effect in"
        f" {false[POOLED]:.1%} of our trials.",
        "Disagreement between the copies made up under 1% of the variance of the paper's estimate. In our"
        f" trials, the median is {null.share[POOLED].median():.1%}.",
        "One F test in the paper's Table 4 divides by the wrong variance, which changes no conclusion.",
        f"We could match {agreeing(second)} figures in its Table 2, a simulation of outliers whose design is"
        " not fully stated.",
    )
    if settings.changes:
        aside = "These figures rest on our choices where the paper is silent. The rest is at its settings."
        return " ".join(_variation(settings)), aside, holds, averaging, *rest
    return f"{holds} {averaging}", *rest
