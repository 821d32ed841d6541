"""Files and DataFrames become frames of text. All inputs are synthetic."""

import pickle
import re
import subprocess
import sys
import zipfile
from datetime import date, datetime, time
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from conftest import REFERENCE
from trialgaps import InputError, limits
from trialgaps.files import read_file, read_frame
from trialgaps.files.cells import ABOVE, BELOW

NAN = np.nan


def read(path, sheet=""):
    return read_file(path, path.read_bytes(), sheet, "")


def columns(sheet):
    return sheet.cells.to_dict("list")


@pytest.fixture
def text(tmp_path):
    def text(content):
        return read_file(tmp_path / "a.csv", content.encode(), "", "")

    return text


# Workbooks


@pytest.fixture(params=["xlsx", "xls", "ods"])
def book(request):
    return REFERENCE / f"files/synthetic.{request.param}"  # workbooks.py, beside them, wrote them


def test_hidden_sheets_are_passed_over_unless_named(book):
    sheet = read(book)
    assert columns(sheet) == {"time": ["1"], "conc": ["2.5"]}
    assert sheet.units == {"time": "h", "conc": "mg/L"}
    assert "Passed over 6 hidden sheets: lists" in sheet.notes[1]
    assert (sheet.typed, sheet.text, sheet.warnings) == (True, frozenset(), [])
    assert columns(read(book, "LISTS")) == {"a": ["1"], "b": ["2"]}
    with pytest.raises(InputError, match=r"'lists' \(hidden\), 'data'.*-p sheet=NAME"):
        read(book, "other")


def test_error_cells_arrive_as_their_text(book):
    sheet = read(book, "errors")
    assert columns(sheet)["y"][:6] == ["#VALUE!", "#DIV/0!", "#N/A", "5", "", "0.3"]
    assert sheet.warnings == []


def test_merged_title_heading_data_and_footnote(book):
    sheet = read(book, "merged")
    assert columns(sheet) == {
        "id": ["1", "2", "3"],
        "IL6": ["2", "BLQ", "6"],
        "TNF": ["3", "BLQ", "7"],
        "LLOQ": ["5", "5", "5"],
    }
    assert list(sheet.cells.index) == [4, 5, 6]


def test_dates_times_and_durations(book):
    assert columns(read(book, "dates"))["y"] == [
        "2024-01-08",
        "2024-01-08T09:30:00",
        "9:30",
        "0:05:30",
        "36:15",
    ]


@pytest.mark.parametrize("ending", ["xls", "ods"])
def test_a_time_keeps_its_days(ending):
    sheet = read(REFERENCE / f"files/hours.{ending}")
    assert columns(sheet)["y"] == ["12:00", "24:00", "36:00", "174:00", "2024-01-08T09:30:00"]


def test_marks_in_number_formats(book):
    five = "<5.0" if book.suffix == ".ods" else "<5"  # ods records the text that is shown
    sheet = read(book, "marks")
    assert columns(sheet)["y"] == [five, five, "<5", "7.25", "BLQ", "2", ">150", "1.234", "≤0.25"]
    assert "6 cells as the spreadsheet displays them" in sheet.notes[1]


def test_hidden_rows_are_read_with_a_warning(book):
    sheet = read(book, "filtered")
    assert columns(sheet)["id"] == ["1", "2", "3", "4"]
    assert "2 rows that the sheet hides or filters out (rows 3, 4)" in sheet.warnings[0]


