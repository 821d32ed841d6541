"""Time each kernel beside its peer, and whole commands, then rewrite the figures in docs/performance.md.

Every measurement is a process of its own on one thread, so that its peak memory is its own. POSIX only.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from kernels import RNG, compartment, hot_deck, long, panel, panel_over_visits
from trialgaps.models.chains import summarise
from trialgaps.papers.cirrhosis import simulate_trial

ROOT = Path(__file__).parents[1]
MARKER = "<!-- `make bench` rewrites everything below this line. -->"
# What is timed, our kernel, its peer's name, the peer's kernel, and the ratio aimed at for the usual size.
RACES = [
    (
        "Simulation scenario, 1,000 trials × 15 imputations",
        "scenario",
        "survreg, lm per set",
        "survreg_loop",
        100,
    ),
    ("The same", "scenario", "survreg, one lm for all sets", "survreg_matrix", None),
    ("MMRM, pbcseq", "mmrm", "gls", "gls", 20),
    ("Jackknife of four strategies, BtheB", "jackknife", "gls, refitted", "jackknife", 30),
    ("Kenward-Roger fit, 15 subjects", "kenward_roger", "lmerTest", "lmerTest", 20),
    ("The same", "kenward_roger", "statsmodels, no Kenward-Roger", "statsmodels_mixed", None),
    ("One-compartment fit from both starts, Theoph", "compartment", "nlme, one start", "nlme", 2),
    ("One effective draw, BtheB", "posterior_btheb", "JAGS", "jags", 15),
    ("One effective draw, synthetic cirrhosis trial", "posterior_meld", "JAGS", "jags", 50),
]


def measure(*command: object, status: int = 0) -> tuple[str, float, float]:
    """What a command prints, its wall-clock seconds, and the peak memory in MB of its largest process."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    start = time.perf_counter()
    # A small launcher stands between, or a child's peak would start from this process's own.
    launcher = (
        "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:]).returncode; "
        "print('', resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, sep='\\n'); sys.exit(code)"
    )
    done = subprocess.run(
        [sys.executable, "-S", "-c", launcher, *map(str, command)],
        cwd=ROOT,
        env=os.environ | threads,
        capture_output=True,
        text=True,
    )
    if done.returncode != status:
        raise RuntimeError(done.stderr.strip().splitlines()[-2:])
    printed, _, peak = done.stdout.strip().rpartition("\n")
    return printed, time.perf_counter() - start, int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def kernel(name: str, size: int, file: Path) -> tuple[float, float]:
    printed, _, peak = measure(sys.executable, "benchmarks/kernels.py", name, size, file)
    return float(printed), peak


def peer(name: str, size: int, file: Path) -> tuple[float, float]:
    if name.startswith("statsmodels"):
        return kernel(name, size, file)
    if not shutil.which("Rscript"):
        raise RuntimeError("R is not installed")
    printed, _, peak = measure("Rscript", "benchmarks/peers.R", name, file, size)
    if name != "jags":
        return float(printed), peak
    draws = pd.read_csv(file).to_numpy().T
    return float(printed) / summarise(draws.reshape(len(draws), 4, -1), 0.95).ess.min(), peak


def row(*cells: object) -> str:
    print(line := "| " + " | ".join(map(str, cells)) + " |", flush=True)
    return line


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def duration(seconds: float) -> str:
    return f"{seconds:,.1f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def races(file: Path) -> list[str]:
    lines = [
        row("Kernel", "Size", "Ours", "MB", "Peer", "Its time", "MB", "Ratio", "Target"),
        row(*["---"] * 9),
    ]
    for label, ours, peer_label, theirs, target in RACES:
        for size in (1, 10):
            seconds, peak = kernel(ours, size, file)
            try:
                other, other_peak = peer(theirs, size, file)
            except RuntimeError as error:
                print(f"Skipped {peer_label}: {error}", file=sys.stderr)
                lines.append(
                    row(
                        label,
                        f"× {size}",
                        duration(seconds),
                        f"{peak:.0f}",
                        peer_label,
                        "skipped",
                        "",
                        "",
                        "",
                    )
                )
                continue
            aim = verdict(str(target), other / seconds >= target) if target and size == 1 else ""
            figures = (duration(other), f"{other_peak:.0f}", f"{other / seconds:,.1f}", aim)
            lines.append(
                row(label * (size == 1), f"× {size}", duration(seconds), f"{peak:.0f}", peer_label, *figures)
            )
    return lines


