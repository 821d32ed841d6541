"""The tables and sentences on how well each method predicts a curve, and on the models' fits."""

import numpy as np
import pandas as pd

from trialgaps.arrays import unlog
from trialgaps.errors import count, joined
from trialgaps.page.text import estimate_with_interval, number, percent
from trialgaps.theophylline.model.lines import DEGREES, MODELS
from trialgaps.theophylline.model.ranking import METHODS
from trialgaps.theophylline.report.answer import FILLERS, CurvesAnswer
from trialgaps.theophylline.report.units import IN_WORDS


class CurvesMethods(CurvesAnswer):
    def chosen(self) -> str:
        """Which method fills the gaps and why, and whether one that cannot fill them predicts better."""
        table, method = self.ranking.table[["loo_rmse", "loo_relative"]], self.completed.method
        opening = "The gaps were" if self.filled.any() else "A gap after the dose would have been"
        text = f"{opening} filled by {self.filler}. {self.completed.why}"
        if method not in table.index:
            return text
        better = [own for own in table.index[(table < table.loc[method]).all(axis=1)] if own not in FILLERS]
        if better:
            text += (
                f" In the appendix, {joined(f'“{METHODS[own]}”' for own in better)} predicted these samples"
                " better. The methods there are for comparison only, as they put no interval on a gap."
            )
        return text

    def prediction_table(self) -> pd.DataFrame:
        """The errors of the methods that can fill gaps."""
        scores = self.ranking.table[self.ranking.table.index.isin(list(FILLERS))]
        table = {
            with_unit("Absolute error", self.units["cmax"]): scores.loo_rmse,
            "Relative error, %": 100 * scores.loo_relative,
        }
        if self.study.curves.deleted.any():
            table[with_unit("Error on the deleted values", self.units["cmax"])] = scores.deleted_rmse
        names = METHODS | {self.completed.method: f"{METHODS[self.completed.method]} (chosen)"}
        return pd.DataFrame(table).rename(index=names).rename_axis("Method")

    def prediction_caption(self) -> str:
        return (
            f"How far each method typically missed, over {count(self.ranking.rows, 'hidden sample')}. Smaller"
            f" is better.{self._on_deleted('The last column')}"
        )

    def _on_deleted(self, column: str) -> str:
        if not (deleted := self.study.curves.deleted.sum()):
            return ""
        return (
            f" {column} is the typical error on the {count(deleted, 'value')} deleted on purpose. With so few"
            " values it is only a rough guide."
        )

    def residual_caption(self) -> str:
        text = f"The errors of {self.filler} on hidden samples. An error above zero is a prediction too low."
        if self.completed.method.startswith("one_compartment"):
            text += " The residual SD is the model's standard deviation for a single measurement."
        return text

    def convergence(self) -> str:
        fit = self.constant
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
        if self.growing:
            text += " An error that grows with the concentration fits clearly better than a constant error."
        else:
            text += " Letting the error grow with the concentration did not clearly improve the fit."
        if not self.study.curves.single_oral_dose:
            text += " This model is for a single oral dose, so here it is shown only for comparison."
        return text

    def parameter_table(self) -> pd.DataFrame:
        columns = {}
        for fit in self.fits.values():
            typical = unlog(self.typical(fit)[["estimate", "lower", "upper"]].to_numpy())
            cells = [estimate_with_interval(*three) for three in typical]
            cells += [number(sd, 3) for sd in fit.sd]
            cells += [
                number(fit.sigma),
                number(fit.knee) if fit is self.growing else "–",
                number(fit.loglik, 2),
            ]
            columns["Growing error" if fit is self.growing else "Constant error"] = cells
        knee = "Level at which the error grows, c"
        rows = ["Elimination rate, ke", "Absorption rate, ka", "Clearance, CL"]
        rows += ["SD of log ka between subjects", "SD of log CL between subjects"]
        rows += ["Residual SD, σ", knee, "Log-likelihood"]
        return pd.DataFrame(columns, rows).drop([] if self.growing else [knee])

    def parameter_caption(self) -> str:
        dose = "a dose of 1" if (self.study.curves.dose == 1).all() else "the dose"
        time = IN_WORDS.get(self.units["tmax"], "unit of time")
        return (
            "The one-compartment model's estimates: the first three rows describe a typical subject, with"
            f" {percent(self.confidence)} intervals. Rates are per {time}."
            f" Clearance is {dose} divided by the model's AUC to infinity. SD is standard deviation."
        )

    def ranking_table(self) -> pd.DataFrame:
        table = self.ranking.table.rename(index=METHODS).rename_axis("Method")
        table = table.assign(loo_relative=100 * table.loo_relative)
        columns = {
            "press_rank": ("Absolute error", "Rank"),
            "press": ("Absolute error", "PRESS"),
            "loo_rmse": ("Absolute error", "RMSE"),
            "loo_relative_rank": ("Relative error", "Rank"),
            "loo_relative": ("Relative error", "%"),
            "ssi_rank": ("Closeness of fit", "Rank"),
            "ssi": ("Closeness of fit", "SSI"),
        }
        if self.study.curves.deleted.any():
            columns["deleted_rmse"] = ("In the gaps", "True RMSE")
        if not self.study.curves.observed.all():
            columns["negative"] = ("In the gaps", "Negative")
        return table[list(columns)].set_axis(pd.MultiIndex.from_tuples(columns.values()), axis="columns")

    def ranking_caption(self) -> str:
        text = (
            f"Every method, in order of PRESS over {count(self.ranking.rows, 'hidden sample')}. Rank 1 is"
            f" best. RMSE, the root mean square error, is the typical miss.{self._on_deleted('True RMSE')}"
        )
        if not self.study.curves.observed.all():
            text += " “Negative” counts the gaps in which the method predicts a concentration below zero."
        return text

    def comparison(self) -> str:
        """What SSI would choose among the straight-line models, beside what predicts best."""
        table = self.ranking.table
        best, worst = (f"{number(own)} {self.units['cmax']}".strip() for own in table.loo_rmse.iloc[[0, -1]])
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

    def subset_table(self) -> pd.DataFrame:
        curves, table = self.study.curves, self.subset_scores
        windows = {
            1: f"up to {curves.split:g}",
            2: f"after {curves.split:g}",
            3: f"up to {curves.quadratic_until:g}",
        }
        groups = [f"Subset {s}: times {windows[s]} {self.units['tmax']}".strip() for s in table.subset]
        models = pd.Index(map(_line_name, table.subset, table.model), name="Model")
        names = {"m": "Gaps", "ssi": "SSI", "df_residual": "df of SSI", "sst": "SST", "df_total": "df of SST"}
        names |= {"r2": "Imputed R²", "press": "PRESS"}
        return table.set_index([pd.Index(groups), models])[list(names)].rename(columns=names)

    def subset_notes(self) -> list[str]:
        table, notes = self.subset_scores.set_index(["subset", "model"]), []
        for subset in DEGREES:
            unfitted = [_line_name(subset, own).lower() for own in MODELS if (subset, own) not in table.index]
            if unfitted:
                notes.append(f"Subset {subset} has too few samples or times to fit the {joined(unfitted)}.")
            if borrowed := table.borrowed.get((subset, "subject_time"), 0):
                notes.append(
                    f"In subset {subset}, {count(borrowed, 'curve')} had too few samples for a separate fit,"
                    " so the population's fit was used instead."
                )
        return notes


def with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def _line_name(subset: int, model: str) -> str:
    return METHODS[model if DEGREES[subset] == 1 else f"{model}_quadratic"]
