"""Ways to plant faults of the kinds `markup`, `number` and `term`."""

import re
from random import Random

from .segments import GLOSSARIES, MARKUP, PHRASES, PLACEHOLDER, TAG, URL, Segment, replace_match

# Digits with their separators, unless they are part of a code or a word such as "3D".
_NUMBER = re.compile(r"(?<![A-Za-z\d.,/-])\d+(?:[.,]\d+|\s\d{3}(?!\d))*(?![^\W一-龥]|[/-]|[.,]\d)")
# The number of final letters that inflection may change in a term.
_ENDING = 2


def lost_markup(segment: Segment, rng: Random) -> str | None:
    """Drop one placeholder, tag or URL."""
    match = _shared_match(MARKUP, segment, rng)
    if match is None:
        return None
    return replace_match(match, "") or None


def stripped_tags(segment: Segment, rng: Random) -> str | None:
    """Drop every tag, keeping the text inside."""
    if _shared_match(TAG, segment, rng) is None:
        return None
    return TAG.sub("", segment.post_edit)


def broken_placeholder(segment: Segment, rng: Random) -> str | None:
    """Damage a placeholder's braces, or put spaces in its name."""
    match = _shared_match(PLACEHOLDER, segment, rng)
    if match is None:
        return None
    text = match[0]
    variants = [text[:-1], text[1:], f"({text[1:-1]})", re.sub(r"([$-])", r"\1 ", text)]
    return replace_match(match, rng.choice([variant for variant in variants if variant != text]))


def broken_tag(segment: Segment, rng: Random) -> str | None:
    """Damage a tag's brackets or its slash."""
    match = _shared_match(TAG, segment, rng)
    if match is None:
        return None
    text = match[0]
    variants = [text[:-1], f"< {text[1:]}", f"&lt;{text[1:-1]}&gt;", text.replace("</", "<")]
    return replace_match(match, rng.choice([variant for variant in variants if variant != text]))


def renamed_placeholder(segment: Segment, rng: Random) -> str | None:
    """Change the last word of a placeholder's name."""
    match = _shared_match(PLACEHOLDER, segment, rng)
    if match is None:
        return None
    renamed = re.sub(r"[A-Za-z]+(?= ?\})", rng.choice(PHRASES["variable_names"]), match[0])
    return replace_match(match, renamed) if renamed != match[0] else None


def changed_url(segment: Segment, rng: Random) -> str | None:
    """Break a URL, or make it point elsewhere."""
    match = _shared_match(URL, segment, rng)
    if match is None:
        return None
    url = match[0]
    variants = [url.replace(".", ". ", 1), f"{url.rstrip('/')}/{segment.language}/index"]
    return replace_match(match, rng.choice(variants))


def added_markup(segment: Segment, rng: Random) -> str | None:
    """Add a pair of tags, a placeholder or a URL that the source does not have."""
    words = segment.words
    position = rng.randrange(len(words))
    opening, closing = rng.choice(PHRASES["added_tags"])
    placeholder = rng.choice(PHRASES["added_placeholders"])
    url = rng.choice(PHRASES["added_urls"])

    tagged = [*words[:position], opening + words[position] + closing, *words[position + 1 :]]
    with_placeholder = [*words[:position], placeholder, *words[position:]]
    with_url = [*words, f"({url})"]
    return segment.space.join(rng.choice([tagged, with_placeholder, with_url]))


def changed_digit(segment: Segment, rng: Random) -> str | None:
    """Replace one digit of a number."""
    match = _shared_number(segment, rng)
    if match is None:
        return None
    digit = rng.choice(list(re.finditer(r"\d", match[0])))
    others = [str(value) for value in range(1, 10) if value != int(digit[0])]
    return replace_match(match, replace_match(digit, rng.choice(others)))


def swapped_digits(segment: Segment, rng: Random) -> str | None:
    """Transpose the last two digits of a number."""
    match = _shared_number(segment, rng)
    if match is None or not re.search("[1-9]{2}$", match[0]):
        return None
    number = match[0]
    if number[-1] == number[-2]:
        return None
    return replace_match(match, number[:-2] + number[-1] + number[-2])


def wrong_magnitude(segment: Segment, rng: Random) -> str | None:
    """Make a number ten or more times too large, or ten times too small."""
    match = _shared_number(segment, rng)
    if match is None or match[0].startswith("0"):
        return None
    number = match[0]
    if number.isdigit():
        return replace_match(match, number[:-1] if number.endswith("00") else number + "0")
    if re.fullmatch(r"\d+[.,]\d{1,2}", number):
        return replace_match(match, re.sub("[.,]", "", number))
    if re.fullmatch(r"\d{1,2}(?:\D\d{3})+", number):
        return replace_match(match, re.sub(r"(\D)", r"0\1", number, count=1))
    return None


