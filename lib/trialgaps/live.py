"""What a notebook does for the person who is running it, through IPython's hooks.

It skips the walkthrough when they bring their own data, shows that a slow cell is working, and withdraws any
result whose parameters have since changed.
"""

import ast
import os
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.core.getipython import get_ipython
from markupsafe import Markup

from trialgaps.errors import joined
from trialgaps.notebook import Notebook
from trialgaps.page import text
from trialgaps.page.progress import Ticker
from trialgaps.settings import TABLES, declared

State = dict[str, Hashable]  # parameters, each with the fingerprint of a value

# Markdown cannot be skipped, so each cell of a walkthrough carries a mark by which JupyterLab can hide it.
HIDE_WALKTHROUGH = Markup(
    "<style>.jp-Notebook:has(.trialgaps-own-data) .jp-Cell:has(span.walkthrough) { display: none; }</style>"
    '<p class="trialgaps-own-data"><em>The walkthrough of the paper is skipped, because <code>data</code> is'
    " set. To bring it back, make <code>data</code> empty and run all the cells again.</em></p>"
)
_NOTICE = Markup('<p style="border-left: 4px solid #b34a00; padding-left: .6em">{}</p>')


def fingerprint(name: str, value: Any) -> Hashable:
    """Something that changes when a parameter does, or the file or frame that it gives."""
    if isinstance(value, pd.DataFrame):
        return repr(list(value.columns)), pd.util.hash_pandas_object(value.astype(str)).to_numpy().tobytes()
    if name in TABLES and isinstance(value, str | os.PathLike) and value:
        with suppress(OSError, ValueError, RuntimeError):
            found = Path(value).expanduser().stat()
            return repr(value), found.st_mtime_ns, found.st_size
    return repr(value)


def wants_walkthrough(data: Any) -> bool:
    """The command says which edition it is making. Elsewhere the walkthrough is for those with no data."""
    edition = os.environ.get("TRIALGAPS_EDITION")
    return edition == "walkthrough" if edition else data is None or (isinstance(data, str) and not data)


def skipped() -> None:
    """Stands in for a cell of the walkthrough."""
    words = "Skipped, because data is set: this cell belongs to the walkthrough."
    text.publish(Markup('<span class="walkthrough"><em>{}</em></span>').format(words), words)


class Session:
    """Follows the cells that a kernel runs."""

    current: "Session | None" = None

    @classmethod
    def start(cls, notebook: Notebook) -> "Session | None":
        """The kernel's one session, begun if need be. None outside a kernel."""
        shell = get_ipython()
        if cls.current is None and hasattr(shell, "kernel"):
            cls.current = cls(shell, notebook)
        return cls.current

    def __init__(self, shell: Any, notebook: Notebook) -> None:
        self.shell, self.parameters = shell, declared(notebook).keys()
        self.walkthrough = {source.strip() for source in notebook.cells("walkthrough")}
        self.ticker = Ticker()
        self.variables: dict[str, State] = {}  # what each variable was computed from
        self.functions: dict[str, set[str]] = {}  # the names that each function reads
        self.results: list[tuple[State, list[str]]] = []  # the same for each cell's displays
        self.used: State = {}  # by the cell that is running
        shell.input_transformers_cleanup.append(self._skip)
        shell.events.register("pre_run_cell", self._before)
        shell.events.register("post_run_cell", self._after)
        self._before(None)

    def use(self, names: Iterable[str]) -> None:
        """Record that the running cell depends on these parameters, as they are now."""
        self.used = self._state(names) | self.used

    def _state(self, names: Iterable[str]) -> State:
        return {name: fingerprint(name, self.shell.user_ns.get(name)) for name in names}

    def _skip(self, lines: list[str]) -> list[str]:
        # JupyterLab sends a cell's tags with its code. papermill does not, so the code is recognised.
        tags = self.shell.kernel.get_parent().get("metadata", {}).get("tags", ())
        belongs = "walkthrough" in tags or "".join(lines).strip() in self.walkthrough
        if belongs and not wants_walkthrough(self.shell.user_ns.get("data")):
            return [f"__import__('sys').modules[{__name__!r}].{skipped.__name__}()\n"]
        return lines

    def _before(self, _info: Any) -> None:
        self.used = {}
        # Only a front end with a person at it offers to take input.
        if self.shell.kernel.get_parent().get("content", {}).get("allow_stdin"):
            text.recorded = []
            self.ticker.start()

    def _after(self, outcome: Any) -> None:
        self.ticker.stop()
        displays, text.recorded = text.recorded, None
        if displays is None or outcome is None:
            return
        read, assigned, functions = _names(self.shell.transform_cell(outcome.info.raw_cell))
        self.functions = {
            name: own for name, own in self.functions.items() if name not in assigned
        } | functions
        while more := set().union(*(self.functions.get(name, ()) for name in read)) - read:
            read |= more
        read -= assigned
        self.use(read & self.parameters)
        now = self._state(self.parameters)
        for name in read:
            for parameter, was in self.variables.get(name, {}).items():
                if was != now[parameter] or parameter not in self.used:
                    self.used[parameter] = was
        self.variables |= dict.fromkeys(assigned - self.parameters - {"report"}, self.used)
        self.variables |= {name: {} for name in functions}
        if self.used and not displays and outcome.result is not None:
            displays = [text.reserve()]  # a cell's own value cannot be withdrawn, so it gets a notice below
        self.results.append((self.used, displays))
        for used, shown in self.results:
            if shown and (changed := [name for name, was in used.items() if was != now[name]]):
                _withdraw(shown, changed)


def _withdraw(displays: list[str], changed: Collection[str]) -> None:
    words = (
        f"Out of date: this result rests on an earlier value of {joined(sorted(changed))}."
        " Choose Run > Run All Cells to compute it afresh."
    )
    text.replace(displays.pop(0), _NOTICE.format(words), words)
    while displays:
        text.replace(displays.pop(), Markup(), "")


def _names(source: str) -> tuple[set[str], set[str], dict[str, set[str]]]:
    """The names that code reads and assigns, and those that each of its functions reads when it is called."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return set(), set(), {}
    functions = {}
    for statement in statements:
        if isinstance(statement, ast.FunctionDef):
            read, local = _read_and_assigned([statement])
            functions[statement.name] = read - local
    return *_read_and_assigned(s for s in statements if not isinstance(s, ast.FunctionDef)), functions


def _read_and_assigned(statements: Iterable[ast.stmt]) -> tuple[set[str], set[str]]:
    nodes = [node for statement in statements for node in ast.walk(statement)]
    names = [node for node in nodes if isinstance(node, ast.Name)]
    assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    assigned |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    return {node.id for node in names if isinstance(node.ctx, ast.Load)}, assigned
