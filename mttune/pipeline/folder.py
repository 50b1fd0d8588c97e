"""The run folder: its lock, and its record of what the run is about."""

import fcntl
import json
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import BEST
from mttune.corpus.text import read_text
from mttune.errors import InputError
from mttune.pipeline.decoding.batching import Batching
from mttune.support.files import check_format, write_text
from mttune.support.tables import plain

RUN_FORMAT = 1
MANIFEST = "run.json"
RESULT_FILE = "result.json"
JOURNAL = "study.log"
CACHE = "cache.db"
RESOLVED = "resolved.toml"
WEIGHTS = "moses.ini"
FITTED = "fitted.toml"
MARIAN_OPTIONS = "marian.yml"
REQUEST = "request.json"
GLOSSARY_CSV, GLOSSARY_TBX = "glossary.csv", "glossary.tbx"
LOG, MODEL, OLD_MODEL = "post-edits.db", "model.npz", "model-0.2.npz"
FINE_TUNED, TRAINING = "fine-tuned-model", "fine-tuning"
REJECTED = "rejected.toml"
REJECTED_WEIGHTS = f"rejected.{WEIGHTS}"

# Among a run's inputs: the system's fingerprint, which covers its model files, and a hash of its table alone.
SYSTEM, SYSTEM_TABLE = "system", "[system] table"

_LOCK = ".lock"
_SETTINGS = (RESOLVED, BEST, WEIGHTS, FITTED, MARIAN_OPTIONS, REQUEST, REJECTED, REJECTED_WEIGHTS)
_WRITTEN = (JOURNAL, CACHE, *_SETTINGS, RESULT_FILE, FINE_TUNED, TRAINING, "tune.hyp", "test.hyp")
_WRITTEN_WITH_CORRECTIONS = (GLOSSARY_CSV, GLOSSARY_TBX, LOG, MODEL)


@dataclass(frozen=True)
class Basis:
    """The translations that a run's trials rest on."""

    system: str  # its fingerprint
    edition: str  # the key of those translations in the cache
    recovered: int  # how many of them came only after an empty reply
    batching: Batching


class RunFolder:
    def __init__(self, path: Path, with_corrections: bool = False) -> None:
        self.path = path
        if (path / MANIFEST).exists():
            self._manifest = read_stored(path / MANIFEST)
            if not {"name", "has_results", "inputs"} <= self._manifest.keys():
                raise InputError(f"{path / MANIFEST}: not the record of an mttune run")
            return
        written = _WRITTEN + _WRITTEN_WITH_CORRECTIONS * with_corrections
        if taken := [name for name in written if (path / name).exists()]:
            raise InputError(f"{path} is not a run folder, and a run would overwrite its {taken[0]}; choose another -o")
        self._manifest = {"format": RUN_FORMAT, "name": self._new_name(), "has_results": False, "inputs": {}}
        self._save()

    @property
    def name(self) -> str:
        """Tells this run's studies from others in shared storage."""
        return str(self._manifest["name"])

    @property
    def has_results(self) -> bool:
        return bool(self._manifest["has_results"])

    @property
    def basis(self) -> Basis | None:
        """None for a new run, and for one of a release up to 0.3."""
        return _basis_in(self._manifest)

    @property
    def code_digest(self) -> str | None:
        """The one hash of the user's scripts that releases up to 0.3 recorded."""
        return self._manifest.get("code")

    @property
    def finished_time(self) -> int:
        """When the result was last written, in nanoseconds since the epoch, or 0 if there is none."""
        result = self.path / RESULT_FILE
        return result.stat().st_mtime_ns if result.is_file() else 0

    def found_params(self) -> dict[str, Any]:
        """Return the parameters that the run last found, if it has finished."""
        with suppress(InputError):
            return dict(read_stored(self.path / RESULT_FILE).get("params", {}))
        return {}

    def claim(self, inputs: Mapping[str, Any], earlier: Mapping[str, Any] | None = None) -> bool:
        """Record what the run depends on, and say whether that is unchanged. Results of other inputs are an error.

        `earlier` gives some inputs as an earlier release would have recorded them.
        """
        if self._manifest.get("has_learned"):
            raise InputError(
                f"{self.path} has learned from post-edits that this run would lose;"
                " add to it with mttune learn, or give another folder with -o"
            )
        stored = self._manifest["inputs"]
        given = plain(inputs)
        changed = _changed_inputs(stored, given, earlier or {})
        if changed and self.has_results:
            old = stored.get(changed[0])
            new = given[changed[0]]
            detail = f" (was {old}, now {new})" if isinstance(new, str | int) and old else ""
            advice = "give another folder with -o, or delete that one to start afresh"
            if "post-edits" in changed:
                advice += "; to add post-edits to it, use mttune learn"
            raise InputError(f"{self.path} holds a run with different {' and '.join(changed)}{detail}; {advice}")
        if changed:
            (self.path / JOURNAL).unlink(missing_ok=True)
            self._manifest["name"] = self._new_name()
        self._manifest["inputs"] = stored | given
        self._save()
        return not changed

    def folds_in_blocks(self) -> bool:
        """Return whether this run's folds are made of blocks of neighbours, as every new run's are.

        A run whose trials were made on folds of single sentences keeps those. Other folds would
        set aside text that its trials have seen.
        """
        if not self.has_results:
            self._manifest["folds"] = "blocks"
            self._save()
        return self._manifest.get("folds") == "blocks"

    def note_learning(self) -> None:
        """From now on the log holds more than the run's own inputs, so running that again would lose post-edits."""
        if not self._manifest.get("has_learned"):
            self._manifest["has_learned"] = True
            self._save()

    def note_basis(self, basis: Basis) -> None:
        self._manifest["basis"] = asdict(basis)
        self._save()

    def note_results(self) -> None:
        """From now on the inputs are fixed. Until then, a config whose start failed can be mended in place."""
        if not self.has_results:
            self._manifest["has_results"] = True
            self._save()

    def keep_failure(self, trial: int, cause: str) -> Path:
        path = self.path / "failures" / f"trial-{trial}.txt"
        write_text(path, cause.encode(errors="replace").decode() + "\n")
        return path

    def _new_name(self) -> str:
        return f"{self.path.absolute().name}-{secrets.token_hex(4)}"

    def _save(self) -> None:
        write_text(self.path / MANIFEST, json.dumps(self._manifest, indent=1) + "\n")


