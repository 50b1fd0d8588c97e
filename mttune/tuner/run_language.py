"""Keeping text in another language from a run's corrections, in `apply` and `learn`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.languages import (
    are_different_languages,
    known_language,
    language_code,
    script_of_tag,
)
from mttune.corpus.roles.columns import WORDS
from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.language.profile import SCRIPT_NAMES, Profile
from mttune.support.messages import notice

_TARGET_ROLES = [
    WORDS.get(role, role) for role in ("hypothesis", "reference")
]  # as an `InputFile` has them


@dataclass(frozen=True)
class RunLanguage:
    """A run's target language. The run stores only its code, so its script is read off its text."""

    run: str
    code: str | None
    learned_from: Sequence[str]  # the raw output of its post-edits
    option: str | None  # the user's --lang

    def check_option(self) -> None:
        """Refuse a --lang that is not the run's language."""
        if self.option and (own := self._own_if_not(self.option)):
            raise InputError(
                f"--lang is {self.option}, but {self.run} was learned for {own}; use that language's run"
            )

    def check_text(self, where: str, inputs: Sequence[InputFile], outputs: Sequence[str]) -> None:
        """Refuse new output if its files' labels, or its own words, show another language.

        --lang overrules a label or the words, but not both together.
        """
        profile = Profile.of(outputs)
        labels = list(_labels(inputs))
        is_other_script = profile.differs_in_script(self._profile)
        is_foreign = is_other_script or profile.differs_in_words(self._profile)
        advice = f"add --lang {self.code or 'CODE'}"

        for file, label in labels:
            own = self._own_if_not(label)
            if own is None:
                continue
            conflict = f"{file} is labelled {label}, but {self.run} was learned for {own}"
            if not self.option:
                raise InputError(
                    f"{conflict}; use that language's run, or if the label is wrong, {advice}"
                )
            if is_foreign:
                raise InputError(
                    f"{conflict}, and its text bears the label out; use that language's run"
                )
            notice(f"{file} is labelled {label}, but is taken as {self.option}")

        if self.option or not is_foreign:
            return
        if is_other_script:
            evidence = (
                f"is in {profile.script} script, and that of {self.run} in {self._profile.script}"
            )
        elif self.code and any(known_language(label) for _, label in labels):
            return  # a label that agrees with the run outweighs the words
        else:
            evidence = (
                f"shares hardly a common word with that of {self.run}, so it is in another language"
            )
        raise InputError(
            f"{where}: the text {evidence}; use its own run, or if this is the right one, {advice}"
        )

    @cached_property
    def _profile(self) -> Profile:
        return Profile.of(self.learned_from)

    def _own_if_not(self, lang: str) -> str | None:
        """Return the run's language in words if `lang` is another, or has another script. A region is no other."""
        # A name such as `MT fr-de` gives a pair, though it has the form of French in Germany.
        last_subtag = re.split("[-_]", lang)[-1]
        if are_different_languages(lang, self.code) and language_code(last_subtag) != self.code:
            return self.code
        script = SCRIPT_NAMES.get(script_of_tag(lang) or "")
        if script and self._profile.is_in_other_script_than(script):
            return f"{self.code or 'text'} in {self._profile.script} script"
        return None


def _labels(inputs: Sequence[InputFile]) -> Iterator[tuple[str, str]]:
    """Yield each language that a file states for its output or post-edits, after the file's name."""
    for file in inputs:
        columns = [name for role in _TARGET_ROLES for name in file.columns.get(role, ())]
        if not columns:
            continue  # it gave only the source text, say
        # The columns of a TMX file are its languages. Those of another CAT file may be named after engines.
        named = map(language_of, columns) if file.format == "TMX" or not file.lang else ()
        for label in dict.fromkeys(filter(None, named)) or filter(None, [file.lang]):
            yield file.file, label
