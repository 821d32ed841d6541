"""Write docs/validation.md: agreement with R, simulated coverage, and the state of each paper's tables.

Given words, it rewrites only the sections whose headings hold one of them.
"""

import re
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import comparisons_of_defaults  # noqa: F401  (it adds to COMPARISONS)
import comparisons_of_theophylline  # noqa: F401  (it adds to COMPARISONS)
import stress_checks
import stress_cirrhosis
import stress_cytokine
import stress_gabapentin
import validation_theophylline
from comparisons import COMPARISONS
from conftest import ROOT
from trialgaps import analyse
from trialgaps.cirrhosis.lesson import paper as cirrhosis
from trialgaps.cirrhosis.model.ancova import ancova
from trialgaps.cirrhosis.model.mmrm import fit_mmrm
from trialgaps.cirrhosis.model.reference import reference_based, shifts
from trialgaps.cirrhosis.model.selection_maxima import fit_likelihoods
from trialgaps.cirrhosis.model.selection_posterior import fit_posterior
from trialgaps.cirrhosis.model.sequential import conditional_mean
from trialgaps.cytokine.lesson import paper as cytokine
from trialgaps.gabapentin.model.methods import fit_observed_means
from trialgaps.gabapentin.model.splitplot import interactions
from trialgaps.page.text import rate
from trialgaps.papers import gabapentin
from trialgaps.stats.pool import t_inference
from trialgaps.stats.simulation import published, simulate
from trialgaps.theophylline.lesson import paper as theophylline
from trialgaps.theophylline.lesson import studies as theophylline_studies
from trialgaps.theophylline.model.compartment import fit_compartment, with_growing_error
from trialgaps.theophylline.model.completion import draw_from_model
from trialgaps.theophylline.model.exposure import auc_and_cmax, exposure
from trialgaps.theophylline.read.deletions import delete_case

SEED = 1
PAGE = ROOT / "docs/validation.md"
OPENING = """# Validation

`make validation` writes this page; do not edit it. All simulated data are synthetic. A percentage is followed
by its Monte Carlo SE."""
COVERAGE = ["Notebook", "Interval", "Scenario", "Trials", "Coverage %"]


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def agreement():
    found = {}
    for check in (check for comparison in COMPARISONS for check in comparison()):
        found.setdefault((check.estimator, check.source), []).append(
            np.array(np.broadcast_arrays(*check.arrays))
        )
    for key, parts in found.items():
        ours, theirs, allowed = np.hstack(parts)
        i = (np.abs(ours - theirs) / (allowed + 1e-300)).argmax()
        yield (
            *key,
            len(ours),
            f"{ours[i]:.7g}",
            f"{theirs[i]:.7g}",
            f"{ours[i] - theirs[i]:.1e}",
            f"{allowed[i]:.1e}",
        )


def repeat(trial, trials):
    return simulate(lambda rng, n: pd.DataFrame(trial(rng) for _ in range(n)), trials, SEED, 25)


def covers(found, truth, at=()):
    return bool(np.asarray(found.lower)[at] <= truth <= np.asarray(found.upper)[at])


def dropout_coverage():
    """Each strategy's truth is its estimate in one trial of 400,000, by the same conditional means."""
    big = cirrhosis.simulate_trial(np.random.default_rng(0), 400_000)
    coefficients, covariance = fit_mmrm(big).parts()
    filled = conditional_mean(big.change, big.x @ coefficients.T, covariance, big.seen)
    effects = ancova(big.x, 2, filled + shifts(big, coefficients, covariance))[0][:, -1, 0]
    truths = dict(zip(("mar", "j2r", "cr", "cir"), effects, strict=True)) | {"mar": -1}

    def usual(rng):
        trial = cirrhosis.simulate_trial(rng)
        mmrm, fits = fit_mmrm(trial), fit_likelihoods(trial, "visit")
        based = reference_based(trial, mmrm, np.zeros(200, int), None, 0.95, rng.integers(2**31))
        row = {"MMRM": covers(t_inference(*mmrm.estimates(True), 0.95), -1, (-1, 0))}
        for name in ("mar", "mnar"):
            found = t_inference(*fits.fits[name].effects(fits.model), np.inf, 0.95)
            row[f"Selection likelihood, {name.upper()}"] = covers(found, -1, (-1, 0))
        for route, found in (
            ("Conditional mean", based.conditional),
            ("Multiple imputation", based.multiple.pooled),
        ):
            row |= {f"{route}, {plan}": covers(found[plan], truth, (-1, 0)) for plan, truth in truths.items()}
        return row

    def bayesian(rng):
        summary = fit_posterior(
            cirrhosis.simulate_trial(rng), "visit", 150, 0.95, rng.integers(2**31)
        ).summary
        return {"Selection model, Bayesian": covers(summary.loc["Treatment effect"].iloc[-1], -1)}

    for run in (repeat(usual, 400), repeat(bayesian, 200)):
        for name, column in run.items():
            yield "cirrhosis", name, "200 patients, 4 visits, MAR dropout", len(run), rate(column)


