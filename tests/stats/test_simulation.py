"""The simulation loop, and the synthetic data that the project ships."""

import runpy

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from conftest import ROOT
from trialgaps.cytokine.lesson import paper as cytokine
from trialgaps.stats.simulation import published, simulate
from trialgaps.study import load_study


def study():
    return simulate(
        lambda rng, n: cytokine.run_trials(cytokine.parallel_trials(rng, n, 1, 0.3), ["proposed"], rng),
        110,
        3,
        25,
    )


def test_numbers_do_not_depend_on_the_workers(monkeypatch):
    alone = study()
    assert len(alone) == alone.estimate.nunique() == 110
    with parallel_config("threading", n_jobs=3):
        pd.testing.assert_frame_equal(study(), alone)
    monkeypatch.setenv("TRIALGAPS_JOBS", "2")
    pd.testing.assert_frame_equal(study(), alone)


def test_the_same_call_runs_on_a_dask_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    alone = study()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        monkeypatch.setenv("TRIALGAPS_SCHEDULER", cluster.scheduler_address)
        pd.testing.assert_frame_equal(study(), alone)
        assert cluster.scheduler.n_tasks > 0


def test_bundled_synthetic_files_are_what_their_script_writes():
    for name, text in runpy.run_path(ROOT / "data/make_synthetic.py")["files"]().items():
        assert (ROOT / "data" / name).read_text(encoding="utf-8") == text, name


def test_stand_ins_have_the_papers_counts():
    trial = load_study("cirrhosis").trial
    printed = published("cirrhosis", "table1").query("status == 'available' and month > 0")
    assert (trial.seen.T @ np.eye(2)[trial.arm]).ravel().tolist() == printed.n.tolist()
    panel = load_study("cytokine").panel
    printed = published("cytokine", "table3_censoring").set_index("analyte").loc[list(panel.analytes)]
    assert np.array_equal(
        np.c_[panel.below.sum(axis=1), panel.missing.sum(axis=1)], printed[["censored_n", "missing_n"]]
    )
    itch = load_study("gabapentin").recorded
    printed = published("gabapentin", "table1").sort_values(["variable", "subject", "period"]).pct_missing
    assert np.abs(100 * np.isnan([itch.value, itch.auxiliary]).mean(axis=3).ravel() - printed).max() <= 0.5
