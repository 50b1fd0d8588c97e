"""Keeping API keys and passwords out of everything that mttune stores or prints.

Before the settings of a system or a metric are stored, each secret in them is replaced by
`{env:NAME}`. That is filled in from the environment when the settings are loaded again.

A secret is recognised by its name (`api_key`) or by the look of its value (`sk-...`). The rules
depend on the text alone, so that the hash of a system's settings is the same on every machine.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

from mttune.errors import InputError

# The name that a secret goes by, and a match whose group "value" is the secret itself.
_NamedMatch: TypeAlias = tuple[str, re.Match[str]]

_ENVIRONMENT_PLACEHOLDER = re.compile(r"\{env:([A-Za-z_]\w*)\}")
_MIN_KEY_LENGTH = 8  # characters; a shorter value is a secret only under a `_SURE_NAME`
_MIN_MASKED_LENGTH = 4  # characters; masking anything shorter would garble a message

# Patterns for names, which are first put in snake case. A "sure" name marks a value as a secret
# whatever it looks like. Under a "likely" name, the value must also be long enough, and made only
# of `_KEY_CHARACTERS`.
_SURE_NAME = re.compile(
    r"(secret|passw(or)?d|passphrase|authorization"
    r"|(api|auth|access|private|subscription)_?(key|token))(_|$)"
)
_LIKELY_NAME = re.compile(
    r"(^|_)(key|token|pass|pwd|auth|bearer|credentials?|creds?|cookie|sig|signature|pat)(_|$)"
)
# A name that says where a secret is kept or how it is used (`key_file`), or that is public.
_HARMLESS_ENDING = re.compile(
    r"(^|_)(file|path|dir|env|var|name|ids?|url|type|mode|method|header|field|column|limit|length"
    r"|size|format|model|revision|commit|sha|sha256|hash|digest|version|deployment|category"
    r"|devices?|glossary)$"
)
# Another sense of "key", "token" or "pass", as in `eos_token` or `sort_key`.
_HARMLESS_KIND = re.compile(
    r"(^|_)(no|use|eos|bos|unk|pad|sep|mask|lang|language|start|end|stop|prefix|source|target"
    r"|src|tgt|sort|json|text|input|output|cache|public|first|second)"
    r"_(key|token|pass|password|auth)(_|$)"
)

# Patterns for values.
_KEY_CHARACTERS = re.compile(r"[\w.~+/=:@!#%*$-]+")
_NEVER_SECRET = re.compile(
    r"\{[\w:.-]+\}|\$\{?[A-Z_][A-Z\d_]*\}?|\$\(.*"  # a placeholder, filled in later
    r"|true|false|none|--?[a-z][a-z-]*(=.*)?"  # a switch, or the next option
    r"|(~|\.{0,2})/[a-z\d_./-]+"  # a path
    r"|.*\.(json|pem|key|crt|p12|txt|toml|ya?ml|env|ini|cfg|py|sh|bin)"  # a file name
)
_LOOKS_RANDOM = re.compile(
    r"(?!.*/|.*@sha256:|.*\.[a-z]{2,11}$)"  # not a path, a container image or a file name
    r".*?([\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}"  # a UUID
    r"|(?=[^\W_]*\d)(?=\d*[A-Za-z])[^\W_]{20,})"  # or a long run of letters and digits
)
# What precedes the credentials in an Authorization header.
_AUTH_SCHEME = r"(?:(?:Bearer|Basic|Token|[\w-]+-Key) +)"
_WHOLE_VALUE = re.compile(rf"{_AUTH_SCHEME}?(?P<value>.+)", re.DOTALL)
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
# user:password, but not Docker's uid:gid.
_LOGIN = re.compile(r"[^\s:{$]*[^\s:\d][^\s:]*:(?P<value>\S+)")

# Patterns for secrets inside a longer text: a URL, a header, or a script for `sh -c`.
_URL_PASSWORD = re.compile(r"://[^/\s:@]*:(?P<value>[^/\s]+)@")
_QUERY_FIELD = re.compile(r"[?&](?P<name>[\w.-]+)=(?P<value>[^&#\s\"']+)")
# The whole text is `name=value`, or `--option=name=value`.
_WHOLE_ASSIGNMENT = re.compile(
    r"^(?:--?[\w.-]+=(?=[\w.-]+=[^=]))?(?P<name>[\w.-]+)=(?P<value>\S+)$"
)
# `name=value`, `name: value` or `name value`, anywhere in the text.
_INNER_ASSIGNMENT = re.compile(
    r"(?<![\w.-])(?=(?P<name>[\w.-]+)[\"']?(?P<sign> *[=:] *| +)[\"']?"
    rf"{_AUTH_SCHEME}?(?P<value>[^\s\"';&,}}]+))"
)
_KNOWN_KEY_FORMAT = re.compile(
    r"(?<![\w-])(?P<value>"
    r"(?:sk-|hf_|gsk_|xai-|gh[pous]_|glpat-|AIza|AKIA)(?=[\w-]*[A-Z\d])[\w-]{16,}"  # by its prefix
    r"|eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]+)"  # a JSON web token
)


class Redactor:
    """Replaces the secrets in one system's settings by `{env:NAME}`, and collects them.

    With `only_sure`, it skips a value that merely looks random or has an ambiguous name such as
    `key`, since that may as well identify an engine or a checkpoint.
    """

    def __init__(self, only_sure: bool = False) -> None:
        self._only_sure = only_sure
        self.secrets: dict[str, str] = {}  # by the environment variable that stands for each

    def redact(self, name: str, value: Any) -> Any:
        """Return a copy of a setting with `{env:NAME}` in place of each secret, at any depth.

        `name` is the key or the command-line option that the value belongs to. It may be empty.
        """
        if isinstance(value, str):
            return self._redact_text(name, value)
        if isinstance(value, list):
            # Pair each item with the one before it. The first list is one longer.
            with_previous = zip(["", *value], value, strict=False)
            return [self._redact_argument(previous, item) for previous, item in with_previous]
        if isinstance(value, Mapping):
            # Go in order of key, so that the variables' names do not depend on the table's order.
            redacted = {key: self.redact(str(key), value[key]) for key in sorted(value, key=str)}
            return {key: redacted[key] for key in value}
        return value

    def _redact_argument(self, previous: object, item: Any) -> Any:
        """Redact one item of a list. If the previous item is an option, that is its name."""
        option = previous if isinstance(previous, str) and _OPTION.fullmatch(previous) else ""
        if option in ("-u", "--user") and isinstance(item, str):
            login = _LOGIN.fullmatch(item)
            if login:
                return self._replace(item, [("password", login)])
        return self.redact(option, item)

    def _redact_text(self, name: str, text: str) -> str:
        """Redact a string as a whole if it is a secret, and otherwise any secrets inside it."""
        whole = _WHOLE_VALUE.fullmatch(text)
        if whole and self._is_secret(name, whole["value"]):
            # In `--option=value`, only the value may be a secret, so it is searched inside.
            is_option_with_value = whole["value"].startswith("-") and "=" in text
            if not is_option_with_value:
                return self._replace(text, [(name, whole)])
        return self._replace(text, self._secrets_inside(text))

    def _secrets_inside(self, text: str) -> list[_NamedMatch]:
        """Find the secrets in a longer text, such as a URL. The matches may overlap."""
        matches = [("password", match) for match in _URL_PASSWORD.finditer(text)]
        for match in [*_QUERY_FIELD.finditer(text), *_WHOLE_ASSIGNMENT.finditer(text)]:
            if self._is_secret(match["name"], match["value"]):
                matches.append((match["name"], match))
        for match in _INNER_ASSIGNMENT.finditer(text):
            if self._is_secret(match["name"], match["value"]) and _assigns_a_key(match):
                matches.append((match["name"], match))
        matches += [("key", match) for match in _KNOWN_KEY_FORMAT.finditer(text)]
        return matches

    def _is_secret(self, name: str, value: str) -> bool:
        """Return `is_secret(name, value)`; with `only_sure`, the name must also be unambiguous."""
        if self._only_sure and not _SURE_NAME.search(_snake_case(name)):
            return False
        return is_secret(name, value)

    def _replace(self, text: str, matches: Iterable[_NamedMatch]) -> str:
        """Put `{env:NAME}` in place of each matched secret. Where two overlap, the first wins.

        Each match comes with the name from which its variable's name is made. Placeholders, paths
        and the rest of `_NEVER_SECRET` are left as they are.
        """
        parts = []
        copied_to = 0
        for name, match in sorted(matches, key=lambda named_match: named_match[1].start("value")):
            start, end = match.span("value")
            if start < copied_to or _NEVER_SECRET.fullmatch(match["value"]):
                continue
            variable = self._register(name, match["value"])
            parts.append(text[copied_to:start])
            parts.append(f"{{env:{variable}}}")
            copied_to = end
        parts.append(text[copied_to:])
        return "".join(parts)

    def _register(self, name: str, secret: str) -> str:
        """Add a secret to `self.secrets`, and return the environment variable that stands for it.

        A name in capitals is used as it is, and `api_key` becomes `MTTUNE_API_KEY`. Different
        secrets of the same name get the suffixes `_2`, `_3` and so on.
        """
        is_variable = re.fullmatch(r"[A-Z_][A-Z\d_]*", name)
        stem = name if is_variable else f"MTTUNE_{(_snake_case(name) or 'secret').upper()}"
        variable = stem
        number = 1
        while variable in self.secrets and self.secrets[variable] != secret:
            number += 1
            variable = f"{stem}_{number}"
        self.secrets[variable] = secret
        return variable


def is_secret(name: str, value: str) -> bool:
    """Return whether a value is a key or a password, judging by its name and its look.

    The name may be empty.
    """
    name = _snake_case(name)
    if _NEVER_SECRET.fullmatch(value):
        return False
    if _HARMLESS_ENDING.search(name) or _HARMLESS_KIND.search(name):
        return False
    if _SURE_NAME.search(name):
        return True
    if len(value) < _MIN_KEY_LENGTH or not _KEY_CHARACTERS.fullmatch(value):
        return False
    return bool(_LIKELY_NAME.search(name) or _LOOKS_RANDOM.match(value))


def secret_parameters(values: Mapping[str, Any]) -> list[str]:
    """Return the names of the tunable parameters that clearly hold a secret.

    `values` holds a system's parameters by name. This needs more evidence than `is_secret`, since a
    parameter cannot be taken from the environment instead: callers refuse it or mask it.
    """
    names = []
    for name, value in values.items():
        if not isinstance(value, str) or len(value) < _MIN_KEY_LENGTH or not is_secret(name, value):
            continue
        snake_name = _snake_case(name)
        if _SURE_NAME.search(snake_name) or (_LIKELY_NAME.search(snake_name) and _has_digit(value)):
            names.append(name)
    return names


def _assigns_a_key(match: re.Match[str]) -> bool:
    """Return whether a match of `_INNER_ASSIGNMENT` really sets a key.

    The text around it may be prose or code, where "token: the next word" is no secret.
    """
    name = match["name"]
    sign = match["sign"]
    value = match["value"]
    if not _KEY_CHARACTERS.fullmatch(value):
        return False

    is_option = name.startswith("-")
    is_shell_variable = name.isupper() and sign == "="
    if is_option or is_shell_variable:
        return True
    if sign.isspace():  # two words in a row, as in prose
        return False

    is_header = "-" in name or name.lower() == "authorization"
    looks_like_a_key = len(value) >= _MIN_KEY_LENGTH and _has_digit(value)
    return is_header or looks_like_a_key


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _snake_case(name: str) -> str:
    """Return a name in lower case, with underscores between words: `x_api_key` for `X-ApiKey`."""
    separated = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return "_".join(re.findall(r"[a-z\d]+", separated.lower()))


def map_strings(change: Callable[[str], str], value: Any) -> Any:
    """Apply `change` to every string in nested lists and dictionaries, and return the copy."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, list):
        return [map_strings(change, item) for item in value]
    if isinstance(value, Mapping):
        return {key: map_strings(change, item) for key, item in value.items()}
    return value


