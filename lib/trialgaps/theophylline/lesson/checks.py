"""The theophylline walkthrough's data, and the library's answers to check its calculations against."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.errors import InputError
from trialgaps.theophylline.lesson.paper import LINES, filled, fitted, study
from trialgaps.theophylline.model.compartment import concentration, fit_compartment
from trialgaps.theophylline.model.completion import draw_from_model
from trialgaps.theophylline.model.exposure import auc_and_cmax
from trialgaps.theophylline.model.lines import fit_lines, ssi_table
from trialgaps.theophylline.model.simple import mean_substitution

LIMIT = 1.5  # mg/L: exercise 4 deletes the late values below it


@frozen
class Population:
    """The one-compartment model: a typical subject, and how much subjects and measurements vary."""

    ke: float
    ka: float
    clearance: float
    sd_log_ka: float
    sd_log_clearance: float
    sigma: float


def samples(name: str = "thesis", case: int = 3) -> pd.DataFrame:
    """A row for each planned sample of "thesis" or "theoph". `truth` is `conc` before any deletion."""
    curves = study(name, case)
    truth = filled(curves, curves.truth)
    columns = {"dose": curves.dose, "time": curves.time, "conc": curves.value, "truth": truth}
    return pd.DataFrame({"subject": curves.subject + 1, **columns})


def library_areas(case: int = 3) -> Floats:
    """Each of the thesis's subjects' AUC after mean substitution."""
    curves = study("thesis", case)
    return auc_and_cmax(curves, filled(curves, mean_substitution(curves)))["auc"]


def library_scores(case: int = 3) -> pd.DataFrame:
    """SSI, SST, R² and PRESS on the thesis's data, by subset and model."""
    table = ssi_table(study("thesis", case)).set_index(["subset", "model"])
    table = table.loc[[(subset, model) for subset in (1, 2, 3) for model in LINES]]
    return table[["ssi", "sst", "r2", "press"]].set_axis(["SSI", "SST", "R²", "PRESS"], axis=1)


def library_curve(time: Floats, dose: float, ke: float, ka: float, clearance: float) -> Floats:
    return concentration(np.asarray(time, float), dose, np.log([ke, ka, clearance]))


def library_population(name: str = "theoph", case: int = 3) -> Population:
    fit = fitted(name, case)
    ke, ka, clearance = np.exp(fit.fixed)
    return Population(ke, ka, clearance, fit.sd[0], fit.sd[1], fit.sigma)


def library_draws(name: str = "theoph", case: int = 3, seed: int = 1) -> pd.DataFrame:
    """Completed data sets from the one-compartment model: a row for each, and a column for each sample."""
    drawn = draw_from_model(study(name, case), fitted(name, case), np.random.default_rng(seed))
    return pd.DataFrame(drawn.values)


def low_value_draws(seed: int = 1, limit_known: bool = False) -> pd.DataFrame:
    """Delete the thesis's late values below LIMIT, and impute them: a column of draws for each gap."""
    whole = study("thesis", 0)
    low = (whole.value < LIMIT) & (whole.time > whole.split)
    curves = whole.without(low)
    fit = fit_compartment(curves)
    if limit_known:
        curves = replace(curves, limit=np.where(low, LIMIT, np.inf))
    drawn = draw_from_model(curves, fit, np.random.default_rng(seed), 4000).values
    return pd.DataFrame(drawn[:, low], columns=np.flatnonzero(low))


def expected(exercise: int, seed: int = 1) -> float:
    """The library's answer to an exercise."""
    if exercise == 1:
        return fit_lines(study("thesis", 1), 1)["population_time"].press
    if exercise == 2:
        fits = fit_lines(study("theoph", 0), 2)
        shifts = fits["population_time_subject"].predicted - fits["population_time"].predicted
        return float(np.nanmean(shifts[study("theoph", 0).series[0]]))
    if exercise == 3:
        grid, fit = np.linspace(0, 24, 24_001), fitted("theoph")
        return float(grid[concentration(grid, 1.0, fit.fixed).argmax()])
    if exercise == 4:
        return float(low_value_draws(seed, limit_known=True).to_numpy().mean())
    raise InputError(f"The exercises are numbered 1 to 4, so there is no exercise {exercise}.")
