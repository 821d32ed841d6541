"""The theophylline walkthrough's figures. Each function returns the figure and its alt text."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialgaps.arrays import Floats
from trialgaps.page.figures import GREY, IMPUTED, OBSERVED, PAPER, SOUND, legend, literal, panels

TIME, CONCENTRATION = "Hours since the dose", "Concentration (mg/L)"
STYLES = {  # a method keeps its colour and marker from one figure to the next
    "Subject lines": (IMPUTED, "D"),
    "Population line": (SOUND, "s"),
    "Random-intercept line": (GREY, "v"),
    "One-compartment model": ("#CC79A7", "^"),
}


def plot_gaps(samples: pd.DataFrame) -> tuple[Figure, str]:
    """Every subject's curve, with the deleted samples marked."""
    figure, (axes,) = panels(height=3.4)
    for _, own in samples.groupby("subject"):
        axes.plot(own.time, own.conc, "o-", color=OBSERVED, lw=0.7, ms=3, alpha=0.55, label="Measured")
    gaps = samples[samples.conc.isna()]
    axes.plot(gaps.time, gaps.truth, "x", color=IMPUTED, ms=7, mew=1.8, label="Deleted")
    axes.set(xlabel=TIME, ylabel=CONCENTRATION)
    legend(figure)
    return (
        figure,
        f"{samples.subject.nunique()} concentration curves, with {len(gaps)} deleted samples marked.",
    )


def plot_fills(samples: pd.DataFrame, fills: Mapping[str, pd.Series], shown: list[int]) -> tuple[Figure, str]:
    """A panel for each subject in `shown`: what each method puts in the gaps, and what was there."""
    figure, all_axes = panels(1, len(shown), 3, sharey=True)
    for axes, who in zip(all_axes, shown, strict=True):
        own = samples[samples.subject == who]
        gaps = own[own.conc.isna()]
        if gaps.time.max() <= 1:  # early gaps would hide each other on the whole day's axis
            own = own[own.time <= 2]
        _subject(axes, own, "o-")
        for place, (name, values) in enumerate(fills.items()):
            color, marker = STYLES.get(name, (PAPER, "P*h"[place % 3]))
            axes.plot(gaps.time, values[gaps.index], marker, color=color, ms=6, label=literal(name))
    all_axes[0].set_ylabel(CONCENTRATION)
    legend(figure, 2 if len(fills) > 1 else 3)
    return figure, f"Deleted values of {len(shown)} subjects, beside the values from: {'; '.join(fills)}."


def plot_lines(subsets: Mapping[int, pd.DataFrame]) -> tuple[Figure, str]:
    """Each subset's samples, with lines through the first two and quadratics through the third."""
    figure, all_axes = panels(1, len(subsets), 3, sharey=True)
    for axes, (subset, rows) in zip(all_axes, subsets.items(), strict=True):
        seen, grid = rows.dropna(), np.linspace(rows.time.min(), rows.time.max())
        axes.plot(seen.time, seen.conc, "o", color=OBSERVED, ms=2.5, alpha=0.6, label="Measured")
        fits = [(own, PAPER, 0.7, "One subject's fit") for _, own in seen.groupby("subject")]
        for own, color, width, label in [*fits, (seen, "k", 2, "The population's fit")]:
            fitted = np.polyfit(own.time, own.conc, 2 if subset == 3 else 1)
            axes.plot(grid, np.polyval(fitted, grid), color=color, lw=width, label=label)
        axes.set_title(f"Subset {subset}")
    all_axes[0].set_ylabel(CONCENTRATION)
    figure.supxlabel(TIME, fontsize=10.5)
    legend(figure)
    return figure, "Lines through the early and the late samples, and quadratics through the third subset."


def plot_candidates(own: pd.DataFrame, levels: Floats, weights: Floats) -> tuple[Figure, str]:
    """Candidate curves for one subject: some as they come, and some picked by their weights."""
    figure, all_axes = panels(1, 2, 3, sharey=True)
    picked = np.searchsorted(np.cumsum(weights), (np.arange(40) + 0.5) / 40)
    for axes, rows in zip(all_axes, (levels[:40], levels[picked]), strict=True):
        axes.plot(own.time, rows.T, color=GREY, lw=0.5, alpha=0.5, label="Candidate curve")
        _subject(axes, own, "o")
    all_axes[0].set(title="Drawn from the population", ylabel=CONCENTRATION)
    all_axes[1].set_title("Picked by their weights")
    legend(figure)
    return figure, "One subject's samples, with 40 candidate curves before weighting and 40 after it."


def plot_errors(sweeps: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]]) -> tuple[Figure, str]:
    """A panel for each setting: each model's error as that setting changes, with two standard errors."""
    figure, all_axes = panels(1, len(sweeps), 3.1, sharey=True)
    for axes, (setting, (errors, se)) in zip(all_axes, sweeps.items(), strict=True):
        for model in errors:
            color, marker = STYLES[model]
            style = {"color": color, "marker": marker, "ms": 4, "lw": 1.2, "label": model}
            axes.errorbar(errors.index, errors[model], 2 * se[model], **style)
        axes.set_xlabel(setting)
    all_axes[0].set(ylabel="RMSE in the gaps (mg/L)", ylim=(0, None))
    legend(figure)
    return figure, f"The error of three kinds of line, against: {'; '.join(sweeps)}."


def _subject(axes: Axes, own: pd.DataFrame, style: str) -> None:
    gaps = own[own.conc.isna()]
    axes.plot(own.time, own.conc, style, color=OBSERVED, ms=4, lw=0.8, label="Measured")
    axes.plot(gaps.time, gaps.truth, "x", color="k", ms=6, mew=1.3, zorder=3, label="Deleted value")
    axes.set(title=f"Subject {own.subject.iloc[0]}", xlabel=TIME)
