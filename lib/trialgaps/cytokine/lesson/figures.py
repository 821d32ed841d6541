"""The cytokine walkthrough's figures. Each function returns the figure and its alt text."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from trialgaps.arrays import Floats
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.studies import NAMES
from trialgaps.page.figures import GREY, IMPUTED, OBSERVED, PAPER, SOUND, legend, panels, plain_log_ticks

STYLES = {
    "conventional": ("k", "o"),
    "existing": (OBSERVED, "s"),
    "proposed": (IMPUTED, "^"),
    "tobit": (PAPER, "P"),
    "proper": ("#CC79A7", "v"),
    "censored_regression": (SOUND, "D"),
}
SHADE = "#F6E1D3"


def draw_marker(asthma: pd.DataFrame, marker: str = "LTC4") -> tuple[Figure, str]:
    """One marker's measured results for each treatment, over a count of those below the limit."""
    text = asthma[marker]
    below, values = text.str.startswith("<"), pd.to_numeric(text, errors="coerce")
    limit = float(text[below].iloc[0][1:])
    figure, (axes,) = panels(height=3.1)
    arms = list(asthma.treatment.unique())
    for place, arm in enumerate(arms):
        own = asthma.treatment == arm
        seen = values[own].dropna()
        axes.plot(place + np.linspace(-0.15, 0.15, len(seen)), seen, "o", color=OBSERVED, label="Measured")
        count = f"{below[own].sum()} of {own.sum()} are\nsomewhere\ndown here"
        axes.text(place, limit / 1.8, count, ha="center", va="center")
    axes.axhspan(limit / 3.2, limit, color=SHADE, label="Below the limit of quantification")
    axes.axhline(limit, color=IMPUTED, lw=1)
    axes.set(yscale="log", ylabel=f"{marker} (synthetic)", xlim=(-0.5, len(arms) - 0.5))
    axes.set_ylim(limit / 3.2, values.max() * 1.3)
    axes.set_xticks(range(len(arms)), arms)
    plain_log_ticks(axes.yaxis)
    legend(figure)
    return figure, f"Synthetic {marker} results by treatment: {below.sum()} of {len(text)} are below a limit."


def draw_substitution(truth: Floats, halved: Floats, log_limit: float) -> tuple[Figure, str]:
    """Histograms of the true log results, and of the same results after substitution."""
    figure, axes = panels(1, 2, 2.5, sharex=True, sharey=True)
    bins = log_limit + 0.3 * np.arange(-16, 17)
    for own, values, title in zip(axes, (truth, halved), ("The truth", "Half the limit"), strict=True):
        for part, color in ((values[values > log_limit], OBSERVED), (values[values <= log_limit], IMPUTED)):
            own.hist(part, bins, weights=np.full(len(part), 100 / len(values)), color=color, lw=0)
        own.axvline(log_limit, color="k", lw=0.8, ls="--")
        own.set(title=title, xlabel="Log concentration")
    axes[0].set_ylabel("% of results")
    return figure, "Two histograms. Substitution turns the lower part of a bell curve into a single spike."


def draw_likelihood() -> tuple[Figure, str]:
    """What a measured result and a censored one each give to the likelihood."""
    figure, (axes,) = panels(height=2.4)
    grid, limit, value = np.linspace(-3.4, 3.4, 341), -0.5, 1.1
    density, height = stats.norm.pdf(grid), stats.norm.pdf(value)
    axes.plot(grid, density, color="k", lw=1)
    axes.fill_between(grid, density, where=grid <= limit + 1e-9, color=SHADE)
    axes.plot([limit, limit], [0, stats.norm.pdf(limit)], color=IMPUTED)
    axes.plot([value, value], [0, height], "o-", color=OBSERVED, markevery=[1], lw=2)
    arrow = {"arrowstyle": "->", "color": GREY}
    axes.annotate("A censored result\ngives this area", (-1.1, 0.08), (-3.3, 0.26), arrowprops=arrow)
    axes.annotate("A measured result\ngives this height", (value + 0.05, 0.1), (1.8, 0.26), arrowprops=arrow)
    axes.set_xticks([limit, 0, value], ["limit", "mean", "result"])
    axes.set(yticks=[], ylim=(0, 0.42))
    axes.spines["left"].set_visible(False)
    return figure, "A normal curve, shaded to the left of the limit, with its height marked at one result."


