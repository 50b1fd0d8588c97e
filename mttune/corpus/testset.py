"""A test set: what output is judged against, and a record of where it came from."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from mttune.corpus.formats.table import Line
from mttune.corpus.languages import language_code
from mttune.corpus.layout import Layout
from mttune.corpus.scripts import Script, main_script, script_of_language
from mttune.corpus.text import display_name
from mttune.support.files import PathLike, text_digest

# A string or a path names a file, perhaps with a #PART. A list, a Series or a data frame holds the segments.
Text: TypeAlias = PathLike | Sequence[str]
# One text, or several: each a Path or a list of segments, with None where it has no reference.
References: TypeAlias = Text | Sequence[os.PathLike[str] | Sequence[str | None]]


@dataclass(frozen=True)
class InputFile:
    """How a file that is not plain text was read."""

    file: str
    format: str
    columns: dict[str, list[str]]  # the names of those that were used, by role
    lang: str | None
    segments: int
    left_out: int = 0  # segments that are not translated on every side
    source_lang: str | None = None


class Direction(NamedTuple):
    """The names of a bilingual file's two languages, as it was read."""

    where: str
    source: str
    target: str


@dataclass(frozen=True)
class Provenance:
    inputs: Sequence[InputFile] = ()
    layout: Layout | None = (
        None  # of the file that others line up with; its `kept` rows are the segments
    )
    lines: Sequence[Line] | None = None  # of each segment in that file
    implied: frozenset[str] = (
        frozenset()
    )  # the parts that were not asked for, but came with another
    normalised: int = 0  # texts that Unicode normalisation changed
    assumed_direction: Direction | None = None  # if nothing but the order of the languages gave it


@dataclass(frozen=True, eq=False)
class Corpus:
    """What output is judged against. Each segment has its own references, possibly none."""

    references: Sequence[tuple[str, ...]]
    sources: Sequence[str] | None = None
    docs: Sequence[str] | None = None
    lang: str | None = None
    origin: str = "the test set"
    provenance: Provenance = field(default=Provenance(), repr=False)
    raw_text: bool = field(default=False, repr=False)  # it was read as sacreBLEU reads
    # Of post-edits that corrections learn from. A name is blank where the file has none.
    editors: Sequence[str] | None = field(default=None, repr=False)
    times: Sequence[float] | None = field(default=None, repr=False)  # in seconds since the epoch
    doc_names: Sequence[str] | None = field(
        default=None, repr=False
    )  # `docs` as written, even if there is only one
    engines: Sequence[str] | None = field(default=None, repr=False)
    seconds: Sequence[float] | None = field(
        default=None, repr=False
    )  # that each post-edit took; 0 where unknown
    # In a run that an earlier release began, the names of the metrics that must go on with that release's defaults.
    earlier_defaults: frozenset[str] = field(default=frozenset(), repr=False)
    drafts: Sequence[str] | None = field(
        default=None, repr=False
    )  # raw output, for a system that takes a draft

    def __post_init__(self) -> None:
        object.__setattr__(self, "lang", language_code(self.lang))

    def __len__(self) -> int:
        return len(self.references)

    @cached_property
    def has_references(self) -> bool:
        return all(self.references)

    @cached_property
    def script(self) -> Script:
        """The main script of the references, or else that of the target language."""
        if not any(self.references):
            return script_of_language(self.lang)
        return main_script([text for texts in self.references for text in texts], self.lang)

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


def script_for(corpus: Corpus, metric: str) -> Script:
    """Return the script that decides a metric's default tokeniser. Up to release 0.3, only the language did."""
    return Script(corpus.lang) if metric in corpus.earlier_defaults else corpus.script


def is_file(text: object) -> bool:
    return isinstance(text, str | os.PathLike)


def text_name(text: Any, role: str) -> str:
    return display_name(text) if is_file(text) else role


def present_references(candidates: Iterable[str | None], raw_text: bool = False) -> tuple[str, ...]:
    """A blank among other references means that one is missing. All blank is one empty reference."""
    return tuple(
        text for text in candidates if text is not None and (raw_text or text.strip())
    ) or ("",)
