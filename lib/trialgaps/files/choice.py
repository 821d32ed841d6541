"""Choosing one of the tables in a file that can hold several."""

import re

from trialgaps.errors import InputError, listing, option


def choose(name: str, noun: str, names: list[str], sheet: str, notes: list[str]) -> str:
    """The only name, or the one that `sheet` gives, whose case, folder and ending may be left aside."""
    pattern = rf"(?i)(.*/)?{re.escape(sheet) or '.*'}(\.\w+)*"
    asked = [sheet] * names.count(sheet) or [found for found in names if re.fullmatch(pattern, found)]
    if len(asked) != 1:
        raise InputError(
            f"{name} has the {noun}s {listing(map(repr, names))}. Name one with ",
            option("sheet", "NAME"),
            ".",
        )
    if len(names) > 1:
        notes.append(f"Read the {noun} {asked[0]}.")
    return asked[0]
