"""Zhang and Guo: the Damien-Walker sampler, both simulation studies, and an audit of Table 4.

The paper does not state the models that it simulates. Those here were chosen to fit its printed numbers.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtr, ndtri

from trialgaps.arrays import Floats
from trialgaps.cytokine.design import Panel
from trialgaps.cytokine.model import censored
from trialgaps.cytokine.model.effects import PanelModel
from trialgaps.cytokine.model.tobit_gibbs import sample_tobit
from trialgaps.errors import InputError
from trialgaps.stats.simulation import published, simulate
from trialgaps.stats.tobit import fit_tobit

MISSING_SHARE, IMPUTATIONS = 0.07, 15
PAPER_METHODS = ("conventional", "existing", "proposed")
CRITERIA = {
    "bias": "Bias",
    "variance": "Variance",
    "mse": "MSE",
    "coverage_pct": "Coverage %",
    "ci_width": "Width",
}
PLACES = dict.fromkeys(CRITERIA, 2) | {"coverage_pct": 1}  # as each is printed
_ENDS, _NORMAL_ENDS = ["estimate", "lower", "upper"], np.array([0, -1, 1]) * ndtri(0.975)
Design = Callable[[np.random.Generator, int, float, float], Panel]


def damien_walker(limit: float, size: int, rng: np.random.Generator, steps: int = 100) -> Floats:
    """Standard normal draws below `limit`, by the paper's Gibbs sampler. NaN once its density underflows."""
    w = np.full(size, min(limit, 0.0))
    for _ in range(steps):
        z = rng.random(size) * np.exp(-(w**2) / 2)
        reach = np.sqrt(-2 * np.log(np.where(z > 0, z, np.nan)))
        w = -reach + (np.minimum(limit, reach) + reach) * rng.random(size)
    return w


def parallel_trials(
    rng: np.random.Generator,
    trials: int,
    effect: float,
    share: float,
    size: int = 15,
    missing: float = MISSING_SHARE,
) -> Panel:
    """`size` an arm: y = 5 + effect * treated + 4x + N(0, 2²), with a binary covariate that does nothing."""
    n = 2 * size
    x = np.ones((trials, n, 4))
    x[..., 1], x[..., 2], x[..., 3] = np.arange(n) >= size, rng.standard_normal((trials, n)), np.arange(n) % 2
    y = x @ np.array([5, effect, 4, 0]) + rng.normal(0, 2, (trials, n))
    return _censor(rng, x, y, _limit(5, effect, np.sqrt(20), share, missing), missing)


def crossover_trials(
    rng: np.random.Generator,
    trials: int,
    effect: float,
    share: float,
    subjects: int = 32,
    missing: float = MISSING_SHARE,
) -> Panel:
    """Two periods: y = 4 + effect * treated + u + e, with variances 8 and 0.5."""
    subject, period = np.divmod(np.arange(2 * subjects), 2)
    x = np.tile(np.column_stack([np.ones(2 * subjects), (subject + period) % 2, period]), (trials, 1, 1))
    y = 4 + effect * x[..., 1] + rng.normal(0, np.sqrt(8), (trials, subjects))[:, subject]
    y += rng.normal(0, np.sqrt(0.5), y.shape)
    limit = _limit(4, effect, np.sqrt(8.5), share, missing)
    return _censor(rng, x, y, limit, missing, np.tile(subject, (trials, 1)))


def spread_trials(
    rng: np.random.Generator,
    trials: int,
    effect: float,
    share: float,
    size: int,
    ratio: float,
    missing: float,
) -> Panel:
    """Not the paper's: y is N(5, 1) in one arm, and N(5 + effect, ratio²) in the other."""
    treated = np.arange(2 * size) >= size
    y = rng.normal(5 + effect * treated, np.where(treated, ratio, 1), (trials, 2 * size))
    x = np.tile(np.column_stack([np.ones(2 * size), treated]), (trials, 1, 1))
    return _censor(rng, x, y, _limit(5, effect, np.array([1, ratio]), share, missing), missing)


def _limit(mean: float, effect: float, sd: float | Floats, share: float, missing: float) -> float:
    """The limit that censors `share` of all values, the missing ones counted too, as in Table 3."""
    share /= 1 - missing
    return optimize.brentq(lambda t: ndtr((t - mean - np.array([0, effect])) / sd).mean() - share, -99, 99)


def _censor(
    rng: np.random.Generator,
    x: Floats,
    y: Floats,
    limit: float,
    missing: float,
    subject: np.ndarray | None = None,
) -> Panel:
    lost = rng.random(y.shape) < missing
    low, high = np.where(lost | (y <= limit), -np.inf, y), np.where(lost, np.inf, np.maximum(y, limit))
    return Panel(("",) * len(y), ("Control", "Treated"), low, high, x, x[..., 1].astype(int), subject)


