"""Exposure: each curve's measures, their geometric means, and each group's ratio to the reference."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, first_rows
from trialgaps.brief import frozen
from trialgaps.stats.numerics import positive_or_nan
from trialgaps.stats.pool import combine
from trialgaps.theophylline.design import Curves, Groups
from trialgaps.theophylline.model.areas import measures
from trialgaps.theophylline.model.completion import Completed

RATIO_CONFIDENCE = 0.9  # as bioequivalence is judged
Estimate = tuple[float, float, float, int]  # with its squared SE, its df and how many subjects it rests on
_NONE = (np.nan, np.nan, np.nan)


@frozen
class Exposure:
    """Summaries are of logs, with inference, and each `way` is "observed" or "imputed"."""

    subjects: pd.DataFrame  # by (measure, curve): gaps, observed, lower, imputed, upper
    means: pd.DataFrame  # by (measure, way), over all subjects
    groups: pd.DataFrame  # by (measure, way, group)
    ratios: pd.DataFrame  # the same, for each group but the reference


def auc_and_cmax(curves: Curves, values: Floats) -> dict[str, Floats]:
    """Both for each curve, along the last axis of `values`, passing over its NaN entries."""
    found = measures(curves, values, terminal=False)
    return {name: found[name] for name in ("auc", "cmax")}


def exposure(
    curves: Curves, completed: Completed, imputations: int, confidence: float, terminal: bool = True
) -> Exposure:
    """Exposure from the measured samples alone, and from the completed curves."""
    observed, drawn = (
        (measures if terminal else auc_and_cmax)(curves, values)
        for values in (curves.value, completed.values)
    )
    gaps, groups = curves.per_curve(~curves.observed), curves.groups
    subjects, means, by_group, ratios = {}, {}, {}, {}
    for measure in observed:
        ends = dict(
            zip(("lower", "imputed", "upper"), _spread(drawn[measure], confidence, measure), strict=True)
        )
        subjects[measure] = pd.DataFrame(
            {"gaps": gaps, "observed": observed[measure], **ends}, index=list(curves.labels)
        )
        if measure == "tmax":
            continue
        always = bool(gaps.any()) and measure in ("auc", "cmax")  # these means keep the df that mice gives
        for way, values in (("observed", observed[measure][None]), ("imputed", drawn[measure][:imputations])):
            logs = np.log(positive_or_nan(values))
            means[measure, way] = _pooled(partial(_mean, groups, groups.group >= 0), logs, confidence, always)
            for k, label in enumerate(groups.labels if len(groups.labels) > 1 else ()):
                by_group[measure, way, label] = _pooled(
                    partial(_mean, groups, groups.group == k), logs, confidence
                )
                if k:
                    contrast = partial(_within if groups.paired(k) else _between, groups, k)
                    ratios[measure, way, label] = _pooled(contrast, logs, RATIO_CONFIDENCE)
    return Exposure(pd.concat(subjects), *(pd.DataFrame(rows).T for rows in (means, by_group, ratios)))


def _spread(draws: Floats, confidence: float, measure: str) -> Floats:
    """Each curve's interval and median, among the draws that give the measure if most of them do."""
    usable, found = np.isfinite(draws).mean(axis=0) > 0.5, np.full((3, draws.shape[1]), np.nan)
    if usable.any():
        levels = [(1 - confidence) / 2, 0.5, (1 + confidence) / 2]
        found[:, usable] = np.nanquantile(
            draws[:, usable], levels, axis=0, method="nearest" if measure == "tmax" else "linear"
        )
    return found


def _pooled(
    estimator: Callable[[Floats], Estimate], logs: Floats, confidence: float, always: bool = False
) -> pd.Series:
    """By Rubin's rules. If the imputations all agree there is nothing to pool, unless `always`."""
    alike = np.array_equal(logs, np.broadcast_to(logs[0], logs.shape), equal_nan=True)
    alike = alike and not (always and len(logs) > 1)
    estimates, variances, df, n = np.array([estimator(row) for row in (logs[:1] if alike else logs)]).T
    return combine(estimates, variances, df.mean(), confidence).frame().assign(n=np.median(n).round()).iloc[0]


def _by_person(values: Floats, person: Integers) -> Floats:
    """Each row's person's mean."""
    return np.bincount(person, values)[person] / np.bincount(person)[person]


def _mean(groups: Groups, chosen: Flags, logs: Floats) -> Estimate:
    """The mean over subjects. One with several curves counts once."""
    rows = chosen & ~np.isnan(logs)
    person = groups.person[rows]
    own = _by_person(logs[rows], person)[first_rows(person)]
    n = len(own)
    if n < 2:
        return own[0] if n else np.nan, np.nan, np.nan, n
    return own.mean(), own.var(ddof=1) / n, n - 1, n


def _between(groups: Groups, k: int, logs: Floats) -> Estimate:
    """Welch's comparison of parallel groups."""
    (a, var_a, df_a, n_a), (b, var_b, df_b, n_b) = (_mean(groups, groups.group == j, logs) for j in (k, 0))
    df = (var_a + var_b) ** 2 / (var_a**2 / df_a + var_b**2 / df_b) if var_a + var_b > 0 else np.nan
    return a - b, var_a + var_b, df, n_a + n_b


def _within(groups: Groups, k: int, logs: Floats) -> Estimate:
    """Least squares with a term for each subject and period, on the curves of these two groups."""
    rows = np.isin(groups.group, (0, k)) & ~np.isnan(logs)
    rows &= np.bincount(groups.person, rows)[groups.person] > 1
    if not rows.any():
        return *_NONE, 0
    person, period, n = groups.person[rows], groups.period[rows], len(np.unique(groups.person[rows]))
    columns = [logs[rows], 1.0 * (groups.group[rows] == k), *(1.0 * (period == p) for p in np.unique(period))]
    both, periods = np.hsplit(np.column_stack([own - _by_person(own, person) for own in columns]), [2])
    fitted, _, rank, _ = np.linalg.lstsq(periods, both, rcond=1e-9)
    y, x = (both - periods @ fitted).T
    if x @ x < 1e-9:  # these two were always given in one order
        y, x, rank = *both.T, 0
    df = len(y) - n - rank - 1
    if x @ x < 1e-9 or df < 1:
        return *_NONE, n
    slope = x @ y / (x @ x)
    return slope, ((y - slope * x) ** 2).sum() / df / (x @ x), df, n