def fill_from_environment(settings: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings with each `{env:NAME}` filled in, and the values that were put in.

    Raise InputError if such a variable is unset or empty. The values are returned so that the
    caller can mask them in messages.
    """
    used: dict[str, str] = {}

    def read_variable(placeholder: re.Match[str]) -> str:
        variable = placeholder[1]
        used[variable] = os.environ.get(variable, "")
        return used[variable]

    filled = map_strings(partial(_ENVIRONMENT_PLACEHOLDER.sub, read_variable), settings)
    missing = [variable for variable, value in used.items() if not value]
    if missing:
        raise InputError(
            f"set {' and '.join(missing)} in the environment: the settings have"
            f" {{env:{missing[0]}}}, which stands for a secret that is not stored"
        )
    return filled, list(used.values())


def secrets_in_environment() -> list[str]:
    """Return the secrets among the environment variables, which a child process could print."""
    return [
        value
        for name, value in os.environ.items()
        if len(value) >= _MIN_KEY_LENGTH and is_secret(name, value)
    ]


def mask_secrets(text: str, secrets: Iterable[str]) -> str:
    """Return a message with `***` in place of each of these secrets."""
    # Longest first, since one secret may contain another.
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _MIN_MASKED_LENGTH:
            text = text.replace(secret, "***")
    return text
