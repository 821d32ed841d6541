"""The evidence: what the cells of each column show. It decides nothing, and asks and records nothing."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.files.cells import MISSING, NO, YES, fold, is_result, readings, split_result, tidy, unaccented
from trialgaps.files.sheet import OPENING
from trialgaps.read import times

Codes = Mapping[str, float]  # the number behind each value label


class Column:
    """The facts of one column. Each is worked out when it is first asked for, and then kept."""

    def __init__(self, text: pd.Series, codes: Codes, means_missing: Callable[[str], bool]) -> None:
        self.text, self.codes, self.means_missing = text, codes, means_missing

    @cached_property
    def opening(self) -> Sequence[str]:
        """The first cells, by which a panel's thousands of columns are judged quickly."""
        return self.text[:OPENING].tolist()

    @cached_property
    def variety(self) -> int:
        """How many different cells it opens with. It has at least as many in all."""
        return len(set(self.opening))

    @cached_property
    def share_of_results(self) -> float:
        """How many of the first filled cells look like results. One half if it is empty."""
        sample = list(islice(filter(None, self.opening), 40))
        return sum(is_result(cell) or cell in self.codes for cell in sample) / len(sample) if sample else 0.5

    @cached_property
    def _factors(self) -> tuple[Integers, pd.Index]:
        return pd.factorize(self.text)

    @property
    def level(self) -> Integers:
        """Each row's position among the `distinct` cells."""
        return _fixed(self._factors[0])

    @property
    def distinct(self) -> list[str]:
        """Each different cell once, in the order of the rows."""
        return np.asarray(self._factors[1]).tolist()  # several times as fast as an index of text would be

    @property
    def kinds(self) -> int:
        return len(self._factors[1])

    @property
    def entries(self) -> list[str]:
        """The `distinct` cells, less those that mean missing."""
        return [cell for cell in self.distinct if not self.means_missing(cell)]

    def each(self, function: Callable[[str], Any], dtype: Any = bool) -> Any:
        """`function` of every cell, worked out once for each distinct one."""
        return np.array([function(cell) for cell in self.distinct], dtype=dtype)[self.level]

    @cached_property
    def missing(self) -> Flags:
        return _fixed(self.each(self.means_missing))

    @property
    def filled(self) -> pd.Series:
        """The cells, with NaN for those that mean missing."""
        return self.text.mask(self.missing)

    @cached_property
    def yes(self) -> Flags:
        return _fixed(self.each(lambda cell: cell.casefold() in YES))

    @cached_property
    def is_flag(self) -> bool:
        words = YES | NO | MISSING
        return all(cell.casefold() in words for cell in self.distinct)

    @cached_property
    def marks(self) -> Any:
        """Each row's mark, such as < or >."""
        return _fixed(self.each(lambda cell: split_result(cell)[0], object))

    @property
    def beyond(self) -> Flags:
        """The rows that are marked as beyond a limit."""
        return is_beyond(self.marks)

    @cached_property
    def both_ways(self) -> Floats:
        """Each row's number if the decimal mark is a point, and if it is a comma, as (2, rows)."""
        both = self.each(lambda c: (self.codes[c],) * 2 if c in self.codes else readings(tidy(c)), float)
        return _fixed(both.reshape(-1, 2).T)

    @cached_property
    def as_numbers(self) -> Floats:
        """The numbers, and NaN for any other cell. `Table.numbers` refuses such cells instead."""
        point, comma = self.both_ways
        as_comma = np.isnan(point) | (decimal_marks(point, comma) == {"comma"})
        return _fixed(np.where(self.missing, np.nan, np.where(as_comma, comma, point)))

    @property
    def is_text(self) -> bool:
        """Whether no cell is a number."""
        return bool(np.isnan(self.as_numbers).all())

    @cached_property
    def numbers_the_rows(self) -> bool:
        """Whole numbers that never repeat, where measurements so close together would tie many times."""
        if not all(cell.isdecimal() for cell in self.opening[:9]) or self.kinds < len(self.text):
            return False
        values = self.as_numbers
        return bool((values % 1 == 0).all() and len(values) ** 2 > 14 * np.ptp(values))

    @cached_property
    def are_dates(self) -> bool:
        return times.are_dates(self.opening)

    def positions(self, labels: Sequence[str]) -> Integers:
        return pd.Index(labels).get_indexer(self.text)

    def holds(self, value: str) -> Flags:
        """The rows that hold this label: as written, or else as the same number or without its accents."""
        wanted = fold(value)
        found = self.each(lambda cell: fold(cell) == wanted)
        if not found.any() and (number := readings(value)[0]) is not None:
            return self.each(lambda cell: number in (*readings(cell), self.codes.get(cell)))
        return found if found.any() else self.each(lambda cell: unaccented(fold(cell)) == unaccented(wanted))


class Profile:
    """A table's cells, with the facts of its columns. Other cells make another profile, so none is stale."""

    def __init__(self, cells: pd.DataFrame, codes: Mapping[str, Codes], missing: Sequence[str]) -> None:
        self.cells, self.codes, self.missing = cells, codes, missing
        self._known: dict[str, Column] = {}
        own = {tidy(code).casefold() for code in missing}
        self.means_missing = partial(_is_among, MISSING | own, {readings(code)[0] for code in own} - {None})

    def __getitem__(self, column: str) -> Column:
        if column not in self._known:
            self._known[column] = Column(self.cells[column], self.codes.get(column, {}), self.means_missing)
        return self._known[column]

    def put(self, column: str, text: Any, codes: Codes | None) -> "Profile":
        """The profile with one column rewritten. What is known of the others still holds."""
        cells = self.cells.copy(deep=False)
        cells[column] = pd.array(np.asarray(text, dtype=object), dtype=str)
        found = Profile(cells, {**self.codes, column: codes} if codes else self.codes, self.missing)
        found._known = {name: facts for name, facts in self._known.items() if name != column}
        return found


def combined(*levels: Integers) -> Integers:
    """A number for each row, which rows share if they agree in all these levels."""
    found = levels[0]
    for level in levels[1:]:
        found = pd.factorize(found * (level.max(initial=0) + 1) + level)[0]
    return found


def distinct(*levels: Integers) -> int:
    """How many combinations of these levels occur."""
    return len(pd.unique(combined(*levels)))


def determines(key: Integers, other: Integers) -> bool:
    """Whether rows that share a level of `key` always share one of `other`."""
    return distinct(key, other) == distinct(key)


def _is_among(words: frozenset[str], numbers: set[float | None], cell: str) -> bool:
    cell = tidy(cell).casefold()
    return cell in words or bool(numbers and numbers & set(readings(cell)))


def is_beyond(marks: Any) -> Flags:
    return np.isin(marks, ["<", ">"])


def decimal_marks(point: Floats, comma: Floats) -> set[str]:
    """The decimal marks that some cell shows, by being a number with that mark alone."""
    shown = {"point": ~np.isnan(point) & np.isnan(comma), "comma": np.isnan(point) & ~np.isnan(comma)}
    return {mark for mark, cells in shown.items() if cells.any()}


def _fixed(values: Any) -> Any:
    """Every step sees the same array, so none may change it."""
    values.setflags(write=False)
    return values
