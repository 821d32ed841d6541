"""The caption of each table and figure."""

import numpy as np

from trialgaps.gabapentin.analysis import GabapentinAnalysis
from trialgaps.gabapentin.report.answer import arm_name
from trialgaps.gabapentin.report.figures import MOST_LINES
from trialgaps.gabapentin.report.tables import MOST_ROWS, MOST_SETS
from trialgaps.page.text import number


def scale(found: GabapentinAnalysis) -> str:
    measure = "Fold change, as a multiple of" if found.trial.log else "Change, minus"
    return f"{measure} that in {arm_name(found, 0)}"


def caption(found: GabapentinAnalysis, name: str) -> str:
    """Of the table or figure of this name."""
    groups = (_of_results, _of_data, _of_appendix)
    return next(captions[name] for group in groups if name in (captions := group(found)))


def _of_results(found: GabapentinAnalysis) -> dict[str, str]:
    trial, (first, last) = found.trial, found.period_names
    arms = (
        f"Each arm's average {found.outcome} in the two periods, and its change, with"
        f" {found.level} intervals in brackets."
    )
    effects = (
        f"How the changes compare. The difference is one arm's change minus that in {arm_name(found, 0)}."
    )
    if trial.log:
        arms += (
            " The averages are geometric means of the subjects' own means, which is to say that they are"
            " taken on the log scale. A fold change of 2 is a doubling, and 0.5 is a halving."
        )
        effects = (
            f"How the changes compare. The ratio is one arm's fold change divided by that in"
            f" {arm_name(found, 0)}, so 1 means that the two changed alike."
        )
    changes = f"Each line is one subject's mean, from {first} on the left to {last} on the right."
    if found.trial.absent.any():
        changes += " A lone point is a subject with values in only one period."
    if found.partly_seen:
        changes += " The means are corrected for the times that are missing."
    if found.primary_fit.scale.offset:
        added = f" Every mean has had {number(found.primary_fit.scale.offset)} added, as one was zero."
        arms, changes = arms + added, changes + added
    if np.bincount(trial.arm).max() > MOST_LINES:
        changes += f" At most {MOST_LINES} subjects are drawn for each arm."
    return {"arms": arms, "effects": effects, "changes": changes}


def _of_data(found: GabapentinAnalysis) -> dict[str, str]:
    recorded, times = found.study.recorded, len(found.trial.times)
    strips = "The values as they were recorded. Each point is one subject."
    if len(recorded.times) > 7:
        strips += " Only some of the times are shown."
    gaps = "Which values are missing. Each row is a subject, and a horizontal line divides the arms."
    missing = "The percentage of values that are missing from the file."
    if len(recorded.times) > times:
        gaps += " Times to the right of the dashed line are left out of every analysis."
        strips += " They include later times, which the analyses leave out."
        missing += " This counts the later times too, which the analyses leave out."
    if found.analysis.outliers.any():
        gaps += (
            f" An outlier lies over {found.study.threshold:g} standard deviations from a model's"
            " prediction. The main analysis keeps the outliers. Some methods in the appendix delete them."
        )
    mean = "geometric mean" if recorded.log else "mean"
    course = f"Above: how each arm's values rise and fall through each period, around its {mean}."
    if found.trial.absent.any():
        course += (
            " This uses only the subjects seen in that period, so its level can differ from the arm's"
            " average in the first table."
        )
    return {
        "strips": strips,
        "gaps": gaps,
        "missing": missing,
        "course": (
            f"{course} Below: the percentage of the arm's subjects who lack that time, among those with"
            " any value in the period. Gaps matter most when they fall, in one arm more than another, at"
            " times when values are unusually high or low."
        ),
    }


def _of_appendix(found: GabapentinAnalysis) -> dict[str, str]:
    methods = (
        f"How the arms' changes compare under each method, with {found.level} intervals. The"
        " square is the main analysis."
    )
    if found.recipients:
        methods += (
            " Averaging the hot deck's sets leaves out the variance between them, so that interval can"
            " be too short. It matters little when that variance is small."
        )
        if np.isfinite(share := found.estimates.loc["hot_deck_pooled"].share.max()):
            methods += f" Here it is {'up to ' if len(found.contrasts) > 1 else ''}{share:.0%} of the total."
    if len(found.estimates) > MOST_ROWS:
        methods += f" Only the first {MOST_ROWS} estimates are drawn."
    donors = (
        "Each recipient's donor in each set. The distance between the two is in brackets, and is ∞ if"
        " they have no time in common."
    )
    if len(found.analysis.deck.donors) > MOST_SETS:
        donors += f" Only the first {MOST_SETS} sets are shown."
    if found.recipients > MOST_ROWS:
        donors += f" Only the first {MOST_ROWS} of {found.recipients:,} recipients are shown."
    return {
        "methods": methods,
        "methods in numbers": (
            "The same estimates in numbers. SE is the standard error, and df its degrees of freedom."
        ),
        "recipient": "How one subject's gaps were filled from a donor, in the first set.",
        "donors": donors,
        "anova": (
            "The split-plot analysis of variance of the subjects' period means, laid out as in the paper."
            " Group is the arm, and Group × Period is the treatment effect. Each F compares a term with"
            " the residual, as the paper does. That is the right test of the treatment effect. Group"
            " alone is a comparison between subjects, so its valid test is the last one,"
            " against subjects."
        ),
        "information": (
            "How much the gaps matter to each term, judged by how the hot deck's sets differ. The first"
            " column is the share of an estimate's variance that comes from differences between sets. The"
            " second adds an allowance for a small sample. The third is how far the estimate would"
            " typically move with other random draws. With few sets, all three are rough."
        ),
    }
