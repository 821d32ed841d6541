"""Covariates: whose they are, whether they are quantities or categories, and their model terms."""

import re
from dataclasses import replace

import numpy as np

from trialgaps.arrays import Floats, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import count, listing, option
from trialgaps.files.cells import split_result
from trialgaps.limits import check_size
from trialgaps.read import names, results, status
from trialgaps.read.trial import Trial

_CATEGORY = (
    r"(?:.* )?(?:sites?|cent(?:re|er)s?|clinic|hospital|country|region|investigator|stratum|strata|plate"
    r"|batch|block|cohort|race|ethnic\w*|lab|ward|practice|id|code|cd|gr\d*n?|grp|group|cat|category)"
    r"(?: (?:no|nr|num|number))?|\w+gr\dn"
    r"|(?:site|cent(?:re|er)|inv|pool|region|strat|plate|batch|race)(?:id|no|nr|num|n|inv|gr\d*n?)"
)
_QUANTITY = r"\b(?:age|(?:year|month|week|day|hour)s?|dose|score|count|n|weight|wt|height|bmi|duration)\b"


def named_factors(trial: Trial) -> list[str]:
    """The names in `factors`, where none stands for no name."""
    return [name for name in trial.settings.get("factors", ()) if name != "none" or name in trial.table.cells]


def by_subject(trial: Trial) -> Trial:
    """A baseline or a covariate need only be written once for a subject, in any of its rows."""
    if not trial.needs.has("baseline"):
        return trial
    table, who = trial.table, trial.table.level(trial.column("subject"))
    for column in dict.fromkeys([*trial.covariates, *filter(None, [trial.roles.get("baseline")])]):
        with trial.reading.collecting():
            table = table.merged(column)
            cells, numbers = table.filled(column), table.glance(column)
            if column == trial.roles.get("baseline"):
                trial = trial.with_values(written_baseline=trial.per_subject(table.numbers(column), column))
            else:  # 70 and 70.0 are the same
                trial.per_subject(np.where(np.isnan(numbers), cells, numbers), column)
            table = table.put(column, cells.groupby(who).transform("first").fillna(""))
    return trial.on(table)


def spread(trial: Trial) -> Trial:
    """In a panel, a covariate may vary between samples. One that never does need only be written once."""
    if not trial.needs.panel or "subject" not in trial.roles:
        return trial
    for column in trial.covariates:
        cells = trial.table.filled(column)
        own = cells.groupby(trial.level("subject"))
        if cells.isna().any() and own.nunique().max() == 1:
            trial = trial.on(trial.table.put(column, own.transform("first").fillna("")))
    return trial


def complete(trial: Trial) -> Trial:
    """Leave out those who lack a covariate, or a baseline that the others have."""
    if "baseline" in trial.values and not np.isnan(trial.values["baseline"]).all():
        trial = trial.leave_out_subjects(np.isnan(trial.values["baseline"]), "baseline value")
    for column in trial.covariates:
        lacking = trial.table.is_missing(column)
        if trial.needs.panel:
            trial = trial.leave_out(lacking, f"with no {column}", "")
        else:
            trial = trial.leave_out_subjects(lacking, column)
        trial = trial.on(trial.table.merged(column))
    return trial


def kinds(trial: Trial) -> Trial:
    """Tell categories from quantities. A site's number is no quantity, though it is written as one."""
    factors = []
    for column in trial.covariates:
        with trial.reading.collecting():
            _refuse_censored(trial, column)
            if why := _why_a_category(trial, column):
                factors.append(column)
                levels = trial.table.labels(column)[0]
                check_size(trial.table.name, "model terms", len(levels))
                trial.reading.take(
                    column, "Covariate, as categories", f"{why} Its categories are {listing(levels)}."
                )
            else:
                trial.table.numbers(column)
                trial.reading.take(
                    column,
                    "Covariate, as a quantity",
                    "It holds numbers, so its effect is fitted as a straight line (a slope).",
                )
    if trial.covariates:
        trial.reading.guesses |= {"covariates": list(trial.covariates), "factors": factors}
    return replace(trial, factors=tuple(factors))


def _refuse_censored(trial: Trial, column: str) -> None:
    """A covariate with results such as <5 would become categories, or have its limit taken for a value."""
    table = trial.table
    if any(column in table.matching(name) for name in named_factors(trial)):
        return
    values = table.glance(column)
    beyond = table.each(column, lambda cell: split_result(cell)[0] in ("<", ">"))
    for (_, role), other in results.companions(table, [column]).items():
        if role != "status":
            beyond = beyond | (
                (values < table.glance(other)) if role == "lloq" else (values > table.glance(other))
            )
        elif status.is_status(trial, other, column):
            beyond = beyond | np.isin(status.read(trial, other, values), ["<", ">"])
    if not beyond.any() or np.isnan(values).all():  # bands such as <65 and >=65 are categories
        return
    remedy = "Leave it out of covariates."
    if trial.needs.panel:
        remedy = (
            "If it is the analyte's baseline, leave it out of covariates and give those results rows of their"
            " own, at a visit called Baseline. There they may lie beyond a limit."
        )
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
    values, cells = table.glance(column), table.cells[column]
    if column in table.codes or np.isnan(values).mean() >= 0.5:  # a stray word among numbers is a fault
        return "It holds text."
    levels, words = cells.nunique(), names.words(column)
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
    people = trial.text("subject").nunique() if "subject" in trial.roles else len(cells)
    if asked == [AUTO] and levels <= min(people / 4, 30):
        trial.reading.warn(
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
            why = (
                "constant"
                if np.ptp(values) == 0
                else "collinear with (fully determined by) the arms and the other covariates"
            )
            trial.reading.warn(
                f"In these data, {name} is {why}. Its effect cannot be estimated, so it is left out of the"
                " model."
            )
    return kept


def adjusted(columns: list[str], kept: dict[str, Floats]) -> list[str]:
    """The columns that have a term left in the model."""
    return [c for c in dict.fromkeys(columns) if any(t == c or t.startswith(f"{c} = ") for t in kept)]
