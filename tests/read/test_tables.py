"""The shared reader: containers, encodings, marks, standards and limits. All inputs are synthetic."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from conftest import REFERENCE
from trialgaps import InputError, limits
from trialgaps.read import results
from trialgaps.read.problems import Problems
from trialgaps.read.roles import assign
from trialgaps.read.status import STATUS
from trialgaps.read.times import times_of
from trialgaps.read.trial import Needs, Trial
from trialgaps.study import load_study
from trials import read_table

INF, NAN = np.inf, np.nan


def text(**options):
    return lambda frame, path: frame.to_csv(path, index=False, **options)


def dressed(before, after="", **options):
    return lambda frame, path: path.write_bytes(
        (before + frame.to_csv(index=False, lineterminator="\n", **options) + after).encode()
    )


WRITERS = {
    "plain.csv": text(),
    "tabs.tsv": text(sep="\t", na_rep="NA"),
    "spaces.txt": text(sep=" ", na_rep="."),
    "pipes.txt": text(sep="|"),
    "bom.csv": text(encoding="utf-8-sig", lineterminator="\r\n", quoting=1),
    "unicode.txt": text(encoding="utf-16", sep="\t"),
    "nomark.txt": text(encoding="utf-16-le"),
    "german.csv": text(encoding="cp1252", sep=";", decimal=",", na_rep="#N/A"),
    "mac.csv": text(lineterminator="\r"),
    "declared.csv": dressed("sep=;\n", sep=";"),
    "titled.csv": dressed("Study 12,,\nExported today\n\n# a comment, with a comma\n", "Total,,5\n"),
    "footnoted.csv": dressed("", "\nValues are synthetic.\n"),
    "rownames.txt": lambda frame, path: frame.to_csv(path, sep=" ", index_label=False, na_rep="NA"),
    "book.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "table.parquet": lambda frame, path: frame.to_parquet(path),
    "stata.dta": lambda frame, path: pyreadstat.write_dta(frame, path),
    "spss.sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "sas.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_a_table_in_any_form_reads_back_the_same(name, seed, tmp_path):
    rng = np.random.default_rng(seed)
    value = np.where(rng.random(20) < 0.2, NAN, rng.normal(size=20) * 10.0 ** rng.integers(-6, 6, 20))
    frame = pd.DataFrame(
        {
            "id": rng.choice(["007", "7", "S 1", "#2"], 20),
            "arm": rng.choice(["None", "NA", "Café, 5 mg"], 20),
            "y": value,
        }
    )
    WRITERS[name](frame, tmp_path / name)
    table = read_table(str(tmp_path / name))
    assert table.cells[["id", "arm"]].to_numpy().tolist() == frame[["id", "arm"]].to_numpy().tolist()
    assert_allclose(table.numbers("y"), value, rtol=1e-14)


def test_a_sas_data_set_written_by_haven():
    table = read_table(str(REFERENCE / "files/synthetic.sas7bdat"))  # regenerate.R wrote it
    assert table.cells["id"].tolist() == ["007", "7", "8"]
    assert_allclose(table.numbers("y"), [1.5, NAN, -2])


def test_value_labels_and_declared_missing_values_are_honoured(tmp_path):
    frame = pd.DataFrame({"arm": [0.0, 1, 1], "y": [0.0, -99, 5], "z": [-1.0, 0, 3]})
    labels = {"arm": {0: "Placebo", 1: "Drug"}, "z": {-1: "BLQ", 0: "none at all"}}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"y": [-99]})
    cells = read_table(str(tmp_path / "a.sav")).cells
    assert cells.to_numpy().T.tolist() == [["Placebo", "Drug", "Drug"], ["0", "", "5"], ["BLQ", "0", "3"]]


@pytest.fixture
def table(tmp_path):
    def table(columns, **options):
        pd.DataFrame(columns).assign(row=1).to_csv(tmp_path / "t.csv", index=False)
        return read_table(str(tmp_path / "t.csv"), **options)

    return table


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "7"], {"decimal": "comma"}, [1.234, 7]),
        (["1.234", "7"], {"decimal": "comma"}, [1234, 7]),
        (["1.234", "7"], {}, [1.234, 7]),
        (["1.234,5", "1 234,5", "1\u00a0234,5"], {}, [1234.5] * 3),
        (["1,234,567", "1'234.5", "−3", " 4 ", "1E-3"], {}, [1234567, 1234.5, -3, 4, 0.001]),
        (
            ["NA", ".", "NaN", "N/A", "#N/A", "NOT DONE", "***", "---", "-999.0"],
            {"missing": ["-999"]},
            [NAN] * 9,
        ),
    ],
)
def test_numbers(table, cells, options, expected):
    assert_allclose(table({"y": cells}, **options).numbers("y"), expected)


@pytest.mark.parametrize("cells", [["1,234", "7"], ["1.234", "2,5"]])
def test_a_number_that_could_be_either_is_a_question(table, cells):
    with pytest.raises(InputError, match=r"row 2.*-p decimal=point"):
        table({"y": cells}).numbers("y")


@pytest.mark.parametrize("cell", ["10³", "1_000", "5 mg", "1e999", "1.2.3", "2024-01-02"])
def test_near_numbers_are_refused(table, cell):
    with pytest.raises(InputError, match="not a number"):
        table({"y": [cell]}).numbers("y")


def test_names_and_labels(table):
    found = table({"Dose (mg)": [1, 2, 3], "Été": ["Placebo", "placebo ", "Placebo"]})
    assert (found.find("x", "dose mg"), found.find("x", "ETE")) == ("Dose (mg)", "Été")
    assert found.merged("Été").labels("Été")[0] == ("Placebo",)
    assert "'Placebo' = 'placebo'" in " ".join(found.notes)
    assert found.cells["Été"].nunique() == 2  # the table that was asked is as it was


def test_another_code_page_is_a_question(tmp_path):
    (tmp_path / "a.csv").write_bytes("arm,y\nПлацебо,1\n".encode("cp1251"))
    with pytest.raises(InputError, match="-p encoding="):
        read_table(str(tmp_path / "a.csv"))
    assert read_table(str(tmp_path / "a.csv"), encoding="cp1251").cells.arm.tolist() == ["Плацебо"]


def test_visits_go_in_time_order():
    assert_allclose(times_of(["Week 10", "Week 2", "Baseline", "Screening", "Day 28"]), [10, 2, 0, -1, 4])
    assert_allclose(times_of(["bdi.2m", "bdi.pre", "bdi.12m"]), [2, 0, 12])
    assert_allclose(times_of(["Baseline (day 1)", "Week 2 pre", "Post-baseline week 4"]), [0, 2, 4])
    assert_allclose(times_of(["hs_crp_baseline", "hs_crp_18m", "hs_crp_1y"]), [0, 1.5, 1])
    assert times_of(["Visit 3", "Week 2"]) is None


def bounds(found, **settings):
    roles = (results.OUTCOME, results.LLOQ, results.ULOQ, STATUS)
    needs = Needs(tuple(role.name for role in roles), ("outcome",), "", censoring=True)
    trial = Trial(found, needs, dict.fromkeys(needs.roles, "auto") | settings, Problems(found.name))
    trial = results.read(assign(trial, roles, (), ()))
    trial.problems.stop_if_any()
    return np.c_[trial.low[0], trial.high[0]].tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "<0.5",
        "< 0,5",
        "≤LOD",
        "<LLOQ",
        "BLQ",
        "<BLQ",
        "BQL",
        "BDL",
        "ND",
        "n.d.",
        "OOR <",
        "0.2",
        "*0.2",
        "0",
    ],
)
def test_ways_to_write_below_the_limit(table, cell):
    assert bounds(table({"y": [cell]}), lloq=0.5) == [[-INF, 0.5]]


@pytest.mark.parametrize("cell", [">150", ">ULOQ", "OOR >", "*200"])
def test_ways_to_write_above_the_limit(table, cell):
    assert bounds(table({"y": [cell]}), uloq=150) == [[150, INF]]


@pytest.mark.parametrize(
    "status",
    [
        {"status": ["below", "observed", "missing"]},
        {"status": [1, 0, None]},
        {"status": [0, 1, None]},
        {"censored": ["TRUE", "FALSE", ""]},
        {"Detection Range": ["Below Fit Curve Range", "In Detection Range", ""]},
    ],
)
def test_status_columns(table, status):
    assert bounds(table({"y": [2, 5, None]} | status)) == [[-INF, 2], [5, 5], [-INF, INF]]


def test_limits_by_row_and_the_rules_that_are_stated(table):
    found = table({"y": ["<2", "8", "*9"], "LLOQ": [8, 8, 4]})
    assert bounds(found) == [[-INF, 8], [8, 8], [9, 9]]
    assert all(
        text in " ".join(found.notes)
        for text in ("differs from the limit given", "exactly at a limit", "extrapolated")
    )
    assert bounds(table({"y": [8], "y_LLOQ": [8]}), at_limit="censored") == [[-INF, 8]]


def test_olink_values_are_not_logged_again(load):
    frame = pd.DataFrame({"arm": [0, 0, 1, 1], "Assay": "IL6", "NPX": [-1.5, 0.2, 0.4, -0.1], "LOD": -1})
    panel = load("cyto", frame).panel
    assert not panel.log and sorted(panel.high[0]) == [-1, -0.1, 0.2, 0.4] and panel.below.sum() == 1


def test_an_adam_transport_file_needs_only_a_filter(tmp_path):
    rng = np.random.default_rng(0)
    visits = {"Baseline": 0, "Week 2": 2, "Week 10": 10, "Follow-up": 20}
    index = pd.MultiIndex.from_product(
        [["BILI", "ALT"], range(12), visits], names=["PARAMCD", "SUBJID", "AVISIT"]
    )
    adlb = index.to_frame(index=False).assign(AVAL=rng.normal(10, 2, len(index)), DTYPE="")
    adlb = adlb.assign(
        USUBJID="T-" + adlb.SUBJID.astype(str), TRTP=np.where(adlb.SUBJID % 2, "Active", "Placebo")
    )
    adlb = adlb.assign(TRTA="x", AVISITN=adlb.AVISIT.map(visits), BASE=adlb.AVAL.to_numpy()[::4].repeat(4))
    adlb = adlb.assign(ANL01FL="Y", AVALC=np.where(adlb.index == 2, "<3", ""))
    adlb.loc[3, "DTYPE"] = "LOCF"
    adlb = pd.concat([adlb, adlb[1:2].assign(AVAL=99.0, ANL01FL="")])
    pyreadstat.write_xport(adlb, tmp_path / "adlb.xpt", file_format_version=5)
    with pytest.raises(InputError, match=r"-p where=PARAMCD=BILI"):
        load_study("cirr", data=str(tmp_path / "adlb.xpt"))
    trial = load_study(
        "cirr", data=str(tmp_path / "adlb.xpt"), where=["PARAMCD=BILI"], reference="Placebo"
    ).trial
    assert (trial.arms, trial.visits) == (("Placebo", "Active"), ("Week 2", "Week 10", "Follow-up"))
    values = adlb.AVAL.mask(adlb.DTYPE != "").to_numpy()[:-1].reshape(24, 4)[:12]
    assert_allclose(trial.change, values[:, 1:] - values[:, :1])


def test_sdtm_pc_marks_override_a_numeric_zero(load):
    frame = pd.DataFrame(
        {"USUBJID": np.repeat(["A", "B"], 4), "PCTPTNUM": [-0.5, 1, 2, 8] * 2, "PCSPEC": "PLASMA"}
    )
    frame = frame.assign(PCSTRESC=["<BLQ", "5", "4", "1.2"] * 2, PCSTRESN=[0, 5, 4, 1.234] * 2, PCLLOQ=0.1)
    curves = load("theo", frame).curves
    assert_allclose([curves.value[:4], curves.limit[:4]], [[NAN, 5, 4, 1.234], [0.1, INF, INF, INF]])
    with pytest.raises(InputError, match="PCSPEC mixes PLASMA, URINE"):
        load("theo", pd.concat([frame, frame.assign(PCSPEC="URINE")]))


NONMEM = """# a study
C this line is a comment
ID TIME AMT DV EVID MDV CENS
1 10 100 . 1 1 0
1 11 . 5 0 0 0
1 12 . 4 0 0 0
1 14 . 2 0 0 0
1 18 . 0.5 0 0 1
C 2 0 999 . 1 1 0
2 0 200 0 1 1 0
2 1 0 9 0 0 0
2 2 0 8 0 0 0
2 4 0 0 0 1 0
2 8 0 2 0 0 0
"""


def test_nonmem_dose_rows_give_the_dose(load):
    curves = load("theo", NONMEM).curves
    assert_allclose([curves.time, curves.dose], [[1, 2, 4, 8] * 2, np.repeat([100, 200], 4)])
    assert_allclose(curves.value, [5, 4, 2, NAN, 9, 8, NAN, 2])
    assert curves.limit[curves.censored].tolist() == [0.5]
    assert_allclose(load("theo", NONMEM + "2 12 200 . 1 1 0\n").curves.time, curves.time)  # a later dose
    with pytest.raises(InputError, match=r"row 15.*Multiple doses"):
        load("theo", NONMEM + "2 12 200 . 1 1 0\n2 13 0 9 0 0 0\n")


def test_a_column_for_each_hour(load):
    curves = load("theo", "id,0.5 h,2 h,90 min,8 h\nA,1,4,3,2\nB,2,,4,1\n").curves
    assert_allclose([curves.time[4:], curves.value[4:]], [[0.5, 1.5, 2, 8], [2, 4, NAN, 1]])


@pytest.mark.parametrize("name", ["a.xlsx", "a.xpt", "a.sas7bdat", "a.dta", "a.sav", "a.parquet", "a.csv"])
def test_a_damaged_file_is_refused(name, tmp_path):
    start = {"a.xlsx": b"PK\x03\x04", "a.parquet": b"PAR1"}.get(name, b"")
    (tmp_path / name).write_bytes(start + np.random.default_rng(0).bytes(2000))
    with pytest.raises(InputError, match=name):
        read_table(str(tmp_path / name))


def test_sizes_are_checked_before_they_cost_memory(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="16,384,000,000 cells"):
        read_table(str(tmp_path / "stray.xlsx"))
    monkeypatch.setitem(limits.LIMITS, "bytes in the unpacked workbook", (1000, ""))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacked workbook"):
        read_table(str(tmp_path / "packed.xlsx"))
    (tmp_path / "tall.csv").write_text("a,b\n" * 1_000_002)
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        read_table(str(tmp_path / "tall.csv"))
