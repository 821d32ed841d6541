"""Value labels and missing-value codes in SPSS, Stata, SAS and R files."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from trialgaps.errors import Message, listing, option
from trialgaps.files.cells import ABOVE, BELOW, MISSING, fold, is_number, natural_order, readings, tidy
from trialgaps.files.sheet import Sheet, as_text
from trialgaps.files.units import is_unit

_AMOUNT = r"(?:1\s*:\s*)?-?[.,]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?"
_LIMIT = (
    r"limit|\b(?:[lu]?lo[dq]|[lu]lq|m?dl|ql|oor)\b|detect|quanti|range|curve|threshold|sensitivity|cut-?off"
    r"|standard|calibrat"
)
_SIDES = {
    "<": r"<=?|\b(?:below|beneath|under|(?:less|lower|smaller) than|low)\b",
    ">": r">=?|\b(?:above|over|(?:more|greater|higher) than|exceed\w*|high)\b",
}
_WITHOUT_SIDE = {
    "<": r"\b(?:blq|bql|bl?lo[qd]|bdl|lloq|l?lod|too low|under-?range|left[ -]censored|nq)\b|lower limit"
    r"|\b(?:not |non[ -]?|un|no )(?:detect|quantif|measurable)",
    ">": r"\b(?:alq|aql|au?loq|uloq|too high|over-?range|right[ -]censored|saturated|tntc)\b|upper limit",
}
_ABSENT = re.compile(
    r"\b(?:missing|missed|unknown|refus\w+|declined|lost|withdr[ae]wn?|drop(?:ped)?[ -]?out|skipped|invalid|"
    r"insufficient|qns|ha?emoly\w+|unavailable|inapplicable|(?:don'?t|do not|does not) know|"
    r"no (?:answer|response given|data|result|sample|specimen|value|information)|"
    r"not (?:done|applicable|available|known|asked|answered|assessed|measured|recorded|reported|collected|"
    r"tested|analy[sz]ed|evalua\w+|performed|obtained|determined|stated|taken))\b"
)


def holds_number(label: str) -> bool:
    """Whether a label is an amount: 0.5, <5, 1:20 or 10 mg."""
    found = re.fullmatch(rf"(?:[<>]=?\s*|\+)?(?:1/)?{_AMOUNT}\s*(.*)", tidy(label), re.IGNORECASE)
    return bool(found and (not found[1] or is_unit(found[1])))


def _is_absent(label: str) -> bool:
    words = fold(tidy(label))
    return words in MISSING or bool(_ABSENT.search(words))


def _beyond(label: str) -> str:
    """A label that tells of a result beyond a limit, as a cell would have it. Otherwise ""."""
    words = fold(tidy(label)).replace("_", " ")
    for sign, side in _SIDES.items():
        found = re.fullmatch(rf"(?:{side})\s*({_AMOUNT})\s*(.*)", words)
        if found and (not found[2] or is_unit(found[2]) or re.search(_LIMIT, found[2])):
            return sign + found[1]
    signs = [sign for sign, side in _SIDES.items() if re.search(side, words) and re.search(_LIMIT, words)]
    signs += [sign for sign, pattern in _WITHOUT_SIDE.items() if re.search(pattern, words)]
    if not signs:
        return ""
    amounts = re.findall(rf"(?:lo[dq]|limit|detection|quanti\w+|[<>])(?: of)?[\s(\[=:<>]*({_AMOUNT})", words)
    if len(amounts) == 1:
        return f"{signs[0]}{amounts[0]}"
    pattern, word = (BELOW, "BLQ") if signs[0] == "<" else (ABOVE, "ALQ")
    return label if pattern.fullmatch(tidy(label)) else word


def apply_labels(
    sheet: Sheet,
    values: pd.Series,
    write: Callable[[Any], str],
    given: Mapping[Any, str],
    missing: Iterable[Any],
    spans: Iterable[Iterable[Any]],
) -> None:
    """Put the labels `given` in place of the codes in a column, whose stored values `write` made its cells.

    The file marks as missing the codes in `missing`, and those from the first to the last of each of `spans`.
    """
    column = values.name
    labels = {write(code): label.strip() for code, label in given.items()}
    declared = set(map(write, missing))
    for span in spans:
        declared.update(map(write, values[values.between(*span)].unique()))
    if not (labels or declared):
        return
    sheet.opening.clear()  # the cells will change
    present = set(sheet.cells[column].unique()) - {""}
    known = {code: label for code, label in labels.items() if label and code not in declared}
    explained = {*known, *declared}
    plain = list(filter(_is_plain, known.values()))
    complete = bool(plain) and present <= explained
    amounts = _amounts(known)
    if complete and not amounts and not all(map(holds_number, plain)):
        new = _scale(sheet, column, known, present)
        special = present.intersection(declared)
    else:
        new = dict(known) if complete else amounts
        special = present & explained
    _mark_or_blank(new, special, labels, declared)
    new = {
        code: new[code] for code in sorted(present.intersection(new), key=natural_order) if new[code] != code
    }
    if complete:
        _keep_apart(sheet, column, new)
    else:
        _doubt(sheet, column, known, new, present)
    sheet.cells[column] = sheet.cells[column].map({code: new.get(code, code) for code in present | {""}})
    _tell(sheet, column, new, labels)


def _mark_or_blank(
    new: dict[str, str], codes: set[str], labels: Mapping[str, str], declared: Collection[str]
) -> None:
    """Enter in `new` those of `codes` that stand for a result beyond a limit, or for no result."""
    for code in codes:
        label = labels.get(code, "")
        if mark := _beyond(label):
            new[code] = mark
        elif code not in new and (BELOW.fullmatch(tidy(label)) or ABOVE.fullmatch(tidy(label))):
            if code in declared or " " not in label:  # "Below average" may name one end of a scale
                new[code] = label
        elif code in declared or _is_absent(label):
            new[code] = ""


def _tell(sheet: Sheet, column: str, new: Mapping[str, str], labels: Mapping[str, str]) -> None:
    """Say which codes were replaced, and which were read as missing."""
    if named := [f"{code} = {text}" for code, text in new.items() if text]:
        sheet.notes.append(
            f"Replaced the codes in {column} with the labels that the file gives them: {listing(named)}."
        )
    if gaps := {code: labels.get(code, "") for code, text in new.items() if not text}:
        described = listing(f"{code} ({label})" if label else code for code, label in gaps.items())
        sheet.notes.append(f"Read these codes in {column} as missing: {described}.")
        if unclear := [label for label in gaps.values() if re.search(f"{_LIMIT}|censor", fold(label))]:
            sheet.warnings.append(
                f"Values of {column} labelled {listing(map(repr, unclear))} were read as missing. "
                "If they lie beyond a limit, label them 'below LLOQ' or 'above ULOQ'."
            )


def _is_plain(label: str) -> bool:
    return not (_is_absent(label) or _beyond(label))


def _amounts(known: Mapping[str, str]) -> dict[str, str]:
    """The labels that are amounts, other than their own codes."""
    return {
        code: label
        for code, label in known.items()
        if holds_number(label) and not (is_number(code) and float(code) in readings(tidy(label)))
    }


def _scale(sheet: Sheet, column: str, known: Mapping[str, str], present: set[str]) -> dict[str, str]:
    """Categories, or a scale in words. `Unknown` is no point on it, and is missing if coded apart, as 9."""
    points = {code: float(code) for code, label in known.items() if is_number(code) and not _is_absent(label)}
    new = dict(known)
    if points:
        low, high = min(points.values()), max(points.values())
        while as_text(high + 1) in known:  # Completed, Lost and Withdrew are all categories
            high += 1
        for code in filter(is_number, known.keys() - points.keys()):
            if float(code) < min(low, 0) or not low - 1 <= float(code) <= high:
                new[code] = ""
        in_use = {known[code]: points[code] for code in points if code in present}
        sheet.codes[column] = {known[code]: points[code] for code in points} | in_use
    return new


def _keep_apart(sheet: Sheet, column: str, new: dict[str, str]) -> None:
    """Add the code to a label that several codes share, unless it is an amount or a mark."""
    uses = Counter(map(fold, new.values()))
    shared = [
        code
        for code, text in new.items()
        if text and uses[fold(text)] > 1 and _is_plain(text) and not holds_number(text)
    ]
    for code in shared:
        label, new[code] = new[code], f"{new[code]} ({code})"
        if column in sheet.codes and is_number(code):
            sheet.codes[column].pop(label, None)
            sheet.codes[column][new[code]] = float(code)
    if shared:
        sheet.warnings.append(
            f"Different codes in {column} have the same label, and were kept apart as separate categories:"
            f" {listing(new[code] for code in shared)}. If they mean the same, give them one code."
        )


def _doubt(
    sheet: Sheet, column: str, known: Mapping[str, str], new: Mapping[str, str], present: set[str]
) -> None:
    """Warn where a partly labelled column may mix codes with measurements."""
    measured = [float(code) for code in present - known.keys() - new.keys() if is_number(code)]
    if not measured:
        return
    for code in sorted(present.intersection(known), key=natural_order):
        if code in new:
            if holds_number(new[code]) and not _beyond(new[code]):
                sheet.warnings.append(
                    f"In {column}, {code} was read as its label {new[code]!r}, but values with no label "
                    "were read as they are stored. If those are codes too, label them."
                )
        elif re.fullmatch(r"-\d*[789]|[789]{2,}\d?", code) and not min(measured) <= float(code) <= max(
            measured
        ):
            sheet.warnings.append(
                Message(
                    f"In {column}, {code} is labelled {known[code]!r}, and was read as a number. If it means"
                    " that there is no value, add ",
                    option("missing", code),
                    ".",
                )
            )
