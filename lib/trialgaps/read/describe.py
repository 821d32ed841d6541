"""How a file is understood: the rounds that every paper shares, and what a paper hands over to them.

Each round decides from the columns' facts, puts its choices in the plan, and only then changes the table. One
round would not do, because stacking makes new columns, and the schedule is judged by the results.

1. Shape: `wide.decide` gives a `Stacking`, and `wide.apply` makes the table long.
2. Roles: `roles.assign` gives each role its column. It may add a column, but changes no cell or row.
3. Schedule: once the results are read, `schedule.decide` plans the visits' order and their baseline.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic

from trialgaps.brief import frozen
from trialgaps.read import event_rows, ledger, rows
from trialgaps.read.join import join
from trialgaps.read.problems import Problems
from trialgaps.read.roles import Role, assign
from trialgaps.read.source import Source
from trialgaps.read.table import Table, table_of
from trialgaps.read.trial import AnyTrial, Needs, Step


@frozen
class Reader(Generic[AnyTrial]):
    """One paper's way of reading: its roles, and its steps for each round, in their order."""

    kind: type[AnyTrial]
    roles: Sequence[Role]  # an earlier one has the first choice of a column
    required: tuple[str, ...]
    shape: Sequence[Step[AnyTrial]]  # which rows and columns there are
    meaning: Sequence[Step[AnyTrial]]  # what each row says, the schedule, and the scale
    doubts: Sequence[Step[AnyTrial]]  # taken only once there is no problem
    occasion: str = ""
    censoring: bool = False
    before_guessing: Sequence[Step[AnyTrial]] = ()  # once the roles that the user named have their columns
    after_guessing: Sequence[Step[AnyTrial]] = ()
    sizes: Sequence[Step[AnyTrial]] = ()  # refuse what is sure to pass a limit, before the slow work
    join: Callable[[AnyTrial, Table], AnyTrial] = join

    def describe(self, sources: Mapping[str, Source], settings: Mapping[str, Any]) -> AnyTrial:
        """The trial in `sources`, which holds "data" and perhaps "join". Raises with every problem found."""
        tables = {
            name: table_of(own, settings["decimal"], settings["missing"]) for name, own in sources.items()
        }
        needs = Needs(tuple(role.name for role in self.roles), self.required, self.occasion, self.censoring)
        problems = Problems(sources["data"].name)
        trial = self.kind(tables["data"], needs, settings, problems)
        if "join" in tables:
            trial = self.join(trial, tables["join"])
        trial = trial.attempt([rows.ignore, rows.without_blank, event_rows.without_comments, rows.where])
        filtered = not problems.found
        with problems.collecting():  # nothing can be read past a problem of shape or size
            trial = _in_turn(trial, self.shape)
            trial = assign(trial, self.roles, self.before_guessing, self.after_guessing)
            if filtered:  # rows that a faulty filter was meant to drop would raise problems of their own
                trial = _in_turn(trial, self.sizes).attempt(self.meaning)
        problems.stop_if_any()
        return _in_turn(trial, self.doubts)


def _in_turn(trial: AnyTrial, steps: Sequence[Step[AnyTrial]]) -> AnyTrial:
    for step in steps:
        trial = step(trial)
    return trial


def account_for_the_rest(trial: AnyTrial) -> AnyTrial:
    """Record why each column that is left plays no part, and warn of subjects who were lost unasked."""
    ledger.warn_of_losses(trial)
    table = trial.table
    parts = [
        column for name in trial.settings["subject"].split(",") for column in table.matching(name.strip())
    ]
    trial = trial.use(parts, "Part of the subject's label", "The parameter subject names it.")
    trial = trial.use(
        [column for column, _ in rows.filters(trial)], "Filter", "The parameter where names it."
    )
    free = trial.table.free
    trial = trial.use([c for c in free if table[c].kinds < 2], "Not used", "It is the same in every row.")
    why = "It has one value for each subject, and no parameter names it."
    trial = trial.use(filter(trial.is_per_subject, free), "Not used", why)
    return trial.use(free, "Not used", "No parameter names it, and no use for it was recognised.")
