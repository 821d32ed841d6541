"""Intercurrent events: the visit at which each subject's begins, and the strategy from then on."""

import re

import numpy as np
import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.errors import count, listing, option
from trialgaps.files.cells import bare, is_number
from trialgaps.read import names, schedule, times
from trialgaps.read.facts import determines
from trialgaps.read.problems import settled
from trialgaps.read.trial import Trial

_CODES = {bare(name): i for i, pair in enumerate(STRATEGIES.items()) for name in pair}
_CODES |= {"jr": 1, "jtr": 1, "jump2reference": 1, "c2r": 2, "copyincrementinreference": 3}


def strategy_named(text: str) -> int | None:
    """A strategy's position in STRATEGIES, under any of its usual names."""
    return _CODES.get(bare(text))


def read(trial: Trial, design: Visits, subject: Integers) -> tuple[Integers, Integers | None]:
    """Each subject's strategy and, if the file gives any, each one's event as `Visits` holds it.

    `design` has every visit after baseline, and `subject` is each row's position among its subjects.
    """
    strategy, starts = _strategies(trial, design, subject)
    if trial.has("event_visit"):
        events = _from_column(trial, design, subject, strategy)
    elif starts is not None:
        trial.note(
            "Events",
            f"For some subjects, {trial.roles['strategy']} is filled in only from a later visit onwards. Each"
            " intercurrent event (such as stopping treatment) is therefore taken to begin at the first visit"
            " that has the strategy.",
        )
        trial.note("Events", "For a subject with no such strategy, dropout counts as the event.")
        events = np.where(strategy > 0, starts, design.stayed)
    else:
        events = None
        if trial.has("strategy"):
            trial.note(
                "Events",
                "Each subject's strategy, which says what is assumed about their missing values, applies"
                " after the last visit at which they were seen.",
            )
    _warn_of_unused(trial, design)
    return strategy, events


def _strategies(trial: Trial, design: Visits, subject: Integers) -> tuple[Integers, Integers | None]:
    """Each subject's strategy and, if the column is written visit by visit, the visit where it starts."""
    if not (column := trial.roles.get("strategy")):
        return np.full(len(design.subjects), strategy_named(trial.settings["strategy"]) or 0), None
    table, plan = trial.table, settled(trial.plan.schedule)
    code = table[column].each(lambda cell: _CODES.get(bare(cell), np.nan), float)
    table.refuse(
        np.isnan(code) & ~table[column].missing, column, f"which is not one of {listing(STRATEGIES)}."
    )
    trial.note(
        "Events",
        f"Where a subject has no {column}, their missing values are taken as missing at random: they are"
        " assumed to have fared like similar subjects who stayed.",
    )
    strategy = np.zeros(len(design.subjects), dtype=int)
    strategy[subject] = np.nan_to_num(trial.per_subject(np.where(code > 0, code, np.nan), column))

    visit = pd.Series(table[trial.roles["visit"]].positions(plan.labels) - plan.before)
    start = visit.where(code > 0).groupby(subject).min().to_numpy()
    table.refuse(
        (code == 0) & (visit > start[subject]),
        column,
        "but the subject has another strategy at an earlier visit. A strategy lasts to the end of the trial,"
        " so correct one of the two.",
    )
    # A fact about a subject may be written on their first row alone, or on every row but the baseline's.
    first = visit.groupby(subject).min().to_numpy().clip(0)
    if not (start > first).any():
        return strategy, None
    marked = strategy > 0
    once = (np.bincount(subject, code > 0) <= 1).all()
    if once and (start == design.stayed - 1)[marked].all() and not trial.has("event_visit"):
        trial.warn(
            f"{column} is written only at the last visit at which each subject was seen. The value at that"
            " visit is therefore taken to come after the intercurrent event. If the event came later, write"
            f" {column} on all of the subject's rows, or name its visit with ",
            option("event_visit", "COLUMN"),
            ".",
        )
    return strategy, np.nan_to_num(start).clip(0).astype(int)


