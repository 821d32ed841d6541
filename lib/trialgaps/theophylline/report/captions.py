"""The captions that depend on the data."""

from trialgaps.errors import count
from trialgaps.page.text import percent
from trialgaps.theophylline.analysis import TheophyllineAnalysis
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.exposure import RATIO_CONFIDENCE
from trialgaps.theophylline.read.units import IN_WORDS
from trialgaps.theophylline.report.answer import filler, unstated_unit
from trialgaps.theophylline.report.figures import spans_decades, which_subjects


def summary_caption(found: TheophyllineAnalysis) -> str:
    rule = "straight lines between samples (linear trapezoids)"
    if found.curves.log_down:
        rule = "straight lines where the curve rises, and exponential decay where it falls"
    return (
        f"Geometric means over subjects, with {found.level} intervals. They are not adjusted"
        f" for dose. Areas are computed with {rule}.{unstated_unit(found)}"
    )


def ratio_caption(found: TheophyllineAnalysis) -> str:
    groups = found.curves.groups
    paired = [groups.paired(k) for k in range(1, len(groups.labels))]
    text = (
        f"Ratios of geometric means, with {percent(RATIO_CONFIDENCE)} intervals. A ratio of 1 means no"
        " difference. The ratios are not adjusted for dose."
    )
    if any(paired):
        terms = "subject and period" if groups.period.any() else "subject"
        text += (
            " Subjects who had both treatments are compared with themselves, by a regression of the logs"
            f" with a term for each {terms}."
        )
    if not all(paired):
        text += " Groups of different subjects are compared by Welch's t method, on the logs."
    return text


def subject_caption(found: TheophyllineAnalysis, what: str) -> str:
    if found.curves.whole:
        return f"{what}: every value is as measured."
    text = f"{what}: where a gap makes a value uncertain, its {found.level} interval is in brackets."
    if found.filled.any() and (~found.curves.observed & ~found.filled).any():
        text += " Gaps before the dose that are taken as zero are not counted."
    return text


def mean_caption(found: TheophyllineAnalysis) -> str:
    ratios = f" for means, and {percent(RATIO_CONFIDENCE)} intervals for ratios" if found.grouped else ""
    return (
        f"How much the gaps add to the uncertainty: the gaps were filled {found.imputations:,} times, and"
        " the results were combined by Rubin's rules. These add the variation between the fillings to the"
        f" usual sampling variance. Brackets hold {found.level} intervals{ratios}. The"
        " share due to gaps is their part of the variance. The fraction of missing information (FMI) adds"
        " to it an allowance for limited degrees of freedom (df), so in a small study it is well above"
        " zero even if the gaps hardly matter. The simulation error is the standard error that comes from"
        " using a limited number of fillings."
    )


def imputer_caption(found: TheophyllineAnalysis) -> str:
    text = f"The result under each method that can fill these gaps. {_cells_hold(found)}"
    if "one_compartment_growing_error" in found.by_imputer:
        text += " “Growing error” means that measurements are taken to be noisier at higher concentrations."
    return text


def sensitivity_caption(found: TheophyllineAnalysis) -> str:
    text = f"The result if the missing values were lower or higher than {filler(found)} predicts."
    if found.grouped:
        text += (
            f" The values of the {found.names[0]} group stay as filled, because the same change in every"
            " group would partly cancel in a ratio."
        )
    if found.curves.censored.any():
        text += " A result below the limit is never raised above it."
    return f"{text} {_cells_hold(found)}"


def _cells_hold(found: TheophyllineAnalysis) -> str:
    if found.grouped:
        return f"Each cell is a ratio with its {percent(RATIO_CONFIDENCE)} interval."
    return f"Each cell is a geometric mean with its {found.level} interval."


def completed_caption(found: TheophyllineAnalysis) -> str:
    curves = found.curves
    text = "The curves as measured." if curves.whole else "The curves with their gaps filled."
    if spans_decades(curves):
        text += " Concentration is on a log scale."
    if not curves.whole:
        text += f" A vertical bar is the {found.level} interval for a filled-in value."
    if found.completed.parameters is not None:
        text += (
            f" The grey band is the {found.level} interval for the subject's underlying"
            " curve, without measurement error."
        )
    return text + which_subjects(curves)


def gap_caption(found: TheophyllineAnalysis) -> str:
    return (
        f"The value filled into each gap: the median of {len(found.completed.values):,} plausible values,"
        f" and the interval that holds {found.level} of them. An extrapolated gap lies"
        " before the curve's first measured sample or after its last."
    )


def prediction_caption(found: TheophyllineAnalysis) -> str:
    return (
        f"How far each method typically missed, over {count(found.ranking.rows, 'hidden sample')}. Smaller"
        f" is better.{_on_deleted(found.curves, 'The last column')}"
    )


def _on_deleted(curves: Curves, column: str) -> str:
    if not (deleted := curves.deleted.sum()):
        return ""
    return (
        f" {column} is the typical error on the {count(deleted, 'value')} deleted on purpose. With so few"
        " values it is only a rough guide."
    )


def residual_caption(found: TheophyllineAnalysis) -> str:
    text = f"The errors of {filler(found)} on hidden samples. An error above zero is a prediction too low."
    if found.completed.method.startswith("one_compartment"):
        text += " The residual SD is the model's standard deviation for a single measurement."
    return text


def parameter_caption(found: TheophyllineAnalysis) -> str:
    dose = "a dose of 1" if (found.curves.dose == 1).all() else "the dose"
    time = IN_WORDS.get(found.units["tmax"], "unit of time")
    return (
        "The one-compartment model's estimates: the first three rows describe a typical subject, with"
        f" {found.level} intervals. Rates are per {time}."
        f" Clearance is {dose} divided by the model's AUC to infinity. SD is standard deviation."
    )


def ranking_caption(found: TheophyllineAnalysis) -> str:
    text = (
        f"Every method, in order of PRESS over {count(found.ranking.rows, 'hidden sample')}. Rank 1 is"
        f" best. RMSE, the root mean square error, is the typical miss."
        f"{_on_deleted(found.curves, 'True RMSE')}"
    )
    if not found.curves.whole:
        text += " “Negative” counts the gaps in which the method predicts a concentration below zero."
    return text
