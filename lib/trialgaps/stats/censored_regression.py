"""Censored normal regression with correlated samples, fitted to a batch of analytes at once.

It maximises the likelihood times the penalty of a `Spread`. Results are (analytes, subjects, visits), with
bounds as in `Panel`, and are scaled to an SD of about 1.
"""

from functools import cached_property

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.stats.numerics import matvec, outer, positive_or_nan
from trialgaps.stats.propagation import condition
from trialgaps.stats.spreads import Spread
from trialgaps.stats.tobit import at_limits, truncated_normal

MAX_ITERATIONS, NUDGE, SWEEPS = 400, 1e-4, 25


@frozen
class Regression:
    low: Floats
    high: Floats
    x: Floats  # (analytes, subjects, visits, terms)
    group: Integers  # (analytes, subjects): which of the spread's covariances each subject has
    spread: Spread
    precision: Floats  # (analytes, terms, terms): of a normal prior at zero on the coefficients

    def take(self, analytes: Integers) -> "Regression":
        if np.array_equal(analytes, np.arange(len(self.x))):
            return self
        low, high, x = (own[analytes] for own in (self.low, self.high, self.x))
        group = self.group[analytes]
        return Regression(low, high, x, group, self.spread.take(analytes), self.precision[analytes])

    def each(self, matrices: Floats) -> Floats:
        """Each subject's own matrix, from one for each analyte and group."""
        return matrices[np.arange(len(self.x))[:, None], self.group]

    def totals(self, values: Floats, groups: int) -> Floats:
        """The sums of (analytes, subjects, ...) over each group's subjects."""
        member = 1.0 * (self.group[:, None] == np.arange(groups)[:, None])
        return (member @ values.reshape(*self.group.shape, -1)).reshape(-1, groups, *values.shape[2:])

    def fitted(self, coefficients: Floats) -> Floats:
        return (self.x.reshape(len(self.x), -1, self.x.shape[3]) @ coefficients[..., None]).reshape(
            self.low.shape
        )


