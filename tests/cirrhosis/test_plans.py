"""The planned MMRM, its fallback, and what the answer claims. All data but BtheB are synthetic.

comparisons.py holds the numbers against mmrm and rbmi.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import stress_cirrhosis as stress
import trials
from conftest import REFERENCE
from trialgaps import InputError, analyse
from trialgaps.page.sizes import size
from trialgaps.stats.covariance import Structured

RNG = np.random.default_rng
PLANS = pd.read_csv(REFERENCE / "cirrhosis/plans.csv")
QUICK = {"draws": 50, "imputations": 20}


def primary(frame, **parameters):
    return analyse("cirrhosis", frame, **parameters).primary[["estimate", "se", "df"]].to_numpy()


@pytest.mark.parametrize("own_variances", [True, False])
@pytest.mark.parametrize("shape", ["ad", "toep", "ar1", "cs", "none"])
def test_a_structures_derivatives_match_finite_differences(shape, own_variances):
    structure = Structured(np.eye(5), shape, own_variances)
    theta = RNG(0).normal(0, 0.5, sum(structure.sizes))
    nudges = 1e-6 * np.eye(len(theta))
    differences = (structure.between(theta + nudges) - structure.between(theta - nudges)) / 2e-6
    assert_allclose(structure.slopes(theta), differences, atol=1e-7)


@pytest.mark.parametrize("covariance", ["us", "adh", "toeph", "cs"])
@pytest.mark.parametrize("inference", ["satterthwaite", "kenward_roger", "sandwich"])
def test_row_order_and_units_do_not_matter(covariance, inference):
    plan = {"main_effects": ["site", "age"], "covariance": covariance, "inference": inference}
    other = PLANS.assign(value=PLANS.value * 1e6, baseline=PLANS.baseline * 1e6, age=PLANS.age / 1e3)
    assert_allclose(
        primary(other.sample(frac=1, random_state=0), **plan),
        primary(PLANS, **plan) * [1e6, 1e6, 1],
        rtol=1e-5,
    )


@pytest.mark.parametrize("covariance", ["us", "adh", "toep", "ar1h", "cs"])
def test_with_one_visit_every_structure_is_statsmodels_regression(covariance):
    frame = PLANS.query("visit == 'Week 2'").dropna()
    model = smf.ols("value ~ I(arm == 'Active') + baseline + site", frame)
    plan = {"main_effects": "site", "covariance": covariance}
    ordinary, robust = model.fit(), model.fit(cov_type="HC2")
    expected = [ordinary.params.iloc[1], ordinary.bse.iloc[1], ordinary.df_resid]
    assert_allclose(primary(frame, **plan)[0], expected, rtol=1e-6)
    assert primary(frame, **plan, inference="sandwich")[0, 1] == pytest.approx(robust.bse.iloc[1])


@pytest.mark.parametrize(
    ("column", "spelling"),
    [
        ("baseline", ["Baseline", "SITE"]),
        ("BASE", ["base", "site"]),
        ("BASE", "baseline,site"),
        ("value_bl", ["value_bl", "site"]),
    ],
)
def test_the_baseline_is_a_main_effect_under_any_of_its_names(column, spelling):
    found = analyse("cirrhosis", PLANS.rename(columns={"baseline": column}), main_effects=spelling)
    assert not trials.doubts(found)
    assert_allclose(found.primary.se, primary(PLANS, main_effects=["baseline", "site"])[:, 1])


def test_a_trial_with_no_baseline():
    bare = PLANS.drop(columns="baseline")
    expected = primary(bare, baseline_visit="none")
    assert_allclose(primary(bare, baseline="none"), expected)
    assert_allclose(primary(PLANS, baseline="none"), expected)
    assert_allclose(primary(trials.with_baseline_visit(PLANS, "Day 0"), baseline="none"), expected)
    found = analyse(
        "cirrhosis", PLANS.rename(columns={"baseline": "value_bl"}), baseline_visit="none", **QUICK
    )
    assert found.primary.estimate[0] == pytest.approx(expected[0, 0]) and "value_bl" in trials.doubts(found)
    assert "trend_all_rows" in set(found.results.method)


def test_a_small_site_becomes_a_main_effect_everywhere_and_the_primary_visit_stays():
    frame = trials.dropout().assign(
        site=lambda f: np.select([f.subject < "S02", f.subject == "S02", f.index < 90], list("CDA"), "B")
    )
    frame.loc[(frame.site == "C") & (frame.visit != "Week 4"), "value"] = np.nan
    found = analyse("cirrhosis", frame, covariates="site", **QUICK)
    assert "main effect" in trials.doubts(found) and "Week 12" in found.headline
    named = analyse("cirrhosis", frame, main_effects="site")
    assert not trials.doubts(named) and named.primary.equals(found.primary)
    rows = found.results.query("term == 'Active vs Placebo at Week 12'").set_index("method")
    under_mar = rows.loc[["selection_mar", "conditional_mean_mar", "mi_mar"]]
    assert_allclose(under_mar.estimate, rows.estimate["mmrm"], atol=0.3 * rows.se["mmrm"])
    assert_allclose(under_mar.se, rows.se["mmrm"], rtol=0.15)  # the jackknife survives site D's only patient


def test_a_site_with_no_follow_up_is_left_out_of_the_model():
    frame = trials.dropout().assign(
        site=lambda f: np.select([f.subject < "S02", f.index < 90], list("CA"), "B")
    )
    frame.loc[frame.site == "C", "value"] = np.nan
    assert_allclose(
        primary(frame, main_effects="site"), primary(frame[frame.site != "C"], main_effects="site")
    )


@pytest.mark.parametrize("emptied", [["Active"], ["Active", "Placebo"]])
def test_the_primary_visit_never_moves_silently(emptied):
    frame = trials.dropout()
    frame.loc[(frame.visit == "Week 12") & frame.arm.isin(emptied), "value"] = np.nan
    assert "The answer is therefore for Week 8" in trials.doubts(analyse("cirrhosis", frame))
    with pytest.raises(InputError, match=r"primary_visit is 'Week 12', but nobody"):
        analyse("cirrhosis", frame, primary_visit="Week 12")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"covariance": "us,spatial"}, "covariance must be a list from us, adh"),
        ({"inference": "residual"}, "satterthwaite or kenward_roger or sandwich"),
        ({"main_effects": "sites"}, "no column 'sites'. Did you mean 'site'"),
        (
            {"main_effects": "arm,visit,baseline"},
            "2 problems.\n1. The arm is always in the model.*\n2. The visit is",
        ),
        ({"covariates": "age*visit"}, "name the column in covariates"),
        ({"strategy": "LMCF"}, "neither a column nor one of mar, j2r"),
        ({"main_effects": "baseline", "baseline": "none"}, "the trial has none"),
    ],
)
def test_a_faulty_plan_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        analyse("cirrhosis", PLANS, **parameters)


@pytest.mark.parametrize(
    ("parameters", "covariance", "inference"),
    [
        ({}, "adh", "kenward_roger"),
        ({"covariance": "UN,ARH(1)"}, "ar1h", "sandwich"),
        ({"covariance": "unstructured,AR(1)", "inference": "Kenward-Roger"}, "ar1", "kenward_roger"),
        ({"covariance": "us,cs"}, "cs", "sandwich"),
        ({"covariance": "us,AR1H", "inference": "satterthwaite"}, "ar1h", "satterthwaite"),
        ({"covariance": "csh,us"}, "csh", "satterthwaite"),
    ],
)
def test_a_fallback_follows_the_plan_and_is_announced(parameters, covariance, inference):
    found = analyse("cirrhosis", stress.few_finish(RNG(0)), **parameters)
    source = found.details.source_of_primary()
    assert (source["covariance"], source["inference"]) == (covariance, inference)
    assert ("only 8 subjects were seen at Week 12" in " ".join(repr(found).split())) == (covariance != "csh")


def test_a_plan_with_no_fallback_stops_and_its_remedy_works():
    frame = stress.never_both(RNG(0))
    with pytest.raises(InputError, match=r'nobody was seen at both Week 4 and Week 6.*covariance="us,adh,'):
        primary(frame, covariance="us")
    assert_allclose(primary(frame, covariance="us,adh,toeph,ar1h,csh"), primary(frame))


def test_one_variance_for_a_growing_spread_is_doubted():
    assert "sandwich" in repr(analyse("cirrhosis", stress.never_both(RNG(0)), covariance="cs"))
    assert "sandwich" not in repr(analyse("cirrhosis", trials.dropout(n=200), covariance="cs"))


@pytest.mark.slow
@pytest.mark.parametrize("make", stress.THIN)
def test_a_thin_trial_with_no_effect_seldom_shows_one(make):
    """A test of size 5% rejects over 12 of 100 once in 700 times. docs/validation.md has larger runs."""
    rng = RNG(0)
    assert sum(analyse("cirrhosis", make(rng)).primary.p_value[0] < 0.05 for _ in range(100)) <= 12


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_an_ill_conditioned_covariance_is_still_used(noise):
    """With complete data the MMRM is statsmodels' regression at the last visit."""
    rng = RNG(0)
    change = rng.normal(size=(40, 1)) * [1, 6, 26, 52] + noise * rng.normal(size=(40, 4)) * [1, 6, 26, 52]
    frame = stress.frame(rng.normal(20, 3, 40), change)
    found, fit = (
        analyse("cirrhosis", frame),
        smf.ols("value ~ I(arm == 'Active') + baseline", frame.query("visit == 'Week 8'")).fit(),
    )
    assert found.details.mmrm.code == "us"
    assert_allclose(
        found.primary[["estimate", "se", "df"]].iloc[0], [fit.params.iloc[1], fit.bse.iloc[1], 37], rtol=1e-3
    )


