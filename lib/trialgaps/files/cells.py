"""What the text in one cell means: a number, a missing value, or a result beyond a limit."""

import re
import unicodedata
from functools import lru_cache

# An empty cell, as programs write it.
BLANK = frozenset(("", "na", "nan", ".", "n/a", "<na>", "null", "-", "--", "–", "—"))
MISSING = BLANK | {"#n/a", "not done", "missing", "---", "***"}
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(r"[0-9]{1,20}(?:\.[0-9]{1,20})?")
_LOW = r"b[lq][lq]|bl?loq|bdl|blod|l?lo[qd]|dl|mdl"
BELOW = re.compile(
    rf"(?:<=?\s*(?:{_LOW}|oor)|blq|bql|bl?loq|bdl|blod|n\.?d\.?|oor\s*<|<|not"
    r" detect(?:ed|able)|undetect(?:ed|able)|non[- ]?detect(?:ed|able)?|neg(?:ative)?|below\b.*"
    r"|tnd|target not detected|n\.?q\.?|bld"
    r"|(?:not |non[- ]?|un)quantifi[a-z]+|detected\W+(?:but )?(?:<\s*l?lo[qd]|below|not quant).*)",
    re.IGNORECASE,
)
ABOVE = re.compile(r"(?:>=?\s*(?:u?loq|alq|aql|oor)|alq|aql|au?loq|oor\s*>|>|above\b.*)", re.IGNORECASE)
# What a laboratory or a site writes where there is no result. Elsewhere NS or NC may well be a label.
NO_RESULT = re.compile(
    r"n[./]?[srvac]\.?|n[sr][arsv]|snr|qns|isv?|ins|unk(?:nown)?|lost|missed|refused|invalid|not_?done"
    r"|(?:no|not)[ _-]?(?:valid )?(?:sample|specimen|result|value|data|done|taken|drawn|collected|received"
    r"|reported|reportable|available|applicable|analy[sz]ed|assayed|tested|measured|assessed)[a-z ]*"
    r"|(?:sample|specimen) (?:lost|missing|not [a-z]+)|insuff[a-z. ]*|quantity not sufficient"
    r"|ha?emoly[sz][a-z]*|clotted|broken",
    re.IGNORECASE,
)
YES, NO = frozenset(("y", "yes", "1", "true", "t")), frozenset(("n", "no", "0", "false", "f"))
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


@lru_cache(maxsize=20_000)
def bare(name: str) -> str:
    """A column name with its accents, spaces, quotes and brackets set aside as well."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell))


def with_noun(label: str, noun: str) -> str:
    """A label in a sentence: `Placebo`, or `arm 2` if it is a bare number."""
    return f"{noun} {label}" if is_number(label) else label


def is_coded_word(cell: str) -> bool:
    cell = tidy(cell)
    return (
        cell.casefold() in MISSING or cell[0] in "<>" or bool(BELOW.fullmatch(cell) or ABOVE.fullmatch(cell))
    )


def split_result(cell: str) -> tuple[str, str]:
    """A result's mark (<, >, or * for extrapolated) and its number. The titre 1:40 is the number 40."""
    cell = tidy(cell)
    if cell[:1].isdigit() and ":" not in cell and "/" not in cell:
        return "", cell
    if bracketed := re.fullmatch(r"(?:BLQ|BQL|ND|<\s*L?LO[QD])\s*\(?\s*(<?[^()]*\d)\)?", cell, re.IGNORECASE):
        cell = "<" + bracketed[1].lstrip("<")
    if BELOW.fullmatch(cell) or ABOVE.fullmatch(cell):
        return "<" if BELOW.fullmatch(cell) else ">", ""
    cell = re.sub(r"^1 ?: ?([<>]=?) ?(?=\d)", r"\g<1>1:", cell)
    marked = re.fullmatch(r"([<>*])=?\s*([-+.,]?\d.*)", cell)
    mark, number = (marked[1], marked[2]) if marked else ("", cell)
    if titre := re.fullmatch(r"1\s*[:/]\s*([1-9]\d{0,2}(?:[,. ]\d{3})+|[1-9]\d*(?:\.\d+)?)", number):
        number = re.sub(r"[,. ](?=\d{3}\b)", "", titre[1])
    return mark, number


def is_result(cell: str) -> bool:
    """Whether the cell holds a number, or says that there is none or that it lies beyond a limit."""
    if _PLAIN.fullmatch(cell):  # the usual form, quickly
        return True
    number = split_result(cell)[1]
    return number.casefold() in MISSING or readings(number) != (None, None) or bool(NO_RESULT.fullmatch(cell))


def readings(cell: str) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma. None where it cannot be so."""
    whole, point, decimals = cell.partition(".")
    if cell.isascii() and whole.isdigit() and len(cell) < 50:  # the usual forms, quickly
        if not point:
            return float(cell), float(cell)
        if decimals.isdigit():
            thousands = len(decimals) == 3 and len(whole) <= 3 and whole[0] != "0"
            return float(cell), float(whole + decimals) if thousands else None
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
