"""SubRip (SRT) and WebVTT. Each cue is a segment, read without its tags and known by its times."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.table import Table
from mttune.corpus.languages import is_language
from mttune.errors import InputError, error_at

SRT, WEBVTT = "SRT", "WebVTT"
SUBTITLE_SUFFIXES = (".srt", ".vtt")

# The reading that ruby gives a word is not part of the sentence.
TAG = re.compile(r"<rt>[^<]*</rt>|</?[A-Za-z][^<>\r\n]*>|<\d[\d:.]*>|\{\\[^{}\r\n]*\}")
ENTITY = re.compile(r"&#?\w{1,8};")

_TIME = r"((?:\d{1,4}:)?\d\d?:\d\d?(?:[,.:]\d{1,3})?)"
_TIMING = re.compile(rf"^[ \t\ufeff]*{_TIME}[ \t]*-->[ \t]*{_TIME}(?!\S).*", re.MULTILINE)
# The start of a line that follows a cue's number, or that has a time and an arrow.
_LIKE_TIMING = re.compile(
    r"(?m)\n\r?\n\d+\r?\n|^(?= *\d+:[\d:,. ]{4,}[-–—=]*>|.{0,20}--> *\d+:|\d+:\d\d:\d\d,\d{3})"
)
_NOTE = re.compile(r"\n\r?\n(?:NOTE|STYLE|REGION)(?!\S)")
# What stands between a cue's text and the next cue's times: its number, or in WebVTT any name.
_LABELS = {
    SRT: re.compile(r"\n[ \t\ufeff]*\d+[ \t\r]*\n\Z"),
    WEBVTT: re.compile(r"\n(?:\r?\n.+|\d+\r?)\n\Z"),
}
# What may follow the language in a file's name: players' flags, and the stage of the work.
_NAME_FLAGS = ("forced", "sdh", "cc", "default", "pe", "raw")


class Cue(NamedTuple):
    line: int
    times: str
    first: int  # of its text
    stop: int


def subtitle_format(head: str) -> str | None:
    if re.match(r"\s*WEBVTT(?!\S)", head):
        return WEBVTT
    return SRT if re.match(rf"\s*(?:\d+\s+)?{_TIME}[ \t]*-->", head) else None


def cues(text: str, where: str, kind: str) -> Iterator[Cue]:
    """A cue runs to the next, since people leave blank lines in a cue, and leave them out between two."""
    text = text if "\n" in text else text.replace("\r", "\n")
    timings, line, done = list(_TIMING.finditer(text)), 1, 0
    for suspect in _LIKE_TIMING.finditer(text):
        if not _TIMING.match(text, suspect.end()):
            cause = "expected a cue's times, such as 00:01:02,000 --> 00:01:04,500"
            raise error_at(where, 1 + text.count("\n", 0, suspect.end()), cause)
    for timing, following in zip(timings, [*timings[1:], None], strict=False):
        first, stop = timing.end(), following.start() if following else len(text)
        label = _LABELS[kind].search(text, first, stop) if following else None
        note = _NOTE.search(text, first, stop) if kind == WEBVTT else None
        line, done = line + text.count("\n", done, first), first
        times = " ".join(re.sub(r"\D", "", time).lstrip("0") for time in timing.groups())
        yield Cue(
            line, times, first, min((end.start() for end in (label, note) if end), default=stop)
        )


def is_line_break(tag: str) -> bool:
    return tag.lower().rstrip(" />") == "<br"


def read_subtitles(text: str, where: str, kind: str) -> Table:
    """Return a table with a row for each cue."""
    found = list(cues(text, where, kind))
    if not found:
        raise InputError(f"{where} has no cues")
    texts = [
        TAG.sub(lambda tag: " " * is_line_break(tag[0]), text[cue.first : cue.stop])
        for cue in found
    ]
    if kind == WEBVTT:
        texts = [
            ENTITY.sub(lambda entity: html.unescape(entity[0]), cue_text) for cue_text in texts
        ]
    columns = [(TRANSLATION, "cue", texts), ("segment", "times", [cue.times for cue in found])]
    return Table.of_columns(
        where, kind, (cue.line for cue in found), columns, lang=_language_in_name(where)
    )


def _language_in_name(where: str) -> str | None:
    """Return the language in a name such as `film.de.srt` or `film.pt-BR.forced.srt`."""
    name = re.split(r"[/\\]", where.removesuffix(".gz"))[-1]
    parts = [part for part in name.split(".")[1:-1] if part.lower() not in _NAME_FLAGS]
    if len(parts) > 1 and parts[-1].lower() == "mt" and is_language(parts[-2]):
        return parts[-2]  # `film.de.mt.srt` is machine translation, not Maltese
    return parts[-1] if parts and is_language(parts[-1]) else None
