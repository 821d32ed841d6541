"""Everyone in the files is analysed, or is counted with a reason. The right counts come from the frames."""

import re

import numpy as np
import pandas as pd
import pytest

import trials
from trialgaps import analyse
from trialgaps.cli import main
from trials import doubts

TIDY = {
    "cirrhosis": lambda seed: trials.dropout(seed),
    "cytokine": lambda seed: trials.assay(seed, ("Week 4", "Week 8"), baseline="Baseline"),
    "gabapentin": lambda seed: trials.periods(seed, 40),
    "theophylline": lambda seed: trials.curves(seed, 24).assign(
        arm=lambda frame: np.where(frame.subject % 2, "Test", "Reference")
    ),
}


def row(found, stage, reason="All subjects"):
    rows = found.flow.loc[stage]
    return rows[rows.index.str.contains(reason)].sum().to_dict()


def by_arm(frame):
    return frame.groupby("arm").subject.nunique().to_dict() | {"All": frame.subject.nunique()}


def damaged(notebook, seed):
    """A trial and its list of subjects, those who are filtered out, and those who are lost unasked."""
    rng, frame = np.random.default_rng(seed), TIDY[notebook](seed)
    people = frame.drop_duplicates("subject")[["subject", "arm"]]
    outside, unlisted, unflagged, derived = np.split(rng.permutation(people.subject)[:8], [2, 4, 6])
    unlisted, unflagged, derived = (own[: rng.integers(3)] for own in (unlisted, unflagged, derived))
    people = people.assign(region=np.where(people.subject.isin(outside), "South", "North"))
    frame = frame[~frame.subject.isin(unlisted)]
    frame = frame.assign(
        use=np.where(frame.subject.isin(unflagged), "drop", "keep"),
        DTYPE=np.where(frame.subject.isin(derived), "LOCF", ""),
    )
    frame = pd.concat([frame, frame[frame.use == "keep"][::7].assign(use="drop")])  # a filter on rows
    return frame.sample(frac=1, random_state=seed), people, set(outside), {*unlisted, *unflagged, *derived}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("notebook", TIDY)
def test_everyone_is_analysed_or_counted_and_a_loss_unasked_is_a_warning(notebook, seed):
    frame, people, outside, lost = damaged(notebook, seed)
    found = analyse(notebook, frame, join=people, where={"region": "North", "use": "keep"})
    flow, stayed = found.flow, people[~people.subject.isin(outside | lost)]
    assert row(found, "In the files") == by_arm(people)
    assert row(found, "Analysed") == row(found, "Analysed", "^With") == by_arm(stayed)
    assert flow.loc["Left out"].All.sum() == len(outside | lost)
    assert row(found, "Left out", "region")["All"] == len(outside)
    named = re.findall(r"\w+", " ".join(re.findall(r"(?:subjects?|analysis): ([^.]*)", doubts(found))))
    assert set(named) == {str(who) for who in lost}, doubts(found)


def test_those_never_randomised_or_filtered_out_are_counted_without_a_warning():
    frame = trials.dropout().rename(columns={"subject": "USUBJID", "arm": "TRTP"})
    listed = frame.drop_duplicates("USUBJID")[["USUBJID", "TRTP"]].rename(columns={"TRTP": "TRT01P"})
    others = pd.DataFrame({"USUBJID": ["F1", "F2", "N1"], "TRT01P": ["Screen Failure", "", "Active"]})
    listed = pd.concat([listed.assign(FASFL="Y"), others.assign(FASFL=["Y", "Y", "N"])])
    found = analyse("cirrhosis", frame, join=listed, where="FASFL=Y")
    assert not doubts(found)
    assert row(found, "Left out", "Never assigned") == {
        "Placebo": 0,
        "Active": 0,
        "Another arm, or none": 2,
        "All": 2,
    }
    assert row(found, "Left out", "FASFL")["Active"] == 1


