"""A table of assay results, wide or long, becomes a checked `Panel`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers, by_subject, padded
from trialgaps.catalogue import AUTO
from trialgaps.designs import Panel
from trialgaps.errors import InputError, listing
from trialgaps.limits import check_size
from trialgaps.read import trial
from trialgaps.read.cells import bare, is_coded_word, natural_order, readings, tidy
from trialgaps.read.censoring import read_bounds
from trialgaps.read.standards import refuse_mixes
from trialgaps.read.table import Table
from trialgaps.read.times import BEFORE

_NOT_ANALYTES = (
    r"age|sex|gender|weight|height|bmi|dose|plate|batch|well|site|centre|center|seq|sequence|day|week|time|"
    r"sample|obs|row|dilution|column\d+|.*id|.*[lu]loq"
)


@dataclass(frozen=True)
class PanelStudy:
    table: Table
    panel: Panel
    rows: Integers  # each sample's position in the table, as (analytes, samples); -1 in the padding
    columns: list[str]  # of results: one for each analyte, or one for all
    terms: list[str]  # the columns that the model adjusts for
    reported: Floats  # the measured results as they were read, before any logarithm


def load(table: Table, settings: Mapping[str, Any]) -> PanelStudy:
    covariates = [table.find("covariates", name) for name in settings["covariates"] if name != AUTO]
    table.assign(settings, "group", "subject period status lloq uloq")
    columns = _outcomes(table, settings, covariates)
    covariates = trial.covariate_columns(table, covariates)
    if both := set(columns) & {*covariates, *(c for role, c in table.roles.items() if role != "outcome")}:
        raise InputError(
            f"{table.name}: column {min(both)!r} cannot be both an outcome and part of the design."
        )
    refuse_mixes(table)
    for column in covariates:
        table.leave_out(table.is_missing(column), f"with no {column}", warn=True)
    _check_design(table)

    low, high = read_bounds(table, columns, settings)
    reported = np.where(low == high, low, np.nan)
    log = settings["transform"] == "log" or (settings["transform"] == AUTO and bare(columns[0]) != "npx")
    if log and bare(columns[0]) == "npx":
        raise InputError("NPX values are already on a log scale. Leave out -p transform=log.")
    table.note(
        "Results are analysed as natural logs." if log else "Results are analysed as they are, not as logs."
    )
    for i, column in enumerate(columns if log else ()):
        high[i] = trial.logarithm(table, column, high[i], ", or -p lloq=NUMBER if they are below a limit")
        low[i] = trial.logarithm(table, column, low[i])
    _warn_of_ties(table, columns, reported)
    _add_absent(table, covariates)
    extra = [(0, 0), (0, len(table.cells) - low.shape[1])]
    low, high, reported = (
        np.pad(v, extra, constant_values=c) for v, c in ((low, -np.inf), (high, np.inf), (reported, np.nan))
    )

    arms, arm = trial.read_arms(table, settings["reference"])
    terms = {name: values for column in covariates for name, values in trial.encode(table, column).items()}
    if "period" in table.roles and table.cells[table.roles["period"]].nunique() > 1:
        terms |= trial.encode(table, table.roles["period"], as_text=True)
    terms = trial.independent_terms(table, arm, terms)
    x = np.column_stack([np.ones(len(arm)), np.eye(len(arms))[arm, 1:], *terms.values()])
    subject = table.labels(table.roles["subject"])[1] if "subject" in table.roles else np.zeros(len(arm), int)

    # Each analyte's samples go in an order of their own, so that the file's order cannot move a seeded draw.
    orders = [np.lexsort([low[i], high[i], *x.T, subject]) for i in range(len(columns))]
    if "analyte" in table.roles:
        analytes, analyte = table.labels(table.roles["analyte"])
        slots = by_subject(analyte[orders[0]], len(analytes))
        rows = np.where(slots >= 0, orders[0][slots], -1)
    else:
        analytes, rows = tuple(columns), np.array(orders)
    check_size(table.name, "analytes", len(analytes))
    check_size(table.name, "imputations × values", rows.size * settings["imputations"])
    repeated = "subject" in table.roles and np.bincount(subject[rows[0][rows[0] >= 0]]).max() > 1
    if repeated:
        check_size(table.name, "values in a repeated-measures panel", rows.size)
    source = np.arange(len(columns))[:, None]
    panel = Panel(
        analytes,
        arms,
        low[source, rows],
        high[source, rows],
        padded(x, rows),
        arm[rows],
        subject[rows] if repeated else None,
        log,
    ).only(rows >= 0)
    trial.refuse_small_arms(table, arms, panel.per_arm(~panel.missing).max(axis=0), "results")
    candidates = [*covariates, table.roles.get("period", "")]
    adjusted = [c for c in dict.fromkeys(candidates) if any(t == c or t.startswith(f"{c} = ") for t in terms)]
    return PanelStudy(table, panel, rows, columns, adjusted, reported[source, rows])


def _outcomes(table: Table, settings: Mapping[str, Any], covariates: list[str]) -> list[str]:
    """The columns of results: those named, one with a usual name, or else all that look like results."""
    asked = settings["outcome"] or [AUTO]
    if table.matching(",".join(asked)) and len(asked) > 1:  # one name that holds a comma
        asked = table.matching(",".join(asked))
    if asked == [AUTO] and not table.recognise("outcome"):
        taken = {*table.roles.values(), *covariates}
        free = [c for c in table.cells.columns if c not in taken and not re.fullmatch(_NOT_ANALYTES, bare(c))]
        if asked := [column for column in free if _looks_like_results(table.cells[column])]:
            table.note(f"No outcome was named, so these columns are taken as analytes: {listing(asked)}.")
    if len(asked) < 2:
        table.assign({**settings, "outcome": (asked or [AUTO])[0]}, "outcome", "analyte")
        return [table.roles["outcome"]]
    if settings["analyte"] not in (AUTO, "") or "status" in table.roles:
        raise InputError("An analyte or status column describes one outcome column, but there are several.")
    return sorted({table.find("outcome", name) for name in asked}, key=natural_order)


def _looks_like_results(cells: pd.Series) -> bool:
    sample = [tidy(cell).lstrip("*") for cell in cells[:200] if cell]
    return (
        sum(not cell or is_coded_word(cell) or readings(cell) != (None, None) for cell in sample)
        > len(sample) / 2
    )


def _check_design(table: Table) -> None:
    """Refuse duplicates and a stray subject in two arms; leave out a parallel trial's pre-treatment rows."""
    if "subject" not in table.roles:
        return
    labels = {
        role: table.labels(table.roles[role])[1]
        for role in ("subject", "group", "period", "analyte")
        if role in table.roles
    }
    crosses = pd.Series(labels["group"]).groupby(labels["subject"]).nunique() > 1
    if crosses.mean() < 0.25:
        trial.per_subject(table, labels["subject"], labels["group"], table.roles["group"])
    keys = [role for role in labels if role != "group" or "period" not in labels]
    trial.refuse_duplicates(table, keys, [labels[role] for role in keys])
    if "period" in labels:
        before = table.cells[table.roles["period"]].map(bare).isin(list(BEFORE))
        table.leave_out(before & ~before.all(), "taken before treatment, which cannot show its effect")


