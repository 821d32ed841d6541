"""What calamine leaves out of a worksheet: errors, formulas, formats, merged cells and hidden rows."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from xml.etree import ElementTree
from zipfile import ZipFile

from trialgaps.files.formats import TIME, can_mark, is_mark
from trialgaps.files.merged import Area
from trialgaps.files.sheet import clock
from trialgaps.limits import check_size

Cell = tuple[int, int]  # the row from 1, and the column from 0
_LONGEST = 3653  # days. A larger number that is shown as a time is a date and time.
_BUILT_IN = dict.fromkeys(("18", "19", "20", "21"), "h:mm")  # times, which xlsx only numbers
_CONDITIONAL = (
    "Conditional formatting shows a mark (such as <) on some numbers, but they were read as plain numbers."
    " Save the sheet as CSV to keep the marks."
)


@dataclass
class Markup:
    text: dict[Cell, str] = field(default_factory=dict)  # errors, and other values that calamine lacks
    formulas: dict[Cell, str] = field(default_factory=dict)  # those that were never calculated
    formats: dict[Cell, str] = field(default_factory=dict)  # those that can show a mark
    marks: dict[Cell, str] = field(default_factory=dict)  # where the file records what is shown
    merged: list[Area] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)  # rows
    doubt: str = ""

    def add_format(self, place: Cell, code: str, number: str | float | None) -> None:
        """calamine would turn a time of 24 hours or more into a date in 1900 or 1904."""
        if not TIME.fullmatch(code):
            self.formats[place] = code
        elif number and float(number) < _LONGEST:
            self.text[place] = clock(86400 * float(number))


def extent(xml: bytes) -> int:
    """The number of cells in the rectangle that holds an xlsx worksheet's values."""
    filled = rb'<c r="%s"[^>]*(?<!/)>'
    columns = {
        _cell(f"{letters.decode()}1")[1] + 1 for letters in set(re.findall(filled % rb"([A-Z]+)\d+", xml))
    }
    return max(columns, default=0) * max(map(int, set(re.findall(filled % rb"[A-Z]+(\d+)", xml))), default=0)


def _cell(reference: str) -> Cell:
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))
    return int(reference[len(letters) :]), column - 1


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """By their names alone. Of two with one name, the later stands: in ods, LibreOffice's own value type."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def of_xlsx(archive: ZipFile, sheet: str) -> Markup:
    book, links, styles = (
        ElementTree.fromstring(_part(archive, ending))
        for ending in ("workbook.xml", "workbook.xml.rels", "styles.xml")
    )
    link = next(
        _attributes(entry)["id"] for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet
    )
    xml = _part(archive, next(entry.attrib["Target"] for entry in links if entry.get("Id") == link))
    marking = _marking(styles)
    markup = Markup(doubt=_CONDITIONAL if _marks_conditionally(xml, styles) else "")
    for first, last in re.findall(rb"""mergeCell\s+ref=["'](\w+):(\w+)""", xml):
        (top, left), (bottom, right) = _cell(first.decode()), _cell(last.decode())
        markup.merged.append(Area(range(top, bottom + 1), range(left, right + 1)))
    if marking or re.search(rb"""t=["']e["']|[<:]f[\s>/]|hidden=["'][1t]""", xml):
        zeros = _read_xlsx_cells(xml, marking, markup)
        # Some programs store 0 for every formula, and ask the spreadsheet to calculate on opening.
        if any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in book.iterfind("{*}calcPr")):
            markup.formulas |= zeros
    return markup


def _part(archive: ZipFile, ending: str) -> bytes:
    ending = "/" + ending.casefold().lstrip("./")
    for name in archive.namelist():
        if f"/{name}".replace("\\", "/").casefold().endswith(ending):
            return archive.read(name)
    return b"<absent/>"


