"""The order of the visits: what their labels say, tested against numbers, dates, rows and dropout."""

import re
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.brief import frozen
from trialgaps.errors import InputError, Message, listing, option
from trialgaps.files.cells import fold, natural_order
from trialgaps.read import names, times
from trialgaps.read.trial import AnyTrial, Trial

_LATER_PHASE = r"\b(?:follow ?up|fu|off|extension|after|post(?! ?(?:base|dos|rand))\w*)\b"


@frozen
class Order:
    """The visits in time order, and what shows it."""

    labels: list[str]
    evidence: str  # nothing, if the order is only a guess
    column: str = ""  # the column that shows it, if one does
    how: str = ""  # and how it does


def settle(trial: Trial, first: str | None) -> Order | None:
    """The order of the visits, or None if nothing shows it. `first` is the baseline, if the user named it."""
    column = trial.occasion
    labels = trial.visit_labels
    if asked := trial.settings.get("visit_order"):
        return Order(_as_asked(labels, asked, first), "the parameter visit_order")
    moments = dict(zip(labels, times.moments(labels, column), strict=True))
    by_label = times_order(labels, column)
    if by_label and times.days_of(labels) is not None:
        return Order(by_label, "their dates")
    if found := _by_number(trial, labels) or _by_date(trial, labels):
        _test_against_the_labels(trial, found, by_label or [], moments)
        return found
    if by_label := by_label or _by_words(moments, first, column):
        start = [label for label in by_label if moments[label].early is not None or label == first]
        _test_against_the_data(trial, start, {x: moments[x] for x in by_label if x not in start})
        return Order(by_label, "their labels")
    codes = trial.table[column].codes
    if set(labels) <= set(codes):
        return Order(sorted(labels, key=codes.__getitem__), "the codes behind the labels")
    return None


def times_order(labels: Sequence[str], column: str) -> list[str] | None:
    """The labels in the order of their own times, if they can all be placed."""
    placed = times.times_of(labels, column)
    return None if placed is None else [labels[i] for i in np.argsort(placed)]


def with_evidence(trial: AnyTrial, found: Order) -> AnyTrial:
    return trial.use(found.column, "Order of the visits", found.how) if found.column else trial


def _test_against_the_labels(
    trial: Trial, found: Order, by_label: list[str], moments: dict[str, times.Moment]
) -> None:
    numbered = [label for label in by_label if moments[label].numbered]
    in_found = [label for label in found.labels if label in numbered]
    if _beyond_doubt([moments[label] for label in numbered]) and numbered != in_found:
        why = f"The labels say one thing, and {found.evidence} says {listing(found.labels)}."
        raise unclear(trial, by_label, why)


def _beyond_doubt(moments: Sequence[times.Moment]) -> bool:
    """Week 4 and Week 12 differ only in their number, and so need no witness."""
    forms = {(own.rest, len(own.counters), tuple(unit for _, unit in own.spans)) for own in moments}
    return len(forms) == 1 and all(own.spans for own in moments)


def _test_against_the_data(trial: Trial, start: list[str], moments: dict[str, times.Moment]) -> None:
    """Raise unless the order that the labels after the baseline suggest can be trusted.

    Week 6 postpartum counts from another start than Week 36, and 3 Monate in another unit than 4 Wochen.
    """
    labels = list(moments)
    if len(labels) < 2 or _beyond_doubt(list(moments.values())) or (rows := in_rows(trial, labels)) == labels:
        return
    kinds, plain = _kinds(labels)
    late = [bool(re.search(_LATER_PHASE, own.rest)) for own in moments.values()]
    if plain == labels and late == sorted(late):
        sorted_otherwise = rows in (None, labels[::-1], sorted(labels, key=natural_order))
        doubted = not sorted_otherwise or _passes_midnight(labels)
    else:
        as_rows = _sequence(trial, labels, np.arange(trial.size)) == labels
        plain_first = not kinds or (plain[:1] == kinds[:1] and (plain == kinds[: len(plain)] or as_rows))
        doubted = bool(rows) or not plain_first or late != sorted(late) or _dropout_differs(trial, labels)
    if doubted:
        other = (
            f"the file's rows come in the order {listing(rows)}"
            if rows
            else "they may count from different starts, or in different units"
        )
        raise unclear(
            trial, [*start, *rows] if rows else None, f"Their labels suggest {listing(labels)}, but {other}."
        )


def _kinds(labels: list[str]) -> tuple[list[str], list[str]]:
    """The numbered labels, and those of them that have only the words that all of them share."""
    # A label's kind is its words, less plurals and any remark in brackets.
    unremarked = times.moments([re.sub(r"(?<=\d) ?\(\D*\)", "", label) for label in labels])
    kinds = {
        x: {word[:4] for word in own.rest.split()}
        for x, own in zip(labels, unremarked, strict=True)
        if own.numbered
    }
    return list(kinds), [label for label in kinds if kinds[label] == set.intersection(*kinds.values())]


def _passes_midnight(labels: Sequence[str]) -> bool:
    clock = sorted(hour for label in labels if ":" in label and (hour := times.hours(label)) is not None)
    return len(clock) > 2 and clock[-1] < 24 and np.diff(clock).max() > 12


def unclear(trial: Trial, likely: Sequence[str] | None, why: str) -> InputError:
    column = trial.occasion
    place = "" if column in trial.table.made else f" in column {column!r}"
    remedy = Message("List them in time order with ", option("visit_order", "FIRST,SECOND,THIRD"), ".")
    if likely:
        remedy = Message(
            "List them in time order. If this is right, add ", option("visit_order", ",".join(likely)), "."
        )
    return trial.problem(f"the order of the visits{place} is not clear. {why}\n", remedy)


