"""Reference-based imputation after dropout or an intercurrent event, by conditional means or by draws.

Every strategy is the imputation under MAR plus a shift, because a conditional mean is linear in the means.
A plan gives each subject's position in STRATEGIES.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.ancova import ancova, gram_inverse, tipping_point
from trialgaps.cirrhosis.model.jackknife import refits
from trialgaps.cirrhosis.model.mmrm import SAFE_ORDER, Mmrm, fit_mmrm
from trialgaps.cirrhosis.model.patterns import alike, products
from trialgaps.cirrhosis.model.posterior import fill, posterior_draws
from trialgaps.cirrhosis.model.sequential import conditional_mean
from trialgaps.errors import InputError
from trialgaps.stats.pool import Inference, pool, t_inference

SIZES = (50, 100, 200, 400)  # at 400, Monte Carlo error is under 5% of the SE whatever is missing


def shifts(trial: Visits, coefficients: Floats, covariance: Floats) -> Floats:
    """What each of STRATEGIES adds to the MAR imputation, as (strategies, ..., subjects, visits)."""
    to_reference, after = (coefficients[..., :1] - coefficients[..., trial.arm]).mT, trial.after_event
    last = np.arange(after.shape[1]) == (~after).sum(axis=1, keepdims=True) - 1  # the visit before the event
    before = (to_reference * last).sum(axis=-1, keepdims=True)
    moved = np.array([to_reference * after, to_reference * after[:, -1:], (to_reference - before) * after])
    # Moving the mean of a value that was seen changes its residual, and with that the others' expectations.
    shift = moved - conditional_mean(moved, np.zeros(after.shape), covariance, trial.seen)
    if trial.events is None:  # a gap before dropout stays missing at random
        shift *= after
    return np.concatenate([np.zeros_like(shift[:1]), shift])


@frozen
class Imputer:
    """An imputation model, the data that it was fitted to, and the plans that it serves."""

    fitted: Visits
    mmrm: Mmrm
    plans: dict[str, Integers]


def _reduced(trial: Visits) -> Visits:
    """The trial less any term that its values cannot estimate, and with main effects if it needs them."""
    followed, covariates = trial.stayed > 0, trial.covariates
    for i in reversed(range(covariates.shape[1])):
        others = np.where(np.arange(covariates.shape[1]) == i, 0, trial.covariates)  # a constant drops out
        without = replace(trial, covariates=others)
        if np.linalg.matrix_rank(without.x[followed]) == np.linalg.matrix_rank(trial.x[followed]):
            trial = without
    return trial if trial.supported.all() else replace(trial, main=tuple(range(trial.terms.shape[1])))


def imputers(trial: Visits, mmrm: Mmrm, plans: Mapping[str, Integers]) -> list[Imputer]:
    """As in rbmi, a plan's model does not learn from what was seen under a strategy other than MAR.

    A plan is left out if the other values cannot support a model.
    """
    found = [Imputer(trial, mmrm, {})]
    for name, plan in plans.items():
        fitted = trial.before_events(plan)
        own = next((known for known in found if (known.fitted.seen == fitted.seen).all()), None)
        if own is None:
            fitted = _reduced(fitted)
            if not fitted.supported.all():
                continue
            try:
                refit = fit_mmrm(fitted, covariance=list(dict.fromkeys([mmrm.code, *SAFE_ORDER[1:]])))
            except InputError:
                continue
            found.append(own := Imputer(fitted, refit, {}))
        own.plans[name] = plan
    return found


def conditional_means(trial: Visits, imputer: Imputer, confidence: float) -> dict[str, Inference]:
    """Each plan's effects, with jackknife SEs from refitting everything. NaN SEs if any refit fails."""
    x, mmrm, chosen = trial.x, imputer.mmrm, np.array(list(imputer.plans.values()))
    terms, arms = imputer.fitted.x, np.eye(x.shape[1])[: len(trial.arms)]

    # An effect is a weighted sum of completed values, and those are linear in the data among subjects who
    # are alike. So each group needs completing only once, as its weighted sum.
    first, group = alike(trial.seen, trial.after_event, trial.arm, *chosen)
    groups, groups_plans = trial.of(first), chosen[:, first]
    rows = np.column_stack([np.nan_to_num(trial.change), terms, np.ones(len(x))])
    sums = products(x, rows, group).swapaxes(0, 1)

    def effects(who: Integers, coefficients: Floats, covariance: Floats, left_out: bool = True) -> Floats:
        """As (subjects left out, plans, visits, arms - 1)."""
        own = x[who, :, None] * left_out
        inverse = gram_inverse(x.T @ x - own * own.mT)  # a site may be emptied
        weights = ((arms[1:] - arms[0]) @ inverse).swapaxes(0, 1)
        totals = np.tensordot(weights, sums, 1)
        totals[:, np.arange(len(who)), group[who]] -= (weights * own[..., 0]).sum(axis=2)[..., None] * rows[
            who
        ]
        y, means = totals[..., : len(trial.visits)], totals[..., len(trial.visits) : -1] @ coefficients.mT
        under_mar = conditional_mean(y, means, covariance, groups.seen).sum(axis=2)
        moved = shifts(groups, coefficients, covariance)[groups_plans, :, np.arange(len(first))]
        return (under_mar + np.einsum("abg,pgbv->pabv", totals[..., -1], moved)).transpose(2, 0, 3, 1)

    coefficients, covariance = mmrm.parts()
    estimate = effects(np.array([0]), coefficients[None], covariance[None], left_out=False)[0]
    try:
        se = np.sqrt((len(x) - 1) * np.concatenate([effects(*batch) for batch in refits(mmrm)]).var(axis=0))
    except np.linalg.LinAlgError:
        se = estimate * np.nan
    return {plan: t_inference(estimate[i], se[i], np.inf, confidence) for i, plan in enumerate(imputer.plans)}


