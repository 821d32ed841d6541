"""Every comparison with independent software. test_references.py asserts them; validation.py lists them.

The expected values are in reference/, where each JSON file states its model and software, and
reference/regenerate.R recomputes them. Where a file states a tolerance, that is the one used.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from conftest import REFERENCE, reference
from trialgaps import analyse
from trialgaps.cirrhosis.lesson import paper as cirrhosis
from trialgaps.cirrhosis.model.mmrm import fit_mmrm, fit_trends
from trialgaps.cirrhosis.model.reference import reference_based
from trialgaps.cirrhosis.model.selection import Selection
from trialgaps.cirrhosis.model.selection_maxima import fit_likelihoods, profile
from trialgaps.cirrhosis.model.selection_posterior import fit_posterior
from trialgaps.cytokine.model import censored
from trialgaps.cytokine.model.methods import analyse_panel
from trialgaps.cytokine.model.tobit_gibbs import sample_tobit
from trialgaps.gabapentin.lesson import paper as gabapentin
from trialgaps.gabapentin.model.hotdeck import nearest_neighbour
from trialgaps.gabapentin.model.splitplot import Scale, change_scores, fit_periods, split_plot
from trialgaps.stats.chains import summarise
from trialgaps.stats.covariance import independent_effects, unstructured
from trialgaps.stats.mixed import fit_mixed
from trialgaps.stats.pool import pool, t_inference
from trialgaps.stats.tobit import fit_tobit
from trialgaps.study import load_study
from trialgaps.theophylline.lesson import paper as theophylline
from trialgaps.theophylline.model.compartment import fit_compartment, refit
from trialgaps.theophylline.model.completion import complete
from trialgaps.theophylline.model.exposure import exposure
from trialgaps.theophylline.model.lines import DEGREES, fit_lines, ssi_table, subset_rows
from trialgaps.theophylline.model.ranking import rank_methods

COMPARISONS = []


@dataclass
class Check:
    estimator: str
    source: str
    ours: object
    theirs: object
    atol: object = 0
    rtol: float = 0

    @property
    def arrays(self):
        """Ours, theirs and the allowed difference, flat."""
        ours, theirs = (np.ravel(np.array(v, dtype=float)) for v in (self.ours, self.theirs))
        assert ours.shape == theirs.shape != (0,), self.estimator
        return ours, theirs, np.ravel(self.atol) + self.rtol * np.abs(theirs)


def comparison(function):
    COMPARISONS.append(function)
    return function


def study(notebook, file, **parameters):
    return load_study(notebook, data=str(REFERENCE / file), **parameters)


def model_name(row):
    return "subject_time" if row["model"] == "subject" else row["model"]


@comparison
def rubins_rules():
    cases = pd.read_csv(REFERENCE / "pooling/pool_cases.csv")
    for name, r in reference("pooling/pool_cases.json")["cases"].items():
        rows = cases[cases.case == name]
        p = pool(rows.estimate.to_numpy(), rows.variance.to_numpy(), float(r["df_complete"]))
        ours = [p.estimate, p.se**2, p.df, p.share, p.fmi, p.lower, p.upper, p.p_value]
        theirs = [r["estimate"], r["T"], r["df"], r["lambda"], r["fmi"], *r["ci95"], r["p"]]
        yield Check("Rubin's rules", "mice::pool.scalar", ours, theirs, 1e-12, 1e-6)
    sets, r = pd.read_csv(REFERENCE / "pooling/pool_lm.csv"), reference("pooling/pool_lm.json")["pooled"][1]
    y = sets[["baseline", "final"]].to_numpy().reshape(5, -1, 2)
    estimate, variance, df = change_scores(sets.active.to_numpy()[: y.shape[1]], y)
    p = pool(estimate, variance, df[0])
    yield Check(
        "Pooled regression",
        "mice::pool",
        [p.estimate, p.se**2, p.df, p.fmi],
        [r[k] for k in ("estimate", "t", "df", "fmi")],
        rtol=1e-8,
    )


@comparison
def lines_and_ssi():
    for r in reference("theophylline/expected_tables.json")["rows"]:
        curves = theophylline.bundled_curves("thesis", r["case"])
        ours = ssi_table(curves).set_index(["subset", "model"]).loc[r["subset"], model_name(r)]
        scores = [k for k in ("m", "ssi", "sst", "r2", "press", "df_residual") if r[k] is not None]
        yield Check("SSI, SST, R² and PRESS", "lm, lmer", ours[scores], [r[k] for k in scores], rtol=1e-7)
        filled = fit_lines(curves, r["subset"])[model_name(r)].predicted[~curves.observed]
        yield Check(
            "Line imputations",
            "lm, lmer",
            filled[~np.isnan(filled)],
            [g["value"] for g in r["imputed"]],
            rtol=1e-7,
        )
    cells = theophylline.audit().set_index(["case", "subset", "model", "cell"]).reconstructed
    for r in reference("theophylline/expected_tables_as_printed.json")["rows"]:
        ours = [cells[r["case"], 3, model_name(r), cell] for cell in theophylline.CELLS]
        yield Check("The thesis's slips", "lm", ours, [r[cell] for cell in theophylline.CELLS], rtol=1e-8)


@comparison
def mixed_lines():
    for r in reference("theophylline/expected_lmer.json")["fits"]:
        curves = theophylline.bundled_curves("thesis", r["case"])
        rows = subset_rows(curves, r["subset"]) & curves.observed
        x = np.vander(curves.time[rows], DEGREES[r["subset"]] + 1, increasing=True)
        for method in ("reml", "ml"):
            fit = fit_mixed(
                curves.value[rows],
                x,
                curves.subject[rows],
                independent_effects(x[:, :1]),
                reml=method == "reml",
            )
            e = r[method]
            ours, theirs = (
                [*fit.fixed, *fit.se, *fit.theta**0.5, fit.loglik],
                [*e["fixed"], *e["se"], e["sd_subject"], e["sigma"], e["loglik"]],
            )
            yield Check("Random intercept of zero variance", "lmer", ours, theirs, 1e-6)
        if r["subset"] == 3:
            ours = theophylline.information_criteria(curves)[["AIC", "BIC"]]
            yield Check(
                "AIC and BIC",
                "lmer, lm",
                ours,
                [[r[fit]["aic"], r[fit]["bic"]] for fit in ("ml", "lm")],
                rtol=1e-8,
            )
    r = reference("theophylline/expected_more.json")["late_line"]
    fit = fit_lines(replace(theophylline.bundled_curves("theoph"), split=5.5), 2)["population_time_subject"]
    ours, theirs = (
        [*fit.mixed.fixed, *fit.mixed.theta, fit.ssi, fit.press],
        [*r["fixed"], *r["variances"], r["ssi"], r["press_variances_held"]],
    )
    yield Check("Mixed line on Theoph, with SSI and PRESS", "lmer", ours, theirs, rtol=1e-4)


@comparison
def one_compartment():
    curves, r = theophylline.bundled_curves("theoph"), reference("theophylline/expected_nlme_theoph.json")
    fit = fit_compartment(curves)
    theirs = [*r["fixed"].values(), *r["se"].values(), *r["sd"].values(), r["sigma"]]
    yield Check(
        "One-compartment parameters and SEs", "nlme", [*fit.fixed, *fit.se, *fit.sd, fit.sigma], theirs, 0.002
    )
    yield Check("One-compartment log-likelihood", "nlme", fit.loglik, r["loglik"], 0.01)
    yield Check(
        "One-compartment predictions",
        "nlme",
        fit.predict(curves),
        pd.DataFrame(r["predictions"]).individual,
        0.002,
    )
    more = reference("theophylline/expected_more.json")
    r = more["growing_error"]
    growing = refit(curves, replace(fit, knee=r["knee"]))
    ours, theirs = [*growing.fixed, growing.sigma, growing.loglik], [*r["fixed"], r["sigma"], r["loglik"]]
    yield Check(
        "One-compartment model, growing error", "nlme, varConstProp", ours, theirs, [0.002] * 4 + [0.01]
    )
    found = exposure(curves, complete(curves, fit, rank_methods(curves, fit), 1), 5, 0.95)
    ours = [*found.subjects.loc["auc"].imputed, *found.means.loc[("auc", "imputed"), ["lower", "upper"]]]
    yield Check(
        "AUC and its interval", "base R, t.test", ours, more["auc"] + more["mean_log_auc_interval"], rtol=1e-8
    )


def assay(name, terms):
    transform = "log" if name == "log_scale" else "none"
    return study(
        "cytokine", f"cytokine/{name}.csv", outcome=["y"], group="trt", covariates=terms, transform=transform
    ).panel


@comparison
def tobit():
    names = "single_lloq per_row_lloq lloq_uloq log_scale censored_60 no_censoring badly_scaled tobin"
    for name in names.split():
        r = reference(f"cytokine/{name}.json")
        terms = list(r["coef"])[1:]
        if name == "tobin":  # has no arms, so it cannot go through the reader
            d = pd.read_csv(REFERENCE / "cytokine/tobin.csv")
            fit = fit_tobit(
                np.c_[np.ones(len(d)), d[terms]][None],
                np.where(d.status == "below", -np.inf, d.y)[None],
                d.y.to_numpy()[None],
            )
        else:
            panel = assay(name, terms[1:])
            fit = fit_tobit(panel.x, panel.low, panel.high)
            row = analyse_panel(panel, 2).estimates.loc["tobit"].iloc[0]
            yield Check(
                "Tobit contrast, as reported",
                "survreg",
                [row.estimate, row.se],
                [r["coef"]["trt"], r["se"]["trt"]],
                rtol=1e-5,
            )
        yield Check(
            "Tobit estimates",
            "survreg",
            [*fit.coefficients[0], fit.log_sigma[0]],
            [*r["coef"].values(), r["log_scale"]],
            rtol=1e-5,
        )
        yield Check("Tobit SEs", "survreg", fit.se, [*r["se"].values(), r["se_log_scale"]], rtol=1e-5)
        yield Check("Tobit log-likelihood", "survreg", fit.loglik, r["loglik"], 1e-5)
    r, panel = reference("cytokine/penalised_60.json"), assay("penalised_60", ["x"])
    fit = fit_tobit(panel.x, panel.low, panel.high, censored.PRIOR_SD)
    theirs = [
        *r["penalised_coef"].values(),
        r["log_scale"],
        *r["se"].values(),
        r["se_log_scale"],
        r["penalised_loglik"],
    ]
    yield Check(
        "Penalised Tobit fit",
        "optim",
        [*fit.coefficients[0], *fit.log_sigma, *fit.se[0], *fit.loglik],
        theirs,
        1e-4,
    )


def against_jags(name, ours, theirs):
    """Means within four combined Monte Carlo errors, and SDs within 10%."""
    theirs = pd.DataFrame(theirs).T
    allowed = 4 * np.hypot(ours.monte_carlo_error.to_numpy(), theirs.mcse_mean.to_numpy())
    yield Check(f"{name}: posterior means", "JAGS", ours.estimate, theirs["mean"], allowed)
    yield Check(f"{name}: posterior SDs", "JAGS", ours.se, theirs.sd, rtol=0.1)


@comparison
def bayesian_tobit():
    for name, term in (
        ("bayes_parallel", "x"),
        ("random_intercept_25", "period2"),
        ("random_intercept_55", "period2"),
    ):
        theirs = reference(f"cytokine/{name}.json")["posterior"]
        fit = sample_tobit(assay(name, [term]), np.random.default_rng(0), chains=8, draws=2500)
        draws = np.array([*np.moveaxis(fit.coefficients[0], 2, 0), fit.sigma[0], fit.tau[0]][: len(theirs)])
        yield from against_jags("Censored model", summarise(draws, 0.95), theirs)


def btheb():
    return study("cirrhosis", "cirrhosis/btheb.csv", visit="time").trial


@comparison
def repeated_measures():
    trial = btheb()
    for method in ("REML", "ML"):
        r, mmrm = reference("cirrhosis/btheb_mmrm.json")[method], fit_mmrm(trial, reml=method == "REML")
        means, contrasts = mmrm.estimates(contrasts=False), mmrm.estimates(contrasts=True)
        for i, what in enumerate(("estimate", "se")):
            theirs = [r[what][f"{term}_v{j}"] for term in ("mean0", "mean1", "diff") for j in (1, 2, 3, 4)]
            # The reference centres baseline at 23.3 and we at its mean, 23.33, which moves the means alone.
            moved = (
                (23.3 - trial.baseline.mean())
                / trial.baseline.std(ddof=1)
                * mmrm.parts()[0][:, 2:]
                * (i == 0)
            )
            yield Check(
                f"MMRM {('estimates', 'SEs')[i]}",
                "gls",
                np.c_[means[i] + moved, contrasts[i]].T,
                theirs,
                rtol=1e-3,
            )
        yield Check("MMRM covariance", "gls", mmrm.parts()[1], r["Sigma"], rtol=1e-3)
        scaling = 4 * np.log(trial.baseline.std(ddof=1)) * (method == "REML")  # REML depends on a term's unit
        yield Check("MMRM log-likelihood", "gls", mmrm.fit.loglik - scaling, r["loglik"], 1e-4)


def planned(file, fit, **parameters):
    """The analysis that a user would ask for to get one of mmrm's fits."""
    terms = fit["mean"].split(" + ")
    inference = {"Asymptotic": "satterthwaite", "Kenward-Roger-Linear": "kenward_roger"}.get(
        fit["vcov"], "sandwich"
    )
    return analyse(
        "cirrhosis",
        file,
        main_effects=[term for term in terms if ":" not in term],
        covariates=[term.removeprefix("visit:") for term in terms if "baseline" not in term],
        covariance=fit["covariance"],
        inference=inference,
        **parameters,
    ).details