class _State:
    """The penalised log-likelihood and its derivatives at one point: the coefficients, and then theta."""

    def __init__(self, model: Regression, point: Floats, sites: Floats, tolerance: float = 1e-7) -> None:
        self.model, self.point = model, point
        coefficients, theta = np.split(point, [model.x.shape[3]], axis=1)
        stepped, penalties = model.spread(theta + 1e-30j * np.eye(theta.shape[1])[:, None])
        self.covariance, self.slopes = stepped[0].real, stepped.imag * 1e30
        size = self.covariance.shape[-1]
        self.inverse = np.linalg.inv(
            np.nan_to_num(self.covariance) * (1 + 1e-13 * np.eye(size)) + 1e-200 * np.eye(size)
        )
        mean = model.fitted(coefficients)
        means, covariances, low, high, start = map(
            _subjects_last, (mean, model.each(self.covariance), model.low, model.high, sites)
        )
        given = condition(means, covariances, low, high, start, tolerance)
        self.sites, self.expected, self.doubt = (
            np.moveaxis(own, -1, 0).reshape(*model.group.shape, *own.shape[:-1])
            for own in (given.sites, given.mean, given.covariance)
        )
        self.loglik = given.loglik.reshape(model.group.shape).sum(axis=1)
        held = matvec(model.precision, coefficients)
        self.value = self.loglik + penalties[0].real - (held * coefficients).sum(axis=1) / 2

        residuals, groups = self.expected - mean, self.covariance.shape[1]
        self.weighted = np.einsum("bnjk,bnk->bnj", model.each(self.inverse), residuals)
        by_mean = self.weighted.reshape(len(point), 1, -1) @ model.x.reshape(len(point), -1, model.x.shape[3])
        squares = model.totals(self.doubt + outer(residuals), groups)
        sizes = model.totals(np.ones((*model.group.shape, 1, 1)), groups)
        pull = (self.inverse @ squares @ self.inverse - sizes * self.inverse) / 2
        by_theta = np.einsum("kbgij,bgij->bk", self.slopes, pull) + penalties.imag.T * 1e30
        self.gradient = np.column_stack([by_mean[:, 0] - held, by_theta])

    @cached_property
    def weighted_x(self) -> Floats:
        """The terms, times the information that each subject's results hold about their means."""
        inverse = self.model.each(self.inverse)
        return (inverse - inverse @ self.doubt @ inverse) @ self.model.x

    @cached_property
    def mean_information(self) -> Floats:
        x, terms = self.model.x, self.model.x.shape[3]
        cross = x.reshape(len(x), -1, terms).mT @ self.weighted_x.reshape(len(x), -1, terms)
        return cross + self.model.precision

    def rough_information(self) -> Floats:
        """A positive-definite guess at the information, from which to start."""
        model, terms = self.model, self.model.x.shape[3]
        seen = (model.low == model.high).mean(axis=2)
        scaled = self.inverse @ self.slopes
        sizes = model.totals(seen, self.covariance.shape[1])
        information = np.zeros((*self.point.shape, self.point.shape[1]))
        information[:, :terms, :terms] = self.mean_information
        information[:, terms:, terms:] = np.einsum(
            "kbgij,lbgji->bkl", scaled * sizes[..., None, None] / 2, scaled, optimize=True
        ) + 2 * np.eye(len(scaled))
        return information

    def information(self) -> Floats:
        """The observed information. Its rows for theta are differences of the gradient."""
        terms, size = self.model.x.shape[3], self.point.shape[1]
        rows = np.stack(
            [
                self.gradient - _State(self.model, self.point + nudge, self.sites, 1e-7).gradient
                for nudge in NUDGE * np.eye(size)[terms:]
            ],
            axis=1,
        )
        across, own = np.split(rows / NUDGE, [terms], axis=2)
        return np.block([[self.mean_information, across.mT], [across, (own + own.mT) / 2]])

    def careful_information(self) -> Floats:
        """The same by central differences in every parameter, for a fit so ill-conditioned as to need it."""
        rows = np.stack(
            [
                _State(self.model, self.point - nudge, self.sites, 1e-11).gradient
                - _State(self.model, self.point + nudge, self.sites, 1e-11).gradient
                for nudge in NUDGE * np.eye(self.point.shape[1])
            ],
            axis=1,
        )
        return (rows + rows.mT) / 4 / NUDGE


def _subjects_last(values: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1))


