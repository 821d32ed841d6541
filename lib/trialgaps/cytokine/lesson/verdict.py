"""What the cytokine walkthrough's simulations found, in sentences, and its verdict on the paper."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.simulations import NAMES, Simulations
from trialgaps.errors import joined
from trialgaps.page.text import bullets, number, publish


def _range(values: pd.Series, places: int = 0, unit: str = "%") -> str:
    low, high = (number(value, places) + unit for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _coverage(runs: pd.DataFrame, method: str) -> str:
    return _range(runs.coverage_pct[[method]])


def _directions(runs: pd.DataFrame, method: str) -> set[int]:
    """For each scenario: -1 or 1 if coverage is over two Monte Carlo SEs under or over 95%, and else 0."""
    own = runs.loc[[method]]
    gap, se = own.coverage_pct - 95, np.sqrt(95 * 5 / (own.trials * (1 - own.left_out)))
    return set(np.where(gap.abs() > 2 * se, np.sign(gap), 0).astype(int).tolist())


def _judged(runs: pd.DataFrame, method: str) -> str:
    """The coverage, and how it stands against 95% if every scenario says the same."""
    words = {
        -1: ", which is too seldom",
        0: ", which is within simulation error of the promised 95%",
        1: ", which is more often than promised",
    }
    directions = _directions(runs, method)
    judgement = words[directions.pop()] if len(directions) == 1 else ""
    return f"{_coverage(runs, method)} of the time{judgement}"


def _bias(runs: pd.DataFrame, method: str) -> str:
    """The bias in each crossover, such as `0.13 with 32 subjects and 0.48 with 16 subjects`."""
    rows = runs.loc[[method]].itertuples()
    return " and ".join(f"{number(row.bias, 2)} with {2 * row.per_arm} subjects" for row in rows)


def _least_mse(cells: pd.DataFrame, column: str) -> pd.Series:
    """For each scenario, whether plug-in imputation has the smallest mean squared error."""
    mse = cells[cells.criterion == "mse"].pivot(index=["effect", "censored"], columns="method", values=column)
    return mse.proposed <= mse.min(axis=1)


def _wins(settings: Simulations, column: str = "ours") -> pd.Series:
    return pd.concat(_least_mse(settings.table(table), column) for table in (1, 2))


def say_parallel(settings: Simulations) -> list[str]:
    """What to notice in the parallel trials."""
    runs, sweep = settings.parallel(), settings.sweep()
    light = sweep[sweep.share == sweep.share.min()]
    return [
        f"With {settings.heavy:.0%} censored, the plug-in interval contains the truth"
        f" {_judged(runs, 'proposed')}. Its mean width is {_range(runs.ci_width[['proposed']], 1, '')},"
        f" against {_range(light.ci_width[['proposed']], 1, '')} with {light.share.iloc[0]:.0%} censored."
        " An honest interval has to widen as information is lost.",
        f"With drawn parameters the width is {_range(runs.ci_width[['proper']], 1, '')}, and the interval"
        f" contains the truth {_judged(runs, 'proper')}.",
        f"Tobit regression covers {_judged(runs, 'tobit')}. Its interval is meant for large trials.",
        f"The censored regression covers {_judged(runs, 'censored_regression')}. Its width is"
        f" {_range(runs.ci_width[['censored_regression']], 1, '')}.",
        f"Of the paper's two other methods, half the limit covers {_coverage(runs, 'conventional')} of the"
        f" time, and per-arm imputation {_coverage(runs, 'existing')}.",
    ]


def say_crossover(settings: Simulations) -> list[str]:
    """What to notice in the crossovers."""
    runs, light = settings.crossover(), settings.crossover(light=True)
    ratio = light.ci_width["proposed"] / light.ci_width["censored_regression"]
    ours, theirs = (runs.loc[[method]].reset_index() for method in ("proper", "proposed"))
    gap = (ours.bias.abs() - theirs.bias.abs()) / np.hypot(ours.bias_se, theirs.bias_se)
    worse = gap.max() > 2 and gap.min() > 0
    return [
        f"With {settings.heavy:.0%} censored, the plug-in interval contains the truth"
        f" {_judged(runs, 'proposed')}. On a true effect of {runs.effect.iloc[0]:g}, its bias is"
        f" {_bias(runs, 'proposed')}.",
        f"Our own imputation with drawn parameters has a bias of {_bias(runs, 'proper')}, and covers"
        f" {_judged(runs, 'proper')}."
        + (" On bias, the paper's method does better than this one of ours." if worse else ""),
        f"The censored regression has a bias of {_bias(runs, 'censored_regression')}, and covers"
        f" {_judged(runs, 'censored_regression')}.",
        f"With {light.share.iloc[0]:.0%} censored, the plug-in interval is {ratio:.1f} times as wide as the"
        " censored regression's."
        + (" That is the price of imputing without regard to the patient." if ratio > 1.1 else ""),
    ]


def say_spread(settings: Simulations) -> list[str]:
    """What to notice where the arms' SDs may differ."""
    runs = settings.spread()
    unequal, equal = (runs[runs.design == design] for design in ("unequal", "equal"))
    false = 100 - unequal.coverage_pct
    ratio = equal.ci_width["censored_regression"] / equal.ci_width["proper"]
    return [
        "There is no true effect, so an interval that misses the truth has found a false one. That should"
        " happen in 5% of trials.",
        f"When the SDs differ, it happens in {false['proposed']:.0f}% with plug-in imputation, and in"
        f" {false['proper']:.0f}% with drawn parameters. Both assume one SD.",
        f"It happens in {false['existing']:.0f}% with per-arm imputation, and in"
        f" {false['censored_regression']:.0f}% with the censored regression. Both allow two SDs.",
        f"When the SDs are in fact equal, the censored regression's interval is {ratio:.2f} times as wide as"
        " the one from drawn parameters.",
    ]


