"""Rubin's rules against mice::pool.scalar (mice 3.15.0)."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from conftest import REFERENCE, reference
from trialgaps.impute.pool import pool


@pytest.mark.parametrize(("name", "mice"), reference("pooling/pool_cases.json")["cases"].items())
def test_matches_mice(name, mice):
    rows = pd.read_csv(REFERENCE / "pooling/pool_cases.csv").query("case == @name")
    ours = pool(rows.estimate.to_numpy(), rows.variance.to_numpy(), float(mice["df_complete"]))
    assert_allclose(
        [ours.estimate, ours.se**2, ours.df, ours.share, ours.fmi, ours.lower, ours.upper, ours.p_value],
        [mice["estimate"], mice["T"], mice["df"], mice["lambda"], mice["fmi"], *mice["ci95"], mice["p"]],
        rtol=1e-6,
        atol=1e-12,
    )
