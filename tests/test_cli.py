"""The command line, end to end."""

import errno
import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from dataclasses import replace

import nbformat
import pandas as pd
import psutil
import pytest
from bs4 import BeautifulSoup

from conftest import ROOT, reference
from trialgaps import catalogue
from trialgaps.cli import main
from trialgaps.publish.folder import OUTPUTS

NASTY = "<script>alert(1)</script> $x^$ | *a* {b}"


def command(*arguments, cwd):
    return subprocess.run([sys.executable, "-m", *arguments], cwd=cwd, capture_output=True, text=True)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """A run on a user's file (the thesis's synthetic data with case 2's gaps) whose text is hostile."""
    folder = tmp_path_factory.mktemp("own")
    frame = pd.read_csv(ROOT / "data/thesis_synthetic.csv")
    gaps = pd.read_csv(ROOT / "tests/reference/theophylline/deleted_points.csv").query("case == 2")
    frame.loc[frame.merge(gaps, on=["subject", "time"]).obs - 1, "conc"] = None
    frame["subject"] = frame.subject.astype(str).replace({"1": "=1+1", "2": "_<b>$", "3": "-3"})
    frame.rename(columns={"conc": NASTY, "obs": "imputed"}).to_csv(folder / "my {data}.csv", index=False)
    parameters = ["-p", f"outcome={NASTY}", "-p", f"title={NASTY}", "-p", "imputations=5"]
    done = command("trialgaps", "run", "theo", "--data", "my {data}.csv", *parameters, cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    return folder / "reports/local/theophylline_ssi-my {data}"


def test_a_run_writes_the_five_files_where_git_ignores_them(own):
    assert sorted(path.name for path in own.iterdir()) == sorted(OUTPUTS)
    assert (own.parent / ".gitignore").read_text() == "*\n"
    assert not any(str(own.parents[2]) in path.read_text(encoding="utf-8") for path in own.iterdir())
    run = json.loads((own / "run.json").read_text(encoding="utf-8"))
    assert (
        run["input"]["sha256"] == hashlib.sha256((own.parents[2] / "my {data}.csv").read_bytes()).hexdigest()
    )
    assert (run["seed"], run["parameters"]["imputations"], run["warnings"]) == (1, 5, [])


def test_results_match_r(own):
    results = pd.read_csv(own / "results.csv")
    assert ",".join(results.columns) == "outcome,method,term,estimate,se,df,lower,upper,p_value"
    estimate = results.set_index(["method", "term"]).estimate
    assert estimate.index.is_unique
    for r in reference("theophylline/expected_tables.json")["rows"][9:18]:  # lm and lmer, case 2
        method = "subject_time" if r["model"] == "subject" else r["model"]
        assert estimate[method, f"ssi subset {r['subset']}"] == pytest.approx(r["ssi"], rel=1e-8)
    assert {"log_ke", "log_ka", "log_cl", "loglik"} <= set(estimate["one_compartment"].index)


def test_imputed_file_has_mices_layout_and_no_live_formula(own):
    imputed = pd.read_csv(own / "imputed.csv")
    assert list(imputed.columns) == [
        ".imp",
        ".id",
        "imputed_input",
        "subject",
        "time",
        "dose",
        NASTY,
        "imputed",
    ]
    assert imputed.groupby(".imp")[NASTY].count().tolist() == [130] + [140] * 5
    assert imputed.imputed.sum() == 50
    assert {"'=1+1", "-3"} <= set(imputed.subject)


def test_the_page_is_self_contained_and_keeps_text_as_text(own):
    html = (own / "report.html").read_text(encoding="utf-8")
    page = BeautifulSoup(html, "html.parser")
    assert page.h1.text == page.title.text == NASTY
    assert not page.select("script, b")
    assert all(re.match("#|data:", tag.get("src") or tag["href"]) for tag in page.select("[src], [href]"))
    assert all(page.find(id=link["href"][1:]) for link in page.select("nav a"))
    assert len(page.select("figure img[alt]:not([alt='']) + figcaption")) == len(page.select("img")) > 3
    assert page.math and page.select("details.code")
    assert html.index('class="answer"') < html.index("<nav")
    words = page.main.text.lower()
    assert not re.search(r"theophylline|synthetic|exercise|\bthe thesis|\bnan\b|object at 0x", words)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run theo -p sed=2", "Did you mean 'seed'"),
        ("run theo -p seed=two", "seed must be a whole number"),
        ("run theo -p seed=1 -p seed=2", "given twice"),
        ("run theo -p seed", "NAME=VALUE"),
        ("run theo -p confidence=95", "such as 0.95"),
        ("run theo -p confidence=nan", "must be a number"),
        ("run theo -p imputations=0", "from 2 to 1000"),
        ("run theo -p case=4", "1, 2 or 3"),
        ("run theo -p where=x", "COLUMN=value"),
        ("run theo -p outcome=y", "Columns present: obs, subject, time, dose, conc"),
        ("run theo --data absent.csv", "no file"),
        ("run theo --data .", "Cannot read"),
        ("run theo --out .", "current one"),
        ("run aspirin", "not a notebook"),
        ("build absent.toml", "Cannot read the manifest"),
        ("build --jobs 0", "1 or more"),
    ],
)
def test_faults_exit_2_before_a_kernel_starts(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("papermill.execute_notebook", lambda *_, **__: pytest.fail("a kernel was started"))
    assert main(arguments.split()) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 3
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("1 / 0", 1, "ZeroDivisionError"),
        ("import os; os._exit(1)", 1, "died"),
        ("from trialgaps import InputError; raise InputError('row 3 is odd')", 2, "row 3 is odd"),
    ],
)
def test_a_failing_notebook_writes_nothing(code, status, message, capsys, tmp_path, monkeypatch):
    theo = catalogue.find_notebook("theo")
    notebook = nbformat.read(theo.path, 4)
    notebook.cells[2:] = [nbformat.v4.new_code_cell(code)]
    nbformat.write(notebook, tmp_path / "broken.ipynb")
    monkeypatch.setattr(catalogue, "NOTEBOOKS", (replace(theo, name="broken"),))
    monkeypatch.setattr(catalogue.Notebook, "path", tmp_path / "broken.ipynb")
    assert main(["run", "broken", "--out", str(tmp_path / "out")]) == status
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["broken.ipynb"]


