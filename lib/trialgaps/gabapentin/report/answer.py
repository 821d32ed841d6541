"""The sentences that answer an analysis of a two-period trial."""

import numpy as np

from trialgaps.arrays import unlog
from trialgaps.errors import Message, agree, count, joined, listing, option
from trialgaps.files.cells import with_noun
from trialgaps.gabapentin.analysis import PeriodsAnalysis
from trialgaps.page.sizes import (
    agreement,
    clear_means,
    clear_side,
    in_group,
    movement,
    places_for,
    size,
    sized,
)
from trialgaps.page.text import lower_first, number, share_of

METHODS = {
    "adjusted_means": "Adjusted means",
    "mixed": "Plain means",
    "mixed_without_outliers": "Plain means, outliers deleted",
    "complete_case": "Complete cases",
    "hot_deck_average": "Paper's hot deck, averaged",
    "hot_deck_pooled": "Paper's hot deck, Rubin's rules",
    "bootstrap_hot_deck": "Bootstrap hot deck",
}
MOST_COMPARED = 4  # arms besides the reference that the answer speaks of


class PeriodsAnswer(PeriodsAnalysis):
    @property
    def period_names(self) -> list[str]:
        return [self.study.table.in_words("period", label) for label in self.study.trial.periods]

    @property
    def outcome(self) -> str:
        return self.study.table.label("outcome")

    @property
    def partly_seen(self) -> bool:
        """Whether some series has values and gaps too, so that its mean is corrected."""
        gaps = np.isnan(self.study.trial.value)
        return bool((gaps & (self.study.rows >= 0) & ~gaps.all(axis=2, keepdims=True)).any())

    @property
    def has_gaps(self) -> bool:
        """Whether any value is missing, or is an outlier that some methods delete."""
        lost = np.isnan(self.study.trial.value)[self.study.rows >= 0]
        return bool(lost.any() or self.analysis.outliers.any())

    def _arm(self, position: int) -> str:
        return in_group(self.study.trial.arms[position], "arm")

    def headline(self) -> str:
        """How each arm changed, and then how the changes compare."""
        trial, (first, last) = self.study.trial, self.period_names
        rows = list(self.effects[:MOST_COMPARED].itertuples())
        changes = self.by_arm.loc["change"].estimate.to_numpy()
        order = [*range(1, len(rows) + 1), 0]
        places = places_for(rows[0])
        moves = joined(f"{movement(changes[k], trial.log, places)} in {self._arm(k)}" for k in order)
        text = f"From {first} to {last}, mean {self.outcome} {moves}."
        for k, row in enumerate(rows, 1):
            start = "Relative to where each started," if k == 1 else "By the same measure,"
            ended = sized(row, trial.log, self.confidence, "", self._arm(0))
            text += f" {start} {self._arm(k)} ended {ended}."
        clear = [self._arm(k) for k, row in enumerate(rows, 1) if clear_side(row)]
        if not clear:
            verdicts = {1: "That is not", 2: "Neither is"}
            text += f" {verdicts.get(len(rows), 'None of these is')} a clear difference."
        elif len(clear) < len(rows):
            text += f" Of these, the difference is clear only for {joined(clear)}."
        if more := len(self.effects) - len(rows):
            text += f" The tables have {count(more, 'more arm')}."
        return text

    def paragraphs(self) -> list[str]:
        """What follows the headline: how to read it, the gaps and assumptions, and the other methods."""
        return [self._how_to_read(), self._gaps(), self._assumptions(), self._survival()]

    def summary(self) -> str:
        return " ".join(self.paragraphs())

    def _how_to_read(self) -> str:
        text = "The comparison is one arm's change minus the other's."
        if self.study.trial.log:
            theirs, ours = map(number, unlog(self.by_arm.loc["change"].estimate.to_numpy()[:2]))
            ratio = self.effects.estimate.iloc[0]
            it = "It" if len(self.contrasts) == 1 else "For example, it"
            text = (
                "Changes are compared by dividing, not subtracting. An arm's fold change is its later"
                f" (geometric) mean divided by its earlier one. {it}"
                f" was {ours} in {self._arm(1)} and {theirs} in {self._arm(0)}. The ratio of the two is"
                f" {number(unlog(ratio))}, which is the “{size(ratio, True)}” above."
            )
        text += f" {clear_means(self.confidence)}"
        if len(self.contrasts) > 1:
            text += " The intervals and p-values do not allow for the number of arms compared."
        return text

    def _gaps(self) -> str:
        trial, planned = self.study.trial, self.study.rows >= 0
        gaps, text = np.isnan(trial.value) & planned, ""
        if later := (~np.isnan(self.study.recorded.value[..., len(trial.times) :])).sum():
            end = self.study.table.in_words("time", f"{trial.times[-1]:g}")
            text = f"Only times up to {end} are analysed, which leaves out {count(later, 'measured value')}. "
        if not (lost := gaps.sum()):
            return f"{text}None of the {planned.sum():,} planned values is missing."
        text += f"Of {planned.sum():,} planned values, {lost:,} {agree(lost, 'is', 'are')} missing"
        if len(self.contrasts) <= MOST_COMPARED:
            shares = {k: gaps[trial.arm == k][planned[trial.arm == k]].mean() for k in range(len(trial.arms))}
            order = [*range(1, len(trial.arms)), 0]
            text += f": {joined(f'{share_of(shares[k])} in {self._arm(k)}' for k in order)}"
        text += "."
        if nobody := gaps[:, np.isnan(trial.value).all(axis=0)].sum():
            text += f" That counts {nobody:,} at times when nobody was measured in that period."
        if (whole := np.any(np.isnan(trial.value).all(axis=2), axis=1).sum()) and gaps.shape[2] > 1:
            text += f" For {count(whole, 'subject')}, a whole period is missing."
        text += " The main analysis fills in no values."
        if self.partly_seen:
            text += (
                " It takes each subject's mean in each period, and corrects it for the times that are"
                " missing. Without that, gaps at times when values run high or low could pass for an effect"
                " of treatment."
            )
        return text

    def _assumptions(self) -> str:
        trial, assumed = self.study.trial, []
        if self.partly_seen:
            assumed.append(
                "at the missing times a subject's values would have risen and fallen like those of others in"
                " the same arm"
            )
        if np.isnan(trial.value).all(axis=2).any():
            assumed.append(
                "a subject who lacks a whole period would have changed like similar subjects who have both"
            )
        means = "the logs of the subjects' means" if trial.log else "the subjects' means"
        assumed.append(f"{means} follow a normal distribution, with the same spread in each arm")
        starts = ["The analysis assumes", "It also assumes", "Lastly, it assumes"]
        return " ".join(f"{start} that {what}." for start, what in zip(starts, assumed, strict=False))

    def _survival(self) -> str:
        """Whether each comparison holds under the other methods."""
        if not self.has_gaps:
            return "The appendix's other methods have no gaps to fill here, so they are no real check."
        trial, others = self.study.trial, self.estimates.drop(index="adjusted_means").dropna(subset="se")
        several = len(self.contrasts) > 1
        sentences = ["As a check, the comparisons were analysed by other methods."] if several else []
        for k, row in enumerate(self.effects[:MOST_COMPARED].itertuples(), 1):
            own = others[others.index.get_level_values(1) == row.Index].droplevel(1).rename(index=METHODS)
            if own.empty:
                continue
            found = agreement(row, own, trial.log)
            if several:
                which = f"{with_noun(trial.arms[k], 'arm')} vs {with_noun(trial.arms[0], 'arm')}"
                sentences.append(f"For {which}, {lower_first(found)}")
            else:
                methods = count(len(own), "other method")
                sentences.append(f"As a check, the comparison was analysed by {methods}. {found}")
        if np.isnan(self.study.trial.value)[self.study.rows >= 0].any():
            sentences.append(
                "None of them allows for values that went missing because they were unexpectedly high or low."
            )
        return " ".join([*sentences, "The appendix describes each method."])

    def primary_warnings(self) -> list[str]:
        trial, found, warnings = self.study.trial, self.primary_fit, []
        if not (found.fit.converged and found.settled):
            warnings.append(
                "The model did not converge: its search for the best fit did not settle. Do not rely on its"
                " estimate."
            )
        if found.shared_variance:
            warnings.append(
                f"A separate variance for each period could not be fitted, because {found.shared_variance}."
                " The model takes the two periods to be equally variable instead. If they are not, and some"
                " subjects lack a whole period, the answer can mislead."
            )
        if found.scale.offset:
            warnings.append(
                Message(
                    "A subject has a mean of zero in one period, and zero has no logarithm. So"
                    f" {number(found.scale.offset)}, half the smallest positive mean, was added to every"
                    " mean. The percentages and ratios depend on that choice. To compare with an analysis"
                    " without logs, use ",
                    option("transform", "none"),
                    ".",
                )
            )
        for arm, period in np.argwhere((unseen := self.rhythms()[1] == 1).any(axis=2)):
            which = listing((f"{time:g}" for time in trial.times[unseen[arm, period]]), 8)
            warnings.append(
                f"Nobody in {trial.arms[arm]} has a value at time {which} of {self.period_names[period]}."
                " The analysis borrows the pattern of the other subjects there. An effect of treatment at"
                " those times alone would be missed."
            )
        return warnings

    def warnings(self) -> list[str]:
        warnings = self.primary_warnings()
        if unfilled := np.isnan(self.analysis.deck.completed[0][self.study.rows >= 0]).sum():
            warnings.append(
                "The hot deck, a method in the appendix that fills gaps from other subjects, has no donor for"
                f" {count(unfilled, 'value')}. Nobody in the same arm has a value at those times, so they"
                " stay empty in imputed.csv. The answer does not rest on the hot deck."
            )
        if self.estimates.loc["complete_case"].se.isna().any():
            warnings.append(
                "Too few subjects have values in both periods for the complete-case analysis in the appendix."
            )
        return warnings
