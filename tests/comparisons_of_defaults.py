"""The censored regression and the adjusted means, against reference/defaults.R. See comparisons.py."""

from dataclasses import replace

import numpy as np
import pandas as pd

from comparisons import Check, comparison
from conftest import REFERENCE, ROOT, reference
from trialgaps import analyse
from trialgaps.gabapentin.model.rhythm import adjusted_means
from trialgaps.stats.censored_regression import Regression, fit_regression
from trialgaps.stats.spreads import ByVisit

EXPECTED = reference("defaults.json")
VISITS = pd.read_csv(REFERENCE / "cytokine/visits.csv", dtype={"value": str})
AS_GIVEN = {"transform": "none", "covariates": ["age"]}


@comparison
def an_sd_for_each_arm():
    """With the penalties switched off, it is maximum likelihood."""
    frame, theirs = VISITS.query("visit == 'Week 8'"), EXPECTED["one_visit"]
    panel = analyse("cytokine", frame, outcome="value", **AS_GIVEN).details.study.panel
    spread = ByVisit(np.full((1, 2, 1), 1e-12), np.array([True]), np.array([[False]]), arm_sd=1e6)
    low, high, x = panel.low[..., None], panel.high[..., None], panel.x[:, :, None]
    fit = fit_regression(Regression(low, high, x, panel.arm, spread, np.zeros((1, 3, 3))))
    (estimate, se, _), name, source = fit.contrasts(np.eye(3)), "Censored regression, unpenalised", "survreg"
    yield Check(name, source, estimate, theirs["coefficients"], 1e-5)
    yield Check(name, source, se, theirs["se"], rtol=1e-4)
    yield Check(name, source, fit.covariance**0.5, theirs["sd"], rtol=1e-5)
    yield Check(name, source, fit.loglik, theirs["loglik"], 1e-7)


@comparison
def censored_repeated_samples():
    """R has the exact likelihood, which ours approximates where a subject has several censored results.

    A report prints three digits, so the two may differ by a hundredth of an SE.
    """
    runs = {
        "three_visits": analyse("cytokine", VISITS, outcome="value", **AS_GIVEN),
        "crossover": analyse("cytokine", ROOT / "data/markers_synthetic.csv", outcome="LTC4"),
    }
    for key, found in runs.items():
        theirs, ours, model = EXPECTED[key], found.primary.iloc[0], found.details.comparing
        name, source = f"Censored regression, {key.replace('_', ' ')}", "the exact likelihood in R"
        yield Check(
            name, source, [ours.estimate, ours.se], [theirs["estimate"], theirs["se"]], 0.01 * ours.se
        )
        fit = model.fits[0][1]
        row = fit.rows((model.cell[1, -1] - model.cell[0, -1])[None])[0]
        falls = fit.fit.profile(row, np.zeros(2, int), np.array(theirs["held"]) / fit.scale[0])[0]
        yield Check(name, source, falls**0.5, np.sqrt(theirs["fall"]), 0.01)


@comparison
def nothing_censored():
    theirs, name = EXPECTED["uncensored"], "Censored regression, with nothing censored"
    rows = analyse("cytokine", VISITS, outcome="uncensored", **AS_GIVEN).details.by_visit
    yield Check(name, "gls", rows.estimate, theirs["shared"], 1e-5)
    markers = pd.read_csv(ROOT / "data/markers_synthetic.csv")
    markers["LTD4"] = pd.to_numeric(markers.LTD4, errors="coerce")
    rows = analyse("cytokine", markers, outcome="LTD4").primary
    yield Check(name, "lmerTest", rows[["estimate", "se", "df", "p_value"]], theirs["crossover"], rtol=1e-4)


@comparison
def means_adjusted_for_the_hour():
    theirs, trial = EXPECTED["periods"], analyse("gabapentin", "itch").details.study.trial
    for family, log in (("poisson", True), ("normal", False)):
        ours = adjusted_means(replace(trial, log=log), np.ones((1, 15)), pull=0)[0][0]
        who = [trial.subjects.index(str(subject)) for subject in theirs[family]["subject"]]
        period = [trial.periods.index(label) for label in theirs[family]["period"]]
        yield Check(
            "Means adjusted for the hour", "glm", ours[who, period], theirs[family]["mean"], rtol=1e-6
        )
    frame = pd.read_csv(REFERENCE / "gabapentin/splitplot_unbalanced.csv")
    found = analyse("gabapentin", frame, outcome="y", transform="none").details.primary_fit
    yield Check("A variance for each period", "gls", found.effects[0], theirs["estimate"], 1e-5)
    yield Check("A variance for each period", "gls", found.covariance, theirs["covariance"], rtol=1e-4)
    yield Check("A variance for each period", "optimHess", found.effects[1], theirs["se"], rtol=1e-4)
