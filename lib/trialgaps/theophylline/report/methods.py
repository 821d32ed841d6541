"""The measures, the choice of method and the models' fits, in words."""

import numpy as np
import pandas as pd

from trialgaps.errors import agree, count, joined, listing
from trialgaps.page.text import number, spaced
from trialgaps.theophylline.analysis import TheophyllineAnalysis
from trialgaps.theophylline.model.lines import DEGREES, MODELS
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.answer import FILLERS, filler
from trialgaps.theophylline.report.tables import line_name, shown

_DEFINITIONS = {
    "cmax": "Cmax is the highest concentration.",
    "auc_last": "AUClast is the area up to the last result that was high enough to measure.",
    "auc_inf": "The AUC to infinity continues the curve's final decline past the last measurable result.",
    "half_life": (
        "The half-life is the time that the concentration takes to halve in its final decline. It comes from"
        " a straight line through the logs of the last three or more measurable results, so it is sensitive"
        " to the loss of a final sample."
    ),
    "tmax": "Tmax is the time of the highest concentration.",
}


def definitions(found: TheophyllineAnalysis) -> list[str]:
    """What each measure in the tables is."""
    curves = found.curves
    end = "the last planned sample" if curves.until is None else "the end of the dosing interval"
    auc = f"The AUC is the area under the curve, from the dose to {end}."
    if not curves.whole:
        auc += " If gaps are not filled it stops at the last measured sample, which can cut it short."
    return [auc, *(_DEFINITIONS[measure] for measure in shown(found) if measure != "auc")]


def terminal_notes(found: TheophyllineAnalysis) -> list[str]:
    """Where the half-life or the AUC to infinity is absent or weak, and where drug was carried over."""
    subjects, notes = found.exposure.subjects.imputed, []
    if len(absent := subjects["half_life"].index[subjects["half_life"].isna()]):
        notes.append(
            f"There is no half-life for {count(len(absent), 'curve')} ({_curves(absent)}), because a"
            " half-life needs three falling values after the peak. Such curves are left out of the mean"
            " half-life, and of any mean AUC to infinity."
        )
    beyond = 1 - subjects["auc_last"] / subjects["auc_inf"]
    if len(weak := beyond.index[beyond > 0.2]):
        notes.append(
            f"In {count(len(weak), 'curve')} ({_curves(weak)}), over 20% of the AUC to infinity lies past"
            " the last measurable result. That part is extrapolated from the half-life, so it is less"
            " certain."
        )
    curves = found.curves
    before = pd.Series(curves.value).where(~curves.dosed).groupby(curves.subject).max().to_numpy()
    carried = (before > 0.05 * subjects["cmax"]) & ~curves.steady & (np.array(curves.routes) != "bolus")
    if carried.any() and len(set(curves.groups.person)) < len(curves.labels):
        notes.append(
            f"The value before the dose is over 5% of Cmax in {count(carried.sum(), 'curve')}"
            f" ({_curves(carried.index[carried])}). Drug may be left over from an earlier period. Such"
            " curves are kept here, though a bioequivalence analysis usually leaves them out."
        )
    return notes


def _curves(labels: pd.Index) -> str:
    which = listing((label.replace(", ", " in ", 1) for label in labels), 6)
    return f"{agree(len(labels), 'subject', 'subjects')} {which}"


def negative_draws(found: TheophyllineAnalysis) -> str:
    if not (share := found.completed.below_zero):
        return ""
    size = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return (
        f"A concentration cannot be negative. Of the values drawn for the gaps, {size} were, and those"
        " were set to zero."
    )


def chosen(found: TheophyllineAnalysis) -> str:
    """Which method fills the gaps and why, and whether one that cannot fill them predicts better."""
    table, method = found.ranking.table[["loo_rmse", "loo_relative"]], found.completed.method
    opening = "The gaps were" if found.filled.any() else "A gap after the dose would have been"
    text = f"{opening} filled by {filler(found)}. {found.completed.why}"
    if method not in table.index:
        return text
    better = [own for own in table.index[(table < table.loc[method]).all(axis=1)] if own not in FILLERS]
    if better:
        text += (
            f" In the appendix, {joined(f'“{METHODS[own]}”' for own in better)} predicted these samples"
            " better. The methods there are for comparison only, as they put no interval on a gap."
        )
    return text


def convergence(found: TheophyllineAnalysis) -> str:
    fit = found.constant
    if fit.problem:
        return f"The one-compartment model could not be fitted to these data, because {fit.problem}."
    text = "On these data, the fit of the one-compartment model converged."
    if np.isnan(fit.other_loglik):
        text += " A second fit, started with the two rates swapped, did not converge."
    else:
        text += (
            f" Its log-likelihood, which is higher for a better fit, is {number(fit.loglik, 1)}. A second"
            f" fit, started with the two rates swapped, reached about {number(fit.other_loglik, 0)}."
        )
    if found.growing:
        text += " An error that grows with the concentration fits clearly better than a constant error."
    else:
        text += " Letting the error grow with the concentration did not clearly improve the fit."
    if not found.curves.single_oral_dose:
        text += " This model is for a single oral dose, so here it is shown only for comparison."
    return text


def comparison(found: TheophyllineAnalysis) -> str:
    """What SSI would choose among the straight-line models, beside what predicts best."""
    table = found.ranking.table
    best, worst = (spaced(number(own), found.units["cmax"]) for own in table.loo_rmse.iloc[[0, -1]])
    text = (
        f"The best of the {len(table)} methods typically misses a hidden sample by {best}, and the worst"
        f" by {worst}."
    )
    lines = table[table.index.isin(MODELS)]
    if len(lines) > 1:
        chosen = lines.loc[lines.ssi_rank.idxmin()]
        text += (
            " Among the straight-line models, the sum of squares of imputation (SSI) would choose the"
            f" {METHODS[chosen.name].lower()}. At predicting hidden samples, that method ranks"
            f" {chosen.press_rank:.0f} of {len(table)}."
        )
    return text


def subset_notes(found: TheophyllineAnalysis) -> list[str]:
    table, notes = found.subset_scores.set_index(["subset", "model"]), []
    for subset in DEGREES:
        unfitted = [line_name(subset, own).lower() for own in MODELS if (subset, own) not in table.index]
        if unfitted:
            notes.append(f"Subset {subset} has too few samples or times to fit the {joined(unfitted)}.")
        if borrowed := table.borrowed.get((subset, "subject_time"), 0):
            notes.append(
                f"In subset {subset}, {count(borrowed, 'curve')} had too few samples for a separate fit,"
                " so the population's fit was used instead."
            )
    return notes
