"""How words and groups match, as sets of kinds of match. What each kind is worth is decided later."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

from mttune.corpus.conllu import TaggedWord
from mttune.corpus.synsets import Synset
from mttune.language.hindi.grouping import Group
from mttune.language.hindi.lemmas import lemmas
from mttune.language.hindi.lexicon import VerbForm
from mttune.language.hindi.postpositions import Equivalences
from mttune.language.hindi.spelling import normalise

# One bit a kind: three with equal tags, the same three with different tags, and two for postpositions.
KINDS = 8
_EXACT, _LEMMA, _SYNONYM = 1, 2, 4
_OTHER_TAG_SHIFT = 3
_EQUIVALENT = {"strong": 64, "weak": 128}


class Way(NamedTuple):
    """The kinds of match that each word of one group finds in another."""

    head: int
    rest: tuple[int, ...]


class Matcher:
    def __init__(self, verbs: dict[str, VerbForm], synsets: Sequence[Synset], equivalences: Equivalences) -> None:
        self._verbs, self._equivalences = verbs, equivalences
        self._synsets: defaultdict[str, list[int]] = defaultdict(list)
        for number, synset in enumerate(synsets):
            for word in synset.words:
                self._synsets[normalise(word.lower())].append(number)
        self._meanings = cache(self._find_meanings)

    def _find_meanings(self, word: TaggedWord) -> tuple[set[str], set[int]]:
        """A word's lemmas and its synsets."""
        if word.tag == "ADP":
            return {word.form}, set()
        verb = self._verbs.get(word.form)
        forms = {word.form, word.lemma} if word.lemma else lemmas(word.form, word.tag, verb.stem if verb else None)
        # The synsets of an inflected verb are its infinitive's, not those of a noun that is spelled like it.
        entries = (forms - {word.form} or forms) if word.tag in ("VERB", "AUX") else forms
        return forms, {number for entry in entries for number in self._synsets.get(entry.lower(), ())}

    def keys(self, word: TaggedWord) -> list[Hashable]:
        """Two words can match only if they have a key in common."""
        forms, synsets = self._meanings(word)
        return [*forms, *synsets, *self._equivalences.get(word.form, ())]

    def replaces(self, postposition: str, replacement: str | None) -> bool:
        return replacement == postposition or replacement in self._equivalences.get(postposition, ())

    def way(self, group: Group, other: Group) -> Way:
        kinds = [sum({self._kind(word, rival) for rival in other.words}) for word in group.words]
        return Way(kinds.pop(group.head), tuple(kinds))

    def _kind(self, word: TaggedWord, other: TaggedWord) -> int:
        if word.form == other.form:
            kind = _EXACT
        elif word.tag == other.tag == "ADP":
            return _EQUIVALENT.get(self._equivalences.get(word.form, {}).get(other.form, ""), 0)
        else:
            (forms, synsets), (other_forms, other_synsets) = self._meanings(word), self._meanings(other)
            kind = _LEMMA if forms & other_forms else _SYNONYM if synsets & other_synsets else 0
        return kind if word.tag == other.tag else kind << _OTHER_TAG_SHIFT
