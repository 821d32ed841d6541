"""A notebook's parameters: read from its parameters cell, converted from text, and checked."""

import ast
import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from trialgaps.catalogue import DATASETS
from trialgaps.compat import NEWER
from trialgaps.errors import InputError, listing, suggestion
from trialgaps.notebook import Notebook, Rule, one_of

TABLES = ("data", "join")  # each a path, or in Python a data frame
COMMON_RULES: dict[str, Rule] = {
    "seed": (lambda v: v >= 0, "0 or more"),
    "confidence": (lambda v: 0.5 <= v < 1, "at least 0.5 and below 1, such as 0.95"),
    "where": (lambda v: all("=" in item[1:] for item in v), "a list of COLUMN=value filters"),
    "decimal": one_of("", "point", "comma"),
    "imputations": (lambda v: v is None or 2 <= v <= 1000, "from 2 to 1000"),
}
_SHARE: Rule = (lambda v: v is None or 0 <= v < 1, "at least 0 and below 1, such as 0.3")
_SD: Rule = (lambda v: v is None or v >= 0, "0 or more")
# The settings of the walkthroughs' simulations. Each notebook has some of them.
SIMULATION_RULES: dict[str, Rule] = {
    "trials": (lambda v: v is None or v >= 10, "10 or more"),
    "subjects": (lambda v: v is None or v >= 2, "2 or more"),
    "hours": (lambda v: v is None or v >= 4, "4 or more"),
    "effect": (lambda v: True, "a number"),
    "correlation": (lambda v: v is None or -1 < v < 1, "between -1 and 1"),
    "share_missing": _SHARE,
    "share_censored": _SHARE,
    "noise_sd": _SD,
    "subject_sd": _SD,
}
KINDS = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "str": "text",
    "list[str]": "a list of text",
    "None": "empty",
}


@dataclass(frozen=True)
class Parameter:
    name: str
    kinds: tuple[str, ...]  # the alternatives of its annotation, each a key of KINDS
    default: Any
    meaning: str

    def convert(self, text: str) -> Any:
        """Command-line text as the first declared kind that it fits."""
        if "list[str]" in self.kinds:
            comma = ",(?=[^,=]*=|[ ,]*$)" if self.name == "where" else ","  # a filter's value may hold one
            return [item.strip() for item in re.split(comma, text) if item.strip()]
        if not text.strip() and "None" in self.kinds:
            return None
        if "bool" in self.kinds and text.lower() in ("true", "false", "yes", "no", "on", "off"):
            return text.lower() in ("true", "yes", "on")
        for kind in (int, float):
            if kind.__name__ in self.kinds:
                with suppress(ValueError):
                    return kind(text)
        return text

    def _plain(self, value: Any) -> Any:
        """What Python users and papermill pass, in a declared kind: the label 0 arrives as a number."""
        if hasattr(value, "tolist"):  # from NumPy or pandas
            value = value.tolist()
        if isinstance(value, os.PathLike):
            path = os.fsdecode(value)
            return f"./{path}" if path in DATASETS else path  # a path is never a bundled name
        takes_list, takes_text = "list[str]" in self.kinds, "str" in self.kinds
        if isinstance(value, Mapping) and self.name in ("where", "lloq", "uloq"):
            value = [f"{key}={_text(one)}" for key, own in value.items() for one in _several(own)]
        if isinstance(value, list | tuple | set | range) and (
            takes_list or (takes_text and self.name not in TABLES)
        ):
            items = [_text(item) if isinstance(item, int | float) else item for item in value]
            return (
                items if takes_list or not all(isinstance(item, str) for item in items) else ",".join(items)
            )
        if isinstance(value, int | float) and (takes_list or self.kinds == ("str",)):
            return _text(value)
        return value

    def check(self, value: Any) -> Any:
        """The value if it has a declared kind. One text stands for a list, and "" and None for each other."""
        if self.name in TABLES and hasattr(value, "columns") and hasattr(value, "iloc"):  # a data frame
            return value
        value = self._plain(value)
        if value is None or (isinstance(value, str) and (not value or "list[str]" in self.kinds)):
            value = self.convert(value or "")
        fits = {
            "int": type(value) is int,
            "float": type(value) in (int, float) and math.isfinite(value),
            "bool": isinstance(value, bool),
            "str": isinstance(value, str),
            "list[str]": isinstance(value, list) and all(isinstance(item, str) for item in value),
            "None": value is None,
        }
        if not any(fits[kind] for kind in self.kinds):
            raise InputError(
                f"{self.name} must be {' or '.join(KINDS[k] for k in self.kinds)}, not {value!r}."
            )
        return value


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _several(value: Any) -> Iterable[object]:
    return value if isinstance(value, list | tuple | set) else [value]


