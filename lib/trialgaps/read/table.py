"""A table of text, which finds its columns and converts them. No method changes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.bundle import Dataset
from trialgaps.errors import InputError, Message, count, listing, option, suggestion, unused
from trialgaps.files.cells import (
    MISSING,
    NO,
    YES,
    bare,
    fold,
    natural_order,
    readings,
    split_result,
    tidy,
    with_noun,
)
from trialgaps.files.sheet import OPENING
from trialgaps.read.reading import Columns, Reading
from trialgaps.read.source import Source


@frozen
class Table:
    """A file's cells as text, with a record of what each column was taken for.

    Rows are addressed by position; the index of `cells` holds their numbers in the file, 0 if added.
    """

    source: Source
    cells: pd.DataFrame
    reading: Reading
    decimal: str = ""  # "point" or "comma", if known
    missing: Sequence[str] = ()  # the user's own codes for a missing value
    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # the numbers behind value labels
    text: frozenset[str] = frozenset()  # columns that the container stores as text
    roles: Mapping[str, str] = field(default_factory=dict)  # parameter -> column
    ignored: frozenset[str] = frozenset()
    made: frozenset[str] = frozenset()  # columns added in reading, which imputed.csv leaves out
    wide: pd.DataFrame | None = None  # the cells as they were, if they have been made long
    origins: Mapping[str, str] = field(default_factory=dict)  # long column -> column naming its wide ones
    titles: Mapping[str, str] = field(default_factory=dict)  # for a stacked column or its wide ones, in prose

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def sha256(self) -> str:
        return self.source.sha256

    @property
    def dataset(self) -> Dataset | None:
        return self.source.dataset

    @property
    def synthetic(self) -> bool:
        return bool(self.dataset and self.dataset.synthetic)

    @property
    def notes(self) -> list[str]:
        """The reading as sentences."""
        roles = [f"{role} = {column}" for role, column in self.roles.items() if column not in self.made]
        return [*(text for _, text in self.reading.decisions), f"Columns: {listing(roles)}."]

    @property
    def warnings(self) -> list[str]:
        return self.reading.doubts

    @property
    def columns(self) -> list[str]:
        """The file's columns, less those that the user ignores."""
        return [c for c in self.cells.columns.tolist() if c not in self.ignored and c not in self.made]

    @cached_property
    def opening(self) -> Mapping[str, Sequence[str]]:
        """The first cells of each column, taken at once because a panel has thousands."""
        if self.cells is self.source.sheet.cells and self.source.sheet.opening:
            return self.source.sheet.opening
        return dict(zip(self.cells.columns, self.cells[:OPENING].to_numpy().T.tolist(), strict=True))

    @cached_property
    def variety(self) -> dict[str, int]:
        """How many different cells each column opens with. It has at least as many in all."""
        return {column: len(set(cells)) for column, cells in self.opening.items()}

    @property
    def free(self) -> list[str]:
        """The columns that nothing has been made of yet."""
        return [column for column in self.columns if column not in self.reading.columns]

    def label(self, role: str) -> str:
        """What to call a role's column in figures and tables."""
        column = self.roles[role]
        if self.dataset:
            return self.dataset.labels.get(column, column)
        if role == "outcome" and re.fullmatch("AVALC?|P?CHG|[A-Z]{2}STRES[CN]", column):
            name = (
                self.standard("PARAM")
                or self.standard("[A-Z]{2}TEST")
                or self.standard("PARAMCD|[A-Z]{2}TESTCD")
            )
            if name and self.cells[name].nunique() == 1 and 0 < len(self.cells[name].iloc[0]) <= 40:
                return f"{self.cells[name].iloc[0]} ({column})"  # AVAL itself says nothing
        return self.titles.get(column, column)

    def in_words(self, role: str, label: str) -> str:
        """A visit's or a group's label in a sentence, where a bare number needs its column's name."""
        return self.titles.get(label) or with_noun(label, self.roles.get(role, role))

    def how_to_drop(self, role: str, labels: Sequence[str]) -> str:
        """The parameter that leaves out these visits, whether the file has rows or columns for them."""
        if (column := self.roles[role]) in self.made:
            return option("ignore", ",".join(labels))
        return option("where", ",".join(f"{column}!={label}" for label in labels))

    def keep(self, rows: Any) -> Self:
        return replace(self, cells=self.cells[np.asarray(rows)])

    def put(self, column: str, text: Any) -> Self:
        cells = self.cells.copy(deep=False)
        cells[column] = pd.array(np.asarray(text, dtype=object), dtype=str)
        return replace(self, cells=cells)

    def with_role(self, role: str, column: str) -> Self:
        return replace(self, roles={**self.roles, role: column})

    def make(self, role: str, text: Any) -> Self:
        """The table with a column of our own making in this role."""
        column = unused(role, self.cells.columns)
        return replace(self.put(column, text).with_role(role, column), made=self.made | {column})

    def with_rows(self, like: Integers, values: Mapping[str, Any], blank: Sequence[str]) -> Self:
        """The table with absent rows added. Each is like the row `like`, but for `values`.

        A column is filled in if the subject, or the visit, time or analyte, settles it in every other row.
        """
        if not len(like):
            return self
        new = self.cells.iloc[like].set_axis([0] * len(like))
        for column, text in values.items():
            new[column] = np.asarray(text).astype(str)
        subject = self.roles["subject"]
        keys = [[subject], *([column] for column in values), list(values)]
        keys += [[subject, column] for column in values if len(values) > 1]
        open_ = [c for c in new.columns if c not in (subject, *values, *blank)]
        new[[*open_, *blank]] = ""
        for key in keys:
            groups = self.cells.groupby(key)[open_]
            settled = [c for c, n in groups.nunique().max().items() if n <= 1] if open_ else []
            if settled:
                found = new[key].join(groups.first()[settled], on=key)
                new[settled] = found[settled].fillna("").to_numpy()
                open_ = [column for column in open_ if column not in settled]
        self.reading.note(
            "Rows",
            f"The file lacks {count(len(like), 'row')} that a complete set of data would have. An absent row"
            " counts as missing.",
        )
        return replace(self, cells=pd.concat([self.cells, new]))

    def problem(self, *parts: str) -> InputError:
        return InputError(f"{self.name}: ", *parts)

    def fault(self, position: int, *parts: str) -> InputError:
        return InputError(f"{self.name}, ", f"row {self.cells.index[position]}: ", *parts)

    def refuse(self, wrong: Any, column: str, *reason: str) -> None:
        """Raise for the first `wrong` row, quoting its cell."""
        if (wrong := np.asarray(wrong)).any():
            row = self.cells.iloc[wrong.argmax()]
            name = row[self.origins[column]] if column in self.origins else column
            raise self.fault(wrong.argmax(), f"column {name!r} holds {row[column][:60]!r}, ", *reason)

    def matching(self, name: str) -> list[str]:
        if name in self.cells:
            return [name]
        for simplify in (fold, bare):
            wanted = simplify(name)
            if found := [c for c in self.cells.columns.tolist() if simplify(c) == wanted != ""]:
                return found
        return []

    def standard(self, pattern: str) -> str | None:
        """The first column whose name, in capitals, is one that a standard gives."""
        return next((c for c in self.columns if re.fullmatch(pattern, c.upper())), None)

    def find(self, parameter: str, name: str) -> str:
        """The column that `parameter` names."""
        found = self.matching(name)
        if len(found) == 1 and found[0] in self.ignored:
            raise self.problem(f"column {found[0]!r} is named by both ignore and {parameter}.")
        if len(found) == 1:
            return found[0]
        if found:
            raise self.ask(parameter, f"{listing(map(repr, found))} could each be the {parameter} column.")
        raise self.ask(parameter, f"there is no column {name!r}.{suggestion(name, self.cells.columns)}")

    def ask(self, parameter: str, fault: str) -> InputError:
        value = "COLUMN=value" if parameter == "where" else "COLUMN"
        present = listing((self.cells if self.wide is None else self.wide).columns, 60)
        columns = Columns(f"\nColumns present: {present}.")
        return self.problem(fault, columns, "\nName it with ", option(parameter, value), ".")

    def each(self, column: str, function: Any, dtype: Any = bool) -> Any:
        """`function` of every cell, worked out once for each distinct one."""
        positions, distinct = pd.factorize(self.cells[column])
        return np.array([function(cell) for cell in distinct.tolist()], dtype=dtype)[positions]

    def is_missing(self, column: str) -> Flags:
        return self.each(column, self.means_missing)

    def filled(self, column: str) -> pd.Series:
        """A column's cells, with NaN for those that mean missing."""
        return self.cells[column].mask(self.is_missing(column))

    def entries(self, column: str) -> list[str]:
        """Each different cell of a column once, less those that mean missing."""
        return self.filled(column).dropna().unique().tolist()

    def means_missing(self, cell: str) -> bool:
        codes, numbers = self._missing_codes
        cell = tidy(cell).casefold()
        return cell in codes or bool(numbers and numbers & set(readings(cell)))

    @cached_property
    def _missing_codes(self) -> tuple[frozenset[str], set[float | None]]:
        own = {tidy(code).casefold() for code in self.missing}
        return MISSING | own, {readings(code)[0] for code in own} - {None}

    def yes(self, column: str) -> Flags:
        return self.each(column, lambda cell: cell.casefold() in YES)

    def is_flag(self, column: str) -> bool:
        words = YES | NO | MISSING
        return all(cell.casefold() in words for cell in self.cells[column].unique())

    def level(self, *columns: str) -> Integers:
        """A number for each row, which rows share if they agree in these columns."""
        level = np.zeros(len(self.cells), dtype=int)
        for column in columns:
            own, distinct = pd.factorize(self.cells[column])
            level = pd.factorize(level * len(distinct) + own)[0]
        return level

    def numbers(self, column: str, text: Any = None, censoring: bool = False) -> Floats:
        """A column (or `text` derived from it) as numbers, NaN where missing. Other text is refused."""
        if text is None:
            text = self.cells[column]
            self.reading.numeric.add(column)
        point, comma, missing = self._both(column, text)
        wrong = ~missing & np.isnan(point) & np.isnan(comma)
        if wrong.any():
            others = f" ({wrong.sum()} rows hold such text)" if wrong.sum() > 1 else ""
            advice = _advice(self.cells[column].iloc[wrong.argmax()], censoring)
            if (wrong | missing).all() and wrong.sum() > 5:
                advice = "No cell in that column is a number, and only measurements can be analysed."
            self.refuse(wrong, column, f"which is not a number{others}. ", advice)
        either = ~missing & (np.abs(point - comma) > 0)
        typed = self.source.sheet.typed
        marks = {self.decimal} if self.decimal else _marks(point[~missing], comma[~missing])
        if either.any() and not marks:
            marks = self._marks
        mark = next(iter(marks)) if len(marks) == 1 else ""
        if either.any() and not self.decimal:
            # 1.234 is a thousand only if the user says so; 1,234 needs the rest of the file to say which.
            dotted = either & (np.abs(point) < np.abs(comma))
            doubtful = dotted & (mark == "comma" and not typed) | (either & ~dotted & (mark == ""))
            self.refuse(
                doubtful,
                column,
                "which can be read in two ways, with a decimal mark or a thousands separator. Add ",
                option("decimal", "point"),
                " or ",
                option("decimal", "comma"),
                ".",
            )
            comma = np.where(dotted, point, comma)
        as_comma = ~missing & (np.isnan(point) | (either & (mark == "comma")))
        if self.decimal:
            other = np.isnan(comma if self.decimal == "comma" else point) & ~missing & (not typed)
            self.refuse(other, column, f"but the decimal mark is set to {self.decimal}.")
        if (as_comma & (comma != point)).any():
            self.reading.note("File", "Read commas in numbers as decimal marks.")
        return np.where(missing, np.nan, np.where(as_comma, comma, point))

    def glance(self, column: str) -> Floats:
        """The numbers in a column, NaN elsewhere. For weighing evidence: it asks and records nothing."""
        point, comma, missing = self._both(column, self.cells[column])
        as_comma = np.isnan(point) | (_marks(point, comma) == {"comma"})
        return np.where(missing, np.nan, np.where(as_comma, comma, point))

    def _both(self, column: str, text: Any) -> tuple[Floats, Floats, Flags]:
        positions, distinct = pd.factorize(text)
        codes, cells = self.codes.get(column, {}), distinct.tolist()
        both = [(codes[cell],) * 2 if cell in codes else readings(tidy(cell)) for cell in cells]
        point, comma = np.array(both, dtype=float).reshape(-1, 2)[positions].T
        return point, comma, np.array([self.means_missing(cell) for cell in cells], dtype=bool)[positions]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the whole table shows."""
        distinct = pd.unique(self.source.sheet.cells[:2000].to_numpy().ravel())
        return _marks(*np.array([readings(tidy(cell).lstrip("<> ")) for cell in distinct], dtype=float).T)

    def merged(self, column: str) -> Self:
        """The table with one spelling for labels that differ only in case or spacing."""
        uses = self.cells[column].value_counts().to_dict()
        spellings: dict[str, list[str]] = {}
        for spelling in sorted(uses, key=lambda spelling: (-uses[spelling], spelling)):
            spellings.setdefault(fold(spelling), []).append(spelling)
        merged = [" = ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]
        if not merged:
            return self
        self.reading.note(
            "Labels", f"Merged labels in {column} that differ only in case or spacing: {listing(merged, 6)}."
        )
        return self.put(column, self.each(column, lambda cell: spellings[fold(cell)][0], object))

    def labels(self, column: str) -> tuple[tuple[str, ...], Integers]:
        """The labels in natural order, and each row's position among them."""
        self.refuse(self.cells[column] == "", column, "but every row needs a label there.")
        labels = sorted(self.cells[column].unique().tolist(), key=natural_order)
        return tuple(labels), self.positions(column, labels)

    def positions(self, column: str, labels: Sequence[str]) -> Integers:
        return pd.Index(labels).get_indexer(self.cells[column])

    def holds(self, column: str, value: str) -> Flags:
        """The rows that hold this label: as written, or else in another case or as the same number."""
        wanted = fold(value)
        found = self.each(column, lambda cell: fold(cell) == wanted)
        if not found.any() and (number := readings(value)[0]) is not None:
            codes = self.codes.get(column, {})
            return self.each(column, lambda cell: number in (*readings(cell), codes.get(cell)))
        return found


