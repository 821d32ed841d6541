"""A `Panel` laid out as a censored regression: a mean for each arm and visit, and the covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtri

from trialgaps.arrays import Flags, Floats, Integers
from trialgaps.brief import frozen
from trialgaps.cytokine.design import Panel
from trialgaps.stats.censored_regression import Regression, RegressionFit, fit_regression
from trialgaps.stats.spreads import ARM_SD, BySubject, ByVisit, Spread, arm_sd
from trialgaps.stats.tobit import fit_tobit, standardise

MEAN_SD, SLOPE_SD = 10.0, 2.5  # of the priors, with results and covariates scaled to an SD of 1
MOST_FREE_VISITS = 8


@frozen
class PanelFit:
    panel: Panel  # with the samples that no mean rests on set aside
    fit: RegressionFit
    cells: Integers  # (arms, visits): where each mean is among the coefficients
    live: Flags  # (analytes, arms, visits): the means that could be estimated
    shared: bool  # whether the arms share their baseline mean
    places: tuple[Integers, Integers, Integers]  # each sample's analyte, subject and position in the fit
    centre: Floats
    scale: Floats

    def rows(self, weights: Floats) -> Floats:
        """Weights on the coefficients, from sets of weights on the (arms, visits) means."""
        return np.tensordot(weights, np.eye(self.fit.model.x.shape[3])[self.cells], 2)

    def supports(self, weights: Floats) -> Flags:
        """Whether every mean that a set weighs could be estimated, as (analytes, sets)."""
        return np.tensordot(1.0 * ~self.live, np.abs(weights), ([1, 2], [1, 2])) == 0

    @property
    def covariance(self) -> Floats:
        """Of a subject's results, as (analytes, arms, visits, visits); in a crossover, one for all arms."""
        return self.fit.covariance * self.scale[..., None, None] ** 2

    def margins(self) -> Floats:
        """Each sample's mean and SD, as (2, analytes, samples)."""
        model, margins = self.fit.model, np.full((2, *self.panel.low.shape), np.nan)
        mean = model.fitted(self.fit.point[:, : model.x.shape[3]])
        sd = np.sqrt(model.each(self.fit.covariance).diagonal(axis1=2, axis2=3))
        margins[:, self.panel.present] = mean[self.places], sd[self.places]
        return np.array([margins[0] * self.scale + self.centre, margins[1] * self.scale])

    def impute(self, imputations: int, rng: np.random.Generator) -> Floats:
        """(imputations, analytes, samples), NaN where a sample was set aside or the fit failed."""
        panel = self.panel
        completed = np.full((imputations, *panel.low.shape), np.nan)
        for own in completed:
            own[panel.present] = self.fit.impute(rng)[self.places]
        completed[:, ~self.fit.converged] = np.nan
        return (completed * self.scale + self.centre).clip(panel.low, panel.high)


def in_batches(analytes: Integers, size: int) -> list[Integers]:
    """Runs of `size` analytes, or of one if `size` is zero."""
    size = max(size, 1)
    return [analytes[start : start + size] for start in range(0, len(analytes), size)]


def enough(panel: Panel) -> Flags:
    """The analytes with two more quantified results than there are terms, and not all equal."""
    highest, lowest = (np.where(panel.measured, sign * panel.low, -np.inf).max(axis=1) for sign in (1, -1))
    return (panel.measured.sum(axis=1) >= panel.x.shape[2] + 2) & (highest > -lowest)


def estimable(panel: Panel, shared: bool = False) -> Flags:
    """The means that can be estimated, as (analytes, arms, visits). The arms may have a `shared` baseline.

    A mean needs a quantified result, and `enough` at its visit.
    """
    live = panel.per_cell(panel.measured) > 0
    if shared:
        live[..., : panel.before] = live[..., : panel.before].any(axis=1, keepdims=True)
    for j in range(len(panel.visits)):
        live[..., j] &= enough(panel.at(j))[:, None]
    for j in range(panel.before if panel.x.shape[2] > len(panel.arms) else 0):
        live[..., j] &= ~_explained(panel, panel.measured & (panel.when == j))[:, None]
    return live


