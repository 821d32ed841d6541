"""What a student is shown by `check`, `compare` and `explain`."""

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import trialgaps as tg


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (..., "No answer yet"),
        ([..., 2], "No answer yet"),
        ([41.5, 2.005], "That is right"),
        (pd.Series([41.5, 2]), "That is right"),
        ([40, 2], "Not yet. Your answer is 40.00, 2.000. Think."),
        ([np.nan, 2], "Not yet"),
        (3, "Not yet. The answer should be 2 numbers"),
        ("<b>", "Not yet. The answer should be 2 numbers"),
    ],
)
def test_a_check_judges_an_answer_without_giving_it_away(answer, outcome, shown):
    tg.check(answer, [41.5, 2], hint="Think.")
    assert shown[0]["text/plain"].startswith(outcome) and "41" not in shown[0]["text/html"]


@pytest.mark.parametrize(
    ("by_hand", "library", "agrees"),
    [
        (1, 1 + 1e-9, True),
        (1, 1.001, False),
        ([1, np.nan], [1, np.nan], True),
        ([1, np.nan], [1, 2], False),
        (np.nan, np.nan, False),
        ([1, 1], 1, False),
    ],
)
def test_a_comparison_can_fail(by_hand, library, agrees, shown):
    tg.compare(by_hand, library, "the mean")
    assert shown[0]["text/plain"].startswith("Agrees" if agrees else "Does not agree")


def test_an_explanation_is_folded_and_keeps_text_as_text(shown):
    tg.explain("It is <i>42</i>.", table=pd.DataFrame({"n": [42]}))
    folded = BeautifulSoup(shown[0]["text/html"], "html.parser").select_one("details:not([open])")
    assert "<i>42</i>" in folded.text and folded.select("table") and "42" not in shown[0]["text/plain"]
