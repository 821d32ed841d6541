"""What the report on a trial with dropout says, in each branch. All data but BtheB are synthetic.

Where a branch needs particular estimates, they are put in place of the fitted ones.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import stress_cirrhosis as stress
import trials
from trialgaps import analyse
from trialgaps.cirrhosis.report.answer import assumption, in_short
from trialgaps.cirrhosis.report.warnings import likelihood_warnings
from trialgaps.errors import option

QUICK = {"draws": 50, "imputations": 20}


@pytest.fixture(scope="module")
def fitted():
    """The active arm is clearly lower, and about 30% drop out."""
    details = analyse("cirrhosis", trials.dropout(), **QUICK).details
    details.results()
    return details


@pytest.fixture
def details(fitted):
    return copy(fitted)


def complete(shifts, n=20):
    """One visit and no dropout, with each active arm's true shift from the placebo arm."""
    rng, arm = np.random.default_rng(0), np.arange(n * (len(shifts) + 1)) % (len(shifts) + 1)
    frame = stress.frame(rng.normal(20, 1, len(arm)), rng.normal(np.array([0, *shifts])[arm])[:, None])
    return frame.assign(arm=np.array(["Placebo", *"ABCDEF"])[arm])


def with_scenarios(details, changed):
    """Every scenario is -5 (-6 to -4), but for those that `changed` gives another estimate."""
    rows = details.profile_by_arm.assign(estimate=-5.0)
    for pair, estimate in changed.items():
        rows.loc[pair, "estimate"] = estimate
    details.profile_by_arm = rows.assign(lower=rows.estimate - 1, upper=rows.estimate + 1)
    return details.selection_range(1)


def with_estimates(details, **methods):
    details.estimates = details.estimates.copy()
    for method, (estimate, se) in methods.items():
        ends = [estimate, se, estimate - 2 * se, estimate + 2 * se]
        details.estimates.loc[(method, details.final[0]), ["estimate", "se", "lower", "upper"]] = ends
    return details


def test_the_headline_gives_mmrms_result_for_btheb_in_words():
    """The figures are those of tests/released/0.1/runs: -1.54 (-5.73 to 2.65)."""
    headline = analyse("cirrhosis", "btheb").headline
    assert "1.54 lower in the Beat the Blues arm than in the Usual care arm" in headline
    assert "5.73 lower to 2.65 higher" in headline and "is not statistically significant" in headline
    turned = analyse("cirrhosis", "btheb", reference="Beat the Blues").headline
    assert "1.54 higher in the Usual care arm" in turned and "2.65 lower to 5.73 higher" in turned


def test_on_logs_the_headline_gives_statsmodels_ratio_as_a_percentage():
    frame = complete([-5])
    ratio = np.exp(smf.ols("np.log(value) ~ I(arm == 'A') + np.log(baseline)", frame).fit().params.iloc[1])
    headline = analyse("cirrhosis", frame, transform="log").headline
    assert f"adjusted geometric mean value at Week 2 was {1 - ratio:.0%} lower in the A arm" in headline
    assert "adjusted" not in analyse("cirrhosis", frame, baseline="none").headline


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        ([0, 0], "No arm differs significantly"),
        ([0, 5], "significant only for the B arm"),
        ([-5, 5], "significant for every arm"),
        ([0, 0, 0, 0, 5], "only for the E arm, with no allowance for the number of comparisons. The report"),
    ],
)
def test_the_headline_names_the_arms_that_differ(shifts, words):
    assert words in analyse("cirrhosis", complete(shifts), confidence=0.999).headline


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({}, ["significant in all of them"]),
        (
            {(8, 1 / 8): 0},
            ["changes in 1 of them", "no longer significant", "only where the odds change 8-fold"],
        ),
        ({(8, 1): 0, (1, 1 / 3): 0}, ["changes in 2 of them", "3-fold, even in one arm alone."]),
        ({(8, 1): 0, (3, 1 / 3): 0}, ["3-fold, if they go up in one arm and down in the other."]),
        ({(3, 3): 0, (3, 1 / 3): 0}, ["when the odds change only 3-fold."]),
        ({(1, 1): 0}, ["even under missing at random"]),
        (
            {(8, 1): 0, (8, 3): 0, (8, 1 / 8): 2},
            ["5.00 lower to 2.00 higher", "no longer significant in 2 and significantly higher in 1"],
        ),
        ({(8, 8): np.nan, (8, 1): 0}, ["not be fitted in 1 of the 25", "changes in 1 of the other 24"]),
    ],
)
def test_the_answer_says_where_the_scenarios_change_the_conclusion(details, changed, words):
    text = with_scenarios(details, changed)
    assert all(part in text for part in words), text
    assert text in " ".join(details.paragraphs())


