"""The plan for a file: its shape, roles, schedule and scale, each choice with its reason."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, NamedTuple

import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen


class Use(NamedTuple):
    """What a column is taken for, and why."""

    what: str
    why: str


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
class Plan:
    """What has been decided about a file so far. A step that decides more returns a new one."""

    columns: Mapping[str, Use] = field(default_factory=dict)  # a column that is not here is still free
    decisions: tuple[tuple[str, str], ...] = ()  # the other choices: a topic, and a sentence with the reason
    settings: Mapping[str, Any] = field(default_factory=dict)  # the parameters that would state each choice
    roles: Mapping[str, str] = field(default_factory=dict)  # parameter -> column
    naming: Callable[[pd.DataFrame], pd.Series] | None = None  # if no one column labels the subjects
    ignored: frozenset[str] = frozenset()
    outcomes: tuple[str, ...] = ()  # the columns of results, if no one column has that role
    covariates: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()  # the covariates that are categories
    arms: tuple[str, ...] = ()  # the reference first
    schedule: Schedule | None = None
    primary: str = ""  # the visit that the user named for the answer
    log: bool = False
    change: bool = False  # the outcome is already a change from baseline