@pytest.fixture
def xlsx(tmp_path):
    def xlsx(rows, merged="", change=lambda page: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for area in merged.split():
            book.active.merge_cells(area)
        change(book.active)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return xlsx


def edited(path, copy, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        assert any(old in source.read(member) for member in source.namelist())
        for member in source.namelist():
            target.writestr(member, source.read(member).replace(old, new))
    return copy


def test_a_formula_that_was_never_calculated(xlsx, tmp_path):
    path = xlsx([["id", "y"], [1, 2], [2, "=B2*2"]])
    with_zero = edited(path, tmp_path / "b.xlsx", b"</f><v />", b"</f><v>0</v>")
    for sheet in read(path), read(with_zero):
        assert columns(sheet)["y"] == ["2", "=B2*2"]
        assert "no result for 1 formula (row 3)" in sheet.warnings[0]
    result = b' office:value-type="float" office:value="5" calcext:value-type="float"><text:p>5</text:p>'
    ods = edited(REFERENCE / "files/synthetic.ods", tmp_path / "a.ods", b'2+3"' + result, b'2+3">')
    assert columns(read(ods, "errors"))["y"][3] == "=2+3"


@pytest.mark.parametrize(
    ("value", "code", "expected"),
    [
        (0.25, '"< "0.0" pg/mL"', "<0.25"),
        (150, '[Red]">"#,##0', ">150"),
        (5, "<0.0", "<5"),
        (0.5, '[<=0.5]"<LOD";General', "<LOD"),
        (-1, '0.00;"n.d."', "n.d."),
        (0, '0.00;"n.d."', "0"),
        (-999, '[=-999]"NS";0', "NS"),
        (0.52, '"*"0.00', "*0.52"),
        ("5", '"<"@', "<5"),
        ("BLQ", '"<"0.0', "BLQ"),
        (0, '_("$"* #,##0_);_("$"* \\(#,##0\\);_("$"* "-"_);_(@_)', "0"),
        (0, '#,##0" kr";-#,##0" kr";"-"" kr"', "0"),
        (3, "[Red][<5]0.0;0.0", "3"),
        (2, '"Week "0', "2"),
        (date(2024, 1, 8), "dd\\-mmm\\-yy", "2024-01-08"),
    ],
)
def test_which_formats_are_marks(xlsx, value, code, expected):
    path = xlsx([["id", "y"], [1, value]], change=lambda page: setattr(page["B2"], "number_format", code))
    assert columns(read(path))["y"] == [expected]


@pytest.mark.parametrize(
    ("value", "code", "expected"),
    [
        (1, "h:mm", "24:00"),
        (1.5, "h:mm:ss", "36:00"),
        (1.5, "h:mm AM/PM", "36:00"),
        (1.5, "[$-F400]h:mm:ss\\ AM/PM", "36:00"),
        (1.5, 'hh"h"mm;@', "36:00"),
        (0.999999999, "hh:mm", "24:00"),
        (60, "hh:mm", "1440:00"),
        (-0.25, "h:mm", "-6:00"),
        (0, "h:mm", "0:00"),
        ("pre", "h:mm", "pre"),
        (1.5, '0.0" h"', "1.5"),
        (datetime(2024, 1, 8, 9, 30), "h:mm", "2024-01-08T09:30:00"),
        (datetime(1904, 3, 2, 12), "yyyy-mm-dd h:mm", "1904-03-02T12:00:00"),
        (datetime(1904, 3, 2, 12), "h:mm d/m/yy", "1904-03-02T12:00:00"),
    ],
)
@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_time_is_what_the_cell_holds(xlsx, value, code, expected, epoch):
    def change(page):
        page.parent.epoch, page["B2"].number_format = epoch, code

    assert columns(read(xlsx([["id", "y"], [1, value]], change=change)))["y"] == [expected]


def test_a_mark_from_conditional_formatting_is_a_doubt(xlsx):
    style = DifferentialStyle(numFmt=NumberFormat(200, '"<5"'))
    rule = Rule("cellIs", operator="lessThan", formula=["5"], dxf=style)
    path = xlsx([["id", "y"], [1, 3]], change=lambda page: page.conditional_formatting.add("B2:B9", rule))
    assert "Conditional formatting shows a mark" in read(path).warnings[0]


_ = None


@pytest.mark.parametrize(
    ("heading", "merged", "expected"),
    [
        ([["Study"], [], ["id", "arm", "a", "b"]], "A1:D2", "id,arm,a,b"),
        ([["Study", _, "Site 1"], [], ["id", "arm", "a", "b"]], "A1:B1 C1:D1", "id,arm,a,b"),
        ([["Who", _, "What"], ["id", "arm", "a", "b"]], "A1:B1 C1:D1", "id,arm,a,b"),
        ([[_, _, "Results"], ["id", "arm", "a", "b"]], "C1:D1", "id,arm,a,b"),
        ([["id", "arm", "Results"], [_, _, "a", "b"]], "C1:D1", "id,arm,a,b"),
        ([["id", "arm", "a", "b"], []], "A1:A2 B1:B2 C1:C2 D1:D2", "id,arm,a,b"),
        ([["id", "arm", "a", "b"], [_, _, "h", "ng/mL"]], "A1:A2 B1:B2", "id,arm,a,b"),
        ([["id", "arm", "Week"], [_, _, 2, 4]], "A1:A2 B1:B2 C1:D1", "id,arm,Week 2,Week 4"),
        ([["Pre", _, "Post"], ["a", "b", "a", "b"]], "A1:B1 C1:D1", "Pre a,Pre b,Post a,Post b"),
        ([["id", "arm", "Results"], [_, _, "a", "b"], [_, _, "h", "mg"]], "A1:A3 B1:B3 C1:D1", "id,arm,a,b"),
    ],
)
def test_merged_headings(xlsx, heading, merged, expected):
    sheet = read(xlsx([*heading, [1, "P", 2, 3], [2, "D", 4, 5]], merged))
    assert list(sheet.cells) == expected.split(",")
    assert sheet.cells.to_numpy().tolist() == [["1", "P", "2", "3"], ["2", "D", "4", "5"]]


def test_merging_makes_no_rows_or_columns_of_its_own(xlsx):
    rows = [["id", "y", _, "LLOQ"], [1, 2, _, 5], [_, 3], [2, 4]]
    sheet = read(xlsx(rows, "B1:C1 B2:C2 B3:C3 B4:C4 A2:A3 D2:D99"))
    assert columns(sheet) == {"id": ["1", "1", "2"], "y": ["2", "3", "4"], "LLOQ": ["5", "5", "5"]}


# Text


@pytest.mark.parametrize(
    ("row", "units"),
    [
        (",h,ng/mL", {"time": "h", "conc": "ng/mL"}),
        (",(h),[mg/L]", {"time": "h", "conc": "mg/L"}),
        ("Units,Hours,µmol/l", {"time": "Hours", "conc": "µmol/l"}),
        ("-,min,10^9/L", {"time": "min", "conc": "10^9/L"}),
        (",,%", {"conc": "%"}),
        (",days,mL/min/1.73m²", {"time": "days", "conc": "mL/min/1.73m²"}),
        (",h,spots/well", {"time": "h", "conc": "spots/well"}),
    ],
)
def test_a_units_row_is_taken_out(text, row, units):
    sheet = text(f"id,time,conc\n{row}\n1,0,BLQ\n1,1,2.5\n")
    assert (sheet.units, list(sheet.cells.index)) == (units, [3, 4])
    assert "row 2 as units" in sheet.notes[0]


@pytest.mark.parametrize(
    "row",
    [
        "1,0,BLQ",
        ",,BLQ",
        ",,NS",
        ",,NM",
        ",,(BLQ)",
        ",,[NS]",
        ",,n/a",
        "1,0,g",
        ",,1.2.3",
        "S1,h,mg",
        "L,,",
        "A,pre,ND",
    ],
)
def test_a_first_row_of_data_is_not_units(text, row):
    sheet = text(f"id,time,conc\n{row}\n1,0,2\n1,1,2.5\n")
    assert (sheet.units, sheet.cells.loc[2].tolist()) == ({}, row.split(","))


@pytest.mark.parametrize("names", ["ID TIME CONC AMT", "SUBJ TIME CP EVID", "#ID T Y MDV", "id t x dv"])
@pytest.mark.parametrize("separator", [" ", ","])
def test_nonmem_comment_lines_go_and_records_stay(text, names, separator):
    lines = [
        "C four words here",
        names,
        "1 0 . 1",
        "@ a b c",
        "# a b c",
        "Checked twice",
        "C 1 2 0",
        "C1 2 3 0",
        "1 3 4 0",
        "1 4 5 0",
    ]
    sheet = text("\n".join(lines).replace(" ", separator))
    assert sheet.cells.iloc[:, 0].to_dict() == {3: "1", 7: "C", 8: "C1", 9: "1", 10: "1"}


@pytest.mark.parametrize(("first", "broken"), [("1", "1,2"), ("C01", "C02,2")])
def test_a_broken_nonmem_record_is_not_a_comment(text, first, broken):
    with pytest.raises(InputError, match="row 3: 2 cells under 3 column names"):
        text(f"ID,TIME,DV\n{first},0,1\n{broken}\n{first},3,1\n")


# SPSS, Stata and SAS


@pytest.fixture
def sav(tmp_path):
    def sav(values, labels, missing=()):
        options = {
            "variable_value_labels": {"y": labels},
            "missing_ranges": {"y": list(missing)} if missing else None,
        }
        pyreadstat.write_sav(pd.DataFrame({"y": values}), tmp_path / "a.sav", **options)
        return read(tmp_path / "a.sav")

    return sav


@pytest.fixture(params=["declared", "undeclared", "extended"])
def coded(request, sav, tmp_path):
    """A measurement whose second value is a code with this label."""

    def coded(label):
        if request.param != "extended":
            return sav([1.5, -7], {-7: label}, [-7] if request.param == "declared" else [])
        options = {"variable_value_labels": {"y": {"a": label}}, "missing_user_values": {"y": ["a"]}}
        pyreadstat.write_dta(pd.DataFrame({"y": [1.5, "a"]}), tmp_path / "a.dta", **options)
        return read(tmp_path / "a.dta")

    return coded


def test_codes_labelled_as_beyond_a_limit(coded):
    below = "below LLOQ;<LOD;not detected;Below detection limit;ND;Non-detect"
    below += ";IL-6 under the limit;Out of range (low)"
    above = "> ULOQ;Exceeds upper limit;Not quantifiable (above range);too high"
    for pattern, labels in ((BELOW, below), (ABOVE, above)):
        for label in labels.split(";"):
            assert pattern.fullmatch(columns(coded(label))["y"][1]), label
    amounts = {
        "<5": "<5",
        "Less than 0.5 pg/mL": "<0.5",
        "Below LOD (2.5)": "<2.5",
        "≥150": ">150",
        "<1:20": "<1:20",
    }
    assert {label: columns(coded(label))["y"][1] for label in amounts} == amounts


@pytest.mark.parametrize(
    "label", ["Not done", "Refused", "Unknown", "Sample lost", "Not applicable: under 18"]
)
def test_codes_labelled_as_missing(coded, label):
    sheet = coded(label)
    assert (columns(sheet)["y"], sheet.codes, sheet.warnings) == (["1.5", ""], {}, [])
    assert f"({label})" in sheet.notes[0]


def test_declared_missing_values_need_no_label(sav):
    assert columns(sav([1, 97, 99.0], {}, [{"lo": 90, "hi": 99}]))["y"] == ["1", "", ""]
    assert columns(sav(["P", "X"], {"P": "Placebo"}, ["X"]))["y"] == ["Placebo", ""]
    sheet = read(REFERENCE / "files/synthetic.sas7bdat")
    assert (columns(sheet)["y"], sheet.text) == (["1.5", "", "-2"], {"id"})


def test_labels_that_leave_a_doubt(sav):
    assert "'Out of range'" in sav([1.5, -7], {-7: "Out of range"}, [-7]).warnings[0]
    assert "-p missing=999" in sav([1.5, 999], {999: "Tube broke"}).warnings[0]
    assert "no label" in sav([1.0, 2], {1: "0.5"}).warnings[0]
    assert sav([0.0, 3, 10], {0: "No pain", 10: "Worst pain"}).warnings == []


@pytest.mark.parametrize(
    "labels", [["<5", "0.5", "10"], ["<1:10", "1:20", "1:40"], ["Placebo", "5 mg", "10 mg"]]
)
def test_labels_that_hold_numbers_have_no_codes(sav, labels):
    sheet = sav([1.0, 2, 3], dict(enumerate(labels, 1)))
    assert (columns(sheet)["y"], sheet.codes) == (labels, {})


def test_a_scale_in_words_keeps_its_codes(sav):
    sheet = sav([1.0, 3, 9], {1: "Below average", 3: "3 - Moderate", 9: "Refused"})
    assert columns(sheet)["y"] == ["Below average", "3 - Moderate", ""]
    assert sheet.codes == {"y": {"Below average": 1, "3 - Moderate": 3}}
    sheet = sav([1.0, 3], {1: "F", 2: "M", 3: "Unknown"})
    assert (columns(sheet)["y"], sheet.codes) == (["F", "Unknown"], {"y": {"F": 1, "M": 2}})
    reasons = ["Completed", "Lost to follow-up", "Withdrew"]
    assert columns(sav([0.0, 1, 2], dict(enumerate(reasons))))["y"] == reasons
    assert sav([-1.0, -1], {-1: "BLQ"}).codes == {}


def test_a_shared_label_keeps_its_codes_apart(sav):
    sheet = sav([0.0, 1, 2], {0: "None", 1: "Mild", 2: "Mild"})
    assert sheet.codes == {"y": {"None": 0, "Mild (1)": 1, "Mild (2)": 2}}
    assert columns(sheet)["y"] == list(sheet.codes["y"])
    assert "have the same label" in sheet.warnings[0]


def test_single_precision(tmp_path):
    frame = pd.DataFrame({"y": np.float32([5.3, 1234567, 1e-5, NAN]), "site": "101"})
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    for sheet in read(tmp_path / "a.dta"), read(tmp_path / "a.parquet"), read_frame(frame):
        assert (columns(sheet)["y"], sheet.text) == (["5.3", "1234567", "1e-05", ""], {"site"})


def transport(path, frame, version=5, **options):
    pyreadstat.write_xport(pd.DataFrame(frame), path, file_format_version=version, **options)
    return path.read_bytes()


@pytest.mark.parametrize(("width", "earlier"), [(4, 8), (5, 8), (5, 4), (7, 8), (8, 8)])
def test_short_sas_numbers(tmp_path, width, earlier):
    """`earlier` is the length that the numbers had in SAS, before they were exported."""
    values = np.array([5.3, -0.1, 69.45, 0, 1234, 0.007])
    stored = (values.view("u8") >> 64 - 8 * earlier << 64 - 8 * earlier).view("f8")
    whole = transport(tmp_path / "a.xpt", {"y": stored})
    head = whole[:644] + width.to_bytes(2) + whole[646:-80]
    rows = b"".join(whole[-80:][8 * i :][:width] for i in range(len(values)))
    sheet = read_file(tmp_path / "a.xpt", head + rows.ljust(80), "", "")
    assert columns(sheet)["y"] == ["5.3", "-0.1", "69.45", "0", "1234", "0.007"]


@pytest.mark.parametrize(
    ("ending", "shown", "value", "expected"),
    [
        ("xpt", "DATE9.", 23383, "2024-01-08"),
        ("xpt", "WORDDATE.", 23383, "2024-01-08"),
        ("xpt", "E8601DT19.", 23383 * 86400 + 34200, "2024-01-08T09:30:00"),
        ("xpt", "TIME8.", 36 * 3600, "36:00"),
        ("xpt", "BEST12.", 23383, "23383"),
        ("dta", "%tdDD/NN/CCYY", 23383, "2024-01-08"),
        ("dta", "%tc", (23383 * 86400 + 34200) * 1000, "2024-01-08T09:30:00"),
        ("dta", "%tcHH:MM", 34200000, "9:30"),
        ("dta", "%tm", 769, "2024-02-01"),
        ("sav", "ADATE10", (date(2024, 1, 8) - date(1582, 10, 14)).days * 86400, "2024-01-08"),
        ("sav", "DTIME11", 36 * 3600 + 5, "36:00:05"),
    ],
)
def test_dates_in_statistical_files(tmp_path, ending, shown, value, expected):
    write = getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")
    write(
        pd.DataFrame({"y": [value, NAN], "id": "A"}), tmp_path / f"a.{ending}", variable_format={"y": shown}
    )
    assert columns(read(tmp_path / f"a.{ending}"))["y"] == [expected, ""]


@pytest.mark.parametrize("version", [5, 8])
def test_special_missing_values_in_a_transport_file(tmp_path, version):
    frame = {"id": ["A", "Z", "", "_", "B"], "x": [1.5, NAN, 16, 0, 2], "y": [101.0, 102, 103, NAN, 1.5]}
    whole = transport(tmp_path / "a.xpt", frame, version)
    for number, letter in ((b"\x65", b"Z"), (b"\x66", b"_"), (b"\x67", b"A")):
        whole = whole.replace(b"\x42" + number + bytes(6), letter + bytes(7))
    sheet = read_file(tmp_path / "a.xpt", whole, "", "")
    assert columns(sheet)["y"] == ["", "", "", "", "1.5"]
    assert sheet.notes == ["Read these codes in y as missing: .A, .Z, ._."]


@pytest.mark.parametrize(("tag", "code"), [("A", ".A"), ("Z", ".Z"), ("_", "._"), ("\0", "._"), ("\2", ".A")])
def test_special_missing_values_in_a_sas_data_set(tag, code):
    """SAS writes a letter, or its place in the series ._ . .A .B, into the bits of a NaN."""
    path = REFERENCE / "files/synthetic.sas7bdat"
    whole, found = re.subn(
        rb"(?<=\0{5})\xbe(?=[\xf8\xff][\x7f\xff])", bytes([255 - ord(tag)]), path.read_bytes()
    )
    sheet = read_file(path, whole, "", "")
    assert (found, columns(sheet)["y"]) == (1, ["1.5", "", "-2"])
    assert sheet.notes == [f"Read these codes in y as missing: {code}."]


ROWS = pd.DataFrame({"id": [f"S{i:02}" for i in range(100)], "y": np.arange(100) + 0.3})


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_is_cut_short(tmp_path, version):
    whole = transport(tmp_path / "a.xpt", ROWS, version)
    assert len(read(tmp_path / "a.xpt").cells) == 100
    unseen = []
    for length in range(8, len(whole), 8):
        try:
            unseen.append(len(read_file(tmp_path / "a.xpt", whole[:length], "", "").cells))
        except InputError as error:
            assert "cut short" in str(error)
    # Version 5 does not count its rows, and 80 rows of 11 bytes end where a record ends.
    assert unseen == ([80] if version == 5 else [])


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(tmp_path, version):
    path = tmp_path / "a.xpt"
    first = transport(path, ROWS, version, table_name="DM")
    path.write_bytes(first + transport(path, {"z": [7.5]}, version, table_name="LB")[240:])
    with pytest.raises(InputError, match=r"'DM', 'LB'.*-p sheet=NAME"):
        read(path)
    assert (len(read(path, "dm").cells), columns(read(path, "LB"))) == (100, {"z": ["7.5"]})


@pytest.mark.parametrize("ending", ["sas7bdat", "dta", "sav", "zsav", "parquet", "xlsx", "xls", "ods"])
def test_other_files_that_are_cut_short(tmp_path, ending):
    writers = {
        "dta": lambda path: pyreadstat.write_dta(ROWS, path, variable_value_labels={"y": {1: "BLQ"}}),
        "sav": lambda path: pyreadstat.write_sav(ROWS, path),
        "zsav": lambda path: pyreadstat.write_sav(ROWS, path, compress=True),
        "parquet": ROWS.to_parquet,
    }
    path = REFERENCE / f"files/synthetic.{ending}"
    if ending in writers:
        writers[ending](path := tmp_path / f"a.{ending}")
    whole = path.read_bytes()
    for length in [*range(128, len(whole), 128), len(whole) - 20]:
        with pytest.raises(InputError, match="cut short"):
            read_file(path, whole[:length], "", "")


def test_an_old_stata_file_that_has_lost_its_labels(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"arm": pd.Categorical(["P", "D"])}).to_stata(path, version=114, write_index=False)
    assert (columns(read(path)), read(path).warnings) == ({"arm": ["P", "D"]}, [])
    assert "may be cut short" in read_file(path, path.read_bytes()[:-5], "", "").warnings[0]


# DataFrames


def test_every_kind_of_column():
    given = {
        "float": ([2.0, NAN], "2"),
        "Int64": (pd.array([2**60 + 1, None], "Int64"), str(2**60 + 1)),
        "Float32": (pd.array([5.3, None], "Float32"), "5.3"),
        "half": (np.float16([5.3, NAN]), "5.3"),
        "arrow": (pd.array([5.3, None], pd.ArrowDtype(pa.float32())), "5.3"),
        "boolean": (pd.array([True, None], "boolean"), "True"),
        "str": ([" 007 ", None], "007"),
        "category": (pd.Categorical([101, None]), "101"),
        "day": (pd.to_datetime(["2024-01-08", None]), "2024-01-08"),
        "moment": (pd.to_datetime(["2024-01-08 09:30", None]), "2024-01-08T09:30:00"),
        "zoned": (pd.to_datetime(["2024-01-08 09:30", None], utc=True), "2024-01-08T09:30:00+00:00"),
        "duration": (pd.to_timedelta(["-30min", None]), "-0:30"),
        "time": ([time(9, 30), pd.NaT], "9:30"),
        "decimal": ([Decimal("1.5"), pd.NA], "1.5"),
    }
    frame = pd.DataFrame({name: values for name, (values, _) in given.items()})
    before = frame.copy()
    sheet = pickle.loads(pickle.dumps(read_frame(frame)))
    assert columns(sheet) == {name: [expected, ""] for name, (_, expected) in given.items()}
    assert (list(sheet.cells.index), sheet.text, sheet.typed) == ([1, 2], {"str", "category"}, True)
    pd.testing.assert_frame_equal(frame, before)


def test_a_mixed_column_and_a_frame_of_nothing_but_text():
    mixed = pd.DataFrame({"y": [1, True, 1.5, "<5", np.float32(5.3), None, [1]]})
    assert columns(read_frame(mixed))["y"] == ["1", "True", "1.5", "<5", "5.3", "", "[1]"]
    assert read_frame(pd.DataFrame({"id": ["1"], "y": ["2"]})).text == frozenset()


def test_named_index_levels_and_names_that_are_not_text():
    frame = pd.DataFrame({"id": ["A"], 0.5: [1], 2.0: [3]}, index=[9])
    for form in frame, frame.set_index("id", append=True), frame.set_index("id", drop=False):
        assert columns(read_frame(form)) == {"id": ["A"], "0.5": ["1"], "2": ["3"]}


def test_ordered_categories_give_codes(tmp_path):
    def ordered(*categories):
        return pd.Categorical(categories[::-1], categories, ordered=True)

    frame = pd.DataFrame({"a": ordered("mild", "bad"), "b": ordered(5, 10), "c": ordered("5", "10"), "y": 1})
    frame.assign(d=pd.Categorical(["P", "D"])).to_parquet(tmp_path / "a.parquet")
    assert read_frame(frame).codes == read(tmp_path / "a.parquet").codes == {"a": {"mild": 0, "bad": 1}}
    assert read(tmp_path / "a.parquet").text == {"a", "b", "c", "d"}


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "two columns called '1'"),
        (pd.DataFrame({"id": [1]}, pd.Index([2], name="id")), "two columns called 'id'"),
        (pd.DataFrame({("a", "b"): [1]}), "2 levels of column names"),
        (pd.DataFrame({"a": []}), "no rows"),
        (pd.DataFrame(index=[1]), "no columns"),
        (ROWS, "the limit is 99"),
    ],
)
def test_frames_that_are_refused(frame, message, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "rows", (99, ""))
    with pytest.raises(InputError, match=message):
        read_frame(frame)


def test_a_format_s_library_is_imported_only_when_it_is_met():
    code = "import sys, trialgaps.files\n"
    code += "print({'xlrd', 'pyreadstat', 'python_calamine', 'rdata'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
