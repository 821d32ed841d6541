"""A kernel of this very Python, which never outlives its run."""

import asyncio
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import Popen
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.utils import run_sync  # type: ignore[attr-defined]

from trialgaps.catalogue import find_notebook
from trialgaps.publish.signals import handled_by


def warm_up(notebook: str) -> str:
    """Code that loads what the notebook will need. That lasts for the whole run, so the collector need never
    visit it.
    """
    return (
        f"import gc; gc.disable(); from {find_notebook.__module__} import {find_notebook.__name__} as find;"
        f" from trialgaps import Report; find({notebook!r}).details(); gc.freeze(); gc.enable();"
        " del gc, find, Report"
    )


@contextmanager
def started_kernel(notebook: str, edition: str, folder: Path) -> Iterator[AsyncKernelManager]:
    """Start a kernel, without waiting for it. A request to stop ends it, and raises KeyboardInterrupt."""
    environment = {
        # Our matrices are small: threads gain nothing, and slow reports that are built side by side.
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
        **os.environ,
        "TRIALGAPS_OUTPUT": str(folder),
        "TRIALGAPS_EDITION": edition,
    }
    arguments = ["--HistoryManager.hist_file=:memory:", f"--IPKernelApp.exec_lines={warm_up(notebook)}"]
    processes: list[Popen[bytes]] = []
    clients = []
    stopped = preparing = False  # not Events: a second signal inside one's lock would deadlock

    def stop(*_: object) -> None:
        """papermill would swallow a KeyboardInterrupt, so end the kernel, which it does report."""
        nonlocal stopped, preparing
        stopped = True
        for process in processes:
            process.kill()
        if preparing:  # papermill is still loading, and need not finish
            preparing = False
            raise KeyboardInterrupt

    class Kernel(AsyncKernelManager):
        def client(self, **options: Any) -> Any:
            nonlocal preparing
            preparing = False
            clients.append(super().client(**options))  # papermill leaves them open, as the kernel is ours
            return clients[-1]

    if sys.platform == "win32":  # ZeroMQ needs it
        asyncio.set_event_loop_policy(asyncio.WindowsSelectorEventLoopPolicy())
    # With no kernel folders, a user-level "python3" kernel cannot substitute another Python.
    kernel = Kernel(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), transport_encryption="auto")
    with handled_by(stop):
        try:
            run_sync(kernel.start_kernel)(extra_arguments=arguments, env=environment, cwd=folder)
            processes.append(kernel.provisioner.process)  # type: ignore[union-attr]
            if not stopped:
                preparing = True
                yield kernel
        finally:
            preparing = False
            for client in clients:
                client.stop_channels()
            for process in processes:
                run_sync(kernel.provisioner.kill)()  # type: ignore[union-attr]  # and any children of its own
                process.wait()  # until then it could still write in the folder, and on Windows it pins it
            run_sync(kernel.cleanup_resources)()
            if stopped:  # whatever error the kernel's end caused, this is the reason
                raise KeyboardInterrupt from None
