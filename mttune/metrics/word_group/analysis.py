"""Cutting Hindi text into word groups, for the `word-group` metric.

A group is a noun with its adjectives and postposition, a verb with its auxiliaries, or any other
single word. Grouping needs parts of speech, which come from the built-in tagger, or from a CoNLL-U
file that another tagger made.
"""

from collections.abc import Sequence
from functools import cache

from mttune.corpus.conllu import Sentence, TaggedWord
from mttune.corpus.tokens import splitter
from mttune.language.hindi.grouping import Group, Grouper
from mttune.language.hindi.lexicon import normalise
from mttune.language.hindi.tagger import Tagger

# A file's tags are merged where the built-in tagger draws no distinction, so that the two agree.
_COARSER_TAGS = {"PROPN": "NOUN", "SCONJ": "CCONJ", "SYM": "PUNCT"}


class Analyser:
    """Tags and groups text. It takes the tags from a CoNLL-U file wherever that holds the text."""

    def __init__(
        self,
        tagger: Tagger,
        grouper: Grouper,
        conllu_sentences: Sequence[Sentence],
        tokenizer: str,
        lowercase: bool,
    ) -> None:
        """Index the CoNLL-U file's sentences, if any. `tokenizer` cuts all other text."""
        self._tagger = tagger
        self._grouper = grouper
        self._lowercase = lowercase
        self._split = splitter(tokenizer)
        self._make_word = cache(TaggedWord)  # (form, lemma, tag); equal words share one object

        # The file's tagged words, under the `_sentence_key` of each of its sentences.
        self._conllu_words: dict[str, list[TaggedWord]] = {}
        for sentence in conllu_sentences:
            words = [self._convert_conllu_word(word) for word in sentence.words]
            self._conllu_words[_sentence_key(sentence.text)] = words
        # The distinct lengths of those keys, longest first.
        self._key_lengths = sorted({len(key) for key in self._conllu_words if key}, reverse=True)
        self.texts_not_in_conllu: list[str] = []  # those that the built-in tagger had to tag

    def groups(self, text: str) -> list[Group]:
        """Return a text's word groups. If the CoNLL-U file lacks the text, record that."""
        if self._conllu_words:
            words = self._look_up_in_conllu(text)
            if words is not None:
                return self._grouper.group(words)
            self.texts_not_in_conllu.append(text)
        return self._grouper.group(self._tag(text))

    def _tag(self, text: str) -> list[TaggedWord]:
        """Return a text's normalised words, with the built-in tagger's tags and no lemmas."""
        forms = [form for form in map(self._normalise, self._split(text)) if form]
        tags = self._tagger.tag(forms)
        return [self._make_word(form, None, tag) for form, tag in zip(forms, tags, strict=True)]

    def _normalise(self, word: str) -> str:
        """Return a word in one standard Hindi spelling, and in lower case if case is ignored."""
        return normalise(word.lower() if self._lowercase else word)

    def _convert_conllu_word(self, word: TaggedWord) -> TaggedWord:
        """Return a file's word with its spelling normalised, and its tag in the built-in set."""
        lemma = self._normalise(word.lemma) if word.lemma else word.lemma
        tag = _COARSER_TAGS.get(word.tag, word.tag)
        return TaggedWord(self._normalise(word.form), lemma, tag)

    def _look_up_in_conllu(self, text: str) -> list[TaggedWord] | None:
        """Return the file's tagged words for a segment, or None if it lacks any part of it.

        The other tagger may have cut the segment into several sentences, so these are taken from
        its start one at a time.
        """
        words = []
        rest = _sentence_key(text)
        while rest:
            key = self._longest_sentence_at_start(rest)
            if key is None:
                return None
            words += self._conllu_words[key]
            rest = rest[len(key) :]
        return words

    def _longest_sentence_at_start(self, text_key: str) -> str | None:
        """Return the longest key of the file's sentences that begins `text_key`, or None."""
        for length in self._key_lengths:
            if text_key[:length] in self._conllu_words:
                return text_key[:length]
        return None


def _sentence_key(text: str) -> str:
    """Return a text without white space and in normalised spelling, so that it can be looked up."""
    return normalise("".join(text.split()))
