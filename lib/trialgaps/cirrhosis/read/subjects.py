"""Each subject's baseline value and covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.cirrhosis.read.trial import CirrhosisTrial
from trialgaps.errors import count
from trialgaps.read.problems import settled
from trialgaps.read.trial import Trial


def has_no_baseline(trial: Trial) -> bool:
    """Whether the user has said that the model is to have no baseline."""
    return not trial.has("baseline") and trial.settings["baseline"].lower() == "none"


def baseline_by_flag(trial: CirrhosisTrial) -> CirrhosisTrial:
    """A flag gives each subject's own baseline, even at a visit that is left out."""
    if trial.flagged is None:
        return trial
    own = pd.Series(np.where(trial.flagged, trial.measured[0], np.nan)).groupby(trial.level("subject"))
    return replace(trial, by_flag=own.transform("first").where(own.transform("nunique") == 1).to_numpy())


def baseline(trial: CirrhosisTrial) -> CirrhosisTrial:
    """Each subject's baseline: from its column, or else from its flagged row, or else from the baseline
    visit.
    """
    schedule = settled(trial.plan.schedule)
    settled(trial.low)  # results that could not be read would seem to be missing
    if has_no_baseline(trial):
        return replace(trial, baseline=np.full(trial.size, np.nan))
    who = trial["subject"].level
    at_visit = np.full(len(who), np.nan)
    if schedule.before:
        rows = trial.text("visit") == schedule.labels[schedule.before - 1]
        at_visit = (
            pd.Series(np.where(rows, trial.measured[0], np.nan)).groupby(who).transform("first").to_numpy()
        )
    if trial.by_flag is not None:
        at_visit = np.where(np.isnan(trial.by_flag), at_visit, trial.by_flag)
    if not np.nan_to_num(at_visit).any():  # a change is zero at the baseline visit
        at_visit = np.full(len(who), np.nan)
    if not (column := trial.roles.get("baseline")):
        return replace(trial, baseline=at_visit)
    written = settled(trial.written_baseline)
    if differ := len(set(who[np.abs(written - at_visit) > 1e-6 * np.abs(written)])):
        trial.warn(
            f"For {count(differ, 'subject')}, the baseline in column {column} differs from the result at the"
            f" baseline visit. The analysis uses {column}. Check which is right."
        )
    return replace(trial, baseline=np.where(np.isnan(written), at_visit, written))


def by_subject(trial: CirrhosisTrial) -> CirrhosisTrial:
    """A baseline or a covariate need only be written once for a subject, in any of its rows."""
    table, who = trial.table, trial["subject"].level
    for column in dict.fromkeys([*trial.plan.covariates, *filter(None, [trial.roles.get("baseline")])]):
        with trial.problems.collecting():
            table = table.merged(column)
            cells, numbers = table[column].filled, table[column].as_numbers
            if column == trial.roles.get("baseline"):
                trial = replace(trial, written_baseline=trial.per_subject(table.numbers(column), column))
            else:  # 70 and 70.0 are the same
                trial.per_subject(np.where(np.isnan(numbers), cells, numbers), column)
            table = table.put(column, cells.groupby(who).transform("first").fillna(""))
    return trial.on(table)


def complete(trial: CirrhosisTrial) -> CirrhosisTrial:
    """Leave out those who lack a covariate, or a baseline that the others have."""
    if trial.baseline is not None and not np.isnan(trial.baseline).all():
        trial = trial.leave_out_subjects(np.isnan(trial.baseline), "baseline value")
    for column in trial.plan.covariates:
        trial = trial.leave_out_subjects(trial.table[column].missing, column).merged(column)
    return trial
