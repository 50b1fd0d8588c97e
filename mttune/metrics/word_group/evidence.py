"""The `word-group` metric's evidence: a bipartite graph for each output and reference.

The graph's nodes are the two texts' word groups. An edge records the kinds of match between two
groups' words, and not their scores, so nothing here depends on the metric's weights. Few distinct
edges occur, so each has a number, and 0 stands for two groups that do not match.

A "pair" is a hypothesis with one of its references. An edge whose two groups match nothing else is
"uncontested", and is in every cheapest assignment. The pair's other groups form a "block": a matrix
of edges, which is all that the assignment solver must see.

A word group is, for example, a noun with its postposition. `group.head` is the index of its main
word. A `OneWayMatch` says how the words of one group match another group: it has a bit set for the
head, and one for each other word, with a bit for each kind of match (exact, lemma, synonym and so
on).
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mttune.language.hindi.grouping import Group
from mttune.metrics.word_group.matching import GroupMatcher, OneWayMatch
from mttune.support.arrays import Bools, Ints, element_rows, starts_of


class Edge(NamedTuple):
    """All that the score needs to know about an output group and a reference group."""

    forward: OneWayMatch  # from the output's group to the reference's
    backward: OneWayMatch
    loses_postposition: bool  # the reference's group has one, and the output's has no equivalent


_NO_EDGE = Edge(OneWayMatch(0, ()), OneWayMatch(0, ()), loses_postposition=False)


@dataclass(frozen=True)
class WordGroupEvidence:
    """The graphs of many pairs, as flat arrays."""

    # The distinct edges. Edge `e` has the one-way matches `2e` (forward) and `2e + 1` (backward).
    head_kinds: Ints  # for each one-way match, the bit set of its head word
    other_kinds: Ints  # the bit sets of all their other words, end to end
    other_owners: Ints  # the one-way match that each of those belongs to
    loses_postposition: Bools  # for each edge

    # The numbers of the uncontested edges, and the pair that each is in.
    uncontested_edges: Ints
    uncontested_pairs: Ints

    # The blocks that are not empty. `block_edges` holds their matrices, flattened and end to end.
    block_edges: Ints
    block_starts: Ints
    block_heights: Ints  # output groups
    block_widths: Ints  # reference groups
    block_pairs: Ints

    # For each pair:
    group_counts: Ints  # (pairs, 2): the output's groups and the reference's
    lacks_postposition: Bools  # the whole output has no equivalent of one of the reference's
    pair_starts: Ints  # hypothesis `i` has the pairs `pair_starts[i]:pair_starts[i + 1]`


class ReferenceGraph:
    """One reference's groups, and the edges to them from any output's groups.

    The edges of each distinct output group are cached, since a segment's hypotheses share most of
    their groups.
    """

    def __init__(
        self, groups: list[Group], matcher: GroupMatcher, edge_numbers: dict[Edge, int]
    ) -> None:
        """Index the groups by their words. New edges will be added to the shared `edge_numbers`."""
        self.groups = groups
        self._matcher = matcher
        self._edge_numbers = edge_numbers
        self._postpositions = {group.postposition for group in groups if group.postposition}
        self._cached_rows: dict[Group, Ints] = {}

        self._positions: defaultdict[Group, list[int]] = defaultdict(list)  # a group may recur
        for position, group in enumerate(groups):
            self._positions[group].append(position)

        self._groups_by_head: defaultdict[Hashable, list[Group]] = defaultdict(list)
        self._groups_by_any_word: defaultdict[Hashable, list[Group]] = defaultdict(list)
        for group in self._positions:
            # Two words can match only if they share one of their `index_keys`.
            for key in matcher.index_keys(group.words[group.head]):
                self._groups_by_head[key].append(group)
            for word in group.words:
                for key in matcher.index_keys(word):
                    self._groups_by_any_word[key].append(group)

    def edges(self, output: Sequence[Group]) -> Ints:
        """Return the edge numbers, with shape (output groups, reference groups)."""
        if not output:
            return np.zeros((0, len(self.groups)), np.int8)
        for group in output:
            if group not in self._cached_rows:
                self._cached_rows[group] = self._edges_from(group)
        return np.array([self._cached_rows[group] for group in output])

    def _edges_from(self, group: Group) -> Ints:
        """Return the number of the edge from an output group to each of the reference's groups."""
        matcher = self._matcher
        row = np.zeros(len(self.groups), np.int32)
        for reference_group in dict.fromkeys(self._candidate_groups(group)):
            forward = matcher.match_one_way(group, reference_group)
            backward = matcher.match_one_way(reference_group, group)
            if not forward.head and not backward.head:
                continue  # a direction whose head has no match scores 0
            postposition = reference_group.postposition
            is_lost = False
            if postposition:
                is_lost = not matcher.is_equivalent(postposition, group.postposition)
            edge = Edge(forward, backward, is_lost)
            number = self._edge_numbers.setdefault(edge, len(self._edge_numbers))
            row[self._positions[reference_group]] = number
        # Use the narrowest signed type, since a long, repetitive segment has millions of edges.
        return row.astype(np.min_scalar_type(-1 - len(self._edge_numbers)))

    def _candidate_groups(self, group: Group) -> Iterator[Group]:
        """Yield the reference's groups that an output group may match, perhaps more than once.

        For a match, the head of one of the two groups must match some word of the other.
        """
        for position, word in enumerate(group.words):
            index = self._groups_by_any_word if position == group.head else self._groups_by_head
            for key in self._matcher.index_keys(word):
                yield from index.get(key, ())

    def missing_postpositions(self, output: Sequence[Group]) -> set[str]:
        """Return the reference's postpositions of which the whole output has no equivalent."""
        in_output = {group.postposition for group in output}
        missing = set()
        for postposition in self._postpositions - in_output:
            if not any(self._matcher.is_equivalent(postposition, other) for other in in_output):
                missing.add(postposition)
        return missing


