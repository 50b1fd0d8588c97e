"""The check for loops: a word, a phrase or some letters that the output says again and again.

A *repeat* is a stretch of tokens that equals the stretch a fixed distance before it. It is a *loop*
if the two touch, and then its *unit* is as long as that distance.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import regex

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import WORD, quoted, scan, weighted_length
from mttune.qa_checks.violation import Span

_TOKEN = regex.compile(rf"{WORD.pattern}|\d+", regex.VERSION1)
# A few characters, at least six times in a row.
_CHARACTER_LOOP = re.compile(r"(\S.{0,11}?)\1{5,}")
_MIN_LOOP_CHARACTERS = 9

# The least length, in Latin letters or their like, of text that is said only twice: in a loop, and
# with other words in between.
_MIN_DOUBLED_LENGTH = 14
_MIN_DISTANT_LENGTH = 35
# Text that is said twice must make the output this much longer than the source, and the source must
# repeat less than this share of as much.
_MIN_GROWTH = 1.15
_SOURCE_REPEAT_SHARE = 0.4


class _Repeat(NamedTuple):
    """A repeat in a text."""

    times: int  # how often a loop's unit occurs in full; 1 if it is no loop
    first_span: Span  # of a loop's first unit, or of the earlier stretch
    span: Span  # of what is said again
    length: float  # of that, in Latin letters or their like


class Repetition(QaCheck):
    """The output repeats itself, and the source does not."""

    name = "repetition"
    explained_by = ("empty", "untranslated")

    def find(self, segment: Segment) -> Iterator[Finding]:
        finding = _repeated_words(segment) or _repeated_characters(segment)
        if finding:
            yield finding


def _repeated_words(segment: Segment) -> Finding | None:
    """Report the longest repeat of the output that the source does not account for."""
    source = scan(segment.source)
    output = scan(segment.output)
    repeats = sorted(_find_repeats(output.visible), key=lambda repeat: -repeat.length)
    if not repeats:
        return None
    source_repeats = list(_find_repeats(source.visible))
    source_times = max((repeat.times for repeat in source_repeats), default=1)
    source_length = max((repeat.length for repeat in source_repeats), default=0)

    for repeat in repeats:
        unit = quoted(output.text[slice(*repeat.first_span)])
        # A list such as "x times x times x" may gain a unit in translation.
        if repeat.times >= 3 and repeat.times > source_times + (source_times > 1):
            is_emphasis = repeat.times == 3 and output.length < _MIN_GROWTH * source.length
            if not (is_emphasis and _has_word_twice(source.visible)):
                return Finding(f"{unit} occurs {repeat.times} times in a row", span=repeat.span)

        least_length = _MIN_DOUBLED_LENGTH if repeat.times > 1 else _MIN_DISTANT_LENGTH
        is_whole_output = 2.2 * repeat.length >= output.length
        if repeat.length < least_length and not (is_whole_output and repeat.times > 1):
            continue
        has_grown = output.length > _MIN_GROWTH * source.length or repeat.times > 1
        if has_grown and source_length < _SOURCE_REPEAT_SHARE * repeat.length:
            if repeat.times > 1 or not _repeats_many_words(source.lower_words):
                return Finding(f"{unit} is said twice", span=repeat.span)
    return None


def _has_word_twice(text: str) -> bool:
    """Return whether a text has the same token twice in a row."""
    return any(first == second for first, second in pairwise(_TOKEN.findall(text.lower())))


def _repeats_many_words(words: list[str]) -> bool:
    """Return whether a text has several words more than once, as parallel clauses have."""
    return len(words) - len(set(words)) > len(words) / 4


def _repeated_characters(segment: Segment) -> Finding | None:
    """Report a loop of characters, unless the source has one of at least half its length."""
    longest = max(_character_loops(segment.output), key=lambda loop: len(loop[0]), default=None)
    if longest is None or len(longest[0]) < _MIN_LOOP_CHARACTERS:
        return None
    if any(2 * len(loop[0]) >= len(longest[0]) for loop in _character_loops(segment.source)):
        return None
    unit = longest[1]
    times = len(longest[0]) // len(unit)
    # A large number may be written out in digits.
    if set(unit) <= set("0., \u00a0\u202f") and "0" in unit and len(longest[0]) < 25:
        return None
    return Finding(f"{quoted(unit)} occurs {times} times in a row", span=longest.span())


def _character_loops(text: str) -> Iterator[re.Match[str]]:
    return _CHARACTER_LOOP.finditer(text)


def _find_repeats(text: str) -> Iterator[_Repeat]:
    """Yield the repeats of two tokens or more in a text, in linear time."""
    tokens = _TOKEN.findall(text.lower())
    pairs = list(pairwise(tokens))
    if len(set(pairs)) == len(pairs):
        return
    matches = list(_TOKEN.finditer(text))
    tokens = [match.group().lower() for match in matches]

    last_seen: dict[tuple[str, str], int] = {}
    covered = 0  # the tokens before this one belong to a repeat that was already found
    for index, pair in enumerate(pairwise(tokens)):
        distance = index - last_seen.get(pair, index)
        last_seen[pair] = index
        if not distance or index + 1 < covered:
            continue
        first = index
        while first > distance and tokens[first - 1] == tokens[first - 1 - distance]:
            first -= 1
        stop = index
        while stop < len(tokens) and tokens[stop] == tokens[stop - distance]:
            stop += 1
        covered = stop

        earlier_stop = min(first, stop - distance)
        first_span = (matches[first - distance].start(), matches[earlier_stop - 1].end())
        span = (matches[first].start(), matches[stop - 1].end())
        times = 1 + (stop - first) // distance
        yield _Repeat(times, first_span, span, weighted_length(text[slice(*span)]))
