"""CDISC holds a result in several forms: as reported, in standard units, and as analysed.

Marks such as <5, and limits, belong to the first two. The values show how to carry them over to the third.
"""

import re

import numpy as np

from trialgaps.arrays import Flags, Floats, converted
from trialgaps.errors import agree, count, joined, option
from trialgaps.files.cells import fold, readings, split_result
from trialgaps.read import names, scale
from trialgaps.read.trial import AnyTrial, Trial


def _analysed(trial: Trial) -> str:
    """The column that holds the outcome as numbers, if the outcome is one of CDISC's."""
    outcome = trial.roles.get("outcome", "").upper()
    if not re.fullmatch(r"AVALC?|[A-Z]{2}STRES[CN]", outcome):
        return ""
    return trial.table.standard(re.sub("(?<=STRES)C$", "N", outcome).removesuffix("C")) or ""


def _carried_over(trial: Trial, numbers: Floats, source: str, target: str) -> Floats:
    """Numbers on the scale of the column `source`, on that of `target`. NaN where nothing shows the way."""
    table, ours = trial.table, trial.table[target].as_numbers
    theirs = table[source].as_numbers if source in table.cells else ours * np.nan
    for side, beyond in (("L", np.less), ("U", np.greater)):  # there the target may hold a substitute
        if "STRES" in source.upper() and (limit := table.standard(f"{source[:2].upper()}{side}LOQ")):
            theirs = np.where(beyond(theirs, table[limit].as_numbers), np.nan, theirs)
    forms = table.level(*names.called(table.columns, "paramcd|[a-z]{2}(?:testcd|orresu)"))
    both = np.isfinite(theirs + ours) & (ours != 0)
    pairs, differ = (np.bincount(forms, own) for own in (both, both & ~np.isclose(theirs, ours, rtol=0.1)))
    found = np.where((pairs == 0)[forms] & _said_to_differ(trial, source, target), np.nan, numbers)
    for form in np.flatnonzero(differ > pairs / 2):
        own = converted(numbers[forms == form], theirs[forms == form], ours[forms == form])
        found[forms == form] = np.nan if own is None else own
    return found


def _said_to_differ(trial: Trial, source: str, target: str) -> Flags:
    """The rows in which two forms of the result have different units, or in which AVAL is called a log."""
    table, said = trial.table, scale.descriptions(trial, trial.outcomes[0])
    units = [
        table.standard(re.sub("(?<=[LS])[CN]$", "", column.upper()) + "U") for column in (source, target)
    ]
    logs = [text for text in said.unique() if names.log_base(text) and not source.upper().startswith("AVAL")]
    if not all(units):
        return said.isin(logs).to_numpy()
    one, other = (table[str(c)].each(lambda unit: fold(unit).replace("μ", "u"), object) for c in units)
    return said.isin(logs).to_numpy() | ((one != other) & (one != "") & (other != ""))


def limits(trial: AnyTrial) -> AnyTrial:
    """SDTM's limits are in its standard units, and AVAL may be in others, or a logarithm."""
    table, outcome = trial.table, _analysed(trial)
    for role in ("lloq", "uloq") if outcome.upper() == "AVAL" else ():
        column = trial.roles.get(role, "")
        if not (standard := re.fullmatch("([A-Z]{2})[LU]LOQ", column.upper())):
            continue
        given = table[column].as_numbers
        source = table.standard(f"{standard[1]}STRESN") or table.standard(f"{standard[1]}STRESC")
        own = _carried_over(trial, given, source or f"{standard[1]}STRESN", outcome)
        table.refuse(
            np.isnan(own) & (given > 0),
            column,
            f"which is in other units than {outcome}, or on another scale. Give the limit on the scale of"
            f" {outcome} with ",
            option(role, "NUMBER"),
            ".",
        )
        if not np.array_equal(own, given, equal_nan=True):
            why = f"It is on the scale of {source}, so it was converted to that of {outcome}."
            trial = trial.use(column, trial.plan.columns[column].what, why, instead=True)
            trial = trial.make(role, [f"{limit:.12g}" for limit in own])
    return trial


def written_results(trial: AnyTrial) -> AnyTrial:
    """A mark such as <BLQ stands in a text result, while the numeric one is empty, zero or a stand-in."""
    table, outcome, number = trial.table, trial.roles.get("outcome", ""), _analysed(trial)
    texts = [c for name in ("[A-Z]{2}ORRES", "AVALC", "[A-Z]{2}STRESC") if (c := table.standard(name))]
    # A questionnaire's original results are its answers, which may be worded like marks.
    texts = [c for c in texts if not c.upper().endswith("ORRES") or table[c].share_of_results > 0.9]
    texts = [c for c in texts if table[c].beyond.any() or c == outcome]
    if not number or not texts:
        return trial
    why = "CDISC files hold each result in several forms."
    trial = trial.use([number, *texts], "Another form of the outcome", why)
    result = np.where(table[number].missing, table.cells[outcome], table.cells[number])
    marked = np.any([table[column].beyond for column in texts], axis=0)
    if not trial.needs.censoring:
        if marked.any():
            trial.warn(
                f"In {joined(texts)}, {count(marked.sum(), 'result')} {agree(marked.sum(), 'is', 'are')}"
                f" marked as beyond a limit. This analysis cannot allow for limits, so it takes {number} as"
                " it stands."
            )
        return trial.put(outcome, np.where(marked, table.cells[number], result))
    for column in texts:
        result = np.where(table[column].beyond, _marks(trial, column, number), result)
    if marked.any():
        trial.note(
            "Results",
            f"A result that is marked in {joined(texts)} as beyond a limit was read that way, whatever"
            f" {number} holds.",
        )
    return trial.put(outcome, result)


def _marks(trial: Trial, column: str, number: str) -> np.ndarray:
    """A column's marks on the scale of the column `number`: with their limits, if those carry over."""
    facts = trial.table[column]
    written = facts.each(lambda cell: readings(split_result(cell)[1])[0], float)
    limits = _carried_over(trial, written, column, number)
    text = [
        f"{mark}{limit:.12g}".removesuffix("nan") for mark, limit in zip(facts.marks, limits, strict=True)
    ]
    return np.where(np.isclose(limits, written, equal_nan=True), facts.text, text)
