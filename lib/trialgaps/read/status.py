"""Columns that say which results lie beyond a limit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, chance_of_a_tie
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, option
from trialgaps.files.cells import ABOVE, BELOW, NO, NO_RESULT, YES, bare, fold, split_result, tidy
from trialgaps.read import names
from trialgaps.read.facts import combined, distinct, is_beyond
from trialgaps.read.roles import Role
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

_MEASURED = r"observed|measured|quantifi\w+|detected|ok|(?:in|within) (?:\w+ )?range|="
_CENSORED = "^(?!un|cent).*cen(?:s|sor|sored|soring)?(?:fl|flag)?$|^(?!un).*cens"


class Status(Role):
    def suits(self, trial: Trial, column: str) -> bool:
        return trial.has("outcome") and is_status(trial, column, trial.roles["outcome"])


STATUS = Status("status", "Mark of a result beyond a limit")


def _words(table: Table, column: str) -> Any:
    """Each cell of a status column as <, >, "missing", "" for measured, or ? for anything else."""

    def meaning(cell: str) -> str:
        word = fold(tidy(cell))
        if word in ("missing", "not done") or NO_RESULT.fullmatch(word):
            return "missing"
        if BELOW.fullmatch(word) or word in ("censored", "left", "<=") or split_result(word)[0] == "<":
            return "<"
        if ABOVE.fullmatch(word) or word in ("right", ">=") or split_result(word)[0] == ">":
            return ">"
        return "" if re.fullmatch(_MEASURED, word) or table.profile.means_missing(cell) else "?"

    return table[column].each(meaning, object)


def _codes(table: Table, column: str) -> Floats | None:
    """A column of yes and no, or of 1, 0 and -1, as those numbers."""
    known = dict.fromkeys(YES, 1.0) | dict.fromkeys(NO, 0.0) | {"-1": -1.0}
    codes = table[column].each(lambda cell: known.get(fold(tidy(cell)).removesuffix(".0"), np.nan), float)
    return codes if (~np.isnan(codes) | table[column].missing).all() else None


def is_status(trial: Trial, column: str, outcome: str) -> bool:
    """Whether a column's values bear out that it says which results are censored.

    A column called status may as well hold Completed and Withdrawn, or say who died.
    """
    table = trial.table
    if column.upper() == "CENS" and table.standard("ID") and table.standard("TIME"):
        return False  # NONMEM's, which is read with the rest of its layout
    if (codes := _codes(table, column)) is None:
        coded = re.search(_CENSORED, names.stem(column)) and table[column].kinds <= 4
        return bool(coded) or _has_marks(table, column)
    if re.search("blq|bql|lo[qd]|below|detect", names.stem(column)):
        return True
    value = table[outcome].as_numbers
    if re.search(_CENSORED, names.stem(column)):  # a censored result is written as one of a few limits
        return len(set(np.nan_to_num(value[codes == 1]))) <= max(10, (codes == 1).sum() / 2)
    return any(_are_lowest(trial, value, codes == code) for code in (0, 1))


def _has_marks(table: Table, column: str) -> bool:
    """Whether some cell says beyond a limit. Negative may be the result of any other test."""
    marks = is_beyond(_words(table, column))
    return bool((marks & ~table.cells[column].str.lower().str.startswith("neg")).any())


def _are_tied(trial: Trial, value: Floats, rows: Flags) -> bool:
    """Whether these rows share a few values, as censored ones share their limits, and the others do not."""
    analyte = trial.level("analyte")
    pairs = combined(analyte, pd.factorize(np.nan_to_num(value))[0])
    ours, theirs = (
        chance_of_a_tie(pairs[own]) / (chance_of_a_tie(analyte[own]) or 1) for own in (rows, ~rows)
    )
    return bool(rows.sum() >= 4 and ours >= max(0.1, 3 * theirs))


def _are_lowest(trial: Trial, value: Floats, rows: Flags) -> bool:
    """Whether these rows' results are empty, or tied, or the lowest of their analyte."""
    if not rows.any() or rows.all():
        return False
    floor = pd.Series(np.where(rows, np.nan, value)).groupby(trial.level("analyte")).transform("min")
    return not (value > floor)[rows].any() or _are_tied(trial, value, rows)


