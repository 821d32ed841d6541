"""The gabapentin walkthrough's figures. Each function returns the figure and its alt text."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from trialgaps.page.figures import GREY, IMPUTED, OBSERVED, legend, literal, panels


def draw_hours(hourly: pd.DataFrame) -> tuple[Figure, str]:
    """A square for each subject and hour, darker for more scratching, with the gaps picked out."""
    wide = hourly.pivot(index=["arm", "subject"], columns=["period", "hour"], values="scratching")
    gap = "#F6CFA8"
    colours = colormaps["Blues"].with_extremes(bad=gap)
    scale = PowerNorm(0.5, 0, hourly.scratching.max())
    figure, axes = panels(1, 2, 3.7, sharey=True)
    for period, panel in zip(wide.columns.unique("period"), axes, strict=True):
        extent = 0.5, hourly.hour.max() + 0.5, len(wide) - 0.5, -0.5
        image = panel.imshow(wide[period], colours, scale, aspect="auto", extent=extent)
        panel.axhline(wide.groupby("arm").size().iloc[0] - 0.5, color="k", lw=1.2)
        panel.axvline(24.5, color="k", ls="--", lw=1, label="End of the first day")
        panel.set(title=literal(period), xlabel="Hour", xticks=[1, 12, 24, 36, 48])
    axes[0].set_yticks(range(len(wide)), [literal(f"{arm} {who}") for arm, who in wide.index], fontsize=8)
    axes[0].plot([], [], "s", color=gap, ms=8, label="Missing")
    figure.colorbar(image, ax=axes, label="Scratching (synthetic)", shrink=0.8)
    legend(figure)
    lost = hourly.scratching.isna().mean()
    return figure, f"A map of synthetic scratching by subject and hour, of which {lost:.0%} is missing."


def draw_rhythm(hourly: pd.DataFrame) -> tuple[Figure, str]:
    """Each arm's true course through the final period, above the share of subjects who lack each hour."""
    final = hourly[hourly.period == "Final"].assign(lost=lambda rows: 100 * rows.scratching.isna())
    figure, axes = panels(2, 2, 3.8, sharex=True, sharey="row", height_ratios=[3, 2])
    for (arm, own), top, bottom in zip(final.groupby("arm", sort=False), axes[:2], axes[2:], strict=True):
        by_hour, seen = own.groupby("hour"), own.groupby("subject").scratching.mean().mean()
        top.plot(by_hour.truth.mean(), "o-", color=OBSERVED, ms=3, label="True mean at each hour")
        top.axhline(own.truth.mean(), color=GREY, label="True mean of the day")
        top.axhline(seen, color=IMPUTED, ls="--", label="Plain means")
        top.set_title(literal(f"{arm} arm"))
        bottom.bar(np.unique(own.hour), by_hour.lost.mean(), color=IMPUTED, alpha=0.6)
        bottom.set(xlabel="Hour", ylim=(0, 100), xticks=[1, 8, 16, 24])
    axes[0].set_ylabel("Scratching")
    axes[2].set_ylabel("% missing")
    legend(figure)
    return (
        figure,
        "Each arm's daily rhythm of synthetic scratching, above bars that show which hours were lost.",
    )


def draw_filling(own: pd.Series, donated: pd.Series, shift: float, filled: pd.Series) -> tuple[Figure, str]:
    """One series being filled in three steps: the donor's hours, the shift, and the noise."""
    gaps = own.isna()
    figure, axes = panels(3, 1, 5.4, sharex=True, sharey=True)
    steps = {
        "1. Copy the donor's hours into the gap": (donated, donated),
        "2. Shift them by the difference between the two means": (donated + shift, donated + shift),
        "3. Add noise, and raise anything negative to zero": (donated + shift, filled),
    }
    for (title, (line, imputed)), panel in zip(steps.items(), axes, strict=True):
        panel.axhline(0, color="k", lw=0.5)
        panel.plot(line, "-", color=GREY, lw=0.9, label="Donor")
        panel.plot(own, "o-", color=OBSERVED, ms=4, label="Recipient")
        panel.plot(imputed[gaps], "D", color=IMPUTED, ms=4.5, label="Imputed")
        panel.set_title(title, loc="left")
    axes[1].set_ylabel("Scratching")
    axes[2].set(xlabel="Hour", xticks=[1, 6, 12, 18, 24])
    legend(figure)
    return (
        figure,
        f"A series with {gaps.sum()} gaps is filled from a donor's, which is shifted and given noise.",
    )
