"""The sentences that answer an analysis of assay results."""

from typing import Any

import numpy as np
import pandas as pd

from trialgaps.cytokine.analysis import CytokineAnalysis
from trialgaps.cytokine.design import Panel
from trialgaps.errors import agree, count, joined
from trialgaps.files.cells import with_noun
from trialgaps.page.sizes import agreement, clear_means, clear_side, in_group, p_is, size, sized, versus
from trialgaps.page.text import effect, percent, share_of, upper_first

MOST_ARMS = 4  # whose findings the headline spells out
METHODS = {
    "conventional": "Half the limit",
    "existing": "Per-arm imputation",
    "proposed": "Plug-in imputation",
    "tobit": "Tobit regression",
    "proper": "Imputation with drawn parameters",
}


def named_methods(rows: pd.DataFrame) -> pd.DataFrame:
    """One comparison's rows by the other methods, under their names in words."""
    if "converged" in rows and (rows.converged == 0).any():
        rows = rows.rename(index={"proper": f"Not converged: {METHODS['proper'].lower()}"})
    return rows.rename(index=METHODS)


def measure(found: CytokineAnalysis) -> str:
    log = found.panel.log
    if not found.single:
        return "ratio of geometric means" if log else "difference in means"
    if found.samples.before:
        return "fold change" if log else "mean change"
    return "geometric mean" if log else "mean"


def visit_name(found: CytokineAnalysis, label: str) -> str:
    return found.study.table.in_words("period", label) if label else ""


def at_visit(found: CytokineAnalysis) -> str:
    """The primary visit, to follow a noun."""
    return f" at {visit_name(found, found.study.primary)}" if found.study.primary else ""


def side_censored(panel: Panel) -> str:
    """Where the censored results lie: `below`, `above`, or `beyond` if not all on one side."""
    below, above = panel.below.any(), panel.above.any()
    return "beyond" if below == above else "below" if below else "above"


def analyte_names(panel: Panel, positions: Any) -> str:
    return joined((panel.analytes[i] for i in np.unique(positions)), 6)


def _name(found: CytokineAnalysis, row: Any) -> str:
    return found.panel.analytes[row.Index[0]]


def comparison_name(found: CytokineAnalysis, row: Any) -> str:
    """A comparison's name: `IL6 (Drug vs Placebo)`."""
    if found.single:
        return _name(found, row)
    noun = "treatment" if found.study.crossover else "group"
    return f"{_name(found, row)} ({versus(found.panel.arms, row.Index[1], noun)})"


def sides(found: CytokineAnalysis, arm: int) -> tuple[str, str]:
    """The two things that a row compares, as they stand in a sentence."""
    if found.single:
        return at_visit(found).strip() or "at follow-up", "at baseline"

    def place(label: str) -> str:
        if found.study.crossover:
            return f"on {with_noun(label, 'treatment')}"
        return f"in {in_group(label, 'group')}"

    return place(found.panel.arms[arm]), place(found.panel.arms[0])


def _opening(found: CytokineAnalysis, name: str) -> str:
    """The start of a sentence about an analyte, whose name keeps its case."""
    if found.study.primary and not found.single:
        return f"At {visit_name(found, found.study.primary)}, {name}"
    return f"In these data, {name}" if name[:1].islower() else name


def _sized(found: CytokineAnalysis, row: Any) -> str:
    return sized(row, found.panel.log, found.confidence, *sides(found, row.Index[1]))


def _finding(found: CytokineAnalysis, row: Any) -> str:
    """One comparison, in a sentence or two."""
    if row.exact:
        return counted(found, row)
    if clear_side(row):
        return f"{_opening(found, _name(found, row))} was {_sized(found, row)}."
    start = (
        f"At {visit_name(found, found.study.primary)}, the"
        if found.study.primary and not found.single
        else "The"
    )
    return (
        f"{start} data show no clear {'change' if found.single else 'difference'} in {_name(found, row)}."
        f" It was an estimated {_sized(found, row)}."
    )


def counted(found: CytokineAnalysis, row: Any) -> str:
    """A comparison that has counts of results beyond a limit in place of an estimate."""
    (side, *counts), places = row.exact, sides(found, row.Index[1])
    ours, theirs = (f"{n} of {of} results {place}" for (n, of), place in zip(counts, places, strict=True))
    text = (
        f"{_opening(found, _name(found, row))} was {side} the limit in {ours}, against {theirs}"
        f" ({p_is(row.p_value)}, by an exact test)."
    )
    if np.isnan(row.lower):
        return text
    end, beyond = (row.lower, row.lower >= 0) if np.isinf(row.upper) else (row.upper, row.upper < 0)
    bound = f"{'at least' if beyond else 'at most'} {size(end, found.panel.log)} {places[0]}"
    if beyond and row.p_value >= 1 - found.confidence:
        return (
            f"{text} The counts alone show no clear difference. If a normal distribution is assumed, it"
            f" was {bound}, with {found.level} confidence."
        )
    return f"{text} With {found.level} confidence it was {bound}."