def _marks(point: Floats, comma: Floats) -> set[str]:
    shown = {"point": ~np.isnan(point) & np.isnan(comma), "comma": np.isnan(point) & ~np.isnan(comma)}
    return {mark for mark, cells in shown.items() if cells.any()}


def _advice(cell: str, censoring: bool) -> str:
    """What to do about text among numbers. It never offers to call a result missing."""
    if cell.startswith("#"):
        return "It is a spreadsheet's error. Mend the formula, or type the result in."
    if split_result(cell)[0] in ("<", ">") and not censoring:
        return (
            "It lies beyond a limit. Only the cytokine and theophylline notebooks allow that, and only for"
            " results."
        )
    if re.fullmatch(r"\d\d?:\d\d:\d\d", cell):
        return "A spreadsheet turns a titre such as 1:20 into a time like this. Enter titres as text."
    if re.search(r"[\d<>≤≥]|low|high|trace|pos|react|detect|quantif|limit|range", cell, re.IGNORECASE):
        return "Correct it."
    if censoring:
        return Message(
            "If it means that the result is below a limit, write BLQ in its place. Only if it means that no"
            " sample was measured, add ",
            option("missing", cell[:60]),
            ".",
        )
    return Message(
        "Correct it or, if it means that nothing was measured, add ", option("missing", cell[:60]), "."
    )


def table_of(source: Source, decimal: str = "", missing: Sequence[str] = ()) -> Table:
    sheet, reading = source.sheet, Reading(source.name)
    for text in (f"Read {count(len(sheet.cells), 'row')} from {source.name}.", *sheet.notes):
        reading.note("File", text)
    if missing:
        reading.note("Results", f"Read {listing(missing)} as missing.")
    reading.doubts += [*sheet.warnings, *(source.dataset.caveats if source.dataset else ())]
    return Table(source, sheet.cells, reading, decimal, missing, sheet.codes, sheet.text)
