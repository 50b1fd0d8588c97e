"""Signs that text is not what it was given as: subword markers, tokenisation, columns, or another file's lines."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeVar

from mttune.support.messages import notice

T = TypeVar("T")

_LINES_SAMPLED = 40
_FEWEST_TO_RELATE, _MOST_TO_RELATE, _LEAST_LEAD = 20, 60, 1.5
_CLOSEST_SHARE = 0.6  # by chance, a third
_TOKENISED = re.compile(r"\w [.,](?: |$)| &(?:apos|quot|#91|#93|#124);| @-@ |\w (?:'s|n't) ")
_LEFTOVERS = {
    "ids": re.compile(r"(?:[A-Z]-)?\d+ ?(?:\t|\|\|\|)"),
    "scores": re.compile(r"(?:.*(?:\t|\|\|\| ?))?-?\d+\.\d+(?:\t|$)|.* -\d+\.\d{3,}$"),
    "alignments": re.compile(r".*(?:\|\d+-\d+\||\b\d+-\d+ \d+-\d+ \d+-\d+\b|\|\|\| \d+-\d+)"),
}
_BPE_JOINT = re.compile(r"(?<=\S)@@(?: |$)")
_PIECE_START = "▁"


REASONING_NOTICE = "the replies hold reasoning in <think> tags; it is dropped, and only what follows is the translation"

_REASONING_TAG = re.compile(r"</?think(?:ing)?>")


def join_subwords(text: str) -> str:
    """Undo BPE (`un@@ do`) or SentencePiece (`▁un do`) splitting."""
    if _PIECE_START in text:
        return text.replace(" ", "").replace(_PIECE_START, " ").strip()
    return _BPE_JOINT.sub("", text)


def without_reasoning(text: str, source: str) -> str:
    """A chat template may have opened the tag itself, and a reply that is cut off never closes it."""
    if "think" not in text or _REASONING_TAG.search(source):
        return text
    after = re.split(r"</think(?:ing)?>", text)[-1]
    answer = re.split(r"<think(?:ing)?>", after)[0]
    return text if answer == text else answer.strip()


def _marked(texts: Iterable[str]) -> int:
    return sum(_PIECE_START in text or "@@ " in text for text in texts)


def checked_output(hypotheses: list[str], where: str, references: Sequence[tuple[str, ...]], join: bool) -> list[str]:
    """Join subwords when asked. Say so if the output has markers or tokenisation that the references lack."""
    if join:
        hypotheses = [join_subwords(text) for text in hypotheses]
    elif _marked(hypotheses) and not _marked(chain.from_iterable(references)):
        notice(
            f"{where} holds subword markers (@@ or ▁), which count as errors;"
            " --join-subwords (join_subwords in a config) joins them"
        )
    if references and references[0]:
        sides = _spread(hypotheses), [texts[0] for texts in _spread(references)]
        ours, theirs = (sum(bool(_TOKENISED.search(text)) for text in side) / max(len(side), 1) for side in sides)
        if abs(ours - theirs) > 0.5:
            if ours > theirs:
                which = f"{where} looks tokenised, and its references do not"
            else:
                which = f"the references of {where} look tokenised, and it does not"
            notice(f"{which}; a published score needs both detokenised")
    return hypotheses


def _spread(lines: Sequence[T]) -> Sequence[T]:
    """A sample from all over: the first lines of an n-best list are all of one sentence."""
    return lines[:: 1 + len(lines) // _LINES_SAMPLED]


def notice_columns(lines: Sequence[str], where: str) -> None:
    """Plain text is taken whole, so say if its lines seem to hold more than a segment."""
    sample = [line[:2000] for line in lines[:_LINES_SAMPLED] if line]
    joined = "".join(sample)
    if "\t" not in joined and "|" not in joined and " -" not in joined:
        return
    matches = {name: sum(bool(pattern.match(line)) for line in sample) for name, pattern in _LEFTOVERS.items()}
    found = [name for name, count in matches.items() if 2 * count > len(sample)]
    if found or (len(sample) > 1 and len({line.count("\t") for line in sample}) == 1 and "\t" in joined):
        advice = f"; write '{where}#2' for its second column" * ("\t" in joined)
        extras = " and ".join(found) or "columns"
        notice(f"{where} is read as plain text, but its lines seem to hold {extras}, which count as words{advice}")


def look_unrelated(translations: Sequence[str], references: Sequence[str]) -> bool:
    """Whether translations share hardly more letter sequences with their own references than with the one before."""
    if len(translations) < _FEWEST_TO_RELATE:
        return False
    rows = range(1, len(translations) - 1, max(1, len(translations) // _MOST_TO_RELATE))
    overlaps = [
        [_overlap(_trigrams(translations[row]), _trigrams(references[row + step])) for step in (0, -1, 1)]
        for row in rows
    ]
    # In a sorted file every neighbour is alike, but a line's own reference is still the closest.
    is_closest = sum(own > max(others) for own, *others in overlaps) > _CLOSEST_SHARE * len(rows)
    return not is_closest and sum(own - _LEAST_LEAD * previous for own, previous, _ in overlaps) < 0


def _trigrams(text: str) -> set[str]:
    letters = "".join(text.lower().split())
    return {letters[start : start + 3] for start in range(len(letters) - 2)}


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / max(len(first | second), 1)
