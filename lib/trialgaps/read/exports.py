"""Conventions of REDCap's and Olink's exports that a trial of any design may meet."""

import re

from trialgaps.bundle import AUTO
from trialgaps.errors import count, option
from trialgaps.read import names
from trialgaps.read.trial import AnyTrial

_EVENT = re.compile(r"(.*?)(?:_arm_(\d+)([a-z]?)| \(Arm (\d+)(?:: (.*))?\))")


def warn_of_quality(trial: AnyTrial) -> AnyTrial:
    table = trial.table
    for column in names.called(table.free, "qcwarning|sampleqc|assayqc|assaywarning"):
        trial = trial.use(
            column, "Quality flag", "It has the name that Olink's files give to a quality check."
        )
        doubted = table.cells[column].str.match("warn|fail|manual", case=False).to_numpy()
        if rows := (doubted & trial.has_result).sum():
            word = table.cells[column][doubted].iloc[0]
            trial.warn(
                f"The analysis includes {count(rows, 'result')} that {column} marks as {word}. To leave them"
                " out, add ",
                option("where", f"{column}!={word}"),
                ". To keep them, add ",
                option("ignore", column),
                ".",
            )
    return trial


def redcap_events(trial: AnyTrial) -> AnyTrial:
    """REDCap names an event for its visit and its arm, as in week_4_arm_2."""
    table, role = trial.table, trial.needs.occasion
    if not (columns := names.called(table.columns, "(?:redcap)?eventname")):
        return trial
    parts = [part for cell in table.cells[columns[0]] if (part := _EVENT.fullmatch(cell))]
    numbers = [part[2] or part[4] for part in parts]
    if len(parts) < len(table.cells) or len(set(numbers)) < 2:
        return trial
    if trial.settings[role] == AUTO or columns[0] in table.matching(trial.settings[role]):
        trial = trial.make(role, [part[1] + (part[3] or "") for part in parts])
    if trial.settings["group"] == AUTO and not names.suggested("group", table.free):
        trial = trial.make("group", [part[5] or f"arm {n}" for part, n in zip(parts, numbers, strict=True)])
    what = "Visit and arm" if trial.has("group") else "Visit"
    return trial.use(columns[0], what, "REDCap names each event for its visit and its arm.")
