"""Checking that the text given to `apply` or `learn` is in the run's target language.

There are two kinds of evidence: the language labels in the user's files, and a `LanguageProfile` of
the text itself, which holds its main script and its commonest words.
"""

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
from mttune.corpus.roles.columns import ROLE_DISPLAY_NAMES
from mttune.corpus.testset import InputFile
from mttune.errors import InputError
from mttune.language.profile import SCRIPT_NAMES, LanguageProfile
from mttune.support.messages import notice

# The roles of the columns that are in the target language, as an `InputFile` spells them.
_TARGET_ROLES = [ROLE_DISPLAY_NAMES.get(role, role) for role in ("hypothesis", "reference")]


@dataclass(frozen=True)
class RunLanguage:
    """A run's target language. The run stores only its code, so its script comes from its text."""

    run: str  # the run folder, for messages
    code: str | None  # None if the run's language was never stated
    known_outputs: Sequence[str]  # the raw output of the post-edits that the run has learned from
    lang_option: str | None  # the user's --lang

    def check_lang_option(self) -> None:
        """Raise InputError if --lang is not the run's language."""
        if not self.lang_option:
            return
        run_language = self._describe_if_different(self.lang_option)
        if run_language:
            raise InputError(
                f"--lang is {self.lang_option}, but {self.run} was learned for {run_language}; use"
                " that language's run"
            )

    def check_text(self, where: str, inputs: Sequence[InputFile], outputs: Sequence[str]) -> None:
        """Raise InputError if new output's labels, or its own words, show another language.

        --lang overrules a label or the words, but not both together. `where` names the output.

        `inputs` record how its files were read, including their language labels. `outputs` are its
        segments.
        """
        profile = LanguageProfile.from_texts(outputs)
        labels = list(_target_language_labels(inputs))
        is_other_script = profile.differs_in_script(self._profile)
        looks_foreign = is_other_script or profile.differs_in_words(self._profile)
        for file, label in labels:
            self._check_label(file, label, looks_foreign)

        if self.lang_option or not looks_foreign:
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
            f"{where}: the text {evidence}; use its own run, or if this is the right one,"
            f" {self._how_to_overrule}"
        )

    def _check_label(self, file: str, label: str, looks_foreign: bool) -> None:
        """Raise InputError if a file is labelled with another language.

        If --lang overrules the label, and the text does not look foreign, only give a notice.
        """
        run_language = self._describe_if_different(label)
        if run_language is None:
            return
        conflict = f"{file} is labelled {label}, but {self.run} was learned for {run_language}"
        if not self.lang_option:
            raise InputError(
                f"{conflict}; use that language's run, or if the label is wrong,"
                f" {self._how_to_overrule}"
            )
        if looks_foreign:
            raise InputError(
                f"{conflict}, and its text also looks like another language; use that language's"
                " run"
            )
        notice(f"{file} is labelled {label}, but is taken as {self.lang_option}")

    @property
    def _how_to_overrule(self) -> str:
        """The advice in an error, for a user who knows that the language is right."""
        return f"add --lang {self.code or 'CODE'}"

    @cached_property
    def _profile(self) -> LanguageProfile:
        """The script and the common words of the run's own text."""
        return LanguageProfile.from_texts(self.known_outputs)

    def _describe_if_different(self, tag: str) -> str | None:
        """Return the run's language for a message, if a tag names another language or script.

        Return None if they agree, or differ only in the region.
        """
        # In a name such as `MT fr-de`, the tag is a language pair, and not French in Germany.
        last_subtag = re.split("[-_]", tag)[-1]
        # A tag whose last part is the run's language is therefore not a conflict.
        if are_different_languages(tag, self.code) and language_code(last_subtag) != self.code:
            return self.code
        script = SCRIPT_NAMES.get(script_of_tag(tag) or "")
        if script and self._profile.is_in_other_script_than(script):
            return f"{self.code or 'text'} in {self._profile.script} script"
        return None


def _target_language_labels(inputs: Sequence[InputFile]) -> Iterator[tuple[str, str]]:
    """Yield (file name, language) for each language a file states for its output or post-edits.

    A file's `columns` are the names of the columns that were read, by role, and `lang` is its own
    label.
    """
    for input_file in inputs:
        columns = [name for role in _TARGET_ROLES for name in input_file.columns.get(role, ())]
        if not columns:
            continue  # it gave only the source text, say

        # A TMX file's columns are its languages. Those of another CAT file may be named after
        # engines, so the file's own label comes first.
        labels = []
        if input_file.format == "TMX" or not input_file.lang:
            labels = [label for label in map(language_of, columns) if label]
        if not labels and input_file.lang:
            labels = [input_file.lang]
        for label in dict.fromkeys(labels):
            yield input_file.file, label
