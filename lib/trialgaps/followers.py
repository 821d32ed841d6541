"""Columns that follow from the outcome, such as ADaM's CHG, and so must follow its imputed values too."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from trialgaps.arrays import Floats

# Each is a function of the outcome and the baseline.
_RULES: tuple[Callable[[Floats, Floats], Floats], ...] = (
    lambda y, base: y,
    lambda y, base: y - base,
    lambda y, base: y + base,
    lambda y, base: base - y,
    lambda y, base: 100 * (y - base) / base,
    lambda y, base: 100 * y / base,
    lambda y, base: (y - base) / base,
    lambda y, base: y / base,
    lambda y, base: np.log(y),
    lambda y, base: np.log10(y),
    lambda y, base: np.log2(y),
)


def followers(
    outcome: Floats, baseline: Floats, columns: Mapping[str, Floats]
) -> Iterator[tuple[str, Floats]]:
    """The columns that one rule reproduces wherever they and the outcome are known, with every set's values.

    `outcome` is (1 + imputations, rows), the input first.
    """
    gaps = np.isnan(outcome[0]) & ~np.isnan(outcome[1:]).all(axis=0)
    with np.errstate(all="ignore"):
        expected = [rule(outcome[0], baseline) for rule in _RULES]
        for name, written in columns.items():
            for rule, own in zip(_RULES, expected, strict=True):
                known = np.isfinite(own + written)
                if len(set(own[known])) >= 3 and _agree(own[known], written[known]):
                    values = rule(outcome, baseline)
                    yield name, np.where(gaps, np.where(np.isfinite(values), values, np.nan), written)
                    break


def _agree(expected: Floats, written: Floats) -> bool:
    """Equal, but for the rounding of what was written."""
    places = next((n for n in range(7) if np.allclose(written, written.round(n), rtol=0, atol=1e-9)), 7)
    allowed = min(1.01 * 10.0**-places, 0.1 * expected.std())
    return bool(np.allclose(written, expected, rtol=1e-6, atol=allowed))
