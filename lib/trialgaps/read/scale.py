"""The scale of the results: logs or not."""

import numpy as np

from trialgaps.bundle import AUTO
from trialgaps.errors import Message, agree, listing, option
from trialgaps.read import names
from trialgaps.read.trial import AnyTrial, Trial

NO_LOG = Message(
    "which has no logarithm. Add ",
    option("transform", "none"),
    " if the values are already logs or can be zero",
)


def logs(trial: AnyTrial, by_default: bool = True) -> AnyTrial:
    """Whether to take logs, which must not be done twice."""
    asked, logged = trial.settings["transform"], logged_columns(trial)
    log = asked == "log" or (asked == AUTO and by_default and not logged)
    if logged and asked == AUTO and by_default and len(logged) < len(trial.outcomes):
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
        trial.warn(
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
    return trial.decide("Scale", text, transform="log" if log else "none").with_plan(log=log)


def logged_columns(trial: Trial) -> list[str]:
    """The columns of results that hold logarithms already."""
    return [column for column in trial.outcomes if _holds_logs(trial, column)]


def _holds_logs(trial: Trial, column: str) -> bool:
    """Its name, its unit or ADaM's PARAM says so, and its values are small enough to be logs."""
    table = trial.table
    said = [column, table.source.sheet.units.get(column, "")]
    if column in table.origins:
        said.append(table.cells[table.origins[column]].iloc[0])
    named = any(map(names.says_log, said))
    for other in names.called(table.columns, f"param|{names.UNIT}") if len(trial.outcomes) == 1 else ():
        named = named or bool(table[other].each(names.says_log)[trial.has_result].all())
    return named and not (np.abs(trial.measured[trial.outcomes.index(column)]) > 50).any()


def refuse_what_has_no_log(trial: AnyTrial, otherwise: str = "") -> AnyTrial:
    """`otherwise` is a paper's own second remedy."""
    if trial.plan.log:
        for column, low, high in zip(trial.outcomes, *trial.bounds, strict=True):
            trial.table.refuse((high <= 0) | (np.isfinite(low) & (low <= 0)), column, NO_LOG, otherwise, ".")
    return trial
