"""The manual's lists say what the code does."""

import ast
import re

import nbformat
import pytest

import parameter_tables
import trialgaps
from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS


def test_the_manual_lists_the_public_names():
    table = (ROOT / "docs/developing.md").read_text("utf-8").partition("Names in `trialgaps` |")[2]
    assert sorted(re.findall(r"`(\w+)`", table.partition("\n\n")[0])) == sorted(trialgaps.__all__)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda notebook: notebook.name)
def test_a_lessons_public_names_are_those_that_its_notebook_uses_or_was_released_with(notebook):
    paths = [notebook.path, *ROOT.glob(f"tests/released/*/notebooks/{notebook.path.name}")]
    cells = [c.source for path in paths for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
    nodes = [node for node in ast.walk(ast.parse("\n".join(cells))) if isinstance(node, ast.Attribute)]
    used = {node.attr for node in nodes if ast.unparse(node.value) == "lesson"}
    assert used == set(trialgaps.lesson(notebook.name).__all__)


def test_the_parameter_tables_are_those_of_todays_notebooks():
    assert parameter_tables.PAGE.read_text("utf-8") == parameter_tables.page(), "Run `make parameters`."


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [
        page.parent / link for page in pages for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and not [link for link in links if not link.exists()]
