"""CDISC holds a result in several forms: as reported, in standard units, and as analysed.

Marks such as <5, and limits, belong to the first two. The values show how to carry them over to the third.
"""

import re

import numpy as np

from trialgaps.arrays import Floats, converted
from trialgaps.errors import agree, count, joined, option
from trialgaps.files.cells import fold, readings, split_result
from trialgaps.read import names, scale
from trialgaps.read.trial import AnyTrial, Trial


def _analysed(trial: Trial) -> str | None:
    """The column that holds the outcome as numbers, if the outcome is one of CDISC's."""
    outcome = trial.roles.get("outcome", "").upper()
    if not re.fullmatch(r"AVALC?|[A-Z]{2}STRES[CN]", outcome):
        return None
    return trial.table.standard(re.sub("(?<=STRES)C$", "N", outcome).removesuffix("C"))


def _carried_over(trial: Trial, numbers: Floats, source: str, target: str) -> Floats:
    """Numbers on the scale of the column `source`, on that of `target`. NaN where the values show no way."""
    theirs, ours, found = trial.table[source].as_numbers, trial.table[target].as_numbers, numbers.copy()
    forms = trial.table.level(*names.called(trial.table.columns, "paramcd|[a-z]{2}(?:testcd|orresu)"))
    differ = (np.abs(theirs - ours) > 0.1 * np.abs(ours)) & (ours != 0)
    for form in np.unique(forms[differ]):
        rows = forms == form
        if differ[rows].sum() > np.isfinite(theirs + ours)[rows].sum() / 2:
            own = converted(numbers[rows], theirs[rows], ours[rows])
            found[rows] = np.nan if own is None else own
    return found


def limits(trial: AnyTrial) -> AnyTrial:
    """SDTM's limits are in its standard units, and AVAL may be in others, or a logarithm."""
    table, outcome = trial.table, _analysed(trial)
    for role in ("lloq", "uloq") if outcome and outcome.upper() == "AVAL" else ():
        column = trial.roles.get(role, "")
        if not (standard := re.fullmatch("([A-Z]{2})[LU]LOQ", column.upper())):
            continue
        given = table[column].as_numbers
        if source := table.standard(f"{standard[1]}STRESN") or table.standard(f"{standard[1]}STRESC"):
            own = _carried_over(trial, given, source, str(outcome))
        else:
            own = np.where(_is_on_another_scale(trial, standard[1]), np.nan, given)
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
            trial = trial.make(role, [f"{limit:.6g}" for limit in own])
    return trial


def _is_on_another_scale(trial: Trial, domain: str) -> np.ndarray:
    """The rows whose AVAL is called a logarithm, or has another unit than SDTM's result."""
    table, said = trial.table, scale.descriptions(trial, trial.outcomes[0])
    found = said.map({text: bool(names.log_base(text)) for text in said.unique()}).to_numpy(bool)
    ours, theirs = table.standard("AVALU"), table.standard(f"{domain}STRESU")
    if ours and theirs:
        one, other = (
            table[c].each(lambda unit: fold(unit).replace("μ", "u"), object) for c in (ours, theirs)
        )
        found = found | ((one != other) & (one != "") & (other != ""))
    return found


def written_results(trial: AnyTrial) -> AnyTrial:
    """A mark such as <BLQ stands in a text result, while the numeric one is empty, zero or a stand-in."""
    table, outcome, number = trial.table, trial.roles.get("outcome", ""), _analysed(trial)
    is_text = outcome.upper().endswith("C")
    texts = [c for name in ("[A-Z]{2}ORRES", "AVALC", "[A-Z]{2}STRESC") if (c := table.standard(name))]
    # A questionnaire's original results are its answers, which may be worded like marks.
    texts = [c for c in texts if not c.upper().endswith("ORRES") or table[c].share_of_results > 0.9]
    texts = [c for c in texts if table[c].beyond.any() or c == outcome]
    if not number or not texts:
        return trial
    why = "CDISC files hold each result in several forms."
    trial = trial.use([number, *texts], "Another form of the outcome", why)
    result = table.cells[number].to_numpy(dtype=object)
    if is_text:
        result = np.where(table[number].missing, table.cells[outcome], result)
    marked = np.any([table[column].beyond for column in texts], axis=0)
    if not trial.needs.censoring:
        if marked.any():
            trial.warn(
                f"In {joined(texts)}, {count(marked.sum(), 'result')} {agree(marked.sum(), 'is', 'are')}"
                " marked"
                f" as beyond a limit. This analysis cannot allow for limits, so it takes {number} as it"
                " stands."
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
    text = [f"{mark}{limit:.6g}".removesuffix("nan") for mark, limit in zip(facts.marks, limits, strict=True)]
    return np.where(np.isclose(limits, written, equal_nan=True), facts.text, text)
