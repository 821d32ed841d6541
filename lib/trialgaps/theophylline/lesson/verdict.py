"""Whether Purandare (2020) holds up."""

import pandas as pd

from trialgaps.errors import joined
from trialgaps.theophylline.lesson.paper import LINES, cells, fitted, gap_error, study
from trialgaps.theophylline.lesson.results import CHANGED, LIKE_THESIS, Simulator
from trialgaps.theophylline.lesson.tables import GAPS, cuts, deleted_errors, population_wins
from trialgaps.theophylline.model.lines import fit_lines
from trialgaps.theophylline.model.ranking import line_predictions
from trialgaps.theophylline.read.deletions import CASES


def _curve_wins() -> int:
    """In how many cases the one-compartment model fills the gaps better than all three kinds of line."""
    wins = 0
    for case in CASES:
        curves = study("thesis", case)
        fit, lines = fitted("thesis", case), line_predictions(curves)
        rivals = [gap_error(curves, lines[model][0]) for model in LINES]
        if not fit.problem and gap_error(curves, fit.predict(curves)) < min(rivals):
            wins += 1
    return wins


def _population_fills_better() -> tuple[pd.Series, pd.Series]:
    """For each line, then each quadratic: whether the population's fills the gaps better."""
    wins = population_wins(deleted_errors().table)[GAPS]
    return wins.drop("Subset 3", level=1), wins.xs("Subset 3", level=1)


def conclusions() -> dict[str, list[str]]:
    """The findings on the thesis's printed data, by kind. No setting changes them."""
    agrees, press = cells().corrected_agrees, cuts().table["Case 1"]
    lines, bends = _population_fills_better()
    real = fit_lines(study("theoph", 0), 2)
    return {
        "What holds": [
            f"All {agrees.sum()} numbers for straight lines follow from the stated method."
            " The thesis prints its data and names every deleted sample, which is what makes a full check"
            " possible.",
            "Its choice of a population quadratic over subject quadratics fills the gaps better in"
            f" {bends.sum()} of the 3 cases, and its reason, too few samples for each subject,"
            " is sound.",
            "Its warnings are well founded: mean substitution biases a curve, and imputed predictions make a"
            " later analysis look too good.",
            "The one-compartment model, which it recommends for future work, fills the gaps better than"
            f" any of its lines in {_curve_wins()} of the 3 cases.",
            "It conjectures that SSI leads to an F test. That is so for a true model and the measured"
            " samples.",
            "Its preference for a random intercept pays where subjects differ. In subset 2 of the real"
            f" study, it lowers PRESS from {real['population_time'].press:.0f} to"
            f" {real['population_time_subject'].press:.0f}.",
            "Its AIC and BIC results are what we get by following SAS's conventions.",
        ],
        "Errors": [
            f"The {(~agrees).sum()} numbers for quadratics do not follow from the stated"
            " method. Three slips, which we infer from the numbers, explain them. Recomputed, the subject"
            " quadratics have the lower SSI.",
            "SSI has N* − p degrees of freedom, not N* − 1. No conclusion of the thesis depends on this.",
        ],
        "Limitations": [
            "SSI scores a model on the samples that it was fitted to, so it favours the model with more"
            " coefficients. It led the thesis to choose the subject lines in"
            f" {len(lines)} comparisons, and they fill the gaps worse than the population line in"
            f" {lines.sum()}.",
            "Lines and quadratics are compared on different samples. On the same samples, the result"
            f" depends on the cut. In case 1 the quadratic has a PRESS of {press.iloc[0]:.0f}. The two lines"
            f" have {press.iloc[1]:.0f} with the thesis's cut, and {press.min():.0f} with the best earlier"
            " one.",
            "The simulated subjects hardly differ, so these data cannot show whether a random intercept"
            " helps.",
            "The thesis names other limits itself: its data are small and simulated, it has no covariates,"
            " and lines are not the best model for these curves.",
        ],
        "What we could not reproduce": [
            "The simulation that made the data, because its parameter values and seed are not given. The"
            " thesis describes clear differences between subjects, but we estimate an SD of only"
            f" {fitted('thesis').sd[0]:.2f} for log ka, and {fitted('thesis').sd[1]:.2f} for log CL."
        ],
    }


def verdict(simulator: Simulator) -> tuple[str, ...]:
    """A headline, then further sentences. With changed settings, the headline is what the change found."""
    agrees, lines = cells().corrected_agrees, _population_fills_better()[0]
    thesis = (
        f"All {agrees.sum()} scores that Purandare (2020) prints for straight lines"
        " reproduce, and a curve that the thesis recommends trying fills gaps better than those lines in"
        f" {_curve_wins()} of its 3 test cases. But SSI, the score by which it chooses a model, measures fit"
        " and not prediction. SSI favours a separate line for each subject, and those fill the thesis's gaps"
        f" worse than one shared line in {lines.sum()} of {len(lines)}"
        f" comparisons. The {(~agrees).sum()} scores for quadratics reproduce only if we"
        " assume three slips in the calculation."
    )
    source = (
        "The thesis fills gaps in synthetic measurements of a drug in the blood. SSI, the sum of squares of"
        " imputation, adds up a model's squared errors on the samples that it was fitted to. PRESS, the score"
        " that we use instead, hides each sample in turn and predicts it from the rest."
    )
    if not simulator.changes:
        return thesis, source
    runs = simulator.deletions()
    usual, changed = runs[LIKE_THESIS].mean(), runs[CHANGED].mean()
    rmse = changed[list(LINES)] ** 0.5
    headline = (
        f"With {joined(simulator.changes)}, SSI chose the best of the thesis's three models in"
        f" {changed.ssi_right:.0%} of {len(runs[CHANGED])} simulated trials, and PRESS in"
        f" {changed.press_right:.0%}. With settings like the thesis's, those rates were"
        f" {usual.ssi_right:.0%} and {usual.press_right:.0%}. After the change, a typical miss in a gap was"
        f" {rmse.iloc[0]:.2f} mg/L for the population line, {rmse.iloc[1]:.2f} for the random-intercept line"
        f" and {rmse.iloc[2]:.2f} for the subject lines."
    )
    return headline, "The checks on the printed data do not depend on these settings.", thesis, source
