"""The Gaussian mixed-model engine: ML or REML for any covariance that is linear in its parameters.

Subjects are independent, and one subject's rows have covariance V = sum_k theta_k G_k. Random intercepts,
random slopes and an unstructured covariance all have this form, so a new structure is a new `Covariance`.
Below, W is the inverse of V, and phi the covariance of the fixed effects.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers, by_subject, padded

MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Covariance:
    """V = sum_k theta_k Z E_k Z' + theta_last I, where the last term exists if `residual`."""

    z: Floats  # (rows, q)
    basis: Floats  # (k, q, q), the symmetric matrices E_k
    residual: bool = True

    def between(self, theta: Floats) -> Floats:
        """sum_k theta_k E_k."""
        return np.tensordot(theta[: len(self.basis)], self.basis, 1)


def independent_effects(z: Floats) -> Covariance:
    """One independent random effect for each column of `z`, and a residual."""
    return Covariance(z, _diagonal(np.eye(z.shape[1], dtype=bool)))


def unstructured(z: Floats, residual: bool = False) -> Covariance:
    """Every variance and covariance among the columns of `z`: visit indicators, or correlated effects."""
    first, second = (np.eye(z.shape[1])[side] for side in np.triu_indices(z.shape[1]))
    half = first[:, :, None] * second[:, None]
    return Covariance(z, np.maximum(half, half.mT), residual)


class _Model:
    """The data laid out by subject. Subjects with the same Z form a pattern, and share V."""

    def __init__(self, y: Floats, x: Floats, subject: Integers, covariance: Covariance, reml: bool) -> None:
        self.y, self.x, self.covariance, self.reml = y, x, covariance, reml
        self.rows = by_subject(subject, subject.max() + 1)
        self.real = self.rows >= 0
        self.ys, self.xs, self.zs = (padded(values, self.rows) for values in (y[:, None], x, covariance.z))
        seen: dict[bytes, int] = {}
        keys = (z.tobytes() + real.tobytes() for z, real in zip(self.zs, self.real, strict=True))
        self.pattern = np.array([seen.setdefault(key, len(seen)) for key in keys])
        _, first, self.sizes = np.unique(self.pattern, return_index=True, return_counts=True)
        g = self.zs[first] @ covariance.basis[:, None] @ self.zs[first].mT
        self.g = np.concatenate([g, _diagonal(self.real[first])[None]]) if covariance.residual else g
        self.padding = _diagonal(~self.real[first])
        is_variance = covariance.basis.trace(axis1=1, axis2=2) > 0
        self.bounded = np.append(is_variance, [True] * covariance.residual).astype(bool)
        self.members = (
            [self.pattern == u for u in range(len(first))]
            if self.xs[..., 0].size * self.g.shape[2] > 5e5
            else None
        )

    def times(self, matrices: Floats, values: Floats) -> Floats:
        """Each subject's `values` times its pattern's matrix. Long series go by pattern, to save memory."""
        if self.members is None:
            return matrices[self.pattern] @ values
        product = np.empty_like(values)
        for matrix, members in zip(matrices, self.members, strict=True):
            product[members] = matrix @ values[members]
        return product

    def outer(self, a: Floats, b: Floats) -> Floats:
        """The sum of a b' over each pattern's subjects."""
        if self.members is not None:
            return np.array([np.tensordot(a[m], b[m], ([0, 2], [0, 2])) for m in self.members])
        if len(self.sizes) == len(a):
            return a @ b.mT
        return np.add.reduceat((a @ b.mT)[self.pattern.argsort()], self.sizes.cumsum() - self.sizes)


