"""Zip, gzip, bzip2 and xz files, which are measured before they are unpacked into memory."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any
from zipfile import ZIP_BZIP2, ZipFile

from trialgaps.errors import InputError
from trialgaps.files.choice import choose
from trialgaps.limits import check_size

PACKERS: dict[int, Any] = {0x1F: gzip, 0x42: bz2, 0xFD: lzma}  # by the first byte
_NO_TABLE = (
    r"(?i)/$|(^|/)(\.[^./]|__MACOSX/|~\$|(read[ _-]?me|licen[cs]e|thumbs\.db|desktop\.ini)[^/]*$)"
    r"|\.(pdf|docx?|pptx?|rtf|md|html?|xml|xsl|png|jpe?g|sas|sas7bcat|r|py|log)$"
)


def unpacked(name: str, stream: Any) -> bytes:
    """What a stream holds. It is first counted and thrown away, because a stated size may be false."""
    size = 0
    while piece := stream.read(4096):  # zipfile bounds only what it takes in of LZMA, not what comes out
        size += len(piece)
        check_size(name, "bytes or more when unpacked", size)
    if not size:
        raise InputError(f"{name} is empty when unpacked. Pack the table again.")
    stream.seek(0)
    return stream.read(size)


def from_zip(name: str, content: bytes, sheet: str, notes: list[str]) -> tuple[str, bytes, str]:
    """The table's name and bytes, and `sheet` unless it served to choose the table."""
    archive = ZipFile(io.BytesIO(content))
    tables = [member for member in archive.namelist() if not re.search(_NO_TABLE, member)]
    if not tables:
        raise InputError(f"{name} is empty, or holds only documents and hidden files. Pack a table in it.")
    chosen = tables[0]
    if len(tables) > 1:
        chosen, sheet = choose(name, "file", tables, sheet, notes), ""
    member = archive.getinfo(chosen)
    if member.flag_bits & 1:
        raise InputError(f"{name} is encrypted. Unpack it with its password, and give the table itself.")
    if member.compress_type == ZIP_BZIP2:  # of which zipfile would unpack gigabytes in one step
        raise InputError(f"{name} is a zip packed with bzip2, which is not read. Unpack it first.")
    name += f"/{chosen}"
    return name, unpacked(name, archive.open(member)), sheet
