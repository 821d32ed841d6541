"""The columns of a file that has one for each analyte."""

import re
from dataclasses import replace

from trialgaps.bundle import AUTO
from trialgaps.read import names, results, times
from trialgaps.read.cells import natural_order
from trialgaps.read.trial import Trial

_NOT_ANALYTES = (
    r"age.{0,5}|sex|gender|weight|wt|height|bmi|dose|plate|batch|well|site|centre|center|seq|sequence|day|week"
    r"|time|visit|visitn|sample|obs|row|index|x|dilution|rep|replicate|run|year|column\d+|unnamed\d+"
    r"|.*(?:(?<!lip)(?<!ac)id|num|number|code|[lu]loq)|(?:plate|batch|site|visit|run|sample)(?:no|nr)"
)


def choose(trial: Trial) -> Trial:
    """The columns that are named, or else all that look like results."""
    table, asked = trial.table, trial.settings["outcome"]
    if len(asked) > 1:
        columns, why = [table.find("outcome", name) for name in asked], "The parameter outcome names it."
    elif asked in ([AUTO], []):
        own = results.companions(table, table.free)
        free = [c for c in table.free if c not in (*trial.covariates, *own.values())]
        columns = [c for c in free if may_be_one(c) and holds_results(trial, c)]
        why = "No outcome was named, and it holds results."
    else:
        return trial
    if both := set(columns) & {*trial.covariates, *trial.roles.values()}:
        raise trial.problem(f"column {min(both)!r} cannot be both an outcome and part of the design.")
    columns = sorted(set(columns), key=natural_order)
    if len(columns) > 1 and ("analyte" in trial.roles or "status" in trial.roles):
        raise trial.problem(
            "an analyte or status column describes one outcome column, but there are several."
        )
    for column in columns:
        trial.reading.take(column, "Analyte" if len(columns) > 1 else "Outcome", why)
    trial.reading.guesses["outcome"] = columns
    return replace(trial, outcomes=tuple(columns))


def may_be_one(name: str) -> bool:
    return not re.fullmatch(_NOT_ANALYTES, names.stem(name))


def holds_results(trial: Trial, column: str) -> bool:
    """Whether a column holds results, and not a flag, a code or a row number."""
    table = trial.table
    if results.share_of_results(table, column) <= 0.5 or table.is_flag(column) or column in table.codes:
        return False
    if results.has_marks(table, column):  # marks among blanks, with no number, only qualify another column
        return bool(table.cells[column].str.contains(r"\d").any() or (table.cells[column] != "").mean() > 0.9)
    if len({cell for cell in table.cells[column][:9].tolist() if re.fullmatch(r"\d+\.\d*[1-9]", cell)}) > 1:
        return True  # fractions count nothing, and this saves reading a large panel twice
    values = table.glance(column)
    counts = times.counts_up(values) and (len(set(values)) < 5 or len(set(values)) == len(values))
    return not (counts or table.cells[column].nunique() == 1)
