"""A run's manifest, run.json: what the run is, what it depends on, and which files it holds."""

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


class Kind(StrEnum):
    """What made a run. Any run may learn from post-edits later."""

    TUNE = "tune"
    ADAPT = "adapt"
    LIVE = "live"  # a Pipeline or a server, which started with nothing


@dataclass(frozen=True)
class Basis:
    """The translations that a run's trials rest on."""

    system: str  # its fingerprint
    edition: str  # the key of those translations in the cache
    recovered: int  # how many of them came only after an empty reply
    batching: Batching


@dataclass(frozen=True)
class Manifest:
    name: str  # tells this run's studies from others in shared storage
    kind: Kind
    inputs: dict[str, Any] = field(default_factory=dict)  # what must stay the same for it to resume
    has_results: bool = False  # a trial has finished, so the inputs are fixed
    has_learned: bool = False  # the log holds post-edits beyond the inputs
    folds_in_blocks: bool = True  # False where its trials were made on folds of single sentences
    basis: Basis | None = None
    metric: dict[str, Any] | None = None  # of the verdict, unless that was a Python function
    raw_text: bool = False  # its text was read without Unicode normalisation
    # Each result file's hash when it was written. It is empty for those that grow as post-edits come.
    files: dict[str, str] = field(default_factory=dict)
    forgotten: list[str] = field(
        default_factory=list
    )  # hashes of the names of documents and editors
    code: str | None = None  # the one hash of the user's scripts that format 1 had

    def write(self, folder: Path) -> None:
        content = {"format": RUN_FORMAT, **asdict(self)}
        write_text(folder / MANIFEST, json.dumps(content, indent=1) + "\n")


def read_manifest(folder: Path) -> Manifest | None:
    """Return the manifest of the run in a folder, or None if it has none. This needs no lock."""
    finish_commit(folder)
    path = folder / MANIFEST
    if not path.exists():
        return None

    stored = read_json(path, RUN_FORMAT)
    try:
        if stored.pop("format") == 1:
            stored = upgraded_manifest(folder, stored)
        if basis := stored["basis"]:
            stored["basis"] = Basis(**basis | {"batching": Batching(**basis["batching"])})
        stored["kind"] = Kind(stored["kind"])
        return Manifest(**stored)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not the record of an mttune run") from None


def read_json(path: Path, supported_format: int) -> dict[str, Any]:
    """Return one of a run folder's JSON files, with its format checked."""
    text = read_text(path)
    try:
        stored = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error})") from None
    check_format(
        path, "run", stored.get("format") if isinstance(stored, dict) else None, supported_format
    )
    return dict(stored)
