"""A name decides only if the values agree, and advice leads to the answer that the tidy file gives."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trials
from trialgaps import InputError, analyse
from trials import assert_read_as, doubts

ASSAY, TRIAL = trials.assay(n=120).drop(columns="visit"), trials.dropout()
FOLDER = Path(__file__).parents[1] / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


def refusal(notebook, frame, **parameters):
    with pytest.raises(InputError) as error:
        analyse(notebook, frame, **parameters)
    return str(error.value)


@pytest.mark.parametrize("name", ["Calcitonin (CT)", "ct", "pain log", "eos_ct", "Humalog", "Cq"])
def test_a_name_like_a_log_over_concentrations_is_a_warning(name):
    frame = ASSAY.assign(value=ASSAY.value / 2).rename(columns={"value": name})
    tidy = ASSAY.assign(value=ASSAY.value / 2)
    assert_read_as("cytokine", frame, tidy, "suggests logarithms")
    assert_read_as("cytokine", frame, tidy, transform="log")


def test_cycle_thresholds_bear_their_name_out():
    tidy = ASSAY.assign(value=30 - np.log2(ASSAY.value))
    assert_read_as("cytokine", tidy.rename(columns={"value": "Ct"}), tidy, "", {"transform": "none"})


@pytest.mark.parametrize("name", ["Amyloid", "corticosteroid", "Opioid", "platelet number", "AGER"])
@pytest.mark.parametrize("places", [0, 2])
def test_an_analyte_is_kept_whatever_its_name_ends_in(name, places):
    frame = ASSAY.rename(columns={"value": "IL6"}).assign(
        **{name: (30 * ASSAY.value[::-1].to_numpy()).round(places)}
    )
    codes = {
        "kitid": 5000 + 7 * np.arange(120),
        "Lab ID": 3 ** (np.arange(120) % 12),
        "invid": np.arange(120) % 12,
    }
    assert set(analyse("cytokine", frame.assign(**codes)).primary.outcome) == {"IL6", name}


@pytest.mark.parametrize("name", ["gas_exchange", "Exchange rate", "changeability"])
def test_the_letters_of_change_are_not_the_word(name):
    assert_read_as("cirrhosis", TRIAL.rename(columns={"value": name}), TRIAL)


def test_a_name_like_a_change_needs_values_like_one():
    assert_read_as(
        "cirrhosis", TRIAL.assign(painchg=TRIAL.value - TRIAL.baseline).drop(columns="value"), TRIAL
    )
    visits = trials.with_baseline_visit(TRIAL, "Week 0").rename(columns={"value": "delta power"})
    assert "outcome_is" in refusal("cirrhosis", visits)
    unlabelled = trials.with_baseline_visit(TRIAL, "Week 1").rename(columns={"value": "delta power"})
    assert "every value is positive" in doubts(analyse("cirrhosis", unlabelled))


@pytest.mark.parametrize("share", [0.3, 0.85])
def test_negative_marks_nothing_that_was_measured(share):
    tidy = trials.assay(n=900).drop(columns="visit").round(1)
    assert_read_as("cytokine", tidy.assign(cmv=np.where(tidy.index % 100 < 100 * share, "neg", "pos")), tidy)
    by_cut_off = np.where(tidy.value < tidy.value.quantile(share), "Negative", "Positive")
    assert not analyse("cytokine", tidy.assign(call=by_cut_off)).details.study.samples.censored.any()


@pytest.mark.parametrize("label", ["Placébo", "PLACÉBO", "Contrôle", "Véhicule", "Place\u0301bo"])
def test_a_control_is_known_whatever_its_accents(label):
    assert_read_as("cirrhosis", TRIAL.replace("Placebo", label), TRIAL)


def test_a_label_is_found_whatever_its_accents_or_commas():
    frame = TRIAL.replace({"Placebo": "Témoin", "Active": "2,5 mg"})
    assert_read_as("cirrhosis", frame, TRIAL, reference="Temoin", where="arm=2,5 mg,arm=Témoin")


@pytest.mark.parametrize("word", ["Inf", "inf", "∞", np.inf])
def test_an_infinite_result_is_above_the_limit(word):
    frame = ASSAY.assign(value=ASSAY.value.astype(object).mask(ASSAY.value > 20, word))
    assert_read_as("cytokine", frame, ASSAY, "", {"uloq": 20}, uloq=20)
    assert "uloq" in refusal("cytokine", frame)


@pytest.mark.parametrize(
    ("notebook", "tidy"),
    [("cirrhosis", TRIAL), ("gabapentin", trials.periods()), ("theophylline", trials.curves())],
)
def test_the_only_numbers_that_could_be_the_outcome_are_taken(notebook, tidy):
    rng, who = np.random.default_rng(0), pd.factorize(tidy.subject)[0]
    frame = tidy.rename(columns={tidy.columns[-1]: "zq"}).assign(rownames=tidy.index + 1, years=40 + who % 7)
    assert_read_as(notebook, frame, tidy)
    said = refusal(notebook, frame.assign(grade=rng.integers(1, 5, len(tidy))))
    assert "It could be zq or grade." in said


def test_a_baseline_may_be_named_after_an_outcome_that_only_its_values_show():
    assert_read_as("cirrhosis", TRIAL.rename(columns={"value": "FEV1", "baseline": "FEV1_BL"}), TRIAL)


def test_a_study_day_is_never_taken_for_an_outcome_that_is_text():
    days = 28 * pd.factorize(TRIAL.visit)[0] + np.random.default_rng(0).integers(26, 31, len(TRIAL))
    assert "as the outcome" in refusal(
        "cirrhosis", TRIAL.drop(columns="value").assign(elapsed=days, mood="good")
    )


@pytest.mark.parametrize("arms", [2, 8])
@pytest.mark.parametrize("once", [False, True])
def test_the_true_arm_is_offered_among_many_covariates(arms, once):
    rng, who = np.random.default_rng(0), pd.factorize(TRIAL.subject)[0]
    flags = {f"history {k}": rng.choice(["Y", "N"], 60, p=[0.3, 0.7])[who] for k in "abcdefghijkl"}
    labels = pd.Series(np.array(list("PQRSTUVW"))[who % arms]).mask(once & TRIAL.subject.duplicated())
    assert "It could be kit or" in refusal("cirrhosis", TRIAL.drop(columns="arm").assign(**flags, kit=labels))


def test_a_row_number_is_not_offered_as_a_visit():
    frame = TRIAL.assign(turn=pd.factorize(TRIAL.visit)[0] + 1).drop(columns="visit")
    frame.insert(0, "Unnamed: 0", TRIAL.index + 1)
    frame.insert(1, "pulse", np.random.default_rng(0).integers(50, 90, len(TRIAL)))
    assert "It could be turn or pulse." in refusal("cirrhosis", frame)


@pytest.mark.parametrize("name", ["day", "ADY", "collected"])
def test_samples_from_different_days_are_never_averaged_on_advice(name):
    tidy = trials.assay(visits=("Week 4",), baseline="Baseline")
    days = np.where(tidy.visit == "Baseline", 0, np.random.default_rng(0).integers(10, 70, len(tidy)))
    dates = (pd.Timestamp("2024-01-01") + pd.to_timedelta(days + tidy.subject, "D")).dt.strftime("%Y-%m-%d")
    frame = tidy.drop(columns="visit").assign(**{name: dates if name == "collected" else days})
    for parameters in ({}, {"replicates": "mean"}):
        said = refusal("cytokine", frame, **parameters)
        assert "planned visit" in said and "replicates" not in said
    assert_read_as("cytokine", frame.assign(visit=tidy.visit), tidy)


def test_an_empty_column_of_times_is_named_and_the_advice_leads_on():
    tidy = trials.curves()
    frame = tidy.assign(when=tidy.time, time=np.nan)
    said = refusal("theophylline", frame)
    assert "'time' is empty" in said and "sparse" not in said
    assert_read_as("theophylline", frame, tidy, time="when")
    assert "sparse" not in refusal("theophylline", frame.assign(time=0, period=np.arange(len(tidy)) % 9))


@pytest.mark.parametrize("notebook", ["cirrhosis", "cytokine"])
def test_a_covariate_that_settles_the_arm_is_refused(notebook):
    tidy = TRIAL if notebook == "cirrhosis" else ASSAY
    frame = tidy.assign(site=[f"C{k}" for k in pd.factorize(tidy.subject)[0] % 6])
    assert "site settles which arm" in refusal(notebook, frame, covariates="site")


def said_of(case, parameters):
    try:
        return doubts(analyse(case["notebook"], case["file"], **parameters))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("case", [case for case in CASES if "names" in case], ids=lambda case: case["name"])
def test_no_advice_on_a_case_leads_in_a_circle(case, monkeypatch):
    """Once a setting has been given, nothing asks for it again."""
    monkeypatch.chdir(FOLDER / "files")
    given = case.get("parameters", {})
    first = said_of(case, given)
    for name, value in re.findall(r'(\w+)="([^"]+)"', first):
        if (
            not re.search("COLUMN|FILE|LABEL|FIRST|NAME|CODE", value) and name != "at_limit"
        ):  # which needs a limit
            both = f"{given[name]},{value}" if name == "where" and name in given else value
            assert f'{name}="{value}"' not in said_of(case, given | {name: both})


def test_a_flag_of_censoring_is_never_given_to_a_guessed_column():
    tidy = trials.assay(visits=("4",), baseline="0").rename(columns={"subject": "ID", "visit": "Time"})
    frame = tidy.assign(vl=tidy.value.clip(5), cens=1 * (tidy.value < 5), ipred=tidy.value * 1.1).drop(
        columns="value"
    )
    assert "several columns of results (ipred, vl)" in refusal("cytokine", frame)
    assert_read_as("cytokine", frame, trials.marked(tidy), outcome="vl")


def test_a_fault_in_a_guessed_analyte_offers_the_choice():
    frame = ASSAY.rename(columns={"value": "IL6"}).assign(given=np.arange(120) % 7 * 1.5)
    assert "given and IL6 were all taken for analytes" in refusal("cytokine", frame)
    assert_read_as("cytokine", frame, ASSAY, outcome="IL6")


def test_above_beside_only_below_means_detected():
    frame = ASSAY.assign(thia=ASSAY.value.clip(5), side=np.where(ASSAY.value < 5, "Below", "Above"))
    assert_read_as("cytokine", frame.drop(columns="value"), trials.marked(ASSAY))


def test_a_time_of_survival_is_no_visit_and_the_true_one_is_offered():
    who, months = pd.factorize(TRIAL.subject)[0], 4 * (1 + pd.factorize(TRIAL.visit)[0])
    frame = TRIAL.drop(columns="visit").assign(Time=12.5 + who, obstime=months)
    assert "It could be obstime" in refusal("cirrhosis", frame)
    assert 'visit="obstime"' in refusal("cirrhosis", frame.assign(event=1 * (months == 12)))
    assert_read_as("cirrhosis", frame, TRIAL, visit="obstime")


def test_a_log_with_a_floor_stays_a_log():
    tidy = ASSAY.assign(value=(ASSAY.value / 6).clip(1.7, 7))
    found = analyse("cytokine", tidy.rename(columns={"value": "Log_VL"}))
    assert not found.details.study.samples.log and "taken to be logs" in doubts(found)


def test_an_analyte_whose_rows_are_often_absent_may_list_only_what_was_detected():
    frame = pd.concat([ASSAY[ASSAY.value >= 5].assign(analyte="IL6"), ASSAY.assign(analyte="TNF")])
    assert "no row for IL6" in doubts(analyse("cytokine", frame))
    assert not doubts(analyse("cytokine", frame, ignore="limits"))


def test_arms_are_never_averaged_as_replicates():
    tidy = trials.assay(visits=("Week 4",), baseline="Baseline")
    frame = tidy.assign(subject=(tidy.subject + 1) // 2).rename(columns={"value": "IL6"})
    for parameters in ({}, {"replicates": "mean"}):
        assert 'subject="arm,subject"' in refusal("cytokine", frame, **parameters)
    found = analyse("cytokine", frame, subject="arm,subject").primary
    assert found.estimate.item() == pytest.approx(analyse("cytokine", tidy).primary.estimate.item())


def test_an_outcome_with_a_steep_course_is_not_passed_over_for_another_column():
    mass = TRIAL.value + 100 * pd.factorize(TRIAL.visit)[0]
    frame = TRIAL.drop(columns="value").assign(
        mass=mass, temp=np.random.default_rng(0).normal(37, 0.3, len(TRIAL))
    )
    assert re.search("It could be (mass or temp|temp or mass)", refusal("cirrhosis", frame))


@pytest.mark.parametrize("name", ["Visual Analog 10 cm Scale", "homolog 2", "Catalog10"])
def test_a_word_that_ends_in_log_gives_no_base(name):
    tidy = trials.periods().assign(value=lambda own: own.value * 1.5)
    assert analyse("gabapentin", tidy.rename(columns={"value": name})).details.study.trial.log


def test_negative_beside_each_analytes_own_substitute_is_censoring():
    parts = [ASSAY.assign(analyte=f"IL{k}", value=k * ASSAY.value.clip(5)) for k in range(1, 5)]
    frame = pd.concat(parts).assign(call=np.tile(np.where(ASSAY.value < 5, "Negative", "Positive"), 4))
    assert analyse("cytokine", frame).details.study.samples.below.sum() == 4 * (ASSAY.value < 5).sum()
