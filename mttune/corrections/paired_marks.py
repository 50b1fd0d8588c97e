"""Quotes and brackets, which must be changed in pairs."""

import re

_BRACKETS = ("()", "[]", "{}", "（）", "【】", "「」", "『』", "《》", "〈〉")
# Which of these opens a quotation depends on the language, so only their number can be checked.
_QUOTES = (('"',), ("&quot;",), tuple("„“”‟"), tuple("«»"), tuple("‹›"))
_MARK = re.compile("|".join(re.escape(mark) for marks in (*_BRACKETS, *_QUOTES) for mark in marks))


def has_paired_mark(text: str) -> bool:
    return _MARK.search(text) is not None


def unpaired(text: str) -> int:
    """How many marks lack a partner."""
    brackets = sum(abs(text.count(pair[0]) - text.count(pair[1])) for pair in _BRACKETS)
    return brackets + sum(sum(map(text.count, marks)) % 2 for marks in _QUOTES)
