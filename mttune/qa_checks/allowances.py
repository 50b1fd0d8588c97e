"""Allowances, which say how many errors of a kind may occur before a check fails."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from mttune.errors import InputError, unknown_name_error
from mttune.qa_checks.violation import Violation


def check_allowances(allow: Mapping[str, int], kinds: Sequence[str]) -> None:
    """Raise InputError unless `allow` maps some of these kinds to counts."""
    if not isinstance(allow, Mapping):
        raise InputError("allow takes a number of errors for each kind, as in {'term': 2}")
    for kind, count in allow.items():
        if kind not in kinds:
            raise unknown_name_error("kind of check", kind, kinds)
        if not isinstance(count, int) or count < 0:
            raise InputError(f"the errors allowed of {kind} must be 0 or more, not {count!r}")


def count_errors(violations: Iterable[Violation]) -> dict[str, int]:
    """Return the number of errors of each kind that has any, with the commonest first."""
    counts = Counter(violation.kind for violation in violations if violation.is_error)
    return dict(counts.most_common())


def failed_kinds(violations: Iterable[Violation], allow: Mapping[str, int]) -> list[str]:
    """Return the kinds that have more errors than are allowed, which by default is none."""
    return [kind for kind, count in count_errors(violations).items() if count > allow.get(kind, 0)]
