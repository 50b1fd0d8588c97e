"""Changing several files of a run folder atomically, even if the process is killed.

The new files are written to a hidden staging folder. Renaming that folder to `.committed` is the
commit. The files are then moved into place one by one. If the writer is stopped during that, the
next process to open the folder finishes the moves.

A run folder holds the results of one run of a command such as `tune` or `adapt`.
"""

import fcntl
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mttune.errors import InputError
from mttune.support.files import copy_permissions, replace_file, write_errors_as_input_errors

MANIFEST = "run.json"  # lists a run's files

_STAGING = ".staging"
_COMMITTED = ".committed"
_REMOVALS = ".remove"  # a subfolder of staging, with an empty file for each name to delete
_LOCK = ".commit-lock"


@contextmanager
def staged_commit(folder: Path) -> Iterator[Path]:
    """Yield an empty staging folder, and commit its files to `folder` when the block ends.

    If the block raises, `folder` is left as it was. The caller must be the folder's only writer.
    """
    staging = folder / _STAGING
    discard_staged(folder)
    try:
        with write_errors_as_input_errors(folder):
            # Keep the files private until each has the permissions of the file that it replaces.
            staging.mkdir(mode=0o700)
            yield staging
            for new in staging.iterdir():
                old = folder / new.name
                if old.exists():
                    copy_permissions(old, new)
            staging.rename(folder / _COMMITTED)
    finally:
        discard_staged(folder)
    finish_commit(folder, through_links=True)


def stage_removals(staging: Path, names: Iterable[str]) -> None:
    """Mark the files of these names to be deleted when `staging` is committed.

    `staging` is the folder that `staged_commit` yielded, and the names are relative to the run
    folder.
    """
    for name in names:
        (staging / _REMOVALS).mkdir(exist_ok=True)
        (staging / _REMOVALS / name).touch()


def discard_staged(folder: Path) -> None:
    """Delete any files that a writer staged in `folder` but did not commit."""
    shutil.rmtree(folder / _STAGING, ignore_errors=True)


def finish_commit(folder: Path, through_links: bool = False) -> None:
    """Move any committed files into place. Call this before reading a run folder.

    It is safe to interrupt and to repeat. With `through_links`, a file that is a symbolic link is
    replaced at the link's target. Only the writer sets that, so that opening someone else's
    folder changes nothing outside it.
    """
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    try:
        with (folder / _LOCK).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if committed.is_dir():  # another process may have finished it while we waited
                _move_into_place(committed, folder, through_links)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{folder}: its last update was interrupted, and cannot be finished: {cause}"
        ) from error


def _move_into_place(committed: Path, folder: Path, through_links: bool) -> None:
    """Apply the staged removals to `folder`, move the new files into it, and delete `committed`.

    With `through_links`, a target that is a symbolic link stays, and the file that it points to is
    replaced.
    """
    for marker in committed.glob(f"{_REMOVALS}/*"):
        _delete(folder / marker.name)

    new_files = [path for path in committed.iterdir() if path.name != _REMOVALS]
    # The manifest goes last, so that it never lists a file that is not yet in place.
    new_files.sort(key=lambda path: (path.name == MANIFEST, path.name))
    for new in new_files:
        target = folder / new.name
        if new.is_dir():  # a folder cannot be renamed over another
            _delete(target)
        if through_links and target.is_symlink():
            replace_file(new, target)
        else:
            new.replace(target)
    shutil.rmtree(committed)


def _delete(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
