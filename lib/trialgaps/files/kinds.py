"""Telling a file's format from its bytes, and naming those that are not read."""

import io
import re
from zipfile import ZipFile

from trialgaps.errors import InputError

# The first that matches stands. A format that is read has one word, and any other its name in a sentence.
# No pattern may match the start of a text table, whose first column can be called BMI, PK or RDX2.
_KINDS = {
    rb"\xd0\xcf\x11\xe0.*W\0o\0r\0k\0b\0o\0o\0k\0": "workbook",
    rb"\xd0\xcf\x11\xe0.*E\0n\0c\0r\0y\0p\0t\0e\0d\0P": "an Office file encrypted with a password",
    rb"\xd0\xcf\x11\xe0.*W\0o\0r\0d\0D\0o\0c|PK\x03.*\nword/document|\{\\rtf": "a Word document",
    rb"\xd0\xcf\x11\xe0.*P\0o\0w\0e\0r\0P\0o|PK\x03.*\nppt/presentation": "a PowerPoint presentation",
    rb"PK\x03.{27}mimetype[a-z/.]*opendocument\.(?:text|pres)": "an OpenDocument text or presentation",
    rb"\xd0\xcf\x11\xe0|PK\x03.*\n(?:xl/[^\n]*\.xml|\[Content_Types\]\.xml|content\.xml)": "workbook",
    rb"PCFFGRA|[^\n]*\n?<GraphPadPrism|PK\x03.*\ndata/sheets/[^\n]*sheet\.json": "a GraphPad Prism file",
    rb"PK[\x03\x05]": "zip",
    rb"\x1f\x8b|BZh[1-9](?:1AY|\x17)|\xfd7zXZ": "compressed",
    rb"PAR1(?![\t -~])": "parquet",
    rb"HEADER R(?:ECORD\*|\Z)": "xport",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"(?:RD[XAB][23]\r?\n)?(?:[XB]\n[\0\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n)": "r",
    rb'(?:\xef\xbb\xbf)?\s*+\{.*"itemGroupData"\s*:\s*\{': "version 1.0 of Dataset-JSON",
    rb'(?:\xef\xbb\xbf)?\s*+\{.*"(?:datasetJSON|itemOID)': "json",
    rb'(?:\xef\xbb\xbf)?\s*+(?:[\[\s]*\{\s*["}]|\[\s*\[|\[[^\]]*\]\s*\Z)': "JSON other than Dataset-JSON",
    rb"(?:\xef\xbb\xbf)?\s*+<(?i:\?xml|!doctype|!--|(?:html|head|meta|table|ODM)[\s>])": "XML or HTML",
    rb"\*\*COMPRESSED\*\*": "a file from SAS's PROC CPORT",
    rb"%PDF-": "a PDF document",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a rar archive",
    rb".{257}ustar[\0 ][0 ][0\0]": "a tar archive",
    rb"\x28\xb5\x2f\xfd": "a zstd archive",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1\0|FEA1\0|\xff{4}..\0\0": "a Feather or Arrow file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\0\x01\0\0Standard (?:Jet|ACE)": "an Access database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP|\0{3}.ftyphei": "an image",
}


def kind_of(content: bytes) -> str:
    if content.startswith(b"PK\x03\x04"):  # many formats are zips, which only their members tell apart
        content = content[:100] + "\n".join(["", *ZipFile(io.BytesIO(content)).namelist()]).encode()
    return next((kind for opening, kind in _KINDS.items() if re.match(opening, content, re.DOTALL)), "text")


def not_read(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} is {kind}, which is not read. Unpack or export the table as one of these: CSV or other"
        " delimited text, xlsx, xls, ods, SAS xpt or sas7bdat, Stata, SPSS, R's rds or rda, Parquet or"
        " Dataset-JSON 1.1. It may be in a zip, gz, bz2 or xz file."
    )
