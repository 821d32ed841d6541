"""Signs that a panel's design is other than it was read: repeated samples, baselines and replicates."""

import re

from trialgaps.bundle import AUTO
from trialgaps.errors import agree, joined, listing, option
from trialgaps.read import names, times
from trialgaps.read.trial import AnyTrial


def warn_of_a_baseline_column(trial: AnyTrial) -> AnyTrial:
    """ADaM's BASE says nothing of censoring, so it cannot stand in for the baseline's own rows."""
    table = trial.table
    free = [column for column in trial.spare if not table[column].is_flag]
    named = [c for c in names.likely("baseline", free) if table[c].share_of_results > 0.5]
    if named and not trial.before_treatment.any():
        trial.warn(
            f"The effects are not adjusted for the baseline, though {named[0]} seems to hold it. To adjust,"
            " give the baseline results rows of their own, at a visit called Baseline. Otherwise add ",
            option("ignore", named[0]),
            ".",
        )
    return trial


def warn_of_design(trial: AnyTrial) -> AnyTrial:
    several = trial.has("period") and trial["period"].kinds > 1
    if several and not trial.has("subject") and trial.settings["subject"] == AUTO:
        trial.warn(
            "There are several visits but no column of subjects, so each sample is taken to come from a"
            " different subject, and no effect is adjusted for a baseline. If the same subjects were sampled"
            " more than once, add ",
            option("subject", "COLUMN"),
            ". Otherwise confirm by setting the parameter subject to nothing.",
        )
    early = [
        c
        for c in trial.outcomes
        if times.moments([c])[0].early in (0, 3) or any(n <= 0 for n, _ in times.moments([c])[0].spans)
    ]
    if early and len(early) < len(trial.outcomes) and trial.settings["outcome"] in ([AUTO], []):
        trial.warn(
            f"By name, {joined(early, 4)} {agree(len(early), 'seems', 'seem')} to have been measured before"
            f" treatment, but {agree(len(early), 'is', 'are')} compared between the arms like any other"
            " analyte. To avoid that, list the analytes to compare with ",
            option("outcome", "FIRST,SECOND"),
            ".",
        )
    return trial


def warn_of_replicates(trial: AnyTrial) -> AnyTrial:
    if wells := [
        c for c in trial.outcomes if re.search(r"(?:rep|replicate|well|dup|duplicate)[\dab]$", names.stem(c))
    ]:
        trial.warn(
            f"{listing(wells, 4)} may hold replicates (repeat measurements of one sample), but each column is"
            " analysed as a separate analyte. To average them, give each replicate a row, and add ",
            option("replicates", "mean"),
            ".",
        )
    return trial
