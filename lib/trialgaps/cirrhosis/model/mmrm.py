"""The mixed model for repeated measures (MMRM), and the straight-line mixed model beside it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.patterns import alike, stand_ins
from trialgaps.cirrhosis.settings import COVARIANCES
from trialgaps.errors import InputError, Message, option
from trialgaps.stats.covariance import Covariance, random_intercept
from trialgaps.stats.mixed import MixedFit, fit_mixed, least_squares_residuals
from trialgaps.stats.structures import UnfitError, fit_structure

NAMES = COVARIANCES | {"noneh": "diagonal"}
# A fallback with one variance for all visits would find effects where there are none.
SAFE_ORDER = ("us", "adh", "toeph", "ar1h", "csh", "noneh")
FLEXIBLE = ("us", "adh")  # no variance is pulled out of shape to suit the correlations


@frozen
class Mmrm:
    trial: Visits
    fit: MixedFit  # to stand-ins, so only what sums over subjects may be asked of it
    covariance: Covariance
    code: str  # of the covariance: a key of NAMES
    inference: str
    layout: Integers  # (visits, terms): where each coefficient is among the fixed effects
    deviance: float  # minus twice the log-likelihood, with the terms in their own units as in R
    rejected: dict[str, str]  # the structures that were tried first, and why each could not be fitted

    @cached_property
    def by_subject(self) -> MixedFit:
        """The fit to the real subjects."""
        trial = self.trial
        return self.fit.on(*_long(trial.x, trial.change, trial.seen, self.layout))

    @property
    def arms(self) -> int:
        return len(self.trial.arms)

    @property
    def structure(self) -> str:
        return NAMES[self.code]

    @property
    def why_rejected(self) -> str:
        return _reasons(self.rejected)

    def parts(self, fit: MixedFit | None = None) -> tuple[Floats, Floats]:
        """The coefficients as (visits, terms), and the covariance between visits, of this fit or a refit."""
        fit = fit or self.fit
        return fit.fixed[self.layout], self.covariance.between(fit.theta)

    def rows(self, visits: Floats, arms: Floats) -> Floats:
        """The weights on the fixed effects, for each row of weights on the visits with each on the arms."""
        means = np.eye(len(self.fit.fixed))[self.layout[:, : self.arms]]
        return np.einsum("vj,ak,jkp->vap", visits, arms, means, optimize=True).reshape(-1, means.shape[2])

    def combined(self, visits: Floats, arms: Floats, inference: str = "") -> tuple[Floats, Floats, Floats]:
        """Estimate, SE and df of those combinations of the least-squares means, as (visits, arms)."""
        rows, inference = self.rows(visits, arms), inference or self.inference
        if inference == "sandwich":
            found = self.by_subject.robust_contrasts(rows)
        else:
            found = self.fit.contrasts(rows, kenward_roger=inference == "kenward_roger", observed=True)
        estimate, se, df = (values.reshape(len(visits), len(arms)) for values in found)
        return estimate, se, df

    def estimates(self, contrasts: bool, inference: str = "") -> tuple[Floats, Floats, Floats]:
        """The same at each visit: of each arm's mean, or of its contrast with the reference."""
        arms = np.eye(self.arms)
        return self.combined(np.eye(len(self.layout)), arms[1:] - arms[0] if contrasts else arms, inference)


def _stand_ins(terms: Floats, change: Floats) -> tuple[Floats, Floats, Flags, Floats]:
    """The terms, changes, visits seen and counts of a few subjects who have the likelihood of all these."""
    seen = ~np.isnan(change)
    rows, like, counts = stand_ins(np.column_stack([terms, np.where(seen, change, 0)]), alike(seen)[1])
    return rows[:, : terms.shape[1]], rows[:, terms.shape[1] :], seen[like], counts


def _long(
    terms: Floats, change: Floats, seen: Flags, layout: Integers
) -> tuple[Floats, Floats, Integers, Floats]:
    """The MMRM's y, x, subject and z, with a row for each value seen."""
    subject, visit = np.nonzero(seen)
    x = np.zeros((len(subject), layout.max() + 1))
    np.put_along_axis(x, layout[visit], terms[subject], axis=1)
    return change[seen], x, subject, np.eye(len(layout))[visit]


