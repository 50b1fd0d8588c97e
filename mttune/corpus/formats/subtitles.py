"""Read SubRip (SRT) and WebVTT subtitles.

A cue is one subtitle: an optional label, a timing line and some text. Each cue is a segment, which
is read without its tags and is identified by its times.

`Table.from_columns` takes each column's role (what it holds), name and cells. The role TRANSLATION
is for text that may be either a machine's or a person's. `where` is the file's name, for messages.
"""

import html
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.table import Table
from mttune.corpus.languages import is_language
from mttune.errors import InputError, error_at

SRT = "SRT"
WEBVTT = "WebVTT"
SUBTITLE_SUFFIXES = (".srt", ".vtt")

# Markup in a cue's text.
TAG = re.compile(
    r"<rt>[^<]*</rt>"  # a ruby annotation, whose text is a pronunciation and not in the sentence
    r"|</?[A-Za-z][^<>\r\n]*>"  # <i>, </i> or <v Anna>
    r"|<\d[\d:.]*>"  # <00:00:01.500>
    r"|\{\\[^{}\r\n]*\}"  # {\an8}
)
# `&amp;` or `&#228;`.
ENTITY = re.compile(r"&#?\w{1,8};")

# `00:01:02,000`, or `01:02.000` without the hours.
_TIME = r"((?:\d{1,4}:)?\d\d?:\d\d?(?:[,.:]\d{1,3})?)"
# `00:01:02,000 --> 00:01:04,500`, and any settings after it. The two groups are the times.
_TIMING_LINE = re.compile(rf"^[ \t\ufeff]*{_TIME}[ \t]*-->[ \t]*{_TIME}(?!\S).*", re.MULTILINE)
# This ends at the start of each line that should be a timing line, so that damaged ones are found.
_BEFORE_EXPECTED_TIMING = re.compile(
    r"\n\r?\n\d+\r?\n"  # a blank line and a cue's number
    r"|^(?= *\d+:[\d:,. ]{4,}[-–—=]*>"  # a time and any kind of arrow: `00:01:02 ->`
    r"|.{0,20}--> *\d+:"  # an arrow and a time
    r"|\d+:\d\d:\d\d,\d{3})",  # an SRT time
    re.MULTILINE,
)
# The start of a WebVTT block that is not a cue, such as a blank line and `NOTE check this`.
_OTHER_BLOCK = re.compile(r"\n\r?\n(?:NOTE|STYLE|REGION)(?!\S)")
# The label on the line before a timing line: `12`, or in WebVTT also a name after a blank line.
_LABELS = {
    SRT: re.compile(r"\n[ \t\ufeff]*\d+[ \t\r]*\n\Z"),
    WEBVTT: re.compile(r"\n(?:\r?\n.+|\d+\r?)\n\Z"),
}
# What may follow the language in a file's name: players' flags, and the stage of the work.
_NAME_FLAGS = ("forced", "sdh", "cc", "default", "pe", "raw")


class Cue(NamedTuple):
    """Where a cue is in its file. Its text, with markup, is the file's text[start:stop]."""

    line: int  # the number of its timing line
    times: str  # the digits of its start and end, as "102000 104500", whatever the punctuation
    start: int
    stop: int


def subtitle_format(head: str) -> str | None:
    """Return WEBVTT or SRT if the start of a file is in that format, and otherwise None."""
    if re.match(r"\s*WEBVTT(?!\S)", head):
        return WEBVTT
    # An optional number and a timing line: `1`, and below it `00:00:01,000 -->`.
    if re.match(rf"\s*(?:\d+\s+)?{_TIME}[ \t]*-->", head):
        return SRT
    return None


def cues(text: str, where: str, kind: str) -> Iterator[Cue]:
    """Yield the cues of a file whose format, `kind`, is SRT or WEBVTT.

    A cue runs up to the next one, and not to a blank line. People leave blank lines inside a cue,
    and omit them between cues.
    """
    if "\n" not in text:  # its lines may end in CR alone; replacing those keeps every offset
        text = text.replace("\r", "\n")
    _check_timing_lines(text, where)
    timings = list(_TIMING_LINE.finditer(text))
    line = 1
    lines_counted_to = 0
    for timing, next_timing in zip_longest(timings, timings[1:]):
        start = timing.end()
        line += text.count("\n", lines_counted_to, start)
        lines_counted_to = start
        times = " ".join(re.sub(r"\D", "", time).lstrip("0") for time in timing.groups())
        yield Cue(line, times, start, _end_of_text(text, start, next_timing, kind))


def _check_timing_lines(text: str, where: str) -> None:
    """Raise InputError for a damaged timing line, which would otherwise be read as text."""
    for before in _BEFORE_EXPECTED_TIMING.finditer(text):
        if not _TIMING_LINE.match(text, before.end()):
            cause = "expected a cue's times, such as 00:01:02,000 --> 00:01:04,500"
            raise error_at(where, 1 + text.count("\n", 0, before.end()), cause)


def _end_of_text(text: str, start: int, next_timing: re.Match[str] | None, kind: str) -> int:
    """Return the offset at which a cue's text ends: before a comment, or the next cue's label.

    `start` is where that text starts. `next_timing` is the next cue's timing line, or None for the
    last cue.
    """
    limit = next_timing.start() if next_timing else len(text)
    next_label = _LABELS[kind].search(text, start, limit) if next_timing else None
    other_block = _OTHER_BLOCK.search(text, start, limit) if kind == WEBVTT else None
    return min((match.start() for match in (next_label, other_block) if match), default=limit)


def is_line_break(tag: str) -> bool:
    """Return whether a tag is `<br>`, in any spelling."""
    return tag.lower().rstrip(" />") == "<br"


def read_subtitles(text: str, where: str, kind: str) -> Table:
    """Return a table with a row for each cue. `kind` is SRT or WEBVTT."""
    all_cues = list(cues(text, where, kind))
    if not all_cues:
        raise InputError(f"{where} has no cues")
    texts = [_without_markup(text[cue.start : cue.stop], kind) for cue in all_cues]
    columns = [(TRANSLATION, "cue", texts), ("segment", "times", [cue.times for cue in all_cues])]
    lines = [cue.line for cue in all_cues]
    return Table.from_columns(where, kind, lines, columns, lang=_language_in_name(where))


def _without_markup(cue_text: str, kind: str) -> str:
    """Remove a cue's tags, with a space for `<br>`. In WebVTT, also decode its entities."""
    cue_text = TAG.sub(lambda tag: " " if is_line_break(tag[0]) else "", cue_text)
    if kind == WEBVTT:
        return ENTITY.sub(lambda entity: html.unescape(entity[0]), cue_text)
    return cue_text


def _language_in_name(where: str) -> str | None:
    """Return the language in a file name such as `film.de.srt` or `film.pt-BR.forced.srt`.

    Return None if the name gives no language.
    """
    name = re.split(r"[/\\]", where.removesuffix(".gz"))[-1]
    parts = [part for part in name.split(".")[1:-1] if part.lower() not in _NAME_FLAGS]
    if len(parts) > 1 and parts[-1].lower() == "mt" and is_language(parts[-2]):
        return parts[-2]  # `film.de.mt.srt` is machine translation, not Maltese
    return parts[-1] if parts and is_language(parts[-1]) else None
