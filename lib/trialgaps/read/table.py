"""The one reader: a table of text that finds its columns, converts them, and notes all that it does."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.bundle import DATASETS, Dataset
from trialgaps.catalogue import AUTO
from trialgaps.errors import InputError, count, listing, suggestion
from trialgaps.limits import check_size
from trialgaps.read.cells import MISSING, bare, fold, natural_order, readings, tidy
from trialgaps.read.files import read_file

# A role's columns by their usual names. Upper-case ones are standards, and the first present wins.
USUAL = {
    "subject": "USUBJID SUBJID subject id subjectid subj patient patientid participant pid",
    "group": "TRTP TRTA TRT01P TRT01A ARM ACTARM group arm treatment trt therapy",
    "visit": "AVISIT VISIT VISITNUM week month day time timepoint",
    "period": "APERIOD AVISIT VISIT VISITNUM period phase",
    "time": "AFRLT ARRLT PCELTM PCTPTNUM NFRLT ATPTN time hour hours t",
    "outcome": "AVAL PCSTRESC ISSTRESC LBSTRESC PCSTRESN ISSTRESN LBSTRESN DV NPX "
    "outcome value result y conc concentration calcconcentration",
    "analyte": "PARAMCD ISTESTCD LBTESTCD PCTESTCD analyte assay marker cytokine biomarker",
    "baseline": "BASE baseline basval",
    "dose": "DOSEA DOSE AMT",
    "auxiliary": "auxiliary aux",
    "lloq": "ALLOQ PCLLOQ ISLLOQ LBLLOQ LLOQ loq lod",
    "uloq": "AULOQ PCULOQ ISULOQ LBULOQ ULOQ",
    "status": "status detectionrange censored cens blq",
}


@dataclass
class Table:
    """Rows are addressed by position; the index of `cells` holds their numbers in the file, 0 if added."""

    name: str  # the file's name, without its folder
    sha256: str
    cells: pd.DataFrame
    dataset: Dataset | None = None  # set for bundled data
    decimal: str = ""  # "point" or "comma", if known
    missing: Sequence[str] = ()  # the user's own codes for a missing value
    codes: dict[str, dict[str, float]] = field(default_factory=dict)  # the numbers behind value labels
    typed: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)  # parameter -> column
    numeric: set[str] = field(default_factory=set)  # columns that were read as numbers
    wide: pd.DataFrame | None = None  # the cells as they were, if they have been made long
    origins: dict[str, str] = field(default_factory=dict)  # long column -> column naming its wide ones

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def fault(self, position: int, message: str) -> InputError:
        return InputError(f"{self.name}, row {self.cells.index[position]}: {message}")

    def refuse(self, wrong: Any, column: str, reason: str) -> None:
        """Raise for the first `wrong` row, quoting its cell."""
        if (wrong := np.asarray(wrong)).any():
            row = self.cells.iloc[wrong.argmax()]
            name = row[self.origins[column]] if column in self.origins else column
            raise self.fault(wrong.argmax(), f"column {name!r} holds {row[column][:60]!r}, {reason}")

    def leave_out(self, rows: Any, which: str, warn: bool = False) -> None:
        if (rows := np.asarray(rows)).any():
            numbers = listing(self.cells.index[rows].unique(), 6)
            text = f"Left out {count(rows.sum(), 'row')} {which} (row {numbers})."
            if rows.all():
                raise InputError(f"{self.name}: no row is left to analyse. {text}")
            (self.warnings if warn else self.notes).append(text)
            self.cells = self.cells[~rows]

    def add_rows(self, like: Integers, values: Mapping[str, Any], blank: Sequence[str]) -> None:
        """Add absent rows, each with what is constant for the subject of row `like`, and then `values`."""
        if len(like):
            constant = self.cells.groupby(self.roles["subject"]).nunique().max() <= 1
            new = self.cells.iloc[like].set_axis([0] * len(like))
            new[[*constant.index[~constant], *blank]] = ""
            for column, text in values.items():
                new[column] = np.asarray(text).astype(str)
            self.cells = pd.concat([self.cells, new])
            self.note(f"Counted {count(len(like), 'absent row')} as missing.")

    def label(self, role: str) -> str:
        """What to call a role's column in figures and tables."""
        column = self.roles[role]
        return self.dataset.labels.get(column, column) if self.dataset else column

    def matching(self, name: str) -> list[str]:
        if name in self.cells:
            return [name]
        for simplify in (fold, bare):
            if found := [c for c in self.cells.columns if simplify(c) == simplify(name) != ""]:
                return found
        return []

    def recognise(self, role: str) -> list[str]:
        """The columns not yet in use whose names are usual for this role, less any unit in brackets."""
        free = [column for column in self.cells.columns if column not in self.roles.values()]
        names = USUAL.get(role, "").split()
        if standard := [name for name in names if name.isupper() and name in free]:
            return standard[:1]
        stems = {column: bare(re.sub(r"\s*[(\[].*[)\]]$", "", column) or column) for column in free}
        found = [column for column in free if stems[column] in map(str.lower, names)]
        if exact := [column for column in found if stems[column] == role]:
            return exact
        if any(name.lower() in stems.values() for name in ("USUBJID", "AVAL")):  # CDISC in lower case
            found.sort(key=lambda column: [name.lower() for name in names].index(stems[column]))
            return found[:1]
        return found

    def find(self, parameter: str, asked: str) -> str:
        """The column that `parameter` names, or for "auto" the one with a usual name."""
        found = self.recognise(parameter) if asked == AUTO else self.matching(asked)
        if len(found) == 1:
            return found[0]
        if found:
            fault = f"{listing(map(repr, found))} could each be the {parameter} column."
        elif asked in (AUTO, ""):
            fault = f"no column is recognised as the {parameter}."
        else:
            fault = f"there is no column {asked!r}.{suggestion(asked, self.cells.columns)}"
        value = "COLUMN=value" if parameter == "where" else "COLUMN"
        raise InputError(
            f"{self.name}: {fault}\nColumns present: {listing(self.cells.columns, 60)}.\n"
            f"Name it with -p {parameter}={value}."
        )

    def assign(self, settings: Mapping[str, Any], required: str, optional: str = "") -> None:
        """Give each role its column. Named ones go first, so that recognition cannot take them."""
        roles = [role for role in f"{required} {optional}".split() if role not in self.roles]
        used = []
        for role in sorted(roles, key=lambda role: settings[role] == AUTO):
            asked = settings[role]
            unnamed = (
                not isinstance(asked, str)
                or not asked
                or (asked == AUTO and self._nothing_in(self.recognise(role)))
            )
            if role in optional.split() and unnamed:
                continue
            column = self.find(role, asked)
            if other := [key for key in self.roles if self.roles[key] == column]:
                raise InputError(f"{self.name}: column {column!r} cannot be both {other[0]} and {role}.")
            self.roles[role] = column
            used.append(f"{role} = {column}" + " (recognised)" * (asked == AUTO))
        if used:  # a loader may assign in several steps, which share one note
            earlier = [note for note in self.notes if note.startswith("Columns: ")]
            self.notes = [note for note in self.notes if note not in earlier]
            self.note(f"{earlier[0][:-1] + ',' if earlier else 'Columns:'} {listing(used)}.")

    def _nothing_in(self, columns: list[str]) -> bool:
        return all(self.is_missing(column).all() for column in columns)

    def is_missing(self, column: str, text: Any = None) -> Flags:
        positions, distinct = pd.factorize(self.cells[column] if text is None else text)
        codes = MISSING | {tidy(code).casefold() for code in self.missing}
        numbers = {readings(code)[0] for code in codes} - {None}
        cells = [tidy(cell).casefold() for cell in distinct]
        flags = [cell in codes or bool(numbers and numbers & set(readings(cell))) for cell in cells]
        return np.array(flags, dtype=bool)[positions]

    def numbers(self, column: str, text: Any = None) -> Floats:
        """A column (or `text` derived from it) as numbers, NaN where missing. Other text is refused."""
        if text is None:
            self.numeric.add(column)
            text = self.cells[column]
        positions, distinct = pd.factorize(text)
        codes = self.codes.get(column, {})
        both = [(codes[cell],) * 2 if cell in codes else readings(tidy(cell)) for cell in distinct]
        point, comma = np.array(both, dtype=float)[positions].T
        missing = self.is_missing(column, text)
        wrong = ~missing & np.isnan(point) & np.isnan(comma)
        others = f" ({wrong.sum()} rows hold such text)" if wrong.sum() > 1 else ""
        self.refuse(
            wrong, column, f"which is not a number{others}. Correct it, or declare it with -p missing=TEXT."
        )
        either = ~missing & (np.abs(point - comma) > 0)
        marks = {self.decimal} if self.decimal else _marks(point[~missing], comma[~missing]) or self._marks
        mark = next(iter(marks)) if len(marks) == 1 else ""
        if either.any() and not self.decimal:
            # 1.234 is a thousand only if the user says so; 1,234 needs the rest of the file to say which.
            dotted = either & (np.abs(point) < np.abs(comma))
            doubtful = dotted & (mark == "comma" and not self.typed) | (either & ~dotted & (mark == ""))
            self.refuse(
                doubtful, column, "which can be read in two ways. Add -p decimal=point or -p decimal=comma."
            )
            comma = np.where(dotted, point, comma)
        as_comma = ~missing & (np.isnan(point) | (either & (mark == "comma")))
        if self.decimal:
            other = np.isnan(comma if self.decimal == "comma" else point) & ~missing & (not self.typed)
            self.refuse(other, column, f"but the decimal mark is set to {self.decimal}.")
        if (as_comma & (comma != point)).any():
            self.note("Read commas in numbers as decimal marks.")
        return np.where(missing, np.nan, np.where(as_comma, comma, point))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the whole table shows."""
        distinct = pd.unique(self.cells[:2000].to_numpy().ravel())
        return _marks(*np.array([readings(tidy(cell).lstrip("<> ")) for cell in distinct], dtype=float).T)

    def labels(self, column: str) -> tuple[tuple[str, ...], Integers]:
        """The labels in natural order, and each row's position among them. Case and space variants merge."""
        self.refuse(self.cells[column] == "", column, "but every row needs a label there.")
        uses = self.cells[column].value_counts()
        spellings: dict[str, list[str]] = {}
        for spelling in sorted(uses.index, key=lambda spelling: (-uses[spelling], spelling)):
            spellings.setdefault(fold(spelling), []).append(spelling)
        if merged := [" = ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]:
            self.note(f"Merged labels in {column} that differ only in case or spacing: {listing(merged, 6)}.")
        self.cells[column] = self.cells[column].map({s: same[0] for same in spellings.values() for s in same})
        labels = sorted((same[0] for same in spellings.values()), key=natural_order)
        return tuple(labels), pd.Index(labels).get_indexer(self.cells[column])

    def holds(self, column: str, value: str) -> Flags:
        """The rows that hold this label: as written, or else in another case or as the same number."""
        cells = self.cells[column]
        found = cells.map(fold) == fold(value)
        if not found.any() and (number := readings(value)[0]) is not None:
            codes = self.codes.get(column, {})
            found = cells.isin(
                [cell for cell in cells.unique() if number in (*readings(cell), codes.get(cell))]
            )
        return found.to_numpy()


def _marks(point: Floats, comma: Floats) -> set[str]:
    shown = {"point": ~np.isnan(point) & np.isnan(comma), "comma": np.isnan(point) & ~np.isnan(comma)}
    return {mark for mark, cells in shown.items() if cells.any()}


def read_table(
    data: str, sheet: str = "", decimal: str = "", missing: Sequence[str] = (), encoding: str = ""
) -> Table:
    """Read a bundled data set by name, or a file by path."""
    dataset = DATASETS.get(data)
    path = dataset.path if dataset else Path(data).expanduser()
    try:
        check_size(path.name, "bytes in the file", path.stat().st_size)
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {data!r}. Bundled data: {listing(DATASETS)}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {data!r}: {error.strerror}.") from None
    found = read_file(path, content, sheet, encoding)
    notes = [f"Read {count(len(found.cells), 'row')} from {path.name}.", *found.notes]
    notes += [f"Read {listing(missing)} as missing."] * bool(missing)
    digest = hashlib.sha256(content).hexdigest()
    return Table(path.name, digest, found.cells, dataset, decimal, missing, found.codes, found.typed, notes)
