"""Finding the table among the rows of a text file or a worksheet."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile, zip_longest

from trialgaps.errors import InputError, count, listing, named_rows
from trialgaps.files.cells import is_number
from trialgaps.files.sheet import Sheet, sheet_of
from trialgaps.files.units import is_ragged, units_in
from trialgaps.limits import check_size

Rows = dict[int, list[str]]  # by their numbers in the file
_SUMMARIES = ("total", "grand total", "sum", "mean", "average", "median", "sd")


def find_table(name: str, rows: Rows, notes: list[str]) -> Sheet:
    """Find the heading, and leave out titles, comments, blank rows, footnotes and empty columns."""
    body = {n: cells for n, row in rows.items() if any(cells := _trimmed(row))}
    check_size(name, "rows", len(body) - 1)
    start = find_heading(body)
    if start is None:
        raise InputError(f"{name} has no table: it needs a row of column names and rows of data below it.")
    header = body.pop(start)
    header[0] = header[0].lstrip("#@ " if _is_nonmem(header) else "# ") or header[0]
    titles = [n for n, row in body.items() if n < start or row == header]
    if skipped := sorted({*titles, *_comments(header, body), *_totals(body), *_footnotes(body)}):
        notes.append(
            f"Skipped titles, comments, repeated headings, totals or footnotes in {named_rows(skipped, 12)}."
        )
    for n in skipped:
        del body[n]
    units = _take_units(header, body, notes)
    if not body:
        raise InputError(f"{name} has column names but no rows of data.")
    _line_up(name, header, body)
    return replace(sheet_of(_columns(name, header, body), list(body)), units=units)


def _line_up(name: str, header: list[str], body: Rows) -> None:
    """See that every cell has a place in the heading."""
    if all(len(row) == len(header) + 1 for row in body.values()) and any(row[-1] for row in body.values()):
        header.insert(0, "")  # R's write.table gives its row names no heading
    for n, row in body.items():
        if len(row) != len(header) and is_ragged(header, row):
            raise InputError(
                f"{name}, row {n}: {count(len(row), 'cell')} under {len(header)} column names. Give every row"
                " a cell for each column, and quote any cell that holds the separator."
            )


def _columns(name: str, header: list[str], body: Rows) -> dict[str, Sequence[str]]:
    """The columns that have a name or any cell."""
    columns: dict[str, Sequence[str]] = {}
    below = zip_longest(*body.values(), fillvalue="")
    for position, (label, cells) in enumerate(zip(header, below, strict=False), 1):
        if label or any(cells):
            title = label or f"column {position}"
            if title in columns:
                raise InputError(
                    f"{name} has two columns called {title!r}. Rename one or, if the heading has several"
                    " rows, keep only the row that names each column."
                )
            columns[title] = cells
    return columns


def cells_in(row: list[str]) -> int:
    """The number of cells that hold anything."""
    return sum(map(bool, row))


def _trimmed(row: list[str]) -> list[str]:
    row = list(map(str.strip, row))
    return row if "".join(row).isascii() else [cell.strip("\u200b\ufeff") for cell in row]


def _opener(row: list[str]) -> str:
    return next(filter(None, row)).casefold()


def _totals(body: Rows) -> Iterator[int]:
    """A spreadsheet's summary rows, but not an arm called SD."""
    for n in reversed(body):
        word = _opener(body[n])
        if word not in _SUMMARIES or sum(_opener(row) == word for row in body.values()) > 1:
            break
        yield n


def _footnotes(body: Rows) -> list[int]:
    """Lone cells at the end, set off by a blank row."""
    lone = list(takewhile(lambda n: cells_in(body[n]) == 1, reversed(body)))
    while lone and lone[-1] - 1 in body:
        lone.pop()
    return lone


def _take_units(header: list[str], body: Rows, notes: list[str]) -> dict[str, str]:
    """Remove a row of units under the heading, and its repeats."""
    opening = list(islice(body.values(), 200))
    units = units_in(header, opening[0], opening[1:]) if opening else {}
    if units:
        numbers = [n for n, row in body.items() if row == opening[0]]
        for n in numbers:
            del body[n]
        pairs = listing(f"{column} in {unit}" for column, unit in units.items())
        notes.append(f"Read {named_rows(numbers, 12)} as units: {pairs}.")
    return units


def find_heading(rows: Rows) -> int | None:
    """The first row that names nearly every column in use below it."""
    opening = dict(islice(rows.items(), 200))
    plain = [row for row in opening.values() if not row[0].startswith("#")]
    if len(opening) < 2 or not plain:
        return None
    width = Counter(map(len, plain)).most_common(1)[0][0]
    for number, row in opening.items():  # a NONMEM comment can have as many words as there are columns
        if len(row) == width and _is_nonmem(row) and row[0] not in ("#", "@"):
            return number
    used = sum(map(any, zip(*(row for row in plain if len(row) == width), strict=True)))
    for number, row in opening.items():
        if _could_head(row, opening.get(number + 1, ()), width, used):
            return None if all(map(is_number, filter(None, row))) else number
    return next((number for number, row in opening.items() if cells_in(row) > 1), None)


def _could_head(row: list[str], below: Sequence[str], width: int, used: int) -> bool:
    """Whether a row is as wide and as full as the heading of `width` columns, of which `used` are in use."""
    shaped = len(row) == width or (len(row) == width - 1 and len(row) > 2 and any(map(is_number, below)))
    is_comment = row[0].startswith("#") and (len(row) != width or " " in row[0].lstrip("# "))
    return shaped and not is_comment and cells_in(row) >= max(2, 0.75 * used if row[0] else used - 1)


def _is_nonmem(header: list[str]) -> bool:
    whole = "".join(header).upper()
    if "ID" not in whole and "TIME" not in whole:  # a long row of numbers, quickly
        return False
    names = {cell.lstrip("#@ ").upper() for cell in header}
    return bool(names & {"ID", "TIME"} and names & {"DV", "AMT", "EVID", "MDV"})


def _comments(header: list[str], body: Rows) -> list[int]:
    """`#` starts a comment unless it starts a label in a full row. NONMEM also comments with `@` or words."""

    def is_partial(row: list[str]) -> bool:
        return len(row) != len(header) or not any(row[1:])

    if not _is_nonmem(header):
        return [n for n, row in body.items() if row[0].startswith("#") and is_partial(row)]
    records = [row for row in body.values() if not is_partial(row)]
    # Where records start with labels such as S01, a ragged row that starts so may be a broken record.
    labelled = sum(bool(re.match(r"[^\W\d]{2}|[^\W\d]-?\d", row[0])) for row in records)
    opener = r"[Cc]\b(?!-?\d)" if labelled > len(records) / 2 else r"[^\W\d]|;"
    return [
        n
        for n, row in body.items()
        if row[0].startswith(("#", "@"))
        or (is_partial(row) and re.match(opener, row[0]) and (len(row) != len(header) or " " in row[0]))
    ]
