"""A run's manifest, run.json: what the run is, what it depends on, and which files it holds.

The fields of these records are the file's JSON keys. Only `folder.py` changes a manifest.

A *fingerprint* is a hash of a system's settings. A cache *namespace* holds the translations that a
system made while it behaved in one way. The *verdict* is the run's conclusion from held-out text.
The *log* and the *model* hold its post-edits, and what was learned from them.
"""

import json
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from mttune.corpus.text import read_text
from mttune.errors import InputError
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.migration.manifest import upgraded_manifest
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.files import check_format, write_text

RUN_FORMAT = 2


class RunKind(StrEnum):
    """What created a run. Any run may learn from post-edits later."""

    TUNE = "tune"
    ADAPT = "adapt"
    LIVE = "live"  # a Pipeline or a server, which started with nothing


@dataclass(frozen=True)
class Basis:
    """Which cached translations a run's trials were scored on. If it changes, they are stale."""

    system: str  # the system's fingerprint
    edition: str  # the key of the cache namespace that holds those translations
    recovered: int  # how many of them were first empty, and came from a later retry
    batching: Batching  # how the segments were grouped into calls to the system


@dataclass(frozen=True)
class Manifest:
    """The content of run.json."""

    name: str  # tells this run's studies from others in shared storage
    kind: RunKind
    inputs: dict[str, Any] = field(default_factory=dict)  # what must stay the same for it to resume
    has_results: bool = False  # a trial has finished, so the inputs are fixed
    has_learned: bool = False  # the log holds post-edits beyond the inputs
    # Whether its folds are made of blocks of neighbouring segments. Early runs used single ones.
    folds_in_blocks: bool = True
    # Whether a sampler or a pruner has adapted to the searched text, which must then stay the same.
    has_adapted: bool = False
    # What the last finished call of `tune` asked for: its budget, its constraints and its `choose`.
    request: dict[str, Any] = field(default_factory=dict)
    basis: Basis | None = None
    metric: dict[str, Any] | None = None  # of the verdict, unless that was a Python function
    raw_text: bool = False  # its text was read without Unicode normalisation
    # Each result file's hash when it was written. It is "" for the log and the model, which grow.
    files: dict[str, str] = field(default_factory=dict)
    # Hashes of the names of the documents and editors whose post-edits were removed.
    forgotten: list[str] = field(default_factory=list)
    code: str | None = None  # one hash of all the user's scripts, in a run that began in format 1

    def write(self, folder: Path) -> None:
        """Write this manifest as run.json in a folder, in the current format."""
        content = {"format": RUN_FORMAT, **asdict(self)}
        write_text(folder / MANIFEST, json.dumps(content, indent=1) + "\n")


def read_manifest(folder: Path) -> Manifest | None:
    """Return the manifest of the run in a folder, or None if it has none. This needs no lock.

    An interrupted update of the folder is finished first. An older format is upgraded in memory.
    """
    finish_commit(folder)
    path = folder / MANIFEST
    if not path.exists():
        return None

    stored = read_run_json(path, RUN_FORMAT)
    try:
        format_version = stored.pop("format")
        if format_version == 1:
            stored = upgraded_manifest(folder, stored)
        # JSON has the nested records as dictionaries, and the kind as a string.
        basis = stored["basis"]
        if basis:
            batching = Batching(**basis["batching"])
            stored["basis"] = Basis(**(basis | {"batching": batching}))
        stored["kind"] = RunKind(stored["kind"])
        return Manifest(**stored)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not the record of an mttune run") from None


def read_run_json(path: Path, supported_format: int) -> dict[str, Any]:
    """Return a JSON file of a run folder. Raise InputError if invalid or of a later format.

    `supported_format` is the latest format that this release reads. The result keeps the file's own
    under the key "format".
    """
    text = read_text(path)
    try:
        stored = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    format_version = stored.get("format") if isinstance(stored, dict) else None
    check_format(path, "run", format_version, supported_format)
    return dict(stored)
