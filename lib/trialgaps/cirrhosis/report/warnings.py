"""Doubts about the fits of a trial with dropout."""

import numpy as np

from trialgaps.cirrhosis.analysis import CirrhosisAnalysis
from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.cirrhosis.model.mmrm import FLEXIBLE
from trialgaps.cirrhosis.model.selection_posterior import Posterior
from trialgaps.cirrhosis.read.visits import how_to_drop
from trialgaps.cirrhosis.report.answer import INFERENCES, SCENARIOS
from trialgaps.cirrhosis.settings import MOST_DRAWS
from trialgaps.errors import Message, count, joined, option
from trialgaps.stats.chains import LEAST_ESS, MOST_RHAT

MECHANISMS = {
    "mcar": "Missing completely at random",
    "mar": "Missing at random",
    "mnar": "Missing not at random",
}


def failed_checks(posterior: Posterior) -> str:
    """The checks of convergence that a Bayesian fit fails, in words that follow "because"."""
    rhat, ess, faults = posterior.summary.rhat.max(), posterior.summary.ess.min(), []
    if rhat > MOST_RHAT:
        faults.append(
            f"its chains of draws disagree (R-hat reaches {rhat:.3f}, and should not pass {MOST_RHAT})"
        )
    if ess < LEAST_ESS:
        worth = min(round(ess), LEAST_ESS - 1)
        faults.append(f"its draws are worth as few as {worth} independent ones ({LEAST_ESS} are needed)")
    if posterior.divergences:
        faults.append(f"its sampler broke down in {count(posterior.divergences, 'step')} (divergences)")
    return joined(faults) or "its draws could not be checked"


def primary_warnings(found: CirrhosisAnalysis) -> list[str]:
    mmrm, warnings = found.mmrm, []
    if mmrm.rejected:
        warnings.append(
            "The main analysis could not use its first choice of covariance, which describes how a"
            f" subject's visits are related. {mmrm.why_rejected} The analysis uses"
            f" {mmrm.structure} covariance instead, with {INFERENCES[mmrm.inference]}."
        )
    if mmrm.code == "noneh":
        warnings.append(
            "That model allows no correlation between visits, so a subject's earlier values say nothing"
            " about the missing ones. The answer holds only if dropout has nothing to do with the"
            " outcome."
        )
    se = found.effects.se[found.final]
    if mmrm.inference != "sandwich" and mmrm.code not in FLEXIBLE and len(found.trial.visits) > 1:
        ratio = found.standard_errors("sandwich")[found.final] / se
        if (np.abs(np.log(ratio)) > np.log(1.2)).any():
            warnings.append(
                Message(
                    f"The interval is in doubt, because {mmrm.structure} covariance may not suit these"
                    " data. A standard error that does not rely on it (a sandwich standard error) is"
                    f" {ratio[np.abs(np.log(ratio)).idxmax()]:.2f} times the one reported. To use that"
                    " instead, add ",
                    option("inference", "sandwich"),
                    ".",
                )
            )
    elif mmrm.inference == "satterthwaite":
        ratio = (found.standard_errors("kenward_roger")[found.final] / se).max()
        if ratio > 1.1:
            warnings.append(
                Message(
                    "The interval is too narrow, because few subjects show how the visits are related."
                    f" The Kenward-Roger standard error allows for that, and is {ratio - 1:.0%} larger."
                    " To use it, add ",
                    option("inference", "kenward_roger"),
                    ".",
                )
            )
    return warnings


def warnings(found: CirrhosisAnalysis) -> list[str]:
    warnings = primary_warnings(found)
    if absent := [
        name.lower() for plan, name in STRATEGIES.items() if plan not in found.reference.conditional
    ]:
        warnings.append(
            f"Too few values were seen before an event to fit an imputation model for {joined(absent)}."
            " The report leaves those checks out."
        )
    if any(np.isnan(own.se).any() for own in found.reference.conditional.values()):
        warnings.append(
            "One of the two ways of filling in the missing values, conditional-mean imputation, gives no"
            " interval here. It needs the model to be refitted with each subject left out in turn (a"
            " jackknife), and a refit failed. Use the results of multiple imputation."
        )
    if found.anyone_left:
        warnings += likelihood_warnings(found) + _bayesian_warnings(found) + _prior_warnings(found)
    return warnings


