"""What calamine leaves out of a worksheet: errors, formulas, formats, merged cells and hidden rows."""

import io
import re
from dataclasses import dataclass, field
from itertools import product
from xml.etree import ElementTree
from zipfile import ZipFile

from trialgaps.files.formats import can_mark, is_mark
from trialgaps.files.merged import Area
from trialgaps.files.sheet import clock
from trialgaps.limits import check_size

Cell = tuple[int, int]  # the row from 1, and the column from 0


@dataclass
class Markup:
    text: dict[Cell, str] = field(default_factory=dict)  # errors, and other values that calamine lacks
    formulas: dict[Cell, str] = field(default_factory=dict)  # those that were never calculated
    formats: dict[Cell, str] = field(default_factory=dict)  # those that can show a mark
    marks: dict[Cell, str] = field(default_factory=dict)  # where the file records what is shown
    merged: list[Area] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)  # rows
    doubt: str = ""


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
    def part(ending: str) -> bytes:
        ending = "/" + ending.casefold().lstrip("./")
        members = [
            name for name in archive.namelist() if f"/{name}".replace("\\", "/").casefold().endswith(ending)
        ]
        return archive.read(members[0]) if members else b"<absent/>"

    book, links, styles = map(
        ElementTree.fromstring, map(part, ("workbook.xml", "workbook.xml.rels", "styles.xml"))
    )
    link = next(
        _attributes(entry)["id"] for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet
    )
    xml = part(next(entry.attrib["Target"] for entry in links if entry.get("Id") == link))
    codes = {code.get("numFmtId"): code.get("formatCode", "") for code in styles.iterfind("{*}numFmts/*")}
    by_style = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*")]
    marking = {str(style): code for style, code in enumerate(by_style) if can_mark(code)}
    markup = Markup()
    for first, last in re.findall(rb"""mergeCell\s+ref=["'](\w+):(\w+)""", xml):
        (top, left), (bottom, right) = _cell(first.decode()), _cell(last.decode())
        markup.merged.append(Area(range(top, bottom + 1), range(left, right + 1)))
    rules = {int(rule) for rule in re.findall(rb"""dxfId=["'](\d+)""", xml)}
    for rule, style in enumerate(styles.iterfind("{*}dxfs/*")):
        if rule in rules and any(
            can_mark(code.get("formatCode", "")) for code in style.iterfind("{*}numFmt")
        ):
            markup.doubt = (
                "Conditional formatting shows a mark (such as <) on some numbers, but they were read as plain"
                " numbers. Save the sheet as CSV to keep the marks."
            )
    if not marking and not re.search(rb"""t=["']e["']|[<:]f[\s>/]|hidden=["'][1t]""", xml):
        return markup
    number, zeros, calculated = 0, {}, False
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        number, column, space = int(row.get("r", number + 1)), -1, row.tag.removesuffix("row")
        if row.get("hidden") in ("1", "true"):
            markup.hidden.append(range(number, number + 1))
        for cell in row:
            column = _cell(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            value, formula = cell.findtext(f"{space}v"), cell.findtext(f"{space}f")
            if len(cell) and cell.get("s", "0") in marking:
                markup.formats[number, column] = marking[cell.get("s", "0")]
            if cell.get("t") == "e" and value:
                markup.text[number, column] = value
            elif formula is not None and cell.get("t") != "inlineStr":
                if value is None or (not value and cell.get("t") != "str"):
                    markup.formulas[number, column] = f"={formula}"
                elif value == "0":
                    zeros[number, column] = f"={formula}"
                else:
                    calculated = True
        row.clear()
    # Some programs store 0 for every formula, and ask the spreadsheet to calculate on opening.
    if not calculated and any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr")):
        markup.formulas |= zeros
    return markup


def of_xls(content: bytes, sheet: str) -> Markup:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
    )
    page = book.sheet_by_name(sheet)
    codes = {key: code.format_str or "" for key, code in book.format_map.items()}
    by_style = [codes.get(style.format_key, "") for style in book.xf_list]
    marking = {style: code for style, code in enumerate(by_style) if can_mark(code)}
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
                markup.formats[row + 1, column] = marking[cell.xf_index]
    return markup


def of_ods(archive: ZipFile, sheet: str) -> Markup:
    markup, number, inside = Markup(), 1, False
    for event, element in ElementTree.iterparse(io.BytesIO(archive.read("content.xml")), ("start", "end")):
        if event == "start" and element.tag.endswith("}table"):
            inside = _attributes(element).get("name") == sheet
        elif event == "end" and element.tag.endswith("}table-row"):
            if inside:
                about = _attributes(element)
                rows = range(number, number + int(about.get("number-rows-repeated", 1)))
                if about.get("visibility") in ("collapse", "filter"):
                    markup.hidden.append(rows)
                _ods_row(element, rows, markup)
                number = rows.stop
            element.clear()
    return markup


def _ods_row(row: ElementTree.Element, rows: range, markup: Markup) -> None:
    columns = range(0)
    for cell in row:
        about = _attributes(cell)
        columns = range(columns.stop, columns.stop + int(about.get("number-columns-repeated", 1)))
        down, across = (int(about.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if down * across > 1:
            markup.merged.append(Area(range(rows[0], rows[0] + down), range(columns[0], columns[0] + across)))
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
