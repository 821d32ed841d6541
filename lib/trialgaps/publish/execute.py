"""Execute a notebook with papermill."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.utils import run_sync  # type: ignore[attr-defined]

from trialgaps.errors import InputError
from trialgaps.notebook import Notebook


class NotebookError(RuntimeError):
    """A notebook failed for a reason other than its input."""


def execute(
    kernel: AsyncKernelManager,
    notebook: Notebook,
    settings: Mapping[str, Any],
    edition: str,
    folder: Path,
    progress: bool,
) -> tuple[nbformat.NotebookNode, list[str]]:
    """Run the notebook and save it in `folder`. Returns it, and any warnings that libraries printed."""
    source = nbformat.read(notebook.path, as_version=4)
    if edition == "report":
        source.cells = [cell for cell in source.cells if "walkthrough" not in cell.metadata.get("tags", ())]
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # it warns of parameters that it cannot parse
    try:
        executed = papermill.execute_notebook(
            source,
            None,
            dict(settings),
            kernel_name="python3",
            km=kernel,
            progress_bar=progress and {"desc": notebook.name, "leave": False},
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == InputError.__name__:
            raise InputError(error.evalue) from None
        trace = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
        raise NotebookError(f"{notebook.name} failed: {error.ename}: {error.evalue}\n{trace}") from None
    except RuntimeError:
        if run_sync(kernel.is_alive)():
            raise
        raise NotebookError(
            f"The kernel running {notebook.name} died; it may have run out of memory."
        ) from None

    executed.metadata.papermill.update(input_path=notebook.path.name)
    messages = []
    for cell in executed.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                messages += re.findall(r"\b\w+Warning: .*", output.text)
    nbformat.write(executed, folder / "report.ipynb")
    return executed, list(dict.fromkeys(messages))