def kind(make):
    return make.__doc__.removesuffix(".")


def thin_trials():
    """Through `analyse`, as a user's frame goes. The other columns change one choice of that analysis."""

    def rejects(found, inference=""):
        return t_inference(*found.estimates(True, inference), 0.95).p_value[-1, 0] < 0.05

    for make in (*stress_cirrhosis.THIN, stress_cirrhosis.worst_leave):

        def trial(rng, make=make):
            found = analyse("cirrhosis", make(rng))
            mmrm = found.details.mmrm
            row = {"fell back": bool(mmrm.rejected), "default": found.primary.p_value[0] < 0.05}
            row |= {
                inference: rejects(mmrm, inference)
                for inference in ("satterthwaite", "kenward_roger", "sandwich")
            }
            return row | {"cs": rejects(fit_mmrm(found.details.trial, covariance=["cs"]))}

        run = repeat(trial, 2000)
        yield (
            kind(make),
            f"{100 * run.pop('fell back').mean():.0f}",
            *(rate(column) for _, column in run.items()),
        )


def thin_imputations():
    for make in (*stress_cirrhosis.THIN, stress_cirrhosis.worst_leave):

        def trial(rng, make=make):
            based = analyse(
                "cirrhosis", make(rng), imputations=50, seed=int(rng.integers(2**31))
            ).details.reference
            found = [
                own[plan] for own in (based.multiple.pooled, based.conditional) for plan in ("mar", "j2r")
            ]
            p_values = pd.Series([own.p_value[-1, 0] for own in found])
            return (p_values < 0.05).where(p_values.notna()).astype(float)

        run = repeat(trial, 300)
        yield kind(make), *(rate(column) for _, column in run.items()), f"{100 * run[2].isna().mean():.0f}"


def profile_ranges():
    def trial(rng):
        found = analyse("cirrhosis", stress_cirrhosis.opposite_dropout(rng)).details
        ranges = {
            "One odds ratio for both arms": found.profile,
            "An odds ratio for each arm": found.profile_by_arm,
        }
        return {name: rows.estimate.min() <= 0 <= rows.estimate.max() for name, rows in ranges.items()}

    return [(name, rate(column)) for name, column in repeat(trial, 200).items()]


def curve_coverage():
    model = fit_compartment(theophylline.bundled_curves("theoph"))
    for name, truth in (("constant error", model), ("growing error", replace(model, sigma=0.15, knee=1.0))):
        run, where = (
            theophylline_studies.coverage_study(truth, 400, SEED).query("not failed"),
            f"case 3, {name}",
        )
        yield "theophylline", "A missing value", where, len(run), rate(run["values"])
        yield "theophylline", "A subject's AUC", where, len(run), rate(run.auc)
        big = theophylline.simulate_curves(truth, np.random.default_rng(0), 20_000)
        targets = {measure: np.log(values).mean() for measure, values in auc_and_cmax(big, big.value).items()}

        def trial(rng, truth=truth, targets=targets):
            curves = delete_case(theophylline.simulate_curves(truth, rng), 3)
            fit = fit_compartment(curves)
            if fit.problem:
                return {}
            means = exposure(
                curves, draw_from_model(curves, with_growing_error(curves, fit) or fit, rng, 50), 50, 0.95
            ).means
            row = {
                f"Geometric mean {m}": covers(means.loc[m.lower(), "imputed"], targets[m.lower()])
                for m in ("AUC", "Cmax")
            }
            found = t_inference(fit.fixed, fit.se, np.inf, 0.95)
            return row | {
                f"Constant-error {term}": covers(found, truth.fixed[i], i)
                for i, term in enumerate(("ke", "ka", "CL"))
            }

        for label, column in repeat(trial, 400).items():
            yield "theophylline", label, where, column.count(), rate(column.dropna())