def test_build_carries_on_past_a_failure(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/pk.csv").write_bytes((ROOT / "data/theoph.csv").read_bytes())
    (tmp_path / "study/m.toml").write_text(
        '[[report]]\nname = "bad"\nnotebook = "theo"\nparameters = { seed = "x" }\n'
        '[[report]]\nname = "good"\nnotebook = "theo"\nparameters = { data = "pk.csv", title = "<i>PK" }\n'
    )
    done = command("trialgaps", "build", "study/m.toml", "--out", "site", "--jobs", "2", cwd=tmp_path)
    assert done.returncode == 2
    assert "bad: FAILED. seed must be" in done.stderr
    index = BeautifulSoup((tmp_path / "site/index.html").read_text(encoding="utf-8"), "html.parser")
    run = json.loads((tmp_path / "site/good/run.json").read_text(encoding="utf-8"))
    assert all(text in index.text for text in (run["question"], run["headline"], "<i>PK", "bad failed"))
    for target in (link["href"] for link in index.select("a")):
        assert index.find(id=target[1:]) if target[0] == "#" else (tmp_path / "site" / target).exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[report", "not valid TOML"),
        ("format = 2", "not in format 1"),
        ("report = 3", "one or more"),
        ('[[report]]\nname = "../up"\nnotebook = "theo"', "letters, digits"),
        ('[[report]]\nname = "a"\nnotebok = "theo"', "Did you mean 'notebook'"),
        ('[[report]]\nname = "a"\nnotebook = "theo"\n' * 2, "used twice"),
        ('[[report]]\nname = "a"\nnotebook = "theo"', "not made by trialgaps"),
    ],
)
def test_a_bad_manifest_or_a_foreign_index_is_refused(text, message, tmp_path, capsys):
    (tmp_path / "m.toml").write_text(text)
    (tmp_path / "index.html").write_text("mine")
    assert main(["build", str(tmp_path / "m.toml")]) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "index.html").read_text() == "mine"


