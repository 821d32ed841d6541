"""The conventions of Olink's, MSD's and REDCap's exports."""

import re

import numpy as np

from trialgaps.bundle import AUTO
from trialgaps.errors import count, option
from trialgaps.read import names
from trialgaps.read.trial import Trial, determines

_NOT_A_SAMPLE = {
    "sampletype": r".*control.*|calibrator.*|standards?|blanks?|qc",
    "assaytype": r".*ctrl|.*control",
    "sampleid": r".*control_sample.*|neg(?:ative)?[ _]?(?:ctrl|control).*|plate[ _]?control.*|ipc[ _-]?\d*",
}
_EVENT = re.compile(r"(.*?)(?:_arm_(\d+)([a-z]?)| \(Arm (\d+)(?:: (.*))?\))")


def controls(trial: Trial) -> Trial:
    """A plate's controls, standards and blanks come from no subject."""
    table = trial.table
    if not trial.needs.panel:
        return trial
    is_olink = bool(names.called(table.columns, "olinkid|[a-z]*npx[a-z]*"))
    signs = dict(_NOT_A_SAMPLE) if is_olink else {"sampletype": "calibrator.*|standards?|blanks?|qc"}
    if names.called(table.columns, "calcconc.*"):
        signs["samplegroup"] = "standards?|blanks?|controls?"
    for name, sign in signs.items():
        for column in names.called(table.columns, name):
            if column in table.matching(trial.settings["group"]):
                continue
            rows = trial.table.cells[column].str.fullmatch(sign, case=False)
            trial = trial.leave_out(rows, f"that {column} marks as a plate's controls or standards")
    return trial


def olink_assays(trial: Trial) -> Trial:
    """A protein measured on several panels is several analytes, which only OlinkID tells apart."""
    table = trial.table
    found = names.called(table.free, "olinkid")
    if not found or "analyte" not in trial.roles:
        return trial
    trial.reading.take(
        found[0], "Part of the analyte's name", "One protein may be measured on several panels."
    )
    if determines(trial.level("analyte"), table.level(found[0])):
        return trial
    assay, code = trial.text("analyte"), table.cells[found[0]]
    shared = code.groupby(assay.to_numpy()).transform("nunique") > 1
    trial.reading.note(
        "Results",
        f"The file has {count(assay[shared].nunique(), 'protein')} measured on more than one panel, so each"
        f" {found[0]} is analysed as a separate analyte.",
    )
    return trial.on(table.make("analyte", np.where(shared, assay + " (" + code + ")", assay)))


def warn_of_quality(trial: Trial) -> Trial:
    table = trial.table
    for column in names.called(table.free, "qcwarning|sampleqc|assayqc|assaywarning"):
        trial.reading.take(
            column, "Quality flag", "It has the name that Olink's files give to a quality check."
        )
        doubted = table.cells[column].str.match("warn|fail|manual", case=False).to_numpy()
        if rows := (doubted & trial.has_result).sum():
            word = table.cells[column][doubted].iloc[0]
            trial.reading.warn(
                f"The analysis includes {count(rows, 'result')} that {column} marks as {word}. To leave them"
                " out, add ",
                option("where", f"{column}!={word}"),
                ". To keep them, add ",
                option("ignore", column),
                ".",
            )
    return trial


def redcap_events(trial: Trial) -> Trial:
    """REDCap names an event for its visit and its arm, as in week_4_arm_2."""
    table, role = trial.table, trial.needs.occasion
    columns = names.called(table.columns, "(?:redcap)?eventname")
    if not role or not columns:
        return trial
    parts = [_EVENT.fullmatch(cell) for cell in table.cells[columns[0]]]
    if not all(parts) or len({part[2] or part[4] for part in parts if part}) < 2:
        return trial
    if trial.settings[role] == AUTO or columns[0] in table.matching(trial.settings[role]):
        table = table.make(role, [part[1] + (part[3] or "") for part in parts if part])
    if trial.settings["group"] == AUTO and not names.suggested("group", table.free):
        table = table.make("group", [part[5] or f"arm {part[2] or part[4]}" for part in parts if part])
    what = "Visit and arm" if "group" in table.roles else "Visit"
    trial.reading.take(columns[0], what, "REDCap names each event for its visit and its arm.")
    return trial.on(table)
