"""The models of a trial with dropout, in words."""

import numpy as np

from trialgaps.cirrhosis.analysis import CirrhosisAnalysis
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.report.answer import PLANS, arm_name
from trialgaps.cirrhosis.report.warnings import failed_checks
from trialgaps.errors import count, joined
from trialgaps.page.text import number


def values_analysed(trial: Visits) -> str:
    return "changes from baseline" if trial.from_baseline else "values"


def sd_in_words(sd: float, log: bool) -> str:
    return f"{number(sd)} on the log scale, which is a factor of {number(np.exp(sd))}" if log else number(sd)


def imputation_model(found: CirrhosisAnalysis) -> list[str]:
    """How the imputation models differ from the MMRM."""
    trial = found.trial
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
    for imputer in found.reference.models:
        few = f"For {joined(PLANS[plan].lower() for plan in imputer.plans)}, so few values remain that"
        if imputer.mmrm.code != found.mmrm.code:
            texts.append(f"{few} the imputation model uses {imputer.mmrm.structure} covariance.")
        if imputer.fitted.shared.sum() > trial.shared.sum():
            texts.append(f"{few} each covariate is given the same effect at every visit.")
        if idle := trial.x.shape[1] - imputer.fitted.x.shape[1]:
            texts.append(f"{few} the imputation model leaves out {count(idle, 'covariate term')}.")
    return texts


def selection_model(found: CirrhosisAnalysis) -> str:
    """The size of the selection model's SD, and how its outcome part differs from the MMRM."""
    text = (
        f"Here one SD is that of the {values_analysed(found.trial)} over all visits:"
        f" {sd_in_words(found.likelihood.model.scale, found.log)}. The outcome is modelled with the same"
        " terms as in the main analysis. But it is fitted by ordinary maximum likelihood, not REML, so even"
        " odds ratios of 1 can give a different interval."
    )
    if len(found.final) > 1:
        text += f" In each scenario, all arms but {arm_name(found, 0)} have the same odds ratio."
    if found.mmrm.code != "us":
        text += (
            " The selection model always uses unstructured covariance, whereas the main analysis uses"
            f" {found.mmrm.structure}."
        )
    if found.trial.too_thin.any():
        text += (
            " Too few subjects stayed to estimate an unstructured covariance, so the Bayesian fit in the"
            " appendix depends heavily on its prior."
        )
    if found.trial.events is not None:
        text += " The selection model describes dropout alone, and takes no notice of intercurrent events."
    return text


def convergence(found: CirrhosisAnalysis) -> list[str]:
    """Which of the Bayesian fits can be relied on."""
    failed = [
        f"With a prior SD of {sd:g} the fit has not converged, because {failed_checks(posterior)}. Do not"
        " rely on that row."
        for sd, posterior in sorted(found.posteriors.items())
        if not posterior.converged
    ]
    return failed or ["The fit converged with every prior."]
