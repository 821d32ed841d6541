import gc
import json
import os
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from playwright.sync_api import BrowserType, sync_playwright

from trialgaps.errors import Message
from trialgaps.study import load_study

REFERENCE = Path(__file__).parent / "reference"
ROOT = Path(__file__).parents[1]
BROWSER = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
collect_ignore = ["released"]  # test_released.py runs these notebooks, so nbval need not


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="leave out the tests marked kernel, browser or slow"
    )


def pytest_configure(config):
    if config.option.quick:
        config.option.markexpr = "not (kernel or browser or slow)"
        forbid_kernels_and_browsers(config)
    config.option.loadscopereorder = False  # xdist would start with the files that hold the most tests


def forbid_kernels_and_browsers(config):
    """Make a test that lacks its mark fail. A stand-in for the kernel's launcher reaches subprocesses too."""
    folder, patch = TemporaryDirectory(), pytest.MonkeyPatch()
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    Path(folder.name, "ipykernel_launcher.py").write_text(
        'raise SystemExit("Give this test the mark kernel.")'
    )
    patch.setenv("PYTHONPATH", folder.name, prepend=os.pathsep)
    patch.setattr(BrowserType, "launch", lambda *_, **__: pytest.fail("Use the fixture browser."))


@pytest.hookimpl(tryfirst=True)  # before the marks select
def pytest_collection_modifyitems(items):
    for item in items:
        uses = ["kernel"] if item.path.suffix == ".ipynb" else item.fixturenames
        for name in {"kernel", "browser"}.intersection(uses):
            item.add_marker(name)
    # The slowest files go first, so that no worker is left with one of them at the end.
    slow = ("test_lab.py", ".ipynb", "test_browser.py", "test_cli.py", "test_released.py", "test_shapes.py")
    items.sort(key=lambda item: [not item.path.name.endswith(name) for name in slow])


def pytest_collection_finish():
    gc.freeze()  # the collector would go through every imported library again and again


@pytest.fixture(autouse=True)
def advice_keeps_its_settings(monkeypatch):
    """Fail any test in which a message was put through an f-string, and so shows -p to a Python user."""
    worded = Message.worded

    def checked(self, shell):
        texts = [part for part in self.parts if isinstance(part, str)]
        assert shell or not any(re.search(r"(?<!\S)-p ", text) for text in texts), self
        return worded(self, shell)

    monkeypatch.setattr(Message, "worded", checked)


def reference(name):
    return json.loads((REFERENCE / name).read_text())


@pytest.fixture
def load(tmp_path):
    """Save a frame or text as a user's file, and read it as a notebook would."""

    def load(notebook, content, **parameters):
        path = tmp_path / "mine.csv"
        path.write_text(
            content if isinstance(content, str) else content.to_csv(index=False), encoding="utf-8"
        )
        return load_study(notebook, data=str(path), **parameters)

    return load


@pytest.fixture(scope="session")
def kernel():
    """A fixture that starts a kernel asks for this one, and so every test that uses it is marked."""


@pytest.fixture(scope="module")
def browser():
    """Skips where there is no Chromium. CHROMIUM may give its path."""
    if not BROWSER:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.setattr("trialgaps.page.text.display", lambda bundle, **_: bundles.append(bundle))
    return bundles
