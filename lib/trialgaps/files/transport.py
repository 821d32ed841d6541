"""What pyreadstat misses in a SAS transport file: cuts, further data sets and special missing values."""

import re
from itertools import compress, pairwise

import pandas as pd

from trialgaps.errors import InputError, listing
from trialgaps.files.choice import choose

_CARD = 80  # the file is a series of records of this length
_HEADER = b"HEADER RECORD*******"


def cut_short(name: str, sign: str) -> InputError:
    return InputError(f"{name} is cut short: {sign}. Copy or export it again.")


def _headers(content: bytes, kinds: bytes) -> list[int]:
    pattern = re.escape(_HEADER) + rb"(?:%s) *HEADER RECORD!" % kinds
    return [found.start() for found in re.finditer(pattern, content) if found.start() % _CARD == 0]


def one_member(name: str, content: bytes, sheet: str, notes: list[str]) -> bytes:
    """A transport file that holds only the data set asked for, which is checked to be whole."""
    if len(content) % _CARD:
        raise cut_short(name, f"it ends inside an {_CARD}-byte record")
    starts = _headers(content, b"MEMBER|MEMBV8")
    members = [content[start:end] for start, end in pairwise([*starts, None])]
    if not members:
        raise cut_short(name, "it ends before its first data set")
    for member in members:
        _check_whole(name, member)
    length = 32 if content.startswith(_HEADER + b"LIBV8") else 8
    names = [member[2 * _CARD + 8 :][:length].decode("latin-1").strip(" \0") for member in members]
    return content[: starts[0]] + members[names.index(choose(name, "data set", names, sheet, notes))]


def note_special_missing(
    content: bytes, frame: pd.DataFrame, widths: dict[str, int], notes: list[str]
) -> None:
    """Tell of .A to .Z and ._, which pyreadstat reads as plain gaps. A gap's first byte says which it is."""
    start, step = _headers(content, b"OBS|OBSV8")[0] + _CARD, sum(widths.values())
    for column, width in widths.items():
        gaps = {f".{first:c}" for first in compress(content[start::step], frame[column].isna())}
        if special := sorted(gaps - {".."}):
            notes.append(f"Read these codes in {column} as missing: {listing(special, 27)}.")
        start += width


def _check_whole(name: str, member: bytes) -> None:
    openings = _headers(member, b"OBS|OBSV8")
    if not openings:
        raise cut_short(name, "it ends before its first row")
    size, columns = int(member[74:78]), int(member[4 * _CARD + 48 : 4 * _CARD + 58])
    descriptions = range(5 * _CARD, 5 * _CARD + size * columns, size)
    width = sum(int.from_bytes(member[at + 4 : at + 6]) for at in descriptions)
    if not width:
        raise InputError(f"{name} has a data set with no columns.")
    rows, spare = divmod(len(member) - openings[0] - _CARD, width)
    if spare >= _CARD or member[len(member) - spare :].strip(b" "):  # only blanks may fill the last record
        raise cut_short(name, f"it ends inside row {rows + 1:,}")
    header = member[openings[0] : openings[0] + _CARD]
    stated = header[48:63].strip()  # only version 8 counts its rows
    if b"OBSV8" in header and stated.isdigit() and int(stated) > rows:
        raise cut_short(name, f"it holds {rows:,} of its {int(stated):,} rows")
