"""Tables that are too costly to update for each post-edit, as they stood at one time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.batch import Batch, clauses_of
from mttune.corrections.features.fluency import Fluency
from mttune.corrections.records import PostEdit
from mttune.corrections.tokens import MARGIN, Lexicon, Tokenised, without_margins
from mttune.language.retrieval import Retriever
from mttune.language.translation_table import TranslationTable, estimate_table
from mttune.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Examples:
    """The post-edits that a snapshot is made from, as tokens with margins."""

    texts: Sequence[str]  # by which similar segments are found: the sources, or else the raw output
    raw: Tokens
    sources: Tokens
    edited: Tokens

    @classmethod
    def of(cls, post_edits: Sequence[PostEdit], lexicon: Lexicon) -> Self:
        raw, sources, edited = lexicon.recall(
            [(edit.output, edit.source, edit.post_edit) for edit in post_edits]
        )
        has_sources = _are_mostly_there(sources)
        texts = [edit.source if has_sources else edit.output for edit in post_edits]
        return cls(texts, raw, sources, edited)


@dataclass(frozen=True, eq=False)
class Snapshot:
    texts: Sequence[str]  # by which similar segments are found: the sources, or else the raw output
    raw: Tokens  # with margins
    sources: Tokens
    edited: Tokens
    fluency: Fluency
    translations: TranslationTable  # from the sources to the post-edits
    raw_translations: TranslationTable  # which aligns words, even those that are always replaced

    @classmethod
    def of(cls, examples: Examples, lexicon: Lexicon) -> Self:
        raw = without_margins(examples.raw)
        sources = without_margins(examples.sources)
        edited = without_margins(examples.edited)
        return cls(
            examples.texts,
            examples.raw,
            examples.sources,
            examples.edited,
            Fluency.of(raw, edited, lexicon),
            translations=estimate_table(sources, edited),
            raw_translations=estimate_table(sources, raw),
        )

    @cached_property
    def has_sources(self) -> bool:
        """Whether similar segments are found by their sources."""
        return _are_mostly_there(self.sources)

    @cached_property
    def retriever(self) -> Retriever:
        return Retriever(self.texts)

    def batch(self, text: Tokenised, sources: Tokenised, lexicon: Lexicon) -> Batch:
        links = self.raw_translations.aligned_positions(
            text.tokens, sources.tokens, len(lexicon.numbers)
        )
        return Batch(lexicon, text, sources, links, clauses_of(text, lexicon))

    def source_support(self, segments: Ints, words: Ints, batch: Batch) -> Floats:
        """Return `TranslationTable.support` for any words, each in its segment, as (words, 4)."""
        # One number holds a segment and a word, so that each pair is looked up once.
        pairs, numbers = np.unique(segments << 32 | words, return_inverse=True)
        starts = np.searchsorted(pairs >> 32, np.arange(len(batch.text.texts) + 1))
        sources = without_margins(batch.sources.tokens)
        outputs = without_margins(batch.text.tokens)
        support = self.translations.support(
            sources, outputs, len(batch.lexicon.numbers), starts, pairs & 0xFFFFFFFF
        )
        return support[numbers]


def _are_mostly_there(sources: Tokens) -> bool:
    return bool(np.mean(sources.lengths > 2 * MARGIN) >= 0.5)
