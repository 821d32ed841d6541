"""Nath, Vishwakarma and Bhattacharjee: the MELD score, an audit of the tables, and trials to fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import expit

from trialgaps.arrays import Floats, Integers
from trialgaps.bundle import ROOT
from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.stats.simulation import published
from trialgaps.study import load_study


def bundled_trial(name: str) -> Visits:
    return load_study("cirrhosis", data=name).trial


def attendance() -> pd.DataFrame:
    """The paper's Table 1: patients seen, with a row for each month and the controls' column first."""
    seen = published("cirrhosis", "table1").query("status == 'available'")
    return seen.pivot(index="month", columns="arm", values="n")[["conventional", "new"]]


def patients_at(month: int) -> int:
    """The patients seen in both arms together, by Table 1."""
    return attendance().loc[month].sum()


def treatment_rows() -> pd.DataFrame:
    """Table 4's treatment effects by month, with Table 1's numbers of patients."""
    rows = published("cirrhosis", "table4").query("block == 'treatment_effect'").set_index("month_label")
    rows = rows.rename(columns={"mean": "estimate", "hpd_low": "lower", "hpd_high": "upper"})
    seen = attendance().set_axis(["controls", "treated"], axis=1)
    return rows[["estimate", "sd", "lower", "upper"]].join(seen).rename_axis("Month")


def stand_in() -> pd.DataFrame:
    """The synthetic MELD scores: a row for each patient, with the arm and then a column for each month."""
    rows = pd.read_csv(ROOT / "data/meld_synthetic.csv")
    rows["month"] = rows.visit.replace("Baseline", "Month 0").str.removeprefix("Month ").astype(int)
    return rows.pivot(index=["subject", "arm"], columns="month", values="meld").reset_index("arm")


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
        "median outside the interval": median_outside(table),
        "quartiles out of order": (table.q25 > table.q50) | (table.q50 > table.q75),
    }
    return table.assign(
        faults=["; ".join(name for name in faults if faults[name][row]) for row in table.index]
    )


def median_outside(rows: pd.DataFrame) -> pd.Series:
    """Which of these rows of Table 4 have a median outside their own interval."""
    return ~rows.q50.between(rows.hpd_low, rows.hpd_high)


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


def two_arms(visits: Mapping[str, float], arm: Integers, baseline: Floats, change: Floats) -> Visits:
    """A trial of controls and treated patients with no covariates. `visits` gives each one's time."""
    subjects, times = tuple(map(str, range(len(arm)))), np.fromiter(visits.values(), float)
    covariates = np.empty((len(arm), 0))
    return Visits(subjects, ("Control", "Treated"), tuple(visits), times, arm, baseline, change, covariates)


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
    change = errors @ np.linalg.cholesky(toeplitz(0.6**visits)).T
    change += -arm[:, None] * (visits + 1) / len(alpha) - 0.1 * (baseline[:, None] - 10)
    here, last = np.ones(subjects, dtype=bool), np.zeros(subjects)
    for j in visits:
        here &= rng.random(subjects) > expit(alpha[j] + previous * last + current * change[:, j])
        change[~here | ((rng.random(subjects) < gaps) & (j < visits[-1])), j] = np.nan
        last = np.where(np.isnan(change[:, j]), last, change[:, j])
    return two_arms({f"Week {j}": j for j in range(1, len(alpha) + 1)}, arm, baseline, change)
