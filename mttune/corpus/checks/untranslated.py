"""Detecting references that no translator wrote.

There are two kinds: copies of the source that an export put in place of missing translations, and
an unchanged tail, which is raw output at the end of a job that the editor never reached.

A `Side` is the text of one column or plain file. The other arguments are lined-up columns, indexed
by row. `side.columns` is None unless the side is in a table, `side.lang` is the language that its
file or column states, and `side.is_named` says that the user chose it explicitly.
"""

import re
from collections.abc import Mapping, Sequence
from statistics import median
from typing import TypeAlias

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.formats.status import CONFIRMED
from mttune.corpus.languages import language_code
from mttune.corpus.resemblance import mean_overlap
from mttune.corpus.sides import Side

_Column: TypeAlias = Sequence[str | None]

# References with this trigram overlap with their sources are in the same language, as in en-US to
# en-GB.
_SAME_LANGUAGE_OVERLAP = 0.4
# A post-editor sometimes restores the source, as for a title. If the copies exceed both this count
# and this share of the rows, an export made them.
_MAX_RESTORED = 2
_RESTORED_SHARE = 0.02
# A sentence has this many words, and so many of them without a capital. A name or a term has fewer.
_MIN_WORDS = 3
_MIN_LOWER_CASE_WORDS = 2
_MARKUP = re.compile(r"<[^<>]*>|\{[^{}]*\}")
_SIGN_OF_CODE = re.compile(r"[\d{}<>%$/\\@=_*|#]|^-|\w[.(]\w")
# A Chinese or Japanese sentence: it ends in full-width punctuation, or has five hiragana.
_UNSPACED_SENTENCE = re.compile(r"\w{6}.*[。！？]$|(?:[ぁ-ん][^ぁ-ん]*+){5}")

# An unchanged tail must be this long, and this improbable at the editor's earlier rate of changes.
_MIN_TAIL_ROWS = 20
_MAX_TAIL_PROBABILITY = 1e-6


def source_copies(
    side: Side,
    references: _Column,
    sources: _Column,
    raw_output: _Column | None,
    rows: Sequence[int],
) -> list[int]:
    """Return those of `rows` whose reference is an untranslated copy of a source sentence.

    `side` is where the references came from. They are checked only if mttune picked them from a
    table. `raw_output` is what they were edited from, if their table has it.
    """
    if side.columns is None or side.is_named or _is_declared_monolingual(side):
        return []
    copies = [
        row for row in rows if references[row] == sources[row] and _is_sentence(sources[row] or "")
    ]
    if raw_output is not None:
        # If the engine copied a sentence too, it needed no translation.
        copies = [row for row in copies if raw_output[row] != sources[row]]
        if len(copies) <= max(_MAX_RESTORED, _RESTORED_SHARE * len(rows)):
            return []
    if not copies:
        return []
    other_pairs = (
        (references[row], sources[row]) for row in rows if references[row] != sources[row]
    )
    # If the other references resemble their sources too, a copy may simply need no change.
    is_same_language = mean_overlap(other_pairs) > _SAME_LANGUAGE_OVERLAP
    return [] if is_same_language else copies


def unchanged_tail(rows: list[int], is_unchanged: Mapping[int, bool], states: _Column) -> list[int]:
    """Return the final run of unchanged, unconfirmed rows, if it is improbably long.

    Such a run suggests that the editor stopped before it. Otherwise return an empty list.

    `rows` are the rows still in use, in order. `is_unchanged` says whether a row's post-edit equals
    its raw output, and `states` has each row's review state.
    """
    start = len(rows)
    while start > 0 and is_unchanged[rows[start - 1]] and states[rows[start - 1]] != CONFIRMED:
        start -= 1
    tail = rows[start:]
    if start == 0 or len(tail) < _MIN_TAIL_ROWS:
        return []

    # Laplace's rule of succession, so that the rate is not 0 if every earlier row was changed.
    unchanged_before = sum(is_unchanged[row] for row in rows[:start])
    rate = (unchanged_before + 1) / (start + 2)
    return tail if rate ** len(tail) < _MAX_TAIL_PROBABILITY else []


def may_be_sorted(
    earlier: list[int], tail: list[int], is_unchanged: Mapping[int, bool], texts: _Column
) -> bool:
    """Return whether sorting the table could explain its unchanged tail.

    It may be sorted by the amount of editing if every `earlier` row was changed, or by length if
    the tail's texts are much shorter. `earlier` are the rows before the tail, and `texts` is the
    raw output.
    """
    if not any(is_unchanged[row] for row in earlier):
        return True
    earlier_length = median(len(texts[row] or "") for row in earlier)
    tail_length = median(len(texts[row] or "") for row in tail)
    return 2 * tail_length < earlier_length


def _is_declared_monolingual(side: Side) -> bool:
    """Return whether a side's file or column names give the same source and target language.

    Regions are ignored, so en-US to en-GB counts. A copy of the source may then be correct.
    """
    if side.columns is None or side.lang is None:
        return False
    table = side.columns.table
    in_names = [language_of(table.header[index]) for index in side.columns.with_role("source")]
    return language_code(side.lang) in map(language_code, [table.source_lang, *in_names])


def _is_sentence(text: str) -> bool:
    """Return whether a text is running prose, which unlike a name or code must be translated."""
    # Only the end is searched, since the pattern takes quadratic time.
    if _UNSPACED_SENTENCE.search(text[-200:]):
        return True
    tokens = _MARKUP.sub(" ", text).split()
    words = [
        token
        for token in tokens
        if any(map(str.isalpha, token)) and not _SIGN_OF_CODE.search(token)
    ]
    in_lower_case = [word for word in words if word == word.lower()]
    is_mostly_words = 3 * len(words) > 2 * len(tokens)
    return (
        is_mostly_words and len(words) >= _MIN_WORDS and len(in_lower_case) >= _MIN_LOWER_CASE_WORDS
    )
