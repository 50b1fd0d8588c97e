"""ATEC (Wong and Kit 2010): the half that looks at text, and then its weights and formula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from mttune.corpus.formats.column_names import folded
from mttune.corpus.languages import language_code
from mttune.corpus.limits import MAX_ATEC_TOKEN_PAIRS
from mttune.corpus.synsets import read_synsets
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Vocabulary
from mttune.language.lsi import Vectors
from mttune.language.wordnet import WordNet, installed_wordnet, load_wordnet
from mttune.language.words import has_stemmer, looks_english, stems
from mttune.metrics.amfm.model import load_model
from mttune.metrics.atec.alignment import Alignment, Evidence, align, gather_evidence
from mttune.metrics.atec.matching import EXACT, STAGES, Matches, find_concepts, match_words
from mttune.metrics.tokenised import TokenMetric, TokenPairs, too_many_pairs
from mttune.params import param
from mttune.support.arrays import Floats, Ints, owners_of, ratio
from mttune.support.messages import notice

_UNKNOWN = "unknown"
_PAPER_NAMES = {
    "limit": ["limit_dis", "limit_info"],
    "wtype": ["w_exact", "w_stem", "w_synonym", "w_close"],
    "α": ["alpha"],
}


@dataclass(frozen=True)
class PhraseMatcher(TokenMetric):
    """ATEC's structural parameters, and its evidence: its language, its resources and its alignment."""

    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "alnum"}

    lowercase: bool = param(True, "ignore case", structural=True)
    language: str = param(
        "auto", "whose stems and WordNet to use; --lang overrides it", structural=True
    )
    last_stage: str = param("close", "the loosest kind of match", choices=STAGES, structural=True)
    wordnet: str | None = param(
        None, "Princeton WordNet, if not the installed one", kind=Path, structural=True
    )
    synsets: str | None = param(
        None, "a plain synset file, for any language", kind=Path, structural=True
    )
    wu_palmer: float = param(
        0.8, "least Wu-Palmer similarity of close words", low=0, high=1, structural=True
    )
    lsa: str | None = param(
        None, "a model from `mttune train amfm --tgt`", kind=Path, structural=True
    )
    lsa_cosine: float = param(
        0.9, "least LSA cosine of close words", low=0.01, high=1, structural=True
    )
    max_phrase: int = param(
        0, "longest phrase in words; 0 is no limit", low=0, high=100_000, structural=True
    )

    def resolve(self, corpus: Corpus) -> Self:
        resolved = super().resolve(corpus)
        if self.last_stage == "exact":
            return resolved
        resolved = resolved.with_values({"language": self._language_of(corpus)})
        resolved._notice_absent_resources()
        return resolved

    def _language_of(self, corpus: Corpus) -> str:
        own = language_code(self.language) or "auto"
        if corpus.lang:
            if own not in ("auto", corpus.lang):
                notice(
                    f"atec: set up for language={own}, but the target language is {corpus.lang}, which is used"
                )
            return corpus.lang
        english = looks_english([texts[0] for texts in corpus.references if texts])
        if own == "auto" and english:
            notice(
                "atec: the references look English, so English resources are used; --lang names the language"
            )
        elif own == "en" and not english:
            notice(
                "atec: set up for English, but the references do not look English; --lang names their language"
            )
        return own if own != "auto" else "en" if english else _UNKNOWN

    def _notice_absent_resources(self) -> None:
        absent = {}
        if self.language == _UNKNOWN:
            absent["stem"] = "name the target language with --lang"
        elif not has_stemmer(self.language):
            absent["stem"] = f"Snowball has no stemmer for {self.language!r}"
        if self._reaches("synonym") and self._wordnet() is None:
            if self.language == "en":
                absent["WordNet"] = (
                    "install Debian's wordnet-base or NLTK's wordnet data, or set wordnet=FOLDER"
                )
            elif self.synsets is None:
                absent["synonym"] = "set synsets=FILE"
        elif self._reaches("synonym") and self.language != "en":
            notice(
                f"atec: {self.wordnet} is read with English morphology, but the language is {self.language}"
            )
        if self._reaches("close") and self.lsa is None:
            absent["LSA"] = "set lsa=MODEL, from `mttune train amfm --tgt TEXT -o MODEL`"
        if absent:
            notice(
                "atec: "
                + "; ".join(f"no {stage} matches ({advice})" for stage, advice in absent.items())
            )

    def _reaches(self, stage: str) -> bool:
        return STAGES.index(stage) <= STAGES.index(self.last_stage)

    @property
    def _stemming(self) -> bool:
        return self._reaches("stem") and has_stemmer(self.language)

    def _wordnet(self) -> WordNet | None:
        """An installed WordNet is found anew on each machine, and never becomes a parameter."""
        if not self._reaches("synonym"):
            return None
        if self.wordnet is not None:
            return load_wordnet(self.wordnet)
        return installed_wordnet() if self.language == "en" else None

    def _lsa_vectors(self, words: list[str]) -> Vectors | None:
        if self.lsa is None or not self._reaches("close"):
            return None
        return load_model(self.lsa).word_vectors(words)

    def signed_settings(self) -> dict[str, str]:
        wordnet = self._wordnet()
        return {
            **TokenMetric.signed_settings(replace(self, wordnet=None)),
            "wordnet": "none" if wordnet is None else wordnet.digest,
            "stems": "snowball" if self._stemming else "none",
        }

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Evidence:
        return gather_evidence(*self._aligned(corpus, hypotheses, segments, Vocabulary()))

    def _aligned(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints, vocabulary: Vocabulary
    ) -> tuple[TokenPairs, Matches, Alignment]:
        pairs = self.token_pairs(corpus, hypotheses, segments, vocabulary)
        self._check_size(corpus, pairs)
        words = [word.lower() for word in vocabulary.words]
        stem_ids = (
            Vocabulary()
            .number([stems(words, self.language) if self._stemming else vocabulary.words])
            .ids
        )
        synsets = read_synsets(self.synsets) if self.synsets and self._reaches("synonym") else []
        concepts = find_concepts(
            words, self._wordnet(), synsets, self.wu_palmer if self._reaches("close") else None
        )
        vectors = self._lsa_vectors(vocabulary.words)
        matches = match_words(pairs, stem_ids, concepts, self.wu_palmer, vectors, self.lsa_cosine)
        return pairs, matches, align(pairs, matches, self.max_phrase)

    def _check_size(self, corpus: Corpus, pairs: TokenPairs) -> None:
        """Refuse an output that would take too long to align with one of its references."""
        rows, references, _ = pairs.each_reference()
        output_sizes = pairs.hypotheses.lengths[rows]
        reference_sizes = pairs.references.lengths[references]
        too_large = np.flatnonzero(output_sizes * reference_sizes > MAX_ATEC_TOKEN_PAIRS)
        if len(too_large):
            first = too_large[0]
            segment = int(pairs.segments[rows[first]])
            sizes = (int(output_sizes[first]), int(reference_sizes[first]))
            raise too_many_pairs(self.name, corpus, segment, sizes, MAX_ATEC_TOKEN_PAIRS)