def against_mmrm(name, found, rows, fit):
    yield Check(
        f"{name}: estimates and SEs", "mmrm", [rows.estimate, rows.se], [fit["estimate"], fit["se"]], 1e-3
    )
    yield Check(f"{name}: df", "mmrm", rows.df, fit["df"], 0.05)
    yield Check(f"{name}: REML deviance", "mmrm", found.mmrm.deviance, fit["deviance"], 1e-3)


@comparison
def planned_models():
    for fit in reference("cirrhosis/plans.json")["fits"]:
        found = planned(REFERENCE / "cirrhosis/plans.csv", fit)
        yield from against_mmrm("Planned MMRMs", found, found.effects, fit)


@comparison
def three_arms():
    pairs = ["High dose vs Placebo", "Low dose vs Placebo", "Low dose vs High dose"]
    for fit in reference("cirrhosis/three_arms.json")["fits"]:
        found = planned("planned", fit)
        when = [*(f"at {visit}" for visit in found.trial.visits), "averaged over visits"]
        rows = found.mmrm_rows().loc[[f"{pair} {visit}" for visit in when for pair in pairs]]
        yield from against_mmrm("Three arms, and averages over visits", found, rows, fit)


@comparison
def intercurrent_events():
    runs = [
        (
            REFERENCE / "cirrhosis/events.csv",
            {"strategy": "strategy"},
            "by_subject",
            reference("cirrhosis/events.json"),
        )
    ]
    for plan, r in reference("cirrhosis/three_arms.json")["events"].items():
        strategy = "strategy" if plan == "by_subject" else plan
        runs.append(
            (
                "planned",
                {"strategy": strategy, "main_effects": "site", "covariance": r["covariance"]},
                plan,
                r,
            )
        )
    for file, parameters, plan, r in runs:
        based = analyse(
            "cirrhosis", file, event_visit="event_visit", imputations=2, **parameters
        ).details.reference
        found = based.conditional[plan]
        yield Check(
            "Intercurrent events: estimates and SEs",
            "rbmi",
            [found.estimate.ravel(), found.se.ravel()],
            [r["estimate"], r["se"]],
            1e-3,
        )


