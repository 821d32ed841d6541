"""The tables and sentences of an analysis of a two-period trial."""

import numpy as np
import pandas as pd

from trialgaps.analyses.periods import PeriodsAnalysis
from trialgaps.arrays import unlog
from trialgaps.designs import Periods
from trialgaps.errors import count, joined, listing
from trialgaps.show.reading import visit_name
from trialgaps.show.text import comparisons, effect, number, p_value

METHODS = {
    "adjusted_means": "Adjusted means",
    "mixed": "Plain means",
    "mixed_without_outliers": "Plain means, outliers deleted",
    "complete_case": "Complete cases",
    "hot_deck_average": "Hot deck, averaged",
    "hot_deck_pooled": "Hot deck, Rubin's rules",
    "bootstrap_hot_deck": "Bootstrap hot deck",
}


def missing_table(trial: Periods, names: list[str]) -> pd.DataFrame:
    """Percent missing for each subject, or only each arm's mean if the subjects are many."""
    series = [values for values in (trial.value, trial.auxiliary) if values is not None]
    columns = pd.MultiIndex.from_product([names, trial.periods])
    percent = pd.DataFrame(
        np.hstack([100 * np.isnan(values).mean(axis=2) for values in series]), trial.subjects, columns
    )
    blocks = {}
    for k, arm in enumerate(trial.arms):
        own = percent[trial.arm == k]
        blocks[arm] = pd.concat(
            [own[: len(own) * (len(percent) <= 30)], own.mean().to_frame(f"Mean of {len(own)}").T]
        )
    return pd.concat(blocks).rename_axis([None, "Subject"])


