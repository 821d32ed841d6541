"""Draws from the approximate posterior of the one-compartment model."""

import numpy as np
from scipy.special import log_ndtr

from trialgaps.arrays import Floats, by_subject, padded
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.compartment import (
    CompartmentFit,
    Linearisation,
    concentration,
    determinant,
    relative_sd,
)

METROPOLIS_STEPS = 15


def draw_parameters(
    curves: Curves, fit: CompartmentFit, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Every subject's parameters (draws, subjects, 3), and sigma (draws,).

    Variances and fixed effects come from the posterior of the linearised model. Subject effects start from
    it too, then take Metropolis steps under the exact curve, where results below a limit count as well.
    """
    line = Linearisation(curves, fit)
    df = len(line.working) - 3
    ratio = _draw_ratios(line, fit.sigma, df, draws, rng)
    gram, doubt, gain = line.absorb(ratio)
    mean, squares = _regress(gram)
    sigma = np.sqrt(squares / rng.chisquare(df, draws))
    fixed = mean + sigma[:, None] * _normal(np.linalg.cholesky(np.linalg.inv(gram[:, :3, :3])), rng)

    # Effects are in units of their between-subject SD, so the prior is standard normal even at SD zero.
    sd, root = (ratio * sigma[:, None])[:, None], np.linalg.cholesky(doubt)
    centre = (gain @ np.column_stack([-fixed, np.ones(draws)])[:, None, :, None])[..., 0] / sigma[
        :, None, None
    ]
    known = np.flatnonzero(curves.known)
    rows = by_subject(curves.subject[known], len(curves.labels))
    time, dose, value, limit, observed, censored = (
        padded(np.nan_to_num(own[known, None]), rows)
        for own in (curves.time, curves.dose, curves.value, curves.limit, curves.observed, curves.censored)
    )
    below = censored[..., 0] > 0

    def parameters(effects: Floats) -> Floats:
        return fixed[:, None] + (sd * effects) @ np.eye(3)[1:]

    def log_density(effects: Floats) -> Floats:
        """Up to a constant for each draw. The samples are laid out as (subjects, times, draws)."""
        level = concentration(time, dose, parameters(effects).swapaxes(0, 1)[:, None])
        if np.isinf(fit.knee):
            spread = np.broadcast_to(sigma, level.shape)
            misfit = ((value - level) / spread) ** 2
        else:
            spread = sigma * relative_sd(level, fit.knee)
            misfit = ((value - level) / spread) ** 2 + 2 * np.log(spread)
        misfit *= observed
        misfit[below] = -2 * log_ndtr((limit[below] - level[below]) / spread[below])
        return -(misfit.sum(axis=1).T + effects[..., 0] ** 2 + effects[..., 1] ** 2) / 2

    effects = centre + _normal(root, rng)
    density = log_density(effects)
    for _ in range(METROPOLIS_STEPS):
        proposal = effects + 1.5 * _normal(root, rng)
        proposed = log_density(proposal)
        accept = -rng.exponential(size=density.shape) < proposed - density
        effects, density = np.where(accept[..., None], proposal, effects), np.where(accept, proposed, density)
    return parameters(effects), sigma


def _draw_ratios(line: Linearisation, sigma: float, df: int, draws: int, rng: np.random.Generator) -> Floats:
    """Draw sd / sigma from a grid that closes in on the posterior, which may pile up at zero.

    Priors: flat on the fixed effects and log sigma, half-normal with scale 1 on each between-subject SD.
    """
    low, high = np.zeros(2), np.full(2, 4 / sigma)
    for _ in range(3):
        width = (high - low) / 24
        grid = low + width * (np.indices((24, 24)).reshape(2, -1).T + 0.5)
        gram, doubt, _ = line.absorb(grid)
        log_dets = np.linalg.slogdet(gram[:, :3, :3])[1] - np.log(determinant(doubt)).sum(axis=1)
        density = -(log_dets + df * np.log(_regress(gram)[1]) + ((grid * sigma) ** 2).sum(axis=1)) / 2
        likely = grid[density > density.max() - 10]
        low, high = np.maximum(likely.min(axis=0) - width, 0), likely.max(axis=0) + width
    weights = np.exp(density - density.max())
    return rng.choice(grid, draws, p=weights / weights.sum()) + width * rng.uniform(-0.5, 0.5, (draws, 2))


def _regress(gram: Floats) -> tuple[Floats, Floats]:
    """Coefficients and residual sum of squares from a stack of Gram matrices of (x, y)."""
    coefficients = np.linalg.solve(gram[:, :3, :3], gram[:, :3, 3:])[..., 0]
    return coefficients, gram[:, 3, 3] - (coefficients * gram[:, :3, 3]).sum(axis=1)


def _normal(root: Floats, rng: np.random.Generator) -> Floats:
    return np.einsum("...jk,...k->...j", root, rng.standard_normal(root.shape[:-1]))
