"""BFGS from many starting points at once. SciPy's takes one at a time, which costs as much as a batch."""

from collections.abc import Callable

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.stats.numerics import matvec, quadratic_form

# Given some points and which climbs they belong to: each one's height, and its gradient.
Heights = Callable[[Floats, Integers], tuple[Floats, Floats]]


@np.errstate(all="ignore")  # a step that overflows is refused
def climb(
    heights: Heights, starts: Floats, spread: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, Flags]:
    """Where each climb ended, and whether a further step promised less than half of `tolerance` there.

    `spread` is a guess at the inverse of the curvature.
    """
    place, length = starts.copy(), np.ones(len(starts))
    inverse = np.tile(spread, (len(starts), 1, 1))
    height, slope = heights(place, np.arange(len(starts)))
    for _ in range(most_steps):
        step = matvec(inverse, slope)
        promise = (slope * step).sum(axis=1)
        done = np.maximum(promise, quadratic_form(slope, spread)) < tolerance
        if not len(going := np.flatnonzero(~done & (length > 1e-9) & np.isfinite(height))):
            break
        step = step[going] * length[going, None]
        new_height, new_slope = heights(place[going] + step, going)
        gain = new_height - height[going]
        better = (gain > 1e-4 * length[going] * promise[going]) & np.isfinite(new_slope).all(axis=1)
        length[going[~better]] /= 4
        going, step, fall = going[better], step[better], (slope[going] - new_slope)[better]
        place[going] += step
        height[going], slope[going] = new_height[better], new_slope[better]

        # Where the slope did not fall, there is no curvature to learn, and the next step can be longer.
        bend = (step * fall).sum(axis=1, keepdims=True)
        length[going] = np.where(bend[:, 0] > 0, 1, 2 * length[going])
        bend = np.where(bend > 0, bend, np.inf)
        turned = matvec(inverse[going], fall)
        half = step * (1 + (turned * fall).sum(axis=1, keepdims=True) / bend) / 2 - turned
        change = (step / bend)[:, :, None] * half[:, None]
        inverse[going] += change + change.mT
    return place, done & np.isfinite(height)
