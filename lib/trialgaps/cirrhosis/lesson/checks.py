"""The library's answers for the two-visit trial that the cirrhosis walkthrough works by hand."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from trialgaps.arrays import Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.lesson.paper import attendance, bundled_trial, treatment_rows, two_arms
from trialgaps.cirrhosis.model import hmc
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.reference import conditional_means, imputers
from trialgaps.cirrhosis.model.selection import INTERCEPT_SD, Selection
from trialgaps.cirrhosis.model.selection_maxima import maxima, maximise
from trialgaps.errors import InputError
from trialgaps.stats.chains import summarise
from trialgaps.stats.pool import pool


@frozen
class TwoVisits:
    """A trial with an early and a late visit, for the library to analyse.

    In a trial with more visits, the late one is the last.
    """

    trial: Visits

    def mmrm(self) -> float:
        """The MMRM's effect at the late visit."""
        return float(fit_mmrm(self.trial).estimates(contrasts=True)[0][-1, 0])

    def selection(self, phi_2: float | None = None) -> tuple[float, float]:
        """The effect and the log-likelihood at the highest maximum, or with the current slope held."""
        model = Selection(self.trial, "visit")
        top = maxima(model)[0] if phi_2 is None else maximise(model, model.initial(phi_2 * model.scale), 1)
        if not top.converged:
            return np.nan, np.nan
        return float(model.effects(top.theta[None])[0, -1, 0]), top.loglik

    def posterior(self, seed: int) -> pd.Series:
        """The summary of the effect's posterior by Hamiltonian Monte Carlo, with the walkthrough's priors.

        Those are flat in the means, slope and log SDs. The library's usual prior on the SDs would move the
        effect by more than Monte Carlo error.
        """
        model = Selection(self.trial, "visit")
        model.penalty = np.array([INTERCEPT_SD**-2, 1, 1])
        log_sds, terms = slice(*model.sizes[:2]), model.free.sum(axis=1)

        def density(theta: Floats) -> tuple[Floats, Floats]:
            value, gradient = model(theta)
            gradient[:, log_sds] += terms  # the Jacobian, since `theta` holds coefficients in units of an SD
            return value + theta[:, log_sds] @ terms, gradient

        modes = maxima(model, (0.0, -1.5, 1.5))
        centres, roots = np.array([top.theta for top in modes]), np.array([top.root for top in modes])
        draws = next(hmc.sample(density, centres, roots, 8, [400], np.random.default_rng(seed))).draws
        effects = model.effects(draws.reshape(8 * 400, -1))[:, -1, 0]
        return summarise(effects.reshape(1, 8, 400), 0.95).iloc[0]

    def jump_to_reference(self) -> tuple[float, float]:
        """The effect by conditional means, and its jackknife SE."""
        plan = np.full(len(self.trial.subjects), list(STRATEGIES).index("j2r"))
        (imputer,) = imputers(self.trial, fit_mmrm(self.trial), {"j2r": plan})
        found = conditional_means(self.trial, imputer, 0.95)["j2r"]
        return float(found.estimate[-1, 0]), float(found.se[-1, 0])


def two_visits(treated: Integers, early: Floats, late: Floats) -> TwoVisits:
    """Hand the library a trial in which `late` is NaN for those who left."""
    change = np.column_stack([early, late])
    return TwoVisits(two_arms({"Early": 1, "Late": 2}, treated, np.zeros(len(treated)), change))


def chain_summary(chains: Floats) -> pd.Series:
    """The library's summary of one quantity's (chains, draws), with R-hat in its plain, unsplit form."""
    from arviz_stats.base import array_stats  # a second to import

    plain = float(array_stats.rhat(chains, method="identity"))
    return summarise(chains[None], 0.95).assign(plain_rhat=plain).iloc[0]


def rubin(estimates: Floats, variances: Floats) -> tuple[float, float]:
    """The pooled estimate and its SE."""
    found = pool(estimates, variances, np.inf)
    return float(found.estimate), float(found.se)


def expected(exercise: int) -> float:
    """The answer to an exercise, by another route than its solution takes."""
    if exercise == 1:  # both arms are the six patients, so that either arm's mean is the answer
        six = two_visits(
            np.repeat([0, 1], 6),
            np.tile([-2.0, -1, 0, 1, 3, 4], 2),
            np.tile([-2.5, -0.5, 0.5, 1.5, np.nan, np.nan], 2),
        )
        return float(fit_mmrm(six.trial).estimates(contrasts=False)[0][-1, 0])
    if exercise == 2:
        unseen = stats.norm(2, 3)
        return float(
            unseen.expect(lambda y: y * expit(0.4 * y - 1)) / unseen.expect(lambda y: expit(0.4 * y - 1))
        )
    if exercise == 3:
        return TwoVisits(bundled_trial("btheb")).jump_to_reference()[0]
    if exercise == 4:
        row = treatment_rows().loc[24]
        return float(row.lower / (1 - row.treated / attendance().new[0]))
    raise InputError(f"The exercises are numbered 1 to 4, not {exercise!r}.")
