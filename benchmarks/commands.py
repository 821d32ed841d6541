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
from timing import Measured, duration, header, measure, row, verdict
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

    def line(
        label: str, done: Measured, target: int = 0, seconds: int = 0, usual: Measured | None = None
    ) -> str:
        units, growth = done.seconds / unit, ""
        aim = verdict(f"{target} units", units <= target) if target else ""
        aim = aim or (verdict(f"{seconds} s", done.seconds <= seconds) if seconds else "")
        if usual:
            time, memory = done.seconds / usual.seconds, done.peak / usual.peak
            growth = verdict(f"time × {time:.1f}, memory × {memory:.1f}", max(time, memory) <= 10)
        return row(label, duration(done.seconds), f"{units:.2f}", f"{done.peak:.0f}", aim, growth)

    yield f"One unit took {duration(unit)}.\n"
    yield header("Report", "Wall time", "Units", "MB", "Target", "Growth, at most × 10")
    yield line("Dropout, 300 patients × 5 visits", usual := _run(file, _dropout(300, 5), "cirrhosis"), 2)
    yield line("The same, 3,000 × 5", _run(file, _dropout(3000, 5), "cirrhosis"), 5, usual=usual)
    yield line(*_milk(file), 10)
    yield line("Assays, 100 analytes × 200 samples", usual := _run(file, panel(1)[1], *ASSAY))
    yield line("The same, 1,000 × 200", _run(file, panel(10)[1], *ASSAY), usual=usual)
    visits = _run(file, panel_over_visits(1)[1], *ASSAY)
    yield line("Assays, 92 analytes × 50 subjects × 3 visits", visits, seconds=60)
    yield line("Two periods, 200 subjects × 48 hours", usual := _run(file, hot_deck(1)[1], "gabapentin"))
    yield line("The same, 2,000 × 48", _run(file, hot_deck(10)[1], "gabapentin"), usual=usual)
    usual = _run(file, compartment(1)[1], "theophylline")
    yield line("Concentration curves, 12 subjects: Theoph", usual, seconds=10)
    yield line("The same, 120 synthetic ones", _run(file, compartment(10)[1], "theophylline"), usual=usual)


def _within(label: str, done: Measured, target: int) -> str:
    aim = verdict(f"{target} s", done.seconds <= target)
    return row(label, duration(done.seconds), f"{done.peak:.0f}", aim)


def collection(file: Path) -> Iterator[str]:
    yield header("Command", "Wall time", "MB", "Target")
    everything = _trialgaps("build", "--jobs", 2, "--out", file.with_name("all"))
    yield _within("`make reports` once installed, two reports at a time", everything, 240)
    walkthrough = _trialgaps("run", "gabapentin", "--out", file.with_name("out"))
    yield _within("The gabapentin walkthrough", walkthrough, 60)


def refusals(file: Path) -> Iterator[str]:
    yield header("Command", "Wall time", "MB", "Target")
    yield _within("`--help`", _trialgaps("--help"), 1)
    yield _within("A parameter error", _trialgaps("run", "theophylline", "-p", "seed=x", status=2), 1)
    _dropout(300, 5).to_csv(file, index=False)
    yield _within("`check`, 300 patients × 5 visits", _trialgaps("check", "cirrhosis", "--data", file), 2)
    for label, limit, data, arguments in (
        ("15,000 patients × 5 visits", "patient visits", _dropout(15_000, 5), ("cirrhosis",)),
        ("300 patients × 30 visits", "visits", _dropout(300, 30), ("cirrhosis",)),
        ("5,100 analytes × 200 samples", "analytes", panel(51)[1], ASSAY),
        ("2,400 concentration curves", "concentration samples", compartment(200)[1], ("theophylline",)),
    ):
        done = _run(file, data, *arguments, status=2)
        if f"the limit is {LIMITS[limit][0]:,}." not in done.errors:
            raise RuntimeError(f"The file of {label} was refused for another reason:\n{done.errors}")
        yield _within(f"Refusing {label}", done, 2)
