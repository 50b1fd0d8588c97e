"""Reading CoNLL-U, the format of Universal Dependencies treebanks and taggers."""

import re
from typing import NamedTuple

from mttune.corpus.text import display_name, iter_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

_COLUMNS = 10
_COLUMNS_USED = 4  # ID, FORM, LEMMA and UPOS; a line may lack the rest
_TAGS = "ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X"
_TEXT_COMMENT = re.compile(r"#\s*text\s*=(.*)")
_WORD_ID = re.compile(r"[0-9]{1,9}")
_RANGE_OR_EMPTY_NODE = re.compile(r"[0-9]+[-.][0-9]+")


class TaggedWord(NamedTuple):
    """A word with its lemma and part of speech."""

    form: str
    lemma: str | None  # None if the file gives none
    tag: str  # a universal part of speech, such as NOUN


class Sentence(NamedTuple):
    """A tagged sentence."""

    text: str  # the `# text` comment, or else the forms joined by spaces
    words: list[TaggedWord]


def read_conllu(path: PathLike) -> list[Sentence]:
    """Return the sentences of a CoNLL-U file, without multiword ranges and empty nodes.

    A word with the id 1 starts a new sentence, even if no blank line comes before it.
    """
    where = display_name(path)
    sentences: list[Sentence] = []
    next_text = ""  # from the comment above the next sentence
    is_in_sentence = False
    for number, line in enumerate(iter_lines(path), 1):
        if not line.strip():
            is_in_sentence = False
            continue
        if line.startswith("#"):
            if comment := _TEXT_COMMENT.match(line):
                next_text = comment[1].strip()
                is_in_sentence = False
            continue

        fields = [field.strip() for field in line.split("\t")]
        if _RANGE_OR_EMPTY_NODE.fullmatch(fields[0]):
            continue
        expected_id = len(sentences[-1].words) + 1 if is_in_sentence else 1
        if cause := _word_line_problem(fields, expected_id):
            raise error_at(where, number, cause)

        word_id, form, lemma, tag = fields[:_COLUMNS_USED]
        if int(word_id) == 1:
            sentences.append(Sentence(next_text, []))
            next_text = ""
            is_in_sentence = True
        word = TaggedWord(form, None if lemma in ("_", "") else lemma, tag)
        sentences[-1].words.append(word)

    if not sentences:
        raise InputError(f"{where}: no CoNLL-U sentences found")
    return [
        Sentence(text or " ".join(word.form for word in words), words) for text, words in sentences
    ]


def _word_line_problem(fields: list[str], expected_id: int) -> str | None:
    """Return what is wrong with the columns of a word's line, or None if they are valid.

    `expected_id` is the next word's number in the current sentence. The id 1 is always valid too.
    """
    if len(fields) < _COLUMNS_USED or any(fields[_COLUMNS:]):
        return f"CoNLL-U has {_COLUMNS} tab-separated columns, but this line has {len(fields)}"
    word_id, form, _, tag = fields[:_COLUMNS_USED]
    if not _WORD_ID.fullmatch(word_id) or int(word_id) not in (1, expected_id):
        return f"expected word number {expected_id}, not {word_id!r}"
    if not form:
        return "the word is blank"
    if tag not in _TAGS.split():
        return f"column 4 must hold a universal part of speech, such as NOUN or ADP, not {tag!r}"
    return None