def test_subjects_made_of_two_columns_or_of_rows_are_counted_too():
    frame = trials.dropout()
    number = pd.factorize(frame.subject)[0]
    frame = frame.assign(site=number // 20, subject=number % 20)
    found = analyse("cirrhosis", frame, subject="site,subject", where="site!=2")
    assert [row(found, stage)["All"] for stage in ("In the files", "Analysed")] == [60, 40]
    samples = analyse("cytokine", trials.assay().drop(columns=["subject", "visit"]), where="value>=3")
    assert samples.flow.All.tolist()[:3] == [
        60,
        (trials.assay().value < 3).sum(),
        (trials.assay().value >= 3).sum(),
    ]


def test_a_crossover_counts_a_subject_in_each_arm_and_once_in_all():
    first = trials.curves()
    frame = pd.concat([first.assign(period=1), trials.curves(1).assign(period=2)], ignore_index=True)
    frame["treatment"] = np.where((frame.subject + frame.period) % 2, "T", "R")
    frame.loc[(frame.subject == 1) & (frame.period == 2), "conc"] = np.nan
    found = analyse("theophylline", frame)
    assert row(found, "In the files") == {"R": 8, "T": 8, "All": 8}
    assert row(found, "Left out", "no result") == {"R": 0, "T": 1, "All": 0}


def with_early_leavers(baseline_label="Baseline"):
    """ADaM's layout, in which ten subjects have only their baseline row."""
    frame = trials.dropout()
    first = frame.drop_duplicates("subject").assign(
        visit=baseline_label, value=lambda own: own.baseline, ABLFL="Y"
    )
    rows = pd.concat([first, frame[frame.subject >= "S10"].dropna()])
    rows = rows.rename(columns={"visit": "AVISIT", "value": "AVAL", "baseline": "BASE"})
    return rows.assign(CHG=(rows.AVAL - rows.BASE).where(rows.ABLFL != "Y"))


@pytest.mark.parametrize("flag", [True, False])
@pytest.mark.parametrize("outcome", ["AVAL", "CHG"])
@pytest.mark.parametrize("label", ["Baseline", "Day 0", "Randomisation", "", "Unscheduled 1.1"])
def test_those_seen_only_at_baseline_stay_however_the_outcome_is_written(label, outcome, flag):
    frame = with_early_leavers(label)
    found = analyse("cirrhosis", frame if flag else frame.drop(columns="ABLFL"), outcome=outcome)
    if label in ("", "Unscheduled 1.1") and not flag:  # nothing says that those rows are baselines
        assert "takes 10 subjects out" in doubts(found)
        return
    tidy = analyse("cirrhosis", with_early_leavers()).details.study.trial
    np.testing.assert_allclose(found.details.study.trial.change, tidy.change)
    assert row(found, "Analysed", "no result after baseline")["All"] == 10 and not doubts(found)


@pytest.mark.parametrize("long", [False, True])
def test_an_absent_row_of_an_assay_is_a_missing_result(long):
    frame = TIDY["cytokine"](0)
    if long:
        frame = pd.concat(
            [frame.assign(analyte="IL6"), TIDY["cytokine"](1).assign(analyte="TNF")], ignore_index=True
        )
    gone = (frame.visit == "Week 8") & (frame.subject <= 9) | (frame.visit == "Baseline") & (
        frame.subject == 20
    )
    trials.assert_read_as(
        "cytokine", frame[~gone], frame.assign(value=frame.value.mask(gone)), blank="missing"
    )
    found = analyse("cytokine", frame[~gone])
    assert f"{gone.sum()} are missing" in found.details.study.gaps_in_words()
    assert row(found, "Analysed", "none at Week 8")["All"] == 9


def test_a_crossover_lacks_the_one_treatment_that_a_subject_missed():
    frame = trials.assay(visits=("1", "2")).rename(columns={"visit": "period"})
    frame["arm"] = np.where((frame.subject + frame.period.astype(int)) % 2, "Drug", "Placebo")
    gone = (frame.period == "2") & (frame.subject <= 5)
    trials.assert_read_as(
        "cytokine", frame[~gone], frame.assign(value=frame.value.mask(gone)), blank="missing"
    )


def test_animals_that_each_give_one_sample_lack_none():
    frame = TIDY["cytokine"](0)
    found = analyse("cytokine", frame.assign(subject=range(len(frame))))
    assert "none is missing" in found.details.study.gaps_in_words()


def test_guessed_analytes_and_the_numbers_left_out_are_on_the_first_screen():
    rng, frame = (
        np.random.default_rng(0),
        trials.assay().drop(columns="visit").rename(columns={"value": "IL6"}),
    )
    frame = frame.assign(
        Amyloid=rng.lognormal(3, 1, 60), weight_kg=rng.normal(70, 9, 60), LabID=rng.integers(5, 900, 60)
    )
    said = " ".join(repr(analyse("cytokine", frame)).split())
    assert "taken from Amyloid and IL6. The numbers in weight_kg and LabID were left out" in said
    assert "taken from" not in repr(analyse("cytokine", frame, outcome="IL6"))
    many = frame.join(pd.DataFrame(rng.lognormal(3, 1, (60, 20))).add_suffix("x").add_prefix("P"))
    assert "taken from 22 columns" in analyse("cytokine", many).details.study.comparison(alone=False)


def test_check_prints_the_account(tmp_path, capsys):
    with_early_leavers().to_csv(tmp_path / "mine.csv", index=False)
    assert main(["check", "cirrhosis", "--data", str(tmp_path / "mine.csv"), "-p", "where=subject!=S11"]) == 0
    printed = capsys.readouterr().out
    assert "In the files, all subjects: 60 (Placebo: 30, Active: 30)" in printed
    assert "Left out, no row passes the filter subject != S11: 1 (Placebo: 0, Active: 1)" in printed