def lost_number(segment: Segment, rng: Random) -> str | None:
    """Drop a number other than one, which an article could stand for."""
    match = _shared_number(segment, rng)
    if match is None or match[0] == "1":
        return None
    return replace_match(match, "") or None


def invented_number(segment: Segment, rng: Random) -> str | None:
    """End the translation with a quantity that the source does not give."""
    number = str(rng.randint(12, 95))
    if number in segment.source or len(segment.words) < 4:
        return None
    template = rng.choice(PHRASES["invented_quantities"][segment.language])
    body = segment.post_edit.rstrip(".。!?:： \u00a0")
    ending = segment.post_edit[len(body) :]
    return body + segment.space + template.format(number=number) + ending


def substituted_term(segment: Segment, rng: Random) -> str | None:
    """Use a synonym or a wrong sense in place of a glossary term."""
    entry = _used_entry(segment, rng)
    if entry is None:
        return None
    _, target_term, *substitutes = entry
    return _replace_term(segment, target_term, rng.choice(substitutes))


def untranslated_term(segment: Segment, rng: Random) -> str | None:
    """Leave a glossary term in the source language."""
    entry = _used_entry(segment, rng)
    if entry is None:
        return None
    source_term, target_term, *_ = entry
    return _replace_term(segment, target_term, source_term)


def omitted_term(segment: Segment, rng: Random) -> str | None:
    """Leave out a glossary term that ends a clause, where no next word can stand in for it."""
    if segment.language == "zh":
        # Chinese may leave an object implicit, so the omission would not be a certain error.
        return None
    entry = _used_entry(segment, rng)
    if entry is None or len(segment.words) < 6:
        return None
    target_term = entry[1]
    if not re.search(f"{re.escape(target_term)}[.,?]", segment.post_edit):
        return None
    return _replace_term(segment, target_term, "")


def _shared_match(pattern: re.Pattern[str], segment: Segment, rng: Random) -> re.Match[str] | None:
    """Draw a match in the post-edit that the source has too, and exactly as often."""
    matches = [
        match
        for match in pattern.finditer(segment.post_edit)
        if segment.source.count(match[0]) == segment.post_edit.count(match[0])
    ]
    return rng.choice(matches) if matches else None


def _shared_number(segment: Segment, rng: Random) -> re.Match[str] | None:
    """Draw a number outside markup whose digits occur once in the source and in the post-edit."""
    source_digits = [_digits(number) for number in _NUMBER.findall(segment.source)]
    numbers = list(_NUMBER.finditer(segment.post_edit))
    target_digits = [_digits(match[0]) for match in numbers]
    markup_spans = [range(*match.span()) for match in MARKUP.finditer(segment.post_edit)]

    candidates = []
    for match, digits in zip(numbers, target_digits, strict=True):
        in_markup = any(match.start() in span for span in markup_spans)
        if not in_markup and source_digits.count(digits) == target_digits.count(digits) == 1:
            candidates.append(match)
    return rng.choice(candidates) if candidates else None


def _digits(number: str) -> list[int]:
    return [int(character) for character in number if character.isdecimal()]


def _term_pattern(term: str, language: str) -> re.Pattern[str]:
    """Match a term in any case, and as a whole word where the language marks words."""
    if language in ("ja", "zh"):
        return re.compile(re.escape(term))
    return re.compile(rf"(?<![\w$-]){re.escape(term)}(?![\w-])", re.IGNORECASE)


def _used_entry(segment: Segment, rng: Random) -> list[str] | None:
    """Draw a glossary entry whose terms are in both the source and the post-edit."""
    entries = []
    for entry in GLOSSARIES.get(segment.stream, []):
        in_source = _term_pattern(entry[0], segment.source_language).search(segment.source)
        in_post_edit = _term_pattern(entry[1], segment.language).search(segment.post_edit)
        if in_source and in_post_edit:
            entries.append(entry)
    return rng.choice(entries) if entries else None


def _replace_term(segment: Segment, term: str, substitute: str) -> str | None:
    """Replace the term everywhere, or return None if some form of it would remain."""

    def match_case(match: re.Match[str]) -> str:
        if match[0][0].isupper():
            return substitute[:1].upper() + substitute[1:]
        return substitute

    output = _term_pattern(term, segment.language).sub(match_case, segment.post_edit)
    stem = term[:-_ENDING] if len(term) > 5 else term
    if stem.lower() in output.lower():
        return None
    return re.sub(" {2,}", " ", output).strip()
