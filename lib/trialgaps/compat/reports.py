"""The report classes of release 0.1, which are handed their fits instead of making them."""

import pandas as pd

from trialgaps.cirrhosis.design import Visits
from trialgaps.cirrhosis.model.mmrm import Mmrm
from trialgaps.cirrhosis.model.reference import ReferenceBased
from trialgaps.cirrhosis.model.selection_maxima import LikelihoodFits
from trialgaps.cirrhosis.model.selection_posterior import Posterior
from trialgaps.cirrhosis.read.study import CirrhosisStudy
from trialgaps.cirrhosis.report import answer as cirrhosis
from trialgaps.cirrhosis.report.details import CirrhosisDetails
from trialgaps.compat.models import PanelAnalysis
from trialgaps.cytokine.read.study import CytokineStudy
from trialgaps.cytokine.report.details import CytokineDetails
from trialgaps.gabapentin.model.methods import PeriodAnalysis
from trialgaps.gabapentin.read.study import GabapentinStudy
from trialgaps.gabapentin.report.details import GabapentinDetails
from trialgaps.page.text import spaced
from trialgaps.theophylline.model.compartment import CompartmentFit
from trialgaps.theophylline.model.completion import Completed
from trialgaps.theophylline.model.exposure import Exposure
from trialgaps.theophylline.model.ranking import Ranking
from trialgaps.theophylline.read.study import TheophyllineStudy
from trialgaps.theophylline.report import answer as theophylline
from trialgaps.theophylline.report.details import TheophyllineDetails


def _summary(details: CytokineDetails | GabapentinDetails) -> str:
    return " ".join(details.paragraphs())


class VisitReport(CirrhosisDetails):
    def __init__(
        self,
        study: CirrhosisStudy,
        trial: Visits,
        mmrm: Mmrm,
        likelihood: LikelihoodFits,
        posteriors: dict[float, Posterior],
        reference: ReferenceBased,
        trends: dict[str, pd.DataFrame],
        confidence: float,
    ) -> None:
        super().__init__(study, {"confidence": confidence})
        self.trial, self.mmrm, self.likelihood, self.posteriors = trial, mmrm, likelihood, posteriors
        self.reference, self.trends = reference, trends

    def sensitivity(self) -> str:
        """The assumption and the strategies for the first arm, as one paragraph."""
        return spaced(cirrhosis.assumption(self), *cirrhosis.what_ifs(self))


class PanelReport(CytokineDetails):
    def __init__(self, study: CytokineStudy, analysis: PanelAnalysis, confidence: float) -> None:
        settings = {"confidence": confidence, "imputations": len(analysis.completed), "seed": analysis.seed}
        super().__init__(study, settings)
        self.analysis = analysis

    summary = _summary


class PeriodReport(GabapentinDetails):
    def __init__(self, study: GabapentinStudy, analysis: PeriodAnalysis, confidence: float) -> None:
        super().__init__(study, {"confidence": confidence})
        self.analysis, self.primary_fit = analysis, analysis.adjusted

    summary = _summary


class CurveReport(TheophyllineDetails):
    def __init__(
        self,
        study: TheophyllineStudy,
        constant: CompartmentFit,
        growing: CompartmentFit | None,
        ranking: Ranking,
        completed: Completed,
        exposure: Exposure,
        imputations: int,
        confidence: float,
    ) -> None:
        super().__init__(study, {"confidence": confidence, "imputations": imputations, "seed": 1})
        self.constant, self.growing, self.ranking = constant, growing, ranking
        self.completed, self.exposure = completed, exposure

    assumption = theophylline.assumption
