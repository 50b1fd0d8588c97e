"""The names of a history's suites and versions: cleaning them, and finding the one meant."""

from pathlib import Path

from mttune.corpus.text import normalised
from mttune.errors import InputError, unknown_name_error
from mttune.tracking.store import HistoryStore

DEFAULT_SUITE = "default"


def clean_name(name: object, kind: str) -> str:
    """Return the name of a version or a suite (`kind`) as it is stored: normalised and stripped.

    Raise InputError if it is empty, or holds a control character or a lone surrogate.
    """
    text = normalised(str(name)).strip()
    has_control_character = any(character < " " for character in text)
    has_surrogate = any("\ud800" <= character <= "\udfff" for character in text)
    if not text or has_control_character or has_surrogate:
        raise InputError(f"the name of a {kind} must be one line of text, not {name!r}")
    return text


def choose_suite_name(requested: str | None, stored_names: list[str]) -> str:
    """Return the requested name, or else that of the only stored suite, or else "default".

    Raise InputError if none is requested, and there are several suites but no default one.
    """
    if requested is not None:
        return clean_name(requested, "suite")
    if len(stored_names) == 1:
        return stored_names[0]
    if stored_names and DEFAULT_SUITE not in stored_names:
        raise InputError(
            f"this history has several suites; choose one with --suite: {', '.join(stored_names)}"
        )
    return DEFAULT_SUITE


def check_name_is_free(store: HistoryStore, suite: str, version: str, overwrite: bool) -> None:
    """Raise InputError if the suite has a version of this name, unless `overwrite` is set."""
    if not overwrite and version in store.digest_by_version(suite):
        raise InputError(
            f"suite {suite!r} already has a version {version!r};"
            " choose another name, or pass --overwrite"
        )


def existing_version(version: str, stored_names: list[str]) -> str:
    """Return a version's name as it is stored. Raise InputError if there is no such version."""
    name = clean_name(version, "version")
    if name not in stored_names:
        raise unknown_name_error("version", name, stored_names)
    return name


def named_or_newest_version(version: str | None, stored_names: list[str]) -> str:
    """Return the stored name of `version`, or the last of `stored_names` if it is None."""
    if version is None:
        return stored_names[-1]
    return existing_version(version, stored_names)


def stored_suite_names(store: HistoryStore, history_path: Path) -> list[str]:
    """Return the names of the suites, the oldest first. Raise InputError if there are none."""
    names = store.suite_names()
    if not names:
        raise InputError(f"{history_path} has no versions yet; add one with `mttune track add`")
    return names


def existing_suite(requested: str | None, stored_names: list[str]) -> str:
    """Return the name of the suite that the user means. Raise InputError if there is none."""
    name = choose_suite_name(requested, stored_names)
    if name not in stored_names:
        raise unknown_name_error("suite", name, stored_names)
    return name
