"""Checks of a finished reading. They see values alone: a column is its position, and no name reaches them.

They only screen. Each subject's summary stands in for the model, so no figure from here may be quoted.
"""

import re
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, chance_of_a_tie, converted, long_tail, mean_by
from trialgaps.evidence import Evidence, Series

MOST_LABELS = 6  # with more, a column's labels are told apart only by their letters, or from its blanks


class Labels(NamedTuple):
    """A column: its different cells, with "" for any that is missing, and each row's position among them."""

    cells: Sequence[str]
    level: Integers

    @property
    def text(self) -> np.ndarray:
        return np.array(self.cells, dtype=object)[self.level]


class Mark(NamedTuple):
    """Rows that a column singles out, and a series in which they stand out."""

    column: int
    rows: Flags
    series: int
    at_floor: bool  # they share a few low values. Otherwise they lie far from the rest.


def _special() -> ModuleType:
    """SciPy is slow to load, and a file with nothing to doubt needs no p-value."""
    from scipy import special

    return special


def relabelled(other: Labels, own: Labels) -> Labels:
    """`other` under the labels of `own` that its own mostly go with, if the two sets differ but pair off."""
    usual = pd.Series(own.text).groupby(other.level).agg(lambda cells: cells.mode().iloc[0])
    cells = [label and usual[k] for k, label in enumerate(other.cells)]
    pairs_off = len(set(cells)) == len(cells) and set(other.cells) - {""} != set(own.cells) - {""}
    return other._replace(cells=cells) if pairs_off else other


def is_rival(own: Labels, other: Labels, who: Integers, may_differ_always: bool) -> bool:
    """Whether `other` has the labels of `own`, and mostly agrees with it or, like a later period, never."""
    shared = set(own.cells) & set(other.cells) - {""}
    if len(shared) < 2:
        return False
    both = (own.text != "") & (other.text != "")
    a, b = own.text[both], other.text[both]
    if not both.any() or (a == b).all() or np.isin(b, list(shared)).mean() < 0.8:
        return False
    agree, chance = (a == b).mean(), sum((a == label).mean() * (b == label).mean() for label in shared)
    if all(
        re.fullmatch(r"[\d.]+|\w|yes|no|true|false", label) for label in shared
    ):  # any code may have these
        n = len(set(who[both]))
        return (
            agree - chance >= 0.75 * (1 - chance) and _special().bdtrc(round(agree * n) - 1, n, chance) < 1e-4
        )
    return agree - chance >= 0.6 * (1 - chance) or (may_differ_always and agree == 0)


def _residuals(series: Series) -> tuple[Integers, Integers, Floats]:
    """The subjects with a summary, their arms, and each one's distance from the arm's mean."""
    who = np.flatnonzero(np.isfinite(series.summary))
    arm, y = np.unique(series.arm[who], return_inverse=True)[1], series.summary[who]
    if len(who) < 6 or np.bincount(arm).min() < 2 or chance_of_a_tie(y) > 0.25:
        raise TooFewError
    return who, arm, y - mean_by(arm, y, arm >= 0)[arm]


class TooFewError(Exception):
    """The summaries are too few, or too alike, to judge by."""


def _f_test(values: Floats, level: Integers, fitted: int) -> float:
    """The p-value of differences between levels, among values from which `fitted` means have been taken."""
    means, levels = mean_by(level, values, level >= 0)[level], len(set(level))
    if not fitted < levels < len(values):
        return 1
    between, within = (
        (means**2).sum() / (levels - fitted),
        ((values - means) ** 2).sum() / (len(values) - levels),
    )
    return float(_special().fdtrc(levels - fitted, len(values) - levels, between / max(within, 1e-300)))


def cluster(series: Series, column: Labels, tests: int) -> int | None:
    """If a column groups the subjects within arms, and its groups differ: the level that differs most."""
    who, arm, residual = _residuals(series)
    level = np.zeros(len(series.arm), dtype=int)
    level[series.who] = column.level[series.row]
    if (level[series.who] != column.level[series.row]).any():
        return None
    level, again = level[who], pd.Series(level[who]).duplicated().to_numpy()
    nested = len(set(zip(level, arm, strict=True))) == (~again).sum() <= len(who) / 3
    by_chance = np.prod((np.bincount(arm) / len(arm))[arm[again]])
    if nested and by_chance < 0.001 and _f_test(residual, level, arm.max() + 1) * tests < 0.05:
        return int(np.abs(np.bincount(level, residual)).argmax())
    return None