def assay_coverage():
    for design, label, settings, trials in (
        (
            cytokine.parallel_trials,
            "parallel",
            ((0.5, 0.12), (2.5, 0.29), (5, 0.4), (0, 0.6), (5, 0.6)),
            4000,
        ),
        (cytokine.crossover_trials, "crossover of 32", ((2, 0.1), (2, 0.35), (2, 0.6)), 1000),
        (partial(cytokine.crossover_trials, subjects=16), "crossover of 16", ((2, 0.6),), 1000),
        (partial(cytokine.crossover_trials, subjects=100), "crossover of 100", ((2, 0.6),), 1000),
    ):
        for effect, share in settings:
            run = cytokine.scenario(design, effect, share, ["censored_regression", "proper"], trials, SEED)
            cells = [
                f"{row[name]:z.{places}f} ({row[f'{name}_se']:.{places}f})"
                for _, row in run.iterrows()
                for name, places in (("coverage_pct", 1), ("bias", 2))
            ]
            yield (
                f"{label}, β = {effect}, {share:.0%} censored",
                round(trials * (1 - run.left_out.iloc[0])),
                *cells,
            )


def period_coverage():
    null, double, fourfold = (
        gabapentin.validity_study(np.log(ratio), trials, SEED).groupby("method", sort=False)
        for ratio, trials in ((1, 2000), (2, 4000), (4, 2000))
    )
    for method, run in double:
        others = (rate(own.get_group(method).rejects) for own in (null, double, fourfold))
        yield f"`{method}`", rate(run.covers), *others


def judged(rows, truth):
    """The bias, the coverage and the share that find an effect, among the trials with an estimate."""
    rows = rows.dropna(subset="estimate")
    held = (rows.lower <= truth) & (truth <= rows.upper)
    return f"{rows.estimate.mean() - truth:z.2f}", rate(held), rate(rows.p_value < 0.05)


def wrong_assays():
    for make in stress_cytokine.KINDS:

        def run(rng, n, make=make):
            frame, truth = make(rng, n)
            found = stress_cytokine.run(frame).details
            rows = found.effects.assign(truth=truth)
            if found.study.panel.subject is None:  # the sampler would take hours
                rows = rows.join(found.analysis.sound.add_prefix("older_"))
            return rows

        rows = simulate(run, 1000, SEED, 200)
        truth, older = rows.truth[0], rows.filter(like="older_").rename(columns=lambda name: name[6:])
        theirs = judged(older, truth)[1:] if older.size else ("", "")
        yield "cytokine", kind(make), rows.estimate.count(), *judged(rows, truth), *theirs


def wrong_periods():
    for make in stress_gabapentin.KINDS:

        def trial(rng, make=make):
            found = analyse("gabapentin", make(rng))
            plain = t_inference(*interactions(fit_observed_means(found.details.study.trial)[1]), 0.95)
            return pd.concat([found.primary.iloc[0], plain.frame().iloc[0].add_prefix("older_")])

        rows = repeat(trial, 1000)
        older = rows.filter(like="older_").rename(columns=lambda name: name[6:])
        yield "gabapentin", kind(make), rows.estimate.count(), *judged(rows, 0), *judged(older, 0)[1:]


def wrong_dropout():
    for make in (stress_cirrhosis.heavy_tails, stress_cirrhosis.serial, stress_cirrhosis.opposite_dropout):
        rows = repeat(lambda rng, make=make: analyse("cirrhosis", make(rng)).primary.iloc[0], 1000)
        yield "cirrhosis", kind(make), rows.estimate.count(), *judged(rows, 0), "", ""


