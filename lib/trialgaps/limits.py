"""The sizes past which input is refused. docs/data.md lists them."""

from trialgaps.errors import InputError

LIMITS = {
    "bytes in the file": 200_000_000,
    "bytes in the unpacked workbook": 400_000_000,
    "rows": 1_000_000,
    "cells": 20_000_000,
    "exported values (imputations × values)": 25_000_000,
    "arms": 20,
    "model terms": 40,
    "visits": 24,
    "patient visits": 60_000,
    "analytes": 5_000,
    "values in a repeated-measures panel": 100_000,
    "times for one subject": 250,
    "concentration samples": 20_000,
}


def check_size(name: str, what: str, size: int, remedy: str) -> None:
    if size > LIMITS[what]:
        raise InputError(f"{name} has {size:,} {what}, and the limit is {LIMITS[what]:,}. {remedy}")
