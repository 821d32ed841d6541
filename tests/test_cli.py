"""The command line, end to end."""

import errno
import hashlib
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from bs4 import BeautifulSoup

from conftest import ROOT, reference
from trialgaps import catalogue
from trialgaps.cli import main
from trialgaps.publish.folder import OUTPUTS, NotReplacedError, staged

NASTY = "<script>alert(1)</script> $x^$ | *a* {b}"


def command(*arguments, cwd):
    return subprocess.run([sys.executable, "-m", *arguments], cwd=cwd, capture_output=True, text=True)


@pytest.fixture(scope="module")
def own(tmp_path_factory, kernel):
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
    monkeypatch.setattr(
        "trialgaps.publish.kernel.started_kernel", lambda *_: pytest.fail("a kernel was started")
    )
    assert main(arguments.split()) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 3
    assert not list(tmp_path.iterdir())


@pytest.mark.kernel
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
    parameters = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    notebook.cells = [*parameters, nbformat.v4.new_code_cell(code)]
    nbformat.write(notebook, tmp_path / "broken.ipynb")
    monkeypatch.setattr(catalogue, "NOTEBOOKS", (replace(theo, name="broken"),))
    monkeypatch.setattr(catalogue.Notebook, "path", tmp_path / "broken.ipynb")
    assert main(["run", "broken", "--out", str(tmp_path / "out")]) == status
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["broken.ipynb"]


@pytest.mark.kernel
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


@pytest.mark.kernel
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


posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def start(action, folder, reports="abc", hang_up="SIG_DFL", terminal=None, early=False):
    """Start a run or a build. Returns it and its kernel, once that is drawing or, if `early`, starting."""
    entry = '[[report]]\nname = "{}"\nnotebook = "gaba"\nedition = "report"\n'
    (folder / "m.toml").write_text("".join(map(entry.format, reports)))
    arguments = {"run": "gaba --edition report --out out/a", "build": "m.toml --out out --jobs 1"}

    def prepare():
        # A test run started in the background ignores some signals, and the command would inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.signal(signal.SIGQUIT, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, getattr(signal, hang_up))
        if terminal is None:
            os.setsid()
        else:
            os.login_tty(terminal)

    process = psutil.Popen(
        [sys.executable, "-m", "trialgaps", action, *arguments[action].split()],
        cwd=folder,
        preexec_fn=prepare,
        stderr=subprocess.PIPE,
        text=True,
    )
    kernels = []
    while not kernels or not (early or any(file.path.endswith(".ttf") for file in kernels[0].open_files())):
        assert process.poll() is None
        time.sleep(0.1)
        kernels = [
            child for child in process.children(recursive=True) if "ipykernel_launcher" in child.cmdline()
        ]
    return process, kernels[0]


def all_end(processes):
    return all(process.status() == psutil.STATUS_ZOMBIE for process in psutil.wait_procs(processes, 5)[1])


@pytest.mark.kernel
@posix
@pytest.mark.parametrize(
    ("action", "stop", "early"),
    [
        *product(["run", "build"], ["SIGINT", "terminate", "kill the kernel"], [False]),
        *product(["run"], ["SIGINT", "kill the kernel"], [True]),
        ("build", "SIGQUIT", False),
    ],
)
def test_an_interrupted_run_leaves_no_kernel_and_no_output(action, stop, early, tmp_path):
    process, kernel = start(action, tmp_path, "a" if "kill" in stop else "abc", early=early)
    children = process.children(recursive=True)
    if stop == "terminate":
        process.terminate()
    elif stop == "kill the kernel":
        kernel.kill()
    else:
        os.killpg(process.pid, getattr(signal, stop))
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert ("died" if "kill" in stop else "interrupted") in errors and "Traceback" not in errors
    assert all_end(children)
    assert [path.name for path in (tmp_path / "out").iterdir()] in ([], ["index.html"])


@pytest.mark.kernel
@posix
@pytest.mark.parametrize("action", ["run", "build"])
def test_closing_the_terminal_leaves_no_kernel_and_no_output(action, tmp_path):
    window, terminal = os.openpty()
    process, _ = start(action, tmp_path, terminal=terminal)
    children = process.children(recursive=True)
    os.close(terminal)
    os.close(window)  # this hangs up, and every later write fails with EIO
    os.killpg(process.pid, signal.SIGHUP)  # as the shell does too
    process.communicate(timeout=60)
    assert process.returncode == 1
    assert all_end(children)
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.kernel
@posix
def test_under_nohup_a_hang_up_stops_nothing(tmp_path):
    process, _ = start("run", tmp_path, hang_up="SIG_IGN")
    os.killpg(process.pid, signal.SIGHUP)
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)
    assert sorted(path.name for path in (tmp_path / "out/a").iterdir()) == sorted(OUTPUTS)


@pytest.fixture
def held_open(own, tmp_path, monkeypatch):
    """Earlier output in `a`, which cannot be renamed, as on Windows while Excel has a file of it open."""
    rename = Path.rename

    def refuse(source, place):
        if source == tmp_path / "a":
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(source, place)

    def run(job, *_):
        with staged(job.out) as new:
            shutil.copytree(own, new, dirs_exist_ok=True)
        return job.out, json.loads((own / "run.json").read_text(encoding="utf-8"))

    shutil.copytree(own, tmp_path / "a")
    monkeypatch.setattr(Path, "rename", refuse)
    monkeypatch.setattr("trialgaps.front.run_job", run)
    # Threads see these mocks, and other processes would not.
    monkeypatch.setattr("trialgaps.publish.build.ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr("trialgaps.publish.build.leave_stopping_to_parent", lambda: None)
    return tmp_path / "a"


def test_run_says_where_it_kept_a_run_that_could_not_replace_the_folder(held_open, capsys):
    assert main(["run", "theo", "--out", str(held_open)]) == 1
    assert f"The finished run is in {held_open}.new, because" in capsys.readouterr().err
    assert sorted(path.name for path in held_open.with_name("a.new").iterdir()) == sorted(OUTPUTS)


def test_build_tells_a_kept_run_from_a_failure(held_open, tmp_path, capsys):
    (tmp_path / "m.toml").write_text("".join(f'[[report]]\nname = "{n}"\nnotebook = "theo"\n' for n in "ab"))
    assert main(["build", str(tmp_path / "m.toml")]) == 1
    errors, index = capsys.readouterr().err, (tmp_path / "index.html").read_text(encoding="utf-8")
    assert all(text in errors for text in ("Excel", "b: done", f"Its new report is in {held_open}.new."))
    assert "in the folder a.new" in index and "b/report.html" in index
    assert "failed" not in (errors + index).lower()


def test_a_worker_can_send_word_of_a_kept_run():
    error = pickle.loads(pickle.dumps(NotReplacedError("It is kept.", Path("a.new"))))
    assert (str(error), error.kept) == ("It is kept.", Path("a.new"))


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
    checked = [cell for cell in cells if "nbval-check-output" in cell.metadata.get("tags", ())]
    assert checked and all(cell.outputs for cell in checked)
    assert not [
        o for cell in cells for o in cell.outputs if o.output_type == "error" or o.get("name") == "stderr"
    ]
