"""Censored panels: invariants and awkward shapes, on seeded synthetic data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

from conftest import ROOT
from trialgaps import InputError
from trialgaps.compat.models import analyse_panel
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.model import censored
from trialgaps.cytokine.model import methods as assay
from trialgaps.show.panel_report import PanelReport
from trialgaps.stats import chains
from trialgaps.stats.pool import with_adjusted_p
from trialgaps.stats.tobit import truncated_normal


def synthetic(seed=0, n=36):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": range(n), "arm": np.resize(["Placebo", "Low", "High"], n)})
    frame["age"], frame["site"] = rng.integers(20, 70, n), rng.choice(["N", "S"], n)
    return frame.assign(**{name: np.exp(rng.normal(1, 1, n)).round(4) for name in ("a", "b")})


def report(study, imputations=10):
    return PanelReport(study, analyse_panel(study.panel, imputations), 0.95)


@pytest.mark.parametrize("limit", [1.0, -1.0, -5.0])
def test_both_samplers_follow_scipys_truncated_normal(limit):
    rng, exact = np.random.default_rng(0), stats.truncnorm(-np.inf, limit).cdf
    bound = np.full(2000, limit)
    assert stats.kstest(paper.damien_walker(limit, 2000, rng), exact).pvalue > 0.001
    assert stats.kstest(truncated_normal(0, 1, bound - np.inf, bound, rng), exact).pvalue > 0.001
    assert stats.kstest(-truncated_normal(0, 1, -bound, bound + np.inf, rng), exact).pvalue > 0.001


def test_only_the_inverse_cdf_survives_40_sds():
    rng, bound = np.random.default_rng(0), np.full(100, -40.0)
    assert np.isnan(paper.damien_walker(-40, 100, rng)).all()
    assert_allclose(truncated_normal(0, 1, bound - np.inf, bound, rng), -40, atol=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_measured_values_stay_limits_hold_and_neither_order_nor_shape_matters(load, seed):
    frame = synthetic(seed)
    frame.loc[[3, 10], "a"] = np.nan
    settings = {"lloq": 1.5, "uloq": 12.0, "covariates": ["age", "site"]}
    found = report(load("cyto", frame, **settings))
    imputed = found.imputed()
    drawn = imputed[imputed[".imp"] > 0]
    for name in "ab":
        given, after = np.tile(frame[name], 10), drawn[name].to_numpy()
        inside = (given >= 1.5) & (given <= 12)
        assert (after[inside] == given[inside]).all()
        assert (after[given < 1.5] <= 1.5).all() and (after[given > 12] >= 12).all() and (after > 0).all()
    long = (
        frame.melt(["id", "arm", "age", "site"], var_name="analyte")
        .dropna()
        .sample(frac=1, random_state=seed)
    )
    pd.testing.assert_frame_equal(report(load("cyto", long, **settings)).results(), found.results())


def test_half_the_limit_is_taken_before_the_log(load):
    study = load("cyto", synthetic(), outcome=["a"], lloq=2.0)
    assert_allclose(np.exp(censored.conventional(study.panel)[0][study.panel.below]), 1)


def test_with_nothing_censored_it_is_the_regression_of_statsmodels(load):
    frame = synthetic()
    frame.loc[4, "a"] = np.nan
    ours = report(load("cyto", frame, outcome=["a"], covariates=["age", "site"])).analysis.sound
    fit = smf.ols("np.log(a) ~ C(arm, Treatment('Placebo')) + age + site", frame).fit()
    assert_allclose(ours[["estimate", "se", "p_value"]], np.c_[fit.params, fit.bse, fit.pvalues][1:3])


def test_the_papers_crossover_analysis_is_least_squares_with_subjects(load):
    frame = pd.read_csv(ROOT / "data/markers_synthetic.csv")[["subject", "period", "treatment"]]
    frame["y"] = np.random.default_rng(0).normal(size=64) + frame.subject
    study = load("cyto", frame, transform="none")
    ours = censored.regress(study.panel, study.panel.low[None], 0.95)[0]
    fit = smf.ols("y ~ C(treatment, Treatment('Placebo')) + C(period) + C(subject)", frame).fit()
    assert_allclose([ours.estimate[0], ours.se[0]], [fit.params.iloc[1:4], fit.bse.iloc[1:4]])
    # Balanced and uncensored, the mixed model that is reported gives the same.
    assert_allclose(
        report(study, 2).analysis.sound[["estimate", "se"]].T, [ours.estimate[0], ours.se[0]], rtol=1e-5
    )


@pytest.mark.parametrize("dead", ["High", "Placebo"])
def test_a_wholly_censored_arm_gets_a_profile_bound_and_the_rest_goes_on(load, dead):
    frame = synthetic().query("arm != 'Low'").astype({"a": object})
    seen = np.log(frame.a[frame.arm != dead].to_numpy(float))
    frame.loc[frame.arm == dead, "a"] = "<0.5"
    found = report(load("cyto", frame))
    a, b = (row for _, row in found.analysis.sound.iterrows())
    assert np.isnan(a.estimate) and f"every result in {dead} is below" in a.remark
    assert np.isfinite(b.estimate)

    def loglik(shift):  # by SciPy's general optimiser
        def minus(p):
            normal = stats.norm(p[0], np.exp(p[1]))
            return -normal.logpdf(seen).sum() - 12 * normal.logcdf(np.log(0.5) + shift)

        return -optimize.minimize(minus, [0, 0]).fun

    bound = -a.upper if dead == "High" else a.lower
    assert np.isinf(a.lower if dead == "High" else a.upper)
    assert 2 * (loglik(50) - loglik(bound)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_too_few_quantified_results_are_explained(load):
    found = report(load("cyto", synthetic(), outcome=["a"], lloq=float(synthetic().a.nlargest(4).min())))
    assert found.analysis.sound.estimate.isna().all()
    assert found.effects.estimate.isna().all() and found.effects.exact.notna().any()
    assert "needs 5 quantified results" in " ".join(found.remarks())
    assert len(found.results().query("method == 'proper'")) == 2


def test_adjusted_p_values_follow_their_definitions(load):
    sound = report(load("cyto", synthetic(), lloq=1.0)).analysis.sound.sort_values("p_value")
    assert_allclose(sound.bh, stats.false_discovery_control(sound.p_value))
    assert_allclose(sound.holm, np.maximum.accumulate(sound.p_value * [4, 3, 2, 1]).clip(upper=1))


def test_batching_does_not_change_a_tobit_fit(load, monkeypatch):
    study = load("cyto", synthetic(), lloq=1.5)
    together = analyse_panel(study.panel, 2).estimates.loc["tobit"]
    monkeypatch.setattr(assay, "BATCH_VALUES", 1)
    assert_allclose(analyse_panel(study.panel, 2).estimates.loc["tobit"].se, together.se)


def test_a_chain_that_has_not_converged_is_reported(load, monkeypatch):
    monkeypatch.setattr(chains, "LEAST_ESS", 1e9)
    frame = pd.read_csv(ROOT / "data/markers_synthetic.csv", dtype=str)
    found = report(load("cyto", frame, outcome=["IL13"]), 6)
    assert "has not converged for IL13" in found.analysis.warnings[0]
    assert (found.analysis.completed <= found.study.panel.high).all()


def test_penalised_draws_cover_where_plug_in_draws_do_not():
    run = paper.scenario(paper.parallel_trials, 5, 0.6, ["proposed", "proper"], 2000, 0)
    assert 93.5 <= run.coverage_pct["proper"] <= 97
    assert run.coverage_pct["proposed"] < 80


def test_covariate_faults_are_worked_round_with_a_warning(load):
    frame = synthetic().assign(one=1, months=lambda f: 12 * f.age).astype({"site": object})
    frame.loc[5, "site"] = None
    study = load("cyto", frame, outcome=["a"], covariates=["age", "one", "months", "site"])
    assert study.terms == ["age", "site"]
    assert all(
        text in " ".join(study.table.warnings)
        for text in ("no site (row 7)", "one is constant", "months is collinear")
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(a=f.a.mask(f.id == 2, 0)), "row 4.*no logarithm"),
        (lambda f: pd.concat([f, f[:1]]), "row 38.*already in row 2"),
        (lambda f: f.assign(id=f.id.replace(1, 0)), "subject '0' has another value"),
        (lambda f: f.assign(arm=f.arm.mask(f.id == 0, "Other")), "'Other' has fewer than 2"),
    ],
)
def test_faulty_designs_are_refused_by_name(load, change, message):
    with pytest.raises(InputError, match=message):
        load("cyto", change(synthetic()))


@pytest.mark.parametrize("size", [1, 2, 9, 400])
def test_adjusted_p_values_are_those_of_statsmodels_with_ties_and_gaps(size):
    p = np.random.default_rng(size).beta(0.3, 1, size).round(3)
    rows = pd.DataFrame({"p_value": np.insert(p, [0, size // 2], np.nan)}, index=[7] * (size + 2))
    found = with_adjusted_p(rows)
    assert found[rows.p_value.isna()].isna().all(axis=None)
    for column, method in (("holm", "holm"), ("bh", "fdr_bh")):
        assert_allclose(found[column].dropna(), multipletests(p, method=method)[1], rtol=1e-12)
    assert with_adjusted_p(rows[:1]).holm.isna().all()
