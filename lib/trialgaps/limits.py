"""The sizes past which input is refused, each with its remedy. docs/data.md lists them."""

from trialgaps.errors import InputError, Message, option

_SMALLER = "Save only the rows and columns that the analysis needs."
_IN_PARTS = Message(
    "Analyse fewer analytes at a time: list them in ",
    option("outcome"),
    ", or filter their rows with ",
    option("where"),
    ". The adjusted p-values will then allow only for the analytes of each run.",
)
LIMITS = {
    "bytes in the file": (200_000_000, _SMALLER),
    "bytes or more when unpacked": (200_000_000, _SMALLER),
    "bytes in the unpacked workbook": (400_000_000, _SMALLER),
    "rows": (1_000_000, _SMALLER),
    "cells": (20_000_000, f"{_SMALLER} In a workbook, clear any stray cell far from the table."),
    "imputations × values": (25_000_000, ""),  # check_imputations gives the remedy
    "arms": (20, "Check that the parameter group names the column of arms."),
    "model terms": (40, "Use fewer covariates, or merge some categories of a covariate."),
    "visits": (
        26,
        Message(
            "Check that they are planned visits, not dates. If they are, keep fewer: with ",
            option("where"),
            " if they are rows, or with ",
            option("ignore"),
            " if they are columns.",
        ),
    ),
    "patient visits": (70_000, Message("Keep fewer visits, or fewer patients, with ", option("where"), ".")),
    "analytes": (5_000, _IN_PARTS),
    "values in a repeated-measures panel": (100_000, _IN_PARTS),
    "times for one subject": (250, "Check the subject and time columns, and use planned times."),
    "concentration samples": (20_000, "Analyse one cohort at a time."),
}


def check_size(name: str, what: str, size: int) -> None:
    limit, remedy = LIMITS[what]
    if size > limit:
        raise InputError(f"{name} has {size:,} {what}, and the limit is {limit:,}. ", remedy)


def check_imputations(name: str, values: int, imputations: int) -> None:
    limit = LIMITS["imputations × values"][0]
    if values * imputations > limit:
        remedy = (
            Message("Add ", option("imputations", limit // values), ", or fewer.")
            if limit >= 2 * values
            else _SMALLER
        )
        raise InputError(
            f"{name} has {values * imputations:,} imputations × values, and the limit is {limit:,}. That is"
            f" {imputations:,} imputations of {values:,} values. ",
            remedy,
        )


def check_panel(name: str, values: int, imputations: int, repeated: bool) -> None:
    check_imputations(name, values, imputations)
    if repeated:
        check_size(name, "values in a repeated-measures panel", values)


def may_be_too_many(values: int, imputations: int) -> bool:
    """Whether `check_panel` could refuse so many values."""
    return (
        values > LIMITS["values in a repeated-measures panel"][0]
        or values * imputations > LIMITS["imputations × values"][0]
    )
