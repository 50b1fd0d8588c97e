"""Reading and writing TOML files: configs, fitted metrics and tuned parameters.

Python represents each byte of a file's name that is not UTF-8 as a lone surrogate. Such names
survive being written and read again.
"""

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
    """Parse a TOML file. Raise InputError, with the line if it is known, if it is invalid."""
    try:
        text = read_text(path)
    except InputError as error:
        # Cut the advice about --encoding, which is for data. TOML is UTF-8 by definition.
        raise InputError(str(error).partition(", or name its encoding")[0]) from None
    try:
        return tomllib.loads(_ESCAPED_BYTE.sub(_unescape_byte, text))
    except (ValueError, RecursionError) as error:
        location = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if location is None:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        number = int(location[2])
        line = text.split("\n")[number - 1]
        raise error_at(path, number, f"not valid TOML: {location[1]}{_syntax_hint(line)}") from None


def _syntax_hint(line: str) -> str:
    """Return advice to append to the error for a line with a common mistake, or else ""."""
    if "\\" in line:
        return "; write Windows paths in 'single quotes' or with /"
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if re.search(r"= *-?\d+,\d", line):
        return "; write decimals with a point"
    return ""


def write_toml(path: PathLike, content: Mapping[str, Any], comment: str = "") -> None:
    """Write a TOML file that starts with a comment."""
    write_text(path, toml_text(content, comment))


def toml_text(content: Mapping[str, Any], comment: str = "") -> str:
    """Return the text of a TOML file that starts with a comment."""
    import tomli_w

    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return _STRAY_BYTE.sub(_escape_byte, heading + tomli_w.dumps(content))


def _escape_byte(match: re.Match[str]) -> str:
    """Return U+FFFD and `%XX` for the surrogate that stands for a non-UTF-8 byte in a path."""
    return "\ufffd%" + match[0].encode(errors="surrogateescape").hex().upper()


def _unescape_byte(match: re.Match[str]) -> str:
    """Undo `_escape_byte`: return the surrogate for the matched byte in hexadecimal."""
    return bytes.fromhex(match[1]).decode(errors="surrogateescape")
