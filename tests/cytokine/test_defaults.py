"""The censored regression, through `analyse`, on seeded synthetic trials."""

import re
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import stress_cytokine as stress
from trialgaps import InputError, analyse
from trialgaps.cytokine.lesson import paper
from trialgaps.stats import censored_regression
from trials import assay, doubts, marked

WEEKS = ["Week 4", "Week 8"]
PLAIN = assay(0, WEEKS, baseline="Baseline")
TIDY = marked(PLAIN)
NUMBERS = ["estimate", "se", "df", "lower", "upper", "p_value"]


def rows(found):
    return found.results.query("method == 'censored_regression'").set_index("term")


def at_most(outcomes, share):
    """Whether a simulated rate is compatible with this share, by a one-sided test at 0.1%."""
    return stats.binomtest(int(sum(outcomes)), len(outcomes), share, "greater").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [stress.unequal_spread, stress.unequal_sizes, stress.unequal_spread_over_visits, stress.dropout],
    ids=lambda make: make.__name__,
)
def test_no_effect_is_invented(make):
    found = stress.run(make(np.random.default_rng(0), 240)[0]).primary
    assert at_most(found.p_value < 0.05, 0.05)
    assert abs(found.estimate.mean()) < 0.3 * found.se.mean()
    assert ((found.p_value < 0.05) == ((found.lower > 0) | (found.upper < 0))).all()


@pytest.mark.slow
@pytest.mark.parametrize("make", [stress.uneven_and_uncensored, stress.uneven_and_lightly_censored])
def test_nor_when_the_smaller_arm_is_the_more_spread_and_little_is_censored(make):
    assert at_most(stress.run(make(np.random.default_rng(0), 1000)[0]).primary.p_value < 0.05, 0.05)


@pytest.mark.parametrize(
    ("sizes", "sds"),
    [((20, 10), (1, 4)), ((10, 30), (1, 4)), ((15, 15), (1, 6)), ((30, 25, 40), (1, 1.5, 6))],
)
def test_with_nothing_censored_plainly_unequal_sds_get_welchs_test(sizes, sds):
    """scipy is the reference. The last case has a third arm, whose spread is no concern of the first two."""
    arm = np.repeat(["Placebo", "A", "B"][: len(sizes)], sizes)
    value = np.random.default_rng(0).normal(arm == "A", np.repeat(sds, sizes))
    found = analyse("cytokine", pd.DataFrame({"arm": arm, "value": value}), transform="none")
    welch, ours = stats.ttest_ind(value[arm == "A"], value[arm == "Placebo"], equal_var=False), found.primary
    theirs = [welch.df, *welch.confidence_interval()]
    assert_allclose(ours.loc[0, ["df", "lower", "upper"]].astype(float), theirs, rtol=0.01)
    assert "its own standard deviation" in " ".join(found.details.paragraphs())


def test_an_arm_of_equal_titres_still_gets_an_estimate():
    titres = [*["<10"] * 3, *["10", "20", "40"] * 9, *["640"] * 30]
    frame = pd.DataFrame({"arm": np.repeat(["Placebo", "Drug"], 30), "titre": titres})
    found = analyse("cytokine", frame).primary.iloc[0]
    assert found.lower < np.log(640 / 18) < found.upper < found.lower + 1


@pytest.mark.slow
def test_a_small_trial_with_equal_sds_keeps_its_coverage_and_power():
    found = stress.run(stress.small(np.random.default_rng(0), 1000)[0]).details
    ours, one_sd = found.effects.dropna(subset="se"), found.analysis.sound
    assert at_most((ours.lower > 1) | (ours.upper < 1), 0.05)
    assert (ours.p_value < 0.05).sum() > 0.9 * (one_sd.p_value < 0.05).sum()


