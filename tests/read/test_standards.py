"""CDISC's and Monolix's own rules. Each file must be read as its tidy form is."""

import numpy as np
import pandas as pd
import pytest

import trials
from trialgaps import InputError, analyse
from trials import assert_read_as, doubts

ASSAY = trials.assay().drop(columns="visit")
LOW = ASSAY.value < 5
OTHER = {"Placebo": "Drug", "Drug": "Placebo", "Active": "Placebo", "R": "T", "T": "R"}


def decisions(found):
    return " ".join(found.reading.query("kind == 'decision'").reading)


def crossover(notebook):
    if notebook == "cytokine":
        first, second = ASSAY.assign(period=1), trials.assay(1).drop(columns="visit").assign(period=2)
    else:
        first, second = (
            trials.curves(k).assign(period=k, arm=lambda f: np.where(f.subject % 2, "T", "R")) for k in (1, 2)
        )
    frame = pd.concat([first, second], ignore_index=True)
    by_period = {"TRT01P": frame.arm, "TRT02P": frame.arm.map(OTHER)}
    return frame.assign(arm=frame.arm.where(frame.period == 1, by_period["TRT02P"])), by_period


@pytest.mark.parametrize("where", ["", "APERIOD=2"])
@pytest.mark.parametrize("kind", ["P", "A"])
@pytest.mark.parametrize("notebook", ["cytokine", "theophylline"])
def test_each_row_takes_the_treatment_of_its_own_period(notebook, kind, where):
    tidy, by_period = crossover(notebook)
    tidy = tidy.rename(columns={"period": "APERIOD"})
    frame = tidy.drop(columns="arm").assign(**{name[:-1] + kind: own for name, own in by_period.items()})
    for group in ("auto", f"TRT{kind}"):  # the second is what `trialgaps check` writes out
        ours = analyse(notebook, frame, where=where, group=group).primary
        pd.testing.assert_frame_equal(ours, analyse(notebook, tidy, where=where).primary)


def test_treatments_by_period_with_no_periods_are_a_question_that_each_answer_settles():
    tidy, by_period = crossover("cytokine")
    frame = tidy.drop(columns=["arm", "period"]).assign(AVISIT=tidy.period.map("Week {}".format), **by_period)
    with pytest.raises(InputError, match=r'TRT01P and TRT02P.*parameter period.*ignore="TRT02P"'):
        analyse("cytokine", frame)
    assert_read_as("cytokine", frame, tidy, period="AVISIT")
    first = tidy.period == 1
    assert_read_as("cytokine", frame[first], tidy[first], ignore="TRT02P")


def test_a_trial_of_parallel_arms_is_asked_which_period_to_take():
    tidy = trials.dropout()
    frame = tidy.rename(columns={"arm": "TRT01P"}).assign(
        TRT02P="Active", APERIOD=1 + (tidy.visit == "Week 12")
    )
    with pytest.raises(InputError, match=r'where="APERIOD=1".*ignore="TRT02P"'):
        analyse("cirrhosis", frame)
    assert_read_as("cirrhosis", frame, tidy[tidy.visit != "Week 12"], where="APERIOD=1")
    assert_read_as("cirrhosis", frame, tidy, ignore="TRT02P")


@pytest.mark.parametrize(
    ("planned", "actual"), [("TRTP", "TRTA"), ("TRT01P", "TRTA"), ("ARM", "TRT01A"), ("arm", "actarm")]
)
@pytest.mark.parametrize("notebook", ["cirrhosis", "theophylline"])
def test_efficacy_is_as_planned_and_concentrations_are_as_given(notebook, planned, actual):
    tidy = trials.dropout() if notebook == "cirrhosis" else crossover(notebook)[0].query("period == 1")
    swapped = tidy.arm.mask(tidy.subject == tidy.subject.iloc[-1], tidy.arm.map(OTHER))
    used, other = (planned, actual) if notebook == "cirrhosis" else (actual, planned)
    frame = tidy.drop(columns="arm").assign(**{other: swapped, used: tidy.arm})
    found = analyse(notebook, frame)
    pd.testing.assert_frame_equal(found.primary, analyse(notebook, tidy).primary)
    assert f"{other}, differs in {(swapped != tidy.arm).sum()} rows" in decisions(found) and not doubts(found)
    chosen = analyse(notebook, frame, group=other).primary
    pd.testing.assert_frame_equal(chosen, analyse(notebook, tidy.assign(arm=swapped)).primary)


