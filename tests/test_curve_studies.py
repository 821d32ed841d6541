"""Curves of any shape, route and design, through `analyse`. All inputs are synthetic.

Expected areas are integrals of the formulas that made the data, or trapezoids summed here.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stress_curves
from conftest import ROOT
from trialgaps import InputError, analyse
from trialgaps.models.mean_curve import fit_mean_curve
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


@pytest.mark.parametrize("make", stress_curves.KINDS[:4])
def test_a_gapped_curves_area_is_covered_and_beats_interpolation(make):
    """One large trial, for speed. docs/validation.md has many trials of 12 subjects."""
    found = stress_curves.judge(*make(np.random.default_rng(0), 200))
    assert found["auc"] > 0.95 - 3 * (0.95 * 0.05 / 100) ** 0.5
    assert found["error"] < found["interpolation"]


def test_the_headline_names_the_method_and_the_older_model_keeps_its_rows():
    frame, lost = stress_curves.slow_tail(np.random.default_rng(1))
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
    frame, _ = stress_curves.own_elimination(np.random.default_rng(2), 30)
    last = (frame.time == 24).to_numpy()
    limit = frame.conc[last].quantile(2 / 3)
    read = run(frame, lloq=limit).details.study.curves
    drawn = fit_mean_curve(read).draw(np.random.default_rng(0), 200)[:, last & read.censored]
    assert (drawn <= limit * (1 + 1e-12)).all()
    assert np.log(drawn).mean() == pytest.approx(np.log(frame.conc[last & read.censored]).mean(), abs=0.4)


@pytest.mark.parametrize("seed", range(2))
def test_a_crossover_keeps_its_values_and_limits_in_any_row_order_and_unit(seed):
    found = run(CROSSOVER, lloq=2)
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


def test_the_reference_turns_the_ratio_over():
    ours, turned = (
        run(CROSSOVER, reference=name).details.exposure.ratios.loc["auc", "observed", other]
        for name, other in (("auto", "Test"), ("Test", "Reference"))
    )
    assert_allclose(turned[["estimate", "lower", "upper"]], -ours[["estimate", "upper", "lower"]])
    with pytest.raises(InputError, match="the groups are 'Reference', 'Test'"):
        run(CROSSOVER, reference="Other")


def test_a_period_that_was_never_taken_is_not_made_up():
    left = (CROSSOVER.subject == 2) & (CROSSOVER.period == 2)
    for frame in (CROSSOVER[~left], CROSSOVER.assign(conc=CROSSOVER.conc.mask(left))):
        assert len(run(frame).details.study.curves.labels) == 11


def test_planned_times_show_which_rows_are_absent_and_invent_none():
    assert_allclose(run(CROSSOVER.dropna()).primary.estimate, run(CROSSOVER).primary.estimate)
    frame = TIDY.assign(planned_time=TIDY.time, time=TIDY.time * (1 + TIDY.subject / 100))
    extra = pd.DataFrame({"subject": [1], "time": [5.0], "conc": [5.0]})
    assert run(pd.concat([frame, extra])).details.study.curves.observed.all()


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
    assert "a bolus does not do" in doubts(run(TIDY, route="bolus"))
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
