"""What shared code may ask of any paper's study, and the phrases that the answers share."""

from collections.abc import Mapping
from typing import Protocol

from trialgaps.arrays import Flags, Integers
from trialgaps.errors import agree, count, joined
from trialgaps.evidence import Evidence
from trialgaps.files.cells import with_noun
from trialgaps.read.ledger import Standing
from trialgaps.read.table import Table


class Study(Protocol):
    @property
    def table(self) -> Table: ...

    def comparison(self, alone: bool = True) -> str:
        """A sentence or two on who was compared with whom, on what, at which visit, and adjusted for what.

        Unless it stands `alone`, it follows a headline, which has spelt out the terms.
        """

    def gaps_in_words(self) -> str:
        """One sentence on what is missing or censored."""

    def standing(self) -> Standing:
        """Who is analysed, for the account of the subjects."""

    def evidence(self) -> Evidence:
        """The results, for the checks that give a second opinion."""


def arms_compared(arms: tuple[str, ...], sizes: Integers | None, unit: str, noun: str = "arm") -> str:
    """The start of a sentence on who was compared with whom."""
    names = [with_noun(arm, noun.capitalize() if k == 1 else noun) for k, arm in enumerate(arms)]
    if sizes is not None:
        names = [f"{name} ({count(n, unit)})" for name, n in zip(names, sizes, strict=True)]
    reference, *others = names
    return f"{joined(others)} {agree(len(others), 'was', 'were each')} compared with {reference}"


def adjusted_for(terms: list[str]) -> str:
    return f"adjusted for {joined(terms)}" if terms else "with no adjustment for covariates"


def how_many(total: str, kinds: Mapping[str, Flags], any_kind: str) -> str:
    """How many of the total are of each kind, passing over the kinds that do not occur."""
    sizes = {kind: int(flags.sum()) for kind, flags in kinds.items()}
    parts = [f"{n:,} {agree(n, 'is', 'are')} {kind}" for kind, n in sizes.items() if n]
    return f"Of {total}, {joined(parts) or f'none is {any_kind}'}."
