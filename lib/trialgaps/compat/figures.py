"""The figures that only release 0.1's notebooks draw."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trialgaps.arrays import Floats, Integers
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.report import figures
from trialgaps.page.figures import GREY, IMPUTED, OBSERVED, SOUND, legend, panels
from trialgaps.stats.numerics import matvec
from trialgaps.stats.tobit import fit_tobit

STYLES = {
    "conventional": ("k", "o"),
    "existing": (OBSERVED, "s"),
    "proposed": (IMPUTED, "^"),
    "proper": (GREY, "v"),
    "censored_regression": (SOUND, "D"),
}


def quantiles(panel: Panel, analytes: Integers, margins: Floats | None = None) -> tuple[Figure, str]:
    """With no `margins`, the residuals are from a Tobit regression."""
    if margins is None:
        fit = fit_tobit(panel.x, panel.low, panel.high)
        fitted = matvec(panel.x, fit.coefficients)
        margins = np.array(np.broadcast_arrays(fitted, np.exp(fit.log_sigma)[:, None]))
    return figures.quantiles(panel, analytes, margins)


def criterion(cells: pd.DataFrame, name: str, label: str) -> tuple[Figure, str]:
    """One criterion of a simulation table against censoring: ours as lines, the printed values as markers."""
    own = cells[cells.criterion == name]
    figure, all_axes = panels(1, own.effect.nunique(), 2.7, sharey=True)
    for axes, (effect, rows) in zip(all_axes, own.groupby("effect"), strict=True):
        for method, line in rows.groupby("method", sort=False):
            color, marker = STYLES[method]
            axes.plot(line.censored, line.ours, color=color)
            axes.plot(line.censored, line.printed, marker, color=color, mfc="none", ms=4.5)
            axes.plot(
                [], [], f"{marker}-", color=color, mfc="none", label=method.replace("_", " ").capitalize()
            )
        axes.set(title=f"β = {effect:g}", xlabel="% censored")
    all_axes[0].set_ylabel(label)
    legend(figure, 4)
    return (
        figure,
        (
            f"{label} of each method against the share censored, from {own.ours.min():.2f} to"
            f" {own.ours.max():.2f}."
        ),
    )
