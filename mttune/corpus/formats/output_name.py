"""Check that an output file's suffix agrees with the format that will be written to it.

mttune writes a file in the format in which it was read, whatever the output is called.
"""

from mttune.errors import InputError
from mttune.support.files import PathLike, format_suffix, split_part
from mttune.support.messages import notice

PLAIN_TEXT = "plain text"

_ZIPPED_FORMATS = ("xlsx", "ods", "docx")
_SUFFIXES_BY_FORMAT = {
    "xlsx": (".xlsx", ".xlsm", ".xls"),
    "ods": (".ods",),
    "docx": (".docx",),
    "CSV": (".csv",),
    "TSV": (".tsv",),
    "JSON": (".json", ".jsonl", ".ndjson"),
    "XLIFF": (".xlf", ".xliff", ".sdlxliff", ".mqxliff", ".mxliff"),
    "TMX": (".tmx",),
    "PO": (".po", ".pot"),
    "SRT": (".srt",),
    "WebVTT": (".vtt",),
    "ARB": (".arb",),
    "YAML": (".yml", ".yaml"),
    "properties": (".properties",),
    "Apple strings": (".strings",),
    "string catalog": (".xcstrings",),
    PLAIN_TEXT: (".txt",),
}


def format_implied_by_name(path: PathLike) -> str | None:
    """Return the format that a file's suffix implies, or None for a name such as `out.de`."""
    suffix = format_suffix(path)
    for format_name, suffixes in _SUFFIXES_BY_FORMAT.items():
        if suffix in suffixes:
            return format_name
    return None


def check_output_name(output: PathLike, written: str, file: PathLike | None = None) -> None:
    """Print a notice, or raise InputError, if the name of `output` implies the wrong format.

    It is an error if either format is xlsx, ods or docx, since the file would then not open.
    `written` names the format that will be written, such as "XLIFF" or `PLAIN_TEXT`. A name that
    implies the same format as that of the input `file` is always accepted.
    """
    implied = format_implied_by_name(output)
    # A prefix is enough, so that "JSON Lines" counts as JSON.
    if implied is None or written.startswith(implied):
        return
    if file:
        input_path, _ = split_part(file)  # without the #PART of FILE#PART
        if implied == format_implied_by_name(input_path):
            return
    problem = f"{output} is named as {implied}, but what is written is {written}"
    if implied in _ZIPPED_FORMATS or written in _ZIPPED_FORMATS:
        raise InputError(f"{problem}, and mttune does not convert it; rename it")
    notice(f"{problem}: mttune does not convert between formats")
