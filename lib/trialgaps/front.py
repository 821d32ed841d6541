"""The front door. The notebooks, the command and Python users all come in here."""

import os
import pickle
import re
import textwrap
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from trialgaps.bundle import AUTO
from trialgaps.catalogue import DATASETS
from trialgaps.errors import InputError, joined
from trialgaps.opinion import second_opinion
from trialgaps.page import reading as words
from trialgaps.page.flow import flow
from trialgaps.publish.folder import private_folder
from trialgaps.publish.run import Job, run
from trialgaps.settings import SIMULATION_RULES, TABLES, declared
from trialgaps.study import Inputs, worded


def analyse(notebook: str, data: str | os.PathLike[str] | pd.DataFrame = "", **parameters: Any) -> "Result":
    """Analyse a data frame or a file as the named notebook does, with that notebook's parameters.

    `notebook` is cirrhosis, cytokine, gabapentin or theophylline. The data are read and checked at once, and
    `InputError` lists every problem. Nothing is fitted until a part of the result is asked for.
    """
    return Result.of(notebook, {"data": data, **parameters})


class Result:
    """What `analyse` found. Each part is computed when it is first asked for."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._study = inputs, inputs.study

    @classmethod
    def of(cls, notebook: str, parameters: Mapping[str, Any], shell: bool = False) -> "Result":
        return cls(Inputs.of(notebook, parameters, shell))

    @cached_property
    def details(self) -> Any:
        """The fitted models and the report's tables, which the notebooks show.

        Every name on it that a released notebook uses keeps working. Its other names may change.
        """
        return self._inputs.notebook.details()(self._study, self._inputs.settings)

    @cached_property
    def reading(self) -> pd.DataFrame:
        """How the data were understood: a row for each column, each decision and each doubt."""
        return words.reading(self._study, self._doubts, self._inputs.shell)

    @cached_property
    def flow(self) -> pd.DataFrame:
        """The subjects from the files to the analysis: their number by arm, with each reason for leaving."""
        return flow(self._study.table, self._study.standing())

    @cached_property
    def _doubts(self) -> list[str]:
        """The reader's doubts, and the second opinion."""
        return [*self._study.table.warnings, *second_opinion(self._inputs, lambda: self.primary)]

    @property
    def comparison(self) -> str:
        """Who was compared with whom, on what, at which visit, and adjusted for what."""
        return self._study.comparison()

    @cached_property
    def headline(self) -> str:
        return self._ask("headline")

    @cached_property
    def primary(self) -> pd.DataFrame:
        """The estimates that the headline rests on, in the columns of results.csv."""
        return self._ask("primary")

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every method's estimates: results.csv."""
        return self._ask("results")

    @cached_property
    def imputed(self) -> pd.DataFrame:
        """The input and its completions, stacked as R's mice does: imputed.csv."""
        return self._ask("imputed")

    @cached_property
    def warnings(self) -> list[str]:
        """The doubts about the data, and those about every fit. This runs all the fits."""
        return self._inputs.worded([*self._doubts, *self._ask("warnings")])

    def save(self, folder: str | os.PathLike[str] | None = None, edition: str | None = None) -> Path:
        """Write the folder that `trialgaps run` writes, and return it."""
        with worded(self._inputs.shell):
            return _write(self._inputs, folder, edition)[0]

    def __repr__(self) -> str:
        headline, comparison, warnings, more = self._summary()
        paragraphs = [headline, comparison, *(f"Warning: {text}" for text in warnings), more]
        return "\n".join(textwrap.fill(text, 100, break_on_hyphens=False) for text in paragraphs)

    def _repr_html_(self) -> str:
        headline, comparison, warnings, more = self._summary()
        cautions = Markup().join(
            Markup("<p><strong>Warning.</strong> {}</p>").format(text) for text in warnings
        )
        body = Markup("<p><strong>{}</strong></p><p>{}</p>{}<p><small>{}</small></p>")
        page = Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>')
        return str(page.format(body.format(headline, comparison, cautions, more)))

    def _summary(self) -> tuple[str, str, list[str], str]:
        headline = f"On synthetic data: {self.headline}" if self._study.table.synthetic else self.headline
        warnings = self._inputs.worded([*self._doubts, *self._ask("primary_warnings")])
        more = (
            "More in .reading, .flow, .primary, .results, .imputed and .warnings. .save(folder) writes"
            " the report."
        )
        return (
            headline,
            f"{self._study.comparison(alone=False)} {self._study.gaps_in_words()}",
            warnings,
            more,
        )

    def _ask(self, part: str) -> Any:
        with worded(self._inputs.shell):
            return getattr(self.details, part)()


def _write(
    inputs: Inputs, folder: str | os.PathLike[str] | None, edition: str | None, progress: bool = False
) -> tuple[Path, dict[str, Any]]:
    """Write the output folder. Returns it and the contents of its run.json."""
    notebook, settings, data = inputs.notebook, inputs.shareable(), inputs.settings["data"]
    edition = edition or ("walkthrough" if isinstance(data, str) and not data else "report")
    if edition not in ("report", "walkthrough"):
        raise InputError(f"edition must be report or walkthrough, not {edition!r}.")
    defaults = declared(notebook)
    idle = [n for n in SIMULATION_RULES if n in defaults and settings[n] != defaults[n].default]
    if idle and edition == "report":
        raise InputError(
            f"Only the walkthrough's simulations use {joined(idle)}, and a report on a file has none."
            " Leave that out, or ask for the walkthrough edition."
        )
    out = (
        Path(folder).expanduser()
        if folder
        else private_folder(f"{notebook.name}-{Path(settings['data']).stem}")
    )
    if any(path.parent == out.resolve() for path in inputs.files):
        raise InputError(f"The input is inside the output folder {out}. Choose another with --out.")
    # The notebook is handed the tables that were read here, so it cannot come to another reading.
    return out, run(notebook, settings, edition, out, pickle.dumps((inputs.sources, inputs.shell)), progress)


def run_job(job: Job, progress: bool = False) -> tuple[Path, dict[str, Any]]:
    """Write a job's output folder. Returns the folder and the contents of its run.json."""
    parameters = dict(job.parameters)
    for role in TABLES:
        path = parameters.get(role)
        if path and isinstance(path, str) and not (role == "data" and path in DATASETS):
            parameters[role] = str((job.base / Path(path).expanduser()).absolute())
    with worded(job.shell):
        return _write(Inputs.of(job.notebook, parameters, job.shell), job.out, job.edition, progress)


def check(notebook: str, parameters: Mapping[str, Any]) -> str:
    """A file's plan as text, and then as a manifest entry with every guess written out."""
    found = Inputs.of(notebook, parameters, shell=True)
    result = Result(found)
    defaults, guesses = declared(found.notebook), found.study.table.plan.settings
    entry = {}
    for name, value in found.settings.items():
        if name in guesses and value in (defaults[name].default, AUTO, [AUTO]):
            entry[name] = defaults[name].check(guesses[name])
        elif value != defaults[name].default:
            entry[name] = value
    folder = re.sub(r"[^\w-]+", "_", Path(found.shareable()["data"]).stem).strip("-") or "report"
    text = words.as_text(found.study, result.reading, result.flow)
    return f"{text}\n\n{words.manifest_entry(folder, found.notebook.name, entry)}"
