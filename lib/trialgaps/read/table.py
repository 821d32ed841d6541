"""A table of text with its facts and its plan, which finds its columns and converts them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.brief import frozen
from trialgaps.bundle import Dataset
from trialgaps.errors import InputError, Message, count, listing, option, suggestion, unused
from trialgaps.files.cells import bare, fold, natural_order, readings, split_result, tidy, with_noun
from trialgaps.read.facts import Codes, Column, Profile, combined, decimal_marks
from trialgaps.read.plan import Plan
from trialgaps.read.problems import Columns
from trialgaps.read.reading import Reading
from trialgaps.read.source import Source


@frozen
class Table:
    """A file's cells as text. `table[column]` gives a column's facts, and `plan` what was made of them.

    Rows are addressed by position; the index of `cells` holds their numbers in the file, 0 if added.
    """

    source: Source
    profile: Profile
    reading: Reading
    decimal: str = ""  # "point" or "comma", if known
    text: frozenset[str] = frozenset()  # columns that the container stores as text
    plan: Plan = field(default_factory=Plan)
    made: frozenset[str] = frozenset()  # columns added in reading, which imputed.csv leaves out
    numeric: set[str] = field(default_factory=set)  # columns read as numbers, which imputed.csv writes so
    wide: pd.DataFrame | None = None  # the cells as they were, if they have been made long
    origins: Mapping[str, str] = field(default_factory=dict)  # long column -> column naming its wide ones
    titles: Mapping[str, str] = field(default_factory=dict)  # for a stacked column or its wide ones, in prose

    def __getitem__(self, column: str) -> Column:
        return self.profile[column]

    @property
    def cells(self) -> pd.DataFrame:
        return self.profile.cells

    @property
    def roles(self) -> Mapping[str, str]:
        return self.plan.roles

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
    def decisions(self) -> list[tuple[str, str]]:
        """What was done and what was chosen, each as a topic and a sentence."""
        return [*self.reading.notes, *self.plan.decisions]

    @property
    def notes(self) -> list[str]:
        """The reading as sentences."""
        roles = [f"{role} = {column}" for role, column in self.roles.items() if column not in self.made]
        return [*(text for _, text in self.decisions), f"Columns: {listing(roles)}."]

    @property
    def warnings(self) -> list[str]:
        return self.reading.doubts

    @property
    def columns(self) -> list[str]:
        """The file's columns, less those that the user ignores."""
        return [c for c in self.cells.columns.tolist() if c not in self.plan.ignored and c not in self.made]

    @property
    def free(self) -> list[str]:
        """The columns that nothing has been made of yet."""
        return [column for column in self.columns if column not in self.plan.columns]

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
            if name and self[name].kinds == 1 and 0 < len(self.cells[name].iloc[0]) <= 40:
                return f"{self.cells[name].iloc[0]} ({column})"  # AVAL itself says nothing
        return self.titles.get(column, column)

    def in_words(self, role: str, label: str) -> str:
        """A visit's or a group's label in a sentence, where a bare number needs its column's name."""
        return self.titles.get(label) or with_noun(label, self.roles.get(role, role))

    def with_plan(self, **choices: Any) -> Self:
        return replace(self, plan=replace(self.plan, **choices))

    def with_cells(self, cells: pd.DataFrame) -> Self:
        return replace(self, profile=Profile(cells, self.profile.codes, self.profile.missing))

    def keep(self, rows: Any) -> Self:
        return self.with_cells(self.cells[np.asarray(rows)])

    def put(self, column: str, text: Any, codes: Codes | None = None) -> Self:
        return replace(self, profile=self.profile.put(column, text, codes))

    def with_role(self, role: str, column: str) -> Self:
        return self.with_plan(roles={**self.roles, role: column})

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
        return self.with_cells(pd.concat([self.cells, new]))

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
        if len(found) == 1 and found[0] in self.plan.ignored:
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

    def level(self, *columns: str) -> Integers:
        """A number for each row, which rows share if they agree in these columns."""
        if not columns:
            return np.zeros(len(self.cells), dtype=int)
        return combined(*(self[column].level for column in columns))

    def numbers(self, column: str, text: Any = None, censoring: bool = False) -> Floats:
        """A column (or `text` derived from it) as numbers, NaN where missing. Other text is refused."""
        facts = self[column]
        if text is None:
            self.numeric.add(column)
        else:
            facts = Column(text, facts.codes, facts.means_missing)
        (point, comma), missing = facts.both_ways, facts.missing
        wrong = ~missing & np.isnan(point) & np.isnan(comma)
        if wrong.any():
            others = f" ({wrong.sum()} rows hold such text)" if wrong.sum() > 1 else ""
            advice = _advice(self.cells[column].iloc[wrong.argmax()], censoring)
            if (wrong | missing).all() and wrong.sum() > 5:
                advice = "No cell in that column is a number, and only measurements can be analysed."
            self.refuse(wrong, column, f"which is not a number{others}. ", advice)
        either = ~missing & (np.abs(point - comma) > 0)
        typed = self.source.sheet.typed
        marks = {self.decimal} if self.decimal else decimal_marks(point[~missing], comma[~missing])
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

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the whole table shows."""
        distinct = pd.unique(self.source.sheet.cells[:2000].to_numpy().ravel())
        return decimal_marks(
            *np.array([readings(tidy(cell).lstrip("<> ")) for cell in distinct], dtype=float).T
        )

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
        return self.put(column, self[column].each(lambda cell: spellings[fold(cell)][0], object))

    def labels(self, column: str) -> tuple[tuple[str, ...], Integers]:
        """The labels in natural order, and each row's position among them."""
        self.refuse(self.cells[column] == "", column, "but every row needs a label there.")
        labels = sorted(self[column].distinct, key=natural_order)
        return tuple(labels), self[column].positions(labels)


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
    sheet, reading = source.sheet, Reading()
    for text in (f"Read {count(len(sheet.cells), 'row')} from {source.name}.", *sheet.notes):
        reading.note("File", text)
    if missing:
        reading.note("Results", f"Read {listing(missing)} as missing.")
    reading.doubts += [*sheet.warnings, *(source.dataset.caveats if source.dataset else ())]
    profile = Profile(sheet.cells, sheet.codes, missing)
    for column, cells in sheet.opening.items():  # the container had these at hand
        profile[column].opening = cells
    return Table(source, profile, reading, decimal, sheet.text)
