"""Which rows count: one for each subject, occasion and analyte."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, listing, option
from trialgaps.files.cells import fold
from trialgaps.read import arms, cdisc, event_rows, names
from trialgaps.read.facts import determines, distinct
from trialgaps.read.problems import settled
from trialgaps.read.trial import AnyTrial, Trial

_MIXES = "|".join(["PARAMCD|[A-Z]{2}TESTCD|[A-Z]{2}SPEC", *event_rows.RESPONSES])
_REPLICATE = (
    "(?:tech|technical)?(?:rep|replicate|duplicate|dup|well|aliquot|run|injection)(?:id|no|nr|num|number)?"
)


def labels(trial: AnyTrial) -> AnyTrial:
    """One spelling for each subject, arm, occasion and analyte."""
    for role in ("subject", "group", "visit", "period", "analyte"):
        if trial.has(role):
            trial = trial.merged(trial.roles[role])
    for role in ("subject", "analyte"):
        if trial.has(role):
            with trial.problems.collecting():
                trial.table.refuse(
                    trial.text(role) == "", trial.roles[role], "but every row needs a label there."
                )
    return _without_summaries(trial) if trial.has("subject") else trial


def _without_summaries(trial: AnyTrial) -> AnyTrial:
    """A listing may end with a subject called Mean. SD or Max could be a name, except beside one."""
    column, mean = trial.roles["subject"], r"(?:geo\w*|arith\w*)?\W*(?:mean|average|median)|total"
    if not trial.table.cells[column].drop_duplicates().str.fullmatch(mean, case=False).any():
        return trial
    rows = trial.text("subject").str.fullmatch(
        rf"{mean}|sd|sem?|std\W*\w*|\W?cv\W*|min\w*|max\w*|n", case=False
    )
    return trial.leave_out(
        rows,
        f"holding a summary, not a subject: {listing(trial.text('subject')[rows].unique())}",
        "",
        "A summary, not a subject",
    )


def _at(trial: Trial, pattern: str) -> Flags:
    """The rows at visits with such a label, but for one that a parameter names."""
    named = [fold(str(trial.settings.get(name, ""))) for name in ("primary_visit", "baseline_visit")]
    return trial.visits.each(lambda cell: bool(re.search(pattern, fold(cell))) and fold(cell) not in named)


def is_unplanned(trial: Trial) -> Flags:
    # ADaM leaves AVISIT empty on rows that are not for analysis by visit.
    empty = (trial.visits.text == "").to_numpy() & ((trial.occasion.upper() == "AVISIT") | ~trial.has_result)
    return _at(trial, r"^uns(?:ched|\b)|\bunscheduled") | empty


def unplanned(trial: AnyTrial) -> AnyTrial:
    """A visit that was not planned falls at another time for each subject."""
    if trial.needs.occasion not in trial.roles:
        return trial
    trial = trial.leave_out(is_unplanned(trial), "belonging to no scheduled visit")
    leaving = _at(
        trial, r"^(?:et|(?:early|premature)[ _](?:term|withdr|discont|exit).*|withdrawal|discontinuation)$"
    )
    which = listing(trial.visits.text[leaving].unique())
    return trial.leave_out(
        leaving,
        f"at {which}, whose timing differs from subject to subject",
        "To use those results, give each the label of the nearest planned visit.",
    )


def refuse_mixes(trial: AnyTrial) -> AnyTrial:
    """Refuse a file that mixes analytes, specimens or units in a column that the analysis does not use."""
    table = trial.table
    for column in trial.spare:
        is_unit = names.is_called(column, names.UNIT) and len(trial.outcomes) == 1
        if not (is_unit or re.fullmatch(_MIXES, column.upper())):
            continue
        rows = ~table[column].missing & trial.has_result & ~event_rows.dose_rows(table)
        if trial.has("outcome"):  # SDTM writes a missed visit as one empty row for all tests
            rows &= ~trial["outcome"].missing
        spelt = table[column].each(lambda cell: fold(cell).replace("μ", "u").replace(" ", ""), object)
        values = (
            table.cells[column][rows]
            .value_counts(sort=False)
            .sort_values(ascending=False, kind="stable")
            .index
        )
        if not rows.any() or determines(trial.level("analyte")[rows], pd.factorize(spelt[rows])[0]):
            continue
        if is_unit and not all(
            re.search(r"[/%]|^(?:[mnpuμk]?(?:g|m|mol|iu)|lbs?|cm|in)$", fold(v)) for v in values
        ):
            continue  # a hospital's units
        remedy = "Convert the results to one unit, or choose one" if is_unit else "Choose one"
        usual = [value for value in values if fold(value) in ("plasma", "serum", "blood")]
        raise trial.problem(
            f"column {column} mixes {listing(values, 40)}.\n{remedy}, as in ",
            option("where", f"{column}={[*usual, *values][0]}"),
            ".",
        )
    return trial


def _key(trial: Trial) -> tuple[list[str], Integers]:
    """The roles that tell one record from another, and each row's record."""
    for role in trial.needs.required:
        if role not in ("outcome", "group"):
            trial.column(role)
    roles = [role for role in ("subject", "profile", trial.needs.occasion, "analyte") if trial.has(role)]
    if trial.crosses and trial.needs.occasion not in roles:
        roles.insert(1, "group")
    key = trial.level(*roles)
    if trial.has("time"):
        time = settled(trial.time)
        own = np.where(np.isnan(time), -1 - np.arange(len(time)), pd.factorize(time)[0]) + len(time)
        roles, key = [*roles, "time"], pd.factorize(key * (2 * len(time) + 1) + own)[0]
    return roles, key


