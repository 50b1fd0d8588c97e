"""A part-of-speech tagger from word lists, endings and the neighbouring words."""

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

# Universal Dependencies tags. The first list that holds a word decides.
_CLOSED_CLASSES = {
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
_VERBAL = ("VERB", "AUX")
# First guesses that the neighbours must settle.
_NOUN_OR_VERB, _NOUN_OR_ADJECTIVE, _UNKNOWN = "noun or verb", "noun or adjective", "unknown"
_FUTURE = re.compile("..(?:ेगा|ेगी|ेंगे|ेंगी|एगा|एगी|एंगे|एंगी|ूंगा|ूंगी)$")
_PARTICIPLE = re.compile("..(?:त[ाीे]|ाया|ाए)$")
_SHORTEST_ADJECTIVE_ROOT = 3


class Tagger:
    """Tags normalised words. The parts of speech in a synset file, if there is one, fill gaps in the lists."""

    def __init__(self, synsets: Iterable[Synset] = ()) -> None:
        self._lists = word_lists()
        self._listed_tags: defaultdict[str, list[str]] = defaultdict(list)
        for tag, words in synsets:
            if tag is not None:
                for word in words:
                    self._listed_tags[normalise(word)].append(tag)
        infinitives = [
            word for word, tags in self._listed_tags.items() if "VERB" in tags and "_" not in word
        ]
        more_stems = frozenset(
            word[:-2] for word in infinitives if word.endswith("ना") and len(word) > 3
        )
        self.verbs = conjugate(self._lists["verb"])
        for form, verb in conjugate(more_stems).items():
            if not self._dictionary_tags(form) - {"VERB"}:
                self.verbs.setdefault(form, verb)
        self._closed = dict.fromkeys(joined_pronouns(), "PRON")
        self._closed |= {
            word: tag
            for name, tag in reversed(_CLOSED_CLASSES.items())
            for word in self._lists[name]
        }
        self._guess = cache(self._guess_alone)

    def tag(self, words: Sequence[str]) -> list[str]:
        guesses = [*map(self._guess, words), "PUNCT"]
        padded = [*words, ""]
        tags = ["PUNCT"]
        for index, word in enumerate(words):
            before, after = padded[index - 1], padded[index + 1]
            tags.append(
                self._in_context(word, guesses[index], before, tags[-1], after, guesses[index + 1])
            )
        return tags[1:]

    def _dictionary_tags(self, word: str) -> set[str]:
        return {tag for lemma in nominal_lemmas(word) for tag in self._listed_tags.get(lemma, ())}

    def _guess_alone(self, word: str) -> str:
        if word in self._closed:
            return self._closed[word]
        if not any(map(str.isalnum, word)):
            return "PUNCT"
        if word in self.verbs:
            return _NOUN_OR_VERB if self.verbs[word].ambiguous else "VERB"
        if word[0].isdigit():
            return "ADJ" if word.endswith(("वां", "वीं", "वें")) else "NUM"
        listed = set(self._listed_tags.get(word, ())) or self._dictionary_tags(word)
        if "ADJ" in listed and "NOUN" not in listed:
            return "ADJ"
        if any(
            word[_SHORTEST_ADJECTIVE_ROOT - 1 :].endswith(end)
            for end in self._lists["adjective-ending"]
        ):
            return "NOUN" if listed == {"NOUN"} else "ADJ"
        if listed == {"ADV"} or word.endswith(("पूर्वक", "तः")):
            return "ADV"
        if "NOUN" in listed:
            tags = self._listed_tags.get(word, [])
            return _NOUN_OR_ADJECTIVE if tags.count("ADJ") > tags.count("NOUN") else "NOUN"
        return "VERB" if _FUTURE.search(word) else _UNKNOWN

    def _in_context(
        self, word: str, guess: str, before: str, tag_before: str, after: str, guess_after: str
    ) -> str:
        if self._continues_postposition(word, before, tag_before, after):
            return "ADP"
        if word == "की" and self._is_past_of_do(tag_before, after, guess_after):
            return "VERB"
        if guess == _NOUN_OR_VERB:
            guess = (
                "VERB"
                if self._acts_as_verb(word, before, tag_before, after, guess_after)
                else "NOUN"
            )
        if guess == "VERB":
            return "AUX" if tag_before in _VERBAL and self._is_auxiliary(word) else "VERB"
        if guess == _UNKNOWN:
            habitual = (
                _PARTICIPLE.search(word)
                and after in self._lists["copula"]
                and not self._is_genitive(before)
            )
            return "VERB" if habitual else "NOUN"
        if guess == _NOUN_OR_ADJECTIVE:
            return "NOUN" if guess_after == "ADP" else "ADJ"
        return guess

    def _continues_postposition(self, word: str, before: str, tag_before: str, after: str) -> bool:
        if word not in self._lists["postposition-tail"]:
            return False
        if word == "लिए" and tag_before not in _VERBAL:
            return True
        return self._is_genitive(before) or (
            before.endswith("से") and word in ("पहले", "पूर्व", "बाहर", "परे")
        )

    def _is_genitive(self, word: str) -> bool:
        return self._closed.get(word) in ("ADP", "PRON") and word.endswith(
            ("का", "की", "के", "रे", "री", "अपने")
        )

    def _is_auxiliary(self, word: str) -> bool:
        return word in self.verbs and self.verbs[word].stem in self._lists["auxiliary"]

    def _is_past_of_do(self, tag_before: str, after: str, guess_after: str) -> bool:
        """की is the genitive, unless no noun can follow."""
        ends_clause = after in ("", "।", ".", ",", "?", "!", ";") or guess_after in ("AUX", "CCONJ")
        passive = after in self.verbs and self.verbs[after].stem in ("जा", "हो")
        return ends_clause or passive or tag_before == "PART"

    def _acts_as_verb(
        self, word: str, before: str, tag_before: str, after: str, guess_after: str
    ) -> bool:
        stem = self.verbs[word].stem
        if stem in self._lists["auxiliary"]:
            return True
        if guess_after == "ADP" and after != "की":
            return False
        if word != stem:
            return not (self._is_genitive(before) and after == "की")
        # A bare stem is a verb only before an auxiliary. Before "do" or "be" it is the noun of a light verb.
        helper = self.verbs[after].stem if self._is_auxiliary(after) else None
        return (
            helper not in (None, "कर", "हो")
            and not self._is_genitive(before)
            and tag_before != "ADJ"
        )
