"""What the four analyses have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from trialgaps.export import result_rows
from trialgaps.page.text import percent
from trialgaps.read.table import Table


class HasTable(Protocol):
    @property
    def table(self) -> Table: ...


Study = TypeVar("Study", bound=HasTable)


class Analysis(ABC, Generic[Study]):
    """Every estimate of one study. Each is computed when it is first asked for, and then kept."""

    def __init__(self, study: Study, settings: Mapping[str, Any]) -> None:
        self.study, self.settings = study, settings
        self.confidence: float = settings["confidence"]
        self.level = percent(self.confidence)  # as a reader sees it: 95%

    def __repr__(self) -> str:
        return f"{type(self).__name__}: every fit and table of one study, each computed when first asked for."

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    @property
    def imputations(self) -> int:
        return self.settings["imputations"]

    def as_results(self, *parts: Mapping[str, pd.DataFrame] | pd.DataFrame) -> pd.DataFrame:
        """Rows of results.csv for a study with one outcome. Each part is by method, and then by term."""
        table = pd.concat(
            pd.concat(part) if isinstance(part, Mapping) else part for part in parts if len(part)
        )
        return result_rows(
            table, self.study.table.roles["outcome"], *map(table.index.get_level_values, (0, 1))
        )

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
