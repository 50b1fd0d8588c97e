"""Find and replace words, sentences, numbers and markup in a segment."""

import re
import unicodedata
from collections import Counter

from .material import Segment

PLACEHOLDER = re.compile(r"\{ ?[-$][^{}]*\}")
TAG = re.compile(r"</?[a-z][a-z_0-9-]*(?: [^<>]*[{=][^<>]*)?/?>")
URL = re.compile(r"https?://[A-Za-z0-9_./?=&%#~-]*[A-Za-z0-9/]")
MARKUP = re.compile("|".join([TAG.pattern, PLACEHOLDER.pattern, URL.pattern]))

# Digits that stand alone: not those in a name such as "S/4HANA", "GT-1000" or "word2vec".
_NUMBER = re.compile(r"(?<![A-Za-z0-9.,])(?<![A-Za-z][-/])[0-9]+(?:[.,][0-9]+)*(?![A-Za-z0-9])")
_SENTENCE_BREAK = re.compile(r"(?<=[^\W\d_]{3}[.!?]) (?=[^\W\d_a-z])|(?<=[。！？])(?=\w)")


def prose(text: str) -> str:
    """Return the text without its markup."""
    return MARKUP.sub(" ", text)


def tokens(text: str, language: str) -> list[str]:
    """Split into words, keeping markup whole. For Chinese, two characters stand for a word."""
    if language == "zh":
        return re.findall(r"[ -~]+|[^ -~]{1,2}", text)
    return re.findall(rf"(?:{MARKUP.pattern}|\S)+", text)


def sentences(text: str) -> list[str]:
    """Split at the sentence ends that are unlikely to be abbreviations."""
    return _SENTENCE_BREAK.split(text.strip())


def splice(text: str, match: re.Match[str], replacement: str) -> str:
    """Replace the match, leaving no double space where it is deleted."""
    before = text[: match.start()]
    after = text[match.end() :]
    if replacement:
        return before + replacement + after
    if not after[:1].isalnum():
        before = before.rstrip(" ")
    return (before + after).strip()


def needs_translation(source: str, translation: str) -> bool:
    """Tell whether the source is ordinary text, rather than a name that may be left as it is."""
    if not re.search("[A-Za-z]", source) or re.search("[ぁ-ん]", source):
        kana_count = len(re.findall("[ぁ-ん]", source))
        is_english = translation.isascii()
        return kana_count >= 2 or (is_english and len(re.findall("[一-龥]", source)) >= 3)
    source_words = set(re.findall(r"\b[A-Z]?[a-z]{2,}\b", prose(source)))
    translated = [word for word in source_words if word.lower() not in translation.lower()]
    return len(translated) >= max(2, len(source_words) / 2)


def shared_markup(segment: Segment, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    """Return the markup in the post-edit that the source has too, letter for letter."""
    return [match for match in pattern.finditer(segment.post_edit) if match[0] in segment.source]


def shared_numbers(segment: Segment) -> list[re.Match[str]]:
    """Return the numbers that occur once in the post-edit and once in the source."""
    source = unicodedata.normalize("NFKC", prose(segment.source))
    in_source = Counter(digits(number) for number in _NUMBER.findall(source))
    # Blank the markup out in place, so that the matches keep their offsets.
    masked = MARKUP.sub(lambda match: " " * len(match[0]), segment.post_edit)
    matches = list(_NUMBER.finditer(masked))
    in_target = Counter(digits(match[0]) for match in matches)
    shared = {number for number in in_target if in_target[number] == in_source[number] == 1}
    return [match for match in matches if digits(match[0]) in shared]


def digits(number: str) -> str:
    """Return the number without its separators, which differ between languages."""
    return re.sub(r"\D", "", number)


def whole_word(term: str, language: str) -> re.Pattern[str]:
    """Return a pattern for the term in any case, as a whole word where words are spaced."""
    if language in ("ja", "zh"):
        return re.compile(re.escape(term))
    return re.compile(rf"(?<![\w-]){re.escape(term)}(?![\w-])", re.IGNORECASE)
