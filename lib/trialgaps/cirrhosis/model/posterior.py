"""Draws of an MMRM's coefficients and covariance, for multiple imputation. The means have flat priors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.mmrm import Mmrm
from trialgaps.cirrhosis.model.sequential import conditional_mean, moments, regressions
from trialgaps.stats.covariance import Linear
from trialgaps.stats.mixed import MixedFit

Parameters = tuple[Floats, Floats]  # the coefficients as (visits, terms), and the covariance between visits
PRIOR_SD = 2.0  # of a structured covariance's log SDs, and of the inverse tanh of its correlations


def fill(trial: Visits, means: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """The trial's changes, with a draw for each one not seen, given those that were."""
    unconditional = means + rng.standard_normal(means.shape) @ np.linalg.cholesky(covariance).T
    return conditional_mean(trial.change, unconditional, covariance, trial.seen)


def posterior_draws(
    trial: Visits, mmrm: Mmrm, rng: np.random.Generator
) -> Iterator[tuple[Parameters, Floats]]:
    """An endless supply of parameters, each with an imputation under MAR that was drawn from them."""
    return (_unstructured if mmrm.code == "us" else _structured)(trial, mmrm, rng)


def _coefficients(mmrm: Mmrm, fit: MixedFit, rng: np.random.Generator) -> Floats:
    """A draw given the covariance of `fit`."""
    values, vectors = np.linalg.eigh(fit.phi)
    root = vectors * np.sqrt(values.clip(min=0)) @ vectors.T  # symmetric, so the vectors' signs do not matter
    return (fit.fixed + root @ rng.standard_normal(len(root)))[mmrm.layout]


def _unstructured(trial: Visits, mmrm: Mmrm, rng: np.random.Generator) -> Iterator[tuple[Parameters, Floats]]:
    """Each visit is a regression on the terms and the earlier visits, with one more subject's worth of the
    MMRM's covariance as a prior.

    Draws are exact under monotone dropout. Gaps and main effects are drawn by Gibbs sampling.
    """
    x, shared, present = trial.x, trial.shared, ~trial.dropped
    coefficients, covariance = mmrm.parts()
    prior = np.pad(covariance, ((~shared).sum(), 0))
    df = present.sum(axis=0) + 1.0 - (~shared).sum() - np.arange(len(covariance))
    steps = 5 if shared.any() or (present & ~trial.seen).any() else 1
    filled = fill(trial, x @ coefficients.T, covariance, rng)
    while True:
        for _ in range(steps):
            rest = filled - x[:, shared] @ coefficients[:, shared].T
            posterior = regressions(np.column_stack([x[:, ~shared], rest]), present, prior)
            slopes, covariance = moments(*replace(posterior, df=df).draw(rng))
            if shared.any():
                assert isinstance(mmrm.covariance, Linear)
                coefficients = _coefficients(mmrm, mmrm.fit.at(mmrm.covariance.theta_of(covariance)), rng)
            else:
                coefficients = slopes
            filled = fill(trial, x @ coefficients.T, covariance, rng)
        yield (coefficients, covariance), filled


def _structured(trial: Visits, mmrm: Mmrm, rng: np.random.Generator) -> Iterator[tuple[Parameters, Floats]]:
    """Theta has the REML likelihood and a weak normal prior about its estimate.

    It moves by elliptical slice sampling (Murray, Adams and MacKay, 2010) around a normal approximation.
    """
    x, centre = trial.x, mmrm.fit.theta
    root = np.linalg.cholesky(np.linalg.inv(mmrm.fit.information + np.eye(len(centre)) / PRIOR_SD**2))

    def weigh(place: Floats) -> tuple[float, MixedFit]:
        """The log of the posterior over its approximation, at a place in the approximation's own units."""
        theta = centre + root @ place
        try:
            np.linalg.cholesky(mmrm.covariance.between(theta))
            fit = mmrm.fit.at(theta)
        except np.linalg.LinAlgError:
            return -np.inf, mmrm.fit
        return fit.loglik + (place @ place - ((theta - centre) ** 2).sum() / PRIOR_SD**2) / 2, fit

    place = np.zeros(len(centre))
    weight, fit = weigh(place)
    while True:
        for _ in range(5):
            floor, other = weight - rng.standard_exponential(), rng.standard_normal(len(centre))
            angle = rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            while True:
                proposal = place * np.cos(angle) + other * np.sin(angle)
                weight, fit = weigh(proposal)
                if weight >= floor:
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
            place = proposal
        coefficients, covariance = _coefficients(mmrm, fit, rng), mmrm.covariance.between(fit.theta)
        yield (coefficients, covariance), fill(trial, x @ coefficients.T, covariance, rng)
