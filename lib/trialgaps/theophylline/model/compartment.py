"""The one-compartment mixed model with first-order absorption, fitted as R's nlme fits it.

Parameters are (log ke, log ka, log CL); the last two have independent normal subject effects. The method
of Lindstrom and Bates (1990) alternates a linear mixed model for the variances with penalised least
squares for the rest.
"""

from dataclasses import field, replace

import numpy as np

from trialgaps.arrays import Floats, by_subject, padded
from trialgaps.brief import frozen
from trialgaps.stats.covariance import independent_effects
from trialgaps.stats.mixed import fit_mixed
from trialgaps.theophylline.design import Curves

TERMS = ("log_ke", "log_ka", "log_cl")
_IN_WORDS = ("elimination rate", "absorption rate", "clearance")
MAX_ROUNDS = 60
CLEAR_GAIN = 2.0  # log-likelihood by which a rival must beat the usual model to replace it


def concentration(time: Floats, dose: Floats | float, parameters: Floats) -> Floats:
    """The curve, for `parameters` whose last axis is TERMS. It is zero up to the dose, at time 0."""
    log_ke, log_ka, log_cl = (parameters[..., i] for i in range(3))
    ke, ka, time = np.exp(log_ke), np.exp(log_ka), np.maximum(time, 0)
    gap = np.maximum(np.abs(ka - ke), 1e-100)  # with expm1, exact as ka meets ke
    height = -np.exp(log_ke + log_ka - log_cl) / gap
    return np.expm1(-gap * time) * np.exp(-np.minimum(ke, ka) * time) * height * dose


def relative_sd(level: Floats, knee: float) -> Floats:
    """The residual SD over sigma: flat below the knee, and proportional to the level well above it."""
    return np.sqrt(1 + (level / knee) ** 2)


@frozen
class CompartmentFit:
    fixed: Floats
    effects: Floats  # (subjects, 3); log ke has none, so its column is zero
    sd: Floats  # between subjects, of log ka and log CL
    sigma: float
    knee: float = np.inf  # infinity is constant error
    se: Floats = field(default_factory=lambda: np.full(3, np.nan))
    loglik: float = -np.inf
    problem: str = ""  # why the fit cannot be used; empty if it can
    other_loglik: float = np.nan  # the maximum reached with the two starting rates swapped

    @property
    def method(self) -> str:
        """Its name in results.csv."""
        return "one_compartment" if np.isinf(self.knee) else "one_compartment_growing_error"

    def predict(self, curves: Curves) -> Floats:
        """Each subject's own curve at the planned times."""
        return concentration(curves.time, curves.dose, (self.fixed + self.effects)[curves.subject])


def usable(*fits: CompartmentFit | None) -> dict[str, CompartmentFit]:
    """Those of the fits that can be used, by method."""
    return {fit.method: fit for fit in fits if fit and not fit.problem}


