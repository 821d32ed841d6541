"""The second opinion: what it catches, what it lets pass, and that its figures and advice are true."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import stress_checks as stress
import trials
from conftest import ROOT
from trialgaps import InputError, analyse
from trialgaps.page.text import effect
from trials import doubts

# The others are near what the checks can tell from chance. The validation page gives their rates.
FAINT = ("spread over both arms", "2 SDs")
PLAIN = {name: plant for name, plant in stress.PLANTED.items() if not any(word in name[1] for word in FAINT)}


def first_caught(plant):
    """The first of a few seeded trials whose fault is caught, with the warning."""
    for seed in range(5):
        notebook, frame, sign = plant(np.random.default_rng(seed))
        said = analyse(notebook, frame).reading.query("kind == 'doubt'").reading
        if found := [text for text in said if sign in text]:
            return notebook, frame, found[0]
    return pytest.fail("None of five was caught.")


def settings_in(text):
    return re.findall(r'(\w+)="([^"]*)"', text)


@pytest.mark.parametrize("name", PLAIN, ids=" ".join)
def test_a_fault_is_caught_and_each_setting_that_is_offered_settles_it(name):
    notebook, frame, warning = first_caught(PLAIN[name])
    offered = [(key, value) for key, value in settings_in(warning) if value != "COLUMN"]
    assert offered
    for key, value in offered:
        assert warning[:40] not in doubts(analyse(notebook, frame, **{key: value})), (key, value)


@pytest.mark.parametrize(
    "name",
    [name for name in PLAIN if name[0] not in ("Clusters", "Limits", "Two values") and "flag" not in name[1]],
    ids=" ".join,
)
def test_the_figures_are_those_of_the_real_model_with_the_setting_that_is_offered(name):
    notebook, frame, warning = first_caught(PLAIN[name])
    key, value = settings_in(warning)[0]
    for parameters in ({}, {key: value}):
        found = analyse(notebook, frame, **parameters)
        log = notebook == "theophylline" or found.details.study.table.plan.log
        assert effect(found.primary.iloc[-1], log) in warning


def test_a_flag_at_a_floor_leads_to_the_censored_answer():
    tidy = trials.assay().drop(columns="visit")
    frame = tidy.assign(text=trials.marked(tidy).value, number=tidy.value.clip(5), x=tidy.value < 5).drop(
        columns="value"
    )
    warning, right = doubts(analyse("cytokine", frame)), analyse("cytokine", trials.marked(tidy)).primary
    assert 'outcome="number" and status="x"' in warning and effect(right.iloc[0], True) in warning
    settled = analyse("cytokine", frame, outcome="number", status="x")
    assert settled.primary.estimate.item() == pytest.approx(right.estimate.item())


@pytest.mark.parametrize(
    "name", [name for name in PLAIN if name[0] in ("Rival", "Clusters", "Marker")], ids=" ".join
)
def test_neither_a_columns_name_nor_the_order_of_the_rows_matters(name):
    notebook, frame, warning = first_caught(PLAIN[name])
    column = frame.columns[-1]
    other = frame.rename(columns={column: "zq"}).sample(frac=1, random_state=0)
    assert warning.replace(column, "zq")[:50] in doubts(analyse(notebook, other))


def test_the_checks_import_nothing_that_knows_a_name():
    tree = ast.parse((ROOT / "lib/trialgaps/checks.py").read_text(encoding="utf-8"))
    ours = {n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and "trialgaps" in n.module}
    assert ours == {"trialgaps.arrays", "trialgaps.evidence"}
    assert "series" not in {n.attr for n in ast.walk(tree) if isinstance(n, ast.Attribute)}  # keyed by name


@pytest.mark.slow
def test_at_most_one_clean_trial_in_fifty_is_warned():
    assert (
        np.mean([bool(stress.clean(notebook, seed)) for notebook in stress.MAKERS for seed in range(75)])
        <= 0.02
    )


def look_alikes(rng):
    trial, assay, curves = trials.dropout(n=120), trials.assay(n=120), trials.curves()
    who = pd.factorize(trial.subject)[0]
    skewed = trial.assign(value=rng.lognormal(3, 0.6, len(trial)).round(1))
    floored = trial.assign(value=(trial.value - 23).round().clip(0), baseline=trial.baseline - 15)
    titres = assay.assign(value=10 * 2.0 ** rng.integers(0, 9, 120))
    return [
        ("cirrhosis", trial.assign(last_seen=rng.choice(trials.WEEKS, 120)[who])),
        ("cirrhosis", trial.assign(site=who // 10, value=trial.value + rng.normal(0, 3, 12)[who // 10])),
        ("cirrhosis", skewed.assign(level=np.where(skewed.value > 50, "HIGH", "NORMAL"))),
        ("cirrhosis", floored.assign(remission=floored.value == 0)),
        ("cytokine", titres.assign(protected=titres.value >= 40)),
        (
            "cytokine",
            assay.assign(
                value=assay.value.mask(assay.arm == "Drug", 100 * assay.value), cohort=assay.subject % 2
            ),
        ),
        ("theophylline", curves.assign(sample=np.where(curves.time == 0, "predose", "postdose"))),
        ("theophylline", curves.assign(conc=curves.conc.mask(curves.time == 0, 0.05), kind=curves.time == 0)),
    ]


@pytest.mark.parametrize("k", range(8))
def test_a_harmless_look_alike_raises_no_alarm(k):
    notebook, frame = look_alikes(np.random.default_rng(0))[k]
    assert not doubts(analyse(notebook, frame))


def test_a_subject_is_named_in_a_panel_and_among_a_thousand_unused_columns():
    rng, frame = np.random.default_rng(0), trials.assay(n=30).drop(columns=["visit", "value"])
    panel = pd.DataFrame(rng.lognormal(3, 0.5, (30, 1000))).add_prefix("P").add_suffix("x")
    panel.loc[6, "P3x"] *= 1e5
    for parameters in ({}, {"outcome": "P3x"}):
        assert "leans on subject 7, whose P3x" in doubts(analyse("cytokine", frame.join(panel), **parameters))


def test_with_no_column_of_subjects_the_row_is_named_and_left_out():
    frame = trials.assay(n=30).drop(columns=["subject", "visit"])
    frame.loc[6, "value"] *= 1e5
    warning = doubts(analyse("cytokine", frame))
    assert (
        "delete row 7" in warning
        and effect(analyse("cytokine", frame.drop(6)).primary.iloc[0], True) in warning
    )


def test_a_limit_that_fits_the_outcomes_twin_leads_to_the_twin():
    tidy = trials.assay().assign(lloq=5)
    frame = tidy.assign(raw=tidy.value, value=tidy.value / 2)
    warning = doubts(analyse("cytokine", frame))
    assert 'outcome="raw"' in warning and effect(analyse("cytokine", tidy).primary.iloc[0], True) in warning


def test_logged_curves_are_known_by_how_the_doses_add():
    frame = trials.curves(n=12).query("time > 0")
    dose = 10 * 4.0 ** (frame.subject % 3)
    right = frame.assign(dose=dose, conc=frame.conc * dose)
    assert not doubts(analyse("theophylline", right))
    logs = right.assign(conc=np.log(right.conc))
    assert "may hold logarithms" in doubts(analyse("theophylline", logs, route="oral"))
    assert not doubts(analyse("theophylline", logs, route="oral", ignore="logs"))


def test_ignore_takes_no_subject_for_a_check():
    with pytest.raises(InputError, match="no column 'S07'"):
        analyse("cirrhosis", trials.dropout(), ignore="S07")


def test_a_doubt_reaches_the_summary_and_the_warnings():
    notebook, frame, warning = first_caught(stress.wild_subject)
    found = analyse(notebook, frame)
    assert warning in found.warnings and warning in " ".join(repr(found).split())


@pytest.mark.parametrize("labels", [("PBO", "Verum"), ("A", "B")])
def test_a_rival_arm_may_have_labels_of_its_own(labels):
    frame = stress.rival(np.random.default_rng(0))[1]
    own = frame.pop("received").map(dict(zip(["Placebo", "Active"], labels, strict=True)))
    warning = doubts(analyse("cirrhosis", frame.assign(rand_grp=own)))
    assert effect(analyse("cirrhosis", frame.assign(arm=own)).primary.iloc[0], False) in warning


def test_a_limit_far_above_every_number_is_on_another_scale():
    frame = trials.assay().assign(value=lambda own: np.log10(own.value) + 1)
    assert "another scale" in doubts(analyse("cytokine", frame, transform="none", lloq=50))


def test_logs_in_two_periods_are_doubted_and_a_rating_is_not():
    frame = trials.periods().assign(value=lambda own: np.log(own.value) + 2)
    assert "could be logarithms" in doubts(analyse("gabapentin", frame))
    assert not doubts(analyse("gabapentin", frame.round(1)))


def test_a_flag_of_ones_is_no_twin_of_tiny_results():
    frame = stress.limit_in_other_units(np.random.default_rng(0))[1]
    warning = doubts(analyse("cytokine", frame.assign(smoker=frame.subject % 2)))
    assert "does not fit" in warning and "smoker" not in warning


def test_noise_before_every_dose_is_no_carry_over_but_a_high_start_is():
    noisy = pd.read_csv(ROOT / "data/thesis_synthetic.csv")  # the thesis adds its noise at time 0 too
    assert not any(doubts(analyse("theophylline", noisy, case=case)) for case in range(4))
    assert "before the dose in subject 1," in doubts(analyse("theophylline", "theoph"))
    frame = trials.curves().assign(conc=lambda own: own.conc.mask(own.time == 0, 1.0))
    assert "before the dose" in doubts(analyse("theophylline", frame, steady_state="no"))
