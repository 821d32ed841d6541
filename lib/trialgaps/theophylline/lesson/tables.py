"""Purandare (2020)'s tables and conclusions, checked on the data that the thesis prints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm

from trialgaps.errors import InputError, joined, listing
from trialgaps.page.figures import printed_against_ours
from trialgaps.page.lessons import Finding
from trialgaps.page.tables import from_rows
from trialgaps.page.text import number
from trialgaps.theophylline import DATASETS
from trialgaps.theophylline.lesson import paper
from trialgaps.theophylline.lesson.paper import LINES, REAL_SPLIT, cells, gap_error, study
from trialgaps.theophylline.model.lines import DEGREES, fit_lines, subset_rows
from trialgaps.theophylline.read.deletions import CASES

SHORT_NAMES = dict(zip(LINES, ("population", "random intercept", "subject"), strict=True))
GAPS = "Error in the gaps"
CUTS = (5.0, 3.5, 2.0, 1.0, 0.5)  # hours; the first is the thesis's


def _out_of(flags: pd.Series) -> str:
    """How many are true: `all 6`, `4 of the 6` or `none of the 6`."""
    return f"all {len(flags)}" if flags.all() else f"{flags.sum() or 'none'} of the {len(flags)}"


def printed() -> Finding:
    audit = cells()
    points = audit.assign(
        panel=audit.cell.map(paper.CELLS),
        printed=audit.printed.astype(float),
        ours=audit.corrected,
        agrees=audit.corrected_agrees,
    )
    ssi = points.query("cell == 'ssi' and subset == 3 and model != 'population_time_subject'")
    names = {"population_time": "population quadratic", "subject_time": "subject quadratics"}
    table = pd.DataFrame({"Printed": ssi.printed, "Recomputed": ssi.corrected})
    table.index = [f"Case {row.case}, {names[row.model]}" for row in ssi.itertuples()]
    lines, bends = (audit.corrected_agrees[rows] for rows in (audit.subset < 3, audit.subset == 3))
    text = (
        f"For the straight lines, {_out_of(lines)} numbers agree to the last printed digit, give or take"
        f" one. For the quadratics, {_out_of(bends)} agree."
    )
    return Finding(table, "SSI on subset 3.", text, printed_against_ours(points))


def slips() -> Finding:
    tried = {"No slip": (), "All three slips": paper.SLIPS}
    tried |= {f"All but slip {i + 1}": paper.SLIPS[:i] + paper.SLIPS[i + 1 :] for i in range(3)}
    agreeing = pd.Series({name: cells(own).reconstructed_agrees.sum() for name, own in tried.items()})
    text = (
        f"With all three slips, {_out_of(cells().reconstructed_agrees)} numbers agree. With any one left"
        f" out, at most {agreeing[2:].max()} do."
    )
    return Finding(agreeing.to_frame("Numbers that agree"), "What the slips explain.", text)


def whole_table(case: int) -> Finding:
    table = paper.three_ways(cells(), case, SHORT_NAMES)
    table = table.rename(columns={"Reconstructed": "With the slips", "Corrected": "Recomputed"})
    return Finding(
        table, f"The thesis's Table 5.{case} in full: printed, with the slips, and recomputed.", ""
    )


def deleted_errors() -> Finding:
    rows = {}
    for case in CASES:
        curves = study("thesis", case)
        for subset in DEGREES:
            fits = fit_lines(curves, subset)
            pair = {"Population": fits["population_time"], "Subject": fits["subject_time"]}
            row = {("SSI", name): fit.ssi for name, fit in pair.items()}
            row |= {("PRESS", name): fit.press for name, fit in pair.items()}
            row |= {(GAPS, name): gap_error(curves, fit.predicted) for name, fit in pair.items()}
            rows[f"Case {case}", f"Subset {subset}"] = row
    table = from_rows(rows)
    wins = population_wins(table)
    text = (
        f"SSI prefers the subject fits in {_out_of(~wins.SSI)} comparisons, and PRESS prefers the population"
        f" fit in {_out_of(wins.PRESS)}. The population fit fills the gaps better in {wins[GAPS].sum()}. That"
        f" includes {_out_of(wins[GAPS].drop('Subset 3', level=1))} on subsets 1 and 2, where the thesis"
        " chose the subject lines."
    )
    return Finding(table, "One fit for the population against one for each subject: sums of squares.", text)


def population_wins(errors: pd.DataFrame) -> pd.DataFrame:
    """For each row and score in the table of `deleted_errors`, whether the population fit's is the lower."""
    return errors.xs("Population", axis=1, level=1) < errors.xs("Subject", axis=1, level=1)


def cuts() -> Finding:
    """The population's two lines against its quadratic, each scored on the samples of subset 3."""
    columns = {}
    for case in CASES:
        curves = study("thesis", case)
        bend = fit_lines(curves, 3)["population_time"]
        press = {"The quadratic": bend.press}
        for cut in CUTS:
            early, late = (fit_lines(replace(curves, split=cut), s)["population_time"] for s in (1, 2))
            left_out = np.where(early.rows, early.left_out, late.left_out)
            press[f"Two lines, cut at {cut:g} h"] = replace(bend, left_out=left_out).press
        columns[f"Case {case}"] = press
    table = pd.DataFrame(columns)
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
    curves = study("thesis", 1)
    fits = paper.information_criteria(curves)[::-1].set_axis(["Population", "Random intercept"])
    samples, tau = (subset_rows(curves, 3) & curves.observed).sum(), fits["Subject SD"]
    usual = pd.DataFrame({"−2 log L": -2 * fits["Log-likelihood"], "k": fits.Parameters, "n": samples})
    conventions = {
        "Every parameter counts, and n is the samples": usual,
        "A zero variance is not counted, and a mixed model's n is the subjects": usual.assign(
            k=usual.k - (tau < 1e-6), n=[samples, len(curves.labels)]
        ),
    }
    table = pd.concat(conventions)
    table["AIC"] = table["−2 log L"] + 2 * table.k
    table["BIC"] = table["−2 log L"] + table.k * np.log(table.n)
    first, second = (table.iloc[i + 1] - table.iloc[i] for i in (0, 2))
    real = paper.information_criteria(study("theoph", 0))["Subject SD"].iloc[0]
    text = (
        f"By the first convention, the random intercept adds {number(first.AIC, 1)} to AIC and"
        f" {number(first.BIC, 1)} to BIC. By the second, it adds {number(second.AIC, 1)} to AIC and takes"
        f" {number(-second.BIC, 1)} off BIC. The SD of the subjects' shifts, τ, is estimated as"
        f" {tau['Random intercept']:.2f} mg/L here, and as {real:.2f} in the real study."
    )
    return Finding(table, "The two population quadratics of case 1, under two conventions.", text)


def freedom() -> Finding:
    table = paper.degrees_of_freedom(cells(), SHORT_NAMES)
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
        rows[name] = {
            "SSI": fit.ssr,
            "R²": fit.rsquared,
            "Penalised R²": fit.rsquared_adj,
            "PRESS": fit.get_influence().ess_press,
            "SE of dose's slope": fit.bse.get("dose", np.nan),
        }
    table = from_rows(rows)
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
