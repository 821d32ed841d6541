"""The tables of exposure, of the filled gaps, and of how well each method predicts."""

import numpy as np
import pandas as pd

from trialgaps.page.tables import from_rows
from trialgaps.page.text import decimals, ends_of, estimate_with_interval, number, span, with_span
from trialgaps.theophylline.analysis import TheophyllineAnalysis
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model.exposure import Exposure
from trialgaps.theophylline.model.lines import DEGREES
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.answer import FILLERS, geometric, ratio

MEASURES = {
    "auc": "AUC",
    "cmax": "Cmax",
    "auc_last": "AUClast",
    "auc_inf": "AUC to infinity",
    "half_life": "Half-life",
    "tmax": "Tmax",
}
WAYS = {"imputed": "With gaps filled", "observed": "Measured only"}


def shown(found: TheophyllineAnalysis) -> list[str]:
    """The measures for tables. AUClast is the AUC again unless some result was not quantified."""
    curves = found.curves
    differs = (curves.dosed & (curves.censored | (curves.value <= 0))).any()
    return [name for name in found.measures if differs or name != "auc_last"]


def _ways(curves: Curves) -> dict[str, str]:
    return {"observed": WAYS["observed"]} if curves.whole else WAYS


def _with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def _heading(found: TheophyllineAnalysis, measure: str) -> str:
    return _with_unit(MEASURES[measure], found.units[measure])


def _titles(names: list[str]) -> list[str]:
    return [*names, *(f"Ratio of {name} to {names[0]}" for name in names[1:])]


def summary_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    """Each measure's geometric mean in each group, with imputation and without."""
    columns, names = {}, found.names
    for way, title in _ways(found.curves).items():
        cells = []
        for measure in shown(found):
            if measure == "tmax":
                cells += [estimate_with_interval(*three) for three in found.tmax(way).to_numpy()]
            else:
                cells += map(geometric, found.main_rows(way, measure)[: len(names)].itertuples())
        columns[title] = cells
    titles = [_heading(found, m) + (": median (range)" if m == "tmax" else "") for m in shown(found)]
    table = pd.DataFrame(columns, pd.MultiIndex.from_product([titles, names]))
    return table if found.grouped else table.droplevel(1)


def ratio_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    ratios, groups, rows = found.exposure.ratios, found.curves.groups.labels, {}
    for label, name in zip(groups[1:], found.names[1:], strict=True):
        for measure in shown(found):
            if measure != "tmax":
                own = {title: ratios.loc[measure, way, label] for way, title in _ways(found.curves).items()}
                cells = {title: ratio(row, 1) for title, row in own.items()}
                rows[f"Ratio of {name} to {found.names[0]}", MEASURES[measure]] = cells | {
                    "Subjects": int(next(iter(own.values())).n)
                }
    return from_rows(rows)


def subject_table(found: TheophyllineAnalysis, measures: tuple[str, ...] = ("auc", "cmax")) -> pd.DataFrame:
    subjects, curves = found.exposure.subjects, found.curves
    table, labels = {}, subjects.loc["auc"].index
    if found.grouped:
        table["", "Group"] = pd.Series(np.array(curves.groups.labels)[curves.groups.group], labels)
    if found.filled.any():
        table["", "Gaps"] = pd.Series(curves.per_curve(found.filled), labels)
    for measure in (name for name in measures if name in shown(found)):
        own, name = subjects.loc[measure], _heading(found, measure)
        places = decimals(own.imputed.median())
        if own.gaps.any():
            cells = [
                (
                    with_span(s.imputed, s.lower, s.upper, places)
                    if number(s.lower, places) != number(s.upper, places)
                    else number(s.imputed, places)
                )
                for s in own.itertuples()
            ]
            table[name, WAYS["imputed"]] = pd.Series(cells, own.index)
        table[name, WAYS["observed"]] = own.observed.map(lambda value, places=places: number(value, places))
    return pd.DataFrame(table).rename_axis("Subject")


def mean_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    """The estimates for AUC and Cmax, with how much of their variance is due to the gaps."""
    rows, titles = {}, _titles(found.names)
    for measure in ("auc", "cmax"):
        for way in reversed(_ways(found.curves)):
            for title, mean in zip(titles, found.main_rows(way, measure).itertuples(), strict=True):
                what = WAYS[way].lower()
                rows[f"{MEASURES[measure]}, {what}", title or "All subjects"] = {
                    "Subjects": int(mean.n),
                    "Estimate": geometric(mean),
                    "df": number(mean.df, 1),
                    "Share due to gaps": number(mean.share, 3),
                    "FMI": number(mean.fmi, 3),
                    "Simulation error, %": number(100 * mean.monte_carlo_error, 2),
                }
    return from_rows(rows)


def _answers(found: TheophyllineAnalysis, analyses: dict[str, Exposure], heading: str) -> pd.DataFrame:
    """The geometric means of AUC and Cmax, or with groups their ratios, under each analysis."""
    titles, rows = _titles(found.names), {}
    skipped = len(found.names) if found.grouped else 0
    show = ratio if found.grouped else geometric
    headings = {m: MEASURES[m] if found.grouped else _heading(found, m) for m in ("auc", "cmax")}
    for name, own in analyses.items():
        by_measure = {m: list(map(show, found.main_rows(measure=m, of=own).itertuples())) for m in headings}
        for i in range(skipped, len(titles)):
            rows[titles[i], name] = {headings[m]: cells[i] for m, cells in by_measure.items()}
    table = from_rows(rows).loc[titles[skipped:]].rename_axis([None, heading])
    return table if skipped else table.droplevel(0)


