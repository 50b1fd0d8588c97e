"""The run folder: its lock, and every change to its manifest and its result files."""

import fcntl
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import BEST
from mttune.errors import InputError
from mttune.pipeline.manifest import Basis, Kind, Manifest, read_json, read_manifest
from mttune.pipeline.migration.manifest import with_short_language_codes
from mttune.support.commits import (
    MANIFEST,
    committing,
    discard_staged,
    finish_commit,
    stage_removals,
)
from mttune.support.files import file_digest, write_text
from mttune.support.overwriting import check_replaceable
from mttune.support.scratch import clear_abandoned
from mttune.support.tables import plain

RESULT_FILE = "result.json"
RESULT_FORMAT = 1
JOURNAL = "study.log"
CACHE = "cache.db"
RESOLVED = "resolved.toml"
WEIGHTS = "moses.ini"
FITTED = "fitted.toml"
MARIAN_OPTIONS = "marian.yml"
REQUEST = "request.json"
GLOSSARY_CSV = "glossary.csv"
GLOSSARY_TBX = "glossary.tbx"
LOG = "post-edits.db"
MODEL = "model.npz"
FINE_TUNED = "fine-tuned-model"
TRAINING = "fine-tuning"
FAILURES = "failures"
REJECTED = "rejected.toml"
OUTPUTS = (
    "tune.hyp",
    "tune.start.hyp",
    "tune.rejected.hyp",
    "test.hyp",
    "test.start.hyp",
    "test.rejected.hyp",
)
CORRECTIONS_FILES = (LOG, MODEL, GLOSSARY_CSV, GLOSSARY_TBX)
VERDICT_FILES = (BEST, REJECTED, RESULT_FILE, *OUTPUTS)

# Among a run's inputs: the system's fingerprint, which covers its model files, and a hash of its table alone.
SYSTEM = "system"
SYSTEM_TABLE = "[system] table"

_LOCK = ".lock"
# A search adds to these as it goes, so they are not committed, and a new run must find none of them.
_WORKING_FILES = (JOURNAL, CACHE, TRAINING, FAILURES)
# These change as post-edits come, so the manifest lists them without a hash.
_GROWING_FILES = (LOG, MODEL)


