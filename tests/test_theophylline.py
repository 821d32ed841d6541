"""The thesis's models and audit. Expected values are from R 4.2.2: lm, lme4 1.1.31 and nlme 3.1.162."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from conftest import REFERENCE, reference
from trialgaps.impute.curves import complete
from trialgaps.impute.exposure import exposure
from trialgaps.impute.ranking import rank_methods
from trialgaps.models import compartment
from trialgaps.models.compartment import concentration, fit_compartment, refit, with_growing_error
from trialgaps.models.lines import fit_lines, ssi_table
from trialgaps.papers import theophylline as paper
from trialgaps.papers import theophylline_studies as studies

MORE = reference("theophylline/expected_more.json")  # written by more.R beside it
NLME = reference("theophylline/expected_nlme_theoph.json")
THEOPH = paper.bundled_curves("theoph")


def model_name(row):
    return "subject_time" if row["model"] == "subject" else row["model"]


@pytest.mark.parametrize("case", [1, 2, 3])
def test_cases_delete_the_points_that_the_thesis_names(case):
    curves = paper.bundled_curves("thesis", case)
    named = pd.read_csv(REFERENCE / "theophylline/deleted_points.csv").query("case == @case")
    ours = np.column_stack([curves.subject + 1, curves.time, curves.truth])[~curves.observed]
    assert_allclose(ours, named[["subject", "time", "true_conc"]])


@pytest.mark.parametrize("r", reference("theophylline/expected_tables.json")["rows"])
def test_scores_and_imputations_match_lm_and_lmer(r):
    curves = paper.bundled_curves("thesis", r["case"])
    ours = ssi_table(curves).set_index(["subset", "model"]).loc[r["subset"], model_name(r)]
    for score in ("m", "ssi", "sst", "r2", "press", "df_residual"):
        assert r[score] is None or ours[score] == pytest.approx(r[score], rel=1e-7), score
    predicted = fit_lines(curves, r["subset"])[model_name(r)].predicted[~curves.observed]
    assert_allclose(predicted[~np.isnan(predicted)], [gap["value"] for gap in r["imputed"]], rtol=1e-7)


def test_mixed_line_matches_lmer_where_subjects_differ():
    fit, lmer = fit_lines(replace(THEOPH, split=5.5), 2)["population_time_subject"], MORE["late_line"]
    assert_allclose([fit.mixed.fixed, fit.mixed.theta], [lmer["fixed"], lmer["variances"]], rtol=1e-4)
    assert_allclose([fit.ssi, fit.press], [lmer["ssi"], lmer["press_variances_held"]], rtol=1e-4)


def test_slips_reconstruct_every_printed_cell_and_each_is_needed():
    cells = paper.audit()
    assert cells.reconstructed_agrees.sum() == len(cells) == 81
    assert (cells.corrected_agrees == (cells.subset < 3)).all()
    indexed = cells.set_index(["case", "subset", "model", "cell"]).reconstructed
    for r in reference("theophylline/expected_tables_as_printed.json")["rows"]:
        for cell in paper.CELLS:
            assert indexed[r["case"], 3, model_name(r), cell] == pytest.approx(r[cell], rel=1e-8)
    for slip in paper.SLIPS:
        assert not paper.audit(tuple(set(paper.SLIPS) - {slip})).reconstructed_agrees.all()


def test_information_criteria_match_r():
    r = reference("theophylline/expected_lmer.json")["fits"][2]
    ours = paper.information_criteria(paper.bundled_curves("thesis", 1))[["AIC", "BIC"]]
    assert_allclose(ours, [[r[fit]["aic"], r[fit]["bic"]] for fit in ("ml", "lm")], rtol=1e-8)


def test_one_compartment_matches_nlme():
    fit = fit_compartment(THEOPH)
    assert not fit.problem
    for ours, theirs in ((fit.fixed, "fixed"), (fit.se, "se"), (fit.sd, "sd")):
        assert_allclose(ours, list(NLME[theirs].values()), atol=0.002)
    assert fit.sigma == pytest.approx(NLME["sigma"], abs=0.002)
    assert fit.loglik == pytest.approx(NLME["loglik"], abs=0.01)
    assert_allclose(fit.effects[:, 1:], pd.DataFrame(NLME["random_effects"])[["lKa", "lCl"]], atol=0.002)
    assert_allclose(fit.predict(THEOPH), pd.DataFrame(NLME["predictions"]).individual, atol=0.002)
    assert fit.other_loglik < fit.loglik - 30  # the swapped start's maximum was found, and passed over


def test_growing_error_matches_nlme_with_varconstprop():
    r = MORE["growing_error"]
    fit = refit(THEOPH, replace(fit_compartment(THEOPH), knee=r["knee"]))
    assert_allclose([*fit.fixed, fit.sigma], [*r["fixed"], r["sigma"]], atol=0.002)
    assert fit.loglik == pytest.approx(r["loglik"], abs=0.01)


def test_growing_error_is_chosen_only_when_the_error_grows():
    truth, rng = fit_compartment(THEOPH), np.random.default_rng(0)
    growing = paper.simulate_curves(replace(truth, sigma=0.15, knee=1.0), rng, 30)
    assert 0.4 < with_growing_error(growing, fit_compartment(growing)).knee < 2.5
    thesis = paper.bundled_curves()
    assert with_growing_error(thesis, fit_compartment(thesis)) is None


def test_units_only_shift_the_parameters():
    fit = fit_compartment(THEOPH)
    other = fit_compartment(replace(THEOPH, time=THEOPH.time * 60, value=THEOPH.value * 1000))
    assert_allclose(other.fixed, fit.fixed - np.log([60, 60, 60_000]), atol=1e-4)


@pytest.mark.parametrize("ka", [1.5, 0.3, 0.3 + 1e-12, 0.05])
def test_curve_solves_its_differential_equations_even_where_the_rates_meet(ka):
    ke, cl, time = 0.3, 0.04, np.array([0.5, 2, 24])
    amounts = solve_ivp(  # SciPy's integrator is the reference
        lambda _, a: [-ka * a[0], ka * a[0] - ke * a[1]],
        (0, 24),
        [4.5, 0],
        t_eval=time,
        rtol=1e-10,
        atol=1e-12,
    )
    assert_allclose(concentration(time, 4.5, np.log([ke, ka, cl])), amounts.y[1] * ke / cl, rtol=1e-7)


def test_non_convergence_is_a_result(monkeypatch):
    monkeypatch.setattr(compartment, "MAX_ROUNDS", 1)
    assert "had not converged" in fit_compartment(THEOPH).problem


def test_auc_and_its_interval_match_base_r():
    fit = fit_compartment(THEOPH)
    found = exposure(THEOPH, complete(THEOPH, fit, rank_methods(THEOPH, fit), 1), 5, 0.95)
    assert_allclose(found.subjects.loc["auc"][["observed", "imputed"]].T, [MORE["auc"]] * 2)
    assert_allclose(found.means.loc[("auc", "imputed"), ["lower", "upper"]], MORE["mean_log_auc_interval"])


def test_remedies_drop_or_fill_as_described():
    curves = paper.bundled_curves("thesis", 3)
    table = paper.remedies(curves)
    assert table.Samples.tolist() == [70, 63, 28, 70, 70, 70]  # case 3 leaves four subjects whole
    whole = np.isin(curves.subject + 1, [1, 3, 5, 7]) & (curves.time > 5)
    assert table.Slope["Complete cases"] == pytest.approx(
        np.polyfit(curves.time[whole], curves.value[whole], 1)[0]
    )


def test_conjecture_study_computes_the_f_test_of_statsmodels():
    curves = paper.bundled_curves("thesis", 3)
    ours = studies.conjecture_study(curves, 1, np.zeros(140), trials=1, seed=7).iloc[0]
    inside = curves.time <= 5
    y = np.random.default_rng(7).spawn(1)[0].standard_normal(70)
    frame = pd.DataFrame({"y": y, "t": curves.time[inside], "s": curves.subject[inside]})[
        curves.observed[inside]
    ]
    line, own = (sm.OLS.from_formula(formula, frame).fit() for formula in ("y ~ t", "y ~ t * C(s)"))
    assert_allclose([ours.ssi_subject, ours.f_slope], [own.ssr, line.f_pvalue])
    assert ours.f_subjects == pytest.approx(own.compare_f_test(line)[1])


def test_simulations_do_not_depend_on_the_worker_count():
    arguments = (paper.bundled_curves("thesis", 3), 1, np.zeros(140), 4500, 3)
    with parallel_config("threading", n_jobs=2):
        spread = studies.conjecture_study(*arguments)
    assert len(spread) == 4500
    pd.testing.assert_frame_equal(spread, studies.conjecture_study(*arguments))