def in_rows(trial: Trial, labels: Sequence[str]) -> list[str] | None:
    """The order of the file's rows, unless a program merely sorted them."""
    rows = _sequence(trial, labels, np.arange(trial.size))
    return None if rows in (sorted(labels), sorted(labels, key=str.casefold)) else rows


def _as_asked(labels: Sequence[str], asked: Sequence[str], first: str | None) -> list[str]:
    whole = f",{fold(','.join(asked))},".replace(", ", ",")  # a label may itself hold a comma
    place = {label: whole.find(f",{fold(label).replace(', ', ',')},") for label in labels}
    early = [
        x for x, own in zip(labels, times.moments(labels), strict=True) if own.early is not None or x == first
    ]
    if unlisted := [label for label in labels if place[label] < 0 and (label not in early or len(early) > 1)]:
        raise InputError(
            f"visit_order lacks {listing(map(repr, unlisted))}. List each visit or filter it out."
        )
    return sorted(labels, key=place.__getitem__)


def _by_words(moments: dict[str, times.Moment], first: str | None, column: str) -> list[str] | None:
    """Baseline first and Final last, if what lies between has an order."""
    start = [x for x, own in moments.items() if own.early is not None or x == first]
    end = [x for x, own in moments.items() if x not in start and _is_closing(own)]
    between = [label for label in moments if label not in (*start, *end)]
    if len(end) > 1 or not (start or end):
        return None
    if end and len(between) == 1:
        own = moments[between[0]]
        if not (own.numbered or own.rest.startswith(("mid", "interim", "during"))):
            return None
    early, later = (times_order(part, column) if len(part) > 1 else part for part in (start, between))
    return None if early is None or later is None else [*early, *later, *end]


def _is_closing(own: times.Moment) -> bool:
    return not own.numbered and bool(re.fullmatch(rf"(?:.* )?(?:{times.CLOSING})(?: .*)?", own.rest))


def _by_number(trial: Trial, labels: Sequence[str]) -> Order | None:
    table, column = trial.table, trial.occasion
    own = re.escape(re.sub("(?:name|label)$", "", names.stem(column)))
    for other in names.called(table.columns, f"{own}(?:n|num|no|nr|number|order|seq)"):
        numbers = (
            pd.Series(table[other].as_numbers)
            .groupby(table.cells[column].to_numpy())
            .median()
            .reindex(labels)
        )
        if other != column and numbers.notna().all() and numbers.is_unique:
            how = f"It gives each {column} a number."
            return Order(list(numbers.sort_values().index), f"the column {other}", other, how)
    return None


def _by_date(trial: Trial, labels: Sequence[str]) -> Order | None:
    table = trial.table
    for column in table.free if trial.has("subject") else ():
        if re.search("run|assay|analy|plate|batch|entry|entered|modif|export", names.stem(column)):
            continue
        if names.is_called(column, "ady|[a-z]{2}dy|(?:study|rel)days?"):
            days: Floats | None = table[column].as_numbers
        elif table[column].are_dates:
            texts = table[column].entries
            if (days := times.days_of(texts)) is not None:
                days = table.cells[column].map(dict(zip(texts, days, strict=True))).to_numpy(float)
        else:
            continue
        if days is not None and (found := _sequence(trial, labels, days)):
            how = "Its dates or study days put the subjects' visits in one order."
            return Order(found, f"the column {column}", column, how)
    return None


def _sequence(trial: Trial, labels: Sequence[str], when: Floats | Integers) -> list[str] | None:
    """The one order in which the subjects go through the labels, if `when` shows one."""
    if not trial.has("subject"):
        return None
    visit = trial.visits.positions(labels)
    frame = pd.DataFrame({"who": trial.level("subject", "analyte"), "when": when, "visit": visit})
    frame = frame[visit >= 0].dropna().sort_values(["who", "when"], kind="stable")
    steps = frame.join(frame.groupby("who").shift().add_suffix("_before")).dropna()
    steps = steps[(steps.when > steps.when_before) & (steps.visit != steps.visit_before)]
    moves = np.zeros((len(labels), len(labels)))
    np.add.at(moves, (steps.visit_before.to_numpy(int), steps.visit.to_numpy(int)), 1)
    if moves.sum() < 8 or moves[moves > moves.T].sum() < 0.95 * moves.sum():
        return None
    try:
        order = list(
            TopologicalSorter(
                {i: np.flatnonzero((moves > moves.T)[:, i]).tolist() for i in range(len(labels))}
            ).static_order()
        )
    except CycleError:
        return None
    return [labels[i] for i in order] if moves[order[:-1], order[1:]].all() else None


def _dropout_differs(trial: Trial, order: Sequence[str]) -> bool:
    """Whether many subjects would miss a visit and return, where in another order they simply leave."""
    if not trial.has("subject"):
        return False
    visit, who = trial.visits.positions(order), trial.level("subject")
    seen = np.zeros((who.max() + 1, len(order)), dtype=bool)
    counted = trial.has_result & (visit >= 0)
    seen[who[counted], visit[counted]] = True

    def returns(seen: np.ndarray) -> int:
        return int((~seen[:, :-1] & seen[:, 1:]).any(axis=1).sum())

    other = np.argsort(-seen.sum(axis=0), kind="stable")
    # A visit that only some were asked to attend would leave a gap in the other order too, given any dropout.
    return returns(seen) >= max(5, 4 * returns(seen[:, other])) and len(set(seen.sum(axis=0))) > 2