@frozen
class RegressionFit:
    point: Floats  # (analytes, parameters): the coefficients, and then theta
    root: Floats  # root @ root' is their covariance
    converged: Flags
    _state: _State

    @property
    def model(self) -> Regression:
        return self._state.model

    @property
    def loglik(self) -> Floats:
        return self._state.loglik

    @property
    def covariance(self) -> Floats:
        """Of a subject's results, as (analytes, groups, visits, visits)."""
        return self._state.covariance

    @property
    def weighted(self) -> Floats:
        """Each subject's expected residuals, times the inverse of their covariance."""
        return self._state.weighted

    @property
    def expected(self) -> Floats:
        """Each result's mean given the data, with the parameters held at their estimates."""
        return self._state.expected

    @property
    def left_out(self) -> Floats:
        """Each measured result's prediction from all the others, with theta held. NaN elsewhere."""
        state, model = self._state, self.model
        inverse = model.each(state.inverse)
        own = np.einsum("bnjj->bnj", inverse - inverse @ state.doubt @ inverse)
        shared = state.weighted_x @ np.linalg.inv(state.mean_information)[:, None]
        precision = own - (shared * state.weighted_x).sum(axis=3)
        return model.low - state.weighted / np.where(model.low == model.high, precision, np.nan)

    def contrasts(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """The estimate, SE and df of each row's combination of the coefficients, as (analytes, rows).

        The df are Satterthwaite's: they measure how well the variance of that combination is known.
        """
        state, model, terms = self._state, self._state.model, rows.shape[1]
        se = np.linalg.norm(rows @ self.root[:, :terms], axis=2)
        weights = state.weighted_x @ np.linalg.solve(state.mean_information, rows.T[None])[:, None]
        groups = state.covariance.shape[1]
        products = np.stack([model.totals(outer(w), groups) for w in np.moveaxis(weights, 3, 0)], axis=1)
        variance = np.einsum("brgij,bgij->br", products, state.covariance)
        slopes = np.einsum("brgij,kbgij->brk", products, state.slopes)
        doubt = ((slopes @ self.root[:, terms:]) ** 2).sum(axis=2)
        df = 2 * variance**2 / positive_or_nan(doubt)
        return self.point[:, :terms] @ rows.T, se, df

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def profile(self, row: Floats, analytes: Integers, values: Floats) -> tuple[Floats, Floats]:
        """Twice the fall in the maximum when a combination is held at these values, and that fall's slope.

        The fall is NaN where no maximum was found.
        """
        state, root = self._state, self.root[analytes]
        spread = root @ root.mT
        along = spread[..., : len(row)] @ row
        variance = along[:, : len(row)] @ row
        direction, gap = along / variance[:, None], values - self.point[analytes, : len(row)] @ row
        start = self.point[analytes] + direction * gap[:, None]
        # Far from the maximum, the straight line would overshoot in the SDs and correlations.
        start[:, len(row) :] = start[:, len(row) :].clip(
            *(self.point[analytes, len(row) :] + d for d in (-1, 1))
        )
        held = _State(state.model.take(analytes), start, state.sites[analytes])
        within = spread - along[..., None] * direction[:, None]
        _, value, gradient, _ = _climb(held, within.copy(), 1e-7)
        settled = np.einsum("bj,bjk,bk->b", gradient, within, gradient) < 1e-3
        fall = np.where(settled, np.maximum(2 * (state.value[analytes] - value), 0), np.nan)
        return fall, -2 * (gradient * direction).sum(axis=1)

    def inflation(self, rows: Floats) -> Floats:
        """How many times larger each row's sandwich variance is than the model's, and at least 1."""
        state = self._state
        weights = np.linalg.solve(state.mean_information, rows.T[None])
        scores = np.einsum("bnj,bnjp->bnp", state.weighted, self.model.x) @ weights
        own = np.einsum(
            "bnjr,bnjr->bnr", *(terms @ weights[:, None] for terms in (self.model.x, state.weighted_x))
        )
        n = (own.sum(axis=1) ** 2 / (own**2).sum(axis=1).clip(1e-300)).clip(
            3
        )  # the subjects that it rests on
        return ((scores**2).sum(axis=1) / own.sum(axis=1).clip(1e-300) * n / (n - 2)).clip(1)

    def complete_variance(self, rows: Floats) -> Floats:
        """Each row's variance had every sample been measured, as (analytes, rows)."""
        state, x = self._state, self.model.x
        weighted = (self.model.each(state.inverse) @ x).reshape(len(x), -1, x.shape[3])
        information = x.reshape(weighted.shape).mT @ weighted + self.model.precision
        return (rows.T * np.linalg.solve(information, rows.T[None])).sum(axis=1)

    def impute(self, rng: np.random.Generator) -> Floats:
        """One completion: parameters from their normal approximation, then each gap given the rest."""
        model, y = self._state.model, self._state.expected
        point = self.point + (self.root @ rng.standard_normal((*self.point.shape, 1)))[..., 0]
        coefficients, theta = np.split(point, [model.x.shape[3]], axis=1)
        mean, inverse = model.fitted(coefficients), model.each(np.linalg.inv(model.spread(theta)[0]))
        y, visits = np.where(model.low == model.high, model.low, y), y.shape[2]
        gaps = [np.nonzero(model.low[..., j] != model.high[..., j]) for j in range(visits)]
        fixed = [
            (inverse[:, :, j][at], mean[at], model.low[..., j][at], model.high[..., j][at])
            for j, at in enumerate(gaps)
        ]
        for _ in range(SWEEPS if visits > 1 else 1):
            for j, (at, (row, own, low, high)) in enumerate(zip(gaps, fixed, strict=True)):
                centre = y[..., j][at] - np.einsum("nk,nk->n", row, y[at] - own) / row[:, j]
                y[..., j][at] = truncated_normal(centre, row[:, j] ** -0.5, low, high, rng)
        return y


@np.errstate(over="ignore", invalid="ignore", divide="ignore")  # a step that overflows is refused
def fit_regression(model: Regression) -> RegressionFit:
    state = _State(model, _start(model), np.zeros((*model.group.shape, 2, model.low.shape[2])))
    point, _, _, sites = _climb(state, np.linalg.inv(state.rough_information()), 1e-10)
    state = _State(model, point, sites, 1e-11)
    information = state.information()
    if len(odd := np.flatnonzero(np.linalg.eigvalsh(np.nan_to_num(information))[:, 0] <= 0)):
        information[odd] = _State(model.take(odd), point[odd], sites[odd], 1e-11).careful_information()
    finite = np.isfinite(information).all(axis=(1, 2))
    information[~finite] = np.eye(point.shape[1])
    sizes, directions = np.linalg.eigh(information)
    root = directions / np.sqrt(np.abs(sizes))[:, None] @ directions.mT
    promised = ((state.gradient[:, None] @ root) ** 2).sum(axis=(1, 2))
    converged = finite & (sizes[:, 0] > 0) & (promised < 1e-5)
    return RegressionFit(point, np.where(converged[:, None, None], root, 0), converged, state)


def _climb(state: _State, inverse: Floats, tolerance: float) -> tuple[Floats, Floats, Floats, Floats]:
    """BFGS steps, shortening any that fails, until one promises less than `tolerance`.

    `inverse` is a guess at the inverse information, and no step leaves its span. Returns the point, and its
    value, gradient and sites.
    """
    point, value, gradient, sites = (
        v.copy() for v in (state.point, state.value, state.gradient, state.sites)
    )
    length = np.ones(len(point))
    for _ in range(MAX_ITERATIONS):
        step = matvec(inverse, gradient)
        active = np.flatnonzero(((step * gradient).sum(axis=1) > tolerance) & (length > 1e-6))
        if not len(active):
            break
        step = step[active] * (length / np.maximum(np.abs(step).max(axis=1), 1))[active, None]
        trial = _State(state.model.take(active), point[active] + step, sites[active])
        better = (trial.value > value[active] - 1e-9) & np.isfinite(trial.gradient).all(axis=1)
        moved = active[better]
        inverse[moved] = _bfgs(inverse[moved], step[better], gradient[moved] - trial.gradient[better])
        point[moved], value[moved], gradient[moved], sites[moved] = (
            own[better] for own in (trial.point, trial.value, trial.gradient, trial.sites)
        )
        length[active] = np.where(better, 1, length[active] / 3)
    return point, value, gradient, sites


def _start(model: Regression) -> Floats:
    """Least squares with each censored result at its limit, and no correlation."""
    y, known = at_limits(model.low, model.high)
    x = (model.x * known[..., None]).reshape(len(y), -1, model.x.shape[3])
    cross = x.mT @ x + model.precision
    coefficients = np.linalg.solve(cross, x.mT @ y.reshape(len(y), -1, 1))[..., 0]
    squares = (((y - model.fitted(coefficients)) * known) ** 2).sum(axis=(1, 2))
    theta = np.zeros((len(y), sum(model.spread.sizes)))
    variance = squares / np.maximum((model.low == model.high).sum(axis=(1, 2)), 1)
    theta[:, : model.spread.sizes[0]] = np.log(variance + 1e-12)[:, None] / 2
    return np.column_stack([coefficients, theta])


def _bfgs(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """The inverse information, revised to agree with the gradient's `fall` over a step."""
    bend = (step * fall).sum(axis=1)
    scaled = (step / np.where(bend > 0, bend, np.inf)[:, None])[..., None]
    turn = np.eye(step.shape[1]) - scaled * fall[:, None]
    return turn @ inverse @ turn.mT + scaled * step[:, None]
