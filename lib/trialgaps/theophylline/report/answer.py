"""The sentences that answer an analysis of concentration curves."""

from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, unlog
from trialgaps.errors import agree, count, joined
from trialgaps.page.sizes import clear_side, size, size_range
from trialgaps.page.text import (
    decimals,
    ends_of,
    estimate_with_interval,
    lower_first,
    number,
    percent,
    spaced,
    span,
    upper_first,
    with_span,
)
from trialgaps.theophylline.analysis import TheophyllineAnalysis
from trialgaps.theophylline.model.exposure import RATIO_CONFIDENCE
from trialgaps.theophylline.read.units import IN_WORDS

MOST_CONTRASTS = 4  # in the headline
EQUIVALENT = (0.8, 1.25)
AUC = "The area under the concentration–time curve (AUC)"
_LIMITS = f"{span(*EQUIVALENT, 2)}, the usual limits for bioequivalence"
_ALONE = "from the measured samples alone"
_HALVED, _RAISED = "with the filled-in values halved", "with the filled-in values raised by half"
_COMPARTMENT = (
    "describes the rise and fall after a single oral dose by a rate of absorption and a rate of elimination"
)
# Each method that can fill the gaps: its name in a sentence, and what it does.
FILLERS = {
    "mean_curve": (
        "the mean-curve model",
        "learns the average curve from the data, and adjusts it to each subject's measured samples",
    ),
    "one_compartment": ("the one-compartment model", _COMPARTMENT),
    "one_compartment_growing_error": (
        "the one-compartment model",
        f"{_COMPARTMENT}, here with a measurement error that grows with the concentration",
    ),
    "log_linear": ("log-linear interpolation", "joins the samples on either side of a gap"),
}
_SHAPES = {
    "mean_curve": "each subject's curve differs from the average curve in a smooth way",
    "log_linear": "each curve runs smoothly from one measured sample to the next",
}


def filler(found: TheophyllineAnalysis) -> str:
    return FILLERS[found.completed.method][0]


def headline(found: TheophyllineAnalysis) -> str:
    return f"{_contrasts(found) if found.grouped else _mean(found)} {_gaps(found)}"


def paragraphs(found: TheophyllineAnalysis) -> list[str]:
    """What follows the headline: its terms, the method, the assumptions, and how much they matter."""
    if not found.filled.any():
        return [_terms(found), _gaps_filled(found), assumption(found), ""]
    method, cases = spaced(_gaps_filled(found), _choice(found)), _cases(found)
    return [
        _terms(found),
        method,
        assumption(found),
        _robustness(found, cases),
        *_verdicts(found.names, cases),
    ]


def _mean(found: TheophyllineAnalysis) -> str:
    middle, lower, upper = ends_of(found.main_rows().iloc[0])
    interval = _interval(span(lower, upper, decimals(middle)), lower, found.confidence)
    return f"{AUC} had a geometric mean of {_area(found, middle)} ({interval}).{unstated_unit(found)}"


def _contrasts(found: TheophyllineAnalysis) -> str:
    reference, *others = found.names
    rows = list(found.main_rows()[len(found.names) :].itertuples())
    sentences, subject = [], AUC
    for name, row in zip(others[:MOST_CONTRASTS], rows, strict=False):
        if np.isnan(row.estimate):
            sentences.append(f"{subject} is known for too few subjects to compare {name} with {reference}.")
        else:
            sentences.append(f"{subject} was {difference(row, name, reference)}.")
        subject = "It"
    if len(rows) == 1 and _as_percentage(ends_of(rows[0])):
        sentences.append(f"As a ratio, that is {ratio(rows[0])}.")
    if len(rows) > MOST_CONTRASTS:
        sentences.append(f"The tables compare {count(len(rows) - MOST_CONTRASTS, 'more group')}.")
    return " ".join(sentences)


