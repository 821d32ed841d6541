"""The arms: whose they are, and which is the reference."""

import re
from collections.abc import Sequence

import pandas as pd

from trialgaps.arrays import Integers
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, joined, listing, option
from trialgaps.files.cells import MISSING
from trialgaps.limits import LIMITS, check_size
from trialgaps.read import names
from trialgaps.read.facts import determines
from trialgaps.read.roles import Role, Tiers, alike, could_be, worded
from trialgaps.read.table import Table
from trialgaps.read.trial import AnyTrial, Trial

# Signs of a control arm, the surest first. The first is a whole label; the others are words in one.
_CONTROLS = (
    "^(?:placebo|pbo|controle?|ctrl|vehicu?le|reference|conventional|standard|tau|none)$",
    r"\b(?:placebo|pbo|plac|pla|plb|vehicu?le|veh|sham|saline|dummy)\b",
    r"^(?:cont|con|ctl|ctr|ref|soc|uc|bsc|wl|0 ?[mμu]?g\b.*)$|^(?:controls?|ctrl) ",
    r"^(?:(?:un|non ?|not )(?:treated|vaccinated|exposed|supplemented)|no (?:treatment|intervention|drug)"
    r"|usual care|care as usual|treatment as usual|standard (?:of care|care|therapy|treatment)|routine care"
    r"|(?:negative|healthy|active|attention|historical|the) controls?"
    r"|wait(?:ing)? ?list|best supportive care|(?:active )?comparator)\b",
)
NO_ARM = r"screen(?:ing)? ?fail(?:ure|ed)?|scrnfail|not ?assigned|notassgn|not randomi[sz]ed"
UNASSIGNED = "Never assigned to an arm"


def _controls(labels: Sequence[str]) -> list[list[str]]:
    tiers = [[label for label in labels if re.search(sign, names.words(label))] for sign in _CONTROLS]
    return [tier for tier in tiers if tier]


def names_a_control(table: Table, column: str) -> bool:
    """Whether a label is beyond doubt that of a control arm. None or Standard could be anything."""
    sure = r"\b(?:placebo|pbo|vehicu?le|sham|controle?|untreated|usual care)\b"
    labels = table[column].distinct
    return (table.cells[column] != "").mean() > 0.1 and any(
        re.search(sure, names.words(label)) for label in labels
    )


class Arm(Role):
    has_labels = True
    otherwise = Message("If the arms are in another file, add ", option("join", "FILE"), ".")

    def suits(self, trial: Trial, column: str) -> bool:
        return 2 <= trial.table[column].kinds <= LIMITS["arms"][0] + 1

    def confirmed(self, trial: Trial, tiers: Tiers) -> Tiers:
        return _likeliest(trial, super().confirmed(trial, tiers))

    def by_values(self, trial: AnyTrial) -> AnyTrial:
        found = [c for c in worded(trial) if names_a_control(trial.table, c)] if self.is_open(trial) else []
        if found and alike(trial, found):
            return self.take(trial, found[0], "One of its labels names a control arm.")
        return trial

    def lack(self, trial: Trial) -> str:
        text = f"no column is recognised as the arm.{could_be(self.could_be(trial))}"
        return (
            text
            if not isinstance(join := trial.settings["join"], str) or join
            else f"{text} " + self.otherwise
        )

    def could_be(self, trial: Trial) -> list[str]:
        """Every column with few enough labels. Arms are usually few, named, and alike in size."""
        table, people = trial.table, trial["subject"].kinds if trial.has("subject") else trial.size
        most = max(6, min(LIMITS["arms"][0], people / 4))
        few = [c for c in table.free if table[c].variety <= most + 1 and 1 < len(table[c].entries) <= most]

        def oddness(column: str) -> float:
            shares = (
                table[column].filled.groupby(trial.level("subject")).first()
                if trial.has("subject")
                else table[column].filled
            )
            shares = shares.value_counts(normalize=True, dropna=False)
            return shares.max() / shares.min() + len(shares) / 10 + 2 * table[column].is_flag

        return sorted((c for c in few if self.is_given(trial, c)), key=oddness)

    def is_given(self, trial: Trial, column: str) -> bool:
        """Whether a column's labels fall on the rows as an allocation to arms would."""
        filled = ~trial.table[column].missing
        return not trial.has("subject") or determines(
            trial.level("subject")[filled], trial.table[column].level[filled]
        )


ARM = Arm("group", "Arm")


