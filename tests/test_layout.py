"""Imports go one way, as docs/developing.md says."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module

import pytest

import trialgaps
from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS, PAPERS
from trialgaps.compat.moved import MOVED
from trialgaps.publish.kernel import warm_up

PACKAGE = ROOT / "lib/trialgaps"
SHARED = {"stats", "page", "files", "read", "publish"}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}
# Within a paper, a part imports only from itself and from those with a lower number.
LEVELS = {"lesson": 4, "report": 3, "analysis": 2, "model": 1, "read": 1}


def imports(module):
    """Each module of ours that this one imports, even inside a function, with the name taken from it."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("trialgaps") for alias in node.names), module
        if isinstance(node, ast.ImportFrom):
            assert not node.level, module
            package, _, source = node.module.partition(".")
            for alias in node.names if package == "trialgaps" else ():
                whole = f"{source}.{alias.name}".lstrip(".")
                yield (whole, None) if whole in MODULES else (source, alias.name)


def folder(module):
    """The folder that a module is in, or "" for the root."""
    first = module.partition(".")[0]
    return first if first and (PACKAGE / first).is_dir() else ""


def is_papers_own_file(module):
    """A paper's __init__.py loads its parts on demand, and so stands outside their order."""
    return module in PAPERS


EDGES = {(module, source) for module in MODULES for source, _ in imports(module) if source}


def test_each_folder_is_a_paper_or_shared_or_compat():
    assert {folder(module) for module in MODULES} == {"", "compat", *SHARED, *PAPERS}


def test_every_import_names_a_module_of_today():
    assert {source for _, source in EDGES} <= MODULES.keys()


def test_there_is_no_circle_among_modules():
    graph = {
        m: {source for user, source in EDGES if user == m and not is_papers_own_file(m)} for m in MODULES
    }
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_a_paper_is_imported_only_by_itself_and_by_compat():
    assert not {(m, s) for m, s in EDGES if folder(s) in PAPERS and folder(m) not in (folder(s), "compat")}


def test_only_the_root_imports_compat():
    assert {folder(m) for m, s in EDGES if folder(s) == "compat"} - {"compat"} == {""}


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("stats", ()),
        ("files", ()),
        ("publish", ()),
        ("read", ("files",)),
        ("page", ("stats", "files", "read")),
    ],
)
def test_a_shared_folder_imports_only_those_below_it(name, allowed):
    assert {folder(s) for m, s in EDGES if folder(m) == name} <= {"", name, *allowed}


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_runs_from_lesson_to_report_to_analysis_to_model_or_read(paper):
    def part(module):
        return module.split(".")[1] if "." in module else ""

    assert LEVELS.keys() <= {part(module) for module in MODULES if folder(module) == paper}
    inside = [(m, s) for m, s in EDGES if folder(m) == folder(s) == paper and not is_papers_own_file(m)]
    between = [(m, s) for m, s in inside if part(m) != part(s) and part(s) in LEVELS]
    assert between and not [(m, s) for m, s in between if LEVELS.get(part(m), 0) <= LEVELS[part(s)]]


def test_a_report_calls_no_estimator():
    taken = {pair for module in MODULES if ".report" in module for pair in imports(module)}
    fitting = [(source, name) for source, name in taken if re.match(r"stats\.|\w+\.model\.", source)]
    functions = {
        name
        for source, name in fitting
        if inspect.isfunction(getattr(import_module(f"trialgaps.{source}"), name))
    }
    assert fitting and functions <= {"subset_rows"}  # which only picks the rows to draw


def test_no_class_is_more_than_three_of_our_own_deep():
    """A longer chain hides where a name lives. compat may add one, to keep a released class's name."""
    depths = {
        f"{module}.{name}": sum(base.__module__.startswith("trialgaps.") for base in cls.__mro__)
        for module in MODULES
        if folder(module) != "compat" and any(isinstance(node, ast.ClassDef) for node in TREES[module].body)
        for name, cls in inspect.getmembers(import_module(f"trialgaps.{module}"), inspect.isclass)
        if cls.__module__ == f"trialgaps.{module}"
    }
    assert depths[f"{PAPERS[0]}.report.details.{PAPERS[0].capitalize()}Details"] == 3
    assert [name for name, depth in depths.items() if depth > 3] == []


def test_shared_code_never_asks_which_paper_it_serves():
    names = {*PAPERS, *(notebook.name for notebook in NOTEBOOKS)}
    naming = {
        module
        for module, tree in TREES.items()
        if folder(module) in ("", *SHARED)
        and any(isinstance(node, ast.Constant) and node.value in names for node in ast.walk(tree))
    }
    assert naming == {"catalogue"}


def test_only_three_lists_load_modules_by_name_and_none_is_stale():
    by_name = {
        module
        for module, tree in TREES.items()
        if any(isinstance(node, ast.Name) and node.id == "import_module" for node in ast.walk(tree))
    }
    assert by_name == {"__init__", "catalogue", "compat.moved"}
    assert all(callable(getattr(trialgaps, name)) for name in trialgaps.__all__)
    assert {new for homes in MOVED.values() for new in homes} <= MODULES.keys()
    assert not MOVED.keys() & MODULES.keys()


def test_a_kernel_warms_up_without_a_fault_and_leaves_no_name_behind():
    """A kernel would pass over an error in these lines in silence."""
    code = f"import sys; own = {{}}; exec({warm_up(NOTEBOOKS[0].name)!r}, own); print(*own, *sys.modules)"
    names = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert names.split()[:2] == ["__builtins__", "sys"]
    assert {"trialgaps.report", f"trialgaps.{PAPERS[0]}.report.details"} <= set(names.split())
    assert "joblib" not in names.split()  # only a walkthrough's simulations need it


def test_the_registry_loads_no_numerical_library():
    code = "import sys, trialgaps.catalogue; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "trialgaps.cirrhosis" in loaded.split() and not {"numpy", "pandas"} & set(loaded.split())


def test_nothing_uses_the_private_members_of_a_result_but_itself():
    private = {name for name in vars(trialgaps.Result) if re.match("_[a-z]", name)} | {"_inputs", "_study"}
    assert not [
        (module, node.attr)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in private and ast.unparse(node.value) != "self"
    ]


def branches(function):
    """Cyclomatic complexity as radon counts it. Unlike ruff's count, it includes the ways within a line."""
    ways = 1
    for node in ast.walk(function):
        ways += isinstance(node, ast.If | ast.IfExp | ast.For | ast.While | ast.ExceptHandler | ast.Assert)
        ways += len(node.values) - 1 if isinstance(node, ast.BoolOp) else 0
        ways += 1 + len(node.ifs) if isinstance(node, ast.comprehension) else 0
    return ways


def test_no_function_branches_over_twenty_ways():
    functions = [(m, node) for m in TREES for node in ast.walk(TREES[m]) if isinstance(node, ast.FunctionDef)]
    assert not {f"{m}.{node.name}": branches(node) for m, node in functions if branches(node) > 20}
