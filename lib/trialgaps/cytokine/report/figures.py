"""Figures of assay results. Each function returns the figure and its alt text."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgaps.arrays import Floats, Integers, unlog
from trialgaps.cytokine.analysis import CytokineAnalysis, censored_quantiles
from trialgaps.cytokine.design import Panel
from trialgaps.errors import count
from trialgaps.page.figures import (
    ARM_STYLES,
    GREY,
    IMPUTED,
    OBSERVED,
    PAPER,
    SOUND,
    legend,
    literal,
    log_y,
    panels,
    plain_log_ticks,
)
from trialgaps.page.text import ends_of


def shares(panel: Panel) -> tuple[Figure, str]:
    total = panel.present.sum(axis=1)
    beyond = 100 * panel.censored.sum(axis=1) / total
    if len(total) > 30:
        figure, (axes,) = panels(height=2.6)
        axes.hist(beyond, np.linspace(0, 100, 21), color=IMPUTED)
        axes.set(xlabel="% of results beyond a limit", ylabel="Number of analytes")
    else:
        figure, (axes,) = panels(height=1.1 + 0.26 * len(total))
        left = np.zeros(len(total))
        kinds = {
            "Quantified": (panel.measured, OBSERVED),
            "Below a limit": (panel.below, IMPUTED),
            "Above a limit": (panel.above, PAPER),
            "Missing": (panel.missing, "#CCCCCC"),
        }
        for name, (flags, color) in kinds.items():
            if (width := 100 * flags.sum(axis=1) / total).any():
                axes.barh(range(len(total)), width, left=left, color=color, label=name)
                left = left + width
        axes.set_yticks(range(len(total)), [literal(name, 30) for name in panel.analytes])
        axes.set(xlabel="% of results", xlim=(0, 100), ylim=(len(total) - 0.5, -0.5))
        legend(figure, 4)
    return (
        figure,
        f"Bar chart. For no analyte are more than {np.ceil(beyond.max()):.0f}% of results censored.",
    )


def _grid(panel: Panel, analytes: Integers, height: float) -> tuple[Figure, list[tuple[Axes, int]]]:
    columns = min(len(analytes), 2 if len(panel.arms) > 2 else 3)
    rows = -(-len(analytes) // columns)
    figure, all_axes = panels(rows, columns, 0.7 + height * rows)
    for axes in all_axes[len(analytes) :]:
        axes.set_visible(False)
    for axes, analyte in zip(all_axes, analytes, strict=False):
        axes.set_title(literal(panel.analytes[analyte], 24))
    return figure, list(zip(all_axes, analytes, strict=False))


def imputed_values(panel: Panel, completed: Floats, analytes: Integers) -> tuple[Figure, str]:
    figure, pairs = _grid(panel, analytes, 2.1)
    jitter = 0.5 * (np.arange(panel.arm.shape[1]) * 0.618034 % 1 - 0.5)
    for axes, i in pairs:
        x, size = panel.arm[i] + jitter, 3.2 if panel.arm.shape[1] < 200 else 1.6
        kinds = {
            "Measured": (panel.measured, "o", OBSERVED),
            "Drawn for a censored result": (panel.censored, "D", IMPUTED),
            "Drawn for a missing result": (panel.missing, "x", IMPUTED),
        }
        for name, (flags, marker, color) in kinds.items():
            if flags[i].any():
                axes.plot(
                    x[flags[i]],
                    unlog(completed[0, i, flags[i]], panel.log),
                    marker,
                    color=color,
                    ms=size,
                    alpha=0.7,
                    label=name,
                )
        _draw_limits(axes, panel, i)
        axes.set_xticks(
            range(len(panel.arms)),
            [literal(arm, 12) for arm in panel.arms],
            fontsize=8,
            rotation=90 * (len(panel.arms) > 4),
        )
        if panel.log:
            log_y(axes)
    legend(figure, 4)
    return (
        figure,
        f"Measured and drawn values by group, with the limits, for {count(len(analytes), 'analyte')}.",
    )


def quantiles(panel: Panel, analytes: Integers, margins: Floats) -> tuple[Figure, str]:
    """About each sample's mean and SD in `margins`."""
    figure, pairs = _grid(panel, analytes, 1.9)
    for (axes, _), (expected, residual) in zip(
        pairs, censored_quantiles(panel, analytes, margins), strict=True
    ):
        axes.plot(expected, residual, "o", color=OBSERVED, ms=2.5)
        axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
    figure.supxlabel("Expected under a normal distribution")
    figure.supylabel("Residual, in SDs")
    return figure, f"Residuals against a normal distribution, for {count(len(analytes), 'analyte')}."


