"""The sentences of a report on two periods, on seeded synthetic trials."""

import re

import numpy as np
import pytest

from trialgaps import analyse
from trialgaps.page.sizes import movement
from trials import periods

GAPPY = periods()
WHOLE = GAPPY.fillna({"value": 5})


def summary_of(details):
    return " ".join(details.paragraphs())


@pytest.mark.parametrize(
    ("value", "log", "words"),
    [
        (np.log(0.4), True, "fell by 60%"),
        (np.log(1.87), True, "rose by 87%"),
        (np.log(3), True, "rose 3.00-fold"),
        (np.log(1e-4), True, "fell 10,000-fold"),
        (-2.5, False, "fell by 2.50"),
    ],
)
def test_a_change_is_put_in_words(value, log, words):
    assert movement(value, log) == words


def test_each_arms_change_comes_first_and_then_how_they_compare():
    means = WHOLE.groupby(["arm", "period"]).value.mean().unstack()
    change = means.Final - means.Baseline
    found = re.match(
        r"From Baseline to Final, mean value fell by (\S+) in the Active arm and (rose|fell) by (\S+) in the"
        r" Placebo arm\. Relative to where each started, the Active arm ended (\S+) lower than",
        analyse("gabapentin", WHOLE, transform="none").headline,
    )
    assert found[2] == ("rose" if change.Placebo > 0 else "fell")
    expected = [-change.Active, abs(change.Placebo), change.Placebo - change.Active]
    assert [float(found[k]) for k in (1, 3, 4)] == pytest.approx(expected, abs=0.005)


def test_only_an_unclear_difference_is_called_so():
    unrelated = WHOLE.assign(arm=np.where(WHOLE.subject <= 12, "Active", "Placebo"))
    assert analyse("gabapentin", unrelated).headline.endswith("That is not a clear difference.")
    assert "not a clear" not in analyse("gabapentin", WHOLE).headline


def test_several_arms_get_one_verdict():
    third = WHOLE.assign(arm=WHOLE.arm.mask(WHOLE.subject % 4 == 1, "Sham"))
    headline = analyse("gabapentin", third, reference="Placebo").headline
    assert headline.endswith("Of these, the difference is clear only for the Active arm.")
    unrelated = WHOLE.assign(arm=(WHOLE.subject - 1) // 8)
    assert analyse("gabapentin", unrelated).headline.endswith("). Neither is a clear difference.")


def test_numbered_arms_are_called_arms():
    comparison = analyse("gabapentin", WHOLE.assign(arm=WHOLE.subject % 2)).comparison
    assert comparison.startswith("Arm 1 (12 subjects) was compared with arm 0 (12 subjects)")


def test_the_answer_counts_what_is_left_out_and_what_each_arm_lacks():
    summary = summary_of(analyse("gabapentin", GAPPY, max_time=4).details)
    assert (
        f"up to time 4 are analysed, which leaves out {GAPPY.value[GAPPY.time > 4].count()} measured"
        in summary
    )
    lost = GAPPY.value[GAPPY.time <= 4].isna().groupby(GAPPY.arm).mean()
    assert f"{lost.Active:.0%} in the Active arm and {lost.Placebo:.0%} in the Placebo arm" in summary
    shorter = WHOLE[(WHOLE.time < 6) | (WHOLE.period == "Final")]
    assert "That counts 24 at times when nobody" in summary_of(analyse("gabapentin", shorter).details)


def test_arms_that_the_headline_leaves_out_are_counted():
    headline = analyse("gabapentin", WHOLE.assign(arm=WHOLE.subject % 6)).headline
    assert "arm 4 ended" in headline and "arm 5" not in headline and "1 more arm." in headline


@pytest.mark.parametrize(
    ("frame", "times", "period"),
    [
        (WHOLE, False, False),
        (GAPPY, True, False),
        (WHOLE[(WHOLE.subject > 2) | (WHOLE.period == "Baseline")], False, True),
    ],
)
def test_only_the_assumptions_that_the_gaps_call_for_are_stated(frame, times, period):
    details = analyse("gabapentin", frame).details
    summary, method = summary_of(details), details.first_step() + details.second_step()
    assert ("then corrected" in method) == ("error in the corrections" in method) == times
    assert ("only one period" in method) == period
    assert ("no real check" in summary) != (times or period)
    assert ("at the missing times" in summary) == ("corrects it" in summary) == times
    assert ("lacks a whole period" in summary) == ("For 2 subjects" in summary) == period
    assert ("went missing" in summary) == (times or period)


def test_the_cost_of_averaging_is_measured_and_claimed_only_if_gaps_were_filled():
    details = analyse("gabapentin", GAPPY).details
    change = np.diff(details.analysis.sets)[..., 0]
    active, placebo = (change[:, details.study.trial.arm == k] for k in (1, 0))
    between = (1 + 1 / 3) * (active.mean(axis=1) - placebo.mean(axis=1)).var(ddof=1)  # by Rubin's rules
    within = (active.var(axis=1, ddof=1) + placebo.var(axis=1, ddof=1)).mean() / 12
    assert f"Here it is {between / (between + within):.0%} of the total" in details.caption("methods")
    assert "too short" not in analyse("gabapentin", WHOLE).details.caption("methods")


def test_reused_donors_are_counted():
    """Three complete series serve nine recipients in each of three sets: six reuses a set."""
    lost = (WHOLE.arm == "Active") & (WHOLE.subject > 6) & (WHOLE.period == "Final") & (WHOLE.time == 1)
    notes = " ".join(analyse("gabapentin", WHOLE[~lost]).details.choices())
    assert "In 18 cases the donor had already served" in notes and "earlier set" not in notes
