"""Finding the subjects by the values, so that several samples from one never count as several people."""

import re

import pandas as pd

from trialgaps.errors import Message, option
from trialgaps.read import names, results, times
from trialgaps.read.trial import Trial, distinct

VAGUE = f"id|record(?:id|no|number)|{names.SAMPLE}"  # these may number the rows, and not the subjects


def repeats(trial: Trial, column: str) -> bool:
    """Whether a column's labels come more than once for an analyte."""
    return distinct(trial.table.level(column), trial.level("analyte")) < 0.9 * len(trial.table.cells)


def could_be(trial: Trial, column: str, crossing: bool = True) -> bool:
    """Whether a column's labels repeat as subjects' do: each within one arm, or once in each of several."""
    table, most = trial.table, 0.625 * len(trial.table.cells)  # with more, three rows in four cannot repeat
    if table.variety[column] > most:  # a panel's results, quickly
        return False
    if distinct(level := table.level(column), trial.level("analyte")) > most:
        return False
    samples = pd.DataFrame({"who": level, "arm": trial.level("group"), "analyte": trial.level("analyte")})
    sizes = samples.groupby(["who", "analyte"]).arm.transform("size")
    if distinct(level) < 6 or (sizes > 1).mean() < 0.75 or table.is_missing(column).mean() > 0.05:
        return False
    if (
        (table.glance(column) % 1 > 0).any()
        or times.are_dates(table.cells[column])
        or results.has_marks(table, column)
    ):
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


def in_a_column(trial: Trial, columns: list[str]) -> str | None:
    """The column that is beyond doubt the subjects'. Raises if one only may be."""
    found = [column for column in columns if could_be(trial, column)]
    best = max(found, key=lambda column: trial.table.cells[column].nunique(), default=None)
    if best is None or _once_each_time(trial, best) or trial.settings.get("replicates") == "mean":
        return best
    if trial.needs.has("group") and "group" not in trial.roles:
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


def in_the_labels(trial: Trial) -> Trial:
    """A sample's label may be its subject's and then a visit or a well, as in 12-W4 or 12_a."""
    column = trial.roles["subject"]
    starts = trial.text("subject").str.replace(
        r"(?<=.)[-_ .:/][^-_ .:/]+$|(?<=\d)[a-zA-Z]\d*$", "", regex=True
    )
    found = trial.on(trial.table.make("subject", starts))
    if not could_be(found, found.roles["subject"], crossing=False):
        return trial
    example = f"{starts.iloc[0]} in {trial.text('subject').iloc[0]}"
    if _once_each_time(found, found.roles["subject"]) or trial.settings.get("replicates") == "mean":
        trial.reading.columns[column] = (
            "Sample",
            f"The start of each label names the subject, such as {example}.",
        )
        del trial.reading.guesses["subject"]
        return found
    if re.fullmatch(VAGUE, names.stem(column)) and "replicates" in trial.settings:
        raise trial.problem(
            f"several labels in column {column!r} begin alike, such as {example}. If those rows are"
            " replicates of one sample, add ",
            option("replicates", "mean"),
            ". If each is a subject of its own, add ",
            option("subject", column),
            ".",
        )
    return trial
