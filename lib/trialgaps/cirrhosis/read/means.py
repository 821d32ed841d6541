"""The mean model of a longitudinal trial: the terms with a slope at each visit, and the visits it fits."""

from dataclasses import replace

import numpy as np

from trialgaps.cirrhosis.design import Visits, estimable
from trialgaps.errors import Message, listing, option
from trialgaps.files.cells import fold
from trialgaps.read.trial import AnyTrial, Trial

BASELINE = "the baseline value"


def with_main_effects(trial: AnyTrial, design: Visits, owners: list[str]) -> tuple[AnyTrial, Visits]:
    """Mark the main effects: those that are named, and any term that cannot have a slope at each visit.

    `owners` has the column behind each of the design's terms, starting with BASELINE.
    """
    asked = {_owner(trial, name) for name in trial.settings["main_effects"]}
    if BASELINE in asked and not np.ptp(design.baseline):
        raise trial.problem(
            "main_effects names the baseline, but the trial has none. Name its column with ",
            option("baseline", "COLUMN"),
            ".",
        )
    x = np.eye(len(design.arms))[design.arm]
    seen = design.seen[:, estimable(x, design.seen)]
    visits = design.at(estimable(x, design.seen)).visits
    demoted = []
    for owner in dict.fromkeys(owners):
        own = design.terms[:, np.array(owners) == owner]
        if owner in asked or not np.ptp(own):
            continue
        wider = np.column_stack([x, (own - own.mean(axis=0)) / own.std(axis=0)])
        if (enough := estimable(wider, seen)).all():
            x = wider
        else:
            asked.add(owner)
            demoted.append((owner, listing(np.array(visits)[~enough])))
    main = ["baseline" if owner == BASELINE else owner for owner in dict.fromkeys(owners) if owner in asked]
    for owner, where in demoted:
        trial.warn(
            f"The effect of {owner} cannot be estimated separately at {where}, where too few subjects were"
            " seen. It is fitted as a main effect instead, which means that it is taken to be the same at"
            " every visit. To confirm that, add ",
            option("main_effects", ",".join(main)),
            ".",
        )
    design = replace(design, main=tuple(i for i, owner in enumerate(owners) if owner in asked))
    return trial.state(main_effects=main or None), design


def _owner(trial: Trial, name: str) -> str:
    if fold(name) == "baseline" and not set(trial.table.matching(name)) & set(trial.plan.covariates):
        return BASELINE
    column = trial.table.find("main_effects", name)
    return BASELINE if column == trial.roles.get("baseline") else column


def settle_primary(trial: AnyTrial, design: Visits) -> AnyTrial:
    """Check that the answer can be given at its visit. `design` has every planned visit, seen or not."""
    usable = design.at(design.supported).visits
    if not usable:
        raise trial.problem(
            "no visit has enough subjects to compare the arms. That takes a subject in every arm, and a"
            " second in one of them. Compare fewer arms with ",
            option("where"),
            ".",
        )
    if trial.plan.primary and trial.plan.primary not in usable:
        raise trial.problem(
            f"primary_visit is {trial.plan.primary!r}, but {_why_not(design, trial.plan.primary)}. Choose"
            " another"
            " visit."
        )
    primary = trial.plan.primary or usable[-1]
    why = "as set by the parameter primary_visit" if trial.plan.primary else "the last visit"
    if thin := [visit for visit in design.visits if visit not in usable]:
        text = f"The arms cannot be compared at {listing(thin)}: {_why_not(design, thin[-1])}."
        if not trial.plan.primary and primary != design.visits[-1]:
            why = "the last visit with enough subjects"
            text += Message(
                f" The answer is therefore for {primary}, not for the last visit. To confirm that, add ",
                option("primary_visit", primary),
                ".",
            )
        trial.warn(text)
    why = f"The answer is for {trial.table.in_words('visit', primary)}, {why}."
    return trial.decide("Visits", why, primary_visit=primary)


def _why_not(design: Visits, visit: str) -> str:
    sizes = np.bincount(design.arm, design.seen[:, design.visits.index(visit)])
    if not sizes.any():
        return f"nobody was seen at {visit}"
    if not sizes.all():
        return f"nobody on {listing(np.array(design.arms)[sizes == 0])} was seen at {visit}"
    return f"only one subject in each arm was seen at {visit}"
