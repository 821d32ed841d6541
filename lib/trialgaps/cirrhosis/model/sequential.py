"""A multivariate normal written as a sequence of regressions: each visit on the terms and earlier visits.

Dropout leaves each of those regressions with complete rows, so their conjugate posteriors have a closed form.
A model is an array v of (visits, terms + visits), with v @ (x, y) equal to each regression's residual.
"""

from dataclasses import replace

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.model.patterns import alike


@frozen
class Regressions:
    """Each regression has v = centre + sigma * root @ normal, and sigma² = squares / chi²(df)."""

    centre: Floats
    root: Floats
    squares: Floats
    df: Floats

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        sigma = np.sqrt(self.squares / rng.chisquare(self.df))
        return (
            self.centre + sigma[:, None] * (self.root @ rng.standard_normal((*self.centre.shape, 1)))[..., 0],
            sigma,
        )


def regressions(w: Floats, stayed: Flags, prior: Floats) -> Regressions:
    """The posterior given rows w = (x, y) of those who `stayed` for each visit.

    `prior` is the prior's own Gram matrix: the precision of the coefficients, then the scale of an inverse
    Wishart on visits + 2 df.
    """
    visits, size = stayed.shape[1], w.shape[1]
    grams = (stayed.T[:, :, None] * w).mT @ w + prior
    own = np.arange(size - visits, size)
    free = np.arange(size) < own[:, None]
    block = free[:, :, None] & free[:, None]
    root = np.linalg.inv(np.linalg.cholesky(np.where(block, grams, np.eye(size)))).mT * block
    cross = grams[np.arange(visits), own]
    centre = np.eye(size)[own] - (root @ (root.mT @ cross[..., None]))[..., 0]
    return Regressions(
        centre, root, (centre * cross).sum(axis=1), stayed.sum(axis=0) + 3.0 + np.arange(visits)
    )


def regressions_in(order: Integers, w: Floats, known: Flags, prior: Floats) -> Regressions:
    """The same, taking the visits in this `order`. The columns of each v stay in the order of `w`."""
    terms = w.shape[1] - len(order)
    columns = np.r_[:terms, terms + order]
    found, back = (
        regressions(w[:, columns], known[:, order], prior[np.ix_(columns, columns)]),
        columns.argsort(),
    )
    return replace(found, centre=found.centre[:, back], root=found.root[:, back])


class InTimeOrder:
    """A batch of models, restated as each visit on the earlier ones. Their residuals have an SD of one.

    A rotation of such residuals describes the same distribution, so this finds the one that is triangular.
    """

    def __init__(self, v: Floats) -> None:
        self.terms = v.shape[2] - v.shape[1]
        q, r = np.linalg.qr(v[..., self.terms :][..., ::-1])
        self.turn = (q * np.sign(r.diagonal(0, 1, 2))[:, None])[..., ::-1]
        self.v = self.turn.mT @ v
        self.sigma = 1 / self.v.diagonal(self.terms, 1, 2)

    def gradient(self, to_v: Floats, to_sigma: Floats) -> Floats:
        """The gradient by the models as given, from those by these and by the logs of their SDs."""
        to_v = to_v.copy()
        to_v[..., self.terms :] -= (to_sigma * self.sigma)[..., None] * np.eye(to_v.shape[1])
        twist = self.v @ to_v.mT  # a change in the model changes the rotation too
        to_v[..., self.terms :] += np.triu(twist - twist.mT, 1) @ np.linalg.inv(self.v[..., self.terms :]).mT
        return self.turn @ to_v


def moments(v: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """The coefficients of each visit's mean, (visits, terms), and the covariance. Leading axes are kept."""
    terms = v.shape[-1] - v.shape[-2]
    inverse = np.linalg.inv(v[..., terms:])
    root = inverse * sigma[..., None, :]
    return -inverse @ v[..., :terms], root @ root.mT


def conditional_mean(y: Floats, mean: Floats, covariance: Floats, known: Flags) -> Floats:
    """Each row of `y`, with all but its `known` entries replaced by their expectation given those.

    Leading axes of `y` and of `covariance` are kept.
    """
    first, pattern = alike(known)
    block, covariance = known[first, :, None] & known[first, None], covariance[..., None, :, :]
    gain = covariance @ (np.linalg.inv(np.where(block, covariance, np.eye(known.shape[1]))) * block)
    expected = np.einsum("...ij,...j->...i", gain[..., pattern, :, :], np.where(known, y - mean, 0))
    return np.where(known, y, mean + expected)
