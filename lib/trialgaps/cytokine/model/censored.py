"""Four ways to complete a `Panel`, and the regression that follows. Completions are (imputations, *panel)."""

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.cytokine.design import Panel
from trialgaps.stats.numerics import quadratic_form
from trialgaps.stats.pool import Inference, combine
from trialgaps.stats.tobit import TobitFit, fit_tobit, inverse_root, standardise, truncated_normal

PRIOR_SD, LEAST_DF = 2.5, 3


def conventional(panel: Panel) -> Floats:
    """Half the lower limit (before any log), the upper limit itself, and the mean for a missing value."""
    mean = np.where(panel.measured, panel.low, 0).sum(axis=1) / np.maximum(panel.measured.sum(axis=1), 1)
    half = panel.high - np.log(2) if panel.log else panel.high / 2
    return np.select([panel.below, np.isfinite(panel.low)], [half, panel.low], mean[:, None])[None]


def existing(panel: Panel, imputations: int, rng: np.random.Generator) -> Floats:
    """Draw from a separate mean and SD in each arm, taken as known."""
    mean, sd = np.zeros(panel.low.shape), np.ones(panel.low.shape)
    for arm in range(len(panel.arms)):
        own = panel.only(panel.arm == arm)
        fit = fit_tobit(panel.x[..., :1], own.low, own.high)
        mean = np.where(own.present, np.where(fit.converged[:, None], fit.coefficients, np.nan), mean)
        sd = np.where(own.present, np.exp(fit.log_sigma)[:, None], sd)
    gaps = ~panel.measured
    return _fill(panel, mean[gaps], sd[gaps], imputations, rng)


def proposed(panel: Panel, fit: TobitFit, imputations: int, rng: np.random.Generator) -> Floats:
    """Draw from the Tobit regression on all terms, with its estimates taken as known."""
    return _draw(panel, fit, np.zeros((*fit.root.shape[:2], 1)), imputations, rng)


def penalised_draw(panel: Panel, imputations: int, rng: np.random.Generator) -> Floats:
    """For each imputation, first draw the parameters around a lightly penalised Tobit fit."""
    fit = fit_tobit(panel.x, panel.low, panel.high, PRIOR_SD)
    return _draw(
        panel, fit, fit.root @ rng.standard_normal((*fit.root.shape[:2], imputations)), imputations, rng
    )


def _draw(panel: Panel, fit: TobitFit, noise: Floats, imputations: int, rng: np.random.Generator) -> Floats:
    drawn = np.column_stack([fit.coefficients, fit.log_sigma])[..., None] + noise
    drawn[~fit.converged] = np.nan
    which, sample = np.nonzero(~panel.measured)
    mean = (panel.x @ drawn[:, :-1])[which, sample].T
    return _fill(panel, mean, np.exp(drawn[:, -1])[which].T, imputations, rng)


def _fill(panel: Panel, mean: Floats, sd: Floats, imputations: int, rng: np.random.Generator) -> Floats:
    gaps = ~panel.measured
    draws = truncated_normal(mean, sd, panel.low[gaps], panel.high[gaps], rng, imputations)
    completed = panel.low[..., None].repeat(imputations, axis=2)  # the layout that `regress` works in
    completed[gaps] = draws.T
    return completed.transpose(2, 0, 1)


def regress(
    panel: Panel, completed: Floats, confidence: float, least_df: float = 0
) -> tuple[Inference, Floats]:
    """Least squares on each completion, pooled: each arm against the reference, and the residual SD.

    Repeated samples add a fixed effect per subject in a crossover, and are averaged otherwise.
    """
    used = panel.present
    x, back = standardise(panel.x, used)
    y, df = completed.transpose(1, 2, 0), used.sum(axis=1)
    if not used.all():
        x, y = x * used[..., None], np.where(used[..., None], y, 0)
    if panel.subject is not None:
        member = (panel.subject[:, None] == np.arange(panel.subject.max() + 1)[:, None]) & used[:, None]
        sizes = member.sum(axis=2, keepdims=True)
        mean_x, mean_y = (member @ values / np.maximum(sizes, 1) for values in (x, y))
        within, subjects = x - member.mT @ mean_x, (sizes > 0).sum(axis=(1, 2))
        if np.abs(within[..., 1 : len(panel.arms)]).max() > 1e-9:
            x, y, df = within, y - member.mT @ mean_y, df - subjects
        else:
            x, y, df = mean_x, mean_y, subjects
    root = inverse_root(x.mT @ x, 1e-10)
    inverse, rank = root @ root.mT, np.count_nonzero(root.diagonal(axis1=1, axis2=2), axis=1)
    coefficients = inverse @ (x.mT @ y)
    df, residual = np.where(df > rank, df - rank, np.nan)[:, None], np.empty((len(y), len(completed)))
    for part in (slice(start, start + 100) for start in range(0, len(y), 100)):  # to stay in the cache
        errors = y[part] - x[part] @ coefficients[part]
        residual[part] = np.einsum("bnm,bnm->bm", errors, errors) / df[part]
    arms = back[:, 1 : len(panel.arms)]
    estimates = (arms @ coefficients).transpose(2, 0, 1)
    variances = residual.T[..., None] * quadratic_form(arms, inverse)
    return combine(estimates, variances, df, confidence, least_df), np.sqrt(residual.mean(axis=1))
