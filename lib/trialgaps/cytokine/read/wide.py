"""A panel with a column for each analyte and visit, such as IL6_week4, gets a row for each visit."""

import re
from collections.abc import Iterable

from trialgaps.bundle import AUTO
from trialgaps.cytokine.read import analytes
from trialgaps.errors import listing, option, unused
from trialgaps.files.cells import bare, natural_order
from trialgaps.read import names, results, times, wide
from trialgaps.read.headings import split_time, without_time
from trialgaps.read.trial import AnyTrial, Trial

Families = dict[str, dict[str, str]]  # by analyte and then visit, the file's column


def stack(trial: AnyTrial) -> AnyTrial:
    """Stack the columns, unless `outcome` names the columns themselves. It may name their analytes."""
    asked = [name for name in trial.settings["outcome"] if name != AUTO]
    if _has_visits_in_rows(trial) or any(map(trial.table.matching, asked)):
        return trial
    families = _families(trial, asked)
    measures = [name for name, own in families.items() if _is_wanted(trial, name, own.values(), asked)]
    if not measures or len(measures) < len(asked):
        return trial
    visits = list(dict.fromkeys(visit for name in measures for visit in families[name]))
    series = {name: [own.get(visit, "") for visit in visits] for name, own in families.items()}
    return _apply(trial, wide.Stacking(series, {"period": visits}), families, measures)


def _has_visits_in_rows(trial: Trial) -> bool:
    if trial.settings["period"] != AUTO or wide.present(trial, "period"):
        return True
    subject = next(iter(names.likely("subject", trial.table.free)), None)
    return bool(subject and wide.present(trial, "period", None) and not trial.table.cells[subject].is_unique)


def _is_wanted(trial: Trial, name: str, columns: Iterable[str], asked: list[str]) -> bool:
    """Whether a family holds results, of an analyte that is asked for or that could be one."""
    facts = [trial.table[column] for column in columns]
    if any(own.share_of_results < 0.5 for own in facts) or all(own.is_flag for own in facts):
        return False
    return bare(name) in map(bare, asked) if asked else analytes.may_be_one(name, facts[0])


def _apply(trial: AnyTrial, stacking: wide.Stacking, families: Families, measures: list[str]) -> AnyTrial:
    """Stack every family. The `measures` are analysed, but for those that only give another's limits."""
    every = [column for own in families.values() for column in own.values()]
    long, taken = wide.lengthened(trial.table, every, stacking.axes), {}
    for name, columns in stacking.series.items():
        taken[name] = unused(name, long.cells.columns)
        long = wide.with_series(long, taken[name], columns)
    companions = set(results.companions(long, [taken[name] for name in measures]).values())
    analysed = [name for name in measures if taken[name] not in companions]
    for name in analysed:
        long = wide.with_origins(long, taken[name], stacking.series[name])
    outcomes = tuple(sorted((taken[name] for name in analysed), key=natural_order))
    found = trial.on(long).state(outcome=analysed).with_plan(outcomes=outcomes)
    limits = [name for name in families if taken[name] in companions]
    for what, group in (("Analyte", analysed), ("Limit or status", limits), ("Not used", list(families))):
        columns = [column for name in group for column in families[name].values()]
        found = found.use(columns, what, "It is one of a series of columns, one for each visit.")
    if set(trial.settings["outcome"]) <= {AUTO}:
        _warn_of_single_columns(trial, found.table.free, {*families, *companions})
    return found.with_role("outcome", outcomes[0]) if len(outcomes) == 1 else found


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
        if column not in named and (parts := split_time(column)):
            stem, visit = parts
            name = without_time(column, visit) or stem or "value"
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
    if single := [c for c in others if table[c].beyond.any() and analytes.holds_results(trial, c)]:
        trial.warn(
            f"The results in {listing(single, 4)} are not analysed, because they do not come as a column for"
            f" each visit, as the others do. To analyse {single[0]} on its own, add ",
            option("outcome", single[0]),
            ".",
        )
