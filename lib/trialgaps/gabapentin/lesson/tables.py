"""The gabapentin paper's four tables beside ours."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from trialgaps.errors import joined
from trialgaps.gabapentin.lesson import studies
from trialgaps.gabapentin.lesson.paper import audit_table4, table1_gaps
from trialgaps.gabapentin.lesson.settings import Settings
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.lessons import Finding
from trialgaps.page.text import number, p_value, with_se
from trialgaps.stats.simulation import published

TABLE2 = {"pct_correct_order": "Order 1 chosen, %", "estimated_phi": "Mean coefficient", "mse": "MSE"}
READINGS = {"literal": "Without noise", "noisy": "With noise", "fitted": "Closest found"}
AGREEMENT = (
    "Each point is a cell of the table, and would lie on the diagonal if we matched it exactly. It agrees if"
    " it is within three standard errors, counting the chance in the paper's 250 trials and in ours. The"
    " bars are two of our own standard errors each way."
)


def _ours(cells: pd.DataFrame) -> list[str]:
    places = np.where(cells.index == "pct_correct_order", 1, 3)
    return list(map(with_se, cells.ours, cells.se, places))


def _printed(cells: pd.DataFrame) -> list[str]:
    return ["–" if np.isnan(value) else f"{value:g}" for value in cells.printed]


def agreeing(cells: pd.DataFrame) -> str:
    """How many of the printed cells agree with ours, such as `3 of 18`."""
    return f"{cells.agrees.sum()} of {cells.printed.count()}"


def _plot(cells: pd.DataFrame) -> tuple[Figure, str]:
    """Printed against ours, with room between the panels and no point on an axis."""
    figure, alt = printed_against_ours(cells)
    for panel in figure.axes:
        low, high = panel.get_xlim()
        ends = low - 0.08 * (high - low), high
        panel.set(xlim=ends, ylim=ends, ylabel="Ours" if panel is figure.axes[0] else "")
    return figure, alt


def table1() -> Finding:
    """The gaps, as printed."""
    rows, means = published("gabapentin", "table1"), published("gabapentin", "table1_means")
    keys = ["group", "variable", "period"]
    apart = rows.groupby(keys).pct_missing.mean() - means.set_index(keys).mean_pct_missing
    table = rows.pivot(index=["group", "subject"], columns=["variable", "period"], values="pct_missing")
    table = table.rename(index=str.title, level=0).rename(columns=str.title, level=1)
    table = table.rename(columns={"HSA": "Scratching", "VAS": "Itch score"}).rename_axis([None, "Subject"])
    gaps = table1_gaps()[2][0, ..., :24]
    baseline, final = gaps.any(axis=2).sum(axis=0)
    result = (
        "The table gives the percentage of hours that each subject lacks, and each arm's mean percentage."
        f" Those means check out, to within {apart.abs().max():.1f} of a point. The table does not say which"
        " hours were lost. We assume that recording of"
        f" scratching ran from the first hour until it stopped. That leaves {baseline} subjects with gaps on"
        f" the first day of the baseline period, and {final} in the final period; the paper's text counts"
        f" four and five. Of the {gaps.size} first-day values, {gaps.sum()} are then missing,"
        f" {24 * gaps.all(axis=2).sum()} of them in {gaps.all(axis=2).sum()} periods that were lost whole."
    )
    return Finding(table, "The paper's Table 1: the percentage of 48 hours that is missing.", result)


def outliers_weaken(cells: pd.DataFrame) -> bool:
    """Whether every row with outliers has a smaller mean coefficient than its control."""
    means = cells.loc["estimated_phi"]
    control = means.true_phi.map(means[means.k == 0].set_index("true_phi").ours)
    return bool((means.ours < control)[means.k > 0].all())


def table2(settings: Settings) -> Finding:
    """Outliers and autocorrelation."""
    design = settings.only("hours")
    cells = studies.table2_cells(design)
    if design.changes:
        sides = {"24 hours": _ours(studies.table2_cells(design.usual)), f"{design.hours} hours": _ours(cells)}
    else:
        sides = {"Printed": _printed(cells), "Ours": _ours(cells)}
    labels = [
        f"{'One' if row.n_outliers == 1 else 'Two'}, at {row.k:g} times the mean" if row.k else "None"
        for row in cells.itertuples()
    ]
    index = pd.MultiIndex.from_arrays(
        [cells.true_phi.map("True coefficient {:g}".format), labels], names=[None, "Outliers"]
    )
    both = pd.DataFrame(sides, index)
    table = pd.concat({name: both[cells.index == key] for key, name in TABLE2.items()}, axis=1)
    clean = cells[cells.k == 0].ours["pct_correct_order"]
    lesson = "In our runs, outliers do not pull the mean coefficient down in every row."
    if outliers_weaken(cells):
        lesson = "The table's lesson holds: in each of our rows, outliers shrink the mean coefficient."
    lesson += (
        f" We added rows with no outlier. Even there, {design.hours} hours lead to order 1 in"
        f" {clean.iloc[0]:.0f}% of series when the coefficient is 0.25, and in {clean.iloc[1]:.0f}% when it"
        " is 0.5, so outliers are not the only cause of a wrong order."
    )
    if design.changes:
        caption = (
            f"Our runs of Table 2, at the paper's setting and with {joined(design.changes)} (Monte Carlo SE)."
        )
        return Finding(table, caption, lesson)
    printed, least = published("gabapentin", "table2"), np.sqrt(1 - np.exp(-2 / 24))
    odd = printed[printed.pct_correct_order / 100 * least > 2 * printed.estimated_phi]
    figures = (
        f"Of the printed cells, {agreeing(cells)} agree with ours. The paper may have estimated the"
        f" coefficient in some other way. With our method, a series gets order 1 only if its coefficient is"
        f" at least {least:.2f} in size, so a row that often gets order 1 should have a fairly large mean"
        f" coefficient. Yet {len(odd)} printed rows get it in {odd.pct_correct_order.min()}% or more of"
        f" series, with a mean coefficient of at most {odd.estimated_phi.max()}."
    )
    return Finding(
        table,
        "The paper's Table 2, cell by cell: printed and ours (Monte Carlo SE).",
        (lesson, figures),
        _plot(cells.assign(panel=cells.index.map(TABLE2))),
        f"The paper's Table 2 against ours. {AGREEMENT}",
    )


def _fall(cells: pd.DataFrame, column: str) -> str:
    """The change in Table 3's MSE from no correlation to the highest, as a percentage."""
    mse = cells.loc["mse"].groupby("correlation")[column].mean()
    return number(100 * (mse.iloc[-1] / mse.iloc[0] - 1), 0)


