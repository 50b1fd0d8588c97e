"""`{name}` in commands and requests. Values are put in once, as text, and never read again."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from mttune.errors import InputError, unknown
from mttune.params import Values, show

# Other braces, as in JSON or awk, are left alone. {{name}} is the text {name}.
_PLACEHOLDER = re.compile(r"\{\{([^\W\d][\w.-]*)\}\}|(?<!\$)\{([^\W\d][\w.-]*)\}")


def fill(text: str, values: Values) -> str:
    return _PLACEHOLDER.sub(
        lambda found: f"{{{found[1]}}}" if found[1] else show(values[found[2]]), text
    )


def fill_tree(template: Any, values: Values) -> Any:
    """Fill the strings in nested tables and lists. A string that is one placeholder keeps the value's type."""
    if isinstance(template, Mapping):
        return {key: fill_tree(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_tree(item, values) for item in template]
    if not isinstance(template, str):
        return template
    whole = _PLACEHOLDER.fullmatch(template)
    return values[whole[2]] if whole and whole[2] else fill(template, values)


def names_in(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield from (found[2] for found in _PLACEHOLDER.finditer(template) if found[2])
    elif isinstance(template, Mapping | list):
        for item in template.values() if isinstance(template, Mapping) else template:
            yield from names_in(item)


def check_placeholders(
    used: Collection[str], parameters: Collection[str], built_in: Collection[str]
) -> None:
    """Every placeholder needs a value, and every parameter a place: else tuning it would change nothing."""
    for name in used:
        if name not in parameters and name not in built_in:
            hint = unknown("placeholder", name, [*parameters, *built_in])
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


def fill_arguments(arguments: Sequence[str], values: Values) -> list[str]:
    """Each stays one argument, whatever its value holds. One that comes out empty, as a flag left off, is dropped."""
    filled = [(argument, fill(argument, values)) for argument in arguments]
    return [text for argument, text in filled if text or not argument]
