"""What each curve follows: its dose, its group, and the period that it falls in."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialgaps.arrays import Floats, Integers, first_rows
from trialgaps.bundle import AUTO
from trialgaps.errors import InputError, Message, joined, listing, option
from trialgaps.files.cells import fold
from trialgaps.limits import check_size
from trialgaps.read import names
from trialgaps.read.facts import determines
from trialgaps.read.problems import settled
from trialgaps.read.table import Table
from trialgaps.theophylline.design import Groups
from trialgaps.theophylline.read.names import PERIOD, TREATMENT
from trialgaps.theophylline.read.occasions import by_curve, curve, samples
from trialgaps.theophylline.read.trial import TheophyllineTrial

_PERHAPS = "cohort|route|study|studyid|drug|compound"
_REFERENCE = r"r|ref|(?:.* )?(?:reference|fasted|fasting|alone|control|normal|healthy|originator)(?: .*)?"
_SEQUENCE = "(?:treatment|trt)?(?:seq|sequence|order)(?:[ap]|no|num|group)?|grp"
_PLACEBO = r"\b(?:placebo|pbo|vehicle)\b"
_WITH_UNIT = r"^([\d.,]+) ?((?:(?:[mμµun]|mc)?(?:g|mol)|ml|i?u|units?)(?: ?/ ?(?:kg|m2|m²))?)$"


def _treatments(trial: TheophyllineTrial) -> list[str]:
    """The columns that are named as the group, or else whose names suggest treatments."""
    table, asked = trial.table, trial.settings["group"]
    if asked.lower() not in (AUTO, "", "none") or table.matching(asked):
        return [table.find("group", asked)]
    found = dict.fromkeys(names.called(table.columns, TREATMENT) + names.likely("group", table.columns))
    return sorted(found, key=lambda column: column not in (*table.free, *trial.profile))


def _split_doses(table: Table, column: str) -> tuple[Table, list[str]]:
    """The table with doses such as 10 mg written as 10, and the units that were taken off."""
    parts = table.cells[column].str.extract(_WITH_UNIT, flags=re.IGNORECASE)
    units = {fold(unit).replace(" ", ""): unit for unit in sorted(parts[1].dropna().unique())}
    return table.put(column, parts[0].fillna(table.cells[column])), list(units.values())


def without_placebo(trial: TheophyllineTrial) -> TheophyllineTrial:
    """A curve with no drug in it is left out, unless the file shows that a dose was given."""
    table, who, ((low,), (high,)) = trial.table, curve(trial), trial.bounds
    silent = np.isin(who, who[np.isfinite(high) & (settled(trial.time) > 0)]) & ~np.isin(who, who[low > 0])
    if not silent.any():
        return trial
    dosed, placebo = np.zeros((2, len(who)), dtype=bool)
    for column in _treatments(trial):
        placebo |= table[column].each(lambda cell: bool(re.search(_PLACEBO, names.words(cell))))
        if determines(who, level := table.level(column)):
            dosed |= np.isin(level, level[low > 0]) & bool(level.any())
    if column := trial.roles.get("dose", ""):
        dosed = np.isin(who, who[_split_doses(table, column)[0][column].as_numbers > 0])
    undosed = silent & (placebo | ~dosed)
    advice = (
        "" if column or placebo[undosed].all() else "If a dose was given, put it in a column called dose."
    )
    labels, what = trial.text("subject"), "subjects"
    if trial.has("profile"):
        labels, what = "subject " + labels + " in " + trial.text("profile"), "curves"
    which = listing(labels[undosed].unique(), 6)
    return trial.leave_out(
        undosed,
        f"of {what} with no drug in any sample, as on placebo: {which}",
        advice,
        "No drug in any sample, as on placebo",
    )


def doses(trial: TheophyllineTrial) -> Floats:
    """Each row's dose. It need only be written once for a curve."""
    table = trial.table
    if not (column := table.roles.get("dose")):
        trial.note(
            "Doses", "There is no dose column, so every curve in a group is taken to follow the same dose."
        )
        return np.ones(len(table.cells))
    plain, units = _split_doses(table, column)
    remedy = Message(
        "To take the doses as names of groups instead, add ",
        option("dose", ""),
        " ",
        option("group", column),
        ".",
    )
    if len(units) > 1:
        raise trial.problem(
            f"{column} mixes units ({listing(units)}). Write every dose in one unit. ", remedy
        )
    if plain[column].is_text:
        table.refuse(~table[column].missing, column, "and no cell there is an amount. ", remedy)
    dose = pd.Series(table.numbers(column, plain.cells[column] if units else None))
    table.refuse(dose < 0, column, "but a dose cannot be negative.")
    own = dose.where(dose > 0).groupby(curve(trial)).transform("first")
    table.refuse(own.isna(), column, "and no other row gives this subject a positive dose.")
    table.refuse(
        (dose > 0) & (dose != own),
        column,
        "but an earlier row gives this curve another dose. Multiple doses need a curve each: name the column"
        " that tells them apart with ",
        option("profile", "COLUMN"),
        ". If this column is not the dose, add ",
        option("dose", ""),
        ".",
    )
    return own.to_numpy()


