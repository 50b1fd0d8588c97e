"""Checking the choices of an ICU message, such as `{n, plural, one {# file} other {# files}}`.

A choice has a *branch* for each of its *keys*. Engines translate the keys, and drop branches.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from mttune.qa_checks.base import Finding
from mttune.qa_checks.scanned_text import quoted

_HEAD_OR_BRACE = re.compile(
    r"\{\s*(?P<variable>[^\s{},]+)\s*,\s*(?P<type>plural|select|selectordinal)\s*,|[{}]"
)
_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*\}")
_PLURAL_KEY = re.compile(r"zero|one|two|few|many|other|=\d+")
# In ICU, an apostrophe before a brace makes text of the placeholder. Two stand for one apostrophe.
_QUOTED_PLACEHOLDER = re.compile(r"(?<=\w)'\{\w+\}(?!')")


@dataclass
class _Choice:
    """One choice of a message."""

    variable: str
    is_plural: bool
    branches: dict[str, str] = field(default_factory=dict)  # each one's text, by key


def choice_faults(source: str, output: str) -> Iterator[Finding]:
    """Yield the faults in the output's choices. Its braces must be balanced."""
    source_choices = {choice.variable: choice for choice in _parse_choices(source)}
    output_choices = _parse_choices(output)
    for choice in output_choices:
        if choice.variable in source_choices:
            yield from _branch_faults(source_choices[choice.variable], choice)

    match = _QUOTED_PLACEHOLDER.search(output) if output_choices else None
    if match and not _QUOTED_PLACEHOLDER.search(source):
        message = f"in {quoted(match.group())}, the apostrophe hides the placeholder; write two"
        yield Finding(message, subject="apostrophe", span=match.span())


def _branch_faults(old: _Choice, new: _Choice) -> Iterator[Finding]:
    """Yield the first fault of a choice, given the source's for the same variable."""
    # Each language has its own plural forms, but the keys of a selection are the program's.
    if new.is_plural:
        unknown = [key for key in new.branches if not _PLURAL_KEY.fullmatch(key)]
        required = [key for key in old.branches if key == "other"]
    else:
        unknown = [key for key in new.branches if key not in old.branches]
        # A language without the distinction needs no branch but `other`.
        required = ["other"] if list(new.branches) == ["other"] else list(old.branches)
    unknown = [key for key in unknown if key not in old.branches]
    missing = [key for key in required if key not in new.branches]

    name = quoted(new.variable)
    if unknown:
        message = f"the choice by {name} has an unknown branch {quoted(unknown[0])}"
        yield Finding(message, subject=f"{new.variable}: +{unknown[0]}")
    elif missing:
        message = f"the choice by {name} has no branch {quoted(missing[0])}"
        yield Finding(message, subject=f"{new.variable}: {missing[0]}")
    elif new.is_plural and _shows_count(old) and not _shows_count(new):
        message = f"the branch 'other' of the choice by {name} has lost the count"
        yield Finding(message, subject=f"{new.variable}: #")
    elif lost := _placeholders(old) - _placeholders(new):
        message = f"the branch 'other' of the choice by {name} has lost {quoted(min(lost))}"
        yield Finding(message, subject=f"{new.variable}: {min(lost)}")


def _placeholders(choice: _Choice) -> set[str]:
    """Return the placeholders in the branch `other`, but for that of the choice's own variable."""
    names = _PLACEHOLDER.findall(choice.branches.get("other", ""))
    return {f"{{{name}}}" for name in names if name != choice.variable}


def _shows_count(choice: _Choice) -> bool:
    """Return whether the branch `other` of a plural has the number."""
    branch = choice.branches.get("other", "")
    return "#" in branch or f"{{{choice.variable}" in branch.replace(" ", "")


def _parse_choices(text: str) -> list[_Choice]:
    """Return the choices of a message, including those inside others."""
    choices = []
    # For each open brace: the choice that it starts, if any; its key, if it starts a branch; and
    # where its content starts.
    stack: list[tuple[_Choice | None, str, int]] = []
    previous_end = 0
    for match in _HEAD_OR_BRACE.finditer(text):
        if match["variable"]:
            choices.append(_Choice(match["variable"], is_plural=match["type"] != "select"))
            stack.append((choices[-1], "", match.end()))
        elif match.group() == "{":
            words_before = text[previous_end : match.start()].split()
            stack.append((None, words_before[-1] if words_before else "", match.end()))
        elif stack:
            _, key, start = stack.pop()
            outer_choice = stack[-1][0] if stack else None
            if outer_choice:
                outer_choice.branches[key] = text[start : match.start()]
        previous_end = match.end()
    return choices
