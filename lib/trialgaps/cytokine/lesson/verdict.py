"""Whether Zhang and Guo's paper holds up."""

import pandas as pd
from markupsafe import Markup

from trialgaps.cytokine.lesson import paper
from trialgaps.cytokine.lesson.results import bias, coverage, directions, extent
from trialgaps.cytokine.lesson.studies import Simulations
from trialgaps.cytokine.lesson.tables import least_mse
from trialgaps.errors import joined
from trialgaps.page.text import bullets, number, publish


def _wins(settings: Simulations, column: str = "ours") -> pd.Series:
    return pd.concat(least_mse(settings.table(table), column) for table in (1, 2))


def findings(settings: Simulations) -> dict[str, list[str]]:
    """What holds, the errors, the limitations and what we could not reproduce, in the paper's setting."""
    usual = settings.usual
    one, two = usual.table(1), usual.table(2)
    printed1, printed2 = (paper.printed_table(table).set_index("method") for table in (1, 2))
    wins, theirs, audit = _wins(usual), _wins(usual, "printed"), paper.audit_table4()
    small = least_mse(one, "printed")[0.5]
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
        f" cover {coverage(crossover, 'proposed')} of the time. On an effect of 2, its bias is"
        f" {bias(crossover, 'proposed')}. For our imputation with drawn parameters it is"
        f" {bias(crossover, 'proper')}.",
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
        f" intervals cover {extent(printed1.coverage_pct['proposed'], 1)} of the time. The authors note"
        " that this is less than for per-arm imputation, and weigh it against their shorter intervals. In our"
        f" trials with {usual.heavy:.0%} censored, which is beyond their table, the intervals cover"
        f" {coverage(parallel, 'proposed')}.",
        "In a crossover the imputations ignore the subject, which widens the intervals. They cover"
        f" {extent(printed2.coverage_pct['proposed'], 1)} of the time in its Table 2. The authors name a"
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
        f" contain the effect {coverage(parallel, 'proper')} of the time. In the crossovers, where the true"
        f" effect is {crossover.effect.iloc[0]:g}, the variant's bias (its average error) is"
        f" {bias(crossover, 'proper')}. That of the paper's method is {bias(crossover, 'proposed')}."
    )
    crossed = (
        "Their asthma study was a crossover, in which each patient takes several treatments, and in our"
        f" crossovers with {heavy} censored the figure is {coverage(crossover, 'proposed')}."
    )
    fitted = "The paper does not give its simulation models, so ours were fitted to its printed numbers."
    if settings.changes:
        usual = settings.usual
        return [
            f"With {joined(settings.changes)}, the 95% intervals of Zhang and Guo's method contain the"
            f" true effect in {coverage(parallel, 'proposed')} of parallel trials in which {heavy} of"
            f" results are censored (below the assay's limit). In our usual setting, with 15 an arm and"
            f" {usual.heavy:.0%} censored, it is {coverage(usual.parallel(), 'proposed')}. {crossed}",
            own,
            f"The paper's method, {method}, is the most accurate of its three in {tally}. {fitted}"
            " These settings are not the paper's, so they are not scored against its tables.",
        ]
    claim = "holds" if wins.mean() > 0.5 else "is not borne out in this run"
    lead = "But in" if -1 in directions(parallel, "proposed") else "In"
    one, two = settings.table(1), settings.table(2)
    return [
        f"Zhang and Guo's main claim {claim}: {method} is more accurate than two simpler methods in"
        f" {tally}. {lead} our parallel trials (one treatment for each patient) with {heavy} of results"
        " censored (below the limit), its 95% intervals contain the true effect"
        f" {coverage(parallel, 'proposed')} of the time. {crossed}",
        own,
        f"{fitted} With them, we match {one.agrees.sum()} of the {len(one)} numbers in its Table 1 to within"
        f" simulation error, and {two.agrees.sum()} of the {len(two)} in its Table 2. The errors that we"
        " found are small slips in the text. The asthma data are not in the paper.",
    ]
