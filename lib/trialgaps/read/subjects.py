"""Finding the subjects by the values, so that several samples from one never count as several people."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from trialgaps.errors import Message, option
from trialgaps.read import names
from trialgaps.read.facts import distinct
from trialgaps.read.roles import Role
from trialgaps.read.trial import AnyTrial, Trial

VAGUE = f"id|record(?:id|no|number)|{names.SAMPLE}"  # these may number the rows, and not the subjects


def likely(trial: Trial) -> list[str]:
    """The columns that may name the subjects, best first, for a step that comes before the roles."""
    return [*trial.table.matching(trial.settings["subject"]), *names.likely("subject", trial.table.columns)]


def repeats(trial: Trial, column: str) -> bool:
    """Whether a column's labels come more than once for an analyte."""
    return distinct(trial.table.level(column), trial.level("analyte")) < 0.9 * trial.size


class Subject(Role):
    has_labels = True

    def by_parameter(self, trial: AnyTrial) -> AnyTrial:
        table, asked = trial.table, self.asked(trial)
        if "," not in asked or table.matching(asked):
            return super().by_parameter(trial)
        parts = [table.find("subject", part.strip()) for part in asked.split(",")]  # restarting at each site
        return _named(trial, partial(_joined, parts))

    def suits(self, trial: Trial, column: str) -> bool:
        return not names.is_called(column, VAGUE) or repeats(trial, column)

    def could_be(self, trial: Trial) -> list[str]:
        """First the columns whose labels come once at each visit, and then those with the most labels."""
        found = [column for column in trial.spare if could_be(trial, column)]
        return sorted(found, key=lambda c: (not _once_each_time(trial, c), -trial.table[c].kinds))

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        table, current = trial.table, trial.roles.get("subject")
        if trial.problems.ask_for("subject"):
            return trial
        one_row_each = table.wide is not None or (trial.has("visit") and not trial.level("visit").any())
        if current is None and one_row_each:
            why = "No column names the subjects, so each row is taken to be a different subject."
            return _named(trial.decide("Subjects", why), row_numbers)
        if not (current and self.confirms(trial, current)) and (column := _in_a_column(trial)):
            if current:
                why = f"It labels the rows. {column} labels the subjects."
                trial = trial.use(current, "Not used", why, instead=True)
            return self.take(
                trial, column, "Its labels repeat over the rows in the way that subjects' labels do."
            )
        return _in_the_labels(trial) if current and not repeats(trial, current) else trial


SUBJECT = Subject("subject")


def _named(trial: AnyTrial, naming: Callable[[pd.DataFrame], pd.Series]) -> AnyTrial:
    """Make the subjects' labels. The plan keeps the way, for the rows that have been left out already."""
    return trial.make("subject", naming(trial.table.cells)).with_plan(naming=naming)


def row_numbers(cells: pd.DataFrame) -> pd.Series:
    return cells.index.to_series().astype(str)


def _joined(columns: list[str], cells: pd.DataFrame) -> pd.Series:
    return cells[columns].agg("-".join, axis=1)


def _starts(column: str, cells: pd.DataFrame) -> pd.Series:
    return cells[column].str.replace(r"(?<=.)[-_ .:/][^-_ .:/]+$|(?<=\d)[a-zA-Z]\d*$", "", regex=True)


def could_be(trial: Trial, column: str, crossing: bool = True) -> bool:
    """Whether a column's labels repeat as subjects' do: each within one arm, or once in each of several."""
    table, most = trial.table, 0.625 * trial.size  # with more, three rows in four cannot repeat
    if table[column].variety > most:  # a panel's results, quickly
        return False
    if distinct(level := table.level(column), trial.level("analyte")) > most:
        return False
    samples = pd.DataFrame({"who": level, "arm": trial.level("group"), "analyte": trial.level("analyte")})
    sizes = samples.groupby(["who", "analyte"]).arm.transform("size")
    if distinct(level) < 6 or (sizes > 1).mean() < 0.75 or table[column].missing.mean() > 0.05:
        return False
    if (table[column].as_numbers % 1 > 0).any() or table[column].are_dates or table[column].beyond.any():
        return False
    arms_each = samples.groupby("who").arm.nunique()
    nested = (arms_each == 1).all() and samples.groupby("arm").who.nunique().min() >= 3
    crossed = (arms_each > 1).mean() > 0.75 and distinct(level, trial.level("group", "analyte")) == len(level)
    return bool(nested or (crossed and crossing))


def _once_each_time(trial: Trial, column: str) -> bool:
    occasion = trial.level(trial.needs.occasion, "time")
    return bool(occasion.any()) and distinct(
        trial.table.level(column), occasion, trial.level("analyte")
    ) == len(occasion)


def _in_a_column(trial: Trial) -> str | None:
    """The column that is beyond doubt the subjects'. Raises if one only may be."""
    best = next(iter(SUBJECT.could_be(trial)), None)
    if best is None or _once_each_time(trial, best) or trial.settings.get("replicates") == "mean":
        return best
    if "group" in trial.needs.roles and not trial.has("group"):
        return None  # with no arms, any label seems to keep to one
    wells = (
        Message(" If it names samples run as replicates, add ", option("replicates", "mean"), ".")
        if "replicates" in trial.settings
        else ""
    )
    raise trial.problem(
        f"the labels in column {best!r} repeat over rows as subjects' would, and samples from one subject are"
        " not independent. If it names the subjects, add ",
        option("subject", best),
        ".",
        wells,
        " Otherwise add ",
        option("ignore", best),
        ".",
    )


def _in_the_labels(trial: AnyTrial) -> AnyTrial:
    """A sample's label may be its subject's and then a visit or a well, as in 12-W4 or 12_a."""
    column = trial.roles["subject"]
    found = _named(trial, partial(_starts, column))
    if not could_be(found, found.roles["subject"], crossing=False):
        return trial
    example = f"{found.text('subject').iloc[0]} in {trial.text('subject').iloc[0]}"
    if _once_each_time(found, found.roles["subject"]) or trial.settings.get("replicates") == "mean":
        why = f"The start of each label names the subject, such as {example}."
        return found.use(column, "Sample", why, instead=True).state(subject=None)
    if names.is_called(column, VAGUE) and "replicates" in trial.settings:
        raise trial.problem(
            f"several labels in column {column!r} begin alike, such as {example}. If those rows are"
            " replicates of one sample, add ",
            option("replicates", "mean"),
            ". If each is a subject of its own, add ",
            option("subject", column),
            ".",
        )
    return trial