def _explained(panel: Panel, samples: Flags) -> Flags:
    """Whether the terms fit these results exactly, as when a covariate is a copy of the baseline."""
    x, y = standardise(panel.x, samples)[0] * samples[..., None], np.where(samples, panel.low, 0)[..., None]
    return ((y - x @ (np.linalg.pinv(x) @ y)) ** 2).sum(axis=(1, 2)) <= 1e-16 * (y**2).sum(axis=(1, 2))


def fit_panel(panel: Panel, shared: bool = False) -> PanelFit:
    """Fit every analyte. Each needs a mean that is `estimable`.

    With a `shared` baseline mean, as randomisation gives, later differences are adjusted for the baseline.
    """
    arms, visits, crossover = len(panel.arms), len(panel.visits), panel.crossover
    shared = shared or crossover
    cells = np.arange(arms * visits).reshape(visits, arms).T
    cells = np.unique(
        np.where(shared & (np.arange(visits) < panel.before), cells[0], cells), return_inverse=True
    )[1]
    live, planned = estimable(panel, shared), panel
    # A wholly censored mean has no finite estimate. Setting its samples aside is where the likelihood tends.
    panel = panel.only(panel.present & live[np.arange(len(live))[:, None], panel.arm, panel.when])
    pilot = fit_tobit(panel.x[..., :1], panel.low, panel.high)
    centre, scale = pilot.coefficients, np.exp(pilot.log_sigma)[:, None]

    everyone = _places(planned, crossover)
    shape = (len(live), everyone[1].max() + 1, everyone[2].max() + 1 if crossover else visits)

    def grid(values: Floats | Integers | Flags, fill: float) -> Floats:
        laid = np.full(shape + values.shape[2:], fill)
        laid[everyone] = values[planned.present]
        return laid

    low, high = grid((panel.low - centre) / scale, -np.inf), grid((panel.high - centre) / scale, np.inf)
    known, arm = np.isfinite(low) | np.isfinite(high), grid(planned.arm, -1).astype(int)
    means = grid(np.eye(cells.max() + 1)[cells[planned.arm, planned.when]], 0.0)
    if not crossover and panel.subject is not None:  # a sample with no row was still planned
        own = arm.max(axis=2)
        means = np.eye(cells.max() + 1)[cells[own]] * (own >= 0)[..., None, None]
    covariates = _standardised(grid(planned.x[..., arms:], np.nan), known, pooled=crossover)
    share = (known & (low != high)).sum(axis=(1, 2)) / known.sum(axis=(1, 2))
    spread: Spread
    if crossover:
        x, group = np.concatenate([means, covariates], axis=3), np.zeros(shape[:2], dtype=int)
        spread = _by_subject(x, known, arm, grid(planned.when >= planned.before, 0) > 0)
    else:
        by_visit = (np.eye(visits)[:, :, None] * covariates[..., None, :]).reshape(*shape, -1)
        x, group = np.concatenate([means, by_visit], axis=3), arm.max(axis=2).clip(0)
        rank = _rank(np.concatenate([means, covariates], axis=3).swapaxes(1, 2), known.swapaxes(1, 2))
        spread = _by_visit(panel, shared, rank, shape[1], share)
    model = Regression(
        low, high, x, group, spread, _precision(cells, x.shape[3], share / (visits - panel.before))
    )
    fit = fit_regression(model)
    if isinstance(spread, BySubject):
        fit = fit_regression(replace(model, spread=replace(spread, unequal=_scales_differ(fit, arms))))
    elif isinstance(spread, ByVisit) and (lost := ~fit.converged & (spread.arm_sd > ARM_SD)).any():
        # An arm whose results are all alike, as titres can be, needs the full pull to keep an SD.
        firm = replace(spread, arm_sd=np.where(lost, ARM_SD, spread.arm_sd))
        fit = fit_regression(replace(model, spread=firm))
    kept = panel.present[planned.present]
    places = (everyone[0][kept], everyone[1][kept], everyone[2][kept])
    return PanelFit(panel, fit, cells, live, shared, places, centre, scale)


def _precision(cells: Integers, terms: int, weight: Floats) -> Floats:
    """The priors on the coefficients. Two arms' means at a visit differ by N(0, 1 / weight).

    Censoring makes a small trial overstate its effect. That prior offsets this, so its weight is the share
    censored, divided among the visits.
    """
    weak = np.diag(np.where(np.arange(terms) <= cells.max(), MEAN_SD, SLOPE_SD) ** -2.0)
    departures = np.eye(terms)[cells] - np.eye(terms)[cells].mean(axis=0)
    return weak + 2 * weight[:, None, None] * np.tensordot(departures, departures, ([0, 1], [0, 1]))