def test_list_and_params_describe_what_there_is(capsys):
    assert main(["list"]) == main(["params", "theo"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("theophylline_ssi", "--data theoph", "imputations: int = 50"))


def test_copy_never_overwrites_an_edited_notebook(tmp_path):
    assert main(["copy", str(tmp_path)]) == main(["copy", str(tmp_path)]) == 0
    (tmp_path / "theophylline_ssi.ipynb").write_text("edited")
    assert main(["copy", str(tmp_path)]) == 2
    assert (tmp_path / "theophylline_ssi.ipynb").read_text() == "edited"


def test_plain_papermill_gets_the_same_checks(tmp_path):
    notebook = str(catalogue.find_notebook("theo").path)
    done = command("papermill", notebook, "out.ipynb", "-p", "imputatons", "5", cwd=tmp_path)
    assert done.returncode != 0
    assert "Did you mean 'imputations'" in done.stderr


def test_every_report_of_the_manifest_is_in_the_collection():
    entries = tomllib.loads((ROOT / "reports/reports.toml").read_text(encoding="utf-8"))["report"]
    index, ignore = (
        (ROOT / name).read_text(encoding="utf-8") for name in ("reports/index.html", ".gitignore")
    )
    for path in (f"{entry['name']}/{file}" for entry in entries for file in ("report.html", "results.csv")):
        assert (ROOT / "reports" / path).exists()
        assert path in index
        assert f"!/reports/{path}" in ignore


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("stop", ["ctrl-c", "terminate", "kill the kernel"])
@pytest.mark.parametrize("action", ["run", "build"])
def test_an_interrupted_run_leaves_no_kernel_and_no_output(action, stop, tmp_path):
    (tmp_path / "m.toml").write_text(
        "".join(
            f'[[report]]\nname = "{n}"\nnotebook = "theo"\n' for n in "abc"[: 1 + 2 * ("kill" not in stop)]
        )
    )
    arguments = (
        ["run", "theo", "--out", "out/a"]
        if action == "run"
        else ["build", "m.toml", "--out", "out", "--jobs", "1"]
    )
    process = psutil.Popen(
        [sys.executable, "-m", "trialgaps", *arguments],
        cwd=tmp_path,
        start_new_session=True,
        # A test run started in the background ignores Ctrl-C, and the command would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        stderr=subprocess.PIPE,
        text=True,
    )
    kernels = []
    while not kernels or sum(kernels[0].cpu_times()[:2]) < 2:  # until it is well into the notebook
        assert process.poll() is None
        time.sleep(0.1)
        kernels = [
            child for child in process.children(recursive=True) if "ipykernel_launcher" in child.cmdline()
        ]
    children = process.children(recursive=True)
    if stop == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.terminate() if stop == "terminate" else kernels[0].kill()
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert ("died" if "kill" in stop else "interrupted") in errors and "Traceback" not in errors
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, 5)[1])
    assert [path.name for path in (tmp_path / "out").iterdir()] in ([], ["index.html"])


def test_a_full_disk_leaves_earlier_output_as_it_was(own, tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    shutil.copytree(own, tmp_path / "out")
    monkeypatch.setattr("nbformat.write", full)
    assert main(["run", "gaba", "--data", "itch", "--out", str(tmp_path / "out")]) == 1
    assert "No space left" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert all((own / name).read_bytes() == (tmp_path / "out" / name).read_bytes() for name in OUTPUTS)


@pytest.mark.parametrize("notebook", catalogue.NOTEBOOKS, ids=lambda notebook: notebook.name)
def test_notebooks_store_what_nbval_compares_and_no_warnings(notebook):
    cells = [cell for cell in nbformat.read(notebook.path, 4).cells if cell.cell_type == "code"]
    checked = [cell for cell in cells if "NBVAL_CHECK_OUTPUT" in cell.source]
    assert checked and all(cell.outputs for cell in checked)
    assert {output.output_type for cell in cells for output in cell.outputs} == {"display_data"}
