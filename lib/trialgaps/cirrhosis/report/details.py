"""All that the notebook and the front door may ask of a trial with dropout, and where each name lives."""

import pandas as pd

from trialgaps.cirrhosis.analysis import CirrhosisAnalysis
from trialgaps.cirrhosis.report import answer, captions, methods, tables
from trialgaps.cirrhosis.report import warnings as doubts


class CirrhosisDetails(CirrhosisAnalysis):
    headline = answer.headline
    paragraphs = answer.paragraphs
    tipping = answer.tipping
    selection_range = answer.selection_range
    compared = property(answer.compared)

    primary_warnings = doubts.primary_warnings
    warnings = doubts.warnings

    imputation_model = methods.imputation_model
    selection_model = methods.selection_model
    convergence = methods.convergence

    by_assumption = tables.by_assumption
    primary_table = tables.primary_table
    active_table = tables.active_table
    means_table = tables.means_table
    model_table = tables.model_table
    events_table = tables.events_table
    strategy_table = tables.strategy_table
    reference_table = tables.reference_table
    tipping_table = tables.tipping_table
    by_arm_table = tables.by_arm_table
    likelihood_table = tables.likelihood_table
    chains = tables.chains
    prior_table = tables.prior_table
    trend_table = tables.trend_table
    unsupported_trends = tables.unsupported_trends

    scale = property(captions.scale)
    on_logs = property(captions.on_logs)
    comparison_name = captions.comparison_name
    model_caption = captions.model_caption
    pattern_caption = captions.pattern_caption
    baseline_caption = captions.baseline_caption
    forest_caption = captions.forest_caption
    primary_caption = captions.primary_caption
    means_caption = captions.means_caption
    means_table_caption = captions.means_table_caption
    strategy_caption = captions.strategy_caption
    reference_caption = captions.reference_caption
    tipping_caption = captions.tipping_caption
    tipping_map_caption = captions.tipping_map_caption
    by_arm_caption = captions.by_arm_caption
    likelihood_caption = captions.likelihood_caption
    posterior_caption = captions.posterior_caption
    chains_caption = captions.chains_caption

    @property
    def intervals(self) -> str:
        return f"{self.level} intervals"

    def attendance_table(self) -> pd.DataFrame:
        return tables.dropout_table(self.study.trial)

    def baseline_table(self) -> pd.DataFrame:
        return tables.baseline_table(self.study)

    def posterior_table(self) -> pd.DataFrame:
        posterior, blocks = self.posteriors[1], ("Treatment effect", "Dropout", "Baseline slope")
        return tables.posterior_table(
            posterior, self.confidence, tuple(b for b in blocks if b in posterior.summary.index)
        )
