"""Doubts about the values filled into concentration curves."""

import pandas as pd

from trialgaps.errors import agree, joined
from trialgaps.theophylline.analysis import TheophyllineAnalysis


def warnings(found: TheophyllineAnalysis) -> list[str]:
    curves = found.curves
    if curves.whole:
        return []
    frame = pd.DataFrame({"group": curves.group, "time": curves.nominal})
    known = frame.assign(known=curves.known)[curves.dosed].groupby(["group", "time"]).known
    warnings = list(found.completed.warnings)
    for group, times in known.any()[~known.any() & (known.size() > 2)].groupby("group"):
        where = f" in {found.names[group]}" if found.grouped else ""
        which = joined((f"{time:g}" for time in times.index.get_level_values("time")), 12)
        warnings.append(
            f"Nobody{where} has a result at {agree(len(times), 'time', 'times')} {which}. The values"
            " filled in there rest only on the assumed shape of the curve. If no sample was planned"
            " then, leave those rows out."
        )
    return warnings
