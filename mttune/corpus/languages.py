"""Language codes and names, as files and people write them."""

import re

from mttune.errors import InputError

# Each language's two-letter code, then its three-letter codes and its name in English.
_LANGUAGES = """
af afr afrikaans, ar ara arabic, bg bul bulgarian, bn ben bengali, ca cat catalan, cs ces cze czech, cy cym welsh,
da dan danish, de deu ger german, el ell gre greek, en eng english, es spa spanish, et est estonian, eu eus basque,
fa fas persian farsi, fi fin finnish, fr fra fre french, ga gle irish, gl glg galician, gu guj gujarati, ha hau hausa,
he heb iw hebrew, hi hin hindi, hr hrv croatian, hu hun hungarian, id ind indonesian, is isl icelandic, it ita italian,
ja jpn japanese, kk kaz kazakh, km khm khmer, ko kor korean, lt lit lithuanian, lv lav latvian, mr mar marathi,
ms msa malay, mt mlt maltese, nb nob, nl nld dut dutch, no nor norwegian, pl pol polish, ps pus pashto,
pt por portuguese, ro ron rum romanian, ru rus russian, sk slk slovak, sl slv slovenian, sq sqi albanian,
sr srp serbian, sv swe swedish, sw swa swahili, ta tam tamil, te tel telugu, th tha thai, tr tur turkish,
uk ukr ukrainian, ur urd urdu, vi vie vietnamese, zh zho chi cmn chinese
"""
CODES = {name: names[0] for names in map(str.split, _LANGUAGES.split(",")) for name in names}

_RIGHT_TO_LEFT = frozenset({"ar", "ckb", "dv", "fa", "he", "ps", "sd", "ug", "ur", "yi"})


def language_tag(lang: str) -> str:
    """One spelling for comparing, with the region kept: `pt_BR` and `por-BR` are both `pt-br`."""
    base, *rest = re.split("[-_]", lang.strip().lower())
    return "-".join([CODES.get(base, base), *rest])


def language_code(lang: str | None) -> str | None:
    """`zh-CN`, `zh_Hans` and `zho` are all `zh`."""
    return language_tag(lang).partition("-")[0] if lang else None


def is_language(name: str) -> bool:
    """Whether a name is a language and no more, as `German` and `pt-BR` are."""
    found = re.fullmatch(r"([a-z]+)(?:[-_][a-z]{2}|[-_][a-z]{4}(?:[-_][a-z]{2})?|[-_]\d{3})?", name.strip().lower())
    return found is not None and found[1] in CODES


def language_of_name(word: str) -> str:
    """Return the short code for an English name or a bare code. A tag with a region stays as it is."""
    return CODES.get(word.lower(), word)


def best_matches(wanted: str | None, offered: list[str]) -> list[str]:
    """The codes that are `wanted`; or else `de` for `de-DE` and the reverse; or else other regions of its language."""
    tag, code = language_tag(wanted or ""), language_code(wanted)
    related = [each for each in offered if code and language_code(each) == code]
    exact = [each for each in related if language_tag(each) == tag]
    return exact or [each for each in related if code in (tag, language_tag(each))] or related


def one_language(offered: list[str], wanted: str | None, where: str) -> list[str]:
    """The codes of one language among those that a file holds, best first. `de` and `de-DE` count as one."""
    related = [code for code in offered if wanted is None or language_code(code) == language_code(wanted)]
    best = best_matches(wanted, offered) if wanted else offered
    found = list(dict.fromkeys([*best, *related]))
    regions = [code for code in found if "-" in language_tag(code)]
    if len(set(map(language_tag, regions))) > 1:  # another region is another language
        found = [code for code in found if code in best or code not in regions]
    if len({language_tag(code) for code in found if code in regions}) > 1 or len(set(map(language_code, found))) != 1:
        raise InputError(f"{where} holds {', '.join(offered)}: say which is the target with --lang")
    return found


def is_right_to_left(lang: str | None) -> bool:
    return language_code(lang) in _RIGHT_TO_LEFT
