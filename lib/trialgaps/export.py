"""The layouts of results.csv and imputed.csv."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.read.table import NUMBER

RESULT_COLUMNS = ["outcome", "method", "term", "estimate", "se", "df", "lower", "upper", "p_value"]


def results_frame(rows: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    """Rows in the layout of results.csv. Other keys are ignored, and absent ones left empty."""
    return pd.DataFrame(list(rows), columns=RESULT_COLUMNS)


def long_layout(cells: pd.DataFrame, outcomes: Mapping[str, tuple[Floats, Floats]]) -> pd.DataFrame:
    """Stack the input and its completions as mice does.

    `outcomes` gives, for each column to complete, its input (rows,) and its completions (imputations, rows).
    """
    copies = 1 + len(next(iter(outcomes.values()))[1])
    frame = cells.iloc[np.tile(np.arange(len(cells)), copies)].reset_index(drop=True)
    imputed = np.zeros(len(frame), dtype=bool)
    for column, (given, completed) in outcomes.items():
        frame[column] = np.vstack([given, completed]).ravel()
        imputed |= np.tile(np.isnan(given), copies) & frame[column].notna().to_numpy()
    ours = (".imp", ".id", "imputed")
    frame = frame.rename(columns={name: unused(f"{name}_input", frame.columns) for name in ours})
    frame.insert(0, ".imp", np.repeat(np.arange(copies), len(cells)))
    frame.insert(1, ".id", np.tile(np.arange(1, len(cells) + 1), copies))
    return frame.assign(imputed=imputed)


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added until it is not one of `taken`."""
    return unused(f"{name}_", taken) if name in taken else name


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write at full precision, with an apostrophe before text that a spreadsheet would run as a formula."""
    safe = frame.set_axis(_neutral(pd.Series(frame.columns, dtype=str)), axis="columns")
    for position, (_, column) in enumerate(frame.items()):
        if pd.api.types.is_bool_dtype(column):
            safe.isetitem(position, np.where(column, "TRUE", "FALSE"))
        elif pd.api.types.is_string_dtype(column):
            safe.isetitem(position, _neutral(column))
    safe.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _neutral(text: pd.Series) -> pd.Series:
    distinct = text.dropna().drop_duplicates()
    risky = distinct[distinct.str.match(r"[=+\-@\t\r]") & ~distinct.str.fullmatch(NUMBER)]
    return text.mask(text.isin(risky), "'" + text) if len(risky) else text
