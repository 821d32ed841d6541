"""Notebooks and reports on missing data in clinical trials."""

from trialgaps.errors import InputError

__all__ = ["InputError"]
__version__ = "0.1.0"
