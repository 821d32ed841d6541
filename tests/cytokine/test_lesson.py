"""The cytokine walkthrough's helpers: its settings, its checks, and the figures in its verdict."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from trialgaps import InputError
from trialgaps.cytokine import lesson
from trialgaps.cytokine.lesson import Simulations, paper
from trialgaps.cytokine.lesson.verdict import findings

QUICK = Simulations(trials=10)


@pytest.fixture
def panels(monkeypatch):
    """Each batch of trials that is simulated. Every method is replaced by the quickest, to save time."""
    seen, run_trials = [], paper.run_trials

    def record(panel, methods, rng):
        seen.append(panel)
        quick = run_trials(panel, ["conventional"], rng)
        return pd.concat(quick.assign(method=method) for method in methods)

    monkeypatch.setattr(paper, "run_trials", record)
    return seen


@pytest.mark.parametrize(
    ("simulate", "rows", "effect"),
    [
        (Simulations.parallel, 80, -3),
        (Simulations.crossover, 160, -3),
        (Simulations.spread, 80, 0),
        (lambda settings: settings.table(1), 80, -3),
        (lambda settings: settings.table(2), 160, -3),
    ],
)
def test_each_setting_reaches_each_simulation(panels, simulate, rows, effect):
    # These two seeds are used nowhere else, so no other test can meet these stand-in runs in the cache.
    simulate(Simulations(200, 40, -3, 0.3, 0.2, seed=901))
    assert panels
    for panel in panels:
        assert panel.low.shape == (200, rows)
        assert_allclose([panel.below.mean(), panel.missing.mean()], [0.3, 0.2], atol=0.02)
    first = panels[0]
    panels.clear()
    simulate(Simulations(200, 40, -3, 0.3, 0.2, seed=902))
    assert (panels[0].below != first.below).any()
    known = ~panels[-1].missing
    lower = [panels[-1].below[known & (panels[-1].arm == arm)].mean() for arm in (0, 1)]
    assert (lower[1] - lower[0] > 0.1) == (effect < 0)  # only a true effect censors one arm more


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"subjects": 7}, "subjects must be at least 8"),
        ({"effect": -11}, "effect must be between -10 and 10"),
        ({"effect": np.nan}, "effect must be between"),
        ({"share_censored": 0}, "share_censored must be at least 0.01"),
        ({"share_censored": 0.8}, "must add up to at most 0.85"),
        ({"share_missing": 0.3}, "must add up to at most 0.85"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Simulations(**settings)


def test_trials_that_cannot_be_analysed_are_refused():
    with pytest.raises(InputError, match="fewer than 2 of the 10 simulated trials"):
        Simulations(10, 8, 10, 0.85, 0).crossover()


def test_a_variation_is_not_scored_against_the_printed_tables():
    changed = Simulations(10, effect=2.5, share_censored=0.3)
    assert changed.table(1).printed.isna().all()
    assert "no cell is scored" in " ".join(lesson.say_rerun(changed, 1))
    assert not any("*" in table.to_string() for table, _ in lesson.rerun_tables(changed, 1))
    assert lesson.verdict(changed)[0].startswith("With a true effect of 2.5 and 30% censored,")
    assert QUICK.table(1).printed.notna().sum() == 17 * 3 * 5


def test_a_setting_left_empty_is_no_change():
    assert Simulations(share_missing=None).changes == []
    assert Simulations(share_missing=0).changes == ["0% missing"]


def test_the_printed_figures_in_the_findings():
    """Each expected value was read from the paper's Tables 1, 2 and 4."""
    holds, errors, limitations, unreproduced = (" ".join(items) for items in findings(QUICK).values())
    assert "29 of its 34 printed scenarios" in holds
    assert "E(Y) is right" in holds and "0.10 level" in holds
    assert "E(Y)" not in errors and "0.10" not in errors
    assert "an effect of 5, and at 43%" in errors and "the 5 rows with the smallest effect" in errors
    assert "84.4% to 93.9%" in limitations and "96.5% to 99.8%" in limitations
    assert "54% censored, Table 2 gives plug-in imputation a bias of −0.40" in unreproduced
    assert "3 ratios of 1 or more" in unreproduced
    assert "The authors note that this is less than for per-arm imputation" in limitations
    coverage = paper.printed_table(1).pivot(index="row", columns="method", values="coverage_pct")
    assert (coverage.proposed < coverage.existing).all()


