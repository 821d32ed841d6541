"""One run: execute the notebook, render, and put the folder in place."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trialgaps import __version__
from trialgaps.notebook import Notebook
from trialgaps.publish.folder import staged

FORMAT = 1  # of run.json, and of the manifest
INPUTS = ".inputs"
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib", "papermill", "nbconvert")


@dataclass(frozen=True)
class Job:
    notebook: str
    parameters: Mapping[str, Any]
    out: Path | None = None
    edition: str | None = None
    base: Path = Path()  # where a relative data path starts
    shell: bool = False  # whether messages name a parameter as -p name=value


def run(
    notebook: Notebook, settings: Mapping[str, Any], edition: str, folder: Path, inputs: bytes, progress: bool
) -> dict[str, Any]:
    """Write the output folder, and return the contents of its run.json. The notebook finds `inputs` in
    INPUTS.
    """
    with staged(folder) as new:
        from trialgaps.publish.kernel import started_kernel  # a mistake in the input should not wait for it

        (new / INPUTS).write_bytes(inputs)
        with started_kernel(notebook.name, edition, new) as kernel:
            # These take two seconds to import, which the kernel spends on its own imports.
            from trialgaps.publish.execute import execute
            from trialgaps.publish.render import render_report

            executed, messages = execute(kernel, notebook, settings, edition, new, progress)
        (new / INPUTS).unlink()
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
    return summary
