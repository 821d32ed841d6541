"""A whole panel by the censored regression: effects at each visit, each arm's means, and imputations."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model.bounds import UNCONVERGED, count_beyond, explain
from trialgaps.cytokine.model.intervals import COLUMNS, censored_inference, plain_inference
from trialgaps.cytokine.model.panel import PanelFit, estimable, fit_panel, in_batches
from trialgaps.stats.spreads import BySubject

BATCH_VALUES = 400_000  # analytes are fitted together, in batches whose terms hold about this many numbers
LEVELS = ["analyte", "arm"]


class PanelModel:
    """One model for every analyte. The arms may have a `shared` baseline mean, which adjusts for it."""

    def __init__(self, panel: Panel, shared: bool, confidence: float) -> None:
        self.panel, self.shared, self.confidence = panel, shared or panel.crossover, confidence
        self.cell = np.eye(len(panel.arms) * len(panel.visits)).reshape(
            *[len(panel.arms), len(panel.visits)] * 2
        )  # cell[arm, visit] is the set of weights that picks out that mean

    @cached_property
    def live(self) -> Flags:
        return estimable(self.panel, self.shared)

    @cached_property
    def fits(self) -> list[tuple[Integers, PanelFit]]:
        panel, fitted = self.panel, np.flatnonzero(self.live.any(axis=(1, 2)))
        spread = len(panel.visits) ** (2 if panel.subject is None else 1)
        batches = in_batches(fitted, BATCH_VALUES // (panel.x[0].size * spread))
        return [(batch, fit_panel(panel.take(batch), self.shared)) for batch in batches]

    def combine(self, weights: Floats, profiled: bool) -> pd.DataFrame:
        """A row for each analyte and each set of weights on the (arms, visits) means.

        An analyte with nothing censored gets the plain model, and `plain` says so. It does not if taking
        its arms' SDs to be equal would mislead.
        """
        table = np.full((len(self.live), len(weights), len(COLUMNS) + 2), np.nan)
        for batch, found in self.fits:
            censored = found.panel.censored.any(axis=1)
            wald = censored_inference(found, weights, self.confidence, np.zeros(len(batch), dtype=bool))
            plain = {}
            for i in np.flatnonzero(~censored).tolist():
                own = plain_inference(found, i, weights, self.confidence)
                if own is not None and not _misleads(found, i, weights, own, wald[i]):
                    plain[i] = own
            is_plain = np.isin(np.arange(len(batch)), list(plain))
            rows = censored_inference(found, weights, self.confidence, ~is_plain) if profiled else wald
            for i, own in plain.items():
                rows[i] = own
            complete = found.fit.complete_variance(found.rows(weights)) * found.scale**2
            lost = (1 - complete / wald[..., 1] ** 2).clip(0)
            table[batch] = np.dstack([rows, lost, np.broadcast_to(is_plain[:, None], lost.shape)])
        index = pd.MultiIndex.from_product([range(len(table)), range(len(weights))], names=["analyte", "set"])
        frame = pd.DataFrame(table.reshape(len(index), -1), index, [*COLUMNS, "fmi", "plain"])
        return frame.assign(plain=frame.plain == 1)

    @cached_property
    def sds(self) -> Floats:
        """Of the results about their means, as (analytes, arms, visits). In a crossover, within subjects."""
        sds = np.full(self.live.shape, np.nan)
        for batch, found in self.fits:
            variance = found.covariance.diagonal(axis1=2, axis2=3)
            if isinstance(spread := found.fit.model.spread, BySubject):
                within = 1 / (1 + np.exp(2 * found.fit.point[:, -1:]))
                variance = (variance[:, 0, spread.arms.argmax(axis=0)] * within)[..., None]
            sds[batch] = np.where(found.live & found.fit.converged[:, None, None], np.sqrt(variance), np.nan)
        return sds

    def effects(self, visits: list[int]) -> dict[int, pd.DataFrame]:
        """At each of these visits, each arm against the reference, by analyte and arm."""
        panel, others = self.panel, range(1, len(self.panel.arms))
        rows = self.combine(np.concatenate([self.cell[1:, j] - self.cell[0, j] for j in visits]), True)
        index = pd.MultiIndex.from_product([range(len(self.live)), others], names=LEVELS)
        which, tables = rows.index.get_level_values("set") // len(others), {}
        for k, j in enumerate(visits):
            sd = np.sqrt((self.sds[:, 1:, j] ** 2 + self.sds[:, :1, j] ** 2) / 2).ravel()
            own = rows[which == k].set_axis(index)
            tables[j] = self._explained(own, panel.at(j), sd, panel.crossover, None)
        return tables

    def changes(self, visits: list[int]) -> dict[int, pd.DataFrame]:
        """The same for a single group, in which each visit is compared with the baseline."""
        panel, first, tables = self.panel, self.panel.before - 1, {}
        rows = self.combine(self.cell[0, visits] - self.cell[0, first], True)
        for k, j in enumerate(visits):
            later = (panel.when == j).astype(int)
            pair = replace(
                panel,
                arms=(panel.visits[first], panel.visits[j]),
                arm=np.where(panel.present, later, -1),
                x=np.insert(panel.x, 1, later, axis=2),
            ).only(np.isin(panel.when, (first, j)))
            own = rows.xs(k, level="set").assign(arm=1).set_index("arm", append=True)
            tables[j] = self._explained(own, pair, self.sds[:, 0, j], True, self.live[:, 0, [first, j]])
        return tables

    def levels(self, visits: list[int]) -> dict[int, pd.DataFrame]:
        """The same for a single group with no baseline, of which there is only the mean to give."""
        rows, tables = self.combine(self.cell[0, visits], True), {}
        for k, j in enumerate(visits):
            own = rows.xs(k, level="set").assign(arm=0).set_index("arm", append=True)
            tables[j] = own.assign(effect_size=np.nan, exact=None)
            explain(self.panel.at(j), tables[j], self.confidence)
        return tables

    def means(self, less: int | None = None) -> pd.DataFrame:
        """Each arm's mean and SD, by analyte, arm and visit; or else its change since visit `less`."""
        arms, visits = self.cell.shape[:2]
        weights = self.cell if less is None else self.cell - self.cell[:, [less]]
        wanted = np.arange(visits) > (-1 if less is None else less)
        rows = self.combine(weights[:, wanted].reshape(-1, arms, visits), False)
        index = pd.MultiIndex.from_product(
            [range(len(self.live)), range(arms), np.flatnonzero(wanted)], names=[*LEVELS, "visit"]
        )
        return rows.set_axis(index).assign(sd=self.sds[..., wanted].ravel())

    @cached_property
    def margins(self) -> Floats:
        """Each sample's fitted mean and SD, taken alone, as (2, analytes, samples)."""
        margins = np.full((2, *self.panel.low.shape), np.nan)
        for batch, found in self.fits:
            margins[:, batch] = found.margins()
        return margins

    def _explained(
        self, rows: pd.DataFrame, part: Panel, sd: Floats, paired: bool, live: Flags | None
    ) -> pd.DataFrame:
        """`live` says which of two visits can be estimated, where each needs an SD of its own."""
        rows = rows.assign(effect_size=rows.estimate / sd)
        explain(part, rows, self.confidence)
        if live is not None:
            thin = (rows.remark == UNCONVERGED) & ~live.all(axis=1)
            rows.loc[thin, "remark"] = "too few results at one of the two visits were quantified"
        count_beyond(part, rows, paired, self.confidence)
        return rows

    def impute(self, imputations: int, seed: int) -> Floats:
        """(imputations, analytes, samples), NaN where there is no model to draw from."""
        panel = self.panel
        completed = panel.copies(imputations)
        for (batch, found), rng in zip(
            self.fits, np.random.default_rng(seed).spawn(len(self.fits)), strict=True
        ):
            completed[:, batch] = np.where(
                panel.measured[batch], panel.low[batch], found.impute(imputations, rng)
            )
        return completed


