"""The `word-group` metric for Hindi (Tripathi and Kansal 2017): its weights and its formula.

Output and reference are cut into word groups, such as a noun with its postposition. Each group has
a head word. The groups are the nodes of a bipartite graph, and are scored as follows:

    word score    = 1 (exact), w_lemma or w_synonym, less tag_penalty if the tags differ;
                    for an equivalent postposition, w_strong or w_weak
    one-way score = α · the head's word score + (1 − α) · the other words' mean
    edge cost     = 1 − the mean of the one-way scores in the two directions
    similarity    = 1 − the cheapest assignment's total cost / the larger number of groups
    score         = similarity, times postposition_factor if a reference postposition is lost

The evidence (`WordGroupEvidence`) is the graph of each "pair": a hypothesis with one of its
references. The statistics are for the reference that scores best. Their columns are the score, 1,
the similarity, whether a postposition is lost, and the output's and the reference's numbers of
groups. A corpus's score is the mean over its segments.

A postposition is "lost" if the output has no equivalent of it, either anywhere or in the group that
is matched with its own. Edges that are alike share a number, so costs are indexed by edge number. A
word's matches are a bit set, with a bit for each kind of match.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`. Only
`structural` parameters affect it. `statistics` turns it into a row of numbers for each hypothesis,
and `totals` are those rows summed over segments. Any leading axes hold separate sums, such as one
for each system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from mttune.corpus.conllu import read_conllu
from mttune.corpus.limits import MAX_WORD_GROUP_PAIRS
from mttune.corpus.synsets import read_synsets
from mttune.corpus.testset import Corpus
from mttune.language.hindi.grouping import BUILT_IN_TABLE, Group, Grouper, read_equivalences
from mttune.language.hindi.lexicon import devanagari_share
from mttune.language.hindi.tagger import Tagger
from mttune.metrics.tokenised import TokenMetric, segment_too_long
from mttune.metrics.word_group.analysis import Analyser
from mttune.metrics.word_group.evidence import EvidenceBuilder, ReferenceGraph, WordGroupEvidence
from mttune.metrics.word_group.matching import MATCH_KINDS, GroupMatcher
from mttune.params import param
from mttune.support.arrays import Floats, Ints, gather_rows, ratio, row_argmax, starts_of
from mttune.support.files import file_digest
from mttune.support.messages import notice

# The columns of the statistics.
_SCORE = 0
_SEGMENT_COUNT = 1
_SIMILARITY = 2
_LOSES_POSTPOSITION = 3
_OUTPUT_GROUPS = 4
_REFERENCE_GROUPS = 5

# Row `m` has a 1 for each kind of match that is in the bit set `m`.
_KINDS_IN_BIT_SET = (np.arange(1 << MATCH_KINDS)[:, None] >> np.arange(MATCH_KINDS)) & 1
# Added to the cost of an edge that loses a postposition, so that it loses any tie.
_TIE_BREAK = 1e-9

_MIN_DEVANAGARI = 0.5  # the share of the references' letters below which they are not Hindi
_SEGMENTS_SAMPLED = 200  # at most, to measure that share
_CHARACTERS_QUOTED = 40  # of a text, in a notice


@dataclass(frozen=True)
class WordGroup(TokenMetric):
    """For Hindi: matches word groups in any order, and knows which postpositions are equivalent."""

    name = "word-group"

    lowercase: bool = param(True, "ignore case", structural=True)
    synsets: str | None = param(
        None, "Hindi WordNet, as a plain synset file", kind=Path, structural=True
    )
    conllu: str | None = param(
        None, "another tagger's CoNLL-U for references and output", kind=Path, structural=True
    )
    postpositions: str | None = param(
        None, "your table of equivalent postpositions", kind=Path, structural=True
    )

    # The defaults of `tag_penalty` and `postposition_factor` are the paper's. The others are ours.
    w_lemma: float = param(0.8, "score of a lemma match", low=0, high=1, search=True)
    w_synonym: float = param(0.6, "score of a synonym", low=0, high=1, search=True)
    tag_penalty: float = param(
        0.25,
        "subtracted from a word's score if the parts of speech differ",
        low=0,
        high=1,
        search=True,
    )
    w_strong: float = param(
        0.9, "score of a strongly equivalent postposition", low=0, high=1, search=True
    )
    w_weak: float = param(
        0.5, "score of a weakly equivalent postposition", low=0, high=1, search=True
    )
    alpha: float = param(0.75, "weight of a group's head", low=0, high=1, search=True)
    postposition_factor: float = param(
        0.75, "multiplies the score if a postposition is lost", low=0, high=1, search=True
    )

    def resolve(self, corpus: Corpus) -> Self:
        """Decide the tokeniser. Give a notice if the text is not Hindi, or there are no synsets."""
        stride = len(corpus) // _SEGMENTS_SAMPLED + 1
        sample = " ".join(text for references in corpus.references[::stride] for text in references)
        if corpus.lang not in (None, "hi") or devanagari_share(sample) < _MIN_DEVANAGARI:
            notice(
                "word-group is made for Hindi in Devanagari;"
                " in other text it matches single words, in any order"
            )
        elif self.synsets is None:
            notice(
                "word-group: no synonym matches"
                " (set synsets=FILE, with Hindi WordNet as id%pos,word,word lines)"
            )
        return super().resolve(corpus)

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature. The built-in postposition table is hashed too."""
        settings = super().signed_settings()
        settings["postpositions"] = file_digest(self.postpositions or BUILT_IN_TABLE)
        return settings

    def _make_analyser_and_builder(self) -> tuple[Analyser, EvidenceBuilder]:
        """Load the resources. Return what cuts text into groups, and what collects their graphs."""
        synsets = read_synsets(self.synsets) if self.synsets else []
        equivalences = read_equivalences(self.postpositions or BUILT_IN_TABLE)
        tagger = Tagger(synsets)
        # The grouper must know the table's compound postpositions, to treat each as one word.
        postpositions = []
        for postposition, equivalents in equivalences.items():
            postpositions += [postposition, *equivalents]
        grouper = Grouper(postpositions)
        conllu_sentences = read_conllu(self.conllu) if self.conllu else []
        analyser = Analyser(tagger, grouper, conllu_sentences, self.tokenize, self.lowercase)
        matcher = GroupMatcher(tagger.verbs, synsets, equivalences)
        return analyser, EvidenceBuilder(matcher)

    def evidence(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> WordGroupEvidence:
        """Cut the texts into groups, and build the graph of each hypothesis and reference."""
        analyser, builder = self._make_analyser_and_builder()
        # A segment's hypotheses are taken together, so that its references are analysed once.
        rows_by_segment = np.argsort(segments, kind="stable")
        for segment, rows in groupby(rows_by_segment.tolist(), key=lambda row: int(segments[row])):
            references = [
                builder.reference_graph(analyser.groups(text))
                for text in corpus.references[segment]
            ]
            for row in rows:
                output = analyser.groups(hypotheses[row])
                for reference in references:
                    self._check_size(corpus, segment, len(output), len(reference.groups))
                    builder.add_pair(output, reference)

        untagged = analyser.texts_not_in_conllu
        if untagged:
            notice(
                f"word-group: {self.conllu} lacks {len(untagged)} of the texts, so the built-in"
                f" tagger tags those; the first begins {untagged[0][:_CHARACTERS_QUOTED]!r}"
            )

        # Number the pairs in the order of the hypotheses, and not in that of their segments.
        pair_starts = starts_of(len(corpus.references[segment]) for segment in segments)
        pair_numbers, _ = gather_rows(pair_starts, rows_by_segment)
        return builder.build(pair_numbers, pair_starts)

    def _check_size(
        self, corpus: Corpus, segment: int, output_groups: int, reference_groups: int
    ) -> None:
        """Raise SegmentTooLong if a graph with these numbers of groups would be too large."""
        if output_groups * reference_groups > MAX_WORD_GROUP_PAIRS:
            raise segment_too_long(
                self.name, corpus, segment, output_groups, reference_groups, MAX_WORD_GROUP_PAIRS
            )

    def _word_scores(self) -> Floats:
        """Return the word score of every bit set of kinds of match: that of its best kind."""
        same_tag = np.array([1.0, self.w_lemma, self.w_synonym])
        different_tag = np.maximum(same_tag - self.tag_penalty, 0)
        kind_scores = np.array([*same_tag, *different_tag, self.w_strong, self.w_weak])  # by bit
        return np.asarray((_KINDS_IN_BIT_SET * kind_scores).max(axis=1))

    def _one_way_scores(self, evidence: WordGroupEvidence) -> Floats:
        """Return α · head + (1 − α) · the other words' mean, for both directions of each edge.

        The score is 0 if the head's is, and a head without other words counts in full.
        """
        word_scores = self._word_scores()
        head_scores = word_scores[evidence.head_kinds]
        match_count = len(head_scores)
        other_scores = word_scores[evidence.other_kinds]
        # `other_owners` gives the one-way match (an edge in one direction) of each such word.
        other_totals = np.bincount(evidence.other_owners, other_scores, match_count)
        other_counts = np.bincount(evidence.other_owners, minlength=match_count)
        weighted = self.alpha * head_scores + (1 - self.alpha) * ratio(other_totals, other_counts)
        return np.where((other_counts > 0) & (head_scores > 0), weighted, head_scores)

    def _edge_costs(self, evidence: WordGroupEvidence) -> Floats:
        """Return each distinct edge's cost: 1 − the mean of its two one-way scores."""
        one_way_scores = self._one_way_scores(evidence)
        forward = one_way_scores[0::2]
        backward = one_way_scores[1::2]
        return np.asarray(1 - (forward + backward) / 2)

    def _pair_statistics(self, evidence: WordGroupEvidence) -> Floats:
        """Return a row of statistics for each pair of a hypothesis and one of its references."""
        pair_count = len(evidence.group_counts)
        costs = self._edge_costs(evidence)
        edge_loses = evidence.loses_postposition & (costs < 1)  # at cost 1, it is no match at all
        edges, pairs = _cheapest_assignments(evidence, costs + _TIE_BREAK * edge_loses)

        # The paper pads the smaller side with nodes of cost 1, which add nothing to this sum.
        matched = np.bincount(pairs, 1 - costs[edges], pair_count)
        similarity = ratio(matched, evidence.group_counts.max(axis=1), empty=1.0)

        has_losing_edge = np.bincount(pairs, edge_loses[edges], pair_count) > 0
        # `lacks_postposition` is set where the whole output has no equivalent of one.
        is_penalised = evidence.lacks_postposition | has_losing_edge
        score = similarity * np.where(is_penalised, self.postposition_factor, 1.0)
        ones = np.ones(pair_count)
        return np.column_stack([score, ones, similarity, is_penalised, evidence.group_counts])

    def statistics(self, evidence: WordGroupEvidence) -> Floats:
        """Return each hypothesis's statistics against the reference that scores best."""
        statistics = self._pair_statistics(evidence)
        return statistics[row_argmax(statistics[:, _SCORE], evidence.pair_starts)]

    def score(self, totals: Floats) -> Floats:
        """Return the mean of the segments' scores."""
        return ratio(totals[..., _SCORE], totals[..., _SEGMENT_COUNT])

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the mean score before the postposition penalty, and the counts behind it."""
        return {
            "before_penalty": float(ratio(totals[_SIMILARITY], totals[_SEGMENT_COUNT])),
            "penalised_segments": float(totals[_LOSES_POSTPOSITION]),
            "output_groups": float(totals[_OUTPUT_GROUPS]),
            "reference_groups": float(totals[_REFERENCE_GROUPS]),
        }

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return lines on how the groups match the best reference's, and then the `details`."""
        analyser, builder = self._make_analyser_and_builder()
        output = analyser.groups(hypothesis)
        references = [
            builder.reference_graph(analyser.groups(text)) for text in corpus.references[segment]
        ]
        for reference in references:
            builder.add_pair(output, reference)
        evidence = builder.build(np.arange(len(references)), np.array([0, len(references)]))
        best = int(self._pair_statistics(evidence)[:, _SCORE].argmax())

        lines = [f"scored against reference {best + 1}"] if len(references) > 1 else []
        lines += self._describe_assignment(evidence, output, references[best])
        for postposition in sorted(references[best].missing_postpositions(output)):
            lines.append(f"no equivalent of {postposition} anywhere in the output")
        return lines + super().explain(corpus, hypothesis, segment)

    def _describe_assignment(
        self, evidence: WordGroupEvidence, output: list[Group], reference: ReferenceGraph
    ) -> list[str]:
        """Return a line for each output group (matched or added), and for each missing one."""
        from scipy.optimize import linear_sum_assignment

        edges = reference.edges(output)  # (output groups, reference groups)
        costs = self._edge_costs(evidence)
        tie_broken_costs = costs + _TIE_BREAK * evidence.loses_postposition
        rows, columns = linear_sum_assignment(tie_broken_costs[edges])
        partners = {}
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            if costs[edges[row, column]] < 1:
                partners[row] = column

        lines = []
        for row, group in enumerate(output):
            if row not in partners:
                lines.append(f"added    {group}")
                continue
            edge = edges[row, partners[row]]
            partner = reference.groups[partners[row]]
            note = ", loses the postposition" if evidence.loses_postposition[edge] else ""
            lines.append(f"matched  {group} ↔ {partner}: cost {costs[edge]:.3f}{note}")
        matched_columns = set(partners.values())
        for column, group in enumerate(reference.groups):
            if column not in matched_columns:
                lines.append(f"missing  {group}")
        return lines


def _cheapest_assignments(evidence: WordGroupEvidence, costs: Floats) -> tuple[Ints, Ints]:
    """Return the edges in every pair's cheapest assignment, and the pair that each is in.

    `costs` is indexed by edge number. An uncontested edge, whose groups match nothing else, is
    always taken. So only each pair's block (the matrix of its other edges) goes to the solver.
    """
    if not len(evidence.block_starts):
        return evidence.uncontested_edges, evidence.uncontested_pairs
    from scipy.optimize import linear_sum_assignment

    starts = evidence.block_starts
    heights = evidence.block_heights
    widths = evidence.block_widths
    chosen_rows = []
    chosen_columns = []
    for start, height, width in zip(
        starts.tolist(), heights.tolist(), widths.tolist(), strict=True
    ):
        # Look up one block's costs at a time, since they take eight times the memory of its edges.
        block = evidence.block_edges[start : start + height * width]
        rows, columns = linear_sum_assignment(costs[block].reshape(height, width))
        chosen_rows.append(rows)
        chosen_columns.append(columns)

    # A block's assignment has an edge for each group on its smaller side.
    blocks = np.repeat(np.arange(len(starts)), np.minimum(heights, widths))
    cells = np.concatenate(chosen_rows) * widths[blocks] + np.concatenate(chosen_columns)
    chosen_edges = evidence.block_edges[starts[blocks] + cells]
    edges = np.concatenate([evidence.uncontested_edges, chosen_edges])
    pairs = np.concatenate([evidence.uncontested_pairs, evidence.block_pairs[blocks]])
    return edges, pairs
