"""Notebooks and reports on missing data in clinical trials.

`analyse` is the place to start. Each name here is loaded when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trialgaps.compat import moved
from trialgaps.errors import InputError

if TYPE_CHECKING:
    from trialgaps.front import Result, analyse
    from trialgaps.page.exercises import check, compare, explain
    from trialgaps.page.figures import forest, traces
    from trialgaps.page.lessons import lesson
    from trialgaps.page.text import bullets, effect_table, number, percent, say
    from trialgaps.report import Report

__all__ = [
    "InputError",
    "Report",
    "Result",
    "analyse",
    "bullets",
    "check",
    "compare",
    "effect_table",
    "explain",
    "forest",
    "lesson",
    "number",
    "percent",
    "say",
    "traces",
]
__version__ = "0.2.0"
_HOMES = {
    "analyse": "front",
    "Result": "front",
    "Report": "report",
    "lesson": "page.lessons",
    "check": "page.exercises",
    "compare": "page.exercises",
    "explain": "page.exercises",
    "forest": "page.figures",
    "traces": "page.figures",
}

moved.install()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'trialgaps' has no attribute {name!r}")
    return getattr(import_module(f"trialgaps.{_HOMES.get(name, 'page.text')}"), name)


def __dir__() -> list[str]:
    return __all__
