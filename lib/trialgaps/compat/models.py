"""What only release 0.1's notebooks ask of the models."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.brief import frozen
from trialgaps.cirrhosis.design import Visits
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model import methods
from trialgaps.errors import count, listing


def supported_visits(trial: Visits) -> Flags:
    return trial.supported


@frozen
class PanelAnalysis(methods.PanelAnalysis):
    warnings: tuple[str, ...]
    seed: int = 1


def analyse_panel(
    panel: Panel, imputations: int = 50, confidence: float = 0.95, seed: int = 1
) -> PanelAnalysis:
    found = methods.analyse_panel(panel, imputations, confidence, seed)
    return PanelAnalysis(**vars(found), warnings=_warnings(panel, found.sound), seed=seed)


def _warnings(panel: Panel, sound: pd.DataFrame) -> tuple[str, ...]:
    def names(rows: pd.Series) -> str:
        return listing((panel.analytes[i] for i in sound.index[rows].unique("analyte")), 6)

    warnings = []
    if "converged" in sound and (stuck := sound.converged == 0).any():
        warnings.append(
            f"The Gibbs sampler has not converged for {names(stuck)}. Do not rely on those estimates."
        )
    if (lost := sound.estimate.isna()).any():
        warnings.append(
            f"There is no estimate for {count(lost.sum(), 'comparison')}, in {names(lost)}: too little was"
            " quantified."
        )
    share = panel.censored.sum(axis=1) / np.maximum(panel.obtained.sum(axis=1), 1)
    if (heavy := ~lost & (share > 0.6)[sound.index.get_level_values("analyte")]).any():
        warnings.append(
            f"Over 60% of results are censored in {names(heavy)}. Those estimates rest mainly on the assumed "
            "normal shape of what was not seen, and can be biased in a small trial."
        )
    return tuple(warnings)