def groups(trial: TheophyllineTrial, dose: Floats, first: Integers) -> tuple[TheophyllineTrial, Groups]:
    """`first` is a row of each curve."""
    person, column = trial.table.labels(trial.roles["subject"])[1][first], _group_column(trial, dose, first)
    if column and trial.settings["group"] == AUTO and names.is_called(column, PERIOD):
        trial, column = _from_sequences(trial, column)
    trial = trial.state(group="none")
    labels: tuple[str, ...] = ("",)
    group = np.zeros(len(dose), dtype=int)
    if column:
        trial, labels, group = _labelled(trial, column, dose)
    _warn_of_others(trial, dose, group, first)
    found = Groups(labels, group[first], person, 0 * person)
    if not any(found.paired(k) for k in range(1, len(labels))):
        return trial, found
    if not (period := _periods(trial, group, column)):
        return trial, found
    what = "Curve label and period" if period in trial.profile else "Period"
    trial = trial.use(period, what, "Subjects took the treatments in different orders.", instead=True)
    return trial, replace(found, period=trial.table.labels(period)[1][first])


def _from_sequences(trial: TheophyllineTrial, period: str) -> tuple[TheophyllineTrial, str]:
    """With periods and no treatments, a sequence such as RT says which treatment each period had."""
    table, (periods, turn) = trial.table, trial.table.labels(period)
    orders = [
        c for c in names.called(table.free, _SEQUENCE) if trial.is_per_subject(c) and table.level(c).any()
    ]
    for column in orders:
        spelt = [re.split(r"\s*[-/>,;_]+\s*", cell) for cell in table.cells[column]]
        spelt = [own if own[1:] else list(own[0]) for own in spelt]
        if all(len(own) == len(periods) for own in spelt) and len({frozenset(own) for own in spelt}) == 1:
            trial = trial.use(column, "Sequence", f"It spells out the treatment in each {period}.")
            trial = trial.make("group", [own[j] for own, j in zip(spelt, turn, strict=True)])
            return trial, trial.roles["group"]
    confirm = Message("To compare the periods themselves, add ", option("group", period), ".")
    if orders:
        raise trial.problem(
            f"{orders[0]} shows that subjects took their treatments in different orders, but no column says"
            f" which treatment each {period} had. Add a column called treatment, or write each sequence as"
            " its treatments, such as RT and TR. ",
            confirm,
        )
    if not names.stem(period).startswith("occ"):
        trial.warn(
            f"No column gives the treatments, so the ratio compares one {period} with another. In a crossover"
            " that is not the same as comparing the treatments. To compare those, add a column called"
            " treatment. ",
            confirm,
        )
    return trial, period


def _levelled(doses: Floats) -> bool:
    """Whether doses fall in a few levels, unlike doses by weight."""
    return len(np.unique(doses)) <= len(doses) / 2 and doses.max() >= 1.5 * doses.min()


