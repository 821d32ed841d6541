"""Figures of a trial with dropout. Each function returns the figure and its alt text."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trialgaps.arrays import Floats, unlog
from trialgaps.cirrhosis.analysis import CirrhosisAnalysis, expected_paths
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.mmrm import Mmrm
from trialgaps.cirrhosis.report.answer import arm_name, tipping
from trialgaps.cirrhosis.report.captions import scale
from trialgaps.cirrhosis.report.tables import VERSIONS, odds_ratio
from trialgaps.page.figures import (
    ARM_STYLES,
    GREY,
    IMPUTED,
    OBSERVED,
    PAPER,
    legend,
    literal,
    panels,
    plain_log_ticks,
)
from trialgaps.page.text import ends_of, number


def _visit_axis(axes: Axes, visits: tuple[str, ...]) -> None:
    step = -(-len(visits) // 12)
    axes.set_xticks(
        range(0, len(visits), step),
        [literal(v, 16) for v in visits[::step]],
        rotation=40,
        ha="right",
        rotation_mode="anchor",
        fontsize=8.5,
    )


def _change(trial: Visits) -> str:
    label = "Change from baseline" if trial.from_baseline else "Value"
    return f"{label} (log scale)" if trial.log else label


def pattern(trial: Visits) -> tuple[Figure, str]:
    rows = -(-len(trial.arms) // 4)
    figure, all_axes = panels(rows, min(len(trial.arms), 4), 0.6 + 2.6 * rows)
    state, colors = np.select([trial.seen, trial.dropped], [0, 2], 1), [OBSERVED, PAPER, "#E4E4E4"]
    for k, axes in enumerate(all_axes):
        axes.set_visible(k < len(trial.arms))
        if len(own := state[trial.arm == k]):
            axes.imshow(
                own[np.lexsort(own.T)],
                cmap=ListedColormap(colors),
                vmin=0,
                vmax=2,
                aspect="auto",
                interpolation="nearest",
            )
            axes.set_title(literal(trial.arms[k], 20))
            _visit_axis(axes, trial.visits)
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    all_axes[0].set_ylabel("Subjects")
    for kind in np.unique(state):
        all_axes[0].plot([], [], "s", color=colors[kind], label=("Seen", "Gap", "Dropped out")[kind])
    legend(figure)
    return (
        figure,
        (
            f"Who was seen when, by arm. {trial.seen[:, -1].sum()} of {len(trial.subjects)} were seen at the"
            " last visit."
        ),
    )


def _lines(axes: Axes, trial: Visits, mean: Floats, low: Floats, high: Floats) -> None:
    for k, (arm, (color, marker)) in enumerate(zip(trial.arms, cycle(ARM_STYLES))):
        x = np.arange(len(mean)) + 0.3 * (k / len(trial.arms) - 0.25)
        axes.vlines(x, low[:, k], high[:, k], color=color, lw=1)
        axes.plot(x, mean[:, k], f"{marker}-", color=color, ms=4, label=literal(arm, 24))
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)


def least_squares_means(found: CirrhosisAnalysis) -> tuple[Figure, str]:
    trial, means = found.trial, found.means()
    figure, (axes,) = panels(height=3.4)
    _lines(axes, trial, *ends_of(means, False).reshape(3, -1, len(trial.arms)))
    _visit_axis(axes, trial.visits)
    axes.set_ylabel(_change(trial))
    legend(figure)
    return (
        figure,
        (
            f"Each arm's estimated mean at each visit. The means run from {number(means.estimate.min())} to"
            f" {number(means.estimate.max())}."
        ),
    )


def profiles(trial: Visits, versions: dict[str, Floats]) -> tuple[Figure, str]:
    figure, all_axes = panels(2, 2, 5, sharex=True, sharey=True)
    for axes, (name, change) in zip(all_axes, versions.items(), strict=True):
        groups = pd.DataFrame(change).groupby(trial.arm)
        mean, se = groups.mean().to_numpy().T, groups.sem().to_numpy().T
        _lines(axes, trial, mean, mean - se, mean + se)
        axes.set_title(VERSIONS[name])
        _visit_axis(axes, trial.visits)
    figure.supylabel(_change(trial))
    legend(figure)
    return figure, "Each arm's mean and its standard error at each visit, in four versions of the data."


def residuals(full: Visits, trial: Visits, mmrm: Mmrm, versions: dict[str, Floats]) -> tuple[Figure, str]:
    """Each version's changes less the MMRM's means, over that visit's SD."""
    coefficients, covariance = mmrm.parts()
    figure, all_axes = panels(1, 4, 2.5, sharex=True, sharey=True)
    grid = np.linspace(-4, 4, 100)
    for axes, (name, change) in zip(all_axes, versions.items(), strict=True):
        errors = (change[:, np.isin(full.visits, trial.visits)] - trial.x @ coefficients.T) / np.sqrt(
            covariance.diagonal()
        )
        errors = errors[~np.isnan(errors)]
        if len(errors):
            axes.hist(
                errors.clip(-4, 4),
                np.linspace(-4, 4, 21),
                density=True,
                color="#F2C4A0" if "imputed" in name else "#BFDDEE",
            )
        axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="k", lw=0.8)
        axes.set(title=f"{literal(VERSIONS[name], 16)}\nn = {len(errors):,}", yticks=[])
    figure.supxlabel("Distance from the model's mean, in standard deviations")
    return figure, "Histograms of distances from the model's means, beside a normal curve, in four versions."


