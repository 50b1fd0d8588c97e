"""Versions: what is kept about each, and where their output comes from."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from mttune.corpus.testset import Corpus, Text, clean_segment, is_file, load_output
from mttune.corpus.toml_file import read_toml
from mttune.errors import InputError, SystemFailure
from mttune.support.files import PathLike, check_format
from mttune.support.processes import run_program
from mttune.support.tables import frame, plain
from mttune.tracking.measured import Measured

if TYPE_CHECKING:
    import pandas as pd

PARAMS_FORMAT = 1


class Translated(Protocol):
    """What `mttune.translate` returns."""

    @property
    def translations(self) -> Sequence[str]: ...

    @property
    def params(self) -> Mapping[str, Any]: ...


# Output, a run folder, or a function that translates the suite's sources (None where it has none).
Hypotheses: TypeAlias = Text | Callable[[Sequence[str] | None], Translated]


@dataclass(frozen=True)
class Version:
    name: str
    date: str
    commit: str | None
    notes: str
    params: dict[str, Any]
    scores: dict[str, float]


@dataclass(frozen=True)
class Log:
    """A suite's versions, the oldest first."""

    suite: str
    pinned: str | None
    versions: list[Version]
    signatures: dict[str, str]
    _measured: Measured = field(repr=False, compare=False)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each version."""
        return frame(log_rows(self))


def log_rows(log: Log) -> list[dict[str, Any]]:
    return [
        {"version": each.name, **each.scores, "date": each.date, "commit": each.commit, "notes": each.notes}
        for each in log.versions
    ]


def clean_name(name: object, what: str) -> str:
    """A version's or a suite's name, as it is stored."""
    text = clean_segment(str(name)).strip()
    if not text or any(character < " " or "\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"the name of a {what} must be one line of text, not {name!r}")
    return text


def load_version(
    hypotheses: Any, corpus: Corpus, encoding: str | None, join_subwords: bool
) -> tuple[list[str], dict[str, Any]]:
    """The output that `Hypotheses` stands for, and the parameters that are known to have made it."""
    params: Mapping[str, Any] = {}
    if callable(hypotheses):
        translated = hypotheses(corpus.sources)
        hypotheses, params = translated.translations, translated.params
    elif is_file(hypotheses) and (folder := Path(hypotheses)).is_dir():
        hypotheses = next((file for file in (folder / "test.hyp", folder / "tune.hyp") if file.exists()), None)
        if hypotheses is None:
            raise InputError(f"{folder}: not the folder of a finished run (it has no test.hyp or tune.hyp)")
        params = read_params(folder)
    return load_output(hypotheses, corpus, encoding=encoding, join_subwords=join_subwords), load_params(params)


def load_params(params: Mapping[str, Any] | PathLike | None) -> dict[str, Any]:
    """Parameters that are given, or are in a file, in JSON's types."""
    table = {} if params is None else params if isinstance(params, Mapping) else read_params(params)
    return dict(json.loads(json.dumps(plain(table), default=str)))


def read_params(path: PathLike) -> dict[str, Any]:
    """The `[params]` table of a best.toml, or of a run folder's."""
    file = Path(path, "best.toml") if Path(path).is_dir() else Path(path)
    content = read_toml(file)
    check_format(file, "parameter file", content.get("format", PARAMS_FORMAT), PARAMS_FORMAT)
    if not isinstance(content.get("params"), dict):
        raise InputError(f"{file}: it has no [params] table")
    return dict(content["params"])


def current_commit() -> str | None:
    """The commit checked out in the current folder, if there is one."""
    try:
        return run_program(["git", "rev-parse", "--verify", "HEAD"], timeout=10)[0].decode().strip()
    except SystemFailure:
        return None