@comparison
def straight_line_model():
    trial, r = btheb(), reference("cirrhosis/btheb_lmm.json")
    table = pd.DataFrame(r["random_intercept_REML"]["coefficients"])
    yield Check(
        "Straight-line model, as reported",
        "lmerTest",
        fit_trends(trial, trial.change),
        table[["estimate", "se", "df"]].T,
        rtol=1e-3,
    )
    d = pd.read_csv(REFERENCE / "cirrhosis/btheb.csv").dropna()
    x = np.c_[np.ones(len(d)), d.arm, d.baseline, d.time * (1 - d.arm), d.time * d.arm]
    for name in (
        f"random_{effects}_{method}" for effects in ("intercept", "slope") for method in ("REML", "ML")
    ):
        z, table = np.c_[x[:, 0], d.time][:, : len(r[name]["G"])], pd.DataFrame(r[name]["coefficients"])
        fit = fit_mixed(
            d.change.to_numpy(), x, pd.factorize(d.id)[0], unstructured(z, residual=True), reml="REML" in name
        )
        yield Check(
            "Random intercepts and slopes",
            "lmerTest",
            [fit.fixed, fit.se],
            [table.estimate, table.se],
            rtol=1e-3,
        )
        yield Check("Their log-likelihoods", "lmerTest", fit.loglik, r[name]["loglik"], 1e-4)
        yield Check("Satterthwaite df", "lmerTest", fit.contrasts(np.eye(5))[2], table.df, rtol=0.01)


