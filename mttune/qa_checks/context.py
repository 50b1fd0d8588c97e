"""What the QA checks know about a test set as a whole: its languages, and how it is translated.

These facts come from a sample of the sources with their *usual translations*. Those are the
references, or else a typical output. Each fact is worked out when a check first needs it.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from mttune.corpus.glossary import Term
from mttune.corpus.languages import known_language
from mttune.corpus.resemblance import even_sample, mean_overlap
from mttune.corpus.testset import Corpus
from mttune.qa_checks.language_id import (
    language_group,
    main_language,
)
from mttune.qa_checks.scanned_text import ScannedText
from mttune.qa_checks.scripts import script_of, usual_scripts

_SAMPLE_SIZE = 3000  # segments
_LANGUAGE_SAMPLE_SIZE = 300
# A script belongs to the target language if this share of the translations' own words is in it.
_MIN_SCRIPT_SHARE = 0.2
# Translations whose character trigrams overlap this much with their sources are in their language.
_SAME_LANGUAGE_OVERLAP = 0.5
_MIN_ADAPTED = 2  # segments, before unreviewed output counts as adapted and not as copied
# A copy of the source may have this share of other words, such as a translated article.
OWN_WORD_SHARE = 0.2
# The languages that are widely written in another script than their usual one.
_SECOND_SCRIPTS = {"sr": {"Latn"}, "bs": {"Cyrl"}, "uz": {"Cyrl"}, "kk": {"Latn"}, "pa": {"Arab"}}


class Pair(NamedTuple):
    """A source and its usual translation."""

    source: ScannedText
    translation: ScannedText

    @property
    def is_copy(self) -> bool:
        """Whether the translation has hardly a word of its own."""
        own_words = self.translation.word_set - self.source.word_set
        return len(own_words) <= OWN_WORD_SHARE * len(self.translation.word_set)


class QaContext:
    """The languages, the glossary and a sample of one test set."""

    def __init__(
        self, corpus: Corpus, typical_output: Sequence[str], glossary: Sequence[Term] = ()
    ) -> None:
        self.glossary = glossary
        self.has_sources = bool(corpus.sources)
        self._corpus = corpus
        self._typical_output = typical_output
        self.has_references = any(map(any, corpus.references))

    @cached_property
    def sample(self) -> list[Pair]:
        """Distinct, evenly spread sources with their usual translations. None is without words.

        If there are no sources, each reference stands in for its own.
        """
        corpus = self._corpus
        texts = {}
        for row in even_sample(range(len(corpus)), _SAMPLE_SIZE):
            if self.has_references:
                translation = next(filter(None, corpus.references[row]), "")
            else:
                translation = self._typical_output[row]
            source = corpus.sources[row] if corpus.sources else translation
            texts[source] = translation
        pairs = [Pair(ScannedText(source), ScannedText(text)) for source, text in texts.items()]
        return [pair for pair in pairs if pair.source.words and pair.translation.words]

    @cached_property
    def source_lang(self) -> str | None:
        """The code of the sources' language, or None if it is unclear."""
        if not self.has_sources:
            return self.lang
        pairs = even_sample(self.sample, _LANGUAGE_SAMPLE_SIZE)
        return main_language([" ".join(pair.source.prose.split()) for pair in pairs])

    @cached_property
    def lang(self) -> str | None:
        """The code of the target language: the stated one, or else that of the translations.

        It is None if it is unclear.
        """
        return self._stated_lang or self._usual_lang

    @cached_property
    def scripts(self) -> frozenset[str]:
        """The codes of the target language's scripts, or none if they are unclear."""
        stated = self._stated_lang
        # The translations know better, as for Serbian in Latin letters, unless they are in another
        # language than the stated one.
        if stated and not self.has_references and language_group(stated) != self._usual_lang:
            return usual_scripts(stated) | _SECOND_SCRIPTS.get(stated, set())

        counts: Counter[str | None] = Counter()
        for pair in self._translated_pairs:
            counts.update(script_of(word[0]) for word in pair.translation.words)
        least = _MIN_SCRIPT_SHARE * counts.total()
        scripts = frozenset(script for script, count in counts.items() if script and count > least)
        usual = usual_scripts(self.lang) if self.lang else frozenset()
        if scripts & usual or not scripts:
            return usual
        return scripts

    @cached_property
    def is_monolingual(self) -> bool:
        """Whether the sources are in the target language, as from US to British English."""
        if not self.has_sources:
            return True
        if self._stated_lang and self.source_lang:
            return language_group(self._stated_lang) == self.source_lang
        pairs = self.sample
        if not self.has_references:
            # An exact copy shows nothing, since a system that fails makes those too.
            pairs = [p for p in pairs if not p.translation.word_set <= p.source.word_set]
            if len(pairs) < _MIN_ADAPTED:
                return False
        overlap = mean_overlap((pair.source.prose, pair.translation.prose) for pair in pairs)
        if overlap < _SAME_LANGUAGE_OVERLAP:
            return False
        return self._usual_lang in (None, self.source_lang)

    @cached_property
    def translations(self) -> list[str]:
        """The prose of some usual translations, without copies of the source."""
        return [" ".join(pair.translation.prose.split()) for pair in self._translated_pairs]

    @cached_property
    def _stated_lang(self) -> str | None:
        """The test set's language, unless that is no language's code, as "jp" is not."""
        return self._corpus.lang if known_language(self._corpus.lang) else None

    @cached_property
    def _usual_lang(self) -> str | None:
        return main_language(self.translations)

    @cached_property
    def _translated_pairs(self) -> Sequence[Pair]:
        """Some pairs of the sample, without copies, which do not show the target language."""
        pairs = self.sample
        if self.has_sources:
            pairs = [pair for pair in pairs if not pair.is_copy]
        return even_sample(pairs, _LANGUAGE_SAMPLE_SIZE)
