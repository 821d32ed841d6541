"""A spreadsheet's number formats, as far as they show a mark or hide the days of a time."""

import operator
import re
from functools import lru_cache

from trialgaps.files.cells import ABOVE, BELOW, NUMBER, tidy
from trialgaps.files.sheet import as_text, to_15_digits

_TOKEN = re.compile(r'(?i:"[^"]*"|\[[^\]]*\]|[\\_*].|general|[0#?][0#?.,]*(?:e[+-]0+)?|.)')
_CONDITION = re.compile(rf"\[([<>=]+)\s*({NUMBER})\]")
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# A format that shows a time of day and no date. Brackets and quotes hold locales and words.
TIME = re.compile(r'(?i)(\[[^\]]*\]|"[^"]*")*(h|m+\\?:s)(\[[^\]]*\]|"[^"]*"|\\.|am/pm|a/p|[hms0:.,;@ ])*')
_VALUE = "\0"  # where a section shows the cell's own value


def is_mark(shown: str) -> bool:
    """Whether a number is shown as beyond a limit or as a word, and not just with a unit, or as a dash."""
    shown = tidy(shown).strip()
    if re.search(r"[<>]|^\*", shown):
        return True
    words = re.findall(r"[^\W\d_]+", shown)
    if not re.search(r"\d", shown):
        return bool(words) and "-" not in shown.split()  # an accountant's zero is `- kr`
    return any(BELOW.fullmatch(word) or ABOVE.fullmatch(word) for word in words)


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[tuple[str, float, str, bool]]:
    """Each section's comparison, the number compared with, any mark it shows, and whether it is for text."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    sections = []
    for position, tokens in enumerate(parts):
        test, bound, shown = "", 0.0, ""
        for token in tokens:
            if condition := _CONDITION.fullmatch(token):
                test, bound = condition[1], float(condition[2])
            elif token[0] in '"\\':
                shown += token[1:].removesuffix('"')
            elif token[0] in "0#?@" or token.casefold() == "general":
                shown += _VALUE
            elif token[0] not in "[_*":  # colours and padding
                shown += token
        mark = shown.strip() if is_mark(shown.replace(_VALUE, "1")) else ""
        sections.append((test, bound, mark, position == 3 or "@" in tokens))
    return sections


def can_mark(code: str) -> bool:
    """Whether a format shows a mark for some value. Bare letters are a date's fields."""
    return bool(re.search(r'["\\<>≤≥]', code)) and any(mark for _, _, mark, _ in _sections(code))


def marked(value: object, code: str) -> str:
    """What the format shows if that is a mark, or else "". A number beside a mark keeps all its digits."""
    if isinstance(value, str) and value:
        shown = next((shown for _, _, shown, for_text in _sections(code) if for_text), "")
        text = value.strip()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        shown, text = _section_for(value, code), as_text(to_15_digits(float(value)))
    else:
        return ""
    if sign := re.match(rf"([<>≤≥]=?|\*)[\s-]*{_VALUE}", shown):  # without the unit, like its neighbours
        return sign[1] + text
    return shown.replace(_VALUE, text)


def _section_for(value: float, code: str) -> str:
    sections = [section for section in _sections(code) if not section[3]]
    unwritten = {2: [">=", ""], 3: [">", "<", ""]}.get(len(sections), [""])
    for (test, bound, shown, _), usual in zip(sections, unwritten, strict=False):
        if not (test or usual) or _TESTS[test or usual](value, bound):
            return shown
    return ""
