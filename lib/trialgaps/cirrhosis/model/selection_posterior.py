"""The selection model's posterior, under its usual prior and under others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model import hmc
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.cirrhosis.model.selection_maxima import Maximum, maxima
from trialgaps.stats.chains import LEAST_ESS, summarise

CHAINS = 8
LENGTHS = (250, 400, 650, 1000, 2000)  # at which the chains are checked, unless a length is given
OTHER_PRIORS = (0.5, 2.0)  # SDs of the dropout slopes, whose usual prior has an SD of 1
LEAST_WORTH = 0.5  # the share of their number that reweighted draws must still be worth


@frozen
class Posterior:
    draws: dict[tuple[str, str], Floats]  # (block, name) -> (chains, draws), in the units of the data
    summary: pd.DataFrame  # a row for each of those
    divergences: int
    modes: int
    reweighted: bool = False  # from the draws under another prior

    @property
    def length(self) -> int:
        return next(iter(self.draws.values())).shape[1]

    @property
    def long_enough(self) -> bool:
        return bool(self.summary.converged.all())

    def worth_extending(self, longest: int) -> bool:
        """Whether it has not converged, but might by that length. A divergence cannot be undone."""
        if self.long_enough or self.divergences or self.length >= longest:
            return False
        return bool(self.summary.ess.min() * longest / self.length >= LEAST_ESS)

    @property
    def converged(self) -> bool:
        return self.long_enough and not self.divergences


def fit_posterior(
    trial: Visits, form: str, draws: int | None, confidence: float, seed: int, prior_sd: float = 1.0
) -> Posterior:
    """With no number of `draws`, the chains run until their R-hat and effective sample size will do."""
    return _first_long_enough(_model(trial, form, prior_sd), [draws] if draws else LENGTHS, confidence, seed)


def fit_posteriors(
    trial: Visits, form: str, draws: int | None, confidence: float, seed: int
) -> dict[float, Posterior]:
    """By the prior SD of the dropout slopes.

    The draws under the usual prior are reweighted for another, unless the weights are too uneven or that
    prior's posterior has several peaks, which the draws may have missed. It then gets its own run.
    """
    model, lengths = _model(trial, form, 1.0), [draws] if draws else LENGTHS
    others = {sd: _model(trial, form, sd) for sd in OTHER_PRIORS}
    one_peak = [sd for sd, other in others.items() if len(_modes(other, errors=False)) == 1]
    for chains in _sample(model, lengths, seed):
        found = {1.0: _posterior(model, chains, confidence)}
        if found[1.0].worth_extending(lengths[-1]):
            continue
        for sd in one_peak:
            if reweighted := _reweighted(model, chains, sd):
                found[sd] = replace(_posterior(model, reweighted, confidence), reweighted=True)
        if not (found[1.0].converged and any(one.worth_extending(lengths[-1]) for one in found.values())):
            break
    shorter = [max(draws // 3, 50)] if draws else LENGTHS[: 3 if found[1.0].converged else 1]
    for sd, other in others.items():
        if sd not in found:
            found[sd] = _first_long_enough(other, shorter, confidence, seed)
    return {sd: found[sd] for sd in (1.0, *OTHER_PRIORS)}


def _model(trial: Visits, form: str, prior_sd: float) -> Selection:
    return Selection(trial, form, prior_sd, nodes=20)  # the prior keeps slopes where 20 are exact enough


def _modes(model: Selection, errors: bool = True) -> list[Maximum]:
    return maxima(model, (0.0, -1.5, 1.5, -4.0, 4.0), errors)


def _sample(model: Selection, lengths: Sequence[int], seed: int) -> Iterator[hmc.Chains]:
    """Chains that start around every mode of the posterior, and are free to jump between modes."""
    modes = _modes(model)
    centres = np.array([mode.theta for mode in modes])
    roots = np.array([mode.root if mode.converged else 0.1 * np.eye(len(mode.theta)) for mode in modes])
    return hmc.sample(model, centres, roots, CHAINS, lengths, np.random.default_rng(seed))


def _first_long_enough(model: Selection, lengths: Sequence[int], confidence: float, seed: int) -> Posterior:
    """Or else the last that was worth trying."""
    for chains in _sample(model, lengths, seed):
        if not (posterior := _posterior(model, chains, confidence)).worth_extending(lengths[-1]):
            break
    return posterior


def _reweighted(model: Selection, chains: hmc.Chains, prior_sd: float) -> hmc.Chains | None:
    """Each draw repeated in proportion to its weight under another prior, or None if too few would count.

    The draws keep their order, so the diagnostics see the repeats as slow mixing.
    """
    assert model.prior_sd
    theta = chains.draws.reshape(-1, chains.draws.shape[2])
    log_weights = (theta[:, model.sizes[2] :] ** 2).sum(axis=1) * (model.prior_sd**-2 - prior_sd**-2) / 2
    weights = np.exp(log_weights - log_weights.max())
    if weights.mean() ** 2 < LEAST_WORTH * (weights**2).mean():
        return None
    chosen = np.searchsorted(weights.cumsum() / weights.mean(), np.arange(len(theta)) + 0.5)
    return replace(chains, draws=theta[chosen].reshape(chains.draws.shape))


def _posterior(model: Selection, chains: hmc.Chains, confidence: float) -> Posterior:
    """The draws of each quantity that is reported, and their summary."""
    trial, form, theta = model.trial, model.form, chains.draws.reshape(-1, chains.draws.shape[2])
    coefficients, covariance = model.outcome(theta)
    arms, named = trial.arms, {}
    for j, visit in enumerate(trial.visits):
        for k, arm in enumerate(arms):
            named["Mean change", f"{arm} at {visit}"] = coefficients[:, j, k]
            if k:
                named["Treatment effect", f"{arm} vs {arms[0]} at {visit}"] = (
                    coefficients[:, j, k] - coefficients[:, j, 0]
                )
        if np.ptp(trial.baseline):
            named["Baseline slope", "All visits" if 0 in trial.main else visit] = coefficients[
                :, j, len(arms)
            ] / trial.baseline.std(ddof=1)
        named["SD", visit] = np.sqrt(covariance[:, j, j])
    cells = {
        "common": ["all"],
        "visit": trial.visits,
        "arm": arms,
        "arm_visit": [f"{a} at {v}" for a in arms for v in trial.visits],
    }[form]
    groups = [f", {arm}" for arm in arms] if form == "arm" else [""]
    slopes = [f"{which} value{group}" for which in ("Previous", "Current") for group in groups]
    for name, column in zip(
        [*(f"Intercept, {cells[c]}" for c in model.cells), *slopes], theta[:, model.sizes[1] :].T, strict=True
    ):
        named["Dropout", name] = column / (model.scale if name in slopes else 1)
    named = {key: values.reshape(CHAINS, -1) for key, values in named.items()}
    summary = summarise(np.array(list(named.values())), confidence).set_axis(pd.MultiIndex.from_tuples(named))
    return Posterior(named, summary, chains.divergences, chains.modes)
