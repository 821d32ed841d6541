"""The cirrhosis walkthrough's figures. Each function returns the figure and its alt text."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

from trialgaps.arrays import Flags, Floats
from trialgaps.cirrhosis.lesson import paper
from trialgaps.cirrhosis.lesson.paper import treatment_rows
from trialgaps.page.figures import (
    GREY,
    IMPUTED,
    OBSERVED,
    SOUND,
    forest,
    legend,
    panels,
    printed_against_ours,
)
from trialgaps.page.text import number


def draw_patients(scores: pd.DataFrame) -> tuple[Figure, str]:
    """A line for each patient of `stand_in`, with a cross where it ends early."""
    figure, both = panels(1, 2, 3.4, sharey=True)
    months, last = scores.columns[1:].to_numpy(int), []
    for axes, (arm, own) in zip(both, scores.groupby("arm"), strict=True):
        values = own.iloc[:, 1:].to_numpy(float)
        seen = ~np.isnan(values)
        ends = seen.sum(axis=1) - 1
        left = ends < len(months) - 1
        axes.plot(months, values.T, color=OBSERVED, lw=0.7, alpha=0.45)
        axes.plot([], [], color=OBSERVED, label="One patient")
        axes.plot(months[ends[left]], values[left, ends[left]], "x", color=IMPUTED, ms=4, label="Last seen")
        axes.set_xticks(months, [f"{m}\n{n}" for m, n in zip(months, seen.sum(axis=0), strict=True)], size=8)
        axes.set(title=f"{arm} therapy (synthetic)", xlabel="Month, and patients seen")
        last.append(f"{seen[:, -1].sum()} of {len(own)} on the {arm.lower()} therapy")
    both[0].set_ylabel("MELD score (higher is sicker)")
    legend(figure)
    return figure, f"Synthetic MELD scores over 36 months. Seen at the end: {', and '.join(last)}."


def draw_mechanisms(early: Floats, late: Floats, leaves: Mapping[str, Flags]) -> tuple[Figure, str]:
    """The late change against the early one, with a panel for each way of leaving."""
    figure, three = panels(1, len(leaves), 3.0, sharex=True, sharey=True)
    for axes, (name, gone) in zip(three, leaves.items(), strict=True):
        axes.plot(early[~gone], late[~gone], "o", color=OBSERVED, ms=2.5, mew=0, label="Stayed")
        axes.plot(early[gone], late[gone], "x", color=IMPUTED, ms=3, mew=0.6, label="Left")
        axes.axhline(late.mean(), color="k", lw=1, label="Mean of all")
        axes.axhline(late[~gone].mean(), color=OBSERVED, lw=1.4, ls="--", label="Mean of those who stayed")
        axes.set(title=name, xlabel="Early change")
    three[0].set_ylabel("Late change")
    legend(figure, 4)
    means = ", ".join(f"{number(late[~gone].mean(), 1)} under {name}" for name, gone in leaves.items())
    return figure, f"Scatter plots. All patients average {number(late.mean(), 1)}; those who stayed, {means}."


def draw_integral(mean: float, sd: float, intercept: float, slope: float) -> tuple[Figure, str]:
    """The density of an unseen value, the chance of leaving at each value, and their product."""
    figure, three = panels(1, 3, 2.4, sharex=True)
    values = mean + sd * np.linspace(-4, 4, 200)
    density, chance = stats.norm.pdf(values, mean, sd), expit(intercept + slope * values)
    three[0].plot(values, density, color=OBSERVED)
    three[1].plot(values, chance, color=GREY)
    three[2].plot(values, density, color=OBSERVED, lw=0.7, ls=":")
    three[2].fill_between(values, density * chance, color=IMPUTED, alpha=0.7, lw=0)
    for axes, title in zip(
        three, ("How likely each value is", "× chance of leaving", "= product"), strict=True
    ):
        axes.set(title=title, xlabel="Unseen late change", ylim=(0, None))
    area = np.trapezoid(density * chance, values)
    return figure, f"A bell curve, times an S-shaped curve, gives a smaller bell whose area is {area:.2f}."


def draw_profile(profile: pd.DataFrame, true_slope: float, true_effect: float) -> tuple[Figure, str]:
    """The `effect` and the `log_likelihood` at each fixed slope in the index."""
    figure, (left, right) = panels(1, 2, 2.9, sharex=True)
    left.plot(profile.effect, "o-", color=OBSERVED)
    left.plot(true_slope, true_effect, "*", color=SOUND, ms=12, label="The truth")
    right.plot(profile.log_likelihood - profile.log_likelihood.max(), "o-", color=OBSERVED)
    right.axhline(-stats.chi2.ppf(0.95, 1) / 2, color=GREY, ls="--", label="Limit of a 95% interval")
    left.set(xlabel="Assumed φ₂ (0 is MAR)", ylabel="Effect at the late visit")
    right.set(xlabel="Assumed φ₂ (0 is MAR)", ylabel="Log-likelihood, less the best")
    legend(figure)
    ends = f"{number(profile.effect.min(), 1)} to {number(profile.effect.max(), 1)}"
    return (
        figure,
        f"The effect and the log-likelihood against the assumed slope. The effect runs from {ends}.",
    )


def draw_treatment_rows() -> tuple[Figure, str]:
    rows = treatment_rows()
    labels = [
        f"Month {row.Index}: {row.treated} treated, {row.controls} controls" for row in rows.itertuples()
    ]
    return forest(rows.assign(sound=False).set_axis(labels), False, "Treatment effect, as printed")


def draw_table3() -> tuple[Figure, str]:
    """Each t against estimate / SE, and each exact p against the nearest that 10 or more df allow."""
    table = paper.audit_table3()
    rounding = 0.01 + table.t.abs() * 5e-5 / table.se  # one in t's last digit, and half of one in the SE's
    t = {
        "printed": table.t,
        "ours": table.t_computed,
        "agrees": (table.t - table.t_computed).abs() <= rounding,
    }
    printed = pd.to_numeric(table.p, errors="coerce")
    p = {"printed": printed, "ours": printed.clip(table.least_p, table.most_p), "agrees": table.possible}
    return printed_against_ours(
        pd.concat([pd.DataFrame(t).assign(panel="t"), pd.DataFrame(p).assign(panel="p")])
    )
