"""How the words of two Hindi word groups match, for the `word-group` metric.

Two words match exactly, by lemma or as synonyms, and their part-of-speech tags may be equal or not.
Two postpositions (tagged ADP) may be strongly or weakly equivalent. That makes eight kinds of
match, and each has one bit. A word's matches in another group are kept as a set of those bits, and
not as a score, since the best of them depends on weights that a fit may change.

A word group is, for example, a noun with its postposition. Its "head" is its main word.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

from mttune.corpus.conllu import TaggedWord
from mttune.corpus.synsets import Synset
from mttune.language.hindi.grouping import Equivalences, Group
from mttune.language.hindi.lexicon import VerbForm, lemmas, normalise

MATCH_KINDS = 8
_NO_MATCH = 0
# Bits 0 to 2 are for words with equal tags.
_EXACT = 1 << 0
_LEMMA = 1 << 1
_SYNONYM = 1 << 2
# Bits 3 to 5 are the same three, for words whose tags differ.
_DIFFERENT_TAG_SHIFT = 3
# Bits 6 and 7 are for postpositions.
_EQUIVALENCE_BITS = {"strong": 1 << 6, "weak": 1 << 7}


class OneWayMatch(NamedTuple):
    """The kinds of match, as bit sets, that each word of one group finds in another group."""

    head: int  # for the group's head word
    other_words: tuple[int, ...]


class GroupMatcher:
    """Compares words and groups, by their forms, lemmas, synsets and equivalent postpositions."""

    def __init__(
        self, verbs: dict[str, VerbForm], synsets: Sequence[Synset], equivalences: Equivalences
    ) -> None:
        """`equivalences[a][b]` is "strong" or "weak" if the postposition `b` can replace `a`.

        `verbs` holds the known verb forms by spelling, and gives their stems.
        """
        self._verbs = verbs
        self._equivalences = equivalences
        self._synsets_of_word: defaultdict[str, list[int]] = defaultdict(list)
        for number, synset in enumerate(synsets):
            for word in synset.words:
                self._synsets_of_word[normalise(word.lower())].append(number)
        self._lemmas_and_synsets = cache(self._find_lemmas_and_synsets)

    def _find_lemmas_and_synsets(self, word: TaggedWord) -> tuple[set[str], set[int]]:
        """Return a word's possible lemmas, including its own form, and its synsets' numbers."""
        # Postpositions match only by their form, or by the table of equivalences.
        if word.tag == "ADP":
            return {word.form}, set()
        if word.lemma:
            word_lemmas = {word.form, word.lemma}
        else:
            verb = self._verbs.get(word.form)
            word_lemmas = lemmas(word.form, word.tag, verb.stem if verb else None)

        # An inflected verb has its infinitive's synsets, not those of a noun with its spelling.
        headwords = word_lemmas
        if word.tag in ("VERB", "AUX"):
            headwords = word_lemmas - {word.form} or word_lemmas
        synsets: set[int] = set()
        for headword in headwords:
            synsets.update(self._synsets_of_word.get(headword.lower(), ()))
        return word_lemmas, synsets

    def index_keys(self, word: TaggedWord) -> list[Hashable]:
        """Return keys under which to index a word: two words match only if they share a key."""
        word_lemmas, synsets = self._lemmas_and_synsets(word)
        equivalent_postpositions = self._equivalences.get(word.form, ())
        return [*word_lemmas, *synsets, *equivalent_postpositions]

    def is_equivalent(self, postposition: str, replacement: str | None) -> bool:
        """Return whether `replacement` is the same postposition, or one that can replace it.

        None stands for a group without a postposition, and is never equivalent.
        """
        equivalents = self._equivalences.get(postposition, ())
        return replacement == postposition or replacement in equivalents

    def match_one_way(self, group: Group, other: Group) -> OneWayMatch:
        """Return the kinds of match that each word of `group` finds among the words of `other`."""
        bit_sets = []
        for word in group.words:
            bits = _NO_MATCH
            for other_word in other.words:
                bits |= self._match_kind(word, other_word)
            bit_sets.append(bits)
        head = bit_sets.pop(group.head)  # `group.head` is the head word's index
        return OneWayMatch(head, tuple(bit_sets))

    def _match_kind(self, word: TaggedWord, other: TaggedWord) -> int:
        """Return the bit for the strictest way in which two words match, or 0 if they do not."""
        if word.form == other.form:
            kind = _EXACT
        elif word.tag == other.tag == "ADP":
            strength = self._equivalences.get(word.form, {}).get(other.form, "")
            return _EQUIVALENCE_BITS.get(strength, _NO_MATCH)
        else:
            word_lemmas, synsets = self._lemmas_and_synsets(word)
            other_lemmas, other_synsets = self._lemmas_and_synsets(other)
            if word_lemmas & other_lemmas:
                kind = _LEMMA
            elif synsets & other_synsets:
                kind = _SYNONYM
            else:
                return _NO_MATCH
        return kind if word.tag == other.tag else kind << _DIFFERENT_TAG_SHIFT