def draw_samplers(draws: dict[str, Floats], mean: float, sd: float, limit: float) -> tuple[Figure, str]:
    """A histogram of each sampler's draws, under the exact truncated normal density."""
    figure, axes = panels(1, len(draws), 2.5, sharex=True, sharey=True)
    grid = np.linspace(min(values.min() for values in draws.values()), limit, 200)
    exact = stats.truncnorm.pdf(grid, -np.inf, (limit - mean) / sd, mean, sd)
    for own, (name, values) in zip(axes, draws.items(), strict=True):
        own.hist(values, np.linspace(grid[0], limit, 31), density=True, color=IMPUTED, lw=0, label="Draws")
        own.plot(grid, exact, color="k", lw=1, label="Exact density")
        own.axvline(limit, color="k", lw=0.8, ls="--", label="Limit")
        own.set(title=name, xlabel="Log concentration")
    axes[0].set_ylabel("Density")
    legend(figure)
    return figure, "A histogram of each sampler's draws below the limit, with the exact density."


def draw_completed(trial: pd.DataFrame, sets: list[Floats], log_limit: float) -> tuple[Figure, str]:
    """Completed copies of a trial, each against the covariate."""
    figure, axes = panels(1, len(sets), 2.8, sharex=True, sharey=True)
    measured = trial.result.notna()
    kinds = [
        (measured, "o", OBSERVED, "Measured"),
        (trial.below, "v", IMPUTED, "Imputed: censored"),
        (~measured & ~trial.below, "X", "k", "Imputed: missing"),
    ]
    for copy, (own, values) in enumerate(zip(axes, sets, strict=True), 1):
        for rows, marker, color, label in kinds:
            own.plot(trial.severity[rows], values[rows], marker, color=color, ms=4.5, label=label)
        own.axhline(log_limit, color="k", lw=0.8, ls="--")
        own.set(title=f"Copy {copy}", xlabel="Severity")
    axes[0].set_ylabel("Log concentration")
    legend(figure)
    return figure, f"{len(sets)} completed copies of a trial. Only the imputed points differ between them."


def _line(axes: Axes, method: str, x: pd.Series, y: pd.Series, size: float) -> None:
    color, marker = STYLES[method]
    axes.plot(x, y, marker=marker, color=color, ms=size, mew=0, label=NAMES[method])


def draw_coverage(runs: pd.DataFrame) -> tuple[Figure, str]:
    """The coverage of the regression-based methods against the share censored, for each true effect."""
    shown = runs.drop(["conventional", "existing"])
    figure, axes = panels(1, shown.effect.nunique(), 3.2, sharey=True)
    for own, (effect, rows) in zip(axes, shown.groupby("effect"), strict=True):
        own.axhline(95, color=GREY, lw=0.8, ls="--")
        for method, line in rows.groupby("method", sort=False):
            _line(own, method, 100 * line.share, line.coverage_pct, 6)
            own.errorbar(
                100 * line.share, line.coverage_pct, line.coverage_pct_se, fmt="none", color=STYLES[method][0]
            )
        own.set(title=f"True effect {effect:g}", xlabel="% censored", xticks=100 * rows.share.unique())
    axes[0].set_ylabel("Coverage %")
    legend(figure, 2)
    low, high = shown.coverage_pct.min(), shown.coverage_pct.max()
    return figure, f"Coverage of four methods against the share censored, from {low:.0f}% to {high:.0f}%."


def draw_criteria(cells: pd.DataFrame, table: int) -> tuple[Figure, str]:
    """Each criterion against the share censored: our re-run as lines, and the printed table as open marks."""
    effects, printed = cells.effect.unique(), paper.printed_table(table)
    figure, axes = panels(len(paper.CRITERIA), len(effects), 7.6, sharex=True, sharey="row")
    grid = axes.reshape(len(paper.CRITERIA), len(effects))
    for row, (name, label) in zip(grid, paper.CRITERIA.items(), strict=True):
        row[0].set_ylabel(label)
        for own, effect in zip(row, effects, strict=True):
            ours = cells[(cells.criterion == name) & (cells.effect == effect)]
            for method, line in ours.groupby("method", sort=False):
                _line(own, method, line.censored, line.ours, 3.5)
                theirs = printed[(printed.method == method) & (printed.beta_trt == effect)]
                color, marker = STYLES[method]
                own.plot(theirs.censor_pct, theirs[name], marker, mec=color, mfc="none", mew=0.8, ms=5.5)
    for top, bottom, effect in zip(grid[0], grid[-1], effects, strict=True):
        top.set_title(f"True effect {effect:g}")
        bottom.set_xlabel("% censored")
    legend(figure)
    return figure, "Bias, variance, MSE, coverage and width of three methods against the share censored."
