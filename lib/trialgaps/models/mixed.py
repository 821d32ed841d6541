"""The Gaussian mixed-model engine: ML or REML for any covariance that is linear in its parameters.

Subjects are independent, and one subject's rows have covariance V = sum_k theta_k G_k. Random intercepts,
random slopes and an unstructured covariance all have this form, so a new structure is a new `Covariance`.
"""

from dataclasses import dataclass

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers, by_subject, padded

MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Covariance:
    """V = sum_k theta_k Z E_k Z' + theta_last I, where the last term exists if `residual`."""

    z: Floats  # (rows, q)
    basis: Floats  # (k, q, q), the symmetric matrices E_k
    residual: bool = True

    @property
    def is_variance(self) -> Flags:
        """Which parameters cannot be negative."""
        return np.append(self.basis.trace(axis1=1, axis2=2) > 0, [True] * self.residual).astype(bool)

    def derivatives(self, rows: Integers) -> Floats:
        """Every G_k for every subject, as (parameters, subjects, series, series)."""
        z = padded(self.z, rows)
        g = z @ self.basis[:, None] @ z.mT
        return np.concatenate([g, _diagonal(rows >= 0)[None]]) if self.residual else g


def independent_effects(z: Floats) -> Covariance:
    """One independent random effect for each column of `z`, and a residual."""
    return Covariance(z, _diagonal(np.eye(z.shape[1], dtype=bool)))


@dataclass(frozen=True)
class MixedFit:
    fixed: Floats
    fixed_covariance: Floats
    theta: Floats  # the covariance parameters, the residual variance last
    loglik: float  # restricted, under REML
    fitted: Floats  # each row's fixed part
    left_out: Floats  # each row's prediction from all the others, with theta held at its estimate
    effects: Floats  # (subjects, q), predicted random effects
    converged: bool

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.fixed_covariance))


@dataclass(frozen=True)
class _State:
    """Generalised least squares at one theta. W is the inverse of V."""

    theta: Floats
    w: Floats
    wx: Floats
    wr: Floats  # W times the residuals
    fixed: Floats
    phi: Floats  # the covariance of fixed
    loglik: float


def fit_mixed(
    y: Floats,
    x: Floats,
    subject: Integers,
    covariance: Covariance,
    *,
    reml: bool = True,
    start: Floats | None = None,
) -> MixedFit:
    """Fit by Fisher scoring with step halving; a variance that reaches zero is held there.

    `subject` numbers the subjects from 0. Raises `LinAlgError` if `x` is collinear or fits `y` exactly.
    """
    rows = by_subject(subject, subject.max() + 1)
    real = rows >= 0
    ys, xs, g = padded(y[:, None], rows), padded(x, rows), covariance.derivatives(rows)
    padding, bounded = _diagonal(~real), covariance.is_variance

    def evaluate(theta: Floats) -> _State:
        v = np.tensordot(theta, g, 1) + padding
        log_det = 2 * np.log(np.linalg.cholesky(v).diagonal(axis1=1, axis2=2)).sum()
        w = np.linalg.inv(v)
        wx = w @ xs
        phi = np.linalg.inv(_cross(xs, wx))
        fixed = phi @ _cross(wx, ys)
        residuals = ys - xs @ fixed
        wr = w @ residuals
        deviance = len(y) * np.log(2 * np.pi) + log_det + (residuals * wr).sum()
        if reml:
            deviance -= x.shape[1] * np.log(2 * np.pi) + np.linalg.slogdet(phi)[1]
        return _State(theta, w, wx, wr, fixed[:, 0], phi, -deviance / 2)

    state = evaluate(_start(y, x, g, bounded) if start is None else start)
    converged = False
    for _ in range(MAX_ITERATIONS):
        score, information = _score(state, g, reml)
        step = _step(score, information, bounded & (state.theta == 0))
        if converged := bool(score @ step < 1e-11):
            break
        for halvings in range(30):
            theta = state.theta + step / 2**halvings
            try:
                trial = evaluate(np.where(bounded, np.maximum(theta, 0), theta))
            except np.linalg.LinAlgError:  # not positive definite: the step was too long
                continue
            if trial.loglik > state.loglik:
                state = trial
                break
        else:  # no step helps, which at the maximum is down to rounding
            converged = bool(score @ step < 1e-6)
            break

    p_diagonal = state.w.diagonal(axis1=1, axis2=2) - ((state.wx @ state.phi) * state.wx).sum(axis=2)
    errors = np.full(len(y), np.nan)  # stays NaN for a row that a fixed effect has to itself
    informed = real & (p_diagonal > 1e-10 * state.w.diagonal(axis1=1, axis2=2))
    errors[rows[informed]] = state.wr[informed, 0] / p_diagonal[informed]
    between = np.tensordot(state.theta[: len(covariance.basis)], covariance.basis, 1)
    effects = (between @ padded(covariance.z, rows).mT @ state.wr)[..., 0]
    return MixedFit(
        state.fixed, state.phi, state.theta, state.loglik, x @ state.fixed, y - errors, effects, converged
    )


def _start(y: Floats, x: Floats, g: Floats, bounded: Flags) -> Floats:
    """Share the least-squares residual variance equally among the variances."""
    scale = np.linalg.norm(x, axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(x / np.where(scale > 0, scale, 1), y)
    if rank < x.shape[1]:
        raise np.linalg.LinAlgError("the fixed effects are collinear")
    total = ((y - x / scale @ coefficients) ** 2).sum()
    if total <= 1e-24 * (y @ y):
        raise np.linalg.LinAlgError("the fixed effects fit the outcome exactly")
    size = g.trace(axis1=2, axis2=3).sum(axis=1)
    return np.divide(total / bounded.sum(), size, out=np.zeros(len(g)), where=bounded & (size > 0))


def _score(state: _State, g: Floats, reml: bool) -> tuple[Floats, Floats]:
    """The gradient of the log-likelihood in theta, and the expected information."""
    wg = state.w @ g
    score = (state.wr.mT @ g @ state.wr).sum(axis=(1, 2, 3)) - wg.trace(axis1=2, axis2=3).sum(axis=1)
    information = wg.reshape(len(g), -1) @ wg.mT.reshape(len(g), -1).T
    if reml:
        gwx = g @ state.wx
        phi_p = state.phi @ (state.wx.mT @ gwx).sum(axis=1)
        score += phi_p.trace(axis1=1, axis2=2)
        information += np.einsum("kij,lji->kl", phi_p, phi_p)
        information -= 2 * (gwx @ state.phi).reshape(len(g), -1) @ (state.w @ gwx).reshape(len(g), -1).T
    return score / 2, information / 2


def _step(score: Floats, information: Floats, at_zero: Flags) -> Floats:
    """The scoring step, holding still each variance at zero that would otherwise turn negative."""
    free = (information.diagonal() > 0) & ~(at_zero & (score <= 0))
    while True:
        scale = np.sqrt(information.diagonal()[free])
        correlation = information[free][:, free] / np.outer(scale, scale)
        step = np.zeros(len(score))
        step[free] = np.linalg.solve(correlation + 1e-12 * np.eye(len(scale)), score[free] / scale) / scale
        if not (blocked := at_zero & (step < 0)).any():
            return step
        free &= ~blocked


def _cross(a: Floats, b: Floats) -> Floats:
    """The sum over subjects of a'b."""
    return a.reshape(-1, a.shape[-1]).T @ b.reshape(-1, b.shape[-1])


def _diagonal(flags: Flags) -> Floats:
    return flags[:, :, None] * np.eye(flags.shape[1])
