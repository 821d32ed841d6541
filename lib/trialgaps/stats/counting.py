"""How far a simulation has got. It is apart from the loop, so that showing progress loads no joblib."""

from collections.abc import Iterator, Sequence

UNDER_WAY: list[tuple[int, int]] = []  # for each simulation under way, its trials done and planned


def counted(sizes: Sequence[int]) -> Iterator[int]:
    """The sizes of a simulation's chunks, noting each as it is handed out."""
    try:
        for position, size in enumerate(sizes):
            UNDER_WAY[:] = [(sum(sizes[:position]), sum(sizes))]
            yield size
    finally:
        UNDER_WAY.clear()