@comparison
def selection_likelihood():
    trial, source = btheb(), "independent Python, checked in R"
    for form, r in reference("cirrhosis/btheb_dk_ml.json")["variants"].items():
        found = fit_likelihoods(trial, form)
        for name, top in found.fits.items():
            e = r[name.upper()]
            estimate, se = ([e[what][f"diff_v{j}"] for j in (1, 2, 3, 4)] for what in ("est", "se"))
            yield Check("Selection log-likelihoods", source, top.loglik, e["loglik"], 1e-4)
            yield Check(
                "Selection effects", source, top.effects(found.model)[0], estimate, 0.01 * np.array(se)
            )
            yield Check("Selection SEs", source, top.effects(found.model)[1], se, rtol=0.01)
        if "profile" in r:
            theirs, model = pd.DataFrame(r["profile"]), Selection(trial, form)
            tops = profile(model, found.fits["mar"], theirs.phi_cur.to_numpy() * model.scale)
            yield Check(
                "Selection profile",
                source,
                [[top.loglik, top.effects(model)[0][-1, 0]] for top in tops],
                theirs[["loglik", "diff_last"]],
                1e-3,
            )


@comparison
def selection_posterior():
    for name in ("btheb", "synthetic"):
        trial = study("cirrhosis", f"cirrhosis/{name}.csv").trial
        keys = {"phi_prev": ("Dropout", "Previous value"), "phi_cur": ("Dropout", "Current value")}
        for j in trial.visits:
            keys |= {
                f"diff_v{j}": ("Treatment effect", f"1 vs 0 at {j}"),
                f"slope_v{j}": ("Baseline slope", j),
            }
            keys |= {f"sd_v{j}": ("SD", j), f"alpha{j}": ("Dropout", f"Intercept, {j}")}
        theirs = reference(f"cirrhosis/{name}_dk_bayes.json")["posterior"]
        ours = fit_posterior(trial, "visit", 1000, 0.95, 0).summary.loc[list(keys.values())]
        yield from against_jags("Selection model", ours, {key: theirs[key] for key in keys})


