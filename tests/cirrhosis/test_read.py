"""A trial with dropout, spelt as other hospitals would. The right reading is that of the tidy synthetic
frame.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from trialgaps import InputError, analyse
from trials import WEEKS, assert_read_as, doubts, dropout, with_baseline_visit

TIDY = dropout()
SUBJECT = TIDY.subject.str[1:].astype(int)
ADAM = TIDY.set_axis(["USUBJID", "TRTP", "AVISIT", "BASE", "AVAL"], axis=1)


def same(frame, tidy=TIDY, warning="", tidy_parameters=None, **parameters):
    assert_read_as("cirrhosis", frame, tidy, warning, tidy_parameters, **parameters)


def relabelled(labels, frame=TIDY):
    return frame.assign(visit=frame.visit.replace(dict(zip(WEEKS, labels, strict=True))))


def wide(names):
    frame = TIDY.pivot(index=["subject", "arm", "baseline"], columns="visit", values="value")[WEEKS]
    return frame.reset_index().set_axis(["subject", "arm", *names], axis=1)


@pytest.mark.parametrize(
    "names",
    [
        ["Patient No.", "Treatment Group", "Study Visit", "Baseline (points)", "Score"],
        ["PTID", "randomised_arm", "timepoint", "value_BL", "value"],
        ["Kennung", "Gruppe", "Termin", "baseline", "value"],  # the values alone show the first three
    ],
)
def test_columns_by_other_names(names):
    same(TIDY.set_axis(names, axis=1))


def test_a_row_number_called_id_is_not_the_subject():
    same(TIDY.rename(columns={"subject": "who"}).assign(id=range(len(TIDY))))


def test_subjects_numbered_anew_at_each_site():
    frame = TIDY.assign(site=SUBJECT // 30, subject=SUBJECT % 30)
    with pytest.raises(InputError, match='subject="site,subject"'):
        analyse("cirrhosis", frame)
    same(frame, subject="site,subject")


def test_a_column_called_group_yields_to_one_with_a_placebo():
    same(TIDY.assign(group=np.where(SUBJECT % 3, "Young", "Old")), warning='group="arm"')


@pytest.mark.parametrize(
    "labels",
    [
        ["C1D8", "C1D15", "C2D1"],
        ["Day 8 Cycle 1", "Day 15 Cycle 1", "Day 1 Cycle 2"],
        ["Visit 2 (Week 4)", "Visit 3 (Week 8)", "Visit 10 (Week 12)"],
        ["Week 1 Day 5", "Week 2 Day 1", "Week 10 Day 1"],
        ["28 days", "8 wks", "3 months"],
        ["30 m", "1 h", "2 h"],
        ["Week 4", "Week 8 (by phone)", "Week 12"],
        ["1 Woche", "2 Wochen", "10 Wochen"],
        ["Semaine 4", "Semaine 8", "Semaine 12"],
        ["Week 4", "Week 8", "Final visit"],
        ["Week 4", "Week 8", "Follow-up Week 24"],
        ["28/01/2024", "25/02/2024", "03/04/2024"],
        ["28JAN2024", "25FEB2024", "03APR2024"],
        ["week_4_arm_1", "week_8_arm_1", "week_12_arm_1"],
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_visits_are_ordered_by_what_their_labels_mean(labels, shuffled):
    frame = relabelled(labels)
    same(frame.sample(frac=1, random_state=0) if shuffled else frame)


@pytest.mark.parametrize(
    "labels",
    [
        ["Month 3", "Month 6", "FU Month 1"],
        ["Week 6", "Week 12", "4 weeks post-treatment"],
        ["Week 24", "Week 36", "Week 6 postpartum"],
        ["2 Wochen", "6 Wochen", "3 Monate"],
        ["22:00", "00:00", "02:00"],
        ["vas_05", "vas_1", "vas_2"],
        ["V2", "V3", "N1"],
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_follow_up_that_counts_anew_is_a_question_unless_dates_or_numbers_settle_it(labels, shuffled):
    frame = relabelled(labels).assign(step=TIDY.visit.map(WEEKS.index))
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    with pytest.raises(InputError, match="visit_order"):
        analyse("cirrhosis", frame.drop(columns="step"))
    same(frame, visit_order=labels)
    same(frame.rename(columns={"step": "visit_no"}))
    same(frame.assign(step=pd.Timestamp("2024-01-01") + pd.to_timedelta(30 * frame.step + SUBJECT, "D")))


@pytest.mark.parametrize(
    "label", ["Day 0", "T0", "Randomisation", "Pre-treatment", "Visit 1 (baseline)", "BL"]
)
def test_a_baseline_visit_by_any_name(label):
    weeks = ["T1", "T2", "T3"] if label == "T0" else WEEKS
    same(with_baseline_visit(relabelled(weeks), label))


def test_a_visit_that_repeats_the_baseline_column_is_the_baseline():
    same(
        with_baseline_visit(TIDY, "Day 1").assign(
            baseline=lambda f: f.groupby("subject").value.transform("first")
        )
    )


def test_screening_beside_day_1_is_a_doubt_that_baseline_visit_settles():
    frame = with_baseline_visit(TIDY, "Day 1")
    frame = pd.concat(
        [
            frame.query("visit == 'Day 1'").assign(visit="Screening", value=lambda f: f.value[::-1].values),
            frame,
        ]
    )
    assert 'baseline_visit="Day 1"' in doubts(analyse("cirrhosis", frame))
    same(frame, baseline_visit="day 1")


@pytest.mark.parametrize("flag", ["ABLFL", "VSBLFL", "QSLOBXFL"])
def test_a_flag_gives_each_subject_their_own_baseline(flag):
    frame = with_baseline_visit(TIDY, "Day 1").assign(
        **{flag: lambda f: np.where(f.visit == "Day 1", "Y", "")}
    )
    frame.loc[0, "visit"], frame.loc[4, "visit"] = "Screening", "Unscheduled 1.1"
    same(frame)


@pytest.mark.parametrize("label", ["Endpoint", "Last observation", "Week 99", "EOT"])
def test_a_visit_that_repeats_the_last_value_is_left_out(label):
    last = TIDY.dropna().drop_duplicates("subject", keep="last").assign(visit=label)
    same(pd.concat([TIDY, last]), warning=f"at {label}, a visit that only repeats")


def test_values_carried_forward_raise_a_doubt():
    assert "carried forward" in doubts(analyse("cirrhosis", TIDY.ffill()))


def test_an_early_termination_visit_is_never_the_primary_one():
    extra = ADAM[:12:3].assign(AVISIT="Early Termination", AVAL=1.0)
    same(pd.concat([ADAM, extra]), warning="Early Termination")


@pytest.mark.parametrize(
    "names",
    [
        ["hamd17_0", "hamd17_4", "hamd17_8", "hamd17_12"],
        ["phq9.0", "phq9.4", "phq9.8", "phq9.12"],
        ["sf36.bl", "sf36.1m", "sf36.2m", "sf36.3m"],
        ["Baseline HbA1c", "Week 4 HbA1c", "Week 8 HbA1c", "Week 12 HbA1c"],
        ["pain_pre", "pain_wk4", "pain_wk8", "pain_followup"],
        ["Baseline", "Week 4", "Week 8", "Final"],
        ["V0_FEV1", "V1_FEV1", "V2_FEV1", "V3_FEV1"],
    ],
)
def test_a_column_for_each_visit(names):
    same(wide(names).assign(age=np.arange(60) % 30 + 40, month=np.arange(60) % 12))


def test_one_more_column_of_a_series_is_a_question():
    frame = wide(["pain_0", "pain_4", "pain_8", "pain_discharge"]).assign(
        pain_change=lambda f: f.pain_8 - f.pain_0
    )
    with pytest.raises(InputError, match=r"^the data frame: column 'pain_discharge'"):
        analyse("cirrhosis", frame)
    columns = ["pain_4", "pain_8", "pain_discharge"]
    same(frame, outcome=columns, baseline="pain_0", visit_order=columns)
    same(frame, TIDY.query("visit != 'Week 12'"), ignore="pain_discharge")


def test_changes_are_not_taken_off_the_baseline_again():
    changes = TIDY.assign(value=TIDY.value - TIDY.baseline)
    same(changes.rename(columns={"value": "Change from baseline"}), outcome="Change from baseline")
    with pytest.raises(InputError, match="outcome_is"):
        analyse("cirrhosis", changes)
    same(changes, outcome_is="change")
    with pytest.raises(InputError, match="outcome_is"):
        analyse("cirrhosis", TIDY.rename(columns={"value": "CHG"}))


@pytest.mark.parametrize("name", ["Centre No", "SITEID", "hospital", "stratum"])
def test_codes_are_categories(name):
    tidy = TIDY.assign(place=(SUBJECT // 2 % 4).map("Site {}".format))
    frame = TIDY.assign(**{name: 101 + SUBJECT // 2 % 4})
    same(frame, tidy, tidy_parameters={"covariates": "place"}, covariates=name)


def test_a_few_whole_numbers_of_unknown_meaning_raise_a_doubt_that_factors_settles():
    frame = TIDY.assign(klinik=SUBJECT // 2 % 4, age=40 + SUBJECT % 7)
    assert 'factors="klinik"' in doubts(analyse("cirrhosis", frame, covariates=["klinik", "age"]))
    for factors, terms in ((["klinik"], 4), ("none", 2)):
        found = analyse("cirrhosis", frame, covariates=["klinik", "age"], factors=factors)
        assert (found.details.trial.covariates.shape[1], doubts(found)) == (terms, "")


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        ("Usual care", "Tight control"),
        ("Sham surgery", "Arthroscopy"),
        ("Unvaccinated", "BCG"),
        ("Waiting list", "App"),
        ("X + PBO", "X + A"),
    ],
)
def test_the_reference_is_the_arm_named_like_a_control(control, treated):
    same(TIDY.assign(arm=TIDY.arm.map({"Placebo": control, "Active": treated})))


@pytest.mark.parametrize(
    "arms", [["A", "B"], [0, 1], ["A + placebo B", "B + placebo A"], ["Diet advice", "Weight control"]]
)
def test_with_no_plain_control_the_first_arm_is_taken_with_a_warning(arms):
    frame = TIDY.assign(arm=np.array(arms)[SUBJECT % 2])
    same(frame, warning=f'reference="{arms[0]}"')
    same(frame, reference=arms[0])


@pytest.mark.parametrize(
    ("flag", "inside", "outside"),
    [
        ("ITTFL", "Y", "N"),
        ("EFFFN", 1, 0),
        ("mITT", "Yes", "No"),
        ("Full Analysis Set", "Y", "N"),
        ("excluded", 0, 1),
    ],
)
def test_subjects_outside_a_population_raise_a_doubt(flag, inside, outside):
    frame = ADAM.assign(**{flag: np.where(SUBJECT < 50, inside, outside)})
    same(frame, warning=f'only that population, add where="{flag}={inside}"')
    same(frame, TIDY[SUBJECT < 50], where={flag: inside})
    same(frame, ignore=[flag])


def test_a_narrower_population_beside_a_whole_one_is_no_doubt():
    same(
        ADAM.assign(
            FASFL="Y", PPROTFL=np.where(SUBJECT < 50, "Y", "N"), COMPLFL=np.where(SUBJECT < 40, "Y", "N")
        )
    )


def test_a_filter_on_the_analysis_flag_keeps_an_unflagged_baseline():
    frame = with_baseline_visit(TIDY, "Baseline").assign(
        ABLFL=lambda f: np.where(f.visit == "Baseline", "Y", "")
    )
    same(frame.assign(ANL02FL=np.where(frame.ABLFL == "Y", "", "Y")), where="ANL02FL=Y")


@pytest.mark.parametrize("flagged", [True, False])
def test_an_average_stands_for_its_readings_and_carried_rows_are_no_observations(flagged):
    seen = ADAM.dropna()
    readings = [seen.assign(AVAL=seen.AVAL + shift, ATPT=f"Reading {shift}") for shift in (-1, 1)]
    carried = ADAM.ffill()[ADAM.AVAL.isna()].assign(DTYPE="LOCF", ANL01FL="Y")
    frame = pd.concat([*readings, seen.assign(DTYPE="AVERAGE", ANL01FL="Y"), carried])
    same(frame if flagged else frame.drop(columns="ANL01FL"))


def test_a_redcap_export_with_its_arms_in_the_events():
    frame = with_baseline_visit(TIDY, "Baseline")
    arm = np.where(frame.arm == "Placebo", " (Arm 1: Placebo)", " (Arm 2: Active)")
    export = pd.DataFrame({"Record ID": frame.subject, "Event Name": frame.visit + arm, "Score": frame.value})
    export["sex"] = np.where(frame.visit != "Baseline", "", np.where(frame.subject < "S40", "F", "M"))
    forms = export[1::4].assign(Score=np.nan, **{"Repeat Instrument": "Adverse events"})
    consent = export[::4].assign(Score=np.nan, sex="", **{"Event Name": "Consent" + pd.Series(arm)[::4]})
    export = pd.concat([consent, export, forms, forms])
    same(export)
    same(export, TIDY[SUBJECT < 40], where="sex=F")


def test_join_adds_the_arms_from_another_table():
    adsl = ADAM.drop_duplicates("USUBJID")[["USUBJID", "TRTP"]].rename(columns={"TRTP": "TRT01P"})[::-1]
    same(ADAM.drop(columns="TRTP"), join=adsl)
    same(
        ADAM.drop(columns="TRTP"), TIDY[SUBJECT < 58], warning="no row for 2 values of USUBJID", join=adsl[2:]
    )
    with pytest.raises(InputError, match="one row for each"):
        analyse("cirrhosis", ADAM.drop(columns="TRTP"), join=pd.concat([adsl, adsl.assign(TRT01P="x")]))
    with pytest.raises(InputError, match='join="FILE"'):
        analyse("cirrhosis", ADAM.drop(columns="TRTP"))


def test_filters_compare():
    same(
        TIDY.assign(n=SUBJECT),
        TIDY[(SUBJECT >= 10) & (TIDY.visit != "Week 8")],
        where=["n>=10", "visit!=Week 8"],
    )


def test_an_undeclared_code_is_no_measurement():
    with pytest.raises(InputError, match='missing="-999"'):
        analyse("cirrhosis", TIDY.fillna(-999))
    assert 'missing="999"' in doubts(analyse("cirrhosis", TIDY.fillna(999)))
    same(TIDY.fillna(-999), missing=-999)


def test_two_units_are_refused():
    with pytest.raises(InputError, match="AVALU mixes"):
        analyse("cirrhosis", ADAM.assign(AVALU=np.where(SUBJECT < 9, "mg/dL", "umol/L")))


@pytest.mark.parametrize("cell", ["<5", "BLQ", "1:2:3", "#VALUE!", "trace"])
def test_advice_never_calls_a_result_missing(cell):
    with pytest.raises(InputError, match="row 1") as raised:
        analyse("cirrhosis", TIDY.assign(value=TIDY.value.astype(object).mask(TIDY.index == 0, cell)))
    assert "missing" not in str(raised.value)


def test_every_problem_is_listed_at_once():
    frame = relabelled(["Spring", "Summer", "Autumn"]).assign(
        value=TIDY.value.astype(object).mask(TIDY.index == 4, "n.b.")
    )
    with pytest.raises(InputError, match="4 problems") as raised:
        analyse("cirrhosis", frame, reference="Dummy", covariates="agee")
    assert all(word in str(raised.value) for word in ("agee", "n.b.", "visit_order", "reference is 'Dummy'"))


def test_the_primary_visit_leads_the_answer_and_its_sensitivity():
    found, last = (
        analyse("cirrhosis", TIDY, primary_visit="Week 8", imputations=20),
        analyse("cirrhosis", TIDY),
    )
    assert "at Week 8" in found.headline and "at Week 8" in found.comparison
    assert found.primary.estimate.item() == last.details.effects.estimate["Active vs Placebo at Week 8"]
    # Later visits say nothing about an earlier one under monotone dropout, so the tipping point stays put.
    earlier = analyse("cirrhosis", TIDY.query("visit != 'Week 12'"), imputations=20)
    assert found.details.reference.tipping[1] == pytest.approx(earlier.details.reference.tipping[1], rel=0.1)
    with pytest.raises(InputError, match="Did you mean 'Week 8'"):
        analyse("cirrhosis", TIDY, primary_visit="Wek 8")


def test_with_no_baseline_the_values_themselves_are_compared():
    frame = TIDY.drop(columns="baseline").ffill().assign(value=lambda f: f.value + np.arange(180) % 7)
    found = analyse("cirrhosis", frame, baseline_visit="none")
    ols = smf.ols("value ~ I(arm == 'Active')", frame.query("visit == 'Week 12'")).fit()  # statsmodels
    assert found.primary.loc[0, ["estimate", "se"]].tolist() == pytest.approx(
        [ols.params.iloc[1], ols.bse.iloc[1]], rel=1e-4
    )
    assert "baseline" not in found.headline + found.comparison


@pytest.mark.parametrize("code", [-1, -9])
def test_a_lone_negative_value_among_scores_is_a_code(code):
    with pytest.raises(InputError, match=f'^[^\\n]*missing="{code}"\\.$'):
        analyse("cirrhosis", TIDY.fillna(code))


def test_a_few_stray_labels_do_not_become_the_primary_visit_in_silence():
    frame = TIDY.assign(visit=TIDY.visit.mask((TIDY.visit == "Week 12") & (SUBJECT < 12), "Week 13"))
    assert "Week 12 under another label" in doubts(analyse("cirrhosis", frame))


def test_later_visits_under_another_stem_are_not_dropped():
    frame = wide(["bdi_pre", "bdi_post", "bdi_fu3", "bdi_fu12"])
    with pytest.raises(InputError, match="bdi_pre,bdi_post,bdi_fu3,bdi_fu12"):
        analyse("cirrhosis", frame)
    frame = wide(["base", "ward30min_cough", "ward90min_cough", "day_after_cough"])
    assert "day_after_cough" in doubts(analyse("cirrhosis", frame))


def test_before_and_after_in_one_row():
    last = TIDY.query("visit == 'Week 12'")
    frame = last.drop(columns=["subject", "visit"]).set_axis(["Treat", "Prewt", "Postwt"], axis=1)
    same(frame, last, outcome="Postwt", baseline="Prewt")


def test_subjects_numbered_anew_in_each_arm():
    frame = TIDY.assign(subject=SUBJECT // 2)
    with pytest.raises(InputError, match='subject="arm,subject"'):
        analyse("cirrhosis", frame)
    assert analyse("cirrhosis", frame, subject="arm,subject").primary.estimate.item() == pytest.approx(
        analyse("cirrhosis", TIDY).primary.estimate.item()
    )


def test_a_row_of_dashes_is_blank():
    same(pd.concat([pd.DataFrame("-", [0], TIDY.columns), TIDY]))


@pytest.mark.parametrize(("flag", "yes"), [("ANLFL", "Y"), ("Analysis Flag", "Yes"), ("ANL01FN", "1")])
def test_unflagged_results_raise_a_doubt(flag, yes):
    same(ADAM.assign(**{flag: np.where(ADAM.index % 11 == 2, "", yes)}), warning=f'where="{flag}={yes}"')


def test_a_change_finds_the_baseline_of_its_own_measure():
    frame = TIDY.assign(value=TIDY.value - TIDY.baseline).rename(
        columns={"baseline": "HAMD_BL", "value": "HAMD_CHG"}
    )
    same(frame, outcome="HAMD_CHG")


@pytest.mark.parametrize(
    ("spelling", "title"),
    [
        ("BDI_week{}", "BDI"),
        ("PHQ-9 (week {})", "PHQ-9"),
        ("wk{}.pain", "pain"),
        ("hamd17.{}", "hamd17"),
        ("week{}", "outcome"),
        ("X{}", "outcome"),
        ("post{}", "outcome"),
        ("Week {} (mg)", "outcome"),
    ],
)
def test_a_wide_files_outcome_is_called_by_what_its_columns_share(load, spelling, title):
    table = load("cirrhosis", wide(["baseline", *map(spelling.format, (4, 8, 12))])).table
    assert table.label("outcome") == title
    visit = {"BDI": "week 12", "PHQ-9": "week 12"}.get(title, spelling.format(12))
    assert table.in_words("visit", spelling.format(12)) == visit
    assert table.roles["outcome"] == "outcome"  # which results.csv and imputed.csv were released with