def alone(file: Path) -> list[str]:
    lines = [row("Analysis", "CPU time", "MB", "Target"), row(*["---"] * 4)]
    for name, size, label, target in (
        ("panel", 1, "100 analytes × 200 samples, read and analysed by every method", None),
        ("panel", 10, "1,000 analytes × 200 samples", 10),
        ("panel_over_visits", 1, "92 analytes × 50 subjects × 3 visits", 60),
        ("hot_deck", 1, "200 subjects × 2 periods × 48 hours, all methods", None),
        ("hot_deck", 10, "2,000 subjects × 2 periods × 48 hours", 10),
    ):
        seconds, peak = kernel(name, size, file)
        aim = verdict(f"{target} s, 1 GB", seconds < target and peak < 1000) if target else ""
        lines.append(row(label, duration(seconds), f"{peak:.0f}", aim))
    return lines


def commands(file: Path) -> list[str]:
    def dropout(subjects: int, visits: int) -> pd.DataFrame:
        frame = long(simulate_trial(RNG, subjects, [np.log(0.45 / visits)] * visits, gaps=0.05))
        return frame.assign(value=frame.baseline + frame.change)

    out = ["--out", file.with_name("out")]
    own = ["--data", file, *out]
    cases: list[tuple[str, pd.DataFrame | None, list[object], float | None]] = [
        ("`--help`", None, ["--help"], 1),
        ("A parameter error", None, ["run", "theo", "-p", "seed=x"], 1),
        ("`check`, 300 patients × 5 visits", dropout(300, 5), ["check", "cirr", "--data", file], 2),
        ("Concentration curves, 12 subjects", compartment(1)[1], ["run", "theo", *own], 10),
        ("The same, 120 subjects", compartment(10)[1], ["run", "theo", *own], None),
        ("Dropout, 300 patients × 5 visits", dropout(300, 5), ["run", "cirr", *own], 30),
        ("The same, 450 × 12", dropout(450, 12), ["run", "cirr", *own], 120),
        ("The same, 3,000 × 5", dropout(3000, 5), ["run", "cirr", *own], None),
        (
            "Assays, 1,000 analytes × 200 samples",
            panel(10)[1],
            ["run", "cyto", *own, "-p", "lloq=0.67"],
            None,
        ),
        (
            "Assays, 92 analytes × 50 subjects × 3 visits",
            panel_over_visits(1)[1],
            ["run", "cyto", *own, "-p", "lloq=0.67"],
            60,
        ),
        ("Two periods, 2,000 subjects × 48 hours", hot_deck(10)[1], ["run", "gaba", *own], None),
        ("The gabapentin walkthrough", None, ["run", "gaba", *out], 60),
        (
            "The whole collection, two at a time",
            None,
            ["build", "--jobs", 2, "--out", file.with_name("all")],
            180,
        ),
    ]
    lines = [row("Command", "Wall time", "MB", "Target"), row(*["---"] * 4)]
    for label, data, arguments, target in cases:
        if data is not None:
            data.to_csv(file, index=False)
        _, seconds, peak = measure(
            sys.executable, "-m", "trialgaps", *arguments, status=2 * ("seed=x" in arguments)
        )
        lines.append(
            row(
                label,
                duration(seconds),
                f"{peak:.0f}",
                verdict(f"{target} s", seconds < target) if target else "",
            )
        )
    return lines


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sections = {
            "Beside R, JAGS and statsmodels": races,
            "Large analyses": alone,
            "Whole commands": commands,
        }
        parts = [
            f"## {title}\n\n" + "\n".join(make(Path(folder, "data.csv"))) for title, make in sections.items()
        ]
    machine = (
        f"Measured on {os.cpu_count()} {platform.machine()} cores, {platform.system()}, Python"
        f" {platform.python_version()}."
    )
    page = ROOT / "docs/performance.md"
    opening = page.read_text(encoding="utf-8").partition(MARKER)[0]
    page.write_text("\n\n".join([opening + MARKER, machine, *parts]) + "\n", encoding="utf-8")