def headline(found: CytokineAnalysis) -> str:
    rows, alpha = found.ranked, 1 - found.confidence
    if found.levels_only and rows.estimate.notna().any():
        return _levels(found)
    tested = rows.dropna(subset="p_value")
    if tested.empty:
        first = next(rows.itertuples())
        return f"No effect can be estimated. For {comparison_name(found, first)}, {first.remark}."
    best, *rest = tested.itertuples()
    if not rest:
        return _finding(found, best)
    # One group wholly beyond a limit and the other wholly inside it is never left out for its p.
    apart = [row for row in rest if row.exact and (row.holm < alpha or _separated(row))]
    more = "".join(f" {counted(found, row)}" for row in apart[:2])
    if apart[2:]:
        others = joined(dict.fromkeys(_name(found, row) for row in apart[2:]), 6)
        more += f" The share of results beyond a limit also differs for {others}."
    n, among = int((tested.holm < alpha).sum()), count(len(tested), "comparison")
    if not n:
        name = _name(found, best)
        if best.exact:
            closest = f"The smallest p-value is for {name}. {counted(found, best)}"
        else:
            closest = f"{_opening(found, name)} came closest. It was an estimated {_sized(found, best)}."
        return f"Of {among}, none is significant after allowing for their number. {closest}{more}"
    findings = _finding(found, best) + more
    if n == 1 and not apart:
        return f"{findings} Of {among}, only this one stays significant after allowing for their number."
    text = f"{findings} Of {among}, {n:,} {agree(n, 'stays', 'stay')} significant after allowing for"
    if len(found.panel.analytes) == 1:
        return f"{text} their number."
    return f"{text} their number. {_directions(found, tested[tested.holm < alpha])}"


def _directions(found: CytokineAnalysis, rows: pd.DataFrame) -> str:
    """Which of these comparisons find an analyte lower, and which higher."""
    arms: dict[int, dict[str, list[str]]] = {}
    for row in rows.itertuples():
        way = "lower" if _is_lower(row) else "higher"
        arms.setdefault(row.Index[1], {}).setdefault(way, []).append(_name(found, row))
    sentences = []
    for arm, ways in list(arms.items())[:MOST_ARMS]:
        parts = [
            f"{joined(names)} {way}"
            if len(names) <= 6
            else f"{len(names):,} analytes {way} (such as {joined(names[:3])})"
            for way, names in ways.items()
        ]
        what = parts[0] if len(parts) == 1 else f"{parts[0]}, and {parts[1]},"
        ours, theirs = sides(found, arm)
        finds = f"{agree(len(rows), 'it finds', 'they find')} {what} than {theirs}."
        sentences.append(upper_first(f"{ours}, {finds}" if len(found.panel.arms) > 2 else finds))
    if rest := len(arms) - len(sentences):
        sentences.append(f"The report's tables give the findings for {count(rest, 'more group')}.")
    return " ".join(sentences)


def _levels(found: CytokineAnalysis) -> str:
    panel, rows = found.panel, found.effects.dropna(subset="estimate")
    first, *rest = rows[:3].itertuples()
    others = "".join(f" For {_name(found, row)} it is {effect(row, panel.log)}." for row in rest)
    return (
        f"The {measure(found)} of {_name(found, first)}{at_visit(found)} is"
        f" {effect(first, panel.log, found.confidence)}.{others}"
    )


def paragraphs(found: CytokineAnalysis) -> list[str]:
    """What follows the headline: the gaps, the assumptions, the tests, and the other methods."""
    return list(
        filter(None, [_gaps(found), _assumptions(found), _exact(found), _tests(found), _survival(found)])
    )


def _gaps(found: CytokineAnalysis) -> str:
    panel = found.samples
    total, beyond, lost = panel.present.sum(), panel.censored.sum(), panel.missing.sum()
    text = f"None of the {total:,} results is beyond a limit of quantification."
    if beyond:
        share = share_of(beyond / total)
        text = (
            f"Of {total:,} results, {beyond:,} ({share}) {agree(beyond, 'is', 'are')} {side_censored(panel)}"
            " a limit of quantification. Such a result is called censored: all that is known is which side"
            " of the limit it lies on."
        )
    if lost:
        start = "Another" if beyond else "However,"
        text += f" {start} {lost:,} {agree(lost, 'is', 'are')} missing."
    else:
        text += " No result is missing."
    if panel.subject is not None and found.study.primary:
        at = panel.obtained & (panel.when == panel.visits.index(found.study.primary))
        there, subjects = at.sum(axis=1).max(), len(np.unique(panel.subject[panel.present]))
        if there < subjects:
            text += f" Of {subjects:,} subjects, {there:,} have a result{at_visit(found)}."
    elif panel.subject is None and len(panel.analytes) > 1 and panel.missing.any(axis=1).all():
        there = panel.obtained.sum(axis=1).max()
        text += f" No analyte has results for more than {count(there, 'sample')}."
    return text


