"""The models of the post-edited text: language models, translation tables and a similarity index.

They are too costly to update after each post-edit, so the learner builds them again from time to
time (`rebuild.py`). Text here is token ids, and *margins* are the BEGIN and END markers around each
segment.

The *learner* learns corrections of MT output from post-edits, and these models supply features for
its candidate edits. Each segment has three sides: the `raw` MT output, the source, and the
post-edit (`edited`). The *lexicon* gives the tokens of all three their ids. A `Tokens` holds
segments end to end, and segment i is `ids[starts[i]:starts[i + 1]]`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.batch import OutputBatch, find_clauses
from mttune.corrections.features.fluency import FluencyModels
from mttune.corrections.records import PostEdit
from mttune.corrections.tokens import MARGIN, Lexicon, TokenisedText, without_margins
from mttune.language.retrieval import Retriever
from mttune.language.translation_table import TranslationTable, estimate_table
from mttune.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TokenisedPostEdits:
    """The post-edits that the text models are built from, as token ids with margins."""

    search_texts: Sequence[str]  # for finding similar segments: the sources, or else the raw output
    raw: Tokens
    sources: Tokens
    edited: Tokens

    @classmethod
    def from_post_edits(cls, post_edits: Sequence[PostEdit], lexicon: Lexicon) -> Self:
        """Tokenise post-edits, using and filling the lexicon's cache.

        There must be at least one. Similar segments are searched for by source if at least half the
        post-edits have one, and otherwise by raw output.
        """
        segments = [(edit.output, edit.source, edit.post_edit) for edit in post_edits]
        raw, sources, edited = lexicon.cached_ids(segments)
        if _are_mostly_present(sources):
            search_texts = [edit.source for edit in post_edits]
        else:
            search_texts = [edit.output for edit in post_edits]
        return cls(search_texts=search_texts, raw=raw, sources=sources, edited=edited)


@dataclass(frozen=True, eq=False)
class TextModels:
    """The models of the last rebuild, with the post-edits that they were built from."""

    search_texts: Sequence[str]  # for finding similar segments: the sources, or else the raw output
    raw: Tokens  # these three have margins
    sources: Tokens
    edited: Tokens
    fluency: FluencyModels
    translations: TranslationTable  # from the sources to the post-edits
    # From the sources to the raw output. It can align even words that post-editors always replace.
    raw_translations: TranslationTable

    @classmethod
    def build(cls, post_edits: TokenisedPostEdits, lexicon: Lexicon) -> Self:
        """Estimate the language models and the translation tables (IBM Model 1)."""
        raw = without_margins(post_edits.raw)
        sources = without_margins(post_edits.sources)
        edited = without_margins(post_edits.edited)
        return cls(
            search_texts=post_edits.search_texts,
            raw=post_edits.raw,
            sources=post_edits.sources,
            edited=post_edits.edited,
            # N-gram models of the post-edits and of the raw output, over words and word classes.
            fluency=FluencyModels.build(raw, edited, lexicon),
            translations=estimate_table(sources, edited),
            raw_translations=estimate_table(sources, raw),
        )

    @cached_property
    def has_sources(self) -> bool:
        """Whether at least half the post-edits have a source, so that `search_texts` is sources."""
        return _are_mostly_present(self.sources)

    @cached_property
    def retriever(self) -> Retriever:
        """The index that finds the most similar earlier segments. It is built on first use.

        It ranks `search_texts` by the cosine of tf-idf vectors.
        """
        return Retriever(self.search_texts)

    def make_batch(
        self, text: TokenisedText, sources: TokenisedText, lexicon: Lexicon
    ) -> OutputBatch:
        """Return raw output as a batch: aligned word by word with its sources, and in clauses.

        `text` and `sources` have the same segments, and a missing source is empty. The alignment
        has, for each token position of `text`, the position in `sources` that it translates.
        """
        alignment = self.raw_translations.aligned_positions(
            text.tokens, sources.tokens, lexicon.size
        )
        return OutputBatch(
            lexicon=lexicon,
            text=text,
            sources=sources,
            alignment=alignment,
            clauses=find_clauses(text, lexicon),
        )

    def source_support(self, segments: Ints, words: Ints, batch: OutputBatch) -> Floats:
        """Return how well each target word `words[i]` fits the source of segment `segments[i]`.

        The result is (words, 4). Its columns are the word's expected count, given the source; the
        highest probability that it translates a source word; a like score for source words that the
        output leaves untranslated; and its count in the output. `words` are token ids, and
        `segments` index the segments of `batch`.
        """
        # Pack each segment and word into one number, so that each pair is looked up only once.
        pairs, pair_of_word = np.unique(segments << 32 | words, return_inverse=True)
        pair_segments = pairs >> 32
        pair_words = pairs & 0xFFFFFFFF
        # The pairs are sorted, so segment i has `pair_starts[i]:pair_starts[i + 1]`.
        pair_starts = np.searchsorted(pair_segments, np.arange(len(batch.text.texts) + 1))

        sources = without_margins(batch.sources.tokens)
        outputs = without_margins(batch.text.tokens)
        support = self.translations.support(
            sources, outputs, batch.lexicon.size, pair_starts, pair_words
        )
        return support[pair_of_word]


def _are_mostly_present(sources: Tokens) -> bool:
    """Return whether at least half the sources have any token besides their margins.

    A missing source is stored as its margins alone, which are MARGIN markers at either end.
    """
    return bool(np.mean(sources.lengths > 2 * MARGIN) >= 0.5)
