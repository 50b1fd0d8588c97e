"""Identifying a text's language, with py3langid.

The *lead* of one language over another is the difference of their log-likelihoods, divided by the
square root of the text's size. That makes one threshold serve for short and long texts.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

# The model confuses the languages in each group, so they count as the first.
_GROUPS = (
    ("zh", "yue", "wuu"),
    ("ar", "arz", "ary"),
    ("no", "nb", "nn"),
    ("id", "ms"),
    ("hr", "bs", "sr"),
    ("tl", "fil"),
)
_GROUP_OF = {code: group[0] for group in _GROUPS for code in group}
# The model's small languages resemble a large one, and take short texts from it. An engine hardly
# ever slips into them, so they are not suspected.
_SMALL_LANGUAGES = """
    ace an bcl br crh eo ext fo fuv fy gcf gcr gom grc gug guw ha hbo ht jv kab kik la lb lg lij ln
    ltg mg nso oc pcm qu sa sdh se uzs vec vo wa zxx
"""
_NEVER_SUSPECTED = frozenset(_SMALL_LANGUAGES.split())

# The commonest language of a set of texts counts as theirs if it has this share of them, by length.
# It need not have most, or an output that is half in another language would escape the check.
_LEAST_SHARE = 0.35
_PASSAGE_SIZE = 50  # bytes that get one vote
_MIN_VOTING_SIZE = 40  # bytes in all


class Rival(NamedTuple):
    """The language that fits a text better than the expected one."""

    lang: str
    lead: float


def language_group(lang: str) -> str:
    """Return the code that stands for a language and those that cannot be told from it."""
    return _GROUP_OF.get(lang, lang)


def can_identify(lang: str) -> bool:
    """Return whether the model knows a language."""
    return language_group(lang) in _model().labels


def main_language(texts: Sequence[str]) -> str | None:
    """Return the commonest language of the texts, or None if they are too mixed or too short."""
    votes: Counter[str] = Counter()
    for passage in _passages(texts):
        ranking = (lang for lang, _ in _model().rank(passage) if lang not in _NEVER_SUSPECTED)
        votes[language_group(next(ranking))] += _size(passage)
    if votes.total() < _MIN_VOTING_SIZE:
        return None
    lang, size = votes.most_common(1)[0]
    return lang if size > _LEAST_SHARE * votes.total() else None


def _passages(texts: Sequence[str]) -> Iterator[str]:
    """Yield the texts, with short ones joined, since the model often mistakes a word or two."""
    passage = ""
    for text in texts:
        passage = f"{passage} {text}"
        if _size(passage) >= _PASSAGE_SIZE:
            yield passage
            passage = ""
    if passage:
        yield passage


def _size(text: str) -> int:
    """Return a text's number of bytes, which are what the model reads."""
    return len(text.encode(errors="replace"))


def fits_best(text: str, lang: str) -> bool:
    """Return whether no language that the model knows fits a text better than this one."""
    return language_group(_model().classify(text)[0]) == language_group(lang)


def rival_language(text: str, expected: str) -> Rival | None:
    """Return the language that fits a text better than `expected`, or None if none does.

    The model must know `expected`.
    """
    if fits_best(text, expected):
        return None
    expected = language_group(expected)
    best = None
    best_score = 0.0
    for lang, score in _model().rank(text):
        if language_group(lang) == expected:
            if best is None:
                return None
            return Rival(best, (best_score - score) / math.sqrt(_size(text)))
        if best is None and lang not in _NEVER_SUSPECTED:
            best = language_group(lang)
            best_score = score
    return None


@cache
def _model() -> Any:
    """Load the model, which takes about a second."""
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    return LanguageIdentifier.from_model_file(MODEL_FILE)
