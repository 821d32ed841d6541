"""What every container becomes, and how a stored value is written as text."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from datetime import datetime, time, timedelta
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from trialgaps.brief import frozen

OPENING = 500  # rows, by which a column is first judged
_SHORT_FLOATS = (np.float32, np.float16)


@frozen
class Sheet:
    cells: pd.DataFrame  # text, "" where empty; the index holds the rows' numbers in the file
    notes: list[str] = field(default_factory=list)  # what was done
    warnings: list[str] = field(default_factory=list)  # doubts that could change an answer
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # column -> value label -> number
    typed: bool = False  # the container stores numbers as numbers, so its points are decimal points
    text: frozenset[str] = frozenset()  # columns declared to be text or categories, unless all of them are
    units: dict[str, str] = field(default_factory=dict)  # column -> unit, from a units row
    opening: dict[str, Sequence[str]] = field(default_factory=dict)  # each column's first cells, if at hand


def sheet_of(columns: Mapping[str, Sequence[str]], rows: Sequence[int]) -> Sheet:
    """The cells are converted all at once, because a panel has thousands of columns."""
    cells = pd.array(pa.array(list(chain.from_iterable(columns.values())), pa.large_string()), dtype=str)
    parts = {title: cells[i * len(rows) : (i + 1) * len(rows)] for i, title in enumerate(columns)}
    opening = {title: own[:OPENING] for title, own in columns.items()}
    return Sheet(pd.DataFrame(parts, pd.Index(rows), copy=False), opening=opening)


def as_text(value: object) -> str:
    """Numbers as their shortest decimal, dates in ISO form, and times and durations as h:mm[:ss]."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, _SHORT_FLOATS):
        value = float(str(value))
    if isinstance(value, float):
        return str(value).removesuffix(".0") if value else "0"
    if isinstance(value, datetime | np.datetime64):
        moment = pd.Timestamp(value) + timedelta(seconds=0.5)
        return str(moment.isoformat(timespec="seconds")).removesuffix("T00:00:00")
    if isinstance(value, time):
        value = pd.Timedelta(f"{value:%H:%M:%S.%f}")
    if isinstance(value, timedelta | np.timedelta64):
        return clock(pd.Timedelta(value).total_seconds())
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    return str(value).strip()


def clock(seconds: float) -> str:
    """A time of day, or a duration of any length."""
    minutes, rest = divmod(abs(round(seconds)), 60)
    sign = "-" if round(seconds) < 0 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest:02}".removesuffix(":00")


def to_15_digits(value: float) -> float:
    """Without the last bit's noise, which arithmetic in a spreadsheet or an IBM float leaves."""
    return value if value.is_integer() else float(f"{value:.15g}")
