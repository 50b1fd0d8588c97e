"""CoNLL-U, as Universal Dependencies treebanks and taggers write it."""

import re
from typing import NamedTuple

from mttune.corpus.text import display_name, iter_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

_COLUMNS = 10
_TAGS = "ADJ ADP ADV AUX CCONJ DET INTJ NOUN NUM PART PRON PROPN PUNCT SCONJ SYM VERB X"
_TEXT = re.compile(r"#\s*text\s*=(.*)")
_WORD_ID = re.compile(r"[0-9]{1,9}")
_RANGE_OR_EMPTY_NODE = re.compile(r"[0-9]+[-.][0-9]+")


class TaggedWord(NamedTuple):
    form: str
    lemma: str | None
    tag: str  # universal


class Sentence(NamedTuple):
    text: str  # the `# text` comment, or else the forms
    words: list[TaggedWord]


def read_conllu(path: PathLike) -> list[Sentence]:
    where = display_name(path)
    sentences: list[Sentence] = []
    text, is_open = "", False
    for number, line in enumerate(iter_lines(path), 1):
        if not line.strip() or line.startswith("#"):
            if found := _TEXT.match(line):
                text = found[1].strip()
            is_open = is_open and bool(line.strip()) and not found
            continue
        fields = [field.strip() for field in line.split("\t")]
        if _RANGE_OR_EMPTY_NODE.fullmatch(fields[0]):
            continue
        if cause := _fault(fields, len(sentences[-1].words) + 1 if is_open else 1):
            raise error_at(where, number, cause)
        if int(fields[0]) == 1:
            sentences.append(Sentence(text, []))
            text, is_open = "", True
        sentences[-1].words.append(
            TaggedWord(fields[1], None if fields[2] in ("_", "") else fields[2], fields[3])
        )
    if not sentences:
        raise InputError(f"{where}: no CoNLL-U sentences found")
    return [
        Sentence(text or " ".join(word.form for word in words), words) for text, words in sentences
    ]


def _fault(fields: list[str], expected_id: int) -> str | None:
    if len(fields) < 4 or any(fields[_COLUMNS:]):
        return f"CoNLL-U has {_COLUMNS} columns parted by tabs, but this line has {len(fields)}"
    if not _WORD_ID.fullmatch(fields[0]) or int(fields[0]) not in (1, expected_id):
        return f"expected word number {expected_id}, not {fields[0]!r}"
    if not fields[1]:
        return "the word is blank"
    if fields[3] not in _TAGS.split():
        return (
            f"column 4 must hold a universal part of speech, such as NOUN or ADP, not {fields[3]!r}"
        )
    return None
