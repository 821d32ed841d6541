"""Covariates: whose they are, whether they are quantities or categories, and their model terms."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import count, listing, option
from trialgaps.limits import check_size
from trialgaps.read import names, results, status
from trialgaps.read.facts import is_beyond
from trialgaps.read.trial import AnyTrial, Trial

_CATEGORY = (
    r"(?:.* )?(?:sites?|cent(?:re|er)s?|clinic|hospital|country|region|investigator|stratum|strata|plate"
    r"|batch|block|cohort|race|ethnic\w*|lab|ward|practice|id|code|cd|gr\d*n?|grp|group|cat|category)"
    r"(?: (?:no|nr|num|number))?|\w+gr\dn"
    r"|(?:site|cent(?:re|er)|inv|pool|region|strat|plate|batch|race)(?:id|no|nr|num|n|inv|gr\d*n?)"
)
_QUANTITY = r"\b(?:age|(?:year|month|week|day|hour)s?|dose|score|count|n|weight|wt|height|bmi|duration)\b"


def named_factors(trial: Trial) -> list[str]:
    """The names in `factors`, where none stands for no name."""
    return [name for name in trial.settings["factors"] if name != "none" or name in trial.table.cells]


def named(
    trial: AnyTrial,
    more: Mapping[str, list[str]] | None = None,
    check: Callable[[Trial, str, str], None] | None = None,
) -> AnyTrial:
    """The columns that the user lists. A paper may have `more` lists, and `check` each name in one."""
    columns: list[str] = []
    asked = {"covariates": trial.settings["covariates"], "factors": named_factors(trial), **(more or {})}
    for parameter, given in asked.items():
        for name in given:
            with trial.problems.collecting():
                if check:
                    check(trial, parameter, name)
                if name == AUTO or (column := trial.table.find(parameter, name)) in columns:
                    continue
                if clash := [r for r in ("outcome", "group", "subject") if trial.roles.get(r) == column]:
                    raise trial.problem(f"column {column!r} cannot be both {clash[0]} and a covariate.")
                columns.append(column)
    return trial.with_plan(covariates=tuple(columns))


def kinds(trial: AnyTrial, if_censored: str = "Leave it out of covariates.") -> AnyTrial:
    """Tell categories from quantities. A site's number is no quantity, though it is written as one."""
    factors = []
    for column in trial.plan.covariates:
        with trial.problems.collecting():
            _refuse_censored(trial, column, if_censored)
            if why := _why_a_category(trial, column):
                factors.append(column)
                levels = trial.table.labels(column)[0]
                check_size(trial.table.name, "model terms", len(levels))
                trial = trial.use(
                    column, "Covariate, as categories", f"{why} Its categories are {listing(levels)}."
                )
            else:
                trial.table.numbers(column)
                trial = trial.use(
                    column,
                    "Covariate, as a quantity",
                    "It holds numbers, so its effect is fitted as a straight line (a slope).",
                )
    if trial.plan.covariates:
        trial = trial.state(covariates=list(trial.plan.covariates), factors=factors)
    return trial.with_plan(factors=tuple(factors))


def _refuse_censored(trial: Trial, column: str, remedy: str) -> None:
    """A covariate with results such as <5 would become categories, or have its limit taken for a value."""
    table = trial.table
    if any(column in table.matching(name) for name in named_factors(trial)):
        return
    values = table[column].as_numbers
    beyond = table[column].beyond
    for (_, role), other in results.companions(table, [column]).items():
        if role != "status":
            beyond = beyond | (
                (values < table[other].as_numbers) if role == "lloq" else (values > table[other].as_numbers)
            )
        elif status.is_status(trial, other, column):
            beyond = beyond | is_beyond(status.read(trial, other, values))
    if not beyond.any() or table[column].is_text:  # bands such as <65 and >=65 are categories
        return
    raise trial.problem(
        f"the covariate {column!r} is censored (beyond a limit) in {count(beyond.sum(), 'row')}, such as row"
        f" {table.cells.index[beyond.argmax()]}, and a covariate must be known exactly. {remedy} If its"
        " values are categories, add ",
        option("factors", column),
        ".",
    )


