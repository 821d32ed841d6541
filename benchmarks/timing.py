"""Measure a command in a process of its own, and write the result as a row of a table. POSIX only."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
# A small launcher stands between, or a child's peak would start from this process's own.
LAUNCHER = (
    "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:]).returncode; "
    "print('', resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, sep='\\n'); sys.exit(code)"
)


class Measured(NamedTuple):
    printed: str
    errors: str
    seconds: float  # by the clock
    peak: float  # MB, of the largest process


def measure(*command: object, status: int = 0) -> Measured:
    """Run it with one thread for linear algebra. It must end with this `status`."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    words, start = [str(word) for word in command], time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", LAUNCHER, *words],
        cwd=ROOT,
        env=os.environ | threads,
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - start
    if done.returncode != status:
        raise RuntimeError(f"{' '.join(words)} ended with status {done.returncode}:\n{done.stderr}")
    printed, _, peak = done.stdout.strip().rpartition("\n")
    return Measured(printed, done.stderr, seconds, int(peak) / (1e6 if sys.platform == "darwin" else 1e3))


def row(*cells: object) -> str:
    print(line := "| " + " | ".join(map(str, cells)) + " |", flush=True)
    return line


def header(*names: str) -> str:
    return row(*names) + "\n" + row(*["---"] * len(names))


def duration(seconds: float) -> str:
    return f"{seconds:,.1f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
