"""Figures of concentration curves. Each function returns the figure and its alt text."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from trialgaps.arrays import Floats, Integers
from trialgaps.errors import count
from trialgaps.page.figures import ARM_STYLES, GREY, IMPUTED, OBSERVED, PAPER, SOUND, legend, literal, panels
from trialgaps.page.text import number
from trialgaps.theophylline.analysis import curve_band, group_courses, scaled_errors, subset_lines
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.compartment import CompartmentFit
from trialgaps.theophylline.model.completion import Completed
from trialgaps.theophylline.model.lines import DEGREES, subset_rows
from trialgaps.theophylline.model.ranking import METHODS, Ranking
from trialgaps.theophylline.read.study import TheophyllineStudy
from trialgaps.theophylline.read.units import axis_label

MOST_SUBJECTS = 12


def featured(curves: Curves) -> Integers:
    """The subjects drawn one by one: all of them, or else those with the most gaps."""
    gaps = np.bincount(curves.subject, ~curves.observed * np.where(curves.censored, 0.01, 1))
    return np.sort(np.argsort(-gaps, kind="stable")[:MOST_SUBJECTS])


def which_subjects(curves: Curves) -> str:
    """A caption's note on `featured`."""
    if len(curves.labels) <= MOST_SUBJECTS:
        return ""
    which = f"the first {MOST_SUBJECTS}" if curves.whole else f"the {MOST_SUBJECTS} with most gaps"
    return f" Of the {len(curves.labels):,} curves, {which} are shown one by one."


def overview(study: TheophyllineStudy) -> tuple[Figure, str]:
    curves, shown = study.curves, featured(study.curves)
    figure, (top, strip) = panels(2, 1, 5.4, sharex=True, height_ratios=[3, 2.2])
    _spaghetti(top, curves)
    top.plot([], [], "o", color=OBSERVED, ms=4, label="Measured")
    top.set_ylabel(literal(axis_label(study, "outcome")))
    for row, who in enumerate(shown):
        own = curves.subject == who
        strip.plot(
            curves.time[own & curves.observed], [row] * (own & curves.observed).sum(), "o", c=OBSERVED, ms=3
        )
        for gaps, marker, label in (
            (~curves.censored, "x", "Missing"),
            (curves.censored, "v", "Below the limit"),
        ):
            if len(times := curves.time[own & gaps & ~curves.observed]):
                strip.plot(times, [row] * len(times), marker, color=IMPUTED, ms=6, mew=1.6, label=label)
    strip.set_yticks(range(len(shown)), [literal(curves.labels[who], 24) for who in shown], fontsize=8)
    strip.set(xlabel=literal(axis_label(study, "time")), ylabel="Subject", ylim=(len(shown) - 0.4, -0.6))
    legend(figure)
    alt = f"{len(curves.labels)} curves over time, above a map of {count((~curves.observed).sum(), 'gap')}."
    return figure, alt


def boxes(study: TheophyllineStudy) -> tuple[Figure, str]:
    curves, shown = study.curves, featured(study.curves)
    figure, (axes,) = panels(height=0.9 + 0.2 * len(shown))
    rows = np.isin(curves.subject, shown)
    values = [curves.value[curves.observed & (curves.subject == who)] for who in shown]
    style = {"boxprops": {"facecolor": "#BFDDEE"}, "medianprops": {"color": "k"}, "widths": 0.6}
    axes.boxplot(values, positions=range(len(shown)), orientation="horizontal", patch_artist=True, **style)
    axes.invert_yaxis()
    axes.set_yticks(range(len(shown)), [literal(curves.labels[who], 24) for who in shown])
    axes.set(xlabel=literal(axis_label(study, "outcome")), ylabel="Subject")
    medians = pd.Series(curves.value[rows]).groupby(curves.subject[rows]).median()
    return (
        figure,
        f"A box plot per subject. Medians run from {number(medians.min())} to {number(medians.max())}.",
    )


