"""A test set, and system output lined up with it."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from mttune.corpus.limits import segment_excess
from mttune.corpus.subwords import handle_subwords
from mttune.corpus.text import STDIN, display_name, read_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike, text_digest

# A string or a path names a file; any other sequence holds the segments themselves.
Text: TypeAlias = PathLike | Sequence[str]
# One text, or several: each a Path or a list of segments, with None where it has no reference.
References: TypeAlias = Text | Sequence[os.PathLike[str] | Sequence[str | None]]

BILINGUAL_SUFFIXES = (".tmx", ".xlf", ".xliff", ".sdlxliff", ".mqxliff", ".mxliff")

_LANGUAGE_ALIASES = {
    **dict.fromkeys(["zho", "chi", "cmn", "chinese"], "zh"),
    **dict.fromkeys(["jpn", "japanese"], "ja"),
    **dict.fromkeys(["eng", "english"], "en"),
    **dict.fromkeys(["hin", "hindi"], "hi"),
}


@dataclass(frozen=True, eq=False)
class Corpus:
    """What output is judged against. Each segment has its own references, possibly none."""

    references: Sequence[tuple[str, ...]]
    sources: Sequence[str] | None = None
    docs: Sequence[str] | None = None
    lang: str | None = None
    origin: str = "the test set"
    # The sources inside a TMX or XLIFF file of references, to check that other such files are in its order.
    unit_sources: Sequence[str] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lang", language_code(self.lang))

    def __len__(self) -> int:
        return len(self.references)

    @cached_property
    def has_references(self) -> bool:
        return all(self.references)

    @cached_property
    def digest(self) -> str:
        """A hash of the content, the same however the files were saved."""
        columns = [map(text_digest, self.references), self.sources or (), self.docs or ()]
        return text_digest(map(text_digest, columns))


class SourcesInDocuments(list[str]):
    """Source segments that bring their document ids along, for a system that needs whole documents."""

    def __init__(self, sources: Iterable[str], docs: Sequence[str] | None) -> None:
        super().__init__(sources)
        self.docs = docs


def language_code(lang: str | None) -> str | None:
    """`zh-CN`, `zh_Hans` and `zho` are all `zh`."""
    if not lang:
        return None
    code = re.split("[-_]", lang.strip().lower())[0]
    return _LANGUAGE_ALIASES.get(code, code)


def is_file(text: object) -> bool:
    return isinstance(text, str | os.PathLike)


def text_name(text: Any, role: str) -> str:
    return display_name(text) if is_file(text) else role


def clean_segment(text: str) -> str:
    """Text from memory, made equal to the same text read from a file."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_segments(
    text: Any, role: str, *, encoding: str | None = None, lang: str | None = None, side: str = "target"
) -> list[str]:
    """The segments of a `Text`. Of a TMX or XLIFF file, the `side` "source" or "target" is taken."""
    where = text_name(text, role)
    if not is_file(text):
        segments = _from_memory(text, where)
    elif _is_bilingual(text):
        from mttune.corpus.bilingual import read_bilingual

        segments = [clean_segment(segment) for segment in read_bilingual(text, side, lang, encoding)]
    else:
        segments = read_lines(text, encoding)
    for number, segment in enumerate(segments, 1):
        if cause := segment_excess(segment):
            raise error_at(where, number, cause)
    return segments


def _is_bilingual(text: Any) -> bool:
    return is_file(text) and Path(os.fspath(text).lower().removesuffix(".gz")).suffix in BILINGUAL_SUFFIXES


def _matched_sources(text: Any, known: Sequence[str] | None, **options: Any) -> Sequence[str] | None:
    """The sources of the first bilingual file. A later one with other sources has its units in another order."""
    if not _is_bilingual(text):
        return known
    sources = read_segments(text, "", side="source", **options)
    for number, (ours, theirs) in enumerate(zip(sources, known or (), strict=False), 1):
        if ours.split() != theirs.split():
            raise InputError(
                f"{text}: segment {number} has the source {ours[:60]!r}, but the references have {theirs[:60]!r}"
            )
    return sources


