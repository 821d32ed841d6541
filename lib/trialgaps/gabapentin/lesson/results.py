"""What the gabapentin walkthrough's simulations found, as tables and sentences."""

import numpy as np
import pandas as pd
from scipy import stats

from trialgaps.errors import count
from trialgaps.gabapentin.lesson import studies
from trialgaps.gabapentin.lesson.settings import DESIGN, Settings
from trialgaps.page.lessons import Finding, mean_with_se
from trialgaps.page.text import number, rate

AVERAGED, POOLED = "hot_deck_average", "hot_deck_pooled"
NAMES = {
    "complete_case": "Complete cases",
    "mixed": "Plain means",
    AVERAGED: "The paper's hot deck, averaged",
    POOLED: "The paper's hot deck, pooled",
    "bootstrap_hot_deck": "The bootstrap hot deck",
    "adjusted_means": "Adjusted means",
}
PAPERS_SHARE = 0.01  # the paper's bound on the share of its fixed effects' variance that is between sets


def rejections(runs: pd.DataFrame) -> pd.Series:
    """For each method, the share of trials in which it finds an effect."""
    return runs.rejects.groupby("method").mean()


def too_often(rejects: pd.Series) -> bool:
    """Whether false findings, or intervals that miss, exceed 5% by more than chance would explain."""
    return bool(stats.binom.sf(rejects.sum() - 1, len(rejects), 0.05) < 0.025)


def clearly(differences: pd.Series) -> int:
    """The sign of the mean if it is more than two Monte Carlo SEs from zero, and otherwise 0."""
    return int(np.sign(differences.mean())) if abs(differences.mean()) > 2 * differences.sem() else 0


def hot_deck_gains(rhythmic: pd.DataFrame) -> bool:
    """Whether the paper's hot deck has clearly less squared error than plain means."""
    return clearly(studies.paired(rhythmic.error**2, "mixed", AVERAGED)) > 0


def _sizes(settings: Settings) -> str:
    return f"{settings.subjects} subjects an arm" if settings.subjects else "15 subjects"


def _design(settings: Settings) -> str:
    return (
        f"{_sizes(settings)}, {settings.hours} hours a period, the gaps of the paper's Table 1, and a"
        f" correlation of {number(settings.correlation, 2)} from hour to hour in what drives the scratching"
    )


