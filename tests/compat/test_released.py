"""What was written against a release, or stored with it, still works. See tests/released/README.md.

These tests use the public interface alone, so that moving or renaming anything else cannot affect them.
"""

import ast
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from types import MethodType

import matplotlib
import nbformat
import numpy as np
import pandas as pd
import pytest

from conftest import ROOT
from trialgaps import InputError, analyse
from trialgaps.study import load_study

matplotlib.use("Agg")
RELEASED = ROOT / "tests/released"
RELEASES = ("0.1", "0.2")
INTERFACES = {r: json.loads((RELEASED / r / "interface.json").read_text(encoding="utf-8")) for r in RELEASES}
SIGNATURES = {**INTERFACES["0.1"]["signatures"], **INTERFACES["0.2"]["signatures"]}
FILES = {"report.html", "report.ipynb", "results.csv", "imputed.csv", "run.json"}
RUNS = {
    "cirrhosis_selection": {"data": "btheb", "draws": 200},
    "cytokine_lloq": {"data": "parallel"},
    "gabapentin_hot_deck": {"data": "itch"},
    "theophylline_ssi": {"data": "thesis"},
}
CROSSOVER = {"group": "treatment", "reference": "Placebo", "imputations": 10, "confidence": 0.9, "seed": 7}
COMMANDS = INTERFACES["0.2"]["commands"]  # which include those of 0.1
# The walkthroughs' simulations take minutes at full size, and no row of results.csv rests on them.
MOST = {"trials": 10, "draws": RUNS["cirrhosis_selection"]["draws"]}


def python(*arguments, cwd=None):
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def trialgaps(*arguments, cwd=None):
    return python("-m", "trialgaps", *arguments, cwd=cwd)


def frozen(release, name):
    return nbformat.read(RELEASED / release / f"notebooks/{name}.ipynb", 4)


def tagged(cell, tag):
    return tag in cell.metadata.get("tags", ())


def released_signature(name):
    return inspect.signature(eval(f"lambda {SIGNATURES[name][1:-1]}: None"))


def allowance(released, release):
    """How far each number of results.csv may move.

    The seed fixes every draw, so only rounding and an optimiser's stopping point may move a number. Another
    BLAS kernel moves them by under 1 part in 10^9, and a report prints three or four digits: allow 1 in 10^4.

    Hamiltonian Monte Carlo amplifies rounding until, on some processor, its chains may part from the
    release's. Its rows get four standard errors of the difference between two runs of 1,000 effective draws.

    Release 0.1's multiple imputation of dropouts drew its variances too small, which has been corrected. On
    BtheB that makes each imputation's noise up to 12% wider. The rows that rest on it may move by as much.
    """
    allowed, methods = 1e-4 * released.abs() + 1e-8, released.index.get_level_values("method")
    sampled = methods == "selection_bayes"
    for column, share in {"estimate": 0.2, "se": 0.15, "lower": 0.5, "upper": 0.5}.items():
        allowed.loc[sampled, column] = share * released.se[sampled]
    p = released.p_value[sampled]
    allowed.loc[sampled, "p_value"] = 4 * np.sqrt(2 * p * (2 - p) / 1000)
    if release != "0.1":
        return allowed

    imputed = released[methods.str.fullmatch("mi_.*|trend_imputed_mar")]
    size = imputed.se.fillna(imputed.estimate.abs())  # a tipping point has no SE
    moves = {"estimate": size, "se": size, "lower": 2 * size, "upper": 2 * size, "df": 2 * imputed.df}
    allowed.update(0.12 * pd.DataFrame(moves).assign(p_value=0.5))
    return allowed


