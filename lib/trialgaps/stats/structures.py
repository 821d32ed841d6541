"""Fitting one named covariance between visits, and saying why when it cannot be fitted."""

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.stats.covariance import Covariance, Structured, around, unstructured
from trialgaps.stats.mixed import MixedFit, fit_mixed

SINGULAR = 1e-10  # a correlation matrix with a smaller eigenvalue has lost its digits
_IS_SINGULAR = "its estimate leaves some visit with no variation of its own (it is singular)"


class UnfitError(Exception):
    """Why one structure cannot be fitted, in words that follow "because"."""


def fit_structure(
    code: str,
    y: Floats,
    x: Floats,
    subject: Integers,
    z: Floats,
    variances: Floats,
    reml: bool,
    counts: Floats | None = None,
) -> tuple[MixedFit, Covariance]:
    """Fit the covariance that `code` names, from each visit's `variances`, or raise `UnfitError`."""
    structure: Covariance
    try:
        if code == "us":
            guess = np.diag(variances)
            for _ in range(3):  # an ill-conditioned covariance is refitted around its first estimate
                structure, start = around(z, guess)
                fit = fit_mixed(y, x, subject, structure, reml=reml, start=start, counts=counts)
                guess, whitened = structure.between(fit.theta), unstructured(z).between(fit.theta)
                if not SINGULAR < _least_eigenvalue(whitened) < 1e-3:
                    break
        else:
            structure = Structured(z, code.removesuffix("h"), own_variances=code.endswith("h"))
            start = structure.uncorrelated(variances)
            fit = fit_mixed(y, x, subject, structure, reml=reml, start=start, counts=counts)
    except np.linalg.LinAlgError:
        raise UnfitError(_IS_SINGULAR) from None
    sigma = structure.between(fit.theta)
    if not (_least_eigenvalue(sigma) > SINGULAR and (sigma.diagonal() > 1e-6 * variances).all()):
        raise UnfitError(_IS_SINGULAR)
    if not fit.converged:
        raise UnfitError("the search for its best fit did not converge")
    if not _least_eigenvalue(fit.information) > 1e-8:
        raise UnfitError("the data are too few to determine all of its variances and correlations")
    return fit, structure


def _least_eigenvalue(matrix: Floats) -> float:
    """Of the matrix scaled to a unit diagonal, and zero if it cannot be."""
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return 0.0
    return float(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2)))[0])