def test_an_odds_ratio_for_each_arm_finds_what_a_shared_one_hides():
    found = analyse("cirrhosis", stress.opposite_dropout(RNG(0), 3000)).details
    by_arm, se = found.profile_by_arm.estimate.droplevel(2), found.effects.se.iloc[-1]
    assert found.profile.estimate.max() < -3 * se
    assert abs(by_arm[3, 1 / 3]) < 3 * se  # the true odds ratios are 2.7 and its inverse
    assert by_arm[1, 1] == pytest.approx(found.effects.estimate.iloc[-1], abs=0.01 * se)
    assert (np.diff(by_arm.unstack(), axis=0) > 0).all() and (np.diff(by_arm.unstack(), axis=1) < 0).all()


def test_the_answer_leads_with_jump_to_reference_and_the_tipping_point():
    found = analyse("cirrhosis", trials.dropout(), **QUICK)
    assumption, first, second, third = found.details.paragraphs()
    assert "missing at random" in assumption
    assert "jump to reference" in first and "tipping point" in second and "ranges from" in third
    tipping = found.results[found.results.term.str.startswith("tipping delta")]
    assert set(tipping.method) == {"mi_mar", "mi_j2r", "mi_cr", "mi_cir"} and tipping.estimate.notna().all()


def test_the_answer_names_each_tipping_points_strategy_and_gives_the_more_cautious_interval():
    found = analyse("cirrhosis", "btheb", strategy="cr", draws=50, imputations=20).details
    _, copy, jump, tipping = found.paragraphs()[:4]
    under_mar, under_cr = tipping.split("Under copy reference")
    assert "(copy reference)" in copy and "under missing at random" in under_mar
    assert size(found.reference.tipping_points["mar"][1], found.log) in under_mar
    assert size(found.reference.tipping_points["cr"][1], found.log) in under_cr
    rubin = found.estimates.loc["mi_j2r", found.final[0]]
    assert f"gives {-rubin.estimate:.2f} lower ({-rubin.lower:.2f} lower to {rubin.upper:.2f} higher)" in jump


