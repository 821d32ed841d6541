"""One run: check everything that can be checked, execute, render, and put the folder in place."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trialgaps import __version__
from trialgaps.bundle import DATASETS
from trialgaps.catalogue import find_notebook
from trialgaps.errors import InputError
from trialgaps.parameters import settle
from trialgaps.publish.folder import private_folder, staged

FORMAT = 1  # of run.json, and of the manifest
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib", "papermill", "nbconvert")


@dataclass(frozen=True)
class Job:
    notebook: str
    parameters: Mapping[str, Any]
    out: Path | None = None
    edition: str | None = None
    base: Path = Path()  # where a relative data path starts


def run(job: Job, progress: bool = False) -> tuple[Path, dict[str, Any]]:
    """Write the job's output folder. Returns the folder and the contents of its run.json."""
    notebook = find_notebook(job.notebook)
    settings = settle(notebook, job.parameters)
    edition = job.edition or ("report" if settings["data"] else "walkthrough")
    if edition not in ("report", "walkthrough"):
        raise InputError(f"edition must be report or walkthrough, not {edition!r}.")
    data = settings["data"] = settings["data"] or notebook.datasets[0]
    if data not in DATASETS:
        settings["data"] = str((job.base / Path(data).expanduser()).absolute())
    notebook.load(settings)
    folder = job.out or private_folder(f"{notebook.name}-{Path(data).stem}")
    if data not in DATASETS and Path(settings["data"]).resolve().parent == folder.resolve():
        raise InputError(f"The input is inside the output folder {folder}. Choose another with --out.")

    with staged(folder.resolve()) as new:
        # These take over a second to import, which a mistake in the input should not wait for.
        from trialgaps.publish.execute import execute
        from trialgaps.publish.render import render_report

        executed, messages = execute(notebook, settings, edition, new, progress)
        summary = json.loads((new / "run.json").read_text(encoding="utf-8"))
        versions = {"trialgaps": __version__, "python": platform.python_version()}
        summary = {"format": FORMAT, "notebook": notebook.name, "edition": edition} | summary
        summary["versions"] = versions | {library: version(library) for library in LIBRARIES}
        summary["warnings"] += messages
        files = {
            "report.html": render_report(executed, summary["title"]),
            "run.json": json.dumps(summary, indent=2, ensure_ascii=False) + "\n",
        }
        for name, text in files.items():
            (new / name).write_text(text, encoding="utf-8", newline="\n")
    return folder, summary
