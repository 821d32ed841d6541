"""A file with a column for each visit or time becomes one with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.errors import Message, joined, listing, option, unused
from trialgaps.files.cells import bare
from trialgaps.read import names, times
from trialgaps.read.results import share_of_results
from trialgaps.read.table import Table
from trialgaps.read.trial import Trial

_DERIVED = (
    rf"{names.CHANGE}|\b(?:mean|avg|average|sum|min|max|sd|auc|slope|date|flag|fl|locf|n|count|resp\w*|pct)\b"
)


def stack(trial: Trial) -> Trial:
    """Stack a series of columns, if that is the file's shape. A measure's parameter may be a stem that its
    columns share, or the columns themselves with commas."""
    if trial.needs.panel or not _may_be_wide(trial):
        return trial
    table, needs = trial.table, trial.needs
    candidates = _candidates(trial)
    periods_in_rows = needs.occasion == "period" and present(trial, "period", None)
    axis = "time" if periods_in_rows or not needs.occasion else needs.occasion
    measures = [m for m in ("outcome", "auxiliary") if needs.has(m)]
    if axis == "period" and (grids := {m: g for m in measures if (g := _grid(trial, m, candidates))}).get(
        "outcome"
    ):
        periods, slots = zip(*grids["outcome"], strict=True)
        if any(grid.keys() != grids["outcome"].keys() for grid in grids.values()):
            raise trial.problem(f"{joined(grids)} must have a column for each of the same times.")
        chosen = {m: [grid[key] for key in grids["outcome"]] for m, grid in grids.items()}
        return trial.on(_stacked(trial, chosen, {"period": periods, "time": slots}))

    families: dict[str, list[str]] = {}
    for column, name in zip(candidates, times.undotted(candidates), strict=True):
        if (stem := _series(name)) is not None and share_of_results(table, column) != 0:
            families.setdefault(stem, []).append(column)
    families = {stem: own for stem, own in families.items() if len(own) > 1}
    chosen = {}
    for measure in measures:
        asked = trial.settings[measure]
        if "," in asked:
            chosen[measure] = [table.find(measure, name.strip()) for name in asked.split(",")]
        elif asked and bare(asked) in families:
            chosen[measure] = families.pop(bare(asked))
    if trial.settings["outcome"] == AUTO and len(families) > 1:
        raise trial.problem(
            "there are several series of columns, such as"
            f" {joined((own[0] for own in families.values()), 6)}. Choose one series by the part that its"
            " names share, as in ",
            option("outcome", next(filter(None, families))),
            ", or list its columns, as in ",
            option("outcome", "FIRST,SECOND"),
            ".",
        )
    if trial.settings["outcome"] == AUTO and families:
        chosen["outcome"] = next(iter(families.values()))
    if "outcome" not in chosen:
        return trial
    first = chosen["outcome"]
    if any(len(columns) != len(first) for columns in chosen.values()):
        raise trial.problem(f"{joined(chosen)} must have a column for each of the same times.")
    if "," not in trial.settings["outcome"]:
        parallel = [own for own in families.values() if _same_times(own, first)]  # other measures
        taken = {c for own in [*chosen.values(), *parallel] for c in own}
        _look_for_one_more(trial, first, [c for c in candidates if c not in taken])
    for measure, columns in chosen.items():  # pair the series by time, whatever the order of their columns
        own, theirs = times.times_of(columns), times.times_of(first)
        if own is not None and theirs is not None:
            chosen[measure] = [columns[i] for i in np.argsort(own)[np.argsort(np.argsort(theirs))]]
    return trial.on(_stacked(trial, chosen, {axis: first}))


def _same_times(one: list[str], other: list[str]) -> bool:
    """Whether two series share a time, and so cannot be parts of one."""
    own, theirs = ({(m.early, m.counters, m.spans) for m in times.moments(series)} for series in (one, other))
    return len(own & theirs) >= 2


def present(trial: Trial, role: str, tiers: int | None = 2) -> bool:
    """Whether a column is named for this role, or has a name that suits it and a value that varies."""
    table, asked = trial.table, trial.settings[role]
    if asked not in (AUTO, ""):
        return bool(table.matching(asked))
    found = names.likely(role, table.free, tiers)
    return asked == AUTO and any(table.cells[column].nunique() > 1 for column in found)


def _may_be_wide(trial: Trial) -> bool:
    table, axis = trial.table, "visit" if trial.needs.has("visit") else "time"
    asked = trial.settings["outcome"]
    if trial.settings[axis] not in (AUTO, "") or (asked != AUTO and table.matching(asked)):
        return False
    if asked != AUTO:
        return True
    subject = table.matching(trial.settings["subject"]) or names.likely("subject", table.free)
    rows = np.median(np.bincount(table.level(subject[0]))) if subject else None
    if rows == 1 and not present(trial, "outcome", 3):
        return True
    return not (present(trial, "outcome", 3) or present(trial, axis) or (rows or 0) > 2)


def _candidates(trial: Trial) -> list[str]:
    """The columns that no parameter names, and that are not plainly the subject, arm or baseline."""
    table, settings = trial.table, trial.settings
    roles = [role for role in (*trial.needs.required, *trial.needs.optional) if role != "outcome"]
    asked = [settings[role] for role in roles] + [
        *settings.get("covariates", ()),
        *settings.get("factors", ()),
        *settings.get("profile", ()),
    ]
    taken = {column for name in asked if isinstance(name, str) for column in table.matching(name)}
    for role in {"subject", "group", "baseline"} & set(roles):
        if settings[role] == AUTO:
            taken.update(names.likely(role, table.free, 2)[:1])
    return [column for column in table.free if column not in taken]


def _series(column: str) -> str | None:
    return parts[0] if (parts := split_time(column)) else None


def split_time(column: str) -> tuple[str, str] | None:
    """What is left of a name without its time, and that time: `phq9` and `week 4` for phq9_week4."""
    name = " ".join(times.tokens(names.words(column) if not re.search(r"\d", column) else column))
    number, unit = r"-?\d+(?:[.,]\d+)?", "|".join(word for word in times.DAYS if word != "y")
    for pattern in (
        rf"(?:visit {number} )?(?:{times.EARLY_WORDS})(?: visit)?(?! {number}$)",
        rf"(?:(?:follow up|fu|(?:cycle|c) {number}) )?(?:{unit}) {number}(?! (?:{unit})$)",
        rf"{number} (?:{unit}|y)(?: {number} (?:{unit}))?(?: post ?dose| follow up| fu)?",
        rf"(?:{times.CLOSING})(?: visit)?(?! {number}$)",
        rf"(?:visit|v|time|t|follow up|fu) {number}",
        number,
    ):
        if found := list(re.finditer(rf"(?<!\S)(?:{pattern})(?!\S)", name)):
            return bare(name[: found[-1].start()] + name[found[-1].end() :]), found[-1][0]
    return None


def without_time(column: str, time: str) -> str | None:
    """A name as it is written, less the time that `split_time` found in it: `PHQ-9` for PHQ-9 (week 4)."""
    if time.isdecimal() and column.endswith(time):  # A1 to A5000 need no pattern each
        name = column.removesuffix(time)
    elif written := list(re.finditer(r"[\W_]*".join(map(re.escape, time.split())), column, re.IGNORECASE)):
        name = column[: written[-1].start()] + column[written[-1].end() :]
    else:
        return None
    return re.sub(r"\(\s*\)", "", name).strip(" _.-,:/")


def _shared_name(columns: list[str]) -> str | None:
    """What a series is called, unless its names say only when each column was measured."""
    spelt = times.undotted(columns)
    parts = [own for name in spelt if (own := split_time(name))]
    if len(parts) < len(columns) or len({stem for stem, _ in parts}) > 1:
        return None
    stem, time = parts[0]
    name = without_time(spelt[0], time) or ""
    is_time = stem in times.DAYS or re.fullmatch(f"{times.EARLY_WORDS}|{times.CLOSING}|visit|time", stem)
    return name if len(stem) > 1 and name[:1].isalpha() and not is_time else None


def _times_in_words(columns: list[str]) -> dict[str, str]:
    """`week 52` for score_week52, if every name spells out its unit or is a word such as baseline."""
    found = {column: parts[1] for column in columns if (parts := split_time(column))}
    is_plain = all(re.search("[a-z]{3}", time) for time in found.values())
    return found if is_plain and len(set(found.values())) == len(columns) else {}


def _grid(trial: Trial, measure: str, candidates: list[str]) -> dict[tuple[str, str], str]:
    """Columns such as pre.1 ... post.5 by period and time, or nothing if the file has no such columns."""
    asked = trial.settings[measure]
    if "," in asked:
        given = [name.strip() for name in asked.split(",")]  # columns, or the stems of two periods' columns
        stems = {name: [c for c in candidates if bare(c).startswith(bare(name))] for name in given}
        candidates = [
            c
            for name in given
            for c in trial.table.matching(name) or stems[name] or [trial.table.find(measure, name)]
        ]
    elif asked != AUTO or measure != "outcome":
        candidates = [column for column in candidates if asked and bare(asked) in bare(column)]
    for place in (-1, 0):  # the time is the last number in a name, or else the first
        series: dict[str, dict[str, str]] = {}
        for column in candidates:
            if numbers := list(re.finditer(r"\d+(?:\.\d+)?", column)):
                at = numbers[place]
                rest = re.sub(r"[\W_]+", " ", f"{column[: at.start()]} {column[at.end() :]}").strip()
                series.setdefault(rest, {})[at[0]] = column
        series = {rest: own for rest, own in series.items() if len(own) > 1}
        if len(series) > 2 and place and "," not in asked and sum(map(times.is_early, series)) == 1:
            two = ",".join(list(series)[:2])
            raise trial.problem(
                f"the columns make {len(series)} series ({listing(series)}), but two periods are needed."
                " Choose them, as in ",
                option("outcome", two),
                ".",
            )
        if len(series) == 2:
            parts = [rest.split() for rest in series]
            labels = [
                " ".join(w for w in own if w not in other)
                for own, other in zip(parts, parts[::-1], strict=True)
            ]
            found = times.moments(labels)
            timed = any(own.early is not None for own in found) or all(own.numbered for own in found)
            if all(labels) and (timed or trial.settings["baseline_period"] not in (AUTO, "")):
                pairs = zip(labels, series.values(), strict=True)
                return {(label, time): column for label, own in pairs for time, column in own.items()}
    return {}


def _look_for_one_more(trial: Trial, series: list[str], others: list[str]) -> None:
    """A column with the series' stem or beside it, and with similar values, may be one more visit."""
    table, stem = trial.table, _series(times.undotted(series)[0]) or ""
    values = np.array([table.glance(column) for column in series])
    if not np.isfinite(values).any():
        return
    low, high = np.nanquantile(values, [0.01, 0.99])
    places = [table.columns.index(column) for column in series]
    shared = [
        word
        for word in times.tokens(series[0])
        if word not in times.DAYS and all(word in times.tokens(c) for c in series)
    ]
    for column in others:
        related = len(stem) > 1 and stem in bare(column)
        beside = min(places) - 1 <= table.columns.index(column) <= max(places) + 1
        akin = any(len(word) > 3 and word in bare(column) for word in shared[-1:])
        if not (related or beside or akin) or re.search(_DERIVED, names.words(column)):
            continue
        own = pd.Series(table.glance(column))
        if own.nunique() < 3 or not low <= own.median() <= high or own.count() < 5:
            continue
        text = Message(
            f"{column!r} holds values like those of {listing(series, 4)}, but is not read with them. If it"
            " belongs to that series, list every column, as in ",
            option("outcome", "FIRST,SECOND"),
            ". If not, add ",
            option("ignore", column),
            ".",
        )
        if trial.needs.has("baseline"):
            text += Message(" If it is the baseline, add ", option("baseline", column), ".")
        if related:
            trial.reading.object(trial.problem("column ", text).message)
        elif pd.DataFrame(values.T).assign(own=own).corr(min_periods=10).own[:-1].max() > (
            0.2 if akin else 0.6
        ):
            trial.reading.warn("Column ", text)


