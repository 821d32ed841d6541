"""A pandas DataFrame, from the user or from a file that gives its columns types."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.errors import InputError
from trialgaps.files.labels import holds_number
from trialgaps.files.sheet import Sheet, as_text, sheet_of
from trialgaps.limits import check_size


def read_parquet(name: str, content: bytes) -> Sheet:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(content))
    check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    # Categories that are numbers come back as plain numbers, and only pandas's own record tells of them.
    recorded = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    categories = {str(column["name"]): True for column in recorded if column["pandas_type"] == "categorical"}
    return read_frame(file.read().to_pandas(integer_object_nulls=True), name, categories)


def check_shape(name: str, rows: int, columns: int) -> None:
    check_size(name, "rows", rows)
    check_size(name, "cells", rows * columns)


def _columns(name: str, frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The index's named levels and then the columns, by their names as text."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has {frame.columns.nlevels} levels of column names. Join them into one.")
    if frame.empty:
        raise InputError(f"{name} has no {'columns' if len(frame) else 'rows'}.")
    given = []
    for level, label in enumerate(frame.index.names):
        if label is not None:
            values = pd.Series(frame.index.get_level_values(level), frame.index)
            if label not in frame or not values.equals(frame[label]):  # set_index can keep its column
                given.append((label, values))
    given += frame.items()
    check_shape(name, len(frame), len(given))
    columns: dict[str, pd.Series] = {}
    for position, (label, values) in enumerate(given, 1):
        column = as_text(label) or f"column {position}"
        if column in columns:
            raise InputError(f"{name} has two columns called {column!r}. Rename one.")
        columns[column] = values
    return columns


def read_frame(
    frame: pd.DataFrame,
    name: str = "The DataFrame",
    is_text: Mapping[str, bool] = {},
    writers: Mapping[str, Callable[[Any], str]] = {},
) -> Sheet:
    """The frame is left as it is, and rows are numbered from 1.

    A file may know better than the frame whether a column `is_text`, and may have `writers` for its values.
    """
    columns = _columns(name, frame)
    codes, declared = {}, []
    for column, values in columns.items():
        if is_text.get(column, pd.api.types.infer_dtype(values) in ("string", "categorical")):
            declared.append(column)
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            labels = [as_text(category) for category in values.cat.categories]
            if not any(map(holds_number, labels)):
                codes[column] = {label: float(rank) for rank, label in enumerate(labels)}
    texts = {column: _written(values, writers.get(column, as_text)) for column, values in columns.items()}
    sheet = sheet_of(texts, range(1, len(frame) + 1))
    # A container that stores everything as text says nothing by doing so.
    return replace(
        sheet, codes=codes, typed=True, text=frozenset(declared if len(declared) < len(columns) else ())
    )


def _written(values: pd.Series, write: Callable[[Any], str]) -> list[str]:
    """Each value as `write` gives it, and "" for a missing one."""
    # Among objects 1 and True would count as one value. pandas cannot count lists or half floats at all.
    if values.dtype in (object, np.float16):
        pairs = zip(values.to_numpy(), values.isna().to_numpy(), strict=True)
        return ["" if missing else write(value) for value, missing in pairs]
    positions, distinct = pd.factorize(values)
    stored = np.asarray(distinct)
    plain = stored.tolist() if stored.dtype == np.float64 else stored  # Python writes its own floats faster
    texts = ["" if gap else write(value) for value, gap in zip(plain, pd.isna(stored).tolist(), strict=True)]
    return np.array([*texts, ""], dtype=object)[positions].tolist()