def _gaps(found: TheophyllineAnalysis) -> str:
    curves, filled = found.curves, found.filled
    if curves.whole:
        return f"None of the {len(curves.value):,} samples is missing."
    zeros = (~curves.observed & ~filled).sum()
    before = f"{count(zeros, 'gap')} before the dose {agree(zeros, 'is', 'are')} taken as zero."
    if "bolus" in curves.routes:
        before += " After a bolus, the area starts from a level extrapolated back to time 0."
    if not filled.any():
        return f"No sample after the dose is missing. The {before}"
    text = (
        f"Of {len(curves.value):,} planned samples, {filled.sum():,}"
        f" {agree(filled.sum(), 'was', 'were')} filled in by {filler(found)}"
    )
    return f"{text}, and {before}" if zeros else f"{text}."


def _gaps_filled(found: TheophyllineAnalysis) -> str:
    """What kinds of gap there were, unless they were simply missing samples."""
    curves, sentences = found.curves, []
    if deleted := curves.deleted.sum():
        sentences.append(
            f"To test the methods, {count(deleted, 'measured value')} had been deleted on purpose."
        )
    if below := (found.filled & curves.censored).sum():
        gaps = f"{count(below, 'result')} below the limit of quantification (too low to measure)"
        if missing := (found.filled & ~curves.censored).sum():
            gaps = f"{count(missing, 'missing sample')} and {gaps}"
        sentences.append(f"Values were filled in for {gaps}.")
    return " ".join(sentences)


def _area(found: TheophyllineAnalysis, area: float) -> str:
    return spaced(number(area), found.units["auc"])


def unstated_unit(found: TheophyllineAnalysis) -> str:
    if found.units["auc"]:
        return ""
    level = found.units["cmax"] or "the file's unit of concentration"
    time = f"{IN_WORDS[found.units['tmax']]}s" if found.units["tmax"] else "the file's unit of time"
    return f" The AUC is in {level} multiplied by {time}."


def _terms(found: TheophyllineAnalysis) -> str:
    """What the headline's terms mean and, with groups, the means that were compared."""
    text = (
        "The AUC measures a subject's total exposure to the drug. It is averaged over subjects as a"
        " geometric mean, which is an average taken on the log scale."
    )
    if not found.grouped:
        return text
    logs = found.main_rows().estimate.to_numpy()
    means = joined(
        f"{'unknown' if np.isnan(mean) else _area(found, mean)} for {name}"
        for name, mean in zip(found.names, unlog(logs), strict=False)
    )
    text += f" That mean was {means}.{unstated_unit(found)}"
    n = len(found.names)
    if all(found.curves.groups.paired(k) for k in range(1, n)):
        text += " Subjects who had more than one treatment are compared with themselves."
    if (np.abs(logs[1:n] - logs[0] - logs[n:]) > 0.002).any():
        text += (
            " Dividing one mean by another does not give quite the ratio reported, because the ratio"
            " uses only the subjects who had both treatments"
        )
        text += " and allows for the period." if found.curves.groups.period.any() else "."
    text += f" A ratio is given with a {percent(RATIO_CONFIDENCE)} interval, as is usual for drug exposure."
    return " ".join([text, *_equivalence(found)])


def _equivalence(found: TheophyllineAnalysis) -> list[str]:
    """For each comparison whose AUC meets the limits of bioequivalence, whether the peak does too."""
    n, sentences = len(found.names), []
    areas, peaks = (found.main_rows(measure=m)[n:].itertuples() for m in ("auc", "cmax"))
    for name, area, peak in zip(found.names[1 : MOST_CONTRASTS + 1], areas, peaks, strict=False):
        if _equivalent(*ends_of(area)[1:]):
            whose = "The AUC's interval" if n == 2 else f"For {name}, the AUC's interval"
            also = "So does that of the peak concentration (Cmax)"
            if not _equivalent(*ends_of(peak)[1:]):
                also = "That of the peak concentration (Cmax) does not"
            sentences.append(f"{whose} lies within {_LIMITS}. {also}: its ratio is {ratio(peak)}.")
    return sentences