def _scales_differ(fit: RegressionFit, arms: int) -> Flags:
    """Whether a crossover's arms differ in SD, at the 20% level. If not, one SD is the steadier."""
    apart, root = fit.point[:, -arms:-1], fit.root[:, -arms:-1]
    squares = np.einsum("bj,bjk,bk->b", apart, np.linalg.pinv(root @ root.mT), apart)
    return squares > chdtri(arms - 1, 0.2)


def _places(panel: Panel, crossover: bool) -> tuple[Integers, Integers, Integers]:
    """Each sample's analyte and subject, and its position among that subject's samples."""
    analyte, sample = np.nonzero(panel.present)
    subject = sample if panel.subject is None else panel.subject[analyte, sample]
    subject = np.unique(subject, return_inverse=True)[1]
    if not crossover:
        return analyte, subject, panel.when[analyte, sample]
    kind = np.where(panel.when < panel.before, -1, panel.arm)[analyte, sample]  # a position is for one arm
    turn = pd.Series(sample).groupby([analyte, subject, kind]).cumcount().to_numpy()
    return analyte, subject, np.unique(kind * (turn.max() + 1) + turn, return_inverse=True)[1]


def _standardised(values: Floats, known: Flags, pooled: bool) -> Floats:
    """Covariates centred over all subjects, at each visit unless `pooled`. NaN marks an absent sample."""
    there = ~np.isnan(values)
    own = np.nansum(values, axis=2, keepdims=True) / np.maximum(there.sum(axis=2, keepdims=True), 1)
    values, over = np.where(there, values, own), ((1, 2) if pooled else (1,))
    counted = there if pooled else there.any(axis=2, keepdims=True) & np.ones_like(there)
    n = np.maximum(counted.sum(axis=over, keepdims=True), 1)
    centred = (values - (values * counted).sum(axis=over, keepdims=True) / n) * counted
    sd = np.sqrt((centred**2).sum(axis=over, keepdims=True) / n)
    highest, lowest = (
        np.where(known[..., None], sign * values, -np.inf).max(axis=over, keepdims=True) for sign in (1, -1)
    )
    return np.divide(centred, sd, out=np.zeros_like(centred), where=highest > -lowest)


def _rank(x: Floats, known: Flags) -> Integers:
    x = x * known[..., None]
    return np.linalg.matrix_rank(x.mT @ x, tol=1e-7, hermitian=True)


def _by_visit(panel: Panel, shared: bool, rank: Integers, subjects: int, share: Floats) -> ByVisit:
    """Of each visit's `rank` terms, an arm pays for its own mean, and for the rest by its size."""
    visits, sizes = len(panel.visits), panel.per_cell(panel.obtained)
    treated, there = np.arange(visits) >= panel.before, sizes.sum(axis=1) > 0
    own = (sizes > 0) & (treated | (not shared))
    used = own + (rank - own.sum(axis=1))[:, None] * sizes / np.maximum(sizes.sum(axis=1)[:, None], 1)
    sloped = shared & (there[:, : panel.before].sum(axis=1, keepdims=True) > 0) & treated & there
    free = visits <= 4 or (visits <= MOST_FREE_VISITS and subjects >= 8 * visits)
    return ByVisit(used, treated, sloped, free, arm_sd(share, sizes))


def _by_subject(x: Floats, known: Flags, arm: Integers, treated: Flags) -> BySubject:
    """Some terms are estimated within subjects, and the rest only between them."""
    own = (x * known[..., None]).sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=2), 1)[
        ..., None, None
    ]
    within, total = (
        _rank(terms.reshape(len(x), -1, x.shape[3]), known.reshape(len(x), -1)) for terms in (x - own, x)
    )
    owner = np.eye(arm.max() + 1)[arm.max(axis=(0, 1))] * treated.max(axis=(0, 1))[:, None]
    usual = float(np.median((arm >= 0).sum(axis=2)))
    return BySubject(
        1.0 * np.column_stack([within, total - within]), owner, usual, np.ones(len(x), dtype=bool)
    )
