"""The check for loops: a word, a phrase or some letters that the output says again and again.

A *repeat* is a stretch of tokens that equals the stretch a fixed distance before it. It is a *loop*
if the two touch, and then its *unit* is as long as that distance.
"""

import operator
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import regex

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import WORD, ScannedText, quoted, scan, weighted_length
from mttune.qa_checks.violation import Span

# A word or a number, but not the number of a list's item.
_TOKEN = regex.compile(rf"{WORD.pattern}|\d++(?![.)]\s)", regex.VERSION1)
# A few characters at least six times in a row: inside a word, or with spaces between.
_CHARACTER_LOOP = re.compile(r"(\S{1,12}?)\1{5,}")
_SPACED_LOOP = re.compile(r" (\S{1,12})(?: \1(?!\S)){5,}")
_MIN_LOOP_CHARACTERS = 9
_DRAWN_OUT_LETTER = re.compile(r"([^\W\d])\1{3}")  # as in "sooooo"
_LONG_WORD = re.compile(rf"\S{{{_MIN_LOOP_CHARACTERS},}}")
# The zeros of a large number, or a form's line to write on.
_ZEROS_OR_BLANK = re.compile(r"(?=.*0)[0.,\s]{,24}|[_＿]{,40}")

# The least length, in Latin letters or their like, of text that is said only twice: in a loop, and
# with other words in between.
_MIN_DOUBLED_LENGTH = 14
_MIN_DISTANT_LENGTH = 35
# Text that is said twice must make the output this much longer than the source, and the source must
# repeat less than this share of as much.
_MIN_GROWTH = 1.15
_SOURCE_REPEAT_SHARE = 0.4
_HALF = 0.42  # less than a half, for the punctuation between the two halves
_DISTINCT_SHARE = 0.75  # of the words of a source without parallel clauses
# A loop of a unit of up to so many characters must repeat this much text.
_LONGEST_SHORT_UNIT = 3
_MIN_SHORT_LOOP_LENGTH = 8


class _Repeat(NamedTuple):
    """A repeat in a text."""

    times: int  # how often a loop's unit occurs in full; 1 if it is no loop
    first_span: Span  # of a loop's first unit, or of the earlier stretch
    span: Span  # of what is said again
    length: float  # of that, in Latin letters or their like


class Repetition(QaCheck):
    """The output repeats itself, and the source does not."""

    name = "repetition"

    def find(self, segment: Segment) -> Iterator[Finding]:
        finding = _repeated_words(segment) or _repeated_characters(segment)
        if finding:
            yield finding


def _repeated_words(segment: Segment) -> Finding | None:
    """Report the longest repeat of the output that the source does not account for."""
    source = scan(segment.source)
    output = scan(segment.output)
    if not _may_repeat(output.lower_words):
        return None
    repeats = sorted(_find_repeats(output.visible), key=lambda repeat: -repeat.length)
    if not repeats:
        return None

    source_repeats = list(_find_repeats(source.visible))
    for repeat in repeats:
        if _is_loop(repeat, source_repeats):
            how_often = f"{repeat.times} times in a row"
        elif _is_doubled(repeat, source_repeats, source, output):
            how_often = "twice"
        else:
            continue
        unit = quoted(output.text[slice(*repeat.first_span)])
        return Finding(f"{unit} is said {how_often}", span=repeat.span)
    return None


def _is_loop(repeat: _Repeat, source_repeats: list[_Repeat]) -> bool:
    """Return whether a repeat is a loop of three units or more, beyond any of the source."""
    if repeat.times < 3:
        return False
    start, end = repeat.first_span
    # German may have "die die die", and Japanese laughs with one letter.
    if end - start <= _LONGEST_SHORT_UNIT and repeat.length < _MIN_SHORT_LOOP_LENGTH:
        return False
    # A list such as "x times x times x" may gain a unit in translation.
    return all(repeat.times > other.times + 1 for other in source_repeats)


