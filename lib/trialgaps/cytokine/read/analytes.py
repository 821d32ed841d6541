"""The columns of a file that has one for each analyte."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.arrays import long_tail
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, agree, joined, listing, option
from trialgaps.files.cells import bare, natural_order
from trialgaps.read import names, results, scale, times
from trialgaps.read.facts import Column
from trialgaps.read.headings import split_time
from trialgaps.read.trial import AnyTrial, Trial

_NOT_ANALYTES = (
    r"age(?:[ym]|.{2,6})?|sex|gender|weight|wt|height|bmi|dose|plate|batch|well"
    r"|site|centre|center|seq|sequence|day|week|time|visit|visitn|sample|obs|row|index|x|dilution|rep|replicate|run"
    r"|year|column\d+|unnamed\d+|.*[lu]loq|limit|(?:plate|batch|site|visit|run|sample|subject|subj|patient)(?:no|nr|id|num)"
)


def choose(trial: AnyTrial) -> AnyTrial:
    """The columns that are named, or else all that look like results."""
    table, asked = trial.table, trial.settings["outcome"]
    if len(asked) > 1:
        columns, why = [table.find("outcome", name) for name in asked], "The parameter outcome names it."
    elif asked in ([AUTO], []):
        taken = set(results.companions(table, table.free).values())
        taken.update(c for name in trial.settings["subject"].split(",") for c in table.matching(name))
        columns = [
            c for c in trial.spare if c not in taken and may_be_one(c, table[c]) and holds_results(trial, c)
        ]
        columns = [c for c in columns if not table[c].numbers_the_rows] or columns
        why = "No outcome was named, so every column that holds results is analysed."
        _warn_of_series(trial, columns)
    else:
        return trial
    if both := set(columns) & {*trial.plan.covariates, *trial.roles.values()}:
        raise trial.problem(
            f"column {min(both)!r} cannot be both an outcome and part of the design (such as the arm or a"
            " covariate)."
        )
    columns = sorted(set(columns), key=natural_order)
    if len(columns) > 1 and (trial.has("analyte") or trial.has("status") or table.standard("CENS")):
        raise trial.problem(
            f"the file has several columns of results ({listing(columns)}), but an analyte or status column"
            " can describe only one. Name just one with ",
            option("outcome", "COLUMN"),
            ".",
        )
    trial = trial.use(columns, "Analyte" if len(columns) > 1 else "Outcome", why)
    return trial.state(outcome=columns).with_plan(outcomes=tuple(columns))


def _warn_of_series(trial: Trial, columns: list[str]) -> None:
    """bmd1 to bmd5 are one measure at five visits if they are alike in size and go together."""
    stems: dict[str, dict[int, str]] = {}
    for column in columns if len(columns) <= 200 and not trial.has("period") else ():
        if parts := re.fullmatch(r"(.*?\D)[\W_]*(\d+)", column):
            stems.setdefault(parts[1].rstrip("._- "), {})[int(parts[2])] = column
    for stem, own in stems.items():
        if not 3 <= len(own) <= 26 or min(own) > 1 or (split_time(own[min(own)]) or "?")[0] != bare(stem):
            continue
        values = pd.DataFrame({column: trial.table[column].as_numbers for column in own.values()})
        together = values.corr("spearman").to_numpy()[np.triu_indices(len(own), 1)]
        if np.median(together) > 0.4 and values.median().abs().max() < 5 * values.median().abs().min():
            trial.warn(
                f"{listing(own.values(), 6)} may be one measure at {len(own)} visits, but each is analysed as"
                " a separate analyte. If they are visits, add ",
                option("outcome", stem),
                ". If they are analytes, list them all in the parameter outcome.",
            )


def may_be_one(name: str, facts: Column) -> bool:
    """Amyloid ends as an identifier's name does. Only whole numbers that could be codes bear that out."""
    if names.is_called(name, _NOT_ANALYTES) or re.match(r"(?:age|weight|height|bmi) ", names.words(name)):
        return False
    if not names.is_called(name, ".*(?:id|num|number|code)"):
        return True
    codes = facts.as_numbers[~facts.missing]
    if not len(codes) or (codes % 1 != 0).any():
        return True
    codes = codes[codes > 0]  # counts have a long tail, and codes are spread evenly
    return (
        names.words(name).split()[-1] not in ("id", "code") and len(set(codes)) >= 10 and long_tail(codes) > 1
    )


def holds_results(trial: Trial, column: str) -> bool:
    """Whether a column holds results, and not a flag, a code or a row number."""
    table = trial.table
    if table[column].share_of_results <= 0.5 or table[column].codes:
        return False
    if len({cell for cell in table[column].opening[:9] if re.fullmatch(r"\d+\.\d*[1-9]", cell)}) > 1:
        return True  # fractions count nothing, and this saves reading a large panel twice
    if table[column].is_flag:
        return False
    if table[column].beyond.any():  # marks among blanks, with no number, only qualify another column
        one_sided = (table.cells[column] != "").mean() > 0.9 and not {"<", ">"} <= set(table[column].marks)
        return bool(table.cells[column].str.contains(r"\d").any() or one_sided)
    values = table[column].as_numbers
    counts = times.counts_up(values) and (len(set(values)) < 5 or len(set(values)) == len(values))
    return not (counts or table[column].kinds == 1)


def on_one_scale(trial: AnyTrial) -> AnyTrial:
    """Logs are taken of every analyte or of none, so none may be in logs unless all are."""
    if trial.settings["transform"] != AUTO or not trial.outcomes:
        return trial
    every = list(trial.outcomes)
    if len(every) > 1:
        logged, choose = scale.logged_columns(trial), option("outcome", "FIRST,SECOND")
    else:
        every = scale.descriptions(trial, every[0])[trial.has_result].unique().tolist()
        logged = list(filter(names.says_log, every)) if any(map(names.log_base, every)) else []
        choose = option("where", "COLUMN=value")
    if 0 < len(logged) < len(every):
        raise trial.problem(
            f"{listing(logged, 4)} {agree(len(logged), 'seems', 'seem')} to hold logarithms already, and the"
            " other analytes do not. Analyse the two kinds in separate runs with ",
            choose,
            ", or take no logs of any with ",
            option("transform", "none"),
            ".",
        )
    return trial


def offer_a_choice(trial: AnyTrial) -> AnyTrial:
    """A fault in a column that was only guessed to be an analyte may mean that it is none."""
    if trial.problems.found and len(trial.outcomes) > 1 and trial.settings["outcome"] in ([AUTO], []):
        trial.problems.found[-1] += Message(
            f"\nNo outcome was named, so {joined(trial.outcomes)} were all taken for analytes. If some are"
            " not, name those that are, as in ",
            option("outcome", "FIRST,SECOND"),
            ".",
        )
    return trial


def choice_in_words(trial: Trial) -> str:
    """Which columns of numbers were taken for analytes and which were not, if that was a guess."""
    table, taken = trial.table, trial.outcomes
    if trial.settings["outcome"] not in ([AUTO], []) or trial.has("analyte"):
        return ""
    unused = [c for c in table.columns if trial.plan.columns[c].what == "Not used"]
    left = [c for c in unused if table[c].share_of_results > 0.5 and table[c].kinds > 2]
    if len(taken) == 1 and not left:
        return ""

    def named(columns: Sequence[str]) -> str:
        return (
            joined(columns, 12)
            if len(columns) <= 12
            else f"{len(columns):,} columns, such as {joined(columns[:3])}"
        )

    text = f"No outcome was named, so the results were taken from {named(taken)}."
    return f"{text} The numbers in {named(left)} were left out." if left else text
