"""Text that stands where a reference should, but that no translator wrote."""

import re
from collections.abc import Mapping, Sequence

from mttune.corpus.formats.standing import CONFIRMED
from mttune.corpus.resemblance import mean_overlap
from mttune.corpus.sides import Side

# References with this trigram overlap with their sources are in the same language, as in en-US to en-GB.
_SAME_LANGUAGE_OVERLAP = 0.4
# A post-editor restores the source now and then, as for a title. Past this share of rows, an export did.
_RESTORED_SHARE = 0.02
# A sentence has this many words, and so many of them without a capital. A name or a term has fewer.
_FEWEST_WORDS = 3
_FEWEST_IN_LOWER_CASE = 2
_MARKUP = re.compile(r"<[^<>]*>|\{[^{}]*\}")
_SIGN_OF_CODE = re.compile(r"[\d{}<>%$/\\@=_*|#]|^-|\w[.(]\w")
_UNSPACED_SENTENCE = re.compile(r"\w{6}.*[。！？]$")

# An unchanged end is this long at least, and this unlikely if the editor had worked on as before.
_SHORTEST_END = 20
_PROBABILITY_OF_END = 1e-6


def source_copies(
    side: Side,
    references: Sequence[str | None],
    sources: Sequence[str | None],
    states: Sequence[str | None],
    rows: Sequence[int],
) -> list[int]:
    """Return the rows whose reference is an untranslated sentence of the source.

    Many tools fill a missing translation so when they export. What the user named, and what a
    reviewer has confirmed, is taken as it stands.
    """
    if side.columns is None or side.is_named:
        return []
    # A memory has no states: all of it merely counts as confirmed.
    has_states = side.columns.table.format != "TMX"
    copies = []
    translations = []
    for row in rows:
        if references[row] != sources[row]:
            translations.append((references[row], sources[row]))
        elif _is_sentence(sources[row] or "") and not (has_states and states[row] == CONFIRMED):
            copies.append(row)

    if not copies or mean_overlap(translations) > _SAME_LANGUAGE_OVERLAP:
        return []
    if side.columns.with_role("hypothesis") and len(copies) <= _RESTORED_SHARE * len(rows):
        return []
    return copies


def untouched_end(rows: list[int], is_unchanged: Mapping[int, bool], states: Sequence[str | None]) -> list[int]:
    """Return the last rows, if so many are unchanged that the editor must have stopped before them."""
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


def _is_sentence(text: str) -> bool:
    """Whether a text is running prose, which unlike a name or code changes in translation."""
    if _UNSPACED_SENTENCE.search(text[-200:]):
        return True
    tokens = _MARKUP.sub(" ", text).split()
    words = [token for token in tokens if any(map(str.isalpha, token)) and not _SIGN_OF_CODE.search(token)]
    in_lower_case = [word for word in words if word == word.lower()]
    is_mostly_words = 3 * len(words) > 2 * len(tokens)
    return is_mostly_words and len(words) >= _FEWEST_WORDS and len(in_lower_case) >= _FEWEST_IN_LOWER_CASE
