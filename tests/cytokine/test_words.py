"""The sentences of a report on assay results, on seeded synthetic trials."""

import re
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from trialgaps import analyse
from trialgaps.cytokine.report import figures
from trialgaps.page.sizes import agreement, sized
from trialgaps.page.text import estimate_with_interval
from trialgaps.stats import chains
from trials import assay, marked

ONCE = assay(0).drop(columns="visit")


def summary_of(details):
    return " ".join(details.paragraphs())


def row(estimate, lower, upper, log=True):
    estimate, lower, upper = np.log([estimate, lower, upper]) if log else (estimate, lower, upper)
    return SimpleNamespace(estimate=estimate, lower=lower, upper=upper, p_value=0.04)


def methods(**rows):
    return pd.DataFrame([vars(row(*ends)) for ends in rows.values()], list(rows))


@pytest.mark.parametrize(
    ("ends", "log", "words", "interval"),
    [  # worked out by hand
        ((0.38, 0.18, 0.66), True, "62% lower on A than", "34% to 82% lower"),
        ((1.26, 0.89, 1.76), True, "26% higher on A than", "11% lower to 76% higher"),
        ((1.5, 1.02, 2.2), True, "50% higher on A than", "2.0% to 120% higher"),
        ((2.5, 1.6, 4), True, "2.50 times as high on A as", "1.60 to 4.00 times as high"),
        ((3, 0.5, 18), True, "3.00 times as high on A as", "50% lower to 18.0 times as high"),
        ((0.02, 0.0005, 0.8), True, "98.0% lower on A than", "20% lower to 2,000 times lower"),
        ((-1.5, -2.75, -0.25), False, "1.50 lower on A than", "0.25 to 2.75 lower"),
        ((0.5, -1, 2), False, "0.50 higher on A than", "1.00 lower to 2.00 higher"),
    ],
)
def test_a_size_is_put_in_words(ends, log, words, interval):
    text = sized(row(*ends, log), log, 0.9, "on A", "on B")
    assert text == f"{words} on B (90% interval {interval}; p = 0.040)"


def test_methods_that_disagree_are_named():
    lower, unclear, higher = (0.5, 0.3, 0.8), (0.9, 0.5, 1.5), (1.5, 1.1, 1.9)
    assert agreement(row(*lower), methods(A=lower, B=(0.4, 0.2, 0.9)), True) == (
        "The main analysis puts it at 50% lower, and the others at 50% to 60% lower. Every method finds a"
        " clear difference in that direction."
    )
    assert agreement(row(*unclear), methods(A=unclear), True).endswith("No method finds a clear difference.")
    mixed = agreement(row(*lower), methods(A=lower, B=unclear, C=higher), True)
    assert "“B” finds no clear difference. “C” finds a clear difference the other way." in mixed
    assert "“A”" not in mixed and mixed.endswith("the other one finds a clear difference.")
    against = agreement(row(*unclear), methods(A=lower, B=lower), True)
    assert against.endswith("“A” and “B” find a clear difference.")


@pytest.mark.parametrize(("reference", "other"), [("Placebo", "Drug"), ("Drug", "Placebo")])
def test_the_headline_has_the_size_and_direction_of_the_t_test(reference, other):
    frame = ONCE.assign(value=np.sqrt(ONCE.value))
    logs = dict(iter(np.log(frame.value).groupby(frame.arm)))
    ends = np.sort(
        100 * np.abs(np.expm1(stats.ttest_ind(logs[other], logs[reference]).confidence_interval()))
    )
    change = np.expm1(logs[other].mean() - logs[reference].mean())
    way = "lower" if other == "Drug" else "higher"
    found = re.search(
        rf"(\S+)% {way} in the {other} group than in the {reference} group \(95% interval (\S+)% to (\S+)%",
        analyse("cytokine", frame, reference=reference).headline,
    )
    assert list(map(float, found.groups())) == pytest.approx([100 * abs(change), *ends], abs=0.5)


