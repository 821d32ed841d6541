"""Doubts about the fits of a two-period trial."""

import numpy as np

from trialgaps.errors import Message, count, listing, option
from trialgaps.gabapentin.analysis import GabapentinAnalysis
from trialgaps.page.text import number


def primary_warnings(found: GabapentinAnalysis) -> list[str]:
    trial, primary, warnings = found.trial, found.primary_fit, []
    if not (primary.fit.converged and primary.settled):
        warnings.append(
            "The model did not converge: its search for the best fit did not settle. Do not rely on its"
            " estimate."
        )
    if primary.shared_variance:
        warnings.append(
            f"A separate variance for each period could not be fitted, because {primary.shared_variance}."
            " The model takes the two periods to be equally variable instead. If they are not, and some"
            " subjects lack a whole period, the answer can mislead."
        )
    if primary.scale.offset:
        warnings.append(
            Message(
                "A subject has a mean of zero in one period, and zero has no logarithm. So"
                f" {number(primary.scale.offset)}, half the smallest positive mean, was added to every"
                " mean. The percentages and ratios depend on that choice. To compare with an analysis"
                " without logs, use ",
                option("transform", "none"),
                ".",
            )
        )
    for arm, period in np.argwhere((unseen := found.rhythms()[1] == 1).any(axis=2)):
        which = listing((f"{time:g}" for time in trial.times[unseen[arm, period]]), 8)
        warnings.append(
            f"Nobody in {trial.arms[arm]} has a value at time {which} of {found.period_names[period]}."
            " The analysis borrows the pattern of the other subjects there. An effect of treatment at"
            " those times alone would be missed."
        )
    return warnings


def warnings(found: GabapentinAnalysis) -> list[str]:
    warnings = primary_warnings(found)
    if unfilled := np.isnan(found.analysis.deck.completed[0][found.planned]).sum():
        warnings.append(
            "The hot deck, a method in the appendix that fills gaps from other subjects, has no donor for"
            f" {count(unfilled, 'value')}. Nobody in the same arm has a value at those times, so they"
            " stay empty in imputed.csv. The answer does not rest on the hot deck."
        )
    if found.estimates.loc["complete_case"].se.isna().any():
        warnings.append(
            "Too few subjects have values in both periods for the complete-case analysis in the appendix."
        )
    return warnings
