"""Messages that carry their fix, the error for input that the user can put right, and help in wording."""

import json
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self

_NUMERIC = ("lloq", "uloq", "imputations", "draws")


@dataclass(frozen=True)
class Setting:
    """A parameter that a message advises, and its value unless the message only names it."""

    name: str
    value: str | None

    def for_shell(self) -> str:
        """As it is typed on the command line, quoted if a shell would need that."""
        pair = self.name if self.value is None else f"{self.name}={self.value}"
        if re.fullmatch(r"[\w=,.:/+%@-]*", pair) and not pair.endswith((".", ",", ":")):
            return f"-p {pair}"
        return f"-p {shlex.quote(pair)}" if re.search(r'["$`\\]|!(?!=)', pair) else f'-p "{pair}"'

    def for_python(self) -> str:
        """As it is written in Python, a notebook or a manifest."""
        if self.value is None:
            return f"the parameter {self.name}"
        numeric = self.name in _NUMERIC and re.fullmatch(r"[0-9.]+|NUMBER", self.value)
        return f"{self.name}={self.value if numeric else json.dumps(self.value, ensure_ascii=False)}"


class Message(str):
    """Text, and among it the settings that would settle what it reports.

    As plain text it reads as on the command line. Join it to other text with `Message` or with +, because an
    f-string would keep that wording and lose the settings.
    """

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> Self:
        flat = [own for part in parts for own in (part.parts if isinstance(part, Message) else [part])]
        self = super().__new__(cls, "".join(p if isinstance(p, str) else p.for_shell() for p in flat))
        self.parts = tuple(flat)
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def worded(self, shell: bool) -> str:
        """The text to show on the command line, or else in Python."""
        if shell:
            return str(self)
        return "".join(part if isinstance(part, str) else part.for_python() for part in self.parts)

    def sets(self, name: str) -> bool:
        """Whether it advises a value for this parameter."""
        return any(isinstance(p, Setting) and p.name == name and p.value is not None for p in self.parts)


def option(name: str, value: object = None) -> Message:
    """Advice to set a parameter, to stand among a message's parts."""
    return Message(Setting(name, None if value is None else str(value)))


class InputError(ValueError):
    """A file or a parameter is at fault. The message names the cause; the command line exits 2."""

    def __init__(self, *parts: object) -> None:
        self.message = Message(*(part if isinstance(part, str) else str(part) for part in parts))
        super().__init__(str(self.message))

    def _render_traceback_(self) -> list[str]:
        """Have IPython show the message alone."""
        return [f"InputError: {self}"]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items separated by commas, cut short after `most`."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def agree(n: int, one: str, several: str) -> str:
    """The word that goes with a count, such as `is` or `are`."""
    return one if n == 1 else several


def named_rows(numbers: Iterable[object], most: int = 6) -> str:
    """`row 2`, `rows 2, 5`."""
    found = list(numbers)
    return f"{agree(len(found), 'row', 'rows')} {listing(found, most)}"


def count(n: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{n:,} {noun}{agree(n, '', 's')}"


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added until it is not one of `taken`."""
    return unused(f"{name}_", taken) if name in taken else name


def joined(items: Iterable[object], most: int = 8) -> str:
    """`a`, `a and b`, `a, b and c`."""
    words = [str(item) for item in items]
    if len(words) < 2 or len(words) > most:
        return listing(words, most)
    return f"{', '.join(words[:-1])} and {words[-1]}"
