"""The check for a translation that is far too short or too long.

A translation's *ratio* is its length over the expected one, which is the source's length times
the test set's usual factor. The logarithm of the ratio varies more in short segments, as in Gale
and Church (1993), so it is judged in standard deviations for a segment of that length.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from statistics import median
from typing import NamedTuple

from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.scanned_text import ScannedText, scan
from mttune.qa_checks.violation import ERROR, WARNING

# The standard deviation of the log ratio is sqrt(floor + decay / length), times the test set's own
# spread. These fit post-edits from English into European languages, whose spread is 1.
_VARIANCE_FLOOR = 0.006
_VARIANCE_DECAY = 0.8
_LEAST_SPREAD = 1.0
_MOST_SPREAD = 2.0
_DEFAULT_SPREAD = 1.25
_MAD_TO_DEVIATION = 1.4826  # for a normal distribution

# The usual factor and the spread are measured if there are this many segments. A factor that comes
# from unreviewed output is kept within these bounds, since all of that may be cut or padded.
_MIN_SAMPLE = 20
_LEAST_FACTOR = 0.75
_MOST_FACTOR = 1.45
_DEFAULT_FACTOR = 1.05

# How many standard deviations make an error: by themselves, and if the sentences do not match too.
_ERROR_DEVIATIONS = 4.5
_DEVIATIONS_WITH_SIGN = 2.7
_WARNING_DEVIATIONS = 3.8
# A smaller difference, in Latin letters or their like, is a word or two.
_MIN_DIFFERENCE = 16
# A free translation may have a ratio between these, however long it is.
_USUAL_RATIOS = (0.74, 1.45)

_SENTENCE_END = re.compile(r"""[.!?…:;。！？।؟։።။។]["'”“’»)）」』\s]*$""")
_SENTENCE_BREAK = re.compile(r"""(?<=\w\w)[.!?।؟]["'”’»)]*\s+(?![a-z\d])\S|[。！？\n]\s*\w""")


class _Norm(NamedTuple):
    """How long a test set's translations usually are."""

    factor: float  # the median of a translation's length over its source's
    spread: float


class Length(QaCheck):
    """Much of the source is missing from the translation, or much was added."""

    name = "length"
    explained_by = ("untranslated", "chatter", "language", "repetition")

    def find(self, segment: Segment) -> Iterator[Finding]:
        source = scan(segment.source)
        output = scan(segment.output)
        if _lacks_a_sentence(segment):
            message = "a sentence that the source and the reference have is missing"
            yield Finding(message, ERROR, "short")
            return
        expected = self._expected_length(segment)
        if abs(output.length - expected) < _MIN_DIFFERENCE:
            return

        ratio = (output.length + 1) / (expected + 1)
        deviations = abs(math.log(ratio)) / (self._norm.spread * _deviation(expected))
        if ratio < 1:
            has_sign = _is_cut_off(source, output) or _sentences(output) < _sentences(source)
            subject = "short"
            message = f"the translation has only {ratio:.0%} of the expected length"
        else:
            has_sign = _sentences(output) > _sentences(source)
            subject = "long"
            message = f"the translation has {ratio:.1f} times the expected length"

        is_sure = deviations >= (_DEVIATIONS_WITH_SIGN if has_sign else _ERROR_DEVIATIONS)
        is_acronym = output.text.isupper() and len(output.words) == 1
        if is_sure and not is_acronym and not _USUAL_RATIOS[0] < ratio < _USUAL_RATIOS[1]:
            yield Finding(message, ERROR, subject)
        elif deviations >= _WARNING_DEVIATIONS:
            yield Finding(message, WARNING, subject)

    def _expected_length(self, segment: Segment) -> float:
        """Return the length that the source and the nearest reference suggest for the output."""
        length = scan(segment.output).length
        by_source = scan(segment.source).length
        if segment.has_source:
            by_source *= self._norm.factor
        if not segment.references:
            return by_source

        lengths = [scan(reference).length for reference in segment.references]
        by_reference = min(lengths, key=lambda other: abs(other - length))
        # An output that fits either of them is fine. Otherwise their mean is the best guess.
        nearest = min(by_source, by_reference, key=lambda other: abs(other - length))
        if _USUAL_RATIOS[0] * nearest < length < _USUAL_RATIOS[1] * nearest:
            return nearest
        if min(by_source, by_reference) < length < max(by_source, by_reference):
            return length
        return (by_source + by_reference) / 2

    @cached_property
    def _norm(self) -> _Norm:
        if not self.context.has_sources:
            return _Norm(1.0, _DEFAULT_SPREAD)
        pairs = [pair for pair in self.context.sample if not pair.is_copy]
        if len(pairs) < _MIN_SAMPLE:
            is_east_asian = {self.context.lang, self.context.source_lang} & {"zh", "ja", "ko"}
            return _Norm(_DEFAULT_FACTOR, _MOST_SPREAD if is_east_asian else _DEFAULT_SPREAD)

        ratios = [pair.translation.length / pair.source.length for pair in pairs]
        factor = median(ratios)
        mad = median(
            abs(math.log(ratio / factor)) / _deviation(factor * pair.source.length)
            for pair, ratio in zip(pairs, ratios, strict=True)
        )
        spread = min(max(_MAD_TO_DEVIATION * mad, _LEAST_SPREAD), _MOST_SPREAD)
        if not self.context.has_references:
            factor = min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)
        return _Norm(factor, spread)


def _lacks_a_sentence(segment: Segment) -> bool:
    """Return whether an output is short, and has fewer sentences than its source and references."""
    if not segment.has_source or not segment.references:
        return False
    output = scan(segment.output)
    references = [scan(text) for text in segment.references]
    shortest = min(reference.length for reference in references)
    if output.length > min(_USUAL_RATIOS[0] * shortest, shortest - _MIN_DIFFERENCE):
        return False
    return _sentences(output) < min(map(_sentences, [scan(segment.source), *references]))


def _deviation(length: float) -> float:
    """Return the standard deviation of the log ratio at an expected length, for a spread of 1."""
    return math.sqrt(_VARIANCE_FLOOR + _VARIANCE_DECAY / (length + 1))


def _is_cut_off(source: ScannedText, output: ScannedText) -> bool:
    """Return whether the source ends a sentence, and the output does not."""
    return _ends_sentence(source) and not _ends_sentence(output)


def _ends_sentence(text: ScannedText) -> bool:
    """Return whether a text ends with a sentence's punctuation. An ellipsis breaks it off."""
    ending = text.visible.rstrip()[-20:]
    return bool(_SENTENCE_END.search(ending)) and not ending.endswith(("...", "…"))


def _sentences(text: ScannedText) -> int:
    """Return the rough number of sentences in a text."""
    return 1 + len(_SENTENCE_BREAK.findall(text.visible))
