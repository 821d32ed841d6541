"""Assay results, spelt as other laboratories would. The right reading is that of the tidy synthetic frame."""

import numpy as np
import pandas as pd
import pytest

from trialgaps import InputError, analyse
from trials import assay, assert_read_as, doubts, marked

PLAIN = assay().drop(columns="visit")
TIDY, LOW = marked(PLAIN), PLAIN.value < 5
TWO = TIDY.rename(columns={"value": "IL6"}).assign(TNF=marked(assay(1), 7, "<7").value)


def same(frame, tidy=TIDY, warning="", tidy_parameters=None, **parameters):
    assert_read_as("cytokine", frame, tidy, warning, tidy_parameters, **parameters)


@pytest.mark.parametrize(
    ("column", "before", "after"),
    [
        ("Timepoint", "D0", "D28"),
        ("week", "0", "4"),
        ("Zeitpunkt", "Screening", "Week 4"),
        ("visit", "Pre-vaccination", "Post-vaccination"),
        ("time", "T0", "T1"),
        ("Visit", "Day 1 pre-dose", "Day 29"),
        ("visit", "Day -1", "Day 14"),
        ("phase", "before", "after"),
    ],
)
@pytest.mark.parametrize("with_subject", [True, False])
def test_a_baseline_is_not_analysed_as_treated(column, before, after, with_subject):
    frame = marked(assay(0, [after], baseline=before))
    frame = frame if with_subject else frame.drop(columns="subject")
    tidy = frame.assign(visit=np.where(frame.visit == after, "Week 4", "Baseline"))
    same(frame.rename(columns={"visit": column}), tidy, "" if with_subject else "no column of subjects")


@pytest.mark.parametrize(
    ("before", "after"), [("V1", "V2"), ("Day 1", "Day 29"), ("vorher", "nachher"), ("1", "2")]
)
def test_a_visit_at_which_the_arms_are_alike_may_be_the_baseline(before, after):
    frame = marked(assay(0, [after], baseline=before))
    with pytest.raises(InputError, match=f'baseline_visit="{before}"'):
        analyse("cytokine", frame)
    same(frame, marked(assay(0, baseline="Baseline")), baseline_visit=before)
    assert "no adjustment" in analyse("cytokine", frame, baseline_visit="none").comparison


def test_visits_that_are_all_treated_still_get_an_answer():
    assert "baseline_visit" in doubts(analyse("cytokine", assay(0, ["V1", "V2"])))
    assert not doubts(analyse("cytokine", assay(0, ["Week 2", "Week 4"])))


def test_primary_visit_analyses_that_visit():
    frame = marked(assay(0, ["Week 2", "Week 4"], baseline="Baseline"))
    named, rows = (
        analyse("cytokine", frame, primary_visit="week2"),
        analyse("cytokine", frame).details.by_visit,
    )
    assert named.primary.estimate[0] == pytest.approx(rows.estimate["Week 2"].item())
    assert "At Week 2," in named.headline and "at Week 2," in named.comparison


@pytest.mark.parametrize("name", ["PTID", "Donor", "Proband", "nr"])
def test_repeated_samples_are_never_counted_as_people(name):
    frame = marked(assay(0, ["Week 2", "Week 4", "Week 8"]))
    same(frame.rename(columns={"subject": name}).assign(SampleID=range(len(frame))), frame)
    with pytest.raises(InputError, match=f"{name}|replicates"):
        analyse("cytokine", frame.rename(columns={"subject": name}).drop(columns="visit"))


