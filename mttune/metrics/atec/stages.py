"""The settings and resources of ATEC's four stages of word matching.

1. exact: the two words are equal.
2. stem: their Snowball stems are equal.
3. synonym: they share a synset, in WordNet or in the user's synset file.
4. close: their Wu-Palmer similarity in WordNet is high, or the cosine of their LSA (latent semantic
   analysis) vectors, which come from an AM-FM model.

A stage without its resource is turned off, with a notice.

A `structural` parameter changes how the text is analysed, and not only how the matches are
weighted. The "signature" is the string that lists every setting behind a score.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

from mttune.corpus.languages import language_code
from mttune.corpus.synsets import read_synsets
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Vocabulary
from mttune.language.lsi import Vectors
from mttune.language.wordnet import WordNet, installed_wordnet, load_wordnet
from mttune.language.words import has_stemmer, looks_english, stems
from mttune.metrics.amfm.model import load_model
from mttune.metrics.atec.matching import STAGES, WordMatches, find_concepts, match_words
from mttune.metrics.tokenised import TokenisedTexts, TokenMetric
from mttune.params import param
from mttune.support.messages import notice

_UNKNOWN_LANGUAGE = "unknown"


@dataclass(frozen=True)
class StagedMatchMetric(TokenMetric):
    """The base class of ATEC, which holds the parameters that decide which words match."""

    # By default, in every language, split at hyphens and drop punctuation.
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "alnum"}

    lowercase: bool = param(True, "ignore case", structural=True)
    language: str = param(
        "auto", "the language of the stemmer and WordNet; --lang overrides it", structural=True
    )
    last_stage: str = param("close", "the loosest kind of match", choices=STAGES, structural=True)
    wordnet: str | None = param(
        None, "Princeton WordNet, if not the installed one", kind=Path, structural=True
    )
    synsets: str | None = param(
        None, "a plain synset file, for any language", kind=Path, structural=True
    )
    wu_palmer: float = param(
        0.8, "minimum Wu-Palmer similarity of close words", low=0, high=1, structural=True
    )
    lsa: str | None = param(
        None, "a model from `mttune train amfm --tgt`", kind=Path, structural=True
    )
    lsa_cosine: float = param(
        0.9, "minimum LSA cosine of close words", low=0.01, high=1, structural=True
    )

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy with its tokeniser and language decided, and report missing resources."""
        resolved = super().resolve(corpus)
        if self.last_stage == "exact":
            return resolved
        resolved = resolved.with_values({"language": self._choose_language(corpus)})
        resolved._notice_missing_resources()
        return resolved

    def _choose_language(self, corpus: Corpus) -> str:
        """Return the corpus's language, or else the `language` setting, or else a guess.

        The guess is "en" if the references look English, and otherwise "unknown". A notice reports
        a guess of English, and any conflict with the setting.
        """
        # This reduces a name such as `zh-CN` or `Chinese` to its bare code.
        setting = language_code(self.language) or "auto"
        if corpus.lang:
            if setting not in ("auto", corpus.lang):
                notice(
                    f"atec: set up for language={setting}, but the target language is"
                    f" {corpus.lang}, which is used"
                )
            return corpus.lang

        is_english = looks_english([texts[0] for texts in corpus.references if texts])
        if setting == "en" and not is_english:
            notice(
                "atec: set up for English, but the references do not look English;"
                " --lang names their language"
            )
        if setting != "auto":
            return setting
        if not is_english:
            return _UNKNOWN_LANGUAGE
        notice(
            "atec: the references look English, so English resources are used;"
            " --lang names the language"
        )
        return "en"

    def _notice_missing_resources(self) -> None:
        """Tell the user which kinds of match are off for lack of a resource, and how to get it."""
        remedies = {}
        if self.language == _UNKNOWN_LANGUAGE:
            remedies["stem"] = "name the target language with --lang"
        elif not has_stemmer(self.language):
            remedies["stem"] = f"Snowball has no stemmer for {self.language!r}"

        if self._uses_stage("synonym"):
            has_wordnet = self._load_wordnet() is not None
            if has_wordnet and self.language != "en":
                notice(
                    f"atec: {self.wordnet} is read with English morphology,"
                    f" but the language is {self.language}"
                )
            elif not has_wordnet and self.language == "en":
                remedies["WordNet"] = (
                    "install Debian's wordnet-base or NLTK's wordnet data, or set wordnet=FOLDER"
                )
            elif not has_wordnet and self.synsets is None:
                remedies["synonym"] = "set synsets=FILE"

        if self._uses_stage("close") and self.lsa is None:
            remedies["LSA"] = "set lsa=MODEL, from `mttune train amfm --tgt TEXT -o MODEL`"
        if remedies:
            clauses = [f"no {kind} matches ({remedy})" for kind, remedy in remedies.items()]
            notice(f"atec: {'; '.join(clauses)}")

    def _uses_stage(self, stage: str) -> bool:
        """Return whether a stage is `last_stage`, or a stricter one."""
        return STAGES.index(stage) <= STAGES.index(self.last_stage)

    @property
    def _uses_stemmer(self) -> bool:
        """Whether the stem stage is on, and Snowball has a stemmer for the language."""
        return self._uses_stage("stem") and has_stemmer(self.language)

    def _load_wordnet(self) -> WordNet | None:
        """Return the WordNet that the user named or, for English, the installed one; or None.

        The installed one's path is never stored, so that a fitted metric can move between machines.
        """
        if not self._uses_stage("synonym"):
            return None
        if self.wordnet is not None:
            return load_wordnet(self.wordnet)
        return installed_wordnet() if self.language == "en" else None

    def _lsa_vectors(self, words: list[str]) -> Vectors | None:
        """Return each word's unit vector in the LSA space, or None if LSA matches are off."""
        if self.lsa is None or not self._uses_stage("close"):
            return None
        return load_model(self.lsa).word_vectors(words)

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature, with the WordNet and stemmer that are in use."""
        wordnet = self._load_wordnet()
        # The path is cleared so that it is not hashed: the loaded WordNet has its own digest.
        settings = TokenMetric.signed_settings(replace(self, wordnet=None))
        settings["wordnet"] = "none" if wordnet is None else wordnet.digest
        settings["stems"] = "snowball" if self._uses_stemmer else "none"
        return settings

    def _match_words(self, texts: TokenisedTexts, words: list[str]) -> WordMatches:
        """Return the stage at which each output word matches each reference word of its segment.

        `words` is the texts' vocabulary, indexed by id.
        """
        lower_case_words = [word.lower() for word in words]
        # Without a stemmer each word is its own stem, so the stem stage finds nothing new.
        word_stems = stems(lower_case_words, self.language) if self._uses_stemmer else words
        # Words with the same stem get the same number.
        stem_ids = Vocabulary().number([word_stems]).ids

        synsets = read_synsets(self.synsets) if self.synsets and self._uses_stage("synonym") else []
        wu_palmer = self.wu_palmer if self._uses_stage("close") else None
        # Each word's synsets and, if `wu_palmer` is set, the hypernyms that could make it close.
        concepts = find_concepts(lower_case_words, self._load_wordnet(), synsets, wu_palmer)
        lsa_vectors = self._lsa_vectors(words)
        return match_words(texts, stem_ids, concepts, self.wu_palmer, lsa_vectors, self.lsa_cosine)
