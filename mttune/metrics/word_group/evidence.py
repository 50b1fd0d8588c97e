"""The bipartite graph of each output and reference, with everything that the constants cannot change.

Words and groups match as sets of kinds of match. What each kind is worth is decided later.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from mttune.corpus.conllu import TaggedWord
from mttune.corpus.synsets import Synset
from mttune.language.hindi.grouping import Equivalences, Group
from mttune.language.hindi.lexicon import VerbForm, lemmas, normalise
from mttune.support.arrays import Bools, Ints, owners_of, starts_of

# One bit a kind: three with equal tags, the same three with different tags, and two for postpositions.
KINDS = 8
_EXACT, _LEMMA, _SYNONYM = 1, 2, 4
_OTHER_TAG_SHIFT = 3
_EQUIVALENT = {"strong": 64, "weak": 128}


class Way(NamedTuple):
    """The kinds of match that each word of one group finds in another."""

    head: int
    rest: tuple[int, ...]


class Matcher:
    def __init__(
        self, verbs: dict[str, VerbForm], synsets: Sequence[Synset], equivalences: Equivalences
    ) -> None:
        self._verbs, self._equivalences = verbs, equivalences
        self._synsets: defaultdict[str, list[int]] = defaultdict(list)
        for number, synset in enumerate(synsets):
            for word in synset.words:
                self._synsets[normalise(word.lower())].append(number)
        self._meanings = cache(self._find_meanings)

    def _find_meanings(self, word: TaggedWord) -> tuple[set[str], set[int]]:
        """A word's lemmas and its synsets."""
        if word.tag == "ADP":
            return {word.form}, set()
        verb = self._verbs.get(word.form)
        forms = (
            {word.form, word.lemma}
            if word.lemma
            else lemmas(word.form, word.tag, verb.stem if verb else None)
        )
        # The synsets of an inflected verb are its infinitive's, not those of a noun that is spelled like it.
        entries = (forms - {word.form} or forms) if word.tag in ("VERB", "AUX") else forms
        return forms, {
            number for entry in entries for number in self._synsets.get(entry.lower(), ())
        }

    def keys(self, word: TaggedWord) -> list[Hashable]:
        """Two words can match only if they have a key in common."""
        forms, synsets = self._meanings(word)
        return [*forms, *synsets, *self._equivalences.get(word.form, ())]

    def replaces(self, postposition: str, replacement: str | None) -> bool:
        return replacement == postposition or replacement in self._equivalences.get(
            postposition, ()
        )

    def way(self, group: Group, other: Group) -> Way:
        kinds = [sum({self._kind(word, rival) for rival in other.words}) for word in group.words]
        return Way(kinds.pop(group.head), tuple(kinds))

    def _kind(self, word: TaggedWord, other: TaggedWord) -> int:
        if word.form == other.form:
            kind = _EXACT
        elif word.tag == other.tag == "ADP":
            return _EQUIVALENT.get(self._equivalences.get(word.form, {}).get(other.form, ""), 0)
        else:
            (forms, synsets), (other_forms, other_synsets) = (
                self._meanings(word),
                self._meanings(other),
            )
            kind = _LEMMA if forms & other_forms else _SYNONYM if synsets & other_synsets else 0
        return kind if word.tag == other.tag else kind << _OTHER_TAG_SHIFT


class Edge(NamedTuple):
    """All that the score needs to know about two groups. Few distinct edges occur, so each has a number."""

    forward: Way
    backward: Way
    loses_postposition: bool


_NO_EDGE = Edge(Way(0, ()), Way(0, ()), False)


@dataclass(frozen=True)
class Evidence:
    # The distinct edges. Edge `e` has the ways `2e` and `2e + 1`; edge 0 joins groups that do not match.
    heads: Ints
    rest: Ints
    rest_owners: Ints
    loses_postposition: Bools
    # The edges of groups that have one partner and no rival for it, and the pairing of each.
    settled: Ints
    settled_pairings: Ints
    # The other groups of a pairing make a block: a matrix of edges for the assignment solver.
    block_edges: Ints
    blocks: Ints  # (blocks, 4): its start in `block_edges`, height, width and pairing
    # For each pairing of a row and a reference:
    group_counts: Ints  # (pairings, 2): in the output and in the reference
    lacks_postposition: Bools  # the output has no equivalent, anywhere, for one of the reference's
    starts: Ints  # of each row's pairings


