"""A joined table of intercurrent events, and a filter that would lose those who had one."""

from dataclasses import replace

import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.errors import Message, count, listing, option, unused
from trialgaps.read import subjects
from trialgaps.read.join import add_columns, match, warn_of_gaps
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial


def join(trial: AnyTrial, other: Table) -> AnyTrial:
    """A table of events lists only those who had one. As in rbmi, its visit may be named like the data's."""
    events = other.matching(trial.settings["event_visit"])
    strategies = other.matching(trial.settings["strategy"])
    found = match(trial, other, never=events)
    name = unused("event_visit", trial.table.cells.columns)
    renamed = {column: name for column in events if trial.table.matching(column)}
    if renamed:
        trial = replace(trial, settings={**trial.settings, "event_visit": name})

    def advice(column: str) -> str:
        return Message(
            f" If the one in {other.name} gives the visit of each event, add ",
            option("event_visit", column),
            ".",
        )

    trial = add_columns(trial, found, renamed, advice if strategies and not events else None)
    text, absent = found.unmatched(trial)
    if absent and (events or strategies):
        trial.warn(f"{text}: {listing(absent, 6)}. Their events are not used. Check those labels.")
    elif absent:
        trial.note("Rows", f"{text}.")
    if not events:
        warn_of_gaps(trial, found)
    return trial


def warn_of_lost_subjects(trial: Trial, column: str, keep: Flags, passes: Flags) -> None:
    """A filter on visits also removes a subject who has no visit left, and whom a strategy would impute."""
    table, subject = trial.table, subjects.likely(trial)
    if not subject:
        return
    share = pd.Series(passes[keep]).groupby(table.cells[subject[0]].to_numpy()[keep]).mean()
    if share.between(0, 1, inclusive="neither").any() and len(lost := share.index[share == 0]):
        trial.warn(
            f"The filter on {column} leaves no row for {count(len(lost), 'subject')}: {listing(lost, 6)}. No"
            " strategy is applied to them. To have their values imputed (filled in), keep their rows and"
            " leave the outcome empty."
        )
