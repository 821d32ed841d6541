"""What the text in one cell means: a number, a missing value, or a result beyond a limit."""

import re
import unicodedata

MISSING = frozenset(
    (
        "",
        "na",
        ".",
        "nan",
        "n/a",
        "#n/a",
        "<na>",
        "null",
        "not done",
        "missing",
        "-",
        "--",
        "---",
        "***",
        "–",
        "—",
    )
)
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LOW = r"b[lq][lq]|bl?loq|bdl|blod|l?lo[qd]|dl|mdl"
BELOW = re.compile(
    rf"(?:<=?\s*(?:{_LOW}|oor)|blq|bql|bl?loq|bdl|blod|n\.?d\.?|oor\s*<|<|not"
    r" detected|undetect(?:ed|able)|below\b.*)",
    re.IGNORECASE,
)
ABOVE = re.compile(r"(?:>=?\s*(?:u?loq|alq|aql|oor)|alq|aql|au?loq|oor\s*>|>|above\b.*)", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "–": "-", "≤": "<", "≥": ">", "’": "'"})


def tidy(cell: str) -> str:
    """Plain signs, digits and spaces in place of their typographic forms."""
    if cell.isascii():
        return cell
    # NFKC would turn 10³ into 103, so superscripts are left to be refused.
    return "".join(c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹" else unicodedata.normalize("NFKC", c) for c in cell).translate(
        _SIGNS
    )


def fold(text: str) -> str:
    """A label with its letter case, spacing and Unicode form set aside."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def bare(name: str) -> str:
    """A column name with its accents, spaces, quotes and brackets set aside as well."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell))


def is_coded_word(cell: str) -> bool:
    cell = tidy(cell)
    return (
        cell.casefold() in MISSING or cell[0] in "<>" or bool(BELOW.fullmatch(cell) or ABOVE.fullmatch(cell))
    )


def readings(cell: str) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma. None where it cannot be so."""
    if cell.isascii() and cell.isdigit():
        return float(cell), float(cell)
    return _read(cell, ".", ","), _read(cell, ",", ".")


def _read(cell: str, decimal: str, thousands: str) -> float | None:
    if re.match(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+(?:[{decimal}][0-9]*)?$", cell):
        cell = re.sub(f"[{thousands} ']", "", cell)
    if thousands in cell or not is_number(cell := cell.replace(decimal, ".")):
        return None
    return value if abs(value := float(cell)) < 1e100 else None


def natural_order(label: str) -> tuple[float, list[str | int], str]:
    """A sort key that puts numbers in order, and S2 before S10."""
    parts = re.split(r"([0-9]{1,18})", label.casefold())
    words = [int(part) if i % 2 else part for i, part in enumerate(parts)]
    return float(label) if is_number(label) else float("inf"), words, label
