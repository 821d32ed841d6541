"""Signs that a panel's numbers, blanks or words stand for results beyond a limit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats
from trialgaps.errors import Message, count, listing, option
from trialgaps.read.hidden_limits import Results, by_analyte, void_below
from trialgaps.read.trial import AnyTrial, Trial


def warn_of_non_reactive(trial: AnyTrial) -> AnyTrial:
    for column in trial.outcomes:
        facts = trial.table[column]
        if any(cell.upper() in ("NR", "N.R.") and not facts.means_missing(cell) for cell in facts.distinct):
            trial.warn(
                f"NR in {column} is read as no result. If it means non-reactive, write BLQ (below the limit"
                " of quantification) in its place and give the limit with ",
                option("lloq", "NUMBER"),
                ". Otherwise confirm with ",
                option("missing", "NR"),
                ".",
            )
    return trial


def with_zero_baselines_censored(trial: AnyTrial) -> AnyTrial:
    """A zero before treatment, as of an antibody, is known to lie below every result that has a log."""
    if not trial.plan.log:
        return trial
    low, high = trial.bounds
    zero = (high <= 0) & trial.before_treatment
    if not zero.any() or ((high <= 0) & ~zero).any():
        return trial
    least = pd.DataFrame(np.where(high > 0, high, np.inf).T).groupby(trial.level("analyte")).transform("min")
    trial.warn(
        f"The file has {count(zero.sum(), 'result')} of zero or less before treatment. Such a result has no"
        " logarithm, so it is counted as lying somewhere below the lowest positive result for its analyte. If"
        " the assay has a known lower limit, add ",
        option("lloq", "NUMBER"),
        ".",
    )
    return replace(trial, low=np.where(zero, -np.inf, low), high=np.where(zero, least.to_numpy().T, high))


def warn_of_ties(trial: AnyTrial) -> AnyTrial:
    analytes = [] if "limits" in trial.settings["ignore"] else by_analyte(trial)
    otherwise = Message(". If they were measured, add ", option("ignore", "limits"), ".")
    if tied := [own.name for own in analytes if _tied_at_the_bottom(trial, own)]:
        trial.warn(
            f"Many results share the lowest value in {listing(tied, 6)}, and are analysed as measured. If"
            " that value stands for 'below the limit', give the assay's limit with ",
            option("lloq", "NUMBER"),
            ". The limit may be higher than that value: a titre under 10 is often written as 5. Only if the"
            " limit equals that value, also add ",
            option("at_limit", "censored"),
            otherwise,
        )
    if capped := [own.name for own in analytes if _tied_at_the_top(own.measured)]:
        trial.warn(
            f"Many results share the highest value in {listing(capped, 6)}, and are analysed as measured. If"
            " that value stands for 'above the limit', give it with ",
            option("uloq", "NUMBER"),
            ", and add ",
            option("at_limit", "censored"),
            otherwise,
        )
    return trial


def _tied_at_the_bottom(trial: Trial, own: Results) -> bool:
    # A flag, or at_limit, has already told the results at a limit from those below it.
    if own.inferred.any() or (own.any_below and trial.settings["at_limit"] == "censored"):
        return False
    measured = own.measured
    ties = (measured == measured.min()).sum()
    stepped = len(set(measured)) <= min(12, len(measured) / 3)  # titres tie at every step
    many = ties >= 5 and ties > 0.2 * len(measured) and not (stepped and own.any_below)
    return many or (
        ties >= 3 and not stepped and void_below(measured.min(), measured[measured > measured.min()])
    )


def _tied_at_the_top(measured: Floats) -> bool:
    top = (measured == measured.max()).sum()
    return len(measured) > top >= max(4, 0.05 * len(measured)) and len(set(measured)) > 0.8 * (
        len(measured) - top
    )


def blanks_look_low(trial: Trial, own: Results, blank: Flags) -> bool:
    """With a limit, the results reach down to it. With none, the arm with lower results has more blanks."""
    seen = np.isfinite(own.low)
    if np.isfinite(own.lloq).any():
        return bool((own.low < np.maximum(3 * own.lloq, own.lloq + 1))[seen].any())
    arms = pd.DataFrame({"blank": blank, "rank": pd.Series(np.where(seen, own.low, np.nan)).rank()})
    arms = arms.groupby(trial.level("group")[own.rows]).agg(
        share=("blank", "mean"), n=("blank", "size"), rank=("rank", "mean")
    )
    most, least = arms.loc[arms.share.idxmax()], arms.loc[arms.share.idxmin()]
    se = np.sqrt(blank.mean() * (1 - blank.mean()) * (1 / most.n + 1 / least.n))
    return bool(most.share - least.share > 2.5 * se and most["rank"] < least["rank"])
