"""ATEC's word matching: at which stage, if any, each output word matches each reference word.

The stages, from strictest to loosest, are the same word, the same stem, a synonym, and a
semantically close word. Words are close if their Wu-Palmer similarity in WordNet, or the cosine of
their LSA (latent semantic analysis) vectors, reaches a threshold.

A "concept" is a synset (a set of synonyms), from WordNet or from the user's synset file. Two words
that lie `links` hypernym links in all below a concept of some `depth` have the Wu-Palmer similarity
2 · depth / (2 · depth + links).
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mttune.corpus.synsets import Synset
from mttune.language.lsi import Vectors
from mttune.language.wordnet import WordNet
from mttune.language.words import FUNCTION_WORDS
from mttune.metrics.tokenised import TokenisedTexts
from mttune.support.arrays import Ints, element_rows, starts_of
from mttune.support.jit import Kernel, run_rows

# The codes of the stages. `STAGES[code - EXACT]` is a stage's name.
NO_MATCH = 0
EXACT = 1
STEM = 2
SYNONYM = 3
CLOSE = 4
STAGES = ("exact", "stem", "synonym", "close")

# The columns of `Concepts.table`.
_CONCEPT = 0  # the concept's number
_LINKS = 1  # the hypernym links from the word up to it; 0 for one of the word's own senses
_DEPTH = 2  # its depth in WordNet; 0 keeps it out of Wu-Palmer similarity

_SYNONYMS_ONLY = (0, 0)  # the links and depth of a sense that serves only to find synonyms
_WORDS_AT_ONCE = 512  # output words whose LSA cosines are held in memory together
_STEPS_PER_WORD_PAIR = 4  # a rough cost, from which `run_rows` decides whether to compile


class Concepts(NamedTuple):
    """The senses of each word of a vocabulary, and their nearer hypernyms."""

    table: Ints  # rows of `_CONCEPT`, `_LINKS` and `_DEPTH`
    starts: Ints  # word `w` has the rows `starts[w]:starts[w + 1]`, sorted by concept


class WordMatches(NamedTuple):
    """The stage at which each output token matches each reference token of its segment.

    With the segment's references taken end to end, output token `t` matches their token `j` at the
    stage `stages[offsets[t] + j]`. The hypotheses of one segment share most of their words, so all
    the tokens of one word in a segment share an offset.
    """

    stages: NDArray[np.uint8]
    offsets: Ints


def find_concepts(
    words: Sequence[str],
    wordnet: WordNet | None,
    synsets: Sequence[Synset],
    wu_palmer: float | None,
) -> Concepts:
    """Return the concepts of lower-case words, from WordNet and from a synset file's `synsets`.

    `wu_palmer` is the similarity at which words are close. With None, no hypernyms are listed.
    Without `wordnet`, only the file's synsets are used.
    """
    file_synsets: dict[str, list[int]] = {word: [] for word in words}
    for number, synset in enumerate(synsets):
        for word in map(str.lower, synset.words):
            if word in file_synsets:
                file_synsets[word].append(number)

    concept_numbers: dict[Hashable, int] = {}
    rows = []
    row_counts = []
    for word in words:
        concepts: dict[Hashable, tuple[int, int]]
        concepts = dict.fromkeys(file_synsets[word], _SYNONYMS_ONLY)
        if wordnet is not None:
            concepts.update(_wordnet_concepts(word, wordnet, wu_palmer))
        word_rows = []
        for concept, (links, depth) in concepts.items():
            number = concept_numbers.setdefault(concept, len(concept_numbers))
            word_rows.append((number, links, depth))
        rows += sorted(word_rows)
        row_counts.append(len(word_rows))
    return Concepts(np.array(rows, np.int32).reshape(-1, 3), starts_of(row_counts))


def _wordnet_concepts(
    word: str, wordnet: WordNet, wu_palmer: float | None
) -> dict[Hashable, tuple[int, int]]:
    """Return the links and depth of a word's senses, and of the hypernyms that may matter.

    Those are the hypernyms through which a similarity could reach the threshold `wu_palmer`.
    """
    senses = wordnet.synsets(word)
    concepts: dict[Hashable, tuple[int, int]] = dict.fromkeys(senses, _SYNONYMS_ONLY)
    # WordNet has "a" as a vitamin and "in" as an inch. Words close to those senses are irrelevant.
    if wu_palmer is None or word in FUNCTION_WORDS or len(word) == 1:
        return concepts
    for synset, links in wordnet.ancestors(senses).items():
        depth = wordnet.depth(synset)
        highest_similarity = 2 * depth / (2 * depth + links)  # if the other word adds no links
        if highest_similarity >= wu_palmer:
            concepts[synset] = (links, depth)
    return concepts


def match_words(
    texts: TokenisedTexts,
    stems: Ints,
    concepts: Concepts,
    wu_palmer: float,
    lsa_vectors: Vectors | None,
    lsa_cosine: float,
) -> WordMatches:
    """Return the strictest stage at which each output word matches each of its reference words.

    `stems` (numbered), `concepts` and `lsa_vectors` (of unit length) are indexed by word id.
    `wu_palmer` and `lsa_cosine` are the thresholds for close words.
    """
    # The table has a row for each distinct (segment, output word), sorted by segment.
    vocabulary_size = max(len(stems), 1)
    # `element_rows` gives the hypothesis of each token.
    token_segments = texts.segments[element_rows(texts.hypotheses.starts)]
    token_keys = token_segments * vocabulary_size + texts.hypotheses.ids
    row_keys, row_of_token = np.unique(token_keys, return_inverse=True)
    row_segments, row_words = np.divmod(row_keys, vocabulary_size)

    # A row has a cell for each token of its segment's references.
    ref_ids = texts.references.ids
    segment_starts = texts.references.starts[texts.reference_starts]  # within `ref_ids`
    row_starts = starts_of(np.diff(segment_starts)[row_segments])
    stages = np.zeros(row_starts[-1], np.uint8)
    # This calls the kernel on ranges of the rows, perhaps in several threads.
    run_rows(
        _fill_stages,
        len(row_words),
        _STEPS_PER_WORD_PAIR * len(stages),
        row_words=row_words,
        ref_ids=ref_ids,
        first_ref_tokens=segment_starts[row_segments],
        stems=stems,
        concept_table=concepts.table,
        concept_starts=concepts.starts,
        wu_palmer=wu_palmer,
        row_starts=row_starts,
        stages=stages,
    )

    if lsa_vectors is not None:
        first_rows = np.searchsorted(row_segments, np.arange(len(segment_starts)))
        for segment, (first_row, stop_row) in enumerate(pairwise(first_rows)):
            reference_words = ref_ids[segment_starts[segment] : segment_starts[segment + 1]]
            _mark_lsa_matches(
                stages[row_starts[first_row] : row_starts[stop_row]],
                output_vectors=lsa_vectors[row_words[first_row:stop_row]],
                reference_vectors=lsa_vectors[reference_words],
                least_cosine=lsa_cosine,
            )
    return WordMatches(stages, row_starts[row_of_token])


def _mark_lsa_matches(
    stages: NDArray[np.uint8],
    output_vectors: Vectors,
    reference_vectors: Vectors,
    least_cosine: float,
) -> None:
    """In one segment's cells of `stages`, set unmatched pairs of similar words to CLOSE.

    `stages` is a flat (output words, reference tokens) table, and is changed in place. The vectors
    have unit length, so their dot product is the cosine.
    """
    table = stages.reshape(len(output_vectors), len(reference_vectors))
    # Rounding varies with the number of output words. In double precision it decides no match.
    reference_columns = reference_vectors.T.astype(float)
    for first in range(0, len(output_vectors), _WORDS_AT_ONCE):
        rows = slice(first, first + _WORDS_AT_ONCE)
        is_close = output_vectors[rows] @ reference_columns >= least_cosine
        block = table[rows]
        block[(block == NO_MATCH) & is_close] = CLOSE


@Kernel
def _match_by_meaning(word: int, other: int, table: Ints, starts: Ints, wu_palmer: float) -> int:
    """Return SYNONYM, CLOSE or NO_MATCH for two words. `table` and `starts` are their `Concepts`.

    The concepts that they share are found by merging their two sorted lists.
    """
    stage = NO_MATCH
    row = starts[word]
    other_row = starts[other]
    while row < starts[word + 1] and other_row < starts[other + 1]:
        concept = table[row, _CONCEPT]
        other_concept = table[other_row, _CONCEPT]
        if concept == other_concept:
            links = table[row, _LINKS] + table[other_row, _LINKS]
            depth = min(table[row, _DEPTH], table[other_row, _DEPTH])
            if links == 0:  # the concept is a sense of both words
                return SYNONYM
            if depth > 0 and 2 * depth / (2 * depth + links) >= wu_palmer:
                stage = CLOSE
        # Advance the list that is behind, or both, without a branch.
        row += concept <= other_concept
        other_row += other_concept <= concept
    return stage


@Kernel
def _fill_stages(
    begin: int,
    end: int,
    row_words: Ints,
    ref_ids: Ints,
    first_ref_tokens: Ints,
    stems: Ints,
    concept_table: Ints,
    concept_starts: Ints,
    wu_palmer: float,
    row_starts: Ints,
    stages: NDArray[np.uint8],
) -> None:
    """Write the rows `begin:end` of `stages`, using every kind of match but LSA.

    Row `r` is `stages[row_starts[r]:row_starts[r + 1]]`. It compares the output word `row_words[r]`
    with the tokens of `ref_ids` from `first_ref_tokens[r]` on.
    """
    for row in range(begin, end):
        word = row_words[row]
        for column in range(row_starts[row + 1] - row_starts[row]):
            reference_word = ref_ids[first_ref_tokens[row] + column]
            cell = row_starts[row] + column
            if word == reference_word:
                stages[cell] = EXACT
            elif stems[word] == stems[reference_word]:
                stages[cell] = STEM
            else:
                stages[cell] = _match_by_meaning(
                    word, reference_word, concept_table, concept_starts, wu_palmer
                )
