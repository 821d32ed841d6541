"""A trial with two periods: the model of adjusted means, and the other analyses beside it."""

from functools import cached_property

import numpy as np
import pandas as pd

from trialgaps.analysis import Analysis
from trialgaps.arrays import Flags, Floats
from trialgaps.export import long_layout
from trialgaps.gabapentin.design import Periods
from trialgaps.gabapentin.model.methods import PeriodAnalysis, analyse_periods, fit_adjusted_means
from trialgaps.gabapentin.model.rhythm import RhythmFit
from trialgaps.gabapentin.model.splitplot import change_scores, period_terms, split_plot
from trialgaps.gabapentin.read.study import GabapentinStudy
from trialgaps.stats.pool import contrast_names, pool, t_inference

METHODS = {
    "adjusted_means": "Adjusted means",
    "mixed": "Plain means",
    "mixed_without_outliers": "Plain means, outliers deleted",
    "complete_case": "Complete cases",
    "hot_deck_average": "Paper's hot deck, averaged",
    "hot_deck_pooled": "Paper's hot deck, Rubin's rules",
    "bootstrap_hot_deck": "Bootstrap hot deck",
}


class GabapentinAnalysis(Analysis[GabapentinStudy]):
    @property
    def trial(self) -> Periods:
        return self.study.trial

    @property
    def planned(self) -> Flags:
        """The values that were due. One period may be shorter than the other."""
        return self.study.rows >= 0

    @property
    def lost(self) -> Flags:
        """The planned values that are missing."""
        return self.trial.gaps & self.planned

    @property
    def to_fill(self) -> Flags:
        """The gaps and the outliers, which the hot decks delete."""
        return self.trial.gaps | self.analysis.outliers

    @property
    def has_gaps(self) -> bool:
        """Whether any value is missing, or is an outlier that some methods delete."""
        return bool(self.lost.any() or self.analysis.outliers.any())

    @property
    def partly_seen(self) -> bool:
        """Whether some series has values and gaps too, so that its mean is corrected."""
        return bool(self.lost[~self.trial.absent].any())

    @property
    def recipients(self) -> int:
        """How many series the hot deck gave a donor."""
        return int((self.analysis.deck.donors[0] >= 0).sum())

    @property
    def period_names(self) -> list[str]:
        return [self.study.table.in_words("period", label) for label in self.trial.periods]

    @property
    def outcome(self) -> str:
        return self.study.table.label("outcome")

    @cached_property
    def primary_fit(self) -> RhythmFit:
        return fit_adjusted_means(self.trial)

    @cached_property
    def analysis(self) -> PeriodAnalysis:
        rng = np.random.default_rng(self.seed)
        return analyse_periods(self.trial, self.imputations, self.study.threshold, self.confidence, rng)

    @property
    def contrasts(self) -> list[str]:
        return contrast_names(self.trial.arms)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The default's, by contrast."""
        return t_inference(*self.primary_fit.effects, self.confidence).frame(self.contrasts)

    @cached_property
    def by_arm(self) -> pd.DataFrame:
        """The default's mean for each arm in each period, and its change, by what it is and the arm."""
        arms, fit = np.arange(len(self.trial.arms)), self.primary_fit.fit
        first, last = (period_terms(arms, np.full(len(arms), period)) for period in (0, 1))
        names = [*(f"mean in {period}" for period in self.trial.periods), "change"]
        found = t_inference(*fit.contrasts(np.vstack([first, last, last - first]), True), self.confidence)
        rows = found.frame(pd.MultiIndex.from_product([names, self.trial.arms]))
        return rows.assign(p_value=rows.p_value.where(rows.index.get_level_values(0) == "change"))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        found = self.analysis.estimates
        return pd.concat(
            {method: found[method].frame(self.contrasts) for method in METHODS if method in found}
        )

    def split_plots(self) -> dict[str, pd.DataFrame]:
        """The analysis of variance of each single data set that can have one."""
        trial, analysis, tables = self.trial, self.analysis, {}
        for method, y in (
            ("hot_deck_average", analysis.averaged),
            ("complete_case", analysis.scale(trial.value)),
        ):
            if (change_scores(trial.arm, y)[1] > 0).all():
                tables[method] = table = split_plot(trial.arm, y)
                table.loc["Group, against subjects"] = table.assign(f=table.f_subject, p=table.p_subject).loc[
                    "Group"
                ]
        return tables

    def rhythms(self) -> tuple[Floats, Floats]:
        """Each arm's mean course through each period, and the share of its series with a gap at each time.

        Both are (arms, 2, times). A series with nothing seen is no part of either.
        """
        trial, fit = self.trial, self.primary_fit
        seen = np.where(trial.absent[..., None], np.nan, trial.gaps)
        own = [trial.arm == k for k in range(len(trial.arms))]
        gaps = np.array([np.nanmean(seen[arm], axis=0) for arm in own])
        level = np.array([np.nanmean(fit.means[arm], axis=0) for arm in own])[..., None]
        course = (np.exp(level) - fit.scale.offset) * fit.rhythm if trial.log else level + fit.rhythm
        unseen = np.array([trial.gaps[arm].all(axis=0) for arm in own])
        return np.where(unseen, np.nan, course), np.where(np.isnan(fit.rhythm), np.nan, gaps)

    def information(self) -> pd.DataFrame:
        """The share of each term's variance that the hot deck's sets attribute to the gaps."""
        arm, sets = self.trial.arm, self.analysis.sets
        change = sets[..., 1] - sets[..., 0]

        n = (~np.isnan(change)).sum(axis=1, keepdims=True)
        period = (
            np.nanmean(change, axis=1, keepdims=True),
            np.nanvar(change, axis=1, ddof=1, keepdims=True) / n,
            n - 1.0,
        )
        levels = np.stack([0 * change, sets.mean(axis=2)], axis=2)
        terms = {
            "Group": change_scores(arm, levels),
            "Period": period,
            "Group × Period": change_scores(arm, sets),
        }
        return pd.concat(
            {
                name: pool(estimate, variance, df[0]).frame(
                    ["All arms"] if name == "Period" else self.contrasts
                )
                for name, (estimate, variance, df) in terms.items()
            }
        )

    def primary(self) -> pd.DataFrame:
        return self.as_results({"primary": self.effects})

    def source_of_primary(self) -> dict[str, str | None]:
        model = "Period means adjusted for the times seen, with a variance for each period"
        return {"method": "adjusted_means", "model": model, "visit": self.trial.periods[1]}

    def method_rows(self) -> pd.DataFrame:
        variances = pd.DataFrame(
            {"estimate": self.analysis.mixed.theta}, ["subject variance", "residual variance"]
        )
        shares = self.estimates.fmi.dropna().to_frame("estimate").rename(index="fmi {}".format, level=1)
        covariance = self.primary_fit.covariance
        names = [*(f"variance in {period}" for period in self.trial.periods), "covariance"]
        own = pd.DataFrame({"estimate": [*covariance.diagonal(), covariance[0, 1]]}, names)
        own = pd.concat([own, self.by_arm.set_axis([f"{what}, {arm}" for what, arm in self.by_arm.index])])
        return self.as_results(self.estimates, {"mixed": variances, "adjusted_means": own}, shares)

    def imputed(self) -> pd.DataFrame:
        """The nearest-neighbour sets. A deleted outlier is empty in the input's copy."""
        study, outlier = self.study, np.zeros(len(self.study.values), dtype=bool)
        outlier[study.rows[self.planned]] = self.analysis.outliers[self.planned]
        values = np.tile(np.where(outlier, np.nan, study.values), (1 + len(self.analysis.sets), 1))
        gaps = self.planned & self.to_fill
        values[1:, study.rows[gaps]] = self.analysis.deck.completed[:, gaps]
        extra = {"deleted_outlier": np.where(outlier, study.values, np.nan)} if outlier.any() else None
        return long_layout(study.table, {study.table.roles["outcome"]: values}, extra)