def _stacked(trial: Trial, chosen: dict[str, list[str]], axes: dict[str, Sequence[str]]) -> Table:
    table, size = trial.table, len(trial.table.cells)
    rest = table.cells.drop(columns=[column for columns in chosen.values() for column in columns])
    long = replace(table, cells=pd.concat([rest] * len(chosen["outcome"])), wide=table.cells)
    for axis, labels in axes.items():
        long = long.make(axis, np.repeat(labels, size))
    for measure, columns in chosen.items():
        asked = trial.settings[measure]
        name = unused(asked if asked != AUTO and "," not in asked else measure, long.cells.columns)
        origin = unused(f"{name} column", long.cells.columns)
        long = long.put(name, table.cells[columns].to_numpy().T.ravel()).put(origin, np.repeat(columns, size))
        codes = {label: code for column in columns for label, code in table.codes.get(column, {}).items()}
        long = replace(
            long.with_role(measure, name),
            origins={**long.origins, name: origin},
            made=long.made | {name, origin},
            codes={**long.codes, name: codes},
        )
        if name == measure and (title := _shared_name(columns)):
            long = replace(long, titles={**long.titles, name: title, **_times_in_words(columns)})
        what = "Outcome" if measure == "outcome" else "Auxiliary series"
        for column in columns:
            trial.reading.take(
                column, what, f"It is one of a series of columns, one for each {joined(axes)}."
            )
    trial.reading.guesses |= {measure: ",".join(columns) for measure, columns in chosen.items()}
    return long