def _from_memory(text: Any, where: str) -> list[str]:
    if not isinstance(text, Iterable):
        raise InputError(f"{where}: expected a path or a list of strings, not {type(text).__name__}")
    segments = list(text)
    for number, segment in enumerate(segments, 1):
        if not isinstance(segment, str):
            raise InputError(f"{where}, segment {number}: expected a string, not {type(segment).__name__}")
    return [clean_segment(segment) for segment in segments]


def present_references(candidates: Iterable[str]) -> tuple[str, ...]:
    """A blank among other references means that one is missing. All blank is one empty reference."""
    return tuple(text for text in candidates if text.strip()) or ("",)


def load_corpus(
    references: References | None = None,
    sources: Text | None = None,
    docs: Text | None = None,
    *,
    lang: str | None = None,
    encoding: str | None = None,
) -> Corpus:
    """Read the parts of a test set and check that they line up."""
    columns: list[tuple[str, list[str]]] = []

    def read(text: Any, role: str, side: str = "target") -> list[str]:
        segments = read_segments(text, role, encoding=encoding, lang=lang, side=side)
        columns.append((text_name(text, role), segments))
        _check_length(*columns[-1], columns[0][0], len(columns[0][1]))
        return segments

    texts, unit_sources = _streams(references), None
    streams = [read(text, f"reference list {n}") for n, text in enumerate(texts, 1)]
    for text in [*texts, sources]:
        unit_sources = _matched_sources(text, unit_sources, encoding=encoding, lang=lang)
    source_lines = None if sources is None else read(sources, "the source list", "source")
    if not columns:
        raise InputError("give references (-r), or sources (-s) for a metric that needs no reference")
    origin, first = columns[0]
    if not first:
        raise InputError(f"{origin} is empty")
    doc_ids = None if docs is None else read_document_ids(docs, origin, len(first), encoding)
    by_segment = [present_references(row) for row in zip(*streams, strict=True)] or [()] * len(first)
    return Corpus(by_segment, source_lines, doc_ids, lang, origin, unit_sources)


def read_document_ids(docs: Text, other: str, expected: int, encoding: str | None) -> list[str]:
    """An id for each of the `expected` segments of `other`."""
    where = text_name(docs, "the document id list")
    ids = [doc.strip() for doc in read_segments(docs, where, encoding=encoding)]
    _check_length(where, ids, other, expected)
    if "" in ids:
        raise error_at(where, ids.index("") + 1, "the document id is blank")
    return ids


def _streams(references: Any) -> list[Any]:
    if references is None:
        return []
    if is_file(references):
        return [references]
    items = list(references)
    if items and all(item is None or isinstance(item, str) for item in items):
        items = [items]
    return [item if is_file(item) else ["" if text is None else text for text in item] for item in items]


def load_output(text: Text, corpus: Corpus, *, encoding: str | None = None, join_subwords: bool = False) -> list[str]:
    """Read one translation for each segment of `corpus`."""
    where = text_name(text, "the hypothesis list")
    segments = read_segments(text, where, encoding=encoding, lang=corpus.lang)
    _check_length(where, segments, corpus.origin, len(corpus))
    _matched_sources(text, corpus.unit_sources, encoding=encoding, lang=corpus.lang)
    return handle_subwords(segments, where, corpus.references, join_subwords)


def _check_length(where: str, segments: list[str], other: str, expected: int) -> None:
    if len(segments) == expected:
        return
    message = f"{where} has {len(segments)} segments, but {other} has {expected}"
    if where == other == display_name(STDIN):
        message = "standard input (-) can be only one of the files"
    elif other.startswith("reference list"):
        message += (
            "; if the references are transposed, give one list for each reference set, not for each"
            " segment, with None where one is missing (several files go in as Path objects)"
        )
    elif len(segments) > expected and not "".join(segments[expected:]).strip():
        message += "; the extra ones are blank lines at its end"
    raise InputError(message)