def _misleads(found: PanelFit, i: int, weights: Floats, one_sd: Floats, own_sds: Floats) -> bool:
    """Whether one SD makes an interval too short and the SDs may differ, or too long and they plainly do.

    The intervals are 99.9% ones, because a panel's findings rest on small p-values.
    """
    if isinstance(found.fit.model.spread, BySubject):
        return False
    part = found.panel.take(np.array([i]))
    sizes = np.maximum(part.per_cell(part.measured)[0], 1e-9)  # (arms, visits)
    log_sd = np.log(found.covariance[i].diagonal(axis1=1, axis2=2)) / 2
    z = (log_sd[:, None] - log_sd) / np.sqrt(0.5 / sizes[:, None] + 0.5 / sizes)
    apart = (weights.any(axis=1) * z.max(axis=(0, 1))).max(axis=1)  # at the visits that each set weighs
    # In uneven arms one SD does most harm, and a test of the SDs often misses that they differ.
    uneven = sizes.shape[1] == 1 and sizes.max() > 1.5 * sizes.min() >= 3
    ours, plain = (rows[:, 1] * stdtrit(rows[:, 2], 0.9995) for rows in (own_sds, one_sd))
    too_short = (ours > 1.05 * plain) & (uneven | (apart > ndtri(0.9)))
    too_long = (plain > 1.05 * ours) & (apart > ndtri(0.9995))
    return bool((too_short | too_long).any())
