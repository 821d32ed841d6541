"""The roles of a file from a trial with dropout."""

import re

import numpy as np

from trialgaps.bundle import AUTO
from trialgaps.cirrhosis.design import STRATEGIES
from trialgaps.errors import listing, option
from trialgaps.read import covariates, names, subjects
from trialgaps.read.arms import ARM
from trialgaps.read.results import OUTCOME
from trialgaps.read.roles import Role, Tiers
from trialgaps.read.schedule import Occasion
from trialgaps.read.trial import AnyTrial, Trial


class Visit(Occasion):
    def by_values(self, trial: AnyTrial) -> AnyTrial:
        """With a baseline and an outcome in one row for each subject, there is one visit."""
        trial = super().by_values(trial)
        if not (self.is_open(trial) and trial.has("baseline", "outcome")):
            return trial
        named = trial.roles.get("subject")
        people = [named] if named else [c for c in trial.spare if subjects.could_be(trial, c)]
        if any(subjects.repeats(trial, column) for column in people):
            return trial
        why = "Each subject has one row, so the outcome is taken to come from a single visit after baseline."
        return trial.decide("Visits", why).make("visit", np.full(trial.size, "follow-up"))


class Baseline(Role):
    def is_name(self, value: str) -> bool:
        return value.lower() != "none"

    def within_reach(self, trial: Trial) -> list[str]:
        return trial.table.free  # it may be listed among the covariates too

    def suggested(self, trial: Trial) -> Tiers:
        """Last comes a column that is named after the outcome, such as FEV1_BL."""
        tiers = super().suggested(trial)
        if not trial.has("outcome"):
            return tiers
        own = re.escape(
            re.sub("p?chg|change(?:frombaseline)?|cfb|delta", "", names.stem(trial.roles["outcome"]))
        )
        named_after = names.called(
            trial.table.free, f"{own}(?:at)?(?:{names.BASELINE}|0)|(?:{names.BASELINE}){own}"
        )
        if trial.settings["baseline_visit"].lower() != "none":
            return [*tiers, named_after]
        if not tiers and (unused := [column for column in named_after if column in trial.spare]):
            trial.warn(
                "The model has no baseline, because baseline_visit is set to none, but the column"
                f" {unused[0]} looks like one. To adjust for it, add ",
                option("baseline", unused[0]),
                ". To confirm that there is none, add ",
                option("baseline", "none"),
                ".",
            )
        return tiers


class Strategy(Role):
    def by_parameter(self, trial: AnyTrial) -> AnyTrial:
        if (name := self.asked(trial)) not in (AUTO, "") and not trial.table.matching(name):
            fault = f"strategy is {name!r}, which is neither a column nor one of {listing(STRATEGIES)}."
            raise trial.table.ask("strategy", fault)
        return super().by_parameter(trial)


ROLES = (
    OUTCOME,
    subjects.SUBJECT,
    ARM,
    Visit("visit"),
    Baseline("baseline"),
    Strategy("strategy", "Strategy for missing values"),
    Role("event_visit", "Visit of the event"),
)


def named_covariates(trial: AnyTrial) -> AnyTrial:
    main = [name for name in trial.settings["main_effects"] if name.lower() != "baseline"]
    return covariates.named(trial, {"main_effects": main}, _refuse_what_the_model_has)


def without_the_baseline(trial: AnyTrial) -> AnyTrial:
    """The baseline is always adjusted for, whether or not it is listed among the covariates."""
    return trial.with_plan(
        covariates=tuple(c for c in trial.plan.covariates if c != trial.roles.get("baseline"))
    )


def _refuse_what_the_model_has(trial: Trial, parameter: str, name: str) -> None:
    """An analysis plan lists the arm, the visit and their interaction among the fixed effects."""
    table = trial.table
    if not table.matching(name) and re.search(r"[*:]| by ", name):
        raise trial.problem(
            f"{parameter} holds the interaction {name!r}. Arm by visit is always in the model. For a column"
            " by visit, name the column in covariates; no other interaction is offered."
        )
    for role, title in (("group", "arm"), ("visit", "visit")):
        likely = set(names.likely(role, table.columns))
        own = {trial.roles[role]} if trial.has(role) else likely
        if len(own) == 1 and own == set(table.matching(name)):
            raise trial.problem(f"the {title} is always in the model, so take {name!r} out of {parameter}.")
