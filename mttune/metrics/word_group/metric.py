"""The word-group metric: its constants, and the cheapest assignment of groups (Tripathi and Kansal 2017)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from mttune.corpus.conllu import Sentence, TaggedWord, read_conllu
from mttune.corpus.limits import MAX_WORD_GROUP_PAIRS
from mttune.corpus.synsets import read_synsets
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import splitter
from mttune.language.hindi.grouping import BUILT_IN_TABLE, Group, Grouper, read_equivalences
from mttune.language.hindi.lexicon import devanagari_share, normalise
from mttune.language.hindi.tagger import Tagger
from mttune.metrics.tokenised import TokenMetric, too_many_pairs
from mttune.metrics.word_group.evidence import KINDS, Evidence, EvidenceBuilder, Matcher
from mttune.params import param
from mttune.support.arrays import Floats, Ints, first_maxima, gather_rows, ratio, starts_of
from mttune.support.files import file_digest
from mttune.support.messages import notice

# Row `m` says which kinds of match the bit set `m` holds.
_KINDS_IN_SET = (np.arange(1 << KINDS)[:, None] >> np.arange(KINDS)) & 1
# Of equally cheap assignments, one that keeps the postpositions wins.
_TIE_BREAK = 1e-9
_LEAST_DEVANAGARI = 0.5

# Distinctions that the built-in tagger does not draw, so that the two sources of tags can be compared.
_COARSER_TAGS = {"PROPN": "NOUN", "SCONJ": "CCONJ", "SYM": "PUNCT"}


class Analyser:
    """From text to word groups, by the built-in tagger or by a CoNLL-U file that holds the text."""

    def __init__(
        self,
        tagger: Tagger,
        grouper: Grouper,
        tagged: Sequence[Sentence],
        tokenizer: str,
        lowercase: bool,
    ) -> None:
        self._tagger, self._grouper, self._lowercase = tagger, grouper, lowercase
        self._split = splitter(tokenizer)
        self._word = cache(TaggedWord)
        self._tagged = {
            _key(sentence.text): list(map(self._from_file, sentence.words)) for sentence in tagged
        }
        self._key_lengths = sorted(set(map(len, self._tagged)) - {0}, reverse=True)
        self.not_in_file: list[str] = []

    def groups(self, text: str) -> list[Group]:
        words = self._look_up(text) if self._tagged else None
        if words is None:
            forms = [form for token in self._split(text) if (form := self._spelled(token))]
            words = [
                self._word(form, None, tag)
                for form, tag in zip(forms, self._tagger.tag(forms), strict=True)
            ]
        return self._grouper.group(words)

    def _spelled(self, word: str) -> str:
        return normalise(word.lower() if self._lowercase else word)

    def _from_file(self, word: TaggedWord) -> TaggedWord:
        lemma = word.lemma and self._spelled(word.lemma)
        return TaggedWord(self._spelled(word.form), lemma, _COARSER_TAGS.get(word.tag, word.tag))

    def _look_up(self, text: str) -> list[TaggedWord] | None:
        """The file's words for a segment, which a tagger may have cut into several sentences."""
        rest, words = _key(text), []
        while rest:
            length = next(
                (length for length in self._key_lengths if rest[:length] in self._tagged), None
            )
            if length is None:
                self.not_in_file.append(text)
                return None
            words += self._tagged[rest[:length]]
            rest = rest[length:]
        return words


