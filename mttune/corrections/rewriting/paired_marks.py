"""Quotes and brackets, which must be changed in pairs."""

import re
from itertools import accumulate

_BRACKETS = ("()", "[]", "{}", "（）", "【】", "「」", "『』", "《》", "〈〉")
# Which of these opens a quotation depends on the language, so only their number can be checked.
_QUOTES = (('"',), ("&quot;",), tuple("„“”‟"), tuple("«»"), tuple("‹›"))
_MARK = re.compile("|".join(re.escape(mark) for marks in (*_BRACKETS, *_QUOTES) for mark in marks))


def has_paired_mark(text: str) -> bool:
    return _MARK.search(text) is not None


def unpaired(text: str) -> int:
    """How many marks lack a partner."""
    marks = _MARK.findall(text)
    count = sum(sum(map(marks.count, quotes)) % 2 for quotes in _QUOTES)
    for pair in (pair for pair in _BRACKETS if pair[0] in marks or pair[1] in marks):
        depths = [0, *accumulate((mark == pair[0]) - (mark == pair[1]) for mark in marks)]
        count += depths[-1] - 2 * min(depths)
    return count
