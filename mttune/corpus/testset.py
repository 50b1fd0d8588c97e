"""The test set (`Corpus`), which output is scored against, and the record of how it was read.

A CAT file is a translation tool's bilingual file, such as XLIFF. A role says what an input or a
column holds, such as "source" or "reference". A `Script` says which tokenisers cannot split a text
into words, as for Chinese or Thai.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from mttune.corpus.formats.table import Line
from mttune.corpus.languages import language_code
from mttune.corpus.layout import RowLayout
from mttune.corpus.scripts import Script, main_script, script_of_language
from mttune.corpus.text import display_name
from mttune.support.files import PathLike, text_digest

# A string or a path names a file, perhaps with a #PART. A list, a Series or a data frame holds the
# segments.
Text: TypeAlias = PathLike | Sequence[str]
# One text, or several: each a Path or a list of segments, with None where it has no reference.
References: TypeAlias = Text | Sequence[os.PathLike[str] | Sequence[str | None]]


@dataclass(frozen=True)
class InputFile:
    """A record of how a table or a CAT file was read. Results list these under `inputs`."""

    file: str
    format: str
    columns: dict[str, list[str]]  # the names of the columns that were used, by role
    lang: str | None  # the target language, if the file states it
    segments: int  # all of the file's segments
    left_out: int = 0  # how many of them are not in the test set
    source_lang: str | None = None


class Direction(NamedTuple):
    """The translation direction in which a bilingual file was read."""

    where: str  # the file's name in messages
    source: str  # the name of the column that was taken as the source, such as `English`
    target: str


class UnscoredMessage(NamedTuple):
    """A message of a locale file that is not in the test set, for lack of a usable reference."""

    key: str
    source: str
    references: Sequence[str]  # any that only copy the source


@dataclass(frozen=True)
class Provenance:
    """Where a test set's segments came from.

    The anchor is the input file whose rows the other files were paired with.
    """

    inputs: Sequence[InputFile] = ()
    # The anchor's rows. The `kept` ones are the test set's segments.
    layout: RowLayout | None = None
    lines: Sequence[Line] | None = None  # each segment's line in the anchor, if that is a table
    # The roles, such as "source", that the user did not give, but that another input's table held.
    implied: frozenset[str] = frozenset()
    normalised: int = 0  # the number of texts that Unicode normalisation changed
    # Set if the source was chosen only because it is the first of a file's two languages.
    assumed_direction: Direction | None = None


@dataclass(frozen=True, eq=False)
class Corpus:
    """A test set: the references, sources and document ids that output is scored against.

    Every sequence has one entry for each segment. A segment may have any number of references,
    including none.
    """

    references: Sequence[tuple[str, ...]]
    sources: Sequence[str] | None = None
    docs: Sequence[str] | None = None  # document ids
    lang: str | None = None  # the target language, reduced to its bare code
    origin: str = "the test set"  # its name in messages
    provenance: Provenance = field(default=Provenance(), repr=False)
    raw_text: bool = field(default=False, repr=False)  # it was read unnormalised, as by sacreBLEU

    # The next five describe post-edits that corrections are learned from. A name is blank where the
    # file has none.
    editors: Sequence[str] | None = field(default=None, repr=False)
    times: Sequence[float] | None = field(default=None, repr=False)  # in seconds since the epoch
    # Like `docs`, but also set if the file has only one document.
    doc_names: Sequence[str] | None = field(default=None, repr=False)
    engines: Sequence[str] | None = field(default=None, repr=False)  # that made the raw output
    # Editing time, or 0 if unknown. It is empty if the file has no such column.
    seconds: Sequence[float] | None = field(default=None, repr=False)

    # In a run begun by an earlier release, the metrics that must keep that release's defaults.
    earlier_defaults: frozenset[str] = field(default=frozenset(), repr=False)
    # Raw output, for a system that revises a draft translation.
    drafts: Sequence[str] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Reduce `lang` to its bare code, such as `pt` for `pt-BR`."""
        object.__setattr__(self, "lang", language_code(self.lang))

    def __len__(self) -> int:
        return len(self.references)

    def with_only(self, rows: Sequence[int]) -> "Corpus":
        """Return a test set with only the references, sources and document ids of these rows."""
        return Corpus(
            references=[self.references[row] for row in rows],
            sources=self.sources and [self.sources[row] for row in rows],
            docs=self.docs and [self.docs[row] for row in rows],
            lang=self.lang,
            origin=self.origin,
            provenance=replace(self.provenance, layout=None, lines=None),
            raw_text=self.raw_text,
        )

    @cached_property
    def has_references(self) -> bool:
        """Whether every segment has at least one reference."""
        return all(self.references)

    @cached_property
    def keys(self) -> list[str] | None:
        """Each segment's message key, or None unless the test set came from locale files.

        A plural form's key is like `files[few]`.
        """
        layout = self.provenance.layout
        if layout is None or layout.ids is None or not layout.has_message_keys:
            return None
        keys = layout.ids
        if layout.kept is not None:
            keys = [keys[row] for row in layout.kept]
        # A selection of segments may still have the provenance of the whole test set.
        return keys if len(keys) == len(self) else None

    @cached_property
    def script(self) -> Script:
        """The main script of the references, or else that of the target language."""
        if not any(self.references):
            return script_of_language(self.lang)
        return main_script([text for texts in self.references for text in texts], self.lang)

    @cached_property
    def digest(self) -> str:
        """A hash of the references, sources and document ids, whatever their file formats."""
        columns = [map(text_digest, self.references), self.sources or (), self.docs or ()]
        return text_digest(map(text_digest, columns))


class SourcesInDocuments(list[str]):
    """A list of source segments with their document ids, for a system that needs documents.

    Regression tracking passes its stored sources to a system in this form. `docs` has an id for
    each segment, or is None if the test set has none.
    """

    def __init__(self, sources: Iterable[str], docs: Sequence[str] | None) -> None:
        super().__init__(sources)
        self.docs = docs


def script_for(corpus: Corpus, metric: str) -> Script:
    """Return the script that decides the default tokeniser of the named metric.

    Up to release 0.3, the text was not examined and only the language decided. Runs begun then keep
    that rule.
    """
    return Script(corpus.lang) if metric in corpus.earlier_defaults else corpus.script


def is_file(text: object) -> bool:
    """Return whether a `Text` argument names a file, rather than holding the segments."""
    return isinstance(text, str | os.PathLike)


def text_name(text: Any, role: str) -> str:
    """Return the file name of a `Text` argument for messages, or `role` if it is in memory."""
    return display_name(text) if is_file(text) else role


def present_references(candidates: Iterable[str | None], raw_text: bool = False) -> tuple[str, ...]:
    """Return one segment's references without the missing ones, or `("",)` if all are missing.

    A blank reference counts as missing, unless `raw_text` is set.
    """
    present = tuple(text for text in candidates if text is not None and (raw_text or text.strip()))
    return present or ("",)
