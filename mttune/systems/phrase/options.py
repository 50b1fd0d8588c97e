"""The first step of phrase-based decoding: collecting the translation options of some sentences.

A translation option is one way to translate one span of a source sentence. Options are scored here
as far as they can be out of context, and pruned to the best few for each source phrase.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.phrase_table import PhraseTable
from mttune.corpus.tokens import Vocabulary
from mttune.language.lm.model import LanguageModel
from mttune.support.arrays import Floats, Ints, element_rows, gather_rows, starts_of

# A NumPy structured array.
Records: TypeAlias = NDArray[Any]

# The first columns of a feature vector, with Moses's names and default weights. The phrase table's
# scores follow them.
DEFAULT_WEIGHTS = {"Distortion0": 0.3, "LM0": 0.5, "WordPenalty0": -1.0, "PhrasePenalty0": 0.2}
DISTORTION, LM, WORD_PENALTY, PHRASE_PENALTY = range(len(DEFAULT_WEIGHTS))

LN_10 = math.log(10)  # converts the language model's log10 to the features' natural logarithms

# Added to the score for copying a source word that the table lacks. As in Moses, it is no feature.
_UNKNOWN_WORD_PENALTY = -100.0
_MAX_PHRASE_WORDS = 20  # longer source phrases are never looked up

_OPTION = np.dtype(
    [
        ("score", np.float64),  # the weighted features, without the language model and distortion
        ("estimate", np.float64),  # `score`, plus the weighted LM score of the phrase in isolation
        ("first_word", np.int64),  # the target phrase is `words[first_word:stop_word]`
        ("stop_word", np.int64),
    ]
)


@dataclass(frozen=True, eq=False)
class TranslationOptions:
    """The options of a batch of sentences.

    `records`, `texts` and `features` have a row for each option. The options of one source phrase
    are in consecutive rows, with the best estimate first.
    """

    records: Records  # of `_OPTION`
    texts: list[str]  # the target phrases
    features: Floats  # (options, features); the distortion and LM columns are 0
    words: Ints  # the word ids of all target phrases, end to end
    lm_words: Ints  # the same words, by their ids in the language model
    # An array for each sentence. Its entry [start, length - 1] has the first row and the stop row
    # of the options for that span. The two are equal if the span has none.
    spans: list[Ints]


class _SourcePhrase(NamedTuple):
    """A span of a source sentence, in words, and its text."""

    start: int
    length: int
    text: str


class _TargetPhrases(NamedTuple):
    """The translations of some source phrases. Phrase `i` has rows `starts[i]:starts[i + 1]`."""

    texts: list[str]
    scores: Floats  # (rows, the table's scores), as natural logarithms
    is_unknown: Floats  # 1.0 for a source word that is copied, else 0.0
    starts: Ints


def collect_options(
    sentences: Sequence[list[str]],
    table: PhraseTable,
    lm: LanguageModel,
    weights: Floats,
    table_limit: int,
) -> TranslationOptions:
    """Return the options of some tokenised sentences, with the best `table_limit` for each span.

    `weights` has a weight for each feature: those of `DEFAULT_WEIGHTS`, and then the table's
    scores.
    """
    # Number the distinct source phrases, so that each is scored once for the whole batch.
    phrases_by_sentence = [_source_phrases(sentence, table) for sentence in sentences]
    distinct_phrases = Vocabulary()
    phrase_ids = distinct_phrases.number(
        [phrase.text for phrase in phrases] for phrases in phrases_by_sentence
    )
    targets = _look_up_targets(distinct_phrases.words, table)
    target_vocabulary = Vocabulary()
    # A ragged array, in which option `i` has the word ids `ids[starts[i]:starts[i + 1]]`.
    target_tokens = target_vocabulary.number(text.split() for text in targets.texts)
    option_count = len(targets.texts)

    features = np.hstack([np.zeros((option_count, len(DEFAULT_WEIGHTS))), targets.scores])
    features[:, WORD_PENALTY] = -target_tokens.lengths
    features[:, PHRASE_PENALTY] = 1
    # A matrix product's rounding would depend on the rest of the batch, and so would its ties.
    weighted_sums = (features * weights).sum(axis=1)
    lm_scores = lm.score(target_tokens, target_vocabulary.words, begin=False, end=False)

    records = np.empty(option_count, _OPTION)
    records["score"] = weighted_sums + _UNKNOWN_WORD_PENALTY * targets.is_unknown
    records["estimate"] = records["score"] + weights[LM] * LN_10 * lm_scores
    records["first_word"] = target_tokens.starts[:-1]
    records["stop_word"] = target_tokens.starts[1:]

    # Sort by source phrase and then by falling estimate, and use each phrase's first rows only.
    order = np.lexsort((-records["estimate"], element_rows(targets.starts)))
    first_rows = targets.starts[:-1]
    stop_rows = np.minimum(targets.starts[1:], first_rows + table_limit)
    row_ranges = np.column_stack([first_rows, stop_rows])
    spans = [
        _span_table(phrases, row_ranges[phrase_ids.row(sentence)])
        for sentence, phrases in enumerate(phrases_by_sentence)
    ]
    return TranslationOptions(
        records=records[order],
        texts=[targets.texts[row] for row in order.tolist()],
        features=features[order],
        words=target_tokens.ids.astype(np.int64),
        lm_words=lm.ids(target_vocabulary.words)[target_tokens.ids],
        spans=spans,
    )


def _source_phrases(sentence: list[str], table: PhraseTable) -> list[_SourcePhrase]:
    """Return every single word of a sentence, and each longer span that is in the table."""
    phrases = []
    for start, text in enumerate(sentence):
        phrases.append(_SourcePhrase(start, 1, text))
        for length, word in enumerate(sentence[start + 1 : start + _MAX_PHRASE_WORDS], 2):
            text = f"{text} {word}"
            if text in table.numbers:  # this maps each source phrase to its number
                phrases.append(_SourcePhrase(start, length, text))
    return phrases


def _look_up_targets(phrases: list[str], table: PhraseTable) -> _TargetPhrases:
    """Return each source phrase's entries in the table. An unknown word translates to itself."""
    numbers = np.array([table.numbers.get(phrase, -1) for phrase in phrases], np.int64)
    is_known = numbers >= 0
    # The table's source phrase `i` has the rows `table.starts[i]:table.starts[i + 1]`.
    target_counts = np.where(is_known, table.starts[numbers + 1] - table.starts[numbers], 1)
    starts = starts_of(target_counts)  # offsets: [2, 1] gives [0, 2, 3]
    phrase_of_target = element_rows(starts)  # [0, 2, 3] gives [0, 0, 1]

    # Each target's row in the table, or -1 for a copied word.
    table_rows = np.full(len(phrase_of_target), -1)
    known_rows, _ = gather_rows(table.starts, numbers[is_known])  # all the known phrases' rows
    table_rows[is_known[phrase_of_target]] = known_rows
    is_unknown = table_rows < 0

    texts = [
        phrases[phrase] if row < 0 else table.targets[row]
        for row, phrase in zip(table_rows.tolist(), phrase_of_target.tolist(), strict=True)
    ]
    scores = np.where(is_unknown[:, None], 0.0, table.scores[table_rows])
    return _TargetPhrases(texts, scores, is_unknown.astype(float), starts)


def _span_table(phrases: list[_SourcePhrase], row_ranges: Ints) -> Ints:
    """Return one sentence's array for `TranslationOptions.spans`: (words, longest phrase, 2).

    `row_ranges` has the first row and the stop row of each phrase's options.
    """
    starts = [phrase.start for phrase in phrases]
    lengths = [phrase.length for phrase in phrases]
    sentence_length = max(starts, default=-1) + 1
    spans = np.zeros((sentence_length, max(lengths, default=1), 2), np.int64)
    spans[starts, np.array(lengths, np.int64) - 1] = row_ranges
    return spans