def _add_absent(table: Table, covariates: list[str]) -> None:
    """In a long file, a sample with no row for an analyte is missing for it."""
    if {"analyte", "subject"} <= table.roles.keys():
        design = [table.roles[role] for role in ("subject", "group", "period") if role in table.roles]
        sample = table.cells.groupby(design).ngroup().to_numpy()
        analytes, analyte = table.labels(table.roles["analyte"])
        check_size(table.name, "rows", (sample.max() + 1) * len(analytes))
        there = np.zeros((sample.max() + 1, len(analytes)), dtype=bool)
        there[sample, analyte] = True
        which, lacking = np.nonzero(~there)
        like = np.unique(sample, return_index=True)[1][which]
        values = {column: table.cells[column].to_numpy()[like] for column in design + covariates}
        table.add_rows(
            like, values | {table.roles["analyte"]: np.array(analytes)[lacking]}, [table.roles["outcome"]]
        )


def _warn_of_ties(table: Table, columns: list[str], reported: Floats) -> None:
    """Many results tied at the lowest value suggest that a limit was written in their place."""
    names = (
        table.cells[table.roles["analyte"]]
        if "analyte" in table.roles
        else np.repeat(columns, reported.shape[1])
    )
    values = pd.Series(reported.ravel()).groupby(np.asarray(names))
    ties = (values.obj == values.transform("min")).groupby(np.asarray(names)).sum()
    if len(tied := ties.index[(ties >= 5) & (ties > 0.2 * values.count())]):
        table.warnings.append(
            f"Over a fifth of the measured results share the lowest value in: {listing(tied, 6)}. If that"
            " value stands for 'below the limit', give it as lloq and add -p at_limit=censored."
        )
