"""What a system leaves in its output beside the translation: subword markers, tokenisation, reasoning."""

import re
from collections.abc import Iterable, Sequence

from mttune.corpus.read_options import ReadOptions
from mttune.corpus.resemblance import ROWS_COMPARED, overlap, spread, trigrams
from mttune.support.messages import notice

REASONING_NOTICE = "the replies hold reasoning in <think> tags; it is dropped, and only what follows is the translation"
_REASONING_TAG = re.compile(r"</?think(?:ing)?>")

_BPE_JOINT = re.compile(r"(?<=\S)@@(?: |$)")
_PIECE_START = "▁"
_PIECE = re.compile(rf"(?<!\S)[^\s@]++@@ \S|{_PIECE_START}[^\s{_PIECE_START}]")
# Text was never joined if this share of its segments has markers. Fewer are a system's own slips.
_UNJOINED_SHARE = 0.1

_TOKENISED = re.compile(r"\w [.,](?: |$)| &(?:apos|quot|#91|#93|#124);| @-@ |\w (?:'s|n't) ")
# Of two sides, only one is tokenised if their shares of tokenised segments differ by this much.
_TOKENISED_GAP = 0.5

# With fewer rows, a shift cannot be told from poor translations.
_FEWEST_TO_RELATE = 20
# How many times its neighbour's overlap a translation's own reference should have.
_LEAST_LEAD = 1.5
# The share of rows in which it should be the closest of three. By chance, that is a third.
_CLOSEST_SHARE = 0.6


def join_subwords(text: str) -> str:
    """Undo BPE (`un@@ do`) or SentencePiece (`▁un do`) splitting."""
    if _PIECE_START in text:
        return text.replace(" ", "").replace(_PIECE_START, " ").strip()
    return _BPE_JOINT.sub("", text)


def is_in_pieces(
    texts: Sequence[str | None], others: Iterable[str | None], fewest: int = 1
) -> bool:
    """Whether one side was left in subword pieces, while the other has text and no marker."""
    marked = sum(1 for text in texts if text and _has_marker(text) and _PIECE.search(text))
    if marked < max(fewest, _UNJOINED_SHARE * len(texts)):
        return False
    filled = [text for text in others if text]
    return bool(filled) and not any(map(_has_marker, filled))


def checked_output(
    hypotheses: list[str],
    where: str,
    references: Sequence[tuple[str, ...]],
    options: ReadOptions,
    may_join: bool = True,
) -> list[str]:
    """Return output with any subword pieces joined, and say if only one side is tokenised.

    Pieces are joined if the user asks, or if `may_join` and the references show that they must be.
    """
    if options.join_subwords:
        hypotheses = list(map(join_subwords, hypotheses))
    elif any(map(_has_marker, hypotheses)):
        reference_texts = [text for texts in references for text in texts]
        if may_join and not options.raw_text and is_in_pieces(hypotheses, reference_texts):
            notice(
                f"{where} is in subword pieces, and its references are not, so the pieces were joined"
            )
            hypotheses = list(map(join_subwords, hypotheses))
        elif not any(map(_has_marker, reference_texts)):
            notice(
                f"{where} holds subword markers (@@ or ▁), which count as errors;"
                " --join-subwords (join_subwords in a config) joins them"
            )

    if references and references[0]:
        gap = _tokenised_share(spread(hypotheses)) - _tokenised_share(
            [texts[0] for texts in spread(references)]
        )
        advice = "a published score needs both detokenised"
        if gap > _TOKENISED_GAP:
            notice(f"{where} looks tokenised, and its references do not; {advice}")
        elif gap < -_TOKENISED_GAP:
            notice(f"the references of {where} look tokenised, and it does not; {advice}")
    return hypotheses


def without_reasoning(text: str, source: str) -> str:
    """Return a reply without its <think> block.

    A chat template may have opened the tag itself, and a reply that is cut off never closes it.
    """
    if "think" not in text or _REASONING_TAG.search(source):
        return text
    after = re.split(r"</think(?:ing)?>", text)[-1]
    answer = re.split(r"<think(?:ing)?>", after)[0]
    return text if answer == text else answer.strip()


def look_unrelated(translations: Sequence[str], references: Sequence[str]) -> bool:
    """Whether translations are hardly more like their own references than like the one before."""
    if len(translations) < _FEWEST_TO_RELATE:
        return False
    rows = range(1, len(translations) - 1, max(1, len(translations) // ROWS_COMPARED))
    closest = 0
    lead = 0.0
    for row in rows:
        grams = trigrams(translations[row])
        previous, own, following = (
            overlap(grams, trigrams(text)) for text in references[row - 1 : row + 2]
        )
        lead += own - _LEAST_LEAD * previous
        if own > max(previous, following):
            closest += 1
    # In a sorted file every neighbour is alike, but a line's own reference is still the closest.
    return closest <= _CLOSEST_SHARE * len(rows) and lead < 0


def _has_marker(text: str) -> bool:
    return _PIECE_START in text or "@@ " in text


def _tokenised_share(sample: Sequence[str]) -> float:
    return sum(1 for text in sample if _TOKENISED.search(text)) / max(len(sample), 1)