def test_the_rerun_names_the_method_with_most_cells_that_differ(monkeypatch):
    cells = QUICK.table(2)
    cells["agrees"] = (cells.method != "existing") & (cells.index != 0)  # 17 rows of 5 criteria, and one more
    monkeypatch.setattr(Simulations, "table", lambda *_: cells)
    assert "Of the 86 that differ, per-arm imputation accounts for 85." in lesson.say_rerun(QUICK, 2)
    cells["agrees"] = True
    assert "that differ" not in " ".join(lesson.say_rerun(QUICK, 2))


def test_heavy_censoring_in_a_crossover_is_not_like_that_in_parallel_arms():
    """docs/validation.md has a bias of 0.47 for the sampler, and the paper's Table 2 coverage over 96%."""
    run = Simulations(200, subjects=8).crossover()
    assert run.coverage_pct["proposed"] > 93
    assert abs(run.bias["proposed"]) < 0.2
    assert abs(run.bias["proper"] - 0.47) < 4 * run.bias_se["proper"] < 0.35
    parallel = paper.scenario(paper.parallel_trials, 5, 0.6, ["proposed"], 500, 1)
    assert parallel.coverage_pct["proposed"] < 80


def test_the_papers_formula_is_the_mean_of_the_recorded_result():
    """Section 2.2's E(Y), against draws from each side of the limit."""
    mean, sd, limit = 1.0, 2.0, 0.5
    below = stats.norm.cdf(limit, mean, sd)
    mills = stats.norm.pdf((limit - mean) / sd) / (1 - below)
    above = -lesson.draws_below(-mean, sd, -limit, 400_000, 1)
    formula = (1 - below) * (mean + sd * mills) + below * limit
    assert_allclose(formula, (1 - below) * above.mean() + below * limit, atol=0.01)


def test_the_stand_in_has_the_printed_counts():
    table = lesson.table3()
    assert table.loc["LTC4", "The paper"].tolist() == [39, 5]
    assert table["The paper"].equals(table["Synthetic stand-in"])


def test_the_checks_recover_a_known_truth_and_tell_the_two_loops_apart():
    rng = np.random.default_rng(0)
    treated, severity = np.arange(4000) % 2, rng.normal(size=4000)
    truth = np.exp(3 - treated + 1.3 * severity + rng.normal(0, 0.8, 4000))
    trial = pd.DataFrame({"treated": treated, "severity": severity, "below": truth < 20})
    trial["result"] = np.where(trial.below, np.nan, truth)
    fit = lesson.tobit(trial, 20)
    assert (np.abs(fit.estimate - [3, -1, 1.3, np.log(0.8)]) < 4 * fit.se).all()
    plug_in, drawn = (lesson.imputation(trial, 20, 300, 1, drawn)[1] for drawn in (False, True))
    assert_allclose(drawn, fit.se["treated"], rtol=0.08)  # in a large trial, as the likelihood says
    assert plug_in < 0.92 * fit.se["treated"]


def test_the_margin_for_chance_is_narrower_than_the_gap_between_the_loops():
    plug_in, drawn = (lesson.heavy_runs(1, drawn, 500) for drawn in (False, True))
    assert lesson.rubin(drawn)[1] - lesson.rubin(plug_in)[1] > lesson.chance_margin(plug_in)


def test_the_exercises_answers():
    seen = [2.3, 2.9, 3.1, 3.8, 4.4, 5.6]
    fit = optimize.minimize(
        lambda t: -stats.norm.logpdf(seen, *t).sum() - 4 * stats.norm.logcdf(2, *t), [3, 2]
    )
    assert_allclose(lesson.expected(1), fit.x[0], atol=1e-4)
    assert_allclose(lesson.expected(2), 5 + 1.5 * stats.norm.pdf(2 / 3) / stats.norm.sf(2 / 3))
    assert 0 < lesson.expected(3)[0] < lesson.expected(3)[1] < 1
    assert abs(lesson.expected(4)) < 0.25  # the truth is 0, and the SE is about 0.06
    with pytest.raises(InputError, match="numbered 1 to 4"):
        lesson.expected(5)
