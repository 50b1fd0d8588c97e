"""Finding the most similar segments in a memory, by the cosine of their tf-idf vectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mttune.corpus.tokens import Tokens, Vocabulary
from mttune.support.arrays import Floats, Ints, look_up, mixed, owners_of, starts_of
from mttune.support.jit import Kernel, run_rows

# A query reads the lists of its rarest terms up to this many entries, so its time does not grow with the memory.
_POSTINGS_READ = 6000
_RESCORED = 40  # the best by those terms, which then get their exact cosine


class _Vectors(NamedTuple):
    starts: Ints
    terms: Ints
    weights: Floats


class Neighbours(NamedTuple):
    """For each query, the nearest segments first. Where there are too few, the row is -1 and the similarity 0."""

    rows: Ints
    similarities: Floats


class Retriever:
    """Terms are lower-cased words and pairs of them. A Chinese or Japanese character is a word."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._vocabulary = Vocabulary()
        owners, terms = _terms(self._vocabulary.encode(texts, "alnum", lowercase=True))
        self._numbers = {word: number for number, word in enumerate(self._vocabulary.words)}
        self._size = len(texts)
        self._terms, self._frequencies = np.unique(terms, return_counts=True)
        self._vectors = self._weighed(owners, terms, len(texts))
        by_term = np.argsort(self._vectors.terms, kind="stable")
        holders = owners_of(self._vectors.starts)[by_term]
        self._postings = _Vectors(
            starts_of(self._frequencies), holders, self._vectors.weights[by_term]
        )

    def nearest(
        self, queries: Sequence[str], count: int, groups: tuple[Ints, Ints] | None = None
    ) -> Neighbours:
        """`groups` label the queries and the memory's segments: a query never gets one of its own group."""
        vocabulary = Vocabulary()
        tokens = vocabulary.encode(queries, "alnum", lowercase=True)
        known = [
            self._numbers.get(word, len(self._numbers) + new)
            for new, word in enumerate(vocabulary.words)
        ]
        vectors = self._weighed(
            *_terms(Tokens(np.array(known, np.int64)[tokens.ids], tokens.starts)), len(queries)
        )
        own, theirs = groups or (np.full(len(queries), -1), np.zeros(self._size, np.int64))
        found = Neighbours(np.full((len(queries), count), -1), np.zeros((len(queries), count)))
        steps = len(queries) * min(20.0 * self._size, _POSTINGS_READ)
        labels = own.astype(np.int64), theirs.astype(np.int64)
        run_rows(
            _search, len(queries), steps, *vectors, *self._postings, *self._vectors, *labels, *found
        )
        return found

    def _weighed(self, owners: Ints, terms: Ints, count: int) -> _Vectors:
        """Unit vectors, each with its rarest terms first. An unknown term counts in the length alone."""
        numbers = look_up(self._terms, terms)
        frequencies = (
            self._frequencies[numbers] * (numbers >= 0)
            if len(self._terms)
            else np.zeros_like(numbers)
        )
        weights = np.log((self._size + 2) / (frequencies + 1))
        weights /= np.sqrt(np.bincount(owners, weights**2, count))[owners]
        order = np.lexsort((numbers, frequencies, owners))
        order = order[numbers[order] >= 0]
        return _Vectors(
            starts_of(np.bincount(owners[order], minlength=count)), numbers[order], weights[order]
        )


def _terms(tokens: Tokens) -> tuple[Ints, Ints]:
    """The distinct terms of each text, beside its number."""
    owners = owners_of(tokens.starts)
    pairs = np.flatnonzero(owners[1:] == owners[:-1])
    terms = np.concatenate([mixed(tokens.ids), mixed(tokens.ids[pairs], tokens.ids[pairs + 1])])
    owners = np.concatenate([owners, owners[pairs]])
    firsts = np.unique(mixed(terms, owners), return_index=True)[1]
    firsts.sort()
    return owners[firsts], terms[firsts]


@Kernel
def _search(
    begin: int,
    end: int,
    query_starts: Ints,
    query_terms: Ints,
    query_weights: Floats,
    posting_starts: Ints,
    holders: Ints,
    posting_weights: Floats,
    starts: Ints,
    terms: Ints,
    weights: Floats,
    own_groups: Ints,
    groups: Ints,
    rows: Ints,
    similarities: Floats,
) -> None:
    partial, query = np.zeros(len(groups)), np.zeros(len(posting_starts))
    touched = np.empty(len(groups), np.int64)
    shortlist = np.empty(max(_RESCORED, 4 * rows.shape[1]), np.int64)
    shortlist_scores = np.empty(max(_RESCORED, 4 * rows.shape[1]))
    for number in range(begin, end):
        count = read = 0
        for entry in range(query_starts[number], query_starts[number + 1]):
            term = query_terms[entry]
            query[term] = query_weights[entry]
            for posting in range(
                posting_starts[term],
                min(posting_starts[term + 1], posting_starts[term] + _POSTINGS_READ - read),
            ):
                row = holders[posting]
                if groups[row] != own_groups[number]:
                    if partial[row] == 0:
                        touched[count] = row
                        count += 1
                    partial[row] += query_weights[entry] * posting_weights[posting]
            read += posting_starts[term + 1] - posting_starts[term]
        shortlist[:], shortlist_scores[:] = -1, 0.0
        for index in range(count):
            _rank(touched[index], partial[touched[index]], shortlist, shortlist_scores)
            partial[touched[index]] = 0.0
        for index in range(min(count, len(shortlist))):
            cosine = 0.0
            for entry in range(starts[shortlist[index]], starts[shortlist[index] + 1]):
                cosine += query[terms[entry]] * weights[entry]
            _rank(shortlist[index], cosine, rows[number], similarities[number])
        for entry in range(query_starts[number], query_starts[number + 1]):
            query[query_terms[entry]] = 0.0


@Kernel
def _rank(row: int, score: float, rows: Ints, scores: Floats) -> None:
    """Put a row among the best, if it belongs there."""
    place = len(rows)
    while place > 0 and score > scores[place - 1]:
        place -= 1
        if place + 1 < len(rows):
            rows[place + 1], scores[place + 1] = rows[place], scores[place]
    if place < len(rows):
        rows[place], scores[place] = row, score
