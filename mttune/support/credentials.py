"""Keeping the keys and passwords in the settings of a system or a metric out of all that mttune stores.

A stored setting has `{env:NAME}` in a secret's place, and that is filled in from the environment when the system
is loaded. A secret is known by its name or by its shape. The rules look at the text alone, so that a system's
fingerprint is the same on every machine.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from mttune.errors import InputError

_FROM_ENVIRONMENT = re.compile(r"\{env:([A-Za-z_]\w*)\}")
_SHORTEST_KEY = 8  # characters. A shorter value is a secret only under a name that leaves no doubt
_SHORTEST_HIDDEN = 4  # characters. Blanking anything shorter would garble a message

# Names, once they are in lower case with their words joined by "_".
_SURE_NAME = re.compile(
    r"(secret|passw(or)?d|passphrase|authorization|(api|auth|access|private|subscription)_?(key|token))(_|$)"
)
_LIKELY_NAME = re.compile(
    r"(^|_)(key|token|pass|pwd|auth|bearer|credentials?|creds?|cookie|sig|signature|pat)(_|$)"
)
# Says where a secret is kept or how it is used, or names something public.
_HARMLESS_ENDING = re.compile(
    r"(^|_)(file|path|dir|env|var|name|ids?|url|type|mode|method|header|field|column|limit|length|size|format"
    r"|model|revision|commit|sha|sha256|hash|digest|version|deployment|category|devices?|glossary)$"
)
_HARMLESS_KIND = re.compile(
    r"(^|_)(no|use|eos|bos|unk|pad|sep|mask|lang|language|start|end|stop|prefix|source|target|src|tgt"
    r"|sort|json|text|input|output|cache|public|first|second)_(key|token|pass|password|auth)(_|$)"
)

# Values.
_KEY_TEXT = re.compile(r"[\w.~+/=:@!#%*$-]+")
_NO_SECRET = re.compile(
    r"\{[\w:.-]+\}|\$\{?[A-Z_][A-Z\d_]*\}?|\$\(.*"  # it is filled in later
    r"|true|false|none|--?[a-z][a-z-]*(=.*)?"  # a switch, or the next option
    r"|(~|\.{0,2})/[a-z\d_./-]+|.*\.(json|pem|key|crt|p12|txt|toml|ya?ml|env|ini|cfg|py|sh|bin)"  # a file
)
_RANDOM_TEXT = re.compile(
    r"(?!.*/|.*@sha256:|.*\.[a-z]{2,11}$)"  # no path, image or file name
    r".*?([\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}"  # a UUID
    r"|(?=[^\W_]*\d)(?=\d*[A-Za-z])[^\W_]{20,})"  # or a long run of letters and digits
)
_SCHEME = (
    r"(?:(?:Bearer|Basic|Token|[\w-]+-Key) +)"  # before the credentials in an Authorization header
)
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
_LOGIN = re.compile(
    r"[^\s:{$]*[^\s:\d][^\s:]*:(?P<value>\S+)"
)  # user:password, but not Docker's uid:gid

# Secrets inside a longer text: an address, a header, or a script for `sh -c`.
_URL_PASSWORD = re.compile(r"://[^/\s:@]*:(?P<value>[^/\s]+)@")
_QUERY_FIELD = re.compile(r"[?&](?P<name>[\w.-]+)=(?P<value>[^&#\s\"']+)")
_WHOLE_ASSIGNMENT = re.compile(
    r"^(?:--?[\w.-]+=(?=[\w.-]+=[^=]))?(?P<name>[\w.-]+)=(?P<value>\S+)$"
)
_INNER_ASSIGNMENT = re.compile(
    rf"(?<![\w.-])(?=(?P<name>[\w.-]+)[\"']?(?P<sign> *[=:] *| +)[\"']?{_SCHEME}?(?P<value>[^\s\"';&,}}]+))"
)
_KNOWN_KEY = re.compile(
    r"(?<![\w-])(?P<value>(?:sk-|hf_|gsk_|xai-|gh[pous]_|glpat-|AIza|AKIA)(?=[\w-]*[A-Z\d])[\w-]{16,}"
    r"|eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]+)"  # a JSON web token
)


class Redactor:
    """Replaces the secrets in one system's settings, and remembers them."""

    def __init__(self, only_sure: bool = False) -> None:
        """With `only_sure`, a value that may as well name an engine or a checkpoint is left in."""
        self._only_sure = only_sure
        self.secrets: dict[str, str] = {}  # by the variable that is to hold each

    def redact(self, name: str, value: Any) -> Any:
        """Return a setting, or a named part of one, with `{env:NAME}` in place of each secret."""
        if isinstance(value, str):
            return self._named_text(name, value)
        if isinstance(value, list):
            return [
                self._argument(before, item)
                for before, item in zip(["", *value], value, strict=False)
            ]
        if isinstance(value, Mapping):
            # In order of name, so that the variables' names do not depend on the order of the table.
            redacted = {key: self.redact(str(key), value[key]) for key in sorted(value, key=str)}
            return {key: redacted[key] for key in value}
        return value

    def _argument(self, before: object, item: Any) -> Any:
        """Redact one item of a list. The item before it may be the option that names it."""
        option = before if isinstance(before, str) and _OPTION.fullmatch(before) else ""
        if (
            option in ("-u", "--user")
            and isinstance(item, str)
            and (login := _LOGIN.fullmatch(item))
        ):
            return self._replace(item, [("password", login)])
        return self.redact(option, item)

    def _named_text(self, name: str, text: str) -> str:
        whole = re.fullmatch(rf"{_SCHEME}?(?P<value>.+)", text, re.DOTALL)
        if (
            whole
            and self._is_secret(name, whole["value"])
            and not (whole["value"].startswith("-") and "=" in text)
        ):
            return self._replace(text, [(name, whole)])

        found = [("password", match) for match in _URL_PASSWORD.finditer(text)]
        for match in [*_QUERY_FIELD.finditer(text), *_WHOLE_ASSIGNMENT.finditer(text)]:
            if self._is_secret(match["name"], match["value"]):
                found.append((match["name"], match))
        for match in _INNER_ASSIGNMENT.finditer(text):
            if self._is_secret(match["name"], match["value"]) and _assigns_a_key(match):
                found.append((match["name"], match))
        found += [("key", match) for match in _KNOWN_KEY.finditer(text)]
        return self._replace(text, found)

    def _is_secret(self, name: str, value: str) -> bool:
        if self._only_sure and not _SURE_NAME.search(_words(name)):
            return False
        return is_secret(name, value)

    def _replace(self, text: str, found: Iterable[tuple[str, re.Match[str]]]) -> str:
        """Replace the group `value` of each named match. Of matches that overlap, the earliest counts."""
        parts = []
        done = 0
        for name, match in sorted(found, key=lambda named: named[1].start("value")):
            start, end = match.span("value")
            if start >= done and not _NO_SECRET.fullmatch(match["value"]):
                parts += [text[done:start], f"{{env:{self._variable_for(name, match['value'])}}}"]
                done = end
        return "".join([*parts, text[done:]])

    def _variable_for(self, name: str, secret: str) -> str:
        """Return the name itself if it is an environment variable's, and else one that is made from it."""
        is_variable = re.fullmatch(r"[A-Z_][A-Z\d_]*", name)
        stem = name if is_variable else f"MTTUNE_{(_words(name) or 'secret').upper()}"
        variable = stem
        number = 1
        while self.secrets.setdefault(variable, secret) != secret:
            number += 1
            variable = f"{stem}_{number}"
        return variable


