"""A trial with dropout: the MMRM, and every analysis of its sensitivity."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.analysis import Analysis
from trialgaps.arrays import Floats, unlog
from trialgaps.bundle import AUTO
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.ancova import Deltas
from trialgaps.cirrhosis.model.mmrm import Mmrm, fit_mmrm
from trialgaps.cirrhosis.model.reference import ReferenceBased, reference_based, shifts
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.cirrhosis.model.selection_maxima import (
    LikelihoodFits,
    Maximum,
    fit_likelihoods,
    profile_by_arm,
)
from trialgaps.cirrhosis.model.selection_posterior import Posterior, fit_posteriors
from trialgaps.cirrhosis.model.sequential import conditional_mean
from trialgaps.cirrhosis.model.trends import four_ways
from trialgaps.cirrhosis.read.study import CirrhosisStudy
from trialgaps.cirrhosis.settings import code_for
from trialgaps.export import long_layout
from trialgaps.stats.pool import contrast_names, t_inference

ROUTES = ("conditional_mean", "mi")  # the two ways of imputing, as their methods' names start
AVERAGE = ""  # in place of a visit, which always has a label


class CirrhosisAnalysis(Analysis[CirrhosisStudy]):
    @cached_property
    def trial(self) -> Visits:
        """The study's trial, at the visits that likelihood fits can use."""
        return self.study.trial.at(self.study.trial.supported)

    @property
    def log(self) -> bool:
        return self.trial.log

    @cached_property
    def mmrm(self) -> Mmrm:
        order = dict.fromkeys(code_for(name) for name in self.settings["covariance"] if name != AUTO)
        inference = code_for(self.settings["inference"]).removeprefix(AUTO)
        return fit_mmrm(self.trial, covariance=list(order), inference=inference)

    @property
    def anyone_left(self) -> bool:
        """If not, there is no dropout to model."""
        return bool(self.trial.dropped.any())

    @property
    def anyone_lost(self) -> bool:
        """Whether a value at the primary visit rests on an assumption about dropout or an event."""
        return bool(self.trial.lost[:, self.trial.focus].any())

    def lost_from(self, arm: int) -> bool:
        """Whether an arm has values for a tipping point to shift."""
        return bool(self.trial.lost[self.trial.arm == arm, self.trial.focus].any())

    @property
    def last_visit(self) -> str:
        """The primary visit's name in a sentence."""
        return self.study.table.in_words("visit", self.trial.visits[self.trial.focus])

    @cached_property
    def likelihood(self) -> LikelihoodFits:
        return fit_likelihoods(self.trial, self.settings["dropout_intercepts"])

    @cached_property
    def posteriors(self) -> dict[float, Posterior]:
        """By the prior SD of the dropout slopes. The main fit is for 1."""
        if not self.anyone_left:
            return {}
        form, draws = self.settings["dropout_intercepts"], self.settings["draws"]
        return fit_posteriors(self.study.trial, form, draws, self.confidence, self.seed)

    @cached_property
    def reference(self) -> ReferenceBased:
        return reference_based(
            self.trial, self.mmrm, self.study.strategy, self.imputations, self.confidence, self.seed
        )

    @cached_property
    def _four_ways(self) -> tuple[dict[str, pd.DataFrame], dict[str, Floats]]:
        under_mar = self.reference.multiple.completed["mar"]
        return four_ways(self.study.trial, self.trial, under_mar, self.confidence, self.seed)

    @cached_property
    def trends(self) -> dict[str, pd.DataFrame]:
        """The straight-line model's terms, for each version of the data that can support it."""
        return self._four_ways[0]

    @property
    def versions(self) -> dict[str, Floats]:
        """One set of changes for each version of the data."""
        return self._four_ways[1]

    @property
    def contrasts(self) -> list[str]:
        return contrast_names(self.trial.arms)

    @property
    def terms(self) -> list[str]:
        return [f"{contrast} at {visit}" for visit in self.trial.visits for contrast in self.contrasts]

    @property
    def final(self) -> list[str]:
        """The terms at the primary visit."""
        return [f"{contrast} at {self.trial.visits[self.trial.focus]}" for contrast in self.contrasts]

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The MMRM's effects, by term."""
        return t_inference(*self.mmrm.estimates(contrasts=True), self.confidence).frame(self.terms)

    def main(self, arm: int) -> Any:
        """The MMRM's effect of one arm at the primary visit."""
        return self.effects.loc[self.final[arm - 1]]

    @cached_property
    def more_effects(self) -> pd.DataFrame:
        """The MMRM's other contrasts, by contrast and visit: those averaged over the visits, whose visit is
        AVERAGE, and those between two active arms.
        """
        names, visits = self.trial.arms, self.trial.visits
        first, second = np.triu_indices(len(names), 1)
        over = np.vstack([np.eye(len(visits)), np.full(len(visits), 1 / len(visits))])
        found = self.mmrm.combined(over, np.eye(len(names))[second] - np.eye(len(names))[first])
        pairs = [f"{names[b]} vs {names[a]}" for a, b in zip(first, second, strict=True)]
        index = pd.MultiIndex.from_product([[*visits, AVERAGE], pairs]).swaplevel()
        wanted = (first > 0) | (np.arange(len(over)) == len(visits))[:, None]
        wanted[-1] &= len(visits) > 1
        return t_inference(*found, self.confidence).frame(index)[wanted.ravel()]

    def standard_errors(self, inference: str) -> pd.Series:
        """Each effect's SE by another kind of inference, against which to check the one reported."""
        return pd.Series(self.mmrm.estimates(True, inference)[1].ravel(), self.terms)

    def effects_at(self, top: Maximum, model: Selection | None = None) -> pd.DataFrame:
        """Empty if the fit did not converge, as where it stopped is arbitrary."""
        effects = t_inference(*top.effects(model or self.likelihood.model), np.inf, self.confidence)
        return effects.frame(self.terms) * (1 if top.converged else np.nan)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every method's effects, by method and term."""
        tables = {"mmrm": self.effects}
        tables |= {f"selection_{name}": self.effects_at(top) for name, top in self.likelihood.fits.items()}
        tables["selection_bayes"] = (
            self.posteriors[1].summary.loc["Treatment effect"] if self.posteriors else self.effects * np.nan
        )
        for route, plans in zip(
            ROUTES, (self.reference.conditional, self.reference.multiple.pooled), strict=True
        ):
            tables |= {f"{route}_{plan}": found.frame(self.terms) for plan, found in plans.items()}
        return pd.concat(tables).replace({"df": {np.inf: np.nan}})

    def both_routes(self, plan: str, arm: int) -> list[Any]:
        """One arm's effect at the primary visit under a plan, by each of ROUTES."""
        return [self.estimates.loc[f"{route}_{plan}", self.final[arm - 1]] for route in ROUTES]

    @cached_property
    def profile(self) -> pd.DataFrame:
        """The primary visit's effects, by odds ratio and term, with the log-likelihood."""
        tops = self.likelihood.profile
        return pd.concat(
            {
                odds: self.effects_at(top).loc[self.final].assign(loglik=top.loglik)
                for odds, top in tops.items()
                if top.converged
            }
            or {1.0: self.effects_at(tops[1]).assign(loglik=np.nan)}
        )

    @cached_property
    def profile_by_arm(self) -> pd.DataFrame:
        """The primary visit's effects, by the active arms' odds ratio, the reference's and the term.

        A row is empty if its fit did not converge.
        """
        model, tops = profile_by_arm(self.trial)
        return pd.concat({pair: self.effects_at(top, model).loc[self.final] for pair, top in tops.items()})

    def scenarios(self, arm: int) -> pd.DataFrame:
        """One arm's rows of `profile_by_arm`."""
        return self.profile_by_arm.xs(self.final[arm - 1], level=2)

    def means(self) -> pd.DataFrame:
        """Least-squares means of the change, by visit and arm."""
        index = pd.MultiIndex.from_product([self.trial.visits, self.trial.arms])
        return t_inference(*self.mmrm.estimates(contrasts=False), self.confidence).frame(index)

    def tipping_grid(self, arm: int) -> tuple[Floats, Floats, Floats]:
        """Shifts of the dropouts, and the interval's ends for each pair: the reference's by row, the arm's by
        column.
        """
        trial, completed = self.trial, self.reference.multiple.completed["mar"]
        reach = max(
            np.nanstd(trial.change[:, trial.focus]), 1.4 * abs(np.nan_to_num(self.reference.tipping[arm]))
        )
        deltas = np.linspace(-1, 1, 21) * reach
        grid = Deltas(trial, completed, arm, self.confidence).at(deltas, deltas[:, None])
        return deltas, grid.lower, grid.upper

    def primary(self) -> pd.DataFrame:
        rows = self.effects.loc[self.final].replace({"df": {np.inf: np.nan}})
        return self.as_results({"primary": rows.set_axis(self.contrasts)})

    def source_of_primary(self) -> dict[str, str | None]:
        return {
            "method": "mmrm",
            "model": f"MMRM with {self.mmrm.structure} covariance",
            "visit": self.trial.visits[self.trial.focus],
            "covariance": self.mmrm.code,
            "inference": self.mmrm.inference,
        }

    def mmrm_rows(self) -> pd.DataFrame:
        """All that results.csv has of the MMRM, by term."""
        means = self.means()
        means = means.set_axis([f"mean {arm} at {visit}" for visit, arm in means.index])
        more = self.more_effects.set_axis(
            [
                f"{pair} averaged over visits" if visit == AVERAGE else f"{pair} at {visit}"
                for pair, visit in self.more_effects.index
            ]
        )
        deviance = pd.DataFrame({"estimate": self.mmrm.deviance}, ["deviance"])
        return pd.concat([self.effects, means, more, deviance])

    def method_rows(self) -> pd.DataFrame:
        logliks = {
            f"selection_{name}": pd.DataFrame(
                {"estimate": top.loglik if top.converged else np.nan}, ["loglik"]
            )
            for name, top in self.likelihood.fits.items()
        }
        tipping = {
            f"mi_{plan}": pd.DataFrame(
                {"estimate": own.values()}, [f"tipping delta {term}" for term in self.final]
            )
            for plan, own in self.reference.tipping_points.items()
        }
        parts = [
            self.estimates,
            {"mmrm": self.mmrm_rows().drop(self.terms), **logliks, **tipping},
            self.profile.rename(index=lambda odds: f"selection_profile_{odds:g}", level=0),
            {f"trend_{name}": table for name, table in self.trends.items()},
        ]
        if self.anyone_left:
            by_arm = self.profile_by_arm
            labels = [(f"selection_by_arm_{own:.3g}_{other:.3g}", term) for own, other, term in by_arm.index]
            parts.append(by_arm.set_axis(pd.MultiIndex.from_tuples(labels)))
        return self.as_results(*parts).replace({"df": {np.inf: np.nan}})

    def imputed(self) -> pd.DataFrame:
        study, trial = self.study, self.trial
        drawn = self.reference.multiple.completed[self.reference.exported]
        if not study.is_change:
            drawn = drawn + trial.baseline[:, None]
        rows = study.rows[:, np.isin(study.trial.visits, trial.visits)]
        values = np.tile(study.values, (1 + len(drawn), 1))
        values[1:, rows[~trial.seen]] = unlog(drawn, trial.log)[:, ~trial.seen]
        return long_layout(study.table, {study.table.roles["outcome"]: values}, baseline=study.baseline)


def expected_paths(trial: Visits, mmrm: Mmrm, who: int) -> tuple[Floats, Floats]:
    """One subject's expected changes: on each arm as (arms, visits), and after dropout as (strategies,
    visits).
    """
    coefficients, covariance = mmrm.parts()
    means = trial.x @ coefficients.T
    on_arms = means[who] + (coefficients[:, : len(trial.arms)] - coefficients[:, [trial.arm[who]]]).T
    under_mar = conditional_mean(trial.change, means, covariance, trial.seen)[who]
    return on_arms, under_mar + shifts(trial, coefficients, covariance)[:, who]
