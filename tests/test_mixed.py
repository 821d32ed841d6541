"""The mixed-model engine against R's lme4, lmerTest and nlme; each JSON file names its versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from conftest import REFERENCE, reference
from trialgaps.models import mixed
from trialgaps.models.lines import DEGREES, subset_rows
from trialgaps.models.mixed import fit_mixed, independent_effects, unstructured
from trialgaps.papers.theophylline import bundled_curves

BTHEB = pd.read_csv(REFERENCE / "cirrhosis/btheb.csv").dropna(subset="change")
WHO = pd.factorize(BTHEB.id)[0]
ONES = np.ones(len(BTHEB))
X = np.column_stack([ONES, BTHEB.arm, BTHEB.baseline, BTHEB.time * (1 - BTHEB.arm), BTHEB.time * BTHEB.arm])
Y = BTHEB.change.to_numpy()


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("expected", reference("theophylline/expected_lmer.json")["fits"])
def test_zero_variance_matches_lmer(expected, method):
    curves = bundled_curves("thesis", expected["case"])
    rows = subset_rows(curves, expected["subset"]) & curves.observed
    x = np.vander(curves.time[rows], DEGREES[expected["subset"]] + 1, increasing=True)
    covariance = independent_effects(x[:, :1])
    fit = fit_mixed(curves.value[rows], x, curves.subject[rows], covariance, reml=method == "reml")
    lmer = expected[method]
    assert fit.converged
    assert_allclose([fit.fixed, fit.se], [lmer["fixed"], lmer["se"]], rtol=1e-6)
    assert_allclose(np.sqrt(fit.theta), [lmer["sd_subject"], lmer["sigma"]], atol=1e-6)
    assert fit.loglik == pytest.approx(lmer["loglik"], abs=1e-7)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("effects", ["intercept", "slope"])
def test_random_effects_match_lmertest(effects, method):
    expected = reference("cirrhosis/btheb_lmm.json")[f"random_{effects}_{method}"]
    size = len(expected["G"])
    covariance = unstructured(np.column_stack([ONES, BTHEB.time])[:, :size], residual=True)
    fit = fit_mixed(Y, X, WHO, covariance, reml=method == "REML")
    table = pd.DataFrame(expected["coefficients"])
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert_allclose([fit.fixed, fit.se], [table.estimate, table.se], rtol=1e-3)
    assert fit.theta[-1] == pytest.approx(expected["residual_variance"], rel=1e-3)
    assert_allclose(fit.contrasts(np.eye(5))[2], table.df, rtol=0.01)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_unstructured_covariance_matches_gls(method):
    expected = reference("cirrhosis/btheb_mmrm.json")[method]
    visits, arm = np.eye(4)[BTHEB.visit - 1], BTHEB.arm.to_numpy()[:, None]
    x = np.hstack([visits * (1 - arm), visits * arm, visits * (BTHEB.baseline.to_numpy()[:, None] - 23.3)])
    fit = fit_mixed(Y, x, WHO, unstructured(visits), reml=method == "REML")
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert_allclose(fit.fixed, list(expected["estimate"].values())[:12], rtol=1e-3)
    assert_allclose(fit.theta, np.array(expected["Sigma"])[np.triu_indices(4)], rtol=1e-3)


def test_row_order_and_units_do_not_matter():
    order = np.random.default_rng(0).permutation(len(Y))
    covariance = independent_effects(ONES[:, None])
    fit, other = fit_mixed(Y, X, WHO, covariance), fit_mixed(Y[order] * 1e6, X[order], WHO[order], covariance)
    assert_allclose(other.fixed, fit.fixed * 1e6, rtol=1e-6)
    assert_allclose(other.left_out, fit.left_out[order] * 1e6, rtol=1e-5)


def test_running_out_of_iterations_is_reported(monkeypatch):
    monkeypatch.setattr(mixed, "MAX_ITERATIONS", 1)
    assert not fit_mixed(Y, X, WHO, independent_effects(ONES[:, None])).converged


def test_collinear_terms_are_refused():
    with pytest.raises(np.linalg.LinAlgError, match="collinear"):
        fit_mixed(Y, np.column_stack([X, 2 * X[:, 2]]), WHO, independent_effects(ONES[:, None]))