def profile(found: CirrhosisAnalysis) -> tuple[Figure, str]:
    figure, (top, bottom) = panels(2, 1, 4.8, sharex=True, height_ratios=[2, 1])
    for term, contrast, (color, marker) in zip(found.final, found.contrasts, cycle(ARM_STYLES[1:])):
        rows = found.profile.xs(term, level=1)
        middle, lower, upper = ends_of(rows, found.log)
        top.fill_between(rows.index, lower, upper, color=color, alpha=0.15, lw=0)
        top.plot(rows.index, middle, f"{marker}-", color=color, ms=4, label=literal(contrast))
    top.axhline(float(found.log), color="k", lw=0.7)
    top.axvline(1, color=GREY, lw=0.7, ls="--", label="Missing at random")
    top.set_ylabel(literal(scale(found), 30))
    bottom.plot(rows.index, rows.loglik - rows.loglik.max(), "o-", color=GREY, ms=4)
    bottom.set(
        xscale="log",
        ylabel="Log-likelihood\n(0 is the best fit)",
        xlabel="Odds ratio of leaving, for an unseen value one SD higher",
    )
    plain_log_ticks(bottom.xaxis)
    bottom.set_xticks(rows.index, [odds_ratio(odds) for odds in rows.index])
    legend(figure, 2)
    return (
        figure,
        (
            "The treatment effect when all arms have the same odds ratio of leaving. It runs from"
            f" {number(middle.min())} to {number(middle.max())}."
        ),
    )


def profile_by_arm(found: CirrhosisAnalysis, arm: int) -> tuple[Figure, str]:
    """The effect against one arm's odds ratio, with a line for each of the reference's."""
    trial, rows = found.trial, found.scenarios(arm)
    figure, (axes,) = panels(height=3.9)
    styles = zip(("#0072B2", "#56B4E9", "k", PAPER, IMPUTED), "v<o>^", strict=True)
    for (other, line), (color, marker) in zip(rows.groupby(level=1), styles, strict=True):
        odds = line.index.get_level_values(0)
        x = np.log(odds) + 0.04 * np.log(other)
        middle, lower, upper = ends_of(line, trial.log)
        axes.vlines(x, lower, upper, color=color, lw=0.8, alpha=0.6)
        axes.plot(x, middle, f"{marker}-", color=color, ms=5, label=odds_ratio(other))
    axes.axhline(float(trial.log), color="k", lw=0.7, zorder=0)
    axes.set_xticks(np.log(odds), [odds_ratio(own) for own in odds])
    axes.set(
        xlabel=literal(
            f"Odds ratio of leaving in {arm_name(found, arm)}, for an unseen value one SD higher", 70
        ),
        ylabel=literal(scale(found), 34),
    )
    legend(figure, 5)
    figure.legends[0].set_title(literal(f"Odds ratio of leaving in {arm_name(found, 0)}", 60))
    ends = unlog(rows.estimate, trial.log)
    return (
        figure,
        (
            "The treatment effect against each arm's odds ratio of leaving. It runs from"
            f" {number(ends.min())} to {number(ends.max())}."
        ),
    )


