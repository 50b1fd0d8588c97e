"""Finding the most similar segments in a translation memory, by the cosine of tf-idf vectors.

The terms are lower-cased words and bigrams, each counted once in a segment. A Chinese or Japanese
character is a word. The search is approximate: an inverted index gives a shortlist from a query's
rarest terms, and only the shortlist gets its exact cosine.

A posting is an entry of that index: one segment that holds a term, with the term's weight there.
`Tokens` holds texts end to end, so that text `i` has the word ids `ids[starts[i]:starts[i + 1]]`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.support.arrays import Floats, Ints, element_rows, find_in_sorted, hash_arrays, starts_of
from mttune.support.jit import Kernel, run_rows

# A query reads at most this many postings, so that its time does not grow with the memory.
_MAX_POSTINGS = 6000
# The shortlist has this many segments for each neighbour that is wanted, or at least the minimum.
_SHORTLIST_FACTOR = 4
_MIN_SHORTLIST = 40
# A rough count of inner-loop steps, from which the kernel decides whether it is worth compiling.
_STEPS_PER_SEGMENT = 20.0


class _SparseRows(NamedTuple):
    """A sparse matrix in CSR form: row `i` has the entries `starts[i]:starts[i + 1]`."""

    starts: Ints
    columns: Ints
    weights: Floats


class Neighbours(NamedTuple):
    """The nearest segments to each query, nearest first, as arrays of shape (queries, count).

    If too few are found, the rest have the row -1 and the similarity 0.
    """

    rows: Ints  # positions in the memory
    similarities: Floats  # cosines, from 0 to 1


class Retriever:
    """A search index over a list of segments, which is called the memory."""

    def __init__(self, texts: Sequence[str]) -> None:
        """Compute the segments' tf-idf vectors, and the inverted index."""
        vocabulary = Vocabulary()
        text_of_term, terms = _distinct_terms(vocabulary.encode(texts, "alnum", lowercase=True))
        self._word_ids = {word: word_id for word_id, word in enumerate(vocabulary.words)}
        self._size = len(texts)
        # A term's id is the position of its hash in this sorted array.
        self._term_hashes, self._document_frequencies = np.unique(terms, return_counts=True)
        self._vectors = self._tf_idf_vectors(text_of_term, terms, len(texts))

        # The inverted index is the transpose: for each term, the segments that hold it.
        by_term = np.argsort(self._vectors.columns, kind="stable")
        self._postings = _SparseRows(
            starts=starts_of(self._document_frequencies),
            columns=element_rows(self._vectors.starts)[by_term],
            weights=self._vectors.weights[by_term],
        )

    def nearest(
        self, queries: Sequence[str], count: int, groups: tuple[Ints, Ints] | None = None
    ) -> Neighbours:
        """Return the `count` segments of the memory that are most similar to each query.

        groups: a label for each query, and one for each segment of the memory. A query is never
            given a segment with its own label.
        """
        query_vectors = self._query_vectors(queries)
        if groups is None:  # labels that never match, so that no segment is skipped
            groups = (np.full(len(queries), -1), np.zeros(self._size, np.int64))
        query_groups, segment_groups = groups
        shape = (len(queries), count)
        neighbours = Neighbours(rows=np.full(shape, -1), similarities=np.zeros(shape))
        steps = len(queries) * min(_STEPS_PER_SEGMENT * self._size, _MAX_POSTINGS)
        # This calls `_search` on ranges of the queries, with the arguments that follow `steps`.
        run_rows(
            _search,
            len(queries),
            steps,
            query_vectors.starts,
            query_vectors.columns,
            query_vectors.weights,
            self._postings.starts,
            self._postings.columns,
            self._postings.weights,
            self._vectors.starts,
            self._vectors.columns,
            self._vectors.weights,
            query_groups.astype(np.int64),
            segment_groups.astype(np.int64),
            neighbours.rows,
            neighbours.similarities,
        )
        return neighbours

    def _query_vectors(self, queries: Sequence[str]) -> _SparseRows:
        """Tokenise the queries with the memory's word ids, and return their tf-idf vectors."""
        vocabulary = Vocabulary()
        tokens = vocabulary.encode(queries, "alnum", lowercase=True)
        # Each word that the memory lacks gets an id of its own, after the memory's.
        memory_ids = [
            self._word_ids.get(word, len(self._word_ids) + word_id)
            for word_id, word in enumerate(vocabulary.words)
        ]
        renumbered = Tokens(np.array(memory_ids, np.int64)[tokens.ids], tokens.starts)
        text_of_term, terms = _distinct_terms(renumbered)
        return self._tf_idf_vectors(text_of_term, terms, len(queries))

    def _tf_idf_vectors(self, text_of_term: Ints, terms: Ints, text_count: int) -> _SparseRows:
        """Return a vector of length 1 for each text, from the output of `_distinct_terms`.

        A row's columns are term ids, with the rarest first. A term that the memory lacks counts
        towards the vector's length, and is then dropped.
        """
        term_ids = find_in_sorted(self._term_hashes, terms)  # -1 for a term that the memory lacks
        is_known = term_ids >= 0
        frequencies = np.zeros(len(terms), np.int64)
        frequencies[is_known] = self._document_frequencies[term_ids[is_known]]

        weights = np.log((self._size + 2) / (frequencies + 1))  # smoothed idf
        norms = np.sqrt(np.bincount(text_of_term, weights**2, text_count))
        weights /= norms[text_of_term]

        order = np.lexsort((term_ids, frequencies, text_of_term))  # by text, then by frequency
        order = order[is_known[order]]
        starts = starts_of(np.bincount(text_of_term[order], minlength=text_count))
        return _SparseRows(starts, term_ids[order], weights[order])


