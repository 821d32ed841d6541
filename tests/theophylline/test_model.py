"""The thesis's cases, audit and models. comparisons.py holds their numbers against R."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from conftest import REFERENCE
from trialgaps import analyse
from trialgaps.theophylline.lesson import paper, studies
from trialgaps.theophylline.model import compartment
from trialgaps.theophylline.model.compartment import concentration, fit_compartment, with_growing_error

THEOPH = paper.bundled_curves("theoph")


@pytest.mark.parametrize("case", [1, 2, 3])
def test_cases_delete_the_points_that_the_thesis_names(case):
    curves = paper.bundled_curves("thesis", case)
    named = pd.read_csv(REFERENCE / "theophylline/deleted_points.csv").query("case == @case")
    ours = np.column_stack([curves.subject + 1, curves.time, curves.truth])[~curves.observed]
    assert_allclose(ours, named[["subject", "time", "true_conc"]])


def test_slips_reconstruct_every_printed_cell_and_each_is_needed():
    cells = paper.audit()
    assert cells.reconstructed_agrees.sum() == len(cells) == 81
    assert (cells.corrected_agrees == (cells.subset < 3)).all()
    for slip in paper.SLIPS:
        assert not paper.audit(tuple(set(paper.SLIPS) - {slip})).reconstructed_agrees.all()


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


def test_curves_with_no_noise_are_not_drawn_from():
    exact = replace(
        THEOPH, value=concentration(THEOPH.time, THEOPH.dose, np.array([-2.5, 0.5, -3.2])).round(6)
    )
    assert "fit exactly" in fit_compartment(exact).problem


def test_non_convergence_is_a_result(monkeypatch):
    monkeypatch.setattr(compartment, "MAX_ROUNDS", 1)
    assert "had not converged" in fit_compartment(THEOPH).problem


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


def test_the_swapped_start_finds_a_worse_maximum_and_is_passed_over():
    fit = fit_compartment(THEOPH)
    assert fit.fixed[1] > fit.fixed[0]
    assert fit.other_loglik < fit.loglik - 30


def test_the_headline_accounts_for_gaps_that_it_does_not_count():
    # Case 3 deletes 14 of Theoph's samples, three at time zero. In the thesis's data all 14 are filled.
    headline = analyse("theophylline", "theoph", case=3).headline
    assert "Of 132 planned samples, 11 were filled in" in headline
    assert "and 3 gaps before the dose are taken as zero." in headline
    assert "taken as zero" not in analyse("theophylline", "thesis", case=3).headline