def declared(notebook: Notebook) -> dict[str, Parameter]:
    return _declared(notebook.path, notebook.path.stat().st_mtime_ns)


@lru_cache
def _declared(path: Path, _changed: int) -> dict[str, Parameter]:
    """Parse the parameters cell, where each line is `name: kind = literal` under a comment on its meaning."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    source = next("".join(c["source"]) for c in cells if "parameters" in c["metadata"].get("tags", ()))
    lines, parameters, done = source.splitlines(), {}, 0
    try:
        for node in ast.parse(source).body:
            above = "\n".join(lines[done : node.lineno]).split("\n\n")[-1]  # a heading ends in a blank line
            comments = [line[1:].strip() for line in above.splitlines() if line.startswith("#")]
            done = node.end_lineno or node.lineno
            if isinstance(node, ast.AnnAssign) and node.value:
                name, kinds = ast.unparse(node.target), tuple(ast.unparse(node.annotation).split(" | "))
                if set(kinds) <= set(KINDS):
                    parameters[name] = Parameter(
                        name, kinds, ast.literal_eval(node.value), " ".join(comments)
                    )
                    continue
            raise ValueError(f"line {node.lineno} is {lines[node.lineno - 1]!r}")
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"Each line of the parameters cell of {path.name} must read `name: type = literal`: {error}"
        ) from None
    return parameters


def from_text(notebook: Notebook, pairs: Sequence[str]) -> dict[str, Any]:
    """Convert NAME=VALUE pairs. A list given twice is joined; anything else given twice is refused."""
    parameters = declared(notebook)
    given: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"Write -p NAME=VALUE, not -p {pair}.")
        refuse_unknown([name], parameters)
        value = parameters[name].convert(text)
        if name in given and not isinstance(value, list):
            raise InputError(f"{name} is given twice.")
        given[name] = given[name] + value if name in given else value
    return given


def refuse_unknown(names: Iterable[str], parameters: Mapping[str, Parameter]) -> None:
    for name in names:
        if name not in parameters:
            raise InputError(
                f"{name!r} is not a parameter.{suggestion(name, parameters)}\n"
                f"Parameters: {listing(parameters, 40)}."
            )


def settle(notebook: Notebook, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value, checked."""
    parameters = declared(notebook)
    refuse_unknown(given, parameters)
    settings = {name: p.check(given.get(name, p.default)) for name, p in parameters.items()}
    for name, (allowed, wording) in {**COMMON_RULES, **SIMULATION_RULES, **notebook.rules}.items():
        if name in settings and not allowed(settings[name]):
            raise InputError(f"{name} must be {wording}, not {settings[name]!r}.")
    return settings


def from_namespace(notebook: Notebook, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The checked settings of a running notebook.

    A misspelt name would pass for any other variable, so the kernel's history is searched for the latest
    run of the parameters cell, and of the cell that papermill injects after it.
    """
    parameters, stated = declared(notebook), set[str]()
    for source in reversed(namespace.get("In", ())):
        names = _assigned(source)
        is_parameters_cell = len(parameters.keys() & names) > len(parameters) / 2
        if is_parameters_cell or source.startswith("# Parameters\n"):
            refuse_unknown(names, parameters)
            stated.update(names)
        if is_parameters_cell:
            # A copy of an older notebook may have a variable of its own under a newer parameter's name.
            newer = {*NEWER, *SIMULATION_RULES}
            parameters = {name: p for name, p in parameters.items() if name in stated or name not in newer}
            break
    return settle(notebook, {name: namespace[name] for name in parameters if name in namespace})


def _assigned(source: str) -> list[str]:
    try:
        nodes = ast.walk(ast.parse(source))
    except SyntaxError:
        return []
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]
