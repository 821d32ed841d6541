"""The theophylline walkthrough's settings, and the figures behind what it says of the thesis."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from trialgaps import InputError
from trialgaps.theophylline import lesson
from trialgaps.theophylline.lesson import studies
from trialgaps.theophylline.lesson.paper import study
from trialgaps.theophylline.lesson.results import CHANGED, LIKE_THESIS

CASE_1 = lesson.samples("thesis", 1).dropna()


def ols(rows, formula="conc ~ time"):
    return sm.OLS.from_formula(formula, rows).fit()


def test_lines_and_the_quadratic_are_scored_on_the_same_samples():
    # The reference is statsmodels' leave-one-out residuals.
    def left_out(rows, formula="conc ~ time"):
        return pd.Series(ols(rows, formula).get_influence().resid_press, rows.index)

    press, bend = lesson.finding("cuts").table["Case 1"], CASE_1[CASE_1.time <= 10]
    assert press["The quadratic"] == pytest.approx((left_out(bend, "conc ~ time + I(time**2)") ** 2).sum())
    for cut in (5, 0.5):
        errors = pd.concat([left_out(CASE_1[CASE_1.time <= cut]), left_out(CASE_1[CASE_1.time > cut])])
        assert press[f"Two lines, cut at {cut} h"] == pytest.approx((errors[bend.index] ** 2).sum())
    assert press["Two lines, cut at 0.5 h"] < press["The quadratic"] < press["Two lines, cut at 5 h"]


def test_one_convention_gives_the_aic_and_bic_that_the_thesis_reports():
    table = lesson.finding("AIC and BIC").table
    fit = ols(CASE_1[CASE_1.time <= 10], "conc ~ time + I(time**2)")
    assert_allclose(table["−2 log L"], -2 * fit.llf)  # a variance of zero leaves statsmodels' likelihood
    assert_allclose(table.AIC, fit.aic + np.array([2, 4, 2, 2]))  # statsmodels does not count sigma
    assert table.BIC.iloc[1] - table.BIC.iloc[0] == pytest.approx(np.log(89))
    assert table.BIC.iloc[3] - table.BIC.iloc[2] == pytest.approx(4 * np.log(10 / 89))


def test_the_penalised_score_divides_ssi_by_the_residual_df():
    fit = ols(CASE_1[CASE_1.time > 5], "conc ~ time * C(subject)")
    y = fit.model.endog
    scores = studies._scores(y, fit.fittedvalues.to_numpy(), y - fit.get_influence().resid_press)
    assert scores["penalised"] == pytest.approx(fit.mse_resid)  # statsmodels is the reference


def test_the_advice_study_agrees_with_regression_theory():
    time, gaps = np.tile(np.arange(7.0), 10), np.arange(70) < 21  # three whole subjects of ten are lost
    run = studies.advice_study(time, gaps, -1.0, 4000, 1).mean()
    error = 4 * np.sqrt(0.15 * 0.85 / 4000)
    # Predictions shrink the variance by 47/68, and the sum of squares of time grows by 70/49.
    short = 2 * stats.t.cdf(stats.t.ppf(0.975, 68) * np.sqrt(47 / 68 * 49 / 70), 47) - 1
    assert_allclose(
        [run.measured_covers, run.drawn_covers, run.predicted_covers], [0.95, 0.95, short], atol=error
    )
    assert_allclose([run.drawn_slope, run.smaller_slope], [-1, -0.7], atol=0.005)  # 70% of the slope is left


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"subjects": 6}, "6 subjects"),
        ({"share_missing": 0.3}, "30% of the samples deleted"),
        ({"noise_sd": 0.3}, "a noise SD of 0.3 mg/L"),
        ({"subject_sd": 0.4}, "an SD between subjects of 0.4"),
    ],
)
def test_each_setting_reaches_the_simulator_and_opens_the_verdict(change, words):
    simulator = lesson.Simulator(trials=3, **change)
    runs = simulator.deletions()
    assert [len(run) for run in runs.values()] == [3] * 4
    assert not np.allclose(runs[CHANGED].population_time, runs[LIKE_THESIS].population_time)
    assert lesson.verdict(simulator)[0].startswith(f"With {words}")


def test_a_share_too_small_for_the_bundled_curves_still_deletes_one_of_their_samples():
    runs = lesson.Simulator(subjects=30, share_missing=0.002, trials=2).deletions()
    assert [run.log_linear.count() for run in runs.values()] == [2] * 4


def test_the_settings_reach_every_other_simulation(monkeypatch):
    calls = {}
    for name in ("simulate_curves", "delete_at_random", "coverage_study", "advice_study", "conjecture_study"):

        def spy(*arguments, name=name, real=getattr(studies, name)):  # noqa: B008
            calls.setdefault(name, []).append(arguments)
            return real(*arguments)

        monkeypatch.setattr(studies, name, spy)
    simulator = lesson.Simulator(6, 0.25, 0.5, 0.35, trials=2, seed=9)
    monkeypatch.delenv("TRIALGAPS_JOBS", raising=False)
    simulator.late_phase()
    models, _, subjects = zip(*calls["simulate_curves"], strict=True)
    assert subjects == (6,) * 18  # two trials at each of nine settings
    assert [models[0].sigma, *models[0].sd, models[-1].sigma, *models[-1].sd] == [0.5, 0, 0, 0.5, 0.35, 0.35]
    assert calls["delete_at_random"][0][1] == 21
    other_seed = replace(simulator, seed=8)
    assert not studies.late_phase_study(simulator).equals(studies.late_phase_study(other_seed))
    simulator.coverage(0.9), simulator.advice(), simulator.conjecture()
    model, *rest = calls["coverage_study"][0]
    assert (model.sigma, *model.sd, *rest) == (0.5, 0.35, 0.35, 2, 9, 0.9, 6, 21)
    _, gaps, _, *rest = calls["advice_study"][0]
    assert (len(gaps), gaps.sum(), *rest) == (42, 10, 2, 9)
    curves, _, _, *rest = calls["conjecture_study"][0]
    assert (len(curves.labels), curves.deleted.sum(), *rest) == (6, 20, 2, 9)


@pytest.mark.parametrize(
    "change",
    [{"subjects": 3}, {"share_missing": 0}, {"share_missing": 0.6}, {"noise_sd": 0}, {"subject_sd": 2}],
)
def test_bad_settings_are_refused_by_name(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))} "):
        lesson.Simulator(**change)


def test_unknown_names_are_refused():
    for call, words in (
        (lesson.finding, "Choose from"),
        (lesson.samples, "theoph"),
        (lesson.expected, "1 to 4"),
    ):
        with pytest.raises(InputError, match=words):
            call("other")


def test_the_verdict_begins_with_what_holds():
    # Tables 5.1 to 5.3 have 18 rows of lines and 9 of quadratics, with three numbers each.
    headline = lesson.verdict(lesson.Simulator())[0]
    assert headline.startswith("All 54 scores that Purandare (2020) prints for straight lines reproduce")
    assert "27 scores for quadratics" in headline
    worse = 0
    for case in (1, 2, 3):  # the count is held against statsmodels' lines
        for _, rows in lesson.samples("thesis", case).groupby(lambda row: row % 14 < 7):
            gaps = rows[rows.conc.isna()]
            fits = (ols(rows, formula) for formula in ("conc ~ time", "conc ~ time * C(subject)"))
            shared, own = (((gaps.truth - fit.predict(gaps)) ** 2).sum() for fit in fits)
            worse += own > shared
    assert f"in {worse} of 6 comparisons" in headline
    assert f"{worse} of the 6 on subsets 1 and 2" in lesson.finding("deleted values").text


@pytest.mark.parametrize(
    ("plug_in", "failed", "words"),
    [
        (0.94, False, "No coverage here is more than two SEs below 95%."),
        (0.80, False, "for “Plug-in: a deleted value” under “Simulator” and"),
        (0.94, True, "The fit failed in 2 of the 8 trials"),
    ],
)
def test_short_coverage_and_failed_fits_are_named(plug_in, failed, words, monkeypatch):
    spread = np.array([-0.02, 0.02, -0.02, 0.02])  # two SEs are 0.023
    run = pd.DataFrame({"plug_in": plug_in + spread, "values": 0.95 + spread, "auc": 0.95 + spread})
    monkeypatch.setattr(studies, "coverage_study", lambda *_: run.assign(failed=[failed, *[False] * 3]))
    text = lesson.Simulator(trials=4).coverage().text
    assert words in text and "Multiple imputation" not in text


def test_the_real_study_is_cut_after_every_sample_planned_for_five_hours():
    curves = study("theoph", 0)
    assert (np.bincount(curves.subject[curves.time <= curves.split]) == 7).all()
