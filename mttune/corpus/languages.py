"""Parsing and comparing language codes (`de`), tags (`pt-BR`) and English names (`German`).

langcodes and Babel are imported only when needed, which is never for a two-letter code.
"""

import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from mttune.errors import InputError

if TYPE_CHECKING:
    from langcodes import Language

# Spellings that the libraries do not know, or map to a different code than stored runs use.
_ALIASES = {"iw": "he", "cmn": "zh", "tgl": "tl", "bengali": "bn", "farsi": "fa"}
# Valid codes that name no single language: undetermined (which langcodes gives as None), multiple,
# uncoded, and no linguistic content.
_NO_LANGUAGE = (None, "mul", "mis", "zxx")
# How gettext names a script, as in `sr@latin`.
_GETTEXT_SCRIPTS = {"latin": "latn", "cyrillic": "cyrl"}

# The languages that the name of a column, sheet or file may give by a bare code or an English name.
# Any other needs its region or script there, since `src`, `ref`, `key` and `to` are valid codes
# too.
_COMMON_CODES_TEXT = """
    af am ar az be bg bn bo bs ca cs cy da de dv el en eo es et eu fa fi fo fr fy ga gd gl gu ha he
    hi hr ht hu hy id ig is it ja jv ka kk km kn ko ku ky lb lo lt lv mg mi mk ml mn mr ms mt my nb
    ne nl nn no om pa pl ps pt ro ru rw sd si sk sl so sq sr sv sw ta te tg th ti tk tl tr ug uk ur
    uz vi wo xh yi yo zh zu bho ceb ckb fil haw hmn yue
"""
_COMMON_CODES = frozenset(_COMMON_CODES_TEXT.split())
# Codes of those languages that nearly always mean something else in a name: HT is a human
# translation, TL the target language, and SD a standard deviation.
_NOT_CODES_TEXT = "fy ht lb sd tl arm div geo hat ice mac mal may mol mon pan per sin som"
_NOT_CODES = frozenset(_NOT_CODES_TEXT.split())
# Codes of those languages that often mean something else. For example, `my_text` is not Burmese.
_CODES_THAT_ARE_WORDS = frozenset(
    {"am", "be", "bs", "lo", "mi", "ml", "my", "ne", "si", "so", "tg", "wo"}
)
# After `en-`, these are Belgium, Canada and Malaysia rather than languages.
_REGIONS_OF_ENGLISH = ("be", "ca", "my")

# A language (group 1), optionally with a region, or with a script (group 2) and perhaps a region.
_TAG_IN_NAME = re.compile(r"([a-z]+)(?:[-_](?:[a-z]{2}|\d{3})|[-_]([a-z]{4})(?:[-_][a-z]{2})?)?")


@cache
def _tags_by_english_name() -> dict[str, str]:
    """Return a mapping such as `german` to `de`, all in lower case."""
    from babel import Locale

    return {name.lower(): tag.lower() for tag, name in Locale("en").languages.items()}


@lru_cache(maxsize=4096)
def _shortest_code(word: str) -> str:
    """Return the shortest code for a lower-case code or English name, or else `word` itself.

    A name with a region gives a tag with an underscore, such as `de_at` for `austrian german`.
    """
    if word in _ALIASES:
        return _ALIASES[word]
    if len(word) > 3:
        return _tags_by_english_name().get(word, word)
    if not re.fullmatch("[a-z]{3}", word):
        return word

    from langcodes import Language

    # langcodes replaces some codes with a whole tag, such as Dari's with `fa-AF`. Keep those codes.
    tag = str(Language.get(word))
    return tag if len(tag) == 2 else word


def language_tag(lang: str) -> str:
    """Return a canonical tag that keeps the region: `pt_BR` and `por-BR` both give `pt-br`."""
    base, *subtags = re.split("[-_]", lang.strip().lower())
    return "-".join([*_shortest_code(base).split("_"), *subtags])


def language_code(lang: str | None) -> str | None:
    """Return the language alone: `zh-CN`, `zh_Hans`, `zho` and `Chinese` are all `zh`."""
    return language_tag(lang).partition("-")[0] if lang else None


def is_language(name: str) -> bool:
    """Return whether the whole name of a column, sheet or file is a language, such as `pt-BR`.

    A bare code or an English name counts only for a common language. Any other language needs a
    valid script or region.
    """
    match = _TAG_IN_NAME.fullmatch(name.strip().lower())
    if match is None:
        return False
    tag, base, script = match.group(0, 1, 2)
    is_common = base not in _NOT_CODES and _shortest_code(base) in _COMMON_CODES
    if tag == base:
        return is_common
    if is_common and base not in _CODES_THAT_ARE_WORDS:
        return True
    if script:
        from langcodes import tag_is_valid

        # Thai is also a script's code, but `src_thai` means the language.
        return script != "thai" and tag_is_valid(tag)

    from babel import localedata

    # What remains has a region, and counts only if Babel knows that locale.
    return localedata.exists(tag.replace("-", "_"))


