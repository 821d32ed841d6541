"""The report on a two-period trial: its answer, its tables, and the caption of each table and figure."""

import numpy as np
import pandas as pd

from trialgaps.errors import count
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.report.answer import METHODS, PeriodsAnswer
from trialgaps.page.text import effect, effect_table, number, p_value, percent

MOST_ROWS, MOST_SETS, MOST_LINES = 30, 5, 300


def missing_table(trial: Periods, names: list[str]) -> pd.DataFrame:
    """Percent missing for each subject, or only each arm's mean if the subjects are many."""
    series = [values for values in (trial.value, trial.auxiliary) if values is not None]
    columns = pd.MultiIndex.from_product([names, trial.periods])
    shares = pd.DataFrame(
        np.hstack([100 * np.isnan(values).mean(axis=2) for values in series]), trial.subjects, columns
    )
    blocks = {}
    for k, arm in enumerate(trial.arms):
        own = shares[trial.arm == k]
        mean = own.mean().to_frame(f"Whole arm ({count(len(own), 'subject')})").T
        blocks[arm] = pd.concat([own, mean]) if len(shares) <= MOST_ROWS else mean
    return pd.concat(blocks).rename_axis([None, "Subject"])


class PeriodsReport(PeriodsAnswer):
    @property
    def scale(self) -> str:
        if self.study.trial.log:
            return f"Fold change, as a multiple of that in {self._arm(0)}"
        return f"Change, minus that in {self._arm(0)}"

    def by_method(self) -> pd.DataFrame:
        rows = self.estimates.assign(sound=self.estimates.index.get_level_values(0) == "adjusted_means")
        return (
            rows.rename(index=METHODS, level=0).swaplevel().loc[self.contrasts].rename_axis([None, "Method"])
        )

    def arm_table(self) -> pd.DataFrame:
        trial, rows = self.study.trial, self.by_arm
        cells = np.reshape([effect(row, trial.log) for row in rows.itertuples()], (3, -1))
        columns = [*self.period_names, "Fold change" if trial.log else "Change"]
        return pd.DataFrame(cells.T, pd.Index(trial.arms, name="Arm"), columns)

    def main_table(self) -> pd.DataFrame:
        return effect_table(self.effects, self.study.trial.log, self.confidence).iloc[:, [0, 3]]

    def spread(self) -> str:
        """The default's SDs and correlation, in words."""
        covariance, (before, after) = self.primary_fit.covariance, self.period_names
        first, last = np.sqrt(covariance.diagonal())
        means = "the logs of the subjects' means" if self.study.trial.log else "the subjects' means"
        return (
            f"Within an arm, {means} have a standard deviation of {number(first)} in {before} and"
            f" {number(last)} in {after}. The correlation between a subject's two means is"
            f" {number(covariance[0, 1] / first / last, 2)}."
        )

    def first_step(self) -> str:
        """How each subject's mean in a period was found."""
        if len(self.study.trial.times) == 1:
            return "Here a subject has at most one value in each period, so that value stands for the mean."
        if not self.partly_seen:
            return "Here no series is partly missing, so each keeps its plain mean and none is corrected."
        return (
            "The plain mean of a series with gaps can mislead: it is too low if the gaps fell at times when"
            " values run high. So the analysis estimates how values rise and fall through each period in each"
            " arm. It does so by comparing different times within the same subjects. Each subject's mean is"
            " then corrected for the times that are missing. A series with no gaps keeps its plain mean."
        )

    def second_step(self) -> str:
        """What the model of those means does about the gaps that these data have."""
        sentences = ["The interval allows for a small sample, by Kenward and Roger's degrees of freedom."]
        if self.partly_seen:
            sentences.append(
                "It also allows for error in the corrections of the first step. Every mean has the same"
                " weight, however many values it rests on."
            )
        if np.isnan(self.primary_fit.means).any():
            sentences.append("Through the correlation, a subject with only one period still contributes.")
        return " ".join(sentences)

    @property
    def recipients(self) -> int:
        """How many series the hot deck gave a donor."""
        return int((self.analysis.deck.donors[0] >= 0).sum())

    def choices(self) -> list[str]:
        """What the hot deck did where its recipe is silent."""
        trial, deck, flagged = self.study.trial, self.analysis.deck, self.analysis.outliers
        notes = ["No outlier was looked for or deleted."]
        if self.study.threshold:
            found = "None was found."
            if flagged.any():
                found = f"The hot decks were run without {count(flagged.sum(), 'such value')}."
            notes = [
                f"An outlier is a value more than {self.study.threshold:g} standard deviations from a model's"
                f" prediction, as judged by its studentised residual. {found} The main analysis keeps every"
                " value."
            ]
        if not self.recipients:
            return [*notes, "No series had a gap that a donor could fill."]
        source = "the outcome itself, as there is no auxiliary series (a second measurement to match on)"
        if trial.auxiliary is not None:
            source = self.study.table.label("auxiliary")
        notes += [
            f"A donor was found for {self.recipients:,} series with gaps. Donors were matched on {source}.",
            "The distance between two subjects is their mean absolute difference at the times that both have."
            " If a recipient shares no time with any donor in that period, both periods are used, and failing"
            " that the outcome. Of two donors equally near, the one whose label sorts first is taken.",
            f"The random noise that was added has a variance of {number(deck.noise_variance)}. That is the"
            " variance of the observed values, leaving out the highest and lowest 10%.",
        ]
        if whole := (np.isnan(trial.value) | flagged).all(axis=2).sum():
            notes.append(
                f"In {count(whole, 'case')} a subject had no value in a whole period, and so no mean there."
                " The donor's values were then shifted by the difference between the two subjects' means"
                " over both periods."
            )
        if reuse := self._reuse():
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

    def _reuse(self) -> str:
        donors = self.analysis.deck.donors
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

    def donor_table(self) -> pd.DataFrame:
        trial, deck = self.study.trial, self.analysis.deck
        rows = {}
        for period, who in np.argwhere(deck.donors[0].T >= 0)[:MOST_ROWS]:
            row = {
                "Arm": trial.arms[trial.arm[who]],
                "Gaps": int((np.isnan(trial.value) | self.analysis.outliers)[who, period].sum()),
            }
            for m, (donor, distance) in enumerate(
                zip(deck.donors[:MOST_SETS, who, period], deck.distance[:MOST_SETS, who, period], strict=True)
            ):
                row[f"Set {m + 1}"] = f"{trial.subjects[donor]} ({number(distance)})"
            rows[self.period_names[period], trial.subjects[who]] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([None, "Recipient"])

    def missing_table(self) -> pd.DataFrame:
        table = self.study.table
        names = [table.label(role) for role in ("outcome", "auxiliary") if role in table.roles]
        return missing_table(self.study.recorded, names)

    def anova_table(self) -> pd.DataFrame:
        blocks = {
            METHODS[method]: pd.DataFrame(
                {
                    "df": table.df.astype(int),
                    "Mean square": table.ms,
                    "F": table.f.map(lambda f: number(f, 2)),
                    "p": table.p.map(p_value),
                }
            ).rename({"Group": "Group, against the residual"})
            for method, table in self.split_plots().items()
        }
        return pd.concat(blocks) if blocks else pd.DataFrame()

    def information_table(self) -> pd.DataFrame:
        found = self.information()
        return pd.DataFrame(
            {
                "Share of variance due to gaps (γ)": found.share,
                "Fraction of missing information (FMI)": found.fmi,
                "Monte Carlo error, in standard errors": found.monte_carlo_error / found.se,
            }
        )

    def caption(self, name: str) -> str:
        """Of the table or figure of this name."""
        groups = (self._of_results, self._of_data, self._of_appendix)
        return next(captions[name] for group in groups if name in (captions := group()))

    def _of_results(self) -> dict[str, str]:
        trial, (first, last) = self.study.trial, self.period_names
        arms = (
            f"Each arm's average {self.outcome} in the two periods, and its change, with"
            f" {percent(self.confidence)} intervals in brackets."
        )
        effects = f"How the changes compare. The difference is one arm's change minus that in {self._arm(0)}."
        if trial.log:
            arms += (
                " The averages are geometric means of the subjects' own means, which is to say that they are"
                " taken on the log scale. A fold change of 2 is a doubling, and 0.5 is a halving."
            )
            effects = (
                f"How the changes compare. The ratio is one arm's fold change divided by that in"
                f" {self._arm(0)}, so 1 means that the two changed alike."
            )
        changes = f"Each line is one subject's mean, from {first} on the left to {last} on the right."
        if np.isnan(self.primary_fit.means).any():
            changes += " A lone point is a subject with values in only one period."
        if self.partly_seen:
            changes += " The means are corrected for the times that are missing."
        if self.primary_fit.scale.offset:
            added = f" Every mean has had {number(self.primary_fit.scale.offset)} added, as one was zero."
            arms, changes = arms + added, changes + added
        if np.bincount(trial.arm).max() > MOST_LINES:
            changes += f" At most {MOST_LINES} subjects are drawn for each arm."
        return {"arms": arms, "effects": effects, "changes": changes}

    def _of_data(self) -> dict[str, str]:
        recorded, times = self.study.recorded, len(self.study.trial.times)
        strips = "The values as they were recorded. Each point is one subject."
        if len(recorded.times) > 7:
            strips += " Only some of the times are shown."
        gaps = "Which values are missing. Each row is a subject, and a horizontal line divides the arms."
        missing = "The percentage of values that are missing from the file."
        if len(recorded.times) > times:
            gaps += " Times to the right of the dashed line are left out of every analysis."
            strips += " They include later times, which the analyses leave out."
            missing += " This counts the later times too, which the analyses leave out."
        if self.analysis.outliers.any():
            gaps += (
                f" An outlier lies over {self.study.threshold:g} standard deviations from a model's"
                " prediction. The main analysis keeps the outliers. Some methods in the appendix delete them."
            )
        mean = "geometric mean" if recorded.log else "mean"
        course = f"Above: how each arm's values rise and fall through each period, around its {mean}."
        if np.isnan(self.primary_fit.means).any():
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

    def _of_appendix(self) -> dict[str, str]:
        methods = (
            f"How the arms' changes compare under each method, with {percent(self.confidence)} intervals. The"
            " square is the main analysis."
        )
        if self.recipients:
            methods += (
                " Averaging the hot deck's sets leaves out the variance between them, so that interval can"
                " be too short. It matters little when that variance is small."
            )
            if np.isfinite(share := self.estimates.loc["hot_deck_pooled"].share.max()):
                methods += (
                    f" Here it is {'up to ' if len(self.contrasts) > 1 else ''}{share:.0%} of the total."
                )
        if len(self.estimates) > MOST_ROWS:
            methods += f" Only the first {MOST_ROWS} estimates are drawn."
        donors = (
            "Each recipient's donor in each set. The distance between the two is in brackets, and is ∞ if"
            " they have no time in common."
        )
        if len(self.analysis.deck.donors) > MOST_SETS:
            donors += f" Only the first {MOST_SETS} sets are shown."
        if self.recipients > MOST_ROWS:
            donors += f" Only the first {MOST_ROWS} of {self.recipients:,} recipients are shown."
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
