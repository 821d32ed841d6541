"""The record of how a file was understood: its columns, the decisions, the doubts and the problems."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from trialgaps.errors import InputError, Message

MOST_PROBLEMS = 20


class UnsettledError(Exception):
    """A step needs something that an earlier problem left open. That problem is the one to report."""


class Columns(str):
    """The part of a message that lists a file's columns. A list of problems gives it once, at the end."""


@dataclass
class Reading:
    """The one thing that the steps of reading share, and they only add to it."""

    name: str  # of the file
    columns: dict[str, tuple[str, str]] = field(default_factory=dict)  # what each was taken for, and why
    decisions: list[tuple[str, str]] = field(default_factory=list)  # a topic and a sentence
    doubts: list[str] = field(default_factory=list)  # shown beside the answer
    problems: list[Message] = field(default_factory=list)  # any of which stops the run
    guesses: dict[str, Any] = field(default_factory=dict)  # the parameters that would state each guess
    numeric: set[str] = field(default_factory=set)  # columns that were read as numbers

    def take(self, column: str, what: str, why: str) -> None:
        self.columns.setdefault(column, (what, why))

    def note(self, topic: str, text: str) -> None:
        if (topic, text) not in self.decisions:
            self.decisions.append((topic, text))

    def warn(self, *parts: str) -> None:
        if (text := Message(*parts)) not in self.doubts:
            self.doubts.append(text)

    def object(self, text: Message) -> None:
        if text not in self.problems:
            self.problems.append(text)

    def asks_for(self, parameter: str) -> bool:
        """Whether a problem already tells the user to set this parameter."""
        return any(problem.sets(parameter) for problem in self.problems)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Carry on past a problem in the block, so that the user hears of them all at once."""
        try:
            yield
        except InputError as error:
            self.object(error.message)
        except UnsettledError:
            if not self.problems:
                raise

    def stop_if_problems(self) -> None:
        if len(self.problems) == 1:
            raise InputError(self.problems[0])
        if not self.problems:
            return
        parts = [f"{self.name} has {len(self.problems)} problems."]
        for n, problem in enumerate(self.problems[:MOST_PROBLEMS], 1):
            parts += [f"\n{n}. ", self._as_item(problem)]
        if len(self.problems) > MOST_PROBLEMS:
            parts.append("\nThe rest are not shown. Is the file one table, under one row of names?")
        columns = [part for problem in self.problems for part in problem.parts if isinstance(part, Columns)]
        raise InputError(*parts, *columns[:1])

    def _as_item(self, problem: Message) -> Message:
        """A problem on one line, less what the whole list says once."""
        parts = [part for part in problem.parts if not isinstance(part, Columns)]
        if parts[0] in (f"{self.name}: ", f"{self.name}, "):
            del parts[0]
        lines = [part.replace("\n", " ") if isinstance(part, str) else part for part in parts]
        return Message(re.sub("^[a-z]+ ", _capital, str(lines[0])), *lines[1:])


def _capital(word: re.Match[str]) -> str:
    """An ordinary opening word gets a capital. A parameter's name keeps its spelling."""
    ordinary = word[0].strip() in ("row", "column", "no", "the", "there", "each", "every", "which", "it")
    return word[0].capitalize() if ordinary else word[0]
