"""Censored normal regression, fitted to a whole batch of data sets at once.

Arrays are (batch, samples), with bounds as in `Panel`; the first term of `x` is the intercept.
"""

from contextlib import suppress

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from trialgaps.arrays import Flags, Floats
from trialgaps.brief import frozen

MAX_ITERATIONS = 60
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


@frozen
class TobitFit:
    coefficients: Floats  # (batch, terms)
    log_sigma: Floats
    root: Floats  # root @ root' is the covariance of (coefficients, log sigma), by observed information
    loglik: Floats  # less the penalty, if there is one
    converged: Flags

    @property
    def se(self) -> Floats:
        return np.linalg.norm(self.root, axis=2)


def at_limits(low: Floats, high: Floats) -> tuple[Floats, Flags]:
    """The results with each censored one at its limit and a missing one at 0, and which are not missing."""
    known = np.isfinite(low) | np.isfinite(high)
    return np.where(np.isfinite(high), high, np.where(known, low, 0)), known


def standardise(x: Floats, rows: Flags) -> tuple[Floats, Floats]:
    """Terms centred and scaled over `rows`, and the matrices that turn their coefficients back.

    A term that is constant over those rows becomes zero, and so does its coefficient.
    """
    weights = rows[:, None] / np.maximum(rows.sum(axis=1), 1)[:, None, None]
    mean = weights @ x
    mean[..., 0] = 0
    centred = x - mean
    sd = np.sqrt(weights @ centred**2)
    inverse = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-12 * np.abs(mean))
    back = np.eye(x.shape[2]) * inverse
    back[:, :1] -= mean * inverse
    return centred * inverse, back


def inverse_root(matrices: Floats, tolerance: float = 0) -> Floats:
    """Triangular roots of the inverses of a batch of positive semi-definite matrices: root @ root'.

    A term that adds under `tolerance` of the largest diagonal entry to those before it gets zeros. For many
    small matrices, eliminating across the batch is several times as quick as a call of LAPACK for each.
    """
    size = matrices.shape[1]
    if len(matrices) < 20 * size and not tolerance:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(np.linalg.cholesky(matrices)).mT
    work = np.empty((size, 2 * size, len(matrices)))
    work[:, :size], work[:, size:] = matrices.T, np.eye(size)[..., None]
    least = tolerance * work[range(size), range(size)].max(axis=0)
    for j in range(size):
        row = work[j, j + 1 : size + j + 1]
        row /= np.sqrt(np.where(work[j, j] <= least, np.inf, work[j, j]))
        work[j + 1 :, j + 1 : size + j + 1] -= row[: size - j - 1, None] * row
    return work[:, size:].T


