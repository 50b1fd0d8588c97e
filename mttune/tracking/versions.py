"""Versions: what is kept about each, and where their output comes from."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from mttune.corpus.beside import LoadedOutput, load_output
from mttune.corpus.formats.bundles import is_cat_name
from mttune.corpus.params_file import read_params
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus, InputFile, SourcesInDocuments, Text, is_file
from mttune.corpus.text import normalised
from mttune.errors import InputError, SystemFailure
from mttune.metrics.base import heading_of
from mttune.support.commits import MANIFEST, finish_commit
from mttune.support.credentials import secret_parameters
from mttune.support.files import PathLike
from mttune.support.processes import run_program
from mttune.support.tables import frame, plain, short_repr
from mttune.systems.usage import DryRun, Usage
from mttune.tracking.measured import Measured

if TYPE_CHECKING:
    import pandas as pd


class Translated(Protocol):
    """What `mttune.translate` returns."""

    @property
    def translations(self) -> Sequence[str]: ...

    @property
    def params(self) -> Mapping[str, Any]: ...


# Output, a run folder, or a function that translates the suite's sources (None where it has none).
Output: TypeAlias = Text | Callable[[Sequence[str] | None], Translated | Sequence[str]]
# The function may also make only a dry run.
Hypotheses: TypeAlias = Output | Callable[[Sequence[str] | None], Translated | DryRun]


@dataclass(frozen=True)
class Version:
    name: str
    date: str
    commit: str | None
    notes: str
    params: dict[str, Any]
    scores: dict[str, float]
    accepted: bool = False  # it is a baseline even if it fails the gate
    inputs: list[InputFile] = field(
        default_factory=list
    )  # in what `add` returns; they are not stored
    _titles: dict[str, str] = field(
        default_factory=dict, repr=False, compare=False
    )  # the same, of `scores`


@dataclass(frozen=True)
class AddedVersion(Version):
    """What `History.add` returns."""

    usage: Usage | None = None  # of a service that made the output. It is not stored

    def __eq__(self, other: object) -> bool:
        """Compare it as a `Version`, so that it equals its entry in the log."""
        if not isinstance(other, Version):
            return NotImplemented
        names = [declared.name for declared in fields(Version) if declared.compare]
        return all(getattr(self, name) == getattr(other, name) for name in names)


@dataclass(frozen=True)
class Log:
    """A suite's versions, the oldest first."""

    suite: str
    pinned: str | None
    versions: list[Version]
    signatures: dict[str, str]
    _measured: Measured = field(repr=False, compare=False)
    # The versions that must pass the gate to be a baseline: not those accepted, or stored by release 0.1.0.
    _on_trial: frozenset[str] = field(default=frozenset(), repr=False)
    # The same versions, by a second metric that the gate watches unasked.
    _watched: Measured | None = field(default=None, repr=False, compare=False)
    # What readers see in place of each label in `signatures`.
    _titles: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    # The options that name this history and suite in a command, where the defaults do not.
    _options: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def __repr__(self) -> str:
        return short_repr(
            self, f"suite {self.suite}: " + ", ".join(each.name for each in self.versions)
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row for each version."""
        return frame(log_rows(self))


def log_rows(log: Log) -> list[dict[str, Any]]:
    """Return a row for each version, with a column for each metric."""
    rows = []
    for version in log.versions:
        scores = {
            heading_of(label, log._titles.get(label, label)): score
            for label, score in version.scores.items()
        }
        notes = {"date": version.date, "commit": version.commit, "notes": version.notes}
        rows.append({"version": version.name, **scores, **notes})
    return rows


def clean_name(name: object, what: str) -> str:
    """A version's or a suite's name, as it is stored."""
    text = normalised(str(name)).strip()
    if not text or any(character < " " or "\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"the name of a {what} must be one line of text, not {name!r}")
    return text


def is_run_folder(hypotheses: Any) -> bool:
    """As opposed to a folder of CAT files."""
    if not (is_file(hypotheses) and (folder := Path(hypotheses)).is_dir()):
        return False
    return (folder / MANIFEST).exists() or not any(
        is_cat_name(path.name) for path in folder.rglob("*")
    )


def called(hypotheses: Hypotheses, corpus: Corpus) -> Any:
    """Return what a function makes of the suite's sources. Any other kind of output is returned as it is."""
    if not callable(hypotheses):
        return hypotheses
    return hypotheses(corpus.sources and SourcesInDocuments(corpus.sources, corpus.docs))


def load_version(
    hypotheses: Any, corpus: Corpus, options: ReadOptions
) -> tuple[LoadedOutput, dict[str, Any]]:
    """Return the output that `Hypotheses` stands for, and the parameters that are known to have made it."""
    params: Mapping[str, Any] = {}
    if hasattr(hypotheses, "translations") and hasattr(hypotheses, "params"):
        hypotheses, params = hypotheses.translations, hypotheses.params
    elif is_run_folder(hypotheses):
        folder = Path(hypotheses)
        finish_commit(folder)
        part = next((part for part in ("test", "tune") if (folder / f"{part}.hyp").exists()), None)
        if part is None:
            raise InputError(
                f"{folder}: not the folder of a finished run (it has no test.hyp or tune.hyp)"
            )
        _check_outputs_are_current(folder)
        stored = read_params(folder)
        hypotheses = (
            folder / f"{part}{'.start' * (stored.kept_start and not stored.corrections)}.hyp"
        )
        params = stored.recorded
    return load_output(hypotheses, corpus, options), load_params(params)


def _check_outputs_are_current(folder: Path) -> None:
    """Refuse a tuned run that has learned since: its .hyp files still hold what tuning deployed."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):  # the outputs may have been copied alone
        return
    if manifest.get("kind") == "tune" and manifest.get("has_learned"):
        raise InputError(
            f"{folder} has learned from post-edits since its outputs were written;"
            f" give its config with --params {folder}, to translate with it as it is now"
        )


def load_params(params: Mapping[str, Any] | PathLike | None) -> dict[str, Any]:
    """Parameters that are given, or are in a file, in JSON's types."""
    table = (
        {}
        if params is None
        else params
        if isinstance(params, Mapping)
        else read_params(params).recorded
    )
    table = {**table, **dict.fromkeys(secret_parameters(table), "***")}
    return dict(json.loads(json.dumps(plain(table), default=str)))


def current_commit() -> str | None:
    """The commit checked out in the current folder, if there is one."""
    try:
        return run_program(["git", "rev-parse", "--verify", "HEAD"], timeout=10)[0].decode().strip()
    except SystemFailure:
        return None
