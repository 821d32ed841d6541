"""How far another reading of the file moves the answer, by the paper's real model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trialgaps.arrays import Flags
from trialgaps.errors import InputError, Message, named_rows, option
from trialgaps.evidence import Evidence
from trialgaps.settings import settle
from trialgaps.study import Inputs


class Move(NamedTuple):
    """How far another reading moves the answer. It is empty if that reading gives none."""

    words: str = ""
    shift: float = np.inf  # in its own SEs
    narrowing: float = 1  # our SE over its SE

    def sentence(self, opening: str) -> str:
        return f" {opening}, {self.words}." if self.words else ""


class Refit:
    """A study, which it reads and fits again just as a user would who took the advice."""

    def __init__(self, inputs: Inputs, evidence: Evidence, primary: Callable[[], pd.DataFrame]) -> None:
        self.inputs, self.evidence, self.primary = inputs, evidence, primary
        self.table, self.outcomes = inputs.study.table, list(evidence.series)

    def moved(self, series: int, changes: Mapping[str, Any], without: Flags | None = None) -> Move:
        """The answer with other settings, or `without` some rows. Of a panel, one analyte is fitted."""
        sources, table, outcome = dict(self.inputs.sources), self.table, self.outcomes[series]
        settings = {
            **self.inputs.settings,
            **changes,
            "where": [*self.inputs.settings["where"], *changes.get("where", ())],
        }
        if len(self.outcomes) > 1 and "analyte" not in table.roles:
            settings["outcome"] = [outcome]
        elif len(self.outcomes) > 1 and table.roles["analyte"] not in table.made:
            settings["where"].append(f"{table.roles['analyte']}={outcome}")
        if without is not None:
            sheet = sources["data"].sheet
            cells = sheet.cells.drop(table.cells.index[without], errors="ignore")
            sources["data"] = replace(sources["data"], sheet=replace(sheet, cells=cells, opening={}))
        try:
            settings = settle(self.inputs.notebook, settings)
            study = Inputs(self.inputs.notebook, settings, sources, False).study
            return self._compared(
                outcome, self.inputs.notebook.details()(study, settings).primary(), study.evidence().log
            )
        except InputError:
            return Move()

    def _compared(self, outcome: str, theirs: pd.DataFrame, log: bool) -> Move:
        """By the comparison that moves most."""
        from trialgaps.page.text import effect  # which loads IPython

        panel = len(self.outcomes) > 1
        before, after = (
            rows[(rows.outcome == outcome) | (not panel)].dropna(subset="se").set_index("term")
            for rows in (self.primary(), theirs)
        )
        if len(before) == len(after) and before.index.intersection(after.index).empty:
            after.index = before.index  # the arms have other labels
        terms = before.index.intersection(after.index)
        contrasts = terms[terms.str.contains(" vs ")]
        if (terms := contrasts if len(contrasts) else terms).empty:
            return Move()
        term = ((before.estimate - after.estimate).abs() / after.se)[terms].fillna(0).idxmax()
        old, new = before.loc[term], after.loc[term]

        def stated(row: Any, log: bool) -> str:
            kind = f"a {'ratio' if log else 'difference'} of " if len(contrasts) else ""
            return kind + effect(row, log)

        which = f"{term if len(contrasts) else 'the estimate'}{f' for {outcome}' * panel}"
        words = f"{which} would be {stated(new, log)} instead of {stated(old, self.evidence.log)}"
        se = max(new.se, 1e-300)
        return Move(words, abs(old.estimate - new.estimate) / se, old.se / se)

    def leaving_out(self, series: int, column: str | None, rows: Flags) -> tuple[Move, str]:
        """The answer without these rows, and how to leave them out: if it can be, by a filter on `column`."""
        in_file = self.table.cells.index > 0
        if rows[in_file].all():
            return Move(), ""
        if column and column not in self.table.made:
            cells = self.table.cells[column].where(in_file)
            sides = [
                [f"{column}!={x}" for x in cells[rows].dropna().unique()],
                [f"{column}={x}" for x in cells[~rows].dropna().unique()],
            ]
            where = min(filter(None, sides), key=len)
            if len(where) <= 12 and (move := self.moved(series, {"where": where})).words:
                return move, Message("add ", option("where", ",".join(where)))
        numbers = self.table.cells.index[rows & in_file].unique()
        return self.moved(series, {}, rows), f"delete {named_rows(numbers)} from a copy of the file"
