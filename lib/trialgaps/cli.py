"""The trialgaps command. Heavy imports wait until a command needs them."""

import argparse
import io
import shutil
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from trialgaps import __version__
from trialgaps.bundle import ROOT
from trialgaps.catalogue import NOTEBOOKS, find_notebook
from trialgaps.errors import InputError, listing
from trialgaps.publish import skip_iri_grammar
from trialgaps.publish.signals import interrupt_on_stop
from trialgaps.settings import declared, from_text, settle

MANIFEST = Path("reports", "reports.toml")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0 when done, 2 when the input or a parameter is at fault, and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page lacks some of our characters
    options = _parser().parse_args(arguments)
    skip_iri_grammar()
    interrupt_on_stop()  # so that a polite kill or a closed terminal cleans up too
    try:
        return options.command(options) or 0
    except (InputError, OSError, RuntimeError) as error:
        print(f"trialgaps: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        with suppress(OSError):  # the terminal may be gone
            print("trialgaps: interrupted.", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="trialgaps", description="Reports on missing data in clinical trials."
    )
    parser.add_argument("--version", action="version", version=f"trialgaps {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    sub = {}
    for function in (_run, _check, _build, _list, _params, _copy):
        name = function.__name__[1:]
        sub[name] = commands.add_parser(name, help=function.__doc__, description=function.__doc__)
        sub[name].set_defaults(command=function)
    for name in ("run", "check", "params"):
        sub[name].add_argument("notebook", metavar="NOTEBOOK", help="a name, or a unique prefix of one")
    run, build = sub["run"].add_argument, sub["build"].add_argument
    for add in (run, sub["check"].add_argument):
        add("--data", metavar="FILE", help="your file, or the name of bundled data")
        add("-p", dest="pairs", metavar="NAME=VALUE", action="append", default=[], help="set a parameter")
    run("--out", metavar="DIR", type=Path, help="default: a folder in reports/local, which git ignores")
    run("--edition", choices=["report", "walkthrough"], help="default: report with --data, else walkthrough")
    build(
        "manifest", metavar="MANIFEST", nargs="?", type=Path, help=f"default: {MANIFEST}, or the bundled one"
    )
    build("--out", metavar="DIR", type=Path, help="default: the manifest's folder")
    build("--jobs", metavar="N", type=int, help="reports at a time; default: one per core")
    sub["copy"].add_argument("folder", metavar="DIR", type=Path)
    return parser


def _given(options: argparse.Namespace) -> dict[str, object]:
    """The parameters as given. They are checked here too, so that a slip need not wait for pandas to load."""
    notebook = find_notebook(options.notebook)
    data = [] if options.data is None else [f"data={options.data}"]
    given = from_text(notebook, options.pairs + data)
    settle(notebook, given)
    return given


def _check(options: argparse.Namespace) -> None:
    """Show how a file is understood, who is analysed, and what is in doubt."""
    given = _given(options)
    from trialgaps.front import check

    print(check(options.notebook, given))


def _run(options: argparse.Namespace) -> None:
    """Run one notebook and write its report."""
    given = _given(options)
    from trialgaps.front import run_job
    from trialgaps.publish.run import Job

    job = Job(options.notebook, given, options.out, options.edition, shell=True)
    folder, summary = run_job(job, sys.stderr.isatty())
    for warning in summary["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print("Synthetic data. " * summary["synthetic"] + summary["headline"])
    print(folder / "report.html")


def _build(options: argparse.Namespace) -> int:
    """Build every report of a manifest, and an index page."""
    from trialgaps.front import run_job
    from trialgaps.publish.build import build

    if options.jobs is not None and options.jobs < 1:
        raise InputError("--jobs must be 1 or more.")
    manifest = options.manifest or (MANIFEST if MANIFEST.exists() else ROOT / MANIFEST)
    return build(manifest, options.out or (options.manifest or MANIFEST).parent, run_job, options.jobs)


def _list(options: argparse.Namespace) -> None:
    """List the notebooks and the bundled data."""
    for notebook in NOTEBOOKS:
        _entry(notebook.name, notebook.question)
        for name, dataset in notebook.datasets.items():
            default = " (default)" * (name == notebook.default_data)
            _entry(f"    --data {name}{default}", dataset.description, 8)


def _params(options: argparse.Namespace) -> None:
    """Show the name, type, default and meaning of a notebook's parameters."""
    for parameter in declared(find_notebook(options.notebook)).values():
        _entry(f"{parameter.name}: {' | '.join(parameter.kinds)} = {parameter.default!r}", parameter.meaning)


def _copy(options: argparse.Namespace) -> None:
    """Copy the notebooks to a folder, to open in JupyterLab."""
    targets = {notebook.path: options.folder / notebook.path.name for notebook in NOTEBOOKS}
    if changed := [
        new.name for old, new in targets.items() if new.exists() and new.read_bytes() != old.read_bytes()
    ]:
        raise InputError(f"{options.folder} has its own {listing(changed)}. Nothing was copied.")
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write in {options.folder}: {error.strerror}.") from None
    for old, new in targets.items():
        if not new.exists():
            shutil.copyfile(old, new)
        print(new)


def _entry(heading: str, text: str, indent: int = 4) -> None:
    print(heading, textwrap.indent(textwrap.fill(text, 90), " " * indent), sep="\n")
