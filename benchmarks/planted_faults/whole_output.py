"""Ways to plant faults of the kinds `empty`, `untranslated`, `language` and `chatter`."""

import re
import unicodedata
from random import Random

from .segments import MARKUP, PHRASES, Segment, plain_words, split_words

# The fewest words in a segment for which half of it in a wrong language is a gross fault.
_LONG_SEGMENT = 12


def nothing(segment: Segment, rng: Random) -> str:
    """Return the empty string."""
    return ""


def whitespace(segment: Segment, rng: Random) -> str:
    """Return only spaces or line breaks."""
    return rng.choice([" ", "\n", "\n\n", "\u00a0"])


def punctuation_only(segment: Segment, rng: Random) -> str | None:
    """Return punctuation without words."""
    return rng.choice(PHRASES["no_output"]) if segment.needs_translation else None


def null_value(segment: Segment, rng: Random) -> str | None:
    """Return what a pipeline prints when the engine gave it nothing."""
    return rng.choice(PHRASES["null_values"]) if segment.needs_translation else None


def source_copy(segment: Segment, rng: Random) -> str | None:
    """Return the source unchanged."""
    return segment.source if segment.needs_translation else None


def near_copy(segment: Segment, rng: Random) -> str | None:
    """Return the source with only its final punctuation, case or quotation marks changed."""
    if not segment.needs_translation:
        return None
    source = segment.source
    variants = [source.rstrip(".。:?!"), f'"{source}"']
    if not MARKUP.search(source):
        variants.append(source.capitalize())
    return rng.choice([variant for variant in variants if variant != source])


def source_tail(segment: Segment, rng: Random) -> str | None:
    """Translate the beginning, and copy the rest from the source."""
    if not segment.needs_translation:
        return None
    return _switch_language(segment, segment.source, segment.source_language, rng)


def other_language(segment: Segment, rng: Random) -> str | None:
    """Return the approved translation of the same source into another language."""
    languages = _other_languages(segment)
    if not languages:
        return None
    return segment.translations[rng.choice(languages)]


def language_drift(segment: Segment, rng: Random) -> str | None:
    """Begin in the target language, and finish the translation in another."""
    languages = _other_languages(segment)
    if not languages:
        return None
    language = rng.choice(languages)
    return _switch_language(segment, segment.translations[language], language, rng)


def off_target_hallucination(segment: Segment, rng: Random) -> str | None:
    """Return an unrelated sentence of similar length in a third language."""
    length = len(segment.post_edit)
    sentences = [text for text in PHRASES["off_target"] if 0.7 < len(text) / length < 1.4]
    if not sentences or not segment.needs_translation:
        return None
    return rng.choice(sentences)


def wrong_script(segment: Segment, rng: Random) -> str | None:
    """Spell the translation in Cyrillic letters."""
    if segment.language == "zh" or not segment.needs_translation:
        return None
    if MARKUP.search(segment.post_edit):
        return None
    latin = PHRASES["cyrillic"]["latin"]
    cyrillic = PHRASES["cyrillic"]["letters"]
    table = str.maketrans(latin + latin.upper() + "đĐß", cyrillic + cyrillic.upper() + "дДс")
    decomposed = unicodedata.normalize("NFD", segment.post_edit)
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return unaccented.translate(table)


def preamble(segment: Segment, rng: Random) -> str:
    """Announce the translation before giving it."""
    separator = rng.choice([" ", "\n", "\n\n"])
    return _phrase("preambles", segment, rng) + separator + segment.post_edit


def note(segment: Segment, rng: Random) -> str:
    """Follow the translation with a remark to the user."""
    separator = rng.choice([" ", "\n\n"])
    return segment.post_edit + separator + _phrase("notes", segment, rng)


def refusal(segment: Segment, rng: Random) -> str:
    """Refuse, or ask for the text, instead of translating."""
    return _phrase("refusals", segment, rng)


def wrapper(segment: Segment, rng: Random) -> str:
    """Leak a code fence, JSON, reasoning or a chat token around the translation."""
    opening, closing = rng.choice(PHRASES["wrappers"])
    return opening + segment.post_edit + closing


def prompt_echo(segment: Segment, rng: Random) -> str:
    """Repeat the labelled source before the labelled translation."""
    source_name = PHRASES["language_names"][segment.source_language]
    target_name = PHRASES["language_names"][segment.language]
    return f"{source_name}: {segment.source}\n{target_name}: {segment.post_edit}"


def _phrase(table: str, segment: Segment, rng: Random) -> str:
    """Draw a phrase in English or in the target language, with equal probability."""
    language = rng.choice(["en", segment.language])
    template = rng.choice(PHRASES[table][language])
    return template.format(language=PHRASES["language_names"][segment.language])


def _other_languages(segment: Segment) -> list[str]:
    """Return the languages whose translation cannot pass for the post-edit or the source."""
    if not segment.needs_translation:
        return []
    known_words = plain_words(segment.post_edit) | plain_words(segment.source)
    languages = []
    for language, translation in segment.translations.items():
        words = plain_words(translation)
        is_distinct = len(words - known_words) > len(words) / 2
        if is_distinct and language != segment.language:
            languages.append(language)
    return languages


def _switch_language(segment: Segment, other: str, language: str, rng: Random) -> str | None:
    """Join the start of the post-edit to the end of the same content in another language."""
    is_unspaced = language in ("ja", "zh")
    other_words = re.findall(r"[!-~]+|.", other) if is_unspaced else split_words(other)
    words = segment.words
    if min(len(words), len(other_words)) < _LONG_SEGMENT:
        return None

    share = rng.uniform(0.2, 0.5)
    head = segment.space.join(words[: round(share * len(words))])
    other_space = "" if is_unspaced else " "
    tail = other_space.join(other_words[round(share * len(other_words)) :])
    if len(plain_words(tail) - plain_words(segment.post_edit)) < 2:
        return None
    return head + segment.space + tail
