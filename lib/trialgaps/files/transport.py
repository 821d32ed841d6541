"""The layout of a SAS transport file, whose cuts and further data sets ReadStat does not notice."""

import re
from itertools import pairwise

from trialgaps.errors import InputError, listing, option

_CARD = 80  # the file is a series of records of this length
_HEADER = b"HEADER RECORD*******"


def cut_short(name: str, sign: str) -> InputError:
    return InputError(f"{name} is cut short: {sign}. Copy or export it again.")


def _headers(content: bytes, kinds: bytes) -> list[int]:
    pattern = re.escape(_HEADER) + rb"(?:%s) *HEADER RECORD!" % kinds
    return [found.start() for found in re.finditer(pattern, content) if found.start() % _CARD == 0]


def one_member(name: str, content: bytes, sheet: str, notes: list[str]) -> bytes:
    """A transport file that holds only the data set asked for, which is checked to be whole."""
    if content.startswith(b"**COMPRESSED**"):
        raise InputError(
            f"{name} was written by PROC CPORT, which only SAS reads. Export it as XPORT or CSV."
        )
    if not content or not _HEADER.startswith(content[: len(_HEADER)]):
        raise InputError(f"{name} is not a SAS transport file, though its name says so.")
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
    asked = [i for i, found in enumerate(names) if not sheet or found.casefold() == sheet.casefold()]
    if len(asked) != 1:
        raise InputError(
            f"{name} has the data sets {listing(map(repr, names))}. Name one with ",
            option("sheet", "NAME"),
            ".",
        )
    if len(members) > 1:
        notes.append(f"Read the data set {names[asked[0]]}.")
    return content[: starts[0]] + members[asked[0]]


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
