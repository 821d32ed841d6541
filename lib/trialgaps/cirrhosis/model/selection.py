"""The likelihood of the Diggle-Kenward selection model, and its gradient, for a batch of parameter vectors.

The outcome, scaled by its SD, is a sequence of regressions. Dropout at a visit is logistic in an intercept,
the last value seen and the current value, which is integrated out. Intermittent gaps are missing at random:
they are integrated out exactly and add no dropout term.

A parameter vector holds any main effects and the regression coefficients, whitened by a closed-form posterior
under MAR; each regression's log SD; the dropout intercepts; and the slopes on the previous and then the
current value. Those regressions take the visits in time order, except that any which most subjects skipped
come last: a regression on values that are mostly unknown would make long, curved ridges.
"""

import numpy as np
from scipy.special import expit

from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.patterns import alike, stand_ins
from trialgaps.cirrhosis.model.sequential import InTimeOrder, conditional_mean, moments, regressions_in
from trialgaps.stats.numerics import matvec

INTERCEPT_SD = 2.5
BY_ARM = "by_arm"  # the form with an intercept for each arm and visit, and slopes for each arm


class Selection:
    def __init__(
        self, trial: Visits, form: str = "visit", prior_sd: float | None = None, nodes: int = 40
    ) -> None:
        """With `prior_sd`, the SD of each dropout slope's prior, the density is the posterior's."""
        self.trial, self.prior_sd, self.scale = trial, prior_sd, float(np.nanstd(trial.change, ddof=1))
        self.form = form
        z, seen, stayed = trial.change / self.scale, trial.seen, trial.stayed
        x, self.main = trial.x[:, ~trial.shared], trial.x[:, trial.shared]
        self.visits, self.terms = z.shape[1], x.shape[1]
        self.w, self.present = np.column_stack([x, np.nan_to_num(z)]), ~trial.dropped
        self.prior = np.zeros((self.w.shape[1],) * 2)
        self.prior[: self.terms, : self.terms] = np.eye(self.terms) / 10
        self.prior[self.terms :, self.terms :] = (np.eye(self.visits) + 1) / 2
        rough = conditional_mean(
            z, np.full(z.shape, np.nanmean(z)), self.prior[self.terms :, self.terms :], seen
        )
        self.main_centre, self.main_root = _rough_main_effects(trial, z)
        rough -= (self.main @ self.main_centre)[:, None]
        rare = trial.rarely_attended  # their regressions come last
        order = np.argsort(np.where(rare, -seen.sum(axis=0), -np.inf), kind="stable")
        self.reordered, known = bool(rare.any()), np.where(rare, seen, self.present)
        self.start = regressions_in(order, np.column_stack([x, rough]), known, self.prior)
        self.free = np.arange(self.w.shape[1]) < self.terms + np.arange(self.visits)[:, None]
        nodes_at, weights = np.polynomial.hermite_e.hermegauss(nodes)
        self.nodes, self.weights = np.array([np.ones(nodes), nodes_at]), weights / weights.sum()

        # One dropout term for each visit seen, and one for each subject's first visit after the last.
        leaves = np.arange(self.visits) == stayed[:, None]
        arm, visit = np.meshgrid(trial.arm, np.arange(self.visits), indexing="ij")
        cell = {"common": 0 * arm, "visit": visit, "arm": arm}.get(form, arm * self.visits + visit)
        # A cell where nobody leaves, or nobody stays, has an infinite estimate and a likelihood of one.
        both = np.intersect1d(cell[seen], cell[leaves])
        self.cells = np.unique(cell[seen | leaves]) if prior_sd else both
        stays, leaves = (flags & np.isin(cell, self.cells) for flags in (seen, leaves))
        self.groups = len(trial.arms) if form in ("arm", BY_ARM) else 1
        group = np.eye(self.groups)[arm * (self.groups > 1)]
        last = np.maximum.accumulate(np.where(seen, visit + 1, 0), axis=1)
        previous = np.take_along_axis(
            np.pad(np.nan_to_num(z), [(0, 0), (1, 0)]), np.pad(last, [(0, 0), (1, 0)])[:, :-1], 1
        )
        design = np.concatenate(
            [cell[..., None] == self.cells, group * previous[..., None], group * np.nan_to_num(z)[..., None]],
            axis=2,
        )
        self.stay, self.leave, self.leave_group = design[stays], design[leaves], group[leaves]
        self.leave_visit = np.nonzero(leaves)[1]

        # Each leaver's own values matter, so leavers come first. The others need only stand-ins.
        left, data = leaves.any(axis=1), np.column_stack([self.w, self.main])
        rest = np.flatnonzero(~left)
        others, like, counts = stand_ins(data[rest], alike(seen[rest])[1])
        self.w, self.main = np.split(np.vstack([data[left], others]), [self.w.shape[1]], axis=1)
        like, self.counts = np.r_[np.flatnonzero(left), rest[like]], np.r_[np.ones(left.sum()), counts]
        self.attendance, self.present = self.present.sum(axis=0), self.present[like]
        self.leavers, self.next = slice(left.sum()), 1.0 * leaves[like]
        self.sizes = np.cumsum(
            [self.main.shape[1] + self.free.sum(), self.visits, len(self.cells), self.groups, self.groups]
        )

        # Subjects with gaps, in buckets by how many: rows, and which columns of w are the gaps.
        gaps = self.present & ~seen[like]
        self.buckets = []
        for fewest, most in ((1, 1), (2, 2), (3, self.visits)):
            if len(rows := np.flatnonzero((gaps.sum(axis=1) >= fewest) & (gaps.sum(axis=1) <= most))):
                order = np.arange(1, gaps[rows].sum(axis=1).max() + 1)[:, None]
                pick = gaps[rows, None] & (gaps[rows].cumsum(axis=1)[:, None] == order)
                self.buckets.append((rows, 1.0 * np.pad(pick, [(0, 0), (0, 0), (self.terms, 0)])))
        # A few dropouts in an arm may all have had its most extreme values, and the slope no finite estimate.
        self.penalty = np.zeros(self.sizes[4] - self.sizes[1])
        self.penalty[len(self.cells) : -self.groups] = INTERCEPT_SD**-2 if form == BY_ARM else 0
        self.constant = -seen.sum() * np.log(np.sqrt(2 * np.pi) * self.scale)

    def initial(self, current: float = 0.0) -> Floats:
        """The closed-form fit under MAR, with this slope on the current value."""
        leaving = self.leave[:, : len(self.cells)].sum(axis=0) + 0.5
        odds = leaving / (self.stay[:, : len(self.cells)].sum(axis=0) + 0.5)
        slopes = np.repeat([-current / 2, current], self.groups)
        return np.r_[
            np.zeros(self.sizes[0]), np.log(self.start.squares / self.start.df) / 2, np.log(odds), slopes
        ]

    def unpack(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each vector's regressions v, their SDs, and the whitened part (v - centre) / sigma."""
        white = np.zeros((len(theta), *self.free.shape))
        white[:, self.free] = theta[:, self.main.shape[1] : self.sizes[0]]
        spread = (white.swapaxes(0, 1) @ self.start.root.mT).swapaxes(0, 1)
        sigma = np.exp(theta[:, self.sizes[0] : self.sizes[1]])
        return self.start.centre + sigma[..., None] * spread, sigma, spread

    def main_effects(self, theta: Floats) -> Floats:
        return self.main_centre + theta[:, : self.main.shape[1]] @ self.main_root.T

    def outcome(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each vector's coefficients (visits, terms) and covariance, in the units of the data."""
        slopes, covariance = moments(*self.unpack(theta)[:2])
        shared = self.trial.shared
        coefficients = np.empty((len(theta), self.visits, len(shared)))
        coefficients[..., ~shared], coefficients[..., shared] = slopes, self.main_effects(theta)[:, None]
        return coefficients * self.scale, covariance * self.scale**2

    def effects(self, theta: Floats) -> Floats:
        """Each arm less the reference, as (vectors, visits, arms - 1)."""
        means = self.outcome(theta)[0]
        return means[..., 1 : len(self.trial.arms)] - means[..., :1]

    def _integrals(self, centre: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """The chance of leaving when the log odds are normal, and its log's slopes by their mean and SD."""
        chance = expit(np.stack([centre, spread], axis=-1) @ self.nodes)
        leaving = chance @ self.weights + 1e-300
        chance -= chance * chance
        level, tilt = np.moveaxis(chance @ (self.weights * self.nodes).T, -1, 0) / leaving
        return leaving, level, tilt

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        """The log density of each row of `theta`, and its gradient."""
        _, sigma, spread = self.unpack(theta)
        v = self.start.centre / sigma[..., None] + spread  # residuals of SD one
        main, phi = self.main_effects(theta), theta[:, self.sizes[1] :]
        if self.reordered:
            timed = InTimeOrder(v)
            value, to_main, to_v, to_sigma, to_phi = self._likelihood(main, timed.v, timed.sigma, phi)
            to_v, to_sigma = timed.gradient(to_v, to_sigma), np.zeros_like(sigma)
        else:
            value, to_main, to_v, to_sigma, to_phi = self._likelihood(main, v, sigma, phi)

        if self.penalty.any():
            value, to_phi = value - phi**2 @ self.penalty / 2, to_phi - phi * self.penalty
        if self.prior_sd:
            shrink, df = v @ self.prior, 3.0 + np.arange(self.visits)
            precision = np.repeat([INTERCEPT_SD**-2, self.prior_sd**-2], [len(self.cells), 2 * self.groups])
            value -= (shrink * v).sum(axis=(1, 2)) / 2 + np.log(sigma) @ df + phi**2 @ precision / 2
            to_v, to_sigma, to_phi = to_v - shrink, to_sigma - df, to_phi - phi * precision
            if self.main.size:
                value, to_main = value - (main**2).sum(axis=1) / 20, to_main - main / 10
        to_white = (to_v.swapaxes(0, 1) @ self.start.root).swapaxes(0, 1)[:, self.free]
        to_sigma = to_sigma - (to_v * self.start.centre).sum(axis=2) / sigma
        return value, np.concatenate([to_main @ self.main_root, to_white, to_sigma, to_phi], axis=1)

    def _likelihood(self, main: Floats, v: Floats, sigma: Floats, phi: Floats) -> tuple[Floats, ...]:
        """Its log, and the gradient by each argument (by the log of sigma), for regressions in time order."""
        e = self.w @ v.mT
        if self.main.size:  # the regressions are of the values less the main effects
            total = v[..., self.terms :].sum(axis=2)
            offset = main @ self.main.T
            e -= offset[..., None] * total[:, None]
        value = self.constant - np.log(sigma) @ self.attendance

        # Put each gap at its conditional mean, and note how much its doubt widens the next value.
        widen, gaps = np.ones(e.shape[:2]), []
        for rows, pick in self.buckets:
            full = (pick.reshape(-1, pick.shape[2]) @ v.mT).reshape(len(v), *pick.shape[:2], -1)
            f = full * self.present[rows, None]
            h = f @ f.mT + np.eye(pick.shape[1]) * ~pick.any(axis=2)[:, None]
            inverse = 1 / h if pick.shape[1] == 1 else np.linalg.inv(h)
            log_det = np.log(h[..., 0, 0]) if pick.shape[1] == 1 else np.linalg.slogdet(h)[1]
            value -= log_det @ self.counts[rows] / 2
            gain = inverse @ f
            fill = -(gain * e[:, rows, None]).sum(axis=3, keepdims=True)
            e[:, rows] += (fill * full).sum(axis=2)
            reach = (full * self.next[rows, None]).sum(axis=3, keepdims=True)
            u = inverse @ reach
            widen[:, rows] += (reach * u).sum(axis=(2, 3))
            gain *= self.counts[rows, None, None]
            gaps.append((gain, fill, u, (u * f).sum(axis=2) - self.next[rows]))
        residual = e * self.present
        value -= np.einsum("csj,csj->c", residual, residual) / 2

        stays = expit(-phi @ self.stay.T) + 1e-300
        value += np.log(stays).sum(axis=1)
        to_phi = (stays - 1) @ self.stay

        step = sigma[:, self.leave_visit]
        mean = -e[:, np.arange(len(self.leave)), self.leave_visit] * step
        sd = step * np.sqrt(widen[:, self.leavers])
        slope = phi[:, -self.groups :] @ self.leave_group.T
        leaving, level, tilt = self._integrals(phi @ self.leave.T + slope * mean, slope * sd)
        value += np.log(leaving).sum(axis=1)
        to_phi += level @ self.leave
        to_phi[:, -self.groups :] += (level * mean + tilt * sd) @ self.leave_group

        a, b = np.zeros(widen.shape), np.zeros(widen.shape)  # the pull on the next value's mean and variance
        a[:, self.leavers], b[:, self.leavers] = level * slope * step, tilt * slope * step**2 / sd
        pull = -residual - a[..., None] * self.next
        to_v = np.zeros_like(v)
        for (rows, pick), (gain, fill, u, h) in zip(self.buckets, gaps, strict=True):
            pull[:, rows] = a[:, rows, None] * h - residual[:, rows]
            extra = a[:, rows, None] * residual[:, rows] - b[:, rows, None] * h
            on_gaps = fill * pull[:, rows, None] + u * extra[:, :, None] - gain
            to_v += on_gaps.reshape(len(v), -1, self.visits).mT @ pick.reshape(-1, pick.shape[2])
        to_v += pull.mT @ self.w
        to_main = np.empty((len(v), 0))
        if self.main.size:
            to_v[..., self.terms :] -= pull.mT @ offset[..., None]
            to_main = -matvec(pull, total) @ self.main
        to_sigma = (slope * (level * mean + tilt * sd)) @ self.next[self.leavers] - self.attendance
        return value, to_main, to_v, to_sigma, to_phi


def _rough_main_effects(trial: Visits, z: Floats) -> tuple[Floats, Floats]:
    """A starting point for the main effects, and a root of their rough covariance, from subjects' means."""
    x, shared, followed = trial.x, trial.shared, trial.seen.any(axis=1)
    means = np.nanmean((z - np.nanmean(z, axis=0))[followed], axis=1)
    inverse = np.linalg.inv(x[followed].T @ x[followed] + np.eye(len(shared)) / 10)
    root = np.linalg.cholesky(inverse[np.ix_(shared, shared)])
    return (inverse @ x[followed].T @ means)[shared], root * np.sqrt(means.var() + 0.01)