@dataclass(frozen=True)
class Atec(PhraseMatcher):
    """Word choice and word order: phrases of exact, stem, synonym and close matches."""

    name = "atec"

    w_exact: float = param(1.0, "worth of an exact match", low=0, high=100, search=(0.5, 1.5))
    w_stem: float = param(0.95, "worth of a stem match", low=0, high=100, search=(0, 1.2))
    w_synonym: float = param(0.95, "worth of a synonym", low=0, high=100, search=(0, 1.2))
    w_close: float = param(
        0.95, "worth of a semantically close word", low=0, high=100, search=(0, 1.2)
    )
    w_unmatch: float = param(
        0.15, "cost of an unmatched reference word", low=0, high=100, search=(0, 1)
    )
    info_match: float = param(
        0.34, "how much less a common word earns", low=0, high=100, search=(0, 1)
    )
    info_unmatch: float = param(
        0.26, "how much less a missed common word costs", low=0, high=100, search=(0, 1)
    )
    w_pos: float = param(0.02, "cost of position distance", low=0, high=100, search=(0, 0.2))
    w_order: float = param(0.15, "cost of order distance", low=0, high=100, search=(0, 0.6))
    e: float = param(
        1.1, "how fast a phrase's size excuses its position", low=0, high=10, search=(0.5, 3)
    )
    limit_dis: float = param(
        0.95, "most of a phrase's worth that distance can take", low=0, high=1, search=True
    )
    limit_info: float = param(
        0.5, "most of the worth that unmatched words can take", low=0, high=1, search=True
    )
    alpha: float = param(0.5, "weight of recall against precision", low=0, high=1, search=True)
    limits: str = param(
        "cap",
        "a limit caps the penalty, or acts as the paper prints it",
        choices=("cap", "printed"),
    )

    @classmethod
    def own_names(cls, name: str) -> list[str]:
        """The paper has capitals and subscripts, as in `LimitInfo`."""
        spellings = {folded(own): [own] for own in cls.declared()} | _PAPER_NAMES
        return [name] if "*" in name else spellings.get(folded(name), [name])

    @property
    def _w_type(self) -> list[float]:
        return [self.w_exact, self.w_stem, self.w_synonym, self.w_close]

    def _phrases(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """W_match and the score of each phrase."""
        weights = np.array([*self._w_type, -self.info_match])
        w_match = np.maximum(np.einsum("k,kp->p", weights, evidence.words), 0)
        powers = np.arange(evidence.sizes.max(initial=0) + 1.0) ** self.e
        shortness = np.maximum(
            1 - powers[evidence.sizes] / evidence.output_length[evidence.rows], 0
        )
        dis = (
            self.w_pos * evidence.position_distance * shortness
            + self.w_order * evidence.order_distance
        )
        return w_match, self._penalised(w_match, dis, self.limit_dis)

    def _w_unmatch(self, evidence: Evidence) -> Floats:
        """For each pairing of a row and a reference."""
        count, lightness = evidence.unmatched
        return np.asarray(np.maximum(self.w_unmatch * count - self.info_unmatch * lightness, 0))

    def _penalised(self, worth: Floats, penalty: Floats, limit: float) -> Floats:
        if self.limits == "printed":
            return np.where(penalty > limit * worth, limit * worth, worth - penalty)
        return worth - np.minimum(penalty, limit * worth)

    def statistics(self, evidence: Evidence) -> Floats:
        """The segment's score, 1, its precision and recall, the two lengths, and `evidence.counts`."""
        lengths = evidence.output_length, evidence.reference_length
        c = np.bincount(evidence.rows, self._phrases(evidence)[1], len(lengths[0])).astype(float)
        w_unmatch = np.minimum.reduceat(self._w_unmatch(evidence), evidence.pairing_starts[:-1])
        m = self._penalised(c, w_unmatch, self.limit_info)
        both_empty = lengths[0] + lengths[1] == 0
        # Matches in several references can outnumber their mean length; recall gains nothing from the surplus.
        precision = ratio(m, lengths[0]) + both_empty
        recall = np.minimum(ratio(m, lengths[1]), max(self._w_type)) + both_empty
        atec = ratio(precision * recall, self.alpha * precision + (1 - self.alpha) * recall)
        return np.vstack([atec, np.ones(len(m)), precision, recall, *lengths, evidence.counts]).T

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., 0], totals[..., 1])

    def details(self, totals: Floats) -> dict[str, float]:
        names = [
            "output_length",
            "reference_length",
            *(f"{stage}_matches" for stage in STAGES),
            "phrases",
        ]
        precision, recall = ratio(totals[2:4], totals[1]).tolist()
        return {
            "precision": precision,
            "recall": recall,
            **dict(zip(names, totals[4:].tolist(), strict=True)),
        }

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        vocabulary = Vocabulary()
        pairs, matches, alignment = self._aligned(
            corpus, [hypothesis], np.array([segment]), vocabulary
        )
        evidence = gather_evidence(pairs, matches, alignment)
        w_match, scores = self._phrases(evidence)
        w_unmatch = self._w_unmatch(evidence)
        c = np.asarray(scores.sum())
        m = self._penalised(c, w_unmatch.min(), self.limit_info)
        lines = []
        for index, phrase in enumerate(
            describe_phrases(pairs, matches, alignment, vocabulary.words)
        ):
            lines.append(f"phrase: {phrase}")
            lines.append(
                f"  worth {w_match[index]:.3f}, penalty {w_match[index] - scores[index]:.3f} (position distance"
                f" {evidence.position_distance[index]:g}, order distance {evidence.order_distance[index]:g})"
            )
        return [
            *lines,
            *describe_unmatched(pairs, alignment, vocabulary.words, int(w_unmatch.argmin())),
            f"phrases score {c:.3f}; unmatched reference words cost {c - m:.3f}",
            *super().explain(corpus, hypothesis, segment),
        ]


