"""Working out which plural forms of each message are segments of a test set.

The source has its own language's forms, but a test set needs those of the target language: Czech
adds `few`, and Japanese has no `one`. A key is like `files[few]`, where `files` is the message's
name.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from mttune.corpus.message_keys import OTHER, PLURAL_FORMS, plural_key, required_forms, split_plural

_FormsByName: TypeAlias = Mapping[str, set[str]]

_ORDINAL_SUFFIX = "_ordinal"  # i18next's mark for "1st" and "2nd", as in `place_ordinal_one`


def with_target_forms(
    keys: Sequence[str], references: Iterable[str], outputs: Iterable[str], lang: str | None
) -> list[str]:
    """Return a source's keys in their order, with each message in the target language's forms.

    `references` and `outputs` are the keys of all the translations. A message has each form that
    one of them has. If no reference has the message, it also has every form that is required:
    by the language `lang` or, if that is unknown, by most of the translations' other messages.
    """
    source_keys = set(keys)
    source_forms = _forms_by_name(keys)
    reference_forms = _target_forms(references, source_forms, source_keys)
    target_forms = _target_forms(outputs, source_forms, source_keys)
    for name, forms in reference_forms.items():
        target_forms[name] |= forms
    usual_forms = _usual_forms([target_forms[name] for name in _plurals(source_forms)])

    forms_by_name = {}
    for name, own_forms in source_forms.items():
        forms = target_forms[name] | (own_forms & {OTHER})
        # With `other` alone, as in `gender_other`, the message may not count anything.
        if len(own_forms) > 1 and name not in reference_forms:
            required = required_forms(lang, name.endswith(_ORDINAL_SUFFIX))
            forms |= required or usual_forms or own_forms
        forms_by_name[name] = forms or own_forms

    return _replace_forms(keys, source_forms, target_forms | forms_by_name)


def _replace_forms(
    keys: Sequence[str], source_forms: _FormsByName, target_forms: _FormsByName
) -> list[str]:
    """Return the keys with the target's forms. New ones go before a message's last form."""
    target_keys = []
    for key in keys:
        name, form = split_plural(key)
        if form is not None:
            if form == max(source_forms[name], key=PLURAL_FORMS.index):
                target_keys += _form_keys(name, target_forms[name] - source_forms[name])
            if form in target_forms[name]:
                target_keys.append(key)
        elif name not in source_forms and target_forms.get(name):
            # The source has a single text, and the translation has plural forms.
            target_keys += _form_keys(name, target_forms[name] | {OTHER})
        else:
            target_keys.append(key)
    return target_keys


def _forms_by_name(keys: Iterable[str]) -> defaultdict[str, set[str]]:
    """Return the plural forms among these keys, by the name of their message."""
    forms: defaultdict[str, set[str]] = defaultdict(set)
    for key in keys:
        name, form = split_plural(key)
        if form is not None:
            forms[name].add(form)
    return forms


def _target_forms(
    keys: Iterable[str], source_forms: _FormsByName, source_keys: set[str]
) -> defaultdict[str, set[str]]:
    """Return a translation's forms by name. A single text for a source's plural is its `other`."""
    return _forms_by_name(
        plural_key(key, OTHER) if key in source_forms and key not in source_keys else key
        for key in keys
    )


def _plurals(source_forms: _FormsByName) -> list[str]:
    """Return the names of the messages that have several forms in the source."""
    return [name for name, forms in source_forms.items() if len(forms) > 1]


def _usual_forms(forms_of_messages: Iterable[set[str]]) -> set[str]:
    """Return the forms that at least half of the translated messages have, apart from `zero`.

    Rails and i18next allow `zero` in any language, for a message such as "No files".
    """
    translated = [forms for forms in forms_of_messages if forms]
    counts = Counter(form for forms in translated for form in forms)
    return {form for form, count in counts.items() if 2 * count >= len(translated)} - {"zero"}


def _form_keys(name: str, forms: set[str]) -> list[str]:
    """Return the keys of these forms of a message, in CLDR's order."""
    return [plural_key(name, form) for form in PLURAL_FORMS if form in forms]
