"""Reading a tuning config from a TOML file or a dictionary, and keeping track of where it is from.

`keys.py` has its schema. Nothing that a config names is loaded here: `loading.py` does that. A
file's name may end in `#PART`, which selects a column, a sheet or a language.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from mttune.corpus.formats.bundles import CAT_SUFFIXES
from mttune.corpus.text import STDIN, read_lines
from mttune.corpus.toml_file import read_toml
from mttune.errors import InputError, error_at
from mttune.metrics.trust import Trust
from mttune.pipeline.config.key_errors import explain_problem
from mttune.pipeline.config.keys import Config
from mttune.support.files import PathLike, split_part

# A TOML file, or the same content as a dictionary.
ConfigSource: TypeAlias = PathLike | Mapping[str, Any]
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".jsonl", *CAT_SUFFIXES)


@dataclass(frozen=True)
class ConfigOrigin:
    """Where a config came from, for resolving its paths and for locating its errors."""

    file: Path | None  # None for a config that was given as a dictionary
    folder: Path  # that its paths are relative to
    # Whether to run code that only the config's fitted metrics name.
    trust: Trust = field(default_factory=Trust)

    def path(self, name: str) -> Path:
        """Return the path for a file name in the config. The name for stdin is left as it is."""
        if name == STDIN:
            return Path(name)
        return self.folder / os.path.expanduser(name)  # noqa: PTH111

    def error(self, keys: tuple[Any, ...], cause: object) -> InputError:
        """Return an error that names the config's file, and the line of a key if it can be found.

        `keys` lead to the faulty value, the outermost first, as in `("search", "trials")`.
        """
        if self.file is None:
            return InputError(str(cause))
        line_index = _find_line(read_lines(self.file), keys)
        if line_index is None:
            return InputError(f"{self.file}: {cause}")
        return error_at(self.file, line_index + 1, str(cause))


class ConfigTables(dict[str, Any]):
    """A copy of a config's unvalidated content, which can be changed and keeps its origin.

    It is a config like any dictionary, but its paths and its errors still refer to its file.
    """

    def __init__(self, source: ConfigSource | None) -> None:
        content, self.origin = _read_content(source)
        super().__init__(content)

    def override(self, overrides: Mapping[str, Any]) -> None:
        """Set dotted keys, such as `search.trials`. A value of None leaves its key alone."""
        _apply_overrides(self, overrides)


def _find_line(lines: list[str], keys: tuple[Any, ...]) -> int | None:
    """Return the index of the TOML line with the innermost of `keys` that is written, or None.

    Each key is looked for from the line of the previous one on. Comment lines are skipped.
    """
    line_index = None
    for key in keys:
        # The key, perhaps in quotes, in a table's header, an assignment or an inline table.
        pattern = re.compile(rf"""(?:^|[\[{{,.])\s*["']?{re.escape(str(key))}["']?\s*[=\].]""")
        for index in range(line_index or 0, len(lines)):
            is_comment = lines[index].lstrip().startswith("#")
            if not is_comment and pattern.search(lines[index]):
                line_index = index
                break
    return line_index


def load_config(
    source: ConfigSource | None, overrides: Mapping[str, Any] | None = None
) -> tuple[Config, ConfigOrigin]:
    """Read and validate a config, and return it with where it came from. None is an empty config.

    `overrides` has dotted keys, such as `search.trials`. A value of None leaves its key alone.
    """
    content, origin = _read_content(source)
    # A config that is a dictionary may give a Python function as its whole system.
    if callable(content.get("system")):
        content["system"] = {"function": content["system"]}
    _apply_overrides(content, overrides or {})
    try:
        return Config.model_validate(content), origin
    except ValidationError as error:
        problems = error.errors()
        # An unknown key is reported first, since a misspelling also makes a key go missing.
        unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        problem = (unknown_keys or problems)[0]
        raise origin.error(problem["loc"], explain_problem(problem)) from None


def _read_content(source: ConfigSource | None) -> tuple[dict[str, Any], ConfigOrigin]:
    """Return a config's unvalidated tables, which the caller may change, and its origin.

    Raise InputError if the file's suffix is that of a table or a CAT file.
    """
    if isinstance(source, ConfigTables):
        return _copy_tables(source), source.origin
    if source is None or isinstance(source, Mapping):
        return _copy_tables(source or {}), ConfigOrigin(file=None, folder=Path())
    file_name, _ = split_part(source)  # without any #PART
    if Path(file_name).suffix.lower() in _DATA_SUFFIXES:
        advice = "name it with -r, and the system in a config (mttune init)"
        raise InputError(f"{source} is data, not a config; {advice}")
    return read_toml(source), ConfigOrigin(file=Path(source), folder=Path(source).parent)


def _apply_overrides(content: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted key in `content`, creating its table if need be. None is skipped."""
    for dotted_key, value in overrides.items():
        if value is None:
            continue
        table_name, _, key = dotted_key.rpartition(".")
        table = content.setdefault(table_name, {}) if table_name else content
        if isinstance(table, dict):  # if not, validation reports that
            table[key] = value


def default_run_folder(config: Config, origin: ConfigOrigin) -> Path | None:
    """Return the config's `output`, or else runs/NAME for NAME.toml, or None for a dictionary."""
    if config.output is not None:
        return origin.path(config.output)
    return Path("runs") / origin.file.stem if origin.file else None


def data_files(source: ConfigSource) -> list[Path]:
    """Return every file that a config's [tune] and [test] tables name."""
    config, origin = load_config(source)
    names = []
    for data in (config.tune, config.test):
        if data:
            names += [data.source, data.docs, *data.references, *data.nbest]
    return [origin.path(name) for name in names if name]


def _copy_tables(table: Mapping[str, Any]) -> dict[str, Any]:
    """Copy nested mappings into dictionaries. The values in them, such as functions, are shared."""
    return {
        key: _copy_tables(value) if isinstance(value, Mapping) else value
        for key, value in table.items()
    }