def subset_fits(study: TheophyllineStudy) -> tuple[Figure, str]:
    curves = study.curves
    figure, all_axes = panels(1, 3, 3, sharey=True)
    shown = featured(curves)
    for axes, subset in zip(all_axes, DEGREES, strict=True):
        inside = subset_rows(curves, subset)
        axes.plot(
            curves.time[inside],
            curves.value[inside],
            "o",
            color=OBSERVED,
            ms=2.5,
            alpha=0.6,
            label="Measured",
        )
        for who, time, value in subset_lines(curves, subset):
            if who is None:
                axes.plot(time, value, color="k", lw=2, label="Population fit")
            elif who in shown:
                axes.plot(time, value, color=PAPER, lw=0.7, label="Each subject's own fit")
        axes.set_title(f"Subset {subset}: {'lines' if DEGREES[subset] == 1 else 'quadratics'}")
    all_axes[0].set_ylabel(literal(axis_label(study, "outcome"), 28))
    all_axes[1].set_xlabel(literal(axis_label(study, "time")))
    legend(figure)
    return figure, "Straight lines fitted to the early and late samples, and quadratics to the third subset."


def scores(ranking: Ranking, outcome: str) -> tuple[Figure, str]:
    table = ranking.table
    figure, (axes, relative) = panels(1, 2, 1.3 + 0.24 * len(table), sharey=True, width_ratios=[3, 2])
    names, fitted = [METHODS[method] for method in table.index], np.sqrt(table.ssi / ranking.rows)
    axes.hlines(names, fitted, table.loo_rmse, color="#CCCCCC", zorder=0)
    axes.plot(fitted, names, "s", color=PAPER, mfc="none", mew=1.4, ms=6, label="On the samples fitted (SSI)")
    axes.plot(table.loo_rmse, names, "o", color=SOUND, ms=6, label="On hidden samples (PRESS)")
    axes.invert_yaxis()
    axes.set_xlabel(literal(f"Typical error in {outcome}", 26))
    relative.plot(100 * table.loo_relative, names, "o", color=SOUND, ms=6)
    relative.set(xlabel="Relative error, %", xlim=(0, None))
    legend(figure)
    return (
        figure,
        f"The errors of {len(table)} methods. Best on hidden samples: {names[0]}. Worst: {names[-1]}.",
    )


