"""Read Xcode's string catalog (`.xcstrings`), which holds the source and all its translations.

An entry has a *localization* for each language. That is a text, or *variations* of it by plural
form or by device, which may be nested. A text may hold *substitutions* such as `%#@files@`, each of
which has plural forms of its own. So an entry `Found` may give the keys `Found[one]`,
`Found/iphone` and `Found/files[one]`.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mttune.corpus.formats.locale_files.messages import (
    Message,
    MessageTable,
    clean_key,
    duplicate_key_error,
    message_table,
)
from mttune.corpus.formats.locale_files.tree import Entries, Node, Scalar, mapping_at, text_at
from mttune.corpus.formats.status import TRANSLATED, UNREVIEWED, SegmentStatus
from mttune.corpus.formats.table import ABSENT
from mttune.corpus.languages import best_matches, one_language
from mttune.corpus.limits import MAX_SEGMENT_CHARACTERS, MAX_VARIATIONS
from mttune.corpus.message_keys import OTHER, plural_key, required_forms
from mttune.errors import InputError, error_at

# `%#@files@` or `%2$#@files@`. Group 1 is the substitution's name.
_SUBSTITUTION = re.compile(r"%(?:\d+\$)?#@(\w+)@")
_PLURAL = "plural"
_SUBSTITUTED = "substitution"


class _Step(NamedTuple):
    """One choice on the way from a localization to one of its texts."""

    kind: str  # "plural", "device" or "substitution"
    name: str  # such as "few", "iphone" or "files"


class _Unit(NamedTuple):
    """One text of a localization."""

    steps: tuple[_Step, ...]
    value: Scalar
    state: str


def is_string_catalog(document: Mapping[str, object]) -> bool:
    """Return whether a JSON object has the two fields of a string catalog."""
    return "sourceLanguage" in document and "strings" in document


def read_catalog(root: dict[str, Node], where: str, wanted_lang: str | None) -> MessageTable:
    """Return the table of a catalog's source and one target language, which `wanted_lang` picks.

    A text of the source that lacks its translation has a row too, whose target is ABSENT.
    """
    source_lang = text_at(root, "sourceLanguage")
    strings = root.get("strings")
    if not source_lang or not isinstance(strings, Entries):
        raise InputError(f"{where}: a string catalog needs a sourceLanguage and its strings")
    entries = {name: entry for name, entry in strings.items() if _is_used(name, entry)}
    lang = _target_language(entries, source_lang, wanted_lang, where)

    messages: dict[str, Message] = {}
    sources = []
    statuses = []
    for name, entry in entries.items():
        localizations = mapping_at(entry, "localizations")
        key_as_source = Scalar(name, strings.lines[name])
        for unit, source_text in _segments(key_as_source, localizations, source_lang, lang, where):
            key = clean_key(_key(name, unit.steps))
            if key in messages:
                raise duplicate_key_error(where, key, unit.value.line, messages[key].line)
            messages[key] = Message(key, unit.value.text or "", unit.value.line, unit.value.span)
            sources.append(source_text)
            # The other states are `new`, `needs_review` and `stale`.
            state = TRANSLATED if unit.state == "translated" else UNREVIEWED
            statuses.append(SegmentStatus(state=state))
    return message_table(
        where,
        "string catalog",
        messages.values(),
        lang,
        sources=sources,
        source_lang=source_lang,
        statuses=statuses,
    )


def _is_used(name: str, entry: Node) -> bool:
    """Return whether an entry is to be translated. A stale one is no longer in the app's code."""
    flag = mapping_at(entry).get("shouldTranslate")
    if isinstance(flag, Scalar) and flag.literal == "false":
        return False
    return bool(name.strip()) and text_at(entry, "extractionState") != "stale"


def _target_language(
    entries: Mapping[str, Node], source_lang: str, wanted: str | None, where: str
) -> str | None:
    """Return the catalog's tag for the target language, or None if it has no such translations."""
    tags = dict.fromkeys(
        tag for entry in entries.values() for tag in mapping_at(entry, "localizations")
    )
    offered = [tag for tag in tags if tag != source_lang]
    if not offered or (wanted and not best_matches(wanted, offered)):
        return None
    return one_language(offered, wanted, where)[0]


def _segments(
    key: Scalar, localizations: dict[str, Node], source_lang: str, lang: str | None, where: str
) -> Iterator[tuple[_Unit, str]]:
    """Yield each text that an entry has or needs in the language `lang`, with its source text.

    The entry's `key` is its source, if it has no other.
    """
    source = mapping_at(localizations, source_lang)
    target = mapping_at(localizations, lang or "")
    source_units = list(_units(source, (), where)) or [_Unit((), key, "")]
    target_units = list(_units(target, (), where))
    if max(len(source_units), len(target_units)) > MAX_VARIATIONS:
        raise error_at(where, key.line, f"more than the limit of {MAX_VARIATIONS} variations")
    for steps in _lacking_steps(source_units, target_units, lang):
        target_units.append(_Unit(steps, Scalar(ABSENT, key.line), ""))

    source_parts = mapping_at(source, "substitutions").keys()
    if target and source_parts != mapping_at(target, "substitutions").keys():
        # The languages divide the sentence differently, so only whole sentences correspond.
        source_units = _as_whole_sentences(source_units, source, where)
        target_units = _as_whole_sentences(target_units, target, where)
    source_texts = {unit.steps: unit.value.text or "" for unit in source_units}
    for unit in target_units:
        yield unit, _closest_text(unit.steps, source_texts)


