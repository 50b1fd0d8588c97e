"""Changing several files of a folder as one step, however the process ends.

The new files are written to a hidden staging folder. Renaming that folder commits them. They are
then moved into place, and whoever opens the folder next finishes that if the writer was stopped.
"""

import fcntl
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mttune.errors import InputError
from mttune.support.files import copy_permissions, naming_write_errors, replace_file

MANIFEST = "run.json"  # it is moved last, so it never lists a file that is not in place

_STAGING = ".staging"
_COMMITTED = ".committed"
_REMOVALS = ".remove"  # holds an empty file for each name that is to go
_LOCK = ".commit-lock"


@contextmanager
def committing(folder: Path) -> Iterator[Path]:
    """Yield a staging folder, all or none of whose files will replace those of `folder`.

    The caller must be the folder's only writer.
    """
    staging = folder / _STAGING
    discard_staged(folder)
    try:
        with naming_write_errors(folder):
            staging.mkdir(
                mode=0o700
            )  # private, until each file has the mode of the one that it replaces
            yield staging
            for new in staging.iterdir():
                if (folder / new.name).exists():
                    copy_permissions(folder / new.name, new)
            staging.rename(folder / _COMMITTED)
    finally:
        discard_staged(folder)
    finish_commit(folder, through_links=True)


def stage_removals(staging: Path, names: Iterable[str]) -> None:
    """Have the commit delete these files too."""
    for name in names:
        (staging / _REMOVALS).mkdir(exist_ok=True)
        (staging / _REMOVALS / name).touch()


def discard_staged(folder: Path) -> None:
    """Delete what a writer staged but did not commit."""
    shutil.rmtree(folder / _STAGING, ignore_errors=True)


def finish_commit(folder: Path, through_links: bool = False) -> None:
    """Move any committed files into place. Readers call this first; it may be stopped and repeated.

    Only the writer follows symbolic links, so that opening someone else's folder changes nothing outside it.
    """
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    try:
        with (folder / _LOCK).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if committed.is_dir():  # another process may have finished it meanwhile
                _move_into_place(committed, folder, through_links)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{folder}: its last update was interrupted, and cannot be finished: {cause}"
        ) from error


def _move_into_place(committed: Path, folder: Path, through_links: bool) -> None:
    for marker in committed.glob(f"{_REMOVALS}/*"):
        _delete(folder / marker.name)

    staged = [path for path in committed.iterdir() if path.name != _REMOVALS]
    for new in sorted(staged, key=lambda path: (path.name == MANIFEST, path.name)):
        target = folder / new.name
        if new.is_dir():  # a folder cannot be renamed over another
            _delete(target)
        if through_links and target.is_symlink():
            replace_file(new, target)
        else:
            new.replace(target)
    shutil.rmtree(committed)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
