"""Our numbers against R's and JAGS's. comparisons.py says where each expected value came from."""

import numpy as np
import pytest

import comparisons_of_defaults  # noqa: F401  (it adds to COMPARISONS)
import comparisons_of_theophylline  # noqa: F401  (it adds to COMPARISONS)
from comparisons import COMPARISONS


@pytest.mark.parametrize("comparison", COMPARISONS, ids=lambda function: function.__name__)
def test_agrees_with_independent_software(comparison):
    checks = list(comparison())
    assert checks
    for check in checks:
        ours, theirs, allowed = check.arrays
        assert (np.abs(ours - theirs) <= allowed).all(), f"{check.estimator}: {ours} against {theirs}"
