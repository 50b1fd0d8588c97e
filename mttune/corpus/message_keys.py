"""The keys of messages in locale files, and the plural forms that a key may name.

A key is the path to a message, such as `menu.open`. Each plural form is a message of its own, whose
key ends in the form's CLDR category: `files[one]`, `files[few]`.
"""

from collections.abc import Sequence
from functools import cache

from mttune.corpus.languages import language_code
from mttune.support.messages import join_words, shorten_names

KEY_COLUMN = "key"  # the name of the keys in a locale file's table
OTHER = "other"  # the form that every language has
PLURAL_FORMS = ("zero", "one", "two", "few", "many", OTHER)

# A form is required if a count below this needs it. That leaves out the `many` that Czech has for
# fractions and French for millions, which most files do without.
_COMMON_COUNTS = 200
_MAX_KEYS_LISTED = 20  # in one notice


def plural_key(name: str, form: str) -> str:
    """Return the key of one plural form of the message `name`."""
    return f"{name}[{form}]"


def split_plural(key: str) -> tuple[str, str | None]:
    """Split `files[few]` into `files` and `few`. Any other key is returned whole, with None."""
    name, bracket, form = key.removesuffix("]").rpartition("[")
    if bracket and key.endswith("]") and form in PLURAL_FORMS:
        return name, form
    return key, None


def plural_form(key: str) -> str | None:
    """Return the plural form that a key names, such as `few` for `files[few]`, or None."""
    _, form = split_plural(key)
    return form


@cache
def required_forms(lang: str | None, is_ordinal: bool = False) -> frozenset[str]:
    """Return the forms that a language needs for common counts, or none if it is unknown."""
    from babel import Locale, localedata

    code = language_code(lang)
    if not code or not code.isalpha() or not localedata.exists(code):
        return frozenset()
    locale = Locale.parse(code)
    form_for = locale.ordinal_form if is_ordinal else locale.plural_form
    return frozenset(map(form_for, range(_COMMON_COUNTS)))


def list_keys(keys: Sequence[str]) -> str:
    """Return the first of these keys, quoted and joined for a notice."""
    return join_words(shorten_names(list(map(repr, keys)), _MAX_KEYS_LISTED))
