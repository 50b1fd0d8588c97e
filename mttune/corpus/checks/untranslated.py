"""Text that stands where a reference should, but that no translator wrote."""

import re
from collections.abc import Mapping, Sequence
from statistics import median
from typing import TypeAlias

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.formats.standing import CONFIRMED
from mttune.corpus.languages import language_code
from mttune.corpus.resemblance import mean_overlap
from mttune.corpus.sides import Side

_Column: TypeAlias = Sequence[str | None]

# References with this trigram overlap with their sources are in the same language, as in en-US to en-GB.
_SAME_LANGUAGE_OVERLAP = 0.4
# A post-editor restores the source now and then, as for a title. Past this count and share, an export did.
_MOST_RESTORED = 2
_RESTORED_SHARE = 0.02
# A sentence has this many words, and so many of them without a capital. A name or a term has fewer.
_FEWEST_WORDS = 3
_FEWEST_IN_LOWER_CASE = 2
_MARKUP = re.compile(r"<[^<>]*>|\{[^{}]*\}")
_SIGN_OF_CODE = re.compile(r"[\d{}<>%$/\\@=_*|#]|^-|\w[.(]\w")
_UNSPACED_SENTENCE = re.compile(r"\w{6}.*[。！？]$|(?:[ぁ-ん][^ぁ-ん]*+){5}")

# An unchanged end is this long at least, and this unlikely if the editor had worked on as before.
_SHORTEST_END = 20
_PROBABILITY_OF_END = 1e-6


def source_copies(
    side: Side,
    references: _Column,
    sources: _Column,
    raw_output: _Column | None,
    rows: Sequence[int],
) -> list[int]:
    """Return those of the rows whose reference is an untranslated sentence of the source.

    Many tools fill a missing translation so when they export. `raw_output` is what the references
    were edited from, if their table has that.
    """
    if side.columns is None or side.is_named or _states_one_language(side):
        return []
    copies = [
        row for row in rows if references[row] == sources[row] and _is_sentence(sources[row] or "")
    ]
    if raw_output is not None:
        # What the engine too left as it is needed no translation.
        copies = [row for row in copies if raw_output[row] != sources[row]]
        if len(copies) <= max(_MOST_RESTORED, _RESTORED_SHARE * len(rows)):
            return []
    translations = (
        (references[row], sources[row]) for row in rows if references[row] != sources[row]
    )
    return [] if not copies or mean_overlap(translations) > _SAME_LANGUAGE_OVERLAP else copies


def untouched_end(rows: list[int], is_unchanged: Mapping[int, bool], states: _Column) -> list[int]:
    """Return the last rows, if so many are unchanged that the editor may have stopped before them."""
    start = len(rows)
    while start > 0 and is_unchanged[rows[start - 1]] and states[rows[start - 1]] != CONFIRMED:
        start -= 1
    end = rows[start:]
    if start == 0 or len(end) < _SHORTEST_END:
        return []

    # Laplace's rule, so that an editor who changed every earlier row may still leave one.
    unchanged_before = sum(is_unchanged[row] for row in rows[:start])
    rate = (unchanged_before + 1) / (start + 2)
    return end if rate ** len(end) < _PROBABILITY_OF_END else []


def may_be_sorted(
    earlier: list[int], end: list[int], is_unchanged: Mapping[int, bool], texts: _Column
) -> bool:
    """Whether sorting could have put the unchanged rows last: by the amount of editing, or by length."""
    if not any(is_unchanged[row] for row in earlier):
        return True
    earlier_length, end_length = (
        median(len(texts[row] or "") for row in rows) for rows in (earlier, end)
    )
    return 2 * end_length < earlier_length


def _states_one_language(side: Side) -> bool:
    """Whether its file says that source and target are one language."""
    if side.columns is None or side.lang is None:
        return False
    table = side.columns.table
    in_names = [language_of(table.header[index]) for index in side.columns.with_role("source")]
    return language_code(side.lang) in map(language_code, [table.source_lang, *in_names])


def _is_sentence(text: str) -> bool:
    """Whether a text is running prose, which unlike a name or code changes in translation."""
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
        is_mostly_words
        and len(words) >= _FEWEST_WORDS
        and len(in_lower_case) >= _FEWEST_IN_LOWER_CASE
    )
