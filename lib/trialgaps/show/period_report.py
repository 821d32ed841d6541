"""The tables, sentences and output files of an analysis of a two-period trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.designs import Periods
from trialgaps.errors import count
from trialgaps.export import long_layout, result_rows
from trialgaps.impute.periods import PeriodAnalysis
from trialgaps.impute.pool import pool
from trialgaps.models.splitplot import change_scores, split_plot
from trialgaps.read.cells import is_number
from trialgaps.read.series import PeriodStudy
from trialgaps.show.text import comparisons, number, p_value, unlog

METHODS = {
    "mixed": "Mixed model",
    "mixed_without_outliers": "Mixed model, outliers deleted",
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


@dataclass(frozen=True)
class PeriodReport:
    study: PeriodStudy
    analysis: PeriodAnalysis
    confidence: float

    @property
    def contrasts(self) -> list[str]:
        arms = self.study.trial.arms
        return [f"{arm} vs {arms[0]}" for arm in arms[1:]]

    @property
    def scale(self) -> str:
        return (
            "Ratio of the arms' fold changes"
            if self.study.trial.log
            else "Difference between the arms' changes"
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        found = self.analysis.estimates
        return pd.concat(
            {method: found[method].frame(self.contrasts) for method in METHODS if method in found}
        )

    def by_method(self) -> pd.DataFrame:
        rows = self.estimates.assign(sound=self.estimates.index.get_level_values(0) == "mixed")
        return (
            rows.rename(index=METHODS, level=0).swaplevel().loc[self.contrasts].rename_axis([None, "Method"])
        )

    def headline(self) -> str:
        trial = self.study.trial
        first, last = (f"period {label}" if is_number(label) else label for label in trial.periods)
        measure = f"the {'ratio of fold changes' if trial.log else 'difference in change'} in mean"
        measure += f" {self.study.table.label('outcome')} from {first} to {last}"
        return comparisons(measure, self.estimates.loc["mixed"], trial.log, self.confidence)

    def summary(self) -> str:
        trial = self.study.trial
        gaps = np.isnan(trial.value)
        others = self.estimates.xs(self.contrasts[0], level=1).estimate.dropna()
        others = unlog(others, trial.log)
        return (
            f"Of {gaps.size:,} planned values, {gaps.sum():,} are missing, with"
            f" {count(gaps.all(axis=2).sum(), 'whole period')} lost. The estimate comes from a mixed model on"
            " the observed period means, which imputes nothing. It assumes that the times seen are typical"
            f" of their period, and that whole periods are missing at random. For {self.contrasts[0]}, the"
            f" {len(others)} analyses below run from {number(others.min())} to {number(others.max())}."
        )

    def warnings(self) -> list[str]:
        analysis, warnings = self.analysis, []
        if not analysis.mixed.converged:
            warnings.append("The mixed model did not converge. Do not rely on its estimate.")
        if analysis.scale.offset:
            warnings.append(
                f"A period mean is zero and has no log, so {number(analysis.scale.offset)}, half the smallest"
                " positive mean, is added to all of them. The ratio depends on that choice; compare it with"
                " -p transform=none."
            )
        if unfilled := np.isnan(analysis.deck.completed[0]).sum():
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
                f" {self.study.threshold:g}, before the hot decks. The mixed model keeps them."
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

    def anova_table(self) -> pd.DataFrame:
        trial, analysis, blocks = self.study.trial, self.analysis, {}
        for name, y in (
            ("Average of the hot deck's sets", analysis.averaged),
            ("Complete cases", analysis.scale(trial.value)),
        ):
            if (change_scores(trial.arm, y)[1] > 0).all():
                table = split_plot(trial.arm, y)
                table.loc["Group, against subjects"] = table.loc["Group"].copy()
                table.loc["Group, against subjects", ["f", "p"]] = table.loc[
                    "Group", ["f_subject", "p_subject"]
                ].to_numpy()
                blocks[name] = pd.DataFrame(
                    {
                        "df": table.df.astype(int),
                        "Mean square": table.ms,
                        "F": table.f.map(lambda f: number(f, 2)),
                        "p": table.p.map(p_value),
                    }
                )
        return pd.concat(blocks) if blocks else pd.DataFrame()

    def information_table(self) -> pd.DataFrame:
        """The share of each term's variance that the hot deck's sets attribute to the gaps."""
        arm, sets = self.study.trial.arm, self.analysis.sets
        change = sets[..., 1] - sets[..., 0]

        def period() -> tuple[Floats, Floats, Floats]:
            n = (~np.isnan(change)).sum(axis=1, keepdims=True)
            return (
                np.nanmean(change, axis=1, keepdims=True),
                np.nanvar(change, axis=1, ddof=1, keepdims=True) / n,
                n - 1.0,
            )

        levels = np.stack([0 * change, sets.mean(axis=2)], axis=2)
        terms = {
            "Group": change_scores(arm, levels),
            "Period": period(),
            "Group × Period": change_scores(arm, sets),
        }
        rows = {}
        for name, (estimate, variance, df) in terms.items():
            found = pool(estimate, variance, df[0]).frame(
                ["All arms"] if name == "Period" else self.contrasts
            )
            rows[name] = pd.DataFrame(
                {
                    "γ": found.share,
                    "FMI": found.fmi,
                    "Monte Carlo error / SE": found.monte_carlo_error / found.se,
                }
            )
        return pd.concat(rows)

    def results(self) -> pd.DataFrame:
        """results.csv."""
        variances = pd.DataFrame(
            {"estimate": self.analysis.mixed.theta}, ["subject variance", "residual variance"]
        )
        shares = (
            self.estimates.dropna(subset="fmi")[["fmi"]]
            .set_axis(["estimate"], axis=1)
            .rename(index="fmi {}".format, level=1)
        )
        rows = pd.concat([self.estimates, pd.concat({"mixed": variances}), shares])
        return result_rows(
            rows, self.study.table.roles["outcome"], *(rows.index.get_level_values(level) for level in (0, 1))
        )

    def imputed(self) -> pd.DataFrame:
        """imputed.csv: the nearest-neighbour sets. A deleted outlier is empty in the input's copy."""
        study, outlier = self.study, np.zeros(len(self.study.values), dtype=bool)
        outlier[study.rows] = self.analysis.outliers
        values = np.tile(np.where(outlier, np.nan, study.values), (1 + len(self.analysis.sets), 1))
        values[1:, study.rows] = self.analysis.deck.completed
        extra = {"deleted_outlier": np.where(outlier, study.values, np.nan)} if outlier.any() else None
        return long_layout(study.table, {study.table.roles["outcome"]: values}, extra)
