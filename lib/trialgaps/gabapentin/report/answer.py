"""The sentences that answer an analysis of a two-period trial."""

import numpy as np

from trialgaps.arrays import unlog
from trialgaps.errors import agree, count, joined
from trialgaps.gabapentin.analysis import METHODS, GabapentinAnalysis
from trialgaps.gabapentin.design import Periods
from trialgaps.page.sizes import (
    agreement,
    clear_means,
    clear_side,
    in_group,
    movement,
    places_for,
    size,
    sized,
    versus,
)
from trialgaps.page.text import lower_first, number, share_of

MOST_COMPARED = 4  # arms besides the reference that the answer speaks of


def arm_name(found: GabapentinAnalysis, position: int) -> str:
    return in_group(found.trial.arms[position], "arm")


def means_analysed(trial: Periods) -> str:
    return "the logs of the subjects' means" if trial.log else "the subjects' means"


def headline(found: GabapentinAnalysis) -> str:
    """How each arm changed, and then how the changes compare."""
    trial, (first, last) = found.trial, found.period_names
    rows = list(found.effects[:MOST_COMPARED].itertuples())
    changes = found.by_arm.loc["change"].estimate.to_numpy()
    order = [*range(1, len(rows) + 1), 0]
    places = places_for(rows[0])
    moves = joined(f"{movement(changes[k], trial.log, places)} in {arm_name(found, k)}" for k in order)
    text = f"From {first} to {last}, mean {found.outcome} {moves}."
    for k, row in enumerate(rows, 1):
        start = "Relative to where each started," if k == 1 else "By the same measure,"
        ended = sized(row, trial.log, found.confidence, "", arm_name(found, 0))
        text += f" {start} {arm_name(found, k)} ended {ended}."
    clear = [arm_name(found, k) for k, row in enumerate(rows, 1) if clear_side(row)]
    if not clear:
        verdicts = {1: "That is not", 2: "Neither is"}
        text += f" {verdicts.get(len(rows), 'None of these is')} a clear difference."
    elif len(clear) < len(rows):
        text += f" Of these, the difference is clear only for {joined(clear)}."
    if more := len(found.effects) - len(rows):
        text += f" The tables have {count(more, 'more arm')}."
    return text


def paragraphs(found: GabapentinAnalysis) -> list[str]:
    """What follows the headline: how to read it, the gaps and assumptions, and the other methods."""
    return [_how_to_read(found), _gaps(found), _assumptions(found), _survival(found)]


def _how_to_read(found: GabapentinAnalysis) -> str:
    text = "The comparison is one arm's change minus the other's."
    if found.trial.log:
        theirs, ours = map(number, unlog(found.by_arm.loc["change"].estimate.to_numpy()[:2]))
        ratio = found.effects.estimate.iloc[0]
        it = "It" if len(found.contrasts) == 1 else "For example, it"
        text = (
            "Changes are compared by dividing, not subtracting. An arm's fold change is its later"
            f" (geometric) mean divided by its earlier one. {it} was {ours} in {arm_name(found, 1)} and"
            f" {theirs} in {arm_name(found, 0)}. The ratio of the two is"
            f" {number(unlog(ratio))}, which is the “{size(ratio, True)}” above."
        )
    text += f" {clear_means(found.confidence)}"
    if len(found.contrasts) > 1:
        text += " The intervals and p-values do not allow for the number of arms compared."
    return text


def _gaps(found: GabapentinAnalysis) -> str:
    trial, planned, gaps, text = found.trial, found.planned, found.lost, ""
    if later := (~np.isnan(found.study.recorded.value[..., len(trial.times) :])).sum():
        end = found.study.table.in_words("time", f"{trial.times[-1]:g}")
        text = f"Only times up to {end} are analysed, which leaves out {count(later, 'measured value')}. "
    if not (lost := gaps.sum()):
        return f"{text}None of the {planned.sum():,} planned values is missing."
    text += f"Of {planned.sum():,} planned values, {lost:,} {agree(lost, 'is', 'are')} missing"
    if len(found.contrasts) <= MOST_COMPARED:
        order = [*range(1, len(trial.arms)), 0]
        shares = {k: gaps[trial.arm == k][planned[trial.arm == k]].mean() for k in order}
        text += f": {joined(f'{share_of(shares[k])} in {arm_name(found, k)}' for k in order)}"
    text += "."
    if nobody := gaps[:, trial.gaps.all(axis=0)].sum():
        text += f" That counts {nobody:,} at times when nobody was measured in that period."
    if (whole := trial.absent.any(axis=1).sum()) and gaps.shape[2] > 1:
        text += f" For {count(whole, 'subject')}, a whole period is missing."
    text += " The main analysis fills in no values."
    if found.partly_seen:
        text += (
            " It takes each subject's mean in each period, and corrects it for the times that are"
            " missing. Without that, gaps at times when values run high or low could pass for an effect"
            " of treatment."
        )
    return text


def _assumptions(found: GabapentinAnalysis) -> str:
    trial, assumed = found.trial, []
    if found.partly_seen:
        assumed.append(
            "at the missing times a subject's values would have risen and fallen like those of others in"
            " the same arm"
        )
    if trial.absent.any():
        assumed.append(
            "a subject who lacks a whole period would have changed like similar subjects who have both"
        )
    assumed.append(f"{means_analysed(trial)} follow a normal distribution, with the same spread in each arm")
    starts = ["The analysis assumes", "It also assumes", "Lastly, it assumes"]
    return " ".join(f"{start} that {what}." for start, what in zip(starts, assumed, strict=False))


def _survival(found: GabapentinAnalysis) -> str:
    """Whether each comparison holds under the other methods."""
    if not found.has_gaps:
        return "The appendix's other methods have no gaps to fill here, so they are no real check."
    trial, others = found.trial, found.estimates.drop(index="adjusted_means").dropna(subset="se")
    several = len(found.contrasts) > 1
    sentences = ["As a check, the comparisons were analysed by other methods."] if several else []
    for k, row in enumerate(found.effects[:MOST_COMPARED].itertuples(), 1):
        own = others[others.index.get_level_values(1) == row.Index].droplevel(1).rename(index=METHODS)
        if own.empty:
            continue
        checked = agreement(row, own, trial.log)
        if several:
            sentences.append(f"For {versus(trial.arms, k, 'arm')}, {lower_first(checked)}")
        else:
            methods = count(len(own), "other method")
            sentences.append(f"As a check, the comparison was analysed by {methods}. {checked}")
    if found.lost.any():
        sentences.append(
            "None of them allows for values that went missing because they were unexpectedly high or low."
        )
    return " ".join([*sentences, "The appendix describes each method."])