def check_tables(results, imputed, folder, in_notebook=False):
    """Every row, column and number that the release wrote in `folder` is still there. More may be added."""
    release = folder.relative_to(RELEASED).parts[0]
    released, columns = pd.read_csv(folder / "results.csv"), list(pd.read_csv(folder / "imputed.csv"))
    if in_notebook:  # only the files carry the label of synthetic data
        released = released[released.term != "synthetic"]
        columns = [column for column in columns if column != "synthetic"]
    assert [column for column in imputed if column in columns] == columns
    assert imputed[".imp"].min() == 0 < imputed[".imp"].max()

    assert list(results)[: released.shape[1]] == list(released)
    released, results = (table.set_index(["outcome", "method", "term"]) for table in (released, results))
    assert results.index.is_unique
    assert list(released.index.difference(results.index)) == []
    results = results.loc[released.index, released.columns].astype(float)
    same = (results == released) | (results.isna() & released.isna())
    same |= (results - released).abs() <= allowance(released, release)
    both = pd.concat({"released": released.stack(), "now": results.stack()}, axis=1)
    assert same.all(axis=None), both[~same.stack()].to_string()


def check_folder(folder, released):
    assert {path.name for path in folder.iterdir()} >= FILES
    check_tables(pd.read_csv(folder / "results.csv"), pd.read_csv(folder / "imputed.csv"), released)
    now, then = (json.loads((path / "run.json").read_text(encoding="utf-8")) for path in (folder, released))
    assert {key: type(now.get(key)) for key in then} == {key: type(value) for key, value in then.items()}
    assert now["versions"].keys() >= then["versions"].keys()
    for key in ("format", "notebook", "edition", "synthetic", "seed"):
        assert now[key] == then[key]
    for key in {"parameters", "input", "join", "primary"} & then.keys():
        assert {name: now[key][name] for name in then[key]} == then[key]


def copy_of_study(release, tmp_path):
    """The released study, with every output dated 1970 so that a replaced one can be told."""
    study = shutil.copytree(RELEASED / release / "study", tmp_path / "study")
    for path in (study / "index.html", *(study / "study_12").iterdir()):
        os.utime(path, (0, 0))
    return study


def shortened(function, name):
    """The function, with at most MOST trials or draws."""
    signature = released_signature(name)

    def call(*args, **kwargs):
        bound = signature.bind(*args, **kwargs)
        for size in MOST.keys() & signature.parameters.keys():
            asked = bound.arguments.get(size, signature.parameters[size].default)
            bound.arguments[size] = min(asked, MOST[size])
        return function(*bound.args, **bound.kwargs)

    return call


