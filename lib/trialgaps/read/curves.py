"""A table of concentrations becomes checked `Curves`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.bundle import DATASETS
from trialgaps.catalogue import AUTO
from trialgaps.designs import Curves
from trialgaps.errors import InputError, count, listing
from trialgaps.papers.deletions import delete_case
from trialgaps.read.table import NUMBER, Table, natural_order

USUAL_NAMES = {
    "subject": ("subject", "id", "subject_id", "subjid", "usubjid", "patient"),
    "time": ("time", "hours", "hour"),
    "outcome": ("conc", "concentration", "dv", "outcome"),
    "dose": ("dose",),
}
BELOW_LIMIT = r"<?\s*(?:blq|bql|bloq)|<\s*l?loq"


@dataclass(frozen=True)
class CurveStudy:
    """Curves, with the way back to the table that they came from."""

    table: Table
    columns: dict[str, str]  # parameter -> column
    curves: Curves
    rows: pd.Index  # each entry's row in the table; numbers past its end stand for absent rows
    case: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def label(self, parameter: str) -> str:
        return self.table.label(self.columns[parameter])


def load(table: Table, settings: Mapping[str, Any]) -> CurveStudy:
    notes, warnings = list(table.notes), []
    columns = _columns(table, settings, notes)
    samples = _samples(table, columns, settings["lloq"], notes)
    samples = pd.concat([samples, _absent(samples, table.cells.index.max() + 1, notes)])
    labels = sorted(samples.subject.unique(), key=natural_order)
    samples["position"] = samples.subject.map({label: i for i, label in enumerate(labels)})
    samples = samples.sort_values(["position", "time"])
    curves = Curves(
        tuple(labels),
        samples.position.to_numpy(),
        samples.time.to_numpy(),
        samples.value.to_numpy(),
        samples.dose.to_numpy(),
        samples.limit.to_numpy(),
        np.full(len(samples), np.nan),
        _cut(samples, "split", settings["split"], 7 / 14),
        _cut(samples, "quadratic_until", settings["quadratic_until"], 9 / 14),
    )
    case = settings["case"] or 0
    if case == AUTO:
        case = 1 if table.dataset is DATASETS["thesis"] else 0
    if case:
        curves = delete_case(curves, case)
        notes.append(f"Deleted {count(curves.deleted.sum(), 'known value')} on purpose (case {case}).")
    _check_enough(table, curves)
    if negative := (curves.value < 0).sum():
        warnings.append(
            f"The data hold {count(negative, 'negative concentration')}, analysed as measured (the lowest is "
            f"{np.nanmin(curves.value):g}). If that is a code for a missing value, empty those cells."
        )
    if unseen := [labels[i] for i, own in enumerate(curves.series) if not curves.observed[own].any()]:
        warnings.append(
            f"Nothing was measured for subject {listing(unseen)}: such curves are wholly imputed."
        )
    return CurveStudy(table, columns, curves, samples.index, case, tuple(notes), tuple(warnings))


def _columns(table: Table, settings: Mapping[str, Any], notes: list[str]) -> dict[str, str]:
    asked = {parameter: settings[parameter] for parameter in USUAL_NAMES}
    if not asked["dose"] or (asked["dose"] == AUTO and not table.matching(USUAL_NAMES["dose"])):
        del asked["dose"]
    columns = {key: table.column(key, name, USUAL_NAMES[key]) for key, name in asked.items()}
    for column in columns.values():
        if len(roles := [key for key in columns if columns[key] == column]) > 1:
            raise InputError(f"{table.name}: column {column!r} cannot be both {roles[0]} and {roles[1]}.")
    used = (f"{key} = {columns[key]}{' (recognised)' * (name == AUTO)}" for key, name in asked.items())
    notes.append(f"Columns used: {listing(used)}.")
    if "dose" not in columns:
        notes.append("With no dose column, all subjects are taken to have had the same dose, of one unit.")
    return columns


def _samples(
    table: Table, columns: dict[str, str], lloq: float | str | None, notes: list[str]
) -> pd.DataFrame:
    subject = table.cells[columns["subject"]]
    table.refuse((subject == "").to_numpy(), columns["subject"], "but every row needs a subject.")
    time = table.numbers(columns["time"])
    value, limit = _concentrations(table, columns["outcome"], lloq, notes)
    untimed = np.isnan(time)
    table.refuse(
        untimed & (~np.isnan(value) | np.isfinite(limit)), columns["time"], "but the row has a result."
    )
    if untimed.any():
        notes.append(
            f"Left out {count(untimed.sum(), 'row')} with neither a time nor a result "
            f"(row {listing(table.cells.index[untimed])}). Give a planned time to have such a row imputed."
        )
    dose = _doses(table, columns["dose"], subject) if "dose" in columns else 1.0
    samples = pd.DataFrame({"subject": subject, "time": time, "value": value, "limit": limit, "dose": dose})
    samples = samples[~untimed]
    if (repeats := samples.duplicated(["subject", "time"])).any():
        row = repeats.idxmax()
        who, when = samples.subject[row], samples.time[row]
        first = ((samples.subject == who) & (samples.time == when)).idxmax()
        raise table.fault(
            row,
            f"subject {who!r} already has time {when:g}, in row {first}. Remove one, or choose one "
            "period or analyte with -p where=COLUMN=value.",
        )
    if samples.empty:
        raise InputError(f"{table.name}: column {columns['time']!r} holds no times.")
    return samples


def _concentrations(
    table: Table, column: str, lloq: float | str | None, notes: list[str]
) -> tuple[Floats, Floats]:
    """Measured values, and the limit of each result that lies below one."""
    text = table.cells[column]
    worded: Flags = text.str.fullmatch(BELOW_LIMIT, flags=re.IGNORECASE).to_numpy()
    marked: Flags = text.str.fullmatch(rf"<\s*{NUMBER}").to_numpy()
    value = table.numbers(column, text.mask(worded, "").mask(marked, text.str[1:].str.strip()))
    if isinstance(lloq, str):
        given = table.numbers(table.column("lloq", lloq))
    else:
        given = np.full(len(text), np.nan if lloq is None else lloq)
    table.refuse(
        worded & np.isnan(given), column, "but no limit is given. Add -p lloq=NUMBER or -p lloq=COLUMN."
    )
    limit = np.select([marked, worded | (value < given)], [value, given], np.inf)
    table.refuse(limit <= 0, column, "but a limit of quantification must be positive.")
    if below := np.isfinite(limit).sum():
        notes.append(
            f"Read {count(below, 'result')} as below the limit of quantification. A number exactly at the "
            "limit counts as measured, and a limit written in the cell overrides lloq."
        )
    return np.where(np.isfinite(limit), np.nan, value), limit


def _doses(table: Table, column: str, subject: pd.Series) -> pd.Series:
    """Each row's dose. It need only be written once for a subject."""
    dose = pd.Series(table.numbers(column), subject.index)
    table.refuse((dose < 0).to_numpy(), column, "but a dose cannot be negative.")
    own = dose.where(dose > 0).groupby(subject).transform("first")
    table.refuse(own.isna().to_numpy(), column, "and no other row gives this subject a positive dose.")
    table.refuse(
        ((dose > 0) & (dose != own)).to_numpy(),
        column,
        "but an earlier row gives this subject another dose. Multiple doses are not supported: choose one "
        "period with -p where=COLUMN=value.",
    )
    return own