def fit_tobit(x: Floats, low: Floats, high: Floats, prior_sd: float = np.inf) -> TobitFit:
    """Newton's method in Olsen's parameters (beta / sigma, 1 / sigma), where the likelihood is concave.

    A finite `prior_sd` puts a normal prior on each slope times its term's SD over sigma.
    """
    measured, (y, known) = low == high, at_limits(low, high)
    n, terms = measured.sum(axis=1), x.shape[2]
    centre = y.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    y = (y - centre[:, None]) * known
    scale = np.sqrt((y**2).sum(axis=1) / np.maximum(known.sum(axis=1), 1))
    scale[scale <= 1e-12 * np.abs(centre)] = 1
    z, back = standardise(x, known)
    # Each sample enters through u = row @ theta: its standardised residual, or its distance inside the limit.
    rows = np.concatenate([-z, (y / scale[:, None])[..., None]], axis=2)
    rows *= np.where(np.isfinite(high), 1.0, -1.0 * known)[..., None]
    penalty = np.diag(np.r_[0, [prior_sd**-2] * (terms - 1), 0])
    # The measured samples add a quadratic in theta, so only the censored ones are visited at each step.
    quadratic, censored = np.einsum("bnj,bn->bnj", rows, measured).mT @ rows + penalty, known & ~measured
    steady = quadratic + np.eye(terms + 1) * (1e-10 + (np.einsum("bnj,bnj->bj", rows, rows) == 0))[:, None]
    counts = censored.sum(axis=1)
    tails = np.arange(counts.max(initial=0)) < counts[:, None]
    tail_rows = np.zeros((*tails.shape, terms + 1))
    tail_rows[tails] = rows[censored]
    tail_rows = tail_rows.mT.copy()

    def evaluate(theta: Floats, which: Flags | slice) -> tuple[Floats, Floats, Floats]:
        own, tail = tail_rows[which], tails[which]
        u, h = (theta[:, None] @ own)[:, 0][tail], theta[:, -1]
        logs, slope, weight = np.zeros((3, *tail.shape))
        logs[tail] = log_tail = log_ndtr(u)
        slope[tail] = mills = np.exp(-(u**2) / 2 - _LOG_ROOT_2PI - log_tail)
        weight[tail] = mills * (mills + u)
        pull = np.einsum("bjk,bk->bj", quadratic[which], theta)
        loglik = logs.sum(axis=1) + n[which] * np.log(h) - (pull * theta).sum(axis=1) / 2
        gradient = np.einsum("bjn,bn->bj", own, slope) - pull
        gradient[:, -1] += n[which] / h
        information = own * weight[:, None] @ own.mT
        information += steady[which]
        information[:, -1, -1] += n[which] / h**2
        return loglik, gradient, information

    theta = np.tile(np.eye(terms + 1)[-1], (len(x), 1))
    loglik, gradient, information = evaluate(theta, slice(None))
    active, length = n > 0, np.ones(len(x))
    converged = np.zeros(len(x), dtype=bool)
    for _ in range(MAX_ITERATIONS):
        step = np.zeros_like(theta)
        root = inverse_root(information[active])
        step[active] = np.einsum("bjk,bk->bj", root, np.einsum("bjk,bj->bk", root, gradient[active]))
        converged |= active & ((step * gradient).sum(axis=1) < 1e-13)
        active &= ~converged & (theta[:, -1] < 1e5)  # past that, sigma is running to zero
        if not active.any():
            break
        trial = (theta + length[:, None] * step)[active]
        feasible = trial[:, -1] > 0
        trial[~feasible, -1] = 1
        found = evaluate(trial, slice(None) if active.all() else active)
        better = feasible & (found[0] >= loglik[active] - 1e-10)
        moved = np.flatnonzero(active)[better]
        theta[moved], loglik[moved], gradient[moved], information[moved] = (
            v[better] for v in (trial, *found)
        )
        length[active] = np.where(better, 1, length[active] / 2)

    sigma = scale / theta[:, -1]
    shifted = (back @ theta[:, :-1, None])[..., 0] * sigma[:, None]
    jacobian = np.zeros_like(information)
    jacobian[:, :-1, :-1] = back * sigma[:, None, None]
    jacobian[:, :, -1] = -np.column_stack([shifted, np.ones(len(x))]) / theta[:, -1:]
    information[~converged] = np.eye(terms + 1)
    root = jacobian @ inverse_root(information)
    shifted[:, 0] += centre
    return TobitFit(shifted, np.log(sigma), root, loglik - n * (np.log(scale) + _LOG_ROOT_2PI), converged)


def truncated_normal(
    mean: Floats, sd: Floats, low: Floats, high: Floats, rng: np.random.Generator, sets: int | None = None
) -> Floats:
    """Draws with at most one finite bound, by the inverse CDF; far into either tail, in log space.

    With `sets`, the arguments are broadcast to that many rows.
    """
    above = np.isfinite(low)
    step = np.where(above, -sd, sd)
    reach = (np.where(above, low, high) - mean) / step
    depth = rng.standard_exponential(reach.shape if sets is None else (sets, reach.shape[-1]))
    share = np.negative(depth)  # one array serves from here on, since a simulation's are large
    np.exp(share, out=share)
    share *= ndtr(reach)
    extreme = (share < 1e-200) | (share > 1 - 1e-5)
    draws = ndtri(share, out=share)
    if extreme.any():
        draws[extreme] = ndtri_exp(log_ndtr(np.broadcast_to(reach, depth.shape)[extreme]) - depth[extreme])
    draws *= step
    draws += mean
    return np.minimum(np.maximum(draws, low, out=draws), high, out=draws)


def profile_bound(x: Floats, low: Floats, high: Floats, shifted: Floats, confidence: float) -> Floats:
    """The least t at which moving the `shifted` samples' mean by t * shifted is compatible with the data.

    Those samples are all censored on the side that `shifted` (+1 or -1) points to, so the likelihood rises
    with t towards that of the other samples alone. The bound is one end of a two-sided profile interval.
    """
    others = shifted == 0
    alone = fit_tobit(x, np.where(others, low, -np.inf), np.where(others, high, np.inf))
    target = alone.loglik - ndtri((1 + confidence) / 2) ** 2 / 2
    y, known = at_limits(low, high)
    finite = np.where(known, y, np.nan)
    reach = 10 * (np.nanmax(finite, axis=1) - np.nanmin(finite, axis=1))
    bound, step = np.zeros(len(x)), reach / 2
    for _ in range(32):
        offset = bound[:, None] * shifted
        bound += np.where(fit_tobit(x, low - offset, high - offset).loglik > target, -step, step)
        step = step / 2
    return np.where(alone.converged & (np.abs(bound) < 0.999 * reach), bound, np.nan)
