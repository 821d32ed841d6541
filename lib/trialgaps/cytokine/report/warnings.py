"""Doubts about the fits to assay results."""

import numpy as np

from trialgaps.cytokine.analysis import CytokineAnalysis
from trialgaps.cytokine.model.bounds import UNCONVERGED
from trialgaps.cytokine.report.answer import analyte_names, at_visit, measure, side_censored
from trialgaps.errors import Message, count, option


def primary_warnings(found: CytokineAnalysis) -> list[str]:
    rows, panel = found.effects, found.comparing.panel
    warnings: list[str] = []
    analyte, estimated = rows.index.get_level_values("analyte"), rows.estimate.notna()
    if (stuck := rows.remark == UNCONVERGED).any():
        warnings.append(
            Message(
                f"The censored regression did not converge for {analyte_names(panel, analyte[stuck])}: its"
                " search for the best fit did not settle, so it gives no estimate there. If a visit has few"
                " quantified results, try leaving it out with ",
                option("where", "COLUMN!=value"),
                ".",
            )
        )
    if (lost := ~estimated & rows.exact.isna() & ~stuck).any():
        warnings.append(
            f"Too few results of {analyte_names(panel, analyte[lost])} were quantified, which leaves"
            f" {count(lost.sum(), 'mean' if measure(found).endswith('mean') else 'comparison')} without an"
            " estimate."
        )
    used = panel.obtained & (panel.when == found.focus)
    share = (panel.censored & used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    if (heavy := estimated & (share > 0.6)[analyte]).any():
        shares = np.minimum(np.round(100 * share[analyte[heavy]]), 99)  # some result was quantified
        amount = " to ".join(f"{end:.0f}%" for end in np.unique([shares.min(), shares.max()]))
        warnings.append(
            f"For {analyte_names(panel, analyte[heavy])}, {amount} of the results obtained{at_visit(found)}"
            f" are {side_censored(found.samples)} a limit. The estimates there rest mainly on an assumption"
            " about values that nobody saw: that they continue the same bell-shaped distribution. Such"
            " estimates can overstate an effect, above all in a small trial."
        )
    steps = np.array(
        [len(np.unique(low[seen])) for low, seen in zip(panel.low, panel.measured & used, strict=True)]
    )
    coarse = (steps <= 3) & ((panel.measured & used).sum(axis=1) >= 3 * steps) & (share > 0)
    if (coarse := estimated & coarse[analyte]).any():
        warnings.append(
            f"The quantified results of {analyte_names(panel, analyte[coarse])} take at most three"
            " different values, as titres may. The model takes each value as exact, but a titre stands for a"
            " range. So the size of that effect is not reliable."
        )
    if found.adjusts_for_baseline:
        unadjusted = estimated & ~found.comparing.live[analyte, 0, 0]
        if unadjusted.any():
            warnings.append(
                f"The baseline of {analyte_names(panel, analyte[unadjusted])} adds nothing, so the model"
                " leaves it out. Either too few baseline results were quantified, or a covariate already"
                " holds the same values."
            )
    return warnings + _imbalance(found)


def warnings(found: CytokineAnalysis) -> list[str]:
    warnings = primary_warnings(found)
    others = found.by_visit[found.by_visit.remark == UNCONVERGED].index.get_level_values("analyte")
    failed = found.means.estimate.isna() & found.describing.live.ravel()
    if len(unsaid := np.setdiff1d(found.means.index.get_level_values("analyte")[failed], others)):
        warnings.append(
            f"The model that gives each group's mean did not converge for"
            f" {analyte_names(found.panel, unsaid)}. Those means are left empty, and so are the values that"
            " it would have filled in."
        )
    if not found.single and "converged" in (older := found.analysis.sound) and (older.converged == 0).any():
        which = analyte_names(found.panel, older.index.get_level_values("analyte")[older.converged == 0])
        warnings.append(
            f"Imputation with drawn parameters, one of the other methods, has not converged for {which}."
            " Do not rely on its rows in results.csv, where it is called proper. The answer does not"
            " rest on it."
        )
    return warnings


def _imbalance(found: CytokineAnalysis) -> list[str]:
    """Adjusting for a baseline takes the groups to have been alike then, as randomisation makes them."""
    if not found.adjusts_for_baseline:
        return []
    cell, first = found.describing.cell, found.samples.before - 1
    rows = found.describing.combine(cell[1:, first] - cell[0, first], False)
    if not (apart := rows.p_value < 0.001 / len(rows)).any():
        return []
    which = analyte_names(found.panel, rows.index.get_level_values(0)[apart])
    return [
        f"The groups already differ at baseline in {which}, by more than chance would explain in a randomised"
        " trial. If they were not randomised, a later difference need not be an effect of treatment. Its size"
        " can also depend heavily on how the baseline is allowed for. Look at each group's own change from"
        " baseline as well."
    ]
