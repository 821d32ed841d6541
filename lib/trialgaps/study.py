"""From a notebook's settings to its checked study. Nothing here fits a model or imports one."""

from collections.abc import Mapping
from typing import Any

from trialgaps.bundle import AUTO
from trialgaps.catalogue import DATASETS, find_notebook
from trialgaps.errors import InputError, listing
from trialgaps.notebook import Notebook
from trialgaps.read.source import Source, open_source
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


def load(notebook: Notebook, settings: Mapping[str, Any], sources: Mapping[str, Source]) -> Any:
    # A bundled data set's own settings stand in for "auto", and never reach a user's file.
    if dataset := sources["data"].dataset:
        own = {name: value for name, value in dataset.settings.items() if settings[name] in (AUTO, [AUTO])}
        settings = {**settings, **own}
    return notebook.reader()(sources, settings)


def load_study(notebook: str, **parameters: Any) -> Any:
    """Read and check data exactly as the named notebook would with these parameters."""
    found = find_notebook(notebook)
    settings = settle(found, parameters)
    return load(found, settings, open_sources(found, settings))
