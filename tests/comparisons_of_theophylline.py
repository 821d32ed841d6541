"""The mean-curve model and exposure, against reference/curves.R and WinNonlin. See comparisons.py."""

import numpy as np
import pandas as pd

from comparisons import Check, comparison
from conftest import ROOT, reference
from trialgaps import analyse
from trialgaps.theophylline.model.mean_curve import fit_mean_curve

EXPECTED = reference("curves.json")
CROSSOVER = pd.read_csv(ROOT / "data/crossover_synthetic.csv")
# WinNonlin's figures for R's Theoph, as published in asancpt/NonCompart-tests. These subjects' half-lives
# rest on 3, 4, 7 and 6 samples.
WINNONLIN = {
    "tmax": [1.12, 1.92, 1.15, 2.02],
    "half_life": [14.30437757, 6.659341563, 7.894997868, 8.510037883],
}
BY_METHOD = {
    "linear": {
        "auc_last": [148.92305, 91.5268, 73.77555, 88.55995],
        "auc_inf": [216.611933, 100.1734591, 84.25441833, 103.9066868],
    },
    "linear_up_log_down": {
        "auc_last": [147.2347485, 88.73127549, 71.69701499, 86.80656348],
        "auc_inf": [214.9236316, 97.37793463, 82.17588332, 102.1533003],
    },
}


@comparison
def areas_and_half_lives():
    for method, areas in BY_METHOD.items():
        ours = analyse("theophylline", "theoph", auc_method=method).details.exposure.subjects.observed
        for measure, theirs in (WINNONLIN | areas).items():
            yield Check("Areas, Tmax and half-life", "WinNonlin", ours[measure][list("1268")], theirs, 1e-4)


@comparison
def ratios_of_exposure():
    def ratio(frame, measure="auc", **parameters):
        ratios = analyse("theophylline", frame, **parameters).details.exposure.ratios
        return ratios.loc[measure, "observed", "Test"][["estimate", "lower", "upper", "df"]]

    theirs, frame = EXPECTED["ratios"], CROSSOVER
    left = frame.subject.isin([1, 3, 5]) & (frame.period == 2)
    for key, ours in (
        ("auc", ratio(frame)),
        ("cmax", ratio(frame, "cmax")),
        ("unbalanced", ratio(frame[~left])),
    ):
        yield Check("Ratio in a crossover", "lm", ours, theirs[key], 1e-8)
    yield Check(
        "Ratio of parallel groups", "t.test", ratio(frame.query("period == 1")), theirs["parallel"], 1e-8
    )


@comparison
def mean_curve_imputations():
    """R samples the exact posterior, and we take its parameters as normal.

    A quarter of an SD in the centre, or a fifth in the spread, leaves a 95% interval covering about 90%.
    """
    frame = CROSSOVER.query("treatment == 'Reference'").drop(columns="time")
    frame = frame.rename(columns={"planned_time": "time"})[["subject", "time", "conc"]]
    curves, theirs = analyse("theophylline", frame, lloq=3).details.study.curves, EXPECTED["gaps"]
    logs = np.log(
        fit_mean_curve(curves).draw(np.random.default_rng(0), 4000)[:, curves.dosed & ~curves.observed]
    )
    sd, source = np.array(theirs["sd"]), "a sampler in R"
    yield Check("Mean-curve model: each gap's mean log", source, logs.mean(axis=0), theirs["mean"], sd / 4)
    yield Check("Mean-curve model: each gap's SD", source, logs.std(axis=0), sd, rtol=0.2)
