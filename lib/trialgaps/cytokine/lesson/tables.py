"""The cytokine paper's four tables beside ours."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trialgaps.cytokine import DATASETS
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.figures import draw_criteria
from trialgaps.cytokine.lesson.results import extent
from trialgaps.cytokine.lesson.studies import NAMES, Simulations
from trialgaps.errors import joined
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.text import effect_table, number, p_value, span, with_se
from trialgaps.stats.simulation import published


def asthma() -> pd.DataFrame:
    """The synthetic stand-in for the asthma study, with its results as the text that a laboratory sends."""
    table = pd.read_csv(DATASETS["markers"].path, dtype=str, keep_default_na=False)
    return table.astype({"subject": int, "period": int})


def rerun_figures(settings: Simulations, table: int) -> list[tuple[tuple[Figure, str], str]]:
    """The figures of Table 1 or 2, with captions. Cells are scored only in the paper's own setting."""
    cells = settings.table(table)
    size = f"Each value of ours rests on {cells.trials.iloc[0]:,} trials."
    if settings.changes:
        caption = (
            f"The paper's Table {table} with {joined(settings.changes)}, as lines. Any open markers"
            f" are the printed values, which are for the paper's setting and need not agree. {size}"
        )
        return [(draw_criteria(cells, table), caption)]
    points = cells.assign(panel=cells.criterion.map(paper.CRITERIA), series=cells.method.map(NAMES))
    caption = (
        f"The paper's Table {table}, printed against recomputed. Each point is one cell, and it lies on the"
        f" diagonal if we got the printed value. {size}"
    )
    figures = [(printed_against_ours(points), caption)]
    if table == 2:
        caption = "The paper's Figures 1 to 5, a row for each. Lines are ours, and open markers are printed."
        figures.append((draw_criteria(cells, table), caption))
    return figures


def rerun_tables(settings: Simulations, table: int) -> list[tuple[pd.DataFrame, str]]:
    """Table 1 or 2 in numbers, as a narrow table for each criterion, with captions."""
    tables = []
    for name, cells in settings.table(table).groupby("criterion", sort=False):
        places, key = paper.PLACES[name], "ours (Monte Carlo SE), under the changed settings."
        text = cells.ours.combine(cells.se, partial(with_se, places=places))
        if not settings.changes:
            text = cells.printed.apply(number, places=places) + " / " + text + np.where(cells.agrees, "", "*")
            key = "printed / ours (Monte Carlo SE). A star marks a cell that does not agree."
        wide = cells.assign(text=text).pivot(index=["effect", "censored"], columns="method", values="text")
        labels = [(f"True effect {effect:g}", f"{share:g}%") for effect, share in wide.index]
        wide.index = pd.MultiIndex.from_tuples(labels, names=[None, "Censored"])
        tables.append((wide.rename(columns=NAMES), f"{paper.CRITERIA[name]}, in numbers: {key}"))
    return tables


def table3() -> pd.DataFrame:
    """The printed counts of censored and missing results, beside those of the stand-in."""
    printed = published("cytokine", "table3_censoring").set_index("analyte").rename_axis("Marker")
    results = asthma()[printed.index]
    return pd.DataFrame(
        {
            ("The paper", "Censored"): printed.censored_n,
            ("The paper", "Missing"): printed.missing_n,
            ("Synthetic stand-in", "Censored"): results.map(lambda text: text.startswith("<")).sum(),
            ("Synthetic stand-in", "Missing"): (results == "").sum(),
        },
        printed.index,
    )


def table4() -> pd.DataFrame:
    """The printed Table 4, with the p-value that each of its intervals implies."""
    rows = paper.audit_table4()
    table = {
        "Ratio (90% interval)": [
            f"{row.fold_change:.2f} ({span(row.ci90_low, row.ci90_high, 2)})" for row in rows.itertuples()
        ],
        "p": rows.p_two_sided.map(p_value),
        "p from the interval": rows.implied_p.map(p_value),
        "Effect size": rows.effect_size,
    }
    index = [rows.treatment + " vs Placebo", rows.method.map(NAMES)]
    return pd.DataFrame(table).set_axis(pd.MultiIndex.from_arrays(index, names=[None, "Method"]))


def table4_layout(results: pd.DataFrame) -> pd.DataFrame:
    """One marker's results, as `analyse` gives them with 90% intervals, in the layout of Table 4."""
    methods = [method for method in NAMES if method != "tobit"]
    rows = results.set_index(["term", "method"])
    contrasts = results.term[results.method == "primary"]
    rows = rows.reindex(pd.MultiIndex.from_product([contrasts, methods], names=[None, "Method"]))
    table = effect_table(rows.assign(df=np.nan), True, 0.9).drop(columns="df")
    return table.rename(index=NAMES, level=1)


def least_mse(cells: pd.DataFrame, column: str) -> pd.Series:
    """For each scenario, whether plug-in imputation has the smallest mean squared error."""
    mse = cells[cells.criterion == "mse"].pivot(index=["effect", "censored"], columns="method", values=column)
    return mse.proposed <= mse.min(axis=1)


def say_rerun(settings: Simulations, table: int) -> list[str]:
    """How the re-run of Table 1 or 2 compares with the printed one."""
    cells = settings.table(table)
    wins = least_mse(cells, "ours")
    sentences = [f"Plug-in imputation has the smallest MSE in {wins.sum()} of our {len(wins)} scenarios."]
    if settings.changes:
        sentences.append("The settings differ from the paper's, so no cell is scored against a printed one.")
    else:
        strict = ((cells.ours - cells.printed).abs() <= 3 * cells.se).sum()
        misses = cells.method[~cells.agrees].value_counts()
        sentences += [
            f"In the printed table, it has the smallest in {least_mse(cells, 'printed').sum()}.",
            f"Of the {len(cells)} cells, {cells.agrees.sum()} agree. A stricter test, which takes the printed"
            f" values as exact, passes {strict}.",
        ]
        if len(misses):
            method = NAMES[misses.index[0]].lower()
            sentences.append(f"Of the {misses.sum()} that differ, {method} accounts for {misses.iloc[0]}.")
        sentences.append(
            "Asked which of two methods has the larger value, we answer as the paper does in"
            f" {extent(100 * paper.same_order(cells))} of cases, depending on the criterion."
        )
    if cells.left_out.any():
        sentences.append(f"At most {cells.left_out.max():.1%} of a scenario's trials were left out.")
    return sentences
