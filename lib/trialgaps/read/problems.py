"""The problems that stop a run. They are gathered, so that the user hears of them all at once."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from trialgaps.errors import InputError, Message

T = TypeVar("T")
MOST_PROBLEMS = 20


class UnsettledError(Exception):
    """A step needs something that an earlier problem left open. That problem is the one to report."""


def settled(value: T | None) -> T:
    """Something that an earlier step provides, unless that step met a problem."""
    if value is None:
        raise UnsettledError
    return value


class Columns(str):
    """The part of a message that lists a file's columns. A list of problems gives it once, at the end."""


@dataclass
class Problems:
    name: str  # of the file
    found: list[Message] = field(default_factory=list)

    def add(self, error: InputError) -> None:
        if error.message not in self.found:
            self.found.append(error.message)

    def ask_for(self, parameter: str) -> bool:
        """Whether one of them would be settled by this parameter."""
        return any(problem.sets(parameter) for problem in self.found)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Carry on past a problem in the block."""
        try:
            yield
        except InputError as error:
            self.add(error)
        except UnsettledError:
            if not self.found:
                raise

    def stop_if_any(self) -> None:
        if len(self.found) == 1:
            raise InputError(self.found[0])
        if not self.found:
            return
        parts = [f"{self.name} has {len(self.found)} problems."]
        for n, problem in enumerate(self.found[:MOST_PROBLEMS], 1):
            parts += [f"\n{n}. ", self._as_item(problem)]
        if len(self.found) > MOST_PROBLEMS:
            parts.append("\nThe rest are not shown. Is the file one table, under one row of names?")
        columns = [part for problem in self.found for part in problem.parts if isinstance(part, Columns)]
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
