"""Rounding, and the one route by which computed text reaches a page."""

import math
from collections.abc import Iterable
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from IPython.display import display, update_display
from markupsafe import Markup

from trialgaps.arrays import Floats, unlog

# JupyterLab typesets anything between dollar signs unless it is told not to.
_WRAPPER = Markup('<div class="trialgaps tex2jax_ignore mathjax_ignore">{}</div>')
recorded: list[str] | None = None  # while a person runs a cell, the names of its displays


def emit(bundle: dict[str, str], metadata: dict[str, object]) -> None:
    """Display anything. A display that is recorded can be replaced later."""
    name = None
    if recorded is not None:
        name = uuid4().hex
        recorded.append(name)
    display(bundle, metadata=metadata, raw=True, display_id=name)


def reserve() -> str:
    """Make an empty display, and return the name by which to replace it."""
    name = uuid4().hex
    display({"text/plain": ""}, raw=True, display_id=name)
    return name


def replace(name: str, html: Markup, plain: str) -> None:
    update_display({"text/html": str(_WRAPPER.format(html)), "text/plain": plain}, raw=True, display_id=name)


def publish(html: Markup, plain: str, **metadata: object) -> None:
    """Display HTML. `Markup.format` escapes what it is given, so text cannot turn into tags."""
    emit({"text/html": str(_WRAPPER.format(html)), "text/plain": plain}, metadata)


def spaced(*parts: str) -> str:
    """The parts that are not empty, with a space between each two."""
    return " ".join(filter(None, parts))


def say(*sentences: str) -> None:
    """Display a paragraph of plain text."""
    if text := spaced(*sentences):
        publish(Markup("<p>{}</p>").format(text), text)


def bullets(items: tuple[str, ...] | list[str]) -> None:
    """Display a list of plain text."""
    if items:
        publish(Markup("<ul>{}</ul>").format(each("li", items)), "\n".join(items))


def each(tag: str, items: tuple[str, ...] | list[str]) -> Markup:
    return Markup().join(Markup("<{0}>{1}</{0}>").format(tag, item) for item in items)


def decimals(size: float, significant: int = 3) -> int:
    """The decimal places that give a number of this size so many significant digits."""
    if size == 0 or not math.isfinite(size):
        return significant - 1
    return max(significant - 1 - math.floor(math.log10(abs(size))), 0)


def number(value: float, places: int | None = None) -> str:
    """A number for reading: three significant digits unless `places` is given, and a dash if undefined."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    places = decimals(value) if places is None else places
    text = f"{value:.2e}" if places > 7 or abs(value) >= 1e9 else f"{value:z,.{places}f}"
    return text.replace("-", "−")


def span(lower: float, upper: float, places: int | None = None) -> str:
    """An interval, with both ends rounded alike."""
    if math.isnan(lower) and math.isnan(upper):
        return "–"
    if places is None:
        places = decimals(max((abs(end) for end in (lower, upper) if math.isfinite(end)), default=0))
    return f"{number(lower, places)} to {number(upper, places)}"


def with_span(value: float, lower: float, upper: float, places: int) -> str:
    return f"{number(value, places)} ({span(lower, upper, places)})"


def estimate_with_interval(estimate: float, lower: float, upper: float, level: float | None = None) -> str:
    """`2.31 (1.90 to 2.72)`, all rounded alike, and naming the level if it is given."""
    width = upper - lower if 0 < upper - lower < math.inf else 0
    places = decimals(max(abs(estimate), width / 2) if lower < 0 else estimate)
    name = f"{percent(level)} interval " if level else ""
    ends = span(lower, upper, places)
    if 0 < lower < 0.5 * 10**-places:  # rounded alike, it would seem to reach zero
        ends = f"{number(lower, decimals(lower, 1))} to {number(upper, places)}"
    return f"{number(estimate, places)} ({name}{ends})"


def with_se(value: float, se: float, places: int = 2) -> str:
    return f"{number(value, places)} ({number(se, places)})"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, 3)


def ends_of(row: Any, log: bool = True) -> Floats:
    """A row's estimate and the ends of its interval, back from logs if `log`. A table gives three rows."""
    return unlog(np.array([row.estimate, row.lower, row.upper], dtype=float), log)


def effect(row: Any, log: bool, level: float | None = None) -> str:
    """A row's estimate and interval, as a ratio if they are logs. With no estimate, any one-sided bound."""
    estimate, lower, upper = ends_of(row, log)
    if not math.isnan(estimate):
        return estimate_with_interval(estimate, lower, upper, level)
    if math.isnan(lower):
        return "–"
    return f"≥ {number(lower)}" if math.isinf(row.upper) else f"≤ {number(upper)}"


def effect_table(rows: pd.DataFrame, log: bool, level: float) -> pd.DataFrame:
    """Estimates as a table to read: the effect with its interval, then SE, df and p on the analysis scale."""
    heading = f"{'Ratio' if log else 'Difference'} ({percent(level)} interval)"
    table = {heading: [effect(row, log) for row in rows.itertuples()], "SE of log" if log else "SE": rows.se}
    table |= {"df": rows.df.map(lambda df: number(df, 1)), "p": rows.p_value.map(p_value)}
    return pd.DataFrame(table, rows.index)


def upper_first(text: str) -> str:
    """For the start of a sentence. The rest keeps its case."""
    return text[:1].upper() + text[1:]


def lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def share_of(share: float) -> str:
    """A whole percentage, which is never 0% if there is anything."""
    return "under 1%" if 0 < share <= 0.005 else f"{share:.0%}"


def percent(level: float) -> str:
    """A confidence level: 0.975 is 97.5%."""
    return f"{100 * level:g}%"


def rate(outcomes: Iterable[float], places: int = 1) -> str:
    """A simulated percentage with its Monte Carlo standard error, from one outcome or share per trial."""
    values = 100 * np.fromiter(outcomes, float)
    values = values[~np.isnan(values)]
    return f"{values.mean():.{places}f} ({values.std(ddof=1) / np.sqrt(len(values)):.{places}f})"
