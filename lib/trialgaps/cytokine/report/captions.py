"""The caption of each table and figure."""

import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.cytokine.analysis import CytokineAnalysis
from trialgaps.cytokine.report.answer import at_visit, measure, side_censored, sides
from trialgaps.cytokine.report.tables import MOST_ROWS, featured, followed, leading


def scale(found: CytokineAnalysis) -> str:
    panel, what = found.panel, measure(found).capitalize()
    if found.single:
        return f"{what} from baseline" if found.samples.before else what
    return f"{what} {'to' if panel.log else 'from'} {panel.arms[0]}"


def which(found: CytokineAnalysis) -> str:
    """A caption's note on `leading`."""
    if (n := len(found.effects)) <= MOST_ROWS:
        return ""
    return (
        f" This covers only the {MOST_ROWS} comparisons with the smallest p-values. All {n:,} are in"
        " results.csv."
    )


def caption(found: CytokineAnalysis, name: str) -> str:
    """Of the table or figure of this name."""
    groups = (_of_effects, _of_groups, _of_checks, _of_methods)
    return next(captions[name] for group in groups if name in (captions := group(found)))


def _only(found: CytokineAnalysis, analytes: Integers) -> str:
    """A note for what shows only these analytes."""
    if len(analytes) == len(found.panel.analytes):
        return ""
    if len(analytes) == 1:
        return " Only one analyte is shown."
    if found.effects.p_value.isna().all():
        return f" Only {len(analytes)} of the analytes are shown."
    return f" Only {len(analytes)} of the analytes are shown, starting with the smallest p-value."


def _arrowhead(rows: pd.DataFrame) -> str:
    if not (rows.estimate.isna() & rows.lower.notna()).any():
        return ""
    return " An open arrowhead marks a bound: the value lies somewhere in the direction it points."


def _how_to_read(found: CytokineAnalysis) -> str:
    if found.levels_only:
        return ""
    against = "at baseline" if found.single else sides(found, 1)[1]
    if found.panel.log:
        return f" A ratio of 1 means no difference, and 0.6 means 40% lower than {against}."
    return f" A negative number means lower than {against}."


def _of_effects(found: CytokineAnalysis) -> dict[str, str]:
    rows = leading(found)
    forest = f"The {measure(found)}{at_visit(found)}, with its {found.level} interval.{_how_to_read(found)}"
    table = f"The {measure(found)}{at_visit(found)}, in numbers."
    if found.several_tests:
        forest += " The intervals do not allow for the number of comparisons."
        table += (
            " The first p-value is for that comparison alone, and the next two allow for the number of"
            " comparisons. Holm's correction limits the chance of even one false finding. Benjamini and"
            " Hochberg's (BH) is less strict: it limits the expected share of findings that are false."
        )
    if rows.effect_size.notna().any():
        logs = " of the logs" if found.panel.log else ""
        table += f" The effect size is the difference measured in standard deviations (SDs){logs}."
    some, visits = (
        _only(found, followed(found)),
        found.by_visit[found.by_visit.index.isin(followed(found), "analyte")],
    )
    over_time = f"The {measure(found)} at each visit, with its {found.level} interval."
    return {
        "forest": forest + _arrowhead(rows) + which(found),
        "effects": table + which(found),
        "volcano": (
            "A point for every comparison that has an estimate. The higher the point, the smaller its"
            " p-value: a height of 2 is p = 0.01, and 3 is p = 0.001."
        ),
        "effects over time": over_time + _arrowhead(visits) + some,
        "visits": (
            f"The {measure(found)} at each visit, in numbers. Nothing in this table allows for the number"
            f" of visits or analytes.{some}"
        ),
    }


def _of_groups(found: CytokineAnalysis) -> dict[str, str]:
    log, some = found.panel.log, _only(found, followed(found))
    mean, whose = "geometric mean" if log else "mean", "The group's" if found.single else "Each group's"
    dash = " A dash means that there is no estimate." if found.means.estimate.isna().any() else ""
    means = f"{whose} {mean}, with its {found.level} interval in brackets."
    if found.study.terms:
        means += " The means are adjusted for the same covariates as the answer."
    if found.samples.before and found.parallel:
        means += (
            " No mean is adjusted for the baseline, so two of them need not differ by exactly the"
            " effect above."
        )
    counts = f"The share (and number) of results that are {side_censored(found.samples)} a limit, or missing."
    if found.samples.censored.any():
        counts += " The limits shown are those at which results were censored."
    change = "fold change, in which 2 is a doubling and 0.5 a halving" if log else "mean change"
    return {
        "shares": "How much of each analyte could be measured.",
        "counts": counts + which(found),
        "quantified": f"How many of each group's results were quantified.{which(found)}",
        "quantified by visit": f"How many results were quantified at each visit.{some}",
        "means": means + dash + (some if found.over_time else which(found)),
        "means over time": (
            f"{whose} {mean} at each visit, with its {found.level} interval. A point is absent where there is"
            f" no estimate.{some}"
        ),
        "changes": (
            f"Each group's own change from baseline. It is the {change}, with its {found.level} interval in"
            f" brackets.{some}"
        ),
    }


def _of_checks(found: CytokineAnalysis) -> dict[str, str]:
    some, logs = _only(found, featured(found)), " The SDs and standard errors are of the logs."
    if some and len(featured(found)) == len(found.estimated.unique("analyte")):
        some = " Analytes with no estimate are not shown."
    imputed, doubtful = f"The measured results{at_visit(found)}", "the assumed distribution is doubtful"
    if found.has_gaps:
        imputed += (
            ", with one set of values that the model drew (imputed) for any censored or missing ones. The"
            " drawn values should look like a continuation of the rest"
        )
    if found.effects.estimate[found.effects.index.isin(featured(found), "analyte")].isna().any():
        imputed += ". No values are imputed for a group that has no estimate"
    if found.samples.censored.any():
        doubtful += (
            ", and so is what it implies about censored results. Those are not plotted, but room is left"
            " for them"
        )
    return {
        "imputed": f"{imputed}.{some}",
        "quantiles": (
            f"A check of the normal distribution{at_visit(found)} (a Q-Q plot). Each point is a measured"
            " result's residual, which is its distance from the model's prediction. The points should follow"
            f" the line. If they curve away, {doubtful}.{some}"
        ),
        "precision": (
            f"How precise each estimate{at_visit(found)} is. The fraction of missing information (FMI) is the"
            " share of precision lost because results are censored or missing. SD is the standard"
            f" deviation of results around the model's predictions.{logs if found.panel.log else ''}"
            f"{which(found)}"
        ),
    }


def _of_methods(found: CytokineAnalysis) -> dict[str, str]:
    text = f"Each method's estimate, with its {found.level} interval. The square is the main analysis."
    if len(found.estimated) > len(found.other_methods):
        text += f" Only the {len(found.other_methods)} estimates with the smallest p-values are compared."
    if found.over_time:
        text += f" The other methods were given only the results{at_visit(found) or ' under treatment'}"
        text += ", and not the baseline." if found.comparing.panel.before else "."
        if len(found.study.visits) > 1:
            text += " Their rows in results.csv differ, as those average over all visits under treatment."
    numbers = "The same estimates in numbers. SE is the standard error, and df its degrees of freedom."
    if found.several_tests:
        numbers += " No p-value here allows for the number of comparisons."
    return {"methods": text, "methods in numbers": numbers}
