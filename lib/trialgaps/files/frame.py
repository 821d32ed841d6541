"""A pandas DataFrame, from the user or from a Parquet file."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.errors import InputError
from trialgaps.files.labels import holds_number
from trialgaps.files.sheet import Sheet, as_text, sheet_of, text_columns
from trialgaps.limits import check_size


def read_frame(frame: pd.DataFrame) -> Sheet:
    """A user's DataFrame, which is left as it is. Rows are numbered from 1."""
    return _sheet("The DataFrame", frame, ())


def read_parquet(name: str, content: bytes) -> Sheet:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(content))
    check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    # Categories that are numbers come back as plain numbers, and only pandas's own record tells of them.
    recorded = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    categories = [str(column["name"]) for column in recorded if column["pandas_type"] == "categorical"]
    return _sheet(name, file.read().to_pandas(integer_object_nulls=True), categories)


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
    check_shape(name, len(frame), len(given) + frame.shape[1])
    columns: dict[str, pd.Series] = {}
    for position, (label, values) in enumerate([*given, *frame.items()], 1):
        column = as_text(label) or f"column {position}"
        if column in columns:
            raise InputError(f"{name} has two columns called {column!r}. Rename one.")
        columns[column] = values
    return columns


def _sheet(name: str, frame: pd.DataFrame, categories: Collection[str]) -> Sheet:
    columns = _columns(name, frame)
    codes, declared = {}, []
    for column, values in columns.items():
        is_category = isinstance(values.dtype, pd.CategoricalDtype)
        if is_category or column in categories or pd.api.types.infer_dtype(values) == "string":
            declared.append(column)
        if is_category and values.dtype.ordered:
            labels = [as_text(category) for category in values.dtype.categories]
            if not any(map(holds_number, labels)):
                codes[column] = {label: float(rank) for rank, label in enumerate(labels)}
    texts = {column: written(values) for column, values in columns.items()}
    sheet = sheet_of(texts, range(1, len(frame) + 1))
    return replace(sheet, codes=codes, typed=True, text=text_columns(declared, sheet.cells))


def written(values: pd.Series, write: Callable[[Any], str] = as_text) -> list[str]:
    """Each value as `write` gives it, and "" for a missing one."""
    if values.dtype == object:  # 1 and True would count as one value, and a list cannot be counted at all
        pairs = zip(values.to_numpy(), values.isna().to_numpy(), strict=True)
        return ["" if missing else write(value) for value, missing in pairs]
    if values.dtype == np.float16:  # pandas cannot index these
        return written(pd.Series(list(values.to_numpy()), dtype=object), write)
    positions, distinct = pd.factorize(values)
    stored = np.asarray(distinct)
    plain = stored.tolist() if stored.dtype == np.float64 else stored  # Python writes its own floats faster
    texts = ["" if gap else write(value) for value, gap in zip(plain, pd.isna(stored).tolist(), strict=True)]
    return np.array([*texts, ""], dtype=object)[positions].tolist()
