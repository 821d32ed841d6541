"""Where the notebooks and data are, in a checkout or in an installed wheel."""

from dataclasses import dataclass, field
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
ROOT = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]
CHECKS = ("influence", "limits", "logs", "predose", "spread", "two_values")  # which `ignore` can silence
AUTO = "auto"  # a parameter that is left to the reader, or to a bundled data set's own settings


@dataclass(frozen=True)
class Dataset:
    """A bundled data set."""

    file: str
    description: str
    synthetic: bool
    labels: dict[str, str] = field(default_factory=dict)  # what columns are called in figures and tables
    settings: dict[str, object] = field(default_factory=dict)  # what "auto" means for this data set
    caveats: tuple[str, ...] = ()  # shown as warnings

    @property
    def path(self) -> Path:
        return ROOT / "data" / self.file
