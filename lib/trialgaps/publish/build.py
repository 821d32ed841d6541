"""Every report of a manifest, side by side, and an index page."""

import json
import os
import re
import sys
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from multiprocessing import active_children, get_context
from pathlib import Path
from typing import Any

from trialgaps.catalogue import NOTEBOOKS
from trialgaps.errors import InputError, count, suggestion
from trialgaps.publish import skip_iri_grammar
from trialgaps.publish.folder import NotReplacedError, clear_leftovers, is_ours, replace_page
from trialgaps.publish.run import FORMAT, Job
from trialgaps.publish.signals import deferred, leave_stopping_to_parent

# Writes a job's folder, and returns it and the contents of its run.json.
Runner = Callable[[Job], tuple[Path, dict[str, Any]]]
KEYS: dict[str, type] = {"name": str, "notebook": str, "edition": str, "parameters": dict}


def read_manifest(path: Path, out: Path) -> dict[str, Job]:
    """The manifest's jobs by name. Their parameters are checked when each is run."""
    try:
        manifest = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the manifest {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if manifest.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{path} is not in format {FORMAT}, the newest that this trialgaps reads.")
    entries = manifest.pop("report", None)
    if (
        manifest
        or not entries
        or not isinstance(entries, list)
        or not all(isinstance(e, dict) for e in entries)
    ):
        raise InputError(f"{path} must hold one or more [[report]] tables, and nothing else but `format`.")
    jobs: dict[str, Job] = {}
    for position, entry in enumerate(entries, 1):
        place = f"{path}, report {position}"
        name = _checked_name(entry, place)
        if name.casefold() in map(str.casefold, jobs):
            raise InputError(f"{place}: the name {name!r} is used twice.")
        jobs[name] = Job(
            entry["notebook"], entry.get("parameters", {}), out / name, entry.get("edition"), path.parent
        )
    return jobs


def _checked_name(entry: dict[str, Any], place: str) -> str:
    """The name of a [[report]] table, which is refused unless all its keys are in order."""
    for key, value in entry.items():
        if key not in KEYS:
            raise InputError(f"{place}: {key!r} is not one of {', '.join(KEYS)}.{suggestion(key, KEYS)}")
        if not isinstance(value, KEYS[key]):
            raise InputError(f"{place}: {key} must be {'text' if KEYS[key] is str else 'a table'}.")
    name = entry.get("name", "")
    if "notebook" not in entry or not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{place}: give a notebook, and a name made of letters, digits, _ and -.")
    return name


def build(manifest: Path, out: Path, run: Runner, workers: int | None = None) -> int:
    """Build all that can be built. Returns the exit status."""
    from tqdm import tqdm

    jobs, index = read_manifest(manifest, out), out / "index.html"
    if index.exists() and not is_ours(index):
        raise InputError(f"{index} was not made by trialgaps. Choose another folder with --out.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}.") from None
    summaries: dict[str, dict[str, Any] | None] = dict.fromkeys(jobs)
    failures: list[Exception] = []
    kept: dict[str, Path] = {}  # finished, but not in their own folders
    # Walkthroughs take longest, so they start first.
    queue = sorted(jobs.items(), key=lambda item: bool(item[1].parameters.get("data")))
    with _pool(jobs, out, workers) as pool:
        names = {pool.submit(_work, run, job): name for name, job in queue}
        finished = tqdm(as_completed(names), total=len(jobs), leave=False, disable=None)
        for done, future in enumerate(finished, 1):
            try:
                summaries[names[future]] = summary = future.result()
                warnings = len(summary["warnings"])
                outcome = "done" + f", with {count(warnings, 'warning')}" * bool(warnings)
            except NotReplacedError as error:
                kept[names[future]] = error.kept
                outcome = f"NOT REPLACED. {error}"
            except Exception as error:
                failures.append(error)
                outcome = f"FAILED. {error}"
            with suppress(OSError):  # the terminal may be gone
                tqdm.write(f"[{done}/{len(jobs)}] {names[future]}: {outcome}", file=sys.stderr)
    _write_index(index, summaries, kept)
    print(index)
    for name, folder in kept.items():
        print(f"{name} was not replaced. Its new report is in {folder}.", file=sys.stderr)
    if failures:
        print(f"{len(failures)} of {count(len(jobs), 'report')} failed.", file=sys.stderr)
    if kept or not all(isinstance(error, InputError) for error in failures):
        return 1
    return 2 if failures else 0


@contextmanager
def _pool(names: Collection[str], out: Path, workers: int | None) -> Iterator[ProcessPoolExecutor]:
    """Workers for the reports `names`, which are stopped and cleared up after however the block ends."""
    with deferred():  # this starts multiprocessing's resource tracker, which must outlive a hang-up
        pool = ProcessPoolExecutor(min(workers or os.cpu_count() or 1, len(names)), get_context("spawn"))
    try:
        yield pool
    except KeyboardInterrupt:
        for worker in active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in names:  # a worker that was killed could not clean up
            clear_leftovers((out / name).resolve())


def _work(run: Runner, job: Job) -> dict[str, Any]:
    """Run one job in a worker. Only the parent hears Ctrl-C; it then terminates us, and we clean up."""
    leave_stopping_to_parent()
    skip_iri_grammar()
    try:
        return run(job)[1]
    except KeyboardInterrupt:
        os._exit(1)  # the pool would otherwise hand this worker its next job


def _write_index(index: Path, summaries: dict[str, dict[str, Any] | None], kept: dict[str, Path]) -> None:
    from jinja2 import Environment, PackageLoader

    groups = [(n, {k: s for k, s in summaries.items() if s and s["notebook"] == n.name}) for n in NOTEBOOKS]
    templates = Environment(loader=PackageLoader("trialgaps.publish"), trim_blocks=True)
    page = templates.get_template("index.html.j2").render(
        groups=[(notebook, own, _cover(index.parent, own)) for notebook, own in groups if own],
        failed=[name for name, summary in summaries.items() if not summary and name not in kept],
        kept=kept,
    )
    replace_page(index, page)


def _cover(out: Path, names: Iterable[str]) -> dict[str, Any] | None:
    """The output that pictures a problem: that of a cell tagged `cover`, or else the first figure."""
    cells = []
    for name in names:
        with suppress(OSError):
            cells += json.loads((out / name / "report.ipynb").read_text(encoding="utf-8"))["cells"]
    cells.sort(key=lambda cell: "cover" not in cell["metadata"].get("tags", ()))
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return next((output for output in outputs if "caption" in output.get("metadata", ())), None)
