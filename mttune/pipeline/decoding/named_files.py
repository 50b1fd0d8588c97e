"""The files that a system names, such as its script and its checkpoint, and which of them have changed."""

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

_WORD = re.compile(
    r"""[^\s=,:;'"()\[\]<>|&]+"""
)  # so `--model=a.bin` and `sh -c "run a.bin"` name a.bin
_CONFIG_SUFFIXES = (".cfg", ".conf", ".ini", ".json", ".toml", ".yaml", ".yml")
_LARGEST_CONFIG_BYTES = 65_536  # a larger one is data, such as a vocabulary
_MOST_FILES_IN_A_MODEL = 2_000  # a folder with more is no model's
_NEVER_MODELS = ("/dev", "/proc", "/sys")
_BY_PRODUCTS = (".log", ".pyc")


class NamedFiles:
    """Files go by the name that the system has for them, so moving a project changes nothing."""

    def __init__(self, system: System, settings: Sequence[Values], ours: Sequence[Path]) -> None:
        """`settings` are values that the system may be given. `ours` are the run folder and the cache."""
        self._directory = Path(system.working_directory or ".")
        self._ours = [path.resolve() for path in ours]
        self._texts = list(
            dict.fromkeys(text for values in settings for text in system.file_names(values))
        )
        scripts = [*system.code_files(), *source_files(system.defined_by)]
        self._scripts = {path.resolve(): f"script {path.name}" for path in scripts}

    def digests(self) -> dict[str, str]:
        """Return the hash of each file that can be read."""
        digests = {}
        for name, path in self._paths().items():
            with suppress(InputError):
                digests[name] = file_digest(path)
        return digests

    def modified_times(self) -> dict[str, int]:
        times = {}
        for name, path in self._paths().items():
            with suppress(OSError):
                times[name] = path.stat().st_mtime_ns
        return times

    def is_script(self, name: str) -> bool:
        return name in self._scripts.values() or bool(
            script_files(["", name], str(self._directory))
        )

    def _paths(self) -> dict[str, Path]:
        paths = {name: path for path, name in self._scripts.items()}
        named = self._files_in(self._texts)
        # A decoder's own config usually names its model.
        in_configs = self._files_in(_config_text(path) for path in named.values())
        for name, path in (named | in_configs).items():
            if path.resolve() not in self._scripts:
                paths[name] = path
        return paths

    def _files_in(self, texts: Iterable[str]) -> dict[str, Path]:
        """Return the files that these texts name, as a whole or by one of their words."""
        short_texts = [text for text in texts if 0 < len(text) <= _LARGEST_CONFIG_BYTES]
        names = dict.fromkeys(name for text in short_texts for name in [text, *_WORD.findall(text)])
        files = {}
        for name in names:
            path = self._directory / os.path.expanduser(name)  # noqa: PTH111
            if not os.path.exists(path) or str(path).startswith(_NEVER_MODELS):  # noqa: PTH110
                continue
            if is_a_file(path):
                files[name] = path
            elif self._may_be_a_model(path):
                members = list(islice(_members(path), _MOST_FILES_IN_A_MODEL + 1))
                if len(members) <= _MOST_FILES_IN_A_MODEL:
                    files |= {str(name / member.relative_to(path)): member for member in members}
        return {name: path for name, path in files.items() if not self._is_by_product(path)}

    def _may_be_a_model(self, folder: Path) -> bool:
        """Return False for the folder of temporary files, and for those that hold the whole project, such as `.`."""
        too_wide = (self._directory, Path(tempfile.gettempdir()))
        return not any(path.resolve().is_relative_to(folder.resolve()) for path in too_wide)

    def _is_by_product(self, path: Path) -> bool:
        return path.suffix in _BY_PRODUCTS or any(
            path.resolve().is_relative_to(own) for own in self._ours
        )


def differing(old: Mapping[str, object], new: Mapping[str, object]) -> set[str]:
    """Return the names of the files that changed, appeared or vanished."""
    return {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}


def _members(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder and below it, except hidden ones and those of mttune's runs."""
    for parent, folders, files in os.walk(folder):
        if MANIFEST in files and JOURNAL in files:
            folders.clear()
            continue
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (Path(parent, name) for name in files if not name.startswith("."))
        yield from filter(is_a_file, paths)


def _config_text(path: Path) -> str:
    with suppress(OSError):
        if path.suffix in _CONFIG_SUFFIXES and path.stat().st_size <= _LARGEST_CONFIG_BYTES:
            return path.read_text("utf-8", errors="replace")
    return ""