def _group_column(trial: TheophyllineTrial, dose: Floats, first: Integers) -> str:
    table, asked, who = trial.table, trial.settings["group"], curve(trial)
    if asked.lower() in ("", "none") and not table.matching(asked):
        return ""
    if asked != AUTO:
        return table.find("group", asked)
    likely = [
        c
        for c in _treatments(trial)
        if determines(who, table.level(c)) and 1 < table[c].kinds <= len(first) / 2
    ]
    likely += [trial.roles["dose"]] if _levelled(dose[first]) else []
    if trial.has("profile"):  # a subject's curves are what there is to compare
        likely = [c for c in likely if not trial.is_per_subject(c)]
        own = trial.profile
        likely.append(own[0] if len(own) == 1 else trial.roles["profile"])
    return likely[0] if likely else ""


def _labelled(
    trial: TheophyllineTrial, column: str, dose: Floats
) -> tuple[TheophyllineTrial, tuple[str, ...], Integers]:
    """The groups' labels, the reference first, and each row's position among them."""
    trial = trial.merged(column)
    table, asked = trial.table, trial.settings["reference"]
    text = table.cells[column].mask(table.cells[column] == "")
    if is_dose := column == trial.roles.get("dose"):
        units = _split_doses(table, column)[1]
        text = pd.Series([" ".join([f"{amount:g}", *units]) for amount in dose], text.index)
    own = text.groupby(curve(trial)).transform("first")
    table.refuse(own.isna(), column, "but every curve needs a group.")
    table.refuse(
        text.notna() & (text != own),
        column,
        "but this curve has another group in an earlier row. If it starts another curve, add ",
        option("profile", column),
        ".",
    )
    spelt = table.put(column, own)
    labels = tuple(own.iloc[dose.argsort()].unique()) if is_dose else spelt.labels(column)[0]
    check_size(table.name, "arms", len(labels))
    what = trial.plan.columns.get(column, ("", ""))[0]
    why = (
        "It holds the curves' doses or treatments."
        if trial.settings["group"] == AUTO
        else "The parameter group names it."
    )
    if column not in table.made:
        trial = trial.use(column, f"{what} and group" if what else "Group", why, instead=True)
    if asked not in (AUTO, ""):
        if not (rows := spelt[column].holds(asked)).any():
            raise InputError(f"reference is {asked!r}, but the groups are {listing(map(repr, labels))}.")
        reference = own[rows].iloc[0]
    else:
        reference = _guess_reference(trial, column, labels)
    why = f"The groups are {joined(labels, 20)}. The reference for comparisons is {reference}."
    trial = trial.decide("Arms", why, group=AUTO if column in table.made else column, reference=reference)
    ordered = (reference, *(label for label in labels if label != reference))
    return trial.with_role("group", column), ordered, spelt[column].positions(ordered)


def _guess_reference(trial: TheophyllineTrial, column: str, labels: tuple[str, ...]) -> str:
    likely = [label for label in labels if re.fullmatch(_REFERENCE, names.words(label))]
    reference = likely[0] if len(likely) == 1 else labels[0]
    counted = all(re.search(r"\d", label) for label in labels) and not names.is_called(column, TREATMENT)
    if len(likely) != 1 and len(labels) > 1 and not (column == trial.roles.get("dose") or counted):
        trial.warn(
            f"{reference} is taken as the reference only because it sorts first by name. Confirm with ",
            option("reference", reference),
            ", or name another group there.",
        )
    return reference


