"""The check for a missing translation."""

from collections.abc import Iterable

from mttune.qa_checks.base import Finding, QaCheck


class Empty(QaCheck):
    """The translation is blank."""

    name = "empty"

    def find(self, source: str | None, output: str) -> Iterable[Finding]:
        if not output.strip():
            yield Finding("the translation is empty")
