"""Assay results beyond their limits: every method's estimates for every analyte."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from trialgaps.analysis import Analysis
from trialgaps.arrays import Floats, Integers, unlog
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model.effects import LEVELS, PanelModel
from trialgaps.cytokine.model.methods import PanelAnalysis, analyse_panel
from trialgaps.cytokine.read.study import CytokineStudy
from trialgaps.export import long_layout, on_rows, result_rows
from trialgaps.stats.pool import contrast_names, with_adjusted_p

DEFAULT = "censored_regression"
MOST_COMPARED = 4  # comparisons that every method is run for


class CytokineAnalysis(Analysis[CytokineStudy]):
    method = "Censored regression"

    @property
    def panel(self) -> Panel:
        return self.study.panel

    @property
    def samples(self) -> Panel:
        return self.study.samples

    @property
    def single(self) -> bool:
        return len(self.panel.arms) == 1

    @property
    def parallel(self) -> bool:
        return not (self.single or self.study.crossover)

    @property
    def over_time(self) -> bool:
        return len(self.samples.visits) > 1 and not self.study.crossover

    @property
    def has_gaps(self) -> bool:
        """Whether any result is censored or missing."""
        return bool((~self.samples.measured & self.samples.present).any())

    @cached_property
    def describing(self) -> PanelModel:
        """The model of every sample, which gives each arm's means and the imputations."""
        return PanelModel(self.samples, False, self.confidence)

    @cached_property
    def comparing(self) -> PanelModel:
        """The model that the effects come from."""
        if self.single or not self.samples.before:
            return self.describing
        return PanelModel(self.study.compared, True, self.confidence)

    @property
    def adjusts_for_baseline(self) -> bool:
        return bool(self.comparing.panel.before) and not self.single

    @property
    def levels_only(self) -> bool:
        """Whether there is nothing to compare: one group, and no baseline."""
        return self.single and not self.samples.before

    @property
    def focus(self) -> int:
        """Where the primary visit is among that model's visits."""
        return self._primary_in(self.comparing.panel)

    def _primary_in(self, panel: Panel) -> int:
        return panel.visits.index(self.study.primary) if self.study.primary else len(panel.visits) - 1

    def _at(self, visits: list[int]) -> dict[int, pd.DataFrame]:
        model = self.comparing
        if not self.single:
            return model.effects(visits)
        return model.changes(visits) if model.panel.before else model.levels(visits)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The comparisons at the primary visit, by the positions of the analyte and the arm."""
        return with_adjusted_p(self._at([self.focus])[self.focus])

    @property
    def ranked(self) -> pd.DataFrame:
        return self.effects.sort_values(["p_value", "upper"], kind="stable")

    @property
    def estimated(self) -> pd.MultiIndex:
        """The comparisons that have an estimate, the smallest p first."""
        return self.ranked.dropna(subset="estimate").index

    @property
    def several_tests(self) -> bool:
        return bool(self.effects.p_value.count() > 1)

    @cached_property
    def by_visit(self) -> pd.DataFrame:
        """The same at every visit under treatment, by the visit's label first."""
        panel = self.comparing.panel
        others = [j for j in range(panel.before, len(panel.visits)) if j != self.focus]
        tables = {self.focus: self.effects.drop(columns=["holm", "bh"])} | (
            self._at(others) if others else {}
        )
        return pd.concat({panel.visits[j]: tables[j] for j in sorted(tables)}, names=["visit", *LEVELS])

    @cached_property
    def means(self) -> pd.DataFrame:
        """Each arm's mean at each visit, by the positions of the analyte, the arm and the visit."""
        return self.describing.means()

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The same for each arm's change from baseline. Empty without a baseline, and in a crossover."""
        if self.study.crossover or not self.samples.before:
            return self.means[:0]
        if not self.single:
            return self.describing.means(less=self.samples.before - 1)
        rows = self.by_visit.rename(index={1: 0}, level="arm")
        rows = rows.rename(index=self.samples.visits.index, level="visit")
        return rows.reorder_levels([*LEVELS, "visit"]).sort_index()

    @cached_property
    def completed(self) -> Floats:
        return self.describing.impute(self.imputations, self.seed)

    @cached_property
    def analysis(self) -> PanelAnalysis:
        """The paper's methods and proper imputation, which need arms to compare."""
        return analyse_panel(self.panel, self.imputations, self.confidence, self.seed)

    @cached_property
    def other_methods(self) -> dict[tuple[int, int], pd.DataFrame]:
        return self.others_for(self.estimated[:MOST_COMPARED])

    def others_for(self, chosen: pd.MultiIndex) -> dict[tuple[int, int], pd.DataFrame]:
        """For each of these comparisons, by analyte and arm, a row for each other method."""
        if self.single or chosen.empty:
            return {}
        others = self._others_at_primary(chosen.unique("analyte").to_numpy())
        return {key: others[others.index.droplevel(0).isin([key])].droplevel([1, 2]) for key in chosen}

    def _others_at_primary(self, analytes: Integers) -> pd.DataFrame:
        """The other methods' estimates for these analytes, by method, analyte and arm.

        Their rows in results.csv average over the visits. Here they get the primary visit's samples alone.
        """
        if len(self.study.visits) < 2 or self.study.crossover:
            return self.analysis.estimates
        part = replace(self.samples_at_primary().take(analytes), subject=None)
        found = analyse_panel(part, self.imputations, self.confidence, self.seed)
        return found.estimates.rename(index=dict(enumerate(analytes)), level="analyte")

    def term(self, arm: int) -> str:
        if self.single:
            return "change from baseline" if self.samples.before else "mean"
        return contrast_names(self.panel.arms)[arm - 1]

    def _rows(self, table: pd.DataFrame, method: object, terms: object) -> pd.DataFrame:
        which = table.index.get_level_values("analyte").astype(int)
        return result_rows(table, np.array(self.panel.analytes)[which], method, terms)

    def _effect_rows(self, table: pd.DataFrame, method: object, prefix: str = "") -> pd.DataFrame:
        return self._rows(
            table, method, [prefix + self.term(arm) for arm in table.index.get_level_values("arm")]
        )

    def primary(self) -> pd.DataFrame:
        return self._effect_rows(self.effects, "primary")

    def source_of_primary(self) -> dict[str, str | None]:
        return {"method": DEFAULT, "model": self.method, "visit": self.study.primary or None}

    def method_rows(self) -> pd.DataFrame:
        parts = [] if self.single else self._older_rows()
        parts += self._contrast_rows(self.effects, DEFAULT, ["effect_size", "fmi"])
        if self.study.primary:
            terms = [f"{self.term(arm)} at {visit}" for visit, _, arm in self.by_visit.index]
            parts.append(self._rows(self.by_visit, DEFAULT, terms))
        samples, sds = self.samples, self.means.sd.to_frame("estimate")
        for name, table in (("mean", self.means), ("change", self.changes), ("sd", sds)):
            when = [f" at {label}" if label else "" for label in samples.visits]
            terms = [f"{name} {samples.arms[arm]}{when[visit]}" for _, arm, visit in table.index]
            parts.append(self._rows(table, DEFAULT, terms))
        return pd.concat([part for part in parts if len(part)], ignore_index=True)

    def _contrast_rows(self, table: pd.DataFrame, method: str, extras: list[str]) -> list[pd.DataFrame]:
        """A method's estimates, its adjusted p-values, and a row for each of the `extras`."""
        parts = [self._effect_rows(table, method)]
        for name in ("holm", "bh"):
            parts.append(self._effect_rows(table[name].to_frame("p_value"), f"{method}_{name}"))
        for name in extras:
            parts.append(self._effect_rows(table[name].dropna().to_frame("estimate"), method, f"{name} "))
        return parts

    def _older_rows(self) -> list[pd.DataFrame]:
        found = self.analysis
        parts = self._contrast_rows(found.sound, "proper", ["effect_size", "fmi", "monte_carlo_error"])
        others = found.estimates[found.estimates.index.get_level_values(0) != "proper"]
        parts.insert(3, self._effect_rows(others, others.index.get_level_values(0)))
        loglik = pd.DataFrame({"estimate": found.loglik}).rename_axis("analyte").dropna()
        return [*parts, self._rows(loglik, "tobit", "loglik")]

    def imputed(self) -> pd.DataFrame:
        study, panel = self.study, self.samples
        low, high = unlog(panel.low, panel.log), unlog(panel.high, panel.log)
        outcomes, extra = {}, {}
        for i, column in enumerate(study.columns):
            own = (study.rows >= 0) & ((np.arange(len(study.rows)) == i)[:, None] | (len(study.columns) == 1))
            drawn = np.exp(self.completed[:, own].clip(-700, 700)) if panel.log else self.completed[:, own]
            values = np.where(panel.measured[own], study.reported[own], drawn)
            outcomes[column] = on_rows(study.table, study.rows[own], study.reported[own], values)
        for name, flags, limit in (("below_limit", panel.below, high), ("above_limit", panel.above, low)):
            if len(study.columns) == 1 and flags.any():
                extra[name] = np.full(len(study.table.cells), np.nan)
                extra[name][study.rows[flags]] = limit[flags]
        return long_layout(study.table, outcomes, extra)

    def samples_at_primary(self) -> Panel:
        """The samples of the primary visit, laid out as `completed` is."""
        return self.samples.at(self._primary_in(self.samples))

    def at_primary(self) -> tuple[Panel, Floats]:
        """The samples of the primary visit, and each one's fitted mean and SD."""
        return self.comparing.panel.at(self.focus), self.comparing.margins


def censored_quantiles(panel: Panel, analytes: Integers, margins: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Normal quantiles and measured residuals, at Turnbull's positions, which leave room for the censored."""
    mean, sd = margins
    for i in analytes:
        known = panel.obtained[i] & ~np.isnan(mean[i])
        value = np.where(panel.above[i], panel.low[i], panel.high[i])
        residual = ((value - mean[i]) / sd[i])[known]
        order = np.argsort(residual, kind="stable")
        below, above, shown = (flags[i, known][order] for flags in (panel.below, panel.above, panel.measured))
        mass = np.full(len(order), 1 / len(order))
        for _ in range(300):  # each censored result shares its weight among the places where it could lie
            from_below = (below / mass.cumsum())[::-1].cumsum()[::-1]
            from_above = (above / mass[::-1].cumsum()[::-1]).cumsum()
            mass = (shown + mass * (from_below + from_above)) / len(order) + 1e-300
        position = mass.cumsum() - mass / 2
        yield ndtri(position[shown]), residual[order][shown]
