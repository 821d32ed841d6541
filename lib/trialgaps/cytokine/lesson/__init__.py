"""What the cytokine walkthrough uses beside its own code."""

from trialgaps.cytokine.lesson.checks import (
    chance_margin,
    draws_below,
    expected,
    far_tail,
    heavy_posterior,
    heavy_runs,
    imputation,
    rubin,
    tobit,
)
from trialgaps.cytokine.lesson.figures import (
    draw_completed,
    draw_coverage,
    draw_likelihood,
    draw_marker,
    draw_samplers,
    draw_substitution,
)
from trialgaps.cytokine.lesson.results import say_crossover, say_parallel, say_spread, scores
from trialgaps.cytokine.lesson.studies import Simulations
from trialgaps.cytokine.lesson.tables import (
    asthma,
    rerun_figures,
    rerun_tables,
    say_rerun,
    table3,
    table4,
    table4_layout,
)
from trialgaps.cytokine.lesson.verdict import show_findings, verdict

__all__ = [
    "Simulations",
    "asthma",
    "chance_margin",
    "draw_completed",
    "draw_coverage",
    "draw_likelihood",
    "draw_marker",
    "draw_samplers",
    "draw_substitution",
    "draws_below",
    "expected",
    "far_tail",
    "heavy_posterior",
    "heavy_runs",
    "imputation",
    "rerun_figures",
    "rerun_tables",
    "rubin",
    "say_crossover",
    "say_parallel",
    "say_rerun",
    "say_spread",
    "scores",
    "show_findings",
    "table3",
    "table4",
    "table4_layout",
    "tobit",
    "verdict",
]
