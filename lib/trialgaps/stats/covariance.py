"""The covariances that the mixed-model engine fits.

One subject's rows have covariance V = Z S(theta) Z' + theta_last I, with the last term if `residual`.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen
from trialgaps.stats.numerics import rescaled


@frozen
class Linear:
    """S = sum_k theta_k E_k, as for random effects and for an unstructured covariance."""

    z: Floats  # (rows, q)
    basis: Floats  # (k, q, q), the symmetric matrices E_k
    residual: bool = True

    @property
    def bounded(self) -> Flags:
        """The variances that may be zero, but no less. Without a residual, V itself would be singular."""
        is_variance = self.basis.trace(axis1=1, axis2=2) > 0
        return np.append(is_variance, True) if self.residual else np.zeros(len(self.basis), dtype=bool)

    def between(self, theta: Floats) -> Floats:
        return np.tensordot(theta[..., : len(self.basis)], self.basis, 1)

    def slopes(self, theta: Floats) -> Floats:
        """The derivative of S by each parameter."""
        return self.basis

    def theta_of(self, between: Floats) -> Floats:
        return between.ravel() @ self._coordinates

    @cached_property
    def _coordinates(self) -> Floats:
        return np.linalg.pinv(self.basis.reshape(len(self.basis), -1))


def independent_effects(z: Floats) -> Linear:
    """One independent random effect for each column of `z`, and a residual."""
    return Linear(z, np.eye(z.shape[1])[:, :, None] * np.eye(z.shape[1]))


def random_intercept(rows: int) -> Linear:
    """A level of its own for each subject, and a residual."""
    return independent_effects(np.ones((rows, 1)))


def unstructured(z: Floats, residual: bool = False) -> Linear:
    """Every variance and covariance among the columns of `z`: visit indicators, or correlated effects."""
    first, second = (np.eye(z.shape[1])[side] for side in np.triu_indices(z.shape[1]))
    half = first[:, :, None] * second[:, None]
    return Linear(z, np.maximum(half, half.mT), residual)


def around(z: Floats, guess: Floats) -> tuple[Linear, Floats]:
    """The unstructured covariance in coordinates where `guess` is the identity, and the theta that gives it.

    The information about theta is then well-conditioned, however ill-conditioned the covariance is.
    """
    root, basis = np.linalg.cholesky(guess), unstructured(z).basis
    return Linear(z, root @ basis @ root.T, residual=False), basis.trace(axis1=1, axis2=2)


@frozen
class Structured:
    """S between visits is a correlation matrix of some shape, scaled by one SD or by one for each visit.

    theta holds the log SDs, and then the inverse tanh of each correlation.
    """

    z: Floats  # (rows, visits) of indicators
    shape: str  # ad, toep, ar1, cs, or none for no correlation
    own_variances: bool
    residual: ClassVar[bool] = False

    @property
    def sizes(self) -> tuple[int, int]:
        """How many SDs, and how many correlations."""
        visits = self.z.shape[1]
        correlations = {"ad": visits - 1, "toep": visits - 1, "none": 0}.get(self.shape, min(visits - 1, 1))
        return (visits if self.own_variances else 1), correlations

    @property
    def bounded(self) -> Flags:
        return np.zeros(sum(self.sizes), dtype=bool)

    def uncorrelated(self, variances: Floats) -> Floats:
        """The theta nearest to these variances with no correlation."""
        spread = variances if self.own_variances else variances.mean(keepdims=True)
        return np.append(np.log(spread) / 2, np.zeros(self.sizes[1]))

    def between(self, theta: Any) -> Any:
        """Leading axes of `theta` are kept, and it may be complex."""
        visits = np.arange(self.z.shape[1])
        lag = np.abs(visits[:, None] - visits)
        sd = np.exp(theta[..., : self.sizes[0]])
        rho = np.concatenate([np.ones_like(sd[..., :1]), np.tanh(theta[..., self.sizes[0] :])], axis=-1)
        if not self.sizes[1]:
            correlation = np.eye(len(visits))
        elif self.shape in ("toep", "cs"):
            correlation = rho[..., lag.clip(max=self.sizes[1])]
        else:  # the product of the correlations between the neighbouring visits on the way
            steps = rho[..., None, visits.clip(max=self.sizes[1])]
            upper = np.where(visits[:, None] < visits, steps, 1).cumprod(axis=-1)
            correlation = upper * upper.mT
        return rescaled(correlation, sd)

    def slopes(self, theta: Floats) -> Floats:
        """The derivative of S by each parameter, by a complex step, which is exact."""
        return self.between(theta[..., None, :] + 1e-30j * np.eye(theta.shape[-1])).imag * 1e30

    def bend(self, theta: Floats, weights: Floats) -> Floats:
        """The second derivatives of sum(weights * S), by central differences of the first."""
        rows = [
            self.slopes(theta + nudge) - self.slopes(theta - nudge) for nudge in 1e-5 * np.eye(len(theta))
        ]
        return np.tensordot(np.array(rows), weights, 2) / 2e-5


Covariance = Linear | Structured