def say_rerun(settings: Simulations, table: int) -> list[str]:
    """How the re-run of Table 1 or 2 compares with the printed one."""
    cells = settings.table(table)
    wins = _least_mse(cells, "ours")
    sentences = [f"Plug-in imputation has the smallest MSE in {wins.sum()} of our {len(wins)} scenarios."]
    if settings.changes:
        sentences.append("The settings differ from the paper's, so no cell is scored against a printed one.")
    else:
        strict = ((cells.ours - cells.printed).abs() <= 3 * cells.se).sum()
        misses = cells.method[~cells.agrees].value_counts()
        sentences += [
            f"In the printed table, it has the smallest in {_least_mse(cells, 'printed').sum()}.",
            f"Of the {len(cells)} cells, {cells.agrees.sum()} agree. A stricter test, which takes the printed"
            f" values as exact, passes {strict}.",
        ]
        if len(misses):
            method = NAMES[misses.index[0]].lower()
            sentences.append(f"Of the {misses.sum()} that differ, {method} accounts for {misses.iloc[0]}.")
        sentences.append(
            "Asked which of two methods has the larger value, we answer as the paper does in"
            f" {_range(100 * paper.same_order(cells))} of cases, depending on the criterion."
        )
    if cells.left_out.any():
        sentences.append(f"At most {cells.left_out.max():.1%} of a scenario's trials were left out.")
    return sentences


def findings(settings: Simulations) -> dict[str, list[str]]:
    """What holds, the errors, the limitations and what we could not reproduce, in the paper's setting."""
    usual = settings.usual()
    one, two = usual.table(1), usual.table(2)
    printed1, printed2 = (paper.printed_table(table).set_index("method") for table in (1, 2))
    wins, theirs, audit = _wins(usual), _wins(usual, "printed"), paper.audit_table4()
    small = _least_mse(one, "printed")[0.5]
    parallel, crossover = usual.parallel(), usual.crossover()
    unequal = usual.spread().query("design == 'unequal'")
    worst = two.query("method == 'proposed' and criterion == 'bias'").sort_values("printed").iloc[0]
    gap = (audit.implied_p - audit.p_two_sided).abs().max()
    holds = [
        f"Of its three methods, plug-in imputation has the smallest mean squared error in {theirs.sum()} of"
        f" its {len(theirs)} printed scenarios, and in {wins.sum()} when we re-run them.",
        "Its formula for E(Y) is right for Y as it defines Y, and its sampler draws from the right"
        " distribution.",
        f"In our crossovers with {usual.heavy:.0%} censored, which is about the share for LTC4, its intervals"
        f" cover {_coverage(crossover, 'proposed')} of the time. On an effect of 2, its bias is"
        f" {_bias(crossover, 'proposed')}. For our imputation with drawn parameters it is"
        f" {_bias(crossover, 'proper')}.",
        f"Table 4's p-values match its intervals to within {gap:.3f}."
        " The paper says openly that it tests at the 0.10 level, and that it does not adjust for the number"
        " of comparisons.",
    ]
    errors = [
        "Section 3.1 describes a two-period crossover with 64 observations, and 8 subjects for each of the"
        " two orders of treatment. That would make 32 observations. For Table 2 we take 16 for each order.",
        "Section 3.1 lists an effect of 7.5 and censoring of up to 60% for the parallel trials. Table 1 stops"
        f" at an effect of {printed1.beta_trt.max():g}, and at {printed1.censor_pct.max()}%. The other"
        " scenarios may simply have been left out.",
        "Section 3.2.1 says that plug-in imputation has the smallest mean squared error, above all for large"
        f" effects. It does for those, but half the limit has a smaller one in the"
        f" {(~small).sum()} rows with the smallest effect, 0.5.",
    ]
    limitations = [
        "The imputations treat the fitted model as exact. In the paper's own parallel trials, the 95%"
        f" intervals cover {_range(printed1.coverage_pct['proposed'], 1)} of the time. The authors note"
        " that this is less than for per-arm imputation, and weigh it against their shorter intervals. In our"
        f" trials with {usual.heavy:.0%} censored, which is beyond their table, the intervals cover"
        f" {_coverage(parallel, 'proposed')}.",
        "In a crossover the imputations ignore the subject, which widens the intervals. They cover"
        f" {_range(printed2.coverage_pct['proposed'], 1)} of the time in its Table 2. The authors name a"
        " mixed model as the next step.",
        "One SD serves both arms, a trade-off that the authors point out. With 100 an arm, half censored and"
        " SDs of 1 and 1.5, the method finds a false effect in"
        f" {100 - unequal.coverage_pct['proposed']:.0f}% of our trials.",
    ]
    unreproduced = [
        "The paper does not give the models that it simulates, so ours were fitted to its printed numbers."
        f" With them, {one.agrees.sum()} of {len(one)} cells of Table 1 agree, and {two.agrees.sum()} of"
        f" {len(two)} of Table 2. A miss may well be our model's fault.",
        f"With an effect of {worst.effect:g} and {worst.censored}% censored, Table 2 gives plug-in imputation"
        f" a bias of {number(worst.printed, 2)}, and we get {number(worst.ours, 2)}."
        + (" So our crossover may flatter the method." if abs(worst.ours) < abs(worst.printed) else ""),
        "The paper does not include its asthma data, so Tables 3 and 4 cannot be recomputed.",
        f"In Table 4, {audit.sign_conflict.sum()} ratios of 1 or more have negative effect sizes. The paper"
        " does not define its effect size, so we cannot tell whether that is a slip.",
    ]
    return {
        "What holds": holds,
        "Errors, none of which changes its conclusion": errors,
        "Limitations": limitations,
        "What we could not reproduce": unreproduced,
    }


