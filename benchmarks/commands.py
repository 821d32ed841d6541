"""The tables of whole commands, timed by the clock with start-up included."""

import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import nbformat
import numpy as np
import pandas as pd

from kernels import compartment, hot_deck, long, panel, panel_over_visits
from rscript import find_r
from timing import Measured, duration, header, measure, row
from trialgaps.cirrhosis.lesson.paper import simulate_trial
from trialgaps.limits import LIMITS

ASSAY = ("cytokine", "-p", "lloq=0.67")


def _trialgaps(*arguments: object, status: int = 0) -> Measured:
    return measure(sys.executable, "-m", "trialgaps", *arguments, status=status)


def _run(file: Path, data: pd.DataFrame, *arguments: str, status: int = 0) -> Measured:
    data.to_csv(file, index=False)
    return _trialgaps("run", *arguments, "--data", file, "--out", file.with_name("out"), status=status)


def _dropout(subjects: int, visits: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    frame = long(simulate_trial(rng, subjects, [np.log(0.45 / visits)] * visits, gaps=0.05))
    return frame.assign(value=frame.baseline + frame.change)


def _milk(file: Path) -> tuple[str, Measured]:
    if not (r := find_r("nlme")):
        return "Dropout, 79 × 19, synthetic as no R has nlme", _run(file, _dropout(79, 19), "cirrhosis")
    measure(r[0], "-e", "write.csv(nlme::Milk, commandArgs(TRUE), row.names = FALSE)", file)
    named = ("-p", "group=Diet", "-p", "outcome=protein", "-p", "reference=barley")
    return "Dropout, 79 cows × 19 weeks: nlme's Milk", _run(file, pd.read_csv(file), "cirrhosis", *named)


def _unit(folder: Path) -> float:
    """The seconds that papermill and then nbconvert take on a notebook that only imports."""
    cell = nbformat.v4.new_code_cell("import pandas, scipy.stats, matplotlib.pyplot")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), empty := folder / "empty.ipynb")
    done = folder / "done.ipynb"
    steps = (("papermill", empty, done, "-k", "python3", "-l", "python"), ("nbconvert", "--to", "html", done))
    return median(sum(measure(sys.executable, "-m", *step).seconds for step in steps) for _ in range(3))


def reports(file: Path) -> Iterator[str]:
    unit = _unit(file.parent)

    def line(label: str, done: Measured, usual: Measured | None = None) -> str:
        growth = ""
        if usual:
            growth = f"time × {done.seconds / usual.seconds:.1f}, memory × {done.peak / usual.peak:.1f}"
        return row(label, duration(done.seconds), f"{done.seconds / unit:.2f}", f"{done.peak:.0f}", growth)

    yield f"One unit took {duration(unit)}.\n"
    yield header("Report", "Wall time", "Units", "MB", "Growth")
    yield line("Dropout, 300 patients × 5 visits", usual := _run(file, _dropout(300, 5), "cirrhosis"))
    yield line("The same, 3,000 × 5", _run(file, _dropout(3000, 5), "cirrhosis"), usual=usual)
    yield line(*_milk(file))
    yield line("Assays, 100 analytes × 200 samples", usual := _run(file, panel(1)[1], *ASSAY))
    yield line("The same, 1,000 × 200", _run(file, panel(10)[1], *ASSAY), usual=usual)
    visits = _run(file, panel_over_visits(1)[1], *ASSAY)
    yield line("Assays, 92 analytes × 50 subjects × 3 visits", visits)
    yield line("Two periods, 200 subjects × 48 hours", usual := _run(file, hot_deck(1)[1], "gabapentin"))
    yield line("The same, 2,000 × 48", _run(file, hot_deck(10)[1], "gabapentin"), usual=usual)
    usual = _run(file, compartment(1)[1], "theophylline")
    yield line("Concentration curves, 12 subjects: Theoph", usual)
    yield line("The same, 120 synthetic ones", _run(file, compartment(10)[1], "theophylline"), usual=usual)


def _cost(label: str, done: Measured) -> str:
    return row(label, duration(done.seconds), f"{done.peak:.0f}")


def collection(file: Path) -> Iterator[str]:
    yield header("Command", "Wall time", "MB")
    everything = _trialgaps("build", "--jobs", 2, "--out", file.with_name("all"))
    yield _cost("`make reports` once installed, two reports at a time", everything)
    walkthrough = _trialgaps("run", "gabapentin", "--out", file.with_name("out"))
    yield _cost("The gabapentin walkthrough", walkthrough)


def refusals(file: Path) -> Iterator[str]:
    yield header("Command", "Wall time", "MB")
    yield _cost("`--help`", _trialgaps("--help"))
    yield _cost("A parameter error", _trialgaps("run", "theophylline", "-p", "seed=x", status=2))
    _dropout(300, 5).to_csv(file, index=False)
    yield _cost("`check`, 300 patients × 5 visits", _trialgaps("check", "cirrhosis", "--data", file))
    for label, limit, data, arguments in (
        ("15,000 patients × 5 visits", "patient visits", _dropout(15_000, 5), ("cirrhosis",)),
        ("300 patients × 30 visits", "visits", _dropout(300, 30), ("cirrhosis",)),
        ("5,100 analytes × 200 samples", "analytes", panel(51)[1], ASSAY),
        ("2,400 concentration curves", "concentration samples", compartment(200)[1], ("theophylline",)),
    ):
        done = _run(file, data, *arguments, status=2)
        if f"the limit is {LIMITS[limit][0]:,}." not in done.errors:
            raise RuntimeError(f"The file of {label} was refused for another reason:\n{done.errors}")
        yield _cost(f"Refusing {label}", done)
