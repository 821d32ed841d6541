"""What only release 0.1's cytokine notebook takes from the lesson."""

import pandas as pd

from trialgaps.cytokine.lesson.paper import CRITERIA, PLACES


def beside(cells: pd.DataFrame, method: str) -> pd.DataFrame:
    """One method's block of a table: in each cell, printed / ours (SE), starred where they disagree."""
    own = cells[cells.method == method]
    places = own.criterion.map(PLACES)
    text = [
        f"{c.printed:.{p}f} / {c.ours:z.{p}f} ({c.se:.{p}f}){' ' if c.agrees else '*'}".replace("-", "−")
        for c, p in zip(own.itertuples(), places, strict=True)
    ]
    table = own.assign(text=text).pivot(index=["effect", "censored"], columns="criterion", values="text")
    table.index = pd.Index([f"{effect:g}, {share}%" for effect, share in table.index], name="β, censored")
    return table[list(CRITERIA)].rename(columns=CRITERIA)
