"""The scale of the results: values or changes, and logs or not."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.errors import Message, agree, count, listing, option
from trialgaps.read import names
from trialgaps.read.trial import Trial


def logs(trial: Trial) -> Trial:
    """Whether to take logs, which must not be done twice."""
    asked = trial.settings.get("transform", "none")
    logged = [column for column in trial.outcomes if _holds_logs(trial, column)]
    if logged and not trial.needs.has("group"):
        raise trial.problem(
            f"column {logged[0]!r} seems to hold logarithms, but areas need the concentrations themselves."
            " Name their column with ",
            option("outcome", "COLUMN"),
            ".",
        )
    if not trial.needs.has("group"):
        return trial
    log = asked == "log" or (asked == AUTO and trial.needs.log and not logged)
    if logged and asked == AUTO and trial.needs.log and len(logged) < len(trial.outcomes):
        raise trial.problem(
            f"{listing(logged, 4)} {agree(len(logged), 'seems', 'seem')} to hold logarithms already, and the"
            " other analytes do not. Analyse the two kinds in separate runs with ",
            option("outcome", "FIRST,SECOND"),
            ", or take no logs of any with ",
            option("transform", "none"),
            ".",
        )
    if logged and log:
        if "npx" in names.stem(logged[0]):
            raise trial.problem(
                "NPX values are already on a log scale. Leave out ", option("transform", "log"), "."
            )
        trial.reading.warn(
            f"{listing(logged, 4)} {agree(len(logged), 'seems', 'seem')} to hold logarithms already, but logs"
            " are taken again because transform is set to log. If that was not meant, use ",
            option("transform", "none"),
            ".",
        )
    text = (
        "Results are analysed as natural logs, so effects are ratios, not differences."
        if log
        else "Results are analysed as they are, not as logs."
    )
    if logged and not log:
        text = f"The values of {listing(logged, 4)} are logarithms already, so they are analysed as they are."
    trial.reading.note("Scale", text)
    trial.reading.guesses["transform"] = "log" if log else "none"
    if log and trial.needs.panel:
        trial = _with_zero_baselines_censored(trial)
    if log:
        _refuse_what_has_no_log(trial)
    return replace(trial, log=log)


def _with_zero_baselines_censored(trial: Trial) -> Trial:
    """A zero before treatment, as of an antibody, is known to lie below every result that has a log."""
    low, high = trial.value("low"), trial.value("high")
    zero = (high <= 0) & trial.before_treatment
    if not zero.any() or ((high <= 0) & ~zero).any():
        return trial
    least = pd.DataFrame(np.where(high > 0, high, np.inf).T).groupby(trial.level("analyte")).transform("min")
    trial.reading.warn(
        f"The file has {count(zero.sum(), 'result')} of zero or less before treatment. Such a result has no"
        " logarithm, so it is counted as lying somewhere below the lowest positive result for its analyte. If"
        " the assay has a known lower limit, add ",
        option("lloq", "NUMBER"),
        ".",
    )
    return trial.with_values(low=np.where(zero, -np.inf, low), high=np.where(zero, least.to_numpy().T, high))


def _holds_logs(trial: Trial, column: str) -> bool:
    """Its name, its unit or ADaM's PARAM says so, and its values are small enough to be logs."""
    table = trial.table
    said = [column, table.source.sheet.units.get(column, "")]
    if column in table.origins:
        said.append(table.cells[table.origins[column]].iloc[0])
    named = any(map(names.says_log, said))
    for other in names.called(table.columns, f"param|{names.UNIT}") if len(trial.outcomes) == 1 else ():
        named = named or bool(table.each(other, names.says_log)[trial.has_result].all())
    return named and not (np.abs(trial.measured[trial.outcomes.index(column)]) > 50).any()


def _refuse_what_has_no_log(trial: Trial) -> None:
    table, remedy = (
        trial.table,
        Message("Add ", option("transform", "none"), " if the values are already logs or can be zero"),
    )
    for column, low, high in zip(trial.outcomes, trial.value("low"), trial.value("high"), strict=True):
        if trial.needs.has("time"):  # only the period means are logged
            table.refuse(
                high < 0, column, "but means are analysed as logs. Add ", option("transform", "none"), "."
            )
        else:
            other = (
                Message(", or ", option("lloq", "NUMBER"), " if they are below a limit")
                if trial.needs.censoring
                else ""
            )
            table.refuse(
                (high <= 0) | (np.isfinite(low) & (low <= 0)),
                column,
                "which has no logarithm. ",
                remedy,
                other,
                ".",
            )
    if column := trial.roles.get("baseline", ""):
        table.refuse(trial.value("baseline") <= 0, column, "which has no logarithm. ", remedy, ".")


def change(trial: Trial) -> Trial:
    """Whether the outcome is a value, or already a change from baseline."""
    if "outcome_is" not in trial.settings:
        return trial
    column, asked = trial.column("outcome"), trial.settings["outcome_is"]
    name = (
        trial.table.cells[trial.table.origins[column]].iloc[-1] if column in trial.table.origins else column
    )
    early, outcome = trial.value("early"), trial.measured[0]
    later, start = outcome[~early & ~np.isnan(outcome)], trial.value("baseline")
    start = start[~np.isnan(start)]
    named = bool(re.search(names.CHANGE, names.words(name)))
    level = np.median(start) if len(start) and len(later) else np.nan
    clear = bool(len(start)) and np.mean(start > 0) > 0.95  # of zero, so that a change would stand out
    near_zero = (
        clear and len(later) > 0 and np.quantile(later, 0.75) < min(0.25 * level, np.quantile(start, 0.1))
    )
    negative = (
        clear
        and len(later) > 0
        and len(set(later[later < 0])) > 1
        and np.mean(later < 0) > 0.1
        and np.median(later) < 0.5 * level
    )
    alike = clear and len(later) > 0 and later.min() > 0 and 0.7 < np.median(later) / level < 1.4
    beside = (
        f"(its median is {np.median(later):g}, and the baseline's is {level:g})"
        if clear and len(later)
        else ""
    )
    choose = Message(
        "Say which with ", option("outcome_is", "change"), " or ", option("outcome_is", "value"), "."
    )
    if asked == AUTO and named and alike:
        raise trial.problem(
            f"column {name!r} is named as a change, but its values look like the baseline's {beside}. ",
            choose,
        )
    if asked == AUTO and not named and negative:
        raise trial.problem(
            f"column {name!r} looks like a change from baseline, and not a value {beside}. ", choose
        )
    if asked == AUTO and not named and near_zero:
        trial.reading.warn(
            f"{name} is taken to hold the measured values, but it could hold changes from baseline {beside}."
            " ",
            choose,
        )
    is_change = asked == "change" or (asked == AUTO and named)
    if is_change and trial.settings["transform"] == "log":
        raise trial.problem(
            f"column {name!r} holds changes, which have no logarithm. Name the values with ",
            option("outcome", "COLUMN"),
            ".",
        )
    if is_change:
        trial.reading.note(
            "Scale", f"{name} is already a change from baseline, so the baseline is not subtracted again."
        )
    trial.reading.guesses["outcome_is"] = "change" if is_change else "value"
    return replace(trial, change=is_change)