def _changed_inputs(stored: Mapping[str, Any], given: Mapping[str, Any], earlier: Mapping[str, Any]) -> list[str]:
    """Return the names of the inputs whose change makes it another run."""
    ignored = {SYSTEM_TABLE}  # it holds time-outs and the like, which may change
    if SYSTEM_TABLE in given and stored.get(SYSTEM_TABLE) == given[SYSTEM_TABLE]:
        ignored.add(SYSTEM)  # the same config with a new model, for which the search starts afresh
    changed = []
    for key, value in given.items():
        forms = [value, earlier.get(key, value), _without_scripts(value)]
        if key not in ignored and (key not in stored or stored[key] not in forms):
            changed.append(key)
    return changed


def _basis_in(manifest: Mapping[str, Any]) -> Basis | None:
    if "basis" not in manifest:
        return None
    stored = manifest["basis"]
    return Basis(stored["system"], stored["edition"], stored["recovered"], Batching(**stored["batching"]))


def read_basis(path: Path) -> Basis | None:
    """Return what the trials of the run in a folder rest on, without locking it."""
    with suppress(InputError):  # parameters may have been copied to any folder
        return _basis_in(read_stored(path / MANIFEST))
    return None


def _without_scripts(given: Any) -> Any:
    """Release 0.1.0 left the hash of an external metric's script out of its signature."""
    return json.loads(re.sub(r"\|script:\w+", "", json.dumps(given)))


def holds_run(path: Path) -> bool:
    return any((path / name).is_file() for name in (BEST, LOG, MODEL))


@contextmanager
def open_folder(path: Path, with_corrections: bool = False) -> Iterator[RunFolder]:
    """Hold the folder for one process. The system frees the lock however that process ends."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"{path}: cannot use it as a run folder: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if server := (path / _LOCK).read_text("utf-8", "replace"):
                raise InputError(f"{path} is served at {server}; send post-edits there, or stop the server") from None
            raise InputError(f"{path} is in use by another mttune run; wait for it, or choose another -o") from None
        lock.truncate(0)
        yield RunFolder(path, with_corrections)


def note_server(path: Path, address: str) -> None:
    """In a folder that is held, for those who are turned away."""
    (path / _LOCK).write_text(address, "utf-8")


def read_stored(path: Path) -> dict[str, Any]:
    """One of a run folder's JSON files, with its format checked."""
    text = read_text(path)
    try:
        stored = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    check_format(path, "run", stored.get("format") if isinstance(stored, dict) else None, RUN_FORMAT)
    return dict(stored)
