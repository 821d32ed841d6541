"""The conventions of CDISC's ADaM and SDTM: flags and derived rows."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, listing, option
from trialgaps.read import names, scale
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

ANALYSIS_FLAG = r"anl\d*f[ln]|analysis(?:record)?flag\d*"
_BASELINE_FLAGS = ("ABLFL", "[A-Z]{2}BLFL", "[A-Z]{2}LOBXFL")
_SUMMARIES = "AVERAGE|AVG|MEAN|MEDIAN|Y"  # of the readings at one visit. SDTM only says Y.
_FILLED_IN = ".*OCF|BC|BOC|WC|WOC|WOV|LOV|LVPD|ML|MOTH|MOV|NOCB|EXTRAP|INTERP|PHANTOM|ENDPOINT"
_LIMIT_OVER_VALUE = {
    "HALFLLOQ": 2,
    "HALFLLOD": 2,
    "LLOQ": 1,
    "LLOD": 1,
    "LOD": 1,
    "LOQ": 1,
    "ULOQ": 1,
    "ULOD": 1,
}
# Analysis populations. Completers are not among them: to keep only those would be bad advice.
_MAIN_POPULATIONS = (
    "(?:in)?(?:fas|full|analysis|analy[sz]ed|m?itt|(?:modified)?intent(?:ion)?totreat|eff|efficacy|rand|pk|pkas"
    "|imm|evaluable|eval|included?)"
)
_OTHER_POPULATIONS = "(?:saf|safety|pprot|pp|pps|perprotocol|enrl)"
_EXCLUSIONS = "(?:excl|excluded?|exclusion|ignored?|omit|ncax|pksumx)(?:f|fl|fn|flag)?"


def _baseline_flag(table: Table) -> str | None:
    found = [table.standard(name) for name in _BASELINE_FLAGS]
    found += names.called(table.columns, "is(?:baseline|bl)|(?:baseline|bl)(?:fl|flag)")
    return next((column for column in found if column and table[column].yes.any()), None)


def baseline_rows(table: Table) -> Flags:
    column = _baseline_flag(table)
    return table[column].yes if column else np.zeros(len(table.cells), dtype=bool)


def find_baseline_flag(trial: AnyTrial) -> AnyTrial:
    if trial.settings.get("baseline_visit", AUTO) != AUTO:
        return trial
    table = trial.table
    plain = [c for c in names.called(table.free, "baseline") if table[c].is_flag and table[c].is_text]
    if not (column := _baseline_flag(table) or next(iter(plain), None)):
        return trial
    trial = trial.use(column, "Baseline flag", "It marks each subject's baseline row.")
    return replace(trial, flagged=table[column].yes)


def derived_rows(trial: AnyTrial) -> AnyTrial:
    """A derived row that carries a value forward or makes one up is no observation.

    One that averages a visit's readings is, and one that stands for a result beyond a limit says so.
    """
    table = trial.table
    if not (column := table.standard("DTYPE") or table.standard("[A-Z]{2}DRVFL")):
        return trial
    trial = trial.use(
        column, "Mark of a derived row", "In CDISC files it marks rows that were calculated, not observed."
    )
    kinds = table.cells[column].str.upper().mask(table[column].missing, "")
    summary = kinds.str.fullmatch(_SUMMARIES).to_numpy()
    filled_in = kinds.str.fullmatch(_FILLED_IN).to_numpy()
    marks = _stand_in_marks(trial, kinds.mask(summary | filled_in, ""))
    derived, stand_in, copy = (kinds != "").to_numpy(), marks != "", (kinds == "COPY").to_numpy()
    if flag := analysis_flag(trial):  # such as the worst reading of a visit, but not of the whole trial
        visit = trial.level("subject", trial.needs.occasion, "analyte")
        beside_source = np.bincount(visit, ~derived)[visit] > 0
        summary = summary | (derived & ~filled_in & ~stand_in & ~copy & table[flag].yes & beside_source)
    if stand_in.any() and trial.needs.censoring and trial.outcomes:
        trial = _mark_stand_ins(trial, kinds, marks)
    made_up = derived & ~(summary | stand_in | copy | trial.among(trial.flagged))
    unknown = made_up & ~filled_in & ~kinds.isin(["MINIMUM", "MAXIMUM"]).to_numpy()
    advice = (
        Message("If such rows are real observations, add ", option("ignore", column), ".")
        if unknown.any()
        else None
    )
    trial = replace(trial, derived=derived, summary=summary, stand_in=stand_in)
    return trial.leave_out(
        made_up, f"that {column} marks as derived ({listing(kinds[made_up].unique())}), not observed", advice
    )


def _stand_in_marks(trial: Trial, kinds: pd.Series) -> Any:
    """< or > for a derived row that stands for a result beyond a limit, by its kind or else by its value."""
    marks = np.select(
        [kinds.str.contains("ULO[QD]|ALQ|AQL"), kinds.str.contains("LOQ|BLQ|BQL|LOD")], [">", "<"], ""
    )
    for role, mark, beyond in (("lloq", "<", np.less_equal), ("uloq", ">", np.greater_equal)):
        if trial.has(role) and trial.outcomes:
            at_limit = beyond(
                trial.table[trial.outcomes[0]].as_numbers, trial.table[trial.roles[role]].as_numbers
            )
            marks = np.where((marks == "") & ~kinds.isin(["", "COPY"]) & at_limit, mark, marks)
    return marks


def _mark_stand_ins(trial: AnyTrial, kinds: pd.Series, marks: Any) -> AnyTrial:
    """Write each as a censored result. With no column of limits, its kind and value may give the limit."""
    table, column = trial.table, trial.outcomes[0]
    values, factor = (
        table[column].as_numbers,
        kinds.str.removeprefix("COPY/").map(_LIMIT_OVER_VALUE).to_numpy(float),
    )
    said = scale.descriptions(trial, column)
    # On a log scale, half the limit lies the log of 2 below it. That is unknown unless the base is.
    bases = {text: names.log_base(text) or np.nan for text in said.unique() if names.says_log(text)}
    on_logs = values + np.where(factor == 1, 0, np.log(factor) / np.log(said.map(bases).to_numpy(float)))
    limits = np.where(said.isin(bases), on_logs, np.where(values > 0, values * factor, np.nan))
    text = table.cells[column].to_numpy(dtype=object, copy=True)
    for row in np.flatnonzero(marks != ""):
        role = "lloq" if marks[row] == "<" else "uloq"
        known = trial.has(role) or trial.settings.get(role) not in (AUTO, "", None)
        text[row] = marks[row] if known or np.isnan(limits[row]) else f"{marks[row]}{limits[row]:.12g}"
    trial.note(
        "Results",
        "Some derived rows hold a substitute number for a result beyond the assay's limit. They were read as"
        " beyond the limit, not as measured values.",
    )
    return trial.put(column, text)


def _filtered(trial: Trial) -> list[str]:
    return [names.stem(re.split("[!=]", condition)[0]) for condition in trial.settings["where"]]


def analysis_flag(trial: Trial) -> str | None:
    """The first ANLzzFL, unless the user has already filtered on one."""
    if any(re.fullmatch(ANALYSIS_FLAG, name) for name in _filtered(trial)):
        return None
    flags = names.called(trial.table.columns, ANALYSIS_FLAG)
    return min((flag for flag in flags if trial.table[flag].yes.any()), key=str.upper, default=None)


def warn_of_flags(trial: AnyTrial) -> AnyTrial:
    """Rows that a flag leaves out of the sponsor's analysis are in ours, unless the user filters them."""
    table = trial.table
    counted = trial.has_result & ~trial.among(trial.early)
    if (flag := analysis_flag(trial)) and (rows := (counted & ~table[flag].yes).sum()):
        yes = table.cells[flag][table[flag].yes].iloc[0]
        trial.warn(
            f"The analysis includes {count(rows, 'result')} that {flag} does not flag for analysis. To keep"
            " only the flagged ones, add ",
            option("where", f"{flag}={yes}"),
            ". To keep all, add ",
            option("ignore", flag),
            ".",
        )
    flags = [
        column for column in table.columns if table[column].is_flag and column not in trial.plan.covariates
    ]
    suffix = r"\d*(?:analysis)?(?:pop|population|set)?(?:[rp]?f[ln]|flag)?"
    populations = names.called(flags, _MAIN_POPULATIONS + suffix) or names.called(
        flags, _OTHER_POPULATIONS + suffix
    )
    if any(
        re.fullmatch(f"(?:{_MAIN_POPULATIONS}|{_OTHER_POPULATIONS}){suffix}", name)
        for name in _filtered(trial)
    ):
        populations = []
    outside = {column: ~table[column].yes for column in populations if table[column].yes.any()}
    outside |= {column: table[column].yes for column in names.called(flags, _EXCLUSIONS)}
    for column, rows in outside.items():
        trial = trial.use(
            column,
            "Population flag",
            "Its name suggests that it marks who is analysed, and it holds yes or no. It leaves nobody out"
            " unless the parameter where names it.",
        )
        if trial.is_per_subject(column):
            n, unit = trial.text("subject")[rows].nunique(), "subject"
        else:
            n, unit = (rows & counted).sum(), "result"
        if n and (counted & ~rows).any():
            inside = table.cells[column][counted & ~rows].iloc[0]
            trial.warn(
                f"The analysis includes {count(n, unit)} outside the population that {column} marks. To"
                " analyse only that population, add ",
                option("where", f"{column}={inside}"),
                ". To keep everyone, add ",
                option("ignore", column),
                ".",
            )
    return trial
