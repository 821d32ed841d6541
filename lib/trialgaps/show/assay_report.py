"""The tables and notes of an analysis of assay results."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.show.assay_answer import AssayAnswer
from trialgaps.show.text import effect, effect_table, number, p_value, percent

METHODS = {
    "conventional": "Half the limit",
    "existing": "Per-arm imputation",
    "proposed": "Plug-in imputation",
    "tobit": "Tobit regression",
}
MOST_ROWS, MOST_PANELS = 30, 6


class AssayReport(AssayAnswer):
    @property
    def scale(self) -> str:
        panel, measure = self.study.panel, self.measure.capitalize()
        if self.single:
            return f"{measure} from baseline" if self.study.samples.before else measure
        return f"{measure} {'to' if panel.log else 'from'} {panel.arms[0]}"

    @property
    def at(self) -> str:
        """The primary visit, for a caption."""
        return f" at {self.visit(self.study.primary)}" if self.study.primary else ""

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
        return f" Shown are the {MOST_ROWS} of {n:,} comparisons with the smallest p; results.csv has all."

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
        measured, present = panel.per_arm(panel.measured), panel.per_arm(panel.arm >= 0)
        table["Quantified, by arm"] = [
            ", ".join(map("{}/{}".format, *pair)) for pair in zip(measured, present, strict=True)
        ]
        return table.iloc[self.leading.index.unique("analyte")]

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
            table["Effect size"] = rows.effect_size.map(lambda size: number(size, 2))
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
        """Each arm's mean at each visit with how many results were quantified, or else its change."""
        panel, rows = self.study.samples, self.changes if changes else self.means
        measured, known = panel.per_cell(panel.measured), panel.per_cell((panel.arm >= 0) & ~panel.missing)
        cells: dict[tuple[str, str], dict[str, str]] = {}
        for row in rows.loc[
            self.followed if self.over_time else self.leading.index.unique("analyte")
        ].itertuples():
            analyte, arm, visit = row.Index
            if self.study.crossover and visit < panel.before:
                continue
            text = effect(row, panel.log).replace("–", "no estimate")
            if not changes:
                text += f"; {measured[row.Index]}/{known[row.Index]}"
            label = self.visit(panel.visits[visit]) or "Follow-up"
            cells.setdefault((panel.analytes[analyte], label), {})[panel.arms[arm]] = text
        table = pd.DataFrame.from_dict(cells, orient="index")
        if self.over_time:
            return table.rename_axis([None, "Visit"])
        return table.droplevel(1).rename_axis("Analyte")

    def remarks(self) -> list[str]:
        rows, panel, lines = self.ranked.query("remark != ''"), self.study.panel, []
        for row in rows[:12].itertuples():
            line = f"{panel.analytes[row.Index[0]]}, {self.term(row.Index[1])}: no estimate, as {row.remark}."
            lines.append(f"{line} {self._counted(row)}" if row.exact else line)
        if rows.lower.notna().any():
            lines.append(
                f"A bound is one end of a {percent(self.confidence)} profile-likelihood interval. It assumes"
                " that the censored results have the same spread as the others, and takes no account of a"
                " baseline or of subjects. If nothing at all was quantified, it comes from the two limits."
            )
        if rows.exact.notna().any():
            paired = self.comparing.panel.subject is not None and (self.single or self.study.crossover)
            test = "the sign test, on subjects with both results" if paired else "Fisher's"
            lines.append(
                f"The exact test is {test}. If limits differ, it counts by the one that censors most."
            )
        if len(rows) > 12:
            lines.append(f"results.csv lists the other {len(rows) - 12:,} with no estimate.")
        return lines

    def precision_table(self) -> pd.DataFrame:
        rows = self.leading.dropna(subset="estimate")
        analyte, arm = (rows.index.get_level_values(level) for level in range(2))
        sds = self.comparing.sds[..., self.focus]
        rows = self.named(rows.assign(own=sds[analyte, arm * (not self.single)], other=sds[analyte, 0]))
        table = pd.DataFrame({"SE": rows.se, "df": rows.df.map(lambda df: number(df, 1))})
        table["FMI"] = rows.fmi.map(lambda share: number(share, 2))
        if self.study.crossover or self.single:
            table["SD within subjects" if self.study.crossover else "SD"] = rows.own
        else:
            table = table.assign(**{"SD": rows.own, "SD of reference": rows.other})
        return table.assign(Model=np.where(rows.plain, "Ordinary", "Censored"))

    def by_method(self, rows: int = 4) -> pd.DataFrame:
        """Every method's estimate for the comparisons with the smallest p. A single group has only one."""
        older = "Random-intercept sampler" if self.study.crossover else "Penalised-draw imputation"
        chosen, frames = self.ranked.dropna(subset="estimate").index[:rows], {}
        others = None if self.single else self.others_at_primary(chosen.unique("analyte").to_numpy())
        for analyte, arm in chosen:
            own = self.effects.loc[[(analyte, arm)]].set_axis([self.method]).assign(sound=True)
            if others is not None:
                theirs = others[others.index.droplevel(0).isin([(analyte, arm)])].droplevel([1, 2])
                own = pd.concat([own, theirs.rename(index=METHODS | {"proper": older}).assign(sound=False)])
            frames[f"{self.study.panel.analytes[analyte]}, {self.term(arm)}"] = own
        return pd.concat(frames).rename_axis([None, "Method"])

    def how_methods_differ(self) -> str:
        """What the other methods were given, where that is less than the default was."""
        if not self.over_time:
            return ""
        text = f" The others use the results{self.at or ' under treatment'} alone"
        text += ", with no adjustment for the baseline." if self.comparing.panel.before else "."
        if len(self.study.visits) > 1:
            text += " In results.csv they average over all visits under treatment instead."
        return text
