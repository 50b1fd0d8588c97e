"""Choosing the language in which a config's [fit] table reads its judgments.

A config's `lang` is that of the system's translations, and the judgments may be in another. A
"label" is a language that the judgments' file names. `options.lang` is the table's own setting.
"""

from collections.abc import Mapping
from typing import Any

from mttune.corpus.judgments.reading import JudgmentKeywords, Judgments, read_judgments
from mttune.corpus.languages import are_different_languages
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.fitting.languages import (
    describe_label,
    looks_like_other_language,
    names_other_language,
    only_stated_language,
)
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.support.messages import notice

_ADVICE = 'name their language under [fit], as in options = { lang = "CODE" }'


def language_of_judgments(
    arguments: Mapping[str, Any], table_lang: str | None, tuning: Corpus, origin: ConfigOrigin
) -> str | None:
    """Return the `lang` to fit with. Raise InputError if the evidence is missing or conflicts.

    `arguments` are those for `fit`, whose `lang` is `table_lang` or else the config's. `table_lang`
    is `options.lang`, and `tuning` is the tuning set.
    """
    judgments = _read_judgments(arguments, may_ignore_lang=table_lang is None)
    tuning_texts = [text for texts in tuning.references for text in texts]
    looks_foreign = looks_like_other_language(judgments, tuning_texts)

    if table_lang is not None:
        # It overrules a label only if the text bears it out.
        matches_tuning_set = not (looks_foreign or are_different_languages(table_lang, tuning.lang))
        if names_other_language(judgments, table_lang) and not matches_tuning_set:
            cause = f"{describe_label(judgments)}, but options.lang is {table_lang}"
            raise origin.error(("fit", "options"), f"{cause}; correct one of them")
        return table_lang

    if not judgments.stated_languages or _are_labelled_as(judgments, tuning.lang):
        if not looks_foreign:
            lang: str | None = arguments["lang"]
            return lang
        cause = f"{judgments.corpus.origin} looks like another language than the tuning set"
        raise origin.error(("fit", "judgments"), f"{cause}; to fit on it anyway, {_ADVICE}")

    own_language = only_stated_language(judgments)
    # A column such as `lang` may hold the source language.
    if own_language and tuning.lang and not looks_foreign:
        cause = f"{describe_label(judgments)}, but the target language is {tuning.lang}"
        raise origin.error(("fit", "judgments"), f"{cause}; to fit on these ratings, {_ADVICE}")

    if tuning.lang or looks_foreign:
        reading = f"as {own_language}" if own_language else "with no language"
        notice(f"{describe_label(judgments)}, so it is read {reading}, unlike the tuning set")
    return own_language


def _are_labelled_as(judgments: Judgments, lang: str | None) -> bool:
    """Return whether a language is known, and the judgments' file names no other."""
    return lang is not None and not names_other_language(judgments, lang)


def _read_judgments(arguments: Mapping[str, Any], may_ignore_lang: bool) -> Judgments:
    """Read the judgments as `fit` would or, if that fails and it is allowed, without `lang`.

    `lang` picks one language from a file of several, and so may leave no rows.
    """
    keywords: Any = {
        name: value for name, value in arguments.items() if name in JudgmentKeywords.__annotations__
    }
    try:
        return read_judgments(arguments["judgments"], **keywords)
    except InputError:
        if not may_ignore_lang or keywords.pop("lang") is None:
            raise
    return read_judgments(arguments["judgments"], **keywords)
