"""Time `trialgaps run` on synthetic files of the usual size and ten times that."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from trialgaps.models.compartment import fit_compartment
from trialgaps.papers.theophylline import bundled_curves, simulate_curves


def main() -> None:
    model, rng = fit_compartment(bundled_curves("theoph")), np.random.default_rng(1)
    for subjects in (10, 100):
        curves = simulate_curves(model, rng, subjects)
        value = np.where(rng.random(len(curves.value)) < 0.1, np.nan, curves.value.clip(0))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "synthetic.csv")
            pd.DataFrame({"subject": curves.subject, "time": curves.time, "conc": value}).to_csv(path)
            command = [sys.executable, "-m", "trialgaps", "run", "theophylline", "--data", str(path)]
            seconds = []
            for _ in range(3):
                start = time.perf_counter()
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                seconds.append(time.perf_counter() - start)
        print(f"{subjects} subjects x 14 samples: {np.median(seconds):.1f} s (median of 3)")


if __name__ == "__main__":
    main()
