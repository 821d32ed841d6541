"""CDISC's Dataset-JSON. All inputs are synthetic."""

import gzip
import json
from pathlib import Path

import pytest

from trialgaps import InputError
from trialgaps.files import read_file

TYPES = {"ITEMGROUPDATASEQ": "integer", "ID": "string", "AVAL": "decimal", "N": "integer", "ADT": "date"}
ABOUT = {
    "datasetJSONVersion": "1.1.0",
    "records": 2,
    "columns": [{"itemOID": f"IT.{name}", "name": name, "dataType": kind} for name, kind in TYPES.items()],
}
ROWS = [[1, "007", "1.50", 2**60 + 1, "2024-01-08"], [2, "é\u2028b", None, None, None]]


def whole(rows=ROWS, **options):
    return json.dumps(ABOUT | {"rows": rows}, **options).encode()


def by_line(rows=ROWS, end="\n"):
    return "".join(json.dumps(part, ensure_ascii=False) + end for part in [ABOUT, *rows]).encode()


def read(content):
    return read_file(Path("upload"), content, "", "")


@pytest.mark.parametrize(
    "content",
    [
        whole(),
        b"\xef\xbb\xbf\n" + whole(indent=2, sort_keys=True),
        by_line(),
        by_line(end="\r\n\r\n"),
        gzip.compress(by_line()),
    ],
    ids=["whole", "indented", "lines", "spaced", "gzip"],
)
def test_each_layout(content):
    sheet = read(content)
    assert sheet.cells.to_dict("list") == {
        "ID": ["007", "é\u2028b"],
        "AVAL": ["1.50", ""],
        "N": [str(2**60 + 1), ""],
        "ADT": ["2024-01-08", ""],
    }
    assert (sheet.typed, sheet.text) == (True, {"ID"})


@pytest.mark.parametrize("write", [whole, by_line])
def test_rows_that_are_lost_or_ragged(write):
    with pytest.raises(InputError, match=r"cut short.*has 2 rows, and holds 1"):
        read(write(ROWS[:1]))
    with pytest.raises(InputError, match="cut short"):
        read(write()[:-9])
    with pytest.raises(InputError, match="rows that do not match its column names"):
        read(write([ROWS[0], ROWS[1][:-1]]))
