"""The cytokine walkthrough's tables, and the captions that go with its simulations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trialgaps.cytokine import DATASETS
from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.figures import draw_criteria
from trialgaps.cytokine.lesson.simulations import NAMES, Simulations
from trialgaps.errors import joined
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.text import effect_table, number, p_value, span, with_se
from trialgaps.stats.simulation import published


def asthma() -> pd.DataFrame:
    """The synthetic stand-in for the asthma study, with its results as the text that a laboratory sends."""
    table = pd.read_csv(DATASETS["markers"].path, dtype=str, keep_default_na=False)
    return table.astype({"subject": int, "period": int})


def _with_se(value: float, se: float, criterion: str) -> str:
    return with_se(value, se, 1 if criterion == "coverage_pct" else 2)


def scores(*simulated: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Each method's bias, coverage and width under a heading for each scenario, and a caption."""
    runs = pd.concat(simulated)
    designs = {
        "parallel": "{} an arm",
        "crossover": "{1} subjects",
        "unequal": "{} an arm, SDs of 1 and 1.5",
        "equal": "{} an arm, equal SDs",
    }
    headings = [
        f"{designs[run.design].format(run.per_arm, 2 * run.per_arm)}, true effect {run.effect:g},"
        f" {run.share:.0%} censored"
        for run in runs.itertuples()
    ]
    table = {
        paper.CRITERIA[name]: [
            _with_se(value, se, name) for value, se in runs[[name, f"{name}_se"]].to_numpy()
        ]
        for name in ("bias", "coverage_pct", "ci_width")
    }
    table["Trials left out"] = [f"{share:.1%}" for share in runs.left_out]
    index = pd.MultiIndex.from_arrays([headings, runs.index.map(NAMES)], names=[None, "Method"])
    kind = "crossover" if runs.design.iloc[0] == "crossover" else "parallel"
    caption = (
        f"{runs.trials.iloc[0]:,} simulated {kind} trials in each block. Monte Carlo SEs are in brackets."
    )
    return pd.DataFrame(table, index), caption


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
        text, key = [], "ours (Monte Carlo SE), under the changed settings."
        for cell in cells.itertuples():
            ours = _with_se(cell.ours, cell.se, name)
            if not settings.changes:
                printed = number(cell.printed, 1 if name == "coverage_pct" else 2)
                ours = f"{printed} / {ours}" if cell.agrees else f"{printed} / {ours}*"
                key = "printed / ours (Monte Carlo SE). A star marks a cell that does not agree."
            text.append(ours)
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
    names = {code: name for code, name in NAMES.items() if code != "tobit"}
    rows = results.set_index(["term", "method"])
    contrasts = results.term[results.method == "primary"]
    rows = rows.reindex(pd.MultiIndex.from_product([contrasts, list(names)], names=[None, "Method"]))
    table = effect_table(rows.assign(df=np.nan), True, 0.9).drop(columns="df")
    return table.rename(index=names, level=1)
