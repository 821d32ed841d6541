"""What a notebook uses to check its parameters, lay out its page and hand over its results."""

import json
import os
import pickle
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from trialgaps import __version__
from trialgaps.bundle import AUTO
from trialgaps.catalogue import find_notebook
from trialgaps.errors import InputError, joined
from trialgaps.export import write_csv
from trialgaps.front import Result
from trialgaps.live import HIDE_WALKTHROUGH, Session, State, fingerprint, wants_walkthrough
from trialgaps.page.figures import show_figure
from trialgaps.page.flow import flow_caption
from trialgaps.page.reading import column_table, decision_table
from trialgaps.page.tables import show_table
from trialgaps.page.text import each, publish
from trialgaps.publish.run import INPUTS
from trialgaps.read.table import Table
from trialgaps.settings import SIMULATION_RULES, declared, from_namespace
from trialgaps.study import Inputs


class Report:
    """One run of a notebook. `found` is what `analyse` gives for its parameters, and `study` its checked
    data.
    """

    def __init__(self, notebook: str, namespace: Mapping[str, Any], live: bool = False) -> None:
        """Check the parameters in `namespace`, usually `globals()`, and read the data.

        A `live` report follows the parameters as they change, and looks after the person who runs the cells.
        """
        self._notebook, self._namespace = find_notebook(notebook), namespace
        self._folder = os.environ.get("TRIALGAPS_OUTPUT")
        self._handed_over = bool(self._folder) and Path(self._folder or "", INPUTS).exists()
        self._live = live and not self._handed_over
        self._session = Session.start(self._notebook) if self._live else None
        self._read()
        self.draw = self._notebook.figures()
        self._summary: dict[str, Any] = {
            "question": self._notebook.question,
            "synthetic": self._table.synthetic,
        }

    def __repr__(self) -> str:
        return f"The {self._notebook.name} report on {self._table.name}. Its analysis is in .found."

    def _read(self) -> None:
        settings = from_namespace(self._notebook, self._namespace)
        if self._handed_over:  # the command has read the data already
            handed = pickle.loads(Path(self._folder or "", INPUTS).read_bytes())
            self._inputs = Inputs(self._notebook, settings, *handed)
        else:
            self._inputs = Inputs.of(self._notebook.name, settings)
        self._found = Result(self._inputs)
        self._state = self._fingerprints()

    def _fingerprints(self) -> State:
        names = declared(self._notebook).keys() - SIMULATION_RULES.keys()
        return {name: fingerprint(name, self._namespace.get(name)) for name in names}

    def _current(self) -> Inputs:
        """The inputs, which a live report reads again if a parameter has changed."""
        if self._live and self._state != (now := self._fingerprints()):
            changed = sorted(name for name in now if now[name] != self._state[name])
            try:
                self._read()
            except InputError as error:
                raise InputError(
                    f"{error}\nThe data were read again because of a new value of {joined(changed)}."
                    " If that was not meant as a setting, run the parameters cell again."
                ) from None
        if self._session:
            self._session.use(self._state)
        return self._inputs

    @property
    def found(self) -> Result:
        self._current()
        return self._found

    @property
    def details(self) -> Any:
        return self.found.details

    @property
    def study(self) -> Any:
        return self.details.study

    @property
    def settings(self) -> Mapping[str, Any]:
        return self._current().settings

    @property
    def walkthrough(self) -> bool:
        return wants_walkthrough(self._namespace.get("data") if self._live else "")

    @property
    def _table(self) -> Table:
        return self.study.table

    def title(self, report: str, walkthrough: str = "") -> None:
        """Show the title block, under the user's title or else the one for this edition.

        Unless it is given, the walkthrough's is the heading of its first cell.
        """
        if self.walkthrough and not walkthrough:
            walkthrough = self._notebook.cells("walkthrough")[0].partition("\n")[0].removeprefix("# ")
        title = self.settings["title"] or (walkthrough if self.walkthrough else report)
        dataset = self._table.dataset
        source = f"{dataset.description}." if dataset else f"Data: {self._table.name}."
        badge = Markup('<strong class="badge">Synthetic data</strong> ') if self._table.synthetic else ""
        self._summary |= {"title": title, "source": source}
        if self._session and self.walkthrough and not self.settings["title"]:
            return  # the notebook's first cell is its title
        html = Markup("<h1>{}</h1>").format(title)
        if not self.walkthrough:  # a walkthrough opens with its verdict, which answers another question
            html += Markup('<p class="question">{}</p>').format(self._summary["question"])
        html += Markup('<p class="source">{}{}</p>').format(badge, source)
        if self._session and not self.walkthrough:
            html += HIDE_WALKTHROUGH
        publish(html, f"{title}\n{source}")

    def answer(self, headline: str, *paragraphs: str, warnings: Iterable[str] = ()) -> None:
        """Show the answer, with the reader's warnings and these. The headline also goes on the index page."""
        doubts = self.found.reading.query("kind == 'doubt'").reading
        cautions = list(dict.fromkeys([*doubts, *self._inputs.worded(warnings)]))
        self._summary |= {"headline": headline, "comparison": self.found.comparison, "warnings": cautions}
        compared, rest = self.study.comparison(alone=False), list(filter(None, paragraphs))
        if self._table.synthetic:
            headline = f"On synthetic data: {headline}"
        caution = Markup('<p class="warning"><strong>Warning.</strong> {}</p>')
        box = Markup('<div class="answer"><p class="headline"><strong>{}</strong></p><p>{}</p>{}{}</div>')
        html = box.format(headline, compared, Markup().join(map(caution.format, cautions)), each("p", rest))
        publish(html, "\n".join([headline, compared, *cautions, *rest]))

    def reading(self) -> None:
        """Show who was analysed, and how the data were understood."""
        self.table(self.found.flow.rename_axis([None, None]), flow_caption(self.found.flow))
        self.table(column_table(self.found.reading), "What each column was taken for, and why.")
        self.table(decision_table(self.found.reading), "What was decided in reading the data.")

    def verdict(self, headline: str, *sentences: str) -> None:
        """Show whether the paper holds up. This headline also goes on the index page."""
        self._summary["verdict"] = headline
        html = Markup('<div class="answer verdict"><p><strong>{}</strong></p>{}</div>')
        rest = list(filter(None, sentences))
        publish(html.format(headline, each("p", rest)), "\n".join([headline, *rest]))

    def figure(self, drawn: tuple[Figure, str], caption: str, source: str | None = None) -> None:
        """Show a figure, given with its alt text. `source` labels data other than the study's."""
        show_figure(drawn[0], self._labelled(caption, source), drawn[1])

    def table(
        self,
        frame: pd.DataFrame,
        caption: str,
        places: Mapping[object, int] | int | None = None,
        source: str | None = None,
        folded: bool = False,
    ) -> None:
        """Show a table, or if `folded` a line that opens it. `source` labels data other than the study's."""
        show_table(frame, self._labelled(caption, source), places, folded)

    def save(self, results: pd.DataFrame, imputed: pd.DataFrame) -> None:
        """Show how to repeat the run and, under the `trialgaps` command, hand over the output files."""
        settings = self._current().shareable()
        simulation = [name for name in settings if name in SIMULATION_RULES]
        if self._live and self.walkthrough:  # these can change without the data being read again
            now = from_namespace(self._notebook, self._namespace)
            settings |= {name: now[name] for name in simulation}
            if self._session:
                self._session.use(simulation)
        used = "; ".join(
            f"{name} = {', '.join(value) if isinstance(value, list) else value}"
            for name, value in settings.items()
            if value not in (None, "", [], AUTO, [AUTO]) and (self.walkthrough or name not in simulation)
        )
        text = (
            f"Made with trialgaps {__version__}, with these settings: {used}. All others were left empty or"
            f" automatic. The input's fingerprint (SHA-256) is {self._table.sha256}."
        )
        if second := self._inputs.sources.get("join"):
            text += f" That of the file joined to it is {second.sha256}."
        publish(Markup('<p class="colophon">{}</p>').format(text), text)
        if folder := self._folder:
            if self._table.synthetic:  # the files may travel without the page that says so
                label = results[:1].assign(method="data", term="synthetic", estimate=1.0).iloc[:, :4]
                results, imputed = pd.concat([results, label]), imputed.assign(synthetic=True)
            write_csv(results, Path(folder, "results.csv"))
            write_csv(imputed, Path(folder, "imputed.csv"))
            source = {"name": self._table.name, "sha256": self._table.sha256}
            summary = self._summary | {"parameters": settings, "seed": settings["seed"], "input": source}
            summary["primary"] = self.found.details.source_of_primary()
            if second:
                summary["join"] = {"name": second.name, "sha256": second.sha256}
            Path(folder, "run.json").write_text(json.dumps(summary), encoding="utf-8")

    def _labelled(self, caption: str, source: str | None) -> str:
        if source is None:
            source = "Synthetic data." if self._table.synthetic else ""
        return f"{caption} {source}".strip()
