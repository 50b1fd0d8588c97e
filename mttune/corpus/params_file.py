"""The file of tuned parameters, best.toml. A warning that is written into it is given whenever it is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.text import read_text
from mttune.corpus.toml_file import read_toml, write_toml
from mttune.errors import InputError
from mttune.support.files import PathLike, check_format
from mttune.support.messages import notice
from mttune.support.tables import plain

BEST = "best.toml"
PARAMS_FORMAT = 1
CORRECTIONS_PREFIX = "corrections."


@dataclass(frozen=True)
class ParamsFile:
    params: dict[str, Any]
    warning: str | None = None
    kept_start: bool = False  # the search found other values, and they were rejected
    corrections: dict[str, Any] | None = None  # the model beside the file, with its hash and its settings

    @property
    def recorded(self) -> dict[str, Any]:
        """The parameters and the corrections, as a history keeps them."""
        return self.params | {
            CORRECTIONS_PREFIX + key: value for key, value in (self.corrections or {}).items() if key != "model"
        }

    def write(self, path: Path, signature: str, verdict: str) -> None:
        notes = {key: value for key, value in {"warning": self.warning, "kept_start": self.kept_start}.items() if value}
        tables = {"params": plain(self.params)} | ({"corrections": self.corrections} if self.corrections else {})
        write_toml(path, {"format": PARAMS_FORMAT, "metric": signature, **notes, **tables}, verdict)


def read_params(path: PathLike) -> ParamsFile:
    """A best.toml, or a run folder's."""
    file = Path(path, BEST) if Path(path).is_dir() else Path(path)
    content = read_toml(file)
    check_format(file, "parameter file", content.get("format", PARAMS_FORMAT), PARAMS_FORMAT)
    if not isinstance(content.get("params"), dict):
        raise InputError(f"{file}: it has no [params] table")
    stored = ParamsFile(
        dict(content["params"]), content.get("warning"), content.get("kept_start") is True, content.get("corrections")
    )
    if not isinstance(stored.corrections, dict | None):
        raise InputError(f"{file}: corrections should be a table")
    if stored.kept_start and stored.corrections:
        notice(f"{file} holds the start and no learned corrections, since nothing did better on held-out text")
    elif stored.kept_start:
        notice(f"{file} holds the starting parameters, since tuning found none that did better on held-out text")
    elif stored.warning:
        notice(f"{file}: warning: {stored.warning}")
    elif file.is_file() and read_text(file).startswith("# Tuning did not help"):  # 0.1.0 said so only in a comment
        notice(f"{file}: warning: tuning did not help, and these are the parameters that it found")
    return stored