def run_trials(panel: Panel, methods: Sequence[str], rng: np.random.Generator) -> pd.DataFrame:
    """Each method's estimate and 95% interval in each trial that can be analysed.

    The paper's three use its normal interval. The imputation models ignore subject, as its do.
    """
    fair = (panel.per_arm(panel.measured) > 0).all(axis=1) & (
        panel.measured.sum(axis=1) >= panel.x.shape[2] + 2
    )
    if not fair.any():
        return pd.DataFrame(columns=["method", *_ENDS], dtype=float)
    if not fair.all():
        panel = panel.take(np.flatnonzero(fair))
    fit, blocks = fit_tobit(panel.x, panel.low, panel.high), []
    complete = {
        "conventional": lambda: censored.conventional(panel),
        "existing": lambda: censored.existing(panel, IMPUTATIONS, rng),
        "proposed": lambda: censored.proposed(panel, fit, IMPUTATIONS, rng),
    }
    for method in methods:
        if method in complete:
            found = censored.regress(panel, complete[method](), 0.95)[0]
            blocks.append(found.estimate + found.se * _NORMAL_ENDS)
        elif method == "tobit":
            blocks.append(fit.coefficients[:, 1:2] + fit.se[:, 1:2] * _NORMAL_ENDS)
        elif method == "censored_regression":
            blocks.append(PanelModel(panel, False, 0.95).effects([0])[0][_ENDS].to_numpy())
        elif panel.subject is None:
            completed = censored.penalised_draw(panel, 50, rng)
            found = censored.regress(panel, completed, 0.95, censored.LEAST_DF)[0]
            blocks.append(np.hstack([found.estimate, found.lower, found.upper]))
        else:
            draws = sample_tobit(panel, rng, chains=1, draws=600).coefficients[:, 0, :, 1]
            blocks.append(np.column_stack([draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)]))
    ends = dict(zip(_ENDS, np.concatenate(blocks).T, strict=True))
    return pd.DataFrame({"method": pd.array(methods, "str").repeat(len(panel.x))} | ends)


def scenario(
    design: Design, effect: float, share: float, methods: Sequence[str], trials: int, seed: int
) -> pd.DataFrame:
    """The five criteria for each method, each with its Monte Carlo SE, and the share of trials left out."""
    runs = simulate(
        lambda rng, n: run_trials(design(rng, n, effect, share), methods, rng), trials, seed, 1000
    )
    ends = np.array([runs[column] for column in _ENDS], float)
    names, whole = runs.method.to_numpy(), ~np.isnan(ends).any(axis=0)
    by_method, rows = {method: ends[:, whole & (names == method)] for method in methods}, []
    if any(run.shape[1] < 2 for run in by_method.values()):
        raise InputError(
            f"With an effect of {effect:g} and {share:.0%} censored, fewer than 2 of the {trials} simulated"
            " trials have enough measured results in both arms. Simulate more trials or subjects, a smaller"
            " effect, or less censoring."
        )
    for estimate, lower, upper in by_method.values():
        n, error = len(estimate), estimate - effect
        per_trial = {
            "bias": error,
            "variance": (error - error.mean()) ** 2 * n / (n - 1),
            "mse": error**2 * n / (n - 1),
            "coverage_pct": 100.0 * ((lower <= effect) & (effect <= upper)),
            "ci_width": upper - lower,
        }
        means = {name: values.mean() for name, values in per_trial.items()}
        errors = {f"{name}_se": values.std(ddof=1) / np.sqrt(n) for name, values in per_trial.items()}
        rows.append(means | {"left_out": 1 - n / trials} | errors)
    return pd.DataFrame(rows, pd.Index(by_method, name="method"))


def printed_table(table: int) -> pd.DataFrame:
    """Table 1 or 2 as printed, with a row for each scenario and method."""
    return published("cytokine", ("table1_parallel", "table2_crossover")[table - 1])


def rerun(
    table: int,
    trials: int = 1000,
    seed: int = 1,
    also: Sequence[str] = (),
    design: Design | None = None,
    scenarios: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Table 1 or 2, a row per cell. Methods in `also` have no printed value.

    A cell agrees if it is within three standard errors of the difference, counting the Monte Carlo error
    of both runs and the paper's rounding. `design` replaces the table's model, and `scenarios` its rows.
    """
    printed = printed_table(table) if scenarios is None else scenarios
    if design is None:
        design = parallel_trials if table == 1 else crossover_trials
    cells = []
    for (row, effect, share), own in printed.groupby(["row", "beta_trt", "censor_pct"]):
        ours = scenario(design, effect, share / 100, [*PAPER_METHODS, *also], trials, 100 * seed + row)
        theirs = own.set_index("method").reindex(ours.index)
        cells += [
            {
                "effect": effect,
                "censored": share,
                "method": method,
                "criterion": name,
                "printed": theirs.at[method, name],
                "ours": found[name],
                "se": found[f"{name}_se"],
                "left_out": found.left_out,
            }
            for method, found in ours.iterrows()
            for name in CRITERIA
        ]
    frame = pd.DataFrame(cells)
    rounding = 0.01 ** frame.criterion.map(PLACES) / 12  # the variance of an error in the last digit
    return frame.assign(
        agrees=(frame.ours - frame.printed).abs() <= 3 * np.sqrt(frame.se**2 * (1 + trials / 1000) + rounding)
    )


def same_order(cells: pd.DataFrame) -> pd.Series:
    """For each criterion, the share of pairs of methods that rank alike, where the printed ones differ."""
    size = cells.assign(printed=cells.printed.abs(), ours=cells.ours.abs())
    pairs = size.merge(size, on=["effect", "censored", "criterion"]).query("printed_x > printed_y")
    return (pairs.ours_x > pairs.ours_y).groupby(pairs.criterion).mean().rename(index=CRITERIA)


def audit_table4() -> pd.DataFrame:
    """Each printed row, with the p-value that its own 90% interval implies."""
    table = published("cytokine", "table4_ltc4")
    se = np.log(table.ci90_high / table.ci90_low) / 2 / ndtri(0.95)
    implied = 2 * ndtr(-np.abs(np.log(table.fold_change)) / se)
    return table.assign(implied_p=implied, sign_conflict=(table.fold_change >= 1) & (table.effect_size < 0))
