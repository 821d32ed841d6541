"""The gabapentin paper's four tables beside ours, and the verdict on it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from trialgaps.errors import joined
from trialgaps.gabapentin.lesson import runs
from trialgaps.gabapentin.lesson.findings import AVERAGED, POOLED, clearly, hot_deck_gains, too_often
from trialgaps.gabapentin.lesson.paper import audit_table4, table1_gaps
from trialgaps.gabapentin.lesson.runs import Settings
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.finding import Finding
from trialgaps.page.text import number, p_value, with_se
from trialgaps.stats.simulation import published

TABLE2 = {"pct_correct_order": "Order 1 chosen, %", "estimated_phi": "Mean coefficient", "mse": "MSE"}
READINGS = {"literal": "Without noise", "noisy": "With noise", "fitted": "Closest found"}
CHANGES = {
    "subjects": "{:g} subjects an arm",
    "effect": "a true ratio of {:g}",
    "share_missing": "{:.0%} of final hours deleted",
    "hours": "{:g} hours a period",
    "correlation": "a correlation of {:g} between neighbouring hours",
    "imputations": "{:g} sets",
}
AGREEMENT = (
    "Each point is a cell of the table, and would lie on the diagonal if we matched it exactly. It agrees if"
    " it is within three standard errors, counting the chance in the paper's 250 trials and in ours. The"
    " bars are two of our own standard errors each way."
)


def _ours(cells: pd.DataFrame) -> list[str]:
    places = np.where(cells.column == "pct_correct_order", 1, 3)
    return list(map(with_se, cells.ours, cells.se, places))


def _printed(cells: pd.DataFrame) -> list[str]:
    return ["–" if np.isnan(value) else f"{value:g}" for value in cells.printed]


def _agreeing(cells: pd.DataFrame) -> str:
    return f"{cells.agrees.sum()} of {cells.printed.count()}"


def _plot(cells: pd.DataFrame) -> tuple[Figure, str]:
    """Printed against ours, with room between the panels and no point on an axis."""
    figure, alt = printed_against_ours(cells)
    for panel in figure.axes:
        low, high = panel.get_xlim()
        ends = low - 0.08 * (high - low), high
        panel.set(xlim=ends, ylim=ends, ylabel="Ours" if panel is figure.axes[0] else "")
    return figure, alt


def _changes(settings: Settings) -> str:
    return joined(CHANGES[name].format(value) for name, value in settings.changed().items())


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
    return Finding(table, "The paper's Table 1: the percentage of 48 hours that is missing.", (result,))


def _outliers_weaken(cells: pd.DataFrame) -> bool:
    """Whether every row with outliers has a smaller mean coefficient than its control."""
    means = cells[cells.column == "estimated_phi"]
    control = means.true_phi.map(means[means.k == 0].set_index("true_phi").ours)
    return bool((means.ours < control)[means.k > 0].all())


def table2(settings: Settings) -> Finding:
    """Outliers and autocorrelation."""
    design = settings.only("hours")
    cells = runs.table2_cells(design)
    if design.changed():
        sides = {"24 hours": _ours(runs.table2_cells(design.usual)), f"{design.hours} hours": _ours(cells)}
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
    table = pd.concat({name: both[cells.column.to_numpy() == key] for key, name in TABLE2.items()}, axis=1)
    clean = cells[(cells.k == 0) & (cells.column == "pct_correct_order")].ours
    lesson = "In our runs, outliers do not pull the mean coefficient down in every row."
    if _outliers_weaken(cells):
        lesson = "The table's lesson holds: in each of our rows, outliers shrink the mean coefficient."
    lesson += (
        f" We added rows with no outlier. Even there, {design.hours} hours lead to order 1 in"
        f" {clean.iloc[0]:.0f}% of series when the coefficient is 0.25, and in {clean.iloc[1]:.0f}% when it"
        " is 0.5, so outliers are not the only cause of a wrong order."
    )
    if design.changed():
        caption = f"Our runs of Table 2, at the paper's setting and with {_changes(design)} (Monte Carlo SE)."
        return Finding(table, caption, (lesson,))
    printed, least = published("gabapentin", "table2"), np.sqrt(1 - np.exp(-2 / 24))
    odd = printed[printed.pct_correct_order / 100 * least > 2 * printed.estimated_phi]
    figures = (
        f"Of the printed cells, {_agreeing(cells)} agree with ours. The paper may have estimated the"
        f" coefficient in some other way. With our method, a series gets order 1 only if its coefficient is"
        f" at least {least:.2f} in size, so a row that often gets order 1 should have a fairly large mean"
        f" coefficient. Yet {len(odd)} printed rows get it in {odd.pct_correct_order.min()}% or more of"
        f" series, with a mean coefficient of at most {odd.estimated_phi.max()}."
    )
    return Finding(
        table,
        "The paper's Table 2, cell by cell: printed and ours (Monte Carlo SE).",
        (lesson, figures),
        _plot(cells.assign(panel=cells.column.map(TABLE2))),
        f"The paper's Table 2 against ours. {AGREEMENT}",
    )


def _fall(cells: pd.DataFrame, column: str) -> float:
    """The change in Table 3's MSE from no correlation to the highest, as a percentage."""
    mse = cells[cells.column == "mse"].groupby("correlation")[column].mean()
    return float(100 * (mse.iloc[-1] / mse.iloc[0] - 1))