class RunFolder:
    """A run folder that this process holds. `open_folder` gives one."""

    def __init__(self, path: Path, manifest: Manifest, overwrite: bool) -> None:
        self.path = path
        self.manifest = manifest
        self._overwrite = overwrite

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def has_results(self) -> bool:
        return self.manifest.has_results

    @property
    def basis(self) -> Basis | None:
        return self.manifest.basis

    def found_params(self) -> dict[str, Any]:
        """Return the parameters that the run last found, if it has finished."""
        with suppress(InputError):
            return dict(read_json(self.path / RESULT_FILE, RESULT_FORMAT).get("params", {}))
        return {}

    def claim(
        self, kind: Kind, inputs: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
    ) -> None:
        """Record what the run depends on.

        It is an error if the folder has results of other inputs. `earlier` gives some inputs as an
        earlier release would have recorded them.
        """
        if self.manifest.has_learned:
            raise InputError(
                f"{self.path} has learned from post-edits that this run would lose;"
                " add to it with mttune learn, or give another folder with -o"
            )
        stored = self.manifest.inputs
        given = plain(inputs)
        changed = _changed_inputs(*map(with_short_language_codes, (stored, given, earlier or {})))
        if changed and self.has_results:
            raise self._refusal(changed, stored.get(changed[0]), given[changed[0]])

        name = self.name
        if changed:
            (self.path / JOURNAL).unlink(missing_ok=True)
            name = _new_name(self.path)
        self._update(name=name, kind=kind, inputs=stored | given)

    def own_corrections(self) -> None:
        """List the log and the model, once they have been read as ours. They may have come without a manifest."""
        present = {name: "" for name in _GROWING_FILES if (self.path / name).exists()}
        # If neither is listed, no inputs account for their post-edits, and a new run here would lose them.
        is_adopted = bool(present) and present.keys().isdisjoint(self.manifest.files)
        self._update(
            files=self.manifest.files | present, has_learned=self.manifest.has_learned or is_adopted
        )

    def note_learning(self) -> None:
        """Record that the log holds more than the run's own inputs, which a rerun would lose."""
        self._update(has_learned=True)

    def note_basis(self, basis: Basis) -> None:
        self._update(basis=basis)

    def note_results(self) -> None:
        """Fix the inputs. Until then, a config whose baseline failed can be mended in place."""
        self._update(has_results=True)

    def keep_failure(self, trial: int, cause: str) -> Path:
        path = self.path / FAILURES / f"trial-{trial}.txt"
        write_text(path, cause.encode(errors="replace").decode() + "\n")
        return path

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Apply the overwrite rule to these files of the folder."""
        if self._overwrite:
            return
        for name in names:
            written = self.manifest.files.get(name)
            if not (name in _GROWING_FILES and written is not None):
                check_replaceable(self.path / name, written)

    @contextmanager
    def commit(self, outdated: Iterable[str] = (), **changes: Any) -> Iterator[Path]:
        """Yield a folder to write files into. They and the manifest then change together, or not at all.

        Of the names in `outdated`, those that the run wrote before and does not write now are deleted.
        `changes` are new values for fields of the manifest.
        """
        with committing(self.path) as staging:
            yield staging
            written = {new.name: _recorded_digest(new) for new in sorted(staging.iterdir())}
            removed = [
                name for name in outdated if name in self.manifest.files and name not in written
            ]
            self.check_replaceable([*written, *removed])

            kept = {
                name: digest for name, digest in self.manifest.files.items() if name not in removed
            }
            manifest = replace(self.manifest, files=kept | written, **changes)
            stage_removals(staging, removed)
            manifest.write(staging)
        self.manifest = manifest

    def _update(self, **changes: Any) -> None:
        manifest = replace(self.manifest, **changes)
        if manifest != self.manifest:
            manifest.write(self.path)
            self.manifest = manifest

    def _refusal(self, changed: list[str], old: Any, new: Any) -> InputError:
        detail = f" (was {old}, now {new})" if isinstance(new, str | int) and old else ""
        advice = "give another folder with -o, or delete that one to start afresh"
        if "post-edits" in changed:
            advice += "; to add post-edits to it, use mttune learn"
        return InputError(
            f"{self.path} holds a run with different {' and '.join(changed)}{detail}; {advice}"
        )


@contextmanager
def open_folder(path: Path, *, overwrite: bool = False) -> Iterator[RunFolder]:
    """Hold a run folder for this process, and make it if there is none.

    The system frees the lock however the process ends. With `overwrite`, files that mttune did not
    write, or that were edited since, may be replaced.
    """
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
                raise InputError(
                    f"{path} is served at {server}; send post-edits there, or stop the server"
                ) from None
            raise InputError(
                f"{path} is in use by another mttune run; wait for it, or choose another -o"
            ) from None
        lock.truncate(0)
        discard_staged(path)
        manifest = read_manifest(path) or _new_manifest(path)
        for name in [MANIFEST, *manifest.files]:
            clear_abandoned(path / name)
        yield RunFolder(path, manifest, overwrite)


def note_server(path: Path, address: str) -> None:
    """Leave a server's address in a folder that it holds, for those who are turned away."""
    (path / _LOCK).write_text(address, "utf-8")


def holds_run(path: Path) -> bool:
    """Return whether a folder has anything to deploy. These files may be copied without the manifest."""
    finish_commit(path)
    return any((path / name).is_file() for name in (BEST, LOG, MODEL))


def read_basis(path: Path) -> Basis | None:
    """Return what the trials of the run in a folder rest on, without locking it."""
    with suppress(InputError):  # parameters may have been copied to any folder
        manifest = read_manifest(path)
        return manifest.basis if manifest else None
    return None


def _new_manifest(path: Path) -> Manifest:
    for name in _WORKING_FILES:
        if (path / name).exists():
            raise InputError(
                f"{path} is not a run folder, and a run would overwrite its {name}; choose another -o"
            )
    return Manifest(_new_name(path), Kind.LIVE)


def _new_name(path: Path) -> str:
    return f"{path.absolute().name}-{secrets.token_hex(4)}"


def _recorded_digest(path: Path) -> str:
    return "" if path.name in _GROWING_FILES else file_digest(path)


def _changed_inputs(
    stored: Mapping[str, Any], given: Mapping[str, Any], earlier: Mapping[str, Any]
) -> list[str]:
    """Return the names of the inputs whose change makes it another run."""
    ignored = {SYSTEM_TABLE}  # it holds time-outs and the like, which may change
    if SYSTEM_TABLE in given and stored.get(SYSTEM_TABLE) == given[SYSTEM_TABLE]:
        ignored.add(SYSTEM)  # the same config with a new model, for which the search starts afresh
    changed = []
    for key, value in given.items():
        is_same = key in stored and stored[key] in (value, earlier.get(key, value))
        if not is_same and key not in ignored:
            changed.append(key)
    return changed
