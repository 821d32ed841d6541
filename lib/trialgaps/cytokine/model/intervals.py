"""Intervals and p-values for combinations of a panel's means: by likelihood ratio, or by the plain model."""

import numpy as np
from scipy.special import stdtr, stdtrit

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.cytokine.model.panel import PanelFit
from trialgaps.stats.censored_regression import RegressionFit
from trialgaps.stats.covariance import random_intercept
from trialgaps.stats.mixed import fit_mixed, least_squares_residuals
from trialgaps.stats.pool import t_inference
from trialgaps.stats.spreads import BySubject
from trialgaps.stats.structures import UnfitError, fit_structure

COLUMNS = ["estimate", "se", "df", "lower", "upper", "p_value"]


def censored_inference(found: PanelFit, weights: Floats, confidence: float, profiled: Flags) -> Floats:
    """COLUMNS, as (analytes, sets, columns), for sets of weights on the (arms, visits) means.

    The `profiled` analytes get likelihood-ratio intervals and p-values, and the others Wald's. Censoring ties
    an estimate to its SE, which costs Wald's test much of its power.
    """
    rows, usable = found.rows(weights), found.supports(weights) & found.fit.converged[:, None]
    estimate, se, df = found.fit.contrasts(rows)
    inflation = found.fit.inflation(rows) if found.fit.model.spread.doubtful else np.ones(se.shape)
    wald = t_inference(estimate, se * np.sqrt(inflation), np.maximum(df, 1), confidence)
    table = np.where(usable[..., None], np.stack([getattr(wald, name) for name in COLUMNS], axis=2), np.nan)
    for k, row in enumerate(rows):
        if len(who := np.flatnonzero(usable[:, k] & profiled)):
            table[who, k, 3:] = _likelihood_ratio(
                found.fit, row, who, table[who, k], inflation[who, k], confidence
            )
    return _unscaled(table, weights, found.centre, found.scale)


def _unscaled(table: Floats, weights: Floats, centre: Floats, scale: Floats) -> Floats:
    shift = centre * weights.sum(axis=(1, 2))
    table[..., [0, 1, 3, 4]] *= scale[..., None]
    table[..., [0, 3, 4]] += shift[..., None]
    table[..., weights.sum(axis=(1, 2)) != 0, 5] = np.nan  # a mean is not tested against zero
    return table


def _likelihood_ratio(
    fit: RegressionFit, row: Floats, who: Integers, wald: Floats, inflation: Floats, confidence: float
) -> Floats:
    """Lower, upper and p. Where the search for one fails, Wald's stands in.

    With nothing censored, twice the fall in log-likelihood is df log(1 + t² / df). So each fall has a t.
    """
    estimate, se, df = wald[:, :3].T
    quantile = stdtrit(df, (1 + confidence) / 2)
    target, side = (
        np.tile(np.sqrt(inflation * df * np.log1p(quantile**2 / df)), 2),
        np.repeat([-1, 1], len(who)),
    )
    distance, active = target * np.tile(se / np.sqrt(inflation), 2), np.arange(2 * len(who))
    for _ in range(30):  # Newton's method on the root of the fall, which is nearly a straight line
        own = active % len(who)
        fall, slope = fit.profile(row, who[own], estimate[own] + side[active] * distance[active])
        short, here = target[active] - np.sqrt(fall), distance[active]
        step = short * 2 * np.sqrt(fall) / np.maximum(slope * side[active], 1e-12)
        distance[active] = np.where(np.isnan(fall), 0.9 * here, here + step.clip(-0.6 * here, 2 * here))
        if not len(active := active[~(np.abs(short) < 2e-3)]):
            break
    distance[active] = np.tile(quantile * se, 2)[active]
    fall = fit.profile(row, who, np.zeros(len(who)))[0] / inflation
    t = np.where(np.isnan(fall), np.abs(estimate) / se, np.sqrt(df * np.expm1(np.minimum(fall / df, 600))))
    return np.column_stack([*(np.tile(estimate, 2) + side * distance).reshape(2, -1), 2 * stdtr(df, -t)])


def plain_inference(found: PanelFit, i: int, weights: Floats, confidence: float) -> Floats | None:
    """The same for one analyte with nothing censored, as (sets, columns), or None if that cannot be fitted.

    This is least squares, or a mixed model with Kenward and Roger's inference. A shared baseline that
    everyone has becomes a covariate, with a slope at each visit.
    """
    model, rows = found.fit.model, found.rows(weights)
    y, x, seen = model.low[i], model.x[i], model.low[i] == model.high[i]
    crossover, visits = isinstance(model.spread, BySubject), seen.shape[1]
    if found.shared and found.panel.before and not crossover and (seen[:, 0] >= seen.any(axis=1)).all():
        slopes = np.where(seen[:, 0], y[:, 0], 0)[:, None, None] * np.eye(visits)
        x, rows = np.concatenate([x, slopes], axis=2), np.pad(rows, [(0, 0), (0, visits)])
        seen = seen & (np.arange(visits) > 0)
    subject, visit = (np.unique(own, return_inverse=True)[1] for own in np.nonzero(seen))
    if not seen.any():
        return None
    # In the coordinates of the terms' own span, a term that these samples cannot estimate drops out.
    x, sizes, turn = np.linalg.svd(x[seen], full_matrices=False)
    real = sizes > 1e-8 * sizes[0]
    estimable = np.abs(rows - rows @ turn[real].T @ turn[real]).max(axis=1) < 1e-6
    x, y, rows = x[:, real], y[seen], rows[estimable] @ turn[real].T / sizes[real]
    if (found.supports(weights)[i] > estimable).any() or not len(rows):
        return None
    try:
        residuals = least_squares_residuals(y, x)
        if not visit.any():
            df = len(y) - x.shape[1]
            parts = rows @ x.T @ y, np.linalg.norm(rows, axis=1) * np.sqrt(residuals @ residuals / df), df
        elif crossover:
            fit = fit_mixed(y, x, subject, random_intercept(len(y)))
            if not fit.converged:
                return None
            parts = fit.contrasts(rows, kenward_roger=True)
        else:
            variances = np.bincount(visit, residuals**2) / np.bincount(visit)
            code, z = ("us" if np.bincount(subject).max() > 1 else "noneh"), np.eye(len(variances))[visit]
            fit = fit_structure(code, y, x, subject, z, variances, True)[0]
            parts = fit.contrasts(rows, kenward_roger=True, observed=True)
    except (np.linalg.LinAlgError, UnfitError):
        return None
    table = np.full((len(weights), len(COLUMNS)), np.nan)
    table[estimable] = np.column_stack(
        np.broadcast_arrays(*(getattr(t_inference(*parts, confidence), name) for name in COLUMNS))
    )
    return _unscaled(table, weights, found.centre[i], found.scale[i])