def _largest_miss(cells: pd.DataFrame) -> float:
    effects = cells[cells.column == "imputed_effect"]
    return float((effects.ours - effects.true_effect).abs().max())


def table3(settings: Settings) -> Finding:
    """Recovering an effect."""
    design = settings.only("subjects", "hours", "share_missing")
    usual = {name: runs.table3_cells(design.usual, key) for key, name in READINGS.items()}
    cells = runs.table3_cells(design, "literal")
    if design.changed():
        sides = {}
        for key in ("literal", "noisy"):
            sides[READINGS[key], "Paper's settings"] = _ours(usual[READINGS[key]])
            sides[READINGS[key], "Changed"] = _ours(runs.table3_cells(design, key))
        table = pd.DataFrame(sides)
    else:
        table = pd.DataFrame({"Printed": _printed(cells)} | {name: _ours(own) for name, own in usual.items()})
    labels = [f"Effect {row.true_effect:g}, correlation {row.correlation:g}" for row in cells.itertuples()]
    measures = cells.column.map({"imputed_effect": "Mean imputed effect", "mse": "MSE"})
    table = table.set_axis(pd.MultiIndex.from_arrays([measures.to_numpy(), labels]))
    table = table.loc[["Mean imputed effect", "MSE"]]
    recovered = (
        f"Without noise, the mean imputed effect is within {number(_largest_miss(cells), 3)} of the true one"
        " in every row. The shift is the reason: it gives the imputed hours the recipient's own level."
    )
    if design.changed():
        caption = (
            f"Our runs of Table 3, at the paper's settings and with {_changes(design)} (Monte Carlo SE)."
        )
        return Finding(table, caption, (recovered,))
    mse = {name: own[own.column == "mse"] for name, own in usual.items()}
    errors = (
        f"Of the printed MSEs, {_agreeing(mse['Without noise'])} agree with the version without noise,"
        f" {_agreeing(mse['With noise'])} with noise, and {_agreeing(mse['Closest found'])} with the closest"
        " version that we found. We chose that last one after seeing the table, so its agreement is weak"
        " evidence. As the correlation goes from 0 to 0.75, the printed MSE changes by"
        f" {number(_fall(cells, 'printed'), 0)}%, and ours without noise by"
        f" {number(_fall(cells, 'ours'), 0)}%."
    )
    return Finding(
        table,
        "The paper's Table 3, cell by cell: printed, and ours in each version (Monte Carlo SE).",
        (recovered, errors),
        _plot(pd.concat(own.assign(panel=name) for name, own in mse.items())),
        f"The MSEs of the paper's Table 3 against ours, in three versions. {AGREEMENT}",
    )


def _group_test() -> str:
    audit = audit_table4()
    return f"F = {audit.f:.2f} and p = {p_value(audit.p)}, where the paper prints 8.29 and 0.0129"


def _fewer_df() -> str:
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
        f" between subjects, in the second row. That gives {_group_test()}. It is still significant at 5%."
    )
    caption = "The paper's Table 4, for log scratching. The paper calls the arm Group, and the period Quant."
    return Finding(table, caption, (divisor, _fewer_df()))


def _false_rates(settings: Settings) -> str:
    rejects = runs.like_the_paper(settings, 1).rejects
    return (
        f"{rejects[AVERAGED].mean():.1%} of trials when its sets are averaged, and in"
        f" {rejects[POOLED].mean():.1%} when they are pooled by Rubin's rules"
    )


