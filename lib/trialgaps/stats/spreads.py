"""The covariances of the censored regression, each with the penalty that its parameters carry.

A penalty has two parts. One gives back the degrees of freedom that the means used, as REML does. The other is
a weak prior, which keeps a thin or heavily censored fit finite. Results are scaled to an SD of about 1.

`theta` is (..., analytes, parameters), and may be complex so that a complex step gives exact derivatives.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.linalg import helmert

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.stats.numerics import rescaled

ARM_SD = 0.4  # the prior SD of the log of the ratio of two arms' SDs, with half or more censored
WIDEST_ARM_SD = 30.0  # and with nothing censored, which leaves the SDs free
RATIO_SD = 2.0  # the same for the ratio of the SDs between and within subjects
ARM_PERSISTENCE = 0.7  # and that log's prior correlation between visits


@frozen
class ByVisit:
    """An SD for each visit and arm, and correlations between visits that the arms share.

    theta holds each visit's log SD; how the arms depart from it; and the correlations.
    """

    used: Floats  # (analytes, arms, visits): how many degrees of freedom each arm gave to the visit's means
    treated: Flags  # the visits at which the arms' SDs may differ
    sloped: Flags  # (analytes, visits): where a slope on the baseline takes one more degree of freedom
    free: bool = True  # a correlation for each pair of visits; or else a lasting part and a fading one
    arm_sd: Floats | float = ARM_SD  # for each analyte, or for all

    @property
    def sizes(self) -> tuple[int, int, int]:
        _, arms, visits = self.used.shape
        return (
            visits,
            (arms - 1) * int(self.treated.sum()),
            visits * (visits - 1) // 2 if self.free else visits + 1,
        )

    @property
    def doubtful(self) -> bool:
        """Whether a wrong shape of correlation could pull the SDs, and so the SEs, out of true."""
        return not self.free

    def take(self, analytes: Integers) -> Self:
        arm_sd = np.broadcast_to(self.arm_sd, len(self.used))[analytes]
        return replace(self, used=self.used[analytes], sloped=self.sloped[analytes], arm_sd=arm_sd)

    def __call__(self, theta: Any) -> tuple[Any, Any]:
        """The covariance, as (..., arms, visits, visits), and the penalty to add to the log-likelihood."""
        _, arms, visits = self.used.shape
        level, apart, z = np.split(theta, np.cumsum(self.sizes)[:2], axis=-1)
        apart = apart.reshape(*theta.shape[:-1], arms - 1, self.treated.sum())
        log_sd = level[..., None, :] + helmert(arms).T @ apart @ np.eye(visits)[self.treated]
        correlation, log_left = _partials(z, visits) if self.free else _fading(z, visits)
        sd = np.exp(log_sd)
        between = ARM_PERSISTENCE + (1 - ARM_PERSISTENCE) * np.eye(self.treated.sum())
        idle = self.used.sum(axis=1) == 0  # a visit that was set aside
        penalty = (self.used * (log_sd + log_left[..., None, :])).sum(axis=(-2, -1))
        penalty += (self.sloped * level).sum(axis=-1)
        penalty -= (apart @ np.linalg.inv(between) * apart).sum(axis=(-2, -1)) / self.arm_sd**2
        # The correlations with the first visit in use are not partial ones, and may be much larger.
        plain = np.tril_indices(visits, -1)[1] == idle.argmin(axis=1)[:, None] if self.free else False
        penalty -= (((z / np.where(plain, 2, 1)) ** 2).sum(axis=-1) + (idle * level**2).sum(axis=-1)) / 2
        return rescaled(correlation[..., None, :, :], sd), penalty


def arm_sd(share_censored: Floats, sizes: Integers) -> Floats:
    """Under censoring a mean rests on its arm's SD, so a small trial gains by pulling the SDs together.

    Without censoring that gains nothing, and it understates the SE when the smaller arm is the more spread.
    So the pull is in proportion to the share censored, up to a half. `sizes` is (analytes, arms, visits).

    Even arms followed over visits keep the whole pull under any censoring. It does them little harm, and
    keeps a lightly censored answer near the MMRM's.
    """
    totals = sizes.max(axis=2)
    even = (sizes.shape[2] > 1) & (totals.max(axis=1) <= 1.2 * totals.min(axis=1))
    pull = np.where(even & (share_censored > 0), 1, 2 * share_censored)
    return ARM_SD / np.sqrt(pull.clip((ARM_SD / WIDEST_ARM_SD) ** 2, 1))


def _partials(z: Any, visits: int) -> tuple[Any, Any]:
    """The correlations whose partial ones, given all earlier visits, are tanh z.

    Also the log of the share of each visit's SD that the earlier visits leave unexplained.
    """
    partial = np.zeros((*z.shape[:-1], visits, visits), z.dtype)
    partial[(..., *np.tril_indices(visits, -1))] = np.tanh(z)
    logs = np.log(1 - partial**2) / 2
    root = (partial + np.eye(visits)) * np.exp(logs.cumsum(axis=-1) - logs)
    return root @ root.mT, logs.sum(axis=-1)


def _fading(z: Any, visits: int) -> tuple[Any, Any]:
    """The same for a subject's lasting level, a departure that fades at each step's own rate, and noise."""
    shares = (1 + np.tanh(2 * z)) / 2
    lasting, fading = shares[..., :1, None], shares[..., 1:2, None]
    elapsed = np.concatenate([0 * shares[..., :1], np.log(shares[..., 2:]).cumsum(axis=-1)], axis=-1)
    later = np.sign(np.subtract.outer(np.arange(visits), np.arange(visits)))
    kept = np.exp(later * (elapsed[..., None] - elapsed[..., None, :]))
    correlation = np.where(later == 0, 1, lasting + (1 - lasting) * fading * kept)
    return correlation, _log_roots(correlation)


def _log_roots(left: Any) -> Any:
    """The logs of the diagonal of Cholesky's factor. NumPy's own would conjugate a complex step."""
    logs = []
    for _ in range(left.shape[-1]):
        logs.append(np.log(left[..., 0, 0]) / 2)
        left = left[..., 1:, 1:] - left[..., 1:, :1] * left[..., :1, 1:] / left[..., :1, :1]
    return np.stack(logs, axis=-1)


@frozen
class BySubject:
    """A random intercept, with each arm's results perhaps spread on a scale of their own.

    theta holds the log SD within subjects; how the arms depart from it; and the log of the SDs' ratio.
    """

    used: Floats  # (analytes, 2): the degrees of freedom given to the means, within and between subjects
    arms: Floats  # (positions, arms): which arm each of a subject's positions is for; none for a baseline
    samples: float  # how many a subject usually has
    unequal: Flags  # the analytes whose arms may differ in scale
    doubtful = False

    @property
    def sizes(self) -> tuple[int, int, int]:
        return 1, self.arms.shape[1] - 1, 1

    def take(self, analytes: Integers) -> Self:
        return replace(self, used=self.used[analytes], unequal=self.unequal[analytes])

    def __call__(self, theta: Any) -> tuple[Any, Any]:
        within, apart, ratio = theta[..., 0], theta[..., 1:-1], theta[..., -1]
        departures = apart @ helmert(self.arms.shape[1]) @ self.arms.T * self.unequal[:, None]
        sd = np.exp(within[..., None] + departures)[..., None, :]
        shape = np.eye(len(self.arms)) + np.exp(2 * ratio)[..., None, None, None]
        penalty = self.used.sum(axis=1) * within - (ratio / RATIO_SD) ** 2 / 2
        penalty += self.used[:, 1] * np.log(1 + self.samples * np.exp(2 * ratio)) / 2
        return rescaled(shape, sd), penalty - (apart**2).sum(axis=-1) / ARM_SD**2


@frozen
class Components:
    """A sum of fixed matrices, each times its own variance, for one analyte. theta holds the log SDs."""

    parts: Floats  # (components, groups, positions, positions)
    used: Floats  # (groups,): the degrees of freedom given to the means, for each of a group's positions
    prior_sd: Floats  # of each SD's half-normal prior
    floor: Floats  # (groups, positions): a variance that is always there
    doubtful = False

    @property
    def sizes(self) -> tuple[int, int, int]:
        return len(self.parts), 0, 0

    def take(self, analytes: Integers) -> Self:
        return self

    def covariance(self, theta: Any, groups: Any = slice(None)) -> Any:
        floor = self.floor[groups][..., None] * np.eye(self.floor.shape[1])
        return np.tensordot(np.exp(2 * theta), self.parts[:, groups], 1) + floor

    def __call__(self, theta: Any) -> tuple[Any, Any]:
        covariance = self.covariance(theta)
        prior = (theta - np.exp(2 * theta) / self.prior_sd**2 / 2).sum(axis=-1)
        return covariance, prior + _log_roots(covariance).sum(axis=-1) @ self.used


Spread = ByVisit | BySubject | Components