def test_no_clear_difference_is_said_before_the_estimate():
    frame = ONCE.assign(arm=np.where(ONCE.subject <= 30, 1, 2), pH=ONCE.value).drop(columns="value")
    headline = analyse("cytokine", frame, outcome=["pH"]).headline
    assert headline.startswith("The data show no clear difference in pH. It was an estimated")
    assert "in group 2 than in group 1" in headline


def test_a_bound_does_not_pass_for_a_finding_of_the_counts():
    values = ["<5"] * 10 + ["<5"] * 7 + ["6", "9", "14"]
    frame = pd.DataFrame({"arm": ["Drug"] * 10 + ["Placebo"] * 10 + ["Other"] * 10})
    frame["IL6"] = values + [str(value) for value in range(6, 46, 4)]
    details = analyse("cytokine", frame).details
    bounded = details.effects.dropna(subset="exact").iloc[0]
    assert bounded.upper < 0 and bounded.p_value > 0.05
    assert "The counts alone show no clear difference. If a normal" in details.remarks()[0]


def test_the_answer_has_a_paragraph_for_each_job_and_does_not_speak_of_adjustment():
    frame = marked(assay(0, ["Week 4"], baseline="Baseline"))
    details = analyse(
        "cytokine", frame.assign(IL6=frame.value, TNF=frame.value).drop(columns="value")
    ).details
    gaps, assumed, tests, others = details.paragraphs()
    assert f"Of 240 results, {2 * (frame.value == '<5').sum()} (" in gaps and "No result is missing" in gaps
    assert "normal distribution" in assumed and "Missing results" not in assumed
    assert "Holm's correction" in tests and "adjust" not in summary_of(details)
    assert "5 other methods" in others and "make no use of the baseline" in others


def test_the_headline_says_which_way_each_significant_analyte_went():
    drug = ONCE.arm == "Drug"
    frame = ONCE.assign(Down=ONCE.value, Up=1 / ONCE.value).drop(columns="value")
    frame["Gone"] = ONCE.value.astype(object).mask(drug, "<0.1")
    frame["Flood"] = ONCE.value.astype(object).mask(drug, ">900")
    for reference, lower in (("Placebo", {"Down", "Gone"}), ("Drug", {"Up", "Flood"})):
        ending = analyse("cytokine", frame, reference=reference).headline.split("They find ")[1]
        ways = {
            way: {one, other} for one, other, way in re.findall(r"(\w+) and (\w+) (lower|higher)", ending)
        }
        assert ways == {"lower": lower, "higher": {"Down", "Up", "Gone", "Flood"} - lower}
        assert ending.endswith(f"than in the {reference} group.")


def test_an_analyte_that_went_both_ways_is_named_with_its_arms():
    arm = np.array(["Placebo", "A", "B"])[ONCE.subject % 3]
    values = ONCE.value * pd.Series(arm).map({"Placebo": 1, "A": 0.1, "B": 10})
    frame = pd.DataFrame({"arm": arm, "IL6": values, "TNF": ONCE.value})
    headline = analyse("cytokine", frame).headline
    assert "A group, they find IL6 lower" in headline and "B group, they find IL6 higher" in headline


def test_numbered_groups_are_called_groups():
    found = analyse("cytokine", marked(ONCE).assign(arm=ONCE.subject % 2))
    assert found.comparison.startswith("Group 1 (30 subjects) was compared with group 0 (30 subjects)")
    assert "(group 1 vs group 0)" in summary_of(found.details)


def test_a_crossover_counts_its_subjects_once():
    comparison = analyse("cytokine", "markers", outcome=["IL5"]).comparison
    assert comparison.startswith("ML, MT and ND were each compared with Placebo on IL5")
    assert "a crossover of 16 subjects" in comparison


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (ONCE, {"ordinary regression"}),
        (marked(ONCE), {"its own SD", "Heavy censoring"}),
        (marked(assay(0, baseline="Baseline")), {"its own SD", "Heavy censoring", "same baseline mean"}),
        (marked(assay(0, baseline="Baseline")).query("arm == 'Drug'"), set()),
        ("markers", {"crossover", "Heavy censoring"}),
    ],
)
def test_the_method_is_described_only_for_the_design_at_hand(data, said):
    points = {"ordinary regression", "its own SD", "Heavy censoring", "same baseline mean", "crossover"}
    notes = " ".join(analyse("cytokine", data).details.method_notes())
    assert notes and {point for point in points if point in notes} == said