def _why_a_category(trial: Trial, column: str) -> str:
    table, asked = trial.table, named_factors(trial)
    if any(column in table.matching(name) for name in asked):
        return "The parameter factors names it."
    values, cells = table[column].as_numbers, table.cells[column]
    if table[column].codes or np.isnan(values).mean() >= 0.5:  # a stray word among numbers is a fault
        return "It holds text."
    levels, words = table[column].kinds, names.words(column)
    if not asked or (values % 1 > 0).any() or levels < 3:
        return ""
    if re.fullmatch(_CATEGORY, words):
        return "Its name suggests that its numbers are codes, not amounts."
    if cells.str.match(r"0\d").any():
        return "Its numbers have leading zeros, as codes do."
    if re.search(_QUANTITY, words):
        return ""
    if column in table.text:
        return "The file stores it as text."
    people = trial["subject"].kinds if trial.has("subject") else len(cells)
    if asked == [AUTO] and levels <= min(people / 4, 30):
        trial.warn(
            f"{column} holds only {levels} different whole numbers, and is treated as a quantity, with a"
            " straight-line effect (a slope). If the numbers are codes for categories, add ",
            option("factors", column),
            ". To confirm the slope, add ",
            option("factors", "none"),
            ".",
        )
    return ""


def terms(trial: Trial, column: str, as_factor: bool) -> dict[str, Floats]:
    """A covariate's model terms: itself, or else a 0/1 term for each level but the first."""
    if not as_factor:
        return {column: trial.table.numbers(column)}
    levels, level = trial.table.labels(column)
    check_size(trial.table.name, "model terms", len(levels))
    return {f"{column} = {levels[i]}": (level == i).astype(float) for i in range(1, len(levels))}


def independent(trial: Trial, arm: Integers, found: dict[str, Floats]) -> dict[str, Floats]:
    """The terms less any that is constant or a combination of arms and earlier terms, with a warning."""
    check_size(trial.table.name, "model terms", len(found) + arm.max() + 1)
    x, kept = np.eye(arm.max() + 1)[arm], {}
    for name, values in found.items():
        wider = np.column_stack([x, (values - values.mean()) / (values.std() or 1)])
        if np.ptp(values) > 0 and np.linalg.matrix_rank(wider, rtol=1e-9) > x.shape[1]:
            x, kept[name] = wider, values
        else:
            _refuse_nested(trial, name, kept, values)
            why = (
                "constant"
                if np.ptp(values) == 0
                else "collinear with (fully determined by) the arms and the other covariates"
            )
            trial.warn(
                f"In these data, {name} is {why}. Its effect cannot be estimated, so it is left out of the"
                " model."
            )
    return kept


def _refuse_nested(trial: Trial, name: str, kept: dict[str, Floats], values: Floats) -> None:
    """To drop one level of a factor that settles the arm would compare two of its levels, not the arms."""
    without_arms = np.column_stack([np.ones(len(values)), *kept.values()])
    if np.linalg.matrix_rank(np.column_stack([without_arms, values])) == without_arms.shape[1]:
        return
    for column in trial.plan.factors:
        if name.startswith(f"{column} = ") and trial.table[column].kinds > len(trial.plan.arms):
            raise trial.problem(
                f"{column} settles which arm a subject is in, so adjusting for it leaves no effect of"
                f" treatment to estimate. Take {column} out of the covariates, factors and main effects."
            )


def adjusted(columns: list[str], kept: dict[str, Floats]) -> list[str]:
    """The columns that have a term left in the model."""
    return [c for c in dict.fromkeys(columns) if any(t == c or t.startswith(f"{c} = ") for t in kept)]
