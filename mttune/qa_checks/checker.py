"""Running the QA checks on a system's output."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

from mttune.corpus.glossary import Term
from mttune.corpus.testset import Corpus
from mttune.qa_checks.base import Finding, QaCheck, Segment
from mttune.qa_checks.context import QaContext
from mttune.qa_checks.registry import find_checks
from mttune.qa_checks.violation import ERROR, Span, Violation

_REMEMBERED_SEGMENTS = 100_000


class Checker:
    """The QA checks, set up for one test set. It needs sources, references or both."""

    def __init__(
        self,
        corpus: Corpus,
        typical_output: Sequence[str],
        glossary: Sequence[Term] = (),
        checks: Sequence[type[QaCheck]] | None = None,
    ) -> None:
        """Set up `checks`, which are by default the built-in ones.

        Without references, `typical_output` shows the target language and the usual length of a
        translation. Where two outputs are compared, it should be the baseline.
        """
        if checks is None:
            checks = find_checks()
        self._corpus = corpus
        self._keys = corpus.keys
        self._context = QaContext(corpus, typical_output, glossary)
        self._checks = [check(self._context) for check in checks]
        # Test sets repeat segments, and versions of a system repeat translations.
        self._findings = lru_cache(_REMEMBERED_SEGMENTS)(self._find_all)

    @property
    def lang(self) -> str | None:
        """The code of the target language, as stated or else as detected; None if it is unclear."""
        return self._context.lang

    @property
    def kinds(self) -> list[str]:
        """The names of the checks."""
        return [check.name for check in self._checks]

    def violations(
        self, output: Sequence[str], rows: Iterable[int] | None = None
    ) -> list[Violation]:
        """Return the errors and warnings of an output, in the order of its segments.

        `output` has a translation of every segment. With `rows`, counted from 0, only those
        segments are checked.
        """
        if rows is None:
            rows = range(len(output))
        return [violation for row in rows for violation in self._check_row(row, output[row])]

    def new_errors(self, baseline: Sequence[str], output: Sequence[str]) -> list[Violation]:
        """Return the errors of `output` that `baseline` does not have in the same segment."""
        new_errors = []
        for row, (old_text, new_text) in enumerate(zip(baseline, output, strict=True)):
            if new_text == old_text:
                continue
            errors = [found for found in self._check_row(row, new_text) if found.is_error]
            if errors:
                old_errors = [found for found in self._check_row(row, old_text) if found.is_error]
                known = {(error.kind, error.subject) for error in old_errors}
                new_errors += [e for e in errors if (e.kind, e.subject) not in known]
        return new_errors

    def _check_row(self, row: int, output: str) -> list[Violation]:
        """Return the violations of one translation of the segment `row`, counted from 0."""
        references = tuple(text for text in self._corpus.references[row] if text.strip())
        if output in references:
            return []
        source = self._corpus.sources[row] if self._corpus.sources else None
        if references and not source:
            source = None
        elif source is None:
            return []

        key = self._keys[row] if self._keys else None
        segment = Segment(
            source=references[0] if source is None else source,
            output=output,
            has_source=source is not None,
            references=references,
            key=key,
        )

        return [
            Violation(
                segment=row + 1,
                kind=kind,
                severity=finding.severity,
                message=finding.message,
                subject=finding.subject,
                span=finding.span,
                source_span=finding.source_span if segment.has_source else None,
                key=key,
                source=source,
                output=output,
            )
            for kind, finding in self._findings(segment)
        ]

    def _find_all(self, segment: Segment) -> list[tuple[str, Finding]]:
        """Return each finding with its kind, but none that an earlier check's error explains."""
        findings = []
        errors: list[tuple[str, Finding]] = []
        for check in self._checks:
            if errors and any(kind in check.explained_by for kind, _ in errors):
                continue
            earlier_spans = [error.span for _, error in errors if error.span]
            for finding in _findings_beyond_references(check, segment):
                if finding.span and _overlaps_any(finding.span, earlier_spans):
                    continue
                findings.append((check.name, finding))
                if finding.severity == ERROR:
                    if finding.is_total:
                        return findings
                    errors.append((check.name, finding))
        return findings


def _overlaps_any(span: Span, others: list[Span]) -> bool:
    return any(start < span[1] and span[0] < end for start, end in others)


def _findings_beyond_references(check: QaCheck, segment: Segment) -> list[Finding]:
    """Return a check's findings on a translation, without those that it has on a reference too."""
    findings = list(check.find(segment))
    for reference in segment.references:
        if not findings:
            break
        as_output = replace(segment, output=reference, references=())
        shared = {finding.subject for finding in check.find(as_output)}
        findings = [finding for finding in findings if finding.subject not in shared]
    return findings
