"""The overwrite rule: no command destroys what it did not write, or what was edited since."""

from pathlib import Path

from mttune.errors import InputError
from mttune.support.files import file_digest


def check_replaceable(path: Path, written: str | None) -> None:
    """Raise InputError unless replacing or deleting `path` would lose nothing of the user's.

    `written` is the `file_digest` that was recorded when mttune wrote it, or None if it never did.
    """
    if not path.is_file() or path.stat().st_size == 0:
        return
    if written is not None and file_digest(path) == written:
        return
    cause = "was not written by mttune" if written is None else "was edited since mttune wrote it"
    raise InputError(f"{path} {cause}, so it is left alone; move it, or add --overwrite")
