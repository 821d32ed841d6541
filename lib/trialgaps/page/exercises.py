"""How a walkthrough checks a calculation, and keeps a solution out of sight."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from trialgaps.arrays import Floats
from trialgaps.errors import InputError, count
from trialgaps.page.tables import table_html
from trialgaps.page.text import decimals, each, number, publish, upper_first

_BOX = Markup('<p style="border-left: 4px solid {}; padding-left: .6em"><strong>{}</strong> {}</p>')
_RIGHT, _WRONG, _WAITING = "#00795a", "#b34a00", "#6b6b6b"


def compare(by_hand: Any, library: Any, what: str, within: float = 1e-6) -> None:
    """Show a calculation by hand beside the library's, and whether they differ by more than `within`."""
    ours, theirs = _numbers(by_hand), _numbers(library)
    what = upper_first(what)
    if ours.shape != theirs.shape:
        shapes = f"the shape is {ours.shape} by hand, and {theirs.shape} from the library"
        _show(_WRONG, "Does not agree with the library.", f"{what}: {shapes}.")
        return
    if ours.size <= 4:
        words = f"{what}: {_listed(ours)} by hand, and {_listed(theirs)} from the library."
    else:
        words = f"{what}: all {ours.size:,} values were compared."
    if within >= 1e-3:
        words += f" A difference of up to {number(within, decimals(within, 2))} is allowed."
    if _close(ours, theirs, within):
        _show(_RIGHT, "Agrees with the library.", words)
    else:
        _show(_WRONG, "Does not agree with the library.", words)


def check(answer: Any, expected: Any, within: float = 0.01, hint: str = "") -> None:
    """Say whether an exercise's answer is within `within` of the expected one, which is never shown."""
    parts = answer if isinstance(answer, list | tuple) else [answer]
    if any(part is ... or part is None for part in parts):
        _show(
            _WAITING, "No answer yet.", "Put your code in place of the three dots, and run this cell again."
        )
        return
    wanted = _numbers(expected)
    try:
        given = _numbers(answer)
    except (TypeError, ValueError):
        given = None
    if given is None or given.shape != wanted.shape:
        _show(_WRONG, "Not yet.", f"The answer should be {count(wanted.size, 'number')}. {hint}".strip())
    elif _close(given, wanted, within):
        _show(_RIGHT, "That is right.", "The solution below explains what it shows.")
    else:
        yours = f"Your answer is {_listed(given)}." if given.size <= 4 else ""
        _show(_WRONG, "Not yet.", f"{yours} {hint}".strip())


def explain(*paragraphs: str, table: pd.DataFrame | None = None) -> None:
    """Show what a solution's numbers mean, folded until it is clicked."""
    if not any(paragraphs):
        raise InputError("Give explain at least one paragraph.")
    body = each("p", list(filter(None, paragraphs)))
    if table is not None:
        body += table_html(table)[0]
    summary = "Show the solution's result, and what it means"
    # The plain text is what a front end shows when it cannot fold, so it must give nothing away.
    publish(
        Markup('<details class="explanation"><summary>{}</summary>{}</details>').format(summary, body),
        summary,
    )


def _numbers(values: Any) -> Floats:
    return np.asarray(values, float).squeeze()


def _close(first: Floats, second: Floats, within: float) -> bool:
    """Gaps may match gaps, but a result that is all gaps agrees with nothing."""
    return bool(np.isfinite(second).any()) and np.allclose(first, second, 0, within, equal_nan=True)


def _listed(values: Floats) -> str:
    return ", ".join(number(value, decimals(value, 4)) for value in values.ravel().tolist())


def _show(colour: str, outcome: str, words: str) -> None:
    publish(_BOX.format(colour, outcome, words), f"{outcome} {words}")
