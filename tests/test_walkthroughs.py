"""What every walkthrough owes a student, and the pieces that it is built from."""

import ast
import builtins
import re
import symtable
import tomllib
from dataclasses import is_dataclass

import nbformat
import pandas as pd
import papermill
import pytest
from bs4 import BeautifulSoup

import trialgaps as tg
from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS, find_notebook
from trialgaps.publish.render import WALKTHROUGH_MARK, render_report
from trialgaps.settings import SIMULATION_RULES, declared

each_notebook = pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)


def cells(notebook, kind="code"):
    return [cell for cell in nbformat.read(notebook.path, 4).cells if cell.cell_type == kind]


def tags(cell):
    return set(cell.metadata.get("tags", ()))


def names(source):
    """The names that code needs from elsewhere, and those that it gives."""
    nodes = list(ast.walk(ast.parse(source)))
    given = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    given |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    given |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    given |= {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
    return {node.id for node in nodes if isinstance(node, ast.Name)} - given - set(dir(builtins)), given


@each_notebook
def test_the_method_is_built_in_short_cells_and_agrees_with_the_library(notebook):
    code = cells(notebook)
    by_hand = [c.source for c in code if "show-code" in tags(c) and "tg.check(" not in c.source]
    lines = [
        [line for line in source.splitlines() if line.strip()[:1] not in ("", "#")] for source in by_hand
    ]
    assert sum(map(len, lines)) >= 50 and max(map(len, lines)) <= 20
    comparisons = [cell for cell in code if "tg.compare(" in cell.source]
    assert len(comparisons) >= 3
    for cell in comparisons:
        said = " ".join(output.get("data", {}).get("text/plain", "") for output in cell.outputs)
        assert "Agrees with" in said and "Does not agree" not in said
        # A sampler's digits depend on the processor. test_lab.py sees that its cell still agrees.
        assert "nbval-check-output" in tags(cell) or "monte_carlo_error" in cell.source


@each_notebook
def test_it_imports_only_the_front_door_and_fits_the_screen(notebook):
    source = "\n".join(cell.source for cell in cells(notebook))
    assert re.findall(r"^\s*(?:from|import) trialgaps.*", source, re.M) == ["import trialgaps as tg"]
    assert max(map(len, source.splitlines())) <= 88
    assert not re.search("nbval|papermill_", source, re.I)
    assert set(list(declared(notebook))[-12:]) >= {"decimal", "encoding", "sheet"}


@each_notebook
def test_each_cell_of_the_report_stands_alone_so_that_none_can_be_stale(notebook):
    for cell in cells(notebook):
        if "walkthrough" not in tags(cell):
            assert names(cell.source)[0] <= {"tg", "report", *declared(notebook)}, cell.source


def assigned(source):
    """The names that code leaves behind in the notebook."""
    top = symtable.symtable(source, "cell", "exec")
    return {name.get_name() for name in top.get_symbols() if name.is_assigned()}


@each_notebook
def test_a_cell_run_again_after_run_all_sees_the_same_variables(notebook):
    code = cells(notebook)
    own = [assigned(cell.source) for cell in code]
    overwritten = {
        name
        for n, cell in enumerate(code)
        for name in names(cell.source)[0] & set().union(*own[:n]) & set().union(*own[n + 1 :])
    }
    assert overwritten <= {"rng"}  # any generator serves


@each_notebook
def test_the_walkthrough_can_be_hidden_and_never_uses_the_users_data(notebook):
    for cell in cells(notebook, "markdown"):
        assert cell.source.endswith(WALKTHROUGH_MARK) == ("walkthrough" in tags(cell))
    assert not re.search(r"report\.(found|details|study)", "\n".join(notebook.cells("walkthrough")))


@each_notebook
def test_each_exercise_needs_only_the_imports(notebook):
    code = cells(notebook)
    imports = re.findall(r"^(?:import|from) .*", "\n".join(cell.source for cell in code), re.M)
    known = names("\n".join(imports))[1] | {"lesson", *declared(notebook)}
    pairs = [(code[n - 1], cell) for n, cell in enumerate(code) if "solution" in tags(cell)]
    assert len(pairs) >= 3
    for starter, solution in pairs:
        assert "tg.check(" in starter.source and "tg.explain(" in solution.source
        assert names(f"{starter.source}\n{solution.source}")[0] <= known, starter.source
        assert solution.metadata.jupyter.source_hidden


@each_notebook
def test_every_simulation_setting_is_used_and_the_collection_varies_one(notebook):
    settings = declared(notebook).keys() & SIMULATION_RULES.keys()
    used = set().union(*(names(c.source)[0] for c in cells(notebook) if "walkthrough" in tags(c)))
    assert {"trials", "subjects"} < settings <= used
    entries = tomllib.loads((ROOT / "reports/reports.toml").read_text("utf-8"))["report"]
    given = {name for e in entries if e["notebook"] == notebook.name for name in e.get("parameters", ())}
    assert given & (settings - {"trials"})


@each_notebook
def test_no_stored_value_runs_to_a_screenful(notebook):
    for cell in cells(notebook):
        for output in cell.outputs:
            if output.output_type == "execute_result":
                assert output.data["text/plain"].count("\n") < 25, cell.source


@each_notebook
def test_what_a_student_can_reach_displays_briefly(notebook):
    report = tg.Report(notebook.name, {}, live=True)
    study = report.study
    for thing in (report, report.details, study, *(v for v in vars(study).values() if is_dataclass(v))):
        assert len(repr(thing).splitlines()) < 25 and len(repr(thing)) < 1500 and " at 0x" not in repr(thing)


@pytest.mark.kernel
def test_plain_papermill_on_ones_own_file_skips_the_walkthrough(tmp_path):
    notebook = find_notebook("theophylline")
    run = papermill.execute_notebook(
        notebook.path, None, {"data": str(ROOT / "data/theoph.csv")}, progress_bar=False, cwd=tmp_path
    )
    code = [cell for cell in run.cells if cell.cell_type == "code"]
    said = {id(cell): " ".join(output.data["text/plain"] for output in cell.outputs) for cell in code}
    assert all(said[id(cell)].startswith("Skipped") for cell in code if "walkthrough" in tags(cell))
    page = " ".join(said.values())
    assert "Data: theoph.csv" in page and notebook.cells("walkthrough")[0].splitlines()[0][2:] not in page


def test_a_live_report_follows_a_parameter_a_file_and_a_frame(tmp_path):
    frame, path = pd.read_csv(ROOT / "data/btheb.csv"), tmp_path / "mine.csv"
    namespace = {}
    report, fixed = tg.Report("cirrhosis", namespace, live=True), tg.Report("cirrhosis", namespace)
    first = report.found
    namespace["trials"] = 50
    assert report.found is first and report.walkthrough

    namespace |= {"data": path, "outcome": "bdi"}
    for last in (100, 60):
        frame[frame.subject <= last].to_csv(path, index=False)
        assert len(report.study.trial.subjects) == last and not report.walkthrough
    namespace["data"] = frame
    before = report.found.primary.estimate.iloc[0]
    frame[["bdi", "baseline"]] *= 2
    assert report.found.primary.estimate.iloc[0] == pytest.approx(2 * before, rel=1e-4)
    assert "Conventional" in fixed.found.comparison

    namespace["subject"] = [1.5, None]  # a student's own variable
    with pytest.raises(tg.InputError, match="new value of subject"):
        _ = report.found


def test_a_simulation_setting_is_refused_where_it_would_do_nothing(tmp_path):
    with pytest.raises(tg.InputError, match="Only the walkthrough's simulations use subjects"):
        tg.analyse("cytokine", "copper", subjects=50).save(tmp_path / "out")
    with pytest.raises(tg.InputError, match="trials must be 10 or more"):
        tg.analyse("cytokine", trials=0)


def test_the_page_opens_with_the_verdict_and_folds_the_appendix():
    def code(text, *own):
        output = nbformat.v4.new_output("stream", text=text)
        return nbformat.v4.new_code_cell("pass", outputs=[output], metadata={"tags": list(own)})

    def prose(text, *own):
        return nbformat.v4.new_markdown_cell(text, metadata={"tags": list(own)})

    parts = [code("Title", "setup"), prose("## Story"), code("Verdict", "opening")]
    parts += [prose("## Appendix\n\nLead", "appendix"), code("Fits", "appendix"), prose("## References")]
    page = BeautifulSoup(render_report(nbformat.v4.new_notebook(cells=parts), "A title"), "html.parser").main
    assert page.text.split()[:3] == ["Title", "Verdict", "Contents"] and page.text.count("Verdict") == 1
    folded = page.select_one("details.appendix:not([open])")
    assert "Lead" in folded.text and "Fits" in folded.text and not folded.select("h2")
