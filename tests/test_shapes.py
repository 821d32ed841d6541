"""Each notebook's report edition on awkward synthetic trials with hostile labels, run in this process."""

import ast
import json
import re

import matplotlib
import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS, find_notebook
from trialgaps.cirrhosis.lesson.paper import simulate_trial
from trialgaps.publish.render import render_report
from trialgaps.settings import declared

matplotlib.use("Agg")
ARMS = np.array(["<i>A$</i>", "_b $x^$", "=c|*d*"])
OUTCOME = "<i>y</i> $\\nope$"
RNG = np.random.default_rng


def visits(count, arms=2, leave=-2.0, subjects=60):
    trial = simulate_trial(RNG(0), subjects, [leave] * count, gaps=0.05 * (leave > -9))
    who, visit = np.indices(trial.change.shape).reshape(2, -1)
    frame = pd.DataFrame(
        {"id": who, "arm": ARMS[who % arms], "visit": visit + 1, "baseline": trial.baseline[who]}
    )
    frame["sex"], frame["why"] = np.where(who % 5 < 2, "<i>F", "M"), np.where(who % 4 < 2, "J2R", "")
    return frame.assign(**{OUTCOME: frame.baseline + trial.change.ravel()})


def panel(analytes, n=30, repeats=1):
    rng, who = RNG(0), np.arange(n * repeats) % n
    frame = pd.DataFrame({"id": who, "arm": ARMS[who % 3], "period": np.arange(n * repeats) // n + 1})
    shift = rng.normal(size=n)[who]
    return frame.assign(
        **{f"{OUTCOME}{k}": np.exp(shift + rng.normal(size=len(who))) for k in range(analytes)}
    )


def periods(times, arms, lost):
    rng, (who, period, time) = RNG(0), np.indices((12, 2, times)).reshape(3, -1)
    frame = pd.DataFrame(
        {"id": [f"_$<i>{i}" for i in who], "arm": ARMS[who % arms], "period": period, "time": time}
    )
    frame[OUTCOME] = np.where(rng.random(len(who)) < lost, np.nan, rng.gamma(2, size=len(who)))
    return frame if times > 1 else frame.drop(columns="time")


def curves(shape):
    frame = pd.read_csv(ROOT / "data/thesis_synthetic.csv").assign(
        subject=lambda f: "_$<i>" + f.subject.astype(str)
    )
    if shape == "injection":
        frame["conc"] = 20 * np.exp(-frame.time) + 3 * np.exp(-frame.time / 20) + frame.conc / 50
    frame.loc[[5, 30], "conc"] = np.nan
    return frame.query("time in (1, 5, 24)" if shape == "short" else "time > 0").rename(
        columns={"conc": OUTCOME}
    )


def crossover(query, **changed):
    frame = pd.read_csv(ROOT / "data/crossover_synthetic.csv").query(query).assign(**changed)
    frame["treatment"] = ARMS[np.where(frame.treatment == "Test", 1 + frame.subject % 2, 0)]
    return frame.assign(subject="_$<i>" + frame.subject.astype(str)).rename(columns={"conc": OUTCOME})


QUICK = {"outcome": OUTCOME, "draws": 50}
SHAPES = {
    "one visit": ("cirr", lambda: visits(1), QUICK),
    "no dropout": ("cirr", lambda: visits(3, leave=-30), QUICK),
    "no baseline": ("cirr", lambda: visits(3).drop(columns="baseline"), QUICK | {"baseline_visit": "none"}),
    "changes, and an earlier primary visit": (
        "cirr",
        lambda: visits(3).assign(**{OUTCOME: lambda f: f[OUTCOME] - f.baseline}),
        QUICK | {"outcome_is": "change", "primary_visit": "2"},
    ),
    "three arms": (
        "cirr",
        lambda: visits(3, 3),
        QUICK | {"covariates": ["sex"], "strategy": "why", "transform": "log", "dropout_intercepts": "arm"},
    ),
    "a plan, with events": (
        "cirr",
        lambda: visits(3, 3).assign(event=lambda f: (f.id % 4 + 1).where(f.id % 4 < 2)),
        QUICK
        | {
            "main_effects": ["sex", "baseline"],
            "covariance": ["csh"],
            "inference": "sandwich",
            "strategy": "why",
            "event_visit": "event",
        },
    ),
    "a dozen thin visits": (
        "cirr",
        lambda: visits(12, leave=-2.6, subjects=30),
        QUICK | {"dropout_intercepts": "arm_visit"},
    ),
    "nothing censored": ("cyto", lambda: panel(1), {}),
    "everything censored": ("cyto", lambda: panel(1), {"lloq": 1e6}),
    "repeated, parallel": ("cyto", lambda: panel(1, 18, 3), {"lloq": 0.5, "transform": "none"}),
    "from a baseline": ("cyto", lambda: panel(2, 30, 4), {"lloq": 0.5, "baseline_visit": "1"}),
    "one group": ("cyto", lambda: panel(2, 30, 3), {"lloq": 0.5, "baseline_visit": "1", "group": "none"}),
    "one group, once": ("cyto", lambda: panel(2), {"lloq": 0.5, "group": "none"}),
    "an arm below the limit": (
        "cyto",
        lambda: panel(1, 30, 3).assign(
            **{f"{OUTCOME}0": lambda f: f.iloc[:, 3] * (f.id % 3 + (f.period == 1))}
        ),
        {"lloq": 0.2, "baseline_visit": "1"},
    ),
    "a large panel": ("cyto", lambda: panel(40), {"lloq": 2.5, "imputations": 3}),
    "period means": ("gaba", lambda: periods(1, 3, 0.1), {"outcome": OUTCOME, "outliers": True}),
    "no gaps": ("gaba", lambda: periods(4, 2, 0), {"outcome": OUTCOME, "transform": "none"}),
    "no complete series": ("gaba", lambda: periods(12, 2, 0.5), {"outcome": OUTCOME}),
    "no time zero": ("theo", lambda: curves("oral"), {"outcome": OUTCOME, "lloq": 2.0}),
    "an injection": ("theo", lambda: curves("injection"), {"outcome": OUTCOME, "route": "bolus"}),
    "three samples": ("theo", lambda: curves("short"), {"outcome": OUTCOME}),
    "a crossover": ("theo", lambda: crossover("subject < 7"), {"outcome": OUTCOME}),
    "parallel groups, one of one": (
        "theo",
        lambda: crossover("period == 1 and subject < 7 or subject == 7 and period == 2"),
        {"outcome": OUTCOME, "profile": [], "group": "treatment", "auc_method": "linear_up_log_down"},
    ),
    "three curves": ("theo", lambda: crossover("period == 1 and subject < 4"), {"outcome": OUTCOME}),
    "steady state": (
        "theo",
        lambda: crossover(
            "subject < 5", conc=lambda f: pd.to_numeric(f.conc.replace("<1", "0"), errors="coerce") + 20
        ),
        {"outcome": OUTCOME},
    ),
}


def code(notebook):
    return [cell for cell in nbformat.read(notebook.path, 4).cells if cell.cell_type == "code"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_the_report_is_made_and_keeps_text_as_text(shape, tmp_path, monkeypatch):
    name, make, parameters = SHAPES[shape]
    make().to_csv(tmp_path / "mine.csv", index=False)
    shown, namespace = [], {}
    monkeypatch.setattr("trialgaps.page.text.display", lambda bundle, **_: shown.append(bundle))
    monkeypatch.setenv("TRIALGAPS_OUTPUT", str(tmp_path))
    monkeypatch.setenv("TRIALGAPS_EDITION", "report")
    for cell in code(find_notebook(name)):
        if "walkthrough" not in cell.metadata.get("tags", ()):
            exec(cell.source, namespace)
        if "parameters" in cell.metadata.get("tags", ()):
            namespace |= parameters | {"data": str(tmp_path / "mine.csv")}

    page = BeautifulSoup("".join(bundle.get("text/html", "") for bundle in shown), "html.parser")
    assert OUTCOME in page.text and not page.select("i")
    words = " ".join(bundle["text/plain"] for bundle in shown).lower()
    assert not re.search(r"\bnan\b|\binf\b|np\.|gabapentin|meld|theophylline|cytokine|synthetic", words)
    assert json.loads((tmp_path / "run.json").read_text())["headline"] in page.text
    results, imputed = (pd.read_csv(tmp_path / f"{file}.csv") for file in ("results", "imputed"))
    assert len(results) and not results.duplicated(["outcome", "method", "term"]).any()
    assert not results.term.str.startswith("=").any()
    assert imputed[".imp"].value_counts().nunique() == 1


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
def test_no_cell_overwrites_a_parameter(notebook):
    statements = [node for cell in code(notebook)[1:] for node in ast.parse(cell.source).body]
    nodes = [
        node
        for statement in statements
        if not isinstance(statement, ast.FunctionDef)
        for node in ast.walk(statement)
    ]
    stored = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    assert stored and not stored & declared(notebook).keys()


def test_an_optional_section_with_nothing_to_show_is_left_off_the_page():
    optional = {"metadata": {"tags": ["optional"]}}
    shown = [nbformat.v4.new_output("stream", text="a table")]
    cells = [
        nbformat.v4.new_markdown_cell("## Empty", **optional),
        nbformat.v4.new_code_cell("hidden", **optional),
        nbformat.v4.new_markdown_cell("## Full", **optional),
        nbformat.v4.new_code_cell("kept", outputs=shown, **optional),
    ]
    page = BeautifulSoup(
        render_report(nbformat.v4.new_notebook(cells=cells), "A title"), "html.parser"
    ).main.text
    assert "Full" in page and "kept" in page and "Empty" not in page and "hidden" not in page
