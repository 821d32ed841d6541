"""Figures of a two-period trial. Each function returns the figure and its alt text."""

from itertools import cycle

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from trialgaps.arrays import Floats, Integers, unlog
from trialgaps.errors import count
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.model.methods import PeriodAnalysis
from trialgaps.gabapentin.read.study import GabapentinStudy
from trialgaps.page.figures import ARM_STYLES, GREY, IMPUTED, OBSERVED, legend, literal, log_y, panels
from trialgaps.page.text import number

MOST_LINES = 300  # subjects drawn for each arm


def _time(study: GabapentinStudy) -> str:
    return literal(study.table.label("time")) if "time" in study.table.roles else ""


def _ticks(study: GabapentinStudy, times: Floats) -> list[str]:
    return [f"{time:g}" if _time(study) else "" for time in times]


def _spaced_times(trial: Periods, most: int) -> Integers:
    """The positions of evenly spaced times, from the first to the last."""
    return np.unique(np.linspace(-1, len(trial.times) - 1, most).round().clip(0).astype(int))


def strips(study: GabapentinStudy) -> tuple[Figure, str]:
    trial = study.recorded
    shown = _spaced_times(trial, 7)
    figure, all_axes = panels(1, 2, 3.3, sharey=True)
    for period, axes in enumerate(all_axes):
        for k, (arm, (color, marker)) in enumerate(zip(trial.arms, cycle(ARM_STYLES))):
            values = trial.value[trial.arm == k, period][:, shown]
            jitter = (np.arange(len(values))[:, None] * 0.618034 % 1 + k) / len(trial.arms) * 0.7 - 0.35
            axes.plot(
                (np.arange(len(shown)) + jitter).ravel(),
                values.ravel(),
                marker,
                color=color,
                ms=3.5 if len(values) < 40 else 1.8,
                alpha=0.7,
                label=literal(arm, 24),
            )
        axes.set_xticks(range(len(shown)), _ticks(study, trial.times[shown]))
        axes.set(title=literal(trial.periods[period], 28), xlabel=_time(study))
    all_axes[0].set_ylabel(literal(study.table.label("outcome"), 30))
    legend(figure)
    return (
        figure,
        (
            f"Each subject's value, by arm, at {count(len(shown), 'time')} in each period. The highest is"
            f" {number(float(np.nanmax(trial.value)))}."
        ),
    )


def gap_map(study: GabapentinStudy, analysis: PeriodAnalysis) -> tuple[Figure, str]:
    trial, kept = study.recorded, len(study.trial.times)
    state, colors = 1 * trial.gaps, [OBSERVED, "#E4E4E4", IMPUTED]
    state[..., :kept] += 2 * analysis.outliers
    few = len(trial.subjects) <= 30
    order = np.argsort(trial.arm, kind="stable") if few else np.lexsort([state.sum(axis=(1, 2)), trial.arm])
    figure, all_axes = panels(1, 2, 1.4 + 0.16 * min(len(order), 20), sharey=True)
    ticks = _spaced_times(trial, 5)
    for period, axes in enumerate(all_axes):
        axes.imshow(
            state[order, period],
            cmap=ListedColormap(colors),
            vmin=0,
            vmax=2,
            aspect="auto",
            interpolation="nearest",
        )
        axes.hlines(
            np.bincount(trial.arm).cumsum()[:-1] - 0.5, -0.5, len(trial.times) - 0.5, color="k", lw=1.2
        )
        if kept < len(trial.times):
            axes.axvline(kept - 0.5, color="k", ls="--", lw=1, label="Cut-off")
        axes.set_xticks(ticks, _ticks(study, trial.times[ticks]))
        axes.set(title=literal(trial.periods[period], 28), xlabel=_time(study))
    if few:
        all_axes[0].set_yticks(
            range(len(order)),
            [literal(f"{trial.arms[trial.arm[i]]} {trial.subjects[i]}", 36) for i in order],
            fontsize=7.5,
        )
    else:
        sizes = np.bincount(trial.arm)
        all_axes[0].set_yticks(sizes.cumsum() - sizes / 2, [literal(arm, 16) for arm in trial.arms])
    for name, color in list(zip(("Measured", "Missing", "Outlier"), colors, strict=True))[
        : 2 + analysis.outliers.any()
    ]:
        all_axes[0].plot([], [], "s", color=color, label=name)
    legend(figure, 4)
    return figure, f"A map of subjects by time, in which {(state == 1).mean():.0%} of values are missing."


