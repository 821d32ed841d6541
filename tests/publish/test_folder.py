"""Output is written whole or not at all, and never over other files."""

import errno
import os
import signal
import stat
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from trialgaps import InputError
from trialgaps.publish.folder import SIGNATURE, NotReplacedError, private_folder, replace_page, staged
from trialgaps.publish.signals import handled_by, interrupt

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ACLs or /proc")
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
# The owner may do anything, user 1234 may read, and the group and others may do nothing.
ACL = struct.pack("<I" + "HHi" * 5, 2, 1, 7, -1, 2, 5, 1234, 4, 0, -1, 16, 5, -1, 32, 0, -1)


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def fill(new):
    (new / "report.html").write_bytes(SIGNATURE)
    (new / "results.csv").write_text("new")


def write(folder):
    with staged(folder) as new:
        fill(new)


def fail(folder):
    with pytest.raises(ZeroDivisionError), staged(folder):
        raise ZeroDivisionError


def denied(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


def refuse_renames(monkeypatch, refused):
    """As Windows does when a file in the folder is open."""
    rename = Path.rename
    monkeypatch.setattr(Path, "rename", lambda a, b: denied() if refused(a, b) else rename(a, b))


def set_acl(path, name):
    try:
        os.setxattr(path, name, ACL)
    except OSError:
        pytest.skip("the file system has no ACLs")


def give_to_another_group(*paths):
    groups = {1234} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("the user has only one group")
    for path in paths:
        os.chown(path, -1, min(groups))
    return min(groups)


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


@posix
@pytest.mark.parametrize("wanted", [0o700, 0o750, 0o2770, 0o500], ids=oct)
def test_modes_are_kept_and_nobody_else_can_see_the_run(earlier, wanted):
    (earlier / "results.csv").chmod(0o600)
    earlier.chmod(wanted)
    with staged(earlier) as new:
        fill(new)
        assert [mode(path) for path in earlier.parent.glob(".*")] == [0o700]
    assert [mode(earlier / name) for name in (".", "results.csv", "report.html")] == [wanted, 0o600, 0o644]
    assert (earlier / "results.csv").read_text() == "new"
    assert names(earlier.parent) == ["out"]


@posix
def test_a_new_folder_has_the_usual_mode_and_one_made_private_during_the_run_stays_so(tmp_path):
    write(tmp_path / "usual")
    with staged(tmp_path / "private"):
        (tmp_path / "private").mkdir(0o700)
    assert (mode(tmp_path / "usual"), mode(tmp_path / "private")) == (0o755, 0o700)


@posix
def test_the_group_is_kept_and_new_files_inherit_it(earlier):
    group = give_to_another_group(earlier, earlier / "results.csv")
    earlier.chmod(0o2750)
    with staged(earlier) as new:
        fill(new)
        (new / "imputed.csv").touch()
    assert {(earlier / name).stat().st_gid for name in (".", "results.csv", "imputed.csv")} == {group}


@posix
@pytest.mark.parametrize(("before", "after"), [(0o770, 0o700), (0o775, 0o755), (0o705, 0o700)])
def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(earlier, monkeypatch, before, after):
    give_to_another_group(earlier)
    earlier.chmod(before)
    monkeypatch.setattr(os, "chown", denied)
    write(earlier)
    assert mode(earlier) == after


@linux
def test_acls_are_kept(earlier):
    places = [(earlier, ACCESS), (earlier, DEFAULT), (earlier / "results.csv", ACCESS)]
    for place in places:
        set_acl(*place)
    write(earlier)
    assert [os.getxattr(*place) for place in places] == [ACL] * 3


@linux
def test_the_parents_acl_reaches_a_new_folder_but_not_one_that_lacked_it(earlier):
    set_acl(earlier.parent, DEFAULT)
    write(earlier)
    write(earlier.with_name("fresh"))
    assert not {ACCESS, DEFAULT} & {*os.listxattr(earlier), *os.listxattr(earlier / "results.csv")}
    assert os.getxattr(earlier.with_name("fresh"), ACCESS) == ACL


@linux
def test_a_folder_whose_acl_cannot_be_copied_is_left_to_its_owner(earlier, monkeypatch):
    set_acl(earlier, ACCESS)
    monkeypatch.setattr(os, "setxattr", denied)
    write(earlier)
    assert mode(earlier) == 0o700


@posix
def test_a_link_stays_and_its_folder_is_replaced_where_it_is(earlier, tmp_path_factory):
    link = tmp_path_factory.mktemp("public") / "link"
    link.symlink_to(earlier)
    earlier.chmod(0o700)
    with staged(link) as new:
        fill(new)
        assert names(link.parent) == ["link"]
    assert (link.readlink(), mode(earlier), (earlier / "results.csv").read_text()) == (earlier, 0o700, "new")


@posix
def test_reports_local_is_made_private_but_a_mode_chosen_for_it_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    local = private_folder("a").parent
    assert (mode(local), mode(local.parent)) == (0o700, 0o755)
    local.chmod(0o750)
    assert mode(private_folder("b").parent) == 0o750


@posix
def test_a_page_keeps_its_mode_and_its_link(tmp_path):
    replace_page(tmp_path / "real.html", "old")
    assert mode(tmp_path / "real.html") == 0o644
    (tmp_path / "real.html").chmod(0o600)
    (tmp_path / "index.html").symlink_to("real.html")
    (tmp_path / ".real.html.new").write_text("a dead build's draft")
    replace_page(tmp_path / "index.html", "new")
    assert (mode(tmp_path / "real.html"), (tmp_path / "real.html").read_text()) == (0o600, "new")
    assert names(tmp_path) == ["index.html", "real.html"]


@pytest.mark.parametrize(("renames", "survivor"), [(0, "old"), (1, "old"), (2, "new")])
def test_the_next_run_clears_up_after_a_death_at_any_step(earlier, renames, survivor):
    program = f"""
import os, pathlib, sys
from trialgaps.publish.folder import SIGNATURE, staged
done = []
def rename(a, b):
    if {renames}:
        done.append(os.rename(a, b))
    if len(done) == {renames}:
        os._exit(9)
pathlib.Path.rename = rename
with staged(pathlib.Path(sys.argv[1])) as new:
    (new / "report.html").write_bytes(SIGNATURE)
    (new / "results.csv").write_text("new")
"""
    assert subprocess.run([sys.executable, "-c", program, earlier]).returncode == 9
    assert list(earlier.parent.glob(".out.*"))
    fail(earlier)
    assert names(earlier.parent) == ["out"]
    assert (earlier / "results.csv").read_text() == survivor


@pytest.mark.parametrize("locks", [True, False])
def test_a_live_run_is_left_alone_however_old(earlier, locks, monkeypatch):
    if not locks:
        monkeypatch.setattr("trialgaps.publish.folder._lock", denied)
    with staged(earlier) as first:
        (first / "run.json").write_text("first")
        if locks:
            os.utime(first.parent, (0, 0))
        write(earlier)
    assert (names(earlier.parent), names(earlier)) == (["out"], ["run.json"])


@pytest.mark.parametrize("made_again", [False, True])
def test_the_first_releases_leftovers_are_cleared_and_its_earlier_output_restored(earlier, made_again):
    earlier.rename(earlier.with_name(".out.0123abcd.old"))
    dead = earlier.with_name(".out.89abcdef.new")  # it drew a token for each name
    dead.mkdir()
    fill(dead)
    os.utime(dead, (0, 0))
    if made_again:
        earlier.mkdir()
    fail(earlier)
    assert names(earlier.parent) == ["out"]
    assert (earlier / "results.csv").read_text() == "old"


@linux
def test_a_live_run_of_the_first_release_is_known_by_its_kernel(earlier):
    staging = earlier.with_name(".out.0123abcd.new")
    staging.mkdir()
    os.utime(staging, (0, 0))
    with subprocess.Popen([sys.executable, "-c", "input()"], cwd=staging, stdin=subprocess.PIPE) as kernel:
        write(earlier)
        assert staging.exists()
        kernel.communicate(b"\n")
    write(earlier)
    assert not staging.exists()


def test_clearing_up_spares_other_folders_and_the_users_files(earlier):
    others = [".out.backup.old", ".out.v2.0123abcd.new", ".other.0123abcd.new", "out.new"]
    for name in [*others, ".out.0123abcd.old"]:
        earlier.with_name(name).mkdir()
        (earlier.with_name(name) / "notes.txt").write_text("mine")
        os.utime(earlier.with_name(name), (0, 0))
    with pytest.raises(InputError, match="notes"):
        write(earlier)
    assert names(earlier.parent) == sorted([*others, "out"])
    assert (earlier / "notes.txt").read_text() == "mine"


def test_a_stop_during_the_swap_waits_until_it_is_complete(earlier, monkeypatch):
    rename = Path.rename
    monkeypatch.setattr(Path, "rename", lambda a, b: (rename(a, b), signal.raise_signal(signal.SIGTERM)))
    with handled_by(interrupt), pytest.raises(KeyboardInterrupt):
        write(earlier)
    assert names(earlier.parent) == ["out"]
    assert (earlier / "results.csv").read_text() == "new"


def test_a_second_stop_does_not_cut_the_cleaning_short():
    cleaned = False
    with handled_by(interrupt), pytest.raises(KeyboardInterrupt):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned


@pytest.mark.parametrize("name", ["~$results.csv", ".~lock.results.csv#"])
def test_a_spreadsheets_lock_file_stops_no_run(earlier, name):
    with staged(earlier) as new:
        fill(new)
        (earlier / name).touch()
    write(earlier)
    assert names(earlier) == sorted([name, "report.html", "results.csv"])
    assert (earlier / "results.csv").read_text() == "new"


def test_a_file_added_during_the_run_is_safe_and_so_is_the_run(earlier):
    with pytest.raises(NotReplacedError, match=r"out\.new, because .*notes"), staged(earlier) as new:
        fill(new)
        (earlier / "notes.txt").write_text("mine")
    assert [(earlier / name).read_text() for name in ("notes.txt", "results.csv")] == ["mine", "old"]
    assert (earlier.with_name("out.new") / "results.csv").read_text() == "new"


@pytest.mark.parametrize("step", ["moving the old aside", "moving the new in"])
def test_a_run_that_cannot_replace_the_folder_is_kept_beside_it_and_as_private(earlier, step, monkeypatch):
    earlier.chmod(0o700)
    (earlier / "results.csv").chmod(0o600)
    if step == "moving the old aside":
        refuse_renames(monkeypatch, lambda source, _: source == earlier)
    else:
        refuse_renames(monkeypatch, lambda source, place: place == earlier and source.suffix != ".old")
    for kept in (earlier.with_name("out.new"), earlier.with_name("out.new2")):
        with pytest.raises(NotReplacedError) as caught:
            write(earlier)
        assert str(caught.value) == (
            f"The finished run is in {kept}, because {earlier} could not be replaced: Access is denied."
            " One of its files may be open in another program, such as Excel."
            " Nothing in that folder was changed."
        )
        assert [(folder / "results.csv").read_text() for folder in (earlier, kept)] == ["old", "new"]
        assert all(mode(kept / name) == mode(earlier / name) for name in (".", "results.csv"))
    assert names(earlier.parent) == ["out", "out.new", "out.new2"]


def test_a_finished_run_that_cannot_move_at_all_is_never_cleared_away(earlier, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(NotReplacedError) as caught:
        refuse_renames(patch, lambda *_: True)
        write(earlier)
    write(earlier)
    assert str(caught.value.kept) in str(caught.value)
    assert (caught.value.kept / "results.csv").read_text() == "new"
