"""A worksheet's merged cells: in titles, in a heading of several rows, and in the data."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from trialgaps.errors import count, listing, named_rows
from trialgaps.files.cells import is_number
from trialgaps.files.grid import Rows, cells_in, find_heading
from trialgaps.files.units import units_in


class Area(NamedTuple):
    rows: range  # numbered from 1
    columns: Sequence[int]  # from 0


def unmerge(rows: Rows, areas: list[Area], notes: list[str]) -> None:
    """Give each merged cell's value to all that it covers, and make the heading one row.

    `rows` are of one length, and none is blank. A row or column that has nothing of its own stays empty.
    """
    filled = _in_use(rows, areas)
    groups = []  # names that stand over several columns
    for area in sorted(filled, key=lambda area: area.rows[0]):
        _fill(rows, area.rows, area.columns[:1])
        under = rows.get(area.rows.stop)
        if len(area.columns) > 1 and under and all(under[i] for i in area.columns):
            _fill(rows, *area)
            groups.append(area)
    if not filled or (start := find_heading(rows)) is None:
        return
    end = _join_heading(rows, start, filled, groups, notes)
    if data := [area for area in filled if area.rows[0] > end]:
        for area in data:
            _fill(rows, *area)
        where = named_rows(sorted({area.rows[0] for area in data}))
        notes.append(
            f"Found {count(len(data), 'merged cell')}, starting in {where}. A merged cell's value was copied"
            " to every cell that it covers."
        )


def _in_use(rows: Rows, areas: list[Area]) -> list[Area]:
    """The areas that hold a value other than a title, cut down to the sheet's height and used columns."""
    used = {i for row in rows.values() for i, cell in enumerate(row) if cell}
    last, width = max(rows, default=0), max(used, default=0) + 1
    filled = []
    for down, across in areas:
        if down[0] in rows and across[0] in used and rows[down[0]][across[0]]:
            columns = across[: width - across[0]]
            if len(columns) == 1 or cells_in(rows[down[0]]) > 1:  # a title is alone in its row
                filled.append(Area(down[:last], sorted(used.intersection(columns))))
    return filled


def _fill(rows: Rows, down: range, across: Sequence[int]) -> None:
    for n in filter(rows.__contains__, down):
        for i in across:
            rows[n][i] = rows[down[0]][across[0]]


def _has_repeats(row: list[str]) -> bool:
    return len(set(row) - {""}) < cells_in(row)


def _join_heading(rows: Rows, start: int, areas: list[Area], groups: list[Area], notes: list[str]) -> int:
    """Join the rows of a heading into its lowest, and return that row's number."""
    if _has_repeats(rows[start]) and any(area.rows.stop == start for area in groups) and start - 1 in rows:
        start -= 1
    end = start
    while end + 1 in rows:
        grouped = {i for area in groups if area.rows[-1] == end for i in area.columns}
        tall = {i for area in areas if end in area.rows and end + 1 in area.rows for i in area.columns}
        if not _join_down(rows, end, grouped, tall):
            break
        end += 1
    if end > start:
        notes.append(f"Read rows {start} to {end} as one heading: {listing(filter(None, rows[end]))}.")
    return end


def _join_down(rows: Rows, end: int, grouped: set[int], tall: set[int]) -> bool:
    """Join row `end` into the next, unless that holds data or units. Returns whether it did.

    `grouped` columns share a name in row `end`, and `tall` ones have one cell that spans both rows.
    """
    upper, lower = rows[end], rows[end + 1]
    own = ["" if i in tall else cell for i, cell in enumerate(lower)]
    beside = [cell for i, cell in enumerate(own) if i not in grouped and upper[i]]
    if not tall and (not grouped or (any(beside) and any(map(is_number, own)))):
        return False
    if not grouped and units_in(upper, own, [rows[n] for n in range(end + 2, end + 200) if n in rows]):
        lower[:] = own
        return False
    sufficient = range(len(own)) if all(beside) else grouped
    lower[:] = _joined(upper, own, () if _has_repeats(lower) else sufficient)
    del rows[end]
    return True


def _joined(upper: list[str], lower: list[str], sufficient: Container[int]) -> list[str]:
    """The lower names do alone where they tell the columns apart: IL6, but `Week 2 IL6` and `Hour 0.5`."""
    return [
        below if below and i in sufficient and not is_number(below) else f"{above} {below}".strip()
        for i, (above, below) in enumerate(zip(upper, lower, strict=True))
    ]
