"""Subword markers that a neural system left in its output."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

from mttune.support.messages import notice

_BPE_JOINT = re.compile(r"(?<=\S)@@(?: |$)")
_PIECE_START = "▁"


def join_subwords(text: str) -> str:
    """Undo BPE (`un@@ do`) or SentencePiece (`▁un do`) splitting."""
    if _PIECE_START in text:
        return text.replace(" ", "").replace(_PIECE_START, " ").strip()
    return _BPE_JOINT.sub("", text)


def _marked(texts: Iterable[str]) -> int:
    return sum(_PIECE_START in text or "@@ " in text for text in texts)


def handle_subwords(hypotheses: list[str], where: str, references: Sequence[tuple[str, ...]], join: bool) -> list[str]:
    """Join subwords when asked. Otherwise say so if the output has markers that the references lack."""
    if join:
        return [join_subwords(text) for text in hypotheses]
    if _marked(hypotheses) and not _marked(chain.from_iterable(references)):
        notice(
            f"{where} holds subword markers (@@ or ▁), which count as errors;"
            " --join-subwords (join_subwords in a config) joins them"
        )
    return hypotheses
