"""A number or a blank may stand for a result below the limit without saying so."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import listing, option
from trialgaps.files.cells import BLANK
from trialgaps.read.problems import settled
from trialgaps.read.trial import AnyTrial, Trial


class Results(NamedTuple):
    """One analyte's results."""

    name: str
    rows: Integers
    low: Floats
    high: Floats
    inferred: Flags
    lloq: Floats

    @property
    def measured(self) -> Floats:
        return self.low[self.low == self.high]

    @property
    def any_below(self) -> bool:
        return bool((np.isinf(self.low) & np.isfinite(self.high)).any())


def by_analyte(trial: Trial) -> list[Results]:
    """The analytes that have enough measured results to be judged by."""
    arrays = (*trial.bounds, settled(trial.inferred), settled(trial.lloq))
    if trial.has("analyte"):
        groups = trial.text("analyte").groupby(trial.text("analyte").to_numpy()).indices
        places = [(name, 0, rows) for name, rows in groups.items()]
    else:
        places = [(name, i, np.arange(trial.size)) for i, name in enumerate(trial.outcomes)]
    found = (Results(name, rows, *(array[i, rows] for array in arrays)) for name, i, rows in places)
    return [own for own in found if len(own.measured) >= 5]


def void_below(value: float, measured: Floats) -> bool:
    """Whether the step from `value` up to the lowest measured results is far longer than those among them."""
    lowest = np.log(np.sort(measured[measured > 0])[:10])
    if len(lowest) < 5 or value <= 0:
        return len(lowest) >= 5
    if np.exp(lowest[0]) - value < 1.001 and (np.append(measured, value) % 1 == 0).all():
        return False  # results rounded to whole numbers are this far apart anyway
    return bool(lowest[0] - np.log(value) > max(0.3, 5 * np.ptp(lowest) / (len(lowest) - 1)))


def warn_of_fractions(trial: AnyTrial) -> AnyTrial:
    found = [
        f"{own.name} (flagged {flagged:g}, lowest measured {own.measured.min():g})"
        for own in by_analyte(trial)
        if own.inferred.any() and void_below(flagged := own.high[own.inferred].max(), own.measured)
    ]
    if found:
        trial.warn(
            f"In {listing(found, 6)}, the results flagged as below the limit are well under the lowest"
            " measured one. No limit is given, so the number in each flagged row is taken as its limit. If"
            " that number is only a fraction of the limit, such as half, give the true limit with ",
            option("lloq", "NUMBER"),
            ".",
        )
    return trial


def warn_of_blanks(trial: AnyTrial, look_low: Callable[[Trial, Results, Flags], bool]) -> AnyTrial:
    """`look_low` is the paper's own test of whether an analyte's blanks hide low results."""
    obtained = trial.has_result
    found = [
        own.name
        for own in (by_analyte(trial) if trial.settings["blank"] == AUTO else ())
        if not own.any_below
        and (blank := _many_blanks(trial, own, obtained)) is not None
        and look_low(trial, own, blank)
    ]
    if found:
        trial.warn(
            f"Many results are blank in {listing(found, 6)}, and none is marked as below a limit. The blanks"
            " are taken as missing at random, not as low results. If a blank means 'below the limit', add ",
            option("blank", "below"),
            ", and give the limit if the file has none. Otherwise confirm with ",
            option("blank", "missing"),
            ".",
        )
    return trial


def _many_blanks(trial: Trial, own: Results, obtained: Flags) -> Flags | None:
    blank, few = np.isinf(own.low) & np.isinf(own.high), max(3, 0.04 * len(own.rows))
    if blank.sum() < few:
        return None
    if len(trial.outcomes) == 1:
        blank &= [cell.casefold() in BLANK for cell in trial.table.cells[trial.outcomes[0]].iloc[own.rows]]
    else:  # a sample that is blank for every analyte was lost
        blank &= obtained[own.rows]
    return blank if blank.sum() >= few else None