def test_the_profile_survives_dropouts_who_all_had_the_highest_values():
    change = stress.own_slopes(RNG(1), 40, 2)
    for arm in (0, 1):
        own = change[arm::2]
        own[own[:, 0].argsort()[-3:], 1] = np.nan
    found = analyse("cirrhosis", stress.frame(RNG(0).normal(20, 3, 40), change)).details
    assert found.profile_by_arm.se.notna().all()


def test_a_profile_that_failed_claims_nothing():
    found = analyse("cirrhosis", stress.few_finish(RNG(0)), **QUICK)
    assert "could not be fitted" in found.details.selection_range(1) and "ranges" not in " ".join(
        found.details.paragraphs()
    )
    assert found.details.profile.se.isna().all()
    assert found.results[found.results.method.str.startswith("selection_by_arm")].estimate.isna().all()
    assert (
        "did not converge" in " ".join(found.warnings) and "unstructured" in found.details.selection_model()
    )


def test_with_no_dropout_no_dropout_model_is_fitted(monkeypatch):
    for name in ("fit_posteriors", "profile_by_arm"):
        monkeypatch.delattr(f"trialgaps.cirrhosis.analysis.{name}")
    frame = stress.frame(RNG(0).normal(20, 3, 40), stress.own_slopes(RNG(1), 40, 3))
    frame.loc[[0, 4], "value"] = np.nan
    found = analyse("cirrhosis", frame)
    rows = found.results.query("term == 'Active vs Placebo at Week 6'").set_index("method").estimate
    assert found.warnings == [] and not len(found.details.likelihood.model.stay)
    assert_allclose(rows[["selection_mnar", "selection_profile_8", "mi_j2r"]], rows["mmrm"], rtol=1e-4)
