"""Containers and encodings: any supported file becomes a frame of text, indexed by its rows in the file."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trialgaps.errors import InputError
from trialgaps.files.frame import read_frame, read_parquet
from trialgaps.files.sheet import Sheet
from trialgaps.files.statistical import read_statistical
from trialgaps.files.text import read_text
from trialgaps.files.workbook import read_workbook

__all__ = ["Sheet", "read_file", "read_frame"]

_OPENINGS = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "parquet",
    b"HEADER RECORD*******LIB": "xport",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
_ENDINGS = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Python would search a large file's rows for garbage again and again, and they hold none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def read_file(path: Path, content: bytes, sheet: str, encoding: str) -> Sheet:
    """Read by what the bytes say where they say it, and otherwise by the file's ending."""
    by_ending = _ENDINGS.get(path.suffix.lower(), "text")
    kind = next((kind for opening, kind in _OPENINGS.items() if content.startswith(opening)), by_ending)
    if sheet and kind not in ("workbook", "xport"):
        raise InputError(f"sheet is set to {sheet!r}, but {path.name} is not a workbook.")
    if kind == "text":
        return read_text(path.name, content, encoding)
    try:
        if kind == "workbook":
            return read_workbook(path.name, content, sheet)
        if kind == "parquet":
            return read_parquet(path.name, content)
        return read_statistical(path.name, content, kind, sheet, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path.name} cannot be read ({error}). It may be damaged or cut short: "
            "copy or save it again, or save it as CSV."
        ) from None
