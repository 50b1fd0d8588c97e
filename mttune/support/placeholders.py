"""Filling in the `{name}` placeholders of a user's command line or HTTP request.

Substitution takes one pass, so braces inside a value are never expanded. `{{name}}` gives the
literal text `{name}`. Other braces, as in JSON, awk or `${VARIABLE}`, are left alone.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from mttune.errors import InputError, unknown_name_error
from mttune.params import Values, format_value

_NAME = r"[^\W\d][\w.-]*"
_PLACEHOLDER = re.compile(
    r"\{\{(?P<escaped>" + _NAME + r")\}\}|(?<!\$)\{(?P<name>" + _NAME + r")\}"
)


def fill_placeholders(text: str, values: Values) -> str:
    """Return the text with each `{name}` replaced by its value.

    `values` must have every name, as `check_placeholders` ensures. A value is written as on a
    command line: `true`, `2`, `0.5`.
    """

    def replacement(match: re.Match[str]) -> str:
        if match["escaped"]:
            return "{" + match["escaped"] + "}"
        return format_value(values[match["name"]])

    return _PLACEHOLDER.sub(replacement, text)


def fill_tree(template: Any, values: Values) -> Any:
    """Fill the placeholders in all strings of nested dictionaries and lists, such as a JSON body.

    A string that is exactly one placeholder is replaced by the value itself, of whatever type.
    """
    if isinstance(template, Mapping):
        return {key: fill_tree(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_tree(item, values) for item in template]
    if not isinstance(template, str):
        return template
    match = _PLACEHOLDER.fullmatch(template)
    if match and match["name"]:
        return values[match["name"]]
    return fill_placeholders(template, values)


def fill_arguments(arguments: Sequence[str], values: Values) -> list[str]:
    """Fill the placeholders in a program's arguments.

    A value never splits an argument. An argument that becomes empty is dropped, which lets a
    parameter turn a flag off. An argument that was empty already is kept.
    """
    filled = []
    for argument in arguments:
        text = fill_placeholders(argument, values)
        if text or not argument:
            filled.append(text)
    return filled


def placeholder_names(template: Any) -> Iterator[str]:
    """Yield the name of each placeholder in a string, or in nested dictionaries and lists."""
    for text in strings_in(template):
        for match in _PLACEHOLDER.finditer(text):
            if match["name"]:
                yield match["name"]


def strings_in(value: Any) -> Iterator[str]:
    """Yield every string in nested dictionaries and lists, apart from the dictionaries' keys."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for item in value.values():
            yield from strings_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from strings_in(item)


def check_placeholders(
    used: Collection[str], parameters: Collection[str], built_in: Collection[str]
) -> None:
    """Raise InputError unless the placeholders in a template match the declared parameters.

    Every name in `used` must be a parameter, or one of the `built_in` names that mttune fills.
    Every parameter must be used, since otherwise tuning it would change nothing.
    """
    for name in used:
        if name not in parameters and name not in built_in:
            hint = unknown_name_error("placeholder", name, [*parameters, *built_in])
            raise InputError(
                f"{hint} (declare it in [params], or write {{{{{name}}}}} to keep the braces)"
            )
    for name in parameters:
        if name in built_in:
            raise InputError(f"{{{name}}} is built in, so a parameter cannot have that name")
        if name not in used:
            raise InputError(
                f"the parameter {name} is never used: put {{{name}}} where its value belongs"
            )
