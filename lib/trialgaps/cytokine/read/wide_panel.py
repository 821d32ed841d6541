"""A panel with a column for each analyte and visit, such as IL6_week4, gets a row for each visit."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.cytokine.read import analytes
from trialgaps.errors import listing, option, unused
from trialgaps.files.cells import bare, natural_order
from trialgaps.read import names, results, times, wide
from trialgaps.read.trial import Trial

Families = dict[str, dict[str, str]]  # by analyte and then visit, the file's column


def stack(trial: Trial) -> Trial:
    """Stack the columns, unless `outcome` names the columns themselves. It may name their analytes."""
    if not trial.needs.panel or trial.settings["period"] != AUTO or wide.present(trial, "period"):
        return trial
    table, asked = trial.table, [name for name in trial.settings["outcome"] if name != AUTO]
    subject = next(iter(names.likely("subject", table.free)), None)
    if subject and wide.present(trial, "period", None) and not table.cells[subject].is_unique:
        return trial  # the visits are in rows
    families = _families(trial, asked)
    measures = [
        name
        for name, own in families.items()
        if all(results.share_of_results(table, column) >= 0.5 for column in own.values())
        and not all(table.is_flag(column) for column in own.values())
        and (bare(name) in map(bare, asked) if asked else analytes.may_be_one(name))
    ]
    if not measures or len(measures) < len(asked) or any(map(table.matching, asked)):
        return trial
    visits = list(dict.fromkeys(visit for name in measures for visit in families[name]))
    rest = table.cells.drop(columns=[column for own in families.values() for column in own.values()])
    long = replace(table, cells=pd.concat([rest] * len(visits)), wide=table.cells)
    long, taken = long.make("period", np.repeat(visits, len(rest))), {}
    for name, own in families.items():
        taken[name] = column = unused(name, long.cells.columns)
        cells = [table.cells[own[visit]] if visit in own else [""] * len(rest) for visit in visits]
        codes = {label: code for c in own.values() for label, code in table.codes.get(c, {}).items()}
        long = replace(
            long.put(column, np.concatenate(cells)),
            codes={**long.codes, column: codes} if codes else long.codes,
        )
    companions = set(results.companions(long, [taken[name] for name in measures]).values())
    outcomes = sorted({taken[name] for name in measures} - companions, key=natural_order)
    for name, own in families.items():
        what = "Limit or status" if taken[name] in companions else "Not used"
        if (column := taken[name]) in outcomes:
            what, origin = "Analyte", unused(f"{column} column", long.cells.columns)
            long = long.put(origin, np.repeat([own.get(visit, "") for visit in visits], len(rest)))
            long = replace(long, origins={**long.origins, column: origin}, made=long.made | {column, origin})
        for source in own.values():
            trial.reading.take(source, what, "It is one of a series of columns, one for each visit.")
    trial.reading.guesses["outcome"] = [name for name in measures if taken[name] in outcomes]
    if not asked:
        _warn_of_single_columns(trial, long.free, {*families, *companions})
    if len(outcomes) == 1:
        long = long.with_role("outcome", outcomes[0])
    return replace(trial.on(long), outcomes=tuple(outcomes))


def _families(trial: Trial, asked: list[str]) -> Families:
    """The columns whose names differ only in a visit. IL6 and IL8, or T3 and T4, are none, unless asked."""
    found: Families = {}
    spelling: dict[str, str] = {}
    named = {
        c
        for name in (*trial.settings["covariates"], *trial.settings["factors"])
        for c in trial.table.matching(name)
    }
    for column in trial.table.free:
        if column not in named and (parts := wide.split_time(column)):
            stem, visit = parts
            name = wide.without_time(column, visit) or stem or "value"
            found.setdefault(spelling.setdefault(stem, name), {})[visit.capitalize()] = column

    def is_sure(visit: str) -> bool:
        if visit.isdecimal() and int(visit):
            return False
        spelt_out = re.search(r"week|wk|month|day|year|hour|visit", visit, re.IGNORECASE)
        return bool(spelt_out or times.is_early(visit) or re.fullmatch(r"\D+ 0|V \d+", visit))

    return {
        name: own
        for name, own in found.items()
        if len(own) > 1 and (any(map(is_sure, own)) or bare(name) in map(bare, asked))
    }


def _warn_of_single_columns(trial: Trial, columns: list[str], stacked: set[str]) -> None:
    table = trial.table
    roles = {*names.likely("subject", columns), *names.likely("group", columns)}
    others = [c for c in columns if c not in {*stacked, *roles} and c in table.cells]
    if single := [c for c in others if results.has_marks(table, c) and analytes.holds_results(trial, c)]:
        trial.reading.warn(
            f"The results in {listing(single, 4)} are not analysed, because they do not come as a column for"
            f" each visit, as the others do. To analyse {single[0]} on its own, add ",
            option("outcome", single[0]),
            ".",
        )
