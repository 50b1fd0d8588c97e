"""The post-edits that corrections are learned from, and new output that is to be corrected, in the same numbering."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mttune.corrections.features.translation_table import Links, TranslationTable
from mttune.corrections.features.word_alignment import aligned_positions
from mttune.corrections.rewriting.tokens import MARK, Lexicon, Tokenised, is_unspaced
from mttune.language.retrieval import Neighbours, Retriever
from mttune.support.arrays import Bools, Ints

NEIGHBOURS = 5

_SEGMENTS_SAMPLED, _FEWEST_WORDS = 100, 50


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

    def surprising_novelty(self, outputs: Sequence[str]) -> float | None:
        """The share of new words, if it is far above that in more of the same text.

        That is about the share of words that were seen only once (Good 1953).
        """
        sample = self.lexicon.tokenise(outputs[:: 1 + len(outputs) // _SEGMENTS_SAMPLED])
        new, old = (ids[self.lexicon.shapes[ids] < MARK] for ids in (sample.words().ids, self.raw.text.words().ids))
        if min(len(new), len(old)) < _FEWEST_WORDS:
            return None
        share, expected = float(np.mean(~np.isin(new, old))), np.count_nonzero(np.bincount(old) == 1) / len(old)
        return share if share > (1 + expected) / 2 else None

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