def _choice(found: TheophyllineAnalysis) -> str:
    """Which method fills the gaps, why it was chosen, and how well it predicts."""
    table, method = found.ranking.table, found.completed.method
    name, does = FILLERS[method]
    sentences = [f"{upper_first(name)} {does}."]
    # The default needs no reason, and interpolation is warned of.
    if method.startswith("one_compartment"):
        sentences.append(found.completed.why)
    if method in table.index:
        sentences.append(
            f"As a test, each measured sample was hidden in turn, and {name} typically missed it by"
            f" {_share(table.loo_relative[method])}."
        )
    if method != "log_linear" and "log_linear" in table.index:
        sentences.append(
            "Log-linear interpolation, which simply joins the neighbouring samples, missed by"
            f" {_share(table.loo_relative['log_linear'])}."
        )
    return " ".join(sentences)


def assumption(found: TheophyllineAnalysis) -> str:
    curves = found.curves
    if not found.filled.any():
        return (
            "Nothing had to be filled in, so the result does not depend on a model of the curves. The"
            " report still shows how well a lost sample could have been predicted."
        )
    shape = _SHAPES.get(found.completed.method, "the curves really have the one-compartment shape")
    text = f"The filled-in (imputed) values assume that {shape}."
    if (found.filled & ~curves.censored).any():
        text += (
            " The method also assumes that samples are missing at random. This means that a lost sample"
            " was no higher or lower, on average, than the measured ones would lead us to expect."
        )
    if (found.filled & curves.censored).any():
        text += " A result below the limit is given a value under that limit, which counts in the AUC."
        if not curves.steady.all():
            text += " The tables also give AUClast, which stops at the last measurable result."
    return text


def _cases(found: TheophyllineAnalysis) -> list[pd.DataFrame]:
    """The mean AUC, or each ratio, with its interval under each assumption. The main one is first."""
    cases = {"as filled": found.exposure}
    for method, own in found.by_imputer.items():
        if method != found.completed.method:
            cases[f"with {FILLERS[method][0]}"] = own
    cases |= {_HALVED: found.scaled(0.5), _RAISED: found.scaled(1.5)}
    tables = {case: found.main_rows(of=own) for case, own in cases.items()}
    tables[_ALONE] = found.main_rows("observed")
    first = len(found.names) if found.grouped else 0
    ends = np.array([ends_of(rows[first:]) for rows in tables.values()])
    return [
        pd.DataFrame(own, list(tables), ["estimate", "lower", "upper"]) for own in ends.transpose(2, 0, 1)
    ]


def _robustness(found: TheophyllineAnalysis, cases: list[pd.DataFrame]) -> str:
    """How far other assumptions move the headline's estimate, or the ratio that they move most."""
    moves = [np.log(own.estimate / own.estimate.iloc[0]).abs().max() for own in cases]
    if np.isnan(moves).all():
        return ""
    most = int(np.nanargmax(moves))
    main, tried = cases[most].estimate.iloc[0], cases[most].estimate.iloc[1:].dropna()
    places = _places(main) if found.grouped else decimals(main)
    said = {case: number(own, places) for case, own in tried.items()}
    what, values = "the geometric mean AUC", "every filled-in value"
    if found.grouped:
        what = f"the AUC ratio of {found.names[1 + most]} to {found.names[0]}"
        values += f" for {found.names[1 + most]}"
    if len(moves) > 1:
        what += ", which changes most,"
    between = spaced(span(tried.min(), tried.max(), places), "" if found.grouped else found.units["auc"])
    sentences = [
        f"Under other assumptions, {what} ranges from {between}, against"
        f" {number(main, places)} in the main analysis."
    ]
    if alone := said.pop(_ALONE, ""):
        curves = found.curves
        short = found.filled[pd.Series(curves.time).groupby(curves.subject).idxmax()].sum()
        cut = f", which cuts {count(short, 'curve')} short" if short else ""
        sentences.append(f"It is {alone} {_ALONE}{cut}.")
    halved, raised = said.pop(_HALVED), said.pop(_RAISED)
    if said:
        refilled = joined(f"{own} {case}" for case, own in said.items())
        sentences.append(f"If the gaps are filled another way, it is {refilled}.")
    sentences.append(f"It is {halved} if {values} is halved, and {raised} if each is raised by half.")
    return " ".join(sentences)


