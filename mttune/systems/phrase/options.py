"""The translation options of a batch of sentences, scored as far as they can be out of context."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.phrase_table import PhraseTable
from mttune.corpus.tokens import Vocabulary
from mttune.language.lm.model import LanguageModel
from mttune.support.arrays import Floats, Ints, gather_rows, owners_of, starts_of

Records: TypeAlias = NDArray[Any]

# The columns of a feature vector. The phrase table's scores follow.
FEATURES = {"Distortion0": 0.3, "LM0": 0.5, "WordPenalty0": -1.0, "PhrasePenalty0": 0.2}
DISTORTION, LM, WORD_PENALTY, PHRASE_PENALTY = range(len(FEATURES))

LN_10 = math.log(10)  # features are natural logarithms; the language model's are not
UNKNOWN_WORD_PENALTY = -100.0
MAX_PHRASE_WORDS = 20

_OPTION = np.dtype(
    [
        ("score", np.float64),  # all but the language model and distortion
        ("estimate", np.float64),  # the score, with the language model's view of the phrase alone
        ("first_word", np.int64),
        ("stop_word", np.int64),
    ]
)


@dataclass(frozen=True, eq=False)
class Options:
    """The translations of each source phrase lie together, the best estimate first."""

    records: Records
    texts: list[str]
    features: Floats
    words: Ints  # every option's words, end to end
    lm_words: Ints  # the same, as the language model numbers them
    spans: list[Ints]  # for each sentence, [start, length - 1] holds that phrase's first option and its stop


def collect_options(
    sentences: Sequence[list[str]], table: PhraseTable, lm: LanguageModel, weights: Floats, table_limit: int
) -> Options:
    found = Vocabulary()
    matches = [_matches(sentence, table) for sentence in sentences]
    phrases = found.number([phrase for _, _, phrase in places] for places in matches)
    texts, scores, is_unknown, starts = _translations(found.words, table)

    vocabulary = Vocabulary()
    targets = vocabulary.number(map(str.split, texts))
    features = np.hstack([np.zeros((len(texts), len(FEATURES))), scores])
    features[:, WORD_PENALTY], features[:, PHRASE_PENALTY] = -targets.lengths, 1
    records = np.empty(len(texts), _OPTION)
    # Not a matrix product, whose rounding would depend on the rest of the batch and so break ties differently.
    records["score"] = (features * weights).sum(axis=1) + UNKNOWN_WORD_PENALTY * is_unknown
    alone = lm.score(targets, vocabulary.words, begin=False, end=False)
    records["estimate"] = records["score"] + weights[LM] * LN_10 * alone
    records["first_word"], records["stop_word"] = targets.starts[:-1], targets.starts[1:]

    ranked = np.lexsort((-records["estimate"], owners_of(starts)))
    kept = np.column_stack([starts[:-1], np.minimum(starts[1:], starts[:-1] + table_limit)])
    return Options(
        records[ranked],
        [texts[row] for row in ranked.tolist()],
        features[ranked],
        targets.ids.astype(np.int64),
        lm.ids(vocabulary.words)[targets.ids],
        [_spans(places, kept[phrases.row(number)]) for number, places in enumerate(matches)],
    )


def _matches(sentence: list[str], table: PhraseTable) -> list[tuple[int, int, str]]:
    """The start, length and text of every single word, and of each longer phrase that the table holds."""
    matches = []
    for start, phrase in enumerate(sentence):
        matches.append((start, 1, phrase))
        for length, word in enumerate(sentence[start + 1 : start + MAX_PHRASE_WORDS], 2):
            phrase = f"{phrase} {word}"
            if phrase in table.numbers:
                matches.append((start, length, phrase))
    return matches


def _translations(phrases: list[str], table: PhraseTable) -> tuple[list[str], Floats, Floats, Ints]:
    """Each phrase's targets, their scores, whether each is an unknown word passed through, and their starts."""
    numbers = np.array([table.numbers.get(phrase, -1) for phrase in phrases], np.int64)
    known = numbers >= 0
    starts = starts_of(np.where(known, table.starts[numbers + 1] - table.starts[numbers], 1))
    owners = owners_of(starts)
    rows = np.full(len(owners), -1)
    rows[known[owners]] = gather_rows(table.starts, numbers[known])[0]
    texts = [
        phrases[owner] if row < 0 else table.targets[row]
        for row, owner in zip(rows.tolist(), owners.tolist(), strict=True)
    ]
    return texts, np.where(rows[:, None] < 0, 0.0, table.scores[rows]), (rows < 0).astype(float), starts


def _spans(matches: list[tuple[int, int, str]], ranges: Ints) -> Ints:
    starts, lengths = [match[0] for match in matches], [match[1] for match in matches]
    spans = np.zeros((max(starts, default=-1) + 1, max(lengths, default=1), 2), np.int64)
    spans[starts, np.array(lengths, np.int64) - 1] = ranges
    return spans
