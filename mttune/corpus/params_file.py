"""Reading and writing best.toml, the file of tuned parameters in a run folder.

The file also records whether tuning failed to help. That is reported every time it is read.

The baseline is the system before tuning. A history is the database of regression tracking, which
stores the parameters of each version of a system.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mttune.corpus.text import read_text
from mttune.corpus.toml_file import read_toml, write_toml
from mttune.errors import InputError
from mttune.support.commits import finish_commit
from mttune.support.files import PathLike, check_format
from mttune.support.messages import notice
from mttune.support.tables import to_json_data

BEST = "best.toml"
PARAMS_FORMAT = 1
# In a flat dictionary of parameters, these prefixes mark the settings of the two learned models.
CORRECTIONS_PREFIX = "corrections."
FINE_TUNE_PREFIX = "fine_tune."


@dataclass(frozen=True)
class ParamsFile:
    """The content of a best.toml."""

    params: dict[str, Any]
    warning: str | None = None  # shown whenever the file is read
    kept_start: bool = False  # `params` are the baseline's, since the tuned values were rejected
    # The table for a correction model: its file name under "model", its hash and its settings.
    corrections: dict[str, Any] | None = None
    fine_tune: dict[str, Any] | None = None  # the same for a fine-tuned model

    @property
    def flat_params(self) -> dict[str, Any]:
        """The parameters and the models' settings as one flat dictionary, for a history."""
        flat = dict(self.params)
        tables = {FINE_TUNE_PREFIX: self.fine_tune, CORRECTIONS_PREFIX: self.corrections}
        for prefix, table in tables.items():
            for key, value in (table or {}).items():
                if key != "model":
                    flat[prefix + key] = value
        return flat

    def write(self, path: Path, signature: str, verdict: str) -> None:
        """Write the file, with the metric's signature, and the verdict as its opening comment.

        The verdict is the run's conclusion, in words, on whether tuning helped.
        """
        content: dict[str, Any] = {"format": PARAMS_FORMAT, "metric": signature}
        if self.warning:
            content["warning"] = self.warning
        if self.kept_start:
            content["kept_start"] = self.kept_start
        content["params"] = to_json_data(self.params)
        if self.fine_tune:
            content["fine_tune"] = self.fine_tune
        if self.corrections:
            content["corrections"] = self.corrections
        write_toml(path, content, verdict)


def read_params(path: PathLike) -> ParamsFile:
    """Read a parameter file, or the best.toml of a run folder, and report any warning in it."""
    file = Path(path, BEST) if Path(path).is_dir() else Path(path)
    finish_commit(file.parent)  # in case a run was stopped while it replaced its files
    content = read_toml(file)
    # Refuse a file in a newer format than this release reads.
    check_format(file, "parameter file", content.get("format", PARAMS_FORMAT), PARAMS_FORMAT)
    if not isinstance(content.get("params"), dict):
        raise InputError(f"{file}: it has no [params] table")
    for name in ("corrections", "fine_tune"):
        if not isinstance(content.get(name), dict | None):
            raise InputError(f"{file}: {name} should be a table")

    stored = ParamsFile(
        params=dict(content["params"]),
        warning=content.get("warning"),
        kept_start=content.get("kept_start") is True,
        corrections=content.get("corrections"),
        fine_tune=content.get("fine_tune"),
    )
    _notice_warning(file, stored)
    return stored


def _notice_warning(file: Path, stored: ParamsFile) -> None:
    """Tell the user if the file holds the baseline's parameters, or carries a warning."""
    if stored.kept_start and stored.corrections:
        notice(
            f"{file} holds the baseline and no learned corrections,"
            " since nothing did better on held-out text"
        )
    elif stored.kept_start:
        notice(
            f"{file} holds the baseline's parameters,"
            " since tuning found none that did better on held-out text"
        )
    elif stored.warning:
        notice(f"{file}: warning: {stored.warning}")
    elif file.is_file() and read_text(file).startswith("# Tuning did not help"):
        # Release 0.1.0 recorded this only in the opening comment.
        notice(f"{file}: warning: tuning did not help, and these are the parameters that it found")
