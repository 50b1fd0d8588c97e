"""Loading the phrases of chat models from `chatter_phrases.toml`, which says what each one is."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from mttune.corpus.languages import language_name


class Phrases(NamedTuple):
    """One language's patterns, for lower-case text."""

    translation: re.Pattern[str]
    opening: re.Pattern[str]  # it matches only at the start of a text
    note: re.Pattern[str]  # it matches from the label to the end of the text
    refusal: re.Pattern[str]
    offer: re.Pattern[str]
    translation_cue: re.Pattern[str]
    refusal_cue: re.Pattern[str]
    offer_cue: re.Pattern[str]


@cache
def phrases_of(lang: str) -> Phrases | None:
    """Return the patterns of a language, or None if it has none."""
    if lang not in _phrase_tables():
        return None
    patterns = dict(_phrase_tables()[lang])
    patterns["opening"] = rf"^\W*(?:{patterns['opening']})(?![a-zà-ž])"
    patterns["note"] = rf"(?<![a-zà-ž])(?P<label>(?:{patterns['note']})[ \u00a0*]{{0,4}}[:：].*)"
    # "MT" and "NMT" are spelled out in many translations.
    patterns["translation_cue"] = patterns["translation"] + r"|mt\b|lo[ck]ali[sz]"
    return Phrases(**{key: re.compile(pattern, re.DOTALL) for key, pattern in patterns.items()})


@cache
def language_label(langs: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern for a label that names one of these languages, such as "German:" or "de:".

    The names are in English and in each of the languages, in lower case.
    """
    from babel import Locale, localedata

    if not langs:
        return re.compile("(?!)")  # matches nothing
    names = {language_name(lang) for lang in langs}
    for speaker in filter(localedata.exists, langs):
        names.update(Locale.parse(speaker).languages.get(lang, lang) for lang in langs)
    name = "|".join(re.escape(name.lower()) for name in sorted(names))
    code = "|".join(map(re.escape, langs))
    return re.compile(rf"(?:^\W*(?:{code})|(?:{name})[^\n.,:：]{{0,20}})[\s*]{{0,4}}[:：]")


@cache
def _phrase_tables() -> dict[str, dict[str, str]]:
    text = files("mttune.qa_checks").joinpath("chatter_phrases.toml").read_text(encoding="utf-8")
    return tomllib.loads(text)