def one_each(trial: AnyTrial) -> AnyTrial:
    """A mix of analytes also shows as repeated rows, and is then the problem to report."""
    return choose(refuse_mixes(trial))


def choose(trial: AnyTrial, advice: Callable[[AnyTrial, str], str] | None = None) -> AnyTrial:
    """Of a record's rows, keep the one that the file marks for analysis. Refuse any other repeat.

    `advice` says what else a paper could make of a column that tells the repeats apart.
    """
    if not trial.has("subject"):
        return trial

    trial = _preferred(trial)
    roles, key = _key(trial)
    again = pd.Series(key).duplicated().to_numpy()
    if not (again & trial.has_result).any():
        return trial.leave_out(again, "with no result, repeating an earlier row")
    splitters = _splitters(trial, key)
    if not determines(key, trial.level("group")):
        raise arms.in_several(trial, "a subject has rows in several arms at once")
    if trial.settings.get("replicates") == "mean":
        return _average(trial, key, [c for c in splitters if not names.is_called(c, _REPLICATE)])
    position = int((again & trial.has_result).argmax())
    first = trial.table.cells.index[(key == key[position]).argmax()]
    same = ", ".join(f"{role} {trial.text(role).iloc[position]!r}" for role in roles)
    raise trial.table.fault(
        position, f"{same} is already in row {first}. ", _remedy(trial, splitters, advice)
    )


def _preferred(trial: AnyTrial) -> AnyTrial:
    """Leave out each row that the file itself ranks below another of the same record."""

    def prefer(trial: AnyTrial, better: Flags, which: str) -> AnyTrial:
        key = _key(trial)[1]
        return trial.leave_out(~better & (np.bincount(key, better)[key] > 0), which)

    if flag := cdisc.analysis_flag(trial):
        trial = trial.use(
            flag, "Analysis flag", "Where a visit has several rows, it marks the one to analyse."
        )
        marked = trial.table[flag].yes & ~trial.among(trial.stand_in)
        trial = prefer(trial, marked, f"from visits at which {flag} flags another row for analysis")
    if trial.flagged is not None:
        trial = prefer(trial, trial.flagged, "from visits at which another row is flagged as the baseline")
    if trial.derived is not None:
        trial = prefer(trial, trial.among(trial.summary), "whose average has a row of its own")
        trial = prefer(
            trial,
            ~trial.among(trial.derived) & trial.has_result,
            "derived from another row, which is used instead",
        )
        if not trial.needs.censoring and (n := trial.among(trial.stand_in).sum()):
            trial.warn(
                f"DTYPE marks {count(n, 'result')} as set to a limit, or to a part of it. This analysis"
                " cannot allow for limits, so it takes such results as measured."
            )
    return prefer(trial, trial.has_result, "with no result, where another row gives the same sample's result")


