"""Output is written whole or not at all, and only ever replaces earlier output."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trialgaps.errors import InputError, listing

OUTPUTS = ("report.html", "report.ipynb", "results.csv", "imputed.csv", "run.json")
INCIDENTAL = (".DS_Store", "Thumbs.db", "desktop.ini", ".ipynb_checkpoints")  # left by merely looking
SIGNATURE = b'<meta name="generator" content="trialgaps'


def is_ours(page: Path) -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return SIGNATURE in file.read(1000)


def check_replaceable(folder: Path) -> None:
    """Refuse unless `folder` is absent, empty, or holds an earlier report and nothing else."""
    advice = "Nothing was written. Choose another folder with --out."
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. {advice}")
    if folder == Path.cwd().resolve():
        raise InputError(f"The output folder is replaced whole, so it cannot be the current one. {advice}")
    ours = OUTPUTS if is_ours(folder / "report.html") else ()
    if others := sorted(p.name for p in folder.iterdir() if p.name not in (*ours, *INCIDENTAL)):
        raise InputError(f"{folder} holds other files ({listing(others, 5)}). {advice}")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A new folder beside `folder`, which takes its place if the block ends without an error."""
    check_replaceable(folder)
    new, old = (folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.{end}") for end in ("new", "old"))
    try:
        new.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write in {folder.parent}: {error.strerror}.") from None
    try:
        yield new
        check_replaceable(folder)  # again, as the block may have taken minutes
        try:
            if folder.exists():
                folder.rename(old)
            new.rename(folder)
        finally:
            if old.exists() and not folder.exists():
                old.rename(folder)
        for name in INCIDENTAL:
            if (old / name).exists():
                (old / name).rename(folder / name)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)


def private_folder(name: str) -> Path:
    """reports/local/NAME, under a .gitignore of its own, so that it is ignored in any repository."""
    local = Path("reports", "local")
    try:
        local.mkdir(parents=True, exist_ok=True)
        if not (local / ".gitignore").exists():
            (local / ".gitignore").write_text("*\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write in {local}: {error.strerror}. Choose a folder with --out.") from None
    return local / name
