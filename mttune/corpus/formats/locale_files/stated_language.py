"""The language that a locale file states by its path or by its root key."""

import re
from pathlib import PurePath

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.languages import is_language

# Android's `values-pt-rBR` and `values-b+sr+Latn`, perhaps with further qualifiers.
_ANDROID_FOLDER = re.compile(
    r"values-(?:b\+(?P<tag>[\w+]+)|(?P<code>[a-z]{2,3})(?:-r(?P<region>[A-Z]{2}))?)(?:-.*)?"
)
# What follows the base name in Java's `messages_pt_BR` and Flutter's `app_zh_Hant`.
_BUNDLE_SUFFIX = re.compile(r"_([a-z]{2,3}(?:_[A-Z][a-z]{3})?(?:_[A-Z]{2})?)$")
# A subfolder of one of these is named after its language, as in `locales/de/common.json`.
_FOLDERS_OF_LANGUAGES = ("locales", "_locales", "locale", "i18n", "lang")
_TAG = re.compile(r"(?P<code>[a-z]{2,3})(?:[-_][A-Za-z0-9]{2,8})*")
# Android keeps the codes that ISO 639 has withdrawn for Indonesian and Hebrew.
_ANDROID_CODES = {"in": "id", "iw": "he"}


def language_of_path(path: PurePath) -> str | None:
    """Return the language that a platform's conventions give a file at this path, or None."""
    folder = path.parent.name
    if match := _ANDROID_FOLDER.fullmatch(folder):
        if match["tag"]:
            return match["tag"].replace("+", "-")
        code = _ANDROID_CODES.get(match["code"], match["code"])
        tag = f"{code}-{match['region']}" if match["region"] else code
        return tag if is_language(tag) else None

    is_language_folder = path.parent.parent.name in _FOLDERS_OF_LANGUAGES
    if folder.endswith(".lproj") or is_language_folder:
        tag = folder.removesuffix(".lproj")
        if is_language(tag):
            return tag

    name = PurePath(path.name.removesuffix(".gz"))
    tag = name.stem
    if name.suffix in (".properties", ".arb") and not is_language(tag):
        suffix = _BUNDLE_SUFFIX.search(tag)
        tag = suffix[1] if suffix else ""
    # A pair such as `de-en` is no tag, and `language_of` does not take `mt` for Maltese.
    is_pair = re.fullmatch("[a-z]{2}[-_][a-z]{2}", tag)
    if is_language(tag) and not is_pair:
        return language_of(tag)
    return None


def is_language_key(key: str) -> bool:
    """Return whether a root key has the form of a language's tag, as `de` and `pt-BR` do.

    Any two letters count, as for a made-up locale. Three count only if Babel knows them, since
    `app` and `nav` are valid codes too.
    """
    match = _TAG.fullmatch(key)
    if match is None:
        return False
    if len(key) == 2 or is_language(key):
        return True

    from babel import localedata

    return localedata.exists(key.replace("-", "_"))
