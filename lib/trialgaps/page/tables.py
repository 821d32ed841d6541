"""Data frames as rounded, captioned tables."""

import re
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from trialgaps.page.text import decimals, number, publish

MAX_ROWS = 60
PAGE, PADDING, LONGEST_WORD = 104, 2.7, 24  # widths, in characters
_WIDE = re.compile("[WM@ЖШЩЮ\u2e80-\U0001faff]")  # and all of Chinese, Japanese and Korean


def from_rows(rows: Mapping[Any, Any]) -> pd.DataFrame:
    """A table from each row's label and cells. Labels that are pairs group the rows under headings."""
    return pd.DataFrame.from_dict(rows, orient="index")


def show_table(
    frame: pd.DataFrame, caption: str, places: Mapping[object, int] | int | None = None, folded: bool = False
) -> None:
    """Display a table under its caption, or if `folded` a line that opens it."""
    if len(frame) > MAX_ROWS:
        caption += f" Showing the first {MAX_ROWS} of {len(frame):,} rows."
    tables, plain = table_html(frame[:MAX_ROWS], places)
    html = Markup('<figure class="{}"><figcaption>{}</figcaption>{}</figure>').format(
        "table small" if len(frame) < 16 else "table", caption, tables
    )
    if folded:
        opening = re.split(r":|(?<=[a-z0-9)])\. (?=[A-Z])", caption)[0].removesuffix(".")
        html = Markup('<details class="more"><summary>{}</summary>{}</details>').format(opening, html)
    publish(html, f"{caption}\n{plain}")


def table_html(frame: pd.DataFrame, places: Mapping[object, int] | int | None = None) -> tuple[Markup, str]:
    """A table as HTML and as text. One too wide for the page is continued below itself.

    Each column is rounded to `places`, or else so that a typical entry has three significant digits. An
    outer row or column level becomes a spanning heading.
    """
    text = frame.apply(
        lambda column: _rounded(column, places.get(column.name) if isinstance(places, Mapping) else places)
    )
    return Markup().join(_block(text.iloc[:, columns]) for columns in _blocks(text)), text.to_string()


def _blocks(text: pd.DataFrame) -> list[list[int]]:
    """Runs of columns that fit the page. Those under one spanning heading stay together if they can."""
    labels = [str(label) for label in text.index.get_level_values(-1)]
    longest = max(map(len, labels), default=0)
    room = PAGE - PADDING - max(min(longest, 20), _longest_word([*labels, text.index.names[-1]]))
    widths = []
    for name, column in text.items():
        cells = column.str.len().max() if len(column) else 0
        if not _is_numeric(column):  # words wrap
            cells = max(min(cells, 14), _longest_word(column))
        widths.append(PADDING + max(cells, _longest_word([name[-1] if isinstance(name, tuple) else name])))
    runs: list[list[int]] = []
    for _, members in groupby(range(len(widths)), lambda k: text.columns.get_level_values(0)[k]):
        run = list(members)
        runs += [run] if sum(widths[k] for k in run) <= room else [[k] for k in run]
    blocks: list[list[int]] = [[]]
    for run in runs:
        if blocks[-1] and sum(widths[k] for k in blocks[-1] + run) > room:
            blocks.append([])
        blocks[-1] += run
    return blocks


def _longest_word(texts: Iterable[object]) -> int:
    """The width of the widest stretch that cannot be broken. A wide letter counts as two characters."""
    words = (word[:LONGEST_WORD] for text in texts for word in str(text).split())
    return max((len(word) + len(_WIDE.findall(word)) for word in words), default=0)


def _breakable(label: object) -> Markup:
    """Text in which a very long word, such as a column's name, may be broken."""
    return Markup("<wbr>").join(re.sub(rf"\S{{{LONGEST_WORD}}}(?=\S)", "\\g<0>\0", str(label)).split("\0"))


# JupyterLab has no style sheet of ours, and would set this heading on the right, as if it were a column's.
_DIVIDER = Markup(
    '<tr class="group"><th colspan="{}" scope="colgroup" style="text-align: left">{}</th></tr>\n'
)


def _block(text: pd.DataFrame) -> Markup:
    kinds = ["number" if _is_numeric(column) else "words" for _, column in text.items()]
    head = Markup()
    if text.columns.nlevels > 1:
        spans = [(name, len(list(run))) for name, run in groupby(text.columns.get_level_values(0))]
        cell = Markup('<th colspan="{1}" scope="colgroup" style="text-align: center">{0}</th>')
        cells = (cell.format(*s) if s[0] else Markup('<td colspan="{1}"></td>').format(*s) for s in spans)
        head += Markup("<tr><td></td>{}</tr>").format(Markup().join(cells))
    names = zip(["words", *kinds], [text.index.names[-1], *text.columns.get_level_values(-1)], strict=True)
    heading = Markup('<th scope="col" class="{}">{}</th>')
    cells = (heading.format(kind, _breakable(name)) if name else Markup("<td></td>") for kind, name in names)
    head += Markup("<tr>{}</tr>").format(Markup().join(cells))

    body, group = Markup(), None
    for label, *row in text.itertuples(name=None):
        if text.index.nlevels > 1:
            if label[0] != group:
                group = label[0]
                body += _DIVIDER.format(len(row) + 1, group)
            label = label[1]
        cells = (
            Markup('<td class="{}">{}</td>').format(kind, _breakable(cell) if kind == "words" else cell)
            for kind, cell in zip(kinds, row, strict=True)
        )
        line = Markup('<tr><th scope="row" class="{}">{}</th>{}</tr>\n')
        body += line.format(
            "long" if len(str(label)) > 14 else "short", _breakable(label), Markup().join(cells)
        )
    table = Markup(
        '<div class="scroll" tabindex="0"><table><thead>{}</thead><tbody>\n{}</tbody></table></div>'
    )
    return table.format(head, body)


def _rounded(column: pd.Series, places: int | None) -> pd.Series:
    if pd.api.types.is_integer_dtype(column):
        return column.map("{:,}".format)
    if not pd.api.types.is_float_dtype(column):
        return column.map(lambda cell: "–" if pd.isna(cell) else str(cell))
    if places is None:
        sizes = column[np.isfinite(column) & (column != 0)].abs()
        places = 0 if (sizes % 1 == 0).all() else decimals(sizes.median())
    return column.map(lambda value: number(value, places))


def _is_numeric(column: pd.Series) -> bool:
    return bool(column[column != ""].str.match(r"[−+<>≤≥ ]*[0-9∞–]").all())
