"""Finding quotes and brackets, and counting those that lack a partner."""

import re

_BRACKETS = ("()", "[]", "{}", "（）", "【】", "「」", "『』", "《》", "〈〉")
# Families of quotes. Which member opens a quotation depends on the language, so all that can be
# checked is that a family occurs an even number of times.
_QUOTE_FAMILIES = (('"',), ("&quot;",), tuple("„“”‟"), tuple("«»"), tuple("‹›"))

# Matches any one quote or bracket.
PAIRED_MARK = re.compile(
    "|".join(re.escape(mark) for marks in (*_BRACKETS, *_QUOTE_FAMILIES) for mark in marks)
)


def count_unpaired_marks(text: str) -> int:
    """Return how many quotes and brackets in `text` lack a partner.

    Each kind of bracket is matched by itself, so "([)]" has none. A family of quotes adds 1 if it
    occurs an odd number of times. Callers compare the count before and after a correction.
    """
    marks = PAIRED_MARK.findall(text)
    unpaired = 0
    for family in _QUOTE_FAMILIES:
        unpaired += sum(map(marks.count, family)) % 2
    for brackets in _BRACKETS:
        opening = brackets[0]
        closing = brackets[1]
        if opening in marks or closing in marks:
            unpaired += _count_unmatched(marks, opening, closing)
    return unpaired


def _count_unmatched(marks: list[str], opening: str, closing: str) -> int:
    """Return how many brackets of one kind are never closed, or are closed without being opened.

    `marks` are all of a text's quotes and brackets, in order.
    """
    still_open = 0
    never_opened = 0
    for mark in marks:
        if mark == opening:
            still_open += 1
        elif mark == closing and still_open:
            still_open -= 1
        elif mark == closing:
            never_opened += 1
    return still_open + never_opened
