"""A joined table of intercurrent events."""

from dataclasses import replace

from trialgaps.errors import Message, listing, option, unused
from trialgaps.read.join import add_columns, count_unmatched, match, warn_of_gaps
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial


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
    else:
        count_unmatched(trial, found)
    if not events:
        warn_of_gaps(trial, found)
    return trial
