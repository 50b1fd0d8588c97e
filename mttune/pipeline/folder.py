"""The run folder: the names of its files, its lock, and every change to its manifest and results.

The *manifest*, run.json, says what a run is and lists the files that it wrote (`manifest.py`). Its
*inputs* are the hashes and settings that must stay the same for the run to resume. Result files are
replaced only in a *commit*, which changes them and the manifest together or not at all.

The *verdict* is a run's conclusion from held-out text. A run's *basis* says which cached
translations its trials were scored on. The *log* holds its post-edits, and the *model* what was
learned from them.
"""

import fcntl
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.params_file import BEST
from mttune.errors import InputError
from mttune.pipeline.manifest import Basis, Manifest, RunKind, read_manifest, read_run_json
from mttune.pipeline.migration.manifest import with_short_language_codes
from mttune.support.commits import (
    MANIFEST,
    discard_staged,
    finish_commit,
    stage_removals,
    staged_commit,
)
from mttune.support.files import file_digest, write_text
from mttune.support.overwriting import check_replaceable
from mttune.support.scratch import clear_abandoned
from mttune.support.tables import to_json_data

RESULT_FILE = "result.json"
RESULT_FORMAT = 1
JOURNAL = "study.log"  # Optuna's studies
CACHE = "cache.db"  # the translation cache
RESOLVED = "resolved.toml"  # the config, with defaults and absolute paths
WEIGHTS = "moses.ini"
FITTED = "fitted.toml"  # a metric that the run fitted before it tuned
MARIAN_OPTIONS = "marian.yml"
REQUEST = "request.json"  # a sample of the tuned request to a service
GLOSSARY_CSV = "glossary.csv"
GLOSSARY_TBX = "glossary.tbx"
LOG = "post-edits.db"  # the log of post-edits
MODEL = "model.npz"  # the model of corrections, which is built from the log
FINE_TUNED = "fine-tuned-model"
TRAINING = "fine-tuning"  # a working folder for the models of trials
FAILURES = "failures"  # a folder with a file for each failed trial
REJECTED = "rejected.toml"  # what the search found, if held-out text rejected it
TEST_SET = "test-set.json"  # in a run of `adapt`, a copy of the text that test.hyp translates
# Translations of the tuning and test sets, with that copy. `start` marks the baseline's.
OUTPUTS = (
    TEST_SET,
    "tune.hyp",
    "tune.start.hyp",
    "tune.rejected.hyp",
    "test.hyp",
    "test.start.hyp",
    "test.rejected.hyp",
)
CORRECTIONS_FILES = (LOG, MODEL, GLOSSARY_CSV, GLOSSARY_TBX)
VERDICT_FILES = (BEST, REJECTED, RESULT_FILE, *OUTPUTS)

# Two keys of a run's inputs.
SYSTEM = "system"  # the system's fingerprint, which covers its model files
SYSTEM_TABLE = "[system] table"  # a hash of that table's text alone

_LOCK = ".lock"
# A search adds to these as it goes, so they are not committed. A new run must find none of them.
_WORKING_FILES = (JOURNAL, CACHE, TRAINING, FAILURES)
# These change as post-edits arrive, so the manifest lists them without a hash.
_GROWING_FILES = (LOG, MODEL)


