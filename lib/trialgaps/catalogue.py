"""The notebooks on offer, with the rules for their parameters. Light to import: no NumPy, no pandas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from trialgaps.bundle import ROOT
from trialgaps.errors import InputError, listing, suggestion

Rule = tuple[Callable[[Any], bool], str]  # a test of a value, and the end of "... must be"
AUTO = "auto"


def _positive(value: object) -> bool:
    return isinstance(value, int | float) and value > 0


COMMON_RULES: dict[str, Rule] = {
    "seed": (lambda v: v >= 0, "0 or more"),
    "confidence": (lambda v: 0.5 <= v < 1, "at least 0.5 and below 1, such as 0.95"),
    "where": (lambda v: all("=" in item[1:] for item in v), "a list of COLUMN=value filters"),
    "imputations": (lambda v: 2 <= v <= 1000, "from 2 to 1000"),
}


@dataclass(frozen=True)
class Notebook:
    name: str
    question: str
    datasets: tuple[str, ...]  # the first is the default
    loader: str  # a module whose load(table, settings) returns the checked design
    rules: Mapping[str, Rule]

    @property
    def path(self) -> Path:
        return ROOT / "notebooks" / f"{self.name}.ipynb"

    def load(self, settings: Mapping[str, Any]) -> Any:
        """Read and check the data. Runs before a kernel starts, and again inside the notebook."""
        from trialgaps.read.table import read_table

        table = read_table(settings["data"] or self.datasets[0], settings["sheet"], settings["where"])
        return import_module(self.loader).load(table, settings)


NOTEBOOKS = (
    Notebook(
        "theophylline_ssi",
        "Which method best fills the gaps in concentration–time curves, and what does it do to AUC and Cmax?",
        ("thesis", "theoph"),
        "trialgaps.read.curves",
        {
            "case": (lambda v: v in (AUTO, None, 0, 1, 2, 3), "1, 2 or 3, or 0 to delete nothing"),
            "lloq": (lambda v: v is None or isinstance(v, str) or v > 0, "a positive number or a column"),
            "split": (lambda v: v is None or _positive(v), "a positive time"),
            "quadratic_until": (lambda v: v is None or _positive(v), "a positive time"),
        },
    ),
)


def find_notebook(prefix: str) -> Notebook:
    """The notebook with this name or unique prefix."""
    names = [notebook.name for notebook in NOTEBOOKS]
    found = [n for n in NOTEBOOKS if prefix and n.name.startswith(prefix.removesuffix(".ipynb"))]
    if len(found) != 1:
        fault = "fits several notebooks" if found else "is not a notebook"
        raise InputError(f"{prefix!r} {fault}.{suggestion(prefix, names)} Choose from: {listing(names)}.")
    return found[0]
