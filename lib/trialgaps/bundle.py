"""Where the notebooks and data are, in a checkout or in an installed wheel."""

from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
ROOT = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]


@dataclass(frozen=True)
class Dataset:
    """A bundled data set."""

    file: str
    description: str
    synthetic: bool
    labels: dict[str, str]  # what each column is called in figures and tables

    @property
    def path(self) -> Path:
        return ROOT / "data" / self.file


_PK_LABELS = {"time": "Time (h)", "conc": "Concentration (mg/L)"}
DATASETS = {
    "thesis": Dataset(
        "thesis_synthetic.csv",
        "Synthetic theophylline curves of 10 subjects, simulated and printed by Purandare (2020)",
        True,
        _PK_LABELS,
    ),
    "theoph": Dataset(
        "theoph.csv",
        "Real theophylline curves of 12 subjects, from Robert Upton's study (R's Theoph)",
        False,
        _PK_LABELS,
    ),
}
