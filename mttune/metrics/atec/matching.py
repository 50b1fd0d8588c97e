"""How each output word matches each reference word of its segment, and the concepts that show their meanings."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.synsets import Synset
from mttune.language.lsi import Vectors
from mttune.language.wordnet import WordNet
from mttune.language.words import FUNCTION_WORDS
from mttune.metrics.tokenised import TokenPairs
from mttune.support.arrays import Ints, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows

NO_MATCH, EXACT, STEM, SYNONYM, CLOSE = range(5)
STAGES = ("exact", "stem", "synonym", "close")

_WORDS_AT_ONCE = 512


class Concepts(NamedTuple):
    """Word `w` has the rows `starts[w]:starts[w + 1]` of `table`, sorted by concept.

    A row holds a concept's number, the hypernym links from the word up to it, and its depth. Words are
    synonyms when they share a concept with no links. A depth of 0 keeps a concept out of Wu-Palmer.
    """

    table: Ints
    starts: Ints


def find_concepts(
    words: Sequence[str],
    wordnet: WordNet | None,
    synsets: Sequence[Synset],
    wu_palmer: float | None,
) -> Concepts:
    """The synsets of lower-case words, and the hypernyms through which a similarity could reach `wu_palmer`."""
    listed: dict[str, list[int]] = {word: [] for word in words}
    for number, synset in enumerate(synsets):
        for word in synset.words:
            listed.get(word.lower(), []).append(number)
    numbers: dict[Hashable, int] = {}
    rows = []
    for word in words:
        found: dict[Hashable, tuple[int, int]] = dict.fromkeys(listed[word], (0, 0))
        if wordnet is not None:
            found.update(_in_wordnet(word, wordnet, wu_palmer))
        rows.append(
            sorted(
                (numbers.setdefault(concept, len(numbers)), *place)
                for concept, place in found.items()
            )
        )
    table = np.array([row for word_rows in rows for row in word_rows], np.int32).reshape(-1, 3)
    return Concepts(table, starts_of(map(len, rows)))


def _in_wordnet(
    word: str, wordnet: WordNet, wu_palmer: float | None
) -> dict[Hashable, tuple[int, int]]:
    senses = wordnet.synsets(word)
    found: dict[Hashable, tuple[int, int]] = dict.fromkeys(senses, (0, 0))
    # WordNet knows "a" as a vitamin and "in" as an inch; what is close to those is not close to the word.
    if wu_palmer is None or word in FUNCTION_WORDS or len(word) == 1:
        return found
    for synset, links in wordnet.ancestors(senses).items():
        depth = wordnet.depth(synset)
        if 2 * depth / (2 * depth + links) >= wu_palmer:
            found[synset] = (links, depth)
    return found


class Matches(NamedTuple):
    """Output token `t` matches word `j` of its segment's references, taken end to end, as `kinds[offsets[t] + j]`.

    The hypotheses of one segment share most of their words, and a word has one row for all of them.
    """

    kinds: NDArray[np.uint8]
    offsets: Ints


def match_words(
    pairs: TokenPairs,
    stems: Ints,
    concepts: Concepts,
    wu_palmer: float,
    vectors: Vectors | None,
    cosine: float,
) -> Matches:
    """The first stage at which each two words match. `stems`, `concepts` and `vectors` are indexed by word id."""
    vocabulary_size = max(len(stems), 1)
    keys = (
        pairs.segments[owners_of(pairs.hypotheses.starts)] * vocabulary_size + pairs.hypotheses.ids
    )
    distinct, rows = np.unique(keys, return_inverse=True)
    segments, words = np.divmod(distinct, vocabulary_size)
    spans = pairs.references.starts[pairs.reference_starts]
    starts = starts_of(np.diff(spans)[segments])
    kinds = np.zeros(starts[-1], np.uint8)
    references, firsts = pairs.references.ids, spans[segments]
    run_rows(
        _fill,
        len(words),
        4 * len(kinds),
        words,
        references,
        firsts,
        stems,
        *concepts,
        wu_palmer,
        starts,
        kinds,
    )
    if vectors is not None:
        for segment, (first, stop) in enumerate(
            pairwise(np.searchsorted(segments, np.arange(len(spans))))
        ):
            wanted = vectors[references[spans[segment] : spans[segment + 1]]]
            _mark_close(
                kinds[starts[first] : starts[stop]], vectors[words[first:stop]], wanted, cosine
            )
    return Matches(kinds, starts[rows])


def _mark_close(kinds: NDArray[np.uint8], given: Vectors, wanted: Vectors, cosine: float) -> None:
    """The LSA stage, for one segment's output words and reference words."""
    # In double precision, so that rounding, which varies with the number of output words, decides no match.
    table, columns = kinds.reshape(len(given), len(wanted)), wanted.T.astype(float)
    for first in range(0, len(given), _WORDS_AT_ONCE):
        block = table[first : first + _WORDS_AT_ONCE]
        block[(block == NO_MATCH) & (given[first : first + _WORDS_AT_ONCE] @ columns >= cosine)] = (
            CLOSE
        )


@Kernel
def _by_meaning(word: int, other: int, table: Ints, starts: Ints, wu_palmer: float) -> int:
    """Walk the two words' sorted concepts side by side."""
    kind = NO_MATCH
    here, there = starts[word], starts[other]
    while here < starts[word + 1] and there < starts[other + 1]:
        mine, theirs = table[here, 0], table[there, 0]
        if mine == theirs:
            links, depth = table[here, 1] + table[there, 1], min(table[here, 2], table[there, 2])
            if links == 0:
                return SYNONYM
            if depth > 0 and 2 * depth / (2 * depth + links) >= wu_palmer:
                kind = CLOSE
        here += mine <= theirs
        there += theirs <= mine
    return kind


@Kernel
def _fill(
    begin: int,
    end: int,
    words: Ints,
    references: Ints,
    firsts: Ints,
    stems: Ints,
    table: Ints,
    concept_starts: Ints,
    wu_palmer: float,
    starts: Ints,
    kinds: NDArray[np.uint8],
) -> None:
    for row in range(begin, end):
        word = words[row]
        for column in range(starts[row + 1] - starts[row]):
            other = references[firsts[row] + column]
            if word == other:
                kinds[starts[row] + column] = EXACT
            elif stems[word] == stems[other]:
                kinds[starts[row] + column] = STEM
            else:
                kinds[starts[row] + column] = _by_meaning(
                    word, other, table, concept_starts, wu_palmer
                )