@comparison
def conditional_mean_imputation():
    trial, r = btheb(), reference("cirrhosis/btheb_reference_based.json")
    found = reference_based(trial, fit_mmrm(trial), np.zeros(100, int), 2, 0.95, 0).conditional
    for what, name in (("estimate", "Reference-based estimates"), ("se", "Their jackknife SEs")):
        yield Check(
            name,
            "gls, refitted",
            [getattr(found[plan], what)[-1, 0] for plan in r[what]],
            list(r[what].values()),
            1e-3,
        )


@comparison
def meld_score():
    r = pd.DataFrame(reference("cirrhosis/meld.json")["cases"])
    labs = r.creatinine, r.bilirubin, r.inr
    yield Check(
        "MELD score",
        "worked examples",
        [cirrhosis.meld(*labs, r.dialysis), cirrhosis.meld_as_printed(*labs)],
        [r.meld, r.paper_eq1],
        1e-4,
    )


@comparison
def split_plots():
    for name in ("balanced", "unbalanced", "unequal_groups", "boundary"):
        r = reference(f"gabapentin/splitplot_{name}.json")
        trial = study("gabapentin", f"gabapentin/splitplot_{name}.csv", transform="none").trial
        y = Scale.of(trial)(trial.value)
        fit = fit_periods(trial.arm, y)
        for method in ("kenward_roger", "satterthwaite"):
            ours = t_inference(*fit.contrasts(np.eye(4), method == "kenward_roger"), 0.95).frame()
            theirs = pd.DataFrame(r["lmer"][f"coef_{method}"])[["estimate", "se", "df", "p"]]
            label = method.replace("_", "-").title()
            yield Check(
                f"Two-period model, {label}",
                "lmerTest",
                ours[["estimate", "se", "df", "p_value"]],
                theirs,
                1e-8,
                1e-4,
            )
        table, theirs = split_plot(trial.arm, y), pd.DataFrame(r["paper_layout"]["table"])
        yield Check(
            "Split-plot table",
            "anova(lm)",
            table[["df", "ss", "f", "p"]][:4],
            theirs[["df", "ss", "F", "p"]][:4],
            rtol=1e-9,
        )
        estimate, variance, _ = change_scores(trial.arm, y)
        ours, theirs = (
            [table.p_subject["Group"], *estimate**2 / variance],
            [r["aov"]["between"][0]["p"], r["aov"]["within"][1]["F"]],
        )
        yield Check("Group and interaction tests", "aov", ours, theirs, rtol=1e-9)


