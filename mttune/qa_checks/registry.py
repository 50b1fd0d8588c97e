"""Finding QA checks by name."""

from collections.abc import Iterable
from typing import TypeAlias

from mttune.errors import InputError, unknown_name_error
from mttune.qa_checks.base import QaCheck
from mttune.support.plugins import Registry

NamedCheck: TypeAlias = str | type[QaCheck]

# The checks run in this order, so each comes after the kinds that it is `explained_by`.
KINDS = (
    "empty",
    "untranslated",
    "chatter",
    "language",
    "repetition",
    "markup",
    "number",
    "term",
    "length",
)

CHECKS: Registry[QaCheck] = Registry(
    "QA check",
    "mttune.qa_checks",  # the entry-point group
    QaCheck,
    {kind: f"mttune.qa_checks.kinds.{kind}:{kind.title()}" for kind in KINDS},
)


def find_checks(
    added: NamedCheck | Iterable[NamedCheck] = (), skipped: str | Iterable[str] = ()
) -> list[type[QaCheck]]:
    """Return the built-in checks and the `added` ones, without the `skipped` kinds.

    An added check is a class, the name of an entry point, or `module:Class`. Raise InputError for
    an unknown name.
    """
    added = [added] if isinstance(added, str | type) else list(added)
    skipped = [skipped] if isinstance(skipped, str) else list(skipped)

    checks_by_kind: dict[str, type[QaCheck]] = {}
    for given in (*KINDS, *added):
        check = CHECKS.find(given) if isinstance(given, str) else given
        if not (isinstance(check, type) and issubclass(check, QaCheck)):
            raise InputError(f"{given!r} is not a subclass of mttune.QaCheck")
        if not isinstance(getattr(check, "name", None), str):
            raise InputError(f"the QA check {check.__name__} has no name")
        if checks_by_kind.setdefault(check.name, check) is not check:
            raise InputError(f"two QA checks are called {check.name!r}")

    for kind in skipped:
        if kind not in checks_by_kind:
            raise unknown_name_error("kind of check", kind, checks_by_kind)
    return [check for kind, check in checks_by_kind.items() if kind not in skipped]
