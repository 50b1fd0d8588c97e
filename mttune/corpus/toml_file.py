"""Reading and writing TOML files: configs, fitted metrics and tuned parameters."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from mttune.corpus.text import read_text
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike, write_text


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        text = read_text(path)
    except InputError as error:  # --encoding is for data; TOML is UTF-8 by definition
        raise InputError(str(error).partition(", or name its encoding")[0]) from None
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        number = int(place[2])
        line = text.split("\n")[number - 1]
        raise error_at(path, number, f"not valid TOML: {place[1]}{_hint(line)}") from None


def _hint(line: str) -> str:
    if "\\" in line:
        return "; write Windows paths in 'single quotes' or with /"
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    return "; write decimals with a point" if re.search(r"= *-?\d+,\d", line) else ""


def write_toml(path: PathLike, content: Mapping[str, Any], comment: str = "") -> None:
    """Write a TOML file that starts with a comment."""
    write_text(path, toml_text(content, comment))


def toml_text(content: Mapping[str, Any], comment: str = "") -> str:
    """Return the text of a TOML file that starts with a comment."""
    import tomli_w

    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return heading + tomli_w.dumps(content)