def rhythms(study: GabapentinStudy, course: Floats, gaps: Floats) -> tuple[Figure, str]:
    """Each arm's mean at each time, above the share of its series that lack that time."""
    trial = study.trial
    figure, all_axes = panels(2, 2, 4.4, sharex="col", sharey="row", height_ratios=[3, 2])
    for period in range(2):
        top, bottom = all_axes[period], all_axes[2 + period]
        for k, (arm, (color, marker)) in enumerate(zip(trial.arms, cycle(ARM_STYLES))):
            look = {"color": color, "marker": marker, "ms": 3 if len(trial.times) < 60 else 0, "lw": 1.1}
            top.plot(trial.times, course[k, period], label=literal(arm, 24), **look)
            bottom.plot(trial.times, 100 * gaps[k, period], **look)
        top.set_title(literal(trial.periods[period], 28))
        bottom.set(xlabel=_time(study), ylim=(-4, 104))
        bottom.locator_params(axis="x", integer=True)
    all_axes[0].set_ylabel(literal(f"Mean {study.table.label('outcome')}", 24))
    all_axes[2].set_ylabel("% missing")
    legend(figure)
    return (
        figure,
        (
            "Each arm's mean at each time of the two periods. Below it is the share of values missing at"
            f" that time, which is at most {np.nanmax(gaps):.0%}."
        ),
    )


def changes(trial: Periods, analysis: PeriodAnalysis, label: str) -> tuple[Figure, str]:
    means = unlog(analysis.adjusted.means, trial.log)
    figure, (axes,) = panels(height=3.1)
    for k, (color, marker) in zip(range(len(trial.arms)), cycle(ARM_STYLES)):
        own = means[trial.arm == k]
        axes.plot(
            [2 * k, 2 * k + 1],
            own[:MOST_LINES].T,
            f"{marker}-",
            color=color,
            ms=3.5,
            lw=0.7,
            alpha=max(0.15, min(0.8, 15 / len(own))),
        )
    axes.set_xticks(np.arange(len(trial.arms)) * 2 + 0.5, [literal(arm, 16) for arm in trial.arms])
    if len(trial.arms) <= 3:  # there is room to name the periods
        names = [literal(period, 12) for period in trial.periods] * len(trial.arms)
        axes.set_xticks(range(len(names)), names, minor=True, fontsize=8)
        axes.tick_params(axis="x", which="major", length=0, pad=20)
    axes.set_ylabel(literal(f"Mean {label}", 28))
    if trial.log:
        log_y(axes)
    return figure, f"Each subject's mean in the two periods, joined by a line, for {len(trial.arms)} arms."


def one_recipient(study: GabapentinStudy, analysis: PeriodAnalysis) -> tuple[Figure, str]:
    """The first set's filling of the series whose own donor supplies nearest to half of it."""
    trial, deck = study.trial, analysis.deck
    value = np.where(analysis.outliers, np.nan, trial.value)
    supplied = np.isnan(value) & ~np.isnan(value[deck.donors[0], [0, 1]])
    balance = np.where(deck.donors[0] >= 0, np.abs(supplied.mean(axis=2) - 0.45), np.inf)
    who, period = np.unravel_index(balance.argmin(), balance.shape)
    donor, gaps = deck.donors[0, who, period], np.isnan(value[who, period])
    figure, (axes,) = panels(height=3.3)
    axes.plot(
        trial.times,
        value[donor, period],
        ".:",
        color=GREY,
        lw=0.9,
        label=literal(f"Donor {trial.subjects[donor]}", 24),
    )
    if not gaps.all():
        shifted = value[donor, period] + np.nanmean(value[who, period]) - np.nanmean(value[donor, period])
        axes.plot(trial.times, shifted, "-", color=GREY, lw=0.9, label="Donor, shifted")
    axes.plot(
        trial.times,
        value[who, period],
        "o-",
        color=OBSERVED,
        ms=4,
        label=literal(f"Recipient {trial.subjects[who]}", 24),
    )
    axes.plot(
        trial.times[gaps], deck.completed[0, who, period, gaps], "D", color=IMPUTED, ms=4.5, label="Filled in"
    )
    axes.set(
        title=literal(trial.periods[period]),
        xlabel=_time(study),
        ylabel=literal(study.table.label("outcome"), 30),
    )
    axes.locator_params(axis="x", integer=True)
    legend(figure, 4)
    return (
        figure,
        (
            f"One subject's series, with {count(gaps.sum(), 'gap')} filled from a donor's. The donor's values"
            " are shifted to the subject's level, and noise is added."
        ),
    )
