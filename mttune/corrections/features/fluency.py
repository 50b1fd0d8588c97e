"""Language-model features: does an edit make the text more like post-edits, and less like raw MT?

Each candidate edit is scored on its *windows*: the few tokens around it, before and after the edit
is made. A feature is mostly the *gain*, the log-probability after less that before, to base 10.

A *candidate edit* is one possible correction of raw MT output. Text is a `Tokens`: rows of token
ids, where row i is `ids[starts[i]:starts[i + 1]]`. The *markers* are UNKNOWN, begin and end, which
have the first three ids. The *lexicon* gives the other tokens their ids, and keeps growing after
the models are built. A token's *ending* is a hash of its last two letters and its letter case. Its
*class* is the token itself if it is one of the commonest, and otherwise its ending.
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
        """Choose the word classes from the post-edits, `edited`, and estimate the four models.

        `raw` and `edited` have a row for each segment, without markers.
        """
        counts = np.bincount(edited.ids, minlength=lexicon.size)
        seen_tokens = np.flatnonzero(counts)
        tokens_by_frequency = np.argsort(-counts, kind="stable")
        common_tokens = tokens_by_frequency[: min(_TOKENS_WITH_OWN_CLASS, len(seen_tokens))]
        # The hashes are never negative, so negating the ids keeps the two kinds of key apart.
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
        """Return each edit's gains in log-probability under the word, class and unigram models.

        The result maps each feature's name to a value for each edit.
        """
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
        # The part of the gain that comes from the words' context, and not from their frequency.
        features[table.GAIN_BEYOND_UNIGRAMS] = features[table.WORD_MODELS.post_edits] - unigram_gain
        return features

    def _as_known_words(self, text: Tokens) -> Tokens:
        """Return the text with UNKNOWN for each token that is newer than the models.

        Ids are given out in order, so those are the ids beyond the models' vocabulary.
        """
        is_known = text.ids < len(self.edited.words)
        return Tokens(np.where(is_known, text.ids, UNKNOWN), text.starts)

    def _as_classes(self, text: Tokens, lexicon: Lexicon) -> Tokens:
        """Return the text with each token replaced by its word class.

        The result has the class models' ids, which `_class_ids` explains.
        """
        return Tokens(_class_ids(self.class_keys, lexicon, text.ids), text.starts)

    def _unigram_scores(self, text: Tokens) -> Floats:
        """Return each row's unigram log-probability in the post-edits. Markers do not count.

        No row may be empty, since `reduceat` would not give 0 for it.
        """
        # A model lists its unigrams first, in order of token id.
        scores = self.edited.log_probabilities[self._as_known_words(text).ids]
        is_marker = text.ids < len(MARKERS)
        return np.add.reduceat(np.where(is_marker, 0, scores), text.starts[:-1])


def placeholder_words(size: int) -> list[str]:
    """Return a vocabulary for a model that is only given ids: the markers, then "3", "4"...

    `LanguageModel` needs a string for each of its `size` ids, but here they are never read as
    words.
    """
    return [*MARKERS, *map(str, range(len(MARKERS), size))]


def _estimate_model(text: Tokens, vocabulary_size: int) -> LanguageModel:
    """Estimate a Kneser-Ney model of token ids, ready for scoring.

    `text` has a row for each segment, and all its ids are below `vocabulary_size`.
    """
    model = estimate_kneser_ney(text, placeholder_words(vocabulary_size), _ORDER)
    # Build the cached lookup table for scoring now, or the next request would wait for it.
    _ = model.automaton
    return model


def _score_gains(
    names: LanguageModelFeatures, edited: LanguageModel, raw: LanguageModel, windows: Windows
) -> Features:
    """Return the features `names`, from a model of the post-edits and a model of raw output.

    `names` has the name of each of the five features. The windows must have the models' own ids, of
    words or of classes.
    """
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
    """Return the log-probability of each window before its edit, and after it.

    `order` is the longest n-gram to use, which may be shorter than the model's.
    """
    # A window is not a whole sentence, so no markers are added.
    before = model.score_ids(windows.before, order=order, begin=False, end=False)
    after = model.score_ids(windows.after, order=order, begin=False, end=False)
    return before, after


def _class_ids(class_keys: Ints, lexicon: Lexicon, ids: Ints) -> Ints:
    """Return each token's class: its own if it is common, or else its ending's, or else UNKNOWN.

    Markers keep their ids, and the classes are numbered after them. `class_keys` is sorted, and has
    a common token's id negated or an ending's hash for each class.
    """
    # `find_in_sorted` gives -1 for a key that is missing.
    own_index = find_in_sorted(class_keys, -ids)
    ending_index = find_in_sorted(class_keys, lexicon.ending_hashes[ids])
    index = np.where(own_index >= 0, own_index, ending_index)
    classes = np.where(index >= 0, index + len(MARKERS), UNKNOWN)
    return np.where(ids < len(MARKERS), ids, classes)