def is_secret(name: str, value: str) -> bool:
    """Return whether a value that goes by this name, which may be empty, is a key or a password."""
    words = _words(name)
    if (
        _NO_SECRET.fullmatch(value)
        or _HARMLESS_ENDING.search(words)
        or _HARMLESS_KIND.search(words)
    ):
        return False
    if _SURE_NAME.search(words):
        return True
    if len(value) < _SHORTEST_KEY or not _KEY_TEXT.fullmatch(value):
        return False
    return bool(_LIKELY_NAME.search(words) or _RANDOM_TEXT.match(value))


def secret_parameters(values: Mapping[str, Any]) -> list[str]:
    """Return the names of the parameters that plainly hold a secret.

    This is stricter than `is_secret`, since a parameter cannot be taken from the environment.
    """
    names = []
    for name, value in values.items():
        if not (isinstance(value, str) and len(value) >= _SHORTEST_KEY and is_secret(name, value)):
            continue
        words = _words(name)
        if _SURE_NAME.search(words) or (
            _LIKELY_NAME.search(words) and any(map(str.isdigit, value))
        ):
            names.append(name)
    return names


def _assigns_a_key(match: re.Match[str]) -> bool:
    """Judge a name and a value inside a longer text. That may be prose or code, so the value must look like a key."""
    name = match["name"]
    value = match["value"]
    if not _KEY_TEXT.fullmatch(value):
        return False
    if name.startswith("-") or (
        name.isupper() and match["sign"] == "="
    ):  # an option, or a shell's variable
        return True
    is_header = "-" in name or name.lower() == "authorization"
    looks_like_a_key = len(value) >= _SHORTEST_KEY and any(map(str.isdigit, value))
    return bool(match["sign"].strip()) and (is_header or looks_like_a_key)


def _words(name: str) -> str:
    """Return a name in lower case, with its words joined by underscores: `x_api_key` for `X-ApiKey`."""
    split = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return "_".join(re.findall(r"[a-z\d]+", split.lower()))


def map_texts(change: Callable[[str], str], value: Any) -> Any:
    """Return a value with every string changed, at any depth of its lists and tables."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, list):
        return [map_texts(change, item) for item in value]
    if isinstance(value, Mapping):
        return {key: map_texts(change, item) for key, item in value.items()}
    return value


def from_environment(settings: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the settings with each `{env:NAME}` filled in, and the values that were used."""
    used: dict[str, str] = {}

    def look_up(reference: re.Match[str]) -> str:
        return used.setdefault(reference[1], os.environ.get(reference[1], ""))

    filled = map_texts(partial(_FROM_ENVIRONMENT.sub, look_up), settings)
    if missing := [variable for variable, value in used.items() if not value]:
        raise InputError(
            f"set {' and '.join(missing)} in the environment: the settings have {{env:{missing[0]}}},"
            " which stands for a secret that is not stored"
        )
    return filled, list(used.values())


def secrets_in_environment() -> list[str]:
    """Return the secrets that a program inherits, and so may print."""
    return [
        value
        for name, value in os.environ.items()
        if len(value) >= _SHORTEST_KEY and is_secret(name, value)
    ]


def blanked(text: str, secrets: Iterable[str]) -> str:
    """Return a message with `***` in place of each secret."""
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_HIDDEN:
            text = text.replace(secret, "***")
    return text
