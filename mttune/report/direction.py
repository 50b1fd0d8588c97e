"""Deciding whether a report shows text from right to left.

Left to itself, a browser judges each line by its first letter. That goes wrong for an Arabic line
that starts with a Latin product name, so the direction is decided once for all the text of one
side.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from mttune.corpus.languages import is_right_to_left

_TEXTS_SAMPLED = 200


def text_direction(texts: Iterable[str | None], lang: str | None = None) -> str:
    """Return "rtl" or "auto", as the value of HTML's `dir` attribute for all these texts.

    It is "rtl" if most letters of the first texts run from right to left, or if any of them does
    and `lang` is written that way.
    """
    sample = "".join(text or "" for text in islice(texts, _TEXTS_SAMPLED))
    # Unicode's bidirectional classes: R is for Hebrew letters, AL for Arabic, and L for most
    # others.
    class_counts = Counter(map(unicodedata.bidirectional, sample))
    right_to_left = class_counts["R"] + class_counts["AL"]
    left_to_right = class_counts["L"]
    if right_to_left > left_to_right or (right_to_left and is_right_to_left(lang)):
        return "rtl"
    return "auto"
