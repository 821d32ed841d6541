"""What a paper hands to the shared code: its notebook, data, rules and parts."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from trialgaps.bundle import AUTO, ROOT, Dataset

Rule = tuple[Callable[[Any], bool], str]  # a test of a value, and the end of "... must be"


def positive(value: object) -> bool:
    return isinstance(value, int | float) and value > 0


def one_of(*choices: str) -> Rule:
    return (lambda value: value in choices), " or ".join(filter(None, choices))


@dataclass(frozen=True)
class Notebook:
    name: str
    problem: str  # in a few words, by which a visitor to the index chooses
    question: str
    datasets: Mapping[str, Dataset]  # the first is the default
    rules: Mapping[str, Rule]  # for the parameters that are its own
    # Each of these loads a part of the paper's package, and returns it.
    reader: Callable[[], Callable[..., Any]]  # from sources and settings to a checked study
    details: Callable[[], Callable[..., Any]]  # from a study and settings to every fit and table
    figures: Callable[[], ModuleType]
    lesson: Callable[[], ModuleType]

    @property
    def default_data(self) -> str:
        return next(iter(self.datasets))

    @property
    def path(self) -> Path:
        return ROOT / "notebooks" / f"{self.name}.ipynb"

    def cells(self, tag: str) -> list[str]:
        """The source of each cell with this tag."""
        cells = json.loads(self.path.read_text(encoding="utf-8"))["cells"]
        return ["".join(cell["source"]) for cell in cells if tag in cell["metadata"].get("tags", ())]


TRANSFORM = one_of(AUTO, "log", "none")
RESULT_RULES = {"blank": one_of(AUTO, "missing", "below"), "replicates": one_of("refuse", "mean")}
