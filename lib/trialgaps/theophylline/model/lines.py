"""Straight lines and quadratics in time, on three subsets of the curve: the models that SSI compares."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, by_subject, padded
from trialgaps.brief import frozen
from trialgaps.stats.covariance import random_intercept
from trialgaps.stats.mixed import MixedFit, fit_mixed
from trialgaps.theophylline.design import Curves

DEGREES = {1: 1, 2: 1, 3: 2}  # subset -> degree of its polynomial
MODELS = {
    "population_time_subject": "Population, time and subject",
    "population_time": "Population, time",
    "subject_time": "Subject, time",
}


@frozen
class LineFit:
    """One model on one subset. Arrays cover every entry of the curves, and are NaN outside the subset."""

    rows: Flags  # the observed entries of the subset
    value: Floats
    predicted: Floats
    left_out: Floats  # each observed entry's prediction from all the others
    coefficients: int  # those of the mean; random effects are not counted
    borrowed: int = 0  # subjects with too few samples for a fit of their own, who got the population's
    mixed: MixedFit | None = None

    @property
    def ssi(self) -> float:
        return float(((self.value - self.predicted)[self.rows] ** 2).sum())

    @property
    def sst(self) -> float:
        return float(self.value[self.rows].var() * self.rows.sum())

    @property
    def press(self) -> float:
        return float(((self.value - self.left_out)[self.rows] ** 2).sum())


def subset_rows(curves: Curves, subset: int) -> Flags:
    early = curves.time <= curves.split
    return {1: early, 2: ~early, 3: curves.time <= curves.quadratic_until}[subset]


def fit_lines(curves: Curves, subset: int, degree: int | None = None) -> dict[str, LineFit]:
    """The three models on one subset. A model that the subset cannot support is left out."""
    inside = subset_rows(curves, subset)
    rows, y = inside & curves.observed, curves.value
    x = np.vander(curves.time, (degree or DEGREES[subset]) + 1, increasing=True)
    size = x.shape[1]
    if len(np.unique(curves.time[rows])) < size or rows.sum() < size + 2 or np.ptp(y[rows]) == 0:
        return {}
    pooled = _least_squares(x, y, inside, np.flatnonzero(inside)[None])
    fits = {"population_time": LineFit(rows, y, *pooled, size)}

    samples = curves.per_curve(rows)
    enough = int((samples >= size).sum())
    if enough:
        own = _least_squares(x, y, inside, by_subject(curves.subject, len(samples))[samples >= size])
        predicted = np.where(samples[curves.subject] >= size, own[0], pooled[0])
        left_out = np.where(samples[curves.subject] > size, own[1], pooled[1])
        fits["subject_time"] = LineFit(rows, y, predicted, left_out, size * enough, len(samples) - enough)

    try:
        mixed = fit_mixed(y[rows], x[rows], curves.subject[rows], random_intercept(rows.sum()))
    except np.linalg.LinAlgError:
        return fits
    if mixed.converged and samples.max() > 1:
        shift = np.pad(mixed.effects[:, 0], (0, len(samples) - len(mixed.effects)))
        predicted = np.where(inside, x @ mixed.fixed + shift[curves.subject], np.nan)
        left_out = np.full(len(y), np.nan)
        left_out[rows] = mixed.left_out
        fits["population_time_subject"] = LineFit(rows, y, predicted, left_out, size, mixed=mixed)
    return {model: fits[model] for model in MODELS if model in fits}


def _least_squares(x: Floats, y: Floats, inside: Flags, groups: Integers) -> tuple[Floats, Floats]:
    """Predictions inside the subset, and left-out predictions of its observed rows by the hat matrix.

    Each row of `groups` lists the entries of one fit, padded with -1.
    """
    real = groups >= 0
    xs, ys, seen = padded(x, groups), padded(y, groups), real & (inside & ~np.isnan(y))[groups]
    q, r = np.linalg.qr(xs * seen[..., None])
    fitted = (xs @ np.linalg.solve(r, q.mT @ np.where(seen, ys, 0)[..., None]))[..., 0]
    slack = 1 - (q**2).sum(axis=2)
    both = np.full((2, len(y)), np.nan)
    both[:, groups[real]] = fitted[real], (ys - (ys - fitted) / np.where(slack > 1e-12, slack, np.nan))[real]
    predicted, left_out = np.where(inside, both, np.nan)
    return predicted, left_out


def ssi_table(curves: Curves) -> pd.DataFrame:
    """SSI, SST, degrees of freedom, imputed R² and PRESS, for each subset and model."""
    table = [
        {
            "subset": subset,
            "model": model,
            "m": int((subset_rows(curves, subset) & ~curves.observed).sum()),
            "ssi": fit.ssi,
            "sst": fit.sst,
            "df_total": int(fit.rows.sum()) - 1,
            "df_residual": np.nan if fit.mixed else int(fit.rows.sum()) - fit.coefficients,
            "r2": 1 - fit.ssi / fit.sst,
            "press": fit.press,
            "borrowed": fit.borrowed,
        }
        for subset in DEGREES
        for model, fit in fit_lines(curves, subset).items()
    ]
    columns = "subset model m ssi sst df_total df_residual r2 press borrowed"
    return pd.DataFrame(table, columns=columns.split())