class _State:
    """Generalised least squares at one theta, for the subjects `kept`, with the derivatives there."""

    def __init__(self, model: _Model, theta: Floats, kept: Floats | None = None) -> None:
        self.model, self.theta = model, theta
        self.sizes = model.sizes if kept is None else np.bincount(model.pattern, kept)
        v = (theta @ model.g.reshape(len(theta), -1)).reshape(model.padding.shape) + model.padding
        log_dets = 2 * np.log(np.linalg.cholesky(v).diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.w = np.linalg.inv(v)
        weight = 1.0 if kept is None else kept[:, None, None]
        self.wx = model.times(self.w, model.xs) * weight
        self.phi = np.linalg.inv(_cross(model.xs, self.wx))
        self.fixed = self.phi @ _cross(self.wx, model.ys)[:, 0]
        residuals = model.ys - (model.xs @ self.fixed)[..., None]
        self.wr = model.times(self.w, residuals) * weight
        deviance = (model.real.sum(axis=1) * (1 if kept is None else kept)).sum() * np.log(2 * np.pi)
        deviance += self.sizes @ log_dets + (residuals * self.wr).sum()
        if model.reml:
            deviance -= len(self.fixed) * np.log(2 * np.pi) + np.linalg.slogdet(self.phi)[1]
        self.loglik = float(-deviance / 2)

    @cached_property
    def leverage(self) -> Floats:
        """W X phi X' W, summed within patterns."""
        return self.model.outer(self.wx @ self.phi, self.wx)

    @cached_property
    def score(self) -> Floats:
        inner = self.model.outer(self.wr, self.wr) - self.sizes[:, None, None] * self.w
        inner += self.leverage if self.model.reml else 0
        return self.model.g.reshape(len(self.theta), -1) @ inner.ravel() / 2

    @cached_property
    def p(self) -> Floats:
        """X' W G_k W X for each k."""
        return np.array([_cross(self.wx, self.model.times(g, self.wx)) for g in self.model.g])

    @cached_property
    def expected(self) -> Floats:
        """The expected information about theta."""
        g, k = self.model.g, len(self.theta)
        weight = self.sizes[:, None, None] * self.w - (2 * self.leverage if self.model.reml else 0)
        twice = (g @ self.w).reshape(k, -1) @ (weight @ g).reshape(k, -1).T
        if self.model.reml:
            phi_p = self.phi @ self.p
            twice += phi_p.reshape(k, -1) @ phi_p.mT.reshape(k, -1).T
        return twice / 2

    @cached_property
    def observed(self) -> Floats:
        """The observed information about theta."""
        a = np.concatenate([self.model.times(g, self.wr) for g in self.model.g], axis=2)
        xwa = _cross(self.wx, a)
        return _cross(a, self.model.times(self.w, a)) - xwa.T @ self.phi @ xwa - self.expected


@dataclass(frozen=True)
class MixedFit:
    fixed: Floats
    theta: Floats  # the covariance parameters, the residual variance last
    loglik: float  # restricted, under REML
    converged: bool
    _state: _State = field(repr=False)

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self._state.phi))

    @property
    def effects(self) -> Floats:
        """Predicted random effects, as (subjects, q)."""
        model = self._state.model
        return (model.covariance.between(self.theta) @ model.zs.mT @ self._state.wr)[..., 0]

    @property
    def left_out(self) -> Floats:
        """Each row's prediction from all the others, with theta held at its estimate."""
        weighted, precision = self._row_errors()
        return self._state.model.y - weighted / precision

    @property
    def studentised(self) -> Floats:
        """Each row's conditional residual over its own standard error."""
        weighted, precision = self._row_errors()
        return weighted / np.sqrt(precision)

    def _row_errors(self) -> tuple[Floats, Floats]:
        state, model = self._state, self._state.model
        own = state.w.diagonal(axis1=1, axis2=2)[model.pattern]
        precision = own - ((state.wx @ state.phi) * state.wx).sum(axis=2)
        precision[precision < 1e-10 * own] = np.nan  # a fixed effect has this row to itself
        order = model.rows[model.real].argsort()
        return state.wr[model.real, 0][order], precision[model.real][order]

    def contrasts(self, rows: Floats, kenward_roger: bool = False) -> tuple[Floats, Floats, Floats]:
        """The estimate, SE and df of each row's combination of the fixed effects, as lmerTest gives them.

        Satterthwaite's df use the observed information and leave the SE alone; Kenward and Roger's use the
        expected information and enlarge it.
        """
        state, model = self._state, self._state.model
        free = np.flatnonzero((state.expected.diagonal() > 0) & (kenward_roger | (self.theta != 0)))
        information = (state.expected if kenward_roger else state.observed)[np.ix_(free, free)]
        scale = np.outer(*[np.abs(information.diagonal()) ** -0.5] * 2)
        spread, p, g = (
            np.linalg.pinv(information * scale, hermitian=True) * scale,
            state.p[free],
            model.g[free],
        )
        weights = rows @ state.phi
        variance = (weights * rows).sum(axis=1)
        gradient = np.einsum("ci,kij,cj->ck", weights, p, weights, optimize=True)
        df = 2 * variance**2 / ((gradient @ spread) * gradient).sum(axis=1)
        if kenward_roger:
            inner = (g @ state.w @ np.tensordot(spread, g, 1)).sum(axis=0)
            bias = _cross(state.wx, model.times(inner, state.wx))
            bias -= (p @ state.phi @ np.tensordot(spread, p, 1)).sum(axis=0)
            variance = variance + 2 * ((weights @ bias) * weights).sum(axis=1)
        return rows @ self.fixed, np.sqrt(variance), df

    def without(self, subject: int) -> "MixedFit":
        """The fit with one subject left out, by quasi-Newton steps from this one. For a jackknife."""
        model = self._state.model
        kept = (np.arange(len(model.rows)) != subject).astype(float)
        return _maximise(_State(model, self.theta, kept), 1e-9, kept, self._state.observed)