@pytest.mark.slow
def test_a_late_effect_is_not_diluted():
    frame, truth = stress.late_effect(np.random.default_rng(0), 100)
    found = stress.run(frame).primary
    assert found.estimate.mean() == pytest.approx(truth, abs=3 * found.estimate.sem())
    assert (found.p_value < 0.05).mean() > 0.9


@pytest.mark.slow
def test_the_small_crossovers_bias_is_under_half_the_samplers():
    """The sampler's is 0.50, which the walkthrough measures."""

    def design(*arguments):
        return paper.crossover_trials(*arguments, subjects=16)

    run = paper.scenario(design, 2, 0.6, ["censored_regression"], 500, 0).iloc[0]
    assert abs(run.bias) < 0.25 and run.coverage_pct > 93


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("design", ["visits", "crossover"])
def test_one_censored_result_barely_moves_a_small_p_value(design, seed):
    rng = np.random.default_rng(seed)
    frame = stress.null_panel(rng, 1, design, 40, 1e-9)[0].rename(columns={"M0000": "value"})
    frame["value"] += 0.7 * ((frame.arm == "Drug") & (frame.visit != "Baseline"))
    frame = frame.drop(rng.choice(frame.index[frame.visit == frame.visit.iloc[-1]], 4, replace=False))
    whole = analyse("cytokine", frame, transform="none")
    cut = analyse("cytokine", frame, transform="none", lloq=frame.value.nsmallest(2).mean())
    assert whole.details.effects.plain.item() and not cut.details.effects.plain.item()
    one, other = whole.primary.iloc[0], cut.primary.iloc[0]
    assert_allclose(
        other[["estimate", "lower", "upper"]].astype(float),
        one[["estimate", "lower", "upper"]].astype(float),
        atol=0.2 * one.se,
    )
    assert stats.norm.isf(other.p_value / 2) == pytest.approx(stats.norm.isf(one.p_value / 2), abs=0.2)


def test_with_nothing_censored_it_is_the_mmrm_with_kenward_rogers_inference():
    """That MMRM is held to R's mmrm in comparisons.py."""
    frame = PLAIN.assign(value=PLAIN.value.mask((PLAIN.visit == "Week 8") & (PLAIN.subject % 5 == 0)))
    mmrm = analyse("cirrhosis", frame, transform="log", inference="kenward_roger").details.mmrm_rows()
    terms = [f"Drug vs Placebo at {week}" for week in WEEKS]
    assert_allclose(rows(analyse("cytokine", frame)).loc[terms, NUMBERS], mmrm.loc[terms, NUMBERS], rtol=1e-4)