def show_findings(settings: Simulations) -> None:
    """Display each kind of finding under its own heading."""
    for heading, items in findings(settings).items():
        publish(Markup("<p><strong>{}</strong></p>").format(heading), heading)
        bullets(items)


def verdict(settings: Simulations) -> list[str]:
    """The headline, and the paragraphs that go under it. A variation's headline says what it found."""
    parallel, crossover, wins = settings.parallel(), settings.crossover(), _wins(settings)
    heavy, tally = f"{settings.heavy:.0%}", f"{wins.sum()} of {len(wins)} simulated scenarios"
    method = "filling in results below an assay's limit from a fitted regression"
    own = (
        "The paper's method treats its fitted regression as exact. We also try a variant that allows for the"
        " doubt about that regression, and for the trial's size. In the parallel trials, its intervals"
        f" contain the effect {_coverage(parallel, 'proper')} of the time. In the crossovers, where the true"
        f" effect is {crossover.effect.iloc[0]:g}, the variant's bias (its average error) is"
        f" {_bias(crossover, 'proper')}. That of the paper's method is {_bias(crossover, 'proposed')}."
    )
    crossed = (
        "Their asthma study was a crossover, in which each patient takes several treatments, and in our"
        f" crossovers with {heavy} censored the figure is {_coverage(crossover, 'proposed')}."
    )
    fitted = "The paper does not give its simulation models, so ours were fitted to its printed numbers."
    if settings.changes:
        usual = settings.usual()
        return [
            f"With {joined(settings.changes)}, the 95% intervals of Zhang and Guo's method contain the"
            f" true effect in {_coverage(parallel, 'proposed')} of parallel trials in which {heavy} of"
            f" results are censored (below the assay's limit). In our usual setting, with 15 an arm and"
            f" {usual.heavy:.0%} censored, it is {_coverage(usual.parallel(), 'proposed')}. {crossed}",
            own,
            f"The paper's method, {method}, is the most accurate of its three in {tally}. {fitted}"
            " These settings are not the paper's, so they are not scored against its tables.",
        ]
    claim = "holds" if wins.mean() > 0.5 else "is not borne out in this run"
    lead = "But in" if -1 in _directions(parallel, "proposed") else "In"
    one, two = settings.table(1), settings.table(2)
    return [
        f"Zhang and Guo's main claim {claim}: {method} is more accurate than two simpler methods in"
        f" {tally}. {lead} our parallel trials (one treatment for each patient) with {heavy} of results"
        " censored (below the limit), its 95% intervals contain the true effect"
        f" {_coverage(parallel, 'proposed')} of the time. {crossed}",
        own,
        f"{fitted} With them, we match {one.agrees.sum()} of the {len(one)} numbers in its Table 1 to within"
        f" simulation error, and {two.agrees.sum()} of the {len(two)} in its Table 2. The errors that we"
        " found are small slips in the text. The asthma data are not in the paper.",
    ]
