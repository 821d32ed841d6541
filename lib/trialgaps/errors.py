"""The error for input that the user can put right, and help in wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or a parameter is at fault. The message names the cause; the command line exits 2."""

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


def count(n: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added until it is not one of `taken`."""
    return unused(f"{name}_", taken) if name in taken else name