def _unused_words(trial: Trial) -> list[str]:
    table = trial.table
    few = [c for c in trial.spare if table[c].kinds < 50]
    return [c for c in few if table[c].is_text and not _holds_bands(trial, c)]


def _holds_bands(trial: Trial, column: str) -> bool:
    """A covariate's bands, such as <65: every row has one, or each subject keeps theirs over many rows."""
    table, cells = trial.table, trial.table.cells[column]
    numbered = cells.str.contains(r"\d")
    if not numbered[is_beyond(_words(table, column))].all():
        return False
    own = trial.is_per_subject(column) and trial.size > 3 * trial["subject"].kinds
    return own or bool(numbered.all())


def column_for(trial: Trial, outcome: str, own: str | None) -> str | None:
    """The column that gives an outcome's status: its `own` if the values bear that out, or else the role's.

    Failing those, one of any name will do, such as a comment, if it marks only low or empty results as below.
    """
    guessing = trial.settings.get("status") == AUTO
    if own and guessing and is_status(trial, own, outcome):
        return own
    if trial.has("status") or not guessing or len(trial.outcomes) > 1:
        return trial.roles.get("status")
    value = trial.table[outcome].as_numbers
    for column in _unused_words(trial):
        below = _words(trial.table, column) == "<"
        # Negative may only say that a measured value lies under a cut-off.
        stand_ins = len(set(np.nan_to_num(value[below]))) <= 2 * distinct(trial.level("analyte"))
        if (stand_ins or _has_marks(trial.table, column)) and _are_lowest(trial, value, below):
            return column
    return None


def warn_of_unused(trial: AnyTrial) -> AnyTrial:
    """An unused column may say which results are censored, though its values do not prove it."""
    if trial.settings["status"] != AUTO:
        return trial
    for column in _unused_words(trial):
        words = _words(trial.table, column)
        contradicted = not np.isnan(trial.measured[:, is_beyond(words)]).all()
        if not (contradicted and _has_marks(trial.table, column) and (words != "<").any()):
            continue
        remedy: str = Message("add ", option("status", column))
        if len(trial.outcomes) > 1:
            remedy = f"name it after its analyte, as in {trial.outcomes[0]}_status"
        trial.warn(
            f"{column} seems to say which results lie beyond a limit, but is not used. If it does, ",
            remedy,
            ". If not, add ",
            option("ignore", column),
            ".",
        )
    return trial


def read(trial: Trial, column: str, value: Floats) -> Any:
    """Each row's status as <, >, "missing" or nothing."""
    table = trial.table
    if (codes := _codes(table, column)) is not None:
        censored = _one_means_censored(trial, column, value, codes)
        trial.note(
            "Results",
            f"In {column}, {'1 or yes' if censored else '0 or no'} is read as meaning that the result is"
            " below the limit.",
        )
        return np.select([codes == censored, codes == -1], ["<", ">"], "")
    words = _words(table, column)
    if (words == "<").any() and np.isnan(value[words == ""]).all() and len(set(value[words == ">"])) > 5:
        words = np.where(words == ">", "", words)  # with only Below and Above, the second means detected
    if column == trial.roles.get("status") or re.search(_CENSORED, names.stem(column)):
        unknown = words == "?"
        strange = unknown & ~table.cells[column].isin(["0", "1"])
        table.refuse(
            strange if strange.any() else unknown,
            column,
            "and it is not clear what that says of the result. Write below, above, observed or missing in"
            " that column.",
        )
    return words


def _one_means_censored(trial: Trial, column: str, value: Floats, codes: Floats) -> bool:
    """By the column's name if that says, or else the code whose rows hold the lowest or tied values."""
    if re.search(f"{_CENSORED}|blq|bql|below|nondetect|lloq|lod", bare(column)):
        return True
    if re.search("detect|observed|quantif|event|uncens", bare(column)):
        return False
    if not ((codes == 1).any() and (codes == 0).any()):
        return not (codes == 1).any()
    low = [code for code in (0, 1) if _are_lowest(trial, value, codes == code)]
    if len(low) != 1:
        raise trial.problem(
            f"neither the name of column {column!r} nor the results show which of its codes means censored"
            " (below the limit). If 1 or yes means below the limit, rename the column censored. If it means"
            " measured, rename it detected."
        )
    return low == [1]