class RunFolder:
    """A run folder that this process has locked. `open_folder` gives one."""

    def __init__(self, path: Path, manifest: Manifest, overwrite: bool) -> None:
        self.path = path
        self.manifest = manifest
        self._overwrite = overwrite

    @property
    def name(self) -> str:
        """The run's unique name, which tells its studies from others in shared storage."""
        return self.manifest.name

    @property
    def has_results(self) -> bool:
        """Whether a trial has finished, after which the inputs may not change."""
        return self.manifest.has_results

    @property
    def basis(self) -> Basis | None:
        """Which cached translations the run's trials were scored on, if that is on record."""
        return self.manifest.basis

    def last_result(self) -> dict[str, Any]:
        """Return the content of the run's result.json, or {} if that cannot be read."""
        with suppress(InputError):
            return read_run_json(self.path / RESULT_FILE, RESULT_FORMAT)
        return {}

    def last_found_params(self) -> dict[str, Any]:
        """Return what the last search found, even if held-out text rejected it, or else {}."""
        return dict(self.last_result().get("params", {}))

    def check_inputs(
        self,
        inputs: Mapping[str, Any],
        earlier: Mapping[str, Any] | None = None,
        details: Mapping[str, str] | None = None,
    ) -> list[str]:
        """Return the keys of those inputs that differ from the stored ones.

        Raise InputError if there are any and the folder has results, or if it has learned from
        post-edits that a run would lose. `earlier` has some inputs as an earlier release recorded
        them, which count as the same. `details` may say, by key, how an input differs.
        """
        if self.manifest.has_learned:
            raise InputError(
                f"{self.path} has learned from post-edits that this run would lose;"
                " add to it with mttune learn, or give another folder with -o"
            )
        stored_inputs = self.manifest.inputs
        # Compare the inputs in the form that they have after being stored as JSON.
        new_inputs = to_json_data(inputs)
        changed = _changed_inputs(
            stored=with_short_language_codes(stored_inputs),
            new=with_short_language_codes(new_inputs),
            earlier=with_short_language_codes(earlier or {}),
        )
        if changed and self.has_results:
            old = stored_inputs.get(changed[0])
            new = new_inputs[changed[0]]
            detail = (details or {}).get(changed[0], "")
            if old and isinstance(new, str | int | None):
                detail = f"was {old}, now {'none' if new is None else new}"
            raise self.changed_inputs_error(changed, detail)
        return changed

    def claim(
        self, kind: RunKind, inputs: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
    ) -> None:
        """Record the kind and the inputs of the run that is about to start or resume here.

        Raise InputError if `check_inputs` does.
        """
        name = self.name
        # Changed inputs pass only if no trial has finished. This then becomes a new run.
        if self.check_inputs(inputs, earlier):
            (self.path / JOURNAL).unlink(missing_ok=True)
            name = _new_run_name(self.path)
        all_inputs = self.manifest.inputs | to_json_data(inputs)
        self._update_manifest(name=name, kind=kind, inputs=all_inputs)

    def record_revision(self, inputs: Mapping[str, Any]) -> None:
        """Record new values of some inputs, to which the run's trials can be carried over."""
        self._update_manifest(inputs=self.manifest.inputs | to_json_data(inputs))

    def record_request(self, request: Mapping[str, Any]) -> None:
        """Record what the call that has just finished had asked for."""
        self._update_manifest(request=dict(request))

    def record_adaptation(self, has_adapted: bool) -> None:
        """Record whether a sampler or a pruner has adapted to the searched text."""
        self._update_manifest(has_adapted=has_adapted)

    def register_corrections_files(self) -> None:
        """List the log and the model in the manifest, since they may have been copied without it.

        Call this only once they have been read, and so are known to be mttune's.
        """
        present = {name: "" for name in _GROWING_FILES if (self.path / name).exists()}
        # If neither was listed, no inputs account for their post-edits, which a new run would lose.
        were_unlisted = bool(present) and present.keys().isdisjoint(self.manifest.files)
        self._update_manifest(
            files=self.manifest.files | present,
            has_learned=self.manifest.has_learned or were_unlisted,
        )

    def record_learning(self) -> None:
        """Record that the log has post-edits beyond the run's inputs, which a rerun would lose."""
        self._update_manifest(has_learned=True)

    def record_basis(self, basis: Basis) -> None:
        """Record which cached translations the run's trials are scored on."""
        self._update_manifest(basis=basis)

    def note_results(self) -> None:
        """Record that a trial has finished. Until then, a faulty config can be fixed in place."""
        self._update_manifest(has_results=True)

    def keep_failure(self, trial: int, cause: str) -> Path:
        """Write why a trial failed to its own file in `failures/`, and return that file's path.

        Characters that UTF-8 cannot encode become "?".
        """
        path = self.path / FAILURES / f"trial-{trial}.txt"
        write_text(path, cause.encode(errors="replace").decode() + "\n")
        return path

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Raise InputError if one of these files exists and is not as this run wrote it.

        Nothing is checked if the folder was opened with `overwrite`.
        """
        if self._overwrite:
            return
        for name in names:
            recorded_digest = self.manifest.files.get(name)
            is_own_growing_file = name in _GROWING_FILES and recorded_digest is not None
            if not is_own_growing_file:
                check_replaceable(self.path / name, recorded_digest)

    @contextmanager
    def commit(self, outdated: Iterable[str] = (), **changes: Any) -> Iterator[Path]:
        """Yield a staging folder. On exit, its files and the manifest go into the run atomically.

        Of the names in `outdated`, those that the run wrote before and does not write now are
        deleted. `changes` are new values for fields of the manifest.
        """
        with staged_commit(self.path) as staging:
            yield staging
            old_files = self.manifest.files
            written = {path.name: _digest_to_record(path) for path in sorted(staging.iterdir())}
            removed = [name for name in outdated if name in old_files and name not in written]
            self.check_replaceable([*written, *removed])

            kept = {name: digest for name, digest in old_files.items() if name not in removed}
            manifest = replace(self.manifest, files=kept | written, **changes)
            stage_removals(staging, removed)
            manifest.write(staging)
        self.manifest = manifest

    def _update_manifest(self, **changes: Any) -> None:
        """Set fields of the manifest, and write it if that changes anything."""
        manifest = replace(self.manifest, **changes)
        # Unlike the values themselves, their `repr` tells 1 from 1.0.
        if repr(manifest) != repr(self.manifest):
            manifest.write(self.path)
            self.manifest = manifest

    def changed_inputs_error(self, changed: list[str], detail: str) -> InputError:
        """Return the error for the inputs with these keys. `detail` may say how one has changed."""
        if detail:
            detail = f" ({detail})"
        advice = "give another folder with -o, or delete that one to start afresh"
        if "post-edits" in changed:
            advice += "; to add post-edits to it, use mttune learn"
        return InputError(
            f"{self.path} holds a run with different {' and '.join(changed)}{detail}; {advice}"
        )


@contextmanager
def open_folder(path: Path, *, overwrite: bool = False) -> Iterator[RunFolder]:
    """Lock a run folder for this process, creating it if need be. Raise InputError if it is in use.

    The operating system frees the lock however the process ends. With `overwrite`, files that
    mttune did not write, or that were edited since, may be replaced.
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
            raise _in_use_error(path) from None

        # Clear away what an earlier holder left: a server's address, and partial writes.
        lock.truncate(0)
        discard_staged(path)
        manifest = read_manifest(path) or _new_manifest(path)
        for name in [MANIFEST, *manifest.files]:
            clear_abandoned(path / name)
        yield RunFolder(path, manifest, overwrite)


