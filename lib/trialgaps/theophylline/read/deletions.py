"""The three deletion cases of Purandare (2020), section 5.2."""

import numpy as np

from trialgaps.errors import InputError
from trialgaps.theophylline.design import Curves

# Subject (counted from 1) -> samples: 0 is its first and -1 its last. The thesis names times; positions
# give the same points on its data, and carry over to any other schedule.
CASES = {
    1: {2: [0], 8: [-1]},
    2: {2: [-2, -1], 4: [0, 1], 5: [-2, -1], 7: [0], 8: [-1], 9: [0, 1]},
    3: {2: [0, 1], 4: [-3, -2, -1], 6: [0, 1, 2], 8: [-2, -1], 9: [-2, -1], 10: [0, 1]},
}


def delete_case(curves: Curves, case: int) -> Curves:
    """The curves with that case's values deleted."""
    series = [np.arange(own.start, own.stop) for own in curves.series]
    if len(series) < max(CASES[case]) or min(map(len, series)) < 3:
        raise InputError(
            f"case {case} needs at least {max(CASES[case])} subjects, each with 3 samples or more, because "
            "it deletes the same samples as the thesis did. Use case 0 to delete nothing."
        )
    return curves.without(np.concatenate([series[who - 1][which] for who, which in CASES[case].items()]))
