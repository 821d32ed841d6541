"""Containers and encodings: any supported file becomes a frame of text, indexed by its rows in the file."""

import gc
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trialgaps.errors import InputError
from trialgaps.files.archive import PACKERS, from_zip, unpacked
from trialgaps.files.dataset_json import read_dataset_json
from trialgaps.files.frame import read_frame, read_parquet
from trialgaps.files.kinds import kind_of, not_read
from trialgaps.files.r import read_r
from trialgaps.files.sheet import Sheet
from trialgaps.files.statistical import read_statistical
from trialgaps.files.text import read_text
from trialgaps.files.workbook import read_workbook

__all__ = ["Sheet", "read_file", "read_frame"]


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
    """Read by what the bytes say, whatever the file's ending."""
    name = path.name
    notes: list[str] = []
    try:
        if kind_of(content) == "zip":
            name, content, sheet = from_zip(name, content, sheet, notes)
        if kind_of(content) == "compressed":  # in a zip too, since R compresses its own files
            content = unpacked(name, PACKERS[content[0]].open(io.BytesIO(content)))
        found = _read(name, content, sheet, encoding, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{name} cannot be read ({error}). It may be damaged or cut short, or hold something that is not"
            " read: copy or save it again, or save it as CSV."
        ) from None
    found.notes[:0] = dict.fromkeys(notes)
    return found


def _read(name: str, content: bytes, sheet: str, encoding: str, notes: list[str]) -> Sheet:
    kind = kind_of(content)
    if " " in kind:
        raise not_read(name, kind)
    if sheet and kind not in ("workbook", "xport", "r"):
        raise InputError(f"sheet is set to {sheet!r}, but {name} is not a workbook.")
    match kind:
        case "zip" | "compressed":
            raise not_read(name, "a nested archive")
        case "text":
            return read_text(name, content, encoding, notes)
        case "workbook":
            return read_workbook(name, content, sheet, notes)
        case "parquet":
            return read_parquet(name, content)
        case "json":
            return read_dataset_json(name, content)
        case "r":
            return read_r(name, content, sheet, encoding, notes)
    return read_statistical(name, content, kind, sheet, encoding, notes)
