"""Trials with dropout: likelihood checks, recovery, invariants and awkward shapes. All data are synthetic."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from trialgaps import InputError
from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.model import hmc
from trialgaps.cirrhosis.model.ancova import Deltas, ancova
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.posterior import posterior_draws
from trialgaps.cirrhosis.model.reference import reference_based, shifts
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.cirrhosis.model.selection_maxima import maxima
from trialgaps.cirrhosis.model.selection_posterior import fit_posterior
from trialgaps.study import load_study


def gappy(seed=0, subjects=60):
    return paper.simulate_trial(np.random.default_rng(seed), subjects, [-2.5] * 6, gaps=0.3)


def with_rare_visits(trial):
    """Nine in ten of those who came back skip the first visit, and as many the third."""
    skips = (np.random.default_rng(0).random(trial.change.shape) < 0.9) & ~trial.dropped
    skips &= np.isin(np.arange(6), [0, 2]) & (trial.stayed[:, None] > np.arange(1, 7))
    return replace(trial, change=np.where(skips, np.nan, trial.change))


def with_covariates(trial, main):
    return replace(trial, covariates=np.random.default_rng(0).normal(size=(len(trial.arm), 2)), main=main)


def long(trial):
    who, visit = np.indices(trial.change.shape).reshape(2, -1)
    design = {"id": who, "arm": np.array(trial.arms)[trial.arm[who]], "visit": np.array(trial.visits)[visit]}
    return pd.DataFrame(design).assign(
        baseline=trial.baseline[who], value=trial.baseline[who] + trial.change.ravel()
    )


@pytest.mark.parametrize("prior_sd", [None, 1.0])
@pytest.mark.parametrize("form", ["visit", "common", "arm", "arm_visit", "by_arm"])
@pytest.mark.parametrize("main", [(), (0, 2)])
@pytest.mark.parametrize("rare", [False, True])
def test_gradient_matches_finite_differences(form, prior_sd, main, rare):
    model = Selection(with_covariates(with_rare_visits(gappy()) if rare else gappy(), main), form, prior_sd)
    assert len(model.buckets) == 3 and model.reordered == rare
    theta = model.initial(1.0) + np.random.default_rng(1).normal(0, 0.2, model.sizes[-1])
    nudges = 1e-6 * np.eye(len(theta))
    assert_allclose(
        (model(theta + nudges)[0] - model(theta - nudges)[0]) / 2e-6, model(theta[None])[1][0], atol=1e-5
    )


@pytest.mark.parametrize("main", [(), (0, 2)])
@pytest.mark.parametrize("rare", [False, True])
def test_likelihood_with_gaps_matches_scipys_density_and_quadrature(main, rare):
    trial = with_covariates(with_rare_visits(gappy()) if rare else gappy(), main)
    model = Selection(trial, "common")
    theta = model.initial(1.2) + np.random.default_rng(1).normal(0, 0.1, model.sizes[-1])
    (coefficients,), (sigma,) = model.outcome(theta[None])
    alpha, previous, current = theta[-3:] / [1, model.scale, model.scale]
    total = 0
    for y, mean, stayed in zip(trial.change, trial.x @ coefficients.T, trial.stayed, strict=True):
        seen = np.flatnonzero(~np.isnan(y))
        block, history = sigma[np.ix_(seen, seen)], np.append(0, y[seen])
        total += stats.multivariate_normal(mean[seen], block).logpdf(y[seen]) if len(seen) else 0
        total += np.log(expit(-(alpha + previous * history[:-1] + current * history[1:]))).sum()
        if stayed < len(y):
            slope = np.linalg.solve(block, sigma[seen, stayed])
            centre, sd = (
                mean[stayed] + slope @ (y - mean)[seen],
                np.sqrt(sigma[stayed, stayed] - slope @ sigma[seen, stayed]),
            )
            eta = alpha + previous * history[-1] + current * centre
            total += np.log(
                integrate.quad(
                    lambda u, a, b: expit(a + b * u) * np.exp(-u * u / 2), -9, 9, (eta, current * sd)
                )[0]
                / np.sqrt(2 * np.pi)
            )
    assert model(theta[None])[0][0] == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("rare", [False, True])
def test_the_prior_is_scipys_inverse_wishart_and_normals_in_any_order_of_the_visits(rare):
    trial = with_rare_visits(gappy()) if rare else gappy()
    model, flat = Selection(trial, "common", 1.0), Selection(trial, "common")

    def natural(theta):
        means, sigma = model.outcome(theta)
        return np.c_[means.reshape(len(theta), -1), sigma[:, *np.tril_indices(6)], theta[:, -3:]]

    gaps = []
    for theta in model.initial(1.0) + np.random.default_rng(1).normal(0, 0.3, (4, 1, model.sizes[-1])):
        (means,), (sigma,) = model.outcome(theta)
        prior = stats.invwishart(6 + 2, (np.eye(6) + 1) / 2 * model.scale**2).logpdf(sigma)
        prior += stats.multivariate_normal(cov=10 * sigma).logpdf(means.T).sum()
        prior += stats.norm(0, [2.5, 1, 1]).logpdf(theta[0, -3:]).sum()
        nudges = 1e-6 * np.eye(theta.size)
        jacobian = np.linalg.slogdet(natural(theta + nudges) - natural(theta - nudges))[1]
        gaps.append(model(theta)[0][0] - flat(theta)[0][0] - prior - jacobian)
    assert np.ptp(gaps) < 1e-5


def test_chains_converge_though_almost_nobody_attends_two_visits():
    rng = np.random.default_rng(0)
    trial = paper.simulate_trial(rng, 300, [-3.0] * 4, gaps=0)
    skips = (rng.random((300, 4)) < [0.96, 0, 0.96, 0]) & (trial.stayed[:, None] > np.arange(1, 5))
    trial.change[skips] = np.nan
    assert fit_posterior(trial, "visit", None, 0.95, 0).converged


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_known_parameters_are_recovered_from_an_mnar_trial(gaps):
    """With gaps the model is approximate: the hidden values also passed a dropout step, which it omits."""
    trial = paper.simulate_trial(np.random.default_rng(0), 5000, previous=-0.5, current=1.2, gaps=gaps)
    model = Selection(trial)
    top = maxima(model, (0.0, 2.0))[0]
    se = np.linalg.norm(top.root[-2:], axis=1) / model.scale
    assert (np.abs(top.theta[-2:] / model.scale - [-0.5, 1.2]) < 4 * se).all()
    effect, effect_se = top.effects(model)
    assert (np.abs(effect[:, 0] - [-0.25, -0.5, -0.75, -1]) < 4 * effect_se[:, 0]).all()


def test_chains_jump_between_distant_modes_in_proportion():
    centres, weights = np.array([[-8.0, 0], [8, 0]]), np.array([0.25, 0.75])

    def density(theta):
        offset = theta[:, None] - centres
        parts = weights * np.exp(-(offset**2).sum(axis=2) / 2) + 1e-300
        return (
            np.log(parts.sum(axis=1)),
            -(parts[..., None] * offset).sum(axis=1) / parts.sum(axis=1)[:, None],
        )

    (chains,) = hmc.sample(density, centres, np.array([np.eye(2)] * 2), 8, [500], np.random.default_rng(0))
    assert (chains.draws[..., 0] > 0).mean() == pytest.approx(0.75, abs=0.04)


def test_a_short_run_is_reported_as_not_converged():
    assert not fit_posterior(gappy(), "visit", 20, 0.95, 0).converged


def test_a_visit_with_an_empty_arm_has_a_flat_likelihood_and_is_left_out():
    trial = load_study("cirrhosis").trial
    assert trial.supported.tolist() == [True] * 5 + [False]
    assert np.ptp(paper.flat_direction(trial, np.array([-50.0, 0, 50]))) < 1e-6
    assert np.ptp(paper.flat_direction(trial.at(trial.supported), np.array([-1.0, 0, 1]))) > 1


def test_covariance_falls_back_when_two_visits_are_never_seen_together():
    trial = gappy(subjects=200)
    trial.change[::4, 1] = trial.change[1::4, 1] = trial.change[2::4, 3] = trial.change[3::4, 3] = np.nan
    mmrm = fit_mmrm(trial)
    assert (mmrm.structure, mmrm.rejected) == (
        "heterogeneous ante-dependence",
        {"us": "nobody was seen at both Week 2 and Week 4"},
    )


def test_one_visit_is_an_analysis_of_covariance():
    trial = paper.simulate_trial(np.random.default_rng(0), 40, [-30])
    estimate, se, df = fit_mmrm(trial).estimates(contrasts=True)
    assert_allclose([estimate, se**2, df], [*ancova(trial.x, 2, trial.change), [[37]]], rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_imputation_invariants(seed):
    trial = gappy(seed, 80)
    mmrm, own = fit_mmrm(trial), np.arange(80) % 4
    found = reference_based(trial, mmrm, own, None, 0.95, seed)
    completed = found.multiple.completed
    for plan, sets in completed.items():
        assert (sets[:, trial.seen] == trial.change[trial.seen]).all()
        untouched = ~trial.dropped | (trial.arm == 0)[:, None]  # gaps and the reference arm are always MAR
        assert_allclose(sets[:, untouched], completed["mar"][:, untouched])
        pooled = found.multiple.pooled[plan]
        assert (pooled.monte_carlo_error < 0.05 * pooled.se).all()
        assert (np.abs(pooled.estimate - found.conditional[plan].estimate) < 0.25 * pooled.se).all()
    for i, plan in enumerate(STRATEGIES):
        assert_allclose(completed["by_subject"][:, own == i], completed[plan][:, own == i])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("covariance", "main", "subjects"),
    [("us", (), 120), ("us", (), 40), ("us", (0, 1), 80), ("adh", (1,), 80)],
)
def test_imputations_carry_parameter_uncertainty(covariance, main, subjects):
    """Under MAR, Rubin's SE is about Kenward and Roger's. With few left, it must not fall short of it."""
    trial = with_covariates(paper.simulate_trial(np.random.default_rng(0), subjects), main)
    mmrm = fit_mmrm(trial, covariance=[covariance], inference="kenward_roger")
    sets = np.array(
        [filled for _, filled in islice(posterior_draws(trial, mmrm, np.random.default_rng(0)), 1000)]
    )
    pooled, (estimate, se, _) = (Deltas(trial, sets, 1, 0.95).at(0), (v[-1, 0] for v in mmrm.estimates(True)))
    assert 0.95 < pooled.se / se < (1.05 if subjects > 50 else 1.25)
    assert pooled.estimate == pytest.approx(estimate, abs=0.15 * se)


def test_with_no_follow_up_every_reference_strategy_is_the_reference_mean():
    trial = gappy()
    trial.change[1] = np.nan
    coefficients, covariance = fit_mmrm(trial).parts()
    assert_allclose(
        shifts(trial, coefficients, covariance)[1:, 1], [coefficients[:, 0] - coefficients[:, 1]] * 3
    )


def test_the_tipping_point_is_where_p_reaches_the_level():
    trial = paper.simulate_trial(np.random.default_rng(0), 200)
    found = reference_based(trial, fit_mmrm(trial), np.zeros(200, int), 20, 0.95, 0)
    tips = {plan: found.tipping_points[plan][1] for plan in STRATEGIES}
    assert 0 < tips["j2r"] < tips["cir"] < tips["mar"]  # the effect is negative, so dropouts must be worse
    for plan, tip in tips.items():
        assert Deltas(trial, found.multiple.completed[plan], 1, 0.95).at(tip).p_value == pytest.approx(0.05)


def test_shape_and_row_order_do_not_matter(load):
    trial = replace(gappy(), visits=("Week 1", "Week 2", "Day 20", "Week 10", "Month 3", "Month 12"))
    frame = long(trial)
    wide = frame.pivot(index=["id", "arm", "baseline"], columns="visit", values="value").reset_index()
    as_visit = pd.concat([frame, frame[::6].assign(visit="Baseline", value=trial.baseline)]).drop(
        columns="baseline"
    )
    for version in (frame.sample(frac=1, random_state=0), wide, as_visit.dropna()):
        read = load("cirr", version).trial
        assert read.visits == trial.visits
        assert_allclose(
            np.c_[read.change, read.baseline, read.arm], np.c_[trial.change, trial.baseline, trial.arm]
        )


def test_what_is_left_out_is_named(load):
    frame = long(gappy()).assign(sex=lambda f: np.where(f.id == 4, None, np.where(f.id % 3, "F", "M")))
    frame.loc[frame.id == 7, "baseline"] = frame.loc[frame.visit == "Week 3", "value"] = np.nan
    warnings = " ".join(load("cirr", frame, covariates=["sex"]).table.warnings)
    assert all(
        text in warnings for text in ("no baseline value: 7", "no sex: 4", "nobody was seen at Week 3")
    )


@pytest.mark.parametrize(
    ("change", "parameters", "message"),
    [
        (
            lambda f: f.assign(arm=f.arm.mask(f.index == 3, "Treated")),
            {},
            "row 5.*subject '0' has another value",
        ),
        (lambda f: pd.concat([f, f[2:3]]), {}, "subject '0', visit 'Week 3' is already in row 4"),
        (lambda f: f.assign(arm=f.arm.mask(f.id == 0, "Third")), {}, "'Third' has fewer than 2"),
        (lambda f: f.replace("Week 6", "End"), {}, "visit_order=Week 1,.*,End"),
        (lambda f: f.assign(value=f.value - 10), {"transform": "log"}, "no logarithm"),
        (lambda f: f.assign(why="bored"), {"strategy": "why"}, "not one of mar, j2r"),
        (lambda f: f.assign(age=f.index), {"covariates": ["age"]}, "column 'age'.*another value"),
        (lambda f: f.assign(visit=f.index), {}, "visits, and the limit is 26"),
        (lambda f: f, {"reference": "Placebo"}, "the arms are 'Control', 'Treated'"),
    ],
)
def test_faulty_designs_are_refused_by_name(load, change, parameters, message):
    with pytest.raises(InputError, match=message):
        load("cirr", change(long(gappy())), **parameters)
