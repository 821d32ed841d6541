"""How the data were understood, in words. It needs no fitted model."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from trialgaps.errors import Message, listing
from trialgaps.read.summary import Study

_TOPICS = [
    "File",
    "Rows",
    "Labels",
    "Subjects",
    "Arms",
    "Visits",
    "Baseline",
    "Events",
    "Times",
    "Doses",
    "Results",
    "Scale",
]


def rows_of(study: Study, doubts: Sequence[str]) -> list[tuple[str, str, str, str]]:
    table = study.table
    columns = (
        table.cells.columns.difference(list(table.made), sort=False)
        if table.wide is None
        else table.wide.columns
    )
    rows = [("column", column, *table.plan.columns[column]) for column in columns]
    decisions = sorted(table.decisions, key=lambda decision: _TOPICS.index(decision[0]))
    rows += [("decision", topic, text, "") for topic, text in [*decisions, ("Gaps", study.gaps_in_words())]]
    rows += [("doubt", "", text, "") for text in doubts]
    return rows


def reading(study: Study, doubts: Sequence[str], shell: bool) -> pd.DataFrame:
    """A row for each column of the file, each decision and each doubt."""
    rows = [
        (kind, about, Message(text).worded(shell), why) for kind, about, text, why in rows_of(study, doubts)
    ]
    return pd.DataFrame(rows, columns=["kind", "about", "reading", "why"])


def column_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The reading's columns, those in use first. Columns that were read alike share a row."""
    groups = rows[rows.kind == "column"].groupby(["reading", "why"], sort=False, as_index=False).about
    table = groups.agg(lambda columns: listing(columns, 30))
    table = table.sort_values("reading", key=lambda what: what == "Not used", kind="stable")
    return table.set_index("about").rename_axis("Column").set_axis(["Taken for", "Why"], axis="columns")


def decision_table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows[rows.kind == "decision"].groupby("about", sort=False).reading
    return groups.agg(" ".join).rename_axis("About").to_frame("What was done")


def as_text(study: Study, rows: pd.DataFrame, flow: pd.DataFrame) -> str:
    """The reading for a terminal."""
    columns = column_table(rows).itertuples()
    sections = {
        "Columns": [f"{name}: {what[0].lower()}{what[1:]}. {why}" for name, what, why in columns],
        "Decisions": [f"{topic}: {text}" for topic, text in decision_table(rows).itertuples()],
        "Subjects": [
            f"{stage}, {reason[0].lower()}{reason[1:]}: {row.iloc[-1]:,}"
            + f" ({', '.join(f'{arm}: {n:,}' for arm, n in row.iloc[:-1].items())})" * (len(row) > 1)
            for (stage, reason), row in flow.iterrows()
        ],
        "Doubts": rows.reading[rows.kind == "doubt"].tolist() or ["None."],
    }
    opening = f"Synthetic data. {study.comparison()}" if study.table.synthetic else study.comparison()
    return "\n\n".join([opening, *("\n  ".join([heading, *lines]) for heading, lines in sections.items())])


def manifest_entry(name: str, notebook: str, parameters: Mapping[str, Any]) -> str:
    """A manifest's entry as TOML, whose texts, numbers and lists are written as JSON's are."""
    lines = [
        f"{key} = {json.dumps('' if value is None else value, ensure_ascii=False)}"
        for key, value in parameters.items()
    ]
    comment = "# A manifest entry for `trialgaps build`, with every guess written out. Check each one."
    return "\n".join(
        [
            comment,
            "[[report]]",
            f'name = "{name}"',
            f'notebook = "{notebook}"',
            "",
            "[report.parameters]",
            *lines,
        ]
    )
