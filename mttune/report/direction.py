"""Which way text runs. A browser would judge each line by its first letter, which may be a Latin product name."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from mttune.corpus.languages import is_right_to_left

_TEXTS_SAMPLED = 200


def direction(texts: Iterable[str | None], lang: str | None = None) -> str:
    """The value of HTML's `dir` for all the text of one side."""
    sample = "".join(text or "" for text in islice(texts, _TEXTS_SAMPLED))
    kinds = Counter(map(unicodedata.bidirectional, sample))
    right, left = kinds["R"] + kinds["AL"], kinds["L"]
    return "rtl" if right > left or (right and is_right_to_left(lang)) else "auto"
