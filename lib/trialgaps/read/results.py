"""What each result says: a number, nothing, or that it lies beyond a limit of quantification."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.errors import InputError, count, listing, option, suggestion
from trialgaps.files.cells import BLANK, NO_RESULT, bare, readings, split_result
from trialgaps.files.units import is_unit
from trialgaps.read import names, status
from trialgaps.read.facts import distinct, is_beyond
from trialgaps.read.roles import Role
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

_COMPANIONS = names.LIMIT | {"status": "status|flag|qualifier|blq|bql|cen|cens|censored|sign"}
_INFINITE = {
    sign + word: (mark, "") for sign, mark in (("", ">"), ("-", "<")) for word in ("inf", "infinity", "∞")
}
NOTES = {
    "below": "Read {} as below the lower limit.",
    "above": "Read {} as above the upper limit.",
    "numbers": "That includes {} written as a plain number that lies at or beyond the limit.",
    "blank": "That includes {} left blank.",
    "conflict": (
        "For {}, the limit written in the cell differs from the limit given for that row. The more cautious"
        " of the two is used: the higher of two lower limits, or the lower of two upper limits."
    ),
    "measured": "Found {} exactly at a limit with no < or > sign. Such a result counts as measured.",
    "censored": (
        "Found {} exactly at a limit with no < or > sign. Such a result counts as censored (beyond the"
        " limit), as set by the parameter at_limit."
    ),
    "starred": (
        "Found {} marked with a star, meaning extrapolated beyond the assay's standard curve. Such a result"
        " counts as measured unless it is beyond a limit."
    ),
}


def companions(table: Table, columns: Sequence[str]) -> dict[tuple[str, str], str]:
    """The columns that give a result column's own limits or status, such as IL6_LOD, by column and role."""
    by_stem, found = {names.stem(column): column for column in table.columns}, {}
    following = dict(pairwise(table.columns))
    for role, kinds in _COMPANIONS.items():
        if not any(re.search(kinds, stem) for stem in by_stem):
            continue
        unnamed = names.called(table.columns, rf"(?:{kinds})\d*")  # as in IL6, LOD, TNF, LOD.1
        if not any(name[-1].isdigit() for name in unnamed):
            unnamed = []
        for column in columns:
            own = names.stem(column)
            short = re.sub("(?<=.)(?:conc|concentration|value|result|level)$", "", own)  # TCEConc has TCECen
            forms = (
                form
                for kind in kinds.split("|")
                for form in (own + kind, kind + own, bare(column) + kind, short + kind)
            )
            beside = following[column] if following.get(column) in unnamed else None
            if name := next((by_stem[form] for form in forms if form in by_stem), beside):
                # IL6_LOD may hold 0 and 1, and say which results are below it.
                is_flag = table[name].is_flag and not (table.cells[name] == "1").all()
                found[column, "status" if is_flag else role] = name
    return found


class Outcome(Role):
    def is_open(self, trial: Trial) -> bool:
        return not trial.outcomes and super().is_open(trial)

    def could_be(self, trial: Trial) -> list[str]:
        """The columns of numbers, first those that vary most often within a subject."""
        found = [column for column in super().could_be(trial) if trial.table[column].share_of_results > 0.5]
        return sorted(
            found,
            key=lambda column: (
                _left_open(trial, column) < 1e-9,
                -distinct(trial.level("subject"), trial.table[column].level),
            ),
        )

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        found = self.could_be(trial) if self.is_open(trial) and not trial.problems.found else []
        found = [c for c in found if _left_open(trial, c) > 1e-9 and not trial.table[c].is_flag]
        if (
            len(found) != 1
            or _left_open(trial, found[0]) < 0.02
            or not trial.level(trial.needs.occasion, "time").any()
        ):
            return trial
        return self.take(trial, found[0], "It is the only column of numbers that could be the outcome.")


def _left_open(trial: Trial, column: str) -> float:
    """The share of a column's variance that the visit or time leaves open. A study day has next to none."""
    numbers = pd.Series(trial.table[column].as_numbers)
    usual = numbers.groupby(trial.level(trial.needs.occasion, "time")).transform("mean")
    return (
        0
        if names.likely("time", [column]) or not numbers.var() > 0
        else (numbers - usual).var() / numbers.var()
    )


class Limit(Role):
    def is_name(self, value: str) -> bool:
        return "=" not in value  # as in IL6=0.5,TNF=2

    def suits(self, trial: Trial, column: str) -> bool:
        return not (trial.table[column].is_flag and trial.table[column].kinds > 1)


