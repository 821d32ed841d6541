"""The reader's design: facts once, a frozen plan, a log that controls nothing. All inputs are synthetic."""

import json
import pickle
from collections import Counter
from dataclasses import FrozenInstanceError, fields, is_dataclass

import numpy as np
import pandas as pd
import pytest

import trials
from conftest import ROOT
from trialgaps import InputError, analyse
from trialgaps.errors import Message, option
from trialgaps.read import describe, facts, results
from trialgaps.read.reading import Reading
from trialgaps.read.roles import Role
from trialgaps.read.source import open_source
from trialgaps.read.subjects import SUBJECT
from trialgaps.read.trial import Trial
from trialgaps.study import load_study

CASES = json.loads((ROOT / "tests/cases/cases.json").read_text(encoding="utf-8"))
EACH_CASE = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


@pytest.fixture
def read(monkeypatch):
    """A case's study, under the settings that settle it, or else the refusal."""
    monkeypatch.chdir(ROOT / "tests/cases/files")

    def read(case):
        parameters = case.get("parameters", {}) | case.get("settled_by", {})
        try:
            return load_study(case["notebook"], data=case["file"], **parameters)
        except InputError as error:
            return str(error)

    return read


def contents(value):
    """Everything in a study but its log, in a form that can be compared."""
    if isinstance(value, facts.Profile):
        return contents(value.cells)
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    if is_dataclass(value):
        names = {field.name for field in fields(value)} - {"reading", "source"}
        return {name: contents(getattr(value, name)) for name in names}
    return value


@EACH_CASE
def test_the_log_controls_nothing_and_the_plan_explains_every_column(read, monkeypatch, case):
    logged = read(case)
    monkeypatch.setattr(Reading, "note", lambda *_: None)
    monkeypatch.setattr(Reading, "warn", lambda *_: None)
    silent = read(case)
    np.testing.assert_equal(contents(silent), contents(logged))
    if not isinstance(logged, str):
        assert logged.table.reading.notes and not silent.table.reading.notes
        uses = [logged.table.plan.columns[column] for column in logged.table.source.sheet.cells]
        assert all(use.what and use.why.endswith(".") for use in uses)


@EACH_CASE
def test_deciding_the_roles_changes_no_cell_and_no_earlier_plan(read, monkeypatch, case):
    assign, checked = describe.assign, []

    def watched(trial, *rest):
        cells, plan = trial.table.cells.copy(), pickle.dumps(trial.plan)
        found = assign(trial, *rest)
        checked.append(found.table.cells[cells.columns].equals(cells) and pickle.dumps(trial.plan) == plan)
        return found

    monkeypatch.setattr(describe, "assign", watched)
    study = read(case)
    assert checked == [True] or (isinstance(study, str) and not checked)


def test_a_plan_and_a_fact_cannot_be_changed():
    table = analyse("cirrhosis", trials.dropout()).details.study.table
    with pytest.raises(FrozenInstanceError):
        table.plan.arms = ()
    for fact in (table["value"].as_numbers, table["value"].missing, table["arm"].level):
        with pytest.raises(ValueError, match="read-only"):
            fact[0] = 0


def test_each_column_is_read_as_numbers_once(monkeypatch):
    frame = trials.dropout().assign(age=lambda own: 40 + own.baseline, site="Leeds", day=np.arange(180) % 7)
    read_, readings = Counter(), facts.readings
    monkeypatch.setattr(facts, "readings", lambda cell: read_.update([cell]) or readings(cell))
    frame = frame.assign(arm=frame.arm + " arm").rename(columns={"arm": "given", "visit": "when"})
    load_study("cirrhosis", data=frame, covariates="age")
    # These labels are each in one column, which several guesses look at.
    assert [read_[cell] for cell in ("Placebo arm", "Week 4")] == [1, 1]


def test_facts_follow_the_cells():
    table = analyse("cirrhosis", trials.dropout()).details.study.table
    arm, visit = table["arm"], table["visit"]
    rewritten = table.put("arm", ["7"] * len(table.cells))
    assert (arm.kinds, rewritten["arm"].kinds, rewritten["arm"].as_numbers[0]) == (2, 1, 7)
    assert rewritten["visit"] is visit and table["arm"] is arm
    assert table.keep(visit.text == "Week 4")["visit"].distinct == ["Week 4"]


def test_a_new_paper_hands_over_its_own_role_and_step():
    class Grade(Role):
        def by_values(self, trial):
            raise AssertionError("it was named")

    def without_ungraded(trial):
        return trial.leave_out(trial["grade"].missing, "with no grade").decide("Rows", "Grades were needed.")

    roles, meaning = (results.OUTCOME, SUBJECT, Grade("grade")), [without_ungraded, results.read]
    reader = describe.Reader(Trial, roles, ("subject", "outcome"), shape=[], meaning=meaning, doubts=[])
    frame = pd.DataFrame({"patient": [1, 2, 3], "result": [5.0, 6.0, 7.0], "tox": ["I", None, "II"]})
    settings = {"subject": "auto", "outcome": "auto", "grade": "tox", "decimal": ""}
    trial = reader.describe(
        {"data": open_source(frame)}, settings | {"missing": [], "ignore": [], "where": []}
    )
    assert trial.plan.roles == {"grade": "tox", "outcome": "result", "subject": "patient"}
    assert trial.measured.tolist() == [[5, 7]] and trial.plan.decisions == (("Rows", "Grades were needed."),)


def test_a_dose_row_is_no_result_in_a_trial_with_dropout():
    tidy = trials.dropout()
    doses = tidy.drop_duplicates("subject").assign(visit="Week 0", value=0.0, EVID=1)
    frame = pd.concat([doses, tidy.assign(EVID=0)]).assign(MDV=lambda own: 1 * (own.value.isna() | own.EVID))
    trials.assert_read_as("cirrhosis", frame.fillna({"value": 0.0}), tidy)


def test_a_filter_that_loses_a_subject_is_doubted_under_any_strategy():
    frame = trials.dropout().query("subject != 'S00' or visit == 'Week 4'")
    for strategy in ("mar", "j2r"):
        found = analyse("cirrhosis", frame, where="visit!=Week 4", strategy=strategy)
        assert "leaves no row for 1 subject: S00" in trials.doubts(found)


def test_a_message_keeps_its_settings_when_joined_or_sent_to_another_process():
    message = "Add " + option("lloq", 5) + Message(", or use ", option("where"), ".")
    for own in (message, pickle.loads(pickle.dumps(InputError(message))).message):
        assert own == own.worded(shell=True) == "Add -p lloq=5, or use -p where."
        assert own.worded(shell=False) == "Add lloq=5, or use the parameter where."
        assert own.sets("lloq") and not own.sets("where")


def test_an_input_error_may_wrap_another_error():
    assert str(InputError(ValueError("no such arm"))) == "no such arm"


def test_text_in_a_file_that_looks_like_advice_stays_text(monkeypatch):
    monkeypatch.undo()  # the check of every other test would take this text for advice
    frame = trials.dropout().rename(columns={"arm": "x -p group=1"}).replace({"Placebo": "A", "Active": "B"})
    with pytest.raises(InputError) as refusal:
        analyse("cirrhosis", frame, baseline="none such")
    text = str(refusal.value)
    assert "has 2 problems" in text and "It could be x -p group=1." in text and 'group="COLUMN"' in text
