"""Finding QA checks by name."""

from collections.abc import Iterable

from mttune.errors import unknown_name_error
from mttune.qa_checks.base import QaCheck
from mttune.support.plugins import Registry

KINDS = (
    "empty",
    "untranslated",
    "language",
    "markup",
    "number",
    "term",
    "repetition",
    "chatter",
    "length",
)

CHECKS: Registry[QaCheck] = Registry(
    "QA check",
    "mttune.qa_checks",  # the entry-point group
    QaCheck,
    {kind: f"mttune.qa_checks.kinds.{kind}:{kind.title()}" for kind in KINDS},
)


def find_checks(added: Iterable[str] = (), skipped: Iterable[str] = ()) -> list[type[QaCheck]]:
    """Return the built-in checks and the `added` ones, without the `skipped` kinds.

    An added check is named by its entry point, or as `module:Class`. Raise InputError for an
    unknown name.
    """
    checks = [CHECKS.find(name, None) for name in ("empty", *added)]
    checks_by_kind = {check.name: check for check in checks}
    skipped = list(skipped)
    for kind in skipped:
        if kind not in checks_by_kind:
            raise unknown_name_error("kind of check", kind, checks_by_kind)
    return [check for kind, check in checks_by_kind.items() if kind not in skipped]
