"""Read the streams and the benchmark's own data files, and split text into words."""

import random
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

_FOLDER = Path(__file__).parent
PHRASES = tomllib.loads((_FOLDER / "phrases.toml").read_text(encoding="utf-8"))
GLOSSARIES = tomllib.loads((_FOLDER / "glossaries.toml").read_text(encoding="utf-8"))

PLACEHOLDER = re.compile(r"\{[^{}]*\}")
TAG = re.compile(r"</?[a-z]+(?: [^<>]*[=}][^<>]*)?/?>")
URL = re.compile(r"https?://[A-Za-z0-9./_?=&%#-]*[A-Za-z0-9/]")
MARKUP = re.compile(f"{TAG.pattern}|{PLACEHOLDER.pattern}|{URL.pattern}")


@dataclass(frozen=True)
class Segment:
    """One row of a stream, with the other post-edits from which a fault may borrow text."""

    stream: str
    row: int
    source: str
    post_edit: str
    # Every post-edit of this stream.
    stream_post_edits: list[str] = field(repr=False)
    # The post-edits of the same source in all streams, by target language.
    translations: dict[str, str] = field(repr=False)

    @property
    def source_language(self) -> str:
        """Return the two-letter code of the source language."""
        return _language_pair(self.stream)[:2]

    @property
    def language(self) -> str:
        """Return the two-letter code of the target language."""
        return _language_pair(self.stream)[2:]

    @property
    def space(self) -> str:
        """Return what separates words in the target language."""
        return "" if self.language == "zh" else " "

    @property
    def words(self) -> list[str]:
        """Return the post-edit's words (in Chinese, characters), keeping markup whole."""
        if self.language == "zh":
            return re.findall(r"[!-~]+|.", self.post_edit)
        return split_words(self.post_edit)

    @property
    def needs_translation(self) -> bool:
        """Tell whether the source is ordinary text, as opposed to a name, a code or a number."""
        if self.source_language == "ja":
            # A source without kana could pass for Chinese.
            script = "[ぁ-ん]" if self.language == "zh" else "[ぁ-ん一-龥]"
            return len(re.findall(script, self.source)) >= 2

        source_words = plain_words(self.source)
        translated = source_words - plain_words(self.post_edit)
        return len(translated) >= max(2, len(source_words) / 2)


# A way returns the faulty output, or None where it cannot plant a certain error in the segment.
Way = Callable[[Segment, random.Random], str | None]


def split_words(text: str) -> list[str]:
    """Split text at spaces, but not at those inside a placeholder or a tag."""
    return re.findall(rf"(?:{MARKUP.pattern}|\S)+", text)


def plain_words(text: str) -> set[str]:
    """Return the lower-cased words of two or more letters that are outside markup."""
    prose = MARKUP.sub(" ", text)
    return set(re.findall(r"[^\W\d_]{2,}", prose.lower()))


def replace_match(match: re.Match[str], replacement: str) -> str:
    """Return the searched text with this one match replaced, leaving no doubled space."""
    text = match.string[: match.start()] + replacement + match.string[match.end() :]
    return re.sub(" {2,}", " ", text).strip()


def read_streams(folder: Path) -> dict[str, list[Segment]]:
    """Return each stream's segments that have an odd row index, a source and a post-edit."""
    translations: dict[str, dict[str, str]] = defaultdict(dict)
    streams = {}
    for path in sorted(folder.glob("*.tsv")):
        language = _language_pair(path.stem)[2:]
        lines = path.read_bytes().decode("utf-8").removesuffix("\n").split("\n")
        rows = [line.split("\t") for line in lines[1:]]
        post_edits = [cells[2] for cells in rows]

        segments = []
        for row, (source, _, post_edit, *_) in enumerate(rows):
            if not source.strip() or not post_edit.strip():
                continue
            # Segments share this dictionary, so later streams still add their languages to it.
            parallel = translations[source]
            parallel[language] = post_edit
            if row % 2 == 1:
                segments.append(Segment(path.stem, row, source, post_edit, post_edits, parallel))
        streams[path.stem] = segments
    return streams


def _language_pair(stream: str) -> str:
    return stream.split("-")[1]