def one_dropout(trial: Visits, mmrm: Mmrm) -> tuple[Figure, str]:
    """The conditional-mean path of the treated subject who left nearest half-way."""
    trial = replace(trial, events=None)  # the picture is of a strategy that starts at dropout
    candidates = np.flatnonzero(trial.dropped[:, -1] & (trial.arm > 0))
    who = candidates[np.abs(trial.stayed[candidates] - len(trial.visits) / 2).argmin()]
    on_arms, paths = expected_paths(trial, mmrm, who)
    figure, (axes,) = panels(height=3.9)
    start = 0 if trial.from_baseline else np.nan
    steps, last = np.arange(len(trial.visits) + 1), trial.stayed[who]
    for k, style in ((trial.arm[who], "-"), (0, "--")):
        axes.plot(
            steps,
            np.append(start, on_arms[k]),
            style,
            color="#AAAAAA",
            label=literal(f"Similar subjects on {trial.arms[k]}", 30),
        )
    for name, path, marker, style in zip(
        STRATEGIES.values(), paths, "osD^", ("-", "--", ":", "-."), strict=True
    ):
        axes.plot(
            steps[last:],
            np.append(start, path)[last:],
            marker=marker,
            ls=style,
            color=IMPUTED,
            mfc="white",
            ms=5,
            label=name,
        )
    axes.plot(steps, np.append(start, trial.change[who]), "o-", color=OBSERVED, label="Seen")
    _visit_axis(axes, ("Baseline", *trial.visits))
    axes.set_ylabel(_change(trial))
    legend(figure, 3)
    return (
        figure,
        (
            "The values seen in one subject who left, continued under four strategies. They end between"
            f" {number(paths[:, -1].min())} and {number(paths[:, -1].max())}."
        ),
    )


def tipping_map(found: CirrhosisAnalysis, arm: int) -> tuple[Figure, str]:
    trial, tip = found.trial, found.reference.tipping[arm]
    deltas, lower, upper = found.tipping_grid(arm)
    figure, (axes,) = panels(height=4)
    for margin, color, hatch, name in (
        (-upper, "#9BD8C6", "//", "lower"),
        (lower, "#F5D9A0", "..", "higher"),
    ):
        if margin.max() > 0:
            axes.contourf(
                deltas, deltas, margin, [0, margin.max()], colors=[color], hatches=[hatch]
            ).set_hatchcolor("white")
            axes.fill([], [], color=color, label=literal(f"{trial.arms[arm]} significantly {name}"))
    axes.plot(0, 0, "o", color="k", label="No shift (missing at random)")
    if not np.isnan(tip):
        axes.plot(tip, 0, "X", color=IMPUTED, ms=9, label="Tipping point")
    limits, unit = (deltas[0], deltas[-1]), " (log scale)" if trial.log else ""
    axes.set(
        xlim=limits,
        ylim=limits,
        xlabel=literal(f"Added to unseen values in {arm_name(found, arm)}{unit}", 70),
    )
    axes.set_ylabel(literal(f"Added to unseen values in {arm_name(found, 0)}{unit}", 32))
    legend(figure, 2)
    return figure, f"A map of the shifts that change the conclusion. {tipping(found, arm)}"
