"""Each shortcut that makes a dropout analysis quick gives what the long way gives. All data are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.cirrhosis.lesson.paper import simulate_trial
from trialgaps.cirrhosis.model import jackknife, selection_posterior
from trialgaps.cirrhosis.model.ancova import Deltas, ancova
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.patterns import alike, products, stand_ins
from trialgaps.cirrhosis.model.reference import Imputer, conditional_means, shifts
from trialgaps.cirrhosis.model.selection_posterior import LENGTHS, fit_posterior, fit_posteriors
from trialgaps.cirrhosis.model.sequential import conditional_mean
from trialgaps.stats.pool import pool


def trial_of(subjects, seed=0, gaps=0.1):
    return simulate_trial(np.random.default_rng(seed), subjects, gaps=gaps)


@pytest.mark.parametrize("seed", range(3))
def test_stand_ins_keep_each_groups_sums_of_squares_and_its_size(seed):
    rng = np.random.default_rng(seed)
    seen = rng.random((200, 4)) < 0.7
    rows, group = rng.normal(size=seen.shape) * seen, alike(seen)[1]
    fewer, like, counts = stand_ins(rows, group)
    assert len(fewer) < 50 and not fewer[~seen[like]].any()
    assert_allclose(products(fewer, fewer, group[like]), products(rows, rows, group), atol=1e-11)
    assert_allclose(np.bincount(group[like], counts), np.bincount(group))


@pytest.mark.parametrize("code", ["us", "toeph"])
def test_the_mmrm_on_stand_ins_is_the_one_on_every_subject(code):
    mmrm = fit_mmrm(trial_of(300), covariance=[code])
    rows, real = np.eye(len(mmrm.fit.fixed)), mmrm.by_subject.at(mmrm.fit.theta)
    assert real.loglik == pytest.approx(mmrm.fit.loglik, abs=1e-8)
    assert_allclose(real.contrasts(rows, True, True), mmrm.fit.contrasts(rows, True, True), rtol=1e-8)


def with_a_lone_site(trial):
    """The first subject who was seen throughout is the only one at their site."""
    lone = np.arange(len(trial.arm)) == trial.seen.all(axis=1).argmax()
    return replace(trial, covariates=1.0 * lone[:, None], main=(1,))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda trial: trial, {}),
        (lambda trial: trial, {"reml": False}),
        (lambda trial: replace(trial, main=(0,)), {"covariance": ["ar1h"]}),
        (lambda trial: replace(trial, events=np.arange(50) % 5), {}),
        (with_a_lone_site, {}),
    ],
)
def test_the_jackknife_equals_deleting_each_subject_and_starting_again(change, options, monkeypatch):
    monkeypatch.setattr(jackknife, "MOST_CELLS", 5_000)  # several batches
    trial = change(trial_of(50))
    plans = {name: np.full(50, i) for i, name in enumerate(STRATEGIES)} | {"own": np.arange(50) % 4}
    quick = conditional_means(trial, Imputer(trial, fit_mmrm(trial, **options), plans), 0.95)

    def effects(who):
        rest = trial.of(who)
        coefficients, covariance = fit_mmrm(rest, **options).parts()
        filled = conditional_mean(rest.change, rest.x @ coefficients.T, covariance, rest.seen)
        moved = shifts(rest, coefficients, covariance)
        completed = [filled + moved[plan[who], np.arange(len(who))] for plan in plans.values()]
        return ancova(rest.x, 2, np.array(completed))[0]

    slow = [effects(np.delete(np.arange(50), i)) for i in range(50)]
    assert_allclose([found.estimate for found in quick.values()], effects(np.arange(50)), atol=1e-10)
    assert_allclose([found.se for found in quick.values()], np.sqrt(49 * np.var(slow, axis=0)), rtol=1e-4)


def test_a_refit_that_the_quick_climb_misses_is_made_the_slow_way(monkeypatch):
    mmrm = fit_mmrm(trial_of(40))
    (quick,) = jackknife.refits(mmrm)
    monkeypatch.setattr(jackknife, "MOST_STEPS", 1)
    (slow,) = jackknife.refits(mmrm)
    assert_allclose(quick[1], slow[1], atol=1e-4)
    assert_allclose(quick[2], slow[2], atol=1e-4)


def test_no_jackknife_se_is_given_if_a_visits_variance_rests_on_one_subject():
    trial = trial_of(40, gaps=0)
    finished = [np.flatnonzero(trial.seen[:, -1] & (trial.arm == k)) for k in (0, 1)]
    trial.change[np.r_[finished[0][2:], finished[1][2:]], -1] = np.nan  # four values, for three coefficients
    imputer = Imputer(trial, fit_mmrm(trial, covariance=["ar1h"]), {"mar": np.zeros(40, dtype=int)})
    found = conditional_means(trial, imputer, 0.95)["mar"]
    assert np.isfinite(found.estimate).all() and np.isnan(found.se).all()


def test_deltas_equal_shifting_the_imputations_and_analysing_again():
    trial = trial_of(60)
    completed = np.where(trial.seen, trial.change, np.random.default_rng(0).normal(size=(7, 60, 4)))
    shifted = completed + trial.lost * np.where(trial.arm == 1, 1.5, -0.7)[:, None]
    slow = pool(*(part[:, -1, 0] for part in ancova(trial.x, 2, shifted)), 57)
    grid = Deltas(trial, completed, 1, 0.95).at(np.array([0, 1.5]), np.array([[-0.7], [0]]))
    assert_allclose([grid.lower[0, 1], grid.upper[0, 1]], [slow.lower, slow.upper], rtol=1e-10)


@pytest.fixture(scope="module")
def posteriors():
    return fit_posteriors(trial_of(150, gaps=0), "visit", None, 0.95, 0)


def test_chains_stop_once_they_will_do(posteriors):
    assert all(posterior.long_enough for posterior in posteriors.values())
    assert posteriors[1].length in LENGTHS[:-1]


def test_chains_that_never_will_do_stop_early_and_say_so(monkeypatch):
    monkeypatch.setattr(selection_posterior, "LENGTHS", (10, 12))
    posterior = fit_posterior(trial_of(60, gaps=0), "visit", None, 0.95, 0)
    assert posterior.length == 10 and not posterior.converged


def test_chains_are_extended_only_if_that_could_help(posteriors):
    done = posteriors[1]
    short = replace(done, summary=done.summary.assign(ess=200.0, converged=False))
    assert short.worth_extending(3 * done.length) and not done.worth_extending(3 * done.length)
    assert not short.worth_extending(done.length + 1)
    assert not replace(short, divergences=1).worth_extending(3 * done.length)


def test_reweighted_draws_agree_with_sampling_under_that_prior(posteriors):
    assert posteriors[0.5].reweighted
    ours = posteriors[0.5].summary
    direct = fit_posterior(trial_of(150, gaps=0), "visit", 500, 0.95, 1, 0.5).summary
    noise = np.hypot(ours.monte_carlo_error, direct.monte_carlo_error)
    assert (abs(ours.estimate - direct.estimate) < 4 * noise).all()
    assert_allclose(ours.se, direct.se, rtol=0.1)
    slope = "Dropout", "Current value"
    assert posteriors[1].summary.se[slope] > 1.1 * direct.se[slope]  # so the weights had work to do


def test_a_prior_that_the_draws_cannot_stand_for_gets_its_own(monkeypatch):
    monkeypatch.setattr(selection_posterior, "OTHER_PRIORS", (0.01,))
    found = fit_posteriors(trial_of(60, gaps=0), "visit", 50, 0.95, 0)
    assert not found[0.01].reweighted and found[0.01].summary.se["Dropout", "Current value"] < 0.02