def _key(text: str) -> str:
    """A sentence, whatever its spacing."""
    return normalise("".join(text.split()))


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

    w_lemma: float = param(0.8, "score of a lemma match", low=0, high=1, search=True)
    w_synonym: float = param(0.6, "score of a synonym", low=0, high=1, search=True)
    tag_penalty: float = param(
        0.25, "taken off where the parts of speech differ", low=0, high=1, search=True
    )
    w_strong: float = param(
        0.9, "score of a strongly equivalent postposition", low=0, high=1, search=True
    )
    w_weak: float = param(
        0.5, "score of a weakly equivalent postposition", low=0, high=1, search=True
    )
    alpha: float = param(0.75, "weight of a group's head", low=0, high=1, search=True)
    postposition_factor: float = param(
        0.75, "multiplies a score that loses a postposition", low=0, high=1, search=True
    )

    def resolve(self, corpus: Corpus) -> Self:
        sample = " ".join(
            text for texts in corpus.references[:: len(corpus) // 200 + 1] for text in texts
        )
        if corpus.lang not in (None, "hi") or devanagari_share(sample) < _LEAST_DEVANAGARI:
            notice(
                "word-group is made for Hindi in Devanagari; in other text it matches single words, in any order"
            )
        elif self.synsets is None:
            notice(
                "word-group: no synonym matches (set synsets=FILE, with Hindi WordNet as id%pos,word,word lines)"
            )
        return super().resolve(corpus)

    def signed_settings(self) -> dict[str, str]:
        return {
            **super().signed_settings(),
            "postpositions": file_digest(self.postpositions or BUILT_IN_TABLE),
        }

    def _tools(self) -> tuple[Analyser, EvidenceBuilder]:
        synsets = read_synsets(self.synsets) if self.synsets else []
        equivalences = read_equivalences(self.postpositions or BUILT_IN_TABLE)
        tagger = Tagger(synsets)
        grouper = Grouper(
            name
            for postposition, others in equivalences.items()
            for name in (postposition, *others)
        )
        tagged = read_conllu(self.conllu) if self.conllu else []
        analyser = Analyser(tagger, grouper, tagged, self.tokenize, self.lowercase)
        return analyser, EvidenceBuilder(Matcher(tagger.verbs, synsets, equivalences))

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Evidence:
        analyser, builder = self._tools()
        by_segment = np.argsort(segments, kind="stable")
        for segment, rows in groupby(by_segment.tolist(), key=lambda row: int(segments[row])):
            references = [
                builder.graph(analyser.groups(text)) for text in corpus.references[segment]
            ]
            for row in rows:
                output = analyser.groups(hypotheses[row])
                for reference in references:
                    if len(output) * len(reference.groups) > MAX_WORD_GROUP_PAIRS:
                        sizes = (len(output), len(reference.groups))
                        raise too_many_pairs(
                            self.name, corpus, segment, sizes, MAX_WORD_GROUP_PAIRS
                        )
                    builder.add(output, reference)
        if missing := analyser.not_in_file:
            notice(
                f"word-group: {self.conllu} lacks {len(missing)} of the texts, so the built-in tagger tags those;"
                f" the first begins {missing[0][:40]!r}"
            )
        starts = starts_of(len(corpus.references[segment]) for segment in segments)
        return builder.build(gather_rows(starts, by_segment)[0], starts)

    def _edge_costs(self, evidence: Evidence) -> Floats:
        """1 − the mean of both ways, for each distinct edge."""
        levels = np.array([1.0, self.w_lemma, self.w_synonym])
        worth = np.array(
            [*levels, *np.maximum(levels - self.tag_penalty, 0), self.w_strong, self.w_weak]
        )
        best = (_KINDS_IN_SET * worth).max(axis=1)
        head, count = best[evidence.heads], len(evidence.heads)
        others = np.bincount(evidence.rest_owners, minlength=count)
        rest = ratio(np.bincount(evidence.rest_owners, best[evidence.rest], count), others)
        way = np.where((others > 0) & (head > 0), self.alpha * head + (1 - self.alpha) * rest, head)
        return np.asarray(1 - (way[0::2] + way[1::2]) / 2)

    def _against_each_reference(self, evidence: Evidence) -> Floats:
        costs, count = self._edge_costs(evidence), len(evidence.group_counts)
        loses = evidence.loses_postposition & (costs < 1)
        edges, pairings = _assign(evidence, costs + _TIE_BREAK * loses)
        # A group without a partner meets a padding node, at cost 1.
        groups = evidence.group_counts.max(axis=1)
        similarity = ratio(np.bincount(pairings, 1 - costs[edges], count), groups, empty=1.0)
        penalised = evidence.lacks_postposition | (np.bincount(pairings, loses[edges], count) > 0)
        score = similarity * np.where(penalised, self.postposition_factor, 1.0)
        return np.column_stack(
            [score, np.ones(count), similarity, penalised, evidence.group_counts]
        )

    def statistics(self, evidence: Evidence) -> Floats:
        """For the best reference: the score, 1, the score before the penalty, whether it applies, and the groups."""
        table = self._against_each_reference(evidence)
        return table[first_maxima(table[:, 0], evidence.starts)]

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., 0], totals[..., 1])

    def details(self, totals: Floats) -> dict[str, float]:
        counts = zip(
            ("penalised_segments", "output_groups", "reference_groups"),
            totals[3:].tolist(),
            strict=True,
        )
        return {"before_penalty": float(ratio(totals[2], totals[1])), **dict(counts)}

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        from scipy.optimize import linear_sum_assignment

        analyser, builder = self._tools()
        output = analyser.groups(hypothesis)
        graphs = [builder.graph(analyser.groups(text)) for text in corpus.references[segment]]
        for graph in graphs:
            builder.add(output, graph)
        evidence = builder.build(np.arange(len(graphs)), np.array([0, len(graphs)]))
        best = int(self._against_each_reference(evidence)[:, 0].argmax())
        wanted, edges, costs = (
            graphs[best].groups,
            graphs[best].edges(output),
            self._edge_costs(evidence),
        )
        solution = linear_sum_assignment((costs + _TIE_BREAK * evidence.loses_postposition)[edges])
        partners = {
            row: column
            for row, column in np.transpose(solution).tolist()
            if costs[edges[row, column]] < 1
        }
        lines = [f"scored against reference {best + 1}"] if len(graphs) > 1 else []
        for row, group in enumerate(output):
            if row not in partners:
                lines.append(f"added    {group}")
                continue
            edge = edges[row, partners[row]]
            note = ", loses the postposition" if evidence.loses_postposition[edge] else ""
            lines.append(
                f"matched  {group} ↔ {wanted[partners[row]]}: cost {costs[edge]:.3f}{note}"
            )
        lines += [
            f"missing  {wanted[column]}"
            for column in sorted(set(range(len(wanted))) - set(partners.values()))
        ]
        lines += [
            f"no equivalent of {name} anywhere in the output"
            for name in sorted(graphs[best].lacking(output))
        ]
        return lines + super().explain(corpus, hypothesis, segment)


def _assign(evidence: Evidence, costs: Floats) -> tuple[Ints, Ints]:
    """The edges of every pairing's cheapest assignment, and the pairing of each."""
    if not len(evidence.blocks):
        return evidence.settled, evidence.settled_pairings
    from scipy.optimize import linear_sum_assignment

    solutions = []
    for start, height, width, _ in evidence.blocks.tolist():
        # One block's costs at a time, since they take eight times the memory of its edges.
        edges = evidence.block_edges[start : start + height * width]
        solutions.append(linear_sum_assignment(costs[edges].reshape(height, width)))
    rows, columns = map(np.concatenate, zip(*solutions, strict=True))
    starts, _, widths, pairings = np.repeat(
        evidence.blocks, evidence.blocks[:, 1:3].min(axis=1), axis=0
    ).T
    chosen = evidence.block_edges[starts + rows * widths + columns]
    return np.concatenate([evidence.settled, chosen]), np.concatenate(
        [evidence.settled_pairings, pairings]
    )
