"""Output is written whole or not at all, and never over other files."""

import pytest

from trialgaps import InputError
from trialgaps.publish.folder import SIGNATURE, staged


@pytest.fixture
def earlier(tmp_path):
    """A folder as it is in a fresh clone: the page and its results only."""
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_bytes(SIGNATURE)
    (tmp_path / "out/results.csv").write_text("old")
    return tmp_path / "out"


def test_earlier_output_is_replaced_whole_but_checkpoints_are_kept(earlier):
    (earlier / ".ipynb_checkpoints").mkdir()
    with staged(earlier) as new:
        (new / "run.json").write_text("new")
    assert sorted(path.name for path in earlier.parent.rglob("*")) == [
        ".ipynb_checkpoints",
        "out",
        "run.json",
    ]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_earlier_output_as_it_was(earlier, failure):
    with pytest.raises(failure), staged(earlier) as new:
        (new / "results.csv").write_text("half")
        raise failure
    assert (earlier / "results.csv").read_text() == "old"
    assert list(earlier.parent.iterdir()) == [earlier]


@pytest.mark.parametrize("name", ["notes.txt", "report.html"])
def test_other_files_are_never_overwritten(earlier, name):
    (earlier / name).write_text("mine")
    with pytest.raises(InputError, match=name), staged(earlier):
        pass
    assert (earlier / name).read_text() == "mine"


def test_a_file_added_during_the_run_is_safe(earlier):
    with pytest.raises(InputError, match="notes"), staged(earlier):
        (earlier / "notes.txt").write_text("mine")
    assert (earlier / "notes.txt").exists()
