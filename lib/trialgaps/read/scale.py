"""The scale of the results: logs or not."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, long_tail
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, agree, listing, option
from trialgaps.read import names
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

NO_LOG = Message(
    "which has no logarithm. Add ",
    option("transform", "none"),
    " if the values are already logs or can be zero",
)


def logs(trial: AnyTrial, by_default: bool = True) -> AnyTrial:
    """Whether to take logs, which must not be done twice."""
    asked = trial.settings["transform"]
    logged = logged_columns(trial, asked == AUTO and by_default)
    log = asked == "log" or (asked == AUTO and by_default and not logged)
    if logged and log:
        if "npx" in names.stem(logged[0]):
            raise trial.problem(
                "NPX values are already on a log scale. Leave out ", option("transform", "log"), "."
            )
        trial.warn(
            f"{listing(logged, 4)} {agree(len(logged), 'seems', 'seem')} to hold logarithms already, but logs"
            " are taken again because transform is set to log. If that was not meant, use ",
            option("transform", "none"),
            ".",
        )
    text = (
        "Results are analysed as natural logs, so effects are ratios, not differences."
        if log
        else "Results are analysed as they are, not as logs."
    )
    if logged and not log:
        text = f"The values of {listing(logged, 4)} are logarithms already, so they are analysed as they are."
    return trial.decide("Scale", text, transform="log" if log else "none").with_plan(log=log)


def logged_columns(trial: Trial, deciding: bool = False) -> list[str]:
    """The columns of results that hold logarithms already. A doubt matters only if this is `deciding`."""
    return [
        c
        for c, own in zip(trial.outcomes, trial.measured, strict=False)
        if _holds_logs(trial, c, own, deciding)
    ]


def _name(table: Table, column: str) -> str:
    """A column's name with its unit or, if it was stacked, with the name of its first part."""
    more = (
        table.cells[table.origins[column]].iloc[0]
        if column in table.origins
        else table.source.sheet.units.get(column, "")
    )
    return f"{column} {more}".strip()


def descriptions(trial: Trial, column: str) -> pd.Series:
    """For each row, what the file calls its result: the column's name, its unit, and ADaM's PARAM."""
    said = pd.Series(_name(trial.table, column), trial.table.cells.index)
    for other in names.called(trial.table.columns, f"param|{names.UNIT}"):
        said += ", " + trial.table.cells[other]
    return said


def _holds_logs(trial: Trial, column: str, values: Floats, deciding: bool) -> bool:
    """Its description says so, and its values agree. CT or log may be a mere word, unlike log10."""
    panel = len(trial.outcomes) > 1
    said = [_name(trial.table, column)] if panel else descriptions(trial, column)[trial.has_result].unique()
    if not all(map(names.says_log, said)) or (np.abs(values) > 50).any():
        return False
    return any(map(names.log_base, said)) or _look_like_logs(
        trial, column, values[~np.isnan(values)], deciding
    )


def _look_like_logs(trial: Trial, column: str, values: Floats, deciding: bool) -> bool:
    """Logs may be negative, are no counts, and lack a concentration's long tail. A doubt is a warning."""
    positive = values[values > 0]
    if (values < 0).any() or len(set(positive)) < 5:
        return True
    tail, counts = long_tail(positive), (values % 1 == 0).all()
    if not counts and (np.log(positive).std() < 0.15 or tail < -2):
        return True
    logged = positive.max() <= 12 or (tail < 2 and not counts)  # viral loads are skewed, and log titres whole
    if deciding:
        trial.warn(
            f"The name of {column} suggests logarithms, but its values"
            f" {'do not confirm that' if logged else 'are unlike logs'}. They are taken"
            f" {'' if logged else 'not '}to be logs. If they are logs, add ",
            option("transform", "none"),
            ". If they are not, add ",
            option("transform", "log"),
            ".",
        )
    return bool(logged)


def refuse_what_has_no_log(trial: AnyTrial, otherwise: str = "") -> AnyTrial:
    """`otherwise` is a paper's own second remedy."""
    if trial.plan.log:
        for column, low, high in zip(trial.outcomes, *trial.bounds, strict=True):
            trial.table.refuse((high <= 0) | (np.isfinite(low) & (low <= 0)), column, NO_LOG, otherwise, ".")
    return trial
