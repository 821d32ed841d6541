"""The rules that every trial's table shares: arms, covariates, duplicates and logarithms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers
from trialgaps.catalogue import AUTO
from trialgaps.errors import InputError, listing
from trialgaps.limits import check_size
from trialgaps.read.cells import bare, readings, tidy
from trialgaps.read.table import Table

CONTROLS = {
    "placebo",
    "pbo",
    "control",
    "ctrl",
    "vehicle",
    "reference",
    "conventional",
    "standard",
    "tau",
    "none",
}


def read_arms(table: Table, reference: str) -> tuple[tuple[str, ...], Integers]:
    """The arms with the reference first, and each row's position among them."""
    column = table.roles["group"]
    labels, arm = table.labels(column)
    check_size(table.name, "arms", len(labels))
    if len(labels) < 2:
        raise InputError(
            f"{table.name}: column {column!r} holds one arm, {labels[0]!r}. Two or more are needed."
        )
    if reference in (AUTO, ""):
        first = next((i for i, label in enumerate(labels) if bare(label) in CONTROLS), 0)
        table.note(f"The reference arm is {labels[first]}, as none was named.")
    elif (rows := table.holds(column, reference)).any():
        first = arm[rows][0]
    else:
        raise InputError(f"reference is {reference!r}, but the arms are {listing(map(repr, labels))}.")
    order = [first, *(i for i in range(len(labels)) if i != first)]
    return tuple(labels[i] for i in order), np.argsort(order)[arm]


def per_subject(table: Table, subject: Integers, values: Any, column: str) -> Any:
    """Each subject's value of something that cannot vary within a subject. Empty cells are passed over."""
    values = pd.Series(np.asarray(values))
    first = values.groupby(subject).first()
    if (differs := (values.notna() & (values != first.to_numpy()[subject])).to_numpy()).any():
        who = table.cells[table.roles["subject"]].iloc[differs.argmax()]
        table.refuse(
            differs, column, f"but subject {who!r} has another value in an earlier row. Correct one."
        )
    return first.to_numpy()


def refuse_duplicates(table: Table, roles: Sequence[str], keys: Sequence[Any]) -> None:
    frame = pd.DataFrame(np.column_stack(keys))
    if (again := frame.duplicated().to_numpy()).any():
        position = int(again.argmax())
        first = table.cells.index[(frame == frame.iloc[position]).all(axis=1).argmax()]
        same = ", ".join(f"{role} {table.cells[table.roles[role]].iloc[position]!r}" for role in roles)
        raise table.fault(
            position, f"{same} is already in row {first}. Remove one, or add -p where=COLUMN=value."
        )


def refuse_small_arms(
    table: Table, arms: Sequence[str], sizes: Integers, what: str = "subjects with a value"
) -> None:
    if sizes.min() < 2:
        raise InputError(
            f"{table.name}: arm {arms[int(sizes.argmin())]!r} has fewer than 2 {what}. Leave it out by naming"
            f" the others, as in -p where={table.roles['group']}=FIRST,{table.roles['group']}=SECOND."
        )


def covariate_columns(table: Table, names: Sequence[str]) -> list[str]:
    columns = list(dict.fromkeys(table.find("covariates", name) for name in names))
    for role, column in table.roles.items():
        if column in columns and role in ("outcome", "group", "subject"):
            raise InputError(f"{table.name}: column {column!r} cannot be both {role} and a covariate.")
    return columns


def encode(table: Table, column: str, as_text: bool = False) -> dict[str, Floats]:
    """A covariate's model terms: itself if it is numbers, or else a 0/1 term for each level but the first."""
    cells = table.cells[column]
    numeric = cells.map({cell: readings(tidy(cell)) != (None, None) for cell in cells.unique()})
    if not as_text and numeric.mean() > 0.5:  # a stray word among numbers is a fault, not a level
        return {column: table.numbers(column)}
    levels, level = table.labels(column)
    check_size(table.name, "model terms", len(levels))
    table.note(f"{column} is a categorical term, with levels {listing(levels)}.")
    return {f"{column} = {levels[i]}": (level == i).astype(float) for i in range(1, len(levels))}


def independent_terms(table: Table, arm: Integers, terms: dict[str, Floats]) -> dict[str, Floats]:
    """The terms less any that is constant or a combination of arms and earlier terms, with a warning."""
    check_size(table.name, "model terms", len(terms) + arm.max() + 1)
    x, kept = np.eye(arm.max() + 1)[arm], {}
    for name, values in terms.items():
        wider = np.column_stack([x, (values - values.mean()) / (values.std() or 1)])
        if np.ptp(values) > 0 and np.linalg.matrix_rank(wider, rtol=1e-9) > x.shape[1]:
            x, kept[name] = wider, values
        else:
            why = "constant" if np.ptp(values) == 0 else "collinear with the arms and the other terms"
            table.warnings.append(f"The term {name} is {why}, so it is left out of the model.")
    return kept


def logarithm(table: Table, column: str, values: Floats, remedy: str = "") -> Floats:
    """Natural logs of a column's values. Infinite bounds pass through."""
    table.refuse(
        np.isfinite(values) & (values <= 0),
        column,
        "which has no logarithm. Add -p transform=none if the values are already logs or can be"
        f" zero{remedy}.",
    )
    return np.log(values, out=values.copy(), where=np.isfinite(values))
