"""The tables, sentences and output files of an analysis of a trial with dropout."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from trialgaps.designs import STRATEGIES, Visits
from trialgaps.errors import count, listing
from trialgaps.export import long_layout, result_rows
from trialgaps.impute.pool import t_inference
from trialgaps.impute.reference import ReferenceBased
from trialgaps.models.chains import LEAST_ESS, MOST_RHAT
from trialgaps.models.mmrm import Mmrm
from trialgaps.models.selection_fit import LikelihoodFits, Maximum, Posterior
from trialgaps.read.cells import is_number
from trialgaps.read.visits import VisitStudy
from trialgaps.show.text import (
    comparisons,
    decimals,
    effect,
    effect_table,
    number,
    p_value,
    percent,
    span,
    unlog,
)

PLANS = STRATEGIES | {"by_subject": "Each subject's own strategy"}
METHODS = {
    "mmrm": ("Primary", "MMRM, missing at random"),
    **{
        f"selection_{name}": ("Selection model", f"Likelihood, {name.upper()}")
        for name in ("mcar", "mar", "mnar")
    },
    "selection_bayes": ("Selection model", "Bayesian, MNAR"),
    **{f"conditional_mean_{plan}": ("Conditional mean", name) for plan, name in PLANS.items()},
    **{f"mi_{plan}": ("Multiple imputation", name) for plan, name in PLANS.items()},
}
VERSIONS = {
    "all_rows": "All available rows",
    "completers": "Completers",
    "imputed_mcar": "Imputed under MCAR",
    "imputed_mar": "Imputed under MAR",
}


def dropout_table(trial: Visits) -> pd.DataFrame:
    columns: dict[tuple[str, str], object] = {}
    for k, arm in enumerate(trial.arms):
        own = trial.arm == k
        kinds = {"Seen": trial.seen, "Gap": ~trial.seen & ~trial.dropped, "Dropped out": trial.dropped}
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
    groups = {arm: trial.arm == k for k, arm in enumerate(trial.arms)}
    columns = {("By arm", name): rows for name, rows in groups.items()}
    columns |= {
        ("At the last visit", "Seen"): trial.seen[:, -1],
        ("At the last visit", "Not seen"): ~trial.seen[:, -1],
    }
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


@dataclass(frozen=True)
class VisitReport:
    study: VisitStudy
    trial: Visits  # the study's trial, at the visits that likelihood fits can use
    mmrm: Mmrm
    likelihood: LikelihoodFits
    posteriors: dict[float, Posterior]  # by the prior SD of the dropout slopes; 1 is the main fit
    reference: ReferenceBased
    trends: dict[str, pd.DataFrame]
    confidence: float

    @property
    def contrasts(self) -> list[str]:
        return [f"{arm} vs {self.trial.arms[0]}" for arm in self.trial.arms[1:]]

    @property
    def terms(self) -> list[str]:
        return [f"{contrast} at {visit}" for visit in self.trial.visits for contrast in self.contrasts]

    @property
    def final(self) -> list[str]:
        """The terms at the last visit."""
        return self.terms[-len(self.contrasts) :]

    @property
    def last_visit(self) -> str:
        """Its name in a sentence, where a bare number needs its column's name."""
        label = self.trial.visits[-1]
        return f"{self.study.table.roles['visit']} {label}" if is_number(label) else label

    @property
    def scale(self) -> str:
        return (
            f"{'Ratio' if self.trial.log else 'Difference'} in {self.study.table.label('outcome')} at"
            f" {self.last_visit}"
        )

    def _at(self, top: Maximum) -> pd.DataFrame:
        estimate, se = top.effects(self.likelihood.model)
        return t_inference(estimate, se if top.converged else se * np.nan, np.inf, self.confidence).frame(
            self.terms
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every method's effects, by method and term."""
        tables = {
            "mmrm": t_inference(*self.mmrm.estimates(contrasts=True), self.confidence).frame(self.terms)
        }
        tables |= {f"selection_{name}": self._at(top) for name, top in self.likelihood.fits.items()}
        tables["selection_bayes"] = self.posteriors[1].summary.loc["Treatment effect"]
        tables |= {
            f"conditional_mean_{plan}": found.frame(self.terms)
            for plan, found in self.reference.conditional.items()
        }
        tables |= {
            f"mi_{plan}": found.frame(self.terms) for plan, found in self.reference.multiple.pooled.items()
        }
        return pd.concat(tables).replace({"df": {np.inf: np.nan}})

    @cached_property
    def profile(self) -> pd.DataFrame:
        """The last visit's effects, by odds ratio and term, with the log-likelihood."""
        tops = self.likelihood.profile
        return pd.concat(
            {
                odds: self._at(top).loc[self.final].assign(loglik=top.loglik)
                for odds, top in tops.items()
                if top.converged
            }
            or {1.0: self._at(tops[1]).assign(loglik=np.nan)}
        )

    def by_assumption(self, term: str) -> pd.DataFrame:
        rows = self.estimates.xs(term, level=1)
        return rows.assign(sound=rows.index == "mmrm").set_axis(
            pd.MultiIndex.from_tuples([METHODS[m] for m in rows.index])
        )

    def headline(self) -> str:
        rows, log = self.estimates.loc["mmrm"].loc[self.final].set_axis(self.contrasts), self.trial.log
        measure = f"the baseline-adjusted {'ratio of geometric mean' if log else 'difference in mean'}"
        measure += f" {self.study.table.label('outcome')} at {self.last_visit}"
        return comparisons(measure, rows, log, self.confidence)

    def sensitivity(self) -> str:
        trial, term = self.trial, self.final[0]
        if not (gone := trial.dropped[:, -1].sum()):
            return (
                f"Nobody had dropped out by {self.last_visit}, so no assumption about dropout can move this."
            )
        curve = unlog(self.profile.xs(term, level=1).estimate, trial.log)
        jump = self.estimates.loc["conditional_mean_j2r", term]
        return (
            f"This assumes that the {gone} of {len(trial.subjects)} subjects who had dropped out are missing"
            f" at random. For {self.contrasts[0]}, the estimate runs from {span(curve.min(), curve.max())} as"
            f" one SD in the unseen value changes the odds of dropout by up to {max(curve.index):g} times"
            f" either way, and is {effect(jump, trial.log)} if dropouts jump to the reference arm's course."
        )

    def tipping(self, arm: int) -> str:
        trial, delta = self.trial, self.reference.tipping[arm]
        start = self.estimates.loc["mi_mar", self.final[arm - 1]]
        significant, name = start.lower > 0 or start.upper < 0, trial.arms[arm]
        opening = (
            ""
            if significant
            else (
                f"For {self.contrasts[arm - 1]}, imputation under MAR shows no significant effect to"
                " overturn. "
            )
        )
        if not trial.dropped[trial.arm == arm, -1].any():
            return f"{opening}Nobody on {name} dropped out, so that arm has no tipping point."
        if np.isnan(delta):
            return f"{opening}No shift of up to 10 SDs in the dropouts on {name} changes the conclusion."
        size = f"{abs(np.expm1(delta)):.0%}" if trial.log else number(abs(delta))
        return (
            f"{opening}Dropouts on {name} would have to be {size} {'higher' if delta > 0 else 'lower'} than"
            f" imputed ({abs(delta) / np.nanstd(trial.change[:, -1], ddof=1):.1f} SD) for"
            f" {'the effect to lose significance' if significant else 'one to appear'}."
        )

    def warnings(self) -> list[str]:
        warnings, posterior = [], self.posteriors[1]
        if not posterior.converged:
            warnings.append(
                f"The Bayesian fit has not converged: largest R-hat {posterior.summary.rhat.max():.3f}"
                f" (wanted {MOST_RHAT}), least ESS {posterior.summary.ess.min():.0f} (wanted {LEAST_ESS}),"
                f" {count(posterior.divergences, 'divergence')}. Do not rely on it; more draws may help. The"
                " other analyses are unaffected."
            )
        if left := [visit for visit in self.study.trial.visits if visit not in self.trial.visits]:
            warnings.append(
                f"At {listing(left)}, an arm is empty or too few were seen, so the data hold no estimate."
                " Only the Bayesian fit keeps it, and its result there is driven by the prior."
            )
        if self.mmrm.rejected:
            warnings.append(
                f"The MMRM uses {self.mmrm.structure} covariance, because these could not be fitted:"
                f" {listing(self.mmrm.rejected)}."
            )
        if failed := [name.upper() for name, top in self.likelihood.fits.items() if not top.converged]:
            warnings.append(
                f"The selection model has no finite maximum, or did not converge, under {listing(failed)}."
                " Its estimate there has no interval."
            )
        if lost := len(self.likelihood.profile) - len(self.profile.index.unique(0)):
            warnings.append(
                f"The profile over odds ratios leaves out {count(lost, 'point')} where the fit did not"
                " converge."
            )
        if len(self.likelihood.maxima) > 1:
            warnings.append(
                f"The MNAR likelihood has {len(self.likelihood.maxima)} maxima. All are listed; the highest"
                " is the one plotted."
            )
        if self.estimates.loc["conditional_mean_mar"].se.isna().any():
            warnings.append(
                "The jackknife has no SE, because the model cannot be refitted without one of the subjects."
                " Use the multiple imputation."
            )
        return warnings

    def primary_table(self) -> pd.DataFrame:
        table = effect_table(self.estimates.loc["mmrm"], self.trial.log, self.confidence)
        return table.set_axis(
            pd.MultiIndex.from_product([self.trial.visits, self.contrasts], names=["Visit", None]).swaplevel()
        ).loc[self.contrasts]

    def means(self) -> pd.DataFrame:
        """Least-squares means of the change, by visit and arm."""
        index = pd.MultiIndex.from_product([self.trial.visits, self.trial.arms])
        return t_inference(*self.mmrm.estimates(contrasts=False), self.confidence).frame(index)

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
        tops = {"MCAR": fits["mcar"], "MAR": fits["mar"]}
        tops |= {
            "MNAR" + f", maximum {i + 1}" * (len(self.likelihood.maxima) > 1): top
            for i, top in enumerate(self.likelihood.maxima)
        }
        rows = {}
        for name, top in tops.items():
            odds = np.exp(top.theta[model.sizes[2] :].clip(-25, 25)).reshape(2, -1)
            rows[name] = {
                "Log-likelihood": number(top.loglik, 2),
                "Odds ratio, previous": ", ".join(map(number, odds[0])),
                "Odds ratio, current": ", ".join(map(number, odds[1])),
                self.final[0]: (
                    effect(self._at(top).loc[self.final[0]], self.trial.log)
                    if top.converged
                    else "did not converge"
                ),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    def prior_table(self) -> pd.DataFrame:
        rows = {}
        for sd, posterior in sorted(self.posteriors.items()):
            slopes = posterior.summary.loc["Dropout"].filter(like="Current value", axis=0).estimate
            rows[f"{sd:g}"] = {
                "Odds ratio, current": ", ".join(
                    number(np.exp(slope * np.nanstd(self.study.trial.change, ddof=1))) for slope in slopes
                ),
                self.final[0]: effect(
                    posterior.summary.loc["Treatment effect", self.final[0]], self.trial.log
                ),
                "R-hat": number(posterior.summary.rhat.max(), 3),
                "ESS": number(posterior.summary.ess.min(), 0),
                "Divergences": posterior.divergences,
                "Converged": "yes" if posterior.converged else "no",
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Prior SD")

    def reference_table(self) -> pd.DataFrame:
        rows = {}
        for term in self.final:
            for plan in self.reference.conditional:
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

    def results(self) -> pd.DataFrame:
        """results.csv."""
        means = self.means().set_axis([f"mean {arm} at {visit}" for visit, arm in self.means().index])
        logliks = {
            f"selection_{name}": pd.DataFrame({"estimate": top.loglik}, ["loglik"])
            for name, top in self.likelihood.fits.items()
        }
        tipping = pd.DataFrame(
            {"estimate": self.reference.tipping.values()}, [f"tipping delta {term}" for term in self.final]
        )
        parts = [
            self.estimates,
            pd.concat({"mmrm": means, **logliks, "mi_mar": tipping}),
            self.profile.rename(index=lambda odds: f"selection_profile_{odds:g}", level=0),
            *(pd.concat({f"trend_{name}": table}) for name, table in self.trends.items()),
        ]
        rows = pd.concat(parts).replace({"df": {np.inf: np.nan}})
        return result_rows(
            rows, self.study.table.roles["outcome"], *(rows.index.get_level_values(level) for level in (0, 1))
        )

    def imputed(self) -> pd.DataFrame:
        """imputed.csv, as values rather than changes, on the scale of the input."""
        study, trial = self.study, self.trial
        drawn = self.reference.multiple.completed[self.reference.exported] + trial.baseline[:, None]
        rows = study.rows[:, np.isin(study.trial.visits, trial.visits)]
        values = np.tile(study.values, (1 + len(drawn), 1))
        values[1:, rows[~trial.seen]] = unlog(drawn, trial.log)[:, ~trial.seen]
        return long_layout(study.table, {study.table.roles["outcome"]: values})
