"""A worksheet's merged cells: in titles, in a heading of several rows, and in the data."""

from typing import NamedTuple

from trialgaps.errors import count, listing, named_rows
from trialgaps.files.cells import is_number
from trialgaps.files.grid import Rows, find_heading
from trialgaps.files.units import units_in


class Area(NamedTuple):
    rows: range  # numbered from 1
    columns: range  # from 0


def unmerge(rows: Rows, areas: list[Area], notes: list[str]) -> None:
    """Give each merged cell's value to all that it covers, and make the heading one row.

    `rows` are of one length, and none is blank. A row or column that has nothing of its own stays empty.
    """
    used = {i for row in rows.values() for i, cell in enumerate(row) if cell}
    last, width = max(rows, default=0), max(used, default=0) + 1
    filled = []
    for down, across in areas:
        if down[0] in rows and across[0] in used and rows[down[0]][across[0]]:
            columns = range(across[0], min(across.stop, width))
            if len(columns) == 1 or sum(map(bool, rows[down[0]])) > 1:  # a title is alone in its row
                filled.append(Area(range(down[0], min(down.stop, last + 1)), columns))

    def fill(area: Area, columns: range) -> None:
        for n in filter(rows.__contains__, area.rows):
            for i in used.intersection(columns):
                rows[n][i] = rows[area.rows[0]][area.columns[0]]

    groups = []  # names that stand over several columns
    for area in sorted(filled, key=lambda area: area.rows[0]):
        fill(area, area.columns[:1])
        under = rows.get(area.rows.stop)
        covered = used.intersection(area.columns)
        if len(covered) > 1 and under and all(under[i] for i in covered):
            fill(area, area.columns)
            groups.append(area)
    if not filled or (start := find_heading(rows)) is None:
        return
    end = _join_heading(rows, start, filled, groups, notes)
    if data := [area for area in filled if area.rows[0] > end]:
        for area in data:
            fill(area, area.columns)
        where = named_rows(sorted({area.rows[0] for area in data}))
        notes.append(
            f"Found {count(len(data), 'merged cell')}, starting in {where}. A merged cell's value was copied"
            " to every cell that it covers."
        )


def _join_heading(rows: Rows, start: int, areas: list[Area], groups: list[Area], notes: list[str]) -> int:
    """Join the rows of a heading into its lowest, and return that row's number."""
    names = list(filter(None, rows[start]))
    if len(set(names)) < len(names) and any(area.rows.stop == start for area in groups) and start - 1 in rows:
        start -= 1
    end = start
    while end + 1 in rows:
        upper, lower = rows[end], rows[end + 1]
        grouped = {i for area in groups if area.rows[-1] == end for i in area.columns}
        tall = {i for area in areas if end in area.rows and end + 1 in area.rows for i in area.columns}
        own = ["" if i in tall else cell for i, cell in enumerate(lower)]
        beside = [cell for i, cell in enumerate(own) if i not in grouped and upper[i]]
        if not tall and (not grouped or (any(beside) and any(map(is_number, own)))):
            break
        if not grouped and units_in(upper, own, [rows[n] for n in range(end + 2, end + 200) if n in rows]):
            rows[end + 1] = own
            break
        # The lower names do alone where they tell the columns apart: IL6, but `Week 2 IL6` and `Hour 0.5`.
        names = list(filter(None, lower))
        distinct = len(set(names)) == len(names)
        for i, (above, below) in enumerate(zip(upper, own, strict=True)):
            alone = below and distinct and not is_number(below) and (i in grouped or all(beside))
            lower[i] = below if alone else f"{above} {below}".strip()
        del rows[end]
        end += 1
    if end > start:
        notes.append(f"Read rows {start} to {end} as one heading: {listing(filter(None, rows[end]))}.")
    return end
