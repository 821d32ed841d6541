"""Purandare (2020)'s tables and conclusions, checked on the data that the thesis prints."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import statsmodels.api as sm

from trialgaps.errors import InputError, joined, listing
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.finding import Finding
from trialgaps.page.text import number
from trialgaps.theophylline import DATASETS
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.lesson import paper
from trialgaps.theophylline.model.lines import DEGREES, MODELS, fit_lines, subset_rows
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.read.deletions import CASES

LINES = {key: METHODS[key] for key in ("population_time", "population_time_subject", "subject_time")}
CUTS = (5.0, 3.5, 2.0, 1.0, 0.5)  # hours; the first is the thesis's
REAL_SPLIT = 5.5  # the real study's samples planned for 5 hours were taken up to 5.1


@lru_cache
def study(name: str, case: int) -> Curves:
    """The thesis's synthetic curves or the real ones, with a case deleted."""
    if name not in ("thesis", "theoph"):
        raise InputError(f'The walkthrough\'s data are "thesis" and "theoph", not {name!r}.')
    curves = paper.bundled_curves(name, case)
    return replace(curves, split=REAL_SPLIT) if name == "theoph" else curves


@lru_cache
def cells(slips: tuple[str, ...] = paper.SLIPS) -> pd.DataFrame:
    return paper.audit(slips)


def _out_of(count: int, total: int) -> str:
    if count == total:
        return f"all {total}"
    return f"{count or 'none'} of the {total}"


def printed() -> Finding:
    audit = cells()
    points = audit.assign(panel=audit.cell.map(paper.CELLS), printed=audit.printed.astype(float))
    points = points.assign(ours=audit.corrected, agrees=audit.corrected_agrees)
    ssi = audit.query("cell == 'ssi' and subset == 3 and model != 'population_time_subject'")
    names = {"population_time": "population quadratic", "subject_time": "subject quadratics"}
    table = pd.DataFrame({"Printed": ssi.printed.astype(float), "Recomputed": ssi.corrected})
    table.index = [f"Case {row.case}, {names[row.model]}" for row in ssi.itertuples()]
    lines, bends = (audit.corrected_agrees[rows] for rows in (audit.subset < 3, audit.subset == 3))
    text = (
        f"For the straight lines, {_out_of(lines.sum(), len(lines))} numbers agree to the last printed digit,"
        f" give or take one. For the quadratics, {_out_of(bends.sum(), len(bends))} agree."
    )
    return Finding(table, "SSI on subset 3.", text, printed_against_ours(points))


def slips() -> Finding:
    tried = {"No slip": (), "All three slips": paper.SLIPS}
    tried |= {f"All but slip {i + 1}": paper.SLIPS[:i] + paper.SLIPS[i + 1 :] for i in range(3)}
    agreeing = pd.Series({name: cells(own).reconstructed_agrees.sum() for name, own in tried.items()})
    text = (
        f"With all three slips, {_out_of(agreeing.iloc[1], len(cells()))} numbers agree. With any one left"
        f" out, at most {agreeing[2:].max()} do."
    )
    return Finding(agreeing.to_frame("Numbers that agree"), "What the slips explain.", text)


def whole_table(case: int) -> Finding:
    table = paper.three_ways(cells(), case)
    table = table.rename(columns={"Reconstructed": "With the slips", "Corrected": "Recomputed"})
    for model, name in zip(LINES, ("population", "random intercept", "subject"), strict=True):
        table = table.rename(lambda row, m=model, n=name: _reworded(row, MODELS[m].lower(), n), level=1)
    return Finding(
        table, f"The thesis's Table 5.{case} in full: printed, with the slips, and recomputed.", ""
    )


def _reworded(label: str, old: str, new: str) -> str:
    return label.removesuffix(old) + new if label.endswith(f": {old}") else label


