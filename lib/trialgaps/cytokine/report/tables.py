"""The tables of an analysis of assay results."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers, unlog
from trialgaps.cytokine.analysis import MOST_COMPARED, CytokineAnalysis
from trialgaps.cytokine.report.answer import measure, named_methods, visit_name
from trialgaps.page.tables import from_rows
from trialgaps.page.text import effect, effect_table, number, p_value

MOST_ROWS, MOST_PANELS = 30, 6


def leading(found: CytokineAnalysis) -> pd.DataFrame:
    """Every comparison in order, or for a large panel those with the smallest p."""
    return found.effects if len(found.effects) <= MOST_ROWS else found.ranked[:MOST_ROWS]


def followed(found: CytokineAnalysis) -> Integers:
    """The analytes whose means are shown: the smallest p first, whether or not there is an estimate."""
    return found.ranked.index.unique("analyte").to_numpy()[:MOST_PANELS]


def featured(found: CytokineAnalysis) -> Integers:
    """The analytes drawn one by one: those with an estimate, the smallest p first."""
    return found.estimated.unique("analyte").to_numpy()[:MOST_PANELS]


def named(found: CytokineAnalysis, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of `effects` under their analyte's name, grouped by contrast."""
    rows = rows.sort_index(level="arm", sort_remaining=False, kind="stable")
    names = [(found.term(arm), found.panel.analytes[analyte]) for analyte, arm in rows.index]
    return rows.set_axis(pd.MultiIndex.from_tuples(names, names=[None, "Analyte"]))


def counts(found: CytokineAnalysis) -> pd.DataFrame:
    panel = found.samples
    total = panel.present.sum(axis=1)
    kinds = {"Below": panel.below, "Above": panel.above, "Missing": panel.missing}
    table = pd.DataFrame({"Results": total}, pd.Index(panel.analytes, name="Analyte"))
    for name, flags in kinds.items():
        if name != "Above" or flags.any():
            table[name] = [f"{n / all_:.0%} ({n})" for n, all_ in zip(flags.sum(axis=1), total, strict=True)]
    for name, ends, flags in (("Lower", panel.high, panel.below), ("Upper", panel.low, panel.above)):
        if flags.any():
            table[f"{name} limit"] = [
                _limits(unlog(own[beyond], panel.log)) for own, beyond in zip(ends, flags, strict=True)
            ]
    return table.iloc[leading(found).index.unique("analyte")]


def _limits(limits: Floats) -> str:
    """`5`, or `1 to 20` if they differ between samples."""
    if not len(limits):
        return "–"
    ends = (f"{float(f'{end:.6g}'):,.10g}".replace("-", "−") for end in (limits.min(), limits.max()))
    return " to ".join(dict.fromkeys(ends))


def quantified_table(found: CytokineAnalysis, by_visit: bool = False) -> pd.DataFrame:
    """How many of each arm's results were quantified: in all, or at each visit."""
    panel = found.samples
    measured, present = panel.per_cell(panel.measured), panel.per_cell(panel.present)
    if not by_visit:
        measured, present = measured.sum(axis=2, keepdims=True), present.sum(axis=2, keepdims=True)
    analytes = followed(found) if by_visit else leading(found).index.unique("analyte")
    cells = {
        (i, arm, visit): f"{measured[i, arm, visit]:,} of {present[i, arm, visit]:,}"
        for i in analytes
        for arm, visit in np.ndindex(present.shape[1:])
    }
    return _by_arm(found, cells, by_visit)


def _by_arm(found: CytokineAnalysis, cells: dict[tuple[int, int, int], str], by_visit: bool) -> pd.DataFrame:
    """Texts by the positions of analyte, arm and visit, as a table with a column for each arm."""
    panel = found.samples
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for (analyte, arm, visit), text in cells.items():
        label = visit_name(found, panel.visits[visit]) or (
            "Baseline" if visit < panel.before else "Follow-up"
        )
        rows.setdefault((panel.analytes[analyte], label), {})[panel.arms[arm]] = text
    table = from_rows(rows)
    return table.rename_axis([None, "Visit"]) if by_visit else table.droplevel(1).rename_axis("Analyte")