def test_other_methods_are_a_check_only_if_there_are_gaps():
    assert "no real check" in summary_of(analyse("cytokine", ONCE).details)
    assert "No method can test what is assumed" in summary_of(analyse("cytokine", marked(ONCE)).details)


def test_heavy_censoring_is_measured_among_the_results_obtained():
    values = ["<5"] * 6 + ["<2.5"] + [None] * 2 + ["6", "9", "14"]
    frame = pd.DataFrame({"arm": ["Drug"] * 12 + ["Placebo"] * 12, "IL6": values * 2})
    found = analyse("cytokine", frame, blank="missing")
    assert "For IL6, 70% of the results obtained are below a limit." in " ".join(found.warnings)
    assert found.details.counts().loc["IL6", "Lower limit"] == "2.5 to 5"


def test_a_sampler_that_has_not_converged_is_no_check_on_the_answer(monkeypatch):
    monkeypatch.setattr(chains, "LEAST_ESS", 1e9)
    details = analyse("cytokine", "markers", outcome=["IL13"], imputations=4).details
    assert "by 4 other methods" in summary_of(details)
    assert "Not converged: imputation with drawn parameters" in details.by_method().index.get_level_values(1)


def test_any_number_of_estimates_can_be_compared_by_method():
    details = analyse("cytokine", "parallel", imputations=4).details
    tables = {rows: details.by_method(rows) for rows in (2, 4, 6)}
    assert [table.index.get_level_values(0).nunique() for table in tables.values()] == [2, 4, 6]
    pd.testing.assert_frame_equal(tables[6][: len(tables[2])], tables[2])


def test_quantified_results_are_counted_by_arm_and_visit():
    frame = marked(assay(0, ["Week 4", "Week 8"]))
    table = analyse("cytokine", frame).details.quantified_table(by_visit=True).droplevel(0)
    for (visit, arm), own in frame.groupby(["visit", "arm"]):
        assert table.loc[visit, arm] == f"{(own.value != '<5').sum()} of 30"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("limit", [2, 4, 8])
def test_a_panel_that_holds_only_a_limit_is_drawn_without_a_warning(limit):
    """A warning from matplotlib would reach the reader as one about the data."""
    details = analyse("cytokine", assay(0, ["Week 4", "Week 8"]).assign(value=f"<{limit}")).details
    figure, _ = figures.means_over_time(details, details.followed)
    assert figure.axes[0].get_ylim() == pytest.approx((limit / 2, 2 * limit))
    plt.close(figure)


def test_an_interval_that_excludes_zero_is_never_rounded_to_it():
    assert estimate_with_interval(1.2, 0.0028, 523.06) == "1.20 (0.003 to 523.06)"
    assert estimate_with_interval(1.2, 0.5, 2.5) == "1.20 (0.50 to 2.50)"


def test_with_three_groups_the_headline_gives_each_groups_findings_apart():
    arm = np.repeat(["Placebo", "Low", "High"], 12)
    shift = np.outer(arm == "High", [6] * 8 + [-6]) + np.outer(arm == "Low", [-6] + [0] * 8)
    values = np.exp(np.random.default_rng(0).normal(shift))
    headline = analyse("cytokine", pd.DataFrame(values, columns=list("ABCDEFGJK")).assign(arm=arm)).headline
    assert "Of 18 comparisons, 10 stay significant" in headline
    assert "In the Low group, they find A lower than in the Placebo group." in headline
    high = re.search(r"In the High group, they find (.*?) than in the Placebo group", headline)[1]
    assert "K lower" in high and re.search(r"8 analytes higher \(such as \w, \w and \w\)", high)
