"""Workbooks: choosing the sheet, and reading its cells as the user sees them."""

import io
import re
from dataclasses import replace
from typing import Any
from zipfile import ZipFile

from trialgaps.errors import InputError, Message, agree, count, listing, named_rows, option
from trialgaps.files.cells import fold
from trialgaps.files.formats import marked
from trialgaps.files.grid import Rows, find_table
from trialgaps.files.markup import Markup, extent, of_ods, of_xls, of_xlsx
from trialgaps.files.merged import unmerge
from trialgaps.files.sheet import Sheet, as_text, to_15_digits
from trialgaps.limits import check_size

_XLSB = (
    "In an xlsb workbook, error cells and merged cells are read as blanks, a time of 24 hours or more may"
    " be read as a date, and a mark such as < is lost if only the cell's number format shows it."
    " If the sheet has any, save it as xlsx."
)


def read_workbook(name: str, content: bytes, sheet: str, notes: list[str]) -> Sheet:
    if content.startswith(b"PK"):
        with ZipFile(io.BytesIO(content)) as archive:
            check_size(name, "bytes in the unpacked workbook", sum(m.file_size for m in archive.infolist()))
            members = archive.namelist()
            for member in members:  # one stray cell far away makes a sheet vast in memory
                if re.search(r"worksheets/[^/]+\.xml$", member):
                    check_size(name, "cells", extent(archive.read(member)))
            page = _choose(name, content, sheet, notes)
            if "content.xml" in members:
                markup = of_ods(archive, page.name)
            elif "xl/workbook.bin" in members:
                markup = Markup(doubt=_XLSB)
            else:
                markup = of_xlsx(archive, page.name)
    else:
        page = _choose(name, content, sheet, notes)
        markup = of_xls(content, page.name)
    rows = _rows(name, page.to_python(skip_empty_area=False), markup)
    if marks := markup.marks:
        shown = listing(dict.fromkeys(marks.values()), 6)
        notes.append(
            f"Read {count(len(marks), 'cell')} as the spreadsheet displays {agree(len(marks), 'it', 'them')},"
            f" with the mark that the number format adds: {shown}."
        )
    if markup.merged:
        unmerge(rows, markup.merged, notes)
    table = find_table(name, rows, notes)
    return replace(table, warnings=_doubts(markup, set(table.cells.index)), typed=True)


def _choose(name: str, content: bytes, sheet: str, notes: list[str]) -> Any:
    """The sheet that is named, or else the only visible one that holds anything."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names, hidden = _worksheets(book)
    asked = [found for found in names if (fold(found) == fold(sheet) if sheet else found not in hidden)]
    filled = [page for page in map(book.get_sheet_by_name, asked) if page.height]
    if len(filled) != 1:
        if not filled and asked and (sheet or not hidden):
            raise InputError(f"{name} has nothing in the sheet {listing(map(repr, asked))}.")
        choices = listing(f"{found!r} (hidden)" if found in hidden else repr(found) for found in names)
        raise InputError(f"{name} has the sheets {choices}. Name one with ", option("sheet", "NAME"), ".")
    notes.append(f"Read the sheet {filled[0].name}.")
    if hidden and not sheet:
        notes.append(f"Passed over {count(len(hidden), 'hidden sheet')}: {listing(hidden)}.")
    return filled[0]


def _worksheets(book: Any) -> tuple[list[str], list[str]]:
    """The names of all the worksheets, and of the hidden ones."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    hidden = [about.name for about in sheets if about.visible != SheetVisibleEnum.Visible]
    return [about.name for about in sheets], hidden


def _rows(name: str, values: list[list[Any]], markup: Markup) -> Rows:
    """The rows that hold anything, as text of one length. The marks that formats show join `markup`'s."""
    for (number, column), code in markup.formats.items():
        if (
            number <= len(values)
            and column < len(values[0])
            and (mark := marked(values[number - 1][column], code))
        ):
            markup.marks[number, column] = mark
    extra = markup.marks | markup.text | markup.formulas
    width = max([len(values[0]), *(column + 1 for _, column in extra)])
    height = max([len(values), *(number for number, _ in extra)])
    check_size(name, "cells", width * height)
    grid = [[""] * width for _ in range(height)]
    for row, stored in zip(grid, values, strict=False):
        row[: len(stored)] = [as_text(to_15_digits(v) if isinstance(v, float) else v) for v in stored]
    for (number, column), text in extra.items():
        grid[number - 1][column] = text
    return {number: row for number, row in enumerate(grid, 1) if any(row)}


def _doubts(markup: Markup, numbers: set[int]) -> list[str]:
    """Warnings about the rows that were read."""
    warnings = [markup.doubt] if markup.doubt else []
    last = max(numbers)  # a run of hidden rows may be vast
    if hidden := [n for rows in markup.hidden for n in rows[:last] if n in numbers]:
        warnings.append(
            Message(
                f"The data include {count(len(hidden), 'row')} that the sheet hides or filters out"
                f" ({named_rows(hidden)}). To leave rows out, delete them or use ",
                option("where", "COLUMN=value"),
                ".",
            )
        )
    if formulas := sorted(number for number, _ in markup.formulas if number in numbers):
        warnings.append(
            f"The workbook holds no result for {count(len(formulas), 'formula')}"
            f" ({named_rows(dict.fromkeys(formulas))}). Open it in a spreadsheet and save it again."
        )
    return warnings
