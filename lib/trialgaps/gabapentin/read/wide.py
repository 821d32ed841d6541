"""A file with a column for each period, or for each period and time, such as pre.1 to post.5."""

import re

from trialgaps.bundle import AUTO
from trialgaps.errors import listing, option
from trialgaps.files.cells import bare
from trialgaps.read import times, wide
from trialgaps.read.trial import Trial

_MEASURES = ("outcome", "auxiliary")
Grid = dict[tuple[str, str], str]  # by period and time, the file's column


def stack(trial: Trial) -> Trial:
    found = _decide(trial) if wide.may_be_wide(trial, "time") else None
    return wide.apply(trial, found) if found else trial


def _decide(trial: Trial) -> wide.Stacking | None:
    if wide.present(trial, "period", None):
        return wide.decide(trial, "time", _MEASURES)
    grids = {measure: grid for measure in _MEASURES if (grid := _grid(trial, measure))}
    if not (first := grids.get("outcome")):
        return wide.decide(trial, "period", _MEASURES)
    if any(grid.keys() != first.keys() for grid in grids.values()):
        raise wide.unequal(trial, grids)
    periods, slots = zip(*first, strict=True)
    series = {measure: [grid[key] for key in first] for measure, grid in grids.items()}
    return wide.Stacking(series, {"period": periods, "time": slots})


def _grid(trial: Trial, measure: str) -> Grid:
    """A measure's columns by period and time, or nothing if the file has no such columns."""
    columns, listed = _columns(trial, measure), "," in trial.settings[measure]
    for place in (-1, 0):  # the time is the last number in a name, or else the first
        series = _series(columns, place)
        if len(series) > 2 and place and not listed and sum(map(times.is_early, series)) == 1:
            raise trial.problem(
                f"the columns make {len(series)} series ({listing(series)}), but two periods are needed."
                " Choose them, as in ",
                option("outcome", ",".join(list(series)[:2])),
                ".",
            )
        if len(series) == 2 and (labels := _periods(trial, *series)):
            pairs = zip(labels, series.values(), strict=True)
            return {(label, time): column for label, own in pairs for time, column in own.items()}
    return {}


def _columns(trial: Trial, measure: str) -> list[str]:
    """The columns that a measure's parameter allows. With commas, it lists columns or their stems."""
    table, asked, free = trial.table, trial.settings[measure], wide.candidates(trial)
    if "," in asked:
        given = [name.strip() for name in asked.split(",")]
        stems = {name: [c for c in free if bare(c).startswith(bare(name))] for name in given}
        return [
            c for name in given for c in table.matching(name) or stems[name] or [table.find(measure, name)]
        ]
    if asked == AUTO and measure == "outcome":
        return free
    return [column for column in free if asked and bare(asked) in bare(column)]


def _series(columns: list[str], place: int) -> dict[str, dict[str, str]]:
    """Columns whose names differ only in the number at this place: by the rest, and then by that number."""
    found: dict[str, dict[str, str]] = {}
    for column in columns:
        if numbers := list(re.finditer(r"\d+(?:\.\d+)?", column)):
            at = numbers[place]
            rest = re.sub(r"[\W_]+", " ", f"{column[: at.start()]} {column[at.end() :]}").strip()
            found.setdefault(rest, {})[at[0]] = column
    return {rest: own for rest, own in found.items() if len(own) > 1}


def _periods(trial: Trial, one: str, other: str) -> list[str]:
    """The words in which two series' names differ, if those can be the labels of periods."""
    labels = [" ".join(w for w in a.split() if w not in b.split()) for a, b in ((one, other), (other, one))]
    found = times.moments(labels)
    timed = any(own.early is not None for own in found) or all(own.numbered for own in found)
    return labels if all(labels) and (timed or trial.settings["baseline_period"] not in (AUTO, "")) else []