def fit_mmrm(trial: Visits, reml: bool = True, covariance: Sequence[str] = (), inference: str = "") -> Mmrm:
    """Each visit has its own arm means, and its own slope for each term that is not a main effect.

    The covariance is the first that can be fitted. Unless `inference` is given, the first choice gets
    Satterthwaite's. A fallback gets the sandwich, which allows for its being wrong. A FLEXIBLE one does
    better with Kenward and Roger's.
    """
    terms, change, seen, counts = _stand_ins(trial.x, trial.change)
    visits = len(trial.visits)
    layout = np.arange(visits * terms.shape[1]).reshape(visits, -1)
    layout = np.unique(np.where(trial.shared, layout[0], layout), return_inverse=True)[1].reshape(visits, -1)
    y, x, subject, z = _long(terms, change, seen, layout)
    try:
        residuals = least_squares_residuals(y, x)
    except np.linalg.LinAlgError as error:
        raise InputError(f"No mixed model can be fitted: {error}. Use fewer covariates.") from None
    variances = residuals**2 @ z / (counts @ seen)
    if (exact := variances <= 1e-20 * variances.max()).any():
        raise InputError(
            f"At {trial.visits[exact.argmax()]}, the arms and covariates leave no variation in the outcome,"
            " so no interval can be given. Leave out that visit with ",
            option("where"),
            ".",
        )
    # REML's likelihood depends on each term's unit, and `x` has them in SDs.
    sds = trial.terms.std(axis=0, ddof=1)[trial.varying]
    units = np.log(sds) @ np.where(trial.shared, 1, visits)[len(trial.arms) :] if reml else 0

    rejected: dict[str, str] = {}
    for code in covariance or SAFE_ORDER:
        try:
            if code == "us":
                _check_unstructured(trial)
            fit, structure = fit_structure(code, y, x, subject, z, variances, reml, counts)
        except UnfitError as why:
            rejected[code] = str(why)
            continue
        safe = "kenward_roger" if code in FLEXIBLE else "sandwich"
        chosen = inference or (safe if rejected else "satterthwaite")
        return Mmrm(trial, fit, structure, code, chosen, layout, 2 * (units - fit.loglik), rejected)
    remedy = Message(
        "Use fewer covariates, or leave out the visit with the fewest subjects with ", option("where"), "."
    )
    if untried := [code for code in SAFE_ORDER[1:-1] if code not in rejected]:
        remedy = Message(
            "Name others to try next, as in ", option("covariance", ",".join([*rejected, *untried])), "."
        )
    raise InputError(
        "The mixed model needs a covariance, which describes how a subject's visits are related."
        f" {_reasons(rejected)} ",
        remedy,
    )


def _reasons(rejected: dict[str, str]) -> str:
    """A sentence on each covariance that could not be fitted."""
    return " ".join(
        f"The {NAMES[code]} covariance could not be fitted, because {why}." for code, why in rejected.items()
    )


def _check_unstructured(trial: Visits) -> None:
    together = trial.seen.T @ (1.0 * trial.seen)
    visits = [f"visit {label}" if label.replace(".", "").isdigit() else label for label in trial.visits]
    if not together.all():
        one, other = (visits[i] for i in np.argwhere(together == 0)[0])
        raise UnfitError(f"nobody was seen at both {one} and {other}")
    if trial.too_thin.any():
        first = trial.too_thin.argmax()
        raise UnfitError(f"only {trial.seen[:, first].sum()} subjects were seen at {visits[first]}")


def fit_trends(trial: Visits, change: Floats) -> tuple[Floats, Floats, Floats] | None:
    """Change on arm, any baseline and a slope in time for each arm, with a random intercept.

    Returns each term's estimate, SE and df, or None if the rows of `change` cannot support the model.
    """
    baseline = [trial.baseline] if np.ptp(trial.baseline) else []
    terms, values, seen, counts = _stand_ins(
        np.column_stack([np.eye(len(trial.arms))[trial.arm], *baseline]), change
    )
    subject, visit = np.nonzero(seen)
    arms = terms[subject, : len(trial.arms)]
    x = np.column_stack([arms.sum(axis=1), terms[subject, 1:], arms * trial.times[visit, None]])
    if np.isfinite(change).sum() <= x.shape[1]:
        return None
    try:
        fit = fit_mixed(values[seen], x, subject, random_intercept(len(x)), counts=counts)
    except np.linalg.LinAlgError:
        return None
    return fit.contrasts(np.eye(x.shape[1])) if fit.converged else None
