"""Telling a row of units from a first row of data."""

import re

from trialgaps.files.cells import MISSING, is_coded_word, tidy

# Short symbols keep their case, so that NM (not measured) is not nM, and NS is never a unit.
_SYMBOL = (
    r"(?:[fpnuμmcdk]?(?:g|[lL]|m|M|IU|U|Eq|Pa)|[hHdsy%‰]|°?[CF]|"
    r"(?i:[fpnuμmk]g|mcg|[fuμmd]l|[fpnuμm]?(?:mol|kat|eq)|[mk]?iu|[ae]u|bau|pfu|cfu|"
    r"cm|mm ?hg|lbs?|bpm|pp[mb]|msec|ms|"
    r"(?:sec|second|min|minute|hr|hour|day|wk|week|mo|month|yr|year)s?|percent|ratio|fold|index|tit(?:er|re)|"
    r"(?:score|point|count|cell|unit)s?|copies|npx|mfi|od|rlu|h?h:mm(?::ss)?|yyyy-mm-dd|dd[/.]mm[/.]yyyy))"
)
_POWER = r"(?:\^?-?[123]|⁻?[¹²³])?"
_FACTOR = r"(?:[x×] ?)?10(?:(?:\^|\*\*?|[eE])\d+|[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
_UNIT = re.compile(
    rf"(?:log(?:2|10)? ?)?(?:(?:{_FACTOR} ?)?{_SYMBOL}{_POWER}|(?:{_FACTOR}|1)?(?=/))"
    rf"(?:(?: ?[/*·.] ?| per | )(?:[\d.]+ ?)?{_SYMBOL}{_POWER})*"
)


def is_unit(text: str) -> bool:
    return bool(text and _UNIT.fullmatch(tidy(text)))


def is_ragged(header: list[str], row: list[str]) -> bool:
    """Whether either has anything beyond the other's end."""
    return any(row[len(header) :]) or any(header[len(row) :])


def units_in(header: list[str], row: list[str], below: list[list[str]]) -> dict[str, str]:
    """Each column's unit if `row` holds units and nothing that could be data. Otherwise nothing."""
    if is_ragged(header, row):
        return {}
    units, sure = {}, False
    for position, (column, cell) in enumerate(zip(header, row, strict=False)):
        bracketed = re.fullmatch(r"[(\[](.*)[)\]]", cell)
        unit = bracketed[1].strip() if bracketed else cell
        if unit.casefold() in MISSING or (position == 0 and re.fullmatch(r"(?i)#|#? ?units?:?", unit)):
            continue
        cells = [other[position] for other in below if position < len(other)]
        if cell in cells[:1] or not column:
            return {}
        measured = _is_measured(cells)
        if is_unit(unit) and measured:
            if position > 0 or bracketed or len(unit) > 1:  # a subject can be called L
                sure = True
        elif not _passes_for_unit(unit, bool(bracketed), measured):
            return {}
        units[column] = unit
    return units if sure else {}


def _passes_for_unit(text: str, bracketed: bool, measured: bool) -> bool:
    """Beside a known unit, an unknown one passes if it is written like one."""
    shaped = bracketed or (measured and re.fullmatch(r"\w{2,}/\S+", text))
    return bool(shaped) and not re.match(r"[-+.]?\d", text) and not is_coded_word(text)


def _is_measured(cells: list[str]) -> bool:
    """Whether most of a column's entries are numbers, dates, times or results beyond a limit."""
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    measured = [cell for cell in filled if re.match(r"[-+−*]?[.,]?\d", cell) or is_coded_word(cell)]
    return len(measured) >= len(filled) / 2
