"""Bayesian censored regression, with or without a random intercept, by Gibbs sampling over a batch.

The outcome is scaled by the mean and SD of an intercept-only Tobit fit, and terms by their own. Priors on
that scale: N(0, 10²) for the intercept and N(0, 2.5²) for slopes; half-t with 3 df for both SDs, or with no
random intercept an inverse-gamma(0.001, 0.001) residual variance.
"""

from collections import Counter

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.cytokine.design import Panel
from trialgaps.stats.numerics import quadratic_form
from trialgaps.stats.tobit import fit_tobit, inverse_root, standardise, truncated_normal


@frozen
class TobitPosterior:
    coefficients: Floats  # (batch, chains, draws, terms)
    sigma: Floats  # (batch, chains, draws), within subjects
    tau: Floats  # between subjects
    complete_variance: Floats  # (batch, terms): the variance of each coefficient were every result known
    completed: Floats  # (imputations, batch, samples), taken at even steps along the chains


def sample_tobit(
    panel: Panel, rng: np.random.Generator, chains: int = 4, draws: int = 1000, imputations: int = 0
) -> TobitPosterior:
    """Run each chain from a dispersed start, and keep `draws` after a warm-up a quarter as long."""
    pilot = fit_tobit(panel.x[..., :1], panel.low, panel.high)
    centre, scale = pilot.coefficients, np.exp(pilot.log_sigma)[:, None]
    known = panel.obtained
    z, back = standardise(panel.x, known)
    mixed = panel.subject is not None
    who = np.zeros_like(panel.arm) if panel.subject is None else panel.subject
    low, high = (((bound - centre) / scale).repeat(chains, axis=0) for bound in (panel.low, panel.high))
    z, known, who = z.repeat(chains, axis=0), known.repeat(chains, axis=0), who.repeat(chains, axis=0)
    runs, subjects, terms = len(z), who.max() + 1, z.shape[2]
    slot = who + subjects * np.arange(runs)[:, None]
    x, hidden = z * known[..., None], np.flatnonzero(known & (low != high))
    hidden_low, hidden_high, hidden_slot = low.take(hidden), high.take(hidden), slot.take(hidden)
    hidden_run = hidden_slot // subjects

    def totals(values: Floats) -> Floats:
        return np.asarray(np.bincount(slot.ravel(), values.ravel(), runs * subjects), float).reshape(runs, -1)

    size, exact = totals(1.0 * known), low == high
    size_exact, xx = totals(1.0 * exact), x.mT @ x
    x_totals = np.stack([totals(x[..., j]) for j in range(terms)], axis=1)
    one_sided = np.flatnonzero(
        (totals(1.0 * np.isinf(low) * known) > 0) ^ (totals(1.0 * np.isinf(high) * known) > 0)
    )
    prior, n = np.diag([10.0**-2] + [2.5**-2] * (terms - 1)), size.sum(axis=1, keepdims=True)

    def half_t(sd: Floats, n: Floats | int, squares: Floats) -> Floats:
        """An SD's next draw, through the inverse-gamma mixture of Huang and Wand (2013)."""
        rate = 3 * rng.standard_gamma(2, sd.shape) / (3 / sd**2 + 1)
        return np.sqrt((rate + squares / 2) / rng.standard_gamma((3 + n) / 2, sd.shape))

    y, effect = np.where(exact, low, 0), np.zeros((runs, subjects))
    sigma, tau = np.exp(rng.normal(-0.5, 0.5, (2, runs, 1)))
    tau = tau * mixed
    fixed = (x @ rng.normal(0, 0.5, (runs, terms, 1)))[..., 0]
    kept, covariance, completed = np.empty((runs, draws, terms + 2)), np.zeros_like(xx), []
    exports = Counter(np.linspace(0, draws - 1, -(-imputations // chains)).round().tolist())
    for step in range(-draws // 4, draws):
        mean = fixed.take(hidden) + effect.take(hidden_slot)
        drawn = truncated_normal(mean, sigma.take(hidden_run), hidden_low, hidden_high, rng)
        if mixed:
            # Slide each subject's effect and censored values together, or a wholly censored one would crawl.
            room = np.full((2, runs * subjects), np.inf)
            np.minimum.at(room[0], hidden_slot, drawn - hidden_low)
            np.minimum.at(room[1], hidden_slot, hidden_high - drawn)
            down, up = room.take(one_sided, axis=1)
            precision = size_exact / sigma**2 + 1 / tau**2
            target = totals((y - fixed) * exact) / sigma**2 / precision - effect
            slide = np.zeros(runs * subjects)
            slide[one_sided] = truncated_normal(
                target.take(one_sided), 1 / np.sqrt(precision.take(one_sided)), -down, up, rng
            )
            drawn += slide[hidden_slot]
        y.put(hidden, drawn)
        # The coefficients with the subject effects integrated out, and then those effects.
        shrink = tau**2 / (sigma**2 + size * tau**2)
        weighted = x_totals * shrink[:, None]
        information = (xx - weighted @ x_totals.mT) / sigma[..., None] ** 2 + prior
        root = inverse_root(information[:, ::-1, ::-1])[:, ::-1, ::-1]  # lower, as Cholesky's factor is
        score = (x.mT @ y[..., None] - weighted @ totals(y)[..., None]) / sigma[..., None] ** 2
        beta = root @ (root.mT @ score + rng.standard_normal((runs, terms, 1)))
        fixed = (x @ beta)[..., 0]
        residuals = totals(y - fixed)
        effect = shrink * residuals + sigma * np.sqrt(shrink) * rng.standard_normal((runs, subjects))
        squares = (((y - fixed - effect.take(slot)) * known) ** 2).sum(axis=1, keepdims=True)
        if mixed:
            sigma = np.maximum(half_t(sigma, n, squares), 1e-5)  # tied results would drive it to zero
            tau = half_t(tau, subjects, (effect**2).sum(axis=1, keepdims=True))
            # Rescale tau and the effects together, or a chain would stick when tau is near zero.
            weight = (size * effect**2).sum(axis=1, keepdims=True)
            factor = (effect * residuals).sum(axis=1, keepdims=True) / weight
            factor += sigma / np.sqrt(weight) * rng.standard_normal((runs, 1))
            factor[rng.random((runs, 1)) > ((3 + tau**2) / (3 + (tau * factor) ** 2)) ** 2] = 1
            tau, effect = tau * np.abs(factor), effect * factor
        else:
            sigma = np.sqrt((0.001 + squares / 2) / rng.standard_gamma(0.001 + n / 2))
        if step >= 0:
            kept[:, step] = np.concatenate([beta[..., 0], sigma, tau], axis=1)
            covariance += root @ root.mT
            for _ in range(exports[step]):
                completed.append(
                    np.where(known, y, rng.normal((z @ beta)[..., 0] + effect.ravel()[slot], sigma))
                )

    backs = back.repeat(chains, axis=0)
    kept[..., :terms] = kept[..., :terms] @ backs.mT
    variance = quadratic_form(backs, covariance) / draws
    kept = kept.reshape(-1, chains, draws, terms + 2) * scale[..., None, None]
    kept[..., 0] += centre[..., None]
    sets = np.reshape(completed, (len(completed), len(scale), chains, y.shape[1])).swapaxes(1, 2)
    sets = (sets.reshape(-1, *panel.low.shape)[:imputations] * scale + centre).clip(panel.low, panel.high)
    complete = variance.reshape(-1, chains, terms).mean(axis=1) * scale**2
    return TobitPosterior(kept[..., :-2], kept[..., -2], kept[..., -1], complete, sets)