def small_p_values():
    for design, n, share, label in (
        ("visits", 24, 0.3, "A baseline and 2 visits"),
        ("visits", 50, 0.03, "A baseline and 2 visits"),
        ("crossover", 16, 0.3, "A crossover"),
        ("crossover", 24, 0.05, "A crossover"),
    ):

        def run(rng, trials, settings=(design, n, share)):
            return stress_cytokine.run(stress_cytokine.null_panel(rng, trials, *settings)[0]).primary

        p = simulate(run, 20_000, SEED, 500).p_value.dropna()
        found = (f"{(p < level).sum():,} / {level * len(p):,.0f}" for level in (0.05, 0.005, 0.0005))
        yield f"{label}; {n} subjects; {share:.0%} censored", f"{len(p):,}", *found


def as_censoring_vanishes():
    for design, n, effect in (("visits", 20, 1.3), ("visits", 80, 0.65), ("crossover", 20, 0.72)):
        frame = stress_cytokine.null_panel(np.random.default_rng(SEED), 300, design, n, 1e-9)[0]
        y = frame.filter(like="M").add(effect * ((frame.arm == "Drug") & (frame.visit != "Baseline")), axis=0)
        limit = np.sort(y, axis=0)[:2].mean(axis=0)
        whole, cut = (stress_cytokine.run(frame.assign(**own)).primary.p_value for own in (y, y - limit))
        ratios = np.quantile(cut / whole, [0.05, 0.5, 0.95])
        label = "A crossover" if design == "crossover" else "A baseline and 2 visits"
        yield f"{label}; {n} subjects", f"{whole.median():.4f}", *(f"{ratio:.2f}" for ratio in ratios)


def false_alarms():
    for notebook in stress_checks.MAKERS:
        yield notebook, 1000, rate(bool(stress_checks.clean(notebook, seed)) for seed in range(1000))


def catches():
    for name, plant in stress_checks.PLANTED.items():
        yield *name, 100, rate((stress_checks.caught(plant, seed) for seed in range(100)), 0)


def state(agreeing, cells):
    word = (
        "reproduced"
        if agreeing == cells
        else "partly reproduced"
        if agreeing > cells / 2
        else "not reproduced"
    )
    return word, f"{agreeing} of {cells} cells"


def tables():
    for case, cells in theophylline.audit().groupby("case"):
        word, text = state(cells.corrected_agrees.sum(), len(cells))
        yield (
            "theophylline",
            f"5.{case}",
            word,
            f"{text}; {cells.reconstructed_agrees.sum()} if three slips are assumed",
        )
    for number in (1, 2):
        cells = cytokine.rerun(number, seed=SEED)
        yield "cytokine", number, *state(cells.agrees.sum(), len(cells))
    yield "cytokine", 3, "only auditable", "the synthetic crossover has its counts"
    yield (
        "cytokine",
        4,
        "only auditable",
        f"{cytokine.audit_table4().sign_conflict.sum()} ratios of 1 or more have a negative effect size,"
        " which the paper does not define",
    )
    sexes = cirrhosis.audit_table2()
    yield "cirrhosis", 1, "only auditable", "the synthetic trial has its counts"
    yield (
        "cirrhosis",
        2,
        "only auditable",
        f"wrong percentages: {((sexes.percent - sexes.computed).abs() > 0.1).sum()}",
    )
    yield (
        "cirrhosis",
        3,
        "only auditable",
        f"p-values that its t cannot give: {(~cirrhosis.audit_table3().possible).sum()}",
    )
    yield (
        "cirrhosis",
        4,
        "only auditable",
        f"dropout rows whose summaries disagree: {(cirrhosis.audit_table4().faults != '').sum()}",
    )
    yield "gabapentin", 1, "only auditable", "the synthetic trial has its gaps"
    printed = published("gabapentin", "table2")
    runs = [gabapentin.outlier_study(r.true_phi, r.k, r.n_outliers, 3750, SEED) for r in printed.itertuples()]
    yield (
        "gabapentin",
        2,
        *state(gabapentin.beside(printed, runs, dict.fromkeys(runs[0], 3))[1], 3 * len(printed)),
    )
    printed = published("gabapentin", "table3")
    for reading, words in {"fitted": "the closest reading found", "literal": "as we read the text"}.items():
        runs = [
            gabapentin.effect_study(r.true_effect, r.correlation, reading, 250, 10 * SEED + r.Index)
            for r in printed.itertuples()
        ]
        yield (
            "gabapentin",
            f"3, {words}",
            *state(gabapentin.beside(printed, runs, dict.fromkeys(runs[0], 3))[1], 2 * len(printed)),
        )
    yield (
        "gabapentin",
        4,
        "only auditable",
        f"Group against subjects has p = {gabapentin.audit_table4().p:.3f}",
    )


