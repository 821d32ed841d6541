"""What can be said of a comparison that has no estimate: why, a one-sided bound, and an exact test.

Each function fills in `rows`, which are indexed by the positions of the analyte and of the arm.
"""

import numpy as np
import pandas as pd
from scipy import stats

from trialgaps.arrays import Flags, Integers
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model.panel import enough
from trialgaps.stats.tobit import profile_bound

UNCONVERGED = "the model did not converge"


def explain(panel: Panel, rows: pd.DataFrame, confidence: float) -> None:
    """Say why a row has no estimate, and fill in a one-sided bound where there is one."""
    live, sufficient = panel.per_arm(panel.measured) > 0, enough(panel)
    above, below = panel.per_arm(panel.above) > 0, panel.per_arm(panel.below) > 0
    side = above.astype(int) - below
    states = {-1: "is below the limit", 1: "is above the limit", 0: "is missing or beyond a limit"}
    remarks, bounded = {}, []
    for analyte, arm in rows.index[rows.estimate.isna()]:
        dead = [k for k in sorted({0, arm}) if not live[analyte, k]]
        if dead:
            remark = " and ".join(f"every result in {panel.arms[k]} {states[side[analyte, k]]}" for k in dead)
        elif not sufficient[analyte]:
            remark = (
                f"the model needs {panel.x.shape[2] + 2} quantified results that are not all equal, and it"
                f" has {panel.measured[analyte].sum()}"
            )
        else:
            remark = UNCONVERGED
        remarks[analyte, arm] = remark
        if len(dead) == 1 and side[analyte, dead[0]] and sufficient[analyte] and arm:
            bounded.append((analyte, arm, dead[0]))
    rows["remark"] = [remarks.get(key, "") for key in rows.index]
    if bounded:
        analytes, arms, dead_arms = np.array(bounded).T
        rows.loc[[row[:2] for row in bounded], ["lower", "upper"]] = _bound(
            panel.take(analytes), arms, dead_arms, live[analytes], side[analytes, dead_arms], confidence
        )


def _bound(
    part: Panel, arm: Integers, dead: Integers, live: Flags, side: Integers, confidence: float
) -> np.ndarray:
    """Merge the two arms of each contrast, and profile over how far the censored one lies from the other."""
    censored_arm = part.arm == dead[:, None]
    part = part.only((np.take_along_axis(live, part.arm, axis=1) | censored_arm) & part.present)
    x = part.x * (np.arange(part.x.shape[2]) != arm[:, None, None])
    distance = profile_bound(x, part.low, part.high, censored_arm * side[:, None].astype(float), confidence)
    direction = side * np.where(dead == 0, -1, 1)  # the sign of the contrast's infinite end
    ends = np.sort([direction * distance, direction * np.inf], axis=0)
    return np.where(np.isnan(distance), np.nan, ends).T


def count_beyond(panel: Panel, rows: pd.DataFrame, paired: bool, confidence: float) -> None:
    """Where too little was quantified for an estimate, test exactly whether as many lie beyond the limit.

    The test is Fisher's, or the sign test if `paired`. With several limits it uses the one that censors
    most, so that every result is known to lie on one side of it. The column `exact` holds the counts.
    """
    counts = {}
    for analyte, arm in rows.index[rows.estimate.isna() & (rows.remark != UNCONVERGED)]:
        own = np.isin(panel.arm[analyte], (0, arm)) & ~panel.missing[analyte]
        low, high, treated = panel.low[analyte, own], panel.high[analyte, own], panel.arm[analyte, own] > 0
        side = "below" if np.isinf(low).sum() >= np.isinf(high).sum() else "above"
        if side == "above":
            low, high = -high, -low
        beyond = low < high[np.isinf(low)].max(initial=-np.inf)
        if beyond.all() or not beyond.any() or treated.all() or not treated.any():
            continue
        table = [[(group & beyond).sum(), (group & ~beyond).sum()] for group in (treated, ~treated)]
        if paired and panel.subject is not None:
            shares = pd.Series(beyond).groupby([panel.subject[analyte, own], treated]).mean().unstack()
            change = (shares[True] - shares[False]).dropna()
            moved = int((change != 0).sum())
            p_value = stats.binomtest(int((change > 0).sum()), moved).pvalue if moved else 1.0
        else:
            p_value = stats.fisher_exact(table).pvalue
        rows.loc[(analyte, arm), "p_value"] = p_value
        counts[analyte, arm] = (side, *((int(n), int(n + rest)) for n, rest in table))
        _bound_by_limits(panel, rows, analyte, arm, confidence)
    rows["exact"] = [counts.get(key) for key in rows.index]


def _bound_by_limits(panel: Panel, rows: pd.DataFrame, analyte: int, arm: int, confidence: float) -> None:
    """With one arm wholly below its limit and the other wholly above its own, so are their medians."""
    groups = [(panel.arm[analyte] == k) & ~panel.missing[analyte] for k in (arm, 0)]
    if panel.measured[analyte, groups[0] | groups[1]].any():
        return
    if sum(0.5 ** own.sum() for own in groups) <= (1 - confidence) / 2:
        (least, most), (their_least, their_most) = (
            (panel.low[analyte, own].min(), panel.high[analyte, own].max()) for own in groups
        )
        if np.isfinite(ends := [least - their_most, most - their_least]).any():
            rows.loc[(analyte, arm), ["lower", "upper"]] = ends
