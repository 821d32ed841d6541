"""The roles of a file of assay results, which may have a column for each analyte, and no arms."""

import re

import numpy as np

from trialgaps.bundle import AUTO
from trialgaps.cytokine.read import analytes
from trialgaps.errors import Message, option
from trialgaps.read import names
from trialgaps.read.arms import Arm
from trialgaps.read.facts import determines
from trialgaps.read.results import LLOQ, ULOQ, Limit, Outcome
from trialgaps.read.roles import Role, Tiers
from trialgaps.read.schedule import PERIOD
from trialgaps.read.status import STATUS
from trialgaps.read.subjects import SUBJECT
from trialgaps.read.trial import AnyTrial, Trial


class ResultColumn(Outcome):
    """The one column of results. `analytes` finds them where there are several."""

    def asked(self, trial: Trial) -> str:
        listed = trial.settings["outcome"]
        whole = ",".join(listed or [AUTO])
        return whole if not trial.outcomes and (len(listed) < 2 or trial.table.matching(whole)) else ""

    def suggested(self, trial: Trial) -> Tiers:
        """In a file with a column for each analyte, one called score or titre is only one of them."""
        is_long = names.suggested("analyte", trial.table.free) or trial.settings["analyte"] not in (AUTO, "")
        return super().suggested(trial) if is_long else names.suggested("outcome", trial.table.free, 3)

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        return trial  # `result_columns` takes every column that could be one


class Analyte(Role):
    has_labels = True

    def suits(self, trial: Trial, column: str) -> bool:
        return len(trial.settings["outcome"]) < 2 and trial.has("outcome")


class Group(Arm):
    otherwise = Message(Arm.otherwise, " If there is only one group, add ", option("group", "none"), ".")

    def is_name(self, value: str) -> bool:
        return value.lower() != "none"

    def is_given(self, trial: Trial, column: str) -> bool:
        """In a crossover, the arm changes within subjects."""
        level = trial.table[column].level
        return super().is_given(trial, column) or (
            not determines(trial.level("period", "analyte"), level)
            and (not trial.has("period") or determines(trial.level("subject", "period"), level))
        )


class LowerLimit(Limit):
    def suggested(self, trial: Trial) -> Tiers:
        """A normalised NPX has a limit of its own, or none."""
        scaled = re.fullmatch("(.+)npx", names.stem(trial.roles.get("outcome", "")))
        return [names.called(trial.spare, f"{scaled[1]}lod")] if scaled else super().suggested(trial)


_ANALYTE, _GROUP = Analyte("analyte"), Group("group", "Arm")
ROLES = (
    ResultColumn("outcome"),
    _ANALYTE,
    SUBJECT,
    _GROUP,
    PERIOD,
    LowerLimit("lloq", LLOQ.title),
    ULOQ,
    STATUS,
)


def result_columns(trial: AnyTrial) -> AnyTrial:
    if trial.outcomes:
        return trial
    trial = analytes.choose(trial)
    if len(trial.outcomes) == 1:  # which an analyte or status column may yet describe
        trial = trial.with_role("outcome", trial.outcomes[0])
        trial = trial.attempt(role.by_name for role in (_ANALYTE, STATUS) if role.asked(trial) == AUTO)
    return trial


def single_group(trial: AnyTrial) -> AnyTrial:
    """A panel has no arms if the user says so, or if subjects have visits and no column could hold arms."""
    if trial.has("group"):
        return trial
    asked, followed = _GROUP.asked(trial), trial.has("subject", "period")
    if asked == AUTO and followed and not _GROUP.could_be(trial) and not trial.problems.found:
        trial.warn(
            "No column holds arms, so all subjects are taken to be one group. Confirm with ",
            option("group", "none"),
            ". If the arms are in another file, add ",
            option("join", "FILE"),
            ".",
        )
    elif asked:
        return trial
    return trial.state(group="none").make("group", np.full(trial.size, "All subjects"))