class Linearisation:
    """The model expanded about a fit: working = jacobian @ (fixed + effects) + error of SD sigma."""

    def __init__(self, curves: Curves, fit: CompartmentFit) -> None:
        rows = curves.observed
        self.subject = curves.subject[rows]
        parameters = (fit.fixed + fit.effects)[self.subject]
        nudges = 1e-5 * np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
        f = concentration(curves.time[rows], curves.dose[rows], parameters + nudges[:, None])
        self.spread = relative_sd(f[0], fit.knee)
        slopes = np.column_stack([(f[1] - f[2]) / 2e-5, (f[3] - f[4]) / 2e-5, -f[0]])
        self.jacobian = slopes / self.spread[:, None]
        self.working = (curves.value[rows] - f[0]) / self.spread + (self.jacobian * parameters).sum(axis=1)
        both = np.column_stack([self.jacobian, self.working])
        blocks = padded(both, by_subject(self.subject, len(curves.labels)))
        self.gram = blocks.mT @ blocks

    def absorb(self, ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """Integrate out the subject effects, at ratios sd / sigma of shape (..., 2).

        Returns the Gram matrix of (jacobian, working) under the marginal covariance, and for each subject
        the covariance of its scaled effects and the gain: their mean is gain @ (-fixed, 1).
        """
        cross = ratio[..., None, :, None] * self.gram[:, 1:3]
        precision = np.eye(2) + cross[..., 1:3] * ratio[..., None, None, :]
        doubt = precision[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / determinant(precision)[..., None, None]
        gain, stacked = doubt @ cross, (*ratio.shape[:-1], -1, 4)
        return self.gram.sum(axis=0) - cross.reshape(stacked).mT @ gain.reshape(stacked), doubt, gain


def determinant(matrices: Floats) -> Floats:
    """Of symmetric 2 x 2 matrices, which is much quicker written out."""
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2


def fit_compartment(curves: Curves) -> CompartmentFit:
    """Fit with constant error, from starts with ka above ke and below it: each has its own maximum."""
    start = _start(curves)
    usual = refit(curves, start)
    swapped = refit(curves, replace(start, fixed=start.fixed[[1, 0, 2]]), tolerance=0.02)
    if swapped.loglik > usual.loglik - 5:  # a rival, so worth finishing
        swapped = refit(curves, swapped)
    best, other = (swapped, usual) if swapped.loglik > usual.loglik + CLEAR_GAIN else (usual, swapped)
    return replace(best, other_loglik=np.nan if other.problem else other.loglik)


def with_growing_error(curves: Curves, constant: CompartmentFit) -> CompartmentFit | None:
    """The best fit whose error grows with the concentration, if one is clearly better than `constant`."""
    if constant.problem:
        return None
    fits = [constant]
    for knee in constant.predict(curves).max() * np.array([1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01]):
        fit = refit(curves, replace(fits[-1], knee=knee, other_loglik=np.nan), tolerance=1e-2)
        if fit.loglik < fits[-1].loglik:
            break
        fits.append(fit)
    if fits[-1].loglik < constant.loglik + CLEAR_GAIN:
        return None
    best = refit(curves, fits[-1])
    return None if best.problem else best


def refit(curves: Curves, fit: CompartmentFit, tolerance: float = 1e-4) -> CompartmentFit:
    """Run Lindstrom-Bates from `fit`. Failure is a result: see `problem`."""
    # Neither step need be solved more finely than the last round moved. A finished fit starts close.
    move = 1.0 if np.isinf(fit.loglik) else 0.02
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            for done in range(MAX_ROUNDS):
                line = Linearisation(curves, fit)
                before = np.append(fit.sd, fit.sigma)
                covariance = independent_effects(line.jacobian[:, 1:])
                rough = max(move, tolerance) ** 2
                mixed = fit_mixed(
                    line.working,
                    line.jacobian,
                    line.subject,
                    covariance,
                    reml=False,
                    start=before**2,
                    tolerance=rough,
                )
                after = np.sqrt(mixed.theta)
                if done >= 10:  # the two steps can chase each other round a cycle; damping breaks it
                    after = (before + after) / 2
                loglik = mixed.loglik - np.log(line.spread).sum()
                last, fit = fit, replace(fit, sd=after[:2], sigma=after[2], se=mixed.se, loglik=loglik)
                fit = _penalised_least_squares(curves, fit, line, max(move / 3, tolerance))
                moves = np.concatenate(
                    [fit.fixed - last.fixed, fit.sd - last.sd, [fit.sigma / last.sigma - 1]]
                )
                settled, move = move < 30 * tolerance, min(np.abs(moves).max(), 1)
                if fit.sigma < 1e-4 * np.nanmax(curves.value):
                    problem = "the curves fit exactly, which leaves no measurement error to estimate"
                    break
                if mixed.converged and settled and move < tolerance:
                    if mixed.se.max() < 3:
                        return fit
                    problem = f"the data do not determine the {_IN_WORDS[mixed.se.argmax()]}"
                    break
            else:
                problem = f"it had not converged after {MAX_ROUNDS} rounds"
    except (np.linalg.LinAlgError, FloatingPointError):
        problem = "its estimates grew without limit and did not converge"
    return replace(fit, loglik=-np.inf, problem=problem)


def _penalised_least_squares(
    curves: Curves, fit: CompartmentFit, line: Linearisation, tolerance: float
) -> CompartmentFit:
    """Gauss-Newton for the fixed and subject effects together, with the variances held."""
    ratio, rows = fit.sd / fit.sigma, curves.observed
    weight = np.append(0, np.divide(1, ratio, out=np.zeros(2), where=ratio > 0))

    def objective(trial: CompartmentFit) -> float:
        errors = (curves.value - trial.predict(curves))[rows] / line.spread
        return float(errors @ errors + ((trial.effects * weight) ** 2).sum())

    if (ratio == 0).any():
        fit = replace(fit, effects=fit.effects * (weight > 0))
    current = objective(fit)
    for _ in range(10):
        gram, _, gain = line.absorb(ratio)
        fixed = np.linalg.solve(gram[:3, :3], gram[:3, 3])
        effects = np.zeros_like(fit.effects)
        effects[:, 1:] = ratio * (gain @ np.append(-fixed, 1))
        to_fixed, to_effects = fixed - fit.fixed, effects - fit.effects
        size = max(np.abs(to_fixed).max(), np.abs(to_effects).max())
        for halvings in range(12):
            share = 1 / max(size, 1) / 2**halvings
            trial = replace(fit, fixed=fit.fixed + share * to_fixed, effects=fit.effects + share * to_effects)
            if (value := objective(trial)) <= current:
                fit, current = trial, value
                break
        if size < tolerance:
            break
        line = Linearisation(curves, fit)
        current = current if np.isinf(fit.knee) else objective(fit)  # a growing error has new weights
    return fit


def _start(curves: Curves) -> CompartmentFit:
    """The best single curve through all the data, from a grid of rates that suits any unit of time."""
    time, dose, y = (column[curves.observed] for column in (curves.time, curves.dose, curves.value))
    rates = np.linspace(np.log(0.1 / time.max()), np.log(3 / np.quantile(time[time > 0], 0.05)), 25)
    grid = np.pad(rates[np.column_stack(np.triu_indices(len(rates), 1))], [(0, 0), (0, 1)])
    shapes = concentration(time, dose, grid[:, None])
    heights = np.maximum(shapes @ y / (shapes**2).sum(axis=1), 1e-100)
    errors = ((y - heights[:, None] * shapes) ** 2).mean(axis=1)
    best = errors.argmin()
    fixed = np.append(grid[best, :2], -np.log(heights[best]))
    return CompartmentFit(fixed, np.zeros((len(curves.labels), 3)), np.full(2, 0.2), np.sqrt(errors[best]))
