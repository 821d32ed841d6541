"""A format that is not read is named, and text is not taken for one. All inputs are synthetic."""

import gzip
import io
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image
from scipy.io import savemat

from trialgaps import InputError
from trialgaps.files import read_file

NOISE = np.random.default_rng(0).bytes(600)
FRAME = pd.DataFrame({"id": [1], "y": [2.5]})


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(*names, first=b""):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, first)
    return buffer.getvalue()


def office(stream):
    return b"\xd0\xcf\x11\xe0" + NOISE + stream.encode("utf-16-le")


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table a (y)")
        return connection.serialize()


TAR = tarfile.TarInfo("a.csv").tobuf()
FILES = {
    "a PDF": [b"%PDF-1.7\n" + NOISE],
    "a Word": [zipped("[Content_Types].xml", "word/document.xml"), office("WordDocument"), rb"{\rtf1 a}"],
    "a PowerPoint": [zipped("[Content_Types].xml", "ppt/presentation.xml"), office("PowerPoint Document")],
    "an OpenDocument": [zipped("mimetype", "content.xml", first=b"application/vnd.oasis.opendocument.text")],
    "an Office file encrypted": [office("EncryptedPackage")],
    "a 7z": [b"7z\xbc\xaf\x27\x1c" + NOISE],
    "a rar": [b"Rar!\x1a\x07\x01\0" + NOISE],
    "a tar": [TAR, gzip.compress(TAR), tarfile.TarInfo("a.csv").tobuf(tarfile.GNU_FORMAT)],
    "a zstd": [pa.compress(b"id,y\n1,2\n", "zstd", asbytes=True)],
    "an HDF5": [b"\x89HDF\r\n\x1a\n" + NOISE],
    "a Feather or Arrow": [written(FRAME.to_feather), pa.schema({"y": pa.int8()}).serialize().to_pybytes()],
    "an SQLite": [database()],
    "an Access": [b"\0\1\0\0Standard ACE DB\0" + NOISE],
    "a Python pickle": [pickle.dumps(FRAME)],
    "a MATLAB": [written(lambda file: savemat(file, {"y": [1]}))],
    "a GraphPad Prism": [b'<?xml version="1.0"?>\r\n<GraphPadPrismFile>', b"PCFFGRA4" + NOISE],
    "an image": [
        written(lambda file, form=form: Image.new("RGB", (2, 2)).save(file, form))
        for form in ("png", "jpeg", "gif", "tiff", "bmp")
    ],
    "XML or HTML": [b'<?xml version="1.0"?><ODM/>', b"\n<!DOCTYPE html>", FRAME.to_html().encode()],
    "JSON other than": [
        b'{"a": 1}',
        b'[\n {"a": 1}]',
        b'{"a": 1}\n{"a": 2}\n',
        b"[[1, 2]]",
        b"[1, 2]",
        b"{}",
    ],
    "version 1.0 of Dataset-JSON": [
        b'{"datasetJSONVersion": "1.0.0", "clinicalData": {"itemGroupData": {}}}'
    ],
    "a file from SAS's PROC CPORT": [b"**COMPRESSED** " * 5],
    "in a binary format": [NOISE, bytes(600), np.arange(99).tobytes(), written(lambda f: np.save(f, [1.5]))],
}


@pytest.mark.parametrize("kind", FILES)
def test_a_format_that_is_not_read_is_named(kind):
    for content in FILES[kind]:
        with pytest.raises(InputError, match=f"a.csv is {kind}.*not read.*xlsx.*Parquet") as refusal:
            read_file(Path("a.csv"), content, "", "")
        assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize(
    "first", ["BMI", "PK", "PAR1", "BZh", "RDX2", "X", "[id]", "{id}", "<LLOQ", "MATLAB", "II"]
)
def test_text_is_not_taken_for_another_format(first):
    sheet = read_file(Path("a.xpt"), f"{first},y\n1,2\n".encode(), "", "")
    assert sheet.cells.to_dict("list") == {first: ["1"], "y": ["2"]}


@pytest.mark.parametrize(("label", "encoding"), [("Плацебо", "cp1251"), ("安慰剂", "gbk")])
def test_another_code_page_keeps_its_advice_when_packed(label, encoding):
    content = gzip.compress(f"arm,y\n{label},1\n".encode(encoding))
    with pytest.raises(InputError, match="-p encoding="):
        read_file(Path("a.gz"), content, "", "")
    assert read_file(Path("a.gz"), content, "", encoding).cells["arm"].tolist() == [label]
