"""SAS, Stata and SPSS files: their dates, their short numbers, and their codes for missing values."""

import io
import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.errors import InputError, listing
from trialgaps.files.frame import check_shape, read_frame
from trialgaps.files.labels import apply_labels
from trialgaps.files.sheet import Sheet, as_text, clock, to_15_digits
from trialgaps.files.transport import cut_short, note_special_missing, one_member

Writer = Callable[[float], str]
_1960, _1582 = datetime(1960, 1, 1), datetime(1582, 10, 14)


def _since(origin: datetime, seconds: float) -> Writer:
    return lambda value: as_text(origin + timedelta(seconds=value * seconds))


def _periods(months: int) -> Writer:
    return lambda value: as_text(np.datetime64("1960-01") + int(value) * months)


# By display format. pyreadstat's own conversion knows fewer formats, and turns 36:00 into 12:00.
_SAS: dict[str, Writer] = {
    r"(?i)(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM[A-Z]*|(E|B|IS)8601D[TNZX])[\d.]*": _since(_1960, 1),
    r"(?i)(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|(E|B|IS)8601DA|JULIAN|MONYY|YYMON|(WEEK|WORD)DAT[EX]"
    r"|NLDATE[A-Z]*|EURDF(DD|DE|MY))[\d.]*": _since(_1960, 86400),
    r"(?i)(TIME|TIMEAMPM|TOD|HHMM|MMSS|(E|B|IS)8601T[MZ])[\d.]*": clock,
}
_TIMES: dict[str, dict[str, Writer]] = {
    "sav": {
        r"(?i)([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": _since(_1582, 1),
        r"(?i)[DM]?TIME[\d.]*": clock,
    },
    "dta": {
        r"%-?t?d.*": _since(_1960, 86400),
        r"%-?t[cC][Hh][HhMmSsAaPp:._]*": lambda value: clock(value / 1000),
        r"%-?t[cC].*": _since(_1960, 0.001),
        r"%-?tw.*": lambda value: as_text(
            datetime(1960 + int(value) // 52, 1, 1) + timedelta(weeks=value % 52)
        ),
        r"%-?tm.*": _periods(1),
        r"%-?tq.*": _periods(3),
        r"%-?th.*": _periods(6),
    },
}


def read_statistical(
    name: str, content: bytes, kind: str, sheet: str, encoding: str, notes: list[str]
) -> Sheet:
    if kind == "xport":
        content = one_member(name, content, sheet, notes)
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-4096:]:
        raise cut_short(name, "it lacks the ending that a Stata file has")
    frame, meta = _load(name, content, kind, encoding, notes)
    if frame.empty:
        raise InputError(f"{name} has no rows. It may be cut short.")
    if kind == "xport":
        note_special_missing(content, frame, meta.variable_storage_width, notes)
    writers = {column: _writer(frame[column], column, kind, meta) for column in frame}
    found = read_frame(frame, name, writers=writers)
    for column, write in writers.items():
        labels = meta.variable_value_labels.get(column, {})
        spans = map(dict.values, meta.missing_ranges.get(column, ()))
        apply_labels(found, frame[column], write, labels, meta.missing_user_values.get(column, ()), spans)
    if kind == "dta" and (
        lost := [c for c, key in meta.variable_to_label.items() if key not in meta.value_labels]
    ):
        found.warnings.append(
            f"The value labels of {listing(lost)} are not in the file, which may be cut short."
        )
    return found


def _load(name: str, content: bytes, kind: str, encoding: str, notes: list[str]) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    def load(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        read = getattr(pyreadstat, f"read_{kind}")
        shape = read(io.BytesIO(content), metadataonly=True, encoding=encoding)[1]
        # A transport file need not count its rows.
        rows = shape.number_rows or len(content) // sum(shape.variable_storage_width.values())
        check_shape(name, rows, shape.number_columns)
        options = {} if kind == "xport" else {"user_missing": True}
        return read(io.BytesIO(content), encoding=encoding, disable_datetime_conversion=True, **options)

    try:
        return load(encoding or None)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        if encoding:
            raise
        notes.append("The file's text was read in the Windows-1252 encoding. Check any accented labels.")
        return load("WINDOWS-1252")


def _writer(values: pd.Series, column: str, kind: str, meta: Any) -> Callable[[Any], str]:
    """How to write a column's values. Among numbers, a letter is a special missing value."""
    stored = meta.readstat_variable_types[column]
    if stored == "string":
        return as_text
    shown = meta.original_variable_types[column] or ""
    as_time = next(
        (write for pattern, write in _TIMES.get(kind, _SAS).items() if re.fullmatch(pattern, shown)), None
    )
    width = meta.variable_storage_width[column]
    step = _step(values, kind, width) if kind in ("xport", "sas7bdat") and width < 8 else None

    def write(value: Any) -> str:
        if isinstance(value, str):
            return f".{value}"
        value = float(value)
        if as_time:
            try:
                return as_time(value)
            except (OverflowError, ValueError):  # a code such as 99999999 in a column of dates
                return as_text(value)
        if step:
            return as_text(_meant(value, step(value)))
        if stored == "float":
            return as_text(np.float32(value))
        return as_text(to_15_digits(value) if kind == "xport" else value)

    return write


def _step(values: pd.Series, kind: str, width: int) -> Callable[[float], float]:
    """The gap between a number that SAS cut to `width` bytes and the next that it could store."""

    def ieee(width: int) -> Callable[[float], float]:
        return lambda value: math.ulp(value) * 256 ** (8 - width)

    if kind == "sas7bdat":
        return ieee(width)
    # SAS adds a byte when it exports a short number as an IBM float, so the cut may be the earlier one.
    if width > 3 and all(value % ieee(width - 1)(value) == 0 for value in values.dropna().unique()):
        return ieee(width - 1)
    return lambda value: 16.0 ** math.ceil(math.frexp(value)[1] / 4) / 256 ** (width - 1)


def _meant(value: float, step: float) -> float:
    """The shortest decimal that becomes `value` when its last bits are cut off."""
    if value.is_integer() or float(f"{value:.6g}") == value:
        return value
    middle = value + math.copysign(step / 2, value)
    candidates = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
    return next((near for near in candidates if abs(near - middle) <= step / 2), value)