def _marking(styles: ElementTree.Element) -> dict[int, str]:
    codes = _BUILT_IN | {
        code.get("numFmtId"): code.get("formatCode", "") for code in styles.iterfind("{*}numFmts/*")
    }
    return _notable([codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*")])


def _notable(codes: list[str]) -> dict[int, str]:
    """The number format of each style that can show a mark or a time."""
    return {style: code for style, code in enumerate(codes) if can_mark(code) or TIME.fullmatch(code)}


def _marks_conditionally(xml: bytes, styles: ElementTree.Element) -> bool:
    rules = set(map(int, re.findall(rb"""dxfId=["'](\d+)""", xml)))
    return any(
        can_mark(code.get("formatCode", ""))
        for rule, style in enumerate(styles.iterfind("{*}dxfs/*"))
        if rule in rules
        for code in style.iterfind("{*}numFmt")
    )


def _xlsx_cells(xml: bytes, hidden: list[range]) -> Iterator[tuple[Cell, ElementTree.Element, str]]:
    """Each cell's place, element and namespace. Hidden rows are added to `hidden` on the way."""
    number = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            number, column, space = int(row.get("r", number + 1)), -1, row.tag.removesuffix("row")
            if row.get("hidden") in ("1", "true"):
                hidden.append(range(number, number + 1))
            for cell in row:
                column = _cell(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                yield (number, column), cell, space
            row.clear()


def _read_xlsx_cells(xml: bytes, marking: dict[int, str], markup: Markup) -> dict[Cell, str]:
    """Fill in `markup`. Returns the formulas whose result is 0, unless any formula has another result."""
    zeros, calculated = {}, False
    for place, cell, space in _xlsx_cells(xml, markup.hidden):
        kind, value, formula = cell.get("t", "n"), cell.findtext(f"{space}v"), cell.findtext(f"{space}f")
        if len(cell) and (code := marking.get(int(cell.get("s", 0)))):
            markup.add_format(place, code, value if kind == "n" else None)
        if kind == "e" and value:
            markup.text[place] = value
        elif formula is not None and kind != "inlineStr":
            if value is None or (not value and kind != "str"):
                markup.formulas[place] = f"={formula}"
            elif value == "0":
                zeros[place] = f"={formula}"
            else:
                calculated = True
    return {} if calculated else zeros


def of_xls(content: bytes, sheet: str) -> Markup:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
    )
    page = book.sheet_by_name(sheet)
    marking = _notable([book.format_map[style.format_key].format_str or "" for style in book.xf_list])
    markup = Markup(
        merged=[
            Area(range(top + 1, end + 1), range(left, right)) for top, end, left, right in page.merged_cells
        ],
        hidden=[range(row + 1, row + 2) for row, info in page.rowinfo_map.items() if info.hidden],
    )
    for row in range(page.nrows):
        for column, cell in enumerate(page.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                markup.text[row + 1, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR!")
            elif cell.xf_index in marking:
                number = None if cell.ctype == xlrd.XL_CELL_TEXT else cell.value
                markup.add_format((row + 1, column), marking[cell.xf_index], number)
    return markup


def of_ods(archive: ZipFile, sheet: str) -> Markup:
    markup, number, inside = Markup(), 1, False
    for event, element in ElementTree.iterparse(io.BytesIO(archive.read("content.xml")), ("start", "end")):
        if event == "start" and element.tag.endswith("}table"):
            inside = _attributes(element).get("name") == sheet
        elif event == "end" and element.tag.endswith("}table-row"):
            if inside:
                about = _attributes(element)
                rows = _run(number, about, "rows-repeated")
                if about.get("visibility") in ("collapse", "filter"):
                    markup.hidden.append(rows)
                _ods_row(element, rows, markup)
                number = rows.stop
            element.clear()
    return markup


def _run(start: int, about: dict[str, str], counted: str) -> range:
    """The rows or columns from `start` that an ods element repeats over or spans."""
    return range(start, start + int(about.get(f"number-{counted}", 1)))


def _ods_row(row: ElementTree.Element, rows: range, markup: Markup) -> None:
    columns = range(0)
    for cell in row:
        about = _attributes(cell)
        columns = _run(columns.stop, about, "columns-repeated")
        down, across = _run(rows.start, about, "rows-spanned"), _run(columns.start, about, "columns-spanned")
        if len(down) * len(across) > 1:
            markup.merged.append(Area(down, across))
        paragraphs = ["".join(paragraph.itertext()) for paragraph in cell.iterfind("{*}p")]
        shown, kind = " ".join(paragraphs).strip(), about.get("value-type")
        if kind == "error" or ("formula" in about and re.fullmatch(r"#[A-Z/0]+[!?]?", shown)):
            found, text = markup.text, shown
        elif "formula" in about and not kind and not paragraphs:
            found, text = markup.formulas, "=" + about["formula"].partition("=")[2]
        elif time := re.fullmatch(r"(-?)PT(\d+)H(\d+)M([\d.]+)S", about.get("time-value", "")):
            seconds = 3600 * int(time[2]) + 60 * int(time[3]) + float(time[4])
            found, text = markup.text, clock(-seconds if time[1] else seconds)
        elif kind in ("float", "percentage", "currency") and is_mark(shown):
            found, text = markup.marks, shown
        else:
            continue
        check_size("The sheet", "cells", rows[-1] * columns.stop)
        found.update(dict.fromkeys(product(rows, columns), text))