def _is_doubled(
    repeat: _Repeat, source_repeats: list[_Repeat], source: ScannedText, output: ScannedText
) -> bool:
    """Return whether a repeat is too long to be chance, and the source has nothing like it."""
    if any(other.length > _SOURCE_REPEAT_SHARE * repeat.length for other in source_repeats):
        return False
    has_grown = output.length > _MIN_GROWTH * source.length
    if repeat.times > 1:
        is_half_of_output = repeat.length >= max(_HALF * output.length, _LONGEST_SHORT_UNIT + 1)
        return repeat.length >= _MIN_DOUBLED_LENGTH or (is_half_of_output and has_grown)
    # Parallel clauses repeat many words, though not always in the same order.
    has_parallel_clauses = len(source.word_set) < _DISTINCT_SHARE * len(source.words)
    return repeat.length >= _MIN_DISTANT_LENGTH and has_grown and not has_parallel_clauses


def _may_repeat(words: list[str]) -> bool:
    """Return False if words have no repeat that could be a fault. This test is quick."""
    if len(set(words)) == len(words):
        return False
    pairs = list(pairwise(words))
    triples = list(pairwise(pairs))
    return (
        len(set(triples)) < len(triples)
        or any(map(operator.eq, words, words[1:]))
        or any(map(operator.eq, pairs, pairs[2:]))
    )


def _repeated_characters(segment: Segment) -> Finding | None:
    """Report a loop of characters, unless the source has one of at least half its length."""
    loop = _longest_character_loop(segment.output)
    if loop is None or len(loop[0]) < _MIN_LOOP_CHARACTERS or _ZEROS_OR_BLANK.fullmatch(loop[0]):
        return None
    source_loop = _CHARACTER_LOOP.search(segment.source) or _SPACED_LOOP.search(segment.source)
    if source_loop and 2 * len(source_loop[0]) >= len(loop[0]):
        return None
    unit = loop[1]
    if len(unit) == 1 and unit.isalpha() and _DRAWN_OUT_LETTER.search(segment.source):
        return None
    return Finding(f"{quoted(unit)} is said {loop[0].count(unit)} times in a row", span=loop.span())


def _longest_character_loop(text: str) -> re.Match[str] | None:
    loops = list(_SPACED_LOOP.finditer(text))
    # The pattern is slow, and only a long word with few distinct letters can hold such a loop.
    words = _LONG_WORD.findall(text)
    if any(len(word) - len(set(word)) >= _MIN_LOOP_CHARACTERS - 2 for word in words):
        loops += _CHARACTER_LOOP.finditer(text)
    return max(loops, key=lambda loop: len(loop[0]), default=None)


def _find_repeats(text: str) -> Iterator[_Repeat]:
    """Yield the loops, and the other repeats of two tokens or more, of a text, in linear time."""
    matches = list(_TOKEN.finditer(text))
    tokens = [match.group().lower() for match in matches]

    last_seen: dict[tuple[str, str], int] = {}
    covered = 0  # the tokens before this one belong to a repeat that was already found
    for index, pair in enumerate(pairwise(tokens)):
        distance = index - last_seen.get(pair, index)
        last_seen[pair] = index
        first = index
        if pair[0] == pair[1]:
            distance = 1
            first = index + 1
        if not distance or index + 1 < covered:
            continue
        stop = first
        while first > distance and tokens[first - 1] == tokens[first - 1 - distance]:
            first -= 1
        while stop < len(tokens) and tokens[stop] == tokens[stop - distance]:
            stop += 1
        covered = stop

        earlier_stop = min(first, stop - distance)
        first_span = (matches[first - distance].start(), matches[earlier_stop - 1].end())
        span = (matches[first].start(), matches[stop - 1].end())
        times = 1 + (stop - first) // distance
        yield _Repeat(times, first_span, span, weighted_length(text[slice(*span)]))
