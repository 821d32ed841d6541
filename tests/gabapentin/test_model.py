"""Two-period trials: invariants and awkward shapes, on seeded synthetic data."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from conftest import ROOT
from trialgaps import InputError
from trialgaps.gabapentin.lesson import paper
from trialgaps.gabapentin.model.hotdeck import middle_variance, nearest_neighbour
from trialgaps.gabapentin.model.methods import analyse_periods
from trialgaps.gabapentin.model.splitplot import outliers
from trialgaps.show.period_report import PeriodReport

ITCH = pd.read_csv(ROOT / "data/itch_synthetic.csv").query("hour <= 24")


def report(study):
    return PeriodReport(
        study, analyse_periods(study.trial, 3, study.threshold, 0.95, np.random.default_rng(0)), 0.95
    )


@pytest.mark.parametrize("seed", range(4))
def test_hot_deck_invariants(seed):
    rng = np.random.default_rng(seed)
    trial = paper.synthetic_trial(rng, 0.5)
    deck, seen = nearest_neighbour(trial, 3, rng), ~np.isnan(trial.value)
    assert (deck.completed[:, seen] == trial.value[seen]).all()
    assert (deck.completed >= 0).all() and deck.clipped > 0
    for who, period in np.argwhere(~seen.all(axis=2)):
        donors = deck.donors[:, who, period]
        assert len(set(donors)) == 3
        assert (trial.arm[donors] == trial.arm[who]).all() and seen[donors, period].all()
    assert len(set(deck.donors[0, (trial.arm == 1) & ~seen[:, 1].all(axis=1), 1])) == 2  # not shared


def test_the_middle_80_percent_drops_a_tenth_at_each_end():
    assert middle_variance(np.r_[-1e6, np.arange(8), np.nan, 1e6]) == pytest.approx(6)


def test_a_planted_outlier_is_found():
    trial = paper.synthetic_trial(np.random.default_rng(0), 0)
    trial.value[4, 0, 3] = 400
    assert np.argwhere(outliers(trial, 6)).tolist() == [[4, 0, 3]]


def test_one_imputed_set_gives_no_pooled_standard_error():
    trial = paper.synthetic_trial(np.random.default_rng(0), 0.5)
    with warnings.catch_warnings(action="ignore"):
        found = analyse_periods(trial, 1, None, 0.95, np.random.default_rng(0)).estimates
    assert np.isnan(found["hot_deck_pooled"].se).all() and np.isfinite(found["hot_deck_average"].se).all()


def test_with_nothing_missing_every_estimate_is_the_same():
    trial = paper.synthetic_trial(np.random.default_rng(0), 0.5, gaps=False)
    found = analyse_periods(trial, 3, None, 0.95, np.random.default_rng(0)).estimates
    assert_allclose([own.estimate for own in found.values()], [found["complete_case"].estimate] * 6)


def test_shape_and_row_order_do_not_matter(load):
    plain = report(load("gaba", ITCH, outcome="hsa", auxiliary="vas"))
    assert not plain.analysis.outliers.any()  # no bundled setting applies to a user's file
    wide = ITCH.pivot(index=["subject", "arm", "period"], columns="hour", values=["hsa", "vas"])
    wide = wide.set_axis([f"{name}_{hour}" for name, hour in wide.columns], axis=1).reset_index()
    for version in (ITCH.dropna(subset=["hsa", "vas"], how="all").sample(frac=1, random_state=0), wide):
        other = report(load("gaba", version, outcome="hsa", auxiliary="vas"))
        pd.testing.assert_frame_equal(other.results(), plain.results())
    completed = other.imputed().query("`.imp` == 2")
    assert list(completed.columns[2:-1]) == list(wide.columns)
    assert_allclose(completed.filter(like="hsa_"), plain.analysis.deck.completed[1].reshape(30, 24))


def test_deleted_outliers_are_kept_in_the_export(load):
    found = report(load("gaba", ITCH, outcome="hsa", outliers=True))
    given = found.imputed().query("`.imp` == 0")
    assert given.deleted_outlier.count() == found.analysis.outliers.sum() > 0
    assert_allclose(given.hsa.fillna(given.deleted_outlier), ITCH.hsa)
    assert "no auxiliary series" in " ".join(found.choices())


def test_period_means_only_three_arms_and_a_zero(load):
    means = ITCH.groupby(["subject", "period"], as_index=False).hsa.mean()
    means = means.assign(arm=means.subject % 3, hsa=means.hsa.mask(means.index == 0, 0))
    found = report(load("gaba", means, outcome="hsa"))
    assert found.contrasts == ["1 vs 0", "2 vs 0"]
    assert np.isfinite(found.estimates.se).all()
    assert "half the smallest positive mean" in found.warnings()[0]


def test_with_no_donor_the_mixed_model_still_reports(load):
    found = report(load("gaba", ITCH.assign(hsa=ITCH.hsa.mask(ITCH.hour == 5)), outcome="hsa"))
    assert np.isfinite(found.estimates.loc["mixed"].se).all()
    assert "no donor for 30 values" in found.warnings()[0]


def test_an_incomplete_donor_has_some_of_the_times_that_are_missing():
    rng = np.random.default_rng(0)
    trial = paper.synthetic_trial(rng, 0, hours=48)
    deck, lacking = nearest_neighbour(trial, 20, rng), np.isnan(trial.value)
    assert deck.partial
    for who, period in np.argwhere(lacking.any(axis=2)):
        assert (lacking[who, period] & ~lacking[deck.donors[:, who, period], period]).any(axis=1).all()


def test_tied_donors_go_in_label_order():
    trial = paper.synthetic_trial(np.random.default_rng(0), 0, gaps=False)
    trial.value[0, 0, 0] = np.nan
    deck = nearest_neighbour(
        replace(trial, auxiliary=np.ones(trial.value.shape)), 3, np.random.default_rng(0)
    )
    assert deck.donors[:, 0, 0].tolist() == np.flatnonzero(trial.arm == trial.arm[0])[1:4].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(period=f.period.mask(f.hour == 1, "Extra")), "two periods are needed"),
        (lambda f: f.replace({"Baseline": "Spring", "Final": "Autumn"}), "-p baseline_period="),
        (lambda f: f.assign(hsa=f.hsa - 1), "transform=none"),
        (lambda f: f.drop(columns="hour"), "already in row 2"),
        (
            lambda f: f.assign(hsa=f.hsa.mask((f.arm == "Placebo") & (f.period == "Final"))),
            "'Placebo' has fewer than 2",
        ),
    ],
)
def test_faulty_designs_are_refused_by_name(load, change, message):
    with pytest.raises(InputError, match=message):
        load("gaba", change(ITCH), outcome="hsa")