def _verdicts(names: list[str], cases: list[pd.DataFrame]) -> list[str]:
    """For each comparison in the headline, whether its conclusion survives the other assumptions."""
    if len(names) == 1:
        return []
    texts = [conclusions(ends) for ends in cases[:MOST_CONTRASTS]]
    if len(texts) == 1:
        return texts
    pairs = zip(names[1:], texts, strict=False)
    return [f"For {name} against {names[0]}, {lower_first(t)}" for name, t in pairs if t]


def difference(row: Any, name: str, reference: str) -> str:
    """A log ratio in words: `12.0% lower for A than for B (90% interval 3.0% to 20.0% lower)`."""
    middle, lower, upper = ends = ends_of(row)
    if not _as_percentage(ends):
        interval = _interval(f"{span(lower, upper, _places(middle))} times", lower, RATIO_CONFIDENCE)
        return f"{number(middle, _places(middle))} times as large for {name} as for {reference} ({interval})"
    between = "" if np.isnan(lower) else size_range(row.lower, row.upper, True, times_from=10)
    interval = _interval(between, lower, RATIO_CONFIDENCE)
    return f"{size(row.estimate, True)} for {name} than for {reference} ({interval})"


def conclusions(ends: pd.DataFrame) -> str:
    """Whether a ratio's interval says the same in each case, a row, as in the main analysis, the first."""
    if ends.iloc[0].isna().any():
        return ""
    ends = ends.dropna()
    side = clear_side(ends - 1)
    main = {-1: "lies below 1", 0: "includes 1", 1: "lies above 1"}[side.iloc[0]]
    if changed := list(side.index[side != side.iloc[0]]):
        text = (
            f"Whether the AUCs clearly differ depends on how the gaps are treated. The ratio's interval"
            f" {main} in the main analysis, but not when it is computed {', or '.join(changed)}."
        )
    elif side.iloc[0]:
        text = f"In every case the ratio's interval {main}, so the difference remains."
    else:
        text = f"In every case the ratio's interval {main}, so none shows a clear difference."
    inside = _equivalent(ends.lower, ends.upper)
    if inside.all():
        return f"{text} Under every assumption tried, it stays within the limits for bioequivalence."
    if inside.iloc[0]:
        return f"{text} Under another assumption, it no longer lies within the limits for bioequivalence."
    if inside.any():
        return f"{text} The main interval does not lie within {_LIMITS}, but it does in another case."
    return text


def _equivalent(lower: Any, upper: Any) -> Any:
    return (lower >= EQUIVALENT[0]) & (upper <= EQUIVALENT[1])


def ratio(row: Any, more: int = 0) -> str:
    """A ratio with its interval, in enough digits to hold against the limits of 0.80 and 1.25."""
    middle, lower, upper = ends_of(row)
    places = _places(middle) + more
    return number(middle, places) if np.isnan(lower) else with_span(middle, lower, upper, places)


def geometric(row: Any) -> str:
    """A mean log as a geometric mean, with its interval if it has one."""
    middle, lower, upper = ends_of(row)
    return number(middle) if np.isnan(lower) else estimate_with_interval(middle, lower, upper)


def _as_percentage(ends: Floats) -> bool:
    """Whether a ratio and its limits are near enough to 1 to be read as percentages."""
    middle, lower, upper = ends
    return bool(0.1 < middle < 2 and not (lower < 0.01 or upper > 5))


def _interval(between: str, lower: float, level: float) -> str:
    return "too few subjects for an interval" if np.isnan(lower) else f"{percent(level)} interval {between}"


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"


def _places(times: float) -> int:
    return 3 if 0.5 < times < 2 else decimals(times)
