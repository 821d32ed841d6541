"""Write down every reading and refusal that the tests meet, to show that a change to the reader alters none.

Run `pytest -p readings --readings=DIR` before and after the change, and compare the folders with `diff -r`.
"""

import hashlib
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest

from trialgaps.errors import InputError
from trialgaps.page.reading import as_text
from trialgaps.study import Inputs


def pytest_addoption(parser):
    parser.addoption("--readings", type=Path, required=True, metavar="DIR", help="gets a file for each test")


def arrays(value, name="study"):
    """A line for each array that the models are given."""
    if isinstance(value, np.ndarray):
        yield f"{name} {value.shape} {hashlib.sha256(repr(value.tolist()).encode()).hexdigest()[:12]}"
    elif is_dataclass(value):
        for field in fields(value):
            yield from arrays(getattr(value, field.name), f"{name}.{field.name}")


@pytest.fixture(autouse=True)
def record_readings(request, monkeypatch, tmp_path):
    read, lines = Inputs.of, []

    def recorded(*arguments, **options):
        try:
            inputs = read(*arguments, **options)
        except InputError as error:
            lines.append(f"Refused: {error}")
            raise
        lines.extend([as_text(inputs.study), str(inputs.study.table.plan.settings), *arrays(inputs.study)])
        return inputs

    monkeypatch.setattr(Inputs, "of", recorded)
    yield
    if lines:
        test, folder = (
            request.node.nodeid,
            request.config.invocation_params.dir / request.config.option.readings,
        )
        name = re.sub(r"\W+", "_", test)[:100] + hashlib.sha256(test.encode()).hexdigest()[:6]
        folder.mkdir(parents=True, exist_ok=True)
        text = "\n".join([test, *lines, ""]).replace(str(tmp_path), "")
        (folder / f"{name}.txt").write_text(text, encoding="utf-8", errors="replace")