OUTCOME = Outcome("outcome")
_LIMITS = {"lloq": "Lower limit", "uloq": "Upper limit"}
LLOQ, ULOQ = (Limit(*pair) for pair in _LIMITS.items())


def read(trial: AnyTrial) -> AnyTrial:
    """The least and the greatest that each result can be."""
    if not trial.outcomes:
        return trial
    table, found = trial.table, Counter[str]()
    own = companions(table, trial.outcomes) if trial.needs.censoring else {}
    lloq, uloq = (_limits(trial, role, own) for role in _LIMITS)
    for role, title in _LIMITS.items():
        tied = [name for (_, kind), name in own.items() if kind == role]
        trial = trial.use(tied, title, "Its name or position ties it to one analyte.")
    flags = [status.column_for(trial, column, own.get((column, "status"))) for column in trial.outcomes]
    trial = trial.use(filter(None, flags), status.STATUS.title, "It says which results lie beyond a limit.")
    rows = np.full((len(trial.outcomes), 4, len(table.cells)), np.nan)
    for i, column in enumerate(trial.outcomes):
        with trial.problems.collecting():
            rows[i] = _bounds(trial, column, lloq[i], uloq[i], flags[i], found)
    for kind, text in NOTES.items():
        if found[kind]:
            trial.note("Results", text.format(count(found[kind], "result")))
    if np.isnan(rows[:, 0]).any():  # a column was refused
        return trial
    low, high, stated, unmarked = rows.swapaxes(0, 1)
    return replace(trial, low=low, high=high, stated=stated, inferred=unmarked > 0, lloq=lloq)


def _bounds(
    trial: Trial, column: str, lloq: Floats, uloq: Floats, flags: str | None, found: Counter[str]
) -> list[Any]:
    table = trial.table
    table.refuse(lloq >= uloq, column, "and its lower limit is not below its upper limit.")
    marks, value = _parse(trial, column)
    for limit in (lloq, uloq):  # 5.300000190734863 is the limit 5.3, after single precision
        value = np.where(np.abs(value - limit) < 2e-7 * np.abs(limit), limit, value)
    written = is_beyond(marks)
    below, above = marks == "<", marks == ">"
    said = status.read(trial, flags, value) if flags else np.full(len(value), "")
    if flags:
        below, above = below | (said == "<"), above | (said == ">")
        table.refuse(
            below & above,
            column,
            "but the status column puts that result on the other side of the assay's range. Correct one of"
            " the two.",
        )
        value = np.where((said == "missing") & ~written, np.nan, value)
    blank = np.zeros(len(value), dtype=bool)
    if trial.settings.get("blank") == "below":
        blank = table[column].each(lambda cell: cell.casefold() in BLANK) & ~below & ~above
        blank &= said != "missing"
        below = below | blank
    for marked, limit, role in ((below, lloq, "lloq"), (above, uloq, "uloq")):
        unknown = marked & np.isnan(limit) & (np.isnan(value) | (~written & (value == 0)))
        side = "below" if role == "lloq" else "above"
        says = f"{flags} marks as" if flags and (said[unknown][:1] != "").any() else "counts as"
        table.refuse(
            unknown,
            column,
            f"which {says} {side} a limit, but none is given. Add ",
            option(role, "NUMBER"),
            " or ",
            option(role, "COLUMN"),
            ".",
        )
    plain, inclusive = ~below & ~above, trial.settings.get("at_limit") == "censored"
    at = plain & ((value == lloq) | (value == uloq))
    found["conflict"] += (written & (np.abs(value - np.where(below, lloq, uloq)) > 0)).sum()
    inferred = below & ~written & np.isnan(lloq)  # its limit is only the number beside its flag
    below = below | plain & ((value < lloq) | (inclusive & (value == lloq)))
    above = above | plain & ((value > uloq) | (inclusive & (value == uloq)))
    tally = {"below": below, "above": above, "numbers": plain & (below | above), "blank": blank}
    tally |= {"censored" if inclusive else "measured": at, "starred": marks == "*"}
    found.update({kind: int(rows.sum()) for kind, rows in tally.items()})
    missing = np.isnan(value)
    low = np.select([below, above, missing], [-np.inf, np.fmin(value, uloq), -np.inf], value)
    high = np.select([below, above, missing], [np.fmax(value, lloq), np.inf, np.inf], value)
    return [low, high, value, inferred]


