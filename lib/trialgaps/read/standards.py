"""Which rows are observations: the user's filters, and the conventions of CDISC and NONMEM."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.errors import InputError, count, listing
from trialgaps.read.cells import is_coded_word
from trialgaps.read.table import Table

MIXES = ("PARAMCD", "PCTESTCD", "ISTESTCD", "LBTESTCD", "PCSPEC", "ISSPEC", "LBSPEC", "DVID", "CMT")


def select_rows(table: Table, where: Sequence[str], censoring: bool) -> None:
    """Keep the observations that pass `where`. Values given for one column are alternatives.

    `censoring` says whether the analysis can use a result that lies beyond a limit.
    """
    names = {column.upper(): column for column in table.cells.columns}
    nonmem = {"ID", "TIME", "DV"} <= names.keys() and bool({"AMT", "EVID", "MDV", "CENS"} & names.keys())
    wanted: dict[str, list[str]] = {}
    for condition in where:
        asked, _, value = (part.strip() for part in condition.partition("="))
        wanted.setdefault(table.find("where", asked), []).append(value)
    for column, values in wanted.items():
        matches = [table.holds(column, value) for value in values]
        if absent := [value for value, rows in zip(values, matches, strict=True) if not rows.any()]:
            present = listing(table.cells[column].unique())
            raise InputError(f"{table.name}: no row has {column} = {absent[0]!r}. Values present: {present}.")
        keep = np.any(matches, axis=0)
        if nonmem and column.upper() in MIXES:  # a dose goes into another compartment than is sampled
            keep |= _dose_rows(table, names)
        table.note(
            f"Kept the {count(keep.sum(), 'row')} where {column} = {' or '.join(values)} "
            f"and left out {(~keep).sum():,}."
        )
        table.cells = table.cells[keep]
    if nonmem:
        _nonmem(table, names)
    if "DTYPE" in names:
        _derived(table, names, censoring)
    if "ANL01FL" in names and (keys := _record_keys(names)):
        flagged = table.cells[names["ANL01FL"]].str.upper() == "Y"
        rivalled = flagged.groupby([table.cells[key] for key in keys]).transform("any")
        table.leave_out(rivalled & ~flagged, "that repeat a visit whose analysis record ANL01FL marks")
    for text, number in [("AVALC", "AVAL"), *((f"{d}STRESC", f"{d}STRESN") for d in ("PC", "IS", "LB"))]:
        if text in names and number in names:  # "<BLQ" beside a numeric 0: the text is the result
            words, numbers = table.cells[names[text]], table.cells[names[number]]
            coded = words.map(is_coded_word) & ~table.is_missing(names[text])
            if not censoring:
                if coded.any():
                    table.warnings.append(
                        f"{names[text]} marks {count(coded.sum(), 'result')} as beyond a limit. This analysis"
                        f" takes {names[number]} as it stands."
                    )
                table.cells[names[text]] = numbers
                continue
            result = words.where(coded | table.is_missing(names[number]), numbers)
            table.cells[names[number]] = result if text != "AVALC" else words.where(coded, numbers)
            table.cells[names[text]] = result
            if coded.any():
                table.note(
                    f"Where {names[text]} marks a result as beyond a limit, it overrides {names[number]}."
                )


def refuse_mixes(table: Table) -> None:
    """Refuse a file that still mixes analytes or specimens in a column that the analysis does not use."""
    for column in table.cells.columns:
        if column.upper() in MIXES and column not in table.roles.values():
            values = table.cells[column][~table.is_missing(column)].unique()
            if len(values) > 1:
                raise InputError(
                    f"{table.name}: column {column} mixes {listing(values)}.\n"
                    f"Choose one, as in -p where={column}={values[0]}."
                )


def _record_keys(names: dict[str, str]) -> list[str]:
    """The columns that identify an ADaM record, if the file has a visit or time among them."""
    keys = [name for name in ("AVISIT", "ATPTN", "NFRLT", "APERIOD") if name in names]
    return [names[name] for name in ("USUBJID", "PARAMCD", *keys) if name in names and keys]


def _derived(table: Table, names: dict[str, str], censoring: bool) -> None:
    """ADaM's derived rows are not observations, but one that stands for a censored result keeps its mark."""
    derived = ~table.is_missing(names["DTYPE"])
    kinds = table.cells[names["DTYPE"]]
    keys = _record_keys(names)
    alone = ~table.cells.duplicated(keys, keep=False).to_numpy() if keys else derived
    stand_ins = derived & alone & censoring & kinds.str.upper().str.contains("LLOQ|BLQ|LOD").to_numpy()
    if stand_ins.any() and "AVAL" in names:
        table.cells.loc[stand_ins, names["AVAL"]] = "BLQ"
        table.note(f"Read {count(stand_ins.sum(), 'derived row')} with no source row as below the limit.")
    left = derived & ~stand_ins
    table.leave_out(left, f"that {names['DTYPE']} marks as derived: {listing(kinds[left].unique())}")


def _dose_rows(table: Table, names: dict[str, str]) -> Flags:
    if "EVID" in names:
        return np.isin(table.numbers(names["EVID"]), (1, 4))
    if "AMT" not in names:
        return np.zeros(len(table.cells), dtype=bool)
    dosed = table.numbers(names["AMT"]) > 0
    return dosed & ~dosed.all()  # an amount on every row is the subject's dose, not an event


def _nonmem(table: Table, names: dict[str, str]) -> None:
    def flag(name: str) -> np.ndarray:
        return np.nan_to_num(table.numbers(names[name])) if name in names else np.zeros(len(table.cells))

    table.note("Recognised a NONMEM layout.")
    subject, doses = table.cells[names["ID"]], _dose_rows(table, names)
    again = doses & (subject.where(doses).duplicated().to_numpy() | (flag("ADDL") > 0) | (flag("SS") > 0))
    table.refuse(again, names["ID"], "and this subject has multiple doses. Only a single dose is supported.")
    dv = table.cells[names["DV"]]
    marks = np.select([flag("CENS") > 0, flag("CENS") < 0], ["<", ">"], "")
    marked = (marks + dv).where(
        ~table.is_missing(names["DV"]) & ~dv.str.match("[<>]"), dv.where(marks == "", marks)
    )
    table.cells[names["DV"]] = marked.where((flag("MDV") == 0) | (marks != ""), "")
    if "CENS" in names:
        table.roles["censoring"] = names["CENS"]
    if doses.any():
        time = pd.Series(table.numbers(names["TIME"]))
        start = time.where(doses).groupby(subject.to_numpy()).transform("max").fillna(0)
        if start.any():
            table.cells[names["TIME"]] = (time - start).map("{:.12g}".format).to_numpy()
            table.note("Counted time from each subject's dose.")
        if "AMT" in names:
            amounts = table.cells[names["AMT"]][doses].set_axis(subject[doses])
            table.cells[names["AMT"]] = subject.map(amounts).fillna("")
    table.leave_out(doses | (flag("EVID") > 0), "that record a dose or another event, not a sample")


def hours(text: str) -> str:
    """An ISO 8601 duration such as PT1H30M, as hours. Other text is returned as it is."""
    found = re.fullmatch(r"(-?)P(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?", text)
    if not found or not any(found.groups()[1:]):
        return text
    parts = zip(found.groups()[1:], (24, 1, 1 / 60, 1 / 3600), strict=True)
    return f"{found[1]}{sum(float(part or 0) * size for part, size in parts):.12g}"
