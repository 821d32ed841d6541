"""The wording of a report on concentration curves. All inputs are synthetic.

Expected percentages are worked out by hand from the ratios given, or from the rows of results.csv.
"""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from conftest import ROOT
from trialgaps import analyse
from trialgaps.theophylline.read.units import axis_label
from trialgaps.theophylline.report.answer import assumption, conclusions, difference
from trials import curves

TIDY = curves()
CROSSOVER = pd.read_csv(ROOT / "data/crossover_synthetic.csv").query("subject <= 6")
LOST = (TIDY.time == TIDY.time.max()) & (TIDY.subject % 2 == 0)


def run(frame, **parameters):
    return analyse("theophylline", frame, **parameters)


def named(time, conc, **more):
    frame = TIDY.rename(columns={"time": time, "conc": conc}).assign(**more)
    return run(frame, time=time, outcome=conc)


@pytest.mark.parametrize(
    ("ends", "words"),
    [
        ((0.38, 0.18, 0.66), "62% lower for A than for B (90% interval 34% to 82% lower)"),
        ((1.25, 1.1, 1.5), "25% higher for A than for B (90% interval 10% to 50% higher)"),
        ((0.95, 0.85, 1.06), "5.0% lower for A than for B (90% interval 15% lower to 6.0% higher)"),
        ((15.4, 12, 19.7), "15.4 times as large for A as for B (90% interval 12.0 to 19.7 times)"),
        ((0.02, 0.01, 0.04), "0.0200 times as large for A as for B (90% interval 0.0100 to 0.0400 times)"),
        ((0.5, np.nan, np.nan), "50% lower for A than for B (too few subjects for an interval)"),
    ],
)
def test_a_ratio_is_put_in_words(ends, words):
    row = SimpleNamespace(**dict(zip(("estimate", "lower", "upper"), np.log(ends), strict=True)))
    assert difference(row, "A", "B") == words


def test_the_headline_follows_the_direction_of_the_comparison():
    twins = pd.concat(
        [TIDY.assign(arm="A"), TIDY.assign(arm="B", conc=0.8 * TIDY.conc, subject=-TIDY.subject - 1)]
    )
    assert "20% lower for B than for A" in run(twins, group="arm", reference="A").headline
    assert "25% higher for A than for B" in run(twins, group="arm", reference="B").headline


def test_groups_that_the_headline_has_no_room_for_are_counted():
    arms = [TIDY.assign(arm=f"G{k}", subject=TIDY.subject + 100 * k) for k in range(7)]
    headline = run(pd.concat(arms), group="arm", reference="G0").headline
    assert "for G4" in headline and "G5" not in headline and "2 more groups" in headline


@pytest.mark.parametrize(
    ("time", "conc", "more", "unit"),
    [
        ("Time (h)", "Conc (ng/mL)", {}, "h·ng/mL"),
        ("time_min", "conc_mg_l", {}, "min·mg/l"),
        ("Days", "Conc [µM]", {}, "d·µM"),
        ("time", "conc", {"time_unit": "hours", "unit": "ug/L"}, "h·ug/L"),
        ("ARRLT", "AVAL", {"RRLTU": "h", "AVALU": "pg/mL", "PCSTRESU": "ng/mL"}, "h·pg/mL"),
        ("Hours", "AVAL", {"PARAM": "Drug X (nmol/L)"}, "h·nmol/L"),
    ],
)
def test_the_area_has_the_unit_that_the_file_states(time, conc, more, unit):
    assert re.search(rf"geometric mean of [\d.]+ {unit} \(95%", named(time, conc, **more).headline)