def _in_use_error(path: Path) -> InputError:
    """Return the error for a folder that another process has locked, with any server's address."""
    server = (path / _LOCK).read_text("utf-8", "replace")
    if server:
        return InputError(
            f"{path} is served at {server}; send post-edits there, or stop the server"
        )
    return InputError(f"{path} is in use by another mttune run; wait for it, or choose another -o")


def record_server_address(path: Path, address: str) -> None:
    """Write a server's address into its folder's lock file, for other commands' error messages."""
    (path / _LOCK).write_text(address, "utf-8")


def holds_run(path: Path) -> bool:
    """Return whether a folder has tuned parameters or corrections, with or without a manifest."""
    # An interrupted commit may not have moved its files into place yet.
    finish_commit(path)
    return any((path / name).is_file() for name in (BEST, LOG, MODEL))


def read_basis(path: Path) -> Basis | None:
    """Return which cached translations a folder's run used, if it says. This takes no lock."""
    with suppress(InputError):  # best.toml may have been copied to any folder
        manifest = read_manifest(path)
        return manifest.basis if manifest else None
    return None


def _new_manifest(path: Path) -> Manifest:
    """Return a manifest for a folder without one. Raise InputError if a run would damage it."""
    for name in _WORKING_FILES:
        if (path / name).exists():
            raise InputError(
                f"{path} is not a run folder, and a run would overwrite its {name};"
                " choose another -o"
            )
    return Manifest(_new_run_name(path), RunKind.LIVE)  # `claim` sets any other kind


def _new_run_name(path: Path) -> str:
    """Return the folder's name with a random suffix."""
    return f"{path.absolute().name}-{secrets.token_hex(4)}"


def _digest_to_record(path: Path) -> str:
    """Return a file's hash for the manifest, or "" for a file that grows as post-edits arrive."""
    return "" if path.name in _GROWING_FILES else file_digest(path)


def _changed_inputs(
    stored: Mapping[str, Any], new: Mapping[str, Any], earlier: Mapping[str, Any]
) -> list[str]:
    """Return the keys of the `new` inputs that differ from the `stored` ones, making another run.

    A stored value also matches the same input in `earlier`, as an earlier release recorded it.
    """
    ignored = {SYSTEM_TABLE}  # it holds time-outs and the like, which may change
    if SYSTEM_TABLE in new and stored.get(SYSTEM_TABLE) == new[SYSTEM_TABLE]:
        ignored.add(SYSTEM)  # the same config with a new model, for which the search starts afresh
    changed = []
    for key, value in new.items():
        is_same = key in stored and stored[key] in (value, earlier.get(key, value))
        if not is_same and key not in ignored:
            changed.append(key)
    return changed
