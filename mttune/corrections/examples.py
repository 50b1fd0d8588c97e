"""The post-edits that corrections are learned from, and new output that is to be corrected, in the same numbering."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mttune.corrections.features.translation_table import Links, TranslationTable
from mttune.corrections.features.word_alignment import aligned_positions
from mttune.corrections.rewriting.tokens import Lexicon, Tokenised, is_unspaced
from mttune.language.retrieval import Neighbours, Retriever
from mttune.support.arrays import Bools, Ints

NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class Aligned:
    """Raw output beside its sources, which are empty where there are none."""

    text: Tokenised
    sources: Tokenised
    links: Ints  # for each position of the output, one of the source


@dataclass(frozen=True, eq=False)
class Batch(Aligned):
    """Output to correct."""

    neighbours: Neighbours


@dataclass(frozen=True, eq=False)
class Examples:
    lexicon: Lexicon
    known_tokens: int  # tokens from this number on were first met in new output
    raw: Aligned
    edited: Tokenised
    raw_translations: TranslationTable

    @classmethod
    def of(cls, outputs: Sequence[str], edits: Sequence[str], sources: Sequence[str] | None) -> "Examples":
        lexicon = Lexicon(is_unspaced(edits) or is_unspaced(outputs), is_unspaced(sources or []))
        raw, edited = lexicon.tokenise(outputs), lexicon.tokenise(edits)
        originals = lexicon.tokenise(sources or [""] * len(outputs), is_source=True)
        table = Links(originals.words(), raw.words()).table(np.arange(len(outputs)))
        size = len(lexicon.numbers)
        return cls(
            lexicon, size, Aligned(raw, originals, aligned_positions(raw, originals, table, size)), edited, table
        )

    @property
    def outputs(self) -> Sequence[str]:
        return self.raw.text.texts

    @cached_property
    def sources(self) -> Sequence[str] | None:
        return self.raw.sources.texts if any(self.raw.sources.texts) else None

    @cached_property
    def retriever(self) -> Retriever:
        return Retriever(self.sources or self.outputs)

    def batch(self, outputs: Sequence[str], sources: Sequence[str] | None, known: Bools | None = None) -> Batch:
        """Its neighbours are among the `known` examples, or among all."""
        originals = self.lexicon.tokenise(sources or [""] * len(outputs), is_source=True)
        return self._batch(self.lexicon.tokenise(outputs), originals, known)

    def own_batch(self, segments: Ints, known: Bools) -> Batch:
        """Some of the examples themselves, as if they were new."""
        return self._batch(self.raw.text.part(segments), self.raw.sources.part(segments), known)

    def _batch(self, text: Tokenised, sources: Tokenised, known: Bools | None) -> Batch:
        groups = None if known is None else (np.zeros(len(text.texts), np.int64), known.astype(np.int64))
        links = aligned_positions(text, sources, self.raw_translations, len(self.lexicon.numbers))
        return Batch(
            text, sources, links, self.retriever.nearest((sources if self.sources else text).texts, NEIGHBOURS, groups)
        )