def _scores(settings: Settings, null: pd.DataFrame, real: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    columns = {"False findings, %": null.rejects, "Coverage, %": real.covers, "Power, %": real.rejects}
    table = pd.DataFrame({name: own.groupby("method", sort=False).agg(rate) for name, own in columns.items()})
    table["Bias of the log ratio"] = real.error.groupby("method").agg(mean_with_se)
    caption = (
        f"Each trial has {_design(settings)}. False findings come from {len(null) // len(table):,} trials"
        f" with no effect, and the other columns from as many with a true ratio of {settings.effect:g}."
        " Monte Carlo SEs are in brackets."
    )
    return table.rename(index=NAMES).rename_axis("Method"), caption


def _both(settings: Settings, analysis: studies.Analysis) -> list[pd.DataFrame]:
    """The trials with no effect, and those with one."""
    return [studies.like_the_paper(settings, ratio, analysis) for ratio in (1, settings.effect)]


def _false_findings(rejects: pd.Series) -> str:
    judgement = "which is too often" if too_often(rejects) else "which is not clearly above 5%"
    return f"{rejects.mean():.1%} of trials, {judgement}"


def averaging_study(settings: Settings) -> Finding:
    """The hot decks, in trials with the paper's gaps."""
    null, real = _both(settings, studies.hot_decks)
    table, caption = _scores(settings, null, real)
    caption = f"The paper's hot deck, with {settings.imputations} sets, and the bootstrap hot deck. {caption}"
    if settings.only(*DESIGN, "effect").changes:
        caption += " The usual settings are the paper's design, with a true ratio of 2."
        usual = _scores(settings.usual, *_both(settings.usual, studies.hot_decks))[0]
        table = pd.concat({"With the changed settings": table, "With the usual settings": usual})
    share = null.share[POOLED]
    alike = null.rejects[AVERAGED][share.to_numpy() < PAPERS_SHARE]
    result = (
        f"With its sets averaged, the paper's hot deck finds an effect that is not there in"
        f" {_false_findings(null.rejects[AVERAGED])}. With the same sets pooled by Rubin's rules, it does so"
        f" in {_false_findings(null.rejects[POOLED])}."
    )
    if too_often(null.rejects[AVERAGED]):
        result += " A test that finds too much when there is nothing earns no credit for its higher power."
    covers = real.covers[POOLED]
    coverage = (
        f"When there is an effect, the averaged interval covers it in {real.covers[AVERAGED].mean():.1%} of"
        f" trials, and the pooled one in {covers.mean():.1%}. The bootstrap hot deck's interval covers it in"
        f" {real.covers['bootstrap_hot_deck'].mean():.1%}."
    )
    if too_often(~covers) and clearly(real.error[POOLED]):
        coverage += " Pooling widens an interval, but it cannot remove the bias in the last column."
    fairness = (
        "These figures do not show that the paper's own result is wrong, because our trials are not its"
        " trial. The authors computed the share of the variance that came from the gaps. It was under"
        " 1% for the effects of arm, period and treatment, so they trusted those. It was 52% for the"
        " differences between subjects, so they drew no conclusion about those. In our trials the median"
        " share for the treatment effect is"
        f" {share.median():.1%}."
    )
    if len(alike) >= 50:
        fairness += (
            f" It is under 1%, as the paper's was, in {len(alike):,} trials. Among those, averaging gives a"
            f" false finding in {alike.mean():.1%}, with a Monte Carlo SE of {100 * alike.sem():.1f} points."
        )
    low, high = share.quantile([0.05, 0.95])
    caution = (
        f"A share from {settings.imputations} sets is itself an estimate. Our trials all have one design,"
        f" yet in the middle 90% of them it runs from {low:.1%} to {high:.1%}. So it is safer to pool"
        " than to rely on a small share, and it is no more work."
    )
    return Finding(table, caption, (result, coverage, fairness, caution))


def model_study(settings: Settings) -> Finding:
    """The analyses that impute nothing, in trials with the paper's gaps."""
    null, real = (
        pd.concat([own, decks.loc[POOLED].iloc[: len(own.loc["mixed"])]])
        for own, decks in zip(
            _both(settings, studies.models), _both(settings, studies.hot_decks), strict=True
        )
    )
    table, caption = _scores(settings, null, real)
    power, errors = rejections(real), real.error["adjusted_means"]
    result = (
        f"Adjusted means give a false finding in {_false_findings(null.rejects['adjusted_means'])}. They find"
        f" a true ratio of {settings.effect:g} in {power.adjusted_means:.0%} of trials, plain means in"
        f" {power.mixed:.0%}, and complete cases in {power.complete_case:.0%}."
    )
    if power.adjusted_means < 0.5:
        result += " So a trial of this design usually misses such an effect, and a null result says little."
    if clearly(errors):
        result += (
            f" Adjusted means are not free of bias either: their log ratio is off by"
            f" {number(errors.mean(), 2)} on average. The log of a mean of a few skewed hours tends to run"
            " low, and the short series are not spread evenly over the arms and periods."
        )
    caption = f"The analyses that impute nothing, beside the hot deck in the same trials. {caption}"
    return Finding(table, caption, result)


def rhythm_study(settings: Settings) -> Finding:
    """Every method, in trials where one arm tends to lose the busiest hours."""
    rhythmic = studies.with_rhythm(settings).drop("complete_case")
    by_method = rhythmic.groupby("method")
    bias, false = by_method.error.mean(), rejections(rhythmic)
    table = pd.DataFrame(
        {
            "Bias of the log ratio": by_method.error.agg(mean_with_se, places=3),
            "False findings, %": by_method.rejects.agg(rate),
        }
    )
    caption = (
        f"{len(rhythmic) // len(table):,} trials with a daily rhythm, {settings.subjects or 30} subjects an"
        " arm and no effect. The 8 busiest of 24 hours are lost in 60% of the active arm's final series,"
        " and in 10% of the other series. Monte Carlo SEs are in brackets."
    )
    result = (
        f"Plain means find an effect that is not there in {false['mixed']:.1%} of these trials, the paper's"
        f" hot deck (averaged) in {false[AVERAGED]:.1%}, and adjusted means in {false['adjusted_means']:.1%}."
    )
    if hot_deck_gains(rhythmic):
        result += " The authors were right to borrow from a donor hour by hour."
    if clearly(rhythmic.error[AVERAGED]) < 0 and bias["mixed"] < bias[AVERAGED]:
        result += (
            f" Their hot deck removes {1 - bias[AVERAGED] / bias['mixed']:.0%} of the bias of plain means."
            " Exercise 4 shows why some is left."
        )
    table = table.reindex(NAMES).dropna().rename(index=NAMES).rename_axis("Method")
    return Finding(table, caption, result)


def outlier_study(settings: Settings) -> Finding:
    """What deleting outliers does to the paper's hot deck, when every large value is real."""
    errors = studies.with_trimming(settings).error
    moved = studies.moved_by_trimming(settings)
    rows = {"Outliers kept": errors["kept"], "Outliers deleted": errors["deleted"], "The difference": moved}
    table = pd.DataFrame({"Bias of the log ratio": {name: mean_with_se(own) for name, own in rows.items()}})
    caption = (
        f"The paper's hot deck, averaged, in {len(moved):,} trials of {_sizes(settings)} with a true ratio of"
        f" {settings.effect:g}. Monte Carlo SEs are in brackets."
    )
    result = "In these trials, deleting outliers does not clearly move the estimate."
    if sign := clearly(moved):
        change = abs(np.expm1(moved.mean()))
        result = (
            f"Deleting outliers moves the log ratio by {number(moved.mean(), 2)}, which"
            f" {'raises' if sign > 0 else 'lowers'} the estimated ratio by {change:.0%}."
        )
        if sign * np.log(settings.effect) < 0:
            result += (
                " The arm that scratches more has more large values to lose, so the arms look more alike."
            )
    caution = "Every large value in our trials is real. Deleting faulty readings would be another matter."
    return Finding(table, caption, f"{result} {caution}")


def pattern_study(settings: Settings) -> Finding:
    """What the hot deck does to a series' autocorrelation, with gaps scattered or in one run."""
    trials = settings.trials or 150
    design = settings.hours, settings.lost, settings.subjects, settings.correlation
    found = {
        (gaps, noise): studies.pattern_study(
            gaps == "Gaps in one run", noise == "With noise", trials, settings.seed, *design
        )
        for gaps in ("Scattered gaps", "Gaps in one run")
        for noise in ("Without noise", "With noise")
    }
    table = pd.DataFrame({key: run.apply(mean_with_se, places=3) for key, run in found.items()}).T
    table.columns = pd.MultiIndex.from_arrays(
        [
            ["Autocorrelation"] * 2 + ["Squared error"] * 2,
            ["Before the loss", "After imputing", "Hot deck", "Plain mean"],
        ]
    )
    scattered, run = found["Scattered gaps", "With noise"], found["Gaps in one run", "With noise"]
    caption = (
        f"Means over {trials:,} trials of {_sizes(settings)}, about half of whom lose {settings.lost} of"
        f" their {settings.hours} final hours. The squared error compares a subject's estimated mean with"
        " the true one, as logs. We add 1 first, since a mean can be 0. Monte Carlo SEs are in brackets."
    )
    kept = (
        f"With noise, the hot deck takes the autocorrelation from {number(scattered.before.mean(), 2)} to"
        f" {number(scattered.after.mean(), 2)} when the gaps are scattered. It takes it from"
        f" {number(run.before.mean(), 2)} to {number(run.after.mean(), 2)} when they come in one run, which"
        " is copied whole from one donor."
    )
    cost = (
        f"For a subject's mean, a run gives {run.hot_deck.mean() / scattered.hot_deck.mean():.1f} times the"
        " squared error that scattered gaps give. With a run, the hot deck's squared error is"
        f" {run.hot_deck.mean() / run.observed.mean():.2f} times that of a plain mean. These trials have no"
        " rhythm for it to recover."
    )
    return Finding(table, caption, (kept, cost))


def double_imputation_study(settings: Settings) -> Finding:
    """Whether filling the itch scores too, and choosing donors again, improves the imputations."""
    design = settings.hours, settings.subjects, settings.correlation
    rounds = studies.double_imputation_study(3, settings.trials or 80, settings.seed, *design).set_index(
        "round"
    )
    table = pd.DataFrame(
        {
            "Imputed hours": rounds.hours.groupby("round").agg(mean_with_se, places=1),
            "Subjects' means, as logs": rounds.means.groupby("round").agg(mean_with_se, places=3),
        }
    )
    change = 100 * studies.paired(rounds.means, 3, 0) / rounds.means[0].mean()
    caption = (
        f"Mean squared error in {count(len(change), 'trial')} of {_sizes(settings)}, with the gaps of the"
        " paper's Table 1 and no added noise. We add 1 to a mean before taking its log. Monte Carlo SEs are"
        " in brackets."
    )
    judgement = {-1: "So it helps here.", 0: "That is no clear gain or loss.", 1: "So it does harm here."}
    result = (
        f"After three rounds, the squared error of the subjects' means changes by {number(change.mean(), 1)}%"
        f" (Monte Carlo SE {change.sem():.1f}). {judgement[clearly(change)]}"
    )
    if not settings.subjects:
        result += " With so few donors, three sets use most of them, whatever the distances are."
    table.index = pd.Index(["The ordinary hot deck", "After 1 round", "After 2 rounds", "After 3 rounds"])
    return Finding(table, caption, result)
