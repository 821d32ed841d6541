"""How a notebook finds its lesson, and the kit that every paper's lesson is built with."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython
from matplotlib.figure import Figure

from trialgaps.brief import frozen
from trialgaps.catalogue import find_notebook
from trialgaps.page.text import decimals, with_se

Words = Mapping[str, Callable[[Any], str]]


def lesson(notebook: str) -> ModuleType:
    """The helpers of the named notebook's walkthrough. In a notebook, numbers then display briefly."""
    module = find_notebook(notebook).lesson()
    if (shell := get_ipython()) and shell.display_formatter:
        np.set_printoptions(precision=3, suppress=True, legacy="1.25")
        pd.set_option("display.precision", 3)
        for kind in (float, np.float64):
            shell.display_formatter.formatters["text/plain"].for_type(
                kind, lambda value, printer, _: printer.text(repr(round(float(value), decimals(value, 4))))
            )
    return module


class SimulationSettings:
    """The base of a lesson's settings: a frozen record, whose defaults are the paper's design.

    Being frozen, it is also the key under which a simulation is remembered.
    """

    WORDS: ClassVar[Words]  # for each setting of the design, how to say its value
    trials: int | None  # if None, each simulation runs its usual number
    seed: int

    def only(self, *names: str) -> Self:
        """The paper's design with these settings alone changed, and the same trials and seed."""
        return type(self)(**{name: getattr(self, name) for name in ("trials", "seed", *names)})

    @property
    def usual(self) -> Self:
        return self.only()

    @property
    def changes(self) -> list[str]:
        """In words, each setting that departs from the paper's design. One that is None does not."""
        return [
            say(value)
            for name, say in self.WORDS.items()
            if (value := getattr(self, name)) not in (None, getattr(type(self), name))
        ]


@frozen
class Finding:
    """A table with its caption, what to notice in it, and sometimes a figure."""

    table: pd.DataFrame
    caption: str
    words: str | tuple[str, ...]  # one paragraph, or several
    figure: tuple[Figure, str] | None = None
    figure_caption: str = ""

    @property
    def paragraphs(self) -> tuple[str, ...]:
        return (self.words,) if isinstance(self.words, str) else self.words

    @property
    def text(self) -> str:
        return " ".join(self.paragraphs)


def mean_with_se(values: pd.Series, places: int = 2) -> str:
    """The mean over simulated trials, with its Monte Carlo standard error."""
    return with_se(values.mean(), values.sem(), places)
