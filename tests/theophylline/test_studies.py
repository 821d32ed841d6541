"""Curves of any shape, route and design, through `analyse`. All inputs are synthetic.

Expected areas are integrals of the formulas that made the data, or trapezoids summed here.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stress_theophylline
from conftest import ROOT
from trialgaps import InputError, analyse
from trialgaps.theophylline.model.mean_curve import fit_mean_curve
from trials import HOURS, curves, doubts

TIDY = curves()
CROSSOVER = pd.read_csv(ROOT / "data/crossover_synthetic.csv").query("subject <= 6")
SIZE = 10 + TIDY.subject


def run(frame, **parameters):
    return analyse("theophylline", frame, **parameters)


def measured(frame, **parameters):
    return run(frame, **parameters).details.exposure.subjects.observed


def trapezoids(frame):
    return frame.groupby("subject").apply(lambda own: np.trapezoid(own.conc, own.time))


@pytest.fixture(scope="module")
def crossover():
    return run(CROSSOVER)


@pytest.fixture(scope="module")
def censored_crossover():
    return run(CROSSOVER, lloq=2)


@pytest.mark.slow
@pytest.mark.parametrize("make", stress_theophylline.KINDS[:4])
def test_a_gapped_curves_area_is_covered_and_beats_interpolation(make):
    """One large trial, for speed. docs/validation.md has many trials of 12 subjects."""
    found = stress_theophylline.judge(*make(np.random.default_rng(0), 200))
    assert found["auc"] > 0.95 - 3 * (0.95 * 0.05 / 100) ** 0.5
    assert found["error"] < found["interpolation"]


def test_the_headline_names_the_method_and_the_older_model_keeps_its_rows():
    frame, lost = stress_theophylline.slow_tail(np.random.default_rng(1))
    found = run(frame.assign(conc=frame.conc.mask(lost)))
    assert "mean-curve model" in found.headline
    filled = found.imputed.query("imputed").groupby(".id").conc.median()
    assert np.exp(np.log(filled.to_numpy() / frame.conc[lost]).mean()) == pytest.approx(1, abs=0.3)
    assert {"one_compartment", "mean_curve", "log_linear"} <= set(found.results.method)


@pytest.mark.parametrize("case", [1, 2, 3])
def test_the_thesiss_cases_keep_the_one_compartment_model(case):
    assert run("thesis", case=case).details.completed.method == "one_compartment"


def test_results_below_a_limit_count_in_the_fit():
    """Two thirds of the last samples are censored. Taken as missing, they would be imputed far too high."""
    frame, _ = stress_theophylline.own_elimination(np.random.default_rng(2), 30)
    last = (frame.time == 24).to_numpy()
    limit = frame.conc[last].quantile(2 / 3)
    read = run(frame, lloq=limit).details.study.curves
    drawn = fit_mean_curve(read).draw(np.random.default_rng(0), 200)[:, last & read.censored]
    assert (drawn <= limit * (1 + 1e-12)).all()
    assert np.log(drawn).mean() == pytest.approx(np.log(frame.conc[last & read.censored]).mean(), abs=0.4)


@pytest.mark.parametrize("seed", range(2))
def test_a_crossover_keeps_its_values_and_limits_in_any_row_order_and_unit(censored_crossover, seed):
    found = censored_crossover
    values, read = found.details.completed.values, found.details.study.curves
    assert (values[:, read.observed] == read.value[read.observed]).all()
    assert ((values >= 0) & (values <= read.limit)).all()
    pd.testing.assert_frame_equal(
        run(CROSSOVER.sample(frac=1, random_state=seed), lloq=2).primary, found.primary
    )
    factor = 1000.0 ** (2 * seed - 1)
    conc = pd.to_numeric(CROSSOVER.conc.str.lstrip("<")) * factor
    other = CROSSOVER.assign(conc=conc, time=60 * CROSSOVER.time, planned_time=60 * CROSSOVER.planned_time)
    assert run(other, lloq=2 * factor).primary.estimate.iloc[-1] == pytest.approx(
        found.primary.estimate.iloc[-1], abs=0.002
    )


def test_the_reference_turns_the_ratio_over(crossover):
    ours, turned = (
        found.details.exposure.ratios.loc["auc", "observed", other]
        for found, other in ((crossover, "Test"), (run(CROSSOVER, reference="Test"), "Reference"))
    )
    assert_allclose(turned[["estimate", "lower", "upper"]], -ours[["estimate", "upper", "lower"]])
    with pytest.raises(InputError, match="the groups are 'Reference', 'Test'"):
        run(CROSSOVER, reference="Other")


def test_a_period_that_was_never_taken_is_not_made_up():
    left = (CROSSOVER.subject == 2) & (CROSSOVER.period == 2)
    for frame in (CROSSOVER[~left], CROSSOVER.assign(conc=CROSSOVER.conc.mask(left))):
        assert len(run(frame).details.study.curves.labels) == 11


def test_planned_times_show_which_rows_are_absent_and_invent_none(crossover):
    assert_allclose(run(CROSSOVER.dropna()).primary.estimate, crossover.primary.estimate)
    frame = TIDY.assign(planned_time=TIDY.time, time=TIDY.time * (1 + TIDY.subject / 100))
    extra = pd.DataFrame({"subject": [1], "time": [5.0], "conc": [5.0]})
    assert run(pd.concat([frame, extra])).details.study.curves.observed.all()


def test_an_empty_row_at_an_actual_time_is_always_a_gap():
    frame = pd.read_csv(ROOT / "data/theoph.csv")
    for turn in range(5):
        lost = frame.index % 5 == turn
        assert (
            ~run(frame.assign(conc=frame.conc.mask(lost))).details.study.curves.observed
        ).sum() == lost.sum()


def test_each_group_has_its_own_schedule():
    frame = TIDY.assign(dose=np.where(TIDY.subject > 4, 40, 10))
    found = run(frame[(frame.dose == 40) | (frame.time < 24)])
    assert found.details.study.curves.observed.all()
    assert "cover different times" in doubts(found)


@pytest.mark.parametrize("zero", [None, 0])
def test_a_bolus_is_taken_back_to_time_zero(zero):
    frame = TIDY.assign(conc=(SIZE * np.exp(-0.2 * TIDY.time)).mask(TIDY.time == 0, zero)).dropna()
    ours, size = measured(frame, route="bolus", auc_method="linear_up_log_down"), SIZE.unique()
    assert_allclose(ours["auc"], size / 0.2 * (1 - np.exp(-0.2 * 24)))
    assert_allclose(ours["auc_inf"], size / 0.2)
    assert_allclose(ours["half_life"], np.log(2) / 0.2)
    named = measured(frame.assign(ROUTE="IV bolus"), auc_method="linear_up_log_down")
    assert_allclose(named["auc"], ours["auc"])


def test_falling_curves_ask_for_their_route():
    frame = TIDY.assign(conc=SIZE * np.exp(-0.2 * TIDY.time)).query("time > 0")
    with pytest.raises(InputError, match='route="bolus"'):
        run(frame)
    from_zero = trapezoids(frame) + HOURS[1] * frame.groupby("subject").conc.first() / 2
    assert_allclose(measured(frame, route="infusion")["auc"], from_zero)
    assert "does not happen after a bolus" in doubts(run(TIDY, route="bolus"))
    with pytest.raises(InputError, match="neither a column nor one of oral, bolus, infusion"):
        run(frame, route="sideways")


@pytest.mark.parametrize("start", [0, 144])
def test_a_steady_state_covers_its_own_interval(start):
    frame = TIDY.assign(conc=TIDY.conc + 3)
    ours = measured(frame.assign(time=frame.time + start))
    assert_allclose(ours["auc"], trapezoids(frame))
    assert ours["auc_inf"].isna().all()


def test_a_dosing_interval_ends_the_area():
    samples = TIDY.assign(conc=TIDY.conc + 3).set_axis(["ID", "TIME", "DV"], axis=1).assign(AMT=0, EVID=0)
    doses = samples.drop_duplicates("ID").assign(DV=0, AMT=100, EVID=1, SS=1, II=12)
    ours = measured(pd.concat([doses, samples]).fillna(0).sort_values("ID", kind="stable"))
    assert_allclose(ours["auc"], trapezoids(TIDY.assign(conc=TIDY.conc + 3).query("time <= 12")))


def test_a_lost_last_sample_gives_the_half_life_an_interval():
    lost = (TIDY.subject == 1) & (TIDY.time == 24)
    ours = run(TIDY.assign(conc=TIDY.conc.mask(lost))).details.exposure.subjects
    for measure in ("half_life", "auc_inf"):
        gapped, whole = ours.loc[measure, "1"], ours.loc[measure, "2"]
        assert gapped.lower < measured(TIDY)[measure, "1"] < gapped.upper
        assert whole.lower == whole.upper == whole.observed


def test_sparse_designs_and_urine_are_refused_by_name():
    with pytest.raises(InputError, match="sparse design"):
        run(TIDY.assign(subject=TIDY.index))
    with pytest.raises(InputError, match="sparse design"):
        run(TIDY.assign(subject=TIDY.subject * 10 + TIDY.groupby("subject").cumcount() % 3))
    with pytest.raises(InputError, match="says urine"):
        run(TIDY.assign(PCSPEC="URINE"))


def test_a_late_dose_at_uneven_times_invents_no_sample():
    late = np.random.default_rng(0).normal(0, 0.5, 9)[TIDY.subject]
    frame = pd.DataFrame({"ID": TIDY.subject, "NOMTIME": TIDY.time.replace({0: -0.1}) + 120, "EVID": 0})
    frame = frame.assign(TIME=frame.NOMTIME + late + 0.2 * (TIDY.time > 1) * late, DV=TIDY.conc + 3, AMT=0)
    doses = frame.drop_duplicates("ID").eval("NOMTIME = 120\nTIME = TIME + 0.1\nEVID = 1\nAMT = 100\nDV = 0")
    frame = pd.concat([doses, frame]).sort_values(["ID", "TIME"])
    read = run(frame).details.study.curves
    assert read.observed.all() and read.steady.all()
    assert "steady_state" in doubts(run(frame.query("NOMTIME >= 120")))
    assert run(frame.query("NOMTIME >= 120"), steady_state="yes").details.study.curves.steady.all()
    assert not run(frame, steady_state="no").details.study.curves.steady.any()


@pytest.mark.parametrize("orders", [("RT", "TR"), ("Reference-Test", "Test-Reference"), ("R / T", "T / R")])
def test_a_sequence_gives_the_treatments(crossover, orders):
    frame = CROSSOVER.drop(columns="treatment").assign(sequence=np.array(orders)[1 - CROSSOVER.subject % 2])
    assert_allclose(run(frame).primary.estimate, crossover.primary.estimate)


def test_periods_are_not_compared_as_if_they_were_treatments():
    frame = CROSSOVER.drop(columns="treatment")
    with pytest.raises(InputError, match="no column says which treatment"):
        run(frame.assign(seq=1 + frame.subject % 2))
    assert "not the same as comparing the treatments" in doubts(run(frame))
    assert not doubts(run(frame.assign(seq=1 + frame.subject % 2), group="period"))


@pytest.mark.parametrize("amounts", [True, False])
def test_several_doses_in_one_group_are_named(amounts):
    frame = pd.concat(
        TIDY.assign(OCC=k, treatment=label, conc=TIDY.conc * dose, **{"AMT_ORAL": dose} if amounts else {})
        for k, (label, dose) in enumerate([("R", 1), ("T", 1), ("T", 3)])
    )
    assert "may therefore mix several doses" in doubts(run(frame))
    assert "may therefore mix several doses" not in doubts(run(frame.query("OCC < 2")))


def test_no_area_is_drawn_through_troughs():
    last = TIDY.assign(time=TIDY.time + 120, conc=TIDY.conc + 1)
    troughs = [last.query("time == 120").assign(time=t, conc=1.0 * (t > 0)) for t in (0, 72, 96)]
    frame = pd.concat([*troughs, last])
    with pytest.raises(InputError, match='where="time>=120"'):
        run(frame)
    assert_allclose(measured(frame, where="time>=120")["auc"], trapezoids(last))


def test_the_groups_of_one_study_reach_steady_state_together():
    frame = TIDY.assign(
        conc=TIDY.conc + np.where(TIDY.subject > 4, 3, 0.5), dose=10 + 30 * (TIDY.subject > 4)
    )
    assert run(frame).details.study.curves.steady.all()
    first_day = frame.assign(conc=frame.conc.mask((frame.time == 0) & (frame.dose == 10), 0))
    assert run(first_day).details.study.curves.steady.tolist() == [False] * 4 + [True] * 4


def test_drug_left_from_an_earlier_period_is_named():
    carried = (CROSSOVER.subject == 3) & (CROSSOVER.period == 2) & (CROSSOVER.time == 0)
    notes = run(CROSSOVER.assign(conc=CROSSOVER.conc.mask(carried, "20"))).details.terminal_notes()
    assert "over 5% of Cmax in 1 curve (subject 3 in period 2)" in " ".join(notes)


def test_a_noisy_slow_bolus_is_not_taken_for_oral():
    frame = curves(n=30).query("time > 0")
    frame["conc"] = np.exp(-0.05 * frame.time) * np.random.default_rng(0).lognormal(0, 0.2, len(frame))
    assert 'route="bolus"' in doubts(run(frame))
    assert not doubts(run(frame, route="bolus"))


def test_a_bolus_keeps_a_value_measured_just_after_it():
    frame = TIDY.assign(conc=SIZE * np.exp(-0.2 * TIDY.time) * np.where(TIDY.time == 0, 0.8, 1))
    assert_allclose(measured(frame, route="bolus")["auc"], trapezoids(frame))


def test_a_covariates_bands_mark_no_result():
    old = TIDY.subject > 4
    assert not doubts(run(TIDY.assign(AGEGR1=np.where(old, ">64", "18-64"), GR2=np.where(old, "<= 30", ""))))


def test_gaps_before_a_first_dose_are_not_said_to_be_imputed():
    frame, _ = stress_theophylline.slow_tail(np.random.default_rng(0))
    found = run(frame.assign(conc=frame.conc.mask(frame.time == 0)))
    assert "No sample after the dose is missing" in found.headline
