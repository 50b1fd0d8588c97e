"""The server's language pair, and whether the languages that a request names agree with it."""

import re
from typing import NamedTuple

from mttune.corpus.languages import language_code, language_tag, script_of_tag

AUTO = "auto"  # stands for a language that nobody has named yet

# A name or a tag, such as `German`, `pt_BR` or `sr@latin`.
_WELL_FORMED_LANGUAGE = re.compile(r"[A-Za-z]{2,12}(?:[-_@][A-Za-z0-9]{2,10}){0,3}")
_SCRIPT_SUBTAG_LENGTH = 4  # in BCP 47, as in `Hans`


class LanguagePair(NamedTuple):
    """A source language and a target language. Either may be AUTO."""

    source: str
    target: str

    @property
    def are_known(self) -> bool:
        """Whether neither language is AUTO."""
        return AUTO not in self

    @property
    def are_well_formed(self) -> bool:
        """Whether both have the shape of a language's name or tag. They need not be real ones."""
        return all(_WELL_FORMED_LANGUAGE.fullmatch(language) for language in self)

    def matches(self, other: "LanguagePair") -> bool:
        """Return whether a server for this pair can serve the `other`. AUTO matches any language.

        The sources need only be the same language, since any region's English can be translated.
        The targets must also agree in each subtag that both have: `pt-BR` matches `pt`, but not
        `pt-PT`.
        """
        # `language_code` drops the region, and gives one code for all of a language's names.
        source_codes = {language_code(other.source), language_code(self.source)}
        sources_match = len(source_codes - {AUTO}) < 2

        subtag_pairs = zip(_subtags(other.target), _subtags(self.target), strict=False)
        subtags_agree = all(theirs == ours for theirs, ours in subtag_pairs)
        targets_match = subtags_agree or AUTO in (other.target, self.target)
        return sources_match and targets_match

    def filled_from(self, other: "LanguagePair") -> "LanguagePair":
        """Return this pair with each AUTO replaced by the other's language, as a standard tag."""
        return LanguagePair(
            source=_standard_spelling(other.source) if self.source == AUTO else self.source,
            target=_standard_spelling(other.target) if self.target == AUTO else self.target,
        )


def _subtags(language: str) -> list[str]:
    """Return the parts of a language tag in lower case, for comparing.

    Chinese is compared by its script, so that `zh-CN` is the same as `zh-Hans`.
    """
    if language_code(language) == "zh":
        script = script_of_tag(language)
        if script:
            return ["zh", script.lower()]
    # `language_tag` gives a canonical form: `pt_BR` and `por-BR` both give `pt-br`.
    return language_tag(language.replace("@", "-")).split("-")


def _standard_spelling(language: str) -> str:
    """Return a tag in BCP 47's capitals, such as `pt-BR` or `zh-Hans`, as Weblate requires."""
    base, *subtags = language_tag(language).split("-")
    parts = [base]
    for subtag in subtags:
        is_script = len(subtag) == _SCRIPT_SUBTAG_LENGTH
        parts.append(subtag.title() if is_script else subtag.upper())
    return "-".join(parts)