def imputer_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    return _answers(
        found, {METHODS[method]: own for method, own in found.by_imputer.items()}, "Gaps filled by"
    )


def sensitivity_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    factors = {"50% lower": 0.5, "25% lower": 0.75, "As filled": 1, "25% higher": 1.25, "50% higher": 1.5}
    return _answers(found, {name: found.scaled(k) for name, k in factors.items()}, "Filled-in values")


def gap_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    curves = found.curves
    gaps = ~curves.observed & (curves.dosed | ~curves.censored)
    lower, middle, upper = found.completed.interval(gaps, found.confidence)
    places = decimals(np.nanmedian(np.abs(curves.value)))
    flags = {"below the limit": curves.censored[gaps], "extrapolated": curves.extrapolated[gaps]}
    flags["interval reaches zero"] = lower == 0
    flags = {flag: rows & found.filled[gaps] for flag, rows in flags.items()}
    flags["before the dose, taken as zero"] = ~found.filled[gaps]
    table = {
        _with_unit("Time", found.units["tmax"]): [f"{time:g}" for time in curves.time[gaps]],
        _with_unit("Value", found.units["cmax"]): [number(value, places) for value in middle],
        f"{found.level} interval": [span(*ends, places) for ends in zip(lower, upper, strict=True)],
    }
    if curves.deleted.any():
        table["Deleted value"] = [number(value, places) for value in curves.truth[gaps]]
    table["Note"] = [", ".join(flag for flag in flags if flags[flag][i]) for i in range(gaps.sum())]
    return pd.DataFrame(table, pd.Index(np.array(curves.labels)[curves.subject[gaps]], name="Subject"))


def prediction_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    """The errors of the methods that can fill gaps."""
    scores = found.ranking.table[found.ranking.table.index.isin(list(FILLERS))]
    table = {
        _with_unit("Absolute error", found.units["cmax"]): scores.loo_rmse,
        "Relative error, %": 100 * scores.loo_relative,
    }
    if found.curves.deleted.any():
        table[_with_unit("Error on the deleted values", found.units["cmax"])] = scores.deleted_rmse
    names = METHODS | {found.completed.method: f"{METHODS[found.completed.method]} (chosen)"}
    return pd.DataFrame(table).rename(index=names).rename_axis("Method")


def parameter_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    columns = {}
    for fit in found.fits.values():
        typical = ends_of(found.typical(fit)).T
        cells = [estimate_with_interval(*three) for three in typical]
        cells += [number(sd, 3) for sd in fit.sd]
        cells += [number(fit.sigma), number(fit.knee) if fit is found.growing else "–", number(fit.loglik, 2)]
        columns["Growing error" if fit is found.growing else "Constant error"] = cells
    knee = "Level at which the error grows, c"
    rows = ["Elimination rate, ke", "Absorption rate, ka", "Clearance, CL"]
    rows += ["SD of log ka between subjects", "SD of log CL between subjects"]
    rows += ["Residual SD, σ", knee, "Log-likelihood"]
    return pd.DataFrame(columns, rows).drop([] if found.growing else [knee])


def ranking_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    table = found.ranking.table.rename(index=METHODS).rename_axis("Method")
    table = table.assign(loo_relative=100 * table.loo_relative)
    columns = {
        "press_rank": ("Absolute error", "Rank"),
        "press": ("Absolute error", "PRESS"),
        "loo_rmse": ("Absolute error", "RMSE"),
        "loo_relative_rank": ("Relative error", "Rank"),
        "loo_relative": ("Relative error", "%"),
        "ssi_rank": ("Closeness of fit", "Rank"),
        "ssi": ("Closeness of fit", "SSI"),
    }
    if found.curves.deleted.any():
        columns["deleted_rmse"] = ("In the gaps", "True RMSE")
    if not found.curves.whole:
        columns["negative"] = ("In the gaps", "Negative")
    return table[list(columns)].set_axis(pd.MultiIndex.from_tuples(columns.values()), axis="columns")


def subset_table(found: TheophyllineAnalysis) -> pd.DataFrame:
    curves, table = found.curves, found.subset_scores
    windows = {
        1: f"up to {curves.split:g}",
        2: f"after {curves.split:g}",
        3: f"up to {curves.quadratic_until:g}",
    }
    groups = [f"Subset {s}: times {windows[s]} {found.units['tmax']}".strip() for s in table.subset]
    models = pd.Index(map(line_name, table.subset, table.model), name="Model")
    names = {"m": "Gaps", "ssi": "SSI", "df_residual": "df of SSI", "sst": "SST", "df_total": "df of SST"}
    names |= {"r2": "Imputed R²", "press": "PRESS"}
    return table.set_index([pd.Index(groups), models])[list(names)].rename(columns=names)


def line_name(subset: int, model: str) -> str:
    return METHODS[model if DEGREES[subset] == 1 else f"{model}_quadratic"]