def test_scenarios_can_also_make_a_result_significant():
    details = analyse("cirrhosis", "btheb").details
    stars = details.by_arm_table(1).map(lambda cell: cell.endswith("*")).sum().sum()
    assert f"changes in {stars} of them: the result is then significantly lower" in details.selection_range(1)


@pytest.mark.parametrize(
    ("jackknife", "rubin", "words", "cautious"),
    [
        ((-3, 1), (-3, 1.1), "(1.00 to 5.00 lower), which is still significant.", False),
        ((-1, 1), (-1, 1.1), "(3.00 lower to 1.00 higher), which is no longer significant.", False),
        ((3, 1), (3, 1.1), "which is significant in the opposite direction", False),
        ((-2.1, 1), (-2.1, 1.1), "(4.30 lower to 0.10 higher), which is no longer significant", True),
        ((-3, np.nan), (-4, 1), "(2.00 to 6.00 lower), which is still significant. That figure is", False),
    ],
)
def test_jump_to_reference_is_set_against_the_main_result(details, jackknife, rubin, words, cautious):
    text = with_estimates(details, conditional_mean_j2r=jackknife, mi_j2r=rubin).paragraphs()[1]
    assert words in text and ("more cautious" in text) == cautious


def test_a_tipping_point_says_which_way_the_conclusion_goes(details):
    delta = details.reference.tipping[1]
    assert "stop being significant" in details.tipping(1) and f"{delta:#.3g} higher than" in details.tipping(
        1
    )
    with_estimates(details, mi_mar=(1, 1))
    assert "borderline" in details.tipping(1) and "become significant if" in details.tipping(1)
    details.reference = replace(details.reference, tipping_points={"mar": {1: np.nan}})
    assert "would not change even if" in details.tipping(1)


def test_each_of_several_arms_has_its_own_paragraph():
    details = analyse("cirrhosis", "planned", **QUICK).details
    high, low = (
        next(text for text in details.paragraphs() if text.startswith(f"{contrast}:"))
        for contrast in details.contrasts
    )
    assert (
        "holds under jump to reference" in high
        and "stop being significant" in high
        and "Low dose" not in high
    )
    assert "holds under jump to reference" in low and "become significant" in low and "High dose" not in low
    changed = " ".join(with_estimates(details, mi_j2r=(-1, 1)).paragraphs())
    assert "gives 1.00 lower (3.00 lower to 1.00 higher), which is no longer significant" in changed


@pytest.mark.parametrize(
    ("jackknife", "rubin", "scenarios", "words"),
    [
        (
            (-3, 1),
            (-3, 1),
            {},
            "holds if those who left fared like the Placebo arm instead. The conclusion holds in every",
        ),
        ((-3, np.nan), (-3, 1), {}, "The conclusion holds if"),
        ((-3, 1), (-3, 2), {}, "The conclusion can change if those who left"),
        ((-1, 1), (-1, 1), {}, "The conclusion changes if those who left"),
        ((-3, 1), (-3, 1), {(8, 1): 0}, "The conclusion can change if leaving depends on the unseen value."),
    ],
)
def test_the_first_paragraph_says_whether_the_conclusion_survives(
    details, jackknife, rubin, scenarios, words
):
    with_scenarios(with_estimates(details, conditional_mean_j2r=jackknife, mi_j2r=rubin), scenarios)
    assert words in details.paragraphs()[0]


@pytest.mark.parametrize(
    ("row", "name"), [("conditional_mean_cir", "copy increments in reference"), ("mi_cr", "copy reference")]
)
def test_a_conclusion_is_not_called_safe_when_another_strategy_changes_it(details, row, name):
    assert name not in " ".join(details.paragraphs())
    paragraphs = with_estimates(details, **{row: (-1, 1)}).paragraphs()
    assert "but not all" in paragraphs[0]
    assert f"({name})" in paragraphs[2] and "no longer significant" in paragraphs[2]
    several = with_estimates(analyse("cirrhosis", "planned", **QUICK).details, **{row: (-1, 1)})
    assert f"Under {name}, the mean is" in " ".join(several.paragraphs())


