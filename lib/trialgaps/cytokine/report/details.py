"""All that the notebook and the front door may ask of assay results, and where each name lives."""

from trialgaps.cytokine.analysis import CytokineAnalysis
from trialgaps.cytokine.report import answer, captions, methods, tables
from trialgaps.cytokine.report import warnings as doubts


class CytokineDetails(CytokineAnalysis):
    headline = answer.headline
    paragraphs = answer.paragraphs

    primary_warnings = doubts.primary_warnings
    warnings = doubts.warnings

    method_notes = methods.method_notes
    about_levels = methods.about_levels
    remarks = methods.remarks

    leading = property(tables.leading)
    followed = property(tables.followed)
    featured = property(tables.featured)
    named = tables.named
    counts = tables.counts
    quantified_table = tables.quantified_table
    main_table = tables.main_table
    visit_table = tables.visit_table
    means_table = tables.means_table
    precision_table = tables.precision_table
    by_method = tables.by_method

    scale = property(captions.scale)
    which = property(captions.which)
    caption = captions.caption