def _assumptions(found: CytokineAnalysis) -> str:
    panel, rows = found.samples, found.effects
    repeated = found.comparing.panel.subject is not None
    values = "the logs of the results" if panel.log else "the results"
    sentences, any_estimate = [], rows.estimate.notna().any()
    if rows.plain.all():
        model = "model for repeated measures" if repeated else "regression"
        sentences.append(
            f"Only measured results enter the answer, so it comes from an ordinary {model}. That assumes"
            f" that {values} follow a normal distribution"
            + ("." if found.single else ", with the same spread in each group.")
        )
    elif any_estimate and not found.comparing.panel.censored.any() and found.parallel:
        where = "Where the groups may differ in spread" if rows.plain.any() else "In it"
        sentences.append(
            f"Only measured results enter the answer. The model assumes that {values} follow a normal"
            f" distribution. {where}, each group has its own standard deviation."
        )
    elif any_estimate:
        sentences.append(
            "The estimates come from censored regression, which counts each censored result as lying"
            f" somewhere beyond its limit. It assumes that {values} follow a normal distribution, even"
            " beyond the limits, where that cannot be checked."
        )
        if found.parallel:
            sentences.append("It lets the groups differ in spread.")
        if found.parallel and rows.plain.any():
            sentences.append(
                "An analyte with nothing censored and a like spread in each group gets an ordinary model."
            )
    elif rows.lower.notna().any() and found.panel.measured.any():
        sentences.append(f"A bound on a difference assumes that {values} follow a normal distribution.")
    if panel.missing.any() or (repeated and np.ptp(panel.per_cell(panel.present).sum(axis=1))):
        sentences.append("Missing results are assumed to be like those of similar subjects who have them.")
    if panel.log and any_estimate:
        sentences.append("The averages are geometric means, which are means taken on the log scale.")
    return " ".join(sentences)


def _exact(found: CytokineAnalysis) -> str:
    if found.effects.exact.isna().all():
        return ""
    unused = "covariates or the baseline" if found.adjusts_for_baseline else "covariates"
    return (
        "Where too few results were quantified for an estimate, an exact test compares how many lie"
        f" beyond the limit. That test makes no use of {unused}."
    )


def _tests(found: CytokineAnalysis) -> str:
    rows, sentences = found.effects, []
    if (rows.p_value.notna() & rows.estimate.notna()).any():
        sentences.append(clear_means(found.confidence))
    if found.several_tests:
        sentences.append(
            "The intervals and p-values quoted here are for each comparison taken alone. Among many"
            " comparisons some look clear by chance, so one is called significant only if it passes"
            f" Holm's correction. That keeps the chance of any false finding within"
            f" {percent(1 - found.confidence)}."
        )
    return " ".join(sentences)


def _survival(found: CytokineAnalysis) -> str:
    """Whether the estimate with the smallest p holds under the other methods."""
    if not found.other_methods:
        return ""
    if not found.has_gaps:
        return "The appendix's other methods have no gaps to fill here, so they are no real check."
    key, others = next(iter(found.other_methods.items()))
    if "converged" in others:
        others = others[others.converged != 0]
    if others.empty:
        return "None of the other methods in the appendix gave an estimate to check this one against."
    row = next(found.effects.loc[[key]].itertuples())
    text = f"As a check, {comparison_name(found, row)} was analysed by {count(len(others), 'other method')}."
    if found.effects.estimate.isna().any():
        text += " Of the comparisons that have an estimate, it has the smallest p-value."
    elif len(found.effects) > 1:
        text += " It is the comparison with the smallest p-value."
    text += f" {agreement(row, named_methods(others), found.panel.log)}"
    if found.comparing.panel.before and not found.study.crossover:
        text += " The other methods make no use of the baseline."
    if not row.plain and found.samples.censored[key[0]].any():
        text += " No method can test what is assumed about values beyond a limit."
    return f"{text} The appendix describes each method."


def _is_lower(row: Any) -> bool:
    if not row.exact:
        return bool(row.estimate < 0)
    side, (ours, of), (theirs, their_of) = row.exact
    return bool((ours / of > theirs / their_of) == (side == "below"))


def _separated(row: Any) -> bool:
    (ours, of), (theirs, their_of) = row.exact[1:]
    return abs(ours / of - theirs / their_of) == 1 and min(of, their_of) >= 3
