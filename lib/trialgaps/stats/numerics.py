"""Steps that many models take on whole batches of arrays."""

import numpy as np

from trialgaps.arrays import Floats, Integers


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector. Leading axes are broadcast."""
    return (matrices @ vectors[..., None])[..., 0]


def quadratic_form(rows: Floats, matrix: Floats) -> Floats:
    """row @ matrix @ row for each row: its variance, if `matrix` is a covariance."""
    return (rows @ matrix * rows).sum(axis=-1)


def positive_or_nan(values: Floats) -> Floats:
    """For a divisor or a logarithm, which then gives NaN without a warning."""
    return np.where(values > 0, values, np.nan)


def indicators(positions: Integers) -> Floats:
    """A last axis that is 1 at each position, and 0 at the others up to the largest."""
    return np.eye(positions.max() + 1)[positions]


def outer(vectors: Floats) -> Floats:
    """Each vector's outer product with itself."""
    return vectors[..., None] * vectors[..., None, :]


def rescaled(matrices: Floats, sds: Floats) -> Floats:
    """The covariances of values that are multiplied by these SDs."""
    return sds[..., None] * matrices * sds[..., None, :]
