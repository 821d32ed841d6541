"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

from trialgaps.errors import InputError, option
from trialgaps.files.grid import find_table
from trialgaps.files.kinds import not_read
from trialgaps.files.sheet import Sheet
from trialgaps.limits import check_size


def read_text(name: str, content: bytes, encoding: str, notes: list[str]) -> Sheet:
    check_size(name, "rows", max(content.count(b"\n"), content.count(b"\r")) - 1)
    text = decode(name, content, encoding, notes).rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(",\t;| ", key=lambda candidate: _regularity(text[:500_000], candidate))
    if separator != " ":
        check_size(name, "cells", text.count(separator))
    reader, rows = _reader(text, separator, strict=True), {}
    try:
        for number, row in enumerate(reader, 1):
            rows[number] = row
    except csv.Error as error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: {error}. Look for an unclosed quotation mark."
        ) from None
    return find_table(name, rows, notes)


def _likely_encodings(content: bytes) -> list[str]:
    if content.startswith(codecs.BOM_UTF32_LE):
        return ["utf-32"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if content[:200].count(0) > len(content[:200]) / 3:
        return ["utf-16-le" if content[0] else "utf-16-be"]
    return ["utf-8-sig", "cp1252"]


def decode(name: str, content: bytes, asked: str, notes: list[str]) -> str:
    for encoding in [asked] if asked else _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        guessed = encoding == "cp1252" and not asked
        # Western text has no long runs of accents: those mean another code page, or damaged UTF-8.
        if re.search(r"[\x00-\x08]", text) or (guessed and re.search(r"[^\x00-\x7f]{4}|Ã[\xa0-\xbf]", text)):
            break
        if guessed:
            notes.append("The file is not UTF-8, so it was read as Windows-1252. Check any accented labels.")
        return text.lstrip("\ufeff")
    if not asked and re.search(rb"[\x00-\x08]", content):
        raise not_read(name, "in a binary format")
    raise InputError(
        f"{name} is not text in {asked or 'UTF-8, UTF-16 or Windows-1252'}.\nSave it"
        " as 'CSV UTF-8', or name its encoding, as in ",
        option("encoding", "cp1251"),
        ".",
    )


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    # A comment may hold stray quotation marks or separators, so it is cut down to its mark.
    lines = (
        line.replace("\t", " ").strip() + "\n" if separator == " " else line for line in io.StringIO(text)
    )
    lines = ("#\n" if line.startswith("#") and separator not in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _regularity(text: str, separator: str) -> tuple[bool, float, int]:
    """How well `separator` cuts the opening lines into rows of one width, under a heading of that width."""
    try:
        rows = [
            row
            for row in islice(_reader(text, separator), 200)
            if any(row) and not row[0].startswith(("#", "@"))
        ]
    except csv.Error:
        rows = []
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return False, 0, 0
    width, n = widths.most_common(1)[0]
    first = next(row for row in rows if len(row) in (width, width - 1) and len(row) > 1)
    headed = not any(re.search(r'[;\t]| "', cell) for cell in first) and n > len(rows) / 2
    return headed and separator != " ", n / len(rows), width
