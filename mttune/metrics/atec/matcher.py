"""The half of ATEC that looks at text: its language, its resources and its alignment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

from mttune.corpus.languages import language_code
from mttune.corpus.synsets import read_synsets
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Vocabulary
from mttune.language.english import looks_english
from mttune.language.lsi import Vectors
from mttune.language.stemming import has_stemmer, stems
from mttune.language.wordnet import WordNet, installed_wordnet, load_wordnet
from mttune.metrics.amfm.model import load_model
from mttune.metrics.atec.alignment import Alignment, align
from mttune.metrics.atec.evidence import Evidence, gather_evidence
from mttune.metrics.atec.lexicon import find_concepts
from mttune.metrics.atec.matching import STAGES, Matches, match_words
from mttune.metrics.tokenised import TokenMetric, TokenPairs
from mttune.params import param
from mttune.support.arrays import Ints
from mttune.support.messages import notice

_UNKNOWN = "unknown"


@dataclass(frozen=True)
class PhraseMatcher(TokenMetric):
    """ATEC's structural parameters, and its evidence."""

    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "alnum"}

    lowercase: bool = param(True, "ignore case", structural=True)
    language: str = param("auto", "whose stems and WordNet to use; --lang overrides it", structural=True)
    last_stage: str = param("close", "the loosest kind of match", choices=STAGES, structural=True)
    wordnet: str | None = param(None, "Princeton WordNet, if not the installed one", kind=Path, structural=True)
    synsets: str | None = param(None, "a plain synset file, for any language", kind=Path, structural=True)
    wu_palmer: float = param(0.8, "least Wu-Palmer similarity of close words", low=0, high=1, structural=True)
    lsa: str | None = param(None, "a model from `mttune train amfm --tgt`", kind=Path, structural=True)
    lsa_cosine: float = param(0.9, "least LSA cosine of close words", low=0.01, high=1, structural=True)
    max_phrase: int = param(0, "longest phrase in words; 0 is no limit", low=0, high=100_000, structural=True)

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
                notice(f"atec: set up for language={own}, but the target language is {corpus.lang}, which is used")
            return corpus.lang
        english = looks_english([texts[0] for texts in corpus.references if texts])
        if own == "auto" and english:
            notice("atec: the references look English, so English resources are used; --lang names the language")
        elif own == "en" and not english:
            notice("atec: set up for English, but the references do not look English; --lang names their language")
        return own if own != "auto" else "en" if english else _UNKNOWN

    def _notice_absent_resources(self) -> None:
        absent = {}
        if self.language == _UNKNOWN:
            absent["stem"] = "name the target language with --lang"
        elif not has_stemmer(self.language):
            absent["stem"] = f"Snowball has no stemmer for {self.language!r}"
        if self._reaches("synonym") and self._wordnet() is None:
            if self.language == "en":
                absent["WordNet"] = "install Debian's wordnet-base or NLTK's wordnet data, or set wordnet=FOLDER"
            elif self.synsets is None:
                absent["synonym"] = "set synsets=FILE"
        elif self._reaches("synonym") and self.language != "en":
            notice(f"atec: {self.wordnet} is read with English morphology, but the language is {self.language}")
        if self._reaches("close") and self.lsa is None:
            absent["LSA"] = "set lsa=MODEL, from `mttune train amfm --tgt TEXT -o MODEL`"
        if absent:
            notice("atec: " + "; ".join(f"no {stage} matches ({advice})" for stage, advice in absent.items()))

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
        words = [word.lower() for word in vocabulary.words]
        stem_ids = Vocabulary().number([stems(words, self.language) if self._stemming else vocabulary.words]).ids
        synsets = read_synsets(self.synsets) if self.synsets and self._reaches("synonym") else []
        concepts = find_concepts(words, self._wordnet(), synsets, self.wu_palmer if self._reaches("close") else None)
        matches = match_words(
            pairs, stem_ids, concepts, self.wu_palmer, self._lsa_vectors(vocabulary.words), self.lsa_cosine
        )
        return pairs, matches, align(pairs, matches, self.max_phrase)