@pytest.mark.parametrize(
    ("time", "conc", "more", "terms"),
    [
        ("time", "conc", {}, "the file's unit of concentration multiplied by the file's unit of time"),
        ("time_d", "Conc (ng/mL)", {}, "ng/mL multiplied by the file's unit of time"),
        ("time", "Conc (ng/mL)", {"unit": "mg/day"}, "ng/mL multiplied by the file's unit of time"),
        (
            "Time (h)",
            "Conc (ng/mL)",
            {"unit": "mg/L"},
            "the file's unit of concentration multiplied by hours",
        ),
        ("Time (h)", "Conc (x10 ng/mL)", {}, "the file's unit of concentration multiplied by hours"),
        ("Time (h)", "AVAL", {"PCSTRESU": "ng/mL"}, "the file's unit of concentration multiplied by hours"),
    ],
)
def test_no_unit_is_guessed(time, conc, more, terms):
    headline = named(time, conc, **more).headline
    assert f"The AUC is in {terms}." in headline and "·" not in headline


def test_a_row_of_units_reaches_the_headline_the_tables_and_the_axes(tmp_path):
    header, rows = TIDY[["subject", "time", "conc"]].to_csv(index=False).split("\n", 1)
    (tmp_path / "mine.csv").write_text(f"{header}\n,min,ng/mL\n{rows}")
    found = run(tmp_path / "mine.csv")
    assert "min·ng/mL" in found.headline
    assert {"AUC, min·ng/mL", "Cmax, ng/mL", "Half-life, min"} < set(found.details.summary_table().index)
    assert axis_label(found.details.study, "outcome") == "conc (ng/mL)"


def test_converted_times_have_the_unit_that_they_were_converted_to():
    early = TIDY.time < 2
    written = TIDY.time.mask(early, 60 * TIDY.time)
    labels = written.map("{:g}".format) + np.where(early, " min", " h")
    area = run(TIDY).primary.estimate[0]
    for frame in (TIDY.assign(time=written, time_unit=np.where(early, "min", "h")), TIDY.assign(time=labels)):
        found = run(frame)
        assert found.primary.estimate[0] == pytest.approx(area)
        assert "multiplied by hours" in found.headline


def test_times_like_a_clocks_under_a_heading_of_minutes_get_no_unit():
    clock = TIDY.time.map(lambda time: f"{int(time)}:{round(time % 1 * 60):02d}")
    assert run(TIDY.assign(time=clock)).details.units["tmax"] == "h"
    assert run(TIDY.assign(time=clock).rename(columns={"time": "Time (min)"})).details.units["tmax"] == ""


@pytest.mark.parametrize(
    ("main", "other", "said", "unsaid"),
    [
        (
            (0.85, 0.95),
            (0.9, 0.99),
            "lies below 1, so the difference remains. Under every assumption tried, it stays within",
            "depends",
        ),
        ((1.3, 1.6), (1.1, 1.4), "lies above 1, so the difference remains.", "bioequivalence"),
        (
            (0.85, 0.95),
            (0.9, 1.02),
            "lies below 1 in the main analysis, but not when it is computed otherwise.",
            "remains",
        ),
        (
            (0.9, 1.1),
            (1.01, 1.2),
            "includes 1 in the main analysis, but not when it is computed otherwise.",
            "none shows",
        ),
        ((0.9, 1.1), (0.79, 1.1), "none shows a clear difference. Under another assumption, it no", "stays"),
        ((0.79, 1.1), (0.9, 1.1), "The main interval does not lie within 0.80 to 1.25", "stays"),
    ],
)
def test_a_conclusion_survives_only_if_every_interval_agrees(main, other, said, unsaid):
    ends = pd.DataFrame([main, other], ["main", "otherwise"], ["lower", "upper"]).assign(estimate=1.0)
    assert said in conclusions(ends) and unsaid not in conclusions(ends)


