"""The log of a reading: what was done to the rows and cells, and what is in doubt."""

from dataclasses import dataclass, field

from trialgaps.errors import Message


@dataclass
class Reading:
    """The steps only add to it, and it is only shown. Whatever a later step needs is in the plan."""

    notes: list[tuple[str, str]] = field(default_factory=list)  # a topic and a sentence
    doubts: list[str] = field(default_factory=list)  # shown beside the answer

    def note(self, topic: str, text: str) -> None:
        if (topic, text) not in self.notes:
            self.notes.append((topic, text))

    def warn(self, *parts: str) -> None:
        if (text := Message(*parts)) not in self.doubts:
            self.doubts.append(text)
