"""A trial as it is being read. Each step returns it anew, with more of it settled."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.errors import InputError, count, listing, named_rows
from trialgaps.read.facts import Column, determines
from trialgaps.read.plan import Plan, Use
from trialgaps.read.problems import Problems, settled
from trialgaps.read.reading import Removal
from trialgaps.read.table import Table


@frozen
class Needs:
    """What a paper asks of a file."""

    roles: tuple[str, ...]  # each the name of a parameter
    required: tuple[str, ...]
    occasion: str  # the role of its visits or periods, if it has any
    censoring: bool  # it can use a result that lies beyond a limit


@frozen
class Trial:
    """A table with its plan, and what is known of each row. A paper's own kind of trial may know more.

    Every array has the table's rows as its last axis, and is None until a step provides it.
    """

    table: Table
    needs: Needs
    settings: Mapping[str, Any]
    problems: Problems
    # These are (outcomes, rows). A result lies between `low` and `high`: they are equal if it was measured,
    # one is infinite if it is censored, and both are if it is missing.
    low: Floats | None = None
    high: Floats | None = None
    stated: Floats | None = None  # the number in the cell
    lloq: Floats | None = None
    inferred: Flags | None = None  # the limit is only the number beside a flag
    time: Floats | None = None
    early: Flags | None = None  # from before treatment
    flagged: Flags | None = None  # marked as the subject's baseline
    derived: Flags | None = None  # calculated from other rows
    summary: Flags | None = None  # derived as the average of a visit's readings, or the like
    stand_in: Flags | None = None  # derived as a substitute for a result beyond a limit

    def __getitem__(self, role: str) -> Column:
        """The facts of a role's column. `table` gives them by the column's own name."""
        return self.table[self.column(role)]

    @property
    def plan(self) -> Plan:
        return self.table.plan

    @property
    def roles(self) -> Mapping[str, str]:
        return self.plan.roles

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns of results: one, or one for each analyte."""
        return (self.roles["outcome"],) if "outcome" in self.roles else self.plan.outcomes

    @property
    def spare(self) -> list[str]:
        """The columns that nothing has been made of yet, and that are not covariates."""
        return [column for column in self.table.free if column not in self.plan.covariates]

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.table.cells)

    def has(self, *roles: str) -> bool:
        """Whether each of these roles has a column."""
        return self.roles.keys() >= set(roles)

    def column(self, role: str) -> str:
        return settled(self.roles.get(role))

    @property
    def occasion(self) -> str:
        """The column of visits or periods."""
        return self.column(self.needs.occasion)

    @property
    def visits(self) -> Column:
        return self.table[self.occasion]

    @property
    def visit_labels(self) -> tuple[str, ...]:
        """In natural order, which need not be that of time."""
        return self.table.labels(self.occasion)[0]

    def is_per_subject(self, column: str) -> bool:
        """Whether the subjects are known, and each has one value in this column."""
        return self.has("subject") and determines(self.level("subject"), self.table[column].level)

    def text(self, role: str) -> pd.Series:
        return self[role].text

    def level(self, *roles: str) -> Integers:
        """A number for each row, which rows share if they agree in whichever of these roles there are."""
        return self.table.level(*(self.roles[role] for role in roles if role in self.roles))

    def among(self, marked: Flags | None) -> Flags:
        """These marks, or none on any row if no step provided them."""
        return np.zeros(self.size, dtype=bool) if marked is None else marked

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return settled(self.low), settled(self.high)

    @property
    def measured(self) -> Floats:
        """The measured results as (outcomes, rows), NaN elsewhere. All NaN if they could not be read."""
        if self.low is None:
            return np.full((len(self.outcomes) or 1, self.size), np.nan)
        return np.where(self.low == self.high, self.low, np.nan)

    @property
    def has_result(self) -> Flags:
        if self.low is None:
            return np.ones(self.size, dtype=bool)
        low, high = self.bounds
        return np.any(np.isfinite(low) | np.isfinite(high), axis=0)

    @property
    def before_treatment(self) -> Flags:
        """The rows from before treatment, unless there are no others."""
        early = self.among(self.early)
        return early & ~early.all()

    @property
    def crosses(self) -> bool:
        """Whether this is read as a crossover, in which many subjects have several arms."""
        return False

    def attempt(self, steps: Iterable[Callable[[Self], Self]]) -> Self:
        """Take each step that can be taken. One that meets a problem records it, and is passed over."""
        trial = self
        for step in steps:
            with self.problems.collecting():
                trial = step(trial)
        return trial

    # Deciding. Each of these changes the plan alone.

    def with_plan(self, **choices: Any) -> Self:
        return self.on(self.table.with_plan(**choices))

    def use(self, columns: str | Iterable[str], what: str, why: str, instead: bool = False) -> Self:
        """Take a column, or several, for something. An earlier use stands, unless this one is `instead`."""
        uses = dict.fromkeys([columns] if isinstance(columns, str) else columns, Use(what, why))
        return self.with_plan(
            columns={**self.plan.columns, **uses} if instead else {**uses, **self.plan.columns}
        )

    def decide(self, topic: str, why: str, **settings: Any) -> Self:
        """Make a choice, given as a sentence with its reason, and as the parameters that would state it."""
        return self.with_plan(decisions=(*self.plan.decisions, (topic, why))).state(**settings)

    def state(self, **settings: Any) -> Self:
        """Record the parameters that would state a choice. None means that no value would."""
        both = {**self.plan.settings, **settings}
        return self.with_plan(settings={name: value for name, value in both.items() if value is not None})

    def with_role(self, role: str, column: str) -> Self:
        return self.on(self.table.with_role(role, column))

    # Transforming.

    def on(self, table: Table) -> Self:
        return replace(self, table=table)

    def put(self, column: str, text: Any) -> Self:
        return self.on(self.table.put(column, text))

    def make(self, role: str, text: Any) -> Self:
        return self.on(self.table.make(role, text))

    def merged(self, column: str) -> Self:
        return self.on(self.table.merged(column))

    def keep(self, rows: Any) -> Self:
        rows = np.asarray(rows)
        arrays: dict[str, Any] = {
            name: own[..., rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        return replace(self, table=self.table.keep(rows), **arrays)

    def leave_out(self, rows: Any, which: str, advice: str | None = None, reason: str = "") -> Self:
        """Drop rows and say so: in the reading or, if there is `advice`, beside the answer.

        To lose a subject that way is a warning, unless whole subjects are meant to go, for this `reason`.
        """
        if not (rows := np.asarray(rows)).any():
            return self
        numbers = named_rows(self.table.cells.index[rows].unique())
        text = f"Left out {count(rows.sum(), 'row')} {which} ({numbers})."
        if rows.all():
            raise self.problem(f"no row is left to analyse. {text}")
        if self.has("subject") and not reason:
            lost = self.text("subject")[
                ~np.isin(self["subject"].level, self["subject"].level[~rows])
            ].unique()
            if len(lost):
                text += f" That takes {count(len(lost), 'subject')} out of the analysis: {listing(lost, 6)}."
                advice = advice or ""
        if advice is None:
            self.note("Rows", text)
        else:
            self.warn(text, advice and " " + advice)
        return self._without(rows, reason or f"Only rows {which}")

    def leave_out_subjects(self, rows: Any, lacking: str) -> Self:
        if not (rows := np.asarray(rows)).any():
            return self
        who = self.text("subject")[rows].unique()
        text = f"Left out {count(len(who), 'subject')} with no {lacking}: {listing(who, 6)}."
        if rows.all():
            raise self.problem(f"no subject is left. {text}")
        self.warn(text)
        return self._without(rows, f"No {lacking}")

    def _without(self, rows: Flags, reason: str) -> Self:
        self.table.reading.removed.append(Removal(self.table.cells, rows, reason))
        return self.keep(~rows)

    def per_subject(self, values: Any, column: str) -> Any:
        """For each row, its subject's value of something that cannot vary. Empty cells are passed over."""
        values = pd.Series(np.asarray(values))
        first = values.groupby(self["subject"].level).transform("first")
        if (differs := (values.notna() & (values != first)).to_numpy()).any():
            who = self.text("subject").iloc[differs.argmax()]
            self.table.refuse(
                differs,
                column,
                f"but subject {who!r} has another value in an earlier row. Correct one of the two.",
            )
        return first.to_numpy()

    # Telling the user.

    def note(self, topic: str, text: str) -> None:
        self.table.reading.note(topic, text)

    def warn(self, *parts: str) -> None:
        self.table.reading.warn(*parts)

    def problem(self, *parts: str) -> InputError:
        return self.table.problem(*parts)


AnyTrial = TypeVar("AnyTrial", bound=Trial)
Step = Callable[[AnyTrial], AnyTrial]