def findings(settings: Settings) -> dict[str, list[str]]:
    """What holds, and the three kinds of fault. All are judged at the paper's own settings."""
    usual = settings.usual
    null, rhythmic = runs.like_the_paper(usual, 1), runs.with_rhythm(usual)
    second, third = runs.table2_cells(usual), runs.table3_cells(usual, "literal")
    false, moved = rhythmic.rejects.groupby("method").mean(), runs.moved_by_trimming(usual)
    holds = [
        "The hot deck recovers the effect in Table 3's design. Without noise, our mean estimate is within"
        f" {number(_largest_miss(third), 3)} of the truth in every row.",
        "The authors measured how much their sets disagreed, and drew no conclusion where they disagreed"
        " most. They claimed no benefit for the drug.",
    ]
    if hot_deck_gains(rhythmic):
        holds.append(
            f"Under a daily rhythm, the paper's hot deck gives a false finding in {false[AVERAGED]:.0%} of"
            f" our trials, where plain means give one in {false['mixed']:.0%}."
        )
    if _outliers_weaken(second):
        holds.append("Outliers do weaken the estimated autocorrelation, as Table 2 says.")
    limits = [
        "Table 4 analyses the average of the sets. In our simulations, the hot deck gives a false finding"
        f" in {_false_rates(usual)}. A median of {null.share[POOLED].median():.1%} of our variance lies"
        " between the sets, and the paper reports under 1%, so this does not measure the cost to Table 4.",
        _fewer_df(),
        "The paper does not say what to do when subjects share different numbers of itch scores, a whole"
        " period is lost, donors run out, or an imputed value is negative. Our results rest on our own"
        " choices.",
    ]
    if clearly(moved) < 0:
        limits.append(
            f"Deleting outliers lowers our estimated ratio by {-np.expm1(moved.mean()):.0%}, because our"
            " large values are real. The authors had reason to distrust theirs, and say that such gaps are"
            " missing not at random."
        )
    return {
        "holds": holds,
        "errors": [
            f"Table 4 tests the arms against the residual, not against subjects. The right test has"
            f" {_group_test()}. No conclusion changes."
        ],
        "limitations": limits,
        "not reproduced": [
            f"Table 2: {_agreeing(second)} cells agree with ours. The paper does not give the series' mean or"
            " the estimator, so the fault may lie in our reading.",
            f"Table 3's MSEs: {_agreeing(third[third.column == 'mse'])} agree with the text as we read it."
            " The paper does not give the variance of its simulated values, or say whether the error is one"
            " subject's or a whole trial's.",
            "Table 4 cannot be re-run, because we do not have the trial's data.",
        ],
    }


def _variation(settings: Settings) -> list[str]:
    """What the changed settings found, in the simulations that they reach."""
    found = []
    if settings.only(*runs.DESIGN, "effect").changed():
        real, usual = (runs.like_the_paper(own, own.effect).loc[POOLED] for own in (settings, settings.usual))
        found.append(
            f"The paper's hot deck then gives a false finding in {_false_rates(settings)}. Pooled, it finds"
            f" a true ratio of {settings.effect:g} in {real.rejects.mean():.0%} of trials, and its 95%"
            f" interval covers that ratio in {real.covers.mean():.0%}. In the paper's design with a ratio of"
            f" {settings.usual.effect:g}, those figures are {usual.rejects.mean():.0%} and"
            f" {usual.covers.mean():.0%}."
        )
    if "share_missing" in settings.changed():
        designs = settings.only("subjects", "hours", "share_missing"), settings.usual
        mse = [runs.table3_cells(own, "literal").query("column == 'mse'").ours.mean() for own in designs]
        found.append(
            f"With {settings.lost} of {settings.hours} hours lost, the mean squared error in our run of"
            f" Table 3 is {mse[0]:.3f}, against {mse[1]:.3f} at the paper's settings."
        )
    return [f"This run simulates trials with {_changes(settings)}.", *found]


def verdict(settings: Settings) -> tuple[str, ...]:
    """A headline, and the sentences that follow it."""
    usual = settings.usual
    null, second = runs.like_the_paper(usual, 1), runs.table2_cells(usual)
    holds = (
        "The paper's hot deck fills gaps with values borrowed from similar subjects, and it recovers the"
        " effect in our re-run of the paper's simulation."
    )
    if hot_deck_gains(runs.with_rhythm(usual)):
        holds += " When the busiest hours of the day are lost, it also beats averaging the hours that remain."
    false = null.rejects.groupby("method").mean()
    averaging = (
        "The paper fills the gaps three times and averages the copies, which finds an effect that is not"
        f" there in {false[AVERAGED]:.1%} of our simulated trials, where 5% is the aim."
    )
    if too_often(null.rejects[AVERAGED]):
        averaging += (
            " That does not measure the cost to the paper's result, since the authors checked that their"
            " own copies barely disagreed."
        )
    else:
        averaging += " In this run, that is not clearly too often."
    rest = (
        "Analysing each copy and then combining the results, by Rubin's rules, finds such an effect in"
        f" {false[POOLED]:.1%} of our trials.",
        "Disagreement between the copies made up under 1% of the variance of the paper's estimate. In our"
        f" trials, the median is {null.share[POOLED].median():.1%}.",
        "One F test in the paper's Table 4 divides by the wrong variance, which changes no conclusion.",
        f"We could match {_agreeing(second)} figures in its Table 2, a simulation of outliers whose design is"
        " not fully stated.",
    )
    if settings.changed():
        aside = "These figures rest on our choices where the paper is silent. The rest is at its settings."
        return " ".join(_variation(settings)), aside, holds, averaging, *rest
    return f"{holds} {averaging}", *rest
