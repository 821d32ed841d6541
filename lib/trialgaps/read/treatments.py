"""CDISC's columns of treatments: one for each period, and those planned beside those received."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, joined, option
from trialgaps.files.cells import fold
from trialgaps.read import names, order, subjects, times
from trialgaps.read.trial import AnyTrial, Trial

PLANNED = ("TRTP", "TRT01P", "ARM", "TRTPN", "TRT01PN", "ARMCD")
ACTUAL = ("TRTA", "TRT01A", "ACTARM", "TRTAN", "TRT01AN", "ACTARMCD")


def settle(trial: AnyTrial, as_given: bool = False, crossover: bool = False) -> AnyTrial:
    """Efficacy is analysed as planned, and concentrations `as_given`. Only some papers take a `crossover`."""
    if trial.settings["group"] in (AUTO, "TRTP", "TRTA") and not trial.table.standard("TRT[PA]"):
        trial = _by_period(trial, "P", crossover)
        if trial.table.standard("TRTP") or not trial.table.standard("TRT02P"):  # else that has been doubted
            trial = _by_period(trial, "A", crossover)
    return _planned_or_actual(trial, ACTUAL + PLANNED if as_given else PLANNED + ACTUAL)


def _by_period(trial: AnyTrial, kind: str, crossover: bool) -> AnyTrial:
    """TRT01P holds only in period 1. Each row gets its own period's treatment, in the column TRTP."""
    table = trial.table
    columns = sorted(names.called(table.columns, rf"trt\d\d{kind.lower()}"), key=str.upper)
    cells = table.cells[columns].to_numpy()
    if not ((cells != cells[:, :1]) & (cells != "")).any():
        return trial
    first_only = option("ignore", ",".join(names.called(table.columns, r"trt(?!01)\d\d[pa]"))) + "."
    period, turn = _periods(trial, [int(names.stem(column)[3:5]) for column in columns])
    which = f"{joined(columns)} give a treatment for each period"
    if not period:
        by_visit = (
            Message(
                " If each visit after baseline is a period, name their column with ", option("period"), "."
            )
            if "period" in trial.settings and crossover
            else ""
        )
        text = Message(
            f"{which}, but no column says which period a row belongs to. Add one called APERIOD.",
            by_visit,
            " If the rows are all from the first period, or are to be compared as first assigned, add ",
            first_only,
        )
        if len(set(cells[:, 1:].ravel()) - {""}) > 1:
            raise trial.problem(text)
        # An extension, with one treatment for all, leaves the first period as the comparison.
        trial.warn(f"The arms are taken from {columns[0]}. ", text)
        return trial
    own = cells[np.arange(len(turn)), turn]
    if not crossover and len(set(turn)) > 1 and (own != cells[:, 0]).any():
        raise trial.problem(
            f"{which}, and this notebook compares parallel arms. Choose one period, as in ",
            option("where", f"{period}={table.cells[period][turn == turn.min()].iloc[0]}"),
            ". To compare the subjects as first assigned, add ",
            first_only,
        )
    trial = trial.use(
        columns, "Treatment in one period", f"Each row takes that of its own {period}, as TRT{kind}."
    )
    return trial.put(f"TRT{kind}", own)


def _periods(trial: Trial, numbers: list[int]) -> tuple[str, np.ndarray]:
    """The column of periods, if any, and each row's position among the periods with these numbers."""
    table = trial.table
    asked = [trial.settings.get("period", ""), *trial.settings.get("profile", ())]
    named = [column for name in asked for column in table.matching(name)]
    for column in (*names.called(table.columns, "a?periodc?"), *named):
        labels = [label for label in table[column].entries if not times.is_early(label)]
        written = [int("".join(re.findall(r"\d", label)) or 0) for label in labels]
        if "period" in names.stem(column) and set(written) <= set(numbers):
            place = dict(zip(labels, map(numbers.index, written), strict=True))
        elif len(labels) == len(numbers) and (ordered := order.times_order(labels, column)):
            place = {label: k for k, label in enumerate(ordered)}
        else:
            continue
        return column, table.cells[column].map(place).fillna(min(place.values(), default=0)).to_numpy(int)
    return "", np.array([], dtype=int)


def _planned_or_actual(trial: AnyTrial, preferred: Sequence[str]) -> AnyTrial:
    """Of the columns that mostly agree, set aside any that differs from the one to use, and say so."""
    table = trial.table
    present = [column for name in preferred if (column := table.standard(name))]
    named = table.matching(trial.settings["group"])
    start = next(iter(named or names.likely("group", present) or present), None)
    if start not in present:
        return trial
    labels = pd.DataFrame({column: table[column].each(fold, object) for column in present})
    labels = labels.mask(labels == "")
    # In a crossover, the first period's column agrees with half the rows too, but never changes.
    changes = (labels.groupby(table.level(*subjects.likely(trial)[:1])).nunique() > 1).mean() > 0.25
    agrees = labels.eq(labels[start], axis=0).sum() > labels[start].count() / 2
    twins = list(labels.columns[agrees & (changes == changes[start])])
    chosen = start if named or not twins else twins[0]
    for column in twins:
        if differ := (labels[column].fillna(labels[chosen]) != labels[chosen])[labels[chosen].notna()].sum():
            what = "planned" if column.upper() in PLANNED else "actual"
            trial = trial.use(column, f"The {what} treatment", f"The analysis uses {chosen} instead.")
            trial = trial.decide(
                "Arms",
                Message(
                    f"The analysis uses {chosen}. The {what} treatment, {column}, differs in"
                    f" {count(differ, 'row')}. To use that instead, add ",
                    option("group", column),
                    ".",
                ),
            )
    return trial