def is_language_within(word: str, name: str) -> bool:
    """Return whether `word`, which is part of the column name `name`, names a language.

    A code that is also an English word counts only at the end, and not after a space: in `my`,
    `mt_my` and `MT (my)`, but not in `My translation`.
    """
    if word.lower() in _CODES_THAT_ARE_WORDS:
        return re.search(rf"(?<!\s){word}\W*$", name) is not None
    return is_language(word)


def language_of_name(word: str) -> str:
    """Return the short code for an English name or a bare code. Return a longer tag unchanged.

    For a language pair with English, such as `en-de`, return the target language.

    `word` is the part of a column's name that was recognised as a language.
    """
    tag = language_tag(word)
    if word.isalpha():
        return tag
    source, _, target = tag.partition("-")
    is_pair = (
        "en" in (source, target) and target in _COMMON_CODES and target not in _REGIONS_OF_ENGLISH
    )
    return target if is_pair else word


def known_language(lang: str | None) -> "Language | None":
    """Parse a tag, an English name or a locale such as `de_DE.UTF-8`, or return None if invalid.

    A code that names no single language, such as `und` or `mul`, also gives None.
    """
    if not lang:
        return None

    from langcodes import Language, tag_is_valid

    locale, _, modifier = lang.lower().partition("@")
    code, *subtags = language_tag(locale.partition(".")[0]).split("-")
    if modifier in _GETTEXT_SCRIPTS:
        subtags.insert(0, _GETTEXT_SCRIPTS[modifier])
    # Tools add subtags of their own, as in `nl_NL_formal`, so fall back on the bare code.
    valid = next(filter(tag_is_valid, ["-".join([code, *subtags]), code]), None)
    if valid is None:
        return None
    language = Language.get(valid)
    return None if language.language in _NO_LANGUAGE else language


def are_different_languages(first: str | None, second: str | None) -> bool:
    """Return whether two tags name different languages, ignoring regions and scripts.

    Return False if either is missing or unknown.
    """
    if not first or not second or language_code(first) == language_code(second):
        return False
    codes = set()
    for lang in (first, second):
        language = known_language(lang)
        if language is None:
            return False
        code = language.prefer_macrolanguage().language
        codes.add("no" if code == "nb" else code)  # `no` is nearly always Bokmål
    return len(codes) > 1


def language_name(lang: str) -> str:
    """Return a language's English name, such as `German` for `de`, or else `lang` itself."""
    from babel import Locale

    return str(Locale("en").languages.get(language_code(lang), lang))


def script_of_tag(lang: str) -> str | None:
    """Return the script in a tag, such as `Latn`, or None. For Chinese, a region implies one."""
    language = known_language(lang)
    if language is None:
        return None
    if language.language == "zh" and language.territory:
        return language.maximize().script
    return language.script


def is_right_to_left(lang: str | None) -> bool:
    """Return whether the script that a language tag names or implies runs from right to left."""
    from babel import Locale, UnknownLocaleError

    language = known_language(lang)
    if language is None:
        return False
    # Babel has no locale for most pairs of language and script, so ask for the script's main
    # language.
    script = language.maximize().script
    main_language = language.make(script=script).maximize().language
    try:
        return Locale.parse(f"{main_language}_{script}").text_direction == "rtl"
    except UnknownLocaleError:
        return False


def best_matches(wanted: str | None, offered: list[str]) -> list[str]:
    """Return the offered tags that best match `wanted`, or none if its language is not offered.

    An identical tag is best. Next comes a match in which one of the two has no region, as with `de`
    and `de-DE`. Last come the other regions of the same language.
    """
    if not wanted:
        return []
    tag = language_tag(wanted)
    code = language_code(wanted)
    related = [offer for offer in offered if language_code(offer) == code]
    exact = [offer for offer in related if language_tag(offer) == tag]
    without_region = [offer for offer in related if code in (tag, language_tag(offer))]
    return exact or without_region or related


def one_language(offered: list[str], wanted: str | None, where: str) -> list[str]:
    """Return the tags of the target language among those that a file offers, best first.

    If `wanted` is None, the file must have only one language. `de` and `de-DE` count as one, but
    `pt-BR` and `pt-PT` are two. Raise InputError unless exactly one language fits.

    `where` is the file's name in that error.
    """
    if wanted:
        best = best_matches(wanted, offered)
        related = [offer for offer in offered if language_code(offer) == language_code(wanted)]
    else:
        best = related = offered
    tags = list(dict.fromkeys([*best, *related]))
    if len(_regional_tags(tags)) > 1:
        # Drop the other regions' tags, but keep a bare code.
        tags = [tag for tag in tags if tag in best or not _regional_tags([tag])]
    if len(_regional_tags(tags)) > 1 or len(set(map(language_code, tags))) != 1:
        raise InputError(f"{where} holds {', '.join(offered)}: say which is the target with --lang")
    return tags


def _regional_tags(tags: list[str]) -> set[str]:
    """Return the distinct tags that have a region or a script."""
    return {tag for tag in map(language_tag, tags) if "-" in tag}
