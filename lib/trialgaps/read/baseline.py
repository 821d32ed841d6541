"""Which visit is the baseline, and each subject's value there."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trialgaps.bundle import AUTO
from trialgaps.errors import Message, count, joined, option
from trialgaps.read import names, order, times
from trialgaps.read.copies import agreement
from trialgaps.read.reading import UnsettledError
from trialgaps.read.trial import Trial


def is_none(trial: Trial) -> bool:
    """Whether the user has said that the model is to have no baseline."""
    return "baseline" not in trial.roles and trial.settings["baseline"].lower() == "none"


def by_flag(trial: Trial) -> Trial:
    """A flag gives each subject's own baseline, even at a visit that is left out."""
    if "flagged" not in trial.values or not trial.needs.has("baseline"):
        return trial
    own = pd.Series(np.where(trial.values["flagged"], trial.measured[0], np.nan)).groupby(
        trial.level("subject")
    )
    return trial.with_values(by_flag=own.transform("first").where(own.transform("nunique") == 1).to_numpy())


def values(trial: Trial) -> Trial:
    """Each subject's baseline: from its column, or else from its flagged row, or else from the baseline
    visit.
    """
    if not trial.needs.has("baseline"):
        return trial
    if trial.schedule is None or "low" not in trial.values:
        raise UnsettledError("baseline")
    if is_none(trial):
        return trial.with_values(baseline=np.full(len(trial.table.cells), np.nan))
    schedule, who = trial.schedule, trial.table.level(trial.column("subject"))
    at_visit = np.full(len(who), np.nan)
    if schedule.before:
        rows = trial.text("visit") == schedule.labels[schedule.before - 1]
        at_visit = (
            pd.Series(np.where(rows, trial.measured[0], np.nan)).groupby(who).transform("first").to_numpy()
        )
    if "by_flag" in trial.values:
        at_visit = np.where(np.isnan(trial.values["by_flag"]), at_visit, trial.values["by_flag"])
    if not np.nan_to_num(at_visit).any():  # a change is zero at the baseline visit
        at_visit = np.full(len(who), np.nan)
    if not (column := trial.roles.get("baseline")):
        return trial.with_values(baseline=at_visit)
    written = trial.value("written_baseline")
    if differ := len(set(who[np.abs(written - at_visit) > 1e-6 * np.abs(written)])):
        trial.reading.warn(
            f"For {count(differ, 'subject')}, the baseline in column {column} differs from the result at the"
            f" baseline visit. The analysis uses {column}. Check which is right."
        )
    return trial.with_values(baseline=np.where(np.isnan(written), at_visit, written))


def visits_before(trial: Trial, ordered: Sequence[str], first: str | None, known: bool) -> int:
    """How many of the visits come before treatment. The last of those is the baseline."""
    column, asked = trial.column(trial.needs.occasion), trial.settings["baseline_visit"]
    if first:
        trial.reading.note(
            "Baseline", f"The baseline visit is {first}, as set by the parameter baseline_visit."
        )
        return ordered.index(first) + 1 if known else sum(x == first or times.is_early(x) for x in ordered)
    if asked != AUTO:
        trial.reading.note(
            "Baseline", "No visit is taken as the baseline, as set by the parameter baseline_visit."
        )
        return 0
    found, visit = times.moments(ordered, column), trial.table.positions(column, ordered)
    signs = {
        i: "its label places it before treatment"
        for i, own in enumerate(found)
        if _says_before(own, trial.crosses)
    }
    signs = {
        i: why for i, why in signs.items() if found[i].early is not None or all(j in signs for j in range(i))
    }
    if "baseline" in trial.roles:
        same = [
            agreement(trial.measured[0, visit == i], trial.table.glance(trial.roles["baseline"])[visit == i])
            for i in range(len(ordered))
        ]
        signs |= {
            i: f"its results match the baseline column, {trial.roles['baseline']}"
            for i in range(min(3, len(same) - 1))
            if same[i] >= 0.95 > max(same[i + 1 :])
        }
    if "flagged" in trial.values and not trial.crosses:
        flagged = np.bincount(visit, trial.values["flagged"]) > np.bincount(visit, trial.has_result) / 2
        signs |= dict.fromkeys(np.flatnonzero(flagged).tolist(), "its rows are flagged as the baseline")
    before = max(signs, default=-1) + 1
    if before:
        trial.reading.note(
            "Baseline", f"The baseline visit is {ordered[before - 1]}, because {signs[before - 1]}."
        )
    settled = (
        "baseline" in trial.roles or "flagged" in trial.values or trial.crosses or len(ordered) - before < 2
    )
    if settled or (
        before
        and not (found[before].spans and found[before].days <= 1 and found[before - 1].early in (0, 1, 2))
    ):
        return before
    if before:  # Screening, and then Day 1
        trial.reading.warn(
            f"{ordered[before - 1]} is taken as the baseline, and {ordered[before]} as a visit under"
            f" treatment. If {ordered[before]} comes before the first dose, add ",
            option("baseline_visit", ordered[before]),
            ". Otherwise confirm with ",
            option("baseline_visit", ordered[before - 1]),
            ".",
        )
        return before
    if trial.needs.panel:
        _doubt_a_panel_without_baseline(trial, ordered, found, known)
        return 0
    if (
        re.search(names.CHANGE, names.words(trial.roles.get("outcome", "")))
        or trial.settings["outcome_is"] == "change"
        or is_none(trial)
    ):
        return 0
    trial.reading.warn(
        f"No column or visit is labelled as the baseline, so the first visit ({ordered[0]}) is taken as the"
        " baseline. Confirm with ",
        option("baseline_visit", ordered[0]),
        ". If a column holds the baseline, add ",
        option("baseline", "COLUMN"),
        ". If the trial has none, add ",
        option("baseline_visit", "none"),
        ".",
    )
    return 1


