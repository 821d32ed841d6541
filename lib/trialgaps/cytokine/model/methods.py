"""A panel by the methods with one SD and one effect for all visits: the paper's, and proper imputation."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats
from trialgaps.brief import frozen
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model import censored
from trialgaps.cytokine.model.bounds import explain
from trialgaps.cytokine.model.panel import enough, in_batches
from trialgaps.cytokine.model.tobit_gibbs import sample_tobit
from trialgaps.errors import InputError
from trialgaps.stats.chains import summarise
from trialgaps.stats.covariance import random_intercept
from trialgaps.stats.mixed import fit_mixed
from trialgaps.stats.numerics import positive_or_nan
from trialgaps.stats.pool import t_inference, with_adjusted_p
from trialgaps.stats.tobit import fit_tobit, standardise

BATCH_VALUES = 20_000  # analytes are fitted together, in batches of about this many results
LEVELS = ["method", "analyte", "arm"]


@frozen
class PanelAnalysis:
    estimates: pd.DataFrame  # by method, then the positions of the analyte and of the arm
    sound: pd.DataFrame  # the `proper` row for every analyte and arm, with adjusted p and any remark
    loglik: Floats  # of each analyte's Tobit fit
    completed: Floats  # (imputations, analytes, samples), NaN where nothing could be imputed
    traces: dict[int, Floats]  # (chains, draws) of the first contrast, for analytes fitted by Gibbs sampling


def analyse_panel(
    panel: Panel, imputations: int = 50, confidence: float = 0.95, seed: int = 1
) -> PanelAnalysis:
    if len(panel.arms) < 2:
        raise InputError(f"There is one arm, {panel.arms[0]!r}, and these methods compare two or more.")
    live = panel.per_arm(panel.measured) > 0
    # An arm with nothing quantified has no finite estimate. Setting it aside is where the likelihood tends.
    usable = panel.only(np.take_along_axis(live, panel.arm, axis=1) & panel.present)
    estimable = (enough(panel) & live[:, 0])[:, None] & live[:, 1:]
    fitted = np.flatnonzero(estimable.any(axis=1))

    frames = []
    traces: dict[int, Floats] = {}
    loglik = np.full(len(live), np.nan)
    completed = panel.copies(imputations)
    batches = in_batches(fitted, BATCH_VALUES // panel.low.shape[1])
    for batch, rng in zip(batches, np.random.default_rng(seed).spawn(len(batches)), strict=True):
        part = usable.take(batch)
        methods, loglik[batch] = _paper_methods(part, imputations, confidence, rng)
        if part.subject is None:
            drawn = censored.penalised_draw(part, imputations, rng)
            methods["proper"] = _regressed(part, drawn, confidence, censored.LEAST_DF)
        else:
            methods["proper"], drawn, chains = _gibbs(part, imputations, confidence, rng)
            traces |= dict(zip(batch, chains, strict=True))
        methods["proper"] = _ordinary(part, methods["proper"], confidence)
        completed[:, batch] = np.where(part.present, drawn, completed[:, batch])
        index = pd.MultiIndex.from_product([batch, range(1, len(panel.arms))])
        frames.append(
            pd.concat(
                {m: f.set_axis(index)[estimable[batch].ravel()] for m, f in methods.items()}, names=LEVELS
            )
        )

    empty = (
        t_inference([], [], [], confidence)
        .frame(pd.MultiIndex.from_tuples([], names=LEVELS))
        .assign(effect_size=np.nan)
    )
    estimates = pd.concat(frames).dropna(subset="se") if frames else empty
    everything = pd.MultiIndex.from_product([range(len(live)), range(1, len(panel.arms))], names=LEVELS[1:])
    sound = estimates[estimates.index.get_level_values(0) == "proper"].droplevel(0).reindex(everything)
    sound = with_adjusted_p(sound)
    explain(panel, sound, confidence)
    return PanelAnalysis(estimates, sound, loglik, completed, traces)


def _regressed(panel: Panel, completed: Floats, confidence: float, least_df: float = 0) -> pd.DataFrame:
    inference, sigma = censored.regress(panel, completed, confidence, least_df)
    return inference.frame().assign(
        effect_size=(inference.estimate / positive_or_nan(sigma)[:, None]).ravel()
    )


def _paper_methods(
    panel: Panel, imputations: int, confidence: float, rng: np.random.Generator
) -> tuple[dict[str, pd.DataFrame], Floats]:
    fit, arms = fit_tobit(panel.x, panel.low, panel.high), slice(1, len(panel.arms))
    se = np.where(fit.converged[:, None], fit.se[:, arms], np.nan)
    tobit = t_inference(fit.coefficients[:, arms], se, np.inf, confidence).frame()
    methods = {
        "conventional": _regressed(panel, censored.conventional(panel), confidence),
        "existing": _regressed(panel, censored.existing(panel, imputations, rng), confidence),
        "proposed": _regressed(panel, censored.proposed(panel, fit, imputations, rng), confidence),
        "tobit": tobit.assign(df=np.nan),
    }
    return methods, np.where(fit.converged, fit.loglik, np.nan)


def _gibbs(
    panel: Panel, imputations: int, confidence: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Posterior summaries, imputations and traces. Analytes that have not converged get a longer run."""
    contrasts, todo = len(panel.arms) - 1, np.arange(len(panel.analytes))
    rows, completed = {}, np.empty((imputations, *panel.low.shape))
    traces = np.empty((len(todo), 4, 250))
    for draws in (1500, 7500):
        posterior = sample_tobit(panel.take(todo), rng, draws=draws, imputations=imputations)
        completed[:, todo] = posterior.completed
        traces[todo] = posterior.coefficients[:, :, :: draws // 250, 1]
        for i, analyte in enumerate(todo):
            slopes = np.moveaxis(posterior.coefficients[i, ..., 1 : contrasts + 1], 2, 0)
            there = np.flatnonzero(slopes.any(axis=(1, 2)))  # an arm that was set aside has none
            table = summarise(np.stack([*slopes[there], posterior.sigma[i], posterior.tau[i]]), confidence)
            own = table[:-2].set_axis(there).reindex(range(contrasts))
            share = (1 - posterior.complete_variance[i, 1 : contrasts + 1] / own.se**2).clip(0)
            worst = {
                "rhat": table.rhat.max(),
                "ess": table.ess.min(),
                "converged": float(table.converged.all()),
            }
            sds = {"sigma": table.estimate.iloc[-2], "tau": table.estimate.iloc[-1]}
            rows[analyte] = own.assign(
                df=np.nan, share=share, fmi=share, effect_size=own.estimate / sds["sigma"], **worst, **sds
            )
        todo = np.array([analyte for analyte in todo if not rows[analyte].converged.all()], dtype=int)
        if not len(todo):
            break
    return pd.concat(rows.values(), ignore_index=True), completed, traces


def _ordinary(panel: Panel, proper: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """`proper`, with the ordinary analysis of the measured results for analytes with nothing censored."""
    plain, contrasts = np.flatnonzero(~panel.censored.any(axis=1)), len(panel.arms) - 1
    if not len(plain):
        return proper
    part = panel.only(panel.measured).take(plain)
    frames = {}
    if part.subject is None:
        table = _regressed(part, part.low[None], confidence)
        frames = dict(enumerate(frame for _, frame in table.groupby(table.index // contrasts)))
    else:
        terms, back = standardise(part.x, part.measured)
        for i, rows in enumerate(part.measured):
            there = terms[i, rows].any(axis=0)
            try:
                fit = fit_mixed(
                    part.low[i, rows],
                    terms[i, rows][:, there],
                    part.subject[i, rows],
                    random_intercept(rows.sum()),
                )
            except np.linalg.LinAlgError:
                continue  # the Bayesian fit stands, as its priors cope
            if fit.converged and there[1 : contrasts + 1].all():
                table = t_inference(
                    *fit.contrasts(back[i, 1 : contrasts + 1][:, there], kenward_roger=True), confidence
                ).frame()
                frames[i] = table.assign(effect_size=table.estimate / np.sqrt(fit.theta[-1]))
    for i, frame in frames.items():
        proper.iloc[plain[i] * contrasts : (plain[i] + 1) * contrasts] = frame.reindex(
            columns=proper.columns
        ).to_numpy()
    return proper
