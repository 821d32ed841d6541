"""The notebooks in a real JupyterLab, clicked through in Chromium."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS, find_notebook

each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
# Real data, which a user's file stands for here.
OWN = {
    "cirrhosis": "btheb.csv",
    "cytokine": "copper.csv",
    "gabapentin": "pbcseq_periods.csv",
    "theophylline": "theoph.csv",
}
SETTINGS = {
    "cirrhosis": 'outcome = "bdi"',
    "cytokine": 'outcome = ["copper"]\ngroup = "zone"',
    "gabapentin": 'outcome = "bilirubin"\ntime = "turn"',
    "theophylline": "",
}
PATIENCE = 300_000  # milliseconds: it only ends a run that has hung
SCROLL_AND_READ = """async cells => {
    const texts = [];
    for (let n = 0; n < cells; n++) {
        const cell = document.querySelector(`.jp-Cell[data-windowed-list-index='${n}']`);
        if (!cell?.getBoundingClientRect().height) continue;
        cell.scrollIntoView();
        for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
        texts.push(cell.innerText);
    }
    return texts.join("\\n");
}"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A JupyterLab with factory settings, serving an empty folder."""
    home, folder, token = (
        tmp_path_factory.mktemp("jupyter"),
        tmp_path_factory.mktemp("lab"),
        secrets.token_hex(),
    )
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = os.environ | dict.fromkeys(places, str(home)) | {"JUPYTER_TOKEN": token}
    with (home / "log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options]
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        while "is running at" not in (home / "log").read_text():
            assert process.poll() is None, (home / "log").read_text()
            time.sleep(0.2)
        yield folder, json.loads(next(home.glob("jpserver-*.json")).read_text())["url"], token
    finally:
        process.terminate()
        process.wait()


class Lab:
    """One open notebook."""

    def __init__(self, page, notebook):
        self.page, self.cells = page, nbformat.read(notebook.path, 4).cells

    def tagged(self, tag):
        return [n for n, cell in enumerate(self.cells) if tag in cell.metadata.get("tags", ())]

    def holding(self, code):
        return next(n for n, cell in enumerate(self.cells) if code in cell.source)

    def cell(self, n):
        return self.page.locator(f".jp-Cell[data-windowed-list-index='{n}']")

    def show(self, n):
        self.page.evaluate("n => jupyterapp.shell.currentWidget.content.scrollToItem(n, 'start')", n)
        return self.cell(n)

    def output(self, n):
        return self.show(n).locator(".jp-OutputArea")

    def type(self, n, code, replace=False):
        """Type lines at the end of a cell, or in place of what it holds."""
        self.show(n).locator(".cm-line").first.click()
        self.page.keyboard.press("Control+a" if replace else "Control+End")
        self.page.keyboard.insert_text(f"\n{code}")

    def run(self, n):
        prompt = self.show(n).locator(".jp-InputPrompt")
        cell = f"jupyterapp.shell.currentWidget.model.cells.get({n})"
        self.page.evaluate(f"{cell}.executionCount = null")  # the stored count may be the one that it gets
        prompt.click()
        self.page.keyboard.press("Control+Enter")
        self.page.wait_for_function(f"{cell}.executionCount", timeout=PATIENCE, polling=50)

    def run_all(self):
        self.page.get_by_role("menuitem", name="Run", exact=True).click()
        self.page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        busy = "[...jupyterapp.shell.currentWidget.model.cells].some(c => c.executionState == 'running')"
        self.page.wait_for_function(busy, polling=50)
        self.page.wait_for_function(f"!{busy}", timeout=PATIENCE, polling=500)
        outputs = [output for cell in self.saved() for output in cell.get("outputs", ())]
        assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]

    def saved(self):
        return self.page.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells")

    def visible_text(self):
        """All that one sees in scrolling from top to bottom."""
        return self.page.evaluate(SCROLL_AND_READ, len(self.cells))


@pytest.fixture(scope="module")
def page(browser, server):
    """JupyterLab is slow to load, so the tests open their notebooks in one window, one at a time."""
    _, url, token = server
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.goto(f"{url}lab?token={token}")
        page.wait_for_selector(".jp-Launcher", timeout=PATIENCE)
        yield page


@pytest.fixture
def open_notebook(page, server, request):
    folder = server[0]

    def open_notebook(notebook):
        name = re.sub(r"\W", "_", request.node.name)[-40:]
        shutil.copy(notebook.path, folder / f"{name}.ipynb")
        for file in OWN.values():
            shutil.copy(ROOT / "data" / file, folder / f"my_{file}")
        page.evaluate("path => void jupyterapp.commands.execute('docmanager:open', {path})", f"{name}.ipynb")
        ready = "jupyterapp.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        page.wait_for_function(ready, timeout=PATIENCE, polling=200)
        return Lab(page, notebook)

    yield open_notebook
    page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    page.evaluate("[...jupyterapp.shell.widgets('main')].filter(w => w.context).forEach(w => w.dispose())")
    expect(page.locator(".jp-Cell")).to_have_count(0)


