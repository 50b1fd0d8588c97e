"""Detecting output that is not a translation at all: copies, unknown tokens or another language.

Such output comes from a wrong prompt, language code or tokeniser, which no search can repair. Each
check looks at many segments together, and returns a message for the user or None.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

UNKNOWN_TOKEN = re.compile(r"<unk>|⁇|\bUNK\b")
_MAX_CHARACTERS_SHOWN = 60  # of a segment in a message

# For the check of copies. The *copied share* of a text is the share of its words in the source.
_MIN_SEGMENTS = 5
_OUTPUT_COPIED_SHARE = 0.8  # from which an output counts as a copy
_REFERENCE_COPIED_SHARE = 0.5  # from which a reference shows that a copy may be right

# For the check of language. A word is one character of a script without spaces, or some letters.
_WORD_OR_CHARACTER = re.compile(r"[\u0e00-\u109f\u2e80-\ud7af]|[^\W\d_]+")
_MIN_WORDS = 60
# If a smaller share of the output's words is in any reference, the language is a different one.
_MIN_KNOWN_SHARE = 0.1
# If the lengths of outputs and sources correlate more than this, the output is some translation.
_MIN_LENGTH_CORRELATION = 0.7


def untranslated_fault(
    sources: Sequence[str], outputs: Sequence[str], references: Sequence[Sequence[str]]
) -> str | None:
    """Return a message if over half of the outputs are copies of the source or unknown tokens.

    `references` has each segment's references, which may be none. Sources without words are
    ignored.
    """
    checked = 0
    failures = []
    for source, output, own_references in zip(sources, outputs, references, strict=True):
        if not _words(source):
            continue
        checked += 1
        if _is_untranslated(source, output, own_references):
            failures.append((source, output))
    if checked < _MIN_SEGMENTS or 2 * len(failures) <= checked:
        return None
    source, output = failures[0]
    return (
        f"in {len(failures):,} of {checked:,} segments, the output is mostly a copy of the source"
        f" or unknown tokens ({_quote_example(source, output)});"
        " check the system's languages, prompt or prefix, and tokeniser"
    )


def _is_untranslated(source: str, output: str, references: Sequence[str]) -> bool:
    """Return whether one output is mostly unknown tokens, or wrongly copies its source."""
    if len(UNKNOWN_TOKEN.findall(output)) > len(_words(output)):
        return True
    if _copied_share(output, source) < _OUTPUT_COPIED_SHARE:
        return False
    # A copy may be right where a reference is near the source too, as between kinds of English.
    return all(
        _copied_share(reference, source) < _REFERENCE_COPIED_SHARE for reference in references
    )


def wrong_language_fault(
    sources: Sequence[str], outputs: Sequence[str], references: Iterable[str]
) -> str | None:
    """Return a message if the output seems to be a translation into the wrong language.

    That is so if its lengths follow the sources', but almost none of its words is in any reference.
    Words that are copied from the source, such as names, do not count. `references` has those of
    all segments, in any order.
    """
    known_words = set(_WORD_OR_CHARACTER.findall(" ".join(references).casefold()))
    output_words = []
    for source, output in zip(sources, outputs, strict=True):
        words = _WORD_OR_CHARACTER.findall(output.casefold())
        output_words += [word for word in words if word not in source.casefold()]
    if not known_words or len(output_words) < _MIN_WORDS:
        return None
    known_count = sum(word in known_words for word in output_words)
    if known_count >= _MIN_KNOWN_SHARE * len(output_words):
        return None

    source_lengths = [len(source) for source in sources]
    output_lengths = [len(output) for output in outputs]
    with np.errstate(all="ignore"):  # constant lengths give NaN, which fails the comparison
        correlation = np.corrcoef(source_lengths, output_lengths)[0, 1]
    if not correlation > _MIN_LENGTH_CORRELATION:
        return None
    example = _quote_example(sources[0], outputs[0])
    return (
        f"the output seems not to be in the references' language ({example});"
        " check the prefix or the languages"
    )


def _quote_example(source: str, output: str) -> str:
    """Return the beginnings of a source and its output, for a message."""
    return f"{source[:_MAX_CHARACTERS_SHOWN]!r} gave {output[:_MAX_CHARACTERS_SHOWN]!r}"


def _words(text: str) -> list[str]:
    """Return the case-folded words of a text, without numbers and unknown tokens."""
    return re.findall(r"[^\W\d_]\w*", UNKNOWN_TOKEN.sub(" ", text).casefold())


def _copied_share(text: str, source: str) -> float:
    """Return the share of a text's words that are also in the source, or 0 if it has no words."""
    words = _words(text)
    source_words = set(_words(source))
    return sum(word in source_words for word in words) / max(len(words), 1)