def describe_phrases(
    pairs: TokenPairs, matches: Matches, alignment: Alignment, words: list[str]
) -> list[str]:
    """Each phrase in output order. An inexact match shows its stage and the reference's word."""
    first, stop = pairs.reference_starts[pairs.segments[0] :][:2]
    owners = owners_of(pairs.references.starts)
    phrases: list[list[str]] = []
    for position in np.flatnonzero(alignment.targets >= 0):
        target = alignment.targets[position]
        if alignment.opens[position]:
            phrases.append(
                [f"(reference {owners[target] - first + 1})"] if stop - first > 1 else []
            )
        phrases[-1].append(words[pairs.hypotheses.ids[position]])
        kind = matches.kinds[matches.offsets[position] + target - pairs.references.starts[first]]
        if kind != EXACT:
            phrases[-1].append(f"[{STAGES[kind - EXACT]}: {words[pairs.references.ids[target]]}]")
    return list(map(" ".join, phrases))


def describe_unmatched(
    pairs: TokenPairs, alignment: Alignment, words: list[str], reference: int
) -> list[str]:
    """The words left over in the output, and in one of its references, counted from 0."""
    first, stop = pairs.reference_starts[pairs.segments[0] :][:2]
    span = np.arange(*pairs.references.starts[first + reference :][:2])
    name = f"reference {reference + 1}" if stop - first > 1 else "reference"
    left = {
        "output": pairs.hypotheses.ids[alignment.targets < 0],
        name: pairs.references.ids[np.setdiff1d(span, alignment.targets)],
    }
    return [
        f"unmatched in {side}: {' '.join(words[word] for word in ids) or 'nothing'}"
        for side, ids in left.items()
    ]
