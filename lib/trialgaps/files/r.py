"""R's rds and rda files.

rdata parses them. Its conversion to pandas is not used, because it fails on attributes that are no part of
the table, and drops those that give dates and labels their meaning.
"""

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from trialgaps.errors import InputError, listing
from trialgaps.files.choice import choose
from trialgaps.files.frame import read_frame
from trialgaps.files.labels import apply_labels
from trialgaps.files.sheet import Sheet, as_text
from trialgaps.files.text import decode

_UNITS = {"mins": "min", "hours": "h", "days": "D", "weeks": "W"}
_MARKED = {4: "cp1252", 8: "utf-8"}  # by a string's flags. R too reads its latin1 as Windows-1252.


def read_r(name: str, content: bytes, sheet: str, encoding: str, notes: list[str]) -> Sheet:
    def get(node: Any, *attributes: str) -> list[Any]:
        """The elements of a vector, or of its attribute's attribute and so on. NA is None or NaN."""
        for attribute in attributes:
            if not (node := _pairs(node.attributes).get(attribute)):
                return []
        if node.info.type.name != "STR":
            return node.value.tolist()
        return [
            None
            if each.value in (None, b"nan")  # rdata's word for the NA in as.character() of numbers
            else decode(name, each.value, _MARKED.get(each.info.gp & 12, encoding), notes)
            for each in node.value
        ]

    table = _table(name, content, sheet, get, notes)
    columns = list(zip(get(table, "names"), table.value, strict=True))
    frame = pd.concat([_column(column, node, get) for column, node in columns], axis=1)
    if any(isinstance(row, str) and row != str(n) for n, row in enumerate(get(table, "row.names"), 1)):
        frame.index = pd.Index(get(table, "row.names"), name="row names")
    found = read_frame(frame, name)
    for column, node in columns:  # as haven keeps them from SPSS or Stata
        labels = dict(zip(get(node, "labels"), get(node, "labels", "names"), strict=False))
        spans = filter(None, [get(node, "na_range")])
        apply_labels(found, frame[column], as_text, labels, get(node, "na_values"), spans)
    return found


def _pairs(node: Any) -> dict[str, Any]:
    """A pairlist, which holds an object's attributes or an rda file's objects."""
    pairs = {}
    while node and node.tag:
        symbol = node.tag.referenced_object or node.tag
        pairs[as_text(symbol.value.value)], node = node.value
    return pairs


def _table(name: str, content: bytes, sheet: str, get: Callable[..., list[Any]], notes: list[str]) -> Any:
    from rdata.parser import parse_data

    with warnings.catch_warnings(action="ignore"):  # about the file's ending, and about NA
        root = parse_data(content).object
    objects = _pairs(root) if content.startswith(b"RD") else {name: root}
    tables = [key for key, node in objects.items() if "data.frame" in get(node, "class")]
    if not tables or sheet in objects.keys() - tables:
        raise InputError(
            f"There is no table in {sheet or listing(objects)}. Of R's objects, only a data frame is read,"
            " and not a list, matrix, vector or model. In R, save the data frame itself."
        )
    return objects[choose(name, "data frame", tables, sheet, notes)]


def _column(column: str, node: Any, get: Callable[..., list[Any]]) -> pd.Series:
    if node.info.type.name == "VEC" or get(node, "dim")[1:] > [1]:
        raise InputError(f"The column {column!r} holds a list or a matrix. Unnest or drop it in R.")
    values, classes = get(node), set(get(node, "class"))
    if "factor" in classes:
        levels = get(node, "levels")
        labels = [code and levels[code - 1] for code in values]
        values = pd.Categorical(labels, pd.Index(levels).dropna(), "ordered" in classes)
    elif "Date" in classes:
        values = pd.to_datetime(values, unit="D", errors="coerce")  # min() of no dates is infinite
    elif "POSIXct" in classes:
        zone = "".join(get(node, "tzone")[:1])
        values = pd.to_datetime(values, unit="s", utc=True, errors="coerce").tz_convert(zone or None)
    elif {"difftime", "ITime"} & classes:
        values = pd.to_timedelta(values, _UNITS.get("".join(get(node, "units")), "s"), errors="coerce")
    elif "integer64" in classes:  # stored in the bits of a double
        values = pd.Series(node.value.view("int64"), dtype="Int64").replace(-(2**63), None)
    return pd.Series(values, name=column)
