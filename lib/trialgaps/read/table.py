"""The one reader: a file becomes a table of text whose rows keep their numbers in the file."""

import csv
import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.bundle import DATASETS, Dataset
from trialgaps.catalogue import AUTO
from trialgaps.errors import InputError, count, listing, suggestion

MISSING = ("", "na", ".", "nan", "n/a", "#n/a", "not done")
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True)
class Table:
    name: str  # the file's name, without its folder
    sha256: str
    cells: pd.DataFrame  # text, indexed by row number in the file
    dataset: Dataset | None = None  # set for bundled data
    notes: tuple[str, ...] = ()

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, row {row}: {message}")

    def label(self, column: str) -> str:
        return self.dataset.labels.get(column, column) if self.dataset else column

    def column(self, parameter: str, asked: str, usual: Sequence[str] = ()) -> str:
        """The column that `parameter` names, or for "auto" the only one with a `usual` name."""
        found = self.matching(usual if asked == AUTO else [asked])
        if asked in found:
            return asked
        if len(found) == 1:
            return found[0]
        if found:
            fault = f"{listing(map(repr, found))} could each be the {parameter} column."
        elif asked == AUTO:
            fault = f"no column is recognised as the {parameter}."
        else:
            fault = f"there is no column {asked!r}.{suggestion(asked, self.cells.columns)}"
        value = "COLUMN=value" if parameter == "where" else "COLUMN"
        raise InputError(
            f"{self.name}: {fault}\nColumns present: {listing(self.cells.columns, 60)}.\n"
            f"Name it with -p {parameter}={value}."
        )

    def matching(self, names: Sequence[str]) -> list[str]:
        folded = {name.strip().casefold() for name in names}
        return [column for column in self.cells.columns if column.casefold() in folded]

    def numbers(self, column: str, text: "pd.Series | None" = None) -> Floats:
        """A column (or `text` derived from it) as numbers, NaN where missing. Other text is refused."""
        text = (self.cells[column] if text is None else text).str.replace("−", "-")
        missing = text.str.casefold().isin(MISSING).to_numpy()
        values = np.array([float(cell) if re.fullmatch(NUMBER, cell) else np.nan for cell in text])
        wrong = ~missing & ~np.isfinite(values)
        others = f" ({wrong.sum()} rows hold such text)" if wrong.sum() > 1 else ""
        advice = "Write numbers with a decimal point, and leave a missing value empty."
        self.refuse(wrong, column, f"which is not a number{others}. {advice}")
        return values

    def refuse(self, wrong: Flags, column: str, reason: str) -> None:
        """Raise for the first `wrong` row, quoting its cell."""
        if wrong.any():
            row = self.cells.index[wrong][0]
            raise self.fault(row, f"column {column!r} holds {self.cells.at[row, column]!r}, {reason}")


def read_table(data: str, sheet: str = "", where: Sequence[str] = ()) -> Table:
    """Read a bundled data set by name, or a delimited text file or workbook by path."""
    dataset = DATASETS.get(data)
    path = dataset.path if dataset else Path(data).expanduser()
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {data!r}. Bundled data: {listing(DATASETS)}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {data!r}: {error.strerror}.") from None
    if path.suffix.lower() in WORKBOOKS:
        rows = _workbook_rows(path.name, content, sheet)
    elif sheet:
        raise InputError(f"sheet is set to {sheet!r}, but {path.name} is not a workbook.")
    else:
        rows = _text_rows(path.name, content)
    cells = _frame(path.name, rows)
    note = f"Read {count(len(cells), 'row')} from {path.name}."
    table = Table(path.name, hashlib.sha256(content).hexdigest(), cells, dataset, (note,))
    for condition in where:
        table = _filter(table, condition)
    return table


def _text_rows(name: str, content: bytes) -> list[list[str]]:
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        header = text.lstrip().partition("\n")[0]
        separator = max(",;\t", key=re.sub(r'"[^"]*"', "", header).count)
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True))
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it as 'CSV UTF-8' or as a workbook.") from None
    except csv.Error as error:
        raise InputError(f"{name} is not valid CSV ({error}). Look for an unclosed quotation mark.") from None


def _workbook_rows(name: str, content: bytes, sheet: str) -> list[list[str]]:
    from python_calamine import CalamineError

    try:
        book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a workbook: {error}") from None
    sheets = book.sheet_names
    if sheet not in sheets and (sheet or len(sheets) > 1):
        raise InputError(f"{name} has the sheets {listing(map(repr, sheets))}. Name one with -p sheet=NAME.")
    return (
        pd.read_excel(book, sheet or sheets[0], header=None, dtype=str, na_filter=False).to_numpy().tolist()
    )


def _frame(name: str, rows: list[list[str]]) -> pd.DataFrame:
    """Rows of cells as a frame, less blank rows and unnamed empty columns."""
    stripped = {number: [cell.strip() for cell in row] for number, row in enumerate(rows, 1)}
    body = {number: row for number, row in stripped.items() if any(row)}
    if len(body) < 2:
        raise InputError(f"{name} has no data: it needs a row of column names and rows below it.")
    header = body.pop(min(body))
    for number, row in body.items():
        if any(row[len(header) :]) or any(header[len(row) :]):
            raise InputError(f"{name}, row {number}: {count(len(row), 'cell')} under {len(header)} names.")
    frame = pd.DataFrame.from_dict(body, orient="index").fillna("")
    kept = [i for i in frame.columns if (i < len(header) and header[i]) or (frame[i] != "").any()]
    frame = frame[kept].set_axis([header[i] or f"column {i + 1}" for i in kept], axis="columns")
    if frame.columns.has_duplicates:
        raise InputError(f"{name} has two columns called {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def _filter(table: Table, condition: str) -> Table:
    asked, _, value = (part.strip() for part in condition.partition("="))
    column = table.column("where", asked)
    cells = table.cells[column]
    keep = cells == value
    if not keep.any():
        raise InputError(
            f"{table.name}: no row has {column} = {value!r}. Values present: {listing(cells.unique())}."
        )
    note = f"Kept the {count(keep.sum(), 'row')} where {column} = {value} and left out {(~keep).sum():,}."
    return replace(table, cells=table.cells[keep], notes=(*table.notes, note))


def natural_order(label: str) -> tuple[list[str | int], str]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"([0-9]+)", label)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label
