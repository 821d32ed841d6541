"""What the main analysis and the hot deck did with these data, in words."""

import numpy as np

from trialgaps.arrays import Integers
from trialgaps.errors import count
from trialgaps.gabapentin.analysis import GabapentinAnalysis
from trialgaps.gabapentin.report.answer import means_analysed
from trialgaps.page.text import number


def spread(found: GabapentinAnalysis) -> str:
    """The default's SDs and correlation, in words."""
    covariance, (before, after) = found.primary_fit.covariance, found.period_names
    first, last = np.sqrt(covariance.diagonal())
    return (
        f"Within an arm, {means_analysed(found.trial)} have a standard deviation of {number(first)} in"
        f" {before} and {number(last)} in {after}. The correlation between a subject's two means is"
        f" {number(covariance[0, 1] / first / last, 2)}."
    )


def first_step(found: GabapentinAnalysis) -> str:
    """How each subject's mean in a period was found."""
    if len(found.trial.times) == 1:
        return "Here a subject has at most one value in each period, so that value stands for the mean."
    if not found.partly_seen:
        return "Here no series is partly missing, so each keeps its plain mean and none is corrected."
    return (
        "The plain mean of a series with gaps can mislead: it is too low if the gaps fell at times when"
        " values run high. So the analysis estimates how values rise and fall through each period in each"
        " arm. It does so by comparing different times within the same subjects. Each subject's mean is"
        " then corrected for the times that are missing. A series with no gaps keeps its plain mean."
    )


def second_step(found: GabapentinAnalysis) -> str:
    """What the model of those means does about the gaps that these data have."""
    sentences = ["The interval allows for a small sample, by Kenward and Roger's degrees of freedom."]
    if found.partly_seen:
        sentences.append(
            "It also allows for error in the corrections of the first step. Every mean has the same"
            " weight, however many values it rests on."
        )
    if found.trial.absent.any():
        sentences.append("Through the correlation, a subject with only one period still contributes.")
    return " ".join(sentences)


def choices(found: GabapentinAnalysis) -> list[str]:
    """What the hot deck did where its recipe is silent."""
    trial, deck, flagged = found.trial, found.analysis.deck, found.analysis.outliers
    notes = ["No outlier was looked for or deleted."]
    if found.study.threshold:
        outcome = "None was found."
        if flagged.any():
            outcome = f"The hot decks were run without {count(flagged.sum(), 'such value')}."
        notes = [
            f"An outlier is a value more than {found.study.threshold:g} standard deviations from a model's"
            f" prediction, as judged by its studentised residual. {outcome} The main analysis keeps every"
            " value."
        ]
    if not found.recipients:
        return [*notes, "No series had a gap that a donor could fill."]
    source = "the outcome itself, as there is no auxiliary series (a second measurement to match on)"
    if trial.auxiliary is not None:
        source = found.study.table.label("auxiliary")
    notes += [
        f"A donor was found for {found.recipients:,} series with gaps. Donors were matched on {source}.",
        "The distance between two subjects is their mean absolute difference at the times that both have."
        " If a recipient shares no time with any donor in that period, both periods are used, and failing"
        " that the outcome. Of two donors equally near, the one whose label sorts first is taken.",
        f"The random noise that was added has a variance of {number(deck.noise_variance)}. That is the"
        " variance of the observed values, leaving out the highest and lowest 10%.",
    ]
    if whole := found.to_fill.all(axis=2).sum():
        notes.append(
            f"In {count(whole, 'case')} a subject had no value in a whole period, and so no mean there."
            " The donor's values were then shifted by the difference between the two subjects' means"
            " over both periods."
        )
    if reuse := _reuse(deck.donors):
        notes.append(reuse)
    if deck.partial:
        notes.append(
            "An arm had fewer than three complete series in a period, so series with gaps served as"
            " donors too. Where a donor lacked a time, the next nearest donor supplied it."
        )
    if deck.clipped:
        notes.append(
            f"Over the {len(deck.donors)} sets, {count(deck.clipped, 'filled-in value')} came out"
            " negative. No observed value is negative, so any such value was set to zero."
        )
    return notes


def _reuse(donors: Integers) -> str:
    served = donors[0] >= 0
    in_a_set = [own[served[:, period], period] for own in donors for period in (0, 1)]
    shared, repeats = (
        sum(len(own) - len(set(own)) for own in lists) for lists in (in_a_set, donors[:, served].T)
    )
    if not shared + repeats:
        return ""
    text = "There were too few donors to go round, so some were used more than once."
    if shared:
        text += f" In {count(shared, 'case')} the donor had already served another recipient in that set."
    if repeats:
        text += f" In {count(repeats, 'case')} a recipient had the same donor as in an earlier set."
    return text
