"""The tables of an analysis of a trial with dropout."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, unlog
from trialgaps.cirrhosis.analysis import AVERAGE
from trialgaps.cirrhosis.design import STRATEGIES, Visits
from trialgaps.cirrhosis.model.selection_posterior import Posterior
from trialgaps.cirrhosis.read.study import VisitStudy
from trialgaps.cirrhosis.report.answer import PLANS, ROUTES
from trialgaps.cirrhosis.report.methods import DropoutMethods
from trialgaps.cirrhosis.report.warnings import MECHANISMS
from trialgaps.page.sizes import clear_side
from trialgaps.page.text import decimals, effect, effect_table, number, p_value, percent, span

METHODS = {
    "mmrm": ("Main analysis (MMRM)", "Missing at random"),
    **{f"{route}_{plan}": (way, name) for route, way in ROUTES.items() for plan, name in PLANS.items()},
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


def baseline_table(study: VisitStudy) -> pd.DataFrame:
    def describe(values: pd.Series) -> str:
        if values.isin([0, 1]).all():
            return f"{values.sum():.0f} ({values.mean():.1%})"
        return f"{number(values.mean())} ({number(values.std())})"

    trial = study.trial
    at = "At the last visit" if trial.focus == len(trial.visits) - 1 else "At the primary visit"
    groups = {arm: trial.arm == k for k, arm in enumerate(trial.arms)}
    columns = {("By arm", name): rows for name, rows in groups.items()}
    columns |= {(at, "Seen"): trial.seen[:, trial.focus], (at, "Not seen"): ~trial.seen[:, trial.focus]}
    return pd.DataFrame(
        {name: study.described[rows].apply(describe) for name, rows in columns.items() if rows.any()}
    )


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
    return pd.DataFrame.from_dict(rows, orient="index")


class DropoutReport(DropoutMethods):
    @property
    def scale(self) -> str:
        measure = "Ratio of" if self.trial.log else "Difference in"
        return f"{measure} {self.study.table.label('outcome')} at {self.last_visit}"

    def by_assumption(self, term: str) -> pd.DataFrame:
        failed = [f"selection_{name}" for name, top in self.likelihood.fits.items() if not top.converged]
        rows = self.estimates.xs(term, level=1).drop(failed)
        rows = rows.loc[
            [m for m in METHODS if m in rows.index and (self.anyone_left or not m.startswith("selection"))]
        ]
        labels = dict(METHODS)
        if self.anyone_left and not self.posteriors[1].converged:
            labels["selection_bayes"] = ("Selection model", "Bayesian (has not converged)")
        return rows.assign(sound=rows.index == "mmrm").set_axis(
            pd.MultiIndex.from_tuples([labels[m] for m in rows.index])
        )

    def attendance_table(self) -> pd.DataFrame:
        return dropout_table(self.study.trial)

    def baseline_table(self) -> pd.DataFrame:
        return baseline_table(self.study)

    def posterior_table(self) -> pd.DataFrame:
        posterior = self.posteriors[1]
        blocks = [
            b for b in ("Treatment effect", "Dropout", "Baseline slope") if b in posterior.summary.index
        ]
        return posterior_table(posterior, self.confidence, tuple(blocks))

    def chains(self) -> dict[str, Floats]:
        """The draws of the first effect, and of the first slope on the unseen value."""
        draws = self.posteriors[1].draws
        slope = next(key for key in draws if key[1].startswith("Current value"))
        return {self.final[0]: draws["Treatment effect", self.final[0]], f"Dropout: {slope[1]}": draws[slope]}

    def unsupported_trends(self) -> list[str]:
        why = "the straight-line model could not be fitted. It needs enough subjects in every arm."
        return [f"{label}: {why}" for name, label in VERSIONS.items() if name not in self.trends]

    def primary_table(self) -> pd.DataFrame:
        """Each arm against the reference at each visit, and averaged over them."""
        index = pd.MultiIndex.from_product([self.trial.visits, self.contrasts]).swaplevel()
        return self._contrast_table(
            pd.concat([self.effects.set_axis(index), self.more_effects]).loc[self.contrasts]
        )

    def active_table(self) -> pd.DataFrame:
        """The same between the other arms. It is empty in a trial of two."""
        rows = self.more_effects.drop(self.contrasts, level=0, errors="ignore")
        return self._contrast_table(rows.loc[rows.index.unique(0)]) if len(rows) else rows

    def _contrast_table(self, rows: pd.DataFrame) -> pd.DataFrame:
        table = effect_table(rows, self.trial.log, self.confidence)
        return table.rename(index={AVERAGE: "Average over the visits"}, level=1).rename_axis([None, "Visit"])

    def events_table(self) -> pd.DataFrame:
        """How many subjects follow each strategy, by arm. It is empty with no events and one strategy."""
        trial, strategy = self.trial, self.study.strategy
        if trial.events is None and not np.ptp(strategy):
            return pd.DataFrame()
        affected = trial.after_event[:, trial.focus]
        groups = {name: affected & (strategy == i) for i, name in enumerate(STRATEGIES.values())}
        groups["Still in the trial" if trial.events is None else "No event by then"] = ~affected
        columns = {
            (arm, state): {
                name: (rows & flags & (trial.arm == k)).sum() for name, rows in groups.items() if rows.any()
            }
            for k, arm in enumerate(trial.arms)
            for state, flags in (
                ("Seen", trial.seen[:, trial.focus]),
                ("Not seen", ~trial.seen[:, trial.focus]),
            )
        }
        return pd.DataFrame(columns).rename_axis("Strategy")

    def by_arm_table(self, arm: int) -> pd.DataFrame:
        """The profile as a grid: one arm's odds ratio by row, and the reference's by column."""
        rows = self.profile_by_arm.xs(self.final[arm - 1], level=2)
        places = decimals(unlog(rows.estimate, self.trial.log).abs().max())
        marks = np.where(clear_side(rows), "*", "")
        cells = unlog(rows.estimate, self.trial.log).map(lambda value: number(value, places)) + marks
        grid = cells.unstack().rename(index=odds_ratio, columns=odds_ratio)
        names = [f"Odds ratio in {self.arm_name(k)}" for k in (arm, 0)]
        return pd.concat({names[1]: grid}, axis=1).rename_axis(names[0])

    def tipping_table(self) -> pd.DataFrame:
        rows = {}
        for arm, term in enumerate(self.final, 1):
            for plan in (plan for plan in PLANS if plan in self.reference.tipping_points):
                start, delta = (
                    self.estimates.loc[f"mi_{plan}", term],
                    self.reference.tipping_points[plan][arm],
                )
                tips = "Stops being significant" if clear_side(start) else "Becomes significant"
                rows[self.contrasts[arm - 1], PLANS[plan]] = {
                    "Effect with no shift": effect(start, self.trial.log),
                    "Tipping point": (
                        "None within 10 SD"
                        if np.isnan(delta)
                        else f"{tips} if {self.shift(delta)} ({self.in_sds(delta)} SD)"
                    ),
                }
        return pd.DataFrame.from_dict(rows, orient="index")

    def means_table(self) -> pd.DataFrame:
        means = self.means()
        ends = means[["estimate", "lower", "upper"]]
        ends = unlog(ends, self.trial.log)
        places = decimals(ends.abs().to_numpy().mean())
        text = ends.apply(
            lambda row: f"{number(row.estimate, places)} ({span(row.lower, row.upper, places)})", axis=1
        )
        return text.unstack().loc[list(self.trial.visits), list(self.trial.arms)].rename_axis("Visit")

    def trend_table(self) -> pd.DataFrame:
        rows = pd.concat({VERSIONS[name]: table for name, table in self.trends.items()})
        return pd.DataFrame(
            {
                "Estimate": rows.estimate.map(number),
                "SE": rows.se.map(number),
                "t": rows.estimate / rows.se,
                "p": rows.p_value.map(p_value),
            }
        )

    def likelihood_table(self) -> pd.DataFrame:
        model, fits = self.likelihood.model, self.likelihood.fits
        tops = {MECHANISMS[code]: fits[code] for code in ("mcar", "mar")}
        for i, top in enumerate(self.likelihood.maxima, 1):
            solution = f", solution {i}" if len(self.likelihood.maxima) > 1 else ""
            tops[MECHANISMS["mnar"] + solution] = top
        columns = ["Log-likelihood", "Odds ratio, previous value", "Odds ratio, current value", self.final[0]]
        rows = {}
        for name, top in tops.items():
            if not top.converged:
                rows[name] = dict.fromkeys(columns, "–") | {self.final[0]: "did not converge"}
                continue
            odds = np.exp(top.theta[model.sizes[2] :]).reshape(2, -1)
            found = effect(self.effects_at(top).loc[self.final[0]], self.trial.log)
            cells = [number(top.loglik, 2), *(", ".join(map(number, own)) for own in odds), found]
            rows[name] = dict(zip(columns, cells, strict=True))
        return pd.DataFrame.from_dict(rows, orient="index")

    def prior_table(self) -> pd.DataFrame:
        rows = {}
        for sd, posterior in sorted(self.posteriors.items()):
            slopes = posterior.summary.loc["Dropout"].filter(like="Current value", axis=0).estimate
            rows[f"{sd:g}"] = {
                "Odds ratio, current value": ", ".join(
                    number(np.exp(slope * np.nanstd(self.study.trial.change, ddof=1))) for slope in slopes
                ),
                self.final[0]: effect(
                    posterior.summary.loc["Treatment effect", self.final[0]], self.trial.log
                ),
                "Draws a chain": "reused" if posterior.reweighted else f"{posterior.length:,}",
                "Largest R-hat": number(posterior.summary.rhat.max(), 3),
                "Least ESS": number(posterior.summary.ess.min(), 0),
                "Divergences": posterior.divergences,
                "Converged": "yes" if posterior.converged else "no",
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Prior SD")

    def strategy_table(self) -> pd.DataFrame:
        rows: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
        measure = "Ratio" if self.trial.log else "Difference"
        for contrast, term in zip(self.contrasts, self.final, strict=True):
            for plan in (plan for plan in PLANS if plan in self.reference.conditional):
                cells = rows[contrast, PLANS[plan]] = {}
                for route, way in ROUTES.items():
                    row = self.estimates.loc[f"{route}_{plan}", term]
                    cells |= {(way, measure): effect(row, self.trial.log), (way, "p"): p_value(row.p_value)}
        return pd.DataFrame.from_dict(rows, orient="index")

    def reference_table(self) -> pd.DataFrame:
        rows = {}
        for term in self.final:
            for plan in (plan for plan in PLANS if plan in self.reference.conditional):
                mean, multiple = (
                    self.estimates.loc[f"{route}_{plan}", term] for route in ("conditional_mean", "mi")
                )
                rows[term, PLANS[plan]] = {
                    ("Conditional mean", "Estimate"): mean.estimate,
                    ("Conditional mean", "SE"): mean.se,
                    ("Conditional mean", "p"): p_value(mean.p_value),
                    ("Multiple imputation", "Estimate"): multiple.estimate,
                    ("Multiple imputation", "SE"): multiple.se,
                    ("Multiple imputation", "p"): p_value(multiple.p_value),
                    ("Multiple imputation", "FMI"): number(multiple.fmi, 2),
                    (
                        "Multiple imputation",
                        "MC error / SE",
                    ): f"{multiple.monte_carlo_error / multiple.se:.1%}",
                }
        return pd.DataFrame.from_dict(rows, orient="index")