def test_the_answer_quotes_the_other_analyses_in_the_results():
    found = run(TIDY.assign(conc=TIDY.conc.mask(LOST)))
    means = np.exp(found.results.query("term == 'mean log auc'").set_index("method").estimate)
    text = found.details.paragraphs()[3]
    low, high, main, alone, short, *_, halved, raised = map(float, re.findall(r"\d+\.?\d*", text))
    assert [main, alone] == pytest.approx([means["primary"], means["observed"]], rel=0.005)
    assert low == alone < halved < main < raised == high  # only last samples are lost
    assert short == LOST.sum()
    assert (
        f"{means['log_linear']:.3g} with log-linear interpolation" in text
        and not found.details.paragraphs()[4:]
    )


def test_the_reason_for_the_method_names_what_kept_its_rival_out():
    gappy = TIDY.assign(conc=TIDY.conc.mask(LOST))
    assert "suits only a single oral dose" in run(gappy, steady_state="yes").details.chosen()
    assert "below the limit, because its fit leaves them out" in run(CROSSOVER).details.chosen()
    assert "better than the mean-curve model" in run("thesis").details.paragraphs()[1]


def test_bioequivalence_is_judged_on_the_peak_as_well_as_the_area():
    def crossed(conc):
        both = pd.concat([TIDY.assign(arm="R"), TIDY.assign(arm="T", conc=conc)])
        return run(both, group="arm", reference="R").details.paragraphs()[0]

    alike = TIDY.conc * (1 + 0.02 * (TIDY.subject % 3 - 1))
    peak = TIDY.conc == TIDY.groupby("subject").conc.transform("max")
    assert "compared with themselves" in crossed(alike) and "So does that of the peak" in crossed(alike)
    assert "(Cmax) does not: its ratio is 1.30" in crossed(alike.mask(peak, 1.3 * alike))
    assert "bioequivalence" not in crossed(2 * alike)


def test_zeros_before_the_dose_are_not_shown_as_filled_gaps():
    """Case 3 deletes 14 of Theoph's samples, three of them at time zero."""
    details = run("theoph", case=3).details
    assert details.subject_table()["", "Gaps"].sum() == 11
    assert (details.gap_table().Note == "before the dose, taken as zero").sum() == 3
    assert ("", "Gaps") not in run(TIDY).details.subject_table()


def test_each_curve_of_a_crossover_shows_its_treatment():
    given = CROSSOVER.groupby(["subject", "period"]).treatment.first()
    shown = run(CROSSOVER).details.subject_table()["", "Group"]
    assert shown.to_dict() == {f"{who}, period {period}": own for (who, period), own in given.items()}


def test_results_below_a_limit_are_not_said_to_be_missing_at_random():
    limit = TIDY.conc[TIDY.time == TIDY.time.max()].median()
    assert "missing at random" not in assumption(run(TIDY, lloq=limit).details)
    assert "missing at random" in assumption(run(TIDY.assign(conc=TIDY.conc.mask(LOST))).details)


def test_with_nothing_filled_no_assumption_is_claimed():
    text = " ".join(run(TIDY).details.paragraphs())
    assert "Nothing had to be filled in" in text and "assum" not in text


def test_each_comparison_gets_its_own_verdict():
    """C is a copy of A, so it cannot differ. B is a tenth of A, so it must."""
    gappy = TIDY.assign(conc=TIDY.conc.mask(LOST))
    sizes = {"A": 1, "B": 0.1, "C": 1}
    arms = [
        gappy.assign(arm=a, subject=a + gappy.subject.astype(str), conc=k * gappy.conc)
        for a, k in sizes.items()
    ]
    tenth, copy = run(pd.concat(arms), group="arm", reference="A").details.paragraphs()[4:]
    assert tenth.startswith("For B against A, in every case the ratio's interval lies below 1")
    assert copy.startswith("For C against A, in every case the ratio's interval includes 1")


def test_auc_is_spelt_out_once_in_a_summary_and_again_where_the_comparison_stands_alone():
    found = analyse("theophylline", "theoph")
    assert " ".join(repr(found).split()).count("(AUC)") == 1
    assert "area under the curve (AUC)" in found.comparison
