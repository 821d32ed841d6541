"""Import paths of earlier releases, which keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the modules that now hold its names. An old folder holds none.
MOVED: dict[str, tuple[str, ...]] = {
    "impute": (),
    "impute.censored": ("cytokine.model.censored",),
    "impute.curves": ("theophylline.model.completion",),
    "impute.exposure": ("theophylline.model.exposure",),
    "impute.hotdeck": ("gabapentin.model.hotdeck",),
    "impute.panel": ("cytokine.model.methods", "compat.models"),
    "impute.periods": ("gabapentin.model.methods",),
    "impute.pool": ("stats.pool",),
    "impute.ranking": ("theophylline.model.ranking",),
    "impute.reference": ("cirrhosis.model.reference",),
    "impute.trends": ("cirrhosis.model.trends",),
    "models": (),
    "models.chains": ("stats.chains",),
    "models.compartment": ("theophylline.model.compartment",),
    "models.lines": ("theophylline.model.lines",),
    "models.mmrm": ("cirrhosis.model.mmrm", "compat.models"),
    "models.selection_fit": ("cirrhosis.model.selection_maxima", "cirrhosis.model.selection_posterior"),
    "models.splitplot": ("gabapentin.model.splitplot", "arrays"),
    "models.tobit": ("stats.tobit",),
    "models.tobit_gibbs": ("cytokine.model.tobit_gibbs",),
    "papers": (),
    "papers.cirrhosis": ("cirrhosis.lesson.paper", "cirrhosis.lesson.studies"),
    "papers.cytokine": ("cytokine.lesson.paper", "compat.cytokine"),
    "papers.gabapentin": ("gabapentin.lesson.paper", "gabapentin.lesson.studies", "compat.gabapentin"),
    "papers.simulation": ("stats.simulation",),
    "papers.theophylline": ("theophylline.lesson.paper",),
    "papers.theophylline_studies": ("theophylline.lesson.studies",),
    "parameters": ("settings", "study"),
    "show": (),
    "show.curve_figures": ("theophylline.report.figures",),
    "show.curve_report": ("theophylline.report.tables", "compat.reports"),
    "show.figures": ("page.figures",),
    "show.panel_figures": ("cytokine.report.figures", "compat.figures"),
    "show.panel_report": ("cytokine.report.tables", "compat.reports"),
    "show.period_figures": ("gabapentin.report.figures",),
    "show.period_report": ("gabapentin.report.tables", "compat.reports"),
    "show.text": ("page.text",),
    "show.visit_figures": ("cirrhosis.report.figures",),
    "show.visit_report": ("cirrhosis.report.tables", "compat.reports"),
}


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, name = fullname.partition(".")
        if package != "trialgaps" or name not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=not MOVED[name])

    def exec_module(self, module: ModuleType) -> None:
        for new in MOVED[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"trialgaps.{new}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


def install() -> None:
    sys.meta_path.append(_OldNames())
