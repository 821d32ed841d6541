"""The notebooks on offer, with the rules for their parameters. Light to import: no NumPy, no pandas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from trialgaps.bundle import DATASETS, ROOT
from trialgaps.errors import InputError, listing, suggestion

Rule = tuple[Callable[[Any], bool], str]  # a test of a value, and the end of "... must be"
AUTO = "auto"


def _positive(value: object) -> bool:
    return isinstance(value, int | float) and value > 0


def _one_of(*choices: str) -> Rule:
    return (lambda value: value in choices), " or ".join(filter(None, choices))


COMMON_RULES: dict[str, Rule] = {
    "seed": (lambda v: v >= 0, "0 or more"),
    "confidence": (lambda v: 0.5 <= v < 1, "at least 0.5 and below 1, such as 0.95"),
    "where": (lambda v: all("=" in item[1:] for item in v), "a list of COLUMN=value filters"),
    "decimal": _one_of("", "point", "comma"),
    "imputations": (lambda v: v is None or 2 <= v <= 1000, "from 2 to 1000"),
}


@dataclass(frozen=True)
class Notebook:
    name: str
    problem: str  # in a few words, by which a visitor to the index chooses
    question: str
    datasets: tuple[str, ...]  # the first is the default
    loader: str  # a module whose load(table, settings) returns the checked design
    rules: Mapping[str, Rule]

    @property
    def path(self) -> Path:
        return ROOT / "notebooks" / f"{self.name}.ipynb"

    def load(self, settings: Mapping[str, Any]) -> Any:
        """Read and check the data. Runs before a kernel starts, and again inside the notebook."""
        from trialgaps.read.standards import select_rows
        from trialgaps.read.table import read_table

        data = settings["data"] or self.datasets[0]
        if data in DATASETS and data not in self.datasets:
            raise InputError(
                f"{data!r} is bundled for another notebook. This one has: {listing(self.datasets)}."
            )
        table = read_table(
            data, settings["sheet"], settings["decimal"], settings["missing"], settings["encoding"]
        )
        if table.dataset:  # its own settings stand in for "auto", and so never reach a user's file
            own = table.dataset.settings
            settings = {**settings, **{name: own[name] for name in own if settings[name] in (AUTO, [AUTO])}}
            table.warnings.extend(table.dataset.caveats)
        select_rows(table, settings["where"], censoring="lloq" in settings)
        return import_module(self.loader).load(table, settings)


_TRANSFORM = _one_of(AUTO, "log", "none")
NOTEBOOKS = (
    Notebook(
        "cirrhosis_selection",
        "Patients drop out",
        "What is the treatment effect in a trial with dropout, and how far could the dropout move it?",
        ("meld", "pbcseq", "btheb"),
        "trialgaps.read.visits",
        {
            "transform": _TRANSFORM,
            "dropout_intercepts": _one_of("visit", "common", "arm", "arm_visit"),
            "draws": (lambda v: 50 <= v <= 20_000, "from 50 to 20000"),
        },
    ),
    Notebook(
        "cytokine_lloq",
        "Values fall below a limit",
        "How do the arms differ when some assay results lie beyond the limits of quantification?",
        ("markers", "parallel", "copper", "opt"),
        "trialgaps.read.panel",
        {"transform": _TRANSFORM, "at_limit": _one_of("measured", "censored")},
    ),
    Notebook(
        "gabapentin_hot_deck",
        "A series has gaps",
        "Did the arms change differently between two periods, when each period's series has gaps?",
        ("itch", "pbcseq_periods"),
        "trialgaps.read.series",
        {
            "transform": _TRANSFORM,
            "max_time": (lambda v: v in (AUTO, None) or not isinstance(v, str), "a number or empty"),
            "outliers": (
                lambda v: v in (AUTO, "none", None, False) or _positive(v),
                "true, false or a positive threshold",
            ),
        },
    ),
    Notebook(
        "theophylline_ssi",
        "Pharmacokinetic samples are missing",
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