@each_notebook
def test_a_student_opens_it_runs_it_all_and_tries_an_exercise(open_notebook, notebook):
    lab = open_notebook(notebook)
    expect(lab.cell(0).locator("h1")).to_be_in_viewport()
    expect(lab.cell(0).locator("p").first).to_be_in_viewport(ratio=1)

    lab.type(lab.tagged("parameters")[0], "trials = 20")
    lab.run_all()
    seen = lab.visible_text()
    assert "Agrees with the library" in seen and "Does not agree" not in seen
    assert "NBVAL" not in seen.upper() and "papermill_description" not in seen
    assert "Working:" not in seen and "Out of date" not in seen
    assert seen.count("No answer yet") == len(lab.tagged("solution"))
    too_wide = "editors => editors.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText)"
    assert not lab.page.locator(".jp-Cell .cm-scroller").evaluate_all(too_wide)

    for n in lab.tagged("solution"):
        explanation = lab.output(n).locator("details p").first
        expect(explanation).to_be_hidden()
        expect(lab.cell(n).locator(".cm-content")).to_be_hidden()
        lab.output(n).locator("summary").click()
        expect(explanation).to_be_visible()

        # The solution's own answer passes the starter cell's check, and a wrong one does not.
        check = lab.cells[n - 1].source[lab.cells[n - 1].source.rindex("tg.check(") :]
        lab.type(n - 1, f"{lab.cells[n].source}\n{check}\nanswer = np.asarray(answer) * 3 + 7\n{check}")
        lab.run(n - 1)
        expect(lab.output(n - 1)).to_have_text(re.compile("No answer yet.*That is right.*Not yet", re.S))

    # A changed setting withdraws the verdict and the footer, and leaves alone what does not depend on it.
    parameters = lab.tagged("parameters")[0]
    lab.type(parameters, "trials = 21")
    lab.run(parameters)
    for n in (lab.tagged("opening")[0], len(lab.cells) - 1):
        expect(lab.output(n)).to_have_text(re.compile(r"^\s*Out of date.*trials"))
    expect(lab.output(lab.holding("report.answer("))).to_contain_text("On synthetic data")
    lab.run(len(lab.cells) - 1)
    expect(lab.output(len(lab.cells) - 1)).to_contain_text("trials = 21")


@each_notebook
def test_with_ones_own_file_run_all_gives_only_its_analysis(open_notebook, notebook):
    lab = open_notebook(notebook)
    title = lab.cell(0).locator("h1").inner_text().removesuffix("¶")
    paper = notebook.name.partition("_")[0]
    file = f"my_{OWN[paper]}"
    lab.type(lab.tagged("parameters")[0], f'data = "{file}"\n{SETTINGS[paper]}')
    lab.run_all()
    cells = lab.saved()
    for n in lab.tagged("walkthrough"):
        expect(lab.cell(n)).to_be_hidden()
        assert all("Skipped" in "".join(o["data"]["text/plain"]) for o in cells[n].get("outputs", ()))
    seen = lab.visible_text()
    assert f"Data: {file}" in seen and f"data = {file}" in seen
    assert title not in seen and "Exercises" not in seen and "Synthetic data" not in seen


def test_a_new_file_never_gets_the_old_answer_and_slow_cells_say_so(open_notebook):
    lab = open_notebook(find_notebook("gabapentin"))
    parameters, answer, footer = (
        lab.tagged("parameters")[0],
        lab.holding("report.answer("),
        len(lab.cells) - 1,
    )
    for n in (parameters, lab.tagged("setup")[0], answer, footer):
        lab.run(n)
    expect(lab.output(answer)).to_contain_text("On synthetic data")

    lab.type(parameters, f'data = "my_pbcseq_periods.csv"\n{SETTINGS["gabapentin"]}')
    lab.run(parameters)
    for n in (answer, footer):
        expect(lab.output(n)).to_have_text(re.compile(r"^\s*Out of date[^.]*data[^.]*\. Choose[^.]*\.\s*$"))
        lab.run(n)  # without the cell that reads the data
    expect(lab.output(answer)).to_contain_text("penicillamine")
    expect(lab.output(answer)).not_to_contain_text("synthetic")
    expect(lab.output(footer)).to_contain_text("data = my_pbcseq_periods.csv")

    # This simulation stops at its second chunk, until it is interrupted.
    endless = (
        "import time, pandas\nfrom trialgaps.stats.simulation import simulate\n"
        "simulate(lambda rng, n: time.sleep(3600 if n < 250 else 0) or pandas.DataFrame(), 300, 1)"
    )
    lab.type(footer, endless)
    lab.page.keyboard.press("Control+Enter")
    expect(lab.output(footer)).to_contain_text("250 of 300 trials", timeout=PATIENCE)
    expect(lab.output(footer).locator("progress")).to_be_visible()
    lab.page.evaluate("jupyterapp.commands.execute('notebook:interrupt-kernel')")
    expect(lab.output(footer).locator("progress")).to_have_count(0, timeout=PATIENCE)


def test_a_result_is_out_of_date_only_if_it_rests_on_an_old_value(open_notebook):
    lab = open_notebook(find_notebook("gabapentin"))
    parameters, setup = lab.tagged("parameters")[0], lab.tagged("setup")[0]
    through_variable, through_function = lab.tagged("show-code")[0], len(lab.cells) - 1
    lab.type(setup, "kept = 100 + hours\ndef fresh(): return 200 + hours")
    lab.type(through_variable, "kept", replace=True)
    lab.type(through_function, "fresh()", replace=True)
    for n in (parameters, setup, through_variable, through_function):
        lab.run(n)
    expect(lab.output(through_variable)).not_to_contain_text("Out of date")
    lab.type(parameters, "hours = 12")
    lab.run(parameters)
    for n in (through_variable, through_function):
        expect(lab.output(n)).to_contain_text("an earlier value of hours")
        lab.run(n)
    expect(lab.output(through_variable)).to_have_text(re.compile("124.*Out of date", re.S))
    expect(lab.output(through_function)).to_have_text(re.compile(r"212\s*$"))
