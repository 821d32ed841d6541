"""R's rds and rda files, which frames.R in reference/files wrote. All inputs are synthetic."""

import gzip

import pytest

from conftest import REFERENCE
from trialgaps import InputError, limits
from trialgaps.files import read_file

PLAIN = {"id": ["1", "2", "3", "4"], "arm": ["P", "P", "D", "D"], "y": ["1.5", "", "3", "4"]}


def read(file, sheet="", encoding=""):
    path = REFERENCE / "files" / file
    return read_file(path, path.read_bytes(), sheet, encoding)


def columns(*where):
    return read(*where).cells.to_dict("list")


def test_every_kind_of_column():
    first = {
        "double": "0.1",
        "integer": "7",
        "logical": "True",
        "string": "007",
        "utf8": "Плацебо",
        "latin1": "Placébo €",
        "factor": "101",
        "na_level": "a",
        "ordered": "mild",
        "date": "2024-01-08",
        "idate": "2024-01-08",
        "utc": "2024-01-08T09:30:00+00:00",
        "zoned": "2024-07-08T09:30:00-04:00",
        "minutes": "1:30",
        "days": "36:00",
        "hms": "9:30",
        "itime": "9:30",
        "integer64": "9007199254740993",
        "deferred": "5",
        "scaled": "2.5",
        "endless": "2024-01-08",
        "empty": "",
    }
    assert columns("kinds.rds") == {column: [cell, ""] for column, cell in first.items()}
    sheet = read("kinds.rds")
    assert (sheet.codes, sheet.typed, sheet.notes) == (
        {"ordered": {"none": 0, "mild": 1, "bad": 2}},
        True,
        [],
    )
    assert sheet.text == {"string", "utf8", "latin1", "factor", "na_level", "ordered", "deferred"}


@pytest.mark.parametrize("file", ["ascii.rds", "version2.rds", "one.RData"])
def test_each_way_of_saving(file):
    assert columns(file) == PLAIN


@pytest.mark.parametrize("frame", ["tibble", "table", "GROUPED"])
def test_each_class_of_data_frame(frame):
    assert columns("several.rda", frame) == PLAIN


def test_row_names_are_kept_if_they_say_anything():
    assert columns("several.rda", "named") == {"row names": ["S1", "S2"], "y": ["1", "2"]}
    assert list(columns("several.rda", "numbered")) == ["y"]
    assert list(columns("several.rda", "filtered")) == list(PLAIN)


def test_labels_from_haven():
    sheet = read("several.rda", "labelled")
    assert sheet.cells.to_dict("list") == {
        "arm": ["Placebo", "Drug", "Drug"],
        "sex": ["Female", "Male", ""],
        "y": ["1.5", "Below LLOQ", ""],
        "z": ["1.5", "", "3"],
        "tagged": ["2", "", ""],
    }
    assert (sheet.codes["arm"], sheet.opening) == ({"Placebo": 1, "Drug": 2}, {})


def test_unmarked_text_in_another_code_page():
    with pytest.raises(InputError, match="-p encoding="):
        read("several.rda", "unmarked")
    assert columns("several.rda", "unmarked", "cp1251")["arm"] == ["Плацебо"]
    assert columns("kinds.rds", "", "cp1251")["utf8"][0] == "Плацебо"


@pytest.mark.parametrize(
    ("file", "sheet", "message"),
    [
        ("several.rda", "", r"the data frames 'tibble', 'table', .*'unmarked'\. Name one with -p sheet=NAME"),
        ("several.rda", "note", "no table in note"),
        ("none.rda", "", "no table in note"),
        ("matrix.rds", "", "no table in matrix.rds"),
        ("list.rds", "", "no table in list.rds"),
        ("several.rda", "nested", "'y' holds a list or a matrix"),
        ("several.rda", "wide", "'y' holds a list or a matrix"),
    ],
)
def test_objects_that_are_refused(file, sheet, message):
    with pytest.raises(InputError, match=message):
        read(file, sheet)


def test_too_many_rows(monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "rows", (3, ""))
    with pytest.raises(InputError, match="4 rows, and the limit is 3"):
        read("version2.rds")


def test_an_uncompressed_file_that_is_cut_short():
    path = REFERENCE / "files/kinds.rds"
    whole = gzip.decompress(path.read_bytes())
    for length in [*range(8, len(whole), 50), len(whole) - 1]:
        with pytest.raises(InputError, match="cut short"):
            read_file(path, whole[:length], "", "")
