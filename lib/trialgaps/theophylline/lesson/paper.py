"""Purandare (2020): its data and simulator, its reviewed remedies, and an audit of Tables 5.1 to 5.3."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import statsmodels.api as sm

from trialgaps.arrays import Floats
from trialgaps.errors import InputError
from trialgaps.page.tables import from_rows
from trialgaps.stats.covariance import independent_effects
from trialgaps.stats.mixed import fit_mixed
from trialgaps.stats.simulation import numbered, published
from trialgaps.study import load_study
from trialgaps.theophylline.design import Curves
from trialgaps.theophylline.model import simple
from trialgaps.theophylline.model.compartment import (
    CompartmentFit,
    concentration,
    fit_compartment,
    relative_sd,
)
from trialgaps.theophylline.model.exposure import auc_and_cmax
from trialgaps.theophylline.model.lines import DEGREES, MODELS, fit_lines, ssi_table, subset_rows
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.read.deletions import CASES

LINES = {key: METHODS[key] for key in ("population_time", "population_time_subject", "subject_time")}
REAL_SPLIT = 5.5  # the real study's samples planned for 5 hours were taken up to 5.1
TIMES = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 10, 12, 15, 18, 21, 24])
DOSE, SPLIT, QUADRATIC_UNTIL = 4.5, 5.0, 10.0
SLIPS = ("first 70 rows", "straight subject lines", "case 2's gaps")
CELLS = {"ssi": "SSI", "sst": "SST", "r2": "R²"}


def bundled_curves(name: str = "thesis", case: int = 0) -> Curves:
    """Bundled curves with the thesis's subsets, and one of its cases deleted."""
    return load_study(
        "theophylline", data=name, case=case, split=SPLIT, quadratic_until=QUADRATIC_UNTIL
    ).curves


@lru_cache
def study(name: str, case: int) -> Curves:
    """The thesis's synthetic curves or the real ones, with a case deleted."""
    if name not in ("thesis", "theoph"):
        raise InputError(f'The walkthrough\'s data are "thesis" and "theoph", not {name!r}.')
    curves = bundled_curves(name, case)
    return replace(curves, split=REAL_SPLIT) if name == "theoph" else curves


@lru_cache
def fitted(name: str, case: int = 0) -> CompartmentFit:
    return fit_compartment(study(name, case))


def filled(curves: Curves, values: Floats) -> Floats:
    """The measured samples, with `values` in the gaps."""
    return np.where(curves.observed, curves.value, values)


def gap_error(curves: Curves, predicted: Floats) -> float:
    """The sum of squared errors on the deleted samples."""
    return np.nansum((curves.truth - predicted) ** 2)


def simulate_curves(model: CompartmentFit, rng: np.random.Generator, subjects: int = 10) -> Curves:
    """Synthetic curves by the thesis's section 3.1, with `model`'s parameters. Values may be negative."""
    subject, time = np.repeat(np.arange(subjects), len(TIMES)), np.tile(TIMES, subjects)
    parameters = model.fixed + np.append(0, model.sd) * rng.standard_normal((subjects, 3))
    level = concentration(time, DOSE, parameters[subject])
    value = rng.normal(level, model.sigma * relative_sd(level, model.knee))
    dose, limit, truth = (np.full(len(time), constant) for constant in (DOSE, np.inf, np.nan))
    return Curves(numbered(subjects), subject, time, value, dose, limit, truth, SPLIT, QUADRATIC_UNTIL)


def remedies(curves: Curves) -> pd.DataFrame:
    """What each remedy of section 4.1 does to the line through subset 2, and to the mean AUC."""
    late, seen = subset_rows(curves, 2), curves.observed
    complete = ~np.isin(curves.subject, curves.subject[~seen])
    mean = filled(curves, simple.mean_substitution(curves))
    versions = {
        "Nothing deleted": filled(curves, curves.truth),
        "Measured samples only": curves.value,
        "Complete cases": np.where(complete, curves.value, np.nan),
        "Mean substitution": mean,
        "Min-max substitution": filled(curves, simple.min_max(curves)),
        "Missing indicator": mean,
    }
    table = {}
    for name, y in versions.items():
        dummy = [~seen] if name == "Missing indicator" else []
        x = np.column_stack([np.ones(len(y)), curves.time, *dummy])
        line = sm.OLS(y[late], x[late], missing="drop").fit()
        table[name] = {
            "Samples": int(line.nobs),
            "Slope": line.params[1],
            "SE": line.bse[1],
            "SD of values": np.nanstd(y[late], ddof=1),
            "Mean AUC": np.nan if dummy else np.nanmean(auc_and_cmax(curves, y)["auc"]),
        }
    return from_rows(table)


