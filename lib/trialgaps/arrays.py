"""Array types, and the layout that lets one NumPy call work on every subject."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]


def by_subject(subject: Integers, subjects: int) -> Integers:
    """Row numbers as a (subjects, longest series) array, padded with -1."""
    order = np.argsort(subject, kind="stable")
    sizes = np.bincount(subject, minlength=subjects)
    rows = np.full((subjects, sizes.max()), -1)
    rows[np.arange(sizes.max()) < sizes[:, None]] = order
    return rows


def first_rows(level: Integers) -> Integers:
    """The first row of each level, such as each subject."""
    return np.unique(level, return_index=True)[1]


def padded(values: Floats, rows: Integers) -> Floats:
    """`values` laid out as `rows`, with zeros in the padding."""
    return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[rows]


def unlog(values: Any, log: bool = True) -> Any:
    """Back from logs, if `log`. An interval on almost no degrees of freedom may quietly reach infinity."""
    with np.errstate(over="ignore"):
        return np.exp(values) if log else values


def observed_mean(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """The mean of what is not NaN, and quietly NaN if nothing is."""
    seen = ~np.isnan(values)
    n = seen.sum(axis=axis)
    return np.where(seen, values, 0).sum(axis=axis) / np.where(n > 0, n, np.nan)
