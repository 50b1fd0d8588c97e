"""The file of tuned parameters, best.toml. A warning that is written into it is given whenever it is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.text import read_text
from mttune.corpus.toml_file import read_toml, write_toml
from mttune.errors import InputError
from mttune.support.commits import finish_commit
from mttune.support.files import PathLike, check_format
from mttune.support.messages import notice
from mttune.support.tables import plain

BEST = "best.toml"
PARAMS_FORMAT = 1
CORRECTIONS_PREFIX, FINE_TUNE_PREFIX = "corrections.", "fine_tune."


@dataclass(frozen=True)
class ParamsFile:
    params: dict[str, Any]
    warning: str | None = None
    kept_start: bool = False  # the search found other values, and they were rejected
    corrections: dict[str, Any] | None = (
        None  # the model beside the file, with its hash and its settings
    )
    fine_tune: dict[str, Any] | None = None  # the same, of the fine-tuned model

    @property
    def recorded(self) -> dict[str, Any]:
        """The parameters and the models, as a history keeps them."""
        tables = {
            FINE_TUNE_PREFIX: self.fine_tune or {},
            CORRECTIONS_PREFIX: self.corrections or {},
        }
        return self.params | {
            prefix + key: value
            for prefix, table in tables.items()
            for key, value in table.items()
            if key != "model"
        }

    def write(self, path: Path, signature: str, verdict: str) -> None:
        notes = {
            key: value
            for key, value in {"warning": self.warning, "kept_start": self.kept_start}.items()
            if value
        }
        models = {"fine_tune": self.fine_tune, "corrections": self.corrections}
        tables = {"params": plain(self.params)} | {
            name: table for name, table in models.items() if table
        }
        write_toml(path, {"format": PARAMS_FORMAT, "metric": signature, **notes, **tables}, verdict)


def read_params(path: PathLike) -> ParamsFile:
    """A best.toml, or a run folder's."""
    file = Path(path, BEST) if Path(path).is_dir() else Path(path)
    finish_commit(file.parent)
    content = read_toml(file)
    check_format(file, "parameter file", content.get("format", PARAMS_FORMAT), PARAMS_FORMAT)
    if not isinstance(content.get("params"), dict):
        raise InputError(f"{file}: it has no [params] table")
    models = {name: content.get(name) for name in ("corrections", "fine_tune")}
    for name, table in models.items():
        if not isinstance(table, dict | None):
            raise InputError(f"{file}: {name} should be a table")
    stored = ParamsFile(
        dict(content["params"]), content.get("warning"), content.get("kept_start") is True, **models
    )
    if stored.kept_start and stored.corrections:
        notice(
            f"{file} holds the start and no learned corrections, since nothing did better on held-out text"
        )
    elif stored.kept_start:
        notice(
            f"{file} holds the starting parameters, since tuning found none that did better on held-out text"
        )
    elif stored.warning:
        notice(f"{file}: warning: {stored.warning}")
    elif file.is_file() and read_text(file).startswith(
        "# Tuning did not help"
    ):  # 0.1.0 said so only in a comment
        notice(f"{file}: warning: tuning did not help, and these are the parameters that it found")
    return stored
