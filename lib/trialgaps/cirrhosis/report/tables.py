"""The tables of an analysis of a trial with dropout."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, unlog
from trialgaps.cirrhosis.analysis import AVERAGE, ROUTES, CirrhosisAnalysis
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.selection_posterior import Posterior
from trialgaps.cirrhosis.read.study import CirrhosisStudy
from trialgaps.cirrhosis.report.answer import INFERENCES, PLANS, adjusted_for, arm_name, in_sds
from trialgaps.cirrhosis.report.warnings import MECHANISMS
from trialgaps.errors import agree, count, joined, listing
from trialgaps.page.sizes import clear_side, size
from trialgaps.page.tables import from_rows
from trialgaps.page.text import (
    decimals,
    effect,
    effect_table,
    number,
    p_value,
    percent,
    span,
    upper_first,
    with_span,
)

WAYS = ("Conditional-mean imputation", "Multiple imputation")  # the two ROUTES in words
METHODS = {
    "mmrm": ("Main analysis (MMRM)", "Missing at random"),
    **{
        f"{route}_{plan}": (way, name)
        for route, way in zip(ROUTES, WAYS, strict=True)
        for plan, name in PLANS.items()
    },
    **{f"selection_{code}": ("Selection model", name) for code, name in MECHANISMS.items()},
    "selection_bayes": ("Selection model", "Not at random, Bayesian"),
}
VERSIONS = {
    "all_rows": "All values seen",
    "completers": "Subjects seen at every visit",
    "imputed_mcar": "Imputed from the same arm and visit",
    "imputed_mar": "Imputed from own history",
}


def odds_ratio(odds: float) -> str:
    return f"1/{1 / odds:g}" if odds < 1 else f"{odds:g}"


def dropout_table(trial: Visits) -> pd.DataFrame:
    columns: dict[tuple[str, str], object] = {}
    for k, arm in enumerate(trial.arms):
        own = trial.arm == k
        kinds = {"Seen": trial.seen, "Gap": trial.skipped, "Dropped out": trial.dropped}
        columns |= {
            (f"{arm} (n = {own.sum()})", kind): flags[own].sum(axis=0)
            for kind, flags in kinds.items()
            if kind != "Gap" or flags.any()
        }
    return pd.DataFrame(columns, pd.Index(trial.visits, name="Visit"))


def baseline_table(study: CirrhosisStudy) -> pd.DataFrame:
    def describe(values: pd.Series) -> str:
        if values.isin([0, 1]).all():
            return f"{values.sum():.0f} ({values.mean():.1%})"
        return f"{number(values.mean())} ({number(values.std())})"

    trial = study.trial
    at = "At the last visit" if trial.focus == len(trial.visits) - 1 else "At the primary visit"
    columns = {("By arm", arm): trial.arm == k for k, arm in enumerate(trial.arms)}
    columns |= {(at, "Seen"): trial.seen[:, trial.focus], (at, "Not seen"): ~trial.seen[:, trial.focus]}
    return pd.DataFrame(
        {name: study.described[rows].apply(describe) for name, rows in columns.items() if rows.any()}
    )


def by_assumption(found: CirrhosisAnalysis, term: str) -> pd.DataFrame:
    failed = [f"selection_{name}" for name, top in found.likelihood.fits.items() if not top.converged]
    rows = found.estimates.xs(term, level=1).drop(failed)
    rows = rows.loc[
        [m for m in METHODS if m in rows.index and (found.anyone_left or not m.startswith("selection"))]
    ]
    labels = dict(METHODS)
    if found.anyone_left and not found.posteriors[1].converged:
        labels["selection_bayes"] = ("Selection model", "Bayesian (has not converged)")
    return rows.assign(sound=rows.index == "mmrm").set_axis(
        pd.MultiIndex.from_tuples([labels[m] for m in rows.index])
    )


def primary_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    """Each arm against the reference at each visit, and averaged over them."""
    index = pd.MultiIndex.from_product([found.trial.visits, found.contrasts]).swaplevel()
    return _contrast_table(
        found, pd.concat([found.effects.set_axis(index), found.more_effects]).loc[found.contrasts]
    )


def active_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    """The same between the other arms. It is empty in a trial of two."""
    rows = found.more_effects.drop(found.contrasts, level=0, errors="ignore")
    return _contrast_table(found, rows.loc[rows.index.unique(0)]) if len(rows) else rows


def _contrast_table(found: CirrhosisAnalysis, rows: pd.DataFrame) -> pd.DataFrame:
    table = effect_table(rows, found.log, found.confidence)
    return table.rename(index={AVERAGE: "Average over the visits"}, level=1).rename_axis([None, "Visit"])


def means_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    trial = found.trial
    ends = unlog(found.means()[["estimate", "lower", "upper"]].to_numpy(), trial.log)
    places = decimals(np.abs(ends).mean())
    cells = np.reshape(
        [with_span(mean, lower, upper, places) for mean, lower, upper in ends], (len(trial.visits), -1)
    )
    return pd.DataFrame(cells, pd.Index(trial.visits, name="Visit"), list(trial.arms))


def model_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    study, trial, structure = found.study, found.trial, found.mmrm.structure
    outcome = study.table.label("outcome")
    if trial.log:
        outcome = f"log {outcome}"
    if trial.from_baseline and not study.is_change:
        outcome = f"Change from baseline in {outcome}"
    by_visit = "Each arm's mean"
    if terms := [term for term in adjusted_for(found) if term not in study.main]:
        by_visit += f", and the {agree(len(terms), 'effect', 'effects')} of {joined(terms, 40)}"
    rows = {
        "Outcome analysed": outcome,
        "Estimated afresh at each visit": by_visit,
        "The same at every visit (main effects)": listing(study.main, 40) or "None",
        "Covariance between visits": f"{upper_first(structure)}, the same in every arm",
        "Fitted by": "Restricted maximum likelihood (REML)",
        "Intervals and p-values use": INFERENCES[found.mmrm.inference],
        "Data": f"{trial.seen.sum():,} values from {count(trial.seen.any(axis=1).sum(), 'subject')}",
        "Deviance, to compare with other software": (
            f"{number(found.mmrm.deviance, 2)} (the REML log-likelihood times −2)"
        ),
    }
    return pd.Series(rows).rename_axis("Part").to_frame("As fitted")


def events_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    """How many subjects follow each strategy, by arm. It is empty with no events and one strategy."""
    trial, strategy = found.trial, found.study.strategy
    if trial.events is None and not np.ptp(strategy):
        return pd.DataFrame()
    affected, seen = trial.after_event[:, trial.focus], trial.seen[:, trial.focus]
    groups = {name: affected & (strategy == i) for i, name in enumerate(STRATEGIES.values())}
    groups["Still in the trial" if trial.events is None else "No event by then"] = ~affected
    columns = {
        (arm, state): {
            name: (rows & flags & (trial.arm == k)).sum() for name, rows in groups.items() if rows.any()
        }
        for k, arm in enumerate(trial.arms)
        for state, flags in (("Seen", seen), ("Not seen", ~seen))
    }
    return pd.DataFrame(columns).rename_axis("Strategy")


def _arms_and_plans(found: CirrhosisAnalysis) -> list[tuple[int, str]]:
    """Each active arm, with each plan that could be imputed."""
    return [
        (arm, plan) for arm in found.trial.active for plan in PLANS if plan in found.reference.conditional
    ]


def strategy_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    rows: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
    measure = "Ratio" if found.log else "Difference"
    for arm, plan in _arms_and_plans(found):
        cells = rows[found.contrasts[arm - 1], PLANS[plan]] = {}
        for way, row in zip(WAYS, found.both_routes(plan, arm), strict=True):
            cells |= {(way, measure): effect(row, found.log), (way, "p"): p_value(row.p_value)}
    return from_rows(rows)


def reference_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    rows: dict[tuple[str, str], dict[tuple[str, str], object]] = {}
    for arm, plan in _arms_and_plans(found):
        cells = rows[found.final[arm - 1], PLANS[plan]] = {}
        for way, row in zip(
            ("Conditional mean", "Multiple imputation"), found.both_routes(plan, arm), strict=True
        ):
            cells |= {(way, "Estimate"): row.estimate, (way, "SE"): row.se, (way, "p"): p_value(row.p_value)}
        # Multiple imputation, the last, has two more columns.
        cells[way, "FMI"] = number(row.fmi, 2)
        cells[way, "MC error / SE"] = f"{row.monte_carlo_error / row.se:.1%}"
    return from_rows(rows)


def tipping_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    trial, rows = found.trial, {}
    for arm, plan in _arms_and_plans(found):
        start, delta = found.both_routes(plan, arm)[1], found.reference.tipping_points[plan][arm]
        tips = "Stops being significant" if clear_side(start) else "Becomes significant"
        rows[found.contrasts[arm - 1], PLANS[plan]] = {
            "Effect with no shift": effect(start, trial.log),
            "Tipping point": (
                "None within 10 SD"
                if np.isnan(delta)
                else f"{tips} if {size(delta, trial.log)} ({in_sds(trial, delta)} SD)"
            ),
        }
    return from_rows(rows)


def by_arm_table(found: CirrhosisAnalysis, arm: int) -> pd.DataFrame:
    """The profile as a grid: one arm's odds ratio by row, and the reference's by column."""
    rows = found.scenarios(arm)
    estimates = unlog(rows.estimate, found.log)
    places, marks = decimals(estimates.abs().max()), np.where(clear_side(rows), "*", "")
    cells = estimates.map(lambda value: number(value, places)) + marks
    grid = cells.unstack().rename(index=odds_ratio, columns=odds_ratio)
    names = [f"Odds ratio in {arm_name(found, k)}" for k in (arm, 0)]
    return pd.concat({names[1]: grid}, axis=1).rename_axis(names[0])


def likelihood_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    model, fits = found.likelihood.model, found.likelihood.fits
    tops = {MECHANISMS[code]: fits[code] for code in ("mcar", "mar")}
    for i, top in enumerate(found.likelihood.maxima, 1):
        solution = f", solution {i}" if len(found.likelihood.maxima) > 1 else ""
        tops[MECHANISMS["mnar"] + solution] = top
    columns = ["Log-likelihood", "Odds ratio, previous value", "Odds ratio, current value", found.final[0]]
    rows = {}
    for name, top in tops.items():
        if not top.converged:
            rows[name] = dict.fromkeys(columns, "–") | {found.final[0]: "did not converge"}
            continue
        odds = np.exp(top.theta[model.sizes[2] :]).reshape(2, -1)
        fitted = effect(found.effects_at(top).loc[found.final[0]], found.log)
        cells = [number(top.loglik, 2), *(", ".join(map(number, own)) for own in odds), fitted]
        rows[name] = dict(zip(columns, cells, strict=True))
    return from_rows(rows)


def posterior_table(posterior: Posterior, confidence: float, blocks: tuple[str, ...]) -> pd.DataFrame:
    rows = {}
    for key, row in posterior.summary.loc[list(blocks)].iterrows():
        places = decimals(row.se, 2)
        rows[key] = {
            "Mean": number(row.estimate, places),
            "SD": number(row.se, places),
            "Quartiles": ", ".join(number(row[q], places) for q in ("q25", "q50", "q75")),
            f"{percent(confidence)} HPD": span(row.hpd_lower, row.hpd_upper, places),
            "R-hat": number(row.rhat, 3),
            "ESS": number(row.ess, 0),
        }
    return from_rows(rows)


def chains(found: CirrhosisAnalysis) -> dict[str, Floats]:
    """The draws of the first effect, and of the first slope on the unseen value."""
    draws = found.posteriors[1].draws
    slope = next(key for key in draws if key[1].startswith("Current value"))
    return {found.final[0]: draws["Treatment effect", found.final[0]], f"Dropout: {slope[1]}": draws[slope]}


def prior_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    rows = {}
    for sd, posterior in sorted(found.posteriors.items()):
        slopes = posterior.summary.loc["Dropout"].filter(like="Current value", axis=0).estimate
        rows[f"{sd:g}"] = {
            "Odds ratio, current value": ", ".join(
                number(np.exp(slope * np.nanstd(found.study.trial.change, ddof=1))) for slope in slopes
            ),
            found.final[0]: effect(posterior.summary.loc["Treatment effect", found.final[0]], found.log),
            "Draws a chain": "reused" if posterior.reweighted else f"{posterior.length:,}",
            "Largest R-hat": number(posterior.summary.rhat.max(), 3),
            "Least ESS": number(posterior.summary.ess.min(), 0),
            "Divergences": posterior.divergences,
            "Converged": "yes" if posterior.converged else "no",
        }
    return from_rows(rows).rename_axis("Prior SD")


def trend_table(found: CirrhosisAnalysis) -> pd.DataFrame:
    rows = pd.concat({VERSIONS[name]: table for name, table in found.trends.items()})
    return pd.DataFrame(
        {
            "Estimate": rows.estimate.map(number),
            "SE": rows.se.map(number),
            "t": rows.estimate / rows.se,
            "p": rows.p_value.map(p_value),
        }
    )


def unsupported_trends(found: CirrhosisAnalysis) -> list[str]:
    why = "the straight-line model could not be fitted. It needs enough subjects in every arm."
    return [f"{label}: {why}" for name, label in VERSIONS.items() if name not in found.trends]
