"""The front door. The notebooks, the command and Python users all come in here."""

import os
import pickle
import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from trialgaps.bundle import AUTO
from trialgaps.catalogue import DATASETS, find_notebook
from trialgaps.errors import InputError, Message, joined
from trialgaps.notebook import Notebook
from trialgaps.page import reading as words
from trialgaps.publish.folder import private_folder
from trialgaps.publish.run import Job, run
from trialgaps.read.source import Source
from trialgaps.settings import SIMULATION_RULES, TABLES, declared, settle
from trialgaps.study import load, open_sources


def analyse(notebook: str, data: str | os.PathLike[str] | pd.DataFrame = "", **parameters: Any) -> "Result":
    """Analyse a data frame or a file as the named notebook does, with that notebook's parameters.

    `notebook` is cirrhosis, cytokine, gabapentin or theophylline. The data are read and checked at once, and
    `InputError` lists every problem. Nothing is fitted until a part of the result is asked for.
    """
    return Result.of(notebook, {"data": data, **parameters})


@contextmanager
def _worded(shell: bool) -> Iterator[None]:
    """Have an error name its parameters as the caller writes them."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message.worded(shell)) from None


class Result:
    """What `analyse` found. Each part is computed when it is first asked for."""

    def __init__(
        self, notebook: Notebook, settings: Mapping[str, Any], sources: Mapping[str, Source], shell: bool
    ) -> None:
        self._notebook, self._settings, self._sources, self._shell = notebook, settings, sources, shell
        self._inputs = [
            Path(settings[t]).expanduser().resolve()
            for t in sources
            if isinstance(settings[t], str) and not sources[t].dataset
        ]
        with _worded(shell):
            self._study = load(notebook, settings, sources)

    @classmethod
    def of(cls, notebook: str, parameters: Mapping[str, Any], shell: bool = False) -> "Result":
        with _worded(shell):
            found = find_notebook(notebook)
            settings = settle(found, parameters)
            return cls(found, settings, open_sources(found, settings), shell)

    @cached_property
    def details(self) -> Any:
        """The fitted models and the report's tables, which the notebooks show. Not a stable interface."""
        return self._notebook.details()(self._study, self._settings)

    @cached_property
    def reading(self) -> pd.DataFrame:
        """How the data were understood: a row for each column, each decision and each doubt."""
        return words.reading(self._study, self._shell)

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
        return self._word([*self._study.table.warnings, *self._ask("warnings")])

    def save(self, folder: str | os.PathLike[str] | None = None, edition: str | None = None) -> Path:
        """Write the folder that `trialgaps run` writes, and return it."""
        with _worded(self._shell):
            return self._run(folder, edition)[0]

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
        warnings = self._word([*self._study.table.warnings, *self._ask("primary_warnings")])
        more = (
            "More in .reading, .primary, .results, .imputed and .warnings. .save(folder) writes the report."
        )
        return (
            headline,
            f"{self._study.comparison(alone=False)} {self._study.gaps_in_words()}",
            warnings,
            more,
        )

    def _ask(self, part: str) -> Any:
        with _worded(self._shell):
            return getattr(self.details, part)()

    def _word(self, texts: Any) -> list[str]:
        return [Message(text).worded(self._shell) for text in texts]

    def _shareable(self) -> dict[str, Any]:
        """The settings, with each file named without its folder."""
        names = {role: source.name for role, source in self._sources.items()}
        if self._sources["data"].dataset:
            names["data"] = self._settings["data"] or self._notebook.default_data
        return {**self._settings, **names}

    def _run(
        self, folder: str | os.PathLike[str] | None, edition: str | None, progress: bool = False
    ) -> tuple[Path, dict[str, Any]]:
        settings, data = self._shareable(), self._settings["data"]
        edition = edition or ("walkthrough" if isinstance(data, str) and not data else "report")
        if edition not in ("report", "walkthrough"):
            raise InputError(f"edition must be report or walkthrough, not {edition!r}.")
        defaults = declared(self._notebook)
        idle = [n for n in SIMULATION_RULES if n in defaults and settings[n] != defaults[n].default]
        if idle and edition == "report":
            raise InputError(
                f"Only the walkthrough's simulations use {joined(idle)}, and a report on a file has none."
                " Leave that out, or ask for the walkthrough edition."
            )
        out = (
            Path(folder).expanduser()
            if folder
            else private_folder(f"{self._notebook.name}-{Path(settings['data']).stem}")
        )
        if any(path.parent == out.resolve() for path in self._inputs):
            raise InputError(f"The input is inside the output folder {out}. Choose another with --out.")
        # The notebook is handed the tables that were read here, so it cannot come to another reading.
        return out, run(
            self._notebook, settings, edition, out, pickle.dumps((self._sources, self._shell)), progress
        )


def run_job(job: Job, progress: bool = False) -> tuple[Path, dict[str, Any]]:
    """Write a job's output folder. Returns the folder and the contents of its run.json."""
    parameters = dict(job.parameters)
    for role in TABLES:
        path = parameters.get(role)
        if path and isinstance(path, str) and not (role == "data" and path in DATASETS):
            parameters[role] = str((job.base / Path(path).expanduser()).absolute())
    with _worded(job.shell):
        return Result.of(job.notebook, parameters, job.shell)._run(job.out, job.edition, progress)


def check(notebook: str, parameters: Mapping[str, Any]) -> str:
    """The reading of a file as text, and then a manifest entry with every guess written out."""
    found = Result.of(notebook, parameters, shell=True)
    defaults, guesses = declared(found._notebook), found._study.table.reading.guesses
    entry = {}
    for name, value in found._settings.items():
        if name in guesses and value in (defaults[name].default, AUTO, [AUTO]):
            entry[name] = defaults[name].check(guesses[name])
        elif value != defaults[name].default:
            entry[name] = value
    folder = re.sub(r"[^\w-]+", "_", Path(found._shareable()["data"]).stem).strip("-") or "report"
    return f"{words.as_text(found._study)}\n\n{words.manifest_entry(folder, found._notebook.name, entry)}"
