"""Synthetic assay panels of kinds that break a careless analysis. Every analyte is a trial of its own.

Results are on the log scale, with a limit at 0. Each function returns the frame and the true effect.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from trialgaps import analyse

WEEKS = ["Baseline", "Week 2", "Week 6", "Week 12"]


def frame(y, arms, visits=None):
    """From (analytes, subjects, visits), with an arm for each subject or each sample."""
    who, visit = np.indices(y.shape[1:]).reshape(2, -1)
    treated = np.broadcast_to(np.reshape(arms, (y.shape[1], -1)), y.shape[1:]).ravel()
    design = {"subject": who + 1, "arm": np.where(treated, "Drug", "Placebo")}
    if visits:
        design["visit"] = np.array(visits)[visit]
    return pd.DataFrame(design | {f"M{i:04}": own.ravel().round(5) for i, own in enumerate(y)})


def run(panel, **parameters):
    outcome = [column for column in panel if column.startswith("M")]
    return analyse(
        "cytokine", panel, outcome=outcome, lloq=0, transform="none", blank="missing", **parameters
    )


def correlated(rng, shape, correlation=0.6):
    return correlation**0.5 * rng.normal(size=(*shape[:-1], 1)) + (1 - correlation) ** 0.5 * rng.normal(
        size=shape
    )


def _one_sample(rng, trials, sizes, ratio, effect=0.0, noise=None):
    arm = np.repeat([0, 1], sizes)
    errors = rng.normal(size=(trials, len(arm))) if noise is None else noise
    return frame((errors * np.where(arm, ratio, 1) + effect * (arm - 0.5))[..., None], arm), effect


def unequal_spread(rng, trials):
    """100 an arm; SDs of 1 and 1.5; half censored."""
    return _one_sample(rng, trials, [100, 100], 1.5)


def small_unequal_spread(rng, trials):
    """30 an arm; SDs of 1 and 2; half censored."""
    return _one_sample(rng, trials, [30, 30], 2)


def unequal_sizes(rng, trials):
    """120 with an SD of 1, and 60 with 1.5; half censored."""
    return _one_sample(rng, trials, [120, 60], 1.5)


def _smaller_arm_more_spread(rng, trials, ratio, share):
    panel, effect = _one_sample(rng, trials, [20, 10], ratio)
    y = panel.filter(like="M")
    limit = np.quantile(y, share) if share else y.min(axis=None) - 1
    return pd.concat([panel.drop(columns=y.columns), y - limit], axis=1), effect


def uneven_and_uncensored(rng, trials):
    """20 with an SD of 1, and 10 with 2; nothing censored."""
    return _smaller_arm_more_spread(rng, trials, 2, 0)


def uneven_and_lightly_censored(rng, trials):
    """20 with an SD of 1, and 10 with 3; a tenth censored."""
    return _smaller_arm_more_spread(rng, trials, 3, 0.1)


def small(rng, trials):
    """15 an arm; equal SDs; an effect of 1 SD; half censored."""
    return _one_sample(rng, trials, [15, 15], 1, 1.0)


def heavy_tails(rng, trials):
    """50 an arm; errors from a t distribution on 3 df; an effect of 0.8; half censored."""
    return _one_sample(rng, trials, [50, 50], 1, 0.8, rng.standard_t(3, (trials, 100)))


def skewed(rng, trials):
    """100 an arm; errors still skewed after logs (gamma, shape 2); an effect of 0.8; half censored."""
    return _one_sample(rng, trials, [100, 100], 1, 0.8, (rng.gamma(2, size=(trials, 200)) - 1.68) / 2**0.5)


def late_effect(rng, trials):
    """40 an arm; a baseline and 3 visits; the effect grows to a ratio of 0.5; a quarter censored."""
    arm = np.arange(80) % 2
    y = 0.6 + 0.8 * correlated(rng, (trials, 80, 4)) + np.log(0.5) * arm[:, None] * [0, 0.1, 0.4, 1]
    return frame(y, arm, WEEKS), np.log(0.5)


def unequal_spread_over_visits(rng, trials):
    """50 an arm; a baseline and 2 visits; the drug makes the SD 1.5 times as large; half censored."""
    arm = np.arange(100) % 2
    return (
        frame(correlated(rng, (trials, 100, 3)) * (1 + 0.5 * arm[:, None] * [0, 1, 1]), arm, WEEKS[:3]),
        0.0,
    )


def uneven_over_visits(rng, trials):
    """20 on placebo and 10 on a drug that doubles the SD; a baseline and 2 visits; nothing censored."""
    arm = np.arange(30) % 3 == 0
    return frame(20 + correlated(rng, (trials, 30, 3)) * (1 + arm[:, None] * [0, 1, 1]), arm, WEEKS[:3]), 0.0


def tripled_over_visits(rng, trials):
    """15 an arm; a baseline and 2 visits; the drug triples the SD; 5% censored."""
    arm = np.arange(30) % 2
    y = correlated(rng, (trials, 30, 3)) * (1 + 2 * arm[:, None] * [0, 1, 1])
    return frame(y - np.quantile(y, 0.05), arm, WEEKS[:3]), 0.0


def dropout(rng, trials):
    """50 an arm; a baseline and 3 visits; high results leave the drug, and low ones placebo; 30% censored."""
    arm, y = np.arange(100) % 2, 0.5 + correlated(rng, (trials, 100, 4))
    leaves = rng.random(y.shape) < expit(-1.7 + 1.5 * (2 * arm[:, None] - 1) * (y.clip(0) - 0.7))
    y[..., 2:][leaves[..., 1:-1].cumsum(axis=2) > 0] = np.nan
    return frame(y, arm, WEEKS), 0.0


def serial(rng, trials):
    """15 an arm; a baseline and 9 visits; a random walk, so the spread grows; 35% censored."""
    y = 0.8 + rng.normal(size=(trials, 30, 10)).cumsum(axis=2)
    return frame(y, np.arange(30) % 2, ["Baseline", *(f"Week {j}" for j in range(1, 10))]), 0.0


def heavy_tails_over_visits(rng, trials):
    """25 an arm; a baseline and 2 visits; errors from a multivariate t on 3 df; 35% censored."""
    y = correlated(rng, (trials, 50, 3)) / np.sqrt(rng.chisquare(3, (trials, 50, 1)) / 3)
    return frame(0.42 + y, np.arange(50) % 2, WEEKS[:3]), 0.0


def _crossover(y, effect):
    arms = np.add.outer(np.arange(y.shape[1]), np.arange(y.shape[2])) % 2
    return frame(y + effect * (arms - 0.5), arms, [f"Period {j + 1}" for j in range(y.shape[2])]), effect


def small_crossover(rng, trials):
    """A crossover of 16; variances of 8 between subjects and 0.5 within; an effect of 2; 64% censored."""
    y = -1.14 + 8.5**0.5 * correlated(rng, (trials, 16, 2), 8 / 8.5)
    return _crossover(np.where(rng.random(y.shape) < 0.07, np.nan, y), 2.0)


def serial_crossover(rng, trials):
    """A crossover of 24 in 4 periods, ABAB or BABA; a serial correlation of 0.7; 30% censored."""
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4))))
    return _crossover(0.5 + rng.normal(size=(trials, 24, 4)) @ root.T, 0.0)


def unequal_crossover(rng, trials):
    """A crossover of 60; the drug makes the SD 1.5 times as large; half censored."""
    arms = np.add.outer(np.arange(60), np.arange(2)) % 2
    return _crossover(correlated(rng, (trials, 60, 2)) * (1 + 0.5 * arms), 0.0)


def null_panel(rng, trials, design, n, share):
    """No effect, in n subjects: with a baseline and 2 visits, or in a crossover of 2 periods."""
    if design == "crossover":
        return _crossover(correlated(rng, (trials, n, 2)) - ndtri(share), 0.0)
    return frame(correlated(rng, (trials, n, 3)) - ndtri(share), np.arange(n) % 2, WEEKS[:3]), 0.0


KINDS = (
    unequal_spread,
    small_unequal_spread,
    unequal_sizes,
    uneven_and_uncensored,
    uneven_and_lightly_censored,
    small,
    heavy_tails,
    skewed,
    late_effect,
    unequal_spread_over_visits,
    uneven_over_visits,
    tripled_over_visits,
    dropout,
    serial,
    heavy_tails_over_visits,
    small_crossover,
    serial_crossover,
    unequal_crossover,
)
