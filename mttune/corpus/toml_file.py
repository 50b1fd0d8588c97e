"""Reading and writing TOML files: configs, fitted metrics and tuned parameters."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from mttune.corpus.text import read_text
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike, write_text

# TOML cannot hold a byte of a file's name that is not UTF-8, so E9 is written as U+FFFD and "%E9".
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_ESCAPED_BYTE = re.compile("\ufffd%([89A-F][0-9A-F])")


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        text = read_text(path)
    except InputError as error:  # --encoding is for data; TOML is UTF-8 by definition
        raise InputError(str(error).partition(", or name its encoding")[0]) from None
    try:
        return tomllib.loads(_ESCAPED_BYTE.sub(_unescape_byte, text))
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
    return _STRAY_BYTE.sub(_escape_byte, heading + tomli_w.dumps(content))


def _escape_byte(found: re.Match[str]) -> str:
    return "\ufffd%" + found[0].encode(errors="surrogateescape").hex().upper()


def _unescape_byte(found: re.Match[str]) -> str:
    return bytes.fromhex(found[1]).decode(errors="surrogateescape")
