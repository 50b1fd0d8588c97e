"""Finding the files that a system depends on, such as its script and its checkpoint.

A system does not declare them. So every word of its command, settings and parameters is tried as a
path, and so is every word of a config file that those name. The files' hashes and times then tell
whether cached translations may be stale.

A *script* is a file of the user's code. Hashes and times are returned by a file's *name*: the path
as the system has it, or `script FILE` for the code that the system reports itself.
"""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from mttune.errors import InputError
from mttune.params import Values
from mttune.pipeline.folder import JOURNAL
from mttune.support.commits import MANIFEST
from mttune.support.files import file_digest, is_a_file
from mttune.support.plugins import source_files
from mttune.support.processes import script_files
from mttune.systems.base import System

# A word that may be a path. Both `--model=a.bin` and `sh -c "run a.bin"` name a.bin.
_WORD = re.compile(r"""[^\s=,:;'"()\[\]<>|&]+""")
_CONFIG_SUFFIXES = (".cfg", ".conf", ".ini", ".json", ".toml", ".yaml", ".yml")
_MAX_CONFIG_BYTES = 65_536  # a larger file is data, such as a vocabulary
_MAX_FILES_IN_MODEL = 2_000  # a folder with more files is not taken for a model
_IGNORED_FOLDERS = ("/dev", "/proc", "/sys")
_IGNORED_SUFFIXES = (".log", ".pyc")


class NamedFiles:
    """The files that a system names. Each call looks at the disk afresh.

    A file is identified by the name that the system has for it, not by its absolute path. So moving
    a project does not invalidate its cache.
    """

    def __init__(
        self, system: System, settings: Sequence[Values], ignored_paths: Sequence[Path]
    ) -> None:
        """Collect the texts that may name files, under each of these settings of the parameters.

        `ignored_paths` are mttune's own: the run folder and the cache.
        """
        self._directory = Path(system.working_directory or ".")
        self._ignored_paths = [path.resolve() for path in ignored_paths]
        texts = []
        for values in settings:
            texts += system.file_names(values)
        self._texts = list(dict.fromkeys(texts))
        scripts = [*system.code_files(), *source_files(system.implementation)]
        self._script_names = {path.resolve(): f"script {path.name}" for path in scripts}

    def digests(self) -> dict[str, str]:
        """Return the hash of each file that can be read, by name."""
        digests = {}
        for name, path in self._paths().items():
            with suppress(InputError):
                digests[name] = file_digest(path)
        return digests

    def modified_times(self) -> dict[str, int]:
        """Return when each file was last modified, in nanoseconds since the epoch, by name."""
        times = {}
        for name, path in self._paths().items():
            with suppress(OSError):
                times[name] = path.stat().st_mtime_ns
        return times

    def is_script(self, name: str) -> bool:
        """Return whether the file of this name is code, rather than data such as a checkpoint."""
        if name in self._script_names.values():
            return True
        # It is passed as an argument, since any program that is named by its path would count.
        command = ["", name]
        return bool(script_files(command, str(self._directory)))

    def _paths(self) -> dict[str, Path]:
        """Return the path of each of the system's scripts and other files, by name."""
        paths = {name: path for path, name in self._script_names.items()}
        named = self._files_named_in(self._texts)
        # A decoder's own config usually names its model.
        named_in_configs = self._files_named_in(_config_text(path) for path in named.values())
        for name, path in (named | named_in_configs).items():
            if path.resolve() not in self._script_names:
                paths[name] = path
        return paths

    def _files_named_in(self, texts: Iterable[str]) -> dict[str, Path]:
        """Return the files that these texts name, as a whole or by one of their words."""
        names = []
        for text in texts:
            if 0 < len(text) <= _MAX_CONFIG_BYTES:
                names += [text, *_WORD.findall(text)]
        files: dict[str, Path] = {}
        for name in dict.fromkeys(names):
            files |= self._files_at(name)
        return {name: path for name, path in files.items() if not self._is_ignored(path)}

    def _files_at(self, name: str) -> dict[str, Path]:
        """Return the file of this name, or the files in a model's folder of this name, or none.

        A folder with too many files, or one that `_may_be_a_model` rules out, gives none.
        """
        # The name may be any text. Unlike pathlib, os.path does not raise if it cannot be a path.
        path = self._directory / os.path.expanduser(name)  # noqa: PTH111
        if not os.path.exists(path) or str(path).startswith(_IGNORED_FOLDERS):  # noqa: PTH110
            return {}
        if is_a_file(path):
            return {name: path}
        if not self._may_be_a_model(path):
            return {}
        members = list(islice(_files_under(path), _MAX_FILES_IN_MODEL + 1))
        if len(members) > _MAX_FILES_IN_MODEL:
            return {}
        return {str(name / member.relative_to(path)): member for member in members}

    def _may_be_a_model(self, folder: Path) -> bool:
        """Return False if a folder is or contains the working directory or the temporary folder."""
        too_wide = (self._directory, Path(tempfile.gettempdir()))
        return not any(path.resolve().is_relative_to(folder.resolve()) for path in too_wide)

    def _is_ignored(self, path: Path) -> bool:
        """Return whether a file is a log, compiled Python, or one of mttune's own."""
        if path.suffix in _IGNORED_SUFFIXES:
            return True
        return any(path.resolve().is_relative_to(ignored) for ignored in self._ignored_paths)


def differing_names(old: Mapping[str, object], new: Mapping[str, object]) -> set[str]:
    """Return the files that changed, appeared or vanished, given their hashes or times by name."""
    return {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}


def _files_under(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder and below it, except hidden ones and those of mttune's runs."""
    for parent, subfolders, file_names in os.walk(folder):
        is_run_folder = MANIFEST in file_names and JOURNAL in file_names
        if is_run_folder:
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        paths = (Path(parent, name) for name in file_names if not name.startswith("."))
        yield from filter(is_a_file, paths)


def _config_text(path: Path) -> str:
    """Return the text of a file that looks like a config, and "" for any other file."""
    with suppress(OSError):
        if path.suffix in _CONFIG_SUFFIXES and path.stat().st_size <= _MAX_CONFIG_BYTES:
            return path.read_text("utf-8", errors="replace")
    return ""