SECTIONS = {
    "Against independent software": lambda: [
        (
            "Each row is the value that uses most of its tolerance, among all compared for that estimator."
            " The tests assert every one. The expected values are from R 4.2.2, mmrm 0.3.18, rbmi 1.5.2 and"
            " JAGS 4.3.1, and [the scripts beside them](../tests/reference/README.md) recompute them. Two"
            " sets have another source: the selection model's maxima come from an independent Python program,"
            " and R confirms the log-likelihood at each; the MELD scores are worked examples."
        ),
        table(["Estimator", "Against", "Values", "Ours", "Theirs", "Difference", "Allowed"], agreement()),
    ],
    "Every default under wrong assumptions": lambda: [
        (
            "Each trial goes through `analyse`, as a user's frame does. Unless an effect is named there is"
            " none, so a sound test finds one in 5% of trials. Bias is on the analysis scale. Trials with no"
            " estimate are not counted. The last two columns are for the simpler method beside the default:"
            " `proper` for assays with one sample for each subject, and `mixed` for two periods. Some rows"
            " are failures, and the README's limits name them. Curves have [their own"
            " table](#curves-of-any-shape)."
        ),
        table(
            [
                "Notebook",
                "Trial",
                "Trials",
                "Bias",
                "Coverage %",
                "Effect found %",
                "Simpler: coverage %",
                "Simpler: found %",
            ],
            [*wrong_assays(), *wrong_periods(), *wrong_dropout()],
        ),
    ],
    "Small p-values in an assay panel": lambda: [
        (
            "Holm's adjustment rests on the smallest p-values. These panels of repeated samples have no"
            " effect. Each cell is how many p-values were under that level, and then how many should be."
        ),
        table(["Panel", "Analytes", "0.05", "0.005", "0.0005"], small_p_values()),
        (
            "Next, 300 analytes with an effect and nothing censored, most of which get Kenward and Roger's p."
            " Each one's lowest result is then censored, and the new p is divided by the old."
        ),
        table(["Panel", "Median p", "Ratio: 5th percentile", "Median", "95th"], as_censoring_vanishes()),
    ],
    "Assays in the paper's designs": lambda: [
        (
            "The coverage of 95% intervals, and the bias, in the two designs of the cytokine paper. Trials"
            " that could not be fitted are not counted."
        ),
        table(
            ["Scenario", "Trials", "Default: coverage %", "Bias", "`proper`: coverage %", "Bias"],
            assay_coverage(),
        ),
    ],
    "Two periods in the paper's design": lambda: [
        (
            "Trials of 15 subjects with the gaps of the gabapentin paper's Table 1, and no rhythm: 2,000 with"
            " no effect, 4,000 with a ratio of 2, and 2,000 with 4. `hot_deck_average` is the paper's method."
        ),
        table(
            ["Method", "Coverage % at 2", "False findings %", "Power % at 2", "Power % at 4"],
            period_coverage(),
        ),
    ],
    "Coverage in dropout trials": lambda: [
        (
            "The data are drawn from each method's own model; real data can do worse. Multiple imputation"
            " under a reference-based strategy is conservative by design."
        ),
        table(COVERAGE, dropout_coverage()),
    ],
    "Thin dropout trials": lambda: [
        (
            "These synthetic trials have no true effect, so a sound test finds one in 5% of them. The table"
            " gives the percentage of 2,000 with p under 0.05 at the primary visit (Monte Carlo SE). The"
            " three columns after the default use the same covariance, but always with the inference named."
            " The last is compound symmetry with Satterthwaite's df, which shows why no default falls back on"
            " a single variance."
        ),
        table(
            ["Trial", "Fell back, %", "Default", "Satterthwaite", "Kenward-Roger", "Sandwich", "`cs`"],
            thin_trials(),
        ),
        (
            "The same for the sensitivity analyses, in 300 trials with 50 imputations. A trial whose"
            " jackknife failed has no p for conditional means, and is not counted there."
        ),
        table(
            [
                "Trial",
                "`mi_mar`",
                "`mi_j2r`",
                "`conditional_mean_mar`",
                "`conditional_mean_j2r`",
                "Jackknife failed, %",
            ],
            thin_imputations(),
        ),
        (
            "Last, the selection model's profile in 200 trials of another kind:"
            f" {kind(stress_cirrhosis.opposite_dropout)}. The true odds ratios per SD are about 2.7 and its"
            " inverse."
        ),
        table(["Profile", "Its estimates' range holds the true effect, %"], profile_ranges()),
    ],
    "Curves of any shape": lambda: [
        (
            "Each synthetic trial has 12 subjects and 10 times. It goes through `analyse` twice, whole and"
            " with its gaps, and is judged on the curves that lost a value. Intervals are 95%. An error is"
            " the root mean square of the log of the imputed AUC over the whole curve's. The last column is"
            " that error for log-linear interpolation. No method is meant to hold in the last row."
        ),
        table(["Trial", *validation_theophylline.COLUMNS], validation_theophylline.synthetic()),
    ],
    "Very few curves": lambda: [
        (
            "The same trials with fewer subjects. The mean-curve model needs 4 curves. With fewer, gaps are"
            " filled by log-linear interpolation, with errors as large as its leave-one-out errors."
        ),
        table(["Trial", "Subjects", *validation_theophylline.COLUMNS], validation_theophylline.too_few()),
    ],
    "Real curves": lambda: [
        (
            "The same, with a tenth of the samples after the dose deleted at random. The Monte Carlo SEs are"
            " over deletions from one study, so they say nothing of other studies. `Theoph` and `Indometh`"
            " (a bolus) are R's data sets, and `crossover_pk.csv` is the two-period bioequivalence study of"
            " the R package ncarbe. Only `Theoph` is bundled, so this section is rewritten only if `PK_FILES`"
            " names a folder with `indometh.csv`, `crossover_pk.csv` and `winnonlin_results.csv`."
        ),
        table(["Study", *validation_theophylline.COLUMNS], validation_theophylline.real()),
        (
            "With nothing deleted, each subject's Cmax, Tmax, half-life, AUClast and AUC to infinity are held"
            " against WinNonlin's, as published in asancpt/NonCompart-tests."
        ),
        table(["Study", "`auc_method`", "Values", "Largest difference"], validation_theophylline.winnonlin()),
    ],
    "Coverage for curves": lambda: [
        (
            "This is the one-compartment model alone, on data drawn from itself. Trials that could not be"
            " fitted are not counted. Its parameters have nlme's normal intervals, which run short with ten"
            " subjects."
        ),
        table(COVERAGE, curve_coverage()),
    ],
    "The second opinion": lambda: [
        (
            "Each clean trial has 8 to 150 subjects and twelve irrelevant columns, such as site, race, plate"
            " and comments. Some dropout trials are randomised two to one, some assays have eleven analytes"
            " and a baseline, and most curves are a crossover. Any doubt about the data counts as a false"
            " alarm. The results are normal on the scale of the analysis: with heavy tails, one subject will"
            " more often move the answer, and be named. [The checks](checks.md) gives each rule."
        ),
        table(["Notebook", "Clean trials", "Warned %"], false_alarms()),
        "A planted fault is caught if a warning names its column, its subject or its kind.",
        table(["Check", "Fault", "Trials", "Caught %"], catches()),
    ],
    "The papers' tables": lambda: [
        (
            "A simulated cell agrees if it is within three standard errors, counting the Monte Carlo error of"
            " both runs. A computed one agrees to within one unit of its last digit. A table is only"
            " auditable where the paper's data are not public. [Errata](errata.md) gives the detail."
        ),
        table(["Paper", "Table", "State", "Evidence"], tables()),
    ],
}


def rewrite(heading, text):
    _, *parts = re.split(r"\n+## (.*)\n+", PAGE.read_text(encoding="utf-8").strip())
    written = dict(zip(parts[::2], parts[1::2], strict=True)) | {heading: text}
    sections = [f"## {name}\n\n{written[name]}" for name in SECTIONS if name in written]
    PAGE.write_text("\n\n".join([OPENING, *sections]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    for heading, parts in SECTIONS.items():
        if heading == "Real curves" and not validation_theophylline.FOLDER:
            continue
        if any(word in heading for word in sys.argv[1:] or [""]):
            rewrite(heading, "\n\n".join(parts()))
