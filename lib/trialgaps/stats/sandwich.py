"""The bias-reduced sandwich variance of Bell and McCaffrey (2002), with their degrees of freedom."""

import numpy as np

from trialgaps.arrays import Floats


def sandwich(x: Floats, residuals: Floats, phi: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The variance and df of each row's combination of the fixed effects, whose model variance is `phi`.

    `x` is (subjects, rows, terms) and `residuals` (subjects, rows), both whitened by the fitted covariance.
    """
    root = np.linalg.cholesky(phi)
    q = x @ root  # orthonormal columns
    left, vectors = np.linalg.eigh(np.eye(x.shape[1]) - q @ q.mT)
    # A residual that the fit forces to zero, as a site's only patient has, cannot be scaled up.
    stretch = vectors * np.where(left > 1e-8, left, np.inf)[:, None] ** -0.5 @ vectors.mT
    adjusted, variance, df = stretch @ q, np.empty(len(rows)), np.empty(len(rows))
    for i, row in enumerate(rows @ root):
        weights = adjusted @ row
        variance[i] = ((weights * residuals).sum(axis=1) ** 2).sum()
        # The variance is a quadratic form whose matrix is diag(own) less fitted @ fitted'.
        own, fitted = (weights**2).sum(axis=1), (weights[:, None] @ q)[:, 0]
        lost = (fitted**2).sum(axis=1)
        df[i] = (own - lost).sum() ** 2 / (own @ (own - 2 * lost) + ((fitted.T @ fitted) ** 2).sum())
    return variance, df
