"""The one description of a trial, which each step of reading returns anew with more of it settled."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.errors import InputError, count, listing, named_rows
from trialgaps.read.reading import Reading, UnsettledError
from trialgaps.read.table import Table


@frozen
class Needs:
    """What a notebook asks of a file."""

    required: tuple[str, ...]  # roles, each the name of a parameter
    optional: tuple[str, ...]
    occasion: str = ""  # the role of its visits or periods
    censoring: bool = False  # it can use a result that lies beyond a limit
    panel: bool = False  # it takes several analytes, and subjects may cross between arms
    log: bool = False  # it analyses logs unless told otherwise

    def has(self, role: str) -> bool:
        return role in self.required or role in self.optional


@frozen
class Schedule:
    """The visits or periods, in time order as far as that is known."""

    labels: tuple[str, ...]
    times: Floats
    before: int = 0  # how many come before treatment; the last of those is the baseline

    @property
    def after(self) -> tuple[str, ...]:
        return self.labels[self.before :]


@frozen
class Trial:
    table: Table
    needs: Needs
    settings: Mapping[str, Any]
    outcomes: tuple[str, ...] = ()  # the columns of results: one, or one for each analyte
    covariates: tuple[str, ...] = ()
    # Arrays whose last axis is the table's rows. A result lies between "low" and "high", which are
    # (outcomes, rows): equal if it was measured, one infinite if it is censored, both if it is missing.
    values: Mapping[str, Any] = field(default_factory=dict)
    arms: tuple[str, ...] = ()  # the reference first
    schedule: Schedule | None = None
    primary: str = ""  # the visit that the user named for the answer
    factors: tuple[str, ...] = ()  # the covariates that are categories
    log: bool = False
    change: bool = False  # the outcome is already a change from baseline

    @property
    def reading(self) -> Reading:
        return self.table.reading

    @property
    def roles(self) -> Mapping[str, str]:
        return self.table.roles

    @property
    def spare(self) -> list[str]:
        """The columns that nothing has been made of yet, and that are not covariates."""
        return [column for column in self.table.free if column not in self.covariates]

    def column(self, role: str) -> str:
        if role not in self.roles:
            raise UnsettledError(role)
        return self.roles[role]

    def text(self, role: str) -> pd.Series:
        return self.table.cells[self.column(role)]

    def level(self, *roles: str) -> Integers:
        """A number for each row, which rows share if they agree in whichever of these roles there are."""
        return self.table.level(*(self.roles[role] for role in roles if role in self.roles))

    def value(self, name: str) -> Any:
        if name not in self.values:
            raise UnsettledError(name)
        return self.values[name]

    @property
    def measured(self) -> Floats:
        """The measured results as (outcomes, rows), NaN elsewhere. All NaN if they could not be read."""
        if "low" not in self.values:
            return np.full((len(self.outcomes) or 1, len(self.table.cells)), np.nan)
        return np.where(self.values["low"] == self.values["high"], self.values["low"], np.nan)

    @property
    def has_result(self) -> Flags:
        if "low" not in self.values:
            return np.ones(len(self.table.cells), dtype=bool)
        return (np.isfinite(self.values["low"]) | np.isfinite(self.values["high"])).any(axis=0)

    @property
    def before_treatment(self) -> Flags:
        """The rows from before treatment, unless there are no others."""
        early = np.asarray(self.values.get("early", np.zeros(len(self.table.cells), dtype=bool)))
        return early & ~early.all()

    @property
    def crosses(self) -> bool:
        """Whether this is a crossover, in which many subjects have several arms."""
        if not (self.needs.panel and {"subject", "group"} <= self.roles.keys()):
            return False
        arms = self.text("group").mask((self.text("group") == "") | self.before_treatment)
        return bool((arms.groupby(self.level("subject")).nunique() > 1).mean() >= 0.25)

    def on(self, table: Table) -> Self:
        return replace(self, table=table)

    def with_values(self, **values: Any) -> Self:
        return replace(self, values={**self.values, **values})

    def keep(self, rows: Any) -> Self:
        rows = np.asarray(rows)
        values = {name: array[..., rows] for name, array in self.values.items()}
        return replace(self, table=self.table.keep(rows), values=values)

    def leave_out(self, rows: Any, which: str, advice: str | None = None) -> Self:
        """Drop rows and say so: in the reading or, if there is `advice`, beside the answer."""
        if not (rows := np.asarray(rows)).any():
            return self
        numbers = named_rows(self.table.cells.index[rows].unique())
        text = f"Left out {count(rows.sum(), 'row')} {which} ({numbers})."
        if rows.all():
            raise self.problem(f"no row is left to analyse. {text}")
        if advice is None:
            self.reading.note("Rows", text)
        else:
            self.reading.warn(text, advice and " " + advice)
        return self.keep(~rows)

    def leave_out_subjects(self, rows: Any, lacking: str) -> Self:
        if not (rows := np.asarray(rows)).any():
            return self
        who = self.text("subject")[rows].unique()
        text = f"Left out {count(len(who), 'subject')} with no {lacking}: {listing(who, 6)}."
        if rows.all():
            raise self.problem(f"no subject is left. {text}")
        self.reading.warn(text)
        return self.keep(~rows)

    def per_subject(self, values: Any, column: str) -> Any:
        """For each row, its subject's value of something that cannot vary. Empty cells are passed over."""
        values = pd.Series(np.asarray(values))
        first = values.groupby(self.table.level(self.column("subject"))).transform("first")
        if (differs := (values.notna() & (values != first)).to_numpy()).any():
            who = self.text("subject").iloc[differs.argmax()]
            self.table.refuse(
                differs,
                column,
                f"but subject {who!r} has another value in an earlier row. Correct one of the two.",
            )
        return first.to_numpy()

    def problem(self, *parts: str) -> InputError:
        return self.table.problem(*parts)


def determines(key: Integers, other: Integers) -> bool:
    """Whether rows that share a level of `key` always share one of `other`."""
    return distinct(key, other) == distinct(key)


def distinct(*levels: Integers) -> int:
    """How many combinations of these levels occur."""
    combined = levels[0]
    for level in levels[1:]:
        combined = pd.factorize(combined * (level.max(initial=0) + 1) + level)[0]
    return len(pd.unique(combined))
