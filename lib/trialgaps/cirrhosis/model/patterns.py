"""Sufficient statistics: subjects who were seen at the same visits can be summed before a model is fitted."""

import numpy as np

from trialgaps.arrays import Floats, Integers


def alike(*keys: np.ndarray) -> tuple[Integers, Integers]:
    """Group the subjects who agree in every key: a whole number each, or a row of flags.

    Returns each group's first subject, and each subject's group.
    """
    code = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        own = key @ (1 << np.arange(key.shape[1])) if key.ndim > 1 else key
        both = code * (own.max(initial=0) + 1) + own
        _, first, code = np.unique(both, return_index=True, return_inverse=True)
    return first, code


def products(a: Floats, b: Floats, group: Integers) -> Floats:
    """a'b within each group."""
    members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    return np.array([a[rows].T @ b[rows] for rows in members])


def stand_ins(rows: Floats, group: Integers) -> tuple[Floats, Integers, Floats]:
    """Fewer rows, which within each group have the same sums of squares and products.

    A normal likelihood cannot tell them from the real ones. Returns the rows, a real subject from the group
    of each, and how many subjects each counts for.
    """
    sizes, order = np.bincount(group), np.argsort(group, kind="stable")
    rows, counts = rows[order], np.ones(len(rows))
    for start, size in zip(sizes.cumsum() - sizes, sizes, strict=True):
        block = rows[start : start + size]
        used = block.any(axis=0)
        if size > (needed := max(used.sum(), 1)):
            block[: used.sum(), used] = np.linalg.qr(block[:, used], mode="r")
            counts[start : start + size] = np.where(np.arange(size) < needed, size / needed, 0)
    return rows[counts > 0], order[counts > 0], counts[counts > 0]