def fit_mixed(
    y: Floats,
    x: Floats,
    subject: Integers,
    covariance: Covariance,
    *,
    reml: bool = True,
    start: Floats | None = None,
    tolerance: float = 1e-11,
) -> MixedFit:
    """Fit by Fisher scoring with step halving; a variance that reaches zero is held there.

    It stops when a further step promises to gain less than half of `tolerance` in log-likelihood.
    `subject` numbers the subjects from 0. Raises `LinAlgError` if `x` is collinear or fits `y` exactly.
    """
    model = _Model(y, x, subject, covariance, reml)
    return _maximise(_State(model, _start(model) if start is None else start), tolerance)


def _maximise(
    state: _State, tolerance: float, kept: Floats | None = None, curvature: Floats | None = None
) -> MixedFit:
    """Climb from `state`. A given `curvature` saves computing the information for the first steps."""
    model, converged = state.model, False
    for done in range(MAX_ITERATIONS):
        information = curvature if curvature is not None and done < 12 else state.expected
        step = _step(state.score, information, model.bounded & (state.theta == 0))
        if converged := bool(0 <= state.score @ step < tolerance):
            break
        for halvings in range(30):
            theta = state.theta + step / 2**halvings
            try:
                trial = _State(model, np.where(model.bounded, np.maximum(theta, 0), theta), kept)
            except np.linalg.LinAlgError:  # not positive definite: the step was too long
                continue
            if trial.loglik > state.loglik:
                state = trial
                break
        else:  # no step helps, which at the maximum is down to rounding
            converged = bool(abs(state.score @ step) < 1e-6)
            break
    return MixedFit(state.fixed, state.theta, state.loglik, converged, state)


def _start(model: _Model) -> Floats:
    """Share the least-squares residual variance equally among the variances."""
    scale = np.linalg.norm(model.x, axis=0)
    x, y, bounded = model.x / np.where(scale > 0, scale, 1), model.y, model.bounded
    coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
    if rank < x.shape[1]:
        raise np.linalg.LinAlgError("the fixed effects are collinear")
    total = ((y - x @ coefficients) ** 2).sum()
    if total <= 1e-24 * (y @ y):
        raise np.linalg.LinAlgError("the fixed effects fit the outcome exactly")
    size = model.g.trace(axis1=2, axis2=3) @ model.sizes
    return np.divide(total / bounded.sum(), size, out=np.zeros(len(size)), where=bounded & (size > 0))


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
