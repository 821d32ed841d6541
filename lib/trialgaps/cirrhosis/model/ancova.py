"""The analysis of covariance of a completed trial, and the shift of its imputations that tips the result."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import Visits
from trialgaps.stats.numerics import quadratic_form
from trialgaps.stats.pool import Inference, pool


def gram_inverse(gram: Floats) -> Floats:
    """The inverse of X'X, in which a term that nobody has drops out."""
    return np.linalg.pinv(gram, rtol=1e-12, hermitian=True)


def ancova(x: Floats, arms: int, completed: Floats) -> tuple[Floats, Floats]:
    """Each arm less the reference at each visit, and its variance, from (..., subjects, visits)."""
    inverse = gram_inverse(x.T @ x)
    coefficients = inverse @ x.T @ completed
    residual = ((completed - x @ coefficients) ** 2).sum(axis=-2) / max(len(x) - x.shape[1], 1)
    contrasts = np.eye(x.shape[1])[1:arms] - np.eye(x.shape[1])[0]
    return (contrasts @ coefficients).mT, residual[..., None] * quadratic_form(contrasts, inverse)


class Deltas:
    """One arm's effect at the primary visit, after adding deltas to its lost values and the reference's."""

    def __init__(self, trial: Visits, completed: Floats, arm: int, confidence: float) -> None:
        x, lost = trial.x, trial.lost[:, trial.focus]
        # The analysis is linear, so the imputations and the two unit shifts need regressing only once.
        y = np.column_stack(
            [completed[..., trial.focus].T, lost & (trial.arm == arm), lost & (trial.arm == 0)]
        )
        hat = gram_inverse(x.T @ x) @ x.T
        weights, residuals = hat[arm] - hat[0], y - x @ (hat @ y)
        self.df, self.confidence, self.estimates = len(x) - x.shape[1], confidence, weights @ y
        scale = weights @ weights / max(self.df, 1)
        self.variances = scale * (residuals[:, :-2] ** 2).sum(axis=0)
        self.products = scale * residuals.T @ residuals[:, -2:]

    def at(self, own: ArrayLike, reference: ArrayLike = 0) -> Inference:
        """The two deltas are broadcast against each other."""
        deltas = np.stack(np.broadcast_arrays(own, reference), axis=-1)
        estimates = self.estimates[:-2] + (deltas @ self.estimates[-2:])[..., None]
        variances = self.variances + 2 * deltas @ self.products[:-2].T
        variances += (deltas @ self.products[-2:] * deltas).sum(axis=-1, keepdims=True)
        return pool(np.moveaxis(estimates, -1, 0), np.moveaxis(variances, -1, 0), self.df, self.confidence)


def tipping_point(trial: Visits, completed: Floats, arm: int, confidence: float) -> float:
    """The delta on one arm's lost values at which significance is first lost or, if there is none, gained.

    NaN if no delta within 10 SDs of the outcome does it.
    """
    deltas = Deltas(trial, completed, arm, confidence)
    sign = 1 if deltas.at(0).estimate > 0 else -1

    def margin(delta: float) -> float:
        found = deltas.at(delta)
        return float(found.lower if sign > 0 else -found.upper)

    significant = margin(0) > 0
    grid = np.linspace(0, 10, 41) * trial.spread * (-sign if significant else sign)
    for near, far in pairwise(grid):
        if (margin(far) > 0) != significant:
            return float(optimize.brentq(margin, near, far))
    return np.nan