def deleted_errors() -> Finding:
    rows = {}
    for case in CASES:
        curves = study("thesis", case)
        for subset in DEGREES:
            fits = fit_lines(curves, subset)
            pair = {"Population": fits["population_time"], "Subject": fits["subject_time"]}
            row = {("SSI", name): fit.ssi for name, fit in pair.items()}
            row |= {("PRESS", name): fit.press for name, fit in pair.items()}
            for name, fit in pair.items():
                row["Error in the gaps", name] = np.nansum((curves.truth - fit.predicted) ** 2)
            rows[f"Case {case}", f"Subset {subset}"] = row
    table = pd.DataFrame.from_dict(rows, orient="index")
    wins, lines = population_wins(table), table.drop("Subset 3", level=1)
    text = (
        f"SSI prefers the subject fits in {_out_of(len(table) - wins['SSI'], len(table))} comparisons, and"
        f" PRESS prefers the population fit in {_out_of(wins['PRESS'], len(table))}. The population fit fills"
        f" the gaps better in {wins['Error in the gaps']}. That includes"
        f" {_out_of(population_wins(lines)['Error in the gaps'], len(lines))} on subsets 1 and 2, where the"
        " thesis chose the subject lines."
    )
    return Finding(table, "One fit for the population against one for each subject: sums of squares.", text)


def population_wins(errors: pd.DataFrame) -> pd.Series:
    """For each score in the table of `deleted_errors`, how often the population fit has the lower one."""
    return (errors.xs("Population", axis=1, level=1) < errors.xs("Subject", axis=1, level=1)).sum()


def cuts() -> Finding:
    """The population's two lines against its quadratic, each scored on the samples of subset 3."""
    rows: dict[str, dict[str, float]] = {}
    for case in CASES:
        curves, column = study("thesis", case), f"Case {case}"
        bend = fit_lines(curves, 3)["population_time"]
        rows.setdefault("The quadratic", {})[column] = bend.press
        for cut in CUTS:
            early, late = (fit_lines(replace(curves, split=cut), s)["population_time"] for s in (1, 2))
            left_out = np.where(early.rows, early.left_out, late.left_out)
            press = ((curves.value - left_out)[bend.rows] ** 2).sum()
            rows.setdefault(f"Two lines, cut at {cut:g} h", {})[column] = press
    table = pd.DataFrame.from_dict(rows, orient="index")
    quadratic, lines = table["Case 1"].iloc[0], table["Case 1"].iloc[1:].set_axis(CUTS)
    better = table.iloc[1:].lt(table.iloc[0]).all(axis=1).to_numpy()
    winning = joined(f"{cut:g}" for cut in lines.index[better])
    text = (
        f"In case 1, the quadratic has a PRESS of {quadratic:.0f}. The two lines have {lines.iloc[0]:.0f}"
        f" with the thesis's cut at {CUTS[0]:g} h, and {lines.min():.0f} with a cut at {lines.idxmin():g} h."
        f" With the cuts at {winning} h, the lines beat the quadratic in all three cases."
    )
    return Finding(table, "PRESS of the population fits, all scored on the samples up to 10 h.", text)


def criteria() -> Finding:
    curves, rows = study("thesis", 1), {}
    usual = paper.information_criteria(curves)
    samples = (subset_rows(curves, 3) & curves.observed).sum()
    for rule in (
        "Every parameter counts, and n is the samples",
        "A zero variance is not counted, and a mixed model's n is the subjects",
    ):
        for model, name in (
            ("population_time", "Population"),
            ("population_time_subject", "Random intercept"),
        ):
            fit = usual.loc[MODELS[model]]
            k, n = int(fit.Parameters), int(samples)
            if rule.startswith("A zero") and model == "population_time_subject":
                k, n = k - int(fit["Subject SD"] < 1e-6), len(curves.labels)
            misfit = -2 * fit["Log-likelihood"]
            rows[rule, name] = {"−2 log L": misfit, "k": k, "n": n, "AIC": misfit + 2 * k}
            rows[rule, name]["BIC"] = misfit + k * np.log(n)
    table = pd.DataFrame.from_dict(rows, orient="index")
    first, second = (table.iloc[i + 1] - table.iloc[i] for i in (0, 2))
    real = paper.information_criteria(study("theoph", 0))["Subject SD"].iloc[0]
    text = (
        f"By the first convention, the random intercept adds {number(first.AIC, 1)} to AIC and"
        f" {number(first.BIC, 1)} to BIC. By the second, it adds {number(second.AIC, 1)} to AIC and takes"
        f" {number(-second.BIC, 1)} off BIC. The SD of the subjects' shifts, τ, is estimated as"
        f" {usual['Subject SD'].iloc[0]:.2f} mg/L here, and as {real:.2f} in the real study."
    )
    return Finding(table, "The two population quadratics of case 1, under two conventions.", text)