def _distinct_terms(tokens: Tokens) -> tuple[Ints, Ints]:
    """Return two parallel arrays: a text's index, and the hash of a word or bigram in that text.

    Each term appears once for each text that holds it. `hash_arrays` hashes its arguments
    elementwise.
    """
    text_of_word = element_rows(tokens.starts)
    bigram_starts = np.flatnonzero(text_of_word[1:] == text_of_word[:-1])
    terms = np.concatenate(
        [
            hash_arrays(tokens.ids),
            hash_arrays(tokens.ids[bigram_starts], tokens.ids[bigram_starts + 1]),
        ]
    )
    text_of_term = np.concatenate([text_of_word, text_of_word[bigram_starts]])
    del text_of_word  # as long as the whole text, and `np.unique` needs much memory
    first_occurrences = np.unique(hash_arrays(terms, text_of_term), return_index=True)[1]
    first_occurrences.sort()
    return text_of_term[first_occurrences], terms[first_occurrences]


@Kernel
def _search(
    first_query: int,
    stop_query: int,
    query_starts: Ints,
    query_terms: Ints,
    query_weights: Floats,
    posting_starts: Ints,
    posting_segments: Ints,
    posting_weights: Floats,
    segment_starts: Ints,
    segment_terms: Ints,
    segment_weights: Floats,
    query_groups: Ints,
    segment_groups: Ints,
    nearest_rows: Ints,
    nearest_similarities: Floats,
) -> None:
    """Write the neighbours of some queries to `nearest_rows` and `nearest_similarities`.

    The `query_`, `posting_` and `segment_` arrays are three `_SparseRows`: the queries' vectors,
    the inverted index, and the memory's vectors. Segments in a query's group are skipped. Each
    query's terms must come rarest first, and `nearest_similarities` must start as zeros.
    """
    # Working space. The first two are all zeros between queries.
    partial_scores = np.zeros(len(segment_groups))
    dense_query = np.zeros(len(posting_starts))
    candidates = np.empty(len(segment_groups), np.int64)
    shortlist_size = max(_MIN_SHORTLIST, _SHORTLIST_FACTOR * nearest_rows.shape[1])
    shortlist = np.empty(shortlist_size, np.int64)
    shortlist_scores = np.empty(shortlist_size)

    for query in range(first_query, stop_query):
        # Add up partial dot products, a term at a time, until the budget of postings is spent.
        candidate_count = 0
        postings_left = _MAX_POSTINGS
        for entry in range(query_starts[query], query_starts[query + 1]):
            term = query_terms[entry]
            dense_query[term] = query_weights[entry]
            first_posting = posting_starts[term]
            posting_count = posting_starts[term + 1] - first_posting
            for posting in range(first_posting, first_posting + min(posting_count, postings_left)):
                segment = posting_segments[posting]
                if segment_groups[segment] != query_groups[query]:
                    if partial_scores[segment] == 0:
                        candidates[candidate_count] = segment
                        candidate_count += 1
                    partial_scores[segment] += query_weights[entry] * posting_weights[posting]
            postings_left -= posting_count

        # Shortlist the best by those partial scores.
        shortlist[:] = -1
        shortlist_scores[:] = 0.0
        for index in range(candidate_count):
            segment = candidates[index]
            _insert_into_top(segment, partial_scores[segment], shortlist, shortlist_scores)
            partial_scores[segment] = 0.0

        # Rank the shortlist by the exact cosine.
        for index in range(min(candidate_count, shortlist_size)):
            segment = shortlist[index]
            cosine = 0.0
            for entry in range(segment_starts[segment], segment_starts[segment + 1]):
                cosine += dense_query[segment_terms[entry]] * segment_weights[entry]
            _insert_into_top(segment, cosine, nearest_rows[query], nearest_similarities[query])

        for entry in range(query_starts[query], query_starts[query + 1]):
            dense_query[query_terms[entry]] = 0.0


@Kernel
def _insert_into_top(row: int, score: float, top_rows: Ints, top_scores: Floats) -> None:
    """Insert a row into a top-k list that is sorted best first, if it beats the last entry.

    On a tie, the entry that is already there stays ahead.
    """
    position = len(top_rows)
    while position > 0 and score > top_scores[position - 1]:
        position -= 1
        if position + 1 < len(top_rows):
            top_rows[position + 1] = top_rows[position]
            top_scores[position + 1] = top_scores[position]
    if position < len(top_rows):
        top_rows[position] = row
        top_scores[position] = score
