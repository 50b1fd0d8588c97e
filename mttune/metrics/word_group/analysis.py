"""From text to word groups, by the built-in tagger or by a CoNLL-U file that holds the text."""

from collections.abc import Sequence
from functools import cache

from mttune.corpus.conllu import Sentence, TaggedWord
from mttune.corpus.tokens import splitter
from mttune.language.hindi.grouping import Group, Grouper
from mttune.language.hindi.spelling import normalise
from mttune.language.hindi.tagger import Tagger

# Distinctions that the built-in tagger does not draw, so that the two sources of tags can be compared.
_COARSER_TAGS = {"PROPN": "NOUN", "SCONJ": "CCONJ", "SYM": "PUNCT"}


class Analyser:
    def __init__(
        self, tagger: Tagger, grouper: Grouper, tagged: Sequence[Sentence], tokenizer: str, lowercase: bool
    ) -> None:
        self._tagger, self._grouper, self._lowercase = tagger, grouper, lowercase
        self._split = splitter(tokenizer)
        self._word = cache(TaggedWord)
        self._tagged = {_key(sentence.text): list(map(self._from_file, sentence.words)) for sentence in tagged}
        self._key_lengths = sorted(set(map(len, self._tagged)) - {0}, reverse=True)
        self.not_in_file: list[str] = []

    def groups(self, text: str) -> list[Group]:
        words = self._look_up(text) if self._tagged else None
        if words is None:
            forms = [form for token in self._split(text) if (form := self._spelled(token))]
            words = [self._word(form, None, tag) for form, tag in zip(forms, self._tagger.tag(forms), strict=True)]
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
            length = next((length for length in self._key_lengths if rest[:length] in self._tagged), None)
            if length is None:
                self.not_in_file.append(text)
                return None
            words += self._tagged[rest[:length]]
            rest = rest[length:]
        return words


def _key(text: str) -> str:
    """A sentence, whatever its spacing."""
    return normalise("".join(text.split()))
