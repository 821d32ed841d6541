"""A result with no row is as missing as one whose cell is empty."""

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags, Integers, first_rows
from trialgaps.errors import listing, option
from trialgaps.limits import check_size
from trialgaps.read.trial import AnyTrial, Trial


def with_absent(found: AnyTrial) -> AnyTrial:
    """Add a row for each sample that a subject lacks, and for each analyte that a sample lacks."""
    if not found.has("subject"):
        return found
    design = {role: found.roles[role] for role in ("group", "period") if found.has(role)}
    sample = pd.factorize(2 * found.level("subject", *design) + found.before_treatment)[0]
    first = first_rows(sample)
    known = pd.DataFrame({role: found.text(role).to_numpy()[first] for role in design})
    known = known.assign(like=first, early=found.among(found.early)[first], who=found["subject"].level[first])
    samples = pd.concat([known, _absent_samples(found, known)], ignore_index=True)
    analyte = found.level("analyte")
    check_size(found.table.name, "rows", len(samples) * (analyte.max() + 1))
    there = np.zeros((len(samples), analyte.max() + 1), dtype=bool)
    there[sample, analyte] = True
    which, lacking = np.nonzero(~there)
    like, added = samples["like"].to_numpy(int)[which], samples.iloc[which]
    values = {column: added[role] for role, column in design.items()}
    values |= {
        column: found.table.cells[column].iloc[like]
        for column in found.plan.covariates
        if column not in values
    }
    if found.has("analyte"):
        values = {found.roles["analyte"]: np.array(found["analyte"].distinct)[lacking], **values}
    _warn_of_omitted(found, ~there[: len(known)])
    return _extended(found, like, values, added["early"].to_numpy(bool))


def _warn_of_omitted(found: Trial, lacking: Flags) -> None:
    """Some laboratories list only what they detect. `lacking` is (samples, analytes)."""
    low, high = (bound[0] for bound in found.bounds)
    censored = np.bincount(found.level("analyte"), np.isinf(low) & np.isfinite(high)) > 0
    many = lacking.sum(axis=0) >= max(5, 0.1 * len(lacking))
    if "limits" not in found.settings["ignore"] and (suspects := many & ~censored).any():
        found.warn(
            f"Many samples have no row for {listing(np.array(found['analyte'].distinct)[suspects], 6)}, and"
            " none of those results is marked as below a limit. They count as missing at random. If they were"
            " not detected, give each a row with a result such as <0.5. If they were not measured, add ",
            option("ignore", "limits"),
            ".",
        )


def _absent_samples(found: Trial, known: pd.DataFrame) -> pd.DataFrame:
    """The visits that others in a subject's arm had, or in a crossover the one treatment that they lack."""
    if not known.who.duplicated().mean() > 0.25:  # each visit has subjects of its own
        return known[:0]
    if found.crosses:
        added = _lacking(known[~known.early], "group", []).drop_duplicates("who", keep=False)
        if found.has("period"):
            periods = _lacking(known[~known.early], "period", []).drop_duplicates("who", keep=False)
            added = added.drop(columns="period").merge(periods[["who", "period"]])
        return added if 2 * len(added) < known.who.nunique() else known[:0]
    if not (schedule := found.plan.schedule):
        return known[:0]
    planned = schedule.labels[max(schedule.before - (found.flagged is None), 0) :]
    added = _lacking(known.sort_values("early", kind="stable"), "period", ["group"])
    return added[added.period.isin(planned)].assign(early=lambda own: ~own.period.isin(schedule.after))


def _lacking(samples: pd.DataFrame, column: str, within: list[str]) -> pd.DataFrame:
    """A row like a subject's first, for each label that they lack and that occurs `within` their kind."""
    labels, people = (
        samples[[*within, column]].drop_duplicates(),
        samples.drop_duplicates("who").drop(columns=column),
    )
    every = people.merge(labels, on=within or None, how="inner" if within else "cross")
    return every[
        ~pd.MultiIndex.from_frame(every[["who", column]]).isin(
            pd.MultiIndex.from_frame(samples[["who", column]])
        )
    ]


def _extended(found: AnyTrial, like: Integers, values: dict[str, pd.Series], early: Flags) -> AnyTrial:
    extra, (low, high) = [(0, 0), (0, len(like))], found.bounds
    return type(found)(
        found.table.with_rows(like, values, found.outcomes),
        found.needs,
        found.settings,
        found.problems,
        low=np.pad(low, extra, constant_values=-np.inf),
        high=np.pad(high, extra, constant_values=np.inf),
        early=np.append(found.among(found.early), early),
        flagged=np.pad(found.among(found.flagged), extra[1]),  # an absent row is nobody's baseline
    )