def _effect_columns(found: CytokineAnalysis, rows: pd.DataFrame) -> pd.DataFrame:
    table = effect_table(rows, found.panel.log, found.confidence).iloc[:, [0, 3]]
    table["p"] += np.where(rows.exact.notna(), " (exact)", "")
    if found.single:
        table.columns = [f"{measure(found).capitalize()} ({found.level} interval)", "p"]
    return table if rows.p_value.notna().any() else table.iloc[:, :1]


def main_table(found: CytokineAnalysis) -> pd.DataFrame:
    rows = named(found, leading(found))
    table = _effect_columns(found, rows)
    if found.several_tests:
        table = table.assign(**{"Holm p": rows.holm.map(p_value), "BH p": rows.bh.map(p_value)})
    if rows.effect_size.notna().any():
        table["Effect size (SDs)"] = rows.effect_size.map(lambda size: number(size, 2))
    return table


def visit_table(found: CytokineAnalysis) -> pd.DataFrame:
    """The effects at every visit, for the analytes that are followed."""
    blocks = {}
    for analyte in followed(found):
        for arm, rows in found.by_visit.xs(analyte, level="analyte").groupby("arm"):
            heading = f"{found.panel.analytes[analyte]}, {found.term(arm)}"
            blocks[heading] = _effect_columns(found, rows.droplevel("arm")).rename(
                index=lambda label: visit_name(found, label)
            )
    return pd.concat(blocks).fillna("–").rename_axis([None, "Visit"])


def means_table(found: CytokineAnalysis, changes: bool = False) -> pd.DataFrame:
    """Each arm's mean at each visit, or else its change from baseline."""
    panel, rows = found.samples, found.changes if changes else found.means
    analytes = followed(found) if found.over_time else leading(found).index.unique("analyte")
    cells = {
        row.Index: effect(row, panel.log)
        for row in rows.loc[analytes].itertuples()
        if not (found.study.crossover and row.Index[2] < panel.before)
    }
    return _by_arm(found, cells, found.over_time)


def precision_table(found: CytokineAnalysis) -> pd.DataFrame:
    rows = leading(found).dropna(subset="estimate")
    analyte, arm = (rows.index.get_level_values(level) for level in range(2))
    sds = found.comparing.sds[..., found.focus]
    rows = named(found, rows.assign(own=sds[analyte, 0 if found.single else arm], other=sds[analyte, 0]))
    table = pd.DataFrame(
        {
            "Standard error": rows.se,
            "Degrees of freedom": rows.df.map(lambda df: number(df, 1)),
            "Information lost (FMI)": rows.fmi.map(lambda share: number(share, 2)),
        }
    )
    if not found.parallel:
        table["SD within subjects" if found.study.crossover else "SD"] = rows.own
    else:
        table = table.assign(**{"SD in this group": rows.own, "SD in the reference": rows.other})
    return table.assign(Regression=np.where(rows.plain, "Ordinary", "Censored"))


def by_method(found: CytokineAnalysis, rows: int = MOST_COMPARED) -> pd.DataFrame:
    """Every method's estimate for the comparisons with the smallest p. A single group has only one."""
    frames, chosen = {}, found.estimated[:rows]
    others = found.other_methods if rows <= MOST_COMPARED else found.others_for(chosen)
    for analyte, arm in chosen:
        own = found.effects.loc[[(analyte, arm)]].set_axis([found.method]).assign(sound=True)
        if not found.single:
            own = pd.concat([own, named_methods(others[analyte, arm]).assign(sound=False)])
        frames[f"{found.panel.analytes[analyte]}, {found.term(arm)}"] = own
    return pd.concat(frames).rename_axis([None, "Method"])