def test_ordinary_extra_columns_raise_no_alarm():
    rng = np.random.default_rng(0)
    extras = {"age": rng.integers(30, 60, 60), "site": rng.integers(1, 9, 60), "day": rng.integers(1, 4, 60)}
    extras |= {"status": rng.choice(["Completed", "Withdrawn"], 60), "plate": np.arange(60) // 20}
    same(TIDY.assign(**extras, comment=np.where(np.arange(60) % 9, "", "repeat requested")))
    same(TIDY.assign(**extras).drop(columns="subject"), TIDY.drop(columns="subject"))
    same(TIDY.assign(status=rng.integers(0, 2, 60)))
    same(TWO.assign(**extras, smoker=rng.integers(0, 2, 60), no=range(1, 61)), TWO)


@pytest.mark.parametrize(
    "name", ["log2 IL6", "logcrp", "VLlog10", "lnCRP", "HIV RNA (log10 copies/mL)", "dCt", "PCNormalizedNPX"]
)
def test_logs_are_not_logged_again(name):
    logs = PLAIN.assign(value=np.log(PLAIN.value))
    same(logs.rename(columns={"value": name}), PLAIN)
    same(logs.assign(unit="log10 IU/mL"), PLAIN)


@pytest.mark.parametrize(
    "columns",
    [
        {"value": PLAIN.value.mask(LOW), "Qualifier": np.where(LOW, "<", "="), "LOD": 5},
        {
            "value": PLAIN.value.mask(LOW, 0),
            "comment": np.where(LOW, "below LLOQ", np.where(PLAIN.index % 7, "", "rerun")),
            "LLOQ": 5,
        },
        {"value": PLAIN.value.mask(LOW, 5), "is_blq": LOW},
        {"value": PLAIN.value.mask(LOW), "AVALC": TIDY.value},
    ],
)
def test_a_status_by_any_name(columns):
    frame = PLAIN.assign(**columns)
    same(frame.rename(columns={"value": "AVAL"}) if "AVALC" in frame else frame)


@pytest.mark.parametrize("fraction", [1 / 2, 2**-0.5])
def test_a_flagged_fraction_of_the_limit_is_not_the_limit(fraction):
    plain = assay(n=200).drop(columns="visit")
    frame = plain.assign(value=plain.value.mask(plain.value < 5, 5 * fraction), censored=plain.value < 5)
    assert "lloq=NUMBER" in doubts(analyse("cytokine", frame))
    assert "lloq=NUMBER" in doubts(analyse("cytokine", frame.drop(columns="censored")))
    same(frame, marked(plain), lloq=5)


def test_blanks_that_look_low_raise_a_doubt_that_blank_settles():
    frame = PLAIN.assign(value=PLAIN.value.mask(LOW))
    assert 'blank="below"' in doubts(analyse("cytokine", frame, lloq=5))
    assert 'blank="below"' in doubts(analyse("cytokine", frame))
    assert 'blank="below"' in doubts(analyse("cytokine", marked(PLAIN, mark="-"), lloq=5))
    assert not doubts(analyse("cytokine", frame, lloq=5, blank="missing"))
    assert not doubts(analyse("cytokine", PLAIN.assign(value=PLAIN.value.mask(PLAIN.index % 7 == 0))))
    same(frame, lloq=5, blank="below")
    lost = frame.astype({"value": object}).replace({PLAIN.value.max(): "QNS"})
    same(lost, TIDY.replace({PLAIN.value.max(): ""}), lloq=5, blank="below")


def test_a_limit_for_each_analyte():
    words = TWO.replace({"<5": "ND", "<7": "ND"})
    same(words, TWO, lloq={"IL6": 5, "TNF": 7})
    same(words.assign(**{"LOD IL6": 5, "TNF LLOQ (pg/mL)": 7}), TWO)
    same(words.assign(LOD=5, **{"LOD.1": 7})[["subject", "arm", "IL6", "LOD", "TNF", "LOD.1"]], TWO)
    same(words.assign(IL6_LOD="5 pg/mL", TNF_LOD=7), TWO)
    long = words.melt(["subject", "arm"], var_name="Protein")
    same(long, TWO, lloq="il6=5, TNF=7")
    same(long, TWO, join=pd.DataFrame({"Protein": ["TNF", "IL6"], "LLOQ": [7, 5]}))
    with pytest.raises(InputError, match="Did you mean 'TNF'"):
        analyse("cytokine", long, lloq="IL6=5,TNFa=7")


@pytest.mark.parametrize("form", ["1:{}", "1/{}", "1 : {:,}"])
def test_titres(form):
    titre = (10 * 2 ** (2 * np.log2(PLAIN.value / 5)).round()).astype(int)
    text = titre.clip(10, 1280).map(form.format)
    marks = np.select([titre < 10, titre > 1280], ["<", ">"], "")
    same(PLAIN.assign(value=marks + text), PLAIN.assign(value=marks + titre.clip(10, 1280).astype(str)))


def test_replicates_are_refused_or_averaged():
    wells = pd.concat(
        [
            marked(PLAIN.assign(value=PLAIN.value + d * (PLAIN.value > 6), Well=w))
            for d, w in ((-1, "A"), (1, "B"))
        ]
    )
    with pytest.raises(InputError, match=r"'Well'.*replicates=\"mean\""):
        analyse("cytokine", wells)
    same(wells, replicates="mean")
    one = pd.concat([TIDY, TIDY[LOW][:1].assign(value=7)])  # <5 and 7 average 6
    same(one, TIDY.assign(value=TIDY.value.mask(TIDY.index == LOW.idxmax(), 6)), replicates="mean")


@pytest.mark.parametrize(("kind", "value"), [("HALFLLOQ", 2.5), ("LLOQ", 5), ("COPY/HALFLLOQ", 2.5)])
def test_a_derived_stand_in_gives_its_limit(kind, value):
    frame = PLAIN.assign(value=PLAIN.value.mask(LOW, value), DTYPE=np.where(LOW, kind, "")).rename(
        columns={"value": "AVAL"}
    )
    same(frame)
    same(pd.concat([frame, frame[LOW].assign(AVAL=np.nan, DTYPE="")]))


def test_an_olink_export():
    npx = PLAIN.assign(value=np.log2(PLAIN.value)).set_axis(["SampleID", "Treatment", "NPX"], axis=1)
    panels = [
        npx.assign(OlinkID=f"OID{i}", Assay=name, NPX=npx.NPX + i)
        for i, name in enumerate(["IL6", "IL6", "TNF"])
    ]
    controls = [
        own[:2].assign(
            SampleID=["CONTROL_SAMPLE_AS 1", "NC"], Treatment="NA", SampleType=["SAMPLE", "NEGATIVE_CONTROL"]
        )
        for own in panels
    ]
    found = analyse(
        "cytokine",
        pd.concat([*panels, *controls, npx.assign(OlinkID="OID9", Assay="Inc 1", AssayType="inc_ctrl")]),
    )
    panel = found.details.study.panel
    assert (panel.analytes, panel.low.shape, panel.log) == (
        ("IL6 (OID0)", "IL6 (OID1)", "TNF"),
        (3, 60),
        False,
    )
    assert not doubts(found)
    normalised = panels[0].assign(PCNormalizedNPX=npx.NPX - 9, PCNormalizedLOD=np.log2(5) - 9, LOD=np.log2(5))
    assert (
        analyse("cytokine", normalised, outcome="PCNormalizedNPX").details.study.panel.below.sum()
        == LOW.sum()
    )


def test_an_msd_export_whose_limits_are_for_the_diluted_sample():
    frame = pd.DataFrame(
        {
            "Sample": PLAIN.subject,
            "arm": PLAIN.arm,
            "Sample Group": "Unknowns",
            "Assay": "IL-6",
            "Concentration": np.nan,
            "Dilution": 4,
        }
    )
    frame["Calc. Concentration"] = PLAIN.value.mask(PLAIN.value < 3)
    frame["Detection Range"] = np.select(
        [PLAIN.value < 3, LOW], ["Below Fit Curve Range", "Below Detection Range"], "In Detection Range"
    )
    frame = frame.assign(**{"Detection Limits: Calc. Low": 1.25, "Detection Limits: Calc. High": 20})
    standards = frame[:3].assign(Sample="S001", arm="", Concentration=100, **{"Sample Group": "Standards"})
    same(pd.concat([standards, frame]), tidy_parameters={"uloq": 80})


def test_a_censoring_flag_with_several_limits_is_never_read_backwards():
    limit = np.array([3, 8, 20])[PLAIN.index % 3]
    low = PLAIN.value < limit
    tidy = PLAIN.assign(value=PLAIN.value.astype(str).mask(low, np.char.add("<", limit.astype(str))))
    frame = PLAIN.assign(value=PLAIN.value.mask(low, limit)).rename(columns={"value": "CuConc"})
    same(frame.assign(CuCen=low), tidy)
    same(frame.assign(x=~low), tidy, status="x", outcome="CuConc")
    assert 'status="x"' in doubts(analyse("cytokine", frame.assign(x=low)))
    with pytest.raises(InputError, match="which of its codes"):
        analyse("cytokine", PLAIN.assign(x=PLAIN.index % 5 == 0), status="x")
    with pytest.raises(InputError, match="holds '2'"):
        analyse("cytokine", frame.assign(cens=low + 2 * (PLAIN.value > 30)), status="cens")


def test_a_column_of_marks_is_no_analyte():
    frame = PLAIN.assign(value=PLAIN.value.clip(5), Zeichen=np.where(LOW, "<", "")).rename(
        columns={"value": "IL6"}
    )
    same(frame)
    assert "Zeichen seems to say" in doubts(analyse("cytokine", frame.assign(TNF=TWO.TNF)))
    same(frame.rename(columns={"Zeichen": "IL6 sign"}).assign(TNF=TWO.TNF), TWO)


@pytest.mark.parametrize("mark", ["TND", "NQ", "Not quantifiable", "Detected, <LLoQ", "<5 pg/mL"])
def test_more_ways_to_say_below_the_limit(mark):
    same(marked(PLAIN, mark=mark), lloq=5)


def test_an_unknown_word_is_first_asked_about_as_censored():
    with pytest.raises(InputError, match=r"write BLQ in its place\. Only if"):
        analyse("cytokine", marked(PLAIN, mark="uNG"))


def test_a_subject_inside_a_samples_label():
    frame = marked(assay(0, ["Week 2", "Week 4"]))
    same(frame.assign(subject=frame.subject.astype(str) + "-W" + frame.visit.str[-1]), frame)
    wells = pd.concat(
        TIDY.drop(columns="subject").assign(Sample=TIDY.subject.astype(str) + end) for end in ("_a", "_b")
    )
    with pytest.raises(InputError, match="replicates"):
        analyse("cytokine", wells)
    same(wells, replicates="mean")
    assert "may hold replicates" in doubts(
        analyse("cytokine", TWO.set_axis(["subject", "arm", "Rep1", "Rep2"], axis=1))
    )


@pytest.mark.parametrize("kind", ["ALQ", "IMPUTED"])
def test_an_unknown_derived_row_at_the_limit_is_censored_and_any_other_is_a_doubt(kind):
    frame = PLAIN.assign(
        value=PLAIN.value.clip(upper=15), AULOQ=15, DTYPE=np.where(PLAIN.value > 15, kind, "")
    )
    same(frame, PLAIN, tidy_parameters={"uloq": 15})
    assert "marks as derived (ODD)" in doubts(
        analyse("cytokine", PLAIN.assign(DTYPE=np.where(LOW, "ODD", "")))
    )


def test_a_limit_that_went_through_single_precision():
    frame = PLAIN.assign(value=PLAIN.value.mask(PLAIN.value <= 5.3, float(np.float32(5.3))))
    same(frame, marked(PLAIN, 5.305, "<5.3"), lloq=5.3, at_limit="censored")