@comparison
def autoregression():
    data = pd.read_csv(REFERENCE / "gabapentin/ar_series.csv")
    for name, r in reference("gabapentin/ar_series.json")["series"].items():
        theirs = [r["order"], [*np.ravel(r["coefficients"]), 0][0], r["phi_forced_order1"]]
        yield Check(
            "Yule-Walker with AIC",
            "ar",
            gabapentin.yule_walker(data.x[data.series == name].to_numpy()),
            theirs,
            1e-10,
        )


@comparison
def hot_deck():
    """The reference neither clips nor stops donors being shared: fill each alone, lifted by 100."""
    whole = study("gabapentin", "gabapentin/hotdeck.csv").trial
    for r in reference("gabapentin/hotdeck.json")["recipients"]:
        who, period = whole.subjects.index(r["subject"]), whole.periods.index(r["period"])
        kept = ~np.isnan(whole.value[:, period]).any(axis=1) | (np.arange(len(whole.arm)) == who)
        trial = replace(
            whole, arm=whole.arm[kept], value=whole.value[kept] + 100, auxiliary=whole.auxiliary[kept]
        )
        deck, me = nearest_neighbour(trial, 3, np.random.default_rng(0), noise=False), kept[:who].sum()
        donors = pd.DataFrame(r["donors"])
        chosen = np.flatnonzero(kept)[deck.donors[:, me, period]]
        yield Check("Hot deck donors", "base R", chosen, [whole.subjects.index(d) for d in donors.donor])
        yield Check("Hot deck distances", "base R", deck.distance[:, me, period] * 4, donors.distance, 1e-9)
        values = deck.completed[:, me, period, np.array(r["missing_times"]) - 1] - 100
        yield Check("Hot deck values", "base R", values, donors["values"].tolist(), 1e-9)