class ReferenceGraph:
    """The edges from output groups to one reference's groups. Its hypotheses share most of theirs."""

    def __init__(
        self, groups: list[Group], matcher: Matcher, edge_numbers: dict[Edge, int]
    ) -> None:
        self.groups, self._matcher, self._edge_numbers = groups, matcher, edge_numbers
        self._places: defaultdict[Group, list[int]] = defaultdict(list)
        self._by_head: defaultdict[Hashable, list[Group]] = defaultdict(list)
        self._by_any_word: defaultdict[Hashable, list[Group]] = defaultdict(list)
        for place, group in enumerate(groups):
            self._places[group].append(place)
        for group in self._places:
            for key in matcher.keys(group.words[group.head]):
                self._by_head[key].append(group)
            for key in chain.from_iterable(map(matcher.keys, group.words)):
                self._by_any_word[key].append(group)
        self._postpositions = {group.postposition for group in groups if group.postposition}
        self._rows: dict[Group, Ints] = {}

    def edges(self, output: Sequence[Group]) -> Ints:
        """Edge numbers, as (output groups, reference groups)."""
        for group in output:
            if group not in self._rows:
                self._rows[group] = self._edges_from(group)
        rows = [self._rows[group] for group in output]
        return np.array(rows) if rows else np.zeros((0, len(self.groups)), np.int8)

    def _edges_from(self, group: Group) -> Ints:
        row = np.zeros(len(self.groups), np.int32)
        for other in dict.fromkeys(self._partners(group)):
            lost = other.postposition and not self._matcher.replaces(
                other.postposition, group.postposition
            )
            edge = Edge(
                self._matcher.way(group, other), self._matcher.way(other, group), bool(lost)
            )
            if edge.forward.head or edge.backward.head:
                row[self._places[other]] = self._edge_numbers.setdefault(
                    edge, len(self._edge_numbers)
                )
        # The narrowest type, since a long, repetitive segment has millions of edges.
        return row.astype(np.min_scalar_type(-1 - len(self._edge_numbers)))

    def _partners(self, group: Group) -> Iterator[Group]:
        """The groups that it may match: one of the two heads must find a word."""
        for index, word in enumerate(group.words):
            holders = self._by_any_word if index == group.head else self._by_head
            for key in self._matcher.keys(word):
                yield from holders.get(key, ())

    def lacking(self, output: Sequence[Group]) -> set[str]:
        """The reference's postpositions for which the output has no equivalent at all."""
        given = {group.postposition for group in output}
        missing = self._postpositions - given
        return {
            wanted
            for wanted in missing
            if not any(self._matcher.replaces(wanted, other) for other in given)
        }


class EvidenceBuilder:
    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._edge_numbers = {_NO_EDGE: 0}
        self._settled: list[Ints] = []
        self._blocks: list[Ints] = []
        self._group_counts: list[tuple[int, int]] = []
        self._lacks: list[bool] = []

    def graph(self, reference: list[Group]) -> ReferenceGraph:
        return ReferenceGraph(reference, self._matcher, self._edge_numbers)

    def add(self, output: Sequence[Group], reference: ReferenceGraph) -> None:
        """Add one pairing."""
        edges = reference.edges(output)
        joined = edges > 0
        contested = (joined.sum(axis=1) > 1) | joined[:, joined.sum(axis=0) > 1].any(axis=1)
        settled = edges[~contested]
        self._settled.append(settled[settled > 0])
        self._blocks.append(edges[contested][:, joined[contested].any(axis=0)])
        self._group_counts.append((len(output), len(reference.groups)))
        self._lacks.append(bool(reference.lacking(output)))

    def build(self, order: Ints, starts: Ints) -> Evidence:
        """The evidence, in which the `i`th pairing added has the number `order[i]`."""
        ways = [way for edge in self._edge_numbers for way in (edge.forward, edge.backward)]
        shapes = np.array([block.shape for block in self._blocks], np.int64).reshape(-1, 2)
        sizes, added = shapes.prod(axis=1), np.argsort(order)
        nothing = np.zeros(0, np.int8)
        return Evidence(
            np.array([way.head for way in ways]),
            np.array([kinds for way in ways for kinds in way.rest], np.int64),
            owners_of(starts_of(len(way.rest) for way in ways)),
            np.array([edge.loses_postposition for edge in self._edge_numbers]),
            np.concatenate([nothing, *self._settled]),
            order[owners_of(starts_of(map(len, self._settled)))],
            np.concatenate([nothing, *(block.ravel() for block in self._blocks)]),
            np.column_stack([starts_of(sizes)[:-1], shapes, order])[sizes > 0],
            np.array(self._group_counts, np.int64).reshape(-1, 2)[added],
            np.array(self._lacks, bool)[added],
            starts,
        )
