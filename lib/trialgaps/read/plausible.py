"""Tests of the results against their reading: hidden limits, blanks, codes, logarithms and changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, listing, option
from trialgaps.files.cells import BLANK
from trialgaps.read.trial import Trial

_CODES = (99, 999, 9999, 99999, 888, 8888, 777, 7777, 998, 997, 999.9, 99.9)

_DOUBTS = {
    "fraction": (
        Message(
            "In {}, the results flagged as below the limit are well under the lowest measured one. No limit"
            " is given, so the number in each flagged row is taken as its limit. If that number is only a"
            " fraction of the limit, such as half, give the true limit with ",
            option("lloq", "NUMBER"),
            ".",
        )
    ),
    "tied": (
        Message(
            "Many results share the lowest value in {}, and are analysed as measured. If that value stands"
            " for 'below the limit', give the assay's limit with ",
            option("lloq", "NUMBER"),
            ". The limit may be higher than that value: a titre under 10 is often written as 5. Only if the"
            " limit equals that value, also add ",
            option("at_limit", "censored"),
            ".",
        )
    ),
    "capped": (
        Message(
            "Many results share the highest value in {}, and are analysed as measured. If that value stands"
            " for 'above the limit', give it with ",
            option("uloq", "NUMBER"),
            ", and add ",
            option("at_limit", "censored"),
            ".",
        )
    ),
    "blank": (
        Message(
            "Many results are blank in {}, and none is marked as below a limit. The blanks are taken as"
            " missing at random, not as low results. If a blank means 'below the limit', add ",
            option("blank", "below"),
            ". Otherwise confirm with ",
            option("blank", "missing"),
            ".",
        )
    ),
}


def _by_analyte(trial: Trial, *arrays: str) -> Iterator[tuple[str, Integers, list[Any]]]:
    """Each analyte's name, rows and arrays."""
    if "analyte" in trial.roles:
        for name, rows in trial.text("analyte").groupby(trial.text("analyte").to_numpy()).indices.items():
            yield name, rows, [trial.value(array)[0, rows] for array in arrays]
    else:
        for i, name in enumerate(trial.outcomes):
            yield name, np.arange(len(trial.table.cells)), [trial.value(array)[i] for array in arrays]


def _void_below(value: float, measured: Floats) -> bool:
    """Whether the step from `value` up to the lowest measured results is far longer than those among them."""
    lowest = np.log(np.sort(measured[measured > 0])[:10])
    if len(lowest) < 5 or value <= 0:
        return len(lowest) >= 5
    if np.exp(lowest[0]) - value < 1.001 and (np.append(measured, value) % 1 == 0).all():
        return False  # results rounded to whole numbers are this far apart anyway
    return bool(lowest[0] - np.log(value) > max(0.3, 5 * np.ptp(lowest) / (len(lowest) - 1)))


def limits(trial: Trial) -> Trial:
    """A number or a blank may stand for a result below the limit without saying so."""
    if not trial.needs.censoring:
        return trial
    found: dict[str, list[str]] = {kind: [] for kind in _DOUBTS}
    for name, rows, (low, high, inferred, lloq) in _by_analyte(trial, "low", "high", "inferred", "lloq"):
        measured, below = low[low == high], np.isinf(low) & np.isfinite(high)
        if len(measured) < 5:
            continue
        if inferred.any() and _void_below(high[inferred].max(), measured):
            found["fraction"].append(
                f"{name} (flagged {high[inferred].max():g}, lowest measured {measured.min():g})"
            )
        ties, top = (measured == measured.min()).sum(), (measured == measured.max()).sum()
        stepped = len(set(measured)) <= min(12, len(measured) / 3)  # titres tie at every step
        many = ties >= 5 and ties > 0.2 * len(measured) and not (stepped and below.any())
        # A flag, or at_limit, has already told the results at a limit from those below it.
        said = inferred.any() or (below.any() and trial.settings.get("at_limit") == "censored")
        apart = ties >= 3 and not stepped and _void_below(measured.min(), measured[measured > measured.min()])
        if trial.needs.panel and (many or apart) and not said:
            found["tied"].append(name)
        if (
            trial.needs.panel
            and top >= max(4, 0.05 * len(measured))
            and len(set(measured)) > 0.8 * (len(measured) - top)
        ):
            found["capped"].append(name)
        blank = np.isinf(low) & np.isinf(high)
        if (
            not below.any()
            and trial.settings["blank"] == AUTO
            and _blanks_look_low(trial, rows, blank, low, lloq)
        ):
            found["blank"].append(name)
    for kind, analytes in found.items():
        if analytes:
            first, *rest = _DOUBTS[kind].parts
            trial.reading.warn(Message(str(first).format(listing(analytes, 6)), *rest))
    return trial


