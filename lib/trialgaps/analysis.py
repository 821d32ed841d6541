"""What the four analyses have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import pandas as pd

Study = TypeVar("Study")


class Analysis(ABC, Generic[Study]):
    """Every estimate of one study. Each is computed when it is first asked for, and then kept."""

    def __init__(self, study: Study, settings: Mapping[str, Any]) -> None:
        self.study, self.settings = study, settings
        self.confidence: float = settings["confidence"]

    def __repr__(self) -> str:
        return f"{type(self).__name__}: every fit and table of one study, each computed when first asked for."

    @abstractmethod
    def primary(self) -> pd.DataFrame:
        """The rows of results.csv that the headline rests on. They need only the primary model."""

    @abstractmethod
    def source_of_primary(self) -> dict[str, str | None]:
        """The `method` of results.csv that the primary rows repeat, its model in words, and their visit."""

    @abstractmethod
    def method_rows(self) -> pd.DataFrame:
        """Every method's rows of results.csv."""

    @abstractmethod
    def imputed(self) -> pd.DataFrame:
        """imputed.csv, on the scale of the input."""

    def results(self) -> pd.DataFrame:
        """results.csv."""
        return pd.concat([self.method_rows(), self.primary()], ignore_index=True)
