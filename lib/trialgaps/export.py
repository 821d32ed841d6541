"""The layouts of results.csv and imputed.csv."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.errors import unused
from trialgaps.files.cells import readings
from trialgaps.followers import followers
from trialgaps.read.table import Table

RESULT_COLUMNS = ["outcome", "method", "term", "estimate", "se", "df", "lower", "upper", "p_value"]


def result_rows(table: pd.DataFrame, outcome: object, method: object, term: object) -> pd.DataFrame:
    """A table of estimates in the layout of results.csv. Each label is one text, or one for each row."""
    return (
        table.reset_index(drop=True)
        .assign(outcome=outcome, method=method, term=term)
        .reindex(columns=RESULT_COLUMNS)
    )


def long_layout(
    table: Table,
    outcomes: Mapping[str, Floats],
    extra: Mapping[str, Floats] | None = None,
    baseline: Floats | None = None,
) -> pd.DataFrame:
    """Stack the input and its completions as mice does, in the shape and under the names of the user's file.

    `outcomes` holds (1 + imputations, table rows) for each completed column, the input first. `extra`
    columns are added to a long file only. `baseline` is each row's, for columns such as a change from it.
    """
    cells = table.cells.copy()
    for column in table.numeric.intersection(cells.columns) - outcomes.keys():
        cells[column] = table.numbers(column)
    others = {column: table[column].as_numbers for column in _may_follow(table) if len(outcomes) == 1}
    if baseline is None:
        baseline = np.full(len(cells), np.nan)
    if table.wide is None:
        cells = cells.drop(columns=list(table.made))
        cells = cells.assign(
            **{unused(name, cells.columns): values for name, values in (extra or {}).items()}
        )
    else:
        first = ~cells.index.duplicated() & (cells.index > 0)
        others, baseline = {name: values[first] for name, values in others.items()}, baseline[first]
        cells, outcomes = _widen(table, table.wide, cells, outcomes)
    following = dict(pair for values in outcomes.values() for pair in followers(values, baseline, others))
    copies = len(next(iter(outcomes.values())))
    again = np.tile(np.arange(len(cells)), copies)
    imputed = np.zeros((copies, len(cells)), dtype=bool)
    columns: dict[str, object] = {".imp": np.repeat(np.arange(copies), len(cells)), ".id": again + 1}
    for name, column in cells.items():
        if name in outcomes:
            imputed |= np.isnan(outcomes[name][0]) & ~np.isnan(outcomes[name])
        ours = name in (".imp", ".id", "imputed")
        own = outcomes.get(name, following.get(name))
        values = _typed(column, name in table.roles.values()).take(again) if own is None else own.ravel()
        columns[unused(f"{name}_input", cells.columns) if ours else name] = values
    return pd.DataFrame(columns | {"imputed": imputed.ravel()}, copy=False)


def _typed(column: pd.Series, is_label: bool) -> Any:
    """Numbers where every cell is plainly one, and otherwise categories. A label such as 007 stays text."""
    if column.dtype.kind == "f":
        return column.array
    text = column.mask(column == "")
    filled = pd.Series(text.dropna().unique(), dtype=str)
    if is_label or not filled.str.fullmatch(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?").all():
        return text.astype("category").array
    return text.astype(float if filled.str.contains(".", regex=False).any() else "Int64").array


def _may_follow(table: Table) -> list[str]:
    """The columns that are not part of the design, and hold nothing but results."""
    others = [c for c in table.columns if c not in table.roles.values() and c not in table.numeric]
    return [column for column in others if table[column].share_of_results == 1]


def on_rows(table: Table, rows: Integers, given: Floats, completions: Floats) -> Floats:
    """An entry of `outcomes`, from values that belong to the table's `rows`."""
    values = np.full((1 + len(completions), len(table.cells)), np.nan)
    values[0, rows], values[1:, rows] = given, completions
    return values


def _widen(
    table: Table, wide: pd.DataFrame, long: pd.DataFrame, outcomes: Mapping[str, Floats]
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    first = long[~long.index.duplicated() & (long.index > 0)]
    wide = wide.loc[first.index].assign(
        **{name: first[name] for name in wide.columns.intersection(first.columns) if name not in table.made}
    )
    widened = {}
    for column in table.origins.keys() - outcomes.keys():  # an auxiliary series, with plain numbers
        for name, rows in long[long.index > 0].groupby(table.origins[column]):
            wide[name] = rows[column]
    for column, values in outcomes.items():
        for name, rows in long.groupby(table.origins[column]).indices.items():
            rows = rows[long.index[rows] > 0]  # a time that only the other period has is in no column
            if not name or not len(rows):
                continue
            widened[name] = np.full((len(values), len(wide)), np.nan)
            widened[name][:, wide.index.get_indexer(long.index[rows])] = values[:, rows]
    return wide, widened


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write at full precision, with an apostrophe before text that a spreadsheet would run as a formula."""
    columns = {}
    for name, column in frame.items():
        if pd.api.types.is_bool_dtype(column):
            column = pd.Series(pd.Categorical.from_codes(column.astype(int), ["FALSE", "TRUE"]))
        elif column.dtype.kind not in "fiu":
            column = column.astype("category").map(_neutral, na_action="ignore")
        columns[_neutral(name)] = column
    pd.DataFrame(columns, copy=False).to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _neutral(cell: object) -> object:
    risky = (
        isinstance(cell, str)
        and cell.lstrip().startswith(("=", "+", "-", "@"))
        and readings(cell) == (None, None)
    )
    return f"'{cell}" if risky else cell
