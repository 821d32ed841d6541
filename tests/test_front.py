"""`trialgaps.analyse`, `trialgaps check`, and the files that they lead to. All inputs are synthetic."""

import json
import pickle
import shlex
import shutil
import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from numpy.testing import assert_allclose

import trialgaps as tg
import trials
from conftest import ROOT
from trialgaps.catalogue import PAPERS, find_notebook
from trialgaps.cli import main
from trialgaps.errors import option
from trialgaps.publish.folder import OUTPUTS
from trialgaps.settings import from_namespace

CURVES = trials.curves()
FRAMES = {
    "cirrhosis": (trials.dropout(), {"draws": 50, "imputations": 5}),
    "cytokine": (trials.marked(trials.assay()), {}),
    "gabapentin": (trials.periods(), {}),
    "theophylline": (CURVES.assign(conc=CURVES.conc.mask(CURVES.index % 17 == 5)), {}),
}


@pytest.mark.parametrize("notebook", FRAMES)
def test_a_frame_and_its_shuffled_file_give_one_answer_which_results_repeats(notebook, tmp_path):
    frame, parameters = FRAMES[notebook]
    before = frame.copy()
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "mine.csv", index=False)
    found = tg.analyse(notebook, frame, **parameters)
    pd.testing.assert_frame_equal(
        found.primary, tg.analyse(notebook, tmp_path / "mine.csv", **parameters).primary
    )
    pd.testing.assert_frame_equal(frame, before)

    results, source = found.results.set_index(["method", "term"]), found.details.source_of_primary()
    (term,) = results.loc["primary"].index
    own = f"{term} at {source['visit']}" if notebook == "cirrhosis" else term
    pd.testing.assert_series_equal(
        results.loc["primary", term], results.loc[source["method"], own], check_names=False
    )
    assert (
        list(found.primary) == list(found.results)
        and found.primary.estimate.item() == results.estimate["primary", term]
    )
    assert found.reading.query("kind == 'column'").about.tolist() == list(frame)
    comparison = found.comparison.replace("area under the curve (AUC)", "AUC")  # the headline spells it out
    assert len(repr(found).splitlines()) < 12 and comparison in " ".join(repr(found).split())


@pytest.mark.parametrize(
    ("notebook", "frame", "slow"),
    [
        (
            "cirrhosis",
            trials.dropout(),
            [
                "cirrhosis.analysis.fit_posteriors",
                "cirrhosis.analysis.fit_likelihoods",
                "cirrhosis.analysis.reference_based",
            ],
        ),
        ("gabapentin", trials.periods(), ["gabapentin.analysis.analyse_periods"]),
        ("theophylline", CURVES, ["theophylline.analysis.fit_compartment"]),
    ],
)
def test_the_primary_rows_wait_for_no_other_fit(notebook, frame, slow, monkeypatch):
    for name in slow:
        monkeypatch.setattr(f"trialgaps.{name}", lambda *_: pytest.fail("it was fitted"))
    assert np.isfinite(tg.analyse(notebook, frame).primary.se).all()


