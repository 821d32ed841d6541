"""Containers and encodings: any supported file becomes a frame of text, indexed by its rows in the file."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.errors import InputError, count, listing
from trialgaps.limits import check_size
from trialgaps.read.cells import is_coded_word, is_number

STATISTICAL = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}


@dataclass
class Sheet:
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # column -> value label -> number
    typed: bool = False  # the container stores numbers as numbers, so its points are decimal points


def read_file(path: Path, content: bytes, sheet: str, encoding: str) -> Sheet:
    """Read by what the bytes say where they say it, and otherwise by the file's ending."""
    is_workbook = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    if sheet and not is_workbook:
        raise InputError(f"sheet is set to {sheet!r}, but {path.name} is not a workbook.")
    if not (is_workbook or content.startswith(b"PAR1") or path.suffix.lower() in STATISTICAL):
        return _text(path.name, content, encoding)
    try:
        if is_workbook:
            return _workbook(path.name, content, sheet)
        return _parquet(path) if content.startswith(b"PAR1") else _statistical(path, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(f"{path.name} cannot be read ({error}). Save it again, or as CSV.") from None


def _text(name: str, content: bytes, encoding: str) -> Sheet:
    check_size(name, "rows", max(content.count(b"\n"), content.count(b"\r")) - 1)
    notes: list[str] = []
    text = re.sub(r"\r+\n?", "\n", _decode(name, content, encoding, notes)).rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(",\t;| ", key=lambda candidate: _regularity(text[:500_000], candidate))
    if separator != " ":
        check_size(name, "cells", text.count(separator))
    reader, rows = _reader(text, separator, strict=True), {}
    try:
        for number, row in enumerate(reader, 1):
            rows[number] = row
    except csv.Error as error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: {error}. Look for an unclosed quotation mark."
        ) from None
    return Sheet(_frame(name, rows, notes), notes)


