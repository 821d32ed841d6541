"""The look that all figures share, and how one reaches the page."""

import base64
import io
import textwrap
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from PIL import Image

from trialgaps.arrays import Floats
from trialgaps.page.text import emit, ends_of, publish

# From Okabe and Ito's palette for colour-blind readers. Marker shapes differ too, for print.
OBSERVED, IMPUTED, SOUND, PAPER, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#6B6B6B"
PALETTE = [OBSERVED, IMPUTED, SOUND, "#CC79A7", PAPER, "#56B4E9", "#000000"]
ARM_STYLES = list(zip([GREY, SOUND, "#CC79A7", PAPER, "#56B4E9", "#000000"], "osD^vP", strict=True))
WIDTH = 6.6  # inches: small enough that the text can be read on a phone


def panels(rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> tuple[Figure, Any]:
    """A figure in the house style, and a flat array of its axes."""
    style = {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "figure.labelsize": 10.5,
    }
    sns.set_theme("paper", "ticks", PALETTE, font="DejaVu Sans", font_scale=1.1, rc=style)
    figure, axes = plt.subplots(
        rows, columns, figsize=(WIDTH, height), layout="constrained", squeeze=False, **options
    )
    return figure, axes.ravel()


def literal(label: object, width: int = 40) -> str:
    """A user's label, wrapped, in a form that matplotlib will not read as maths or drop from a legend."""
    guard = "\u200b" * str(label).startswith("_")  # a space of no width
    return guard + textwrap.fill(str(label), width, max_lines=3, placeholder="…").replace("$", r"\$")


def legend(figure: Figure, columns: int = 3) -> None:
    """One legend above all the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    longest = max((len(line) for label in entries for line in label.splitlines()), default=0)
    fitting = min(columns, max(95 // (longest + 7), 1))
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=fitting)


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis with ordinary numbers."""
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    axis.set_major_locator(
        MaxNLocator(6, steps=[1, 2, 5, 10])
        if decades < 0.8
        else LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis)


def forest(rows: pd.DataFrame, log: bool, label: str) -> tuple[Figure, str]:
    """A line for each row's estimate and interval, grouped under its outer index level if it has one.

    A true `sound` column picks out the recommended analysis, and an arrow marks a one-sided bound.
    """
    grouped = rows.index.nlevels > 1
    groups = list(rows.groupby(level=0, sort=False)) if grouped else [("", rows)]
    figure, (axes,) = panels(height=0.95 + 0.25 * (len(rows) + grouped * len(groups)))
    names: list[str] = []
    headings = []
    for heading, group in groups:
        if grouped:
            headings.append(len(names))
            names.append(literal(heading, 200))
        for row in group.itertuples():
            y, color = len(names), SOUND if getattr(row, "sound", True) else GREY
            names.append(literal(row.Index[1] if grouped else row.Index, 200))
            ends = ends_of(row, False)
            middle, lower, upper = np.where(
                np.isfinite(ends), np.exp(ends.clip(-50, 50)) if log else ends, np.nan
            )
            axes.plot([lower, upper], [y, y], color=color, lw=1.6)
            axes.plot(middle, y, "s" if color == SOUND else "o", color=color, ms=5.5)
            if np.isnan(middle) and np.isnan(lower) != np.isnan(upper):
                axes.plot(
                    np.fmax(lower, upper), y, "<" if np.isnan(lower) else ">", color=color, mfc="none", ms=7
                )
    axes.axvline(float(log), color="k", lw=0.7, zorder=0)
    axes.set_yticks(
        range(len(names)), [name if len(name) < 46 else name[:44].rstrip("\\") + "…" for name in names]
    )
    for position in headings:
        axes.get_yticklabels()[position].set_fontweight("bold")
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=literal(label, 44), xscale="log" if log else "linear")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    if log:
        plain_log_ticks(axes.xaxis)
    clear = ((rows.lower > 0) | (rows.upper < 0)).sum()
    return figure, f"Forest plot. {label}. Of {len(rows)} intervals, {clear} exclude no effect."


def traces(chains: Mapping[str, Floats]) -> tuple[Figure, str]:
    """A trace and a density for each quantity's (chains, draws)."""
    figure, axes = panels(len(chains), 2, 0.6 + 1.3 * len(chains), width_ratios=[3, 1], sharey="row")
    for (name, draws), trace, density in zip(chains.items(), axes[::2], axes[1::2], strict=True):
        for chain, color in zip(draws[:, :: max(draws.shape[1] // 500, 1)], cycle(PALETTE)):
            trace.plot(chain, color=color, lw=0.4, alpha=0.6)
            sns.kdeplot(y=chain, color=color, lw=0.8, ax=density, warn_singular=False)
        trace.set_title(literal(name, 60), loc="left")
        density.set(xticks=[], xlabel="")
    axes[-2].set_xlabel("Draw (thinned)")
    axes[-1].set_xlabel("Density")
    return figure, f"Trace and density plots, one colour for each chain, of: {'; '.join(chains)}."


def printed_against_ours(cells: pd.DataFrame) -> tuple[Figure, str]:
    """A paper's `printed` figures against `ours`, with a panel for each `panel`.

    Colour and fill say whether a cell `agrees`. Any `series` has its own marker, and any `se` a bar of two
    standard errors each way.
    """
    cells = cells.dropna(subset=["printed", "ours"])
    cells = cells.assign(series=cells.get("series", ""), se=cells.get("se", np.nan))
    groups = list(cells.groupby("panel", sort=False))
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    rows = -(-len(groups) // columns)
    figure, axes = panels(rows, columns, 0.8 + rows * (2.55 if columns == 3 else 2.7))
    markers = dict(zip(cells.series.unique(), cycle("osD^vP")))
    for (name, own), panel in zip(groups, axes, strict=False):
        for (series, agrees), part in own.groupby(["series", "agrees"], sort=False):
            color = OBSERVED if agrees else IMPUTED
            style = {"color": color, "mfc": color if agrees else "none", "ms": 4, "elinewidth": 0.6}
            panel.errorbar(part.printed, part.ours, 2 * part.se.fillna(0), fmt=markers[series], **style)
        ends = [*panel.get_xlim(), *panel.get_ylim()]
        panel.set(
            xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)), title=literal(name, 78 // columns)
        )
        panel.axline((min(ends), min(ends)), slope=1, color=GREY, lw=0.7, zorder=0)
        panel.locator_params(nbins=4)
        panel.set(xlabel="Printed", ylabel="Recomputed", box_aspect=1)
    for panel in axes[len(groups) :]:
        panel.remove()
    axes[0].plot([], [], "o", color=OBSERVED, label="Agrees")
    axes[0].plot([], [], "o", color=IMPUTED, mfc="none", label="Differs")
    for series, marker in markers.items():
        if len(markers) > 1:
            axes[0].plot([], [], marker, color=GREY, label=literal(series))
    legend(figure, 5)
    counts = f"{cells.agrees.sum()} of {len(cells)} agree"
    return figure, f"Printed figures against recomputed ones, with the line of equality: {counts}."


def show_figure(figure: Figure, caption: str, alt: str) -> None:
    """Display a figure with its caption, and close it."""
    plt.close(figure)
    figure.set_dpi(200)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()  # savefig would go through the figure twice
    image, small = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png")
    size = {"width": image.width // 2, "height": image.height // 2}
    emit(
        {"image/png": base64.b64encode(small.getvalue()).decode(), "text/plain": alt},
        {"image/png": size | {"alt": alt}, "caption": caption},
    )
    publish(Markup("<p><em>{}</em></p>").format(caption), caption, notebook_only=True)
