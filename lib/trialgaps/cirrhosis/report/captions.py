"""The captions that depend on the data."""

from trialgaps.cirrhosis.analysis import CirrhosisAnalysis
from trialgaps.cirrhosis.report.answer import SCENARIOS, adjusted_for, arm_name
from trialgaps.cirrhosis.report.methods import sd_in_words, values_analysed
from trialgaps.errors import count, joined
from trialgaps.page.text import percent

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


def scale(found: CirrhosisAnalysis) -> str:
    measure = "Ratio of" if found.log else "Difference in"
    return f"{measure} {found.study.table.label('outcome')} at {found.last_visit}"


def comparison_name(found: CirrhosisAnalysis, arm: int) -> str:
    return f"{found.contrasts[arm - 1]} at {found.last_visit}"


def on_logs(found: CirrhosisAnalysis) -> str:
    """A sentence for the caption of a table that is not turned back into ratios."""
    return " Estimates are on the scale of natural logarithms." if found.log else ""


def model_caption(found: CirrhosisAnalysis) -> str:
    text = "The model that was fitted. Check that it matches the trial's analysis plan."
    if found.mmrm.code == "us" and len(found.trial.visits) > 1:
        text += " Unstructured means that no pattern is imposed on how the visits are related."
    return f"{text} {_INFERENCE_DOES[found.mmrm.inference]}"


def pattern_caption(found: CirrhosisAnalysis) -> str:
    trial, text = found.study.trial, "Who was seen when. Each subject is one thin row."
    if trial.skipped.any():
        text += " A gap is a missed visit after which the subject came back."
    return text


def baseline_caption(found: CirrhosisAnalysis) -> str:
    counted = found.study.described.isin([0, 1]).all()
    kinds = {"a mean (standard deviation)": ~counted, "a number of subjects (percentage)": counted}
    entry = " or ".join(kind for kind in kinds if kinds[kind].any())
    return (
        "The subjects at the start of the trial, by arm and by whether they were seen at"
        f" {found.last_visit}. Each entry is {entry}."
    )


def forest_caption(found: CirrhosisAnalysis, arm: int) -> str:
    text = (
        f"{comparison_name(found, arm)}, by each method, with {found.level} intervals. The square is the main"
        " analysis. An interval that crosses the vertical line is not statistically significant."
    )
    if arm == 1:
        text += " The sections below explain the imputation rows."
        if found.anyone_left:
            text += (
                f" The appendix explains the selection model's rows. That model's {SCENARIOS} scenarios"
                " are not drawn here: they have their own section, and can move the result further."
            )
    return text


def primary_caption(found: CirrhosisAnalysis) -> str:
    text = f"Each arm against {arm_name(found, 0)}, at each visit."
    if found.log:
        text += " A ratio below 1 means lower values than in that arm."
    else:
        text += " A negative difference means lower values than in that arm."
    if len(found.trial.visits) > 1:
        text += " The average gives every visit the same weight."
    return (
        f"{text} SE is the standard error, and df its degrees of freedom. The intervals and p-values make"
        " no allowance for the number of comparisons."
    )


def means_caption(found: CirrhosisAnalysis) -> str:
    what = "mean change from baseline" if found.trial.from_baseline else "mean"
    text = f"The model's estimate of each arm's {what}, had everyone stayed, with {found.level} intervals."
    if adjusted_for(found):
        text += (
            " The means are adjusted as if every arm matched the whole trial in"
            f" {joined(adjusted_for(found))}. Such estimates are called least-squares means."
        )
    return text


def means_table_caption(found: CirrhosisAnalysis) -> str:
    if not found.log:
        return f"The same means as numbers, with {found.level} intervals."
    if found.trial.from_baseline:
        return (
            f"The same means as ratios to baseline, with {found.level} intervals. A ratio of 1 is no change."
        )
    return f"The same means in the original units (geometric means), with {found.level} intervals."


def strategy_caption(found: CirrhosisAnalysis) -> str:
    text = (
        f"The effect at {found.last_visit} under each strategy, by both methods, with {found.level}"
        " intervals."
    )
    plans = [plan for plan in ("cr", "cir") if plan in found.reference.conditional]
    for arm in found.trial.active:
        start, *copied = (found.both_routes(plan, arm)[0] for plan in ("mar", *plans))
        if any(abs(row.estimate) > abs(start.estimate) + 0.1 * found.main(arm).se for row in copied):
            return (
                f"{text} Copying the reference need not shrink the effect, because it carries forward"
                " some or all of the difference that a subject showed before leaving."
            )
    return text


def reference_caption(found: CirrhosisAnalysis) -> str:
    made = len(found.reference.multiple.completed["mar"])
    return (
        f"Standard errors (SE) of the two methods. Multiple imputation made {made} completed data sets."
        " FMI is the fraction of missing information: the share of the estimate's variance that is due to"
        " the missing values. MC error is the Monte Carlo error: how much the estimate would vary with"
        f" other random draws.{on_logs(found)}"
    )


def tipping_caption(found: CirrhosisAnalysis) -> str:
    return (
        f"How far an arm's unseen values must be from their predictions to change the conclusion at"
        f" {found.last_visit}. One standard deviation (SD) of the {values_analysed(found.trial)} at that"
        f" visit is {sd_in_words(found.trial.spread, found.log)}. The effects are from multiple imputation,"
        " so even under missing at random they need not equal those of the main analysis."
    )


def tipping_map_caption(found: CirrhosisAnalysis, arm: int) -> str:
    return (
        f"{comparison_name(found, arm)}, when the unseen values of both arms are shifted. The dot is no"
        " shift. In white areas the difference is not significant at the"
        f" {percent(1 - found.confidence)} level, and in shaded ones it is."
    )


def by_arm_caption(found: CirrhosisAnalysis, arm: int) -> str:
    text = (
        "The same estimates as numbers. A star marks one that is significant at the"
        f" {percent(1 - found.confidence)} level."
    )
    if found.scenarios(arm).estimate.isna().any():
        text += " A dash marks a scenario that could not be fitted."
    return text


def likelihood_caption(found: CirrhosisAnalysis) -> str:
    form = found.settings["dropout_intercepts"]
    return (
        "The selection model fitted by maximum likelihood. Each odds ratio is for a value one SD higher."
        f" {_INTERCEPTS[form]} (dropout_intercepts = {form})."
    )


def posterior_caption(found: CirrhosisAnalysis) -> str:
    text = (
        "The Bayesian estimates. The dropout rows are log odds of leaving, and their slopes are for a"
        f" value one unit higher. The middle one of the quartiles is the median.{on_logs(found)}"
    )
    if unsupported := [name for name in found.study.trial.visits if name not in found.trial.visits]:
        text += (
            f" Too few subjects were seen at {joined(unsupported)} to compare the arms, so the figures"
            " there reflect the prior more than the data."
        )
    return text


def chains_caption(found: CirrhosisAnalysis) -> str:
    posterior = found.posteriors[1]
    return (
        "The draws of the eight chains, one colour for each. If the fit has converged, they overlap. The"
        f" search found {count(posterior.modes, 'peak')} in the posterior distribution, and the sampler"
        f" broke down in {count(posterior.divergences, 'step')} (divergences)."
    )