def test_a_prior_that_swamps_a_quiet_visit_is_pointed_out(details):
    assert "too wide" not in " ".join(details.warnings())
    rng = np.random.default_rng(0)
    change = rng.normal(size=(50, 3)) * [1, 20, 40]
    change[:10, 2] = np.nan
    found = analyse("cirrhosis", stress.frame(rng.normal(20, 1, 50), change), **QUICK)
    first = found.details.estimates.xs(found.details.terms[0], level=1).se
    assert first["selection_bayes"] > 2 * first["mmrm"]
    assert f"too wide at {found.details.trial.visits[0]}." in " ".join(found.warnings)


def test_scenarios_that_failed_are_not_said_to_hold(details):
    with_scenarios(details, {(8, 8): np.nan})
    assert "unseen" not in in_short(details) and "could not be fitted" in details.selection_range(1, False)


def test_dropouts_are_counted_by_arm_and_captions_fit_the_data():
    """In R's BtheB, bdi.8m is missing for 25 of BtheB and 23 of TAU, and nobody comes back."""
    details = analyse("cirrhosis", "btheb", **QUICK).details
    assert "25 in the Beat the Blues arm and 23 in the Usual care arm" in assumption(details)
    assert "gap" not in details.pattern_caption() and "percentage" not in details.baseline_caption()
    assert "need not shrink" in details.strategy_caption()  # copy reference gives -2.02, against -1.54
    planned = analyse("cirrhosis", "planned", main_effects=["site"], **QUICK).details
    assert "A gap is" in planned.pattern_caption() and "percentage" in planned.baseline_caption()


def with_diagnostics(details, rhats):
    for sd, rhat in rhats.items():
        posterior = details.posteriors[sd]
        summary = posterior.summary.assign(rhat=rhat, ess=1000.0, converged=rhat < 1.01)
        details.posteriors = details.posteriors | {sd: replace(posterior, summary=summary, divergences=0)}
    return (
        " ".join(details.warnings()),
        " ".join(details.convergence()),
        details.by_assumption(details.final[0]),
    )


def test_a_bayesian_fit_that_did_not_converge_is_named_whatever_its_prior(details):
    warned, said, rows = with_diagnostics(details, {0.5: 1.0, 1: 1.0, 2: 1.0})
    assert "Bayesian" not in warned and said == "The fit converged with every prior."
    warned, said, rows = with_diagnostics(details, {2: 1.05})
    assert "not converged with the wider prior" in warned and "narrower" not in warned
    assert "prior SD of 2" in said and "R-hat reaches 1.050" in said and "independent" not in said
    assert "converged" not in str(list(rows.index))
    warned, said, rows = with_diagnostics(details, {1: 1.2})
    assert "R-hat reaches 1.200" in warned and "has not converged" in rows.index[-1][1]


def test_the_strategy_table_holds_the_rows_of_results_csv(details):
    row = details.results().set_index(["method", "term"]).loc["mi_cr", details.final[0]]
    cell = details.strategy_table().loc[("Active vs Placebo", "Copy reference")]["Multiple imputation"]
    ends = pd.Series([row.estimate, row.lower, row.upper]).map("{:.2f}".format).str.replace("-", "−")
    assert cell["Difference"] == "{} ({} to {})".format(*ends)


@pytest.mark.parametrize("wide", [False, True])
def test_visits_that_few_attended_are_named_with_a_setting_that_lets_the_selection_model_fit(wide):
    """Five subjects come in week 2 and five in week 3. Other visits and terms fit them exactly."""
    frame = trials.dropout()
    extra = frame[frame.visit == "Week 4"].dropna()[:10].assign(visit=np.repeat(["Week 2", "Week 3"], 5))
    frame = pd.concat([frame, extra.assign(value=extra.value + np.random.default_rng(0).normal(size=10))])
    if wide:
        frame = frame.pivot(index=["subject", "arm", "baseline"], columns="visit", values="value")
        frame = frame.reset_index()
    advice = {"ignore": "Week 2,Week 3"} if wide else {"where": "visit!=Week 2,visit!=Week 3"}
    before, after = (
        " ".join(likelihood_warnings(analyse("cirrhosis", frame, **QUICK, **more).details))
        for more in ({}, advice)
    )
    assert "few subjects attended Week 2 and Week 3" in before and option(*advice.popitem()) in before
    assert "no best fit" in before and "no best fit" not in after