def _says_before(own: times.Moment, crossover: bool) -> bool:
    if own.early is not None:
        return True
    if own.spans:
        first_day = 0.999 < own.days < 1  # Day 1, before the dose
        return (own.days <= 0 or first_day) and not re.search(r"\b(?:post|after|follow)", own.rest)
    return len(own.counters) == 1 and own.counters[0] <= 0 and not crossover  # periods may be numbered from 0


def _doubt_a_panel_without_baseline(
    trial: Trial, ordered: Sequence[str], found: Sequence[times.Moment], known: bool
) -> None:
    """A baseline taken for a treated visit dilutes the effect. At a baseline the arms are alike."""
    if known and found[0].spans and found[0].days > 1:
        return
    if known and found[0].spans and found[0].spans[0][1] < 1:  # an hour after the dose
        return
    remedy = Message("If no visit comes before treatment, add ", option("baseline_visit", "none"), ".")
    for label in ordered[:1] if known else ordered:
        if trial.level("group").any() and _arms_part_after(trial, label):
            raise trial.problem(
                f"the arms are alike at {label!r} and differ at the other visits, so it may be the baseline,"
                " though its label does not say so. If it is, add ",
                option("baseline_visit", label),
                ". ",
                remedy,
            )
    first = ordered[0] if known else (order.in_rows(trial, ordered) or ordered)[0]
    trial.reading.warn(
        f"No visit is labelled as a baseline, so {joined(ordered)} all count as under treatment. If one is"
        " the baseline, name it, as in ",
        option("baseline_visit", first),
        ". ",
        remedy,
    )


def _arms_part_after(trial: Trial, label: str) -> bool:
    """Whether, in some analyte, the arms differ far more at the other visits than at this one. By ranks."""
    value = np.where(np.isfinite(trial.value("low")), trial.value("low"), np.nan)
    value = np.where(np.isinf(trial.value("low")) & np.isfinite(trial.value("high")), -1e300, value)
    ranks = pd.DataFrame(value.T).groupby(trial.level("analyte")).rank(pct=True)
    here = (trial.text(trial.needs.occasion) == label).to_numpy()
    who = trial.level("subject") if "subject" in trial.roles else np.arange(len(here))
    keys = [trial.level("analyte"), trial.table.level(trial.column("group")), who]

    def separation(values: pd.DataFrame) -> pd.DataFrame:
        """The largest difference between two arms, in standard errors."""
        arms = values.groupby(level=[0, 1])
        means = arms.mean().groupby(level=0)
        return (means.max() - means.min()) / np.sqrt(2 * (arms.sem() ** 2).groupby(level=0).mean())

    first, rest = (ranks[rows].groupby([key[rows] for key in keys]).mean() for rows in (here, ~here))
    later = separation(rest)
    parting = (
        separation(rest - first) if "subject" in trial.roles else (later - separation(first)) / np.sqrt(2)
    )
    enough = 2.5 + np.sqrt(np.log(max(later.size, 1)))  # a large panel needs stronger evidence
    alike = separation(first).reindex_like(later)
    return bool(((parting.reindex_like(later) > enough) & (later > alike) & (alike < 3)).any(axis=None))
