"""Wording Pydantic's validation errors in the terms of a TOML config.

Each table of a config is a Pydantic model whose fields are its keys (`keys.py`). An error's
location is the path of keys to the faulty value, the outermost first.
"""

import re
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel

from mttune.errors import unknown_name_error
from mttune.pipeline.config.keys import (
    Config,
    ConstraintConfig,
    ConstraintsConfig,
    ParamConfig,
    PriceConfig,
    SearchConfig,
    StrictTable,
)

_FREE_TABLES = ("system", "params", "prices")  # whose keys are not fixed
# For each of Pydantic's errors of type, what the user should have written.
_EXPECTED_BY_ERROR_TYPE = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "callable_type": "a function",
}


def explain_problem(problem: Mapping[str, Any]) -> str:
    """Word one of Pydantic's validation errors in the terms of a TOML config.

    `problem` is one item of `ValidationError.errors()`.
    """
    keys, table = _resolve_location(problem["loc"])
    dotted_key = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return _explain_unknown_key(keys, table)
    if problem["type"] == "value_error":  # from one of our own checks
        return str(problem["ctx"]["error"])
    is_stray_key = table is ConstraintsConfig and keys[-1] not in table.model_fields
    if is_stray_key and keys[-1] in _places_of_keys():
        return _explain_unknown_key(keys, table)
    if problem["type"] == "missing":
        return f"{dotted_key} is missing"
    if problem["type"] == "literal_error":
        allowed = re.findall(r"'([^']+)'", problem["ctx"]["expected"])
        return str(unknown_name_error(keys[-1], problem["input"], allowed))

    expected = _EXPECTED_BY_ERROR_TYPE.get(problem["type"])
    cause = f"should be {expected}" if expected else problem["msg"].removeprefix("Input ")
    return f"{dotted_key} {cause}, not {problem['input']!r}"


def _explain_unknown_key(keys: list[str], table: type[BaseModel]) -> str:
    """Say that the last of `keys` is not one of `table`'s, and what was probably meant."""
    *table_keys, key = keys
    # In TOML, a model's name with an unquoted dot is read as a table and an unknown key.
    if table is PriceConfig:
        return (
            f"a price has an input and an output, not {key};"
            ' put a name with a dot in quotes, as "gpt-4.1"'
        )
    right_place = _places_of_keys().get(key)
    if right_place:
        return f"{key} belongs {right_place}"
    table_header = f"[{'.'.join(table_keys)}] " if table_keys else ""
    return str(unknown_name_error(f"{table_header}key", key, table.model_fields))


def _resolve_location(location: tuple[Any, ...]) -> tuple[list[str], type[BaseModel]]:
    """Return the config keys in a Pydantic error's location, and the innermost table's model.

    Pydantic appends further parts, such as list indexes and the members of a union. Those are cut.
    """
    # In these three, the keys are the table's name, a name that the user chose, and a field.
    if location[0] == "params":
        return [str(key) for key in location[:3]], ParamConfig
    if location[0] == "prices":
        return [str(key) for key in location[:3]], PriceConfig
    if location[0] == "guards" and len(location) > 2:
        return [str(key) for key in location[:3]], ConstraintConfig

    keys: list[str] = []
    table: type[BaseModel] = Config
    for key in location:
        keys.append(str(key))
        subtable = _subtable_model(table, key)
        if subtable is None:
            break
        table = subtable
    return keys, table


def _subtable_model(table: type[BaseModel], key: Any) -> type[BaseModel] | None:
    """Return the model of the table under this key, or None if the key is unknown or a value."""
    declared = table.model_fields.get(key)
    if declared is None:
        return None
    # The annotation may be a union, such as `DataConfig | None`.
    for candidate in (declared.annotation, *get_args(declared.annotation)):
        if isinstance(candidate, type) and issubclass(candidate, StrictTable):
            return candidate
    return None


def _places_of_keys() -> dict[str, str]:
    """Return where each top-level key and each key of [search] belongs, in words for a message."""
    places = dict.fromkeys(SearchConfig.model_fields, "in [search]")
    for key in Config.model_fields:
        if _subtable_model(Config, key) is None and key not in _FREE_TABLES:
            places[key] = "above the first [table]"
    return places
