"""What a lesson hands to its notebook to show."""

import pandas as pd
from matplotlib.figure import Figure

from trialgaps.brief import frozen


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