class PeriodsReport(PeriodsAnalysis):
    @property
    def scale(self) -> str:
        return (
            "Ratio of the arms' fold changes"
            if self.study.trial.log
            else "Difference between the arms' changes"
        )

    def by_method(self) -> pd.DataFrame:
        rows = self.estimates.assign(sound=self.estimates.index.get_level_values(0) == "adjusted_means")
        return (
            rows.rename(index=METHODS, level=0).swaplevel().loc[self.contrasts].rename_axis([None, "Method"])
        )

    def headline(self) -> str:
        trial = self.study.trial
        first, last = (visit_name(self.study.table, "period", label) for label in trial.periods)
        measure = f"the {'ratio of fold changes' if trial.log else 'difference in change'} in mean"
        measure += f" {self.study.table.label('outcome')} from {first} to {last}"
        changes = unlog(self.by_arm.loc["change"].estimate, trial.log)[:5]
        own = joined(f"{number(change)} in {arm}" for arm, change in changes.items())
        return (
            f"{comparisons(measure, self.effects, trial.log, self.confidence)} The"
            f" {'fold' if trial.log else 'mean'} change is {own}."
        )

    def arm_table(self) -> pd.DataFrame:
        trial, rows = self.study.trial, self.by_arm
        cells = np.reshape([effect(row, trial.log) for row in rows.itertuples()], (3, -1))
        names = [visit_name(self.study.table, "period", label) for label in trial.periods]
        return pd.DataFrame(cells.T, trial.arms, [*names, "Fold change" if trial.log else "Change"])

    def summary(self) -> str:
        trial = self.study.trial
        gaps, planned = np.isnan(trial.value), self.study.rows >= 0
        others = self.estimates.xs(self.contrasts[0], level=1).estimate.dropna()
        others = unlog(others, trial.log)
        how = "It imputes nothing."
        assumes = (
            "It assumes that a subject who lost a whole period would have changed like similar subjects."
        )
        if gaps[planned & ~gaps.all(axis=2, keepdims=True)].any():
            how = (
                "Each mean is adjusted for which times were seen, so that losing the highest or lowest times"
                " does not pass for an effect."
            )
            assumes = (
                "It assumes that a subject's unseen times follow the same course as others' in that arm, and"
                " that a subject who lost a whole period would have changed like similar subjects."
            )
        return (
            f"Of {planned.sum():,} planned values, {gaps[planned].sum():,} are missing, with"
            f" {count(gaps.all(axis=2).sum(), 'whole period')} lost. The estimate comes from a model of each"
            f" subject's two period means. {how} {assumes} For {self.contrasts[0]}, the {len(others)}"
            f" analyses below run from {number(others.min())} to {number(others.max())}."
        )

    def primary_warnings(self) -> list[str]:
        trial, found, warnings = self.study.trial, self.primary_fit, []
        if not (found.fit.converged and found.settled):
            warnings.append("The model did not converge. Do not rely on its estimate.")
        if found.shared_variance:
            warnings.append(
                f"The periods could not have a variance each, because {found.shared_variance}. They share"
                " one, which can mislead if whole periods are missing."
            )
        if found.scale.offset:
            warnings.append(
                f"A period mean is zero and has no log, so {number(found.scale.offset)}, half the smallest"
                " positive mean, is added to all of them. The ratio depends on that choice; compare it with"
                " -p transform=none."
            )
        for arm, period in np.argwhere((unseen := self.rhythms()[1] == 1).any(axis=2)):
            which = listing((f"{time:g}" for time in trial.times[unseen[arm, period]]), 8)
            warnings.append(
                f"Nobody in {trial.arms[arm]} has a value at time {which} of"
                f" {visit_name(self.study.table, 'period', trial.periods[period])}. The other subjects'"
                " course stands in there, so an effect on those times alone would be missed."
            )
        return warnings

    def spread(self) -> str:
        """The default's SDs and correlation, in a sentence."""
        trial, covariance = self.study.trial, self.primary_fit.covariance
        first, last = np.sqrt(covariance.diagonal())
        names = [visit_name(self.study.table, "period", label) for label in trial.periods]
        return (
            f"Within an arm, the {'log ' if trial.log else ''}means have an SD of {number(first)} in"
            f" {names[0]} and {number(last)} in {names[1]}. The correlation between a subject's two means is"
            f" {number(covariance[0, 1] / first / last, 2)}."
        )

    def warnings(self) -> list[str]:
        warnings = self.primary_warnings()
        if unfilled := np.isnan(self.analysis.deck.completed[0][self.study.rows >= 0]).sum():
            warnings.append(
                f"The hot deck has no donor for {count(unfilled, 'value')}, at times that nobody in the arm"
                " has. They stay missing."
            )
        if self.estimates.loc["complete_case"].se.isna().any():
            warnings.append("Too few subjects have both periods for a complete-case analysis.")
        return warnings

    def choices(self) -> list[str]:
        """What the hot deck did where its recipe is silent."""
        trial, deck, flagged = self.study.trial, self.analysis.deck, self.analysis.outliers
        recipients = deck.donors[0] >= 0
        outliers = "No outlier was looked for or deleted."
        if self.study.threshold:
            outliers = (
                f"Deleted {count(flagged.sum(), 'outlier')}, with studentised residuals beyond"
                f" {self.study.threshold:g}, before the hot decks. The adjusted and plain means keep them."
            )
        if not recipients.any():
            return [outliers, "No series needs a donor."]
        whole = (np.isnan(trial.value) | flagged).all(axis=2).sum()
        shared = sum(
            len(own) - len(set(own))
            for donors in deck.donors
            for own in (donors[recipients[:, p], p] for p in (0, 1))
        )
        repeats = sum(len(own) - len(set(own)) for own in deck.donors[:, recipients].T)
        source = (
            self.study.table.label("auxiliary")
            if trial.auxiliary is not None
            else "the outcome itself, as there is no auxiliary series"
        )
        notes = [
            outliers,
            (
                f"{recipients.sum():,} series needed a donor. Distance is the mean absolute difference, over"
                f" shared times, in {source}. With no shared time it uses both periods, and then the outcome."
                " Ties go to the first subject in label order."
            ),
            (
                f"The added noise has variance {number(deck.noise_variance)}, that of the middle 80% of the"
                " observed values."
            ),
            f"Whole periods to fill: {whole}. Each is shifted by the two subjects' means over both periods."
            * bool(whole),
            f"Donors ran short, so one served several recipients in a set {count(shared, 'time')}, and the"
            f" same recipient in several sets {count(repeats, 'time')}." * bool(shared + repeats),
            "An arm had under three complete series in a period, so incomplete ones donated; the next nearest"
            " filled what they lacked." * deck.partial,
            f"Set {count(deck.clipped, 'negative imputed value')} to zero, over the {len(deck.donors)} sets."
            * bool(deck.clipped),
        ]
        return list(filter(None, notes))

    def donor_table(self) -> pd.DataFrame:
        trial, deck = self.study.trial, self.analysis.deck
        rows = {}
        for period, who in np.argwhere(deck.donors[0].T >= 0)[:30]:
            row = {
                "Arm": trial.arms[trial.arm[who]],
                "Gaps": int((np.isnan(trial.value) | self.analysis.outliers)[who, period].sum()),
            }
            for m, (donor, distance) in enumerate(
                zip(deck.donors[:5, who, period], deck.distance[:5, who, period], strict=True)
            ):
                row[f"Set {m + 1}"] = f"{trial.subjects[donor]} ({number(distance)})"
            rows[trial.periods[period], trial.subjects[who]] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([None, "Recipient"])

    def missing_table(self) -> pd.DataFrame:
        table = self.study.table
        names = [table.label(role) for role in ("outcome", "auxiliary") if role in table.roles]
        return missing_table(self.study.recorded, names)

    def anova_table(self) -> pd.DataFrame:
        names = {"hot_deck_average": "Average of the hot deck's sets", "complete_case": "Complete cases"}
        blocks = {
            names[method]: pd.DataFrame(
                {
                    "df": table.df.astype(int),
                    "Mean square": table.ms,
                    "F": table.f.map(lambda f: number(f, 2)),
                    "p": table.p.map(p_value),
                }
            ).rename({"Group": "Group, against the residual (not valid)"})
            for method, table in self.split_plots().items()
        }
        return pd.concat(blocks) if blocks else pd.DataFrame()

    def information_table(self) -> pd.DataFrame:
        found = self.information()
        return pd.DataFrame(
            {"γ": found.share, "FMI": found.fmi, "Monte Carlo error / SE": found.monte_carlo_error / found.se}
        )
