"""Ways to plant faults of the kinds `repetition` and `length`."""

import re
from random import Random

from .segments import Segment

# The fewest words that a segment needs before a part of it is cut off.
_LONG_SEGMENT = 10
# The fewest characters of invented text that count as much.
_MUCH_INVENTED = 40
_SENTENCE_BREAK = re.compile(r"(?<=[a-zà-ž]{3}[.!?]) (?=[A-ZÀ-Þ¿¡])|(?<=。)(?=\w)")


def word_loop(segment: Segment, rng: Random) -> str | None:
    """Repeat one word several times, and then carry on."""
    return _loop(segment, rng, size=1, times=rng.randint(4, 12), recovers=True)


def phrase_loop(segment: Segment, rng: Random) -> str | None:
    """Repeat a phrase a few times, and then carry on."""
    return _loop(segment, rng, size=rng.randint(2, 5), times=rng.randint(3, 6), recovers=True)


def runaway_loop(segment: Segment, rng: Random) -> str | None:
    """Repeat a word or phrase until the decoder's limit, never finishing the translation."""
    return _loop(segment, rng, size=rng.randint(1, 6), times=rng.randint(10, 50), recovers=False)


def repeated_segment(segment: Segment, rng: Random) -> str | None:
    """Give the whole translation two or more times."""
    if not segment.needs_translation:
        return None
    return " ".join([segment.post_edit] * rng.choice([2, 2, 3, 4, 6]))


def syllable_loop(segment: Segment, rng: Random) -> str | None:
    """Get stuck on the last letters of the translation."""
    body = segment.post_edit.rstrip(".。!?: ")
    syllable = body[-rng.randint(2, 3) :]
    if not syllable.isalpha():
        return None
    return body + syllable * rng.randint(8, 40)


def truncated(segment: Segment, rng: Random) -> str | None:
    """Stop in mid-sentence, before half of the translation."""
    words = segment.words
    if len(words) < _LONG_SEGMENT:
        return None
    kept = round(len(words) * rng.uniform(0.15, 0.45))
    return _if_much_shorter(segment, segment.space.join(words[:kept]))


def first_clause_only(segment: Segment, rng: Random) -> str | None:
    """End with a full stop at the first comma, so that the output looks complete."""
    clause = re.split(", |，", segment.post_edit)[0]
    if len(segment.words) < _LONG_SEGMENT or len(clause) < 0.15 * len(segment.post_edit):
        return None
    full_stop = "。" if segment.language == "zh" else "."
    return _if_much_shorter(segment, clause + full_stop)


def one_sentence_only(segment: Segment, rng: Random) -> str | None:
    """Keep only the first or the last of several sentences."""
    if len(segment.words) < _LONG_SEGMENT:
        return None
    sentences = _SENTENCE_BREAK.split(segment.post_edit)
    return _if_much_shorter(segment, rng.choice([sentences[0], sentences[-1]]))


def invented_continuation(segment: Segment, rng: Random) -> str | None:
    """Follow the translation with on-topic text that is at least as long."""
    invented = _borrowed_text(segment, rng, factor=rng.uniform(1, 3))
    if invented is None:
        return None
    return segment.post_edit + segment.space + invented


def long_hallucination(segment: Segment, rng: Random) -> str | None:
    """Replace a short translation with much longer, unrelated text."""
    if len(segment.words) >= _LONG_SEGMENT:
        return None
    return _borrowed_text(segment, rng, factor=rng.uniform(3, 6))


def _loop(segment: Segment, rng: Random, size: int, times: int, recovers: bool) -> str | None:
    """Repeat a random run of `size` words, and finish the translation if the engine recovers."""
    words = segment.words
    if len(words) < size:
        return None
    start = rng.randint(0, len(words) - size)
    phrase = words[start : start + size]
    if not any(word.isalpha() for word in phrase):
        return None
    rest = words[start + size :] if recovers else []
    return segment.space.join(words[:start] + phrase * times + rest)


def _if_much_shorter(segment: Segment, output: str) -> str | None:
    """Return the output only if it lacks at least half of the post-edit."""
    return output if len(output) <= len(segment.post_edit) / 2 else None


def _borrowed_text(segment: Segment, rng: Random, factor: float) -> str | None:
    """Return consecutive post-edits of the stream, `factor` or more times this one's length."""
    length = max(_MUCH_INVENTED, factor * len(segment.post_edit))
    start = rng.randrange(len(segment.stream_post_edits))
    sentences: list[str] = []
    for text in segment.stream_post_edits[start:]:
        # Digits and markup would add faults of other kinds.
        if re.search(r"[\d{<]|http", text) or not text.endswith((".", "。")):
            continue
        if segment.post_edit in text or text in sentences:
            continue
        sentences.append(text)
        borrowed = segment.space.join(sentences)
        if len(borrowed) >= length:
            return borrowed
    return None
