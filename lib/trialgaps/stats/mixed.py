"""The Gaussian mixed-model engine: ML or REML for any `Covariance`.

Subjects are independent. Below, V is the covariance of one subject's rows, W its inverse, G_k its derivative
by the parameter theta_k, and phi the covariance of the fixed effects.
"""

from contextlib import suppress
from dataclasses import field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from trialgaps.arrays import Flags, Floats, Integers, by_subject, padded
from trialgaps.brief import frozen
from trialgaps.stats.covariance import Covariance, Linear, Structured
from trialgaps.stats.numerics import quadratic_form
from trialgaps.stats.sandwich import sandwich

MAX_ITERATIONS = 200


class _Model:
    """The data laid out by subject. Subjects with the same Z form a pattern, and share V."""

    def __init__(
        self,
        y: Floats,
        x: Floats,
        subject: Integers,
        covariance: Covariance,
        reml: bool,
        counts: Floats | None = None,
    ) -> None:
        self.y, self.x, self.covariance, self.reml = y, x, covariance, reml
        self.rows = by_subject(subject, subject.max() + 1)
        self.real = self.rows >= 0
        self.ys, self.xs, self.zs = (padded(values, self.rows) for values in (y[:, None], x, covariance.z))
        seen: dict[bytes, int] = {}
        keys = (z.tobytes() + real.tobytes() for z, real in zip(self.zs, self.real, strict=True))
        self.pattern = np.array([seen.setdefault(key, len(seen)) for key in keys])
        _, first, self.sizes = np.unique(self.pattern, return_index=True, return_counts=True)
        self.order, self.starts = self.pattern.argsort(), self.sizes.cumsum() - self.sizes
        if counts is not None:
            self.sizes = np.bincount(self.pattern, counts[: len(self.pattern)])
        self.z, self.lengths = self.zs[first], self.real[first].sum(axis=1)
        self.identity, self.padding = _diagonal(self.real[first]), _diagonal(~self.real[first])
        self.bounded = covariance.bounded
        self.constant_g = self.derivatives(np.empty(0)) if isinstance(covariance, Linear) else None
        self.members = (
            [self.pattern == u for u in range(len(first))]
            if self.real.size * self.real.shape[1] > 5e5
            else None
        )

    def derivatives(self, theta: Floats) -> Floats:
        """G, as (parameters, patterns, rows, rows)."""
        g = self.z @ self.covariance.slopes(theta)[:, None] @ self.z.mT
        return np.concatenate([g, self.identity[None]]) if self.covariance.residual else g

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
        return np.add.reduceat((a @ b.mT)[self.order], self.starts)