def _decode(name: str, content: bytes, asked: str, notes: list[str]) -> str:
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encodings = [asked] if asked else [code for mark, code in marks.items() if content.startswith(mark)][:1]
    if not encodings and content[:200].count(0) > len(content[:200]) / 3:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        guessed = encoding == "cp1252" and not asked
        # Western text has no long runs of accents: those mean another code page, or damaged UTF-8.
        if re.search(r"[\x00-\x08]" + r"|[^\x00-\x7f]{4}|Ã[\xa0-\xbf]" * guessed, text):
            break
        if guessed:
            notes.append("The file is not UTF-8, so it was read as Windows-1252. Check any accented labels.")
        return text.lstrip("\ufeff")
    raise InputError(
        f"{name} is not text in {asked or 'UTF-8, UTF-16 or Windows-1252'}, nor a supported format.\n"
        "Save it as 'CSV UTF-8', or name its encoding, as in -p encoding=cp1251."
    )


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    # A comment may hold stray quotation marks or separators, so it is cut down to its mark.
    lines = (
        line.replace("\t", " ").strip() + "\n" if separator == " " else line for line in io.StringIO(text)
    )
    lines = ("#\n" if line.startswith("#") and separator not in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _regularity(text: str, separator: str) -> tuple[bool, float, int]:
    """How well `separator` cuts the opening lines into rows of one width, under a heading of that width."""
    try:
        rows = [
            row for row in islice(_reader(text, separator), 200) if any(row) and not row[0].startswith("#")
        ]
    except csv.Error:
        rows = []
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return False, 0, 0
    width, n = widths.most_common(1)[0]
    first = next(row for row in rows if len(row) in (width, width - 1) and len(row) > 1)
    headed = not any(re.search(r'[;\t]| "', cell) for cell in first) and n > len(rows) / 2
    return headed and separator != " ", n / len(rows), width


def _workbook(name: str, content: bytes, sheet: str) -> Sheet:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_size(name, "bytes in the unpacked workbook", unpacked)
            for member in archive.namelist():  # one stray cell far away makes a sheet vast in memory
                if re.search(r"worksheets/[^/]+\.xml$", member):
                    check_size(name, "cells", _extent(archive.read(member)))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    asked = [n for n in names if n.casefold() == sheet.casefold()] if sheet else names
    filled = [found for found in map(book.get_sheet_by_name, asked) if found.height]
    if len(filled) != 1:
        raise InputError(f"{name} has the sheets {listing(map(repr, names))}. Name one with -p sheet=NAME.")
    rows = filled[0].to_python(skip_empty_area=False)
    notes = [f"Read the sheet {filled[0].name}."]
    cells = _frame(name, {number: list(map(_as_text, row)) for number, row in enumerate(rows, 1)}, notes)
    return Sheet(cells, notes, typed=True)


def _extent(xml: bytes) -> int:
    """The number of cells in the rectangle that holds a worksheet's values."""
    filled = rb'<c r="%s"[^>]*(?<!/)>'
    letters = max(
        set(re.findall(filled % rb"([A-Z]+)\d+", xml)), key=lambda word: (len(word), word), default=b""
    )
    width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return width * max(map(int, set(re.findall(filled % rb"[A-Z]+(\d+)", xml))), default=0)


def _parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    shape = parquet.read_metadata(path)
    check_size(path.name, "rows", shape.num_rows)
    check_size(path.name, "cells", shape.num_rows * shape.num_columns)
    frame = pd.read_parquet(path)
    return Sheet(_typed_frame(path.name, frame.reset_index(drop=not any(frame.index.names))), typed=True)


def _statistical(path: Path, encoding: str) -> Sheet:
    """SAS, Stata or SPSS. Their special missing values arrive as missing."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{STATISTICAL[path.suffix.lower()]}")
    guessed = False
    try:
        shape = read(str(path), metadataonly=True, encoding=encoding or None)[1]
        check_size(path.name, "rows", shape.number_rows or 0)
        check_size(path.name, "cells", (shape.number_rows or 0) * shape.number_columns)
        frame, meta = read(str(path), encoding=encoding or None)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        guessed = not encoding
        frame, meta = read(str(path), encoding=encoding or "WINDOWS-1252")
    sheet = Sheet(_typed_frame(path.name, frame), ["Read text as Windows-1252."] * guessed, typed=True)
    for column, labels in meta.variable_value_labels.items():
        labels = {_as_text(code): label.strip() for code, label in labels.items()}
        if set(sheet.cells[column]) - {""} <= set(labels):
            sheet.codes[column] = {label: float(code) for code, label in labels.items() if is_number(code)}
        else:  # a measurement with a few labelled values: honour those that mean missing or censored
            labels = {code: label for code, label in labels.items() if is_coded_word(label)}
        if labels:
            sheet.cells[column] = sheet.cells[column].replace(labels)
            sheet.notes.append(f"Applied the value labels of {column}: {listing(labels.values())}.")
    return sheet


def _typed_frame(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    check_size(name, "rows", len(frame))
    if frame.empty:
        raise InputError(f"{name} has no rows.")
    text = {}
    for column, values in frame.items():
        positions, distinct = pd.factorize(values)
        text[str(column)] = np.array([*map(_as_text, np.asarray(distinct)), ""], dtype=object)[positions]
    return pd.DataFrame(text, index=range(1, len(frame) + 1), dtype=str)


def _as_text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value).strip()


def _frame(name: str, rows: dict[int, list[str]], notes: list[str]) -> pd.DataFrame:
    """Find the heading, and leave out titles, comments, blank rows, footnotes and empty columns."""
    body = {n: [cell.strip().strip("\u200b\ufeff") for cell in row] for n, row in rows.items()}
    body = {n: row for n, row in body.items() if any(row)}
    check_size(name, "rows", len(body) - 1)
    start = _heading(body)
    if start is None:
        raise InputError(f"{name} has no table: it needs a row of column names and rows of data below it.")
    header = body.pop(start)
    header[0] = header[0].lstrip("# ") or header[0]
    nonmem = {"ID", "DV"} <= {cell.upper() for cell in header}
    skipped = [
        n for n, row in body.items() if n < start or row == header or _is_comment(row, len(header), nonmem)
    ]
    openers = {n: next(filter(None, row)).casefold() for n, row in body.items()}
    uses = Counter(openers.values())
    for n, word in reversed(openers.items()):  # a spreadsheet's summary rows, but not an arm called SD
        if uses[word] > 1 or word not in ("total", "grand total", "sum", "mean", "average", "median", "sd"):
            break
        skipped.append(n)
    footnotes: list[int] = []
    for n in reversed(body):
        if sum(map(bool, body[n])) > 1:
            break
        footnotes.append(n)
        if n - 1 not in body:  # lone cells at the end, set off by a blank row
            skipped, footnotes = skipped + footnotes, []
    if skipped := sorted(set(skipped)):
        notes.append(
            f"Skipped titles, comments, repeated headings, totals or footnotes in row {listing(skipped)}."
        )
    for n in skipped:
        del body[n]
    if not body:
        raise InputError(f"{name} has column names but no rows of data.")
    if all(len(row) == len(header) + 1 for row in body.values()) and any(row[-1] for row in body.values()):
        header.insert(0, "")  # R's write.table gives its row names no heading
    for n, row in body.items():
        if any(row[len(header) :]) or any(header[len(row) :]):
            raise InputError(
                f"{name}, row {n}: {count(len(row), 'cell')} under {len(header)} names. Give every row a cell"
                " for each column, and quote any cell that holds the separator."
            )
    frame = pd.DataFrame(list(body.values()), list(body), dtype=str).fillna("")
    kept = [i for i in frame.columns if (i < len(header) and header[i]) or (frame[i] != "").any()]
    frame = frame[kept].set_axis([header[i] or f"column {i + 1}" for i in kept], axis="columns")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has two columns called {twice!r}. Rename one.")
    return frame


def _heading(rows: dict[int, list[str]]) -> int | None:
    """The first row that names nearly every column in use below it."""
    opening = dict(islice(rows.items(), 200))
    plain = [row for row in opening.values() if not row[0].startswith("#")]
    if len(opening) < 2 or not plain:
        return None
    width = Counter(map(len, plain)).most_common(1)[0][0]
    used = {i for row in plain if len(row) == width for i, cell in enumerate(row) if cell}
    for number, row in opening.items():
        named = {i for i, cell in enumerate(row) if cell}
        over_data = any(map(is_number, opening.get(number + 1, ())))
        shaped = len(row) == width or (len(row) == width - 1 and len(row) > 2 and over_data)
        is_comment = row[0].startswith("#") and (len(row) != width or " " in row[0].lstrip("# "))
        if (
            shaped
            and not is_comment
            and len(named) >= max(2, len(used) - 1 if 0 not in named else 0.75 * len(used))
        ):
            return None if all(map(is_number, filter(None, row))) else number
    return next((number for number, row in opening.items() if sum(map(bool, row)) > 1), None)


def _is_comment(row: list[str], width: int, nonmem: bool) -> bool:
    """`#` starts a comment unless it starts a label in a full row; NONMEM also comments with `C`."""
    if nonmem:
        return row[0].startswith("#") or row[0] == "C" or (row[0].startswith("C") and len(row) != width)
    return row[0].startswith("#") and (len(row) != width or not any(row[1:]))
