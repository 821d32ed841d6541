"""The log of a reading: what was done to the rows and cells, and what is in doubt."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.errors import Message


class Removal(NamedTuple):
    """Rows that were left out, and the reason to give for a subject who had no others."""

    cells: pd.DataFrame
    rows: Flags
    reason: str
    filter: str = ""  # the column, if the parameter where left them out
    unlisted: bool = False  # they are the joined file's, and the data lack them


@dataclass
class Reading:
    """The steps only add to it, and it is only shown. Whatever a later step needs is in the plan."""

    notes: list[tuple[str, str]] = field(default_factory=list)  # a topic and a sentence
    doubts: list[str] = field(default_factory=list)  # shown beside the answer
    removed: list[Removal] = field(default_factory=list)  # in the order in which they went
    unmatched: Removal | None = None  # the rows of the joined file that the data lack

    def note(self, topic: str, text: str) -> None:
        if (topic, text) not in self.notes:
            self.notes.append((topic, text))

    def warn(self, *parts: str) -> None:
        if (text := Message(*parts)) not in self.doubts:
            self.doubts.append(text)