def _blanks_look_low(trial: Trial, rows: Integers, blank: Flags, value: Floats, lloq: Floats) -> bool:
    """With a limit, the results reach down to it. With none, the arm with lower results has more blanks."""
    few = max(3, 0.04 * len(blank))
    if blank.sum() < few:
        return False
    if len(trial.outcomes) == 1:
        cells = trial.table.cells[trial.outcomes[0]].iloc[rows]
        blank = blank & np.isin([cell.casefold() for cell in cells], list(BLANK))
    else:  # a sample that is blank for every analyte was lost
        blank = blank & trial.has_result[rows]
    seen = np.isfinite(value)
    if blank.sum() < few:
        return False
    if not trial.needs.panel:  # a curve is lowest at its ends
        time = pd.Series(trial.value("time")).groupby(trial.level("subject")).rank(pct=True).to_numpy()
        at_ends = ((time > 0.75) | (trial.value("time") <= 0))[blank].mean() > 0.7
        return bool(at_ends and (value[seen & (value > 0)] < 3 * lloq[seen & (value > 0)]).any())
    if np.isfinite(lloq).any():
        return bool((value[seen] < np.maximum(3 * lloq, lloq + 1)[seen]).any())
    arms = pd.DataFrame({"blank": blank, "rank": pd.Series(np.where(seen, value, np.nan)).rank()})
    arms = arms.groupby(trial.level("group")[rows]).agg(
        share=("blank", "mean"), n=("blank", "size"), rank=("rank", "mean")
    )
    most, least = arms.loc[arms.share.idxmax()], arms.loc[arms.share.idxmin()]
    se = np.sqrt(blank.mean() * (1 - blank.mean()) * (1 / most.n + 1 / least.n))
    return bool(most.share - least.share > 2.5 * se and most["rank"] < least["rank"])


def codes(trial: Trial) -> Trial:
    """A number such as -999 or 9999, far from all the others, is a code and no measurement."""
    table = trial.table
    columns = dict(zip(trial.outcomes, trial.measured, strict=False))
    for column in (*trial.covariates, *filter(None, [trial.roles.get("baseline")])):
        if column not in trial.factors:
            columns[column] = table.glance(column)
    for column, values in columns.items():
        suspect = np.isin(np.abs(values), _CODES) | np.isin(values, (-9, -88, -77))
        negative = values[values < 0]
        # One negative whole number, such as -1 among scores.
        alone = len(set(negative)) == 1 and len(negative) >= 3 and negative[0] % 1 == 0
        suspect |= alone & (values < 0)
        rest = values[~suspect & ~np.isnan(values)]
        if not suspect.any() or len(rest) < 5:
            continue
        reach = np.ptp(rest) * (10 if trial.needs.censoring else 1)  # concentrations have a long tail
        if not trial.needs.censoring and (suspect & (values > 0)).sum() >= 3:
            reach /= 3
        odd = suspect & ((values > rest.max() + reach) | (values < rest.min() - np.ptp(rest)))
        odd |= suspect & (values > max(rest.max(), 900)) & ((values == values[suspect].max()).sum() >= 3)
        odd |= alone & (values < 0) & (rest.min() > 0 or np.median(rest) > 5)
        if odd.any():
            code = f"{values[odd][0]:g}"
            advice = Message(
                "If it is a code for a result that was not obtained, add ", option("missing", code), "."
            )
            if column in trial.outcomes and trial.needs.has("lloq" if values[odd][0] < 0 else "uloq"):
                limit = "lloq" if values[odd][0] < 0 else "uloq"
                advice += Message(" If it means 'beyond the limit', add ", option(limit, "NUMBER"), ".")
            far = Message(f"unlike its other values ({rest.min():g} to {rest.max():g}). ", advice)
            with trial.reading.collecting():
                table.refuse(odd & (values < 0) & (rest.min() >= 0), column, "which is ", far)
                trial.reading.warn(
                    f"{column} holds {code} in {count((values == values[odd][0]).sum(), 'row')}. That is"
                    " analysed as a real value, though it is ",
                    far,
                )
    return trial
