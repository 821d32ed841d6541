"""Write synthetic.xlsx, .xls and .ods, which hold the same made-up sheets, and hours.xls and .ods.

Needs LibreOffice.
"""

import subprocess
import tempfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl

book = openpyxl.Workbook()
book.remove(book.active)


def sheet(name, rows, merged=(), formats=(), hidden=True):
    """`formats` are those of B2 and the cells below it."""
    page = book.create_sheet(name)
    page.sheet_state = "hidden" if hidden else "visible"
    for row in rows:
        page.append(row)
    for area in merged:
        page.merge_cells(area)
    for number, code in enumerate(formats, 2):
        page.cell(number, 2).number_format = code
    return page


def column(name, values, **options):
    return sheet(name, [["id", "y"], *enumerate(values, 1)], **options)


sheet("lists", [["a", "b"], [1, 2]])
sheet("data", [["time", "conc"], ["(h)", "[mg/L]"], [1, 2.5]], hidden=False)
column("errors", ['="a"+1', "=1/0", "=NA()", "=2+3", '=""', "=0.1+0.2", True])
sheet(
    "merged",
    [
        ["Synthetic study"],
        ["id", "Cytokines", None, "LLOQ"],
        [None, "IL6", "TNF"],
        [1, 2, 3, 5],
        [2, "BLQ"],
        [3, 6, 7],
        [],
        ["All values are made up."],
    ],
    merged=["A1:D1", "A2:A3", "B2:C2", "D2:D3", "D4:D6", "B5:C5", "A8:D8"],
)
dates = [
    (date(2024, 1, 8), "dd/mm/yyyy"),
    (datetime(2024, 1, 8, 9, 30), "yyyy-mm-dd hh:mm"),
    (time(9, 30), "hh:mm"),
    (time(0, 5, 30), "hh:mm:ss"),
    (timedelta(hours=36, minutes=15), "[h]:mm"),
]
column("dates", [value for value, _ in dates], formats=[code for _, code in dates])
marks = [
    (5, '"<"0.0'),
    (5, r"\<0.0"),
    (3, '[<5]"<5";0.0'),
    (7.25, '[<5]"<5";0.0'),
    (0, '0.0;-0.0;"BLQ"'),
    (2, '0.0;-0.0;"BLQ"'),
    (200, '[<5]"<5";[>150]">150";0.0'),
    (1.234, '0.0" mg"'),
    (0.25, '"≤"General'),
]
column("marks", [value for value, _ in marks], formats=[code for _, code in marks])
page = column("filtered", [5, 5, 5, 5])
page.row_dimensions[3].hidden = page.row_dimensions[4].hidden = True

hours = openpyxl.Workbook()
hours.active.append(["id", "y"])
for number, days in enumerate([0.5, 1, 1.5, 7.25], 1):
    hours.active.append([number, days])
    hours.active.cell(number + 1, 2).number_format = "hh:mm"
hours.active.append([5, datetime(2024, 1, 8, 9, 30)])

with tempfile.TemporaryDirectory() as folder:
    book.active = 1
    for name, endings, content in (("synthetic", "xlsx xls ods", book), ("hours", "xls ods", hours)):
        content.save(source := Path(folder) / f"{name}.xlsx")
        for ending in endings.split():
            options = ["--headless", "--convert-to", ending, "--outdir", Path(__file__).parent]
            subprocess.run(["soffice", *options, source], check=True)