SCALES = {"other units": lambda x: x / 1000, "log10": np.log10, "log2": np.log2, "ln": np.log}


@pytest.mark.parametrize("limit", ["column", "mark", "number"])
@pytest.mark.parametrize("scale", SCALES)
def test_a_limit_is_carried_over_to_the_scale_of_aval(scale, limit):
    convert, stand_in = SCALES[scale], ASSAY.value.mask(LOW, 2.5)
    frame = ASSAY.drop(columns="value").assign(PARAM=f"Titre ({scale})", AVAL=convert(stand_in))
    frame["ISSTRESC"] = {
        "column": ASSAY.value.astype(str).mask(LOW, "BLQ"),
        "mark": trials.marked(ASSAY).value,
        "number": ASSAY.value,
    }[limit]
    tidy = ASSAY.assign(value=convert(ASSAY.value), lloq=convert(5))
    transform = {"transform": "log" if scale == "other units" else "none"}
    assert_read_as("cytokine", frame if limit == "mark" else frame.assign(ISLLOQ=5), tidy, "", transform)


@pytest.mark.parametrize("sign", [{"AVALU": "ug/mL", "LBSTRESU": "ng/mL"}, {"PARAM": "Log10 (CRP)"}])
def test_a_limit_on_another_scale_with_no_way_across_is_a_question(sign):
    frame = ASSAY.rename(columns={"value": "AVAL"}).assign(LBLLOQ=5000, **sign)
    with pytest.raises(InputError, match=r"LBLLOQ.*lloq=NUMBER"):
        analyse("cytokine", frame)
    assert_read_as("cytokine", frame, ASSAY, "", {"lloq": 5, "transform": "none"}, lloq=5, transform="none")


@pytest.mark.parametrize("scale", ["log10", "log2", "ln"])
def test_half_the_limit_on_a_log_scale(scale):
    convert = SCALES[scale]
    frame = ASSAY.drop(columns="value").assign(
        AVAL=convert(ASSAY.value.mask(LOW, 2.5)), DTYPE=np.where(LOW, "HALFLLOQ", "")
    )
    tidy, given = ASSAY.assign(value=convert(ASSAY.value)), {"lloq": convert(5), "transform": "none"}
    assert_read_as("cytokine", frame.assign(PARAM=f"{scale}(Titre)"), tidy, "", given)
    assert_read_as(
        "cytokine", frame, tidy, "", given, **given
    )  # a number overrides the limit that is inferred


def test_logs_in_only_some_rows_are_a_question():
    raw = ASSAY.assign(PARAMCD="T", PARAM="Titre", AVAL=ASSAY.value)
    frame = pd.concat([raw, raw.assign(PARAMCD="TL", PARAM="LOG10 (Titre)", AVAL=np.log10(raw.AVAL))])
    with pytest.raises(InputError, match=r"LOG10 \(Titre\) seems to hold logarithms already, and the other"):
        analyse("cytokine", frame.drop(columns="value"))


@pytest.mark.parametrize("factor", [1, 10])
@pytest.mark.parametrize("stand_in", [np.nan, 5])
def test_a_mark_in_the_original_result_alone(stand_in, factor):
    original = (ASSAY.value / factor).astype(str).mask(LOW, f"<{5 / factor}")
    frame = ASSAY.drop(columns="value").assign(LBORRES=original, LBSTRESN=ASSAY.value.mask(LOW, stand_in))
    assert_read_as("cytokine", frame, trials.marked(ASSAY))