class EvidenceBuilder:
    """Collects the graphs of pairs one at a time, and packs them into `WordGroupEvidence`."""

    def __init__(self, matcher: GroupMatcher) -> None:
        self._matcher = matcher
        self._edge_numbers = {_NO_EDGE: 0}
        # Each of these lists has an entry for each pair, in the order in which they were added.
        self._uncontested_edges: list[Ints] = []
        self._blocks: list[Ints] = []
        self._group_counts: list[tuple[int, int]] = []
        self._lacks_postposition: list[bool] = []

    def reference_graph(self, groups: list[Group]) -> ReferenceGraph:
        """Return the graph for a reference's groups, which shares this builder's edge numbers."""
        return ReferenceGraph(groups, self._matcher, self._edge_numbers)

    def add_pair(self, output: Sequence[Group], reference: ReferenceGraph) -> None:
        """Add the graph of one output and one reference, as uncontested edges and a block."""
        edges = reference.edges(output)
        is_joined = edges > 0
        # An output group is contested if it has several partners, or shares one with another group.
        has_several_partners = is_joined.sum(axis=1) > 1
        is_shared_partner = is_joined.sum(axis=0) > 1
        is_contested = has_several_partners | is_joined[:, is_shared_partner].any(axis=1)
        is_contested_partner = is_joined[is_contested].any(axis=0)

        uncontested_rows = edges[~is_contested]
        self._uncontested_edges.append(uncontested_rows[uncontested_rows > 0])
        self._blocks.append(edges[is_contested][:, is_contested_partner])
        self._group_counts.append((len(output), len(reference.groups)))
        self._lacks_postposition.append(bool(reference.missing_postpositions(output)))

    def build(self, pair_numbers: Ints, pair_starts: Ints) -> WordGroupEvidence:
        """Return the evidence, in which the `i`th pair that was added is pair `pair_numbers[i]`.

        `pair_starts` divides the renumbered pairs among the hypotheses.
        """
        one_way_matches = []
        for edge in self._edge_numbers:
            one_way_matches += [edge.forward, edge.backward]
        other_kinds = [kinds for match in one_way_matches for kinds in match.other_words]
        other_starts = starts_of(len(match.other_words) for match in one_way_matches)

        uncontested_starts = starts_of(map(len, self._uncontested_edges))
        block_shapes = np.array([block.shape for block in self._blocks], np.int64).reshape(-1, 2)
        heights, widths = block_shapes.T
        block_sizes = heights * widths
        has_block = block_sizes > 0
        order_added = np.argsort(pair_numbers)
        return WordGroupEvidence(
            head_kinds=np.array([match.head for match in one_way_matches]),
            other_kinds=np.array(other_kinds, np.int64),
            other_owners=element_rows(other_starts),
            loses_postposition=np.array([edge.loses_postposition for edge in self._edge_numbers]),
            uncontested_edges=_concatenate_edges(self._uncontested_edges),
            uncontested_pairs=pair_numbers[element_rows(uncontested_starts)],
            block_edges=_concatenate_edges([block.ravel() for block in self._blocks]),
            block_starts=starts_of(block_sizes)[:-1][has_block],
            block_heights=heights[has_block],
            block_widths=widths[has_block],
            block_pairs=pair_numbers[has_block],
            group_counts=np.array(self._group_counts, np.int64).reshape(-1, 2)[order_added],
            lacks_postposition=np.array(self._lacks_postposition, bool)[order_added],
            pair_starts=pair_starts,
        )


def _concatenate_edges(arrays: list[Ints]) -> Ints:
    """Join arrays of edge numbers, of which there may be none, without widening their type."""
    return np.concatenate([np.zeros(0, np.int8), *arrays])