def freedom() -> Finding:
    table = paper.degrees_of_freedom(cells())
    for model, name in (("population_time", "population"), ("subject_time", "subject")):
        table = table.rename(lambda row, m=model, n=name: _reworded(row, MODELS[m].lower(), n), level=1)
    same = (table["Printed df"] == table["N* − 1"]) & (table["Printed m"] == table.m)
    caption = "Missing samples (m) and degrees of freedom: subject fits list each value that occurs."
    text = f"The printed counts follow the thesis's own rule in {same.sum()} of {len(same)} rows."
    return Finding(table, caption, text)


def remedies() -> Finding:
    table = paper.remedies(study("thesis", 3))
    slope = table.Slope.map(number)
    text = (
        f"With nothing deleted, the slope is {slope['Nothing deleted']} mg/L per hour. Mean substitution"
        f" flattens it to {slope['Mean substitution']}, and min-max substitution steepens it to"
        f" {slope['Min-max substitution']}. The missing indicator gives {slope['Missing indicator']}, but"
        f" supplies no values for the AUC. Complete cases keep only {table.Samples['Complete cases']} of the"
        f" {table.Samples.max()} samples, so the slope's standard error (SE) grows from"
        f" {number(table.SE['Nothing deleted'])} to {number(table.SE['Complete cases'])}."
    )
    caption = "Case 3 under each remedy: the line after 5 hours (mg/L per hour), and the mean AUC (h·mg/L)."
    return Finding(table, caption, text)


def covariates() -> Finding:
    """Covariates added in turn to the population line through the real study's subset 2."""
    late = pd.read_csv(DATASETS["theoph"].path).query(f"time > {REAL_SPLIT}")
    formulas = {
        "Time": "time",
        "Time and dose": "time + dose",
        "Time, dose and weight": "time + dose + weight",
    }
    rows = {}
    for name, formula in formulas.items():
        fit = sm.OLS.from_formula(f"conc ~ {formula}", late).fit()
        rows[name] = {"SSI": fit.ssr, "R²": fit.rsquared, "Penalised R²": fit.rsquared_adj}
        rows[name]["PRESS"] = fit.get_influence().ess_press
        rows[name]["SE of dose's slope"] = fit.bse.get("dose", np.nan)
    table = pd.DataFrame.from_dict(rows, orient="index")
    before, after = table.iloc[1], table.iloc[2]
    se = table.columns[-1]
    text = (
        f"Dose and weight have a correlation of {number(late.dose.corr(late.weight), 2)}. Adding weight makes"
        f" the standard error of dose's slope {after[se] / before[se]:.1f} times as large, while PRESS goes"
        f" from {before.PRESS:.1f} to {after.PRESS:.1f}."
    )
    return Finding(table, "Covariates added to the population line through subset 2.", text)


FINDINGS: dict[str, Callable[[], Finding]] = {
    "printed": printed,
    "slips": slips,
    "table 5.1": lambda: whole_table(1),
    "table 5.2": lambda: whole_table(2),
    "table 5.3": lambda: whole_table(3),
    "deleted values": deleted_errors,
    "cuts": cuts,
    "AIC and BIC": criteria,
    "degrees of freedom": freedom,
    "remedies": remedies,
    "covariates": covariates,
}


def finding(name: str) -> Finding:
    """One of the checks on the thesis that need no simulation."""
    if name not in FINDINGS:
        raise InputError(f"There is no finding called {name!r}. Choose from: {listing(FINDINGS)}.")
    return FINDINGS[name]()