def test_a_questionnaires_answers_are_no_marks():
    tidy = trials.dropout()
    answers = np.where(tidy.value < 24, "Below average", "Average")
    assert_read_as("cirrhosis", tidy.rename(columns={"value": "QSSTRESN"}).assign(QSORRES=answers), tidy)


@pytest.mark.parametrize("notebook", ["cirrhosis", "cytokine", "gabapentin", "theophylline"])
def test_one_row_for_all_tests_is_a_missed_visit(notebook):
    tidy = {
        "cirrhosis": trials.dropout(),
        "cytokine": trials.assay(visits=("Week 4", "Week 8")),
        "gabapentin": trials.periods(),
        "theophylline": trials.curves().rename(columns={"conc": "value"}),
    }[notebook]
    tidy = tidy.assign(value=tidy.value.mask(tidy.index % 14 == 5))
    frame = tidy.rename(columns={"value": "LBSTRESN"}).assign(
        LBTESTCD=np.where(tidy.value.isna(), "LBALL", "CRP")
    )
    assert_read_as(notebook, frame, tidy)


def monolix(column, on_doses):
    """A concentration and an effect, after a dose at steady state."""
    samples = (
        trials.curves().rename(columns={"subject": "ID", "time": "TIME", "conc": "DV"}).query("TIME <= 12")
    )
    samples = samples.assign(DV=samples.DV + 2, AMT=0, EVID=0, SS=0, II=0)
    doses = samples.drop_duplicates("ID").assign(DV=np.nan, AMT=100, EVID=1, SS=1, II=12)
    effects = samples[3::4].assign(TIME=samples.TIME + 0.25, DV=20.0)
    parts = [
        doses.assign(**{column: on_doses}),
        samples.assign(**{column: "2"}),
        effects.assign(**{column: "3"}),
    ]
    tidy, frame = (pd.concat(own).sort_values(["ID", "TIME"], kind="stable") for own in (parts[:2], parts))
    return frame, tidy.drop(columns=column)


@pytest.mark.parametrize("on_doses", [".", "0", "1"])
@pytest.mark.parametrize("column", ["YTYPE", "ytype", "DVID", "measure"])
def test_a_filter_on_the_response_spares_the_doses(column, on_doses):
    frame, tidy = monolix(column, on_doses)
    found = analyse("theophylline", frame, where=f"{column}=2")
    pd.testing.assert_frame_equal(found.primary, analyse("theophylline", tidy).primary)
    assert "end of the dosing interval, at steady state" in found.comparison


def test_two_responses_are_a_question_and_limit_is_a_warning():
    frame, tidy = monolix("YTYPE", ".")
    with pytest.raises(InputError, match='where="YTYPE=2"'):
        analyse("theophylline", frame)
    tidy = tidy.assign(CENS=1 * (tidy.TIME == 12), LIMIT=np.where(tidy.TIME == 12, 0.1, np.nan))
    assert "LIMIT" in doubts(analyse("theophylline", tidy))
    assert "LIMIT" not in doubts(analyse("theophylline", tidy, ignore="LIMIT"))


def test_an_interval_that_leaves_out_most_samples_is_a_warning():
    tidy = monolix("YTYPE", ".")[1]
    assert "II ends each area" in doubts(analyse("theophylline", tidy.assign(II=tidy.II / 12)))


@pytest.mark.parametrize(
    ("notebook", "own", "first"), [("cytokine", "TRTA", "TRT01P"), ("theophylline", "TRTP", "TRT01A")]
)
def test_the_first_periods_treatment_never_stands_in_for_each_rows(notebook, own, first):
    tidy, by_period = crossover(notebook)
    stayed = (tidy.period == 1) | (tidy.subject > 2)  # so that the first period has over half of the rows
    frame = tidy.rename(columns={"arm": own}).assign(**{first: by_period["TRT01P"]})
    pd.testing.assert_frame_equal(
        analyse(notebook, frame[stayed]).primary, analyse(notebook, tidy[stayed]).primary
    )
