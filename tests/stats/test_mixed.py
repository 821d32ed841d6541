"""Properties of the mixed-model engine. comparisons.py holds it against R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from conftest import REFERENCE
from trialgaps.stats import mixed
from trialgaps.stats.covariance import independent_effects, unstructured
from trialgaps.stats.mixed import fit_mixed

BTHEB = pd.read_csv(REFERENCE / "cirrhosis/btheb.csv").dropna(subset="change")
WHO = pd.factorize(BTHEB.id)[0]
ONES = np.ones(len(BTHEB))
X = np.column_stack([ONES, BTHEB.arm, BTHEB.baseline, BTHEB.time * (1 - BTHEB.arm), BTHEB.time * BTHEB.arm])
Y = BTHEB.change.to_numpy()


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


def test_leaving_a_subject_out_equals_refitting():
    covariance = unstructured(np.eye(4)[BTHEB.visit - 1])
    quick, rest = fit_mixed(Y, X, WHO, covariance).without(5), WHO != 5
    slow = fit_mixed(Y[rest], X[rest], WHO[rest], unstructured(covariance.z[rest]))
    assert quick.converged
    assert_allclose(
        [*quick.fixed, *quick.theta, quick.loglik], [*slow.fixed, *slow.theta, slow.loglik], rtol=1e-4
    )


def test_long_series_go_by_pattern_and_give_the_closed_form():
    """A balanced one-way layout, whose REML estimates are those of the analysis of variance."""
    y = np.random.default_rng(0).normal(size=(60, 100)) + np.arange(60)[:, None] / 20
    fit = fit_mixed(
        y.ravel(), np.ones((6000, 1)), np.arange(6000) // 100, independent_effects(np.ones((6000, 1)))
    )
    within = y.var(axis=1, ddof=1).mean()
    assert_allclose(fit.theta, [y.mean(axis=1).var(ddof=1) - within / 100, within], rtol=1e-6)
    assert fit.contrasts(np.eye(1), kenward_roger=True)[2] == pytest.approx(59)
