"""Language-model features: does an edit make the text more like post-edits, and less like raw MT?

Each candidate edit is scored on its *windows*: the few tokens around it, before and after the edit
is made. A feature is mostly the difference between the two log-probabilities.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mttune.corpus.tokens import Tokens
from mttune.corrections.features import table
from mttune.corrections.features.table import Features, LanguageModelFeatures
from mttune.corrections.tokens import Lexicon
from mttune.corrections.windows import Windows
from mttune.language.lm.kneser_ney import estimate_kneser_ney
from mttune.language.lm.model import MARKERS, UNKNOWN, LanguageModel
from mttune.support.arrays import Floats, Ints, find_in_sorted

_ORDER = 4  # of the n-gram models
_TOKENS_WITH_OWN_CLASS = 200  # the commonest; any other token's class is its ending


@dataclass(frozen=True, eq=False)
class FluencyModels:
    """Kneser-Ney models of the post-edits and of raw output, over words and over word classes.

    Most classes are word endings, so the class models can judge agreement between words that they
    have never seen. A model's file stores the fields under these names.
    """

    edited: LanguageModel
    raw: LanguageModel
    edited_classes: LanguageModel
    raw_classes: LanguageModel
    class_keys: Ints  # sorted, one for each class: a common token's id negated, or an ending's hash

    @classmethod
    def build(cls, raw: Tokens, edited: Tokens, lexicon: Lexicon) -> Self:
        """Choose the word classes from the post-edits, `edited`, and estimate the four models."""
        counts = np.bincount(edited.ids, minlength=lexicon.size)
        seen_tokens = np.flatnonzero(counts)
        tokens_by_frequency = np.argsort(-counts, kind="stable")
        common_tokens = tokens_by_frequency[: min(_TOKENS_WITH_OWN_CLASS, len(seen_tokens))]
        class_keys = np.unique(np.concatenate([-common_tokens, lexicon.ending_hashes[seen_tokens]]))

        class_of_token = _class_ids(class_keys, lexicon, np.arange(lexicon.size))
        class_count = len(class_keys) + len(MARKERS)
        edited_classes = Tokens(class_of_token[edited.ids], edited.starts)
        raw_classes = Tokens(class_of_token[raw.ids], raw.starts)
        return cls(
            edited=_estimate_model(edited, lexicon.size),
            raw=_estimate_model(raw, lexicon.size),
            edited_classes=_estimate_model(edited_classes, class_count),
            raw_classes=_estimate_model(raw_classes, class_count),
            class_keys=class_keys,
        )

    def features(self, windows: Windows, lexicon: Lexicon) -> Features:
        """Return each edit's gains in log-probability under the word, class and unigram models."""
        words = Windows(
            before=self._as_known_words(windows.before),
            after=self._as_known_words(windows.after),
        )
        classes = Windows(
            before=self._as_classes(windows.before, lexicon),
            after=self._as_classes(windows.after, lexicon),
        )
        features = _score_gains(table.WORD_MODELS, self.edited, self.raw, words)
        features |= _score_gains(table.CLASS_MODELS, self.edited_classes, self.raw_classes, classes)

        unigram_gain = self._unigram_scores(windows.after) - self._unigram_scores(windows.before)
        features[table.UNIGRAM_GAIN] = unigram_gain
        features[table.GAIN_BEYOND_UNIGRAMS] = features[table.WORD_MODELS.post_edits] - unigram_gain
        return features

    def _as_known_words(self, text: Tokens) -> Tokens:
        """Return the text with UNKNOWN for each token that is newer than the models."""
        is_known = text.ids < len(self.edited.words)
        return Tokens(np.where(is_known, text.ids, UNKNOWN), text.starts)

    def _as_classes(self, text: Tokens, lexicon: Lexicon) -> Tokens:
        """Return the text with each token replaced by its word class."""
        return Tokens(_class_ids(self.class_keys, lexicon, text.ids), text.starts)

    def _unigram_scores(self, text: Tokens) -> Floats:
        """Return each row's unigram log-probability in the post-edits. Markers do not count."""
        # A model lists its unigrams first, in order of token id.
        scores = self.edited.log_probabilities[self._as_known_words(text).ids]
        is_marker = text.ids < len(MARKERS)
        return np.add.reduceat(np.where(is_marker, 0, scores), text.starts[:-1])


def placeholder_words(size: int) -> list[str]:
    """Return a vocabulary for a model that is only given ids: the markers, then "3", "4"..."""
    return [*MARKERS, *map(str, range(len(MARKERS), size))]


def _estimate_model(text: Tokens, vocabulary_size: int) -> LanguageModel:
    """Estimate a Kneser-Ney model of token ids, ready for scoring."""
    model = estimate_kneser_ney(text, placeholder_words(vocabulary_size), _ORDER)
    _ = model.automaton  # build this cached table now, or the next request would wait for it
    return model


def _score_gains(
    names: LanguageModelFeatures, edited: LanguageModel, raw: LanguageModel, windows: Windows
) -> Features:
    """Return the features `names`, from a model of the post-edits and a model of raw output."""
    edited_before, edited_after = _score_windows(edited, windows, _ORDER)
    raw_before, raw_after = _score_windows(raw, windows, _ORDER)
    bigrams_before, bigrams_after = _score_windows(edited, windows, order=2)
    edited_gain = edited_after - edited_before
    raw_gain = raw_after - raw_before
    return {
        names.post_edits: edited_gain,
        names.raw_output: raw_gain,
        names.difference: edited_gain - raw_gain,
        names.bigrams: bigrams_after - bigrams_before,
        names.difference_before: edited_before - raw_before,
    }


def _score_windows(model: LanguageModel, windows: Windows, order: int) -> tuple[Floats, Floats]:
    """Return the log-probability of each window before its edit, and after it."""
    # A window is not a whole sentence, so no markers are added.
    before = model.score_ids(windows.before, order=order, begin=False, end=False)
    after = model.score_ids(windows.after, order=order, begin=False, end=False)
    return before, after


def _class_ids(class_keys: Ints, lexicon: Lexicon, ids: Ints) -> Ints:
    """Return each token's class: its own if it is common, or else its ending's, or else UNKNOWN.

    Markers keep their ids, and the classes are numbered after them.
    """
    # `find_in_sorted` gives -1 for a key that is missing.
    own_index = find_in_sorted(class_keys, -ids)
    ending_index = find_in_sorted(class_keys, lexicon.ending_hashes[ids])
    index = np.where(own_index >= 0, own_index, ending_index)
    classes = np.where(index >= 0, index + len(MARKERS), UNKNOWN)
    return np.where(ids < len(MARKERS), ids, classes)