def _lacking_steps(
    source_units: list[_Unit], target_units: list[_Unit], lang: str | None
) -> Iterator[tuple[_Step, ...]]:
    """Yield the way to each of the source's texts that the target needs, and lacks.

    A translation may vary in other ways than its source. So it lacks a text only if it has none at
    all, or if it has other plural forms in the same place, and its language needs this one too.
    """
    present = {unit.steps for unit in target_units}
    varied = {steps[:-1] for steps in present if steps and steps[-1].kind == _PLURAL}
    required = required_forms(lang)
    for steps, _, _ in source_units:
        is_form = bool(steps) and steps[-1].kind == _PLURAL
        if is_form and required and steps[-1].name not in (*required, OTHER):
            continue
        if not present or (is_form and steps[:-1] in varied and steps not in present):
            yield steps


def _units(node: Node, steps: tuple[_Step, ...], where: str) -> Iterator[_Unit]:
    """Yield the texts of a localization, or of the part of one that `steps` lead to."""
    value = mapping_at(node, "stringUnit").get("value")
    if isinstance(value, Scalar):
        if value.text is None:
            raise error_at(where, value.line, f"the value {value.literal} is not text")
        yield _Unit(steps, value, text_at(node, "stringUnit", "state") or "")
    for kind, cases in mapping_at(node, "variations").items():
        for case, variation in mapping_at(cases).items():
            yield from _units(variation, (*steps, _Step(kind, case)), where)
    for name, substitution in mapping_at(node, "substitutions").items():
        yield from _units(substitution, (*steps, _Step(_SUBSTITUTED, name)), where)


def _key(name: str, steps: tuple[_Step, ...]) -> str:
    """Return the key of the text that `steps` lead to in the entry `name`."""
    key = name
    for step in steps:
        key = plural_key(key, step.name) if step.kind == _PLURAL else f"{key}/{step.name}"
    return key


def _closest_text(steps: tuple[_Step, ...], texts: Mapping[tuple[_Step, ...], str]) -> str:
    """Return the source text for a target's variation: the same one, or else the most general."""
    if steps in texts:
        return texts[steps]

    def mismatches(candidate: tuple[_Step, ...]) -> tuple[int, int]:
        """Count the candidate's choices that contradict `steps`, and those that it lacks."""
        wrong = [step for step in candidate if step not in steps and step.name != OTHER]
        lacking = [step for step in steps if step not in candidate]
        return len(wrong), len(lacking)

    return texts[min(texts, key=mismatches)]


def _as_whole_sentences(units: list[_Unit], localization: Node, where: str) -> list[_Unit]:
    """Return a localization's texts with their substitutions filled in.

    A form of a substitution becomes the sentence with that form. Every other substitution takes
    its form `other`. The file has such a text in no one place, so it has no span.
    """
    templates = [unit.value for unit in units if _SUBSTITUTION.search(unit.value.text or "")]
    if not templates:
        return units
    substitutions = mapping_at(localization, "substitutions")
    general_forms = {
        name: text_at(node, "variations", _PLURAL, OTHER, "stringUnit", "value") or ""
        for name, node in substitutions.items()
    }

    sentences = []
    for unit in units:
        template = unit.value.text or ""
        forms = dict(general_forms)
        for step in unit.steps:
            if step.kind == _SUBSTITUTED:
                forms[step.name] = template
                template = templates[0].text or ""
        if _SUBSTITUTION.search(template):
            line = unit.value.line
            text = _fill_in(template, forms, substitutions, where, line)
            unit = unit._replace(value=Scalar(text, line))
        sentences.append(unit)
    return sentences


def _fill_in(
    template: str, forms: Mapping[str, str], substitutions: dict[str, Node], where: str, line: int
) -> str:
    """Return a text with these `forms` in place of its substitutions, by their names."""
    names = _SUBSTITUTION.findall(template)
    if sum(len(forms.get(name, "")) for name in names) > MAX_SEGMENT_CHARACTERS:
        cause = f"its substitutions pass the limit of {MAX_SEGMENT_CHARACTERS:,} characters"
        raise error_at(where, line, cause)

    def form_with_number(match: re.Match[str]) -> str:
        """Return a substitution's form, with its format specifier in place of `%arg`."""
        specifier = text_at(substitutions, match[1], "formatSpecifier") or "lld"
        return forms.get(match[1], match[0]).replace("%arg", f"%{specifier}")

    return _SUBSTITUTION.sub(form_with_number, template)