def _absent(samples: pd.DataFrame, first_row: int, notes: list[str]) -> pd.DataFrame:
    """Planned samples with no row. They can be told only where subjects share a schedule."""
    share = samples.time.value_counts().sort_index() / samples.subject.nunique()
    if (samples.time.map(share) > 0.5).mean() < 0.75:
        notes.append("Sampling times differ between subjects, so only rows with no result count as gaps.")
        return samples[:0]
    schedule = share.index[share >= max(0.25, 1.5 / samples.subject.nunique())].to_numpy()
    absent = []
    for label, own in samples.groupby("subject") if len(schedule) else ():
        taken = np.abs(own.time.to_numpy()[:, None] - schedule).argmin(axis=1)
        absent += [(label, time, np.nan, np.inf, own.dose.iloc[0]) for time in np.delete(schedule, taken)]
    if not absent:
        return samples[:0]
    notes.append(f"Counted {count(len(absent), 'absent row')} as gaps, at times that other subjects share.")
    return pd.DataFrame(absent, columns=samples.columns, index=first_row + np.arange(len(absent)))


def _cut(samples: pd.DataFrame, parameter: str, asked: float | None, share: float) -> float:
    """The end of a subset: as asked, or else after the given share of a typical subject's samples."""
    if asked is not None:
        if asked <= samples.time.min() or (parameter == "split" and asked >= samples.time.max()):
            raise InputError(
                f"{parameter} is {asked:g}, but the times run from {samples.time.min():g} to "
                f"{samples.time.max():g}. Choose a time between them, or leave it empty."
            )
        return asked
    turn = samples.groupby("position").cumcount()
    inside = int(np.floor(share * samples.position.value_counts().median() + 0.5))
    between = samples.time.groupby(turn).median().loc[inside - 1 : inside].mean()
    return float(samples.time[samples.time <= between].max())


def _check_enough(table: Table, curves: Curves) -> None:
    seen = curves.observed & (curves.time > 0)
    subjects = (np.bincount(curves.subject[seen], minlength=1) >= 3).sum()
    if subjects < 2:
        raise InputError(
            f"{table.name}: too little data. At least 2 subjects need 3 measured values each after time 0, "
            f"and {subjects} of {len(curves.labels)} do."
        )
    if np.ptp(curves.value[seen]) == 0 or curves.value[seen].max() <= 0:
        raise InputError(f"{table.name}: the concentrations after time 0 are all equal, or none is positive.")
