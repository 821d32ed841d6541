"""The model of adjusted means, through `analyse`, on seeded synthetic trials."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import stress_gabapentin as stress
from trialgaps import analyse
from trialgaps.gabapentin.lesson import paper
from trialgaps.gabapentin.model.hotdeck import nearest_neighbour
from trialgaps.gabapentin.model.rhythm import fit_rhythm
from trials import periods


@pytest.mark.slow
@pytest.mark.parametrize("make", [stress.rhythm, stress.two_variances], ids=lambda make: make.__name__)
def test_no_effect_is_invented_where_plain_means_invent_one(make):
    rng = np.random.default_rng(0)
    runs = [analyse("gabapentin", make(rng)).details.estimates.droplevel(1) for _ in range(20)]
    ours, plain = (
        pd.Series([run.estimate[method] for run in runs]) for method in ("adjusted_means", "mixed")
    )
    assert abs(ours.mean()) < 3 * ours.sem() and abs(plain.mean()) > 5 * plain.sem()


@pytest.mark.slow
def test_the_size_holds_under_a_rhythm_and_in_the_papers_design():
    rng = np.random.default_rng(0)
    for make in (paper.rhythm_trial, paper.synthetic_trial):
        estimate, se, df = np.array([fit_rhythm(make(rng, 0)).effects for _ in range(400)])[..., 0].T
        false = int((np.abs(estimate / se) > stats.t.isf(0.025, df)).sum())
        assert stats.binomtest(false, 400, 0.05).pvalue > 0.001


@pytest.mark.parametrize("transform", ["log", "none"])
def test_with_nothing_missing_it_is_the_t_test_of_the_changes(transform):
    frame = stress.rhythm(np.random.default_rng(0)).query("time >= 8")
    means = frame.groupby(["arm", "subject", "period"]).value.mean().unstack()
    change = (np.log(means) if transform == "log" else means).diff(axis=1).Final
    theirs, ours = (
        stats.ttest_ind(change["Active"], change["Placebo"]),
        analyse("gabapentin", frame, transform=transform).primary,
    )
    assert_allclose(
        ours[["lower", "upper", "p_value"]], [[*theirs.confidence_interval(), theirs.pvalue]], rtol=1e-5
    )


def test_the_unit_and_the_names_of_the_times_do_not_matter():
    frame = stress.rhythm(np.random.default_rng(1))
    other = frame.assign(value=1000 * frame.value, time=(frame.time + 12) % 24)
    pd.testing.assert_frame_equal(analyse("gabapentin", other).primary, analyse("gabapentin", frame).primary)


def test_times_that_a_whole_arm_lacks_are_borrowed_and_named():
    frame = stress.rhythm(np.random.default_rng(0))
    lost = (frame.arm == "Active") & (frame.period == "Final") & (frame.time < 8)
    found = analyse("gabapentin", frame[~lost])
    assert found.primary.estimate[0] == pytest.approx(
        analyse("gabapentin", frame).primary.estimate[0], abs=0.05
    )
    assert "Nobody in Active has a value at time 0, 1, 2" in found.warnings[0]


def test_too_few_subjects_with_both_periods_share_one_variance():
    frame = periods()
    found = analyse(
        "gabapentin", frame[(frame.subject <= 3) | ((frame.period == "Final") == (frame.subject > 13))]
    )
    assert np.isfinite(found.primary.se[0]) and "only 3 subjects have both periods" in found.warnings[0]


@pytest.mark.parametrize("seed", range(20))
def test_a_subject_is_never_their_own_donor(seed):
    rng = np.random.default_rng(seed)
    trial = paper.synthetic_trial(rng, 0, hours=4, gaps=False)
    lost = rng.random(trial.value.shape) < rng.uniform(0.3, 0.8)
    lost[trial.arm == 1, 1, 0] = True
    deck = nearest_neighbour(replace(trial, value=np.where(lost, np.nan, trial.value)), 5, rng)
    assert (deck.donors != np.arange(15)[:, None]).all()
    for arm in range(2):  # and a time that anyone in the arm has is always filled
        own = trial.arm == arm
        assert (np.isnan(deck.completed[:, own]) == lost[own].all(axis=0)).all()


def test_each_arms_means_and_change_are_those_of_its_subjects():
    frame = periods().fillna({"value": 5})
    logs = np.log(frame.groupby(["arm", "subject", "period"]).value.mean()).unstack().groupby("arm").mean()
    found = analyse("gabapentin", frame)
    rows = found.results.query("method == 'adjusted_means'").set_index("term").estimate
    for arm, (first, last) in logs.iterrows():
        terms = [f"{what}, {arm}" for what in ("mean in Baseline", "mean in Final", "change")]
        assert rows[terms].tolist() == pytest.approx([first, last, last - first])
        assert f"{np.exp(last - first):#.3g} in the {arm} arm" in " ".join(found.details.paragraphs())
        moved = re.search(rf"(rose|fell) by ([\d.]+)% in the {arm} arm", found.headline)
        assert moved[1] == ("rose" if last > first else "fell")
        assert float(moved[2]) == float(f"{100 * abs(np.expm1(last - first)):.2g}")
