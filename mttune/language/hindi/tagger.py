"""A rule-based part-of-speech tagger for Hindi, with Universal Dependencies tags.

It works in two passes. The first guesses each word's tag by itself, from the built-in word lists,
its ending and an optional file of synsets. The second goes from left to right, and settles the
doubtful guesses from the neighbouring words. Words must be in normalised spelling, as `normalise`
gives it.

A synset is a set of synonyms, with their tag if the file gives one. The words of a phrase in it
are joined by underscores. The built-in lists are the sections of words.txt; those of verbs and
auxiliaries hold stems.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

from mttune.corpus.synsets import Synset
from mttune.language.hindi.lexicon import (
    conjugate,
    joined_pronouns,
    nominal_lemmas,
    normalise,
    word_lists,
)

# The tag of the words in each built-in list. A word in several lists takes the first one's tag.
_TAG_OF_LIST = {
    "postposition": "ADP",
    "copula": "AUX",
    "pronoun": "PRON",
    "oblique": "PRON",
    "determiner": "DET",
    "number": "NUM",
    "conjunction": "CCONJ",
    "particle": "PART",
    "adverb": "ADV",
    "noun": "NOUN",
    "adjective": "ADJ",
}
_VERBAL_TAGS = ("VERB", "AUX")

# The first pass's doubtful guesses.
_NOUN_OR_VERB = "noun or verb"
_NOUN_OR_ADJECTIVE = "noun or adjective"
_UNKNOWN = "unknown"

# Verb endings, after a stem of at least two characters.
_FUTURE = re.compile("..(?:ेगा|ेगी|ेंगे|ेंगी|एगा|एगी|एंगे|एंगी|ूंगा|ूंगी)$")
_PARTICIPLE = re.compile("..(?:त[ाीे]|ाया|ाए)$")
_MIN_ADJECTIVE_ROOT = 2  # characters before an adjective's ending
_ORDINAL_ENDINGS = ("वां", "वीं", "वें")
_ADVERB_ENDINGS = ("पूर्वक", "तः")
# The genitive postpositions, and the endings of possessive pronouns.
_GENITIVE_ENDINGS = ("का", "की", "के", "रे", "री", "अपने")
# Words that form a compound postposition with a preceding से, as in से पहले (before).
_TAILS_AFTER_ABLATIVE = ("पहले", "पूर्व", "बाहर", "परे")
_CLAUSE_ENDS = ("", "।", ".", ",", "?", "!", ";")  # "" is the end of the text

# The stems of three common verbs.
_DO = "कर"
_BE = "हो"
_GO = "जा"  # also the auxiliary of the passive


class Tagger:
    """Tags Hindi sentences.

    `verbs` maps each known verb form to its `stem`, and to `ambiguous`, which is true if the form
    could also be a noun.
    """

    def __init__(self, synsets: Iterable[Synset] = ()) -> None:
        """Build the lexicon. The synsets' parts of speech fill gaps in the built-in lists."""
        self._lists = word_lists()

        # Each word's tag in every synset that holds it, so a tag is repeated for each sense.
        self._synset_tags: defaultdict[str, list[str]] = defaultdict(list)
        for tag, words in synsets:
            if tag is not None:
                for word in words:
                    self._synset_tags[normalise(word)].append(tag)

        # Add the forms of the synsets' verbs, unless a form can also be another part of speech.
        self.verbs = conjugate(self._lists["verb"])
        for form, verb in conjugate(self._synset_verb_stems()).items():
            if self._synset_tags_of_lemmas(form) <= {"VERB"}:
                self.verbs.setdefault(form, verb)

        # The words whose tag the built-in lists fix.
        self._fixed_tags = dict.fromkeys(joined_pronouns(), "PRON")
        for list_name, tag in reversed(_TAG_OF_LIST.items()):
            self._fixed_tags.update(dict.fromkeys(self._lists[list_name], tag))
        self._cached_guess = cache(self._guess_without_context)

    def _synset_verb_stems(self) -> frozenset[str]:
        """Return the stems of the synsets' single-word verbs, which are infinitives in -ना."""
        stems = set()
        for word, tags in self._synset_tags.items():
            is_single_verb = "VERB" in tags and "_" not in word
            stem = word.removesuffix("ना")
            if is_single_verb and stem != word and len(stem) > 1:
                stems.add(stem)
        return frozenset(stems)

    def _synset_tags_of_lemmas(self, word: str) -> set[str]:
        """Return the synsets' tags for a word, or for any noun or adjective that it may inflect."""
        return {tag for lemma in nominal_lemmas(word) for tag in self._synset_tags.get(lemma, ())}

    def tag(self, words: Sequence[str]) -> list[str]:
        """Return the tag of each word in a sentence."""
        # The padding is an empty word that counts as punctuation. With the index -1, it also
        # serves as the word before the first.
        padded = [*words, ""]
        guesses = [*map(self._cached_guess, words), "PUNCT"]
        tags = []
        previous_tag = "PUNCT"
        for index, word in enumerate(words):
            tag = self._tag_in_context(
                word,
                guess=guesses[index],
                previous_word=padded[index - 1],
                previous_tag=previous_tag,
                next_word=padded[index + 1],
                next_guess=guesses[index + 1],
            )
            tags.append(tag)
            previous_tag = tag
        return tags

    def _guess_without_context(self, word: str) -> str:
        """Return a word's likely tag, or a doubtful guess that its context must settle."""
        if word in self._fixed_tags:
            return self._fixed_tags[word]
        if not any(map(str.isalnum, word)):
            return "PUNCT"
        if word in self.verbs:
            return _NOUN_OR_VERB if self.verbs[word].ambiguous else "VERB"
        if word[0].isdigit():
            return "ADJ" if word.endswith(_ORDINAL_ENDINGS) else "NUM"

        sense_tags = self._synset_tags.get(word, [])
        possible_tags = set(sense_tags) or self._synset_tags_of_lemmas(word)
        if "ADJ" in possible_tags and "NOUN" not in possible_tags:
            return "ADJ"
        after_root = word[_MIN_ADJECTIVE_ROOT:]
        if any(after_root.endswith(ending) for ending in self._lists["adjective-ending"]):
            return "NOUN" if possible_tags == {"NOUN"} else "ADJ"
        if possible_tags == {"ADV"} or word.endswith(_ADVERB_ENDINGS):
            return "ADV"
        if "NOUN" in possible_tags:
            is_mostly_adjective = sense_tags.count("ADJ") > sense_tags.count("NOUN")
            return _NOUN_OR_ADJECTIVE if is_mostly_adjective else "NOUN"
        return "VERB" if _FUTURE.search(word) else _UNKNOWN

    def _tag_in_context(
        self,
        word: str,
        guess: str,
        previous_word: str,
        previous_tag: str,
        next_word: str,
        next_guess: str,
    ) -> str:
        """Return a word's final tag, from its own guess and from the words on either side.

        The guesses are the first pass's, and `previous_tag` is final.
        """
        if self._ends_compound_postposition(word, previous_word, previous_tag):
            return "ADP"
        if word == "की" and self._is_past_of_do(previous_tag, next_word, next_guess):
            return "VERB"
        if guess == _NOUN_OR_VERB:
            is_verb = self._acts_as_verb(word, previous_word, previous_tag, next_word, next_guess)
            guess = "VERB" if is_verb else "NOUN"
        if guess == "VERB":
            return "AUX" if previous_tag in _VERBAL_TAGS and self._is_auxiliary(word) else "VERB"
        if guess == _UNKNOWN:
            # A participle before a copula is a verb, unless a genitive shows it to be a noun.
            is_participle = _PARTICIPLE.search(word) and next_word in self._lists["copula"]
            return "VERB" if is_participle and not self._is_genitive(previous_word) else "NOUN"
        if guess == _NOUN_OR_ADJECTIVE:
            return "NOUN" if next_guess == "ADP" else "ADJ"
        return guess

    def _ends_compound_postposition(self, word: str, previous_word: str, previous_tag: str) -> bool:
        """Return whether a word completes a compound postposition, as लिए does in के लिए (for)."""
        if word not in self._lists["postposition-tail"]:
            return False
        # After a verb, लिए may be a form of the auxiliary लेना instead.
        if word == "लिए" and previous_tag not in _VERBAL_TAGS:
            return True
        if self._is_genitive(previous_word):
            return True
        return previous_word.endswith("से") and word in _TAILS_AFTER_ABLATIVE

    def _is_genitive(self, word: str) -> bool:
        """Return whether a word is a genitive postposition or a possessive pronoun."""
        return self._fixed_tags.get(word) in ("ADP", "PRON") and word.endswith(_GENITIVE_ENDINGS)

    def _is_auxiliary(self, word: str) -> bool:
        """Return whether a word is a form of a verb that can be an auxiliary."""
        return word in self.verbs and self.verbs[word].stem in self._lists["auxiliary"]

    def _is_past_of_do(self, previous_tag: str, next_word: str, next_guess: str) -> bool:
        """Return whether की in this context is the verb "did", and not the genitive "of".

        It is the verb where no noun can follow it, or where it comes after a particle.
        """
        ends_clause = next_word in _CLAUSE_ENDS or next_guess in ("AUX", "CCONJ")
        is_passive = next_word in self.verbs and self.verbs[next_word].stem in (_GO, _BE)
        return ends_clause or is_passive or previous_tag == "PART"

    def _acts_as_verb(
        self, word: str, previous_word: str, previous_tag: str, next_word: str, next_guess: str
    ) -> bool:
        """Return whether a word that could be a noun or a verb form is a verb in this context."""
        stem = self.verbs[word].stem
        if stem in self._lists["auxiliary"]:
            return True
        # A postposition follows a noun. की proves nothing, since it may be the verb "did".
        if next_guess == "ADP" and next_word != "की":
            return False
        # An inflected form is a verb, unless it stands between a genitive and की.
        if word != stem:
            return not (self._is_genitive(previous_word) and next_word == "की")

        # A bare stem is a verb only before an auxiliary. Before "do" or "be", it is the noun of a
        # light-verb construction.
        if not self._is_auxiliary(next_word) or self.verbs[next_word].stem in (_DO, _BE):
            return False
        return not self._is_genitive(previous_word) and previous_tag != "ADJ"