def _likeliest(trial: Trial, tiers: Tiers) -> Tiers:
    """The columns that could hold the arms, with a warning if the choice between them matters."""
    table, columns = trial.table, list(dict.fromkeys(column for tier in tiers for column in tier))
    if not columns or names.is_called(columns[0], "trt(?:01)?[pa]") or columns[0] == "ARM":
        return tiers
    controlled = [column for column in columns if names_a_control(table, column)]
    chosen = (controlled or columns)[0]
    rivals = [c for c in columns if not determines(table.level(chosen), table.level(c))]
    if not rivals or (len(tiers[0]) > 1 and len(controlled) != 1):
        return tiers
    if controlled != columns[:1]:
        trial.warn(
            f"The arms are taken from {chosen}, but {joined(rivals)} could hold them too. If {chosen} is"
            " right, confirm with ",
            option("group", chosen),
            ". If not, name the right column in that parameter.",
        )
    return [[chosen]]


def fill(trial: AnyTrial) -> AnyTrial:
    """Give each row its arm, which need only be written once for a subject."""
    column = trial.column("group")
    if "subject" in trial.needs.required:
        trial.column("subject")  # without it, an arm that is written once would seem to be lacking
    arm = trial.text("group").mask(trial.text("group") == "")
    if trial.has("subject") and not trial.crosses:
        crossing = arm.groupby(trial.level("subject")).nunique() > 1
        if crossing.mean() > 0.5 and trial.roles["subject"] not in trial.table.made:
            cause = f"most labels in {trial.roles['subject']!r} come in several arms"
            raise in_several(trial, cause, " If this is a crossover, this notebook cannot analyse it.")
        filled = trial.per_subject(arm, column)
        if arm.isna().any():
            trial = trial.put(column, pd.Series(filled).fillna(""))
            trial.note(
                "Arms", f"Where {column} is empty, the arm was copied from the same subject's other rows."
            )
    failed = trial.table[column].each(lambda label: bool(re.fullmatch(NO_ARM, label, re.IGNORECASE)))
    trial = trial.leave_out(failed, "of subjects who were never assigned to an arm", reason=UNASSIGNED)
    lacking = (trial.text("group") == "").to_numpy()
    if lacking.mean() > 0.5:
        trial.table.refuse(lacking, column, "and most rows have no arm. Every row needs a label there.")
    if trial.has("subject") and not trial.crosses:
        return trial.leave_out_subjects(lacking, column)
    return trial.leave_out(lacking, f"with no {column}", "")


def in_several(trial: Trial, cause: str, otherwise: str = "") -> InputError:
    both = option("subject", f"{trial.roles['group']},{trial.roles['subject']}")
    return trial.problem(f"{cause}. If subjects are numbered anew in each arm, add ", both, f".{otherwise}")


def order(trial: AnyTrial, treated: Table | None = None) -> AnyTrial:
    """Put the reference arm first. `treated` holds the rows that have an arm, if not all do."""
    table, column, asked = treated or trial.table, trial.column("group"), trial.settings["reference"]
    labels, arm = table.labels(column)
    check_size(table.name, "arms", len(labels))
    if len(labels) < 2:
        raise trial.problem(f"column {column!r} holds one arm, {labels[0]!r}. Two or more are needed.")
    if asked in (AUTO, ""):
        reference, why = _guess_reference(trial, labels)
    elif (rows := table[column].holds(asked)).any():
        reference, why = labels[arm[rows][0]], "as set by the parameter reference."
    else:
        raise InputError(f"reference is {asked!r}, but the arms are {listing(map(repr, labels))}.")
    if len(labels) > 2 and (odd := [label for label in labels if label.casefold() in MISSING]):
        trial.warn(
            f"{odd[0]} in {column} is analysed as an arm. If it means that the arm is unknown, add ",
            option("where", f"{column}!={odd[0]}"),
            ".",
        )
    if why:
        trial = trial.decide("Arms", f"The reference arm is {reference}, {why}")
    ordered = (reference, *(label for label in labels if label != reference))
    return trial.state(reference=reference).with_plan(arms=ordered)


def _guess_reference(trial: Trial, labels: Sequence[str]) -> tuple[str, str]:
    """The likeliest arm and the reason, or no reason but a warning."""
    tiers = _controls(labels)
    likely = tiers[0] if tiers else labels
    if len(likely) == 1:
        return likely[0], (
            "because its name suggests a control. To compare with another arm, name it in the parameter"
            " reference."
        )
    why = "Several arms have" if tiers else "No arm has"
    trial.warn(
        f"{why} the name of a control, so {likely[0]} is taken as the reference arm only because it sorts"
        " first by name. Confirm with ",
        option("reference", likely[0]),
        ", or name another arm there.",
    )
    return likely[0], ""


def refuse_small(trial: Trial, sizes: Integers, what: str) -> None:
    if sizes.min() < 2:
        arm = trial.plan.arms[int(sizes.argmin())]
        advice = option("where", f"{trial.roles['group']}!={arm}")
        remedy = Message(" Leave it out with ", advice, ".") if len(trial.plan.arms) > 2 else ""
        raise trial.problem(f"arm {arm!r} has fewer than 2 {what}.", remedy)
