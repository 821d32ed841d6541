"""The tables and notes of an analysis of assay results."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers, unlog
from trialgaps.cytokine.report.answer import MOST_COMPARED, AssayAnswer
from trialgaps.page.text import effect, effect_table, number, p_value, percent

MOST_ROWS, MOST_PANELS = 30, 6


def _limits(limits: Floats) -> str:
    """`5`, or `1 to 20` if they differ between samples."""
    if not len(limits):
        return "–"
    ends = (f"{float(f'{end:.6g}'):,.10g}".replace("-", "−") for end in (limits.min(), limits.max()))
    return " to ".join(dict.fromkeys(ends))


class AssayTables(AssayAnswer):
    @property
    def scale(self) -> str:
        panel, measure = self.study.panel, self.measure.capitalize()
        if self.single:
            return f"{measure} from baseline" if self.study.samples.before else measure
        return f"{measure} {'to' if panel.log else 'from'} {panel.arms[0]}"

    @property
    def over_time(self) -> bool:
        return len(self.study.samples.visits) > 1 and not self.study.crossover

    @property
    def leading(self) -> pd.DataFrame:
        """Every comparison in order, or for a large panel those with the smallest p."""
        return self.effects if len(self.effects) <= MOST_ROWS else self.ranked[:MOST_ROWS]

    @property
    def which(self) -> str:
        """A caption's note on `leading`."""
        if (n := len(self.effects)) <= MOST_ROWS:
            return ""
        return (
            f" This covers only the {MOST_ROWS} comparisons with the smallest p-values. All {n:,} are in"
            " results.csv."
        )

    @property
    def followed(self) -> Integers:
        """The analytes whose means are shown: the smallest p first, whether or not there is an estimate."""
        return self.ranked.index.unique("analyte").to_numpy()[:MOST_PANELS]

    @property
    def featured(self) -> Integers:
        """The analytes drawn one by one: those with an estimate, the smallest p first."""
        return self.ranked.dropna(subset="estimate").index.unique("analyte").to_numpy()[:MOST_PANELS]

    def named(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows of `effects` under their analyte's name, grouped by contrast."""
        rows = rows.sort_index(level="arm", sort_remaining=False, kind="stable")
        names = [(self.term(arm), self.study.panel.analytes[analyte]) for analyte, arm in rows.index]
        return rows.set_axis(pd.MultiIndex.from_tuples(names, names=[None, "Analyte"]))

    def counts(self) -> pd.DataFrame:
        panel = self.study.samples
        total = (panel.arm >= 0).sum(axis=1)
        kinds = {"Below": panel.below, "Above": panel.above, "Missing": panel.missing}
        table = pd.DataFrame({"Results": total}, pd.Index(panel.analytes, name="Analyte"))
        for name, flags in kinds.items():
            if name != "Above" or flags.any():
                table[name] = [
                    f"{n / all_:.0%} ({n})" for n, all_ in zip(flags.sum(axis=1), total, strict=True)
                ]
        for name, ends, flags in (("Lower", panel.high, panel.below), ("Upper", panel.low, panel.above)):
            if flags.any():
                table[f"{name} limit"] = [
                    _limits(unlog(own[beyond], panel.log)) for own, beyond in zip(ends, flags, strict=True)
                ]
        return table.iloc[self.leading.index.unique("analyte")]

    def quantified_table(self, by_visit: bool = False) -> pd.DataFrame:
        """How many of each arm's results were quantified: in all, or at each visit."""
        panel = self.study.samples
        measured, present = panel.per_cell(panel.measured), panel.per_cell(panel.arm >= 0)
        if not by_visit:
            measured, present = measured.sum(axis=2, keepdims=True), present.sum(axis=2, keepdims=True)
        analytes = self.followed if by_visit else self.leading.index.unique("analyte")
        cells = {
            (i, arm, visit): f"{measured[i, arm, visit]:,} of {present[i, arm, visit]:,}"
            for i in analytes
            for arm, visit in np.ndindex(present.shape[1:])
        }
        return self._by_arm(cells, by_visit)

    def _by_arm(self, cells: dict[tuple[int, int, int], str], by_visit: bool) -> pd.DataFrame:
        """Texts by the positions of analyte, arm and visit, as a table with a column for each arm."""
        panel = self.study.samples
        rows: dict[tuple[str, str], dict[str, str]] = {}
        for (analyte, arm, visit), text in cells.items():
            label = self.visit(panel.visits[visit]) or ("Baseline" if visit < panel.before else "Follow-up")
            rows.setdefault((panel.analytes[analyte], label), {})[panel.arms[arm]] = text
        table = pd.DataFrame.from_dict(rows, orient="index")
        return table.rename_axis([None, "Visit"]) if by_visit else table.droplevel(1).rename_axis("Analyte")

    def _effect_columns(self, rows: pd.DataFrame) -> pd.DataFrame:
        table = effect_table(rows, self.study.panel.log, self.confidence).iloc[:, [0, 3]]
        table["p"] += np.where(rows.exact.notna(), " (exact)", "")
        if self.single:
            table.columns = [f"{self.measure.capitalize()} ({percent(self.confidence)} interval)", "p"]
        return table if rows.p_value.notna().any() else table.iloc[:, :1]

    def main_table(self) -> pd.DataFrame:
        rows = self.named(self.leading)
        table = self._effect_columns(rows)
        if self.effects.p_value.count() > 1:
            table = table.assign(**{"Holm p": rows.holm.map(p_value), "BH p": rows.bh.map(p_value)})
        if rows.effect_size.notna().any():
            table["Effect size (SDs)"] = rows.effect_size.map(lambda size: number(size, 2))
        return table

    def visit_table(self) -> pd.DataFrame:
        """The effects at every visit, for the analytes that are followed."""
        blocks = {}
        for analyte in self.followed:
            for arm, rows in self.by_visit.xs(analyte, level="analyte").groupby("arm"):
                heading = f"{self.study.panel.analytes[analyte]}, {self.term(arm)}"
                blocks[heading] = self._effect_columns(rows.droplevel("arm")).rename(index=self.visit)
        return pd.concat(blocks).fillna("–").rename_axis([None, "Visit"])

    def means_table(self, changes: bool = False) -> pd.DataFrame:
        """Each arm's mean at each visit, or else its change from baseline."""
        panel, rows = self.study.samples, self.changes if changes else self.means
        analytes = self.followed if self.over_time else self.leading.index.unique("analyte")
        cells = {
            row.Index: effect(row, panel.log)
            for row in rows.loc[analytes].itertuples()
            if not (self.study.crossover and row.Index[2] < panel.before)
        }
        return self._by_arm(cells, self.over_time)

    def remarks(self) -> list[str]:
        """Why some comparisons have no estimate, and what stands in for one."""
        rows, lines = self.ranked.query("remark != ''"), []
        for row in rows[:12].itertuples():
            line = f"There is no estimate for {self._label(row)}, because {row.remark}."
            lines.append(f"{line} {self._counted(row)}" if row.exact else line)
        if len(rows) > 12:
            lines.append(f"This list leaves out {len(rows) - 12:,} more with no estimate: see results.csv.")
        if rows.lower.notna().any():
            lines.append(self._bounds(rows.dropna(subset="lower")))
        if rows.exact.notna().any():
            paired = self.comparing.panel.subject is not None and (self.single or self.study.crossover)
            test = "the sign test, on the subjects who have both results" if paired else "Fisher's test"
            lines.append(
                f"The exact test is {test}. If the samples have different limits, all are counted against"
                " the limit that censors the most."
            )
        return lines

    def _bounds(self, rows: pd.DataFrame) -> str:
        """What the bounds in these rows rest on."""
        panel = self.comparing.panel
        text = (
            "When all of a group's results are beyond a limit, the data give only a bound on the"
            f" difference, marked ≤ or ≥. The bound is one end of a {percent(self.confidence)} interval"
            " (from the profile likelihood). It assumes that the censored results have the same spread as"
            " the others."
        )
        if panel.before or panel.subject is not None:
            text += " It makes no use of a baseline, or of which samples came from the same subject."
        own = rows.index.get_level_values("analyte")
        if (panel.below[own].any(axis=1) & panel.above[own].any(axis=1)).any():
            text += " If neither group has a quantified result, the bound comes from the two limits."
        return text

    def precision_table(self) -> pd.DataFrame:
        rows = self.leading.dropna(subset="estimate")
        analyte, arm = (rows.index.get_level_values(level) for level in range(2))
        sds = self.comparing.sds[..., self.focus]
        rows = self.named(rows.assign(own=sds[analyte, 0 if self.single else arm], other=sds[analyte, 0]))
        table = pd.DataFrame(
            {
                "Standard error": rows.se,
                "Degrees of freedom": rows.df.map(lambda df: number(df, 1)),
                "Information lost (FMI)": rows.fmi.map(lambda share: number(share, 2)),
            }
        )
        if self.study.crossover or self.single:
            table["SD within subjects" if self.study.crossover else "SD"] = rows.own
        else:
            table = table.assign(**{"SD in this group": rows.own, "SD in the reference": rows.other})
        return table.assign(Regression=np.where(rows.plain, "Ordinary", "Censored"))

    def by_method(self, rows: int = MOST_COMPARED) -> pd.DataFrame:
        """Every method's estimate for the comparisons with the smallest p. A single group has only one."""
        frames = {}
        others = self.other_methods if rows <= MOST_COMPARED else self._other_methods(rows)
        for analyte, arm in self.ranked.dropna(subset="estimate").index[:rows]:
            own = self.effects.loc[[(analyte, arm)]].set_axis([self.method]).assign(sound=True)
            if not self.single:
                own = pd.concat([own, others[analyte, arm].assign(sound=False)])
            frames[f"{self.study.panel.analytes[analyte]}, {self.term(arm)}"] = own
        return pd.concat(frames).rename_axis([None, "Method"])
