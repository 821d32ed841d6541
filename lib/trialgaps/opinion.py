"""A second opinion on a reading: the checks' findings in words, with what the real model makes of each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from trialgaps import checks
from trialgaps.arrays import Flags
from trialgaps.bundle import AUTO
from trialgaps.errors import Message, Setting, count, joined, listing, named_rows, option
from trialgaps.files.cells import fold
from trialgaps.read import names
from trialgaps.read.arms import names_a_control
from trialgaps.refit import Move, Refit
from trialgaps.study import Inputs

MOST_MARKS = 3  # each costs a fit


class Opinion:
    """Each check yields its warnings. Only one that finds something costs a fit."""

    def __init__(self, inputs: Inputs, primary: Callable[[], pd.DataFrame]) -> None:
        self.settings = inputs.settings
        self.table = table = inputs.study.table
        self.evidence = inputs.study.evidence()
        self.refit = Refit(inputs, self.evidence, primary)
        self.outcomes, self.series = list(self.evidence.series), list(self.evidence.series.values())
        # What the reader has asked about already is not asked again.
        self.doubted = {part for text in table.warnings for part in Message(text).parts}
        unused = [c for c in table.columns if table.plan.columns[c].what == "Not used"]
        unused = [c for c in unused if Setting("ignore", c) not in self.doubted]
        if len(unused) > 100:  # among them a panel's other analytes
            unused = [c for c in unused if table[c].variety <= 30 or table[c].share_of_results < 1]
        self.unused = {column: self._labels(column) for column in unused if table[column].kinds > 1}

    def warnings(self) -> list[str]:
        found: list[str] = []
        named = {"two_values": self._two_values, "logs": self._logs, "limits": self._limits}
        named |= {"predose": self._predose, "spread": self._spread}
        wanted = [check for name, check in named.items() if name not in self.settings["ignore"]]
        for check in (self._rivals, self._clusters, *wanted, self._outliers):
            with suppress(checks.TooFewError):
                found += check()
        return found

    def _labels(self, column: str) -> checks.Labels:
        facts = self.table[column]
        return checks.Labels(["" if facts.means_missing(c) else fold(c) for c in facts.distinct], facts.level)

    def _subjects(self, rows: Sequence[int]) -> tuple[str, str | None, Flags]:
        """Whose these rows are: in words, by which column, and all the rows of those subjects."""
        table, column = self.table, self.table.roles.get("subject")
        if not column:
            return (
                f"the sample in {named_rows(table.cells.index[rows])}",
                None,
                np.isin(np.arange(len(table.cells)), rows),
            )
        labels = table.cells[column].iloc[rows].unique()
        who = f"subject{'s' * (len(labels) > 1)} {joined(labels, 6)}"
        return who, column, table.cells[column].isin(labels).to_numpy()

    def _rivals(self) -> Iterator[str]:
        table, roles = self.table, self.table.roles
        who = table.level(roles["subject"]) if "subject" in roles else np.arange(len(table.cells))
        for role in [role for role in ("group", "visit", "period") if roles.get(role, "") in table.columns]:
            own, named = self._labels(roles[role]), self.settings[role] != AUTO
            parallel = role == "group" and bool(self.series[0].arm.any())
            for column, other in self.unused.items():
                if role == "group" and (names.likely(role, [column]) or names_a_control(table, column)):
                    other = checks.relabelled(other, own)  # PBO may stand for Placebo
                is_settled = names.is_standard(role, column) and role != "group"  # AVISIT goes before VISIT
                if is_settled or not checks.is_rival(own, other, who, parallel):
                    continue
                differ = (own.text != other.text) & (other.text != "")
                if (named or names.is_called(column, r"trt\d\d[pa]")) and (own.text == other.text).any():
                    continue  # the user has chosen between them, or the standard has
                yield Message(
                    f"The column {column} seems to hold the same thing as {roles[role]}, which the analysis"
                    f" uses, but differs from it in {count(differ.sum(), 'row')}.",
                    self.refit.moved(0, {role: column}).sentence(f"With {column} in its place"),
                    " If that is the right column, add ",
                    option(role, column),
                    ". If not, add ",
                    option("ignore", column),
                    ".",
                )

    def _clusters(self) -> Iterator[str]:
        tried = self.series[:10]  # whole plates or clinics would show in any ten analytes
        for column, labels in self.unused.items():
            for s, series in enumerate(tried):
                if (level := checks.cluster(series, labels, len(tried))) is not None:
                    move = self.refit.leaving_out(s, column, labels.level == level)[0]
                    yield Message(
                        f"Each value of {column} occurs in one arm only, and the results differ from one"
                        " value to another. If whole groups were assigned or assayed together, the analysis"
                        " counts too many independent subjects. Its interval is then too narrow, and a"
                        " difference between the groups can pass for an effect.",
                        move.sentence(f"Without {column} {self.table[column].distinct[level]!r} alone"),
                        f" To allow for that, analyse a file with one mean for each {column}. If each subject"
                        " was assigned and measured independently, add ",
                        option("ignore", column),
                        ".",
                    )
                    return

    def _outliers(self) -> Iterator[str]:
        """Results that a column marks, and then a subject whom no mark explains."""
        table, explained = self.table, np.zeros(len(self.table.cells), dtype=bool)
        censoring, named = self.settings.get("status") == AUTO, set()
        for mark in checks.marks(self.series, list(self.unused.values()), censoring)[:MOST_MARKS]:
            column, rows, outcome = list(self.unused)[mark.column], mark.rows, self.outcomes[mark.series]
            if explained[rows].mean() > 0.9 or column in named:
                continue
            labels = listing((repr(x) if x else "empty" for x in table.cells[column][rows].unique()), 3)
            results = count(rows[self.series[mark.series].row].sum(), "result")
            which = f"The column {column} is not used, but it marks {results} of {outcome} (as {labels})"
            if mark.at_floor and censoring:
                yield self._floor(mark.series, which, column)
            else:
                move, remedy = self.refit.leaving_out(mark.series, column, rows)
                if not (move.shift >= 1 or move.narrowing >= 1.5):
                    continue
                yield Message(
                    f"{which}, and"
                    f" {'they share a few low values' if mark.at_floor else 'they lie far from the rest'}.",
                    move.sentence("Without them"),
                    " If they do not belong in the analysis, ",
                    remedy,
                    ". If they do, add ",
                    option("ignore", column),
                    ".",
                )
            explained |= rows
            named.add(column)
        if "influence" not in self.settings["ignore"]:
            yield from self._influence(explained)

    def _floor(self, series: int, which: str, column: str) -> str:
        one = (
            Message(option("outcome", self.outcomes[series]), " and ")
            if "outcome" not in self.table.roles
            else ""
        )
        move = self.refit.moved(series, {"status": column})
        return Message(
            f"{which}, and they share a few low values, as results below a limit would. They are analysed as"
            " measured.",
            move.sentence("With them counted as below the limit"),
            " If that is what the column says, ",
            Message("add ", one, option("status", column)) if move.words else "write each of them as in <0.5",
            ". If not, add ",
            option("ignore", column),
            ".",
        )

    def _influence(self, explained: Flags) -> Iterator[str]:
        found = []
        for s, series in enumerate(self.series):
            with suppress(checks.TooFewError):
                if own := checks.influential(series, len(self.series)):
                    found.append((own[0], s, series.row[series.who == own[1]]))
        for _, s, rows in sorted(found, key=lambda own: -own[0])[:1]:
            if explained[rows].any():
                return
            who, column, every = self._subjects(rows)
            move, remedy = self.refit.leaving_out(s, column, every)
            if move.shift >= 1:
                others = f" A single subject weighs as much in {count(len(found) - 1, 'other analyte')}."
                yield Message(
                    f"The answer leans on {who}, whose {self.outcomes[s]} is far from the others'.",
                    move.sentence(f"Without that {'subject' if column else 'sample'}"),
                    others if found[1:] else "",
                    " Check those values. To report the answer without them as well, ",
                    remedy,
                    ". If they are right, add ",
                    option("ignore", "influence"),
                    ".",
                )

    def _two_values(self) -> Iterator[str]:
        if found := [name for name, own in self.evidence.series.items() if checks.has_two_values(own)]:
            yield Message(
                f"{listing(found, 6)} has only two values, such as yes and no, but the model is one for"
                " measurements. Its interval and any values that it fills in may mislead, and a model for"
                " binary outcomes would suit better. If another column holds the measurements, name it with ",
                option("outcome", "COLUMN"),
                ". To go on as it is, add ",
                option("ignore", "two_values"),
                ".",
            )

    def _logs(self) -> Iterator[str]:
        evidence, first = self.evidence, self.series[0]
        if evidence.dose is not None and checks.doses_add(evidence, first):
            yield Message(
                f"{self.outcomes[0]} may hold logarithms: its values are small, and a dose several times as"
                " large barely raises the peak. Areas need the concentrations themselves. If these are logs,"
                " turn them back and name that column with ",
                option("outcome", "COLUMN"),
                ". If not, add ",
                option("ignore", "logs"),
                ".",
            )
        asked = Setting("transform", "none") in self.doubted
        if evidence.logs_guessed and self.settings["transform"] == AUTO and not asked:
            found = [s for s, own in enumerate(self.series) if checks.looks_like_logs(own)]
            if 2 * len(found) >= len(self.series):
                yield Message(
                    f"The values of {listing((self.outcomes[s] for s in found), 4)} could be logarithms: they"
                    " are small, and lack the long tail that taking logs is meant to remove. The analysis"
                    " takes logs of them.",
                    self.refit.moved(found[0], {"transform": "none"}).sentence("Without that step"),
                    " If they are logs already, add ",
                    option("transform", "none"),
                    ". If not, confirm with ",
                    option("transform", "log"),
                    ".",
                )

    def _limits(self) -> Iterator[str]:
        table, misfits = self.table, []
        for s, series in enumerate(self.series):
            if not series.side.any():
                continue
            written = table[table.roles.get("outcome", self.outcomes[s])].as_numbers[series.row]
            for column in self.unused if "outcome" in table.roles else ():
                if checks.fits_the_limit(series, written, table[column].as_numbers[series.row]):
                    yield Message(
                        f"Many numbers in {table.roles['outcome']} lie under the lower limit, and count as"
                        f" censored. But the limit fits {column}, which holds the same results on another"
                        " scale.",
                        self.refit.moved(s, {"outcome": column}).sentence(f"With {column} as the outcome"),
                        " To analyse that, add ",
                        option("outcome", column),
                        ". If the limit is right as it stands, add ",
                        option("ignore", column),
                        ".",
                    )
                    return
            # A column of statuses may rightly stand beside numbers under the limit.
            if checks.limit_misfits(series, written * np.nan if "status" in table.roles else written):
                misfits.append(self.outcomes[s])
        if misfits:
            yield Message(
                f"A limit of {listing(misfits, 6)} does not fit the results: over a quarter of the numbers"
                " lie under it, or it lies far beyond them all. It may be in other units, or on another"
                " scale, and then so is every result that is censored at it. If so, give the limit on the"
                " results' own scale with ",
                option("lloq", "NUMBER"),
                ". If it is right, add ",
                option("ignore", "limits"),
                ".",
            )

    def _predose(self) -> Iterator[str]:
        series, predose = self.series[0], self.evidence.predose
        if predose is not None and (high := checks.starts_high(series, self.evidence.curve, predose)).any():
            who, column, rows = self._subjects(series.row[high].tolist())
            move, remedy = self.refit.leaving_out(0, column, rows)
            yield Message(
                f"Drug is present before the dose in {who}, at more than 5% of the peak. It may be carried"
                " over from an earlier dose, and it adds to the area. Guidelines on bioequivalence leave such"
                " curves out.",
                move.sentence("Without them"),
                Message(" To leave them out, ", remedy, ".") if move.words else "",
                " If the curves follow repeated doses, add ",
                option("steady_state", "yes"),
                ". To keep them as they are, add ",
                option("ignore", "predose"),
                ".",
            )

    def _spread(self) -> Iterator[str]:
        remedy = self.evidence.for_spread
        if remedy is None or (arm := checks.wider_arm(self.series[0])) is None:
            return
        move = self.refit.moved(0, remedy) if remedy else Move(narrowing=0)
        if move.narrowing < 0.9:
            yield Message(
                f"The results vary more in {self.table.in_words('group', self.table.plan.arms[arm])} than in"
                " a larger arm, but the model gives all arms one spread. Its interval is therefore too"
                " narrow.",
                move.sentence("With an interval that allows for that"),
                *(Message(" To use it, add ", option(*pair), ".") for pair in remedy.items()),
                " To go on as it is, add ",
                option("ignore", "spread"),
                ".",
            )


def second_opinion(inputs: Inputs, primary: Callable[[], pd.DataFrame]) -> list[str]:
    """The warnings about a study. `primary` gives its answer, and is called only if there is one to weigh."""
    return Opinion(inputs, primary).warnings()
