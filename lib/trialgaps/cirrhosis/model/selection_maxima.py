"""Fitting the selection model by maximum likelihood: maxima from many starts, and profiles."""

from itertools import product

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model import hmc
from trialgaps.cirrhosis.model.bfgs import climb
from trialgaps.cirrhosis.model.selection import BY_ARM, Selection

ODDS_RATIOS = 2.0 ** np.arange(-3, 4)
ODDS_RATIOS_BY_ARM = (1 / 8, 1 / 3, 1.0, 3.0, 8.0)
STARTS = (0.0, -0.7, 0.7, -1.5, 1.5, -3.0, 3.0, -6.0, 6.0)  # slopes on the current value, per SD


@frozen
class Maximum:
    theta: Floats
    loglik: float
    root: Floats  # root @ root' is the inverse of the observed information
    converged: bool

    def effects(self, model: Selection) -> tuple[Floats, Floats]:
        """Treatment effects (visits, arms - 1), and their SEs by the delta method."""
        nudge = 1e-4 * self.root.T
        slopes = (model.effects(self.theta + nudge) - model.effects(self.theta - nudge)) / 2e-4
        return model.effects(self.theta[None])[0], np.linalg.norm(slopes, axis=0)


def maximise(model: Selection, start: Floats, held: int = 0, errors: bool = True) -> Maximum:
    """Climb from `start`, holding the last `held` parameters. Without `errors`, skip the information."""
    return _maximise_each(model, start[None], held, errors)[0]


def _maximise_each(model: Selection, starts: Floats, held: int, errors: bool) -> list[Maximum]:
    size = starts.shape[1] - held
    squares = (model.stay**2).sum(axis=0) + (model.leave**2).sum(axis=0)
    spread = np.r_[np.ones(model.sizes[0]), (2 * model.start.df) ** -0.5, (1 + squares / 8) ** -0.5][:size]

    def heights(free: Floats, which: Integers) -> tuple[Floats, Floats]:
        value, gradient = hmc.safely(model, np.concatenate([free, starts[which, size:]], axis=1))
        return value, gradient[:, :size]

    tops = climb(heights, starts[:, :size], np.diag(spread**2), 1e-8, 1000 if _has_maximum(model) else 1)[0]
    return [
        _judged(model, theta, spread, errors) for theta in np.concatenate([tops, starts[:, size:]], axis=1)
    ]


def _has_maximum(model: Selection) -> bool:
    return bool(model.prior_sd or not model.trial.too_thin.any())


def _judged(model: Selection, theta: Floats, spread: Floats, errors: bool) -> Maximum:
    """Whether a climb ended on a maximum. `spread` is a rough SD for each parameter that was not held."""
    size = len(spread)
    with np.errstate(all="ignore"):
        (loglik,), (gradient,) = hmc.safely(model, theta[None])
    converged = np.isfinite(loglik) and np.abs(gradient[:size] * spread).max() < 0.01
    converged = converged and np.abs(theta[model.sizes[2] :]).max() < 25
    converged = converged and _has_maximum(model)
    root = np.zeros((len(theta), size))
    if errors and converged:
        nudges = 1e-4 * np.eye(size, len(theta)) * spread[:, None]
        parts = [
            (model(theta - part)[1] - model(theta + part)[1])
            for part in np.array_split(nudges, size // 16 + 1)
        ]
        information = np.vstack(parts)[:, :size] * spread / 2e-4
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        converged = values[0] > -1e-4  # zero is a slope in an arm where nobody leaves
        root[:size] = spread[:, None] * vectors * np.where(values > 1e-7, values, np.inf) ** -0.5
    return Maximum(theta, float(loglik) if np.isfinite(loglik) else -1e100, root, bool(converged))


def maxima(model: Selection, starts: tuple[float, ...] = STARTS, errors: bool = True) -> list[Maximum]:
    """Every distinct maximum under MNAR, the highest first; or the highest failure if nothing converged."""
    points = [model.initial(current) for current in starts]
    for point in points[1:5] if model.groups > 1 else ():  # let the arms start on opposite sides as well
        points.append(np.r_[point[: -model.groups], point[-model.groups :] * (-1) ** np.arange(model.groups)])
    found = sorted(_maximise_each(model, np.array(points), 0, errors=False), key=lambda top: -top.loglik)
    distinct: list[Maximum] = []
    for top in found:
        slopes = top.theta[-model.groups :]
        if top.converged and all(
            other.loglik - top.loglik > 1e-3 or np.abs(other.theta[-model.groups :] - slopes).max() > 0.05
            for other in distinct
        ):
            distinct.append(top)
    if errors:
        distinct = [top for rough in distinct if (top := maximise(model, rough.theta)).converged]
    return distinct or [Maximum(found[0].theta, found[0].loglik, found[0].root, False)]


def profile(model: Selection, mar: Maximum, slopes: Floats) -> list[Maximum]:
    """The maximum at each fixed slope on the current value, working outwards from MAR."""
    done = {0.0: mar}
    for slope in sorted(slopes, key=abs):
        if slope not in done:
            nearest = done[min(done, key=lambda other: abs(other - slope))].theta
            done[slope] = maximise(
                model, np.r_[nearest[: -model.groups], [slope] * model.groups], model.groups
            )
    return [done[slope] for slope in slopes]


@frozen
class LikelihoodFits:
    model: Selection
    fits: dict[str, Maximum]  # under mcar, mar and mnar; the last is the highest of `maxima`
    maxima: list[Maximum]
    profile: dict[float, Maximum]  # by the odds ratio of dropout per SD of the current value


def fit_likelihoods(trial: Visits, form: str) -> LikelihoodFits:
    model = Selection(trial, form)
    mcar = maximise(model, model.initial(), 2 * model.groups)
    if not len(model.cells):  # with no dropout to model, every assumption gives the same fit
        return LikelihoodFits(
            model, dict.fromkeys(("mcar", "mar", "mnar"), mcar), [mcar], dict.fromkeys(ODDS_RATIOS, mcar)
        )
    mar = maximise(model, mcar.theta, model.groups)
    tops = maxima(model)
    curve = dict(zip(ODDS_RATIOS, profile(model, mar, np.log(ODDS_RATIOS)), strict=True))
    return LikelihoodFits(model, {"mcar": mcar, "mar": mar, "mnar": tops[0]}, tops, curve)


def profile_by_arm(trial: Visits) -> tuple[Selection, dict[tuple[float, float], Maximum]]:
    """The maximum at each pair of odds ratios: that of the active arms, and that of the reference.

    Every arm has its own intercepts and its own slope on the previous value, so that they can make up for
    its odds ratio. Each fit starts from its nearest neighbour that converged.
    """
    model = Selection(trial, BY_ARM)
    done = {(1.0, 1.0): maximise(model, model.initial(), model.groups)}
    pairs = list(product(ODDS_RATIOS_BY_ARM, ODDS_RATIOS_BY_ARM))
    for pair in sorted(pairs, key=lambda pair: np.abs(np.log(pair)).sum())[1:]:
        if not (good := [other for other, top in done.items() if top.converged]):
            return model, dict.fromkeys(pairs, done[1.0, 1.0])
        nearest = done[min(good, key=lambda other: np.abs(np.log(other) - np.log(pair)).sum())].theta
        slopes = np.log([pair[1], *[pair[0]] * (model.groups - 1)])
        done[pair] = maximise(model, np.r_[nearest[: -model.groups], slopes], model.groups)
    return model, {pair: done[pair] for pair in pairs}
