"""The cirrhosis walkthrough's simulations, and what it says of the paper."""

import numpy as np
import pytest
from scipy import stats

from trialgaps import InputError
from trialgaps.cirrhosis import lesson
from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.lesson.paper import treatment_rows
from trialgaps.cirrhosis.lesson.results import Month24
from trialgaps.cirrhosis.lesson.settings import MECHANISMS, Design
from trialgaps.cirrhosis.lesson.studies import MMRM
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.stats.simulation import scored


def seen_by_arm(trial):
    return [trial.seen[trial.arm == k].sum(axis=0).tolist() for k in (0, 1)]


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_simulated_trial_has_the_attendance_of_table_1(mechanism):
    trial = Design().draw(np.random.default_rng(0), mechanism)
    assert np.bincount(trial.arm).tolist() == [62, 52]
    assert seen_by_arm(trial) == [[52, 45, 38, 28, 7], [51, 49, 48, 39, 8]]
    assert (trial.seen != trial.dropped).all()  # nobody comes back


def test_each_setting_reaches_the_trial_and_only_mnar_biases_the_mmrm():
    design, errors = Design(subjects=4000, effect=2.0, share_missing=0.4), {}
    for mechanism in MECHANISMS:
        trial = design.draw(np.random.default_rng(0), mechanism)
        assert np.bincount(trial.arm).tolist() == [4000, 4000]
        assert 1 - trial.seen[:, -1].mean() == pytest.approx(0.4, abs=1e-3)
        estimate, se, _ = fit_mmrm(trial).estimates(contrasts=True)
        errors[mechanism] = (estimate[-1, 0] - 2) / se[-1, 0]
    assert abs(errors["MAR"]) < 4
    assert errors["MNAR among the treated"] < -4  # their high values left


def test_a_variation_is_run_as_set_and_leads_the_verdict():
    study = lesson.month_24_study(40, -30.0, 0.5, 2, 1)
    assert study.trials == 2 and len(study.table()) == 8
    assert study.of("MAR", MMRM).estimate.between(-36, -24).all()
    headline, beside, *_ = lesson.verdict(study)
    assert headline.startswith("What if the paper's trial had had 40 patients in each arm (not 62 and 52)")
    assert "50% dropout by month 24 (not 87%)" in headline  # 99 of 114
    assert "−30.00 points (not −3.33)" in headline and "significant result in 2 of the 2" in headline
    assert "2 trials of 40 controls and 40 treated patients" in beside


def test_the_usual_verdict_opens_with_what_holds_and_keeps_the_two_visits_apart():
    study = lesson.month_24_study(None, -3.33, None, 2, 1)
    headline, claim, _ = lesson.verdict(study)
    assert headline.startswith("The paper applies an established model")
    assert "8 treated patients and 7 controls out of 114" in headline  # Table 1
    assert "3.33" in claim and "0.68 to 5.50" in claim  # Table 4
    assert study.as_in_the_paper().of_the_mmrm() == study.of_the_mmrm()


def test_a_failed_fit_is_counted_and_is_not_scored_as_a_miss():
    study = lesson.month_24_study(None, -3.33, None, 2, 1)
    good = study.of("MAR", MMRM).assign(lower=-9.0, upper=9.0)
    runs = good.iloc[[0, 1, 1]].reset_index(drop=True)
    runs.loc[2, ["estimate", "lower", "upper"]] = np.nan
    row = Month24(study.design, scored(runs, -3.33)).table().iloc[0]
    assert (row["Failed"], row["Covers, %"]) == (1, "100 (0)")
    assert float(row["Median miss"]) == pytest.approx((good.estimate + 3.33).abs().median(), abs=0.05)


def test_the_test_of_mnar_gets_its_size_and_number_of_trials(monkeypatch):
    sizes, real = [], paper.simulate_trial

    def noted(rng, subjects, **options):
        sizes.append(subjects)
        return real(rng, subjects, **options)

    monkeypatch.delenv("TRIALGAPS_JOBS", raising=False)
    monkeypatch.setattr(paper, "simulate_trial", noted)
    assert lesson.mnar_tests(35, 2, 5).trials == 2
    assert sizes == [70] * 6


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"subjects": 20}, "leave 2 in one arm at month 24.*Raise subjects"),
        ({"share_missing": 0.98}, "lower share_missing"),
        ({"share_missing": 0.02}, "Raise subjects or share_missing"),
        ({"share_missing": 0.0}, "above 0 and below 1"),
        ({"effect": np.nan}, "effect must be a number"),
    ],
)
def test_settings_that_no_model_could_use_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Design(**settings)


def test_too_small_a_trial_for_the_test_of_mnar_is_refused():
    with pytest.raises(InputError, match="subjects must be at least 20"):
        lesson.mnar_tests(5, 10, 1)


def test_only_month_36_is_unidentified():
    rows, moved = treatment_rows(), lesson.empty_visit()
    assert rows.index[rows.lower > 0].tolist() == [24, 36]  # Table 4
    assert rows.index[rows.controls == 0].tolist() == [36]  # Table 1
    assert moved["At month 36"].abs().max() < 1e-6
    assert (moved["At month 24"].drop("0") < -1).all()


def test_the_findings_quote_the_right_figures():
    """Each expected figure is from the paper's tables, by the arithmetic beside it."""
    errors, limits, unexplained = (
        " ".join(lesson.findings(kind)) for kind in ("errors", "limitations", "unreproduced")
    )
    assert "3 dropout rows" in errors  # medians of 1.87, 3.30 and 3.60, in intervals below zero
    assert f"{100 * 42 / 52:.1f}%" in errors and f"has {7 + 8} patients" in errors
    assert f"p is {stats.fisher_exact([[42, 10], [40, 22]]).pvalue:.3f}" in limits
    assert f"by {6.4382 - 4.8597:.2f} for the intercept" in unexplained
    assert not treatment_rows().estimate.between(-6, -4).any() and "between −6 and −4" in unexplained
    # With one degree of freedom t is Cauchy, and 2 * sf(1.69) is 0.340: the printed p is not impossible.
    assert "about 1 degree of freedom" in unexplained
    assert "altered" not in errors + limits + unexplained


def test_the_exercises_answers():
    line = np.polyfit([-2, -1, 0, 1], [-2.5, -0.5, 0.5, 1.5], 1)
    assert lesson.expected(1) == pytest.approx((-1 + np.polyval(line, [3, 4]).sum()) / 6, abs=1e-3)
    values = np.linspace(-30, 34, 2001)
    weights = stats.norm.pdf(values, 2, 3) / (1 + np.exp(1 - 0.4 * values))
    assert lesson.expected(2) == pytest.approx(np.average(values, weights=weights))
    assert lesson.expected(4) == pytest.approx(0.6804 * 52 / 44)
    with pytest.raises(InputError, match="1 to 4"):
        lesson.expected(5)