def completions(trial: Visits, imputer: Imputer, rng: np.random.Generator) -> Iterator[Floats]:
    """An endless supply of (plans, subjects, visits), each from newly drawn parameters."""
    x, everyone = imputer.fitted.x, np.arange(len(trial.subjects))
    chosen = np.array(list(imputer.plans.values()))
    for (coefficients, covariance), filled in posterior_draws(imputer.fitted, imputer.mmrm, rng):
        if imputer.fitted is not trial:  # what was seen after an event still speaks for its own subject
            filled = fill(trial, x @ coefficients.T, covariance, rng)
        yield filled + shifts(trial, coefficients, covariance)[chosen, everyone]


@frozen
class Imputations:
    completed: dict[str, Floats]  # for each plan, (imputations, subjects, visits)
    pooled: dict[str, Inference]  # as (visits, arms - 1)


def multiple_imputation(
    trial: Visits, models: list[Imputer], imputations: int | None, confidence: float, rng: np.random.Generator
) -> Imputations:
    """With no number given, impute until every Monte Carlo error is under 5% of its SE."""
    x, plans = trial.x, [plan for imputer in models for plan in imputer.plans]
    supplies = [completions(trial, imputer, rng) for imputer in models]
    sets: list[Floats] = []
    for size in [imputations] if imputations else SIZES:
        while len(sets) < size:
            sets.append(np.concatenate([next(supply) for supply in supplies]))
        completed = dict(zip(plans, np.swapaxes(sets, 0, 1), strict=True))
        pooled = {
            plan: pool(*ancova(x, len(trial.arms), own), len(x) - x.shape[1], confidence)
            for plan, own in completed.items()
        }
        if all((found.monte_carlo_error < 0.05 * found.se).all() for found in pooled.values()):
            break
    return Imputations(completed, pooled)


@frozen
class ReferenceBased:
    conditional: dict[str, Inference]
    multiple: Imputations
    tipping_points: dict[str, dict[int, float]]  # by plan and then by arm, from the multiple imputations
    exported: str  # the plan that `strategy` amounts to
    models: list[Imputer]

    @property
    def tipping(self) -> dict[int, float]:
        """The tipping points under MAR."""
        return self.tipping_points["mar"]


def reference_based(
    trial: Visits, mmrm: Mmrm, strategy: Integers, imputations: int | None, confidence: float, seed: int
) -> ReferenceBased:
    """Both routes under each strategy, and under the subjects' own `strategy` if those differ."""
    plans = {name: np.full(len(strategy), i) for i, name in enumerate(STRATEGIES)}
    exported = "by_subject" if np.ptp(strategy) else list(STRATEGIES)[strategy[0]]
    plans[exported] = strategy
    models = imputers(trial, mmrm, plans)
    multiple = multiple_imputation(trial, models, imputations, confidence, np.random.default_rng(seed))
    if exported not in multiple.completed:
        raise InputError(
            "The missing values cannot be imputed under the strategies given. The imputation model learns"
            " only from values seen before each subject's event, and too few of those remain. Check the"
            " column named by event_visit, or use fewer covariates."
        )
    conditional: dict[str, Inference] = {}
    for imputer in models:
        conditional |= conditional_means(trial, imputer, confidence)
    tipping = {
        plan: {arm: tipping_point(trial, completed, arm, confidence) for arm in trial.active}
        for plan, completed in multiple.completed.items()
    }
    return ReferenceBased(conditional, multiple, tipping, exported, models)
