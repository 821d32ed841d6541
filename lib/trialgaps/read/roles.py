"""Which column is the subject, the arm, the visit and so on. Names suggest, and the values decide."""

from collections.abc import Callable, Sequence

from trialgaps.bundle import AUTO
from trialgaps.errors import listing
from trialgaps.limits import LIMITS
from trialgaps.read import names
from trialgaps.read.facts import distinct
from trialgaps.read.trial import AnyTrial, Step, Trial

Tiers = list[list[str]]  # columns, the likeliest first; those in one list are equally likely


class Role:
    """A part that a column plays, under the name of its parameter. A kind of role supplies what differs."""

    has_labels = False  # its cells name things, so their number is evidence

    def __init__(self, name: str, title: str = "", spelt_out: Callable[[str], str] = str) -> None:
        """`spelt_out` adds a paper's own longer names to a pattern of usual ones."""
        self.name, self.title, self.spelt_out = name, title or name.capitalize(), spelt_out

    def asked(self, trial: Trial) -> str:
        """The column that the parameter names, "auto", or "" if it names none."""
        value = trial.settings[self.name]
        return (
            value if isinstance(value, str) and (trial.table.matching(value) or self.is_name(value)) else ""
        )

    def is_name(self, value: str) -> bool:
        """Whether a value of the parameter is meant as a column's name, though no column has it."""
        return True

    def suggested(self, trial: Trial) -> Tiers:
        """The columns whose names suit the role. A kind of role may warn of one that it passes over."""
        sure = names.suggested(self.name, self.within_reach(trial), 2)
        others = names.suggested(self.name, trial.spare, spelt_out=self.spelt_out)
        return sure + [tier for tier in others if tier not in sure]

    def within_reach(self, trial: Trial) -> list[str]:
        """The columns that it may take if their names leave no doubt."""
        return trial.spare

    def suits(self, trial: Trial, column: str) -> bool:
        """Whether the values of a column that is not empty bear its name out."""
        return True

    def confirms(self, trial: Trial, column: str) -> bool:
        return not trial.table[column].missing.all() and self.suits(trial, column)

    def confirmed(self, trial: Trial, tiers: Tiers) -> Tiers:
        """Those that the values confirm. A kind of role may choose among them, and warn that it did."""
        return [kept for tier in tiers if (kept := [c for c in tier if self.confirms(trial, c)])]

    def is_open(self, trial: Trial) -> bool:
        """Whether it has no column, and the user is not being asked for one."""
        return not trial.has(self.name) and not trial.problems.ask_for(self.name)

    def by_parameter(self, trial: AnyTrial) -> AnyTrial:
        if (asked := self.asked(trial)) in (AUTO, ""):
            return trial
        return self.take(trial, trial.table.find(self.name, asked), f"The parameter {self.name} names it.")

    def by_name(self, trial: AnyTrial) -> AnyTrial:
        name, tiers = self.name, self.suggested(trial)
        # Where the values confirm no column, a plainly named one is still taken, and judged by what follows.
        plain = name in (*trial.needs.required, "subject")
        if not (tiers := self.confirmed(trial, tiers) or (tiers if plain else [])):
            return trial
        column, *rivals = tiers[0]
        if rivals and (name == "outcome" or not alike(trial, tiers[0])):
            raise trial.table.ask(name, f"{listing(map(repr, tiers[0]))} could each be the {name} column.")
        why = (
            "It has the standard name for this" if names.is_standard(name, column) else "Its name suggests it"
        )
        if self.has_labels and (labels := sum(map(bool, trial.table[column].distinct))) > 1:
            why += f", and it holds {labels:,} different labels"
        return self.take(trial, column, f"{why}.")

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        """Where no name will do, look for a column whose values leave no doubt."""
        return trial

    def take(self, trial: AnyTrial, column: str, why: str) -> AnyTrial:
        if other := [role for role, taken in trial.roles.items() if taken == column]:
            first, second = sorted([other[0], self.name], key=lambda role: role == "outcome")
            raise trial.problem(f"column {column!r} cannot be both {first} and {second}.")
        trial = trial.use(column, self.title, why, instead=True)
        return trial.state(**{self.name: column}).with_role(self.name, column)

    def lack(self, trial: Trial) -> str:
        """Say that the role has no column, and which of the others could fill it."""
        return f"no column is recognised as the {self.name}.{could_be(self.could_be(trial))}"

    def could_be(self, trial: Trial) -> list[str]:
        """The free columns that vary within subjects. A visit's few labels come once for each subject."""
        table, subject = trial.table, trial.level("subject", "analyte")
        found = [c for c in table.free if not (table[c].numbers_the_rows or trial.is_per_subject(c))]
        return sorted(
            found, key=lambda c: (distinct(subject, table[c].level) < 0.9 * trial.size, table[c].kinds)
        )


def assign(
    trial: AnyTrial, roles: Sequence[Role], before: Sequence[Step[AnyTrial]], after: Sequence[Step[AnyTrial]]
) -> AnyTrial:
    """Give each role its column. Named ones go first, so that a guess cannot take them.

    `before` and `after` are a paper's own steps on either side of the guessing.
    """
    wanted = {role.name: role for role in roles if role.name not in trial.roles}
    guessed = {name: role for name, role in wanted.items() if role.asked(trial) == AUTO}
    trial = trial.attempt([*(role.by_parameter for role in wanted.values()), *before])
    trial = trial.attempt(role.by_name for role in guessed.values())
    # The arms and visits go first here, since a subject is known by how its label repeats over them.
    turns = [name for name in ("group", trial.needs.occasion, "subject", "time") if name in guessed]
    trial = trial.attempt([*(guessed[name].by_values for name in turns)])
    if "outcome" in guessed and not trial.outcomes:
        trial = trial.attempt([guessed["outcome"].by_values])
        if trial.outcomes:  # which a baseline may be named after, and a status describe
            trial = trial.attempt(role.by_name for role in guessed.values() if role.is_open(trial))
    trial = trial.attempt(after)
    for name in trial.needs.required:
        if name in wanted and wanted[name].is_open(trial):
            trial.problems.add(trial.table.ask(name, wanted[name].lack(trial)))
    return trial


def alike(trial: Trial, columns: list[str]) -> bool:
    """Whether the columns divide the rows in the same way."""
    levels = [trial.table.level(column) for column in columns]
    return all(distinct(own) == distinct(*levels) for own in levels)


def worded(trial: Trial) -> list[str]:
    """The spare columns that hold a few labels, none of them a number."""
    most, facts = LIMITS["visits"][0], {column: trial.table[column] for column in trial.spare}
    return [c for c, own in facts.items() if own.variety <= most and 1 < own.kinds <= most and own.is_text]


def could_be(columns: list[str]) -> str:
    return f" It could be {' or '.join(columns[:60])}." if columns else ""
