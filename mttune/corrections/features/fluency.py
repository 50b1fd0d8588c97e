"""Features of how much an edit makes the text read like the post-edits, and how much less like raw output."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.candidates import Windows
from mttune.corrections.features import table
from mttune.corrections.features.table import Features, ModelScores
from mttune.corrections.tokens import Lexicon
from mttune.language.lm.kneser_ney import estimate
from mttune.language.lm.model import MARKERS, UNKNOWN, LanguageModel
from mttune.support.arrays import Floats, Ints, look_up

_ORDER = 4
_OWN_CLASS = 200  # the commonest tokens; any other is known by its ending


@dataclass(frozen=True, eq=False)
class Fluency:
    """Language models of words, and of word classes, which know about agreement in words that they never met."""

    edited: LanguageModel
    raw: LanguageModel
    edited_classes: LanguageModel
    raw_classes: LanguageModel
    class_keys: Ints  # sorted: a common token's number, negated, or the hash of an ending

    @classmethod
    def of(cls, raw: Tokens, edited: Tokens, lexicon: Lexicon) -> Self:
        size = len(lexicon.numbers)
        counts = np.bincount(edited.ids, minlength=size)
        common = np.argsort(-counts, kind="stable")[: min(_OWN_CLASS, np.count_nonzero(counts))]
        class_keys = np.unique(np.concatenate([-common, lexicon["ending"][np.flatnonzero(counts)]]))
        classes = _classes(class_keys, lexicon, np.arange(size))
        class_count = len(class_keys) + len(MARKERS)
        return cls(
            edited=_estimated(edited, size),
            raw=_estimated(raw, size),
            edited_classes=_estimated(Tokens(classes[edited.ids], edited.starts), class_count),
            raw_classes=_estimated(Tokens(classes[raw.ids], raw.starts), class_count),
            class_keys=class_keys,
        )

    def features(self, windows: Windows, lexicon: Lexicon) -> Features:
        words = Windows(*(self._as_words(side) for side in windows))
        classes = Windows(
            *(Tokens(_classes(self.class_keys, lexicon, side.ids), side.starts) for side in windows)
        )
        features = _model_features(table.WORD_MODELS, self.edited, self.raw, words)
        features |= _model_features(
            table.CLASS_MODELS, self.edited_classes, self.raw_classes, classes
        )
        features[table.UNIGRAMS] = self._unigram_scores(windows.after) - self._unigram_scores(
            windows.before
        )
        features[table.BEYOND_UNIGRAMS] = (
            features[table.WORD_MODELS.post_edits] - features[table.UNIGRAMS]
        )
        return features

    def _as_words(self, text: Tokens) -> Tokens:
        """Return the tokens with those that came after the last rebuild as unknown."""
        return Tokens(np.where(text.ids < len(self.edited.words), text.ids, UNKNOWN), text.starts)

    def _unigram_scores(self, text: Tokens) -> Floats:
        scores = self.edited.log_probabilities[self._as_words(text).ids]
        is_word = text.ids >= len(MARKERS)
        return np.add.reduceat(scores * is_word, text.starts[:-1])


def _estimated(text: Tokens, vocabulary_size: int) -> LanguageModel:
    model = estimate(text, word_names(vocabulary_size), _ORDER)
    _ = model.automaton  # or the next request would wait for it
    return model


def _model_features(
    names: ModelScores, edited: LanguageModel, raw: LanguageModel, windows: Windows
) -> Features:
    def scores(model: LanguageModel, order: int) -> list[Floats]:
        return [model.score_ids(side, order=order, begin=False, end=False) for side in windows]

    before, after = scores(edited, _ORDER)
    raw_before, raw_after = scores(raw, _ORDER)
    bigrams_before, bigrams_after = scores(edited, 2)
    return {
        names.post_edits: after - before,
        names.raw_output: raw_after - raw_before,
        names.difference: (after - before) - (raw_after - raw_before),
        names.bigrams: bigrams_after - bigrams_before,
        names.difference_before: before - raw_before,
    }


def word_names(size: int) -> list[str]:
    return [*MARKERS, *map(str, range(len(MARKERS), size))]


def _classes(class_keys: Ints, lexicon: Lexicon, ids: Ints) -> Ints:
    own = look_up(class_keys, -ids)
    found = np.where(own >= 0, own, look_up(class_keys, lexicon["ending"][ids]))
    return np.where(ids < len(MARKERS), ids, np.where(found >= 0, found + len(MARKERS), UNKNOWN))