def run_cells(release, name, given):
    """Run a frozen notebook with no kernel, so that its walkthrough runs even though `data` is set."""
    namespace = {}
    for position, cell in enumerate(frozen(release, name).cells):
        if cell.cell_type == "code":
            exec(compile(cell.source, f"{name}, cell {position}", "exec"), namespace)
        if tagged(cell, "parameters"):
            namespace |= given
    return namespace


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_notebook_of_0_1_runs_whole_and_gives_the_released_results(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in INTERFACES["0.1"]["signatures"]:
        module, function = path.split(":")
        simulates = function.endswith("_study") or function in ("rerun", "scenario", "fit_posterior")
        if simulates and MOST.keys() & released_signature(path).parameters.keys():
            short = shortened(pkgutil.resolve_name(path), path)
            monkeypatch.setattr(pkgutil.resolve_name(f"{module}:"), function, short)
    namespace = run_cells("0.1", name, RUNS[name])
    check_tables(namespace["results"], namespace["imputed"], RELEASED / "0.1/runs" / name, in_notebook=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_notebook_of_0_2_runs_whole_and_gives_the_released_results(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found = run_cells("0.2", name, RUNS[name] | {"trials": MOST["trials"]})["report"].found
    check_tables(found.results, found.imputed, RELEASED / "0.2/runs" / name, in_notebook=True)
    verdicts = re.findall(r"(Agrees|Does not agree) with the library\.", capsys.readouterr().out)
    assert set(verdicts) == {"Agrees"}  # on each of the walkthrough's calculations by hand


@pytest.mark.kernel
def test_a_released_notebook_runs_through_plain_papermill_on_a_users_file(tmp_path):
    notebook = frozen("0.1", "cytokine_lloq")
    notebook.cells = [cell for cell in notebook.cells if not tagged(cell, "walkthrough")]
    save = "results.to_csv('results.csv', index=False)\nimputed.to_csv('imputed.csv', index=False)"
    notebook.cells.append(nbformat.v4.new_code_cell(save))
    nbformat.write(notebook, tmp_path / "copy.ipynb")
    shutil.copy(RELEASED / "0.1/crossover_synthetic.csv", tmp_path / "mine.csv")
    given = [word for pair in CROSSOVER.items() for word in ("-p", *pair)]
    python("-m", "papermill", "copy.ipynb", "out.ipynb", "-p", "data", "mine.csv", *given, cwd=tmp_path)
    results, imputed = (pd.read_csv(tmp_path / f"{table}.csv") for table in ("results", "imputed"))
    check_tables(results, imputed, RELEASED / "0.1/runs/crossover", in_notebook=True)


@pytest.mark.kernel
@pytest.mark.parametrize("name", RUNS)
def test_a_run_replaces_a_released_folder_and_gives_the_released_results(name, tmp_path):
    out = copy_of_study("0.1", tmp_path) / "study_12"
    given = [f"-p{key}={value}" for key, value in RUNS[name].items() if key != "data"]
    prefix = name.split("_")[0]
    trialgaps("run", prefix, "--data", RUNS[name]["data"], *given, "--out", out, "--edition", "report")
    assert all((out / file).stat().st_mtime > 0 for file in FILES)
    for release in RELEASES:
        check_folder(out, RELEASED / release / "runs" / name)


@pytest.mark.kernel
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_manifest_builds_over_its_released_folder_and_index(release, tmp_path):
    study = copy_of_study(release, tmp_path)
    trialgaps("build", "study/reports.toml", "--jobs", "1", cwd=tmp_path)
    assert all(path.stat().st_mtime > 0 for path in (study / "index.html", *(study / "study_12").iterdir()))
    assert 'href="study_12/report.html"' in (study / "index.html").read_text(encoding="utf-8")
    check_folder(study / "study_12", RELEASED / release / "study/study_12")


def test_every_released_import_works_as_a_programs_first():
    statements, modules = [], INTERFACES["0.1"]["names"]
    for module, names in modules.items():
        statements.append(f"from {module} import {', '.join(names)}")
        # A package's modules become its attributes only once they have been imported themselves.
        attributes = [f"{module}.{name}" for name in names if f"{module}.{name}" not in modules]
        statements.append("; ".join([f"import {module}", *attributes]))
    program = """
import sys
for statement in sys.argv[1:]:
    finders = sys.meta_path.copy()
    exec(statement, {})
    print(statement)
    for name in [name for name in sys.modules if name.split(".")[0] == "trialgaps"]:
        del sys.modules[name]
    sys.meta_path[:] = [f for f in sys.meta_path if f in finders or "trialgaps" not in f.__module__]
"""
    assert python("-c", program, *statements).splitlines() == statements


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_callable_takes_its_released_arguments(name):
    then, now = list(released_signature(name).parameters.values()), pkgutil.resolve_name(name)
    if then and then[0].name == "self":  # a method is called on an instance, whatever it calls that
        then, now = then[1:], MethodType(now, object())
    now = inspect.signature(now)
    positional = [p.name for p in then if p.kind == p.POSITIONAL_OR_KEYWORD]
    named = {p.name: p.name for p in then if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    by_position = now.bind(*positional, **{key: key for key in named if key not in positional})
    assert by_position.arguments == now.bind(**named).arguments

    shortest = now.bind(**{p.name: p.name for p in then if p.name in named and p.default is p.empty})
    shortest.apply_defaults()
    defaults = {p.name: p.default for p in then if p.default not in (p.empty, ...)}
    assert {key: shortest.arguments[key] for key in defaults} == defaults

    open_ended = {p.kind for p in then if p.name not in named}  # *args and **kwargs
    assert open_ended <= {p.kind for p in now.parameters.values()}


@pytest.mark.parametrize(("part", "columns"), INTERFACES["0.2"]["columns"].items())
def test_a_results_tables_keep_their_columns(part, columns):
    assert list(getattr(analyse("gabapentin"), part))[: len(columns)] == columns


def test_bad_input_still_raises_an_input_error_which_is_a_value_error():
    with pytest.raises(InputError) as caught:
        load_study("theophylline", confidence=95)
    assert isinstance(caught.value, ValueError)


def parameters(notebook):
    """Each parameter's kinds, and its default as written."""
    source = next(cell.source for cell in notebook.cells if tagged(cell, "parameters"))
    return {
        node.target.id: (set(ast.unparse(node.annotation).split(" | ")), ast.unparse(node.value))
        for node in ast.parse(source).body
    }


@pytest.mark.parametrize("name", RUNS)
def test_released_parameters_keep_their_names_defaults_and_kinds(name, tmp_path):
    trialgaps("copy", tmp_path)
    now, listed = parameters(nbformat.read(tmp_path / f"{name}.ipynb", 4)), trialgaps("params", name)
    released = [pair for release in RELEASES for pair in parameters(frozen(release, name)).items()]
    for parameter, (kinds, default) in released:
        assert now[parameter][0] >= kinds, parameter
        # With no `draws`, chains run until they converge. The released results are compared elsewhere.
        assert now[parameter][1] == ("None" if parameter == "draws" else default), parameter
        assert re.search(rf"\b{parameter}\b", listed)


@pytest.mark.parametrize(
    ("name", "parameter", "choices"),
    [
        ("cirrhosis", "data", ["meld", "pbcseq", "btheb", "planned"]),
        ("cirrhosis", "covariance", ["us", "adh", "toeph", "ar1h", "csh", "ad", "toep", "ar1", "cs"]),
        ("cirrhosis", "inference", ["satterthwaite", "kenward_roger", "sandwich"]),
        ("cirrhosis", "dropout_intercepts", ["visit", "common", "arm", "arm_visit"]),
        ("cirrhosis", "strategy", ["mar", "j2r", "cr", "cir"]),
        ("cytokine", "data", ["markers", "parallel", "longitudinal", "copper", "opt"]),
        ("cytokine", "replicates", ["refuse", "mean"]),
        ("cytokine", "at_limit", ["measured", "censored"]),
        ("cytokine", "transform", ["log", "none"]),
        ("gabapentin", "data", ["itch", "pbcseq_periods"]),
        ("gabapentin", "outliers", [True, False, 2.5, "none", None]),
        ("gabapentin", "max_time", [12, 12.5, None]),
        ("theophylline", "data", ["thesis", "theoph", "crossover"]),
        ("theophylline", "auc_method", ["linear", "linear_up_log_down"]),
        ("theophylline", "case", [0, 1, 2, 3, None]),
    ],
)
def test_released_choices_are_still_accepted(name, parameter, choices):
    for choice in choices:
        assert load_study(name, **{parameter: choice}).table.notes


@pytest.mark.parametrize("command", COMMANDS)
def test_released_commands_keep_their_flags(command):
    assert set(re.findall(r"(?<![\w-])--?\w+", trialgaps(command, "--help"))) >= {"-h", *COMMANDS[command]}


def test_the_version_the_editions_and_the_list_remain():
    assert re.fullmatch(r"trialgaps \d\S+\n", trialgaps("--version"))
    assert {"report", "walkthrough"} <= set(re.findall(r"\w+", trialgaps("run", "--help")))
    assert set(RUNS) <= set(trialgaps("list").split())