def audit(slips: tuple[str, ...] = SLIPS) -> pd.DataFrame:
    """Every SSI, SST and R² cell three ways: printed, reconstructed with `slips`, and corrected."""
    tables = published("theophylline", "tables_5_1_to_5_3", text=True)
    tables["model"] = tables.model.replace("subject", "subject_time")
    printed = tables.astype({"case": int, "subset": int}).set_index(["case", "subset", "model"])
    rows = []
    for case in CASES:
        corrected = ssi_table(study("thesis", case)).set_index(["subset", "model"])
        for subset in DEGREES:
            for model, values in _reconstruct(case, subset, slips).items():
                for cell, value in zip(CELLS, values, strict=True):
                    text, right = printed.at[(case, subset, model), cell], corrected.at[(subset, model), cell]
                    rows.append((case, subset, model, cell, text, value, right))
    table = pd.DataFrame(
        rows, columns=["case", "subset", "model", "cell", "printed", "reconstructed", "corrected"]
    )
    table["places"] = table.printed.str.split(".").str[1].str.len()
    for way in ("reconstructed", "corrected"):
        last_digits = (table[way] * 10**table.places).round() - table.printed.str.replace(".", "").astype(int)
        table[f"{way}_agrees"] = last_digits.abs() <= 1
    counts = printed[["m", "df"]].add_prefix("printed_")
    return table.join(counts, on=["case", "subset", "model"])


cells = lru_cache(audit)


def _reconstruct(case: int, subset: int, slips: tuple[str, ...]) -> dict[str, Floats]:
    """SSI, SST and R² of each model. The slips touch subset 3 only."""
    curves = study("thesis", case)
    fits, inside = fit_lines(curves, subset), subset_rows(curves, subset)
    summed = inside & curves.observed
    mean = curves.value[summed].mean()
    if subset == 3:
        if SLIPS[0] in slips:
            summed &= inside.cumsum() <= subset_rows(curves, 1).sum()
        if SLIPS[1] in slips:
            fits["subject_time"] = fit_lines(curves, subset, degree=1)["subject_time"]
        if SLIPS[2] in slips and case == 3:
            summed &= study("thesis", 2).observed
    sst = ((curves.value - mean)[summed] ** 2).sum()
    ssi = {model: ((curves.value - fit.predicted)[summed] ** 2).sum() for model, fit in fits.items()}
    return {model: np.array([ssi[model], sst, 1 - ssi[model] / sst]) for model in fits}


def three_ways(cells: pd.DataFrame, case: int, names: Mapping[str, str] = MODELS) -> pd.DataFrame:
    """One of Tables 5.1 to 5.3, to the printed digits, with a mark on each correction."""
    rows = {}
    for subset, own in cells[cells.case == case].groupby("subset"):
        for kind, symbol in CELLS.items():
            for cell in own[own.cell == kind].itertuples():
                label = "all models" if kind == "sst" else names[cell.model].lower()
                rows[f"Subset {subset}", f"{symbol}: {label}"] = {
                    "Printed": cell.printed,
                    "Reconstructed": f"{cell.reconstructed:.{cell.places}f}",
                    "Corrected": f"{cell.corrected:.{cell.places}f}",
                    "Changed": "" if cell.corrected_agrees else "yes",
                }
    return from_rows(rows)


def degrees_of_freedom(cells: pd.DataFrame, names: Mapping[str, str] = MODELS) -> pd.DataFrame:
    """Printed m and df, beside the thesis's rule of N* - 1 and the residual df, N* - p."""
    rows = {}
    for cell in cells[(cells.cell == "ssi") & (cells.model != "population_time_subject")].itertuples():
        curves = study("thesis", cell.case)
        fit = fit_lines(curves, cell.subset)[cell.model]
        sizes = np.bincount(curves.subject[fit.rows] * (cell.model == "subject_time"))
        rows[f"Case {cell.case}", f"Subset {cell.subset}: {names[cell.model].lower()}"] = {
            "Printed m": int(cell.printed_m),
            "m": int((subset_rows(curves, cell.subset) & ~curves.observed).sum()),
            "Printed df": cell.printed_df.replace(";", ", "),
            "N* − 1": ", ".join(map(str, np.unique(sizes - 1))),
            "N* − p": ", ".join(map(str, np.unique(sizes - DEGREES[cell.subset] - 1))),
        }
    return from_rows(rows)


def information_criteria(curves: Curves) -> pd.DataFrame:
    """Maximum-likelihood AIC and BIC of the two quadratic population models, as R computes them."""
    rows = subset_rows(curves, 3) & curves.observed
    y, x, n = curves.value[rows], np.vander(curves.time[rows], 3, increasing=True), rows.sum()
    table = {}
    for model, effects in (("population_time_subject", 1), ("population_time", 0)):
        fit = fit_mixed(y, x, curves.subject[rows], independent_effects(np.ones((n, effects))), reml=False)
        k = len(fit.fixed) + len(fit.theta)
        table[MODELS[model]] = {
            "Subject SD": np.sqrt(fit.theta[0]) if effects else np.nan,
            "Log-likelihood": fit.loglik,
            "Parameters": k,
            "AIC": 2 * k - 2 * fit.loglik,
            "BIC": np.log(n) * k - 2 * fit.loglik,
        }
    return from_rows(table)