def completed_curves(study: TheophyllineStudy, completed: Completed, confidence: float) -> tuple[Figure, str]:
    curves, shown = study.curves, featured(study.curves)
    rows = -(-len(shown) // 3)
    figure, all_axes = panels(rows, 3, 1 + 1.55 * rows, sharex=True, sharey=True)
    for axes, who in zip(all_axes, shown, strict=False):
        own = curves.series[who]
        time, gaps = curves.time[own], ~curves.observed[own]
        lower, middle, upper = completed.interval(own, confidence)
        if completed.parameters is None:
            axes.plot(time, middle, color=GREY, lw=1)
        else:
            grid, band = curve_band(curves, completed.parameters, who, confidence)
            axes.fill_between(grid, band[0], band[2], color="#DDDDDD", lw=0)
            axes.plot(grid, band[1], color=GREY, lw=1, label="Fitted curve")
        axes.plot(time, curves.value[own], "o", color=OBSERVED, ms=3.5, label="Measured")
        if gaps.any():
            axes.vlines(time[gaps], lower[gaps], upper[gaps], color=IMPUTED, lw=1.3)
            axes.plot(time[gaps], middle[gaps], "D", color=IMPUTED, ms=4, label="Filled in")
        if curves.deleted[own].any():
            axes.plot(time, curves.truth[own], "x", color="k", ms=5, mew=1.1, label="Deleted value")
        axes.set_title(literal(f"Subject {curves.labels[who]}", 26), fontsize=9)
    for position in range(len(shown), len(all_axes)):
        all_axes[position].set_visible(False)
        all_axes[position - 3].tick_params(labelbottom=True)
    if spans_decades(curves):
        _log_axis(all_axes[0], curves)
    figure.supxlabel(literal(axis_label(study, "time")))
    figure.supylabel(literal(axis_label(study, "outcome")))
    legend(figure, 4)
    return (
        figure,
        f"A panel for each of {len(shown)} curves: measured values, and filled-in ones with intervals.",
    )


def spans_decades(curves: Curves) -> bool:
    """Whether the tails would be lost on a plain axis."""
    last = pd.Series(np.fmin(curves.value, curves.limit)).where(curves.known).groupby(curves.subject)
    return bool(0 < last.last().median() < last.max().median() / 20)


def _log_axis(axes: Axes, curves: Curves) -> None:
    levels = np.append(curves.value[curves.positive], curves.limit[curves.censored] / 2)
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(levels.min() / 2, levels.max() * 2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def by_group(study: TheophyllineStudy, completed: Completed, names: list[str]) -> tuple[Figure, str]:
    figure, all_axes = panels(1, 2, 3.1)
    for name, course, (color, marker) in zip(
        names, group_courses(study.curves, completed), cycle(ARM_STYLES)
    ):
        for axes in all_axes:
            axes.plot(course.index, course, color=color, marker=marker, ms=4, lw=1.2, label=literal(name, 24))
    _log_axis(all_axes[1], study.curves)
    for axes, title in zip(all_axes, ("Linear scale", "Log scale"), strict=True):
        axes.set(title=title, xlabel=literal(axis_label(study, "time")))
    all_axes[0].set_ylabel(literal(axis_label(study, "outcome"), 28))
    legend(figure)
    return figure, f"The median curves of {len(names)} groups, on a linear scale and on a log scale."


def residuals(curves: Curves, ranking: Ranking, method: str, fit: CompartmentFit) -> tuple[Figure, str]:
    """Leave-one-out errors of the method in use: relative ones, or over the model's residual SD."""
    compartment = method.startswith("one_compartment")
    rows = np.isfinite(ranking.left_out[method]) & (compartment | curves.positive)
    predicted = ranking.left_out[method][rows]
    errors = scaled_errors(curves.value[rows], predicted, fit if compartment else None)
    label = "Errors on hidden samples, in residual SDs," if compartment else "Errors on hidden samples, in %,"
    figure, (level, when, normal) = panels(1, 3, 2.7, sharey=True)
    quantiles = stats.norm.ppf((stats.rankdata(errors, "ordinal") - 0.5) / len(errors))
    for axes, x, name in (
        (level, predicted, "Predicted concentration"),
        (when, curves.time[rows], "Time"),
        (normal, quantiles, "Normal quantile"),
    ):
        axes.plot(x, errors, "o", color=OBSERVED, ms=2.5, alpha=0.6)
        axes.axline((0, 0), slope=errors.std() if axes is normal else 0, color=GREY, lw=0.8)
        axes.set_xlabel(name)
    level.set_ylabel("Error, in residual SDs" if compartment else "Relative error, %")
    return (
        figure,
        (
            f"{label} plotted against the prediction, the time and normal quantiles. They run from"
            f" {number(errors.min())} to {number(errors.max())}."
        ),
    )


def side_by_side(sets: dict[str, Curves]) -> tuple[Figure, str]:
    figure, all_axes = panels(1, len(sets), 2.8, sharey=True)
    for axes, (title, curves) in zip(all_axes, sets.items(), strict=True):
        _spaghetti(axes, curves)
        axes.set(title=literal(title, 22), xlabel="Time (h)")
    all_axes[0].set_ylabel("Concentration (mg/L)")
    return figure, f"Concentration curves side by side: {'; '.join(sets)}."


def chi_square(samples: dict[str, tuple[Floats, int, int]]) -> tuple[Figure, str]:
    """Histograms of simulated SSI, each with the densities on the thesis's df and on the residual df."""
    figure, all_axes = panels(1, len(samples), 2.9)
    for axes, (title, (ssi, thesis_df, residual_df)) in zip(all_axes, samples.items(), strict=True):
        axes.hist(ssi, 40, density=True, color="#BFDDEE", label="Simulated")
        grid = np.linspace(0, max(ssi.max(), 2 * thesis_df), 300)
        axes.plot(grid, stats.chi2.pdf(grid, residual_df), color=SOUND, label="χ², residual df")
        axes.plot(grid, stats.chi2.pdf(grid, thesis_df), "--", color=IMPUTED, label="χ², the thesis's df")
        axes.set(title=literal(title, 30), xlabel="SSI / σ²", yticks=[])
    legend(figure)
    means = "; ".join(f"{title}: mean {number(s.mean())} on {df} df" for title, (s, _, df) in samples.items())
    return figure, f"Histograms of simulated SSI with chi-square densities. {means}."


def _spaghetti(axes: Axes, curves: Curves) -> None:
    for own in curves.series:
        alpha = max(0.08, min(0.55, 12 / len(curves.labels)))
        axes.plot(curves.time[own], curves.value[own], "o-", color=OBSERVED, lw=0.7, ms=2.5, alpha=alpha)