def _over_visits(
    found: CytokineAnalysis, analytes: Integers, rows: pd.DataFrame
) -> tuple[Figure, list[tuple[Axes, int]]]:
    """A line with intervals for each arm. `rows` are by the positions of analyte, arm and visit."""
    panel = found.samples
    figure, pairs = _grid(panel, analytes, 2.3 if len(analytes) > 1 else 2.8)
    visits = np.unique(rows.index.get_level_values(2))
    looks = list(zip(panel.arms, cycle(ARM_STYLES[1:] if found.single else ARM_STYLES)))
    for axes, i in pairs:
        for arm, own in rows.loc[i].groupby(level=0):
            name, (color, marker) = looks[0 if found.single else arm]
            x = own.index.get_level_values(1) + 0.3 * ((arm + 0.5) / len(looks) - 0.5) * (not found.single)
            ends = ends_of(own, False)
            middle, lower, upper = unlog(np.where(np.isfinite(ends), ends, np.nan), panel.log)
            axes.plot(x, middle, f"{marker}-", color=color, ms=4, lw=1.1, label=literal(name, 24))
            axes.vlines(x, lower, upper, color=color, lw=1.1)
            for end, other, head in ((upper, lower, "v"), (lower, upper, "^")):
                if (bound := np.isnan(other) & ~np.isnan(end)).any():
                    axes.plot(x[bound], end[bound], head, color=color, mfc="none", ms=6)
        shown = visits[:: -(-len(visits) // 8)]
        names = [
            literal(panel.visits[j] or ("Baseline" if j < panel.before else "Follow-up"), 12) for j in shown
        ]
        crowded = sum(map(len, names)) > 70 / min(len(analytes), 3)
        axes.set_xticks(shown, names, fontsize=8, rotation=40 * crowded, ha="right" if crowded else "center")
        axes.set_xlim(visits[0] - 0.5, visits[-1] + 0.5)
    return figure, pairs


def _finish(figure: Figure, pairs: list[tuple[Axes, int]], label: str, log: bool) -> None:
    for axes, _ in pairs:
        low, high = axes.dataLim.intervaly
        if log and low < np.inf:
            if high < 1.001 * low:  # only one level is drawn, such as a limit
                axes.set_ylim(low / 2, 2 * high)
            log_y(axes)
    figure.supylabel(literal(label, 22 * round(figure.get_figheight() / 2)))
    legend(figure, 4)


def means_over_time(found: CytokineAnalysis, analytes: Integers) -> tuple[Figure, str]:
    panel = found.samples
    figure, pairs = _over_visits(found, analytes, found.means)
    for axes, i in pairs:
        _draw_limits(axes, panel, i)
    _finish(figure, pairs, "Geometric mean" if panel.log else "Mean", panel.log)
    return (figure, f"Each group's mean and interval at each visit, for {count(len(analytes), 'analyte')}.")


def effects_over_time(found: CytokineAnalysis, analytes: Integers, label: str) -> tuple[Figure, str]:
    panel = found.samples
    rows = (
        found.by_visit.rename(index=panel.visits.index, level="visit").reorder_levels([1, 2, 0]).sort_index()
    )
    figure, pairs = _over_visits(found, analytes, rows)
    for axes, _ in pairs:
        axes.axhline(float(panel.log), color="k", lw=0.7, zorder=0)
    _finish(figure, pairs, label, panel.log)
    return figure, f"{label}, with its interval, at each visit, for {count(len(analytes), 'analyte')}."


def _draw_limits(axes: Axes, panel: Panel, i: int) -> None:
    for limit in np.unique(np.append(panel.high[i, panel.below[i]], panel.low[i, panel.above[i]]))[:10]:
        axes.axhline(unlog(limit, panel.log), color=GREY, lw=0.8, ls="--", label="Limit")


def volcano(sound: pd.DataFrame, log: bool, label: str, alpha: float) -> tuple[Figure, str]:
    figure, (axes,) = panels(height=3.4)
    found = sound.bh < alpha
    for rows, color, marker, name in (
        (~found, GREY, "o", "Not significant"),
        (found, SOUND, "s", "Significant by Benjamini and Hochberg's rule"),
    ):
        x = unlog(sound.estimate[rows], log)
        axes.plot(
            x, -np.log10(sound.p_value[rows].clip(1e-300)), marker, color=color, ms=3, alpha=0.6, label=name
        )
    axes.set(xlabel=literal(label, 60), ylabel="−log₁₀ p", xscale="log" if log else "linear")
    if log:
        plain_log_ticks(axes.xaxis)
    legend(figure)
    return figure, f"Volcano plot of {len(sound):,} comparisons, of which {found.sum():,} are significant."
