"""Reading concentration files. All inputs are synthetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from conftest import ROOT
from trialgaps import InputError, analyse
from trials import HOURS, assert_read_as, doubts, read_table
from trials import curves as synthetic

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
    found = load("theo", pd.read_csv(ROOT / "data/thesis_synthetic.csv").eval("time = time * 60")).curves
    assert found.observed.all()
    assert (found.split, found.quadratic_until) == (300, 600)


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


def test_a_subject_with_no_drug_in_any_sample_is_left_out_only_if_undosed(load):
    rows = "P,0,BLQ,{0}\nP,1,BLQ,{0}\nP,2,0,{0}\n"
    study = load("theo", SMALL + rows.format(0), lloq=0.5)
    assert "P" not in study.curves.labels
    assert "as on placebo: P" in study.table.warnings[0]
    study = load("theo", SMALL + rows.format(5), lloq=0.5)
    assert "P" in study.curves.labels
    assert "No drug was quantified in 1 curve" in " ".join(study.table.warnings)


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
        ("7,1,6,5", "7,1,6,5,3", {}, "row 7: 5 cells under 4 column names"),
        ("7,1,6", '7,1,"6', {}, "unclosed quotation mark"),
        ("dose", "conc", {}, "two columns called 'conc'"),
        ("dose", "result", {}, "could each be the outcome"),
        ("time", "when", {}, "(?s)Columns present: subject, when, conc, dose.*-p time=COLUMN"),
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


TIDY = synthetic()
LAST = TIDY.time == 24


def same(frame, tidy=TIDY, warning="", **parameters):
    assert_read_as("theophylline", frame, tidy, warning, **parameters)


def nonmem(tidy=TIDY, **dose):
    samples = tidy.set_axis(["ID", "TIME", "CP"], axis=1).assign(AMT=0, EVID=0)
    doses = samples.drop_duplicates("ID").assign(**{"CP": 0, "AMT": 100, "EVID": 1} | dose)
    return pd.concat([doses, samples]).sort_values("ID", kind="stable", ignore_index=True)


@pytest.mark.parametrize(
    "code", ["NS", "N.S.", "NR", "QNS", "No sample", "not collected", "Haemolysed", "ISV"]
)
def test_a_laboratorys_code_for_no_result(code):
    lost = TIDY.index % 11 == 3
    same(TIDY.assign(conc=TIDY.conc.astype(object).mask(lost, code)), TIDY.assign(conc=TIDY.conc.mask(lost)))


def test_a_time_points_number_only_sorts():
    numbered = TIDY.assign(PCTPTNUM=TIDY.time.rank(method="dense")).drop(columns="time")
    with pytest.raises(InputError, match="PCTPTNUM' only numbers"):
        analyse("theophylline", numbered)
    same(
        numbered.assign(
            PCTPT=TIDY.time.map("{:g} h post-dose".format).replace(
                {"0 h post-dose": "Pre-dose", "0.5 h post-dose": "30 min post-dose"}
            )
        )
    )
    same(numbered.assign(PCELTM=(60 * TIDY.time).map("PT{:g}M".format)))
    same(numbered.rename(columns={"PCTPTNUM": "time"}).assign(hours=TIDY.time))


@pytest.mark.parametrize(
    ("item", "form"), [("DATE", "%m/%d/%y"), ("DAT1", "%d-%m-%Y"), ("DAT2", "%Y-%m-%d"), ("DATE", "%m/%d")]
)
def test_nonmem_dates_and_clock_times(item, form):
    frame = nonmem()
    when = pd.Timestamp("2023-01-31 20:15") + pd.to_timedelta(frame.TIME + 24 * frame.ID, "h")
    same(frame.assign(TIME=when.dt.strftime("%H:%M"), **{item: when.dt.strftime(form)}))


def test_a_date_beside_elapsed_times_adds_nothing():
    frame = nonmem()
    same(frame.assign(DATE=np.where(frame.TIME == 24, "1/2/24", "1/1/24")))


def test_nonmem_comment_records_and_event_codes():
    frame = nonmem(EVID=101)
    same(pd.concat([frame.assign(C="."), frame[3:5].assign(C="C", CP=99)])[["C", *frame]])
    same(pd.concat([frame, frame[3:5].assign(EVID=2, TIME=3), frame[3:5].assign(ID="C1")]))


@pytest.mark.parametrize("dose", [{"RATE": 50}, {"RATE": -2}, {"EVID": 10101}])
def test_an_infusion_is_named(dose):
    same(nonmem(**dose))
    assert set(analyse("theophylline", nonmem(**dose)).details.study.curves.routes) == {"infusion"}


def test_a_reused_nonmem_id_is_another_subject():
    frame = nonmem()
    found = analyse("theophylline", frame.assign(ID=(frame.ID - 1) % 4 + 1))
    assert len(found.details.study.curves.labels) == 8 and "appear again" in doubts(found)
    same(frame.sort_values("TIME", kind="stable"))


@pytest.mark.parametrize("column", ["Formulation", "Durchgang", "OCC"])
def test_two_curves_of_one_subject_are_never_merged(column):
    second = synthetic(1).assign(time=TIDY.time + 0.03, **{column: "B"})
    both = pd.concat([TIDY.assign(**{column: "A"}), second])
    named = {}
    if column == "Durchgang":
        with pytest.raises(InputError, match=f'(?s)profile="{column}".*where="{column}=A"'):
            analyse("theophylline", both)
        named = {"profile": column}
    curves = analyse("theophylline", both, **named).details.study.curves
    assert len(curves.labels) == 16 and curves.groups.labels == ("A", "B")
    same(both, where={column: "A"})


def test_columns_that_vary_by_chance_split_nothing():
    rng = np.random.default_rng(0)
    same(
        TIDY.assign(
            analyst=rng.choice(["A", "B"], len(TIDY)),
            visit=np.where(LAST, "Day 2", "Day 1"),
            sex=TIDY.subject % 2,
        )
    )


def test_a_second_dose_is_named():
    later = synthetic(1).assign(time=TIDY.time + 168)
    assert "second dose" in doubts(analyse("theophylline", pd.concat([TIDY, later])))
    adpc = pd.concat([TIDY.assign(ATPTREF="Day 1"), later.assign(ATPTREF="Day 8")]).rename(
        columns={"time": "AFRLT"}
    )
    curves = analyse("theophylline", adpc.assign(ARRLT=adpc.AFRLT % 168)).details.study.curves
    assert curves.groups.labels == ("Day 1", "Day 8") and curves.time.max() == 24


@pytest.mark.parametrize("start", [48, 312, 24 * (10 + TIDY.subject)])
def test_no_area_is_invented_before_sampling_starts(start):
    same(TIDY.assign(time=TIDY.time + start), warning="long after 0")


@pytest.mark.parametrize("column", ["Dose (mg)", "cohort", "Stufe"])
def test_groups_are_not_pooled_in_silence(column):
    high = TIDY.subject > 4
    frame = TIDY.assign(conc=TIDY.conc * np.where(high, 4, 1), **{column: np.where(high, 40, 10)})
    if column != "Dose (mg)":
        assert f'group="{column}"' in doubts(analyse("theophylline", frame))
    found = analyse("theophylline", frame, **{} if column == "Dose (mg)" else {"group": column})
    logs = np.log(frame.groupby("subject").apply(lambda own: np.trapezoid(own.conc, own.time)))
    assert found.primary.set_index("term").estimate["40 vs 10"] == pytest.approx(
        logs[4:].mean() - logs[:4].mean()
    )


def two_doses(low, high):
    more = TIDY.subject > 4
    return TIDY.assign(conc=TIDY.conc * np.where(more, 4, 1), dose=np.where(more, high, low))


@pytest.mark.parametrize(
    ("low", "high", "term"),
    [
        ("10 mg", "40mg", "40 mg vs 10 mg"),
        ("0.25 mg/kg", "0.5 mg/kg", "0.5 mg/kg vs 0.25 mg/kg"),
        ("2,5 µg", "10 µg", "10 µg vs 2.5 µg"),
        ("500 IU", "2000 IU", "2000 IU vs 500 IU"),
    ],
)
def test_a_dose_may_carry_its_unit(low, high, term):
    frame = two_doses(low, high)
    logs = np.log(frame.groupby("subject").apply(lambda own: np.trapezoid(own.conc, own.time)))
    found = analyse("theophylline", frame)
    assert found.primary.set_index("term").estimate[term] == pytest.approx(logs[4:].mean() - logs[:4].mean())


def test_a_dose_with_a_unit_shows_that_a_silent_curve_was_dosed():
    frame = two_doses("10 mg", "40 mg")
    frame = frame.assign(conc=frame.conc.astype(object).mask(frame.subject == 1, "<0.1"))
    assert "No drug was quantified in 1 curve after a dose" in doubts(analyse("theophylline", frame))


@pytest.mark.parametrize(("low", "high", "cause"), [("500 mg", "2 g", "mixes units"), ("Low", "High", "Low")])
def test_doses_that_are_not_amounts_can_name_the_groups(low, high, cause):
    frame = two_doses(low, high)
    with pytest.raises(InputError, match=f'{cause}.*add dose="" group="dose"'):
        analyse("theophylline", frame)
    found = analyse("theophylline", frame, dose="", group="dose", reference=low)
    assert f"{high} vs {low}" in set(found.primary.term)


def test_a_false_zero_is_missing_and_a_true_one_stays():
    false = (TIDY.time == 4) & (TIDY.subject < 3)
    frame = TIDY.assign(conc=TIDY.conc.mask(false | LAST, 0))
    same(frame, frame.assign(conc=frame.conc.mask(false)), warning="zero")


def test_a_sample_is_absent_only_from_its_own_schedule():
    other = TIDY.assign(time=TIDY.time.mask(TIDY.subject > 4, TIDY.time.replace({4: 3, 8: 10})))
    lost = (other.subject == 8) & (other.time == 10)
    same(other[~lost], other.assign(conc=other.conc.mask(lost)))
    sparse = TIDY[(TIDY.subject < 5) | TIDY.time.isin(HOURS[::2])]
    found = analyse("theophylline", sparse)
    assert "shorter schedule" in doubts(found) and found.details.study.curves.observed.all()
    found = analyse("theophylline", TIDY[(TIDY.subject < 5) | ~LAST])
    assert "count as missed" in doubts(found) and (~found.details.study.curves.observed).sum() == 4
    assert analyse(
        "theophylline", sparse.assign(design=sparse.subject < 5)
    ).details.study.curves.observed.all()


def test_a_missed_sample_takes_its_planned_time():
    lost = LAST & (TIDY.subject < 3)
    frame = TIDY.assign(nominal_time=TIDY.time, time=TIDY.time.mask(lost), conc=TIDY.conc.mask(lost))
    same(frame, TIDY.assign(conc=frame.conc))


def test_curves_that_follow_one_another_are_not_merged_whatever_their_size():
    later = TIDY.assign(time=TIDY.time + 168, conc=TIDY.conc / 4, Gabe=2)
    both = pd.concat([TIDY.assign(Gabe=1), later])
    with pytest.raises(InputError, match="Gabe=1"):
        analyse("theophylline", both)


def test_columns_that_qualify_the_time():
    early = TIDY.time < 2
    same(TIDY.assign(time=TIDY.time.mask(early, 60 * TIDY.time), TimeUnit=np.where(early, "min", "h")))
    with pytest.raises(InputError, match="start again for each Day"):
        analyse("theophylline", TIDY.assign(time=TIDY.time.mask(LAST, 0.1), Day=1 + LAST))


def test_a_listings_mean_is_no_subject():
    summaries = [
        TIDY.groupby("time", as_index=False).conc.agg(f).assign(subject=n)
        for f, n in (("mean", "Mean"), ("std", "SD"))
    ]
    same(pd.concat([TIDY, *summaries]), warning="Mean, SD")


def test_an_amount_beside_a_result_is_no_dose_row_and_an_odd_code_no_steady_state():
    frame = TIDY.set_axis(["ID", "Time", "conc"], axis=1)
    same(frame.assign(Amt=np.where(TIDY.time.between(0.1, 2), 50, 0)), dose="")
    for code, steady in ((99, False), (1, True)):
        assert analyse("theophylline", nonmem(SS=code)).details.study.curves.steady.all() == steady


def test_a_count_of_the_samples_yields_to_their_times():
    numbered = TIDY.assign(time=TIDY.time.rank(method="dense"), row=TIDY.index)
    same(numbered.assign(**{"Hours post dose": TIDY.time}))
    with pytest.raises(InputError, match="'Zeit' may hold their real times"):
        analyse("theophylline", numbered.assign(Zeit=TIDY.time))
    same(TIDY.assign(time=TIDY.time + 168, TAD=TIDY.time))


def test_more_of_nonmems_spellings():
    frame = nonmem()
    same(frame.rename(columns={"AMT": "DOSE"}))
    for name in ("DATE=DROP", "DAY"):
        same(frame.assign(TIME=(frame.TIME + 8) % 24, **{name: 1 + (frame.TIME + 8) // 24}))
    assert 'where="IGNORE=0"' in doubts(
        analyse("theophylline", frame.assign(IGNORE=1 * (frame.index % 13 == 5)))
    )


def test_a_wide_sheet_with_two_schedules_invents_no_sample():
    other = TIDY.assign(time=TIDY.time.mask(TIDY.subject > 4, TIDY.time.replace({4: 3, 8: 10})))
    wide = other.pivot(index="subject", columns="time", values="conc").add_suffix(" h").reset_index()
    same(wide, other, warning="schedule")


def test_a_placeholder_next_to_zero_is_missing_too():
    false = TIDY.time == 4
    same(
        TIDY.assign(conc=TIDY.conc.mask(false, 0.001)),
        TIDY.assign(conc=TIDY.conc.mask(false)),
        warning="zero",
    )


def test_a_bolus_headline_does_not_suggest_a_start_from_zero():
    falling = TIDY.assign(conc=(TIDY.conc.mean() + TIDY.conc / 10) * np.exp(-TIDY.time / 4))
    found = analyse("theophylline", falling.assign(conc=falling.conc.mask(TIDY.time == 0)), route="bolus")
    assert "extrapolated back to time 0" in found.headline


@pytest.mark.parametrize(
    ("time", "conc"),
    [
        ("Hours post dose", "Plasma concentration (ng/mL)"),
        ("hrs_after_dosing", "serum_conc_ng_mL"),
        ("Actual time from dose (h)", "Concentration in whole blood"),
        ("Nominal hours post-dose", "Observed drug concentration, µg/L"),
    ],
)
def test_a_laboratorys_long_headings(time, conc):
    same(TIDY.rename(columns={"time": time, "conc": conc}))


def test_long_headings_for_the_actual_and_the_planned_time():
    late = TIDY.time * np.random.default_rng(0).uniform(1, 1.02, len(TIDY))
    tidy = TIDY.assign(planned_time=TIDY.time, time=late.round(3)).drop(index=4)
    frame = tidy.rename(columns={"time": "Hours post dose", "planned_time": "Nominal hours post dose"})
    same(frame[frame.columns[::-1]], tidy)
    assert (~analyse("theophylline", frame).details.study.curves.observed).sum() == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("conc", "Creatinine concentration"),
        ("conc", "Predicted plasma concentration"),
        ("conc", "Log plasma concentration"),
        ("conc", "Urine concentration"),
        ("time", "Hours before dose"),
        ("time", "Hours post meal"),
    ],
)
def test_a_long_heading_that_means_something_else_is_not_guessed(old, new):
    with pytest.raises(InputError, match=r"no column is recognised as the (outcome|time)"):
        analyse("theophylline", TIDY.assign(albumin=TIDY.conc[::-1].to_numpy()).rename(columns={old: new}))


@pytest.mark.parametrize("rival", ["Serum concentration", "Response"])
def test_a_long_heading_beside_a_rival_is_asked_about(rival):
    frame = TIDY.rename(columns={"conc": "Plasma concentration"}).assign(**{rival: 2 * TIDY.conc})
    with pytest.raises(InputError, match="could each be the outcome"):
        analyse("theophylline", frame)


def test_a_plasma_concentration_is_not_guessed_as_the_outcome_of_a_trial_with_visits():
    frame = pd.read_csv(ROOT / "data/btheb.csv").rename(columns={"bdi": "Plasma concentration"})
    with pytest.raises(InputError, match="no column is recognised as the outcome"):
        analyse("cirrhosis", frame.assign(mood=frame["Plasma concentration"][::-1].to_numpy()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SMALL, "1 is missing"),
        (SMALL.replace("10,2,,", "10,2,6,"), "none is missing or below a limit of the assay"),
        (SMALL.replace(",0,0,", ",0,<0.5,"), "3 are below the assay's lower limit and 1 is missing"),
    ],
)
def test_the_gaps_are_counted_in_a_sentence_that_agrees_with_them(load, text, expected):
    assert load("theo", text).gaps_in_words() == f"Of 12 planned samples, {expected}."


@pytest.mark.parametrize(("n", "expected"), [(1, "1 row .* \\(row 1\\)"), (2, "2 rows .* \\(rows 1, 11\\)")])
def test_rows_that_are_left_out_are_named(n, expected):
    frame = nonmem()
    frame = frame[(frame.EVID == 0) | frame.ID.le(n)].drop(columns="AMT")
    assert analyse("theophylline", frame).reading.reading.str.match(f"Left out {expected}").sum() == 1