def influential(series: Series, tests: int) -> tuple[float, int] | None:
    """An outlying subject who moves a difference by 1.5 SEs: by how many, and who."""
    who, arm, residual = _residuals(series)
    sizes = np.bincount(arm)
    n, df = sizes[arm], len(who) - len(sizes) - 1
    other = np.where(arm > 0, sizes[0], sizes[1:].max() if arm.any() else np.inf)
    sd = np.sqrt(np.maximum(residual @ residual - residual**2 * n / (n - 1), 1e-300) / df)  # without each
    shift = np.abs(residual) / (n - 1) / (sd * np.sqrt(1 / (n - 1) + 1 / other))
    i = shift.argmax()
    if shift[i] < 1.5 or np.mean(series.side == 0) < 0.5:
        return None
    p = 2 * _special().stdtr(df, -abs(residual[i]) / sd[i] * np.sqrt(n[i] / (n[i] - 1)))
    return (shift[i], who[i]) if p * len(who) * tests < 0.001 else None


def wider_arm(series: Series) -> int | None:
    """The arm that varies most, if one SD for all arms makes some difference's SE too small."""
    _, arm, residual = _residuals(series)
    n = np.bincount(arm)
    variance, pooled = np.bincount(arm, residual**2) / (n - 1), residual @ residual / (len(arm) - len(n))
    ratios = np.sqrt((variance[1:] / n[1:] + variance[0] / n[0]) / (pooled * (1 / n[1:] + 1 / n[0])))
    if not (ratios >= 1.15).any():
        return None
    distance = np.abs(residual - pd.Series(residual).groupby(arm).transform("median").to_numpy())
    differ = _f_test(distance - distance.mean(), arm, 1) < 0.05  # Levene's test, about the medians
    return int(variance.argmax()) if differ else None


def marks(everything: Sequence[Series], columns: Sequence[Labels], censoring: bool) -> list[Mark]:
    """The rows that a column singles out and that are unlike the rest, the least likely by chance first."""
    sets = [
        (c, rows) for c, column in enumerate(columns) for rows in _singled_out(column) if rows.mean() <= 0.7
    ]
    every, found = np.array([rows for _, rows in sets]), dict[int, list[tuple[float, int, bool]]]()
    for s, series in enumerate(everything if sets else ()):
        for k, chance, at_floor in _standing_out(series, every[:, series.row], censoring):
            found.setdefault(k, []).append((chance, s, at_floor))
    # In a panel, some analyte stands out by chance. A mark that shows in many of them is surer.
    chances = {k: min(hits)[0] * len(everything) / len(hits) for k, hits in found.items()}
    return [
        Mark(*sets[k], *min(found[k])[1:]) for k in sorted(found, key=chances.__getitem__) if chances[k] < 0.5
    ]


def _singled_out(column: Labels) -> Iterator[Flags]:
    """The rows of each label, or else of labels with the same letters, or else the filled and the empty."""
    for kind in (str, lambda cell: re.sub(r"[\d.,+-]+", "#", cell), bool):
        kinds, level = np.unique([kind(cell) for cell in column.cells], return_inverse=True)
        if len(kinds) <= MOST_LABELS:
            return (level[column.level] == k for k in range(len(kinds)))
    return iter(())


def _robust_z(residual: Floats, usual: Flags) -> Floats:
    distance = np.abs(residual - np.median(residual[usual]))
    return distance / (1.4826 * np.median(distance[usual]) or np.inf)


