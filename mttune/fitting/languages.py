"""The language in which judgments are read, which picks a metric's stemmer and tokeniser.

There are two kinds of evidence: the languages that the judgments' file names, and a
`LanguageProfile` of the text, which can show that two texts are in different languages but cannot
identify either.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mttune.corpus.judgments.reading import Judgments
from mttune.corpus.languages import are_different_languages
from mttune.language.profile import LanguageProfile
from mttune.support.messages import join_words, notice

# With fewer distinct words, a text's commonest long words may show its topic and not its language.
_MIN_VOCABULARY = 300


def rated_language(judgments: Judgments) -> str | None:
    """Return the code of the language that was rated, or None if it is unknown or one of several.

    A language that the user gave comes before one that the file names.
    """
    return judgments.corpus.lang or only_stated_language(judgments)


def only_stated_language(judgments: Judgments) -> str | None:
    """Return the language that the judgments' file names, or None unless it names exactly one."""
    if len(judgments.stated_languages) == 1:
        return judgments.stated_languages[0]
    return None


def names_other_language(judgments: Judgments, lang: str | None) -> bool:
    """Return whether the judgments' file names a target language that is not `lang`."""
    return any(are_different_languages(code, lang) for code in judgments.stated_languages)


def describe_label(judgments: Judgments) -> str:
    """Return a clause such as "scores.tsv is labelled de". The file must name a language."""
    return f"{judgments.corpus.origin} is labelled {join_words(judgments.stated_languages)}"


def target_texts(judgments: Judgments) -> list[str]:
    """Return the references or, if there are none, the rated translations."""
    references = [text for texts in judgments.corpus.references for text in texts]
    return references or judgments.hypotheses


def looks_like_other_language(judgments: Judgments, other_texts: Sequence[str]) -> bool:
    """Return whether the judgments' text and another text plainly differ in script or language."""
    profile = LanguageProfile.from_texts(target_texts(judgments))
    other = LanguageProfile.from_texts(other_texts)
    if profile.differs_in_script(other) or profile.differs_in_words(other):
        return True

    # Unrelated languages share short words by chance, as Czech and Spanish do "a" and "se".
    profile = _without_short_words(profile)
    other = _without_short_words(other)
    if min(len(profile.sentence_words), len(other.sentence_words)) < _MIN_VOCABULARY:
        return False
    return profile.differs_in_words(other)


def _without_short_words(profile: LanguageProfile) -> LanguageProfile:
    """Return a profile without the words of one or two letters."""
    counts = {word: count for word, count in profile.sentence_words.items() if len(word) > 2}
    return replace(profile, sentence_words=Counter(counts))


def notice_overruled_label(judgments: Judgments) -> None:
    """Tell the user if the language that they gave is not the one that the file names."""
    lang = judgments.corpus.lang
    if names_other_language(judgments, lang):
        notice(f"{describe_label(judgments)}, but is taken as {lang}")


def in_own_language(test: Judgments, training: Judgments) -> Judgments:
    """Return test judgments without the training set's language, if they are in another.

    They then have the language that their file names, if any. A fit is often tested on another
    language, but there is only one `lang` option.
    """
    lang = training.corpus.lang
    if lang is None:
        return test
    if test.stated_languages and test.stated_languages != training.stated_languages:
        is_other_language = names_other_language(test, lang)
    else:
        is_other_language = looks_like_other_language(test, target_texts(training))
    if not is_other_language:
        return test

    own_language = only_stated_language(test)
    reading = f"as {own_language}" if own_language else "with no language"
    notice(f"{test.corpus.origin} is not all in {lang}, so it is read {reading}")
    return replace(test, corpus=replace(test.corpus, lang=own_language))
