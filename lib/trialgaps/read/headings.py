"""What the name of a wide file's column says: which measure it holds, and from which time."""

import re
from collections.abc import Sequence

from trialgaps.files.cells import bare
from trialgaps.read import names, times


def split_time(column: str) -> tuple[str, str] | None:
    """What is left of a name without its time, and that time: `phq9` and `week 4` for phq9_week4."""
    name = " ".join(times.tokens(names.words(column) if not re.search(r"\d", column) else column))
    number, unit = r"-?\d+(?:[.,]\d+)?", "|".join(word for word in times.DAYS if word != "y")
    for pattern in (
        rf"(?:visit {number} )?(?:{times.EARLY_WORDS})(?: visit)?(?! {number}$)",
        rf"(?:(?:follow up|fu|(?:cycle|c) {number}) )?(?:{unit}) {number}(?! (?:{unit})$)",
        rf"{number} (?:{unit}|y)(?: {number} (?:{unit}))?(?: post ?dose| follow up| fu)?",
        rf"(?:{times.CLOSING})(?: visit)?(?! {number}$)",
        rf"(?:visit|v|time|t|follow up|fu) {number}",
        number,
    ):
        if found := list(re.finditer(rf"(?<!\S)(?:{pattern})(?!\S)", name)):
            return bare(name[: found[-1].start()] + name[found[-1].end() :]), found[-1][0]
    return None


def without_time(column: str, time: str) -> str | None:
    """A name as it is written, less the time that `split_time` found in it: `PHQ-9` for PHQ-9 (week 4)."""
    if time.isdecimal() and column.endswith(time):  # A1 to A5000 need no pattern each
        name = column.removesuffix(time)
    elif written := list(re.finditer(r"[\W_]*".join(map(re.escape, time.split())), column, re.IGNORECASE)):
        name = column[: written[-1].start()] + column[written[-1].end() :]
    else:
        return None
    return re.sub(r"\(\s*\)", "", name).strip(" _.-,:/")


def shared_name(columns: Sequence[str]) -> str | None:
    """What a series is called, unless its names say only when each column was measured."""
    spelt = times.undotted(columns)
    parts = [own for name in spelt if (own := split_time(name))]
    if len(parts) < len(columns) or len({stem for stem, _ in parts}) > 1:
        return None
    stem, time = parts[0]
    name = without_time(spelt[0], time) or ""
    is_time = stem in times.DAYS or re.fullmatch(f"{times.EARLY_WORDS}|{times.CLOSING}|visit|time", stem)
    return name if len(stem) > 1 and name[:1].isalpha() and not is_time else None


def times_in_words(columns: Sequence[str]) -> dict[str, str]:
    """`week 52` for score_week52, if every name spells out its unit or is a word such as baseline."""
    found = {column: parts[1] for column in columns if (parts := split_time(column))}
    is_plain = all(re.search("[a-z]{3}", time) for time in found.values())
    return found if is_plain and len(set(found.values())) == len(columns) else {}
