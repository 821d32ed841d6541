"""All that the notebook and the front door may ask of a two-period trial, and where each name lives."""

import pandas as pd

from trialgaps.gabapentin.analysis import GabapentinAnalysis
from trialgaps.gabapentin.report import answer, captions, methods, tables
from trialgaps.gabapentin.report import warnings as doubts


class GabapentinDetails(GabapentinAnalysis):
    headline = answer.headline
    paragraphs = answer.paragraphs

    primary_warnings = doubts.primary_warnings
    warnings = doubts.warnings

    spread = methods.spread
    first_step = methods.first_step
    second_step = methods.second_step
    choices = methods.choices

    arm_table = tables.arm_table
    main_table = tables.main_table
    by_method = tables.by_method
    donor_table = tables.donor_table
    anova_table = tables.anova_table
    information_table = tables.information_table

    scale = property(captions.scale)
    caption = captions.caption

    def missing_table(self) -> pd.DataFrame:
        table = self.study.table
        names = [table.label(role) for role in ("outcome", "auxiliary") if role in table.roles]
        return tables.missing_table(self.study.recorded, names)
