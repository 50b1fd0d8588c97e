import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mttune.errors import InputError
from mttune.support.files import atomic_write, check_writable, replace_file, write_text

# Starts to write a file, says so, and then waits for a line before it ends the write.
WRITER = """
import sys
from mttune.support.files import atomic_write
with atomic_write(sys.argv[1]) as scratch:
    scratch.write_text("whole")
    print(flush=True)
    input()
"""


def mode(path):
    return path.stat().st_mode & 0o777


def start_writer(path):
    command = [sys.executable, "-c", WRITER, path]
    writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    writer.stdout.readline()
    return writer


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o755, 0o444])
def test_a_replaced_file_keeps_its_mode_and_is_private_until_then(write, wanted):
    target = write("file", "old")
    target.chmod(wanted)
    os.utime(target, (0, 0))
    with atomic_write(target) as scratch:
        scratch.write_text("new")
        assert mode(scratch.parent) == 0o700
    assert mode(target) == wanted
    assert target.read_text() == "new"
    assert target.stat().st_mtime > 0


def test_a_new_file_has_the_usual_mode(write, tmp_path):
    write_text(tmp_path / "ours", "text")
    assert mode(tmp_path / "ours") == mode(write("plain", "text"))


def test_a_group_is_kept_or_else_loses_its_rights(write, monkeypatch):
    groups = {1, 2} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("needs a second group")
    target = write("file", "old")
    os.chown(target, -1, min(groups))
    target.chmod(0o664)
    write_text(target, "new")
    assert target.stat().st_gid == min(groups)
    assert mode(target) == 0o664

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    write_text(target, "newer")
    assert mode(target) == 0o644


@pytest.mark.parametrize("exists", [False, True])
def test_a_link_is_written_through(write, tmp_path, exists):
    real = write("elsewhere/real", "old") if exists else tmp_path / "elsewhere/real"
    link = tmp_path / "link"
    link.symlink_to("elsewhere/real")
    write_text(link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"


def test_a_file_is_moved_to_another_file_system(write, monkeypatch):
    new = write("staged", "new")
    target = write("far/file", "old")
    target.chmod(0o600)
    rename = Path.replace

    def rename_within_one(path, destination):
        if path == new:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(path, destination)

    monkeypatch.setattr(Path, "replace", rename_within_one)
    replace_file(new, target)
    assert target.read_text() == "new"
    assert mode(target) == 0o600
    assert not new.exists()


@pytest.mark.slow
def test_the_next_write_clears_what_kills_left_but_not_a_live_write(tmp_path):
    with start_writer(tmp_path / "live") as live:
        for number in range(5):
            with start_writer(tmp_path / f"killed-{number}") as killed:
                killed.kill()
        assert len(list(tmp_path.glob("*.part"))) == 2
        write_text(tmp_path / "next", "text")
        assert len(list(tmp_path.glob("*.part"))) == 1
        live.communicate(b"\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["live", "next"]
    assert (tmp_path / "live").read_text() == "whole"


def test_a_scratch_file_of_an_earlier_release_goes_once_it_is_old(write, tmp_path):
    abandoned = write(".out.txt.123.part", "half")
    recent = write(".out.txt.124.part", "half")
    mine = write(".film.123.part", "a download")
    for path in (abandoned, mine):
        os.utime(path, (0, 0))
    write_text(tmp_path / "out.txt", "text")
    assert set(tmp_path.glob("*.part")) == {recent, mine}


@pytest.mark.parametrize("name", ["file/below", "folder", "loop", "x" * 300])
def test_an_unwritable_path_is_refused(write, tmp_path, name):
    write("file", "text")
    (tmp_path / "folder").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="cannot write"):
        check_writable([tmp_path / name])


def test_checking_that_a_path_is_writable_leaves_nothing(tmp_path):
    check_writable([tmp_path / "new/folder/file"])
    assert not list(tmp_path.iterdir())
