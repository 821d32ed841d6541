"""Data frames as rounded, captioned tables."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np
import pandas as pd
from markupsafe import Markup

from trialgaps.show.text import decimals, number, publish

MAX_ROWS = 60


def show_table(
    frame: pd.DataFrame, caption: str, places: Mapping[object, int] | int | None = None, folded: bool = False
) -> None:
    """Display a table. An outer row or column level becomes a spanning heading.

    Each column is rounded to `places`, or else so that a typical entry has three significant digits.
    """
    if len(frame) > MAX_ROWS:
        caption += f" Showing the first {MAX_ROWS} of {len(frame):,} rows."
    text = frame[:MAX_ROWS].apply(
        lambda column: _rounded(column, places.get(column.name) if isinstance(places, Mapping) else places)
    )
    kinds = ["number" if _is_numeric(column) else "words" for _, column in text.items()]
    head = Markup()
    if text.columns.nlevels > 1:
        spans = [(name, len(list(run))) for name, run in groupby(text.columns.get_level_values(0))]
        cell = Markup('<th colspan="{1}" scope="colgroup">{0}</th>')
        cells = (cell.format(*s) if s[0] else Markup('<td colspan="{1}"></td>').format(*s) for s in spans)
        head += Markup("<tr><td></td>{}</tr>").format(Markup().join(cells))
    names = zip(["words", *kinds], [text.index.names[-1], *text.columns.get_level_values(-1)], strict=True)
    heading = Markup('<th scope="col" class="{}">{}</th>')
    cells = (heading.format(kind, name) if name else Markup("<td></td>") for kind, name in names)
    head += Markup("<tr>{}</tr>").format(Markup().join(cells))

    body, group = Markup(), None
    for label, *row in text.itertuples(name=None):
        if text.index.nlevels > 1:
            if label[0] != group:
                group = label[0]
                divider = Markup('<tr class="group"><th colspan="{}" scope="colgroup">{}</th></tr>\n')
                body += divider.format(len(row) + 1, group)
            label = label[1]
        cells = (Markup('<td class="{}">{}</td>').format(*pair) for pair in zip(kinds, row, strict=True))
        line = Markup('<tr><th scope="row" class="{}">{}</th>{}</tr>\n')
        body += line.format("long" if len(str(label)) > 14 else "short", label, Markup().join(cells))
    html = Markup(
        '<figure class="table{4}"><figcaption>{0}</figcaption><div class="scroll" tabindex="0">'
        "<table><thead>{1}</thead><tbody>\n{2}</tbody></table></div></figure>"
    )
    if folded:
        html = Markup('<details class="more"><summary>{3}</summary>') + html + Markup("</details>")
    publish(
        html.format(caption, head, body, caption.partition(":")[0], " small" * (len(frame) < 16)),
        f"{caption}\n{text.to_string()}",
    )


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
