"""From a notebook's settings to its checked study. Nothing here fits a model or imports one."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trialgaps.bundle import AUTO
from trialgaps.catalogue import DATASETS, find_notebook
from trialgaps.errors import InputError, Message, listing
from trialgaps.notebook import Notebook
from trialgaps.read.source import Source, open_source
from trialgaps.read.summary import Study
from trialgaps.settings import settle


def open_sources(notebook: Notebook, settings: Mapping[str, Any]) -> dict[str, Source]:
    """The tables that `data` and `join` give."""
    data, join = settings["data"], settings["join"]
    if isinstance(data, str):
        data = data or notebook.default_data
        if data in DATASETS and data not in notebook.datasets:
            raise InputError(
                f"{data!r} is bundled for another notebook. This one has: {listing(notebook.datasets)}."
            )
    sources = {"data": open_source(data, settings["sheet"], settings["encoding"])}
    if not isinstance(join, str) or join:
        sources["join"] = open_source(join, encoding=settings["encoding"], parameter="join")
    return sources


@contextmanager
def worded(shell: bool) -> Iterator[None]:
    """Have an error name its parameters as the caller writes them."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message if shell else error.message.worded(shell)) from None


class Inputs:
    """A notebook's settings and the tables that they name, read into a checked `study`."""

    def __init__(
        self, notebook: Notebook, settings: Mapping[str, Any], sources: Mapping[str, Source], shell: bool
    ) -> None:
        """`shell` says whether messages are for the command line."""
        self.notebook, self.settings, self.sources, self.shell = notebook, settings, sources, shell
        self.files = [
            Path(settings[name]).expanduser().resolve()
            for name, source in sources.items()
            if isinstance(settings[name], str) and not source.dataset
        ]
        # A bundled data set's own settings stand in for "auto", and never reach a user's file.
        bundled = dataset.settings if (dataset := sources["data"].dataset) else {}
        own = {name: value for name, value in bundled.items() if settings[name] in (AUTO, [AUTO])}
        self.study: Study = notebook.reader()(sources, {**settings, **own})

    @classmethod
    def of(cls, notebook: str, parameters: Mapping[str, Any], shell: bool = False) -> "Inputs":
        with worded(shell):
            found = find_notebook(notebook)
            settings = settle(found, parameters)
            return cls(found, settings, open_sources(found, settings), shell)

    def worded(self, warnings: Iterable[str]) -> list[str]:
        """With their settings as the caller would write them."""
        return [Message(text).worded(self.shell) for text in warnings]

    def shareable(self) -> dict[str, Any]:
        """The settings, with each file named without its folder."""
        names = {role: source.name for role, source in self.sources.items()}
        if self.sources["data"].dataset:
            names["data"] = self.settings["data"] or self.notebook.default_data
        return {**self.settings, **names}


def load_study(notebook: str, **parameters: Any) -> Any:
    """Read and check data exactly as the named notebook would with these parameters."""
    return Inputs.of(notebook, parameters, shell=True).study
