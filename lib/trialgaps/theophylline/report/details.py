"""All that the notebook and the front door may ask of concentration curves, and where each name lives."""

from trialgaps.theophylline.analysis import TheophyllineAnalysis
from trialgaps.theophylline.report import answer, captions, methods, tables
from trialgaps.theophylline.report import warnings as doubts


class TheophyllineDetails(TheophyllineAnalysis):
    headline = answer.headline
    paragraphs = answer.paragraphs

    primary_warnings = warnings = doubts.warnings

    definitions = methods.definitions
    terminal_notes = methods.terminal_notes
    negative_draws = methods.negative_draws
    chosen = methods.chosen
    convergence = methods.convergence
    comparison = methods.comparison
    subset_notes = methods.subset_notes

    shown = property(tables.shown)
    summary_table = tables.summary_table
    ratio_table = tables.ratio_table
    subject_table = tables.subject_table
    mean_table = tables.mean_table
    imputer_table = tables.imputer_table
    sensitivity_table = tables.sensitivity_table
    gap_table = tables.gap_table
    prediction_table = tables.prediction_table
    parameter_table = tables.parameter_table
    ranking_table = tables.ranking_table
    subset_table = tables.subset_table

    summary_caption = captions.summary_caption
    ratio_caption = captions.ratio_caption
    subject_caption = captions.subject_caption
    mean_caption = captions.mean_caption
    imputer_caption = captions.imputer_caption
    sensitivity_caption = captions.sensitivity_caption
    completed_caption = captions.completed_caption
    gap_caption = captions.gap_caption
    prediction_caption = captions.prediction_caption
    residual_caption = captions.residual_caption
    parameter_caption = captions.parameter_caption
    ranking_caption = captions.ranking_caption
