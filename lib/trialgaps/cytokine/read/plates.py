"""The conventions of Olink's, MSD's and SDTM's files of assays."""

import numpy as np

from trialgaps.errors import count
from trialgaps.files.sheet import as_text
from trialgaps.read import names
from trialgaps.read.facts import determines
from trialgaps.read.results import limit_column
from trialgaps.read.trial import AnyTrial

_NOT_A_SAMPLE = {
    "sampletype": r".*control.*|calibrator.*|standards?|blanks?|qc",
    "assaytype": r".*ctrl|.*control",
    "sampleid": r".*control_sample.*|neg(?:ative)?[ _]?(?:ctrl|control).*|plate[ _]?control.*|ipc[ _-]?\d*",
}


def controls(trial: AnyTrial) -> AnyTrial:
    """A plate's controls, standards and blanks come from no subject."""
    table = trial.table
    is_olink = bool(names.called(table.columns, "olinkid|[a-z]*npx[a-z]*"))
    signs = dict(_NOT_A_SAMPLE) if is_olink else {"sampletype": "calibrator.*|standards?|blanks?|qc"}
    if names.called(table.columns, "calcconc.*"):
        signs["samplegroup"] = "standards?|blanks?|controls?"
    for name, sign in signs.items():
        for column in names.called(table.columns, name):
            if column in table.matching(trial.settings["group"]):
                continue
            rows = trial.table.cells[column].str.fullmatch(sign, case=False)
            trial = trial.leave_out(
                rows,
                f"that {column} marks as a plate's controls or standards",
                reason="A plate's control or standard",
            )
    return trial


def without_all_tests(trial: AnyTrial) -> AnyTrial:
    """SDTM writes a missed visit as one row for a test such as LBALL. It is no analyte."""
    if not (column := trial.table.standard("[A-Z]{2}TESTCD")):
        return trial
    rows = trial.table[column].each(lambda code: code.upper() == f"{column[:2]}ALL".upper())
    return trial.leave_out(
        rows, "saying that no test was done, which makes those results missing", reason="No test was done"
    )


def diluted_limits(trial: AnyTrial) -> AnyTrial:
    """MSD multiplies its calculated concentration by the sample's dilution, but not its limits."""
    for dilution in names.called(trial.table.columns, "dilution(?:factor)?")[:1]:
        for role in ("lloq", "uloq"):
            if names.is_called(trial.roles.get(role, ""), "detectionlimits?calc(?:low|high)"):
                factor = np.nan_to_num(trial.table.numbers(dilution), nan=1.0)
                limits = limit_column(trial, trial.roles[role]) * factor
                trial = trial.make(role, list(map(as_text, limits.tolist()))).use(
                    dilution,
                    "Dilution",
                    "Meso Scale Discovery (MSD) files give limits for the diluted sample, so the limits were"
                    " multiplied by this factor.",
                )
    return trial


def olink_assays(trial: AnyTrial) -> AnyTrial:
    """A protein measured on several panels is several analytes, which only OlinkID tells apart."""
    table = trial.table
    found = names.called(table.free, "olinkid")
    if not found or not trial.has("analyte"):
        return trial
    trial = trial.use(
        found[0], "Part of the analyte's name", "One protein may be measured on several panels."
    )
    if determines(trial.level("analyte"), table.level(found[0])):
        return trial
    assay, code = trial.text("analyte"), table.cells[found[0]]
    shared = code.groupby(assay.to_numpy()).transform("nunique") > 1
    trial.note(
        "Results",
        f"The file has {count(assay[shared].nunique(), 'protein')} measured on more than one panel, so each"
        f" {found[0]} is analysed as a separate analyte.",
    )
    return trial.make("analyte", np.where(shared, assay + " (" + code + ")", assay))