def _splitters(trial: Trial, key: Integers) -> list[str]:
    """The unused columns that tell nearly all the repeated rows apart, the simplest first."""
    table = trial.table
    enough = len(key) - 0.1 * (len(key) - distinct(key))
    found = [c for c in table.free if distinct(key, table.level(c)) >= enough]
    most = max(3 * np.bincount(key).max(), 8)
    found = [c for c in found if table[c].kinds <= most or names.is_called(c, _REPLICATE)]
    return sorted(found, key=lambda column: table[column].kinds)


def _remedy(trial: AnyTrial, splitters: list[str], advice: Callable[[AnyTrial, str], str] | None) -> str:
    mean = (
        Message(" If they are replicates of one sample, add ", option("replicates", "mean"), ".")
        if "replicates" in trial.settings
        else ""
    )
    if not splitters:
        return Message("Remove one, or add ", option("where", "COLUMN=value"), ".", mean)
    column = splitters[0]
    values = trial.table[column].entries or trial.table[column].distinct
    text = f"Column {column!r} tells them apart ({listing(values, 6)})."
    if mean and names.is_called(column, _REPLICATE):
        return text + mean
    text += Message(" Choose one, as in ", option("where", f"{column}={values[0]}"), ".")
    if advice:
        text += advice(trial, column)
    for role, what in ((trial.needs.occasion, "visits"), ("analyte", "analytes"), ("time", "times")):
        guessed = what == "visits" and trial.settings.get(role) == AUTO and not trial.table[column].is_text
        if role in trial.needs.roles and (guessed or not trial.has(role)):
            text += Message(f" If it holds {what}, add ", option(role, column), ".")
    if (
        re.search("site|cent|study|cohort", names.stem(column))
        and trial.roles["subject"] not in trial.table.made
    ):
        both = f"{column},{trial.roles['subject']}"
        text += Message(" If subjects are numbered anew in each, add ", option("subject", both), ".")
    return text + mean


def _average(trial: AnyTrial, key: Integers, splitters: list[str]) -> AnyTrial:
    """The mean of each sample's replicates. It is censored only if all of them are, on the same side."""
    low, high = trial.bounds
    known = np.isfinite(low) | np.isfinite(high)

    def mean(values: np.ndarray) -> np.ndarray:
        frame = pd.DataFrame(np.where(known, values, np.nan).T)
        return frame.groupby(key).transform("mean").to_numpy().T

    value, below, above = (
        mean(np.where(np.isfinite(low), low, high)),
        mean(np.isinf(low)),
        mean(np.isinf(high)),
    )
    low = np.where((below == 1) | np.isnan(value), -np.inf, value)
    high = np.where((above == 1) | np.isnan(value), np.inf, value)
    first = ~pd.Series(key).duplicated().to_numpy()
    text = (
        "Took the mean of the replicates (repeat measurements) of"
        f" {count((np.bincount(key) > 1).sum(), 'sample')}."
    )
    if mixed := ((below + above > 0) & (low == high))[:, first].sum():
        text += f" In {mixed:,} of these means, a replicate beyond a limit counts as being at that limit."
    trial.note("Results", text)
    if splitters:
        trial.warn(
            f"The rows averaged as replicates differ in {listing(splitters, 4)}. If they are different"
            " samples, choose one kind with ",
            option("where", "COLUMN=value"),
            ". Otherwise add ",
            option("ignore", splitters[0]),
            ".",
        )
    return replace(trial, low=low, high=high, stated=value).keep(first)
