"""Hamiltonian Monte Carlo with a dense metric, advancing all chains in each NumPy call."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.brief import frozen

Density = Callable[[Floats], tuple[Floats, Floats]]  # each row's log density, and its gradient
WARM_UP, TARGET_ACCEPTANCE, MOST_STEPS = 150, 0.9, 40


@frozen
class Chains:
    draws: Floats  # (chains, draws, parameters)
    divergences: int  # after warm-up: trajectories whose energy error passed 1000
    modes: int


def sample(
    density: Density,
    modes: Floats,
    roots: Floats,
    chains: int,
    lengths: Sequence[int],
    rng: np.random.Generator,
) -> Iterator[Chains]:
    """Yield the chains so far as they reach each of the `lengths`, so the caller can stop once they will do.

    roots[k] @ roots[k]' is the covariance at modes[k].
    """
    size, home = modes.shape[1], np.arange(chains) % len(modes)
    theta = modes[home] + (roots[home] @ rng.normal(0, 1.5, (chains, size, 1)))[..., 0]
    root, step, divergences = roots[0], 0.2, 0
    inverses, log_volumes = np.linalg.inv(roots), np.linalg.slogdet(roots)[1]
    kept = np.empty((WARM_UP + lengths[-1], chains, size))

    def consider(proposal: Floats, found: tuple[Floats, Floats], log_ratio: Floats) -> None:
        accept = -rng.standard_exponential(chains) < log_ratio
        theta[accept], value[accept], gradient[accept] = proposal[accept], found[0][accept], found[1][accept]

    def travel() -> Floats:
        """One trajectory for each chain. Returns the log of each one's odds of being accepted."""
        # About a quarter turn of a normal's orbit, jittered; a chain's own jitter frees it from a funnel.
        steps = min(int(np.ceil(rng.uniform(1.1, 2.3) / step)), MOST_STEPS)
        own = step * rng.uniform(0.7, 1.2, (chains, 1))
        momentum = rng.standard_normal((chains, size))
        energy, position, found = (momentum**2).sum(axis=1) / 2 - value, theta, (value, gradient)
        for leap in range(steps):
            momentum += (own if leap else own / 2) * (found[1] @ root)
            position = (position + own * (momentum @ root.T)).clip(-50, 50)
            found = safely(density, position)
        momentum += own / 2 * (found[1] @ root)
        gain = np.nan_to_num(energy - (momentum**2).sum(axis=1) / 2 + found[0], nan=-np.inf)
        consider(position, found, gain)
        return gain

    def jump() -> None:
        """Keep one's standardised place, but in another mode."""
        source = rng.integers(len(modes), size=chains)
        target = (source + rng.integers(1, len(modes), chains)) % len(modes)
        place = inverses[source] @ (theta - modes[source])[..., None]
        there = modes[target] + (roots[target] @ place)[..., 0]
        found = safely(density, there)
        consider(there, found, found[0] - value + log_volumes[target] - log_volumes[source])

    with np.errstate(all="ignore"):
        value, gradient = density(theta)
    for done in range(len(kept)):
        with np.errstate(all="ignore"):  # a diverging trajectory overflows; it is counted and refused
            gain = travel()
            if len(modes) > 1:
                jump()
        kept[done] = theta
        if done < WARM_UP:
            accepted = np.exp(np.minimum(gain, 0)).mean()
            step *= np.exp((accepted - TARGET_ACCEPTANCE) * 3 / np.sqrt(done % 100 + 10))
        else:
            divergences += int((gain < -1000).sum())
        if done == 99:  # blend the curvature at the mode with the spread that the chains have found
            seen = kept[25:100].reshape(-1, size)
            share = len(seen) / (len(seen) + 10 * size)
            root = np.linalg.cholesky(share * np.cov(seen.T) + (1 - share) * root @ root.T)
        if done + 1 - WARM_UP in lengths:
            yield Chains(kept[WARM_UP : done + 1].swapaxes(0, 1), divergences, len(modes))


def safely(density: Density, theta: Floats) -> tuple[Floats, Floats]:
    """The density and its gradient, with NaN where parameters are too extreme to evaluate."""
    try:
        return density(theta)
    except np.linalg.LinAlgError:
        return np.full(len(theta), np.nan), np.zeros_like(theta)