def test_the_comparison_says_who_what_when_and_adjusted_for_what():
    frame = trials.dropout().assign(age=lambda f: f.index // 3 % 23 + 40)
    assert (
        tg.analyse("cirr", frame, covariates=("age",)).comparison
        == "Active (30 subjects) was compared with Placebo (30 subjects) on the change from baseline in"
        " value at"
        " Week 12, adjusted for the baseline value and age."
    )


def test_a_summary_keeps_text_as_text_and_labels_synthetic_data():
    frame = trials.periods().replace({"Active": "<i>A</i>"})
    page = BeautifulSoup(tg.analyse("gaba", frame)._repr_html_(), "html.parser")
    assert "<i>A</i>" in page.select_one("strong").text and not page.select("i")
    assert repr(tg.analyse("gaba")).startswith("On synthetic data")


def test_parameters_are_taken_as_python_and_papermill_pass_them():
    given = {
        "reference": 0,
        "missing": -999,
        "primary_visit": 12.0,
        "seed": np.int64(3),
        "data": ROOT / "a.csv",
    }
    given |= {"visit_order": np.array([4, 12]), "where": {"site": [1, 2]}, "outcome": ["a", "b"]}
    settings = from_namespace(find_notebook("cirr"), given)
    assert [settings[name] for name in given] == [
        "0",
        ["-999"],
        "12",
        3,
        str(ROOT / "a.csv"),
        ["4", "12"],
        ["site=1", "site=2"],
        "a,b",
    ]
    with pytest.raises(tg.InputError, match="Did you mean 'reference'"):
        tg.analyse("cirr", refrence="A")


@pytest.mark.parametrize(
    "value", ["Placebo", "Usual care", "a=b,c!=d", 'the "low" dose', "it's $5", "A.", ""]
)
def test_advice_can_be_pasted_into_a_shell_or_into_python(value):
    advice = option("reference", value)
    assert shlex.split(advice) == ["-p", f"reference={value}"]
    assert eval(f"dict({advice.worded(shell=False)})") == {"reference": value}


@pytest.mark.parametrize("notebook", PAPERS)
def test_a_result_can_be_sent_to_another_process_before_or_after_its_fit(notebook):
    found = tg.analyse(notebook)
    fresh, primary = pickle.dumps(found), found.primary
    for sent in (fresh, pickle.dumps(found)):
        pd.testing.assert_frame_equal(pickle.loads(sent).primary, primary)


@pytest.mark.kernel
def test_save_writes_the_commands_folder_from_frames(tmp_path):
    frame = trials.marked(trials.assay()).replace({"Placebo": "A", "Drug": "B"})
    found = tg.analyse("cyto", frame.drop(columns="arm"), join=frame[["subject", "arm"]])
    folder = found.save(tmp_path / "out")
    assert sorted(path.name for path in folder.iterdir()) == sorted(OUTPUTS)
    assert_allclose(pd.read_csv(folder / "results.csv").estimate, found.results.estimate)
    run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    assert run["primary"] == {
        "method": "censored_regression",
        "model": "Censored regression",
        "visit": "Week 4",
    }
    assert run["warnings"] == found.warnings and 'reference="A"' in found.warnings[0]
    page = BeautifulSoup((folder / "report.html").read_text(encoding="utf-8"), "html.parser")
    assert found.comparison in page.select_one(".answer").text
    (columns,) = (table for table in page.select("table") if "Taken for" in table.select_one("thead").text)
    assert [cell.text for cell in columns.select("tbody th")] == ["subject", "visit", "value", "arm"]


@pytest.mark.kernel
def test_a_manifest_finds_a_joined_file_beside_itself_and_names_no_path(tmp_path):
    frame = trials.periods()
    frame.drop(columns="arm").to_csv(tmp_path / "diary.csv", index=False)
    frame[["subject", "arm"]].drop_duplicates().to_csv(tmp_path / "arms.csv", index=False)
    entry = (
        '[[report]]\nname = "a"\nnotebook = "gaba"\nparameters = { data = "diary.csv", join = "arms.csv" }'
    )
    (tmp_path / "m.toml").write_text(entry)
    subprocess.run([sys.executable, "-m", "trialgaps", "build", tmp_path / "m.toml"], cwd=ROOT, check=True)
    assert json.loads((tmp_path / "a/run.json").read_text(encoding="utf-8"))["join"]["name"] == "arms.csv"
    assert not any(str(tmp_path) in path.read_text(encoding="utf-8") for path in (tmp_path / "a").iterdir())


@pytest.mark.kernel
def test_plain_papermill_may_pass_labels_and_codes_as_numbers(tmp_path):
    frame = trials.periods()
    frame = frame.assign(arm=1 * (frame.arm == "Placebo"))
    frame.fillna(-999).to_csv(tmp_path / "mine.csv", index=False)
    notebook = nbformat.read(find_notebook("gaba").path, 4)
    answer = next(i for i, cell in enumerate(notebook.cells) if "report.answer(" in cell.source)
    notebook.cells = notebook.cells[: answer + 1]
    nbformat.write(notebook, tmp_path / "in.ipynb")
    arguments = "papermill in.ipynb out.ipynb -p data mine.csv -p reference 1 -p missing -999"
    subprocess.run([sys.executable, "-m", *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    shown = nbformat.read(tmp_path / "out.ipynb", 4).cells[-1].outputs[0].data["text/plain"]
    assert tg.analyse("gaba", frame, reference="1").headline in shown


def test_check_loads_no_model_and_no_kernel():
    code = "import sys; from trialgaps.cli import main; main(['check', 'cirr']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("Synthetic data.") and "The answer is for Month 24" in " ".join(printed.split())
    assert not {"scipy", "matplotlib", "papermill", "IPython", "trialgaps.stats"} & set(printed.split())


@pytest.mark.parametrize(("command", "pair"), [("run", "seed=x"), ("run", "sede=1"), ("check", "seed=-1")])
def test_a_wrong_parameter_is_refused_before_numpy_loads(command, pair):
    code = "import sys; from trialgaps.cli import main; print(main(sys.argv[1:]), 'numpy' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, command, "theo", "-p", pair], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["2", "False"] and pair.partition("=")[0] in done.stderr


def test_check_exits_2_and_words_its_advice_for_the_shell(tmp_path, capsys):
    trials.dropout().drop(columns=["arm", "value"]).to_csv(tmp_path / "a.csv", index=False)
    assert main(["check", "cirr", "--data", str(tmp_path / "a.csv")]) == 2
    error = capsys.readouterr().err
    assert "2 problems" in error and "-p group=COLUMN" in error and "-p outcome=COLUMN" in error


def adam():
    frame = trials.dropout(n=40).dropna().set_axis(["USUBJID", "TRTP", "AVISIT", "BASE", "AVAL"], axis=1)
    change = frame.AVAL - frame.BASE
    frame = frame.assign(AVISITN=frame.AVISIT.str[5:].astype(int), CHG=change.round(1))
    return frame.assign(PCHG=(100 * change / frame.BASE).round(2), ADY=frame.index % 5 + 7 * frame.AVISITN)


@pytest.mark.parametrize("outcome", ["AVAL", "CHG"])
def test_added_rows_hold_all_that_follows_from_the_visit_and_the_outcome(outcome):
    imputed = tg.analyse("cirr", adam(), outcome=outcome, imputations=3).imputed
    given, done = imputed[imputed[".imp"] == 0], imputed[imputed[".imp"] > 0]
    assert done.imputed.any() and done.groupby([".imp", "AVISITN"]).CHG.count().tolist() == [40] * 9
    base, value, change, percent = (done[name] for name in ("BASE", "AVAL", "CHG", "PCHG"))
    assert_allclose(change, value - base, atol=1e-9)
    assert_allclose(percent, 100 * change / base, atol=0.006)
    assert_allclose(given.CHG.dropna(), adam().CHG)
    assert done.ADY[done.imputed].isna().all()  # nothing settles the day of a visit that never happened


def test_a_wide_files_change_follows_its_imputed_column():
    wide = (
        trials.dropout()
        .pivot(index=["subject", "arm", "baseline"], columns="visit", values="value")
        .reset_index()
    )
    imputed = tg.analyse("cirr", wide.assign(change=wide["Week 12"] - wide.baseline), imputations=2).imputed
    done = imputed[imputed[".imp"] > 0]
    assert done.change.notna().all()
    assert_allclose(done.change, done["Week 12"] - done.baseline, atol=1e-9)


def has_mice():
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(mice)"], capture_output=True).returncode
    )


@pytest.mark.skipif(not has_mice(), reason="needs R's mice")
@pytest.mark.parametrize("shape", ["long", "wide"])
def test_the_documented_call_opens_imputed_csv_in_mice(shape, tmp_path):
    from trialgaps.export import write_csv

    frame, model = adam(), "CHG ~ I(TRTP != 'Placebo') + BASE, subset = AVISITN == 12"
    if shape == "wide":
        frame = frame.pivot(index=["USUBJID", "TRTP", "BASE"], columns="AVISIT", values="AVAL").reset_index()
        model = "Week.12 ~ I(TRTP != 'Placebo') + BASE"
    found = tg.analyse("cirr", frame, imputations=5)
    (tmp_path / "out").mkdir()
    write_csv(found.imputed, tmp_path / "out/imputed.csv")
    (opening,) = (
        line for line in (ROOT / "docs/command-line.md").read_text("utf-8").splitlines() if "as.mids(" in line
    )
    script = (
        f"library(mice); {opening}; cat(unlist(summary(pool(with(imp, lm({model}))))[2, 2:3]), sep = '\\n')"
    )
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = found.details.reference.multiple.pooled["mar"]
    assert_allclose(
        np.array(done.stdout.split()[-2:], float), [ours.estimate[-1, 0], ours.se[-1, 0]], rtol=1e-5
    )
