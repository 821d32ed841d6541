"""The sampling schedule of a pharmacokinetic study: which samples were planned, and which are absent."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Floats, Integers, first_rows
from trialgaps.errors import count, listing, option
from trialgaps.read.facts import determines
from trialgaps.theophylline.read import profiles
from trialgaps.theophylline.read.occasions import curve
from trialgaps.theophylline.read.trial import TheophyllineTrial


def planned_only(found: TheophyllineTrial) -> TheophyllineTrial:
    """A sheet with two schedules has empty cells where a subject's own schedule has no sample."""
    subject, (slot, times) = curve(found), pd.factorize(profiles.planned(found))
    common = np.bincount(slot, found.has_result) >= max(3, (subject.max() + 1) / 4)
    taken = np.zeros((subject.max() + 1, len(times)), dtype=bool)
    taken[subject, slot] = found.has_result
    elsewhere = np.zeros_like(taken)
    elsewhere[:, common] = _on_another_schedule(taken[:, common])
    # Actual times may exclude each other by chance, but only a sheet gives most subjects a row at both.
    rows = elsewhere[subject, slot] & (np.bincount(slot) > 0.75 * (subject.max() + 1))[slot]
    which = listing(f"{time:g}" for time in sorted(set(times[slot[rows]])))
    return found.leave_out(
        rows,
        f"with no result, at times that belong to other subjects' schedule: {which}",
        "No sample seems to have been planned there, so nothing is imputed.",
    )


def _on_another_schedule(taken: Flags) -> Flags:
    """For each subject and time, whether they have a sample at a time that never goes with this one."""
    counts = taken.astype(int)
    return counts @ (counts.T @ counts == 0) > 0


def refuse_sparse(found: TheophyllineTrial) -> None:
    """In a sparse design each animal gives a sample or a few, and only their mean has a curve."""
    rows = found.has_result & (profiles.planned(found) > 0)
    if not rows.any():
        raise found.table.ask("time", f"no result has a time after the dose in {found.roles['time']!r}.")
    who, times = curve(found), len(np.unique(profiles.planned(found)[rows]))
    sizes = np.bincount(who, rows)
    usual = float(np.median(sizes))
    if len(sizes) < 6 or not (usual < 3 or (usual <= 4 and 2 * usual <= times <= rows.sum() / 3)):
        return
    text = f"a typical curve has a result at only {usual:g} of the {times} sampling times after the dose."
    for column in (*found.profile, *found.table.free):
        typical = pd.Series(sizes[who]).groupby(found.table.cells[column].to_numpy(), sort=False).median()
        whole = typical.index[typical >= max(5, 2 * usual)]
        if len(whole) and len(typical) <= len(sizes) / 2 and determines(who, found.table[column].level):
            raise found.problem(
                f"{text} The curves are whole only where {column} is {listing(whole)}. To analyse those, add"
                " ",
                option("where", ",".join(f"{column}={label}" for label in whole)),
                ".",
            )
    raise found.problem(
        f"{text} That is a sparse design, which this notebook cannot analyse: it needs a whole curve from"
        " each subject."
    )


def absent(found: TheophyllineTrial, group: Integers, labels: tuple[str, ...]) -> tuple[Integers, Floats]:
    """Planned samples with no row: a row of their curve, and their time. Each group has its own schedule."""
    plan, who, like, times = profiles.planned(found), curve(found), [], []
    for rows in pd.Series(group).groupby(group).indices.values():
        k = group[rows[0]]
        where = f" in group {labels[k]}" if labels[k] else ""
        own, when = _absent(found.keep(group == k), pd.factorize(who[rows])[0], plan[rows], where)
        like.append(rows[own])
        times.append(when)
    like_, times_ = np.concatenate(like), np.concatenate(times)
    ends = pd.Series(np.append(plan, times_)).groupby(np.append(who, who[like_])).max()
    usual = ends.groupby(pd.Series(group).groupby(who).first()).transform("median")
    if (short := ends < 0.8 * usual).any():
        subjects = listing(found.text("subject")[short.to_numpy()[who]].unique(), 6)
        found.warn(
            f"Sampling stops early for {count(short.sum(), 'curve')} (subject {subjects}), so the area under"
            " the curve covers less time there than for the others. If later samples were planned, give them"
            " rows, or name a column of planned times with ",
            option("planned_time", "COLUMN"),
            ".",
        )
    if usual.min() < 0.9 * usual.max():
        found.warn(
            f"Some groups are sampled up to time {usual.min():g}, and some up to {usual.max():g}. Their areas"
            " cover different times, so a ratio of them does not compare like with like."
        )
    return like_, times_


def _absent(found: TheophyllineTrial, subject: Integers, time: Floats, where: str) -> tuple[Integers, Floats]:
    times, which, uses = np.unique(time, return_inverse=True, return_counts=True)
    subjects, none = subject.max() + 1, (np.array([], dtype=int), np.array([]))
    common = uses >= max(subjects / 4, 2)
    if common[which].mean() < 0.75:
        found.note(
            "Times",
            "Sampling times differ between subjects, so a sample counts as missing only if it has a row with"
            " no result.",
        )
        return none
    schedule = times[common]
    taken = np.zeros((subjects, len(schedule)), dtype=bool)
    taken[subject, np.abs(time[:, None] - schedule).argmin(axis=1)] = True
    exact = np.zeros((subjects, len(times)), dtype=bool)
    exact[subject, which] = True
    elsewhere = _on_another_schedule(exact[:, common])
    lacking = ~taken & ~elsewhere
    if elsewhere.any():
        found.note(
            "Times",
            "Subjects follow different schedules. A sample counts as missing only if it belongs to that"
            " subject's own schedule.",
        )
    patterns, pattern, sharing = np.unique(lacking, axis=0, return_inverse=True, return_counts=True)
    for k in np.flatnonzero(patterns.any(axis=1) & (sharing >= max(3, subjects / 4))):
        rows, these = (pattern == k)[subject], listing((f"{t:g}" for t in schedule[patterns[k]]), 6)
        table = found.table
        cohorts = [
            c
            for c in table.columns
            if table.cells[c][rows].nunique() == 1
            and table.cells[c][rows].iloc[0] not in set(table.cells[c][~rows])
        ]
        shorter = patterns[k].sum() >= 3  # so many alike are no accident
        if cohorts or shorter:
            lacking[np.ix_(patterns[pattern][:, patterns[k]].all(axis=1), patterns[k])] = False
        if cohorts:
            found.note(
                "Times",
                f"No curve with {cohorts[0]} = {table.cells[cohorts[0]][rows].iloc[0]} has a sample at time"
                f" {these}, so it is assumed that none was planned there.",
            )
        elif shorter:
            found.warn(
                f"{sharing[k]} curves{where} all lack a row at time {these}. That is taken as a shorter"
                " schedule, so nothing is imputed there, and those areas rest on fewer samples. If the"
                " samples were planned, give them rows with an empty result."
            )
        else:
            found.warn(
                f"{sharing[k]} curves{where} all lack a row at time {these}. Those samples count as missed,"
                " and are imputed. If these subjects had a shorter schedule, add a column that names each"
                " subject's schedule."
            )
    who, when = np.nonzero(lacking)
    return first_rows(subject)[who], schedule[when]
