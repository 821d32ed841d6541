"""The units of a study's concentrations and times, where its file states them. None is guessed."""

import re

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.read import names, times
from trialgaps.read.table import Table
from trialgaps.theophylline.read.study import TheophyllineStudy

_CONCENTRATION = r"(?i:(?:[fpnuµμm]|mc)?(?:g|mol|eq|i?u) ?/ ?[uµμmd]?l)|[fpnuµμm]M"
_TIME = "(?ai:min(?:ute)?s?|h|hrs?|hours?|d|days?|wks?|weeks?)"
IN_WORDS = {"min": "minute", "h": "hour", "d": "day", "wk": "week"}
_SYMBOLS = {1 / 1440: "min", 1 / 24: "h", 1: "d", 7: "wk"}  # by their length in days


def concentration_unit(study: TheophyllineStudy) -> str:
    """An amount in a volume, such as ng/mL. Empty if none is stated, or if the statements disagree."""
    table, column = study.table, study.table.roles["outcome"]
    beside = f"(?:result|conc|concentration|value|{re.escape(names.stem(column))})?units?"
    if standard := re.fullmatch("(AVAL|[A-Z]{2}STRES|[A-Z]{2}ORRES)[CN]?", column.upper()):
        # Each has a unit column of its own: AVAL may have been converted from the unit of PCSTRESN.
        beside = "avalu|param" if standard[1] == "AVAL" else f"{standard[1].lower()}u"
    stated = _stated(table, "outcome", beside, _CONCENTRATION)
    found = {unit.casefold().replace("μ", "u").replace(" ", ""): unit for unit in stated}
    return found.popitem()[1] if len(found) == 1 else ""


def time_unit(study: TheophyllineStudy) -> str:
    """The unit of the times as they were analysed, which reading may have converted. Empty if unknown."""
    table, column = study.table, study.table.roles["time"]
    if study.in_hours:
        return "h"
    beside = f"(?:time|t|{re.escape(names.stem(column))})?(?:units?|u)|[rf]rltu"
    stated = {_symbol(times.DAYS[unit.lower()]) for unit in _stated(table, "time", beside, _TIME)}
    for own in (column, *study.planned_in):
        if unit := _symbol(_step(study, _days_in_labels(table.cells[own]))):
            return unit if stated <= {unit} else ""
    as_written = np.isclose(_step(study, table[column].as_numbers), 1)
    return stated.pop() if len(stated) == 1 and as_written else ""


def units(study: TheophyllineStudy) -> dict[str, str]:
    """The unit of each measure of exposure, or an empty text."""
    level, time = concentration_unit(study), time_unit(study)
    area = f"{time}·{level}" if level and time else ""
    return {"auc": area, "auc_last": area, "auc_inf": area, "cmax": level, "tmax": time, "half_life": time}


def axis_label(study: TheophyllineStudy, role: str) -> str:
    """What to call the outcome or the time, with its unit if the name lacks it."""
    label, unit = study.table.label(role), time_unit(study) if role == "time" else concentration_unit(study)
    return label if names.words(unit) in names.words(label) else f"{label} ({unit})"


def _stated(table: Table, role: str, beside: str, pattern: str) -> list[str]:
    """The units of this pattern in a column's name, in a row of units, and in unit columns `beside` it."""
    name = re.sub(r"(?i)(?<=g)_(?:per_)?(?=[md]?l$)", "/", table.label(role))  # conc_ng_ml
    texts = [name, table.source.sheet.units.get(table.roles[role], "")]
    if ending := re.fullmatch(r"(?i)(?!log|ln)[a-z]+[ _.](\S{2,}|h)", name):  # time_d need not mean days
        texts.append(ending[1])
    for other in names.called(table.columns, beside):
        if len(cells := set(table.cells[other]) - {""}) == 1:
            texts.append(cells.pop())
    texts = [re.sub(r".*[(\[](.*)[)\]]$", r"\1", text).strip() for text in texts]
    return [text for text in texts if re.fullmatch(pattern, text)]


def _days_in_labels(cells: pd.Series) -> Floats:
    """The days that each cell spells out, as 30 min, PT2H, 8:30 and a date do. NaN for a bare number."""
    labels = [label for label in cells.unique() if re.search(r"[^\d.,eE+-]|\d-\d", label)]
    days = times.days_of(labels)
    if days is None:
        spans = [own.days if own.spans else np.nan for own in times.moments(labels)]
        hours = [times.hours(label) for label in labels]
        days = np.array([span if own is None else own / 24 for own, span in zip(hours, spans, strict=True)])
    return cells.map(dict(zip(labels, days, strict=True))).to_numpy(float)


def _step(study: TheophyllineStudy, written: Floats) -> float:
    """How far the written times usually advance in one unit of the analysed times."""
    frame = pd.DataFrame({"written": written[study.rows], "analysed": study.curves.time})
    steps = frame.groupby(study.curves.subject).diff().dropna().query("analysed > 0")
    return float((steps.written / steps.analysed).median())


def _symbol(days: float) -> str:
    return next((symbol for length, symbol in _SYMBOLS.items() if abs(days / length - 1) < 0.05), "")