class _State:
    """Generalised least squares at one theta, for the subjects `kept`, with the derivatives there."""

    def __init__(
        self, model: _Model, theta: Floats, kept: Floats | None = None, idle: Floats | float = 0.0
    ) -> None:
        """`idle` projects on to the fixed effects that those kept say nothing of, which are held at zero."""
        self.model, self.theta, self.kept, self.idle = model, theta, kept, idle
        self.sizes = model.sizes if kept is None else np.bincount(model.pattern, kept)
        v = model.z @ model.covariance.between(theta) @ model.z.mT + model.padding
        if model.covariance.residual:
            v += theta[-1] * model.identity
        log_dets = 2 * np.log(np.linalg.cholesky(v).diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.w = np.linalg.inv(v)
        weight = 1.0 if kept is None else kept[:, None, None]
        self.wx = model.times(self.w, model.xs) * weight
        self.phi = np.linalg.inv(_cross(model.xs, self.wx) + idle)
        self.fixed = self.phi @ _cross(self.wx, model.ys)[:, 0]
        self.residuals = model.ys - (model.xs @ self.fixed)[..., None]
        self.wr = model.times(self.w, self.residuals) * weight
        deviance = self.sizes @ model.lengths * np.log(2 * np.pi)
        deviance += self.sizes @ log_dets + (self.residuals * self.wr).sum()
        if model.reml:
            deviance -= len(self.fixed) * np.log(2 * np.pi) + np.linalg.slogdet(self.phi)[1]
        self.loglik = float(-deviance / 2)

    @cached_property
    def g(self) -> Floats:
        return self.model.derivatives(self.theta) if self.model.constant_g is None else self.model.constant_g

    @cached_property
    def leverage(self) -> Floats:
        """W X phi X' W, summed within patterns."""
        return self.model.outer(self.wx @ self.phi, self.wx)

    @cached_property
    def pull(self) -> Floats:
        """The derivative of the log-likelihood by each pattern's V."""
        inner = self.model.outer(self.wr, self.wr) - self.sizes[:, None, None] * self.w
        inner += self.leverage if self.model.reml else 0
        return inner / 2

    @cached_property
    def score(self) -> Floats:
        return self.g.reshape(len(self.theta), -1) @ self.pull.ravel()

    @cached_property
    def p(self) -> Floats:
        """X' W G_k W X for each k."""
        covariance, terms = self.model.covariance, len(self.fixed)
        # Along the axes of S, huge and tiny products stay apart, so a nearly singular S keeps its digits.
        axes = np.linalg.eigh(covariance.between(self.theta))[1]
        zwx, slopes = (self.model.zs @ axes).mT @ self.wx, axes.T @ covariance.slopes(self.theta) @ axes
        flat, p = zwx.reshape(len(zwx), zwx[0].size), np.zeros((len(slopes), terms * terms))
        for a in range(zwx.shape[1]):  # a row of S at a time, to save memory
            p += slopes[:, a] @ (flat.T @ zwx[:, a]).reshape(-1, terms * terms)
        residual = [_cross(self.wx, self.wx)] if covariance.residual else []
        return np.array([*p.reshape(-1, terms, terms), *residual])

    @cached_property
    def gwr(self) -> Floats:
        """G_k W times the residuals, as (subjects, rows, parameters)."""
        z, covariance = self.model.zs, self.model.covariance
        gwr = z @ np.tensordot((z.mT @ self.wr)[..., 0], covariance.slopes(self.theta).T, 1)
        return np.concatenate([gwr, self.wr], axis=2) if covariance.residual else gwr

    @cached_property
    def expected(self) -> Floats:
        """The expected information about theta."""
        g, k = self.g, len(self.theta)
        weight = self.sizes[:, None, None] * self.w - (2 * self.leverage if self.model.reml else 0)
        twice = (g @ self.w).reshape(k, -1) @ (weight @ g).reshape(k, -1).T
        if self.model.reml:
            phi_p = self.phi @ self.p
            twice += phi_p.reshape(k, -1) @ phi_p.mT.reshape(k, -1).T
        return twice / 2

    @cached_property
    def observed(self) -> Floats:
        """The observed information about theta."""
        a, xwa = self.gwr, _cross(self.wx, self.gwr)
        information = _cross(a, self.model.times(self.w, a)) - xwa.T @ self.phi @ xwa - self.expected
        if isinstance(covariance := self.model.covariance, Structured):
            z = self.model.z
            information -= covariance.bend(self.theta, (z.mT @ self.pull @ z).sum(axis=0))
        return information


@frozen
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
    def phi(self) -> Floats:
        """The covariance of the fixed effects."""
        return self._state.phi

    @property
    def reml(self) -> bool:
        return self._state.model.reml

    @property
    def information(self) -> Floats:
        """The observed information about theta."""
        return self._state.observed

    @property
    def effects(self) -> Floats:
        """Predicted random effects, as (subjects, q)."""
        model = self._state.model
        return (model.covariance.between(self.theta) @ model.zs.mT @ self._state.wr)[..., 0]

    @property
    def weights(self) -> Floats:
        """How the fixed effects depend on each row's outcome, as (rows, terms), with theta held."""
        state, model = self._state, self._state.model
        return (state.wx @ state.phi)[model.real][model.rows[model.real].argsort()]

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
        precision = own - quadratic_form(state.wx, state.phi)
        precision[precision < 1e-10 * own] = np.nan  # a fixed effect has this row to itself
        order = model.rows[model.real].argsort()
        return state.wr[model.real, 0][order], precision[model.real][order]

    def contrasts(
        self, rows: Floats, kenward_roger: bool = False, observed: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The estimate, SE and df of each row's combination of the fixed effects.

        Satterthwaite's df use the observed information and leave the SE alone. Kenward and Roger enlarge it,
        with the expected information as in lmerTest or the `observed` as in SAS and mmrm. Their term in the
        second derivatives of V is left out, as it depends on how V is parameterised.
        """
        state, model = self._state, self._state.model
        at_bound = model.bounded & (self.theta == 0)
        free = np.flatnonzero((state.expected.diagonal() > 0) & (kenward_roger | ~at_bound))
        information = state.expected if kenward_roger and not observed else state.observed
        information = information[np.ix_(free, free)]
        scale = np.outer(*[np.abs(information.diagonal()) ** -0.5] * 2)
        spread = np.linalg.pinv(information * scale, hermitian=True) * scale
        p, g = state.p[free], state.g[free]
        weights = rows @ state.phi
        variance = (weights * rows).sum(axis=1)
        gradient = np.column_stack([quadratic_form(weights, own) for own in p])
        df = 2 * variance**2 / quadratic_form(gradient, spread)
        if kenward_roger:
            inner = (g @ state.w @ np.tensordot(spread, g, 1)).sum(axis=0)
            bias = _cross(state.wx, model.times(inner, state.wx))
            bias -= (p @ state.phi @ np.tensordot(spread, p, 1)).sum(axis=0)
            variance = variance + 2 * quadratic_form(weights, bias)
        return rows @ self.fixed, np.sqrt(variance), df

    def joint_variance(self, rows: Floats) -> Floats:
        """Each row's variance by the observed information about the fixed effects and theta together.

        Where dropout follows what was seen, an estimate leans on theta, and `contrasts` misses that doubt.
        """
        state = self._state
        slopes = rows @ state.phi @ _cross(state.wx, state.gwr)
        leaning = (slopes * np.linalg.solve(state.observed, slopes.T).T).sum(axis=1)
        return quadratic_form(rows, state.phi) + leaning

    def robust_contrasts(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """The same by a sandwich, which does not need the covariance to be right."""
        state, model = self._state, self._state.model
        root = np.linalg.cholesky(state.w).mT
        x, residuals = (model.times(root, values) for values in (model.xs, state.residuals))
        variance, df = sandwich(x, residuals[..., 0], state.phi, rows)
        return rows @ self.fixed, np.sqrt(variance), df

    def at(self, theta: Floats) -> "MixedFit":
        """The generalised least-squares fit with theta held at another value."""
        state = _State(self._state.model, theta)
        return MixedFit(state.fixed, theta, state.loglik, self.converged, state)

    def on(self, y: Floats, x: Floats, subject: Integers, z: Floats) -> "MixedFit":
        """The same fit on the real subjects, if it was made on stand-ins for them."""
        covariance = replace(self._state.model.covariance, z=z)
        return replace(self, _state=_State(_Model(y, x, subject, covariance, self.reml), self.theta))

    def without(self, subject: int, needed: Floats | None = None) -> "MixedFit":
        """The fit with one subject left out, by quasi-Newton steps from this one. For a jackknife.

        A fixed effect that rested on that subject alone is held at zero. That raises `LinAlgError` if it
        affects a combination in the rows of `needed`.
        """
        state, model = self._state, self._state.model
        kept, idle = (np.arange(len(model.rows)) != subject).astype(float), np.zeros_like(state.phi)
        own = state.phi @ state.wx[subject].T  # the subject's leverages are the eigenvalues of x @ own
        if (model.xs[subject] @ own).trace() > 1 - 1e-8:
            lost = null_space(_cross(model.xs[kept > 0], model.xs[kept > 0]), rcond=1e-11)
            if needed is not None and np.abs(needed @ lost).max(initial=0) > 1e-6:
                raise np.linalg.LinAlgError("a needed effect rests on one subject")
            idle = lost @ lost.T / state.phi.diagonal().mean()
        return _maximise(_State(model, self.theta, kept, idle), 1e-9, state.observed)


def fit_mixed(
    y: Floats,
    x: Floats,
    subject: Integers,
    covariance: Covariance,
    *,
    reml: bool = True,
    start: Floats | None = None,
    tolerance: float = 1e-11,
    counts: Floats | None = None,
) -> MixedFit:
    """Fit by Fisher scoring with step halving; a variance that reaches zero is held there.

    It stops when a further step promises to gain less than half of `tolerance` in log-likelihood.
    `subject` numbers the subjects from 0. A `Structured` covariance needs a `start`.
    If the subjects are `patterns.stand_ins`, `counts` says how many real ones each counts for.
    Raises `LinAlgError` if `x` is collinear or fits `y` exactly.
    """
    model = _Model(y, x, subject, covariance, reml, counts)
    return _maximise(_State(model, _start(model) if start is None else start), tolerance)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")  # a step that overflows is refused
def _maximise(state: _State, tolerance: float, curvature: Floats | None = None) -> MixedFit:
    """Climb from `state`. A given `curvature` saves computing the information for the first steps."""
    model, converged, promised = state.model, False, np.inf
    for done in range(MAX_ITERATIONS):
        if curvature is not None and done < 12:
            information = curvature
        else:
            information = _information(state, newton=done >= 12 or promised < 1)
        step = _step(state.score, information, model.bounded & (state.theta == 0))
        promised = float(state.score @ step)
        if converged := bool(0 <= promised < tolerance):
            break
        for halvings in range(30):
            theta = state.theta + step / 2**halvings
            try:
                trial = _State(
                    model, np.where(model.bounded, np.maximum(theta, 0), theta), state.kept, state.idle
                )
            except np.linalg.LinAlgError:  # not positive definite: the step was too long
                continue
            if state.loglik < trial.loglik < np.inf:
                state = trial
                break
        else:  # no step helps, which at the maximum is down to rounding
            converged = bool(abs(promised) < 1e-6)
            break
    return MixedFit(state.fixed, state.theta, state.loglik, converged, state)


def _information(state: _State, newton: bool) -> Floats:
    """Fisher scoring crawls near the top and in a thin trial. Newton's steps do not, if they go uphill."""
    if newton and not state.model.bounded.any():
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(state.observed)
            return state.observed
    return state.expected


def least_squares_residuals(y: Floats, x: Floats) -> Floats:
    """Raises `LinAlgError` if `x` is collinear or fits `y` exactly."""
    scale = np.linalg.norm(x, axis=0)
    x = x / np.where(scale > 0, scale, 1)
    coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
    if rank < x.shape[1]:
        raise np.linalg.LinAlgError(
            "some of its terms are fully determined by the others (they are collinear)"
        )
    residuals = y - x @ coefficients
    if residuals @ residuals <= 1e-24 * (y @ y):
        raise np.linalg.LinAlgError("its terms predict the outcome exactly, so chance cannot be measured")
    return residuals


def _start(model: _Model) -> Floats:
    """Share the least-squares residual variance equally among the variances."""
    assert model.constant_g is not None
    total = (least_squares_residuals(model.y, model.x) ** 2).sum()
    size = model.constant_g.trace(axis1=2, axis2=3) @ model.sizes
    variances = model.bounded if model.covariance.residual else size > 0
    return np.divide(total / variances.sum(), size, out=np.zeros(len(size)), where=variances & (size > 0))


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
