"""What the match stages know about each word of a vocabulary, as arrays."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mttune.corpus.synsets import Synset
from mttune.language.english import FUNCTION_WORDS
from mttune.language.wordnet import WordNet
from mttune.support.arrays import Ints, starts_of


class Concepts(NamedTuple):
    """Word `w` has the rows `starts[w]:starts[w + 1]` of `table`, sorted by concept.

    A row holds a concept's number, the hypernym links from the word up to it, and its depth. Words are
    synonyms when they share a concept with no links. A depth of 0 keeps a concept out of Wu-Palmer.
    """

    table: Ints
    starts: Ints


def find_concepts(
    words: Sequence[str], wordnet: WordNet | None, synsets: Sequence[Synset], wu_palmer: float | None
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
        rows.append(sorted((numbers.setdefault(concept, len(numbers)), *place) for concept, place in found.items()))
    table = np.array([row for word_rows in rows for row in word_rows], np.int32).reshape(-1, 3)
    return Concepts(table, starts_of(map(len, rows)))


def _in_wordnet(word: str, wordnet: WordNet, wu_palmer: float | None) -> dict[Hashable, tuple[int, int]]:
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
