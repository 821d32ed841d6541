"""What the label of a visit or a sample says about its time."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain, islice, takewhile

import numpy as np

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.files.cells import fold, readings, tidy

_UNITS = {
    "min minute": 1 / 1440,
    "h hr hour": 1 / 24,
    "d day": 1,
    "w wk week": 7,
    "m mo mth month": 30.4375,
    "y yr year": 365.25,
}
DAYS = {f"{word}{s}": days for words, days in _UNITS.items() for word in words.split() for s in ("", "s")}
# Words for a time before treatment, in their order. The last kind counts only in a label with no number.
_EARLY = (
    "screening|screen|scr",
    "enroll?ment|inclusion|entry|admission",
    "run ?in|lead ?in",
    "base ?line|randomi[sz]ation",
    "base|bl|bsl|before|pre|pre"
    " ?(?:dos|treat|tx|rx|vac|vax|op|test|interv|infus|therap|chall|surg|immun)[a-z]*",
)
EARLY_WORDS = "|".join(_EARLY)
CLOSING = r"final|last|exit|eos|eot|end ?(?:of ?[a-z]+|point)|follow ?up|fu|post|after"
_TOKEN = re.compile(r"(?:(?<![^\s(])-)?[0-9]+(?:[.,][0-9]+)?|[^\W\d_]+")
_DATES = "dmY mdY dmy mdy Ymd Ym dbY dby dBY bdY BdY bY BY"  # the fields of a date, as strptime names them


@frozen
class Moment:
    """`Cycle 2 Day 8` has the counter 2 and one span of 8 days."""

    early: int | None  # set for a word such as Screening: the higher, the nearer to treatment
    counters: tuple[float, ...]  # numbers with no unit
    spans: tuple[tuple[float, float], ...]  # each a number, and its unit in days
    rest: str  # the other words

    @property
    def days(self) -> float:
        days = sum(number * unit for number, unit in self.spans)
        if not re.search(r"\b(?:pre|before|prior)", self.rest):
            return days
        return -days if all(unit < 1 for _, unit in self.spans) and days > 0 else days - 1e-9

    @property
    def numbered(self) -> bool:
        return self.early is None and bool(self.counters or self.spans)


def tokens(label: str) -> list[str]:
    return _TOKEN.findall(fold(tidy(label)))


def is_figure(token: str) -> bool:
    return token[-1:].isdigit()


def moment(parts: Sequence[str], unit: float | None = None) -> Moment:
    """A label's tokens as a time. A bare number is in `unit`, if the column's name gives one."""
    counters, spans, used = [], [], set()
    padded = [*parts, "", ""]
    for i, token in enumerate(parts):
        if not is_figure(token):
            continue
        number, before, after = float(token.replace(",", ".")), padded[i - 1], padded[i + 1]
        named = before.isalpha() and i - 1 not in used
        if named and before in DAYS and before != "y":  # y1 and y2 are a series called y
            spans.append((number, DAYS[before]))
            used.add(i - 1)
        elif after in DAYS and not (named and is_figure(padded[i + 2])):
            spans.append((number, DAYS[after]))
            used.add(i + 1)
        elif unit and len(parts) == 1:
            spans.append((number, unit))
        else:
            counters.append(number)
    rest = " ".join(token for i, token in enumerate(parts) if i not in used and not is_figure(token))
    return Moment(_earliness(rest, bool(counters or spans)), tuple(counters), tuple(spans), rest)


def _earliness(words: str, numbered: bool) -> int | None:
    """How near to treatment the words put a time before it; None if they tell of no such time."""
    if re.search(r"\b(?:post|after|from|since)", words):
        return None
    kinds = _EARLY[:-1] if numbered else _EARLY
    early = [min(i, 3) for i, pattern in enumerate(kinds) if re.search(rf"\b(?:{pattern})\b", words)]
    return max(early, default=None)


def undotted(labels: Sequence[str]) -> list[str]:
    """R names columns hamd17.4 and hamd17.12, where the point is no decimal point as it is in c0.5 and c1."""
    found = [re.match(r"(.*?[^\W\d_])([1-9]\d*|0)(\.?)", label) for label in labels]
    kinds = defaultdict(list)
    for own in filter(None, found):
        kinds[own[1]].append(own.group(2, 3))
    named = {stem for stem, own in kinds.items() if len(own) > 1 and len(set(own)) == 1 and own[0][0] != "0"}
    return [
        f"{own[1]}{own[2]}_{label[own.end() :]}" if own and own[3] and own[1] in named else label
        for label, own in zip(labels, found, strict=True)
    ]


def _shared(parts: Sequence[list[str]]) -> list[str]:
    """The tokens that every label starts with."""
    return [same[0] for same in takewhile(lambda same: len(set(same)) == 1, zip(*parts, strict=False))]


def _without_shared_numbers(parts: list[list[str]]) -> list[list[str]]:
    head = _shared(parts)
    start = max((i + 1 for i, token in enumerate(head) if is_figure(token)), default=0)
    tail = _shared([own[start:][::-1] for own in parts])
    end = len(tail) if tail and is_figure(tail[0]) else 0
    return [own[start : len(own) - end] for own in parts]


def _m_is_minutes(words: Iterable[str]) -> bool:
    """As in 30 m beside 1 h, where nothing is in days or weeks. The hs of hs-CRP is no unit."""
    units = {DAYS.get(word) for word in words if word != "hs"}
    return DAYS["hour"] in units and not units & {1, 7}


def moments(labels: Sequence[str], column: str = "") -> list[Moment]:
    """The labels as times, less any number that they all share, such as the 9 of phq9_week4."""
    parts = [
        tokens(label) if (number := readings(tidy(label))[0]) is None else [f"{number:.12f}"]
        for label in undotted(labels)
    ]
    if len(parts) > 1:
        parts = _without_shared_numbers(parts)
    unit = next((DAYS[word] for word in tokens(column) if word in DAYS and len(word) > 1), None)
    if _m_is_minutes(chain(*parts)):
        parts = [["min" if word == "m" else word for word in own] for own in parts]
    return [moment(own, unit) for own in parts]


def _distinct(items: Collection[object]) -> bool:
    return len(set(items)) == len(items)


def times_of(labels: Sequence[str], column: str = "") -> Floats | None:
    """The labels as distinct times, in the largest unit among them; None if they cannot all be placed."""
    if (dates := days_of(labels)) is not None:
        return dates - dates.min() + 1 if _distinct(dates) else None
    if _may_hide_a_point(labels):
        return None
    found = moments(labels, column)
    if not all(own.numbered or own.early is not None for own in found):
        return None
    later = _numbered_times([own for own in found if own.numbered])
    if later is None:
        return None
    before, supply = _early_times(found, later), iter(later)
    times = np.array(
        [next(supply) if own.numbered else before[own.early, own.counters, own.days] for own in found]
    )
    return times if _distinct(times) else None


def _may_hide_a_point(labels: Sequence[str]) -> bool:
    """vas_05 beside vas_1 may be a half."""
    last = {re.findall(r"\d+", f"0 {label}")[-1] for label in labels if not re.search(r"\d[.,:]\d", label)}
    return any(re.fullmatch(r"0[1-9]\d?", figure) for figure in last) and not last.isdisjoint("123456789")


def _early_times(found: Sequence[Moment], later: Floats) -> dict[object, float]:
    """A baseline stands at zero, and what comes before it stands before every number in `later`."""
    early = [(own.early, own.counters, own.days) for own in found if own.early is not None]
    ranks = sorted(early, reverse=True)
    at_zero = bool(ranks) and (ranks[0][0] == 3 or later.min(initial=1) > 0)
    floor = later.min(initial=0) - (0 if at_zero else 1)
    return {key: 0 if at_zero and not i else floor - i for i, key in enumerate(ranks)}


def _numbered_times(found: Sequence[Moment]) -> Floats | None:
    if not found:
        return np.array([])
    keys = [(*own.counters, own.days) for own in found]
    if len({(len(own.counters), bool(own.spans)) for own in found}) > 1 or not _distinct(keys):
        return None
    rank = np.array([sorted(keys).index(key) for key in keys], dtype=float)
    options = _spanned_times(found) if found[0].spans else [np.array([own.counters[0] for own in found])]
    return next((times for times in options if (np.diff(times[rank.argsort()]) > 0).all()), rank + 1)


def _spanned_times(found: Sequence[Moment]) -> list[Floats]:
    """The ways to read labels with units as times in their largest unit, the likelier first."""
    largest = max(unit for own in found for _, unit in own.spans)
    days = np.array([own.days for own in found])
    # In "Week 4 (Day 28)" the second number only repeats the first.
    first = np.array([own.spans[0][0] * own.spans[0][1] for own in found])
    restated = all(len(own.spans) > 1 and own.spans[1][1] >= 1 for own in found)
    return [first / largest, days / largest] if restated else [days / largest]


def days_of(texts: Sequence[str]) -> Floats | None:
    """Dates as days. None if any is no date, or if day and month could be swapped to another order."""
    if not len(texts) or not re.match(
        r"\d{1,4}[-/. ]\w+[-/., ]+\d\d|\d{4}-\d\d$|\d*[a-zA-Z]{3,}[- ]?\d{2}", texts[0]
    ):
        return None
    with suppress(ValueError, TypeError):
        return _since_1970(map(datetime.fromisoformat, texts))
    found = []
    fields = ["/".join(re.findall(r"\d+|[a-zA-Z]+", text)) for text in texts]
    for form in _DATES.split():
        with suppress(ValueError):
            found.append(_since_1970(datetime.strptime(text, "%" + "/%".join(form)) for text in fields))
    return found[0] if len({tuple(days.argsort()) for days in found}) == 1 else None


def _since_1970(dates: Iterable[datetime]) -> Floats:
    return np.array([(date - datetime(1970, 1, 1)).total_seconds() / 86400 for date in dates])


def are_dates(cells: Iterable[str]) -> bool:
    return days_of([cell for cell in islice(cells, 50) if cell]) is not None


def hours(text: str) -> float | None:
    """A clock time such as 8:30, or an ISO 8601 duration such as PT1H30M, in hours."""
    if clock := re.fullmatch(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d))?", text):
        sign, parts = clock[1], (None, *clock.groups()[1:])
    elif span := re.fullmatch(
        r"(-?)P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+\.?\d*)H)?(?:(\d+\.?\d*)M)?(?:(\d+)S)?)?", text
    ):
        sign, parts = span[1], span.groups()[1:]
    else:
        return None
    total = sum(float(part or 0) * size for part, size in zip(parts, (24, 1, 1 / 60, 1 / 3600), strict=True))
    return -total if sign else total


def counts_up(values: Floats) -> bool:
    """Whether the values are 1, 2, 3 ... or 10, 20, 30 ..., as numbers that only sort are."""
    distinct = np.unique(values[~np.isnan(values)])
    steps = np.unique(np.diff(distinct))
    return len(steps) == 1 and steps[0] in (1, 10, 100) and distinct[0] % steps[0] == 0


def is_early(label: str) -> bool:
    return moments([label])[0].early is not None
