"""The MMRM refitted without each subject in turn.

The likelihood is that of `mixed`, but on the sums of squares of each pattern of visits. So a refit costs the
same however many subjects there are, and many refits can climb together.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.cirrhosis.model.bfgs import climb
from trialgaps.cirrhosis.model.mmrm import Mmrm
from trialgaps.cirrhosis.model.patterns import alike, products
from trialgaps.stats.numerics import outer

TOLERANCE, MOST_STEPS = 1e-9, 100
MOST_CELLS = 500_000  # in one array of a batch


class _Sums:
    """Each pattern's sums of products of the terms and the residuals from the fit to everyone."""

    def __init__(self, mmrm: Mmrm) -> None:
        self.mmrm, self.x, seen = mmrm, mmrm.trial.x, mmrm.trial.seen
        self.rows = np.column_stack([self.x, np.nan_to_num(mmrm.trial.change - self.x @ mmrm.parts()[0].T)])
        first, self.pattern = alike(seen)
        self.block = seen[first, :, None] & seen[first, None]
        self.sizes = np.bincount(self.pattern)
        self.sums = products(self.rows, self.rows, self.pattern)
        self.visits, self.terms = mmrm.layout.shape
        self.place = np.eye(len(mmrm.fit.fixed))[mmrm.layout.ravel()]

    def _precision(self, w: Floats, xx: Floats) -> Floats:
        """X'WX, from each pattern's W and the sums of products of its terms."""
        v, t = self.visits, self.terms
        both = w.reshape(len(w), -1, v * v).mT @ xx.reshape(len(w), -1, t * t)
        return (
            self.place.T @ both.reshape(-1, v, v, t, t).swapaxes(2, 3).reshape(-1, v * t, v * t) @ self.place
        )

    def _spread(self, phi: Floats, xx: Floats) -> Floats:
        """X phi X' for each of `xx`, the sums of products of some subjects' terms."""
        v, t = self.visits, self.terms
        both = (self.place @ phi @ self.place.T).reshape(-1, v, t, v, t).swapaxes(2, 3)
        return (xx.reshape(len(phi), -1, t * t) @ both.reshape(-1, v * v, t * t).mT).reshape(
            len(phi), -1, v, v
        )

    def indispensable(self, who: Integers) -> Flags:
        """Whether a fixed effect rests on that subject alone, who then has a leverage of one."""
        t, x = self.terms, self.x[who]
        plain = self._precision((self.block * np.eye(self.visits))[None], self.sums[None, :, :t, :t])
        hat = self._spread(np.linalg.inv(plain), outer(x)[None])[0]
        return np.linalg.eigvalsh(hat * self.block[self.pattern[who]])[:, -1] > 1 - 1e-8

    def without(self, who: Integers, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """For each subject left out and its theta: the log-likelihood less a constant, its slope, and the
        change in the coefficients. The log-likelihood is -inf if theta gives no covariance.
        """
        t, covariance, identity = self.terms, self.mmrm.covariance, np.eye(self.visits)
        own = self.pattern[who, None] == np.arange(len(self.sizes))
        sums, sizes = np.repeat(self.sums[None], len(who), axis=0), self.sizes - own
        sums[own] -= outer(self.rows[who])
        sigma = np.nan_to_num(covariance.between(theta), posinf=0, neginf=0)
        sound = np.linalg.eigvalsh(sigma)[:, 0] > 0
        v = np.where(self.block & sound[:, None, None, None], sigma[:, None], identity)
        w = np.linalg.inv(v) * self.block
        precision = self._precision(w, sums[..., :t, :t])
        phi = np.linalg.inv(precision)
        weighted = (w @ sums[..., t:, :t]).sum(axis=1).reshape(len(who), -1) @ self.place
        moved = (phi @ weighted[..., None])[:, self.mmrm.layout, 0]
        residual = np.concatenate([-moved, np.broadcast_to(identity, sigma.shape)], axis=2)[:, None]
        squares = residual @ sums @ residual.mT
        deviance = (sizes * np.linalg.slogdet(v)[1]).sum(axis=1) + (w * squares).sum(axis=(1, 2, 3))
        if self.mmrm.fit.reml:
            deviance += np.linalg.slogdet(precision)[1]
            squares += self._spread(phi, sums[..., :t, :t])
        pull = (w @ squares @ w - sizes[..., None, None] * w).sum(axis=1) / 2
        slopes = covariance.slopes(theta)
        score = (slopes.reshape(*slopes.shape[:-2], -1) @ pull.reshape(len(who), -1, 1))[..., 0]
        return np.where(sound, -deviance / 2, -np.inf), score, moved


def _climb(sums: _Sums, who: Integers) -> tuple[Floats, Floats, Flags]:
    """Each refit's theta and change in the coefficients, and which converged."""
    fit = sums.mmrm.fit
    starts, spread = np.tile(fit.theta, (len(who), 1)), np.linalg.inv(fit.information)
    theta, done = climb(
        lambda at, which: sums.without(who[which], at)[:2], starts, spread, TOLERANCE, MOST_STEPS
    )
    return theta, sums.without(who, theta)[2], done


def refits(mmrm: Mmrm) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Batches of subjects, with the coefficients and the covariance of the fit without each.

    Raises `LinAlgError` if a refit does not converge, or if a contrast or a variance rests on one subject.
    """
    sums, trial, arms = _Sums(mmrm), mmrm.trial, np.eye(mmrm.arms)
    own_variances = mmrm.code == "us" or mmrm.code.endswith("h")
    if own_variances and trial.seen.sum(axis=0).min() <= (~trial.shared).sum() + 1:
        raise np.linalg.LinAlgError("one subject fewer leaves nothing to estimate a visit's variance from")
    contrasts = mmrm.rows(np.eye(len(trial.visits)), arms[1:] - arms[0])
    cells = max(sums.sums.size, len(mmrm.fit.theta) ** 2, mmrm.layout.size**2)
    everyone, followed = np.arange(len(trial.arm)), trial.stayed > 0
    for who in np.array_split(everyone, min(len(everyone) * cells // MOST_CELLS + 1, len(everyone))):
        coefficients, covariance = (np.repeat(part[None], len(who), axis=0) for part in mmrm.parts())
        pending = followed[who]
        if len(quick := np.flatnonzero(pending & ~sums.indispensable(who))):
            with suppress(np.linalg.LinAlgError):
                theta, moved, done = _climb(sums, who[quick])
                coefficients[quick] += moved
                covariance[quick], pending[quick] = mmrm.covariance.between(theta), ~done
        for i in np.flatnonzero(pending):  # the slower way is surer, and can hold a lost effect at zero
            fit = mmrm.by_subject.without(who[i], contrasts)
            if not fit.converged:
                raise np.linalg.LinAlgError("a refit did not converge")
            coefficients[i], covariance[i] = mmrm.parts(fit)
        yield who, coefficients, covariance
