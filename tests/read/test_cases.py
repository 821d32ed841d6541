"""Synthetic files in the shapes that users bring, each with its right answer. See cases/README.md."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from trialgaps import InputError, analyse
from trialgaps.cli import main

FOLDER = Path(__file__).parents[1] / "cases"
CASES = {case["name"]: case for case in json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))}


@pytest.fixture(autouse=True)
def beside_the_files(monkeypatch):
    monkeypatch.chdir(FOLDER / "files")


def doubts(found):
    return found.reading.query("kind == 'doubt'").reading.tolist()


def alarms(found, case):
    """Every doubt, but for the one that a titre at its floor deserves."""
    fair = "share the lowest value" if case["name"] == "assay_all_at_the_floor" else "$^"
    return [text for text in doubts(found) if not re.search(fair, text)]


def value_of(found, check):
    rows = found.primary.set_index("term")
    if check.get("method") == "mmrm":  # without waiting for the sensitivity analyses
        rows = found.details.mmrm_rows()
    elif "method" in check:
        plan = check["method"].removeprefix("conditional_mean_")
        rows = found.details.reference.conditional[plan].frame(found.details.terms)
    elif "outcome" in check:
        rows = rows[rows.outcome == check["outcome"]]
    return rows[check.get("column", "estimate")].loc[[check["term"]]].iloc[0]


def faults_of_imputed(imputed, check):
    filled = imputed[(imputed[".imp"] == 1) & imputed.imputed]
    sizes = {"rows": (imputed[".imp"] == 0).sum(), "imputed_rows": len(filled)}
    yield from (f"{key} is {size}" for key, size in sizes.items() if check.get(key, size) != size)
    if (under := check.get("imputed_under")) and imputed[imputed.imputed][under[0]].max() > under[1]:
        yield "a value is imputed above its limit"


def faults(found, case):
    for check in case["right"]:
        if "term" in check and value_of(found, check) != pytest.approx(check["value"], abs=check["within"]):
            yield f"{check['term']} is {value_of(found, check)}, not {check['value']}"
        if "says" in check and not re.search(check["says"], found.headline):
            yield f"the headline lacks {check['says']}"
        if check.keys() & {"never", "warnings"} and (said := alarms(found, case)):
            yield f"an ordinary file raised {said}"
        if "outcomes" in check and found.primary.outcome.nunique() != check["outcomes"]:
            yield f"it analyses {found.primary.outcome.unique()}"
        if "page_never" in check and re.search(check["page_never"], " ".join(found.details.paragraphs())):
            yield f"the page says {check['page_never']}"
        if check.keys() & {"rows", "imputed_rows", "imputed_under"}:
            yield from faults_of_imputed(found.imputed, check)


def attempt(case, parameters):
    """What a run does, and what it says."""
    try:
        found = analyse(case["notebook"], case["file"], **case.get("parameters", {}) | parameters)
    except InputError as error:
        return "stop", re.sub("Columns present:.*", "", str(error)).replace(case["file"], "")
    wrong = list(faults(found, case)) if "right" in case else ["it answered"]
    return ("warning", " ".join(doubts(found) or wrong)) if wrong else ("answer", "")


@pytest.mark.parametrize("name", CASES)
def test_the_case_holds(name):
    case = CASES[name]
    outcome, said = attempt(case, {})
    assert outcome in case["accept"], said
    assert outcome == "answer" or re.search(case["names"], said, re.IGNORECASE)
    if "settled_by" in case:
        assert attempt(case, case["settled_by"]) == ("answer", "")


ASKED = ("assay_arm_of_each_period", "curves_infusion_among_formulations")  # the file itself must change


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name] and name not in ASKED])
def test_the_manifest_entry_from_check_repeats_the_reading(name, capsys):
    case = CASES[name]
    given = case.get("parameters", {}) | case.get("settled_by", {})
    pairs = [word for pair in given.items() for word in ("-p", "{}={}".format(*pair))]
    assert main(["check", case["notebook"], "--data", case["file"], *pairs]) == 0
    printed = capsys.readouterr().out
    (entry,) = tomllib.loads(printed[printed.index("[[report]]") :])["report"]
    first, again = (
        analyse(case["notebook"], case["file"], **given),
        analyse(entry["notebook"], **entry["parameters"]),
    )
    assert {"data", "outcome"} <= entry["parameters"].keys() and "auto" not in entry["parameters"].values()
    assert again.comparison == first.comparison
    assert (
        again.reading.query("about == 'Gaps'").reading.item()
        == first.reading.query("about == 'Gaps'").reading.item()
    )
