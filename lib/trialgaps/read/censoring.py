"""Results beyond a limit of quantification, in the many ways that laboratories write them."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.errors import count
from trialgaps.read.cells import ABOVE, BELOW, bare, fold, tidy
from trialgaps.read.table import Table

_MEASURED = {"observed", "measured", "quantified", "detected", "ok", "in range", "in detection range"}
_FLAGS = {"1": 1, "true": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "no": 0, "n": 0}
NOTES = {
    "below": "Read {} as below the lower limit.",
    "above": "Read {} as above the upper limit.",
    "numbers": "That includes {} with no mark, but a number beyond the limit.",
    "conflict": (
        "For {}, the limit written in the cell differs from the row's limit; the one that claims less "
        "(the higher lower limit, or the lower upper limit) is used."
    ),
    "at": "Found {} exactly at a limit with no mark.",
    "starred": "Found {} starred as extrapolated. Each counts as measured unless it is beyond a limit.",
}


def read_bounds(table: Table, columns: list[str], settings: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The least and the greatest that each result can be, as (columns, rows).

    A measured value has both equal, a result below a limit has minus infinity and the limit, and a missing
    one is unbounded both ways.
    """
    shared = {role: _limit(table, role, settings.get(role)) for role in ("lloq", "uloq")}
    names = {bare(column): column for column in table.cells.columns}
    inclusive = settings.get("at_limit") == "censored"
    found: Counter[str] = Counter()
    bounds = []
    for column in columns:
        own = {role: names.get(bare(column) + role) for role in shared}  # such as IL6_LLOQ
        lloq, uloq = (table.numbers(name) if (name := own[role]) else shared[role] for role in shared)
        table.refuse(lloq >= uloq, column, "and its lower limit is not below its upper limit.")
        positions, distinct = pd.factorize(table.cells[column])
        marks, digits = np.array([_split(cell) for cell in distinct], dtype=object)[positions].T
        value = table.numbers(column, digits)
        below, above = marks == "<", marks == ">"
        written = below | above
        if "status" in table.roles:
            status = _status(table, value)
            below, above = below | (status == "<"), above | (status == ">")
            table.refuse(below & above, column, "which its status contradicts.")
            value = np.where((status == "missing") & ~written, np.nan, value)
        for marked, limit, role in ((below, lloq, "lloq"), (above, uloq, "uloq")):
            unknown = marked & np.isnan(value) & np.isnan(limit)
            table.refuse(unknown, column, f"but no limit is given. Add -p {role}=NUMBER or -p {role}=COLUMN.")
        plain = ~below & ~above
        at = plain & ((value == lloq) | (value == uloq))
        found["conflict"] += (written & (np.abs(value - np.where(below, lloq, uloq)) > 0)).sum()
        below |= plain & ((value < lloq) | (inclusive & (value == lloq)))
        above |= plain & ((value > uloq) | (inclusive & (value == uloq)))
        tally = {
            "below": below,
            "above": above,
            "numbers": plain & (below | above),
            "at": at,
            "starred": marks == "*",
        }
        found.update({kind: int(rows.sum()) for kind, rows in tally.items()})
        missing = np.isnan(value)
        low = np.select([below, above, missing], [-np.inf, np.fmin(value, uloq), -np.inf], value)
        high = np.select([below, above, missing], [np.fmax(value, lloq), np.inf, np.inf], value)
        bounds.append((low, high))
    for kind, text in NOTES.items():
        if found[kind]:
            rule = f" Such a result counts as {'censored' if inclusive else 'measured'}." * (kind == "at")
            table.note(text.format(count(found[kind], "result")) + rule)
    low, high = np.array(bounds).swapaxes(0, 1)
    return low, high


def _split(cell: str) -> tuple[str, str]:
    """A cell's mark (<, > or *) and its number, either of which may be empty."""
    cell = tidy(cell)
    if bracketed := re.fullmatch(r"(?:BLQ|BQL|ND|<\s*LLOQ)\s*\(?\s*(<?[^()]*\d)\)?", cell, re.IGNORECASE):
        cell = "<" + bracketed[1].lstrip("<")
    if BELOW.fullmatch(cell) or ABOVE.fullmatch(cell):
        return "<" if BELOW.fullmatch(cell) else ">", ""
    marked = re.fullmatch(r"([<>*])=?\s*([-+.,]?\d.*)", cell)
    return (marked[1], marked[2]) if marked else ("", cell)


def _limit(table: Table, role: str, asked: object) -> Floats:
    if role in table.roles:
        return table.numbers(table.roles[role])
    return np.full(len(table.cells), asked if isinstance(asked, int | float) else np.nan, dtype=float)


def _status(table: Table, value: Floats) -> Any:
    """Each row's status as <, >, "missing" or nothing."""
    column = table.roles["status"]
    words = table.cells[column].map(lambda cell: fold(tidy(cell)).removesuffix(".0"))
    blank = table.is_missing(column)
    if words[~blank].isin([*_FLAGS, "-1"]).all():
        ones, zeros = ((words.map(_FLAGS) == flag).to_numpy() for flag in (1, 0))
        censored = _one_means_censored(column, value, ones, zeros)
        table.note(f"In {column}, {'1 or yes' if censored else '0 or no'} is read as below the limit.")
        return np.select([ones if censored else zeros, words == "-1"], ["<", ">"], "")
    low = words.str.fullmatch(BELOW.pattern) | words.isin(["censored", "left"])
    high = words.str.fullmatch(ABOVE.pattern) | (words == "right")
    known = low | high | blank | words.isin(_MEASURED)
    table.refuse(
        ~known, column, "which is not below, above, observed or missing. To ignore the column, add -p status="
    )
    return np.select([low, high, words.isin(["missing", "not done"])], ["<", ">", "missing"], "")


def _one_means_censored(column: str, value: Floats, ones: Flags, zeros: Flags) -> bool:
    """By the column's name if that says, or else the code whose rows hold the lower values."""
    if re.search("^(?!un).*cens|blq|bql|below|nondetect|lloq|lod", bare(column)):
        return True
    if re.search("detect|observed|quantif|event|uncens", bare(column)):
        return False
    if not (ones.any() and zeros.any()):
        return not ones.any()
    filled = np.nan_to_num(value, nan=np.nanmin(np.append(value, 0)))
    return bool(pd.Series(filled).rank()[ones].mean() < pd.Series(filled).rank()[zeros].mean())
