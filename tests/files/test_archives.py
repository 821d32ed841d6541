"""Tables in zip, gzip, bzip2 and xz files. All inputs are synthetic."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from conftest import REFERENCE
from trialgaps import InputError, limits
from trialgaps.files import read_file

CSV, OTHER = b"id,y\n1,2.5\n", b"id,z\n1,7\n"


def read(content, sheet=""):
    return read_file(Path("upload"), content, sheet, "")


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def with_field(archive, offset, value):
    """With other bytes in the last entry of the zip's directory."""
    at = archive.rindex(b"PK\x01\x02") + offset
    return archive[:at] + value + archive[at + len(value) :]


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"table": content}),
    "stored": lambda content: zipped({"table": content}, zipfile.ZIP_STORED),
}


@pytest.fixture(params=PACKERS)
def pack(request):
    return PACKERS[request.param]


def test_each_format_reads_the_same_when_packed(pack, tmp_path):
    frame = pd.DataFrame({"id": ["A"], "y": [2.5]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt")
    pyreadstat.write_sav(frame, tmp_path / "a.sav")
    frame.to_stata(tmp_path / "a.dta", version=114)
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", encoding="utf-16")
    for path in [*tmp_path.iterdir(), *REFERENCE.glob("files/synthetic.*"), REFERENCE / "files/ascii.rds"]:
        pd.testing.assert_frame_equal(read(pack(path.read_bytes())).cells, read(path.read_bytes()).cells)


def test_what_is_no_table_does_not_count():
    others = "study/ __MACOSX/study/._a.csv study/.DS_Store .git/config README.txt define.xml ~$a.xlsx a.pdf"
    sheet = read(zipped(dict.fromkeys(others.split(), b"") | {"./study/a.csv": CSV}))
    assert sheet.cells.to_dict("list") == {"id": ["1"], "y": ["2.5"]}


def test_several_tables_are_a_question():
    archive = zipped({"study/dm.csv": CSV, "study/lb.csv": OTHER, "study/lb.txt": CSV})
    for sheet in "", "ae", "lb":
        with pytest.raises(InputError, match=r"'study/dm.csv', 'study/lb.csv'.*-p sheet=NAME"):
            read(archive, sheet)
    assert [list(read(archive, sheet).cells)[1] for sheet in ("DM", "lb.csv", "study/lb.txt")] == list("yzy")
    assert read(archive, "dm").notes == ["Read the file study/dm.csv."]


def test_sheet_reaches_the_only_file_in_a_zip():
    for file, sheet, names in ("synthetic.xlsx", "lists", "a b"), ("several.rda", "table", "id arm y"):
        archive = zipped({file: (REFERENCE / "files" / file).read_bytes()})
        assert list(read(archive, sheet).cells) == names.split()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "upload is empty"),
        (zipped({"a/": b"", "a/plan.pdf": b"%PDF-"}), "holds only documents"),
        (zipped({"a.csv": b""}), "upload/a.csv is empty"),
        (gzip.compress(b""), "upload is empty"),
        (with_field(zipped({"a.csv": CSV}), 8, b"\1"), "is encrypted"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "packed with bzip2"),
        (zipped({"b.zip": zipped({"a.csv": CSV})}), "upload/b.zip is a nested archive"),
        (gzip.compress(zipped({"a.csv": CSV}))[:-3], "cut short"),
        (gzip.compress(gzip.compress(CSV)), "a nested archive"),
        (gzip.compress(zipped({"a.csv": CSV})), "a nested archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_archives_that_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_archive_that_is_cut_short(pack):
    whole = pack(CSV)
    for length in range(10, len(whole)):
        with pytest.raises(InputError, match="cut short"):
            read(whole[:length])


def peak_when_refused(content, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("opening", [CSV, b"RDX3\nX\n\0\0\0\3"])
def test_a_file_past_the_limit_is_never_held(pack, opening, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes or more when unpacked", (10_000_000, ""))
    assert peak_when_refused(pack(opening + bytes(12_000_000)), "the limit is 10,000,000") < 5_000_000


def test_a_zip_that_understates_its_size_is_never_held():
    archive = with_field(zipped({"a.csv": bytes(30_000_000)}), 24, (100).to_bytes(4, "little"))
    assert peak_when_refused(archive, "damaged") < 5_000_000
