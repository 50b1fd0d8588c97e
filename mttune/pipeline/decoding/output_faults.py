"""Telling when a system's output, taken as a whole, is no translation."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

UNKNOWN_TOKEN = re.compile(r"<unk>|⁇|\bUNK\b")

_WORD_OR_SIGN = re.compile(
    r"[\u0e00-\u109f\u2e80-\ud7af]|[^\W\d_]+"
)  # the first for scripts without spaces
_FEWEST_SEGMENTS = 5  # to judge whether most are copies
_MOSTLY_COPIED = 0.8  # the share of an output's words that are in its source
_REFERENCE_COPIED = 0.5  # the same share in a reference, from which a copy may be right
_FEWEST_WORDS = 60  # to judge the language
_LEAST_SHARED = (
    0.1  # the share of output words that some reference has, below which the language is another
)
_LENGTHS_AGREE = (
    0.7  # the correlation of output and source lengths, above which it is some translation
)


def untranslated(segments: Sequence[tuple[str, str, Sequence[str]]]) -> str | None:
    """Say what is wrong, if most output is a copy of its source or unknown tokens.

    A segment is a source, its output and any references.
    """
    judged = [segment for segment in segments if _words(segment[0])]
    failed = [
        (source, output)
        for source, output, references in judged
        if _is_untranslated(source, output, references)
    ]
    if len(judged) < _FEWEST_SEGMENTS or 2 * len(failed) <= len(judged):
        return None
    source, output = failed[0]
    return (
        f"in {len(failed):,} of {len(judged):,} segments, the output is mostly a copy of the source or unknown tokens"
        f" ({source[:60]!r} gave {output[:60]!r}); check the system's languages, prompt or prefix, and tokeniser"
    )


def _is_untranslated(source: str, output: str, references: Sequence[str]) -> bool:
    if len(UNKNOWN_TOKEN.findall(output)) > len(_words(output)):
        return True
    if _copied_share(output, source) < _MOSTLY_COPIED:
        return False
    # A copy is right where a reference is much like one too, as between two kinds of English.
    return all(_copied_share(reference, source) < _REFERENCE_COPIED for reference in references)


def in_another_language(
    sources: Sequence[str], outputs: Sequence[str], references: Iterable[str]
) -> str | None:
    """Say what is wrong, if the output's length follows the source's but it has next to no word of any reference."""
    known = set(_WORD_OR_SIGN.findall(" ".join(references).casefold()))
    new_words = []
    for source, output in zip(sources, outputs, strict=True):
        new_words += [
            word
            for word in _WORD_OR_SIGN.findall(output.casefold())
            if word not in source.casefold()
        ]
    shared = sum(word in known for word in new_words)
    if not known or len(new_words) < _FEWEST_WORDS or shared >= _LEAST_SHARED * len(new_words):
        return None

    with np.errstate(all="ignore"):  # constant lengths have no correlation
        correlation = np.corrcoef(list(map(len, sources)), list(map(len, outputs)))[0, 1]
    if not correlation > _LENGTHS_AGREE:
        return None
    example = f"{sources[0][:60]!r} gave {outputs[0][:60]!r}"
    return f"the output seems not to be in the references' language ({example}); check the prefix or the languages"


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]\w*", UNKNOWN_TOKEN.sub(" ", text).casefold())


def _copied_share(text: str, source: str) -> float:
    words = _words(text)
    source_words = set(_words(source))
    return sum(word in source_words for word in words) / max(len(words), 1)
