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


def mean_by(level: Integers, values: Floats | Flags, kept: Flags) -> NDArray[np.float64]:
    """Each level's mean of the `kept` values, and quietly NaN if it has none."""
    n = np.bincount(level, kept)
    return np.bincount(level, np.where(kept, values, 0)) / np.where(n > 0, n, np.nan)


def floored_log(values: Floats | Integers) -> Floats:
    """Logs, where zero counts as half of the least positive value."""
    return np.log(np.maximum(values, values[values > 0].min(initial=np.inf) / 2))


def chance_of_a_tie(values: Floats | Integers) -> float:
    """The chance that two of these values are equal."""
    n = np.unique(values, return_counts=True)[1]
    return float(n @ (n - 1) / max(len(values) * (len(values) - 1), 1))


def converted(numbers: Floats, source: Floats, target: Floats) -> Floats | None:
    """`numbers` taken from the scale of `source` to that of `target`, which hold the same results.

    None unless the second is the first in other units, or its logarithm.
    """
    if not (both := (source > 0) & np.isfinite(target)).any():
        return None
    source, target = source[both], target[both]
    rounding = min(0.051, 0.1 * float(np.median(np.abs(target))))  # tiny values are all near the log of 1
    for base in (10, 2, np.e):
        if np.mean(np.abs(np.log(source) / np.log(base) - target) <= rounding) >= 0.8:
            return np.log(np.where(numbers > 0, numbers, np.nan)) / np.log(base)
    factor = float(f"{np.median(target / source):.3g}")
    return factor * numbers if np.mean(np.isclose(factor * source, target, rtol=0.05)) >= 0.8 else None


def long_tail(values: Floats) -> float:
    """The log-likelihood of a lognormal distribution for these values, less that of a normal one."""
    return float(len(values) * (np.log(values.std() / np.log(values).std()) - np.log(values).mean()))