def _periods(trial: TheophyllineTrial, group: Integers, column: str) -> str | None:
    """The column of a crossover's periods, unless none can be told from the treatment."""
    table, profile = trial.table, trial.profile
    for name in dict.fromkeys([*names.called(table.columns, PERIOD), *profile]):
        level = table.level(name)
        if not determines(curve(trial), level) or trial.is_per_subject(name) or name == column:
            continue
        if determines(level, group):
            if names.is_called(name, PERIOD):
                trial.warn(
                    f"In each {name}, all subjects had the same {column}. A difference between the periods"
                    " therefore cannot be told from a difference between the treatments."
                )
                return None
            continue
        return name
    if names.is_called(column, TREATMENT):
        trial.warn(
            "No column gives the periods, so the ratio allows for the subject but not for the order of the"
            " treatments. To allow for it, add a column called period."
        )
    return None


def _warn_of_amounts(trial: TheophyllineTrial, group: Integers) -> None:
    """One group's curves may follow different doses, which another column or their peaks show."""
    table, who = trial.table, curve(trial)
    first = first_rows(who)
    sign = ""
    for column in names.called(table.free, "(?:amt|amount|dose)(?:iv|po|oral|sc|im)"):
        amounts = by_curve(trial, table[column].as_numbers).max()
        if any(
            _levelled(own[own > 0].to_numpy()) for _, own in amounts.groupby(group[first]) if (own > 0).any()
        ):
            sign = f"{column} holds several doses"
    for column in trial.profile:
        peak = samples(trial).groupby("who").y.max().reindex(who[first]).where(lambda y: y > 0).to_numpy()
        frame = pd.DataFrame({"group": group, "person": trial.level("subject"), "at": table.level(column)})
        frame = frame.iloc[first].assign(log=np.log(peak))
        frame["log"] -= frame.groupby(["group", "person"]).log.transform("mean")
        means = frame.groupby(["group", "at"]).log.agg(["mean", "sem"]).dropna()
        low, high = ((means["mean"] + k * means["sem"]).groupby("group") for k in (2, -2))
        if (high.max() - low.min() > np.log(1.5)).any():
            sign = sign or f"the peaks differ greatly from one {column} to another"
    if sign:
        trial.warn(
            f"Within one group, {sign}. The group's mean, and any ratio made from it, may therefore mix"
            " several doses and describe none of them. Name a column that tells the doses apart with ",
            option("group", "COLUMN"),
            ", or keep the curves of one dose with ",
            option("where"),
            ".",
        )


def _warn_of_others(trial: TheophyllineTrial, dose: Floats, group: Integers, first: Integers) -> None:
    """One mean over several doses or treatments describes none of them."""
    table, who = trial.table, curve(trial)
    if trial.settings["group"].lower() in ("", "none"):
        return
    by_group = [dose[first][group[first] == k] for k in np.unique(group)]
    columns = (
        [trial.roles["dose"]] if any(_levelled(own) or own.max() > 3 * own.min() for own in by_group) else []
    )
    if group.any() and not columns:
        _warn_of_amounts(trial, group)
    named = [] if group.any() else [*_treatments(trial), *names.called(table.free, _PERHAPS)]
    peak = samples(trial).groupby("who").y.max()
    for column in table.free:
        level = table.level(column)
        if (
            not determines(who, level)
            or determines(group, level)
            or not 1 < level.max() + 1 <= len(first) / 2
        ):
            continue
        relative = peak / peak.groupby(by_curve(trial, group).first()).transform("median")
        own = relative.groupby(by_curve(trial, level).first()).agg(["min", "max", "median", "size"])
        low, high = own.loc[own["median"].idxmin()], own.loc[own["median"].idxmax()]
        apart = own["size"].min() >= 3 and high["min"] > max(low["max"], 1.5 * low["median"])
        if column in named or (apart and high["median"] > 2.5 * low["median"]):
            columns.append(column)
    for column in columns[:1]:
        values = table[column].entries
        what = "doses" if column == trial.roles.get("dose") else "groups"
        remedy = "" if group.any() else Message("Summarise each with ", option("group", column), ". ")
        trial.warn(
            f"{column} shows different {what} ({listing(values, 6)}), but they are averaged together, and"
            " that one mean describes none of them. ",
            remedy,
            "To analyse one alone, add ",
            option("where", f"{column}={values[0]}"),
            ".",
        )
