"""Reading concentration files. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from conftest import ROOT
from trialgaps import InputError
from trialgaps.read.table import read_table

SMALL = """subject,time,conc,dose
007,0,0,4
007,1,5,4
007,2,7,4
007,8,2,4
7,0,0,5
7,1,6,5
7,2,8,5
7,8,3,5
10,0,0,5
10,1,4,5
10,2,,5
10,8,1,5
"""


def test_labels_stay_text_in_natural_order(load):
    assert load("theo", SMALL).curves.labels == ("007", "7", "10")


def test_no_bundled_setting_applies_to_a_users_file(load):
    curves = load("theo", pd.read_csv(ROOT / "data/thesis_synthetic.csv").eval("time = time * 60")).curves
    assert curves.observed.all()
    assert (curves.split, curves.quadratic_until) == (300, 600)


@pytest.mark.parametrize("gap", ["10,2,NA,5\n", "10,2,.,\n", "10,2,Not done,5\n", ""])
def test_a_gap_may_be_empty_coded_or_absent(load, gap):
    plain, other = load("theo", SMALL).curves, load("theo", SMALL.replace("10,2,,5\n", gap)).curves
    assert_array_equal([other.time, other.value, other.dose], [plain.time, plain.value, plain.dose])


def test_a_late_sample_is_not_an_absent_one(load):
    assert len(load("theo", SMALL.replace("7,8,3", "7,8.2,3")).curves.time) == 12


def test_results_below_a_limit_are_censored(load):
    text = SMALL.replace("10,8,1,", "10,8,< 1.5,").replace("10,0,0", "10,0,BLQ")
    curves = load("theo", text, lloq=2).curves
    assert curves.limit[curves.censored].tolist() == [2, 2, 2, 2]  # the higher of the two limits
    assert curves.value[3] == 2  # exactly at the limit


def test_a_subject_with_no_drug_in_any_sample_is_left_out_with_a_warning(load):
    study = load("theo", SMALL + "P,0,BLQ,5\nP,1,BLQ,5\nP,2,0,5\n", lloq=0.5)
    assert "P" not in study.curves.labels
    assert "as on placebo: P" in study.table.warnings[0]


def test_a_flag_column_turns_a_zero_into_a_result_below_the_limit(load):
    frame = pd.read_csv(ROOT / "data/theoph.csv")
    assert load("theo", frame.assign(BLQ=1 * (frame.conc == 0)), lloq=0.1).curves.censored.sum() == 9
    with pytest.raises(InputError, match="lloq"):
        load("theo", frame.assign(BLQ=1 * (frame.conc == 0)))


def test_a_missing_dose_column_is_stated(load):
    study = load("theo", SMALL.replace(",dose", ",weight"))
    assert (study.curves.dose == 1).all()
    assert "no dose column" in " ".join(study.table.notes)


@pytest.mark.parametrize(
    ("old", "new", "parameters", "message"),
    [
        ("7,1,6", "7,1,six", {}, "row 7: column 'conc' holds 'six'"),
        ("7,1,6", "\n7,1,inf", {}, "row 8: column 'conc' holds 'inf'"),
        ("7,1,6", "7,1,BLQ", {}, "row 7.*-p lloq="),
        ("7,1,6", "7,,6", {}, "row 7: column 'time'"),
        ("7,1,6", ",1,6", {}, "row 7.*needs a label"),
        ("7,1,6", "7,2,6", {}, "row 8: subject '7', time '2' is already in row 7"),
        ("7,1,6,5", "7,1,6,9", {}, "row 7.*Multiple doses"),
        ("7,1,6,5", "7,1,6,5,3", {}, "row 7: 5 cells under 4 names"),
        ("7,1,6", '7,1,"6', {}, "unclosed quotation mark"),
        ("dose", "conc", {}, "two columns called 'conc'"),
        ("dose", "result", {}, "could each be the outcome"),
        ("conc", "level", {}, "(?s)Columns present: subject, time, level, dose.*-p outcome=COLUMN"),
        ("", "", {"outcome": "conk"}, "Did you mean 'conc'"),
        ("", "", {"outcome": "time", "time": "time"}, "both time and outcome"),
        ("", "", {"where": ["dose=6"]}, "Values present: 4, 5"),
        ("", "", {"where": ["dose=4"]}, "too little data"),
        ("", "", {"split": 30}, "times run from 0 to 8"),
        ("", "", {"case": 1}, "at least 8 subjects"),
        ("", "", {"sheet": "A"}, "not a workbook"),
    ],
)
def test_faults_are_named(load, old, new, parameters, message):
    with pytest.raises(InputError, match=message):
        load("theo", SMALL.replace(old, new, 1), **parameters)


def test_a_workbook_sheet_reads_like_its_csv(tmp_path):
    frame = pd.read_csv(ROOT / "data/theoph.csv")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame[:3].to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="pk", index=False)
    assert np.array_equal(read_table(str(tmp_path / "book.xlsx"), "pk").numbers("conc"), frame.conc)
    with pytest.raises(InputError, match="'notes', 'pk'"):
        read_table(str(tmp_path / "book.xlsx"))