def likelihood_warnings(found: CirrhosisAnalysis) -> list[str]:
    warnings, likelihood = [], found.likelihood
    shared = sum(not top.converged for top in likelihood.profile.values())
    by_arm = found.scenarios(1).estimate.isna().sum()
    parts = []
    if by_arm:
        parts.append(f"in {by_arm} of its {SCENARIOS} scenarios with an odds ratio for each arm")
    if shared:
        parts.append(f"in {shared} of the {len(likelihood.profile)} with one odds ratio for all arms")
    if parts:
        warnings.append(
            "The selection model checks what happens if leaving depends on the unseen value. It did not"
            f" converge (it found no best fit) {joined(parts)}. The report leaves those out."
        )
    if failed := [MECHANISMS[name].lower() for name, top in likelihood.fits.items() if not top.converged]:
        warnings.append(
            "When the selection model estimates for itself why subjects leave, it finds no best fit under"
            f" {joined(failed)}. The report gives no maximum-likelihood estimate there."
        )
    if warnings and (rare := found.trial.rarely_attended).any() and not rare[found.trial.focus]:
        table, visits = found.study.table, found.trial.at(rare).visits
        warnings.append(
            Message(
                "The selection model probably failed because few subjects attended"
                f" {joined([table.in_words('visit', visit) for visit in visits])}. To analyse only the"
                " other visits, add ",
                how_to_drop(table, visits),
                ".",
            )
        )
    if len(likelihood.maxima) > 1:
        warnings.append(
            "When the selection model estimates for itself how leaving depends on the unseen value, it"
            f" finds {len(likelihood.maxima)} rival solutions (maxima of the likelihood). The appendix"
            " lists them all, and the best-fitting one is plotted."
        )
    return warnings


def _prior_warnings(found: CirrhosisAnalysis) -> list[str]:
    """The prior adds the variance of all the changes to each visit's own sum of squares."""
    change = found.trial.change
    squares = np.nansum((change - np.nanmean(change, axis=0)) ** 2, axis=0)
    if not (swamped := np.nanvar(found.study.trial.change, ddof=1) > squares / 2).any():
        return []
    visits = joined(found.trial.at(swamped).visits)
    return [
        f"The Bayesian selection model's intervals are too wide at {visits}."
        " The outcome varies much less there than in the trial as a whole, and the model's prior (its"
        " starting assumption) expects a like spread at every visit. No other analysis is affected."
    ]


def _bayesian_warnings(found: CirrhosisAnalysis) -> list[str]:
    """On the main Bayesian fit, and on those that try other priors."""
    others = [
        f"the {'wider' if sd > 1 else 'narrower'} prior"
        for sd, posterior in found.posteriors.items()
        if sd != 1 and not posterior.converged
    ]
    priors, length = " or ".join(others), found.posteriors[1].length
    remedy = "No other analysis is affected."
    if length < MOST_DRAWS:
        longer = min(max(3 * length, 3000), MOST_DRAWS)
        remedy = Message(remedy, " Longer chains may help: add ", option("draws", longer), ".")
    if not found.posteriors[1].converged:
        also = f" Nor has it converged with {priors}." if others else ""
        text = (
            "The Bayesian selection model has not converged, because"
            f" {failed_checks(found.posteriors[1])}.{also} Do not rely on its figures."
        )
    elif others:
        text = (
            "The appendix refits the Bayesian selection model with two other priors (starting"
            f" assumptions), as a check. It has not converged with {priors}, so do not rely on that"
            " check."
        )
    else:
        return []
    return [Message(f"{text} ", remedy)]