def _standing_out(series: Series, marked: Flags, censoring: bool) -> Iterator[tuple[int, float, bool]]:
    """Each mark that stands out, how many as small would by chance, and whether it lies at a floor."""
    measured = series.side == 0
    if measured.sum() < 9 or len(set(series.who)) < 6:
        return
    residual = series.y - pd.Series(series.y).groupby(series.cell).transform("median").to_numpy()
    residual, value, cell, marked = (
        residual[measured],
        series.value[measured],
        series.cell[measured],
        marked[:, measured],
    )
    odd = pd.Series(value).duplicated(keep=False).to_numpy() | (_robust_z(residual, value == value) > 1.2)
    sizes = marked.sum(axis=1)
    subjects = np.ceil(sizes * len(set(series.who)) / len(value)).astype(int)
    for k in np.flatnonzero(
        (sizes > 0) & (len(value) - sizes >= 8) & (2 * marked[:, odd].sum(axis=1) >= sizes)
    ):
        own, z = marked[k], _robust_z(residual, ~marked[k])
        # A mark on a whole cell, such as the zeros before a dose, says nothing new.
        at_floor = _at_a_floor(value[own & np.isin(cell, cell[~own])], value[~own], censoring)
        far = np.median(z[own]) >= 3 and own.mean() <= 0.5 and not _is_a_tail(value, series.y[measured], own)
        if at_floor or far:
            share = own.mean() / 2 if at_floor else np.mean(z >= np.median(z[own]))
            as_small = ((subjects > 0) & (subjects <= subjects[k])).sum()
            yield int(k), _special().bdtrc((subjects[k] - 1) // 2, subjects[k], share) * as_small, at_floor


def _at_a_floor(inside: Floats, rest: Floats, censoring: bool) -> bool:
    """Whether the marked results share a few low values, and the rest do not."""
    if len(inside) < max(5, 2 * len(set(inside))) or chance_of_a_tie(inside) < max(
        0.1, 3 * chance_of_a_tie(rest)
    ):
        return False
    if censoring:  # an assay may have several limits, of which only the lowest lies at the floor
        on_a_ladder = len(set(inside)) > 1 and chance_of_a_tie(rest) > 0.1  # a cut-off on titres
        return bool(0 < inside.min() <= np.quantile(rest, 0.25) and not on_a_ladder)
    # Remission marks the lowest scores too, but the next ones are just above them.
    follows = 0 < rest.min() - inside.max() <= np.ptp(np.unique(rest)[:3])
    return bool(np.median(inside) <= np.quantile(rest, 0.25) and not follows)


def _is_a_tail(value: Floats, y: Floats, own: Flags) -> bool:
    """Whether a mark follows from a skewed outcome, as High does: its values carry on the rest's tail."""
    sign = np.sign(np.median(value[own]) - np.median(value[~own]))
    inside, rest = sign * value[own], sign * value[~own]
    low, middle, high = np.quantile(sign * y[~own], [0.05, 0.5, 0.95])
    return bool(0 <= inside.min() - rest.max() <= np.ptp(rest) / 2 and high - middle > 1.5 * (middle - low))


def has_two_values(series: Series) -> bool:
    values = series.value
    return (
        len(values) >= 20
        and len(set(values)) == 2
        and not series.side.any()
        and chance_of_a_tie(values) < 0.9
    )


def looks_like_logs(series: Series) -> bool:
    """Small decimals that vary too little to be concentrations, or that lack their long tail."""
    measured = series.side == 0
    value, y, cell = series.value[measured], series.y[measured], series.cell[measured]
    if len(set(value)) < 15 or value.max() > 20 or (series.side > 0).any() or np.mean(value % 1 > 1e-6) < 0.5:
        return False
    return bool(
        long_tail(value) < -3 or (np.median(value) >= 2 and pd.Series(y).groupby(cell).std().median() < 0.3)
    )


def doses_add(evidence: Evidence, series: Series) -> bool:
    """Whether curves are low and flat, and barely grow with the dose, which only adds to a log."""
    curves = pd.DataFrame({"dose": evidence.dose, "y": np.where(series.value > 0, series.y, np.nan)})
    curves = (
        curves.groupby(evidence.curve).agg(dose=("dose", "max"), peak=("y", "max"), sd=("y", "std")).dropna()
    )
    if series.value.max() > 15 or not curves.sd.median() < 0.45 or np.ptp(np.log(curves.dose)) < 1.3:
        return False
    return bool(np.polyfit(np.log(curves.dose), curves.peak, 1)[0] < 0.4)


def starts_high(series: Series, curve: Integers | None, predose: Flags) -> Flags:
    """The results from before a single dose that are above 5% of their curve's peak, and above any noise."""
    curves, noise = pd.Series(series.value).groupby(curve), 0.0
    present = predose & (series.side == 0) & (series.value != 0)
    if present.sum() > 0.75 * predose.sum():  # perhaps noise, which makes tails rise too
        late = curves.cumcount(ascending=False) < 4
        noise = 2 * curves.diff().where(late).groupby(curve).max().quantile(0.75)
    return present & (series.value > np.fmax(0.05 * curves.transform("max").to_numpy(), noise))


def limit_misfits(series: Series, written: Floats) -> bool:
    """Whether many numbers lie under a limit that the file itself marks, or a limit lies far beyond them all.

    `written` has the plain number in each result's cell, or NaN.
    """
    y, beside = series.y[series.side == 0], np.isin(series.cell, series.cell[series.side == 0])
    below, above = (series.y[beside & (series.side == side)] for side in (-1, 1))
    marked = (series.side < 0) & ~(written > 0)
    numbers = np.where(series.side == 0, series.value, written)
    numbers = numbers[numbers > 0]
    if marked.any() and len(set(numbers)) >= 10 and np.mean(numbers < series.value[marked].min()) > 0.25:
        return True
    if len(set(y)) < 10:  # then the limit may have censored nearly every number
        return len(set(numbers)) >= 10 and bool(series.value.min() - numbers.max() > 2 * np.ptp(numbers))
    gaps = [y.min() - below.max() if len(below) else 0, above.min() - y.max() if len(above) else 0]
    return bool(max(gaps) > 2 * np.ptp(y))


def fits_the_limit(series: Series, written: Floats, twin: Floats) -> bool:
    """Whether `twin` is the outcome on another scale, on which many numbers under the limit lie above it."""
    under = (series.side < 0) & (written < series.value) & np.isfinite(twin)
    if len(set(written[under])) < 5 or np.mean(under & (twin >= series.value)) < 0.25:
        return False
    return converted(twin, twin, written) is not None
