"""The registry of papers, and the only way from shared code to one. Light to import: no NumPy, no pandas."""

import copyreg
from importlib import import_module

from trialgaps.errors import InputError, listing, suggestion
from trialgaps.notebook import Notebook

PAPERS = ("cirrhosis", "cytokine", "gabapentin", "theophylline")
NOTEBOOKS: tuple[Notebook, ...] = tuple(import_module(f"trialgaps.{paper}").NOTEBOOK for paper in PAPERS)
DATASETS = {name: dataset for notebook in NOTEBOOKS for name, dataset in notebook.datasets.items()}


def find_notebook(prefix: str) -> Notebook:
    """The notebook with this name or unique prefix."""
    names = [notebook.name for notebook in NOTEBOOKS]
    found = [n for n in NOTEBOOKS if prefix and n.name.startswith(prefix.removesuffix(".ipynb"))]
    if len(found) != 1:
        fault = "fits several notebooks" if found else "is not a notebook"
        raise InputError(f"{prefix!r} {fault}.{suggestion(prefix, names)} Choose from: {listing(names)}.")
    return found[0]


# A notebook goes to another process by name, since its rules cannot be pickled.
copyreg.pickle(Notebook, lambda notebook: (find_notebook, (notebook.name,)))