def test_unequal_spread_in_unequal_arms_is_allowed_for_with_nothing_censored():
    rng, drug = np.random.default_rng(0), np.arange(200) >= 160
    frame = pd.DataFrame({"arm": np.where(drug, "Drug", "Placebo"), "value": rng.normal(0, 1 + 2 * drug)})
    welch = np.sqrt((frame.groupby("arm").value.sem() ** 2).sum())
    assert analyse("cytokine", frame, transform="none").primary.se[0] == pytest.approx(welch, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_every_row_is_exported_and_neither_order_nor_seed_nor_unit_moves_the_answer(seed):
    plain = assay(seed, WEEKS, baseline="Baseline")
    plain = pd.concat([plain, assay(seed + 9, ["Screening"])[::3]], ignore_index=True)
    frame = marked(plain)
    found = analyse("cytokine", frame, uloq=30, imputations=5)
    drawn = found.imputed.query("`.imp` > 0")
    assert (drawn.visit == np.tile(frame.visit, 5)).all()
    given, after = np.tile(plain.value, 5), drawn.value.to_numpy()
    inside = (given >= 5) & (given <= 30)
    assert (after[inside] == given[inside]).all() and ((given < 5) & (drawn.visit == "Baseline")).any()
    assert (after[given < 5] < 5).all() and (after[given > 30] > 30).all() and (after > 0).all()
    others = [
        analyse("cytokine", frame.sample(frac=1, random_state=seed), uloq=30, seed=9),
        analyse("cytokine", plain.assign(value=1000 * plain.value), lloq=5000, uloq=30_000),
        analyse("cytokine", frame.query("visit != 'Screening'"), uloq=30),
    ]
    for other in others:
        assert_allclose(other.primary[NUMBERS], found.primary[NUMBERS], rtol=1e-4)


def test_the_imputations_give_back_the_estimate():
    found = analyse("cytokine", TIDY, imputations=200)
    logs = found.imputed.query("`.imp` > 0 and visit == 'Week 8'").assign(value=lambda f: np.log(f.value))
    means = rows(found).loc[["mean Drug at Week 8", "mean Placebo at Week 8"]]
    assert_allclose(logs.groupby("arm").value.mean(), means.estimate, atol=0.2 * means.se.min())


def test_a_crossover_keeps_its_baseline_rows_out_of_the_effect_and_in_the_export():
    frame = stress.null_panel(np.random.default_rng(0), 1, "crossover", 30, 0.3)[0]
    first = frame[::2].assign(visit="Baseline", arm="None", M0000=frame.M0000[::2] + 0.1)
    found = stress.run(pd.concat([first, frame]))
    assert_allclose(found.primary[NUMBERS], stress.run(frame).primary[NUMBERS])
    drawn = found.imputed.query("`.imp` == 1 and visit == 'Baseline'")
    assert len(drawn) == 30 and drawn.M0000.notna().all() and drawn.imputed.any()


def test_the_flagged_row_is_the_baseline_wherever_it_falls():
    early = TIDY.query("visit == 'Baseline'")
    moved = early.subject % 4 == 0
    frame = pd.concat(
        [
            early.assign(visit=np.where(moved, "Screening", "Baseline"), ABLFL="Y"),
            early.assign(visit=np.where(moved, "Baseline", "Screening"), value=early.value.to_numpy()[::-1]),
            TIDY.query("visit != 'Baseline'"),
        ]
    )
    assert_allclose(
        analyse("cytokine", frame).primary[NUMBERS], analyse("cytokine", TIDY).primary[NUMBERS], rtol=1e-5
    )


@pytest.mark.parametrize("kind", ["all below", "a covariate too", "zeros"])
def test_a_baseline_that_adds_nothing_is_left_out_and_said_to_be(kind):
    first, parameters = PLAIN.visit == "Baseline", {}
    frame = TIDY.assign(value=TIDY.value.mask(first, "<5" if kind == "all below" else 0))
    if kind == "a covariate too":
        frame = PLAIN.assign(start=np.log(PLAIN.value[first]).repeat(3).to_numpy())
        parameters = {"covariates": ["start"]}
    found, without = (analyse("cytokine", own, **parameters) for own in (frame, frame[~first]))
    assert_allclose(found.primary[NUMBERS], without.primary[NUMBERS], rtol=1e-4)
    assert "baseline of value adds nothing" in " ".join(found.warnings)


def test_groups_that_differ_at_baseline_are_pointed_out():
    frame = marked(PLAIN.assign(value=PLAIN.value * np.where(PLAIN.arm == "Drug", 3, 1)))
    assert "already differ at baseline" in " ".join(analyse("cytokine", frame).warnings)
    assert not analyse("cytokine", TIDY).warnings


@pytest.mark.parametrize(
    ("mark", "side", "bound"),
    [("<0.1", "below", r"at least [\d.]+% lower"), (">900", "above", r"at least [\d.]+ times as high")],
)
def test_a_wholly_censored_arm_is_in_the_headline_beside_a_smaller_p(mark, side, bound):
    frame = assay(0, n=16).drop(columns="visit")
    drug = frame.arm == "Drug"
    frame = frame.assign(
        TNF=frame.value * np.where(drug, 1e-4, 1), IL6=frame.value.astype(object).mask(drug, mark)
    )
    found = analyse("cytokine", frame.drop(columns="value"))
    il6 = found.primary.set_index("outcome").loc["IL6"]
    assert il6.p_value == pytest.approx(2 / comb(16, 8)) and np.isnan(il6.estimate)
    assert found.headline.startswith("TNF was")
    assert f"IL6 was {side} the limit in 8 of 8" in found.headline
    assert re.search(f"{bound} in the Drug group", found.headline)
    holm = found.results.query("method == 'censored_regression_holm' and outcome == 'IL6'")
    assert holm.p_value.item() == pytest.approx(il6.p_value)


def test_one_arm_below_its_limit_and_the_other_above_its_own():
    found = analyse("cytokine", pd.DataFrame({"arm": ["Drug", "Placebo"] * 10, "IL6": ["<2", ">100"] * 10}))
    assert np.exp(found.primary.upper[0]) == pytest.approx(0.02)
    assert found.primary.p_value[0] == pytest.approx(2 / comb(20, 10))


def test_an_exact_test_does_not_mistake_a_higher_limit_for_an_effect():
    frame = assay(0).drop(columns="visit")
    found = analyse(
        "cytokine", frame.assign(value=frame.value.astype(object).mask(frame.arm == "Drug", "<900"))
    )
    assert np.isnan(found.primary.p_value[0]) and found.headline.startswith("No effect can be estimated")


def test_a_crossovers_exact_test_is_paired():
    frame = stress.null_panel(np.random.default_rng(0), 1, "crossover", 10, 1e-9)[0]
    found = stress.run(frame.assign(M0000=frame.M0000.mask(frame.arm == "Drug", -1)))
    assert found.primary.p_value[0] == pytest.approx(2 / 2**10)


def test_a_single_group_gets_its_means_and_the_paired_t_test():
    frame = PLAIN.query("arm == 'Drug'")
    logs = np.log(frame.pivot(index="subject", columns="visit", values="value"))
    paired, level = stats.ttest_rel(logs["Week 8"], logs.Baseline), stats.ttest_1samp(logs["Week 4"], 0)
    for found in (analyse("cytokine", frame), analyse("cytokine", frame.drop(columns="arm"), group="none")):
        assert found.primary.term.tolist() == ["change from baseline"] and not found.warnings
        assert_allclose(
            found.primary.loc[0, ["lower", "upper", "p_value"]].astype(float),
            [*paired.confidence_interval(), paired.pvalue],
            rtol=1e-4,
        )
        assert_allclose(
            rows(found).filter(regex="^mean.*Week 4", axis=0)[["lower", "upper"]],
            [level.confidence_interval()],
            rtol=1e-5,
        )


def test_a_file_with_no_arms_is_one_group_only_if_nothing_could_hold_them():
    frame = TIDY.drop(columns="arm")
    assert 'group="none"' in doubts(analyse("cytokine", frame))
    for other in (
        frame.assign(kit=frame.subject % 2),
        frame.query("visit == 'Week 4'").drop(columns="visit"),
    ):
        with pytest.raises(InputError, match='group="none"'):
            analyse("cytokine", other)


@pytest.mark.parametrize("quantified", [0, 2])
def test_a_single_group_that_starts_below_the_limit_gets_the_sign_test(quantified):
    frame = PLAIN.query("arm == 'Placebo'").astype({"value": object})
    frame.loc[frame.index[frame.visit == "Baseline"][quantified:], "value"] = "<0.1"
    found = analyse("cytokine", frame)
    assert found.primary.p_value[0] == pytest.approx(2 / 2 ** (30 - quantified))
    assert f"against {30 - quantified} of 30 results at baseline" in found.headline


@pytest.mark.parametrize(
    "columns",
    [
        {"CRP": np.where(PLAIN.subject % 9, PLAIN.subject.astype(str), "<0.5")},
        {"CRP": np.where(PLAIN.subject % 9, "BLQ", PLAIN.subject.astype(str))},
        {"CRP": PLAIN.subject / 10, "CRP_LLOQ": 0.5},
        {"CRP": PLAIN.subject.clip(9), "CRP_flag": np.where(PLAIN.subject < 9, "<", "")},
    ],
)
def test_a_censored_covariate_is_refused_by_name(columns):
    with pytest.raises(InputError, match="covariate 'CRP' is censored"):
        analyse("cytokine", TIDY.assign(**columns), covariates="CRP")


def test_bands_are_categories_and_a_covariate_need_only_be_written_once():
    frame = TIDY.assign(age=np.where(TIDY.subject % 3, "<65", ">=65"))
    once = frame.assign(age=frame.age.where(frame.visit == "Baseline"))
    pd.testing.assert_frame_equal(
        *(analyse("cytokine", own, covariates="age").primary for own in (frame, once))
    )


@pytest.mark.parametrize(
    "names",
    [
        ("{}_baseline", "{}_week4", "{}_week8"),
        ("D0 {}", "D28 {}", "D56 {}"),
        ("{} (pre)", "{} (Month 1)", "{} (Month 2)"),
    ],
)
def test_a_column_for_each_analyte_and_visit(names):
    long = TIDY.rename(columns={"value": "IL-6"}).assign(
        TNF=marked(assay(1, WEEKS, baseline="Baseline")).value
    )
    wide = long.pivot(index=["subject", "arm"], columns="visit")
    wide.columns = [names[["Baseline", *WEEKS].index(visit)].format(name) for name, visit in wide.columns]
    wide = wide.reset_index().assign(cholesterol=np.linspace(3, 7, 60))
    found = analyse("cytokine", wide, imputations=2)
    pd.testing.assert_frame_equal(found.primary, analyse("cytokine", long).primary)
    assert not doubts(found) and list(found.imputed)[2:-1] == list(wide)
    assert found.imputed.query("`.imp` > 0").notna().all(axis=None)
    assert analyse("cytokine", wide, outcome="TNF").primary.outcome.tolist() == ["TNF"]
    assert len(analyse("cytokine", wide, outcome=list(wide)[2:8]).primary) == 6  # as they were named


def test_analytes_that_differ_by_a_number_are_not_visits():
    frame = assay().drop(columns="visit")
    names = ["IL_6", "IL_8", "T3", "T4", "LTD4", "PGD2", "vitD2", "vitD3", "H1", "H3"]
    found = analyse("cytokine", frame[["subject", "arm"]].assign(**dict.fromkeys(names, frame.value)))
    assert sorted(found.primary.outcome) == sorted(names)


@pytest.mark.parametrize(
    ("frame", "doubt"),
    [
        (TIDY.replace({"Week 4": "Spring", "Week 8": "Autumn"}), 'primary_visit="Autumn"'),
        (TIDY.query("visit != 'Week 8' or arm == 'Placebo'"), "So the answer is for Week 4"),
        (TIDY.query("visit != 'Baseline'").assign(BASE=lambda f: f.subject / 3), "BASE seems to hold it"),
    ],
)
def test_doubts_about_the_visits(frame, doubt):
    assert doubt in doubts(analyse("cytokine", frame))


def test_a_fit_that_does_not_converge_gives_no_estimate_and_says_so(monkeypatch):
    monkeypatch.setattr(censored_regression, "MAX_ITERATIONS", 1)
    found = analyse("cytokine", TIDY, imputations=2)
    assert found.primary[NUMBERS].isna().all(axis=None) and not found.imputed.imputed.any()
    assert "did not converge for value" in found.warnings[0]


def viral_loads(rng, analytes):
    """A steep fall over six visits that are very alike within subjects. The last is nearly all censored."""
    who, visit = np.indices((50, 6)).reshape(2, -1)
    level, slope = (rng.normal(0, sd, (50, analytes))[who] for sd in (0.5, 0.02))
    y = np.array([4.4, 2.3, 1.9, 1.6, 1.4, 1.1])[visit, None] + level + slope * visit[:, None]
    y += rng.normal(0, 0.12, y.shape)
    return pd.DataFrame(y).add_prefix("M").assign(subject=who, day=28 * visit)


def test_a_last_visit_with_few_quantified_results_does_not_stop_the_fit():
    frame = viral_loads(np.random.default_rng(0), 12)
    found = analyse("cytokine", frame, group="none", lloq=1.7, transform="none", primary_visit="28")
    assert_allclose(found.primary.estimate, -2.1, atol=0.1)


def test_a_baseline_that_predicts_very_well_keeps_its_gain_when_one_result_is_censored():
    rng, (who, visit) = np.random.default_rng(0), np.indices((16, 3)).reshape(2, -1)
    y = pd.DataFrame(5 + rng.normal(0, 1, (16, 40))[who] + rng.normal(0, 0.1, (48, 40))).add_prefix("M")
    design = {"subject": who, "arm": np.where(who % 2, "Drug", "Placebo"), "week": 4 * visit}
    whole, cut = (
        analyse(
            "cytokine", (y - np.sort(y, axis=0)[:2].mean(axis=0)).assign(**design), transform="none", **own
        )
        for own in ({}, {"lloq": 0})
    )
    assert 0.9 < np.median(cut.primary.se / whole.primary.se) < 1.1


def test_the_answer_counts_the_subjects_who_reached_the_primary_visit():
    found = analyse("cytokine", TIDY[(TIDY.visit != "Week 8") | (TIDY.subject <= 20)])
    assert "Of 60 subjects, 20 have a result at Week 8" in " ".join(found.details.paragraphs())


def test_titres_with_few_steps_are_doubted():
    titres = np.select([PLAIN.value < 5, PLAIN.value < 12], ["<10", "10"], "20")
    assert "a titre stands for a range" in " ".join(analyse("cytokine", PLAIN.assign(value=titres)).warnings)
    assert "titre" not in " ".join(analyse("cytokine", TIDY).warnings)


def test_numbered_columns_may_be_visits_and_a_row_number_is_no_analyte():
    wide = PLAIN.pivot(index=["subject", "arm"], columns="visit", values="value")
    wide = wide.set_axis(["crp1", "crp2", "crp3"], axis=1).reset_index().rename(columns={"subject": "girl"})
    wide = wide.assign(girl=100 + 2 * wide.girl + wide.girl % 3 % 2)
    found = analyse("cytokine", wide)
    assert list(found.primary.outcome) == ["crp1", "crp2", "crp3"] and 'outcome="crp"' in doubts(found)
    stacked = analyse("cytokine", wide, outcome="crp", baseline_visit="1")
    assert_allclose(stacked.primary[NUMBERS], analyse("cytokine", PLAIN).primary[NUMBERS], rtol=1e-5)
    unrelated = wide.assign(crp2=wide.crp2.to_numpy()[::-1], crp3=np.roll(wide.crp3, 8))
    assert not doubts(analyse("cytokine", unrelated))


def test_a_censoring_column_with_unknown_codes_is_refused_though_nobody_named_it():
    codes = np.select([PLAIN.value < 5, PLAIN.value > 30], [1, 2], 0)
    frame = PLAIN.assign(RNA=PLAIN.value.clip(5, 30), RNAcens=codes).drop(columns="value")
    with pytest.raises(InputError, match="'RNAcens' holds '2'"):
        analyse("cytokine", frame, outcome="RNA")


def test_a_common_code_is_noticed_beside_results_nearly_as_large():
    frame = PLAIN.assign(value=(100 * PLAIN.value).clip(upper=5000).mask(PLAIN.index % 5 == 0, 9999))
    assert "holds 9999 in 36 rows" in doubts(analyse("cytokine", frame))