def largest_miss(cells: pd.DataFrame) -> str:
    """The furthest that our mean imputed effect lies from the true one, in any row of Table 3."""
    effects = cells.loc["imputed_effect"]
    return number((effects.ours - effects.true_effect).abs().max(), 3)


def table3(settings: Settings) -> Finding:
    """Recovering an effect."""
    design = settings.only("subjects", "hours", "share_missing")
    usual = {name: studies.table3_cells(design.usual, key) for key, name in READINGS.items()}
    cells = studies.table3_cells(design, "literal")
    if design.changes:
        sides = {
            (READINGS[key], side): _ours(studies.table3_cells(own, key))
            for key in ("literal", "noisy")
            for side, own in (("Paper's settings", design.usual), ("Changed", design))
        }
        table = pd.DataFrame(sides)
    else:
        table = pd.DataFrame({"Printed": _printed(cells)} | {name: _ours(own) for name, own in usual.items()})
    labels = [f"Effect {row.true_effect:g}, correlation {row.correlation:g}" for row in cells.itertuples()]
    measures = cells.index.map({"imputed_effect": "Mean imputed effect", "mse": "MSE"})
    table = table.set_axis(pd.MultiIndex.from_arrays([measures.rename(None), labels]))
    table = table.loc[["Mean imputed effect", "MSE"]]
    recovered = (
        f"Without noise, the mean imputed effect is within {largest_miss(cells)} of the true one"
        " in every row. The shift is the reason: it gives the imputed hours the recipient's own level."
    )
    if design.changes:
        changes = joined(design.changes)
        caption = f"Our runs of Table 3, at the paper's settings and with {changes} (Monte Carlo SE)."
        return Finding(table, caption, recovered)
    mse = {name: own.loc["mse"] for name, own in usual.items()}
    errors = (
        f"Of the printed MSEs, {agreeing(mse['Without noise'])} agree with the version without noise,"
        f" {agreeing(mse['With noise'])} with noise, and {agreeing(mse['Closest found'])} with the closest"
        " version that we found. We chose that last one after seeing the table, so its agreement is weak"
        " evidence. As the correlation goes from 0 to 0.75, the printed MSE changes by"
        f" {_fall(cells, 'printed')}%, and ours without noise by"
        f" {_fall(cells, 'ours')}%."
    )
    return Finding(
        table,
        "The paper's Table 3, cell by cell: printed, and ours in each version (Monte Carlo SE).",
        (recovered, errors),
        _plot(pd.concat(own.assign(panel=name) for name, own in mse.items())),
        f"The MSEs of the paper's Table 3 against ours, in three versions. {AGREEMENT}",
    )


def group_test() -> str:
    audit = audit_table4()
    return f"F = {audit.f:.2f} and p = {p_value(audit.p)}, where the paper prints 8.29 and 0.0129"


def fewer_df() -> str:
    both = int((~table1_gaps()[2][0].all(axis=2)).all(axis=1).sum())
    p = stats.f.sf(published("gabapentin", "table4").f_value.iloc[-1], 1, both - 2)
    return (
        "The 13 degrees of freedom in the paper's Table 4 count all 15 subjects, but only"
        f" {both} were seen in both periods. On {both - 2} degrees of freedom, the same F for the treatment"
        f" effect has p = {p_value(p)} in place of 0.026."
    )


def table4() -> Finding:
    """The trial's result, as printed, and what its own figures allow us to check."""
    table = published("gabapentin", "table4", text=True).drop(columns="effect")
    table.columns = pd.Index(["Degrees of freedom", "Mean square", "F", "p"])
    table.index = pd.Index(["Arm", "Subject within arm", "Period", "Arm × period: the treatment effect"])
    divisor = (
        "Dividing each mean square by its F shows that all four were tested against the same residual mean"
        f" square, of about {audit_table4().residual:.2f}. That is right for the last three rows. But a"
        " subject belongs to one arm, so a difference between arms must be judged against the differences"
        f" between subjects, in the second row. That gives {group_test()}. It is still significant at 5%."
    )
    caption = "The paper's Table 4, for log scratching. The paper calls the arm Group, and the period Quant."
    return Finding(table, caption, (divisor, fewer_df()))
