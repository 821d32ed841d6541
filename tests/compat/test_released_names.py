"""Release 0.2's names still exist, and take the arguments that they took. Nothing here fits or simulates.

A run of a notebook reaches only the branches that its data lead to. These tests read every branch.
"""

import ast
import inspect
import json
import typing
from dataclasses import dataclass
from functools import cached_property
from types import NoneType, UnionType

import nbformat
import pytest

import trialgaps
from conftest import ROOT

RELEASED = ROOT / "tests/released/0.2"
INTERFACE = json.loads((RELEASED / "interface.json").read_text(encoding="utf-8"))


@dataclass
class Some:
    """Stands for an instance that it would take a fit to make."""

    cls: type


def ours(thing):
    home = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None)
    return str(home).split(".")[0] == "trialgaps"


def instance(annotation):
    if typing.get_origin(annotation) in (UnionType, typing.Union):
        annotation = next(kind for kind in typing.get_args(annotation) if kind is not NoneType)
    cls = typing.get_origin(annotation) or annotation
    return Some(cls) if inspect.isclass(cls) and ours(cls) else None


def returned(function):
    if inspect.isclass(function):
        return instance(function)
    annotation = inspect.signature(function).return_annotation
    if isinstance(annotation, str):
        annotation = typing.get_type_hints(function)["return"]
    return instance(annotation)


def member(owner, name):
    """An attribute, without computing it: a property is known by its annotation."""
    if isinstance(owner, trialgaps.Report) or name == "details":  # these only read the data
        return getattr(owner, name)
    cls = owner.cls if isinstance(owner, Some) else type(owner)
    found = inspect.getattr_static(cls, name, None)
    if isinstance(found, property | cached_property):
        return returned(found.fget if isinstance(found, property) else found.func)
    if not isinstance(owner, Some):
        return getattr(owner, name)
    if name in (fields := typing.get_type_hints(cls)):
        return instance(fields[name])
    if found is None and name in getattr(getattr(cls.__init__, "__code__", None), "co_names", ()):
        return None  # set by __init__
    return found.__get__(owner, cls) if hasattr(found, "__get__") else getattr(cls, name)


class Uses(ast.NodeVisitor):
    """Follows a notebook's code through the library's objects.

    Each visit gives a path, such as `report.details.trial`, and what is there; or None for anything else.
    """

    def __init__(self, notebook):
        self.notebook, self.paths, self.faults = notebook, set(), set()
        self.variables = {"tg": ("tg", trialgaps)}
        for cell in nbformat.read(RELEASED / f"notebooks/{notebook}.ipynb", 4).cells:
            if cell.cell_type == "code":
                self.visit(ast.parse(cell.source))

    def visit_Name(self, node):
        if isinstance(node.ctx, ast.Store):
            self.variables.pop(node.id, None)
        return self.variables.get(node.id)

    def visit_Assign(self, node):
        pairs = [(node.targets[0], node.value)]
        if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
            pairs = zip(node.targets[0].elts, node.value.elts, strict=True)
        for target, value in [(target, self.visit(value)) for target, value in pairs]:
            self.visit(target)
            if isinstance(target, ast.Name):
                self.variables[target.id] = value

    def visit_FunctionDef(self, node):
        outside = self.variables.copy()
        for argument in node.args.args:
            self.variables[argument.arg] = self.annotated(argument.annotation)
        for statement in node.body:
            self.visit(statement)
        self.variables = outside | {node.name: self.visit_annotation(node.returns)}

    def visit_annotation(self, node):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            node = ast.parse(node.value, mode="eval").body
        return node and self.visit(node)

    def annotated(self, node):
        found = self.visit_annotation(node)
        return found and (f"{found[0]}()", instance(found[1]))

    def visit_Attribute(self, node):
        path, owner = self.visit(node.value) or ("", None)
        if not (isinstance(owner, Some) or ours(owner)):
            return None
        path = f"{path}.{node.attr}"
        try:
            found = member(owner, node.attr)
        except AttributeError:
            self.faults.add(f"{path} is gone")
            return None
        self.paths.add(f"{path}()" if callable(found) else path)
        return path, found

    def visit_Call(self, node):
        for argument in (*node.args, *node.keywords):
            self.visit(argument)
        path, function = self.visit(node.func) or ("", None)
        if not path:
            return None
        if path == "tg.Report":
            return "report", trialgaps.Report(self.notebook, {})
        if path == "tg.lesson":
            return "lesson", trialgaps.lesson(node.args[0].value)
        if not callable(function):
            self.faults.add(f"{path} is no longer a function")
            return None
        signature, plain = inspect.signature(function), [a for a in node.args if type(a) is not ast.Starred]
        bind = signature.bind if plain == node.args else signature.bind_partial
        try:
            if isinstance(node.func, ast.Attribute):  # and not one of the notebook's own functions
                bind(*plain, **{keyword.arg: keyword for keyword in node.keywords})
        except TypeError as error:
            self.faults.add(f"{ast.unparse(node)}: {error}")
        return f"{path}()", returned(function)


@pytest.mark.parametrize("notebook", INTERFACE["used"])
def test_every_name_that_a_released_notebook_uses_remains_and_takes_its_arguments(notebook):
    uses = Uses(notebook)
    assert sorted(uses.faults) == []
    lost = sorted(set(INTERFACE["used"][notebook]) - uses.paths)
    assert lost == [], (
        "Each has become a function, or what leads to it is no longer annotated with its class."
    )


@pytest.mark.parametrize("owner", INTERFACE["members"])
def test_the_public_names_remain(owner):
    if owner == "trialgaps":
        now = [name for name in trialgaps.__all__ if hasattr(trialgaps, name)]
    else:
        report = trialgaps.Report("gabapentin", {})
        now = dir({"Report": report, "Result": report.found}[owner])
    assert sorted(set(INTERFACE["members"][owner]) - set(now)) == []
