"""The gabapentin walkthrough's settings reach its simulations, and what it says of the paper is right."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from trialgaps import InputError
from trialgaps.gabapentin import lesson
from trialgaps.gabapentin.lesson import paper, studies
from trialgaps.gabapentin.lesson.results import too_often
from trialgaps.gabapentin.model.methods import analyse_periods

QUICK = lesson.Settings(trials=10)


@pytest.mark.parametrize(
    ("study", "changes"),
    [
        (
            lesson.averaging_study,
            {"subjects": 5, "effect": 4, "hours": 48, "correlation": 0, "imputations": 5},
        ),
        (lesson.model_study, {"subjects": 5, "effect": 4}),
        (lesson.outlier_study, {"effect": 4}),
        (lesson.rhythm_study, {"subjects": 5, "imputations": 5, "seed": 2}),
        (lesson.table2, {"hours": 48}),
        (lesson.table3, {"subjects": 5, "hours": 48, "share_missing": 0.25}),
        (lesson.pattern_study, {"subjects": 5, "hours": 12, "correlation": 0, "share_missing": 0.25}),
        (lesson.double_imputation_study, {"subjects": 5, "hours": 12, "correlation": 0}),
    ],
)
def test_each_setting_gives_its_simulation_new_figures(study, changes):
    usual = study(QUICK).table.to_numpy().ravel()
    for name, value in changes.items():
        assert set(study(replace(QUICK, **{name: value})).table.to_numpy().ravel()) - set(usual), name


@pytest.mark.parametrize(
    "bad",
    [
        {"subjects": 3},
        {"subjects": 4, "hours": 48},
        {"effect": 0},
        {"effect": 1},
        {"hours": 49},
        {"share_missing": 0},
        {"share_missing": 0.99},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        lesson.Settings(**bad)


def test_only_the_named_changes_are_kept_with_the_trials_and_the_seed():
    varied = lesson.Settings(trials=10, subjects=6, hours=12, correlation=0, seed=3)
    assert varied.changes == [
        "6 subjects an arm",
        "12 hours a period",
        "a correlation of 0 between neighbouring hours",
    ]
    assert varied.only("hours") == lesson.Settings(trials=10, hours=12, seed=3)
    assert varied.usual == lesson.Settings(trials=10, seed=3) and not varied.usual.changes


def test_a_larger_trial_repeats_each_arms_rows_of_table_1():
    (_, arm, gaps), (names, larger, repeated) = paper.table1_gaps(), paper.table1_gaps(56)
    assert len(set(names)) == 112 and larger.sum() == 56
    for k in (0, 1):  # 56 is a multiple of both arms' sizes
        assert np.allclose(repeated[:, larger == k].mean(axis=1), gaps[:, arm == k].mean(axis=1))


def test_the_simulations_analyse_a_trial_as_a_report_does():
    trial = paper.synthetic_trial(np.random.default_rng(0), 0.5)
    report = analyse_periods(trial, 3, None, 0.95, np.random.default_rng(1)).estimates
    ours = studies.hot_decks(trial, 3, np.random.default_rng(1)) | studies.models(trial, 3, None)
    assert ours.keys() == report.keys()
    for method, found in ours.items():
        pd.testing.assert_frame_equal(found.frame(), report[method].frame())


def test_analyses_meet_the_same_trials_however_many_are_run():
    def fingerprint(trial, sets, rng):
        rng.random(len(seen))  # what an analysis draws must not change the next trial
        seen.append(np.nansum(trial.value))
        return {"any": studies.t_inference([0.0], [1.0], [5], 0.95)}

    seen = []
    for trials in (110, 210):
        studies._run(fingerprint, False, 1.0, trials, lesson.Settings())
    assert seen[:110] == seen[110:220] and len(set(seen)) == 210


def test_table_4s_figures():
    """The printed mean squares are 1.74 and 0.309. In Table 1, four subjects lack a whole period."""
    text = " ".join(lesson.table4().paragraphs)
    f = 1.74 / 0.309
    assert f"F = {f:.2f} and p = {2 * stats.t.sf(f**0.5, 13):.3f}" in text
    assert "11 were seen in both periods. On 9 degrees of freedom" in text
    assert f"p = {2 * stats.t.sf(6.31**0.5, 9):.3f} in place of 0.026" in text


def test_our_placing_of_the_gaps_gives_the_counts_in_the_papers_section_4():
    assert (
        "leaves 4 subjects with gaps on the first day of the baseline period, and 5"
        in lesson.table1().paragraphs[0]
    )


def test_the_rhythm_trials_truth_is_its_data_before_the_gaps():
    daily = lesson.rhythm_trial(3)
    assert daily.truth.notna().all() and daily.hour[daily.scratching.isna()].max() == 8
    assert daily.dropna().scratching.equals(daily.dropna().truth)


def test_complete_series_give_the_whole_adjustment_when_all_lack_the_same_hours():
    """The walkthrough says so. The expected means are a subject's total over the total rhythm seen."""
    daily = lesson.rhythm_trial(3)
    block = daily.query("arm == 'Active' and period == 'Final'").pivot(
        index="subject", columns="hour", values="scratching"
    )
    by_hour = block.dropna().mean()
    expected = block.sum(axis=1) / (block.notna().astype(float) @ (by_hour / by_hour.mean()))
    assert np.allclose(lesson.adjusted_means(daily).Final[block.index], expected)


def test_averaging_is_charged_only_when_the_excess_is_beyond_chance():
    """At a true 5%, 2 or more of 20 has probability 0.26, and 120 or more of 1,500 under 0.001."""
    assert not too_often(pd.Series(np.arange(20) < 2))
    assert too_often(pd.Series(np.arange(1500) < 120))


def test_the_verdict_credits_the_papers_own_check_beside_our_share():
    share = studies.like_the_paper(QUICK, 1).share["hot_deck_pooled"]
    headline, *rest = lesson.verdict(QUICK)
    assert headline.startswith("The paper's hot deck fills gaps")
    assert "under 1%" in rest[1] and rest[1].endswith(f"the median is {np.median(share):.1%}.")


def test_a_variation_leads_the_verdict_and_is_not_scored_against_print():
    varied = replace(QUICK, hours=48)
    assert lesson.verdict(varied)[0].startswith("This run simulates trials with 48 hours a period.")
    assert lesson.findings(varied) == lesson.findings(QUICK)
    for table in (lesson.table2, lesson.table3):
        assert "Printed" in str(table(QUICK).table.columns) and table(QUICK).figure
        assert "Printed" not in str(table(varied).table.columns) and not table(varied).figure


def test_the_exercises_answers():
    """On paper: 17 + (5 - 12); the root of W + 4B/3, with W = 0.2525/3 and B = 0.0211; and 6 + 3."""
    found = [lesson.expected(exercise, 1) for exercise in (1, 2, 4)]
    assert found == pytest.approx([10, (0.2525 / 3 + 4 * 0.0211 / 3) ** 0.5, 9])
    with pytest.raises(InputError, match="no 5"):
        lesson.expected(5, 1)