def _from_column(trial: Trial, design: Visits, subject: Integers, strategy: Integers) -> Integers:
    table, column, none = trial.table, trial.roles["event_visit"], len(design.visits)
    places = {}
    for text in table[column].entries:
        if (place := _place(trial, design, text)) is not None:
            places[text] = place
        elif bare(text) not in ("none", "no", "noevent"):
            table.refuse(
                table.cells[column] == text,
                column,
                f"but the visits after baseline are {listing(map(repr, design.visits), 26)}. Write the first"
                " visit that the event affects, or leave the cell empty if there is none.",
            )
    events = np.full(len(design.subjects), none)
    by_row = trial.per_subject(table.cells[column].map(places).astype(float), column)
    events[subject] = np.nan_to_num(by_row, nan=none)
    has = np.bincount(subject, ~np.isnan(by_row)) > 0
    trial.note(
        "Events",
        f"{column} gives the visit of an intercurrent event (such as stopping treatment) for"
        f" {count(has.sum(), 'subject')}.",
    )
    if not has.any():
        trial.warn(
            f"{column} names no visit, so nobody has an intercurrent event. Every strategy then gives the"
            " same answer as assuming that values are missing at random (MAR)."
        )
    if trial.has("strategy") and (undated := (strategy > 0) & ~has & (design.stayed < none)).any():
        trial.warn(
            f"There is a strategy but no {column} for {count(undated.sum(), 'subject')}:"
            f" {listing(np.array(design.subjects)[undated], 6)}. The strategy is applied after the last visit"
            " at which they were seen."
        )
        events[undated] = design.stayed[undated]
    return events


def _place(trial: Trial, design: Visits, text: str) -> int | None:
    """The position of the first visit that an event affects, from a visit's label, its number or a time."""
    table, column = trial.table, trial.roles["event_visit"]
    if label := schedule.label_for(trial, text):
        return design.visits.index(label) if label in design.visits else None
    numbering = [
        c
        for c in names.called(table.free, "a?visit(?:n|no|num|number)")
        if determines(table.level(c), trial.level("visit"))
    ]
    if is_number(text) and numbering and (rows := table[numbering[0]].holds(text)).any():
        trial.note("Events", f"The numbers in {column} were read as the visit numbers in {numbering[0]}.")
        return _place(trial, design, trial.text("visit")[rows].iloc[0])
    placed = times.times_of([*design.visits, text], trial.roles["visit"])
    if placed is None or (np.diff(placed[:-1]) <= 0).any() or is_number(text) != is_number(design.visits[0]):
        return None
    place = int((placed[:-1] < placed[-1]).sum())
    meaning = f"first affects {design.visits[place]}" if place < len(design.visits) else "affects no visit"
    trial.warn(f"{column} holds {text!r}, which is not among the visits analysed. Such an event {meaning}.")
    return place


def _warn_of_unused(trial: Trial, design: Visits) -> None:
    """A column that holds events or strategies changes the answer, so it is not passed over in silence."""
    table = trial.table
    for column in trial.spare:
        if table[column].kinds > len(design.visits) + 4:
            continue
        cells = table[column].entries
        codes = {strategy_named(cell) for cell in cells}
        if (
            None not in codes
            and codes - {0}
            and not trial.has("strategy")
            and re.search("strat|imput|ice", names.stem(column))
        ):
            holds, parameter = "a strategy for each subject's missing values", "strategy"
        elif (
            len(cells)
            and not trial.has("event_visit")
            and re.search(r"\b(?:event|ice|ie|intercurrent)\b|^(?:ice|event)vis", names.words(column))
            and table[column].missing.any()
            and all(schedule.label_for(trial, cell) in design.visits for cell in cells)
        ):
            holds, parameter = "the visit of an intercurrent event", "event_visit"
        else:
            continue
        trial.warn(
            f"The column {column} seems to hold {holds}, but is not used. If it does, add ",
            option(parameter, column),
            ". If not, add ",
            option("ignore", column),
            ".",
        )
