"""Nath, Vishwakarma and Bhattacharjee: the MELD score, an audit of the tables, and two demonstrations."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit

from trialgaps.arrays import Floats
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.cirrhosis.model.selection_maxima import maxima, maximise
from trialgaps.stats.simulation import each_trial, published


def meld(creatinine: ArrayLike, bilirubin: ArrayLike, inr: ArrayLike, dialysis: ArrayLike = False) -> Floats:
    """The UNOS score before its 2016 revision, from mg/dL, mg/dL and a ratio."""
    kidney = np.where(dialysis, 4, np.clip(creatinine, 1, 4))
    score = (
        9.57 * np.log(kidney)
        + 3.78 * np.log(np.maximum(bilirubin, 1))
        + 11.2 * np.log(np.maximum(inr, 1))
        + 6.43
    )
    return np.minimum(np.round(score), 40)


def meld_as_printed(creatinine: ArrayLike, bilirubin: ArrayLike, inr: ArrayLike) -> Floats:
    """The paper's equation 1."""
    return 6.57 * np.log(creatinine) + 3.78 * np.log(bilirubin) + 11.2 * np.log(inr)


def audit_table2() -> pd.DataFrame:
    """The printed percentages of each sex, beside those that the counts give."""
    sexes = published("cirrhosis", "table2").dropna(subset="n")
    return sexes.assign(computed=100 * sexes.n / sexes.groupby("arm").n.transform("sum"))


def audit_table3() -> pd.DataFrame:
    """Each row's t from its estimate and SE, and the range of p that its t allows on 10 or more df."""
    table = published("cirrhosis", "table3")
    size, printed = table.t.abs(), pd.to_numeric(table.p, errors="coerce").fillna(0)
    least, most = 2 * stats.norm.sf(size + 0.005), 2 * stats.t.sf(size - 0.005, 10)
    possible = (printed >= least - 1e-4) & (printed <= most + 1e-4)
    return table.assign(t_computed=table.estimate / table.se, least_p=least, most_p=most, possible=possible)


def audit_table4() -> pd.DataFrame:
    """Each row, with whatever in it cannot be true of one distribution."""
    table = published("cirrhosis", "table4")
    faults = {
        "mean outside the interval": ~table["mean"].between(table.hpd_low, table.hpd_high),
        "median outside the interval": ~table.q50.between(table.hpd_low, table.hpd_high),
        "quartiles out of order": (table.q25 > table.q50) | (table.q50 > table.q75),
    }
    return table.assign(
        faults=["; ".join(name for name in faults if faults[name][row]) for row in table.index]
    )


def flat_direction(trial: Visits, moves: Floats) -> Floats:
    """The MAR log-likelihood as the reference arm's mean at the last visit is moved, all else held."""
    model = Selection(trial)
    v, sigma, _ = model.unpack(model.initial()[None])
    moved = np.tile(v - model.start.centre, (len(moves), 1, 1))
    moved[..., 0] -= moves[:, None] / model.scale * v[..., -1]
    white = (np.linalg.pinv(model.start.root) @ moved[..., None])[..., 0] / sigma[..., None]
    theta = np.tile(model.initial(), (len(moves), 1))
    theta[:, model.main.shape[1] : model.sizes[0]] = white[:, model.free]
    return model(theta)[0]


def simulate_trial(
    rng: np.random.Generator,
    subjects: int = 200,
    intercepts: ArrayLike = (-3.0, -2.0, -1.5, -1.0),
    previous: float = 0.5,
    current: float = 0.0,
    skewed: bool = False,
    gaps: float = 0.0,
) -> Visits:
    """A synthetic trial whose effect grows to -1. Changes have SD 1 and correlation 0.6^lag.

    There is a visit for each dropout intercept. `previous` and `current` are slopes per unit of change.
    """
    alpha = np.asarray(intercepts)
    visits = np.arange(len(alpha))
    arm, baseline = np.arange(subjects) % 2, rng.normal(10, 2, subjects)
    shape = (subjects, len(alpha))
    errors = (rng.gamma(4, size=shape) - 4) / 2 if skewed else rng.standard_normal(shape)
    change = errors @ np.linalg.cholesky(0.6 ** np.abs(visits[:, None] - visits)).T
    change += -arm[:, None] * (visits + 1) / len(alpha) - 0.1 * (baseline[:, None] - 10)
    here, last = np.ones(subjects, dtype=bool), np.zeros(subjects)
    for j in visits:
        here &= rng.random(subjects) > expit(alpha[j] + previous * last + current * change[:, j])
        change[~here | ((rng.random(subjects) < gaps) & (j < visits[-1])), j] = np.nan
        last = np.where(np.isnan(change[:, j]), last, change[:, j])
    labels = tuple(map(str, range(subjects))), ("Control", "Treated"), tuple(f"Week {j + 1}" for j in visits)
    return Visits(*labels, visits + 1.0, arm, baseline, change, np.empty((subjects, 0)))


def mnar_test_study(form: str, skewed: bool, trials: int, seed: int, subjects: int = 200) -> pd.DataFrame:
    """The likelihood-ratio test of MNAR against MAR in trials that are MAR, and each fit's error."""

    def trial(rng: np.random.Generator) -> dict[str, float]:
        model = Selection(simulate_trial(rng, subjects, skewed=skewed), form)
        mar, mnar = (
            maximise(model, model.initial(), 1, errors=False),
            maxima(model, (-2.0, 0.0, 2.0), errors=False)[0],
        )
        errors = model.effects(np.array([mar.theta, mnar.theta]))[:, -1, 0] + 1
        return {
            "p": stats.chi2.sf(2 * (mnar.loglik - mar.loglik), 1),
            "mar": errors[0],
            "mnar": errors[1],
            "converged": mnar.converged,
        }

    return each_trial(trial, trials, seed)
