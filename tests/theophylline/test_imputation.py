"""Filling curves: worked examples, and invariants on seeded synthetic data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from conftest import ROOT
from trialgaps.show.curve_report import CurveReport
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson.paper import bundled_curves, simulate_curves
from trialgaps.theophylline.lesson.studies import coverage_study
from trialgaps.theophylline.model import simple
from trialgaps.theophylline.model.compartment import fit_compartment, with_growing_error
from trialgaps.theophylline.model.compartment_draws import draw_parameters
from trialgaps.theophylline.model.completion import complete, draw_from_model
from trialgaps.theophylline.model.exposure import auc_and_cmax, exposure
from trialgaps.theophylline.model.lines import fit_lines
from trialgaps.theophylline.model.ranking import leave_one_out, rank_methods

THEOPH = bundled_curves("theoph")
MODEL = fit_compartment(THEOPH)
NAN = np.nan


def one_curve(time, value):
    n = len(time)
    constants = (np.full(n, constant) for constant in (1, np.inf, NAN))
    return Curves(("a",), np.zeros(n, int), np.array(time, float), np.array(value, float), *constants, 5, 10)


def analyse(study):
    constant = fit_compartment(study.curves)
    growing = with_growing_error(study.curves, constant)
    ranking = rank_methods(study.curves, constant, growing)
    completed = complete(study.curves, growing or constant, ranking, 1)
    exposures = exposure(study.curves, completed, 5, 0.95)
    return CurveReport(study, constant, growing, ranking, completed, exposures, 5, 0.95)


def test_simple_rules_on_a_curve_that_halves_every_two_hours():
    curves = one_curve([0, 1, 2, 4, 6, 8, 10], [NAN, NAN, 16, NAN, 4, 2, NAN])
    assert_allclose(simple.log_linear(curves), [0, 8, 16, 8, 4, 2, 1])
    assert_allclose(simple.locf(curves), [0, 0, 16, 16, 4, 2, 2])
    assert_allclose(simple.min_max(curves)[[3, 6]], [16, 2])
    assert curves.extrapolated.tolist() == [True, True, False, False, False, False, True]
    assert auc_and_cmax(curves, curves.value) == {"auc": 16 + 40 + 6, "cmax": 16}


def test_nothing_is_carried_from_one_subject_to_the_next():
    assert simple.locf(THEOPH.without(np.array([11])))[11] == 0


def test_closed_form_leave_one_out_equals_refitting():
    curves = bundled_curves("theoph", 3)
    for model in ("population_time", "subject_time"):
        refitted = leave_one_out(lambda c, model=model: fit_lines(c, 2)[model].predicted, curves)
        assert_allclose(fit_lines(curves, 2)[model].left_out, refitted)


def test_a_left_out_prediction_does_not_see_its_own_value():
    spoiled = replace(THEOPH, value=THEOPH.value + 3 * (np.arange(132) == 40))
    before, after = rank_methods(THEOPH, MODEL), rank_methods(spoiled, fit_compartment(spoiled))
    for method in before.left_out:  # the mixed lines hold their variances, which have seen it
        if not method.startswith("population_time_subject"):
            assert after.left_out[method][40] == pytest.approx(before.left_out[method][40], abs=0.01), method


@pytest.mark.parametrize("seed", range(4))
def test_observed_values_stay_limits_hold_and_row_order_does_not_matter(load, seed):
    rng = np.random.default_rng(seed)
    curves = simulate_curves(MODEL, rng, subjects=5)
    frame = pd.DataFrame({"id": curves.subject, "time": curves.time * rng.uniform(0.95, 1.05, 70)})
    frame["conc"] = np.where(rng.random(70) < 0.15, NAN, curves.value.clip(0))
    found = analyse(load("theo", frame, lloq=1.0))
    read, values = found.study.curves, found.completed.values
    assert read.censored.any()
    assert (values[:, read.observed] == read.value[read.observed]).all()
    assert ((values >= 0) & (values <= read.limit)).all()
    shuffled = analyse(load("theo", frame.sample(frac=1, random_state=seed), lloq=1.0))
    pd.testing.assert_frame_equal(shuffled.results(), found.results())

    imputed = found.imputed()
    assert_array_equal(imputed.imputed, np.tile(~(frame.conc >= 1), 6) & (imputed[".imp"] > 0))
    assert_array_equal(imputed.conc[~imputed.imputed & (imputed[".imp"] == 3)], frame.conc[frame.conc >= 1])


def test_draws_carry_the_uncertainty_of_the_parameters():
    """An unseen subject varies at least as much as subjects do, and log sigma by about 1/sqrt(2 df)."""
    curves = THEOPH.without(THEOPH.subject == 3)
    fit = fit_compartment(curves)
    parameters, sigma = draw_parameters(curves, fit, 4000, np.random.default_rng(0))
    assert parameters[:, 0, 0].std() == pytest.approx(fit.se[0], rel=0.2)
    assert (parameters[:, 3, 1:].std(axis=0) > fit.sd).all()
    assert parameters[:, 0, 2].std() < fit.sd[1] / 2
    assert np.log(sigma).std() == pytest.approx((2 * (121 - 23)) ** -0.5, rel=0.2)


def test_a_result_below_the_limit_pulls_its_subject_down():
    gaps = (THEOPH.subject == 0) & (THEOPH.time > 1)
    missing = THEOPH.without(gaps)
    censored = replace(missing, limit=np.where(gaps & (THEOPH.time > 20), 0.1, np.inf))
    fit, rng = fit_compartment(missing), np.random.default_rng(0)
    means = [draw_from_model(curves, fit, rng).values[:, 9].mean() for curves in (missing, censored)]
    assert means[1] < means[0] - 0.1


@pytest.mark.slow
def test_intervals_cover_deleted_values():
    run = coverage_study(MODEL, trials=30, seed=0)
    assert not run.failed.any()
    assert abs(run["values"].mean() - 0.95) < 3 * run["values"].sem()


def test_too_few_curves_fall_back_to_interpolation_with_a_warning(load):
    frame = pd.read_csv(ROOT / "data/thesis_synthetic.csv")
    frame["conc"] = 20 * np.exp(-frame.time) + 3 * np.exp(-frame.time / 20) + frame.conc / 50  # an injection
    frame.loc[[5, 30], "conc"] = NAN
    assert analyse(load("theo", frame)).completed.method == "mean_curve"
    found = analyse(load("theo", frame[:42]))
    assert found.completed.method == "log_linear"
    assert "log-linear interpolation instead" in found.completed.warnings[0]
    lower, middle, upper = found.completed.interval(np.arange(42) == 5, 0.95)
    assert_allclose(
        middle, np.exp(np.interp(frame.time[5], frame.time[[4, 6]], np.log(frame.conc[[4, 6]]))), rtol=0.05
    )
    assert lower < 20 * np.exp(-frame.time[5]) + 3 * np.exp(-frame.time[5] / 20) < upper


def test_short_series_lose_models_not_the_report(load):
    frame = pd.read_csv(ROOT / "data/thesis_synthetic.csv").query("time in (1, 5, 24)")
    found = analyse(load("theo", frame))
    assert "Subset 2 has too few" in " ".join(found.subset_notes())
    assert "Population line," in found.ranking.notes[0]
    assert "None of the 30 samples is missing" in found.headline()
