"""Detecting and removing artefacts in system output: subword markers, tokenisation, reasoning.

The subword markers are BPE's `@@` and SentencePiece's `▁`.

`even_sample` picks a few dozen evenly spaced items. The overlap of two texts is the Jaccard index
of their character trigrams.
"""

import re
from collections.abc import Iterable, Sequence

from mttune.corpus.read_options import ReadOptions
from mttune.corpus.resemblance import ROWS_COMPARED, even_sample, overlap, trigrams
from mttune.support.messages import notice

REASONING_NOTICE = (
    "the replies hold reasoning in <think> tags;"
    " it is dropped, and only what follows is the translation"
)
_REASONING_TAG = re.compile(r"</?think(?:ing)?>")

_BPE_MARKER = re.compile(r"(?<=\S)@@(?: |$)")
_PIECE_START = "▁"
_SUBWORD_PIECE = re.compile(rf"(?<!\S)[^\s@]++@@ \S|{_PIECE_START}[^\s{_PIECE_START}]")
# Text was never joined if this share of its segments has markers. Fewer are a system's own slips.
_UNJOINED_SHARE = 0.1

# Traces of Moses's tokeniser: a space before punctuation or a clitic, an entity, or a split hyphen.
_TOKENISED = re.compile(r"\w [.,](?: |$)| &(?:apos|quot|#91|#93|#124);| @-@ |\w (?:'s|n't) ")
# Of two texts, only one is tokenised if their shares of tokenised segments differ by this much.
_TOKENISED_GAP = 0.5

# For `look_unrelated`. With fewer rows, misaligned translations cannot be told from poor ones.
_MIN_ROWS_TO_COMPARE = 20
# A translation should overlap this many times more with its own reference than with the previous.
_MIN_OVERLAP_RATIO = 1.5
# Its own reference should be the closest of three in this share of rows. Chance gives a third.
_CLOSEST_SHARE = 0.6


def join_subwords(text: str) -> str:
    """Undo BPE (`un@@ do`) or SentencePiece (`▁un do`) splitting."""
    if _PIECE_START in text:
        return text.replace(" ", "").replace(_PIECE_START, " ").strip()
    return _BPE_MARKER.sub("", text)


def has_unjoined_subwords(
    texts: Sequence[str | None], others: Iterable[str | None], min_segments: int = 1
) -> bool:
    """Return whether `texts` are split into subword pieces, while `others` have text but no marker.

    At least `min_segments` of the texts, and `_UNJOINED_SHARE` of them, must have markers.
    """
    marked = sum(1 for text in texts if text and _has_marker(text) and _SUBWORD_PIECE.search(text))
    if marked < max(min_segments, _UNJOINED_SHARE * len(texts)):
        return False
    filled = [text for text in others if text]
    return bool(filled) and not any(map(_has_marker, filled))


def clean_output(
    hypotheses: list[str],
    where: str,
    references: Sequence[tuple[str, ...]],
    options: ReadOptions,
    may_join: bool = True,
) -> list[str]:
    """Return the output with subword pieces joined, and give notices of mismatched preprocessing.

    Pieces are joined if the user asked for it, or if `may_join` is set and only the output is in
    pieces. `references` has a tuple for each segment. `where` names the output in notices.

    With `options.raw_text`, they are joined only if the user asked.
    """
    if options.join_subwords:
        hypotheses = list(map(join_subwords, hypotheses))
    elif any(map(_has_marker, hypotheses)):
        reference_texts = [text for texts in references for text in texts]
        if may_join and not options.raw_text and has_unjoined_subwords(hypotheses, reference_texts):
            notice(
                f"{where} is in subword pieces, and its references are not,"
                " so the pieces were joined"
            )
            hypotheses = list(map(join_subwords, hypotheses))
        elif not any(map(_has_marker, reference_texts)):
            notice(
                f"{where} holds subword markers (@@ or ▁), which count as errors;"
                " --join-subwords (join_subwords in a config) joins them"
            )

    if references and references[0]:
        _notice_if_one_is_tokenised(hypotheses, where, references)
    return hypotheses


def _notice_if_one_is_tokenised(
    hypotheses: list[str], where: str, references: Sequence[tuple[str, ...]]
) -> None:
    """Give a notice if only the output, or only its first references, look tokenised."""
    output_share = _tokenised_share(even_sample(hypotheses))
    first_references = [texts[0] for texts in references if texts]
    reference_share = _tokenised_share(even_sample(first_references))
    gap = output_share - reference_share
    advice = "a published score needs both detokenised"
    if gap > _TOKENISED_GAP:
        notice(f"{where} looks tokenised, and its references do not; {advice}")
    elif gap < -_TOKENISED_GAP:
        notice(f"the references of {where} look tokenised, and it does not; {advice}")


def without_reasoning(text: str, source: str) -> str:
    """Return a language model's reply without its <think> block, unless `source` has such a tag.

    Either tag may be missing: a chat template may supply the opening one, and a reply that is cut
    off lacks the closing one.
    """
    if "think" not in text or _REASONING_TAG.search(source):
        return text
    after = re.split(r"</think(?:ing)?>", text)[-1]
    answer = re.split(r"<think(?:ing)?>", after)[0]
    return text if answer == text else answer.strip()


def look_unrelated(translations: Sequence[str], references: Sequence[str]) -> bool:
    """Return whether translations match their own references hardly better than adjacent ones.

    Similarity is the overlap of character trigrams, in a sample of the rows.

    Callers use this to detect files that are misaligned, or do not belong together. The two lists
    are paired by position.
    """
    if len(translations) < _MIN_ROWS_TO_COMPARE:
        return False
    step = max(1, len(translations) // ROWS_COMPARED)
    rows = range(1, len(translations) - 1, step)
    own_is_closest = 0
    total_margin = 0.0
    for row in rows:
        translation = trigrams(translations[row])
        previous, own, following = (
            overlap(translation, trigrams(text)) for text in references[row - 1 : row + 2]
        )
        total_margin += own - _MIN_OVERLAP_RATIO * previous
        if own > max(previous, following):
            own_is_closest += 1
    # In a sorted file, neighbours are similar and the margin is small. But a translation's own
    # reference is still the closest, so both tests must fail.
    return own_is_closest <= _CLOSEST_SHARE * len(rows) and total_margin < 0


def _has_marker(text: str) -> bool:
    """Return whether a text may have a subword marker. `_SUBWORD_PIECE` is the stricter test."""
    return _PIECE_START in text or "@@ " in text


def _tokenised_share(sample: Sequence[str]) -> float:
    """Return the share of the texts that show traces of a tokeniser."""
    return sum(1 for text in sample if _TOKENISED.search(text)) / max(len(sample), 1)
