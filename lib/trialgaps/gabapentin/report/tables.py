"""The tables of an analysis of a two-period trial."""

import numpy as np
import pandas as pd

from trialgaps.errors import count
from trialgaps.gabapentin.analysis import METHODS, GabapentinAnalysis
from trialgaps.gabapentin.design import Periods
from trialgaps.page.tables import from_rows
from trialgaps.page.text import effect, effect_table, number, p_value

MOST_ROWS, MOST_SETS = 30, 5


def missing_table(trial: Periods, names: list[str]) -> pd.DataFrame:
    """Percent missing for each subject, or only each arm's mean if the subjects are many."""
    series = [values for values in (trial.value, trial.auxiliary) if values is not None]
    columns = pd.MultiIndex.from_product([names, trial.periods])
    shares = pd.DataFrame(
        np.hstack([100 * np.isnan(values).mean(axis=2) for values in series]), trial.subjects, columns
    )
    blocks = {}
    for k, arm in enumerate(trial.arms):
        own = shares[trial.arm == k]
        mean = own.mean().to_frame(f"Whole arm ({count(len(own), 'subject')})").T
        blocks[arm] = pd.concat([own, mean]) if len(shares) <= MOST_ROWS else mean
    return pd.concat(blocks).rename_axis([None, "Subject"])


def arm_table(found: GabapentinAnalysis) -> pd.DataFrame:
    trial, rows = found.trial, found.by_arm
    cells = np.reshape([effect(row, trial.log) for row in rows.itertuples()], (3, -1))
    columns = [*found.period_names, "Fold change" if trial.log else "Change"]
    return pd.DataFrame(cells.T, pd.Index(trial.arms, name="Arm"), columns)


def main_table(found: GabapentinAnalysis) -> pd.DataFrame:
    return effect_table(found.effects, found.trial.log, found.confidence).iloc[:, [0, 3]]


def by_method(found: GabapentinAnalysis) -> pd.DataFrame:
    rows = found.estimates.assign(sound=found.estimates.index.get_level_values(0) == "adjusted_means")
    return rows.rename(index=METHODS, level=0).swaplevel().loc[found.contrasts].rename_axis([None, "Method"])


def donor_table(found: GabapentinAnalysis) -> pd.DataFrame:
    trial, deck = found.trial, found.analysis.deck
    rows = {}
    for period, who in np.argwhere(deck.donors[0].T >= 0)[:MOST_ROWS]:
        row = {"Arm": trial.arms[trial.arm[who]], "Gaps": int(found.to_fill[who, period].sum())}
        for m, (donor, distance) in enumerate(
            zip(deck.donors[:MOST_SETS, who, period], deck.distance[:MOST_SETS, who, period], strict=True)
        ):
            row[f"Set {m + 1}"] = f"{trial.subjects[donor]} ({number(distance)})"
        rows[found.period_names[period], trial.subjects[who]] = row
    return from_rows(rows).rename_axis([None, "Recipient"])


def anova_table(found: GabapentinAnalysis) -> pd.DataFrame:
    blocks = {
        METHODS[method]: pd.DataFrame(
            {
                "df": table.df.astype(int),
                "Mean square": table.ms,
                "F": table.f.map(lambda f: number(f, 2)),
                "p": table.p.map(p_value),
            }
        ).rename({"Group": "Group, against the residual"})
        for method, table in found.split_plots().items()
    }
    return pd.concat(blocks) if blocks else pd.DataFrame()


def information_table(found: GabapentinAnalysis) -> pd.DataFrame:
    terms = found.information()
    return pd.DataFrame(
        {
            "Share of variance due to gaps (γ)": terms.share,
            "Fraction of missing information (FMI)": terms.fmi,
            "Monte Carlo error, in standard errors": terms.monte_carlo_error / terms.se,
        }
    )
