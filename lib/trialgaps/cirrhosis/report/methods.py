"""The models of a trial with dropout in words, and the captions that depend on the data."""

import numpy as np
import pandas as pd

from trialgaps.cirrhosis.report.answer import INFERENCES, PLANS, SCENARIOS
from trialgaps.cirrhosis.report.warnings import DropoutWarnings, failed_checks
from trialgaps.errors import agree, count, joined, listing
from trialgaps.page.text import number, percent, upper_first

_INTERCEPTS = {
    "visit": "Each visit has its own underlying rate of leaving",
    "common": "One underlying rate of leaving serves all visits",
    "arm": "Each arm has its own underlying rate of leaving, and its own odds ratios, listed in turn",
    "arm_visit": "Each arm has its own underlying rate of leaving at each visit",
}
_INFERENCE_DOES = {
    "satterthwaite": "Satterthwaite's method widens the intervals to allow for estimating the variances.",
    "kenward_roger": "The Kenward-Roger method widens the intervals to allow for estimating the variances.",
    "sandwich": "A sandwich standard error does not rely on the covariance being of the right kind.",
}


class DropoutMethods(DropoutWarnings):
    @property
    def intervals(self) -> str:
        return f"{percent(self.confidence)} intervals"

    @property
    def on_logs(self) -> str:
        """A sentence for the caption of a table that is not turned back into ratios."""
        return " Estimates are on the scale of natural logarithms." if self.trial.log else ""

    @property
    def _results(self) -> str:
        return "changes from baseline" if self.trial.from_baseline else "values"

    def model_table(self) -> pd.DataFrame:
        study, trial, structure = self.study, self.trial, self.mmrm.structure
        outcome = study.table.label("outcome")
        if trial.log:
            outcome = f"log {outcome}"
        if trial.from_baseline and not study.is_change:
            outcome = f"Change from baseline in {outcome}"
        by_visit = "Each arm's mean"
        if terms := [term for term in self.adjusted_for if term not in study.main]:
            by_visit += f", and the {agree(len(terms), 'effect', 'effects')} of {joined(terms, 40)}"
        rows = {
            "Outcome analysed": outcome,
            "Estimated afresh at each visit": by_visit,
            "The same at every visit (main effects)": listing(study.main, 40) or "None",
            "Covariance between visits": f"{upper_first(structure)}, the same in every arm",
            "Fitted by": "Restricted maximum likelihood (REML)",
            "Intervals and p-values use": INFERENCES[self.mmrm.inference],
            "Data": f"{trial.seen.sum():,} values from {count(trial.seen.any(axis=1).sum(), 'subject')}",
            "Deviance, to compare with other software": (
                f"{number(self.mmrm.deviance, 2)} (the REML log-likelihood times −2)"
            ),
        }
        return pd.Series(rows).rename_axis("Part").to_frame("As fitted")

    def model_caption(self) -> str:
        text = "The model that was fitted. Check that it matches the trial's analysis plan."
        if self.mmrm.code == "us" and len(self.trial.visits) > 1:
            text += " Unstructured means that no pattern is imposed on how the visits are related."
        return f"{text} {_INFERENCE_DOES[self.mmrm.inference]}"

    def pattern_caption(self) -> str:
        trial, text = self.study.trial, "Who was seen when. Each subject is one thin row."
        if trial.skipped.any():
            text += " A gap is a missed visit after which the subject came back."
        return text

    def baseline_caption(self) -> str:
        counted = self.study.described.isin([0, 1]).all()
        kinds = {"a mean (standard deviation)": ~counted, "a number of subjects (percentage)": counted}
        entry = " or ".join(kind for kind in kinds if kinds[kind].any())
        return (
            "The subjects at the start of the trial, by arm and by whether they were seen at"
            f" {self.last_visit}. Each entry is {entry}."
        )

    def forest_caption(self, arm: int) -> str:
        text = (
            f"{self.comparison_name(arm)}, by each method, with {self.intervals}. The square is the main"
            " analysis. An interval that crosses the vertical line is not statistically significant."
        )
        if arm == 1:
            text += " The sections below explain the imputation rows."
            if self.anyone_left:
                text += (
                    f" The appendix explains the selection model's rows. That model's {SCENARIOS} scenarios"
                    " are not drawn here: they have their own section, and can move the result further."
                )
        return text

    def primary_caption(self) -> str:
        text = f"Each arm against {self.arm_name(0)}, at each visit."
        if self.trial.log:
            text += " A ratio below 1 means lower values than in that arm."
        else:
            text += " A negative difference means lower values than in that arm."
        if len(self.trial.visits) > 1:
            text += " The average gives every visit the same weight."
        return (
            f"{text} SE is the standard error, and df its degrees of freedom. The intervals and p-values make"
            " no allowance for the number of comparisons."
        )

    def means_caption(self) -> str:
        what = "mean change from baseline" if self.trial.from_baseline else "mean"
        text = f"The model's estimate of each arm's {what}, had everyone stayed, with {self.intervals}."
        if self.adjusted_for:
            text += (
                " The means are adjusted as if every arm matched the whole trial in"
                f" {joined(self.adjusted_for)}. Such estimates are called least-squares means."
            )
        return text

    def means_table_caption(self) -> str:
        if not self.trial.log:
            return f"The same means as numbers, with {self.intervals}."
        if self.trial.from_baseline:
            return f"The same means as ratios to baseline, with {self.intervals}. A ratio of 1 is no change."
        return f"The same means in the original units (geometric means), with {self.intervals}."

    def imputation_model(self) -> list[str]:
        """How the imputation models differ from the MMRM."""
        trial = self.trial
        texts = [
            "The missing values are predicted by the model of the main analysis. Each visit of the completed"
            " data is then analysed alone, by a regression with the same adjustments (an analysis of"
            " covariance)."
        ]
        if trial.events is None:
            texts.append("A strategy applies after the last visit at which a subject was seen.")
            if trial.skipped.any():
                texts.append("Earlier gaps are treated as missing at random.")
            return texts
        texts.append(
            "A strategy applies from the first visit that a subject's event affects. Unless the strategy is"
            " missing at random, values seen from then on are not used to fit the imputation model. They"
            " still help to predict that subject's missing values, and they stay in the analysis."
        )
        for imputer in self.reference.models:
            few = f"For {joined(PLANS[plan].lower() for plan in imputer.plans)}, so few values remain that"
            if imputer.mmrm.code != self.mmrm.code:
                texts.append(f"{few} the imputation model uses {imputer.mmrm.structure} covariance.")
            if imputer.fitted.shared.sum() > trial.shared.sum():
                texts.append(f"{few} each covariate is given the same effect at every visit.")
            if idle := trial.x.shape[1] - imputer.fitted.x.shape[1]:
                texts.append(f"{few} the imputation model leaves out {count(idle, 'covariate term')}.")
        return texts

    def strategy_caption(self) -> str:
        text = f"The effect at {self.last_visit} under each strategy, by both methods, with {self.intervals}."
        plans = [plan for plan in ("cr", "cir") if plan in self.reference.conditional]
        for term in self.final:
            start, *copied = (self.estimates.loc[f"conditional_mean_{p}", term] for p in ("mar", *plans))
            if any(abs(row.estimate) > abs(start.estimate) + 0.1 * self.effects.se[term] for row in copied):
                return (
                    f"{text} Copying the reference need not shrink the effect, because it carries forward"
                    " some or all of the difference that a subject showed before leaving."
                )
        return text

    def reference_caption(self) -> str:
        made = len(self.reference.multiple.completed["mar"])
        return (
            f"Standard errors (SE) of the two methods. Multiple imputation made {made} completed data sets."
            " FMI is the fraction of missing information: the share of the estimate's variance that is due to"
            " the missing values. MC error is the Monte Carlo error: how much the estimate would vary with"
            f" other random draws.{self.on_logs}"
        )

    def tipping_caption(self) -> str:
        return (
            f"How far an arm's unseen values must be from their predictions to change the conclusion at"
            f" {self.last_visit}. One standard deviation (SD) of the {self._results} at that visit is"
            f" {self._sd(self.trial.spread)}. The effects are from multiple imputation, so even under"
            " missing at random they need not equal those of the main analysis."
        )

    def tipping_map_caption(self, arm: int) -> str:
        return (
            f"{self.comparison_name(arm)}, when the unseen values of both arms are shifted. The dot is no"
            " shift. In white areas the difference is not significant at the"
            f" {percent(1 - self.confidence)} level, and in shaded ones it is."
        )

    def _sd(self, sd: float) -> str:
        if self.trial.log:
            return f"{number(sd)} on the log scale, which is a factor of {number(np.exp(sd))}"
        return number(sd)

    def selection_model(self) -> str:
        """The size of the selection model's SD, and how its outcome part differs from the MMRM."""
        text = (
            f"Here one SD is that of the {self._results} over all visits:"
            f" {self._sd(self.likelihood.model.scale)}. The outcome is modelled with the same terms as in the"
            " main analysis. But it is fitted by ordinary maximum likelihood, not REML, so even odds ratios"
            " of 1 can give a different interval."
        )
        if len(self.final) > 1:
            text += f" In each scenario, all arms but {self.arm_name(0)} have the same odds ratio."
        if self.mmrm.code != "us":
            text += (
                " The selection model always uses unstructured covariance, whereas the main analysis uses"
                f" {self.mmrm.structure}."
            )
        if self.trial.too_thin.any():
            text += (
                " Too few subjects stayed to estimate an unstructured covariance, so the Bayesian fit in the"
                " appendix depends heavily on its prior."
            )
        if self.trial.events is not None:
            text += (
                " The selection model describes dropout alone, and takes no notice of intercurrent events."
            )
        return text

    def by_arm_caption(self, arm: int) -> str:
        text = (
            "The same estimates as numbers. A star marks one that is significant at the"
            f" {percent(1 - self.confidence)} level."
        )
        if self.profile_by_arm.xs(self.final[arm - 1], level=2).estimate.isna().any():
            text += " A dash marks a scenario that could not be fitted."
        return text

    def likelihood_caption(self) -> str:
        form = self.settings["dropout_intercepts"]
        return (
            "The selection model fitted by maximum likelihood. Each odds ratio is for a value one SD higher."
            f" {_INTERCEPTS[form]} (dropout_intercepts = {form})."
        )

    def posterior_caption(self) -> str:
        text = (
            "The Bayesian estimates. The dropout rows are log odds of leaving, and their slopes are for a"
            f" value one unit higher. The middle one of the quartiles is the median.{self.on_logs}"
        )
        if unsupported := [name for name in self.study.trial.visits if name not in self.trial.visits]:
            text += (
                f" Too few subjects were seen at {joined(unsupported)} to compare the arms, so the figures"
                " there reflect the prior more than the data."
            )
        return text

    def chains_caption(self) -> str:
        posterior = self.posteriors[1]
        return (
            "The draws of the eight chains, one colour for each. If the fit has converged, they overlap. The"
            f" search found {count(posterior.modes, 'peak')} in the posterior distribution, and the sampler"
            f" broke down in {count(posterior.divergences, 'step')} (divergences)."
        )

    def convergence(self) -> list[str]:
        """Which of the Bayesian fits can be relied on."""
        failed = [
            f"With a prior SD of {sd:g} the fit has not converged, because {failed_checks(posterior)}. Do not"
            " rely on that row."
            for sd, posterior in sorted(self.posteriors.items())
            if not posterior.converged
        ]
        return failed or ["The fit converged with every prior."]
