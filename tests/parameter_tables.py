"""Write the tables of docs/parameters.md from the notebooks' parameters cells."""

from conftest import ROOT
from trialgaps.catalogue import NOTEBOOKS
from trialgaps.settings import SIMULATION_RULES, declared

PAGE = ROOT / "docs/parameters.md"
MARKER = "<!-- `make parameters` rewrites everything below this line, from the notebooks. -->"
TYPES = {"int": "whole number", "float": "number", "bool": "true/false", "str": "text", "list[str]": "list"}
SIMULATIONS = """## The walkthroughs' simulations

These change a walkthrough's simulated trials, and never an analysis of data. A run that has no walkthrough\
 refuses them."""


def row(parameter):
    kinds = " or ".join(TYPES[kind] for kind in parameter.kinds if kind != "None")
    default = ",".join(parameter.default) if isinstance(parameter.default, list) else parameter.default
    shown = "" if default in (None, "") else f"`{default}`"
    meaning = parameter.meaning.replace("|", r"\|")
    return f"| `{parameter.name}` | {kinds} | {shown} | {meaning} |"


def section(heading, parameters):
    lines = [heading, "", "| Name | Type | Default | Meaning |", "|---|---|---|---|"]
    return "\n".join([*lines, *map(row, parameters)])


def page():
    """The page's own opening, and then the tables. A parameter is common if all declare it alike."""
    notebooks = {notebook.name: list(declared(notebook).values()) for notebook in NOTEBOOKS}
    first, *others = notebooks.values()
    common = [p for p in first if all(p in other for other in others)]
    analyses, simulations = [], []
    for name, parameters in notebooks.items():
        own = [p for p in parameters if p not in common]
        analyses.append(section(f"## {name}", [p for p in own if p.name not in SIMULATION_RULES]))
        simulations.append(
            section(f"### Simulations in {name}", [p for p in own if p.name in SIMULATION_RULES])
        )
    opening = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    parts = [opening + MARKER, section("## All notebooks", common), *analyses, SIMULATIONS, *simulations]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