def _parse(trial: Trial, column: str) -> tuple[Any, Floats]:
    """Each cell's mark and number. A notebook that cannot use a mark is left to refuse the cell."""
    table = trial.table
    cells, codes = table[column].distinct, table[column].codes
    absent = [cell for cell in cells if not cell[:1].isdigit() and NO_RESULT.fullmatch(cell)]
    parts = [
        ("", "") if cell in absent or table.profile.means_missing(cell) else split_result(cell)
        for cell in cells
    ]
    # An infinite result, such as an IC50 that was never reached, lies beyond whatever limit there is.
    parts = [_INFINITE.get(cell.casefold().lstrip("+"), own) for cell, own in zip(cells, parts, strict=True)]
    if not trial.needs.censoring:
        parts = [
            ("", cell) if own[0] or cell in codes else own for cell, own in zip(cells, parts, strict=True)
        ]
    if words := [cell for cell in absent if not table.profile.means_missing(cell)]:
        trial.note(
            "Results",
            f"Read {listing(words, 6)} in {column} as meaning that there is no result, and so as missing.",
        )
    if any(re.search(r"1\s*[:/]", cell) for cell, own in zip(cells, parts, strict=True) if own[1]):
        trial.note("Results", "Read each titre as its reciprocal, so that 1:40 becomes 40.")
    parts = _without_unit(trial, column, parts)
    marks, digits = np.array(parts, dtype=object)[table[column].level].T
    return marks, table.numbers(column, digits, trial.needs.censoring)


def _without_unit(trial: Trial, column: str, parts: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A unit after a number, as in <3 pg/mL, is dropped if the column has no other."""
    found = [re.fullmatch(r"([\d.,]+) ?(\D+/\D+)", number) if "/" in number else None for _, number in parts]
    units = {own[2] for own in found if own}
    if len(units) != 1 or not is_unit(unit := units.pop()):
        return parts
    trial.note("Results", f"Read the numbers in {column} without the unit {unit}.")
    return [(mark, own[1] if own else number) for (mark, number), own in zip(parts, found, strict=True)]


def _limits(trial: Trial, role: str, own: dict[tuple[str, str], str]) -> Floats:
    """Each result's lower or upper limit, as (outcomes, rows)."""
    table, asked = trial.table, trial.settings.get(role)
    limits = np.full(
        (len(trial.outcomes), len(table.cells)), asked if isinstance(asked, int | float) else np.nan, float
    )
    if trial.has(role):
        limits[:] = limit_column(trial, trial.roles[role])
    for i, column in enumerate(trial.outcomes):
        if name := own.get((column, role)):
            limits[i] = limit_column(trial, name)
    if isinstance(asked, str) and "=" in asked and not trial.has(role):
        for name, number in (item.rpartition("=")[::2] for item in asked.split(",")):
            if (value := readings(number.strip())[0]) is None:
                raise InputError(
                    "Write a limit for each analyte as in ",
                    option(role, "IL6=0.5,TNF=2"),
                    f", not {asked!r}.",
                )
            limits[_results_of(trial, role, name.strip())] = value
    return limits


def limit_column(trial: Trial, column: str) -> Floats:
    """A limit need only be written once for an analyte, if it is the same throughout."""
    table = trial.table
    # A limit may be written <0.5, 1:10 or 5 pg/mL.
    parts = _without_unit(trial, column, [split_result(cell) for cell in table[column].distinct])
    digits = np.array([number for _, number in parts], dtype=object)[table[column].level]
    values = pd.Series(table.numbers(column, None if (digits == table.cells[column]).all() else digits))
    groups = values.groupby(trial.level("analyte"))
    return values.fillna(groups.transform("first").where(groups.transform("nunique") == 1)).to_numpy()


def _results_of(trial: Trial, role: str, analyte: str) -> Flags:
    if trial.has("analyte"):
        known = trial["analyte"].distinct
        found = trial["analyte"].each(lambda label: bare(label) == bare(analyte))[None]
    else:
        known = list(trial.outcomes)
        found = np.array([[bare(analyte) in (bare(column), names.stem(column))] for column in known])
    if not found.any():
        raise InputError(
            f"{role} gives a limit for {analyte!r}, which is not an analyte.{suggestion(analyte, known)}"
        )
    return np.broadcast_to(found, (len(trial.outcomes), trial.size))
